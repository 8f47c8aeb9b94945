"""A Markov model in continuous time, by the projection that also carries fitted curves on.

An arrow's hazard is the sum of its entries', each times the hazard ratios in force on it. On the study's
clock, occupancy is their product integral (Gardiner, Liu and Luo, section 2.2); `projection.solver` also
follows the time spent in a state, as `projection.draws` does for many draws at once. What happens in a step
is discounted as if it were spread evenly over it.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, running_total
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.markov.specification import Arm, Specification
from npvcore._models.markov.trace import Trace
from npvcore._models.projection.cohorts import plan_of
from npvcore._models.projection.draws import Columns, DrawnHazards, project_draws
from npvcore._models.projection.grid import FASTEST, due_by_band, network_of
from npvcore._models.projection.solver import Hazards, Network, durations_to, project, steps_from
from npvcore._parameters.parameter import Values
from npvcore._valuation.discounting import Discount
from npvcore._valuation.quantities import step_values

_FINENESS = 1 / 4
"""Of the steps that many draws take. Only their differences from the typed values' run are used."""
_LARGE = 2_000_000
"""With more figures in a step of all the traces, steps are twice as long again, to fit in memory."""
FEW = 64
"""So many draws, as a tornado has, take the steps and the solver of the typed values."""
_AT_ONCE = 512
_BLOCK = 2_000_000
"""The most draws, and the most hazards, that are worked out at once."""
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
        """Shape (draws, arrows, steps), with draws last in memory: of the cumulative hazards on one clock.

        Those on the study's clock include their ratios. Those on a state's are before the `factors`.
        """
        result = np.zeros((len(self._specification.diagram.arrows), len(times) - 1, draws))
        middles = (times[:-1] + times[1:]) / 2
        highest = FASTEST * np.diff(times)[:, None]
        for transition in (one for one in arm.transitions if one.on_state_clock == on_state_clock):
            inside = times.clip(transition.window.after, transition.window.until)
            rise = np.diff(transition.cumulative(values, inside, self._specification.general), axis=0)
            for ratio in () if on_state_clock else arm.ratios_on(transition):
                rise = rise * ratio.at(values, middles)
            own = result[transition.arrow]
            own += rise
            np.minimum(own, highest, out=own)
        return result.transpose(2, 0, 1)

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
        last = self.end_for(end, begin)
        if draws > FEW:
            streams = len(set(self._specification.traced)) * (2 * len(diagram.states) + len(diagram.arrows))
            fineness = _FINENESS / 2 if draws * streams > _LARGE else _FINENESS
            times = steps_from(begin, last, min(4 * last, 100), marks, fineness)
            times = times[: max(int(np.searchsorted(times, end)), 1) + 1]
            durations = durations_to(times[-1], last, _FINENESS)
        else:
            times = steps_from(begin, last, last / 10, marks)
            durations = durations_to(last, last / 10)
        durations = np.union1d(durations if is_reset.any() else [0, last], edges)
        return Grid(times, durations, network_of(diagram, is_reset, self._tracked, edges))

    def trace(self, arm: Arm, values: Values, start: Start, end: float) -> Trace:
        """From the start to ``end`` at least. Its ``held`` has the years of each step."""
        draws = arm.draws(values)
        states = len(self._specification.diagram.states)
        grid = self.grid(arm, start.time, end, draws)
        mix = self._specification.mix_at(values) if start.state is None else np.eye(states)[:, [start.state]]
        run = self._together if draws > FEW else self._one_by_one
        return run(arm, values, grid, np.broadcast_to(mix, (states, draws)))

    def _blank(self, grid: Grid, draws: int) -> Trace:
        steps = len(grid.times) - 1
        states = len(grid.network.is_living)
        return Trace(
            times=grid.times,
            occupancy=np.empty((steps + 1, states, draws)),
            held=np.empty((steps, states + len(self._tracked), draws)),
            transitions=np.empty((steps, len(grid.network.sources), draws)),
        )

    def _columns(self, network: Network) -> Columns:
        """Those of a trace's ``held``."""
        states = len(network.is_living)
        counted_in = [*range(states), *(window.state for window in self._tracked)]
        due = [due_by_band(window, network) for window in self._tracked]
        return Columns(np.array(counted_in), np.vstack([np.ones((states, len(network.edges))), *due]))

    def _one_by_one(self, arm: Arm, values: Values, grid: Grid, mix: Floats) -> Trace:
        trace = self._blank(grid, mix.shape[1])
        counted_in, due = self._columns(grid.network)
        lengths = np.diff(grid.times)
        none = np.zeros(len(lengths))
        for first, count, some in _in_blocks(arm, values, grid):
            factors = np.maximum(self.factors(arm, some, grid.times[1:] - lengths / 2, count), _LEAST_FACTOR)
            # The projection multiplies both clocks' hazards by the factors, which the study's already have.
            on_study = self.rises(arm, some, grid.times, False, count) / lengths / factors
            on_state = running_total(self.rises(arm, some, grid.durations, True, count).T).T
            for draw, (study, state, factor) in enumerate(
                zip(on_study, on_state, factors, strict=True), first
            ):
                hazards = Hazards(
                    study.copy(), grid.durations, np.array([state] * 2), none, factor.copy(), none, none
                )
                mass = mix[:, [draw]].copy()
                occupancy, years, made = project(grid.times, grid.network, hazards, mass, 0 * mass)
                trace.occupancy[..., draw] = occupancy
                trace.held[..., draw] = (years[:, counted_in] * due).sum(axis=2)
                trace.transitions[..., draw] = made.sum(axis=2)
        return trace

    def _together(self, arm: Arm, values: Values, grid: Grid, mix: Floats) -> Trace:
        """The first draw stands for all in the plan of the cohorts."""
        network = grid.network
        typical = {number: values[number][:1] for number in arm.numbers}
        made = self._one_by_one(arm, typical, grid, mix[:, :1]).transitions[..., 0]
        on_state = running_total(self.rises(arm, typical, grid.durations, True, 1)[0].T)
        plan = plan_of(
            grid.times, grid.durations, network, made @ np.eye(len(mix))[network.targets], on_state
        )
        columns = self._columns(network)
        trace = self._blank(grid, mix.shape[1])
        for first, count, some in _in_blocks(arm, values, grid):
            block = slice(first, first + count)
            hazards = self._of_block(arm, some, grid, count)
            found = project_draws(grid.times, network, plan, hazards, mix[:, block].copy(), columns)
            for whole, part in zip((trace.occupancy, trace.held, trace.transitions), found, strict=True):
                whole[..., block] = part
        return trace

    def _of_block(self, arm: Arm, values: Values, grid: Grid, draws: int) -> DrawnHazards:
        clocked = [transition for transition in arm.transitions if transition.on_state_clock]
        arrows = sorted({transition.arrow for transition in clocked})
        rows = np.full(len(grid.network.sources), -1)
        rows[arrows] = range(len(arrows))
        on_state = np.zeros((len(arrows), len(grid.durations), draws))
        for transition in clocked:
            inside = grid.durations.clip(transition.window.after, transition.window.until)
            on_state[rows[transition.arrow]] += transition.cumulative(values, inside, None)
        middles = (grid.times[:-1] + grid.times[1:]) / 2
        factors = np.ones((len(arrows), len(middles), draws))
        for ratio in arm.ratios:
            for arrow in set(ratio.arrows).intersection(arrows):
                factors[rows[arrow]] *= ratio.at(values, middles)
        on_study = self.rises(arm, values, grid.times, False, draws).transpose(1, 2, 0)
        return DrawnHazards(on_study, rows, on_state, factors)

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        begun, ended = (
            step_values(times, np.minimum(horizons, edge).clip(times[0]), rate, times[0])
            for edge in (after, until)
        )
        return ended - begun

    def of_transitions(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return self.of_time(times, horizons, rate, 0, np.inf)

    of_once = of_transitions


def _in_blocks(arm: Arm, values: Values, grid: Grid) -> Iterator[tuple[int, int, Values]]:
    """The first draw of each block, how many it has, and their values of the arm's numbers."""
    draws = arm.draws(values)
    hazards = len(grid.network.sources) * (len(grid.times) + len(grid.durations))
    size = min(1 + _BLOCK // hazards, _AT_ONCE)
    own = {number: values[number] for number in arm.numbers}
    for first in range(0, draws, size):
        some = {number: each[first : first + size] if len(each) > 1 else each for number, each in own.items()}
        yield first, min(size, draws - first), some
