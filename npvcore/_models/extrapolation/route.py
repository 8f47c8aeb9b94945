"""Any route up to a time, and fitted curves after it.

The integrals of Gardiner, Liu and Luo, eq. 6, are split at that time. A result's influences are the route's
own on the first part, and those of the trace and of the charges on the second.
"""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._core.clock import tolerance
from npvcore._core.flows import Flows, PaymentWindow, Start, Tail
from npvcore._models.extrapolation.carried import Charges, MeanCosts
from npvcore._models.extrapolation.items import StoppedCharges, WindowCharges
from npvcore._models.extrapolation.one_trace import Projected
from npvcore._models.extrapolation.trace import CohortTrace, Projection
from npvcore._models.records.routes.route import Route
from npvcore._valuation.covariance import Influences, combined, of_all_arms
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import step_values


class LifetimeRoute(Projected):
    def __init__(self, data: Route, projection: Projection, charges: Charges | None = None) -> None:
        """``data`` is the projection's own route, or the same on a cohort that differs in its costs alone."""
        super().__init__(data.cohort, data.model)
        self.data, self.projection, self._join = data, projection, projection.lifetime.start
        self.mean_costs = MeanCosts(data.cohort, projection.lifetime, data.model)
        self.charges = charges or self.mean_costs
        self.rest_on(data)
        self.costs_known_until = projection.end
        self.on_cohort = lambda other: LifetimeRoute(data.on_cohort(other), projection, charges)
        if self._join > 0:
            self.notes, self.warnings = data.notes, data.warnings

    @property
    def traces(self) -> list[CohortTrace]:
        return self.projection.usual

    def knows(self, start: Start) -> Mask:
        if self._is_beyond_the_curves(start) and start.time >= self._join:
            return np.zeros(len(self.cohort.arms), dtype=bool)
        needs_a_group = self.model.landmark and not self.projection.is_past_data(start)
        return self.data.knows(start) if start.time < self._join or needs_a_group else super().knows(start)

    def max_horizon_of(self, start: Start) -> Floats:
        if self._is_beyond_the_curves(start):
            seen = self.data.max_horizon_of(start) if start.time < self._join else 0
            return np.minimum(np.full(len(self.cohort.arms), self._join), seen)
        if start.time >= self._join:
            return np.full(len(self.cohort.arms), self.projection.end)
        max_horizon = self.data.max_horizon_of(start)
        return np.where(max_horizon >= self._join - tolerance(self._join), self.projection.end, max_horizon)

    def carrying(self, tally: Route, window: PaymentWindow | None) -> Route:
        if window is None:
            return LifetimeRoute(tally, self.projection)
        kind = StoppedCharges if window.stops else WindowCharges
        return LifetimeRoute(tally, self.projection, kind(tally.cohort, self.projection.lifetime, window))

    def flows_from(self, start: Start) -> list[Flows]:
        traces = self.projection.of(start)
        if self.projection.is_past_data(start):
            heads = [self._nothing(start, trace) for trace in traces]
        else:
            heads = self.data.flows_of(start)
        return [replace(head, tail=self._tail(trace)) for head, trace in zip(heads, traces, strict=True)]

    def refitted(self, weights: Floats) -> list[Flows]:
        traces = self.projection.refitted(weights)
        is_own = self.data is self.projection.route
        heads = [trace.distribution.flows for trace in traces] if is_own else self.data.refitted(weights)
        return [
            replace(head, tail=self._tail(trace, weights)) for head, trace in zip(heads, traces, strict=True)
        ]

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        if self.projection.is_past_data(start):
            result = np.zeros((*rows.shape[:2], len(self.cohort.histories)))
        else:
            result = self.data.combined_influences(start, rows, np.minimum(horizons, self._join), rates)
        for of_arm, trace, combinations in zip(result, self.projection.of(start), rows, strict=True):
            of_arm += self._past_data(trace, combinations, horizons, rates, start.time)
        return result

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        traces, count = self.projection.of(start), len(self.cohort.histories)
        grid, rows = traces[0].grid, np.zeros((len(traces), len(times), count))
        later = times > grid.times[0]
        if not later.all() and not self.projection.is_past_data(start):
            units = np.array([np.eye((~later).sum())] * len(traces))
            rows[:, ~later] = combined(
                self.data.occupancy_influences(start, marks, times[~later]), units, count
            )
        if later.any():
            worth = grid.worth_of_states(marks, times[later])
            for of_arm, trace in zip(rows, traces, strict=True):
                of_arm[later] = trace.influences(worth)
        return [of_all_arms(rows)]

    def _departing(self, start: Start) -> list[Tail]:
        return self.memo.get(
            ("departures", start),
            lambda: [self._tail(trace, of="departures") for trace in self.projection.of(start)],
        )

    def _is_beyond_the_curves(self, start: Start) -> bool:
        """Partitioned survival follows all the patients from time 0, and nobody else."""
        return self.projection.lifetime.partition is not None and start != self.start

    def _past_data(
        self, trace: CohortTrace, rows: Floats, horizons: Floats, rates: Rates, origin: float
    ) -> Floats:
        """One arm's influences (results, patients) on the part of each combination that the curves give."""
        layout, grid = self.cohort.layout, trace.grid
        states, streams = grid.states, grid.states + len(layout.transitions)
        amounts = np.zeros((len(rows), len(grid.middles), grid.streams, grid.bands))
        for rate, indices in layout.times_at(rates).items():
            of_states = rows[:, indices].sum(axis=1)
            amounts[:, :, :states] += (
                step_values(grid.times, horizons, rate, origin)[..., None] * of_states[:, None]
            )[..., None]
        discount = step_values(grid.times, horizons, rates.cost, origin)
        amounts[:, :, states:streams] += discount[..., None, None] * rows[:, None, layout.transitions, None]
        of_kinds = np.zeros((len(rows), streams, 1 + len(layout.category_cost)))
        of_kinds[..., 0] = rows[:, np.append(layout.sojourn_cost, layout.transition_cost)]
        of_kinds[..., 1:] = rows[:, None, layout.category_cost]
        plain, *marked = self.charges.parts(trace)
        worth = grid.worth(discount, plain.per_unit, of_kinds)
        worth[:, 1:, states:] += amounts.reshape(*amounts.shape[:2], -1)
        result = trace.influences(worth) + self.charges.influences(trace, discount, of_kinds)
        for part in marked if of_kinds.any() else ():
            result += part.trace.influences(grid.worth(discount, part.per_unit, of_kinds))
        return result

    def _tail(self, trace: CohortTrace, weights: Floats | None = None, of: str = "values") -> Tail:
        """Of the trace's values, or of its departures."""
        grid, streams = trace.grid, trace.grid.states + len(self.cohort.diagram.arrows)

        def amounts(trace: CohortTrace) -> Floats:
            return grid.amounts(getattr(trace, of))[..., :streams, :]

        years, transitions = np.split(amounts(trace).sum(axis=-1), [grid.states], axis=-1)
        parts = self.charges.parts(trace, weights)
        costs = np.sum(
            [np.einsum("...ksb,ksbc->...ksc", amounts(part.trace), part.per_unit) for part in parts], axis=0
        )
        by_stream_and_category = np.concatenate([costs[..., 0], costs[..., 1:].sum(axis=-2)], axis=-1)
        return Tail(
            grid.times, getattr(trace, of)[..., : grid.states], years, transitions, by_stream_and_category
        )

    def _nothing(self, start: Start, trace: CohortTrace) -> Flows:
        """Flows that end where they begin."""
        mix, usual = trace.distribution.mass.sum(axis=1), self.data.flows[0].opening
        opening = replace(
            usual,
            mix=mix,
            transitions=0 * usual.transitions,
            cost=0.0,
            cost_by_category=0 * usual.cost_by_category,
        )
        return Flows.at_once(start.time, opening)
