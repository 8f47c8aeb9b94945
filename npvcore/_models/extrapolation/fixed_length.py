"""Transitions that come after a set time in their state, as the end of a course of treatment does.

Such a transition takes no curve. It is a jump in the cumulative hazard on the state's clock. Several
transitions at one time are made one after another, each by its share of those who are left.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, ends_run, sum_by
from npvcore._models.extrapolation.observed import HALF_A_DAY, Observed
from npvcore._models.extrapolation.shares import Shares
from npvcore._models.projection.grid import MOMENT

_ALIKE = 0.02
"""Lengths this close are one, since six months are 181 to 184 days."""
_FEWEST_IF_ALL_LEAVE, _FEWEST_IF_SOME_STAY = 5, 10
_MOST_CENSORED_THEN = 0.1
_CERTAIN = 40.0
"""The jump that leaves nobody."""


@dataclass(frozen=True, eq=False)
class FixedLength(Shares):
    """One arm's transition on one arrow. Its share is of those who reach the length and stay."""

    length: float
    later_transitions: int
    """How many others are made at this length, after this one."""
    on_state_clock = is_jump = True

    @property
    def chance(self) -> float:
        return 1 - float(self.shares[0])

    @property
    def moved(self) -> Floats:
        """How often each patient made the transition."""
        return np.asarray(self.counts[1, 0] - self.counts[0, 0])

    @property
    def window(self) -> tuple[float, float]:
        """Of the jump. It ends before anything that is paid at the length itself."""
        end = self.length - (1 + self.later_transitions) * MOMENT
        return end - MOMENT, end

    def cumulative(self, times: Floats, terms: Floats, change: Floats | None = None) -> Floats:
        """A jump of −log(share), to which ``change`` adds."""
        begin, end = self.window
        values = np.clip((times - begin) / MOMENT, 0, 1)
        if self.chance == 1:
            values = _CERTAIN * values + np.maximum(times - end, 0) / MOMENT
        else:
            values = values * (-np.log(self.shares[0]) + (0 if change is None else change[0]))
        return np.tile(values, (len(terms), 1))

    def influences(self) -> tuple[Floats, Ints]:
        """On the size of the jump."""
        rows, patients = super().influences()
        return -divide(rows, self.shares), patients


def fixed_lengths(
    observed: Observed, exempt: Collection[tuple[int, int]]
) -> dict[tuple[int, int], FixedLength]:
    """By arrow and arm, for all but the ``exempt`` pairs."""
    cohort, stays, found = observed.cohort, observed.stays, {}
    arm = cohort.histories.patients.arm[stays.patient]
    begin, end = stays.start - stays.entered, np.maximum(stays.stop - stays.entered, HALF_A_DAY)
    for one_arm, arrows in _alike_in_length(observed, arm, end, exempt):
        there = (arm == one_arm) & (stays.state == cohort.diagram.sources[arrows[0]]) & stays.is_entry_known
        moved = there & np.isin(stays.arrow, arrows)
        shortest, longest = end[moved].min() * (1 - 1e-6), end[moved].max() * (1 + 1e-6)
        passed = there & (begin <= longest) & (end > longest)
        censored = there & ends_run(stays.patient) & (stays.arrow < 0) & (end >= shortest) & ~passed
        if passed.any():
            passed, is_fixed = passed | (censored & (end <= longest)), moved.sum() >= _FEWEST_IF_SOME_STAY
        else:  # Where follow-up ends at that time, nothing shows that the transition could not come later.
            is_fixed = (
                moved.sum() >= _FEWEST_IF_ALL_LEAVE and censored.sum() <= _MOST_CENSORED_THEN * moved.sum()
            )
        if not is_fixed:
            continue
        length = float(np.average(end[moved], weights=observed.weights[stays.patient[moved]]).round(10))
        for number, arrow in enumerate(arrows):
            later = arrows[number + 1 :]
            stayed = _by_patient(observed, passed | (moved & np.isin(stays.arrow, later)))
            reached = stayed + _by_patient(observed, moved & (stays.arrow == arrow))
            counts = np.array([[stayed], [reached]])
            found[arrow, one_arm] = FixedLength(counts, observed.weights, length, len(later))
    return found


def _alike_in_length(
    observed: Observed, arm: Ints, length: Floats, exempt: Collection[tuple[int, int]]
) -> Iterator[tuple[int, list[int]]]:
    """Each arm with each set of arrows out of a state whose transitions all come after one length of stay."""
    stays, diagram, arms = observed.stays, observed.cohort.diagram, len(observed.cohort.arms)
    moved = (stays.arrow >= 0) & stays.is_entry_known
    cell = stays.arrow[moved] * arms + arm[moved]
    shortest, longest = np.full(len(diagram.arrows) * arms, np.inf), np.zeros(len(diagram.arrows) * arms)
    np.minimum.at(shortest, cell, length[moved])
    np.maximum.at(longest, cell, length[moved])
    sets: dict[tuple[int, int], list[list[int]]] = {}
    for place in np.argsort(shortest, kind="stable").tolist():
        arrow, one_arm = divmod(place, arms)
        if 0 < longest[place] <= shortest[place] * (1 + _ALIKE) and (arrow, one_arm) not in exempt:
            of_state = sets.setdefault((one_arm, int(diagram.sources[arrow])), [])
            if of_state and longest[place] <= shortest[of_state[-1][0] * arms + one_arm] * (1 + _ALIKE):
                of_state[-1].append(arrow)
            else:
                of_state.append([arrow])
    return ((one_arm, arrows) for (one_arm, _), of_state in sets.items() for arrows in of_state)


def _by_patient(observed: Observed, which: Mask) -> Floats:
    return sum_by(observed.stays.patient[which], observed.stays.factor[which], len(observed.weights))
