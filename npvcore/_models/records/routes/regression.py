"""The regression route: Cox intensities times censoring-weighted cost models, for a profile or on average.

Gardiner, Liu and Luo, eq. 3, 13 and 19.
"""

from collections.abc import Callable, Hashable, Iterator
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.flows import Flows, Opening, Start
from npvcore._errors import Finding, Remedy, listing
from npvcore._estimation.multistate.opening import opening
from npvcore._estimation.regression.models import EventModels, Regression, RegressionFit
from npvcore._estimation.regression.population import DEPTHS, MOST_PROFILES, Population
from npvcore._estimation.regression.prediction import Prediction
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.influences import regression_gradient
from npvcore._models.records.influences.nonparametric import opening_influences
from npvcore._models.records.influences.regression import add_influences
from npvcore._models.records.influences.regression_gradient import ByParameter
from npvcore._models.records.routes.model_warnings import model_notes, model_warnings
from npvcore._models.records.routes.route import Route, StateDistribution
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import Influences, of_all_arms
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.quantities import quantities
from npvcore._words import duration

_NOT_FITTED = {"method", "start_state", "subgroups", "profile", "profiles", "landmark"}
OF_COST_MODELS = {
    *("link", "random_effects", "log_rate", "time_terms", "time_interactions"),
    *("intervals", "entry_term", "length_term"),
}
_TOLERATED_ERROR = 0.005
_MOST_WORK_FOR_ERRORS = 5_000_000
"""Jumps times profiles. Past it, errors come from fewer of both than the estimates do."""
_DEPTH_FOR_ERRORS = 5
_MOST_PROFILES_FOR_ERRORS = 64
_MOST_AT_ONCE = 3_000_000
"""Results times patients, or times half the jumps if those are more."""


def fitted_events(cohort: Cohort, model: Model) -> EventModels:
    """The Cox models are fitted once for every horizon, profile, cost model and unit cost."""
    model = model.without(*_NOT_FITTED, *OF_COST_MODELS)
    if cohort.is_repriced:
        return cohort.memo.get(
            ("events", model), lambda: fitted_events(cohort.as_read, model).on(cohort.histories)
        )
    return cohort.memo.get(
        ("events", model), lambda: EventModels(cohort.histories, model, cohort.weighting(model).weights)
    )


def fitted_regression(cohort: Cohort, model: Model, horizon: float) -> Regression:
    events, model = fitted_events(cohort, model), model.without(*_NOT_FITTED)
    return cohort.memo.get(("regression", model, horizon), lambda: Regression(events, model, horizon))


