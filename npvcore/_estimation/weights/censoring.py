"""The chance of being under observation: G against censoring, and H against late entry.

G is the p(t, z) in the weights of Gardiner, Liu and Luo, eq. 13.

Deaths at t come before censorings at t. Each fit's ``influence`` takes the derivatives of a result by the
logs of some inverse weights, and gives its derivatives, by way of the fit, by each patient's log case weight.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, remaining_total, sum_by
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding
from npvcore._estimation.cox.fit import CoxFit, RiskSets, fit_cox
from npvcore._estimation.cox.influence import CoxInfluence


def exposure_to_censoring(histories: Histories) -> tuple[Ints, Ints]:
    """Each patient could be censored at the ticks ``first`` to ``end - 1``."""
    patients = histories.patients
    first = patients.entry + ((patients.entry > 0) & (patients.exit > patients.entry))
    return first, np.maximum(patients.exit + ~patients.absorbed, first)


class _ProductLimit:
    """In each arm and at each tick, the share of those exposed to whom something happens."""

    def __init__(
        self, histories: Histories, exposed: tuple[Ints, Ints], tick: Ints, event: Mask, weights: Floats
    ) -> None:
        self._arm, self._weights = histories.patients.arm, weights
        self._exposed, self._tick, self._event = exposed, tick, event
        self._shape = (len(histories.arms), len(histories.times) + 1)
        first, end = (self.totals(self._arm, ticks, weights) for ticks in exposed)
        self._at_risk = np.cumsum(first - end, axis=1)
        self.hazard = np.minimum(divide(self.totals(self._arm, tick, weights * event), self._at_risk), 1)
        if histories.has_late_entry:
            # Losing everyone says nothing about those who enter later, and would give them no weight.
            self.hazard[self.hazard > 1 - 1e-9] = 0.0

    def totals(self, arm: Ints, tick: Ints, values: Floats) -> Floats:
        return sum_by(arm * self._shape[1] + tick, values, math.prod(self._shape)).reshape(self._shape)

    def influence(self, by_log_factor: Floats) -> Floats:
        """From derivatives by each −log(1 − hazard), of shape (arms, ticks)."""
        per_patient = divide(by_log_factor * (self.hazard > 0), self._at_risk * (1 - self.hazard))
        expected, (first, end) = remaining_total(per_patient * self.hazard), self._exposed
        observed = self._event * per_patient[self._arm, self._tick]
        return self._weights * (observed - expected[self._arm, first] + expected[self._arm, end])


class KaplanMeierCensoring:
    """G in each arm, as the product of 1 − (weight censored) / (weight that could be)."""

    fits: Sequence[CoxFit] = ()

    def __init__(self, histories: Histories, weights: Floats) -> None:
        patients, self._arm = histories.patients, histories.patients.arm
        exposed = exposure_to_censoring(histories)
        self._limit = _ProductLimit(histories, exposed, patients.exit, ~patients.absorbed, weights)
        self.curves = (1 - self._limit.hazard[:, :-1]).cumprod(axis=1)
        """(arms, ticks): G once the censorings of each tick have happened."""

    def weights(self, patient: Ints, tick: Ints) -> Floats:
        """1 / G for each patient, at a tick."""
        observed = self.curves[self._arm[patient], tick]
        return divide(np.ones(len(patient)), observed * (observed > 1e-12))

    def influence(self, patient: Ints, tick: Ints, by_log_weight: Floats) -> Floats:
        return self._limit.influence(
            remaining_total(self._limit.totals(self._arm[patient], tick, by_log_weight))
        )


@dataclass(frozen=True)
class _Period:
    """A stretch of time with its own coefficients, and a baseline for each arm."""

    sets: RiskSets
    arm: Ints
    """Of each event time."""


class CoxCensoring:
    """G(t | z) = exp(−Σ Λ₀(t) exp(β′z)), summed over periods, with Breslow's baseline Λ₀ for each arm."""

    def __init__(self, model: "CensoringModel", weights: Floats) -> None:
        self._model, self._weights, self._arm = model, weights, model.histories.patients.arm
        self.fits = [fit_cox(period.sets, weights, model.efron) for period in model.periods]
        self._risks = [np.exp(np.minimum(model.x @ fit.coefficients, 200)) for fit in self.fits]
        self._cumulative = np.zeros((len(self.fits), len(model.histories.arms), len(model.histories.times)))
        for hazard, period, fit in zip(self._cumulative, model.periods, self.fits, strict=True):
            hazard[period.arm, period.sets.ticks - 1] = fit.baseline
        np.cumsum(self._cumulative, axis=2, out=self._cumulative)

    @property
    def curves(self) -> Floats:
        """(arms, ticks): G at the average covariates."""
        return np.exp(-self._cumulative.sum(axis=0))

    def weights(self, patient: Ints, tick: Ints) -> Floats:
        """1 / G for each patient, at a tick."""
        arm, hazard = self._arm[patient], np.zeros(len(patient))
        for risk, cumulative in zip(self._risks, self._cumulative, strict=True):
            hazard += risk[patient] * cumulative[arm, tick]
        return np.exp(np.minimum(hazard, 50))

    def influence(self, patient: Ints, tick: Ints, by_log_weight: Floats) -> Floats:
        count, (_, arms, ticks) = len(self._arm), self._cumulative.shape
        place, row = self._arm[patient] * ticks + tick, np.zeros((1, count))
        for index, (period, influence) in enumerate(zip(self._model.periods, self.influences, strict=True)):
            scaled = by_log_weight * self._risks[index][patient]
            by_jump = remaining_total(sum_by(place, scaled, arms * ticks).reshape(arms, ticks))
            by_log_jump = by_jump[period.arm, period.sets.ticks - 1] * influence.fit.baseline
            by_predictor = sum_by(patient, scaled * self._cumulative[index].ravel()[place], count)
            influence.add_to(row, by_log_jump[None], (by_predictor @ self._model.x)[None])
        return row[0]

    @cached_property
    def influences(self) -> list[CoxInfluence]:
        pairs = zip(self._model.periods, self.fits, strict=True)
        return [CoxInfluence(period.sets, fit, self._weights, self._model.efron) for period, fit in pairs]


