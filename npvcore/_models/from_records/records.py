"""What only a model of patients can tell: who they are, their weights, and the fits."""

from collections.abc import Collection

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.clock import tolerance
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import Finding, Path, Remedy, refusal
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._estimation.regression.models import EventModels
from npvcore._models.extrapolation.carried import MeanCosts
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.matching import MatchedPopulation
from npvcore._models.extrapolation.one_trace import Projected
from npvcore._models.extrapolation.recommended import Recommendation
from npvcore._models.extrapolation.route import LifetimeRoute
from npvcore._models.extrapolation.trace import Projection
from npvcore._models.panel.route import PanelRoute, panel_route
from npvcore._models.projection.grid import ProjectionGrid
from npvcore._models.records.measured import StateUtilities, terms_of_scores
from npvcore._models.records.pricing import Pricing
from npvcore._models.records.routes.choice import route_at, route_for
from npvcore._models.records.routes.regression import fitted_events
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Model, Settings
from npvcore._valuation.covariance import SamplingCovariance, of_all_arms
from npvcore._valuation.discounting import Rates
from npvcore._valuation.uncertainty import Estimate, Sampled
from npvcore._words import duration

_ENDS = (100.0, 1000.0)
"""The curves are run to the first of these that holds the horizon, so that a new horizon reruns nothing."""