class RegressionRoute(Route):
    models: Regression

    def __init__(self, cohort: Cohort, model: Model, horizon: float) -> None:
        super().__init__(cohort, model)
        self.models = fitted_regression(cohort, model, horizon)
        events, self.adjusts_for = self.models.events, model.main_effects
        self._terms, outside = events.design.at_profile(model.profile)
        self.profile = model.profile
        self.costs_known_until = self.models.horizon
        self.warnings += outside
        if averaged := [name for name in events.design.covariates if name not in model.profile]:
            self.notes.append(
                f"Results are averaged over all patients' {listing(averaged)}, the same in every arm."
            )
        for depth in DEPTHS:
            self.population = self._population(depth, MOST_PROFILES)
            self.flows, scaled = self._run(self.models.usual, self.population, self.start)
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
        self.warnings += model_warnings(self.models, model, self.flows)
        self.notes += model_notes(self.models, model)

    @cached_property
    def max_horizon(self) -> Floats:
        return self.cohort.max_horizon

    def flows_from(self, start: Start) -> list[Flows]:
        return self._run(self.models.usual, self.population, start)[0]

    def refitted(self, weights: Floats) -> list[Flows]:
        return self._run(self.models.refit(weights), self.population, self.start)[0]

    def distributions(
        self, start: Start, time: float, weights: Floats | None = None
    ) -> list[StateDistribution]:
        fit = self.models.usual if weights is None else self.models.refit(weights)
        design = self.models.events.design
        return [
            StateDistribution(
                arm.flows(self._opening(fit.events.weights, arm.arm, start)),
                arm.mass_at(time),
                arm.profiles.terms,
                design,
            )
            for arm in self._predictions(fit, self.population, start)
        ]

    def through_profiles(self, by_log_share: Floats) -> Floats:
        rows = super().through_profiles(by_log_share)
        weights = self.weighting.weights * (self.cohort.histories.patients.entry == 0)
        self.population.without_spread().add_to(rows, weights, by_log_share, np.zeros(0))
        return rows

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        rows = self._rows(
            start, len(times), lambda arm, some: regression_gradient.of_occupancy(arm, marks, times[some])
        )
        return [of_all_arms(rows)]

    @cached_property
    def _curves_key(self) -> Hashable:
        return self.model.without(*OF_COST_MODELS), len(self.population.first_state)

    @cached_property
    def _is_large(self) -> bool:
        profiles = len(self.population.first_state) * (1 if self.population.offsets is None else 2)
        jumps = len(self.models.usual.events.intensities.hazards)
        return jumps * max(profiles, _MOST_PROFILES_FOR_ERRORS) > _MOST_WORK_FOR_ERRORS

    def _population(self, depth: int, most: int) -> Population:
        events = self.models.events
        key = ("population", events, self.model.only("profile"), depth, most)
        return self.cohort.memo.get(key, lambda: events.population(self._terms, depth, most))

    def combined_influences(
        self, start: Start, combinations: Floats, horizons: Floats, rates: Rates
    ) -> Floats:
        layout, weights = self.cohort.layout, self.weighting.weights

        def of_arm(prediction: Prediction, some: slice) -> ByParameter:
            return regression_gradient.of_quantities(
                prediction, layout, combinations[prediction.arm, some], horizons[some], rates
            )

        rows = self._rows(start, len(horizons), of_arm)
        for arm, (in_arm, members) in enumerate(zip(self.cohort.by_arm, self.cohort.members, strict=True)):
            share = self._opening(weights, arm, start).share
            for index, influence in opening_influences(in_arm.histories, share, layout).items():
                rows[arm][:, members] += np.outer(combinations[arm, :, index], influence)
        return rows

    def _rows(
        self, start: Start, results: int, gradient: Callable[[Prediction, slice], ByParameter]
    ) -> Floats:
        """Shape (arms, results, patients)."""
        population, count = self.population, len(self.cohort.histories)
        if self._is_large:
            population = self._population(_DEPTH_FOR_ERRORS, _MOST_PROFILES_FOR_ERRORS)
        jumps = len(self.models.usual.events.intensities.hazards)
        rows = np.zeros((len(self.cohort.arms), results, count))
        size = max(_MOST_AT_ONCE // max(count, jumps // 2), 1)
        predictions = self.memo.get(
            ("predictions", start),
            lambda: list(self._predictions(self.models.usual, population, start, self._is_large)),
        )
        for of_arm, prediction in zip(rows, predictions, strict=True):
            for some in (slice(first, first + size) for first in range(0, results, size)):
                add_influences(of_arm[some], prediction, population, gradient(prediction, some))
        return rows

    def _predictions(
        self, fit: RegressionFit, population: Population, start: Start, is_rough: bool = False
    ) -> Iterator[Prediction]:
        profiles = population.profiles(fit.events.weights * (self.cohort.histories.patients.entry == 0))
        for arm in range(len(self.cohort.arms)):
            yield Prediction(self.models, fit, profiles, arm, start, is_rough)

    def _opening(self, weights: Floats, arm: int, start: Start) -> Opening:
        return opening(self.cohort.by_arm[arm].histories, weights[self.cohort.members[arm]], start)

    def _run(self, fit: RegressionFit, population: Population, start: Start) -> tuple[list[Flows], float]:
        """The flows, and the first time that jumps were scaled to 1."""
        flows, scaled = [], np.inf
        for prediction in self._predictions(fit, population, start):
            flows.append(prediction.flows(self._opening(fit.events.weights, prediction.arm, start)))
            scaled = min(scaled, prediction.result.first_scaled)
            del prediction  # Before the next arm's is made.
        return flows, scaled

    def _error_of_representatives(self) -> float:
        """The largest relative change in years, transitions or cost if cells shrink to their means."""
        if self.population.offsets is None:
            return 0.0
        layout, horizon = self.cohort.layout, np.array([self.models.horizon])
        coarse = self._run(self.models.usual, self.population.without_spread(), self.start)[0]
        errors = [0.0]
        for pair in zip(self.flows, coarse, strict=True):
            fine, rough = (quantities(flows, layout, horizon, UNDISCOUNTED)[0] for flows in pair)
            for index in (
                layout.plain_time,
                layout.transitions,
                np.append(layout.sojourn_cost, layout.transition_cost),
            ):
                if (size := np.abs(fine[index]).sum()) > 0:
                    errors.append(float(abs((fine - rough)[index].sum()) / size))
        return max(errors)
