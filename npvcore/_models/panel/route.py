"""The panel route: fitted intensities, run in continuous time, at the fitted costs of the states."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, sum_by
from npvcore._core.flows import Flows, Opening, PaymentWindow, Start, Tail
from npvcore._estimation.multistate.opening import opening
from npvcore._estimation.panel.costs import Bills, StateCosts
from npvcore._estimation.panel.fit import PanelFit
from npvcore._estimation.regression.population import MOST_PROFILES, Population
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.one_trace import Projected
from npvcore._models.panel.fitting import fitted, refitted
from npvcore._models.panel.trace import PanelTrace
from npvcore._models.projection.grid import Assumptions, ProjectionGrid, due_by_band
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.influences.nonparametric import opening_influences
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import Influences, of_all_arms
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import step_values

_FINENESS = 2
_DEPTH, _DEPTH_FOR_ERRORS, _MOST_PROFILES_FOR_ERRORS = 7, 3, 16


def panel_route(
    cohort: Cohort, model: Model, lifetime: Lifetime | None, end: float, window: PaymentWindow | None = None
) -> "PanelRoute":
    """To the time ``end``. With a ``window`` on a state's clock, that is its only cost."""
    arguments = model.alone, lifetime, end, window
    return cohort.memo.get(("panel", *arguments), lambda: PanelRoute(cohort, *arguments))


