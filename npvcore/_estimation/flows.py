"""What both routes estimate: who is where, and what is expected to be paid, before any discounting."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, sum_by
from npvcore._data.clock import count_through
from npvcore._data.histories.histories import Histories
from npvcore._data.layouts.rows import Columns
from npvcore._errors import InputError

FAR_FUTURE = 1e6
"""The time of an added last tick, so that every horizon falls inside some step."""


@dataclass(frozen=True)
class Start:
    """Where patients are followed from: a state at a time, or by default the arm's own mix at time 0."""

    state: int | None = None
    time: float = 0.0


@dataclass(frozen=True)
class Payments(Columns):
    """Expected amounts at ticks, each for one ``item``: an arrow, a state or a category."""

    tick: Ints
    item: Ints
    amount: Floats

    @classmethod
    def none(cls) -> "Payments":
        return cls(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64), np.zeros(0))


@dataclass(frozen=True)
class Opening:
    """Means over the patients who are seen at time 0."""

    mix: Floats
    moves: Floats
    cost: float
    cost_by_category: Floats
    share: Floats
    """Each patient's weight in the means of moves and costs."""


@dataclass(frozen=True)
class Tail:
    """What fitted curves give past the data. Amounts are totals (steps, ·), spread evenly over each step."""

    times: Floats
    occupancy: Floats
    """(times, states)."""
    years: Floats
    moves: Floats
    costs: Floats
    """Of each state, each arrow and each category."""

    def occupancy_at(self, times: Floats) -> Floats:
        return np.column_stack([np.interp(times, self.times, own) for own in self.occupancy.T]).clip(0, 1)


@dataclass(frozen=True)
class Flows:
    """Step k runs from ``times[k - 1]`` to ``times[k]``; moves happen at its end. Shapes are (ticks, ·)."""

    times: Floats
    occupancy: Floats
    """The probability of each state once the moves of a tick have happened."""
    moves: Payments
    move_costs: Payments
    sojourn_rates: Floats | None
    """Expected observed cost a year in each state, during the step that ends at each tick."""
    sojourn_lumps: Payments
    category_rates: Floats | None
    category_lumps: Payments
    opening: Opening
    tail: Tail | None = None
    """From its first time on, it takes the place of all the above."""

    def occupancy_at(self, times: Floats) -> Floats:
        seen = self.occupancy[np.maximum(count_through(self.times, times) - 1, 0)]
        if self.tail is None:
            return seen
        return np.where((times > self.tail.times[0])[:, None], self.tail.occupancy_at(times), seen)


def opening(histories: Histories, weights: Floats, start: Start) -> Opening:
    """The starting mix, and what is paid at time 0 by those who start as asked."""
    patients, diagram = histories.patients, histories.diagram
    share = weights * (patients.entry == 0)
    if not share.any():
        raise InputError(
            "No patient of an arm is observed from time 0, so its starting states are unknown. Count time "
            "from each patient's entry into the study."
        )
    if start.state is None:
        mix = sum_by(patients.first_state, share, len(diagram.states)) / share.sum()
    else:
        mix = np.eye(len(diagram.states))[start.state]
        share = share * (patients.first_state == start.state) * (start.time == 0)
    share = share / (share.sum() or 1.0)
    moves, costs = histories.opening_moves, histories.initial_costs
    paid = share[costs.patient] * costs.amount
    categories = len(histories.categories)
    return Opening(
        mix,
        sum_by(moves.arrow, share[moves.patient], len(diagram.arrows)),
        float(paid.sum()),
        sum_by(costs.category, paid, categories)[:categories],
        share,
    )
