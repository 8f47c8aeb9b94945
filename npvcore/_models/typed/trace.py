"""One arm's cohort trace in some draws, and the discounted quantities that it comes to."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.clock import count_through, tolerance
from npvcore._valuation.discounting import Discount, Rates
from npvcore._valuation.quantities import QuantityLayout


@dataclass(frozen=True)
class Trace:
    """The last axis is the draws, or 1 if nothing in the arm is uncertain."""

    times: Floats
    occupancy: Floats
    """(times, states, draws)."""
    held: Floats
    """(rows, columns, draws): what is counted in each state, and then in each window on a state's clock."""
    moves: Floats
    """(steps, arrows, draws)."""
    overflows: Floats
    """(steps, states, draws): by how much the chances of leaving add up to over 1."""

    def occupancy_at(self, times: Floats, states: Floats | None = None) -> Floats:
        """Between its own times, by straight lines. ``states`` marks some to add up."""
        place = np.interp(times, self.times, np.arange(len(self.times)))
        before = np.minimum(place.astype(np.int64), len(self.times) - 2)
        ends = [self.occupancy[before + step] for step in (0, 1)]
        first, second = ends if states is None else (np.einsum("tsd,s->td", end, states) for end in ends)
        return np.asarray((first.T + (place - before) * (second - first).T).T)


class Counting(Protocol):
    """Weights (horizons, rows or steps), discounted to the first of the times."""

    def of_time(
        self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float
    ) -> Floats: ...

    def of_moves(self, times: Floats, horizons: Floats, rate: Discount) -> Floats: ...

    def of_once(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        """For what is due at one time in a state."""

    def known_at(self, times: Floats, time: float) -> float:
        """When the probabilities are read for what is due at a time of the study."""


def quantities_of(
    trace: Trace, counting: Counting, layout: QuantityLayout, horizons: Floats, rates: Rates
) -> Floats:
    """Shape (draws, horizons, quantities)."""
    times, origin, states = trace.times, trace.times[0], len(layout.diagram.states)
    result = np.zeros((len(horizons), layout.size, trace.held.shape[2]))
    result[:, layout.one] = origin == 0
    by_rate = layout.times_at(rates)
    weights = np.array([counting.of_time(times, horizons, rate, 0, np.inf) for rate in by_rate])
    for years, indices in zip(np.tensordot(weights, trace.held, 1), by_rate.values(), strict=True):
        for index in indices:
            result[:, index] = years[:, :states] * layout.diagram.is_living[:, None]
    result[:, layout.moves] = np.tensordot(counting.of_moves(times, horizons, rates.cost), trace.moves, 1)
    column = states
    for window, place in zip(layout.windows, layout.of_windows, strict=True):
        rate = rates.effect if window.is_effect else rates.cost
        if window.on_state_clock:
            worth = (
                counting.of_time(times, horizons, rate, 0, np.inf)
                if window.at is None
                else counting.of_once(times, horizons, rate)
            )
            result[:, place], column = worth @ trace.held[:, column], column + 1
        elif window.at is None:
            result[:, place] = (
                counting.of_time(times, horizons, rate, window.after, window.until)
                @ trace.held[:, window.state]
            )
        elif origin == 0 or window.at > origin + tolerance(origin):
            there = trace.occupancy_at(np.array([counting.known_at(times, window.at)]))[0, window.state]
            result[:, place] = np.outer(
                rate.factor(np.array([window.at]), origin) * (window.at <= horizons + tolerance(horizons)),
                there,
            )
    return result.transpose(2, 0, 1)


def last_time_by(times: Floats, time: float) -> float:
    return float(times[max(int(count_through(times, time)) - 1, 0)])