class PanelRoute(Projected):
    is_by_quantity = True

    def __init__(
        self,
        cohort: Cohort,
        model: Model,
        lifetime: Lifetime | None,
        end: float,
        window: PaymentWindow | None,
    ) -> None:
        super().__init__(cohort, model)
        self.lifetime, self._end, self._window, self.costs_known_until = lifetime, end, window, np.inf
        self.on_cohort = lambda other: panel_route(other, model, lifetime, end, window)
        self.fit = fitted(cohort, model)
        if model.method == "regression":
            self.profile, self.adjusts_for = model.profile, model.main_effects
        self.terms, self.warnings = self.fit.model.design.at_profile(self.profile)
        """Each patient's, with any profile's values in place of their own."""
        self._shared = cohort.as_read.memo if cohort.is_repriced else cohort.memo
        """No cost bears on where patients are."""

    @cached_property
    def costs(self) -> StateCosts | None:
        key = ("state costs", self.fit, self._window, self.model.intervals)
        return self.cohort.memo.get(key, lambda: self._costs_of(self.fit))

    @property
    def traces(self) -> list[PanelTrace]:
        return self._traces_from(self.start)

    def charging(self, window: PaymentWindow) -> Route:
        return panel_route(self.cohort, self.model, self.lifetime, self._end, window)

    def max_horizon_of(self, start: Start) -> Floats:
        return np.full(len(self.cohort.arms), self._end) if self.lifetime else self.cohort.max_horizon

    def flows_from(self, start: Start) -> list[Flows]:
        return self._flows(self.fit, self.costs, self._traces_from(start), start)

    def refitted(self, weights: Floats) -> list[Flows]:
        fit = refitted(self.fit, weights)
        return self._flows(fit, self._costs_of(fit), self._run(fit, self.start), self.start)

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        layout, cohort = self.cohort.layout, self.cohort
        result = np.zeros((*rows.shape[:2], len(cohort.histories)))
        for of_arm, trace, combinations in zip(result, self._traces_from(start), rows, strict=True):
            grid, arm = trace.grid, trace.arm
            amounts = np.zeros((len(horizons), len(grid.middles), grid.streams, grid.bands))
            for rate, indices in layout.times_at(rates).items():
                of_states = combinations[:, indices].sum(axis=1)[:, None, :, None]
                values = step_values(grid.times, horizons, rate, start.time)[..., None, None]
                amounts[:, :, : grid.states] += values * of_states
            discount = step_values(grid.times, horizons, rates.cost, start.time)
            of_costs = combinations[:, layout.observed_costs[1:]]
            period = self._periods(self.costs, grid)
            each = np.einsum("psbc,rc->rpsb", self._charges(self.costs, trace), of_costs)
            each[:, :, grid.states : grid.states + len(layout.transitions)] += combinations[
                :, None, layout.transitions, None
            ]
            amounts += discount[..., None, None] * each[:, period]
            worth = np.zeros((len(horizons), *trace.values.shape))
            worth[:, 1:, grid.states :] = amounts.reshape(*discount.shape, -1)
            of_arm += self._influences(trace, start, worth)
            if self.costs and of_costs.any():
                term, stream = self._streams(grid)
                term, due = term @ self.costs.in_periods, grid.amounts(trace.values).sum(axis=-1)
                paid = np.array([(discount * (period == at)) @ due for at in range(len(term))])
                of_streams, of_categories = np.split(of_costs, [stream.shape[1]], axis=1)
                by_total = ((paid * (of_streams @ stream.T)) @ term).sum(axis=0)
                by_category = (paid @ term).sum(axis=0)[..., None] * of_categories[:, None]
                loadings = np.dstack([by_total, by_category])
                of_arm += self.costs.influences(arm, loadings)
            share = self._opening(self.fit, arm, start).share
            for index, influence in opening_influences(cohort.of_arms[arm], share, layout).items():
                of_arm[:, cohort.members[arm]] += np.outer(combinations[:, index], influence)
        return result

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        traces = self._traces_from(start)
        worth = traces[0].grid.worth_of_states(marks, times)
        return [of_all_arms(np.array([self._influences(trace, start, worth) for trace in traces]))]

    def _departing(self, start: Start) -> list[Tail]:
        return self.memo.get(
            ("departures", start),
            lambda: [self._tail(self.costs, trace, trace.departures) for trace in self._traces_from(start)],
        )

    def _costs_of(self, fit: PanelFit) -> StateCosts | None:
        if self._window or not self.cohort.histories.has_later_costs:
            return None
        bills = self.cohort.memo.get("sums", lambda: Bills(self.cohort.histories))
        return StateCosts(bills, fit, self.model.intervals)

    def _traces_from(self, start: Start) -> list[PanelTrace]:
        key = ("traces", self.model, self.lifetime, self._end, self._window, start)
        return self._shared.get(key, lambda: self._run(self.fit, start))

    def _run(self, fit: PanelFit, start: Start) -> list[PanelTrace]:
        windows, end = [self._window] if self._window else [], max(self._end, start.time + 1e-3)
        grid = ProjectionGrid(self._assumptions, windows, start.time, end, _FINENESS)
        return [
            PanelTrace(fit, self._populations, grid, arm, self._opening(fit, arm, start).mix, self.lifetime)
            for arm in range(len(self.cohort.arms))
        ]

    @cached_property
    def _assumptions(self) -> Assumptions:
        cohort, lifetime = self.cohort, self.lifetime
        marks = np.union1d(self.fit.model.periods, self.model.intervals)
        never, scale = np.zeros(len(cohort.diagram.states), dtype=bool), float(cohort.follow_up.max())
        if lifetime is None:
            return Assumptions(
                cohort.diagram, scale, 0, never, marks, [], None, None, None, None, never, False
            )
        cure = lifetime.assumptions.cure
        return replace(
            lifetime.assumptions,
            origin=0,
            is_reset=never,
            cost_periods=np.append(marks, lifetime.start),
            cure=cure and (cure[0], lifetime.in_force(cure[1])),
        )

    @cached_property
    def _populations(self) -> tuple[Population, Population]:
        """The logs of the intensities say most about who is alike."""
        terms, alike = self.terms, np.zeros(len(self.terms), dtype=np.int64)
        logs = [np.log(self.fit.rates(arm, terms)[:, 0] + 1e-3) for arm in range(len(self.cohort.arms))]
        features = np.hstack([*logs, 0.25 * terms])
        return (
            Population.of(terms, alike, features, _DEPTH, MOST_PROFILES),
            Population.of(terms, alike, features, _DEPTH_FOR_ERRORS, _MOST_PROFILES_FOR_ERRORS),
        )

    def _starters(self, arm: int) -> Mask:
        """The patients whose first visits give the arm's mix of states."""
        return np.asarray((self.cohort.histories.patients.arm == arm) | (self.model.start_mix == "common"))

    def _opening(self, fit: PanelFit, arm: int, start: Start) -> Opening:
        found = opening(self.cohort.of_arms[arm], fit.weights[self.cohort.members[arm]], start)
        if start.state is not None:
            return found
        mix = sum_by(
            self.cohort.histories.patients.first_state, fit.weights * self._starters(arm), len(found.mix)
        )
        return replace(found, mix=mix / mix.sum())

    def _influences(self, trace: PanelTrace, start: Start, worth: Floats) -> Floats:
        rows, by_start = trace.influences(worth)
        if by_start.any():
            share = self.fit.weights * self._starters(trace.arm)
            own, share = by_start[:, self.cohort.histories.patients.first_state], share / share.sum()
            rows += share * (own - (own @ share)[:, None])
        return rows

    def _streams(self, grid: ProjectionGrid) -> tuple[Floats, Floats]:
        """For each of a trace's streams, as rows of 0 and 1: the state whose fitted cost it has, and the
        stream of results that it is in. A death that only the life table has is in its state's.
        """
        network, states, drawn = grid.network, grid.states, len(self.cohort.diagram.arrows)
        own, is_paid = np.arange(states), np.append(network.is_living, ~network.is_living[network.targets])
        stream = np.concatenate([np.arange(states + drawn), network.sources[drawn:]])
        term = np.eye(states)[np.append(own, network.targets)] * is_paid[:, None]
        return term, np.eye(states + drawn)[stream]

    def _periods(self, costs: StateCosts | None, grid: ProjectionGrid) -> Ints:
        """Of cost, for each step."""
        return np.searchsorted(costs.changes if costs else [], grid.middles)

    def _charges(self, costs: StateCosts | None, trace: PanelTrace) -> Floats:
        """Shape (periods, streams, bands, observed costs): what a year or a transition adds to each."""
        grid, periods = trace.grid, len(costs.in_periods) if costs else 1
        result = np.zeros((periods, grid.streams, grid.bands, len(self.cohort.layout.observed_costs) - 1))
        if window := self._window:
            result[0, window.state, :, window.state] = due_by_band(window, grid.network)
        elif costs:
            term, stream = self._streams(grid)
            each = term @ costs.in_periods @ costs.values[trace.arm]
            result[:, :, 0] = np.dstack([each[..., :1] * stream, each[..., 1:]])
        return result

    def _tail(self, costs: StateCosts | None, trace: PanelTrace, values: Floats) -> Tail:
        grid, amounts = trace.grid, trace.grid.amounts(values)
        streams = grid.states + len(self.cohort.diagram.arrows)
        years, transitions = np.split(amounts.sum(axis=-1)[..., :streams], [grid.states], axis=-1)
        charges, period = self._charges(costs, trace), self._periods(costs, grid)
        each = [np.tensordot(amounts[..., period == at, :, :], one, 2) for at, one in enumerate(charges)]
        paid = np.concatenate(each, axis=-2)
        return Tail(grid.times, values[..., : grid.states], years, transitions, paid)

    def _flows(
        self, fit: PanelFit, costs: StateCosts | None, traces: list[PanelTrace], start: Start
    ) -> list[Flows]:
        return [
            Flows.at_once(
                start.time, self._opening(fit, trace.arm, start), self._tail(costs, trace, trace.values)
            )
            for trace in traces
        ]
