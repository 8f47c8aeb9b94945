"""The weighted estimating equation (13), its sandwich (14), and random effects (15)–(17).

A record's mean is its exposure times a rate. Its working variance is the exposure under the identity
link, and the mean under the log link, so that fitted and observed totals agree in every stream.
"""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, running_total, starts_run
from npvcore._errors import InputError
from npvcore._estimation.linear import inverse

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
            _, residual = self._standardised(solution.coefficients)
            solution = self._iterate(solution.coefficients, self._correlation(residual))
        return solution

    def sandwich(self, solution: Solution) -> Floats:
        """A⁻¹BA⁻¹, clustered by patient."""
        left, right, residual = self._sides(solution.coefficients, solution.correlation)
        scores = np.add.reduceat(left * residual[:, None], np.flatnonzero(starts_run(self.patient)))
        bread = inverse(left.T @ right)
        return bread @ (scores.T @ scores) @ bread

    def rate(self, beta: Floats) -> Floats:
        return np.exp(np.minimum(np.maximum(self.x @ beta, -300), 300)) if self.log_link else self.x @ beta

    def _iterate(self, beta: Floats, correlation: float) -> Solution:
        # Under independence the steps are Newton's, so one that is this small leaves an error of its square.
        enough = float(self.weight @ np.abs(self.cost)) * (1e-13 if correlation else 1e-9)
        for _ in range(_MOST_STEPS):
            left, right, residual = self._sides(beta, correlation)
            score = residual @ left
            step = inverse(left.T @ right) @ score
            if not self.log_link:
                return Solution(beta + step, np.zeros(len(beta), dtype=bool), correlation)
            reach = np.abs(self.x @ step).max()
            beta = beta + step * (3 / max(reach, 3))
            if abs(step @ score) < enough:
                return Solution(beta, np.abs(step) > 0.05, correlation)
        raise InputError(
            "A cost model did not converge. Try fewer covariates or terms in time, no random effects, or "
            'model.link = "identity".'
        )

    def _sides(self, beta: Floats, correlation: float) -> tuple[Floats, Floats, Floats]:
        """Matrices and residuals such that the score is left'residual, and A is left'right."""
        if correlation == 0:
            mean = self.exposure * self.rate(beta)
            slope = mean if self.log_link else self.exposure
            return self.x * self.weight[:, None], self.x * slope[:, None], self.cost - mean
        derivative, residual = self._standardised(beta)
        white = whiten(np.column_stack([derivative, residual]), self.patient, correlation)
        # Whiten first and weight afterwards: a record then depends on no later, possibly censored one.
        return white[:, :-1] * self.weight[:, None], white[:, :-1], white[:, -1]

    def _standardised(self, beta: Floats) -> tuple[Floats, Floats]:
        mean = self.exposure * self.rate(beta)
        deviation = np.sqrt(mean if self.log_link else self.exposure)
        return self.x * deviation[:, None], (self.cost - mean) / deviation

    def _correlation(self, residual: Floats) -> float:
        """By weighted moments. A pair of records is observed when its later one is."""
        earlier, count = _earlier(residual[:, None], self.patient)
        pairs, variance = self.weight @ count, self.weight @ residual**2 / self.weight.sum()
        if pairs == 0 or variance == 0:
            return 0.0
        return float(np.clip(self.weight @ (residual * earlier[:, 0]) / pairs / variance, 0, 0.95))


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
