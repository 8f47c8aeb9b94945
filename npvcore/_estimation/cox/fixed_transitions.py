"""Transitions fixed by design, such as the end of a run-in: ten or more at risk, all leaving at one time.

Such a transition happens to every profile. If all go the same way, it says nothing about any coefficient.
"""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Ints, Mask, interval_sums, sum_by
from npvcore._data.histories.histories import Histories

FEWEST = 10


@dataclass(frozen=True)
class FixedTransitions:
    ticks: Ints
    """Those at which enough patients move for the question to arise."""
    is_fixed: Mask
    only_arrow: Ints
    """The arrow that everyone takes, or -1. Both have the shape (ticks, arms, states)."""

    @classmethod
    def of(cls, histories: Histories, across_arms: bool) -> "FixedTransitions":
        """Found within each arm and, ``across_arms``, also in all of them together."""
        diagram, arms = histories.diagram, len(histories.arms)
        stays, states, arrows = histories.stays, len(diagram.states), len(diagram.arrows)
        ticks = np.flatnonzero(np.bincount(stays.hi[stays.arrow >= 0]) >= FEWEST)
        is_fixed = np.zeros((len(ticks), arms, states), dtype=bool)
        only_arrow = np.full(is_fixed.shape, -1)
        if not len(ticks):
            return cls(ticks, is_fixed, only_arrow)
        arm = histories.patients.arm[stays.patient]
        lo, hi = (np.searchsorted(ticks, end, side="right") for end in (stays.lo, stays.hi))
        at_risk = interval_sums(
            lo, hi, arm * states + stays.state, np.ones(len(lo)), len(ticks) + 1, arms * states
        )
        transitions = (stays.arrow >= 0) & (ticks[hi - 1] == stays.hi)
        place = ((hi - 1) * arms + arm) * arrows + stays.arrow
        taken = sum_by(place[transitions], np.ones(transitions.sum()), len(ticks) * arms * arrows)
        views = [(at_risk[1:].reshape(is_fixed.shape), taken.reshape(len(ticks), arms, arrows))]
        if across_arms:
            views.append((views[0][0].sum(axis=1, keepdims=True), views[0][1].sum(axis=1, keepdims=True)))
        for there, by_arrow in views:
            leaving = by_arrow @ (diagram.sources[:, None] == np.arange(states))
            is_fixed |= (there >= FEWEST) & (leaving == there)
            for arrow, source in enumerate(diagram.sources):
                everyone = (there[:, :, source] >= FEWEST) & (by_arrow[:, :, arrow] == there[:, :, source])
                only_arrow[:, :, source] = np.where(everyone, arrow, only_arrow[:, :, source])
        some = is_fixed.any(axis=(1, 2))
        return cls(ticks[some], is_fixed[some], only_arrow[some])

    def at(self, tick: Ints, arm: Ints | int, state: Ints) -> tuple[Mask, Mask]:
        """Whether everyone leaves each state at each tick, and whether they all go the same way."""
        if not len(self.ticks):
            return np.zeros(len(tick), dtype=bool), np.zeros(len(tick), dtype=bool)
        place = np.minimum(np.searchsorted(self.ticks, tick), len(self.ticks) - 1)
        is_fixed = (self.ticks[place] == tick) & self.is_fixed[place, arm, state]
        return is_fixed, is_fixed & (self.only_arrow[place, arm, state] >= 0)

    def certain(self, arm: int) -> tuple[Ints, Ints]:
        """The tick and the arrow of each transition that all of an arm make."""
        place, state = np.nonzero(self.only_arrow[:, arm] >= 0)
        return self.ticks[place], self.only_arrow[place, arm, state]
