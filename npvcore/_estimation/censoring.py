"""G, the probability of still being under observation. Deaths at t come before censorings at t."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by
from npvcore._data.histories.histories import Histories
from npvcore._estimation.cox import CoxFit, RiskSets, fit_cox


def censoring_counts(histories: Histories, weights: Floats) -> tuple[Floats, Floats]:
    """Those censored at each tick, and those who could have been. Shapes are (arms, ticks)."""
    patients, ticks, arms = histories.patients, len(histories.times) + 1, len(histories.arms)
    first, end = exposure_to_censoring(histories)

    def total(tick: Ints, values: Floats) -> Floats:
        return sum_by(patients.arm * ticks + tick, values, arms * ticks).reshape(arms, ticks)

    at_risk = np.cumsum(total(first, weights) - total(end, weights), axis=1)
    return total(patients.exit, weights * ~patients.absorbed)[:, :-1], at_risk[:, :-1]


def exposure_to_censoring(histories: Histories) -> tuple[Ints, Ints]:
    """Each patient could be censored at the ticks ``first`` to ``end - 1``."""
    patients = histories.patients
    first = patients.entry + ((patients.entry > 0) & (patients.exit > patients.entry))
    return first, np.maximum(patients.exit + ~patients.absorbed, first)


@dataclass(frozen=True)
class Censoring:
    arm: Ints
    curves: Floats
    """(arms, ticks): G once the censorings of each tick have happened, at the average covariates."""
    risk: Floats | None = None
    cox: CoxFit | None = None

    def weights(self, patient: Ints, tick: Ints) -> Floats:
        """1 / G for each patient, at a tick."""
        observed = self.curves[self.arm[patient], tick]
        return divide(
            np.ones(len(patient)), observed if self.risk is None else observed ** self.risk[patient]
        )

    def of_complete_patients(self, histories: Histories, horizon: float) -> Floats:
        """Each patient's weight s / G(T ∧ τ−), which is 0 for one censored before the horizon."""
        complete, known_at = histories.completeness(horizon)
        return complete * self.weights(np.arange(len(histories)), np.maximum(known_at - 1, 0))


class CensoringModel:
    """Kaplan–Meier in each arm, or, given covariates, a Cox model with a baseline for each arm."""

    def __init__(self, histories: Histories, x: Floats, efron: bool) -> None:
        self._histories, self._x, self._efron = histories, x, efron
        self._sets: RiskSets | None = None
        if x.shape[1]:
            first, end = exposure_to_censoring(histories)
            members = (np.flatnonzero(histories.patients.arm == arm) for arm in range(len(histories.arms)))
            strata = [
                RiskSets.of(own, first[own], end[own], ~histories.patients.absorbed[own], x[own])
                for own in members
            ]
            self._sets = RiskSets.stratified(strata)
            self._arm_of_event = np.repeat(np.arange(len(strata)), [len(stratum.ticks) for stratum in strata])

    def fit(self, weights: Floats) -> Censoring:
        histories = self._histories
        if self._sets is None:
            censored, at_risk = censoring_counts(histories, weights)
            hazard = divide(censored, at_risk)
            if histories.has_late_entry:
                # Losing everyone says nothing about those who enter later, and would give them no weight.
                hazard[hazard > 1 - 1e-12] = 0.0
            return Censoring(histories.patients.arm, np.maximum(1 - hazard, 0).cumprod(axis=1))
        fit = fit_cox(self._sets, weights, self._efron)
        hazard = np.zeros((len(histories.arms), len(histories.times)))
        hazard[self._arm_of_event, self._sets.ticks - 1] = fit.baseline
        return Censoring(
            histories.patients.arm, np.exp(-hazard.cumsum(axis=1)), np.exp(self._x @ fit.coefficients), fit
        )
