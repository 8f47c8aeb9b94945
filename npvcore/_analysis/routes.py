"""The two routes behind one face: each gives every arm's flows, for the data or for a resample."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from npvcore._analysis.cohort import Cohort
from npvcore._analysis.cost_warnings import cost_warnings
from npvcore._analysis.memo import Memo
from npvcore._arrays import Floats
from npvcore._errors import InputError, listing, refusal
from npvcore._estimation.flows import Flows, Start, opening
from npvcore._estimation.population import DEPTHS, MOST_PROFILES, Population
from npvcore._estimation.regression import EventModels, Regression, RegressionFit
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Model
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import quantities
from npvcore._words import duration

_NOT_FITTED = {"method", "start_state", "subgroups", "profile", "profiles"}
_OF_COST_MODELS = {"link", "random_effects", "log_rate", "time_terms", "time_interactions", "intervals"}
_TOLERATED_ERROR = 0.005
_BY_REGRESSION = Remedy.setting("Use the regression route", "model.method", "regression")


class Route(ABC):
    def __init__(self, cohort: Cohort, model: Model) -> None:
        self.cohort = cohort
        state = model.start_state
        self.start = Start(None if state is None else cohort.diagram.state(state, "model.start_state"))
        self.memo = Memo(200)
        self.notes: list[str] = []
        self.warnings: list[Finding] = []
        if state in cohort.diagram.absorbing:
            raise InputError(
                f'"{state}" is absorbing, so nothing happens from there. Choose another start_state.'
            )
        if state is not None:
            self.notes.append(
                f'Results are for a patient who starts in "{state}", assuming a Markov process.'
            )

    @cached_property
    def flows(self) -> list[Flows]:
        return self.flows_from(self.start)

    @property
    def reach(self) -> Floats:
        """The longest horizon that each arm supports."""
        return self.cohort.reach

    @property
    @abstractmethod
    def costs_known_until(self) -> float: ...

    @abstractmethod
    def flows_from(self, start: Start) -> list[Flows]: ...

    @abstractmethod
    def resampled(self, weights: Floats) -> list[Flows]: ...

    def quantities(self, horizons: Floats, rates: Rates) -> list[Floats]:
        return [quantities(flows, self.cohort.basis, horizons, rates) for flows in self.flows]


class NonparametricRoute(Route):
    def __init__(self, cohort: Cohort, model: Model) -> None:
        super().__init__(cohort, model)
        if model.profile:
            text = "The profile is not used, since only the regression route allows for covariates."
            self.warnings.append(Finding(text, (_BY_REGRESSION,)))
        elif model.covariates:
            self.notes.append("The nonparametric route does not adjust for covariates.")
        if cohort.histories.has_late_entry:
            self.notes.append(
                "Late entrants are assumed to be like the others who are then in the same state."
            )

    @cached_property
    def reach(self) -> Floats:
        return np.array([self.cohort.reach_of(arm, flows) for arm, flows in enumerate(self.flows)])

    @cached_property
    def costs_known_until(self) -> float:
        stays = self.cohort.histories.stays
        return float(self.cohort.histories.times[stays.lo[stays.cost_unknown]].min(initial=np.inf))

    def flows_from(self, start: Start) -> list[Flows]:
        return [arm.fit_from(start).flows for arm in self.cohort.by_arm]

    def resampled(self, weights: Floats) -> list[Flows]:
        arms = zip(self.cohort.by_arm, self.cohort.members, strict=True)
        return [arm.fit(self.start, weights[own]).flows for arm, own in arms]


class RegressionRoute(Route):
    def __init__(self, cohort: Cohort, model: Model, horizon: float) -> None:
        super().__init__(cohort, model)
        self.regression = fitted_regression(cohort, model, horizon)
        events, fit = self.regression.events, self.regression.usual
        terms, outside = events.design.at_profile(model.profile)
        self.warnings += [
            *events.design.warnings,
            *map(Finding, events.intensity_model.warnings(fit.intensities)),
            *outside,
        ]
        if averaged := [name for name in events.design.covariates if name not in model.profile]:
            self.notes.append(
                f"Results are averaged over all patients' {listing(averaged)}, the same in every arm."
            )
        for depth in DEPTHS:
            self.population = events.population(terms, depth)
            self.flows, scaled = self._run(fit, self.population, self.start)
            if (error := self._error_of_representatives()) < _TOLERATED_ERROR:
                break
        if self.population.offsets is not None:
            text = (
                f"There are over {MOST_PROFILES} different profiles, so the average uses "
                f"{2 * len(self.population.offsets):,} weighted representatives. Coarser ones change the "
                f"totals by {error:.2%}, which estimates the error from above."
            )
            if error < _TOLERATED_ERROR:
                self.notes.append(text)
            else:
                self.warnings.append(Finding(text))
        if scaled <= horizon:
            text = (
                f"Where few patients are at risk (first at {duration(scaled)}), some profile's fitted "
                "chances of leaving a state add up to more than 1, and were scaled down to 1."
            )
            remedy = Remedy.setting("See whether that matters", "model.probabilities", "exponential")
            self.warnings.append(Finding(text, (remedy,)))
        self.warnings += cost_warnings(self.regression, model, self.flows)
        if fit.sojourn.priced.any() and not (model.time_terms or model.intervals):
            self.notes.append(
                "The cost model gives each state one cost a year, whenever the bills fell. If costs are "
                "higher early or late, add intervals or terms in time."
            )

    @property
    def costs_known_until(self) -> float:
        return self.regression.horizon

    def flows_from(self, start: Start) -> list[Flows]:
        return self._run(self.regression.usual, self.population, start)[0]

    def resampled(self, weights: Floats) -> list[Flows]:
        return self._run(self.regression.refit(weights), self.population, self.start)[0]

    def _run(self, fit: RegressionFit, population: Population, start: Start) -> tuple[list[Flows], float]:
        profiles = population.profiles(fit.weights * (self.cohort.histories.patients.entry == 0))
        results = [
            self.regression.flows(
                fit, profiles, index, opening(arm.histories, fit.weights[own], start), start
            )
            for index, (arm, own) in enumerate(zip(self.cohort.by_arm, self.cohort.members, strict=True))
        ]
        return [flows for flows, _ in results], min(scaled for _, scaled in results)

    def _error_of_representatives(self) -> float:
        """The largest relative change in years, moves or cost if cells shrink to their means."""
        if self.population.offsets is None:
            return 0.0
        basis, horizon = self.cohort.basis, np.array([self.regression.horizon])
        coarse = self._run(self.regression.usual, self.population.without_spread(), self.start)[0]
        errors = [0.0]
        for pair in zip(self.flows, coarse, strict=True):
            fine, rough = (quantities(flows, basis, horizon, Rates(0, 0))[0] for flows in pair)
            for index in (basis.plain_time, basis.moves, np.append(basis.sojourn_cost, basis.move_cost)):
                if (size := np.abs(fine[index]).sum()) > 0:
                    errors.append(float(abs((fine - rough)[index].sum()) / size))
        return max(errors)


def fitted_regression(cohort: Cohort, model: Model, horizon: float) -> Regression:
    """The Cox models are fitted once for every horizon, profile and cost model."""
    key = model.model_dump_json(exclude=_NOT_FITTED | _OF_COST_MODELS)
    events = cohort.models.get(key, lambda: EventModels(cohort.histories, model))
    key = model.model_dump_json(exclude=_NOT_FITTED)
    return cohort.routes.get(("fit", key, horizon), lambda: Regression(events, model, horizon))


def route_for(cohort: Cohort, model: Model, horizon: float | None) -> tuple[Route, float]:
    """The route, and the horizon once it is known that the data support it."""
    key = model.model_dump_json(exclude={"subgroups", "profiles"})
    if model.method == "regression":
        checked = cohort.check_horizon(horizon, cohort.reach)
        return cohort.routes.get((key, checked), lambda: RegressionRoute(cohort, model, checked)), checked
    route = cohort.routes.get(key, lambda: NonparametricRoute(cohort, model))
    checked = cohort.check_horizon(horizon, route.reach)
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
        raise refusal(Finding(text, (_BY_REGRESSION,), "model.method", rows=tuple(rows.tolist())))
    return route, checked
