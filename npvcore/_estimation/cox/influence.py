"""Each patient's influence on a Cox model: martingale and score residuals, by cumulative sums.

For a result θ, with D(k) the weight of the events at time k, M_i a weighted martingale, U_i a
weighted score residual and x̄(k) the risk set's mean:

    ∂θ / ∂log w_i = Σ_k a(k) dM_i(k) / D(k) + (b − Σ_k a(k) x̄(k)) I⁻¹ U_i,

where a = ∂θ / ∂log dΛ₀ has the shape (results, event times), and b = ∂θ / ∂β (results, terms).
The squares of I⁻¹ U_i add up to the robust covariance of Lin and Wei (1989). Ties are treated as in the fit.
"""

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sum_by
from npvcore._estimation.compiled import kernel
from npvcore._estimation.cox.fit import CoxFit, RiskSets, risk_set_sums

_BLOCK = 50_000
"""Patients at a time, which keeps a product's working space small."""


def null_scores(sets: RiskSets, weights: Floats, by_time: Floats) -> Floats:
    """Shape (patients, terms): the score residuals where no term has an effect, as in a log-rank test."""
    of_rows, rows = weights[sets.patient], (sets.patient, sets.lo, sets.hi)
    return _score_residuals(sets.x, rows, sets.event, of_rows, of_rows, by_time, False, len(weights))[0]


class CoxInfluence:
    """Derivatives by each patient's log weight. Breslow's jump is D / S₀(β), so it also moves with β."""

    def __init__(self, sets: RiskSets, fit: CoxFit, weights: Floats, efron: bool) -> None:
        self.sets, self.fit, self._patients = sets, fit, len(weights)
        self._weight = weights[sets.patient]
        self._risk = self._weight * np.exp(np.minimum(sets.x @ fit.coefficients, 200))
        self._events = sum_by(sets.hi - 1, self._weight * sets.event, len(sets.ticks))
        self._efron = efron
        self.scores, self.means = self._scores(np.ones(len(sets.ticks)))
        """(patients, terms), and the risk set's mean terms at each event time."""

    def of_coefficients(self) -> Floats:
        """Shape (terms, patients)."""
        return self.fit.covariance @ self.scores.T

    def scores_with(self, by_time: Floats) -> Floats:
        """The score residuals (patients, terms) of the terms multiplied by a function of the event time."""
        return self._scores(by_time)[0]

    def add_to(self, rows: Floats, by_log_jump: Floats, by_coefficient: Floats) -> None:
        """Add the influences on results with these derivatives: (results, event times), (results, terms)."""
        sets, per_event = self.sets, divide(np.ones(len(self._events)), self._events)
        _add_martingales(
            rows,
            by_log_jump,
            per_event,
            self.fit.baseline,
            (sets.patient, sets.lo, sets.hi),
            self._weight * sets.event,
            self._risk,
        )
        if sets.x.shape[1]:
            directions = (by_coefficient - by_log_jump @ self.means) @ self.fit.covariance
            for first in range(0, self._patients, _BLOCK):
                rows[:, first : first + _BLOCK] += directions @ self.scores[first : first + _BLOCK].T

    def _scores(self, by_time: Floats) -> tuple[Floats, Floats]:
        sets = self.sets
        return _score_residuals(
            sets.x,
            (sets.patient, sets.lo, sets.hi),
            sets.event,
            self._weight,
            self._risk,
            by_time,
            self._efron,
            self._patients,
        )


@kernel
def _add_martingales(
    rows: Floats,
    by_log_jump: Floats,
    per_event: Floats,
    jump: Floats,
    sets: tuple[Ints, ...],
    event_weight: Floats,
    risk: Floats,
) -> None:
    patient, lo, hi = sets
    expected = np.zeros(len(jump) + 1)
    for f in range(len(rows)):
        for k in range(len(jump)):
            expected[k + 1] = expected[k] + by_log_jump[f, k] * per_event[k] * jump[k]
        for i in range(len(patient)):
            k = hi[i] - 1
            observed = event_weight[i] * by_log_jump[f, k] * per_event[k]
            rows[f, patient[i]] += observed - risk[i] * (expected[k + 1] - expected[lo[i]])


@kernel
def _score_residuals(
    x: Floats,
    sets: tuple[Ints, ...],
    event: Mask,
    weight: Floats,
    risk: Floats,
    by_time: Floats,
    efron: bool,
    patients: int,
) -> tuple[Floats, Floats]:
    """The derivative of the score by each patient's log weight, and Breslow's mean terms at each time."""
    patient, lo, hi = sets
    rows, p = x.shape
    times = len(by_time)
    at_risk, of_events, count, event_weight = risk_set_sums(x, lo, hi, event, weight, risk, times)
    means, event_means = np.zeros((times, p)), np.zeros((times, p))
    hazard_from, spared = np.zeros((times + 1, p + 1)), np.zeros((times, p + 1))
    for k in range(times - 1, -1, -1):
        for a in range(p + 1):
            hazard_from[k, a] = hazard_from[k + 1, a]
        if count[k] == 0:
            continue
        total, parts = max(at_risk[k, p], of_events[k, p]), count[k] if efron else 1
        for a in range(p):
            means[k, a] = at_risk[k, a] / total
        for part in range(parts):
            gone = part / parts
            denominator = total - gone * of_events[k, p]
            hazard = by_time[k] * event_weight[k] / parts / denominator
            for a in range(p + 1):
                mean = (at_risk[k, a] - gone * of_events[k, a]) / denominator if a < p else 1.0
                hazard_from[k, a] += hazard * mean
                spared[k, a] += gone * hazard * mean
                if a < p:
                    event_means[k, a] += mean / parts

    scores = np.zeros((patients, p))
    for i in range(rows):
        k, failed = hi[i] - 1, 1.0 if event[i] else 0.0
        exposure = hazard_from[lo[i], p] - hazard_from[k + 1, p] - failed * spared[k, p]
        for a in range(p):
            centre = hazard_from[lo[i], a] - hazard_from[k + 1, a] - failed * spared[k, a]
            residual = failed * by_time[k] * weight[i] * (x[i, a] - event_means[k, a])
            scores[patient[i], a] += residual - risk[i] * (x[i, a] * exposure - centre)
    return scores, means
