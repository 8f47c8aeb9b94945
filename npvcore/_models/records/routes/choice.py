"""Which route a model takes."""

import math

import numpy as np

from npvcore._errors import Finding, listing, refusal
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.routes.landmark import LandmarkRoute
from npvcore._models.records.routes.nonparametric import NonparametricRoute
from npvcore._models.records.routes.regression import RegressionRoute
from npvcore._models.records.routes.route import Route
from npvcore._models.records.settings_remarks import BY_REGRESSION
from npvcore._settings.schema import Model


def route_for(cohort: Cohort, model: Model, horizon: float | None) -> tuple[Route, float]:
    """The route, and the horizon once it is known that the data support it."""
    if model.method == "regression":
        cohort.check_horizon(horizon, cohort.max_horizon)
    route = route_at(cohort, model, horizon or cohort.longest_horizon)
    checked = cohort.check_horizon(horizon, route.max_horizon)
    if route.costs_known_until < checked:
        stays = cohort.histories.stays.take(cohort.histories.stays.cost_unknown)
        patients = cohort.histories.patient_ids(np.unique(stays.patient))
        rows = np.sort(cohort.histories.cells.table.rows[stays.position])
        text = (
            f"The cost of a censored stay is blank: patient {listing(patients)} (row {listing(rows)}). That "
            "means costs are known only when a stay ends, and the nonparametric route needs the cost up to "
            "censoring. Fill those in, or use the regression route, which weights for this. If other "
            "censored stays have a cost, a rule for blank costs can settle these too."
        )
        raise refusal(Finding(text, (BY_REGRESSION,), "model.method", rows=tuple(rows.tolist())))
    return route, checked


def route_at(cohort: Cohort, model: Model, horizon: float) -> Route:
    """The route, whether or not the data support the horizon."""
    model = model.alone

    def build() -> Route:
        route: Route
        if model.landmark:
            route = LandmarkRoute(cohort, model, horizon, route_at)
        elif model.method == "regression":
            route = RegressionRoute(cohort, model, horizon)
        else:
            route = NonparametricRoute(cohort, model, horizon)
        route.on_cohort = lambda other: route_at(other, model, horizon)
        return route

    serves_any_horizon = model.method == "nonparametric" and not (
        model.censoring_covariates or model.landmark
    )
    return cohort.memo.get(("route", model, math.inf if serves_any_horizon else horizon), build)
