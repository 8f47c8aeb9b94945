"""The weighted estimating equation, its sandwich and random effects: Gardiner, Liu and Luo, eq. 13 to 17.

A record's mean is its exposure times a rate. Its working variance is the exposure under the identity
link, and the mean under the log link, so that fitted and observed totals agree in every stream. Under
working independence, with x of the shape (records, terms) and w the inverse chance of being observed:

    (13)  Σ w x (y − μ) = 0
    (14)  A⁻¹ B A⁻¹, where A = Σ w x ∂μ/∂β′, and B sums the squares of each patient's part of (13).

With random effects, x and y − μ are first standardised and multiplied by L⁻¹, within each patient.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, running_total, starts_run, sum_by
from npvcore._errors import Finding, Remedy, refusal
from npvcore._estimation.compiled import kernel
from npvcore._estimation.linear import inverse
from npvcore._estimation.newton import Evaluated, maximise

_LONGEST_STEP = 3.0
"""In any record's log cost."""


@dataclass(frozen=True)
class Solution:
    coefficients: Floats
    unbounded: Mask
    correlation: float
    """σa² / (σa² + σu²), or 0 under working independence."""


@dataclass(frozen=True)
class Equation:
    """Records are in order of patient and time. Each cell has a coefficient, and then each column of x."""

    x: Floats
    cost: Floats
    exposure: Floats
    weight: Floats
    patient: Ints
    log_link: bool
    cell: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))
    cells: int = 0

    def solve(self, start: Floats, random_effects: bool) -> Solution:
        solution = self._iterate(start, 0.0)
        if random_effects:
            _, residual = self._whitened(solution.coefficients, 0.0)
            solution = self._iterate(solution.coefficients, self._correlation(residual))
        return solution

    def linearised(self, solution: Solution) -> "Linearised":
        beta, correlation = solution.coefficients, solution.correlation
        bread = inverse(self.normal_equations(beta, correlation)[1])
        if not correlation:
            return Linearised(self, bread, self.weight * (self.cost - self._mean(beta)))
        x, residual = self._whitened(beta, correlation)
        return Linearised(replace(self, x=x, cells=0), bread, self.weight * residual)

    def predictor(self, beta: Floats) -> Floats:
        linear = self.x @ beta[self.cells :]
        return linear + beta[self.cell] if self.cells else linear

    def _mean(self, beta: Floats) -> Floats:
        predictor = self.predictor(beta)
        return self.exposure * (np.exp(np.clip(predictor, -300, 300)) if self.log_link else predictor)

    def _iterate(self, beta: Floats, correlation: float) -> Solution:
        def evaluate(coefficients: Floats) -> Evaluated:
            return Evaluated(0.0, *self.normal_equations(coefficients, correlation))

        if not self.log_link:
            point = evaluate(beta)
            step = inverse(point.information) @ point.score
            return Solution(beta + step, np.zeros(len(beta), dtype=bool), correlation)
        # With random effects A is not the exact slope, so the error shrinks more slowly than by its square.
        last_gain = float(self.weight @ np.abs(self.cost)) * (1e-13 if correlation else 1e-9)
        found = maximise(
            evaluate,
            beta,
            last_gain,
            excess=lambda _, step: np.abs(self.predictor(step)).max() / _LONGEST_STEP,
        )
        if found.converged:
            return Solution(found.parameters, np.abs(found.step) > 0.05, correlation)
        text = "A cost model did not converge. Try fewer covariates or terms in time, or no random effects."
        raise refusal(Finding(text, (Remedy.setting("Use the identity link", "model.link", "identity"),)))

    def normal_equations(self, beta: Floats, correlation: float = 0.0) -> tuple[Floats, Floats]:
        """The left side of (13), and A."""
        if not correlation:
            records = (self.x, self.cost, self.exposure, self.weight)
            return _normal_equations(self.cell, self.cells, *records, beta, self.log_link)
        # Whiten first and weight afterwards: a record then depends on no later, possibly censored one.
        x, residual = self._whitened(beta, correlation)
        return (self.weight * residual) @ x, (x.T * self.weight) @ x

    def _whitened(self, beta: Floats, correlation: float) -> tuple[Floats, Floats]:
        """L⁻¹D and L⁻¹(y − μ)."""
        mean = self._mean(beta)
        deviation = np.sqrt(mean if self.log_link else self.exposure)
        x = np.hstack([self.cell[:, None] == np.arange(self.cells), self.x]) if self.cells else self.x
        values = np.column_stack([x * deviation[:, None], (self.cost - mean) / deviation])
        white = whiten(values, self.patient, correlation)
        return white[:, :-1].copy(), white[:, -1].copy()

    def _correlation(self, residual: Floats) -> float:
        """By weighted moments. A pair of records is observed when its later one is."""
        earlier, count = _earlier(residual[:, None], self.patient)
        pairs, variance = self.weight @ count, self.weight @ residual**2 / self.weight.sum()
        if pairs == 0 or variance == 0:
            return 0.0
        return float(np.clip(self.weight @ (residual * earlier[:, 0]) / pairs / variance, 0, 0.95))


@dataclass(frozen=True)
class Linearised:
    """A solved equation: each record moves the coefficients by A⁻¹ times its weighted score."""

    equation: Equation
    bread: Floats
    residual: Floats

    def influence(self, gradient: Floats) -> Floats:
        """From a result's derivatives by the coefficients, to those by each record's log weight."""
        return self.residual * self.equation.predictor(self.bread @ gradient)

    def of_coefficients(self, patients: int) -> Floats:
        """Shape (coefficients, patients). Times its transpose, this is the sandwich of (14) and (17)."""
        every = np.eye(len(self.bread))
        return np.array([sum_by(self.equation.patient, self.influence(rows), patients) for rows in every])


@kernel
def _normal_equations(
    cell: Ints,
    cells: int,
    x: Floats,
    cost: Floats,
    exposure: Floats,
    weight: Floats,
    beta: Floats,
    log_link: bool,
) -> tuple[Floats, Floats]:
    """The score and the information of independent records."""
    rows, terms = x.shape
    score, information = np.zeros(cells + terms), np.zeros((cells + terms, cells + terms))
    for i in range(rows):
        predictor = beta[cell[i]] if cells else 0.0
        for a in range(terms):
            predictor += x[i, a] * beta[cells + a]
        mean = exposure[i] * (np.exp(min(predictor, 300.0)) if log_link else predictor)
        slope, residual = weight[i] * (mean if log_link else exposure[i]), weight[i] * (cost[i] - mean)
        if cells:
            score[cell[i]] += residual
            information[cell[i], cell[i]] += slope
        for a in range(terms):
            if x[i, a] != 0:  # Many terms belong to other streams.
                score[cells + a] += residual * x[i, a]
                if cells:
                    information[cell[i], cells + a] += slope * x[i, a]
                for b in range(terms):
                    information[cells + a, cells + b] += slope * x[i, a] * x[i, b]
    for level in range(cells):
        for a in range(terms):
            information[cells + a, level] = information[level, cells + a]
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
