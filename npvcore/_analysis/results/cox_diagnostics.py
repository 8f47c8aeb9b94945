"""The coefficients of the Cox models, and tests of what those models assume."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._core.diagram import arrow_label
from npvcore._estimation.cox.fit import Drift, RiskSets, fit_cox, local_effects
from npvcore._estimation.cox.influence import CoxInfluence
from npvcore._estimation.cox.intensities import Term
from npvcore._estimation.regression.models import EventModels
from npvcore._estimation.weights.weighting import Weighting

_EVENTS_A_POINT = 25
_MOST_POINTS = 8


@dataclass(frozen=True)
class Coefficient:
    """NaN for a term that could not be estimated."""

    part: str
    term: str
    value: float
    se: float

    @property
    def z(self) -> float:
        return self.value / self.se if self.se > 0 else math.nan

    @property
    def p_value(self) -> float:
        return math.erfc(abs(self.z) / math.sqrt(2))


@dataclass(frozen=True)
class Hazard(Coefficient):
    arrow: tuple[str, str]
    proportionality_p: float


class CoxDiagnostics:
    """Errors and tests are the model's own, unless weights or groups call for the sandwich's."""

    def __init__(self, events: EventModels, weighting: Weighting, patients: Ints) -> None:
        """``patients`` are those of the weighting that the models were fitted to."""
        self.events, self._weighting, self._patients = events, weighting, patients
        self._histories, self._weights = events.histories, events.usual.weights
        self._are_robust = not weighting.is_even or weighting.groups is not None

    def covariance(self, rows: Floats) -> Floats:
        return self._weighting.covariance(rows, self._patients)

    @cached_property
    def hazards(self) -> list[Hazard]:
        model, hazards = self.events.intensity_model, []
        drifts = [
            self.drift_statistics(group, self.event_times(group), self._are_robust)
            for group in range(len(model.groups))
        ]
        for term, fitted in zip(model.terms, self.coefficients(self._are_robust), strict=True):
            p_value = math.erfc(math.sqrt(drifts[term.group][term.index] / 2))
            hazards.append(
                Hazard(
                    fitted.part,
                    fitted.term,
                    fitted.value,
                    fitted.se,
                    self._histories.diagram.arrows[term.arrow],
                    p_value,
                )
            )
        return hazards

    def coefficients(self, robust: bool) -> list[Coefficient]:
        """With interactions, an arm's own coefficient is for covariates of 0, or at their first level."""
        model, fits = self.events.intensity_model, self.events.usual.intensities.fits
        terms, design, arrows = model.arm_terms, self.events.design, self._histories.diagram.arrows
        covariances = [fit.covariance for fit in fits]
        if robust:
            covariances = [self.covariance(part.of_coefficients()) for part in self.events.influences]
        found = []
        for term in model.terms:
            fit, contrast = fits[term.group], np.zeros(len(fits[term.group].coefficients))
            contrast[term.index] = 1 / model.scale[term.column] if fit.estimated[term.index] else math.nan
            if terms.column[term.column] < 0:
                for other in model.terms:
                    column = terms.column[other.column]
                    if (
                        other.arrow == term.arrow
                        and terms.arm[other.column] == terms.arm[term.column]
                        and column >= 0
                    ):
                        contrast[other.index] = -design.centre[column] / design.scale[column]
            value = contrast @ fit.coefficients
            se = math.sqrt(abs(contrast @ covariances[term.group] @ contrast))
            found.append(Coefficient(arrow_label(*arrows[term.arrow]), term.name, float(value), se))
        return found

    def event_times(self, group: int) -> Floats:
        return self._histories.times[self.events.intensity_model.groups[group].sets.ticks]

    def event_ranks(self, group: int) -> Floats:
        """For each event time, the share of the group's events that come before its middle."""
        sets = self.events.intensity_model.groups[group].sets
        count = np.bincount(sets.ticks[sets.hi[sets.event] - 1])
        return ((np.cumsum(count) - count / 2) / max(count.sum(), 1))[sets.ticks]

    def drift_statistics(self, group: int, times: Floats, robust: bool) -> Floats:
        """Each term's χ², on 1 degree of freedom, for an effect that is linear in ``times``."""
        model = self.events.intensity_model
        fit = self.events.usual.intensities.fits[group]
        drift = Drift.of(model.groups[group].sets, times, fit, self._weights, model.efron)
        if not robust:
            return drift.score**2 / drift.variance
        influence = self.events.influences[group]
        variance = np.diag(
            self.covariance(influence.scores_with(times).T - drift.projection @ influence.scores.T)
        )
        return drift.score**2 / np.where((drift.variance > 0) & (variance > 0), variance, np.nan)

    def effect_over_time(self, term: Term) -> tuple[Floats, Floats, Floats]:
        """The mean time, the coefficient and its error in some periods, from the Schoenfeld residuals."""
        model, fit = self.events.intensity_model, self.events.usual.intensities.fits[term.group]
        sets, times = model.groups[term.group].sets, self.event_times(term.group)
        count = int(np.clip(sets.event.sum() // _EVENTS_A_POINT, 2, _MOST_POINTS))
        period = np.unique((self.event_ranks(term.group) * count).astype(np.int64), return_inverse=True)[1]
        values, errors = (
            local_effects(sets, period, fit, self._weights, model.efron)[:, :, term.index]
            / model.scale[term.column]
        )
        return np.bincount(period, times) / np.bincount(period), values, errors

    @cached_property
    def markov_tests(self) -> list[Coefficient]:
        return self.entry_effects(self._are_robust)

    def entry_effects(self, robust: bool) -> list[Coefficient]:
        """The effect of entering the state a year later, for each transition where that time varies."""
        histories, model = self._histories, self.events.intensity_model
        entered, known = histories.entered()
        tests = []
        for arrow, ends in enumerate(histories.diagram.arrows):
            rows, x = model.rows_and_terms(arrow)
            rows, x = rows[known[rows]], x[known[rows]]
            entry = entered[rows]
            if len(rows) and (spread := entry.std()) > 0:
                x = np.column_stack([x, (entry - entry.mean()) / spread])
                sets = RiskSets.stratified(model.strata(arrow, rows, x))
                fit = fit_cox(sets, self._weights, model.efron)
                if fit.estimated[-1]:
                    covariance = fit.covariance
                    if robust:
                        covariance = self.covariance(
                            CoxInfluence(sets, fit, self._weights, model.efron).of_coefficients()
                        )
                    value, se = fit.coefficients[-1] / spread, math.sqrt(covariance[-1, -1]) / spread
                    tests.append(Coefficient(arrow_label(*ends), "Time of entry", value, se))
        return tests