Censoring = KaplanMeierCensoring | CoxCensoring


class CensoringModel:
    """Kaplan–Meier in each arm, or, given covariates, a Cox model with a baseline for each arm.

    The coefficients may change at the ticks ``changes``: a censoring at such a tick is in the later period.
    """

    def __init__(self, histories: Histories, x: Floats, efron: bool, changes: Sequence[int] = ()) -> None:
        self.histories, self.x, self.efron = histories, x, efron
        bounds = [0, *changes, len(histories.times)]
        self.periods = (
            [_Period(*censoring_sets(histories, x, *ends)) for ends in pairwise(bounds)] if x.shape[1] else []
        )

    def fit(self, weights: Floats) -> Censoring:
        return CoxCensoring(self, weights) if self.periods else KaplanMeierCensoring(self.histories, weights)


def censoring_sets(histories: Histories, x: Floats, opens: int, closes: int) -> tuple[RiskSets, Ints]:
    """The risk sets of the censorings at the ticks ``opens`` to ``closes - 1``, and each event time's arm."""
    patients, (first, end) = histories.patients, exposure_to_censoring(histories)
    lo, hi, event = np.maximum(first, opens), np.minimum(end, closes), ~patients.absorbed & (end <= closes)
    strata = []
    for arm in range(len(histories.arms)):
        rows = np.flatnonzero((patients.arm == arm) & (hi > lo))
        strata.append(RiskSets.of(rows, lo[rows], hi[rows], event[rows], x[rows]))
    arm_of_event = np.repeat(np.arange(len(strata)), [len(stratum.ticks) for stratum in strata])
    return RiskSets.stratified(strata), arm_of_event


class LateEntry:
    """H, the chance of having entered, by Kaplan–Meier in reversed time. Those observed are n S G H."""

    def __init__(self, histories: Histories, weights: Floats) -> None:
        patients, self._arm = histories.patients, histories.patients.arm
        enters = (patients.entry > 0) & (patients.exit > patients.entry)
        self._limit = _ProductLimit(
            histories, (patients.entry, patients.exit), patients.entry, enters, weights
        )
        self._inverse = np.exp(remaining_total(-np.log1p(-self._limit.hazard)))

    def weights(self, patient: Ints, step: Ints) -> Floats:
        """1 / H for each patient, during a step."""
        return self._inverse[self._arm[patient], step]

    def influence(self, patient: Ints, step: Ints, by_log_weight: Floats) -> Floats:
        return self._limit.influence(
            np.cumsum(self._limit.totals(self._arm[patient], step, by_log_weight), axis=1)
        )


def censoring_warnings(fits: Sequence[CoxFit]) -> list[Finding]:
    """Of the fits that had a censoring to go by."""
    if all(fit.estimated.all() or not len(fit.baseline) for fit in fits):
        return []
    text = (
        "A covariate of the censoring model is constant, repeats another or has an infinite "
        "coefficient, so the weights may not allow for it. Drop it from that model."
    )
    return [Finding(text, setting="model.censoring_covariates")]


def complete_patients_weights(censoring: Censoring, histories: Histories, horizon: float) -> Floats:
    """Each patient's weight s / G(T ∧ τ−), which is 0 for one censored before the horizon."""
    complete, known_at = histories.completeness(horizon)
    return complete * censoring.weights(np.arange(len(histories)), np.maximum(known_at - 1, 0))
