"""What only a model of patients can tell: who they are, their weights, and the fits."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import Finding, Path
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._estimation.regression.models import EventModels, Regression
from npvcore._estimation.weights.weighting import Weighting
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.matching import MatchedPopulation
from npvcore._models.extrapolation.recommended import Recommendation
from npvcore._models.from_records.routes import Routes
from npvcore._models.projection.grid import ProjectionGrid
from npvcore._models.records.measured import StateUtilities, terms_of_scores
from npvcore._models.records.pricing import Pricing
from npvcore._models.records.routes.choice import route_at, route_for
from npvcore._models.records.routes.regression import fitted_events
from npvcore._settings.schema import Model, Settings
from npvcore._valuation.covariance import SamplingCovariance, of_all_arms
from npvcore._valuation.discounting import Rates
from npvcore._valuation.uncertainty import Estimate, Sampled


class Regressions(NamedTuple):
    models: Regression
    weighting: Weighting
    patients: Ints
    warnings: list[Finding]
    """Those that the regression route would raise."""


class Records:
    def __init__(
        self,
        pricing: Pricing,
        routes: Routes,
        general: MatchedPopulation | None,
        lifetime: Lifetime | None,
        life_tables: LifeTables,
    ) -> None:
        self.pricing, self.cohort, self.histories = pricing, pricing.cohort, pricing.cohort.histories
        self.general, self.lifetime, self.life_tables = general, lifetime, life_tables
        self._routes, route = routes, routes.route
        self.priced_memo = routes.priced.memo
        """For what depends on the windows of the schedule too."""
        self.weighting, self.profile, self.memo = route.weighting, route.profile, route.memo
        self.patients = route.patients
        """Those of the cohort that the results rest on."""
        self.regression = route.models
        """What the results rest on, if they take the regression route."""
        self.adjusts_for = route.adjusts_for
        self.allows_for = list(dict.fromkeys([*route.adjusts_for, *route.weighting.balanced]))
        """The covariates that are held equal in all arms: by the regressions, and by those or the weights."""
        self.carried_costs = routes.extrapolated.mean_costs if routes.extrapolated else None

    @property
    def projection_grid(self) -> ProjectionGrid | None:
        return self._routes.extrapolated.projection.grid if self._routes.extrapolated else None

    def most_alive(self, times: Floats) -> Floats:
        """Shape (arms, times): the highest share alive, as past the data nobody outlives the life table."""
        if (route := self._routes.extrapolated) is None:
            return np.ones((len(self.cohort.arms), len(times)))
        known = route.projection.grid.times
        return np.array([np.interp(times, known, of_arm) for of_arm in route.projection.most_alive])

    @property
    def floor_from(self) -> float:
        """When the general population's mortality first changes a result. This takes another projection."""
        route = self._routes.extrapolated
        return min(trace.floor_from for trace in route.projection.usual) if route else np.inf

    def recommended(self, settings: Settings, given: Collection[Path] = ()) -> Recommendation:
        return Recommendation.of(self.cohort, settings, self.life_tables, given)

    def influences(self, contrasts: Floats, rates: Rates) -> Floats:
        """Shape (arms, results, patients), on contrasts (arms, results, quantities) at the horizon."""
        route, horizons = self._routes.priced, np.full(contrasts.shape[1], self._routes.horizon)
        return route.combined_influences(route.start, contrasts, horizons, rates)

    def state_utilities(self) -> StateUtilities:
        by_arm = self.pricing.measured != "state" and len(self.cohort.arms) > 1
        terms = terms_of_scores(self.histories, self._routes.route.model)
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
        return route_at(self.cohort, self._by("nonparametric"), self._routes.data_horizon).aalen_johansen

    def regressions(self) -> Regressions:
        """Whichever route the analysis takes."""
        route = route_at(self.cohort, self._by("regression"), self._routes.data_horizon)
        assert route.models is not None
        return Regressions(route.models, route.weighting, route.patients, route.warnings)

    def fitted_events(self, model: Model) -> EventModels:
        return fitted_events(self.cohort, model)

    def refuse_unfit(self, model: Model) -> None:
        route_for(self.cohort, model, self._routes.data_horizon)

    def _by(self, method: str) -> Model:
        return self._routes.route.model.model_copy(update={"method": method})
