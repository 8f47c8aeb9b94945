"""One arm's cohort trace in some draws, and the discounted quantities that it comes to."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._formulas.formula import Formula
from npvcore._valuation.discounting import Discount, Rates
from npvcore._valuation.quantities import QuantityLayout


class Timed(NamedTuple):
    """A price or a utility that depends on time."""

    place: int
    """Of its quantity."""
    formula: Formula
    state: int
    window: PaymentWindow | None
    arrow: int | None
    """One of the two is what it is paid for."""
    is_by_tunnel: bool
    """Whether it depends on the time in a state that can be entered, so that the trace must add it up."""


@dataclass(frozen=True)
class Trace:
    """Who is where at each time, and who makes each transition in the steps between.

    The last axis is the draws, or 1 if nothing in the arm is uncertain.
    """

    times: Floats
    occupancy: Floats
    """(times, states, draws)."""
    held: Floats
    """(rows, columns, draws): what is counted in each state, and then in each window on a state's clock.
    In cycles that is the share at each time, and in continuous time the years of each step."""
    transitions: Floats
    """(steps, arrows, draws)."""
    unmoved: dict[int, Floats] = field(default_factory=dict)
    """By state, (rows, draws): those who have been there from the start, if its windows leave them out.
    Their time in the state is known exactly, so they are counted as on the study's clock."""
    overflows: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    """(steps, states): by how much the chances of leaving add up to over 1, in the first draw."""
    first_scaled: Floats = field(default_factory=lambda: np.array([np.inf]))
    """For each draw, when they first do, or a formula first gives what is impossible."""
    first_undefined: Floats = field(default_factory=lambda: np.array([np.inf]))
    """For each draw, when a formula first has no value."""
    timed: dict[Timed, Floats] = field(default_factory=dict)
    """(2, rows, draws): what is due of those that go by a tunnel, less the unmoved's part, at each time as a
    cycle's start and as its end. For a transition, the first is what is paid in each cycle."""

    def occupancy_at(self, times: Floats, states: Floats | None = None) -> Floats:
        """Shape (times, states, draws); or (times, draws), if ``states`` marks some to add up."""
        return self.between(self.occupancy if states is None else states @ self.occupancy, times)

    def between(self, shares: Floats, times: Floats) -> Floats:
        """From shares at its own times, by straight lines."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.minimum(place.astype(np.int64), len(self.times) - 2)
        first, second = shares[before], shares[before + 1]
        return np.asarray((first.T + (place - before) * (second - first).T).T)


class Counting(Protocol):
    """How an engine's trace is added up: weights for its rows, discounted to the first of the times."""

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        """Shape (horizons, rows): for the years that are lived from ``after`` to ``until``."""

    def of_transitions(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        """Shape (horizons, steps): for the transitions that are made."""

    def of_once(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        """Shape (horizons, rows): for what is due at one time in a state."""


def quantities_of(
    trace: Trace, counting: Counting, layout: QuantityLayout, horizons: Floats, rates: Rates
) -> Floats:
    """The discounted years in each state and window, and transitions. Shape (draws, horizons, quantities).

    These are Gardiner, Liu and Luo, eq. 5 and 4, at a price of 1, with sums over the trace for the integrals.
    """
    times = trace.times
    origin = times[0]
    states = len(layout.diagram.states)
    result = np.zeros((len(horizons), layout.size, trace.held.shape[2]))
    result[:, layout.one] = origin == 0
    by_rate = layout.times_at(rates)
    weights = np.array([counting.of_time(times, horizons, rate, 0, np.inf) for rate in by_rate])
    for years, indices in zip(np.tensordot(weights, trace.held, 1), by_rate.values(), strict=True):
        for index in indices:
            result[:, index] = years[:, :states] * layout.diagram.is_living[:, None]
    result[:, layout.transitions] = np.tensordot(
        counting.of_transitions(times, horizons, rates.cost), trace.transitions, 1
    )

    def due(window: PaymentWindow, rate: Discount, zero: float, held: Floats, shares: Floats) -> Floats:
        """For a window whose times count from ``zero``. Shape (horizons, draws)."""
        if window.at is None:
            return counting.of_time(times, horizons, rate, zero + window.after, zero + window.until) @ held
        at = np.array([zero + window.at])
        is_due = (at <= horizons + tolerance(horizons)) & (origin == 0 or at > origin + tolerance(origin))
        return np.outer(rate.factor(at, origin) * is_due, trace.between(shares, at)[0])

    column = states
    for window, place in zip(layout.windows, layout.of_windows, strict=True):
        rate = rates.effect if window.is_effect else rates.cost
        if not window.on_state_clock:
            result[:, place] = due(
                window, rate, 0, trace.held[:, window.state], trace.occupancy[:, window.state]
            )
            continue
        if window.at is None:
            worth = counting.of_time(times, horizons, rate, 0, np.inf)
        else:
            worth = counting.of_once(times, horizons, rate)
        result[:, place] = worth @ trace.held[:, column]
        column += 1
        if (unmoved := trace.unmoved.get(window.state)) is not None:
            result[:, place] += due(window, rate, origin, unmoved, unmoved)
    return result.transpose(2, 0, 1)
