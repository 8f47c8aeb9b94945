"""A typed model in continuous time, by the projection that also carries fitted curves on."""

from collections.abc import Sequence

import numpy as np

from npvcore._arrays import Floats, running_total
from npvcore._core.flows import PaymentWindow, Start
from npvcore._models.projection.grid import FASTEST, MOMENT, Assumptions, bounds_of, network_of
from npvcore._models.projection.solver import Hazards, durations_to, project, steps_from
from npvcore._models.typed.entries import Values
from npvcore._models.typed.specification import Arm, Specification
from npvcore._models.typed.trace import Trace
from npvcore._valuation.discounting import Discount
from npvcore._valuation.quantities import step_values

_COARSER = 8
"""Draws take steps so many times as long. Only their differences from the typed values' run are used."""


class Continuous:
    """It is also the `Counting` of its traces."""

    def __init__(self, specification: Specification, windows: Sequence[PaymentWindow]) -> None:
        self._specification, self._windows = specification, windows

    def rises(self, arm: Arm, values: Values, times: Floats, on_state_clock: bool, draws: int) -> Floats:
        """Shape (draws, arrows, steps): of the cumulative hazards on one clock, before any ratio."""
        result = np.zeros((draws, len(self._specification.diagram.arrows), len(times) - 1))
        for move in (move for move in arm.moves if move.on_state_clock == on_state_clock):
            inside = times.clip(move.window.after, move.window.until)
            result[:, move.arrow] += np.diff(
                move.cumulative(values, inside, self._specification.general), axis=0
            ).T
        return np.minimum(result, FASTEST * np.diff(times))

    def factors(self, arm: Arm, values: Values, middles: Floats, draws: int) -> Floats:
        """Shape (draws, arrows, times): the hazard ratios."""
        result = np.ones((draws, len(self._specification.diagram.arrows), len(middles)))
        for ratio in arm.ratios:
            result[:, list(ratio.arrows)] *= ratio.at(values, middles).T[:, None]
        return result

    def trace(self, arm: Arm, values: Values, start: Start, end: float) -> Trace:
        specification, diagram = self._specification, self._specification.diagram
        draws, states = arm.draws(values), len(diagram.states)
        tracked = [window for window in self._windows if window.on_state_clock]
        is_reset = np.isin(np.arange(states), [move.source for move in arm.moves if move.on_state_clock])
        edges = [edge for move in arm.moves if move.on_state_clock for edge in move.window.edges]
        assumed = Assumptions(
            diagram, end, 0.0, is_reset, np.zeros(0), [], None, None, None, None, ~diagram.is_living, False
        )
        network, scale = network_of(assumed, tracked, edges), end / 10
        marks = [edge for window in arm.windows for edge in window.edges]
        marks += [edge for window in self._windows for edge in (window.after, window.until, window.at or 0)]
        times = steps_from(start.time, end, scale, marks)
        durations = durations_to(end, scale) if is_reset.any() else np.array([0, end])
        if draws > 1:
            times = np.union1d(times[::_COARSER], times[np.isin(times, [*marks, end])])
            durations = np.union1d(durations[:: _COARSER // 2], durations[-1:])
        durations, lengths = np.union1d(durations, edges), np.diff(times)
        on_study = self.rises(arm, values, times, False, draws) / lengths
        on_state = running_total(self.rises(arm, values, durations, True, draws).T).T
        factors, none = self.factors(arm, values, times[1:] - lengths / 2, draws), np.zeros(len(lengths))
        mix = (specification.mix if start.state is None else np.eye(states)[start.state])[:, None].copy()
        hazards = (
            Hazards(on_study[n], durations, np.array([on_state[n]] * 2), none, factors[n], none, none)
            for n in range(draws)
        )
        runs = zip(*(project(times, network, one, mix, 0 * mix) for one in hazards), strict=True)
        occupancy, years, moves = (np.stack(each, axis=-1) for each in runs)
        columns = [years.sum(axis=2)]
        for window in tracked:
            low, high = bounds_of(window)
            inside = years[:, [window.state]][:, :, (network.edges > low) & (network.edges <= high)].sum(
                axis=2
            )
            columns.append(inside if window.at is None else inside / MOMENT)
        return Trace(
            times, occupancy, np.hstack(columns), moves.sum(axis=2), np.zeros((len(lengths), states, 1))
        )

    def of_time(self, times: Floats, horizons: Floats, rate: Discount, after: float, until: float) -> Floats:
        begun, ended = (
            step_values(times, np.minimum(horizons, edge).clip(times[0]), rate, times[0])
            for edge in (after, until)
        )
        return ended - begun

    def of_moves(self, times: Floats, horizons: Floats, rate: Discount) -> Floats:
        return self.of_time(times, horizons, rate, 0, np.inf)

    of_once = of_moves

    def known_at(self, times: Floats, time: float) -> float:
        return time
