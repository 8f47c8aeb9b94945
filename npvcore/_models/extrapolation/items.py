"""Items of the schedule past the data, where what is due depends on the patient's own history.

For an item that stops at each patient's own time, three kinds of ratio are read from the patients: the share
in each state who are still on it where the curves take over, the rate of stopping in each state in the last
period, and the share who stop at each transition. The share who are on it then follows the trace from state
to state.
"""

from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, divide, sums_by
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._data.histories.tallies import stopping_times
from npvcore._models.extrapolation.carried import Charges, Part
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.observed import FEWEST_PATIENTS
from npvcore._models.extrapolation.shares import Shares
from npvcore._models.extrapolation.trace import CohortTrace
from npvcore._models.projection.grid import ProjectionGrid, due_by_band, due_by_step
from npvcore._models.records.cohort import Cohort

_STEP = 1e-6


class WindowCharges(Charges):
    """1 a year, or 1 once, within a window."""

    def __init__(self, cohort: Cohort, lifetime: Lifetime, window: PaymentWindow) -> None:
        self._cohort, self._lifetime, self._window = cohort, lifetime, window

    def parts(self, trace: CohortTrace, weights: Floats | None = None) -> list[Part]:
        return [Part(trace, self._due(trace.grid))]

    def _due(self, grid: ProjectionGrid) -> Floats:
        """Shape (steps, streams, bands, 1)."""
        window, streams = self._window, grid.states + len(self._cohort.diagram.arrows)
        due = np.zeros((len(grid.middles), streams, grid.bands))
        if window.on_state_clock:
            due[:, window.state] = due_by_band(window, grid.network)
        else:
            due[:, window.state] = (due_by_step(window, grid.times) / np.diff(grid.times))[:, None]
        return due[..., None]


class StoppedCharges(WindowCharges):
    """The same, for the share who have not stopped."""

    def parts(self, trace: CohortTrace, weights: Floats | None = None) -> list[Part]:
        if weights is None:
            on = self._usual(trace)[0]
        else:
            on = self._shares(trace, self._ratios(trace, weights).shares[None])[0]
        return [Part(trace, self._due(trace.grid) * on[:, None, None, None])]

    def influences(self, trace: CohortTrace, discount: Floats, worth: Floats) -> Floats | float:
        grid, state = trace.grid, self._window.state
        due = (grid.amounts(trace.values)[:, state] * self._due(grid)[:, state, :, 0]).sum(axis=1)
        usual, *nearby = self._usual(trace)
        slopes = (discount * due * worth[:, state, :1]) @ (np.array(nearby) - usual).T / _STEP
        return slopes @ self._ratios(trace, self._lifetime.observed.weights).influences()[0]

    def _ratios(self, trace: CohortTrace, weights: Floats) -> Shares:
        return Shares(self._counts, weights * (self._cohort.histories.patients.arm == trace.arm))

    def _usual(self, trace: CohortTrace) -> Floats:
        """The shares at the ratios as they are, and then with each of them a step higher."""

        def compute() -> Floats:
            ratios = self._ratios(trace, self._lifetime.observed.weights).shares
            return self._shares(trace, ratios + _STEP * np.eye(len(ratios) + 1)[:, 1:])

        return trace.memo.get(self, compute)

    def _shares(self, trace: CohortTrace, ratios: Floats) -> Floats:
        """Shape (rows of ratios, steps): of those in the item's state, the mean share who are on it."""
        grid, diagram = trace.grid, self._cohort.diagram
        on, rate, at_transition = np.split(ratios, [grid.states, 2 * grid.states], axis=1)
        transitions = grid.amounts(trace.values).sum(axis=2)[:, grid.states :][:, : len(diagram.arrows)]
        into = 1.0 * (diagram.targets[:, None] == np.arange(grid.states))
        on, shares = on * np.exp(-rate * (grid.times[0] - self._lifetime.start)), []
        for there, moved, length in zip(
            trace.values[:, : grid.states], transitions, np.diff(grid.times), strict=False
        ):
            half = rate * length / 2
            on = on * np.exp(-half)
            arriving = (on[:, diagram.sources] * (1 - at_transition) * moved) @ into
            after = np.where(
                there + moved @ into > 0, divide(on * there + arriving, there + moved @ into), on
            )
            # Those who arrive are there for half of the step.
            mean = divide(on * there + arriving / 2, there + moved @ into / 2) * (1 + half**2 / 6)
            shares.append(mean[:, self._window.state])
            on = after * np.exp(-half)
        return np.array(shares).T

    @cached_property
    def _counts(self) -> Floats:
        """Shape (2, ratios, patients): the numerators and the denominators."""
        lifetime, histories = self._lifetime, self._cohort.histories
        stays, count, states = lifetime.observed.stays, len(histories), len(histories.diagram.states)
        stopped, arm = stopping_times(histories, self._window.stops), histories.patients.arm

        def or_else(first: Floats, second: Floats, fewest: int) -> Floats:
            """In each arm, the second where the first rests on fewer patients."""
            enough = sums_by(arm, 1.0 * (first[1] > 0), len(histories.arms)) >= fewest
            return np.where(enough[:, arm], first, second)

        def by(item: np.ndarray, items: int, *amounts: np.ndarray) -> Floats:
            totals = sums_by(
                item.clip(0) * count + stays.patient, np.array(amounts) * (item >= 0), items * count
            )
            return totals.reshape(2, items, count)

        there = np.zeros((states, count))
        for state in range(states):
            there[state, lifetime.observed.times_in_state(state, lifetime.start)[0]] = 1.0
        at_start = np.array([there * (stopped > lifetime.start + tolerance(lifetime.start)), there])
        time, slack = stopped[stays.patient], tolerance(stays.stop)
        at_transition = (np.abs(time - stays.stop) <= slack) & (stays.arrow >= 0)

        def rates(since: float) -> Floats:
            begin = np.maximum(stays.start, since)
            stops = (time > begin + slack) & (time <= stays.stop + slack) & ~at_transition
            return by(stays.state, states, 1.0 * stops, (np.minimum(stays.stop, time) - begin).clip(0))

        lately = or_else(rates(lifetime.cost_periods.max(initial=0)), rates(0.0), FEWEST_PATIENTS)
        was_on = time >= stays.stop - slack
        on_moving = by(stays.arrow, len(histories.diagram.arrows), 1.0 * at_transition, 1.0 * was_on)
        still_on = or_else(at_start, at_start.sum(axis=1, keepdims=True), 1)
        return np.concatenate([still_on, lately, on_moving], axis=1)