class Records:
    def __init__(
        self,
        pricing: Pricing,
        model: Model,
        horizon: float | None,
        general: MatchedPopulation | None,
        lifetime: Lifetime | None,
        life_tables: LifeTables,
    ) -> None:
        self.pricing, self.cohort, self.histories = pricing, pricing.cohort, pricing.cohort.histories
        self.general, self.lifetime, self.life_tables = general, lifetime, life_tables
        self._model = model.alone
        self._estimated = pricing.counts.cohort if pricing.counts else self.cohort
        self.extrapolated: Projected | None = None
        if lifetime and horizon and horizon > lifetime.start + tolerance(horizon):
            self.extrapolated = self._past_the_data(lifetime, horizon)
            route: Route = self.extrapolated
        elif self.histories.is_panel:
            horizon = self.cohort.check_horizon(horizon, self.cohort.max_horizon)
            route = panel_route(self.cohort, model, None, float(self.cohort.follow_up.max()))
        else:
            route, horizon = route_for(self._estimated, model, horizon)
        self.panel = route if isinstance(route, PanelRoute) else None
        """The route, if the states are seen only at visits."""
        self.horizon = horizon
        self.data_horizon = lifetime.data_end if lifetime and self.extrapolated else horizon
        """How far the models and the checks of the data look."""
        self.route: Route = route
        """Its costs may be bare counts."""
        self.priced = pricing.applied_to(route, self.data_horizon)
        """The route with all the quantities of the layout. Only the models may use either."""
        self.weighting, self.profile, self.memo = route.weighting, route.profile, self.priced.memo
        self.patients = route.patients
        """Those of the cohort that the results rest on."""
        self.regression = route.models
        """What the results rest on, if they take the regression route."""
        self.adjusts_for = route.adjusts_for
        self.allows_for = list(dict.fromkeys([*route.adjusts_for, *route.weighting.balanced]))
        """The covariates that are held equal in all arms: by the regressions, and by those or the weights."""
        self.carried_costs = route.mean_costs if isinstance(route, LifetimeRoute) else None
        if lifetime and self.extrapolated and pricing.counts:
            self.carried_costs = self.memo.get(
                "carried", lambda: MeanCosts(self.cohort, lifetime, self._model)
            )

    @property
    def projection_grid(self) -> ProjectionGrid | None:
        return self.extrapolated.traces[0].grid if self.extrapolated else None

    @property
    def has_negative_costs(self) -> bool:
        costs = self.panel and self.panel.costs
        return self.histories.has_refunds or bool(costs and (costs.values < 0).any())

    def most_alive(self, times: Floats) -> Floats:
        """Shape (arms, times): the highest share alive, as past the data nobody outlives the life table."""
        if (route := self.extrapolated) is None:
            return np.ones((len(self.cohort.arms), len(times)))
        return np.array([np.interp(times, trace.grid.times, trace.most_alive) for trace in route.traces])

    @property
    def floor_from(self) -> float:
        """When the general population's mortality first changes a result. This takes another projection."""
        route = self.extrapolated
        return min(trace.floor_from for trace in route.traces) if route else np.inf

    def recommended(self, settings: Settings, given: Collection[Path] = ()) -> Recommendation:
        return Recommendation.of(self.cohort, settings, self.life_tables, given)

    def influences(self, contrasts: Floats, rates: Rates) -> Floats:
        """Shape (arms, results, patients), on contrasts (arms, results, quantities) at the horizon."""
        route, horizons = self.priced, np.full(contrasts.shape[1], self.horizon)
        return route.combined_influences(route.start, contrasts, horizons, rates)

    def state_utilities(self) -> StateUtilities:
        by_arm = self.pricing.measured != "state" and len(self.cohort.arms) > 1
        terms = terms_of_scores(self.histories, self._model)
        return StateUtilities(self.histories, self.weighting.weights, by_arm, terms)

    def mean_scores(self) -> tuple[Ints, Estimate]:
        """How many there are (arms, living states), in one row if the arms are pooled, and their means."""
        found, states = self.state_utilities(), np.flatnonzero(self.cohort.diagram.is_living).tolist()
        rows = np.array(
            [[found.influence(arm, state) for state in states] for arm in range(len(found.means))]
        )
        sampled = Sampled(found.means[:, states], SamplingCovariance.of([of_all_arms(rows)], self.weighting))
        counts = found.counts[:, states]
        counts = counts.sum(axis=0, keepdims=True) if self.pricing.measured == "state" else counts
        means = (sampled.of_arm(arm, np.eye(len(states))).blanked(row == 0) for arm, row in enumerate(counts))
        return counts, Estimate.joined(*means)

    def aalen_johansen(self) -> list[Fit]:
        """Who is observed when in each arm, with the weights of the analysis, whichever route that takes."""
        return route_at(self._estimated, self._by("nonparametric"), self.data_horizon).aalen_johansen

    def regressions(self) -> Route:
        """The regression route, whichever the analysis takes."""
        return route_at(self.cohort, self._by("regression"), self.data_horizon)

    def fitted_events(self, model: Model) -> EventModels:
        return fitted_events(self.cohort, model)

    def refuse_unfit(self, model: Model) -> None:
        if self.panel:
            panel_route(self.cohort, model, None, self.data_horizon)
        else:
            route_for(self.cohort, model, self.data_horizon)

    def _past_the_data(self, lifetime: Lifetime, horizon: float) -> Projected:
        seen = lifetime.data_end
        end = next(end for end in _ENDS if end >= max(horizon, 2 * seen) or end == _ENDS[-1])
        if self.histories.is_panel:
            return panel_route(self.cohort, self._model, lifetime, end)
        data = route_at(self._estimated, self._model, seen)
        if lifetime.start > (max_horizon := float(data.max_horizon.min())) + tolerance(seen):
            text = (
                f"The curves are to take over at {duration(seen, 3)}, but from this start the data support "
                f"only {duration(max_horizon, 3)}. Let them take over earlier."
            )
            label = f"Take over at {duration(max_horizon / 2, 2)}"
            remedy = Remedy.setting(label, "extrapolation.start", float(f"{max_horizon / 2:.2g}"))
            raise refusal(Finding(text, (remedy,), "extrapolation.start"))
        if lifetime.start > 0:
            route_for(self._estimated, self._model, seen)
        windows = tuple(window for window in self.pricing.layout.windows if window.on_state_clock)
        # No cost bears on where patients are. But regression would fit its cost models to the bare counts.
        is_shared = self.cohort.is_repriced and self._model.method == "nonparametric"
        before = route_at(self.cohort.as_read, self._model, seen) if is_shared else data
        projection = lifetime.memo.get(
            (before, windows, end), lambda: Projection(lifetime, before, windows, end)
        )
        return data.memo.get(projection, lambda: LifetimeRoute(data, projection))

    def _by(self, method: str) -> Model:
        return self._model.model_copy(update={"method": method})
