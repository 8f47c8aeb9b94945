"""A Markov model in continuous time, by the projection that also carries fitted curves on.

An arrow's hazard is the sum of its entries', each times the hazard ratios in force on it. On the study's
clock, occupancy is their product integral (Gardiner, Liu and Luo, section 2.2); `projection.solver` also
follows the time spent in a state. What happens in a step is discounted as if it were spread evenly over it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, running_total
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.markov.specification import Arm, Specification
from npvcore._models.markov.trace import Trace
from npvcore._models.projection.grid import FASTEST, due_by_band, network_of
from npvcore._models.projection.solver import Hazards, Network, durations_to, project, steps_from
from npvcore._parameters.parameter import Values
from npvcore._valuation.discounting import Discount
from npvcore._valuation.quantities import step_values

_COARSER = 8
"""Draws take steps so many times as long. Only their differences from the typed values' run are used."""
_FEW = 64
"""So many draws, as a tornado has, take the steps of the typed values."""
_BLOCK = 1_000_000
"""Hazards that are worked out at once."""
_LEAST_FACTOR = 1e-100


class Grid(NamedTuple):
    times: Floats
    durations: Floats
    """Times in a state."""
    network: Network


class Continuous:
    """Makes traces, and is their `Counting`."""

    def __init__(self, specification: Specification, windows: Sequence[PaymentWindow]) -> None:
        self._specification, self._windows = specification, windows
        self._tracked = [window for window in windows if window.on_state_clock]

    def rises(self, arm: Arm, values: Values, times: Floats, on_state_clock: bool, draws: int) -> Floats:
        """Shape (draws, arrows, steps): of the cumulative hazards on one clock.

        Those on the study's clock include their ratios. Those on a state's are before the `factors`.
        """
        result = np.zeros((draws, len(self._specification.diagram.arrows), len(times) - 1))
        middles = (times[:-1] + times[1:]) / 2
        for transition in (one for one in arm.transitions if one.on_state_clock == on_state_clock):
            inside = times.clip(transition.window.after, transition.window.until)
            rise = np.diff(transition.cumulative(values, inside, self._specification.general), axis=0)
            for ratio in () if on_state_clock else arm.ratios_on(transition):
                rise = rise * ratio.at(values, middles)
            result[:, transition.arrow] += rise.T
        return np.minimum(result, FASTEST * np.diff(times))

    def factors(self, arm: Arm, values: Values, middles: Floats, draws: int) -> Floats:
        """Shape (draws, arrows, times): the hazard ratios."""
        result = np.ones((draws, len(self._specification.diagram.arrows), len(middles)))
        for ratio in arm.ratios:
            result[:, list(ratio.arrows)] *= ratio.at(values, middles).T[:, None]
        return result

    def end_for(self, end: float, begin: float = 0.0) -> float:
        """A trace's steps depend on its end, which must not depend on what was asked before."""
        return float(10.0 ** math.ceil(math.log10(max(end, begin * 1.001)) - 1e-9))

    def grid(self, arm: Arm, begin: float, end: float, draws: int) -> Grid:
        """The steps on both clocks, with one that ends wherever an entry, an effect or an item does."""
        diagram = self._specification.diagram
        on_state_clock = [transition for transition in arm.transitions if transition.on_state_clock]
        is_reset = np.isin(np.arange(len(diagram.states)), [one.source for one in on_state_clock])
        edges = [edge for transition in on_state_clock for edge in transition.window.edges]
        marks = [edge for window in arm.windows for edge in window.edges]
        marks += [edge for window in self._windows for edge in (window.after, window.until, window.at or 0)]
        times = steps_from(begin, end, end / 10, marks)
        durations = durations_to(end, end / 10) if is_reset.any() else np.array([0, end])
        if draws > _FEW:
            times = np.union1d(times[::_COARSER], times[np.isin(times, [*marks, end])])
            durations = np.union1d(durations[:: _COARSER // 2], durations[-1:])
        return Grid(times, np.union1d(durations, edges), network_of(diagram, is_reset, self._tracked, edges))

    def trace(self, arm: Arm, values: Values, start: Start, end: float) -> Trace:
        """From the start to ``end``, one draw at a time. Its ``held`` has the years of each step."""
        diagram = self._specification.diagram
        draws = arm.draws(values)
        states = len(diagram.states)
        grid = self.grid(arm, start.time, end, draws)
        steps = len(grid.times) - 1
        mix = self._specification.mix if start.state is None else np.eye(states)[start.state]
        mix = mix[:, None].copy()
        tracked = [window.state for window in self._tracked]
        bands = np.array([due_by_band(window, grid.network) for window in self._tracked])
        occupancy = np.empty((steps + 1, states, draws))
        held = np.empty((steps, states + len(tracked), draws))
        transitions = np.empty((steps, len(diagram.arrows), draws))
        for draw, hazards in enumerate(self._hazards(arm, values, grid, draws)):
            occupancy[..., draw], years, made = project(grid.times, grid.network, hazards, mix, 0 * mix)
            held[:, :states, draw] = years.sum(axis=2)
            transitions[..., draw] = made.sum(axis=2)
            if tracked:
                held[:, states:, draw] = (years[:, tracked] * bands).sum(axis=2)
        return Trace(grid.times, occupancy, held, transitions)

    def _hazards(self, arm: Arm, values: Values, grid: Grid, draws: int) -> Iterator[Hazards]:
        """Of one draw after another."""
        lengths = np.diff(grid.times)
        none = np.zeros(len(lengths))
        size = max(_BLOCK // (len(grid.network.sources) * (len(grid.times) + len(grid.durations))), 1)
        for first in range(0, draws, size):
            count = min(size, draws - first)
            some = {
                key: each[first : first + size] if len(each) > 1 else each for key, each in values.items()
            }
            factors = np.maximum(self.factors(arm, some, grid.times[1:] - lengths / 2, count), _LEAST_FACTOR)
            # The projection multiplies both clocks' hazards by the factors, which the study's already have.
            on_study = self.rises(arm, some, grid.times, False, count) / lengths / factors
            on_state = running_total(self.rises(arm, some, grid.durations, True, count).T).T
            for n in range(count):
                yield Hazards(
                    on_study[n], grid.durations, np.array([on_state[n]] * 2), none, factors[n], none, none
                )

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        begun, ended = (
            step_values(times, np.minimum(horizons, edge).clip(times[0]), rate, times[0])
            for edge in (after, until)
        )
        return ended - begun

    def of_transitions(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return self.of_time(times, horizons, rate, 0, np.inf)

    of_once = of_transitions
