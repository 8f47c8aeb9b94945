"""An item that stops at each patient's own time, past the data.

Three kinds of ratio are read from the patients: the share in each state who are still on it where the curves
take over, the rate of stopping in each state in the last period, and the share who stop at each transition.
The share who are on it then follows the trace from state to state.
"""

from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, divide, sums_by
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow
from npvcore._data.histories.tallies import stopping_times
from npvcore._models.extrapolation.carried import Charges, Part, WindowCharges
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.observed import FEWEST_PATIENTS
from npvcore._models.extrapolation.trace import CohortTrace
from npvcore._models.records.cohort import Cohort

_STEP = 1e-6


class StoppedCharges(Charges):
    def __init__(self, cohort: Cohort, lifetime: Lifetime, window: PaymentWindow) -> None:
        self._cohort, self._lifetime, self._window = cohort, lifetime, window
        self._weights = lifetime.observed.weights

    def parts(self, trace: CohortTrace, weights: Floats | None = None) -> list[Part]:
        ratios = divide(*self._counts @ self._of_arm(trace, weights))
        on = self._usual(trace) if weights is None else self._shares(trace, ratios[None])
        return [Part(trace, self._due(trace) * on[0, :, None, None, None])]

    def influences(self, trace: CohortTrace, discount: Floats, worth: Floats) -> Floats | float:
        weights, state, (top, bottom) = self._of_arm(trace, None), self._window.state, self._counts
        due = (trace.grid.amounts(trace.values)[:, state] * self._due(trace)[:, state, :, 0]).sum(axis=1)
        usual, *nearby = self._usual(trace)
        slopes = (discount * due * worth[:, state, :1]) @ (np.array(nearby) - usual).T / _STEP
        total = (bottom @ weights)[:, None]
        return slopes @ divide(weights * (top - divide((top @ weights)[:, None], total) * bottom), total)

    def _of_arm(self, trace: CohortTrace, weights: Floats | None) -> Floats:
        return (self._weights if weights is None else weights) * (
            self._cohort.histories.patients.arm == trace.arm
        )

    def _usual(self, trace: CohortTrace) -> Floats:
        """The shares at the ratios as they are, and then with each of them a step higher."""
        ratios = divide(*self._counts @ self._of_arm(trace, None))
        return trace.memo.get(
            self, lambda: self._shares(trace, ratios + _STEP * np.eye(len(ratios) + 1)[:, 1:])
        )

    def _due(self, trace: CohortTrace) -> Floats:
        """What would be charged if nobody stopped."""
        window, times = self._window, trace.grid.times
        due = WindowCharges(self._cohort, window).parts(trace)[0].per_unit
        if not window.on_state_clock:
            paid = (
                times.clip(window.after, window.until)
                if window.at is None
                else 1.0 * (times >= window.at - tolerance(window.at))
            )
            due[:, window.state] = (np.diff(paid) / np.diff(times))[:, None, None]
        return due

    def _shares(self, trace: CohortTrace, ratios: Floats) -> Floats:
        """Shape (rows of ratios, steps): of those in the item's state, the mean share who are on it."""
        grid, diagram = trace.grid, self._cohort.diagram
        on, rate, at_transition = np.split(ratios, [grid.states, 2 * grid.states], axis=1)
        transitions = grid.amounts(trace.values)[:, grid.states : grid.states + len(diagram.arrows)].sum(
            axis=2
        )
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

        parts = (
            or_else(at_start, at_start.sum(axis=1, keepdims=True), 1),
            or_else(rates(lifetime.cost_periods.max(initial=0)), rates(0.0), FEWEST_PATIENTS),
            by(
                stays.arrow,
                len(histories.diagram.arrows),
                1.0 * at_transition,
                1.0 * (time >= stays.stop - slack),
            ),
        )
        return np.concatenate(parts, axis=1)
