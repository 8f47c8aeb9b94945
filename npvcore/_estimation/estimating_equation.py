"""The weighted estimating equation (13), its sandwich (14), and random effects (15)–(17).

A record's mean is its exposure times a rate. Its working variance is the exposure under the identity
link, and the mean under the log link, so that fitted and observed totals agree in every stream.
"""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, running_total, starts_run
from npvcore._errors import refusal
from npvcore._estimation.compiled import kernel
from npvcore._estimation.linear import inverse
from npvcore._findings import Finding, Remedy

_MOST_STEPS = 100


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    unbounded: Mask
    correlation: float
    """σa² / (σa² + σu²), or 0 under working independence."""


@dataclass(frozen=True)
class Equation:
    """Records are in order of patient and time."""

    x: Floats
    cost: Floats
    exposure: Floats
    weight: Floats
    patient: Ints
    log_link: bool

    def solve(self, start: Floats, random_effects: bool) -> Solution:
        solution = self._iterate(start, 0.0)
        if random_effects:
            _, residual = self._whitened(solution.coefficients, 0.0)
            solution = self._iterate(solution.coefficients, self._correlation(residual))
        return solution

    def sandwich(self, solution: Solution) -> Floats:
        """A⁻¹BA⁻¹, clustered by patient."""
        beta, correlation = solution.coefficients, solution.correlation
        if correlation:
            x, residual = self._whitened(beta, correlation)
        else:
            x, residual = self.x, self.cost - self._mean(beta)
        scores = np.add.reduceat(
            x * (self.weight * residual)[:, None], np.flatnonzero(starts_run(self.patient))
        )
        bread = inverse(self._normal_equations(beta, correlation)[1])
        return bread @ (scores.T @ scores) @ bread

    def _mean(self, beta: Floats) -> Floats:
        return self.exposure * (np.exp(np.clip(self.x @ beta, -300, 300)) if self.log_link else self.x @ beta)

    def _iterate(self, beta: Floats, correlation: float) -> Solution:
        # Under independence the steps are Newton's, so one that is this small leaves an error of its square.
        enough = float(self.weight @ np.abs(self.cost)) * (1e-13 if correlation else 1e-9)
        for _ in range(_MOST_STEPS):
            score, information = self._normal_equations(beta, correlation)
            step = inverse(information) @ score
            if not self.log_link:
                return Solution(beta + step, np.zeros(len(beta), dtype=bool), correlation)
            if abs(step @ score) < enough:
                return Solution(beta + step, np.abs(step) > 0.05, correlation)
            # No record's log cost moves by more than 3 in a step.
            beta = beta + step * (3 / max(np.abs(self.x @ step).max(), 3))
        text = "A cost model did not converge. Try fewer covariates or terms in time, or no random effects."
        raise refusal(Finding(text, (Remedy.setting("Use the identity link", "model.link", "identity"),)))

    def _normal_equations(self, beta: Floats, correlation: float) -> tuple[Floats, Floats]:
        """The left side of (13), and A."""
        if not correlation:
            return normal_equations(self.x, self.cost, self.exposure, self.weight, beta, self.log_link)
        # Whiten first and weight afterwards: a record then depends on no later, possibly censored one.
        x, residual = self._whitened(beta, correlation)
        return normal_equations(x, residual, np.ones(len(x)), self.weight, np.zeros(len(beta)), False)

    def _whitened(self, beta: Floats, correlation: float) -> tuple[Floats, Floats]:
        """L⁻¹D and L⁻¹(y − μ)."""
        mean = self._mean(beta)
        deviation = np.sqrt(mean if self.log_link else self.exposure)
        white = whiten(
            np.column_stack([self.x * deviation[:, None], (self.cost - mean) / deviation]),
            self.patient,
            correlation,
        )
        return white[:, :-1].copy(), white[:, -1].copy()

    def _correlation(self, residual: Floats) -> float:
        """By weighted moments. A pair of records is observed when its later one is."""
        earlier, count = _earlier(residual[:, None], self.patient)
        pairs, variance = self.weight @ count, self.weight @ residual**2 / self.weight.sum()
        if pairs == 0 or variance == 0:
            return 0.0
        return float(np.clip(self.weight @ (residual * earlier[:, 0]) / pairs / variance, 0, 0.95))


@kernel
def normal_equations(
    x: Floats, cost: Floats, exposure: Floats, weight: Floats, beta: Floats, log_link: bool
) -> tuple[Floats, Floats]:
    """The score and the information of independent records."""
    rows, terms = x.shape
    score, information = np.zeros(terms), np.zeros((terms, terms))
    for i in range(rows):
        predictor = 0.0
        for a in range(terms):
            predictor += x[i, a] * beta[a]
        mean = exposure[i] * (np.exp(min(predictor, 300.0)) if log_link else predictor)
        slope = weight[i] * (mean if log_link else exposure[i])
        for a in range(terms):
            if x[i, a] != 0:  # Most terms are indicators of other streams.
                score[a] += weight[i] * x[i, a] * (cost[i] - mean)
                for b in range(terms):
                    information[a, b] += slope * x[i, a] * x[i, b]
    return score, information


def whiten(values: Floats, patient: Ints, correlation: float) -> Floats:
    """L⁻¹ times each patient's rows, where LL' is the compound-symmetric correlation matrix."""
    earlier, count = _earlier(values, patient)
    shrink = correlation / (1 - correlation + count * correlation)
    return (values - shrink[:, None] * earlier) / np.sqrt((1 - correlation) * (1 + shrink))[:, None]


def _earlier(values: Floats, patient: Ints) -> tuple[Floats, Ints]:
    """The sum and the number of the same patient's earlier records."""
    new = starts_run(patient)
    first = np.flatnonzero(new)[np.cumsum(new) - 1]
    totals = running_total(values)
    return totals[:-1] - totals[first], np.arange(len(patient)) - first
