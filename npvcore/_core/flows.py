"""What both routes estimate: who is where, and what is paid when, before any discounting."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Columns, Floats, Ints
from npvcore._core.clock import count_through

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
    transitions: Floats
    cost: float
    cost_by_category: Floats
    share: Floats
    """Each patient's weight in the means of transitions and costs."""


@dataclass(frozen=True)
class Tail:
    """What fitted curves give past the data. Amounts are totals (steps, ·), spread evenly over each step."""

    times: Floats
    occupancy: Floats
    """(times, states)."""
    years: Floats
    transitions: Floats
    costs: Floats
    """Of each state, each arrow and each category."""

    def occupancy_at(self, times: Floats) -> Floats:
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.minimum(place.astype(np.int64), len(self.times) - 2)
        part = (place - before)[:, None]
        return np.asarray(
            self.occupancy[..., before, :] * (1 - part) + self.occupancy[..., before + 1, :] * part
        )


@dataclass(frozen=True)
class Flows:
    """Step k runs from ``times[k - 1]`` to ``times[k]``, with its transitions last. Shapes: (ticks, ·)."""

    times: Floats
    occupancy: Floats
    """The probability of each state once the transitions of a tick have happened."""
    transitions: Payments
    transition_costs: Payments
    sojourn_rates: Floats | None
    """Expected observed cost a year in each state, during the step that ends at each tick."""
    sojourn_lumps: Payments
    category_rates: Floats | None
    category_lumps: Payments
    opening: Opening
    tail: Tail | None = None
    """From its first time on, it takes the place of all the above."""

    @classmethod
    def at_once(cls, time: float, opening: Opening, tail: Tail | None = None) -> "Flows":
        """Those that end where they begin, but for any tail."""
        times, occupancy, none = np.array([time, FAR_FUTURE]), np.array([opening.mix] * 2), Payments.none()
        return cls(times, occupancy, none, none, None, none, None, none, opening, tail)

    def occupancy_at(self, times: Floats) -> Floats:
        seen = self.occupancy[np.maximum(count_through(self.times, times) - 1, 0)]
        if self.tail is None:
            return seen
        return np.where((times > self.tail.times[0])[:, None], self.tail.occupancy_at(times).clip(0, 1), seen)


@dataclass(frozen=True)
class PaymentWindow:
    """When something is charged in one state: from ``after`` to ``until``, or once ``at`` a time."""

    state: int
    on_state_clock: bool
    after: float
    until: float
    at: float | None
    is_effect: bool
    stops: str | None = None
    """The column of each patient's own time after which nothing is charged."""

    @property
    def is_tallied(self) -> bool:
        """Whether what is due depends on the patient's own history."""
        return self.on_state_clock or self.stops is not None
