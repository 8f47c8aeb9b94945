"""Repeated scores by maximum likelihood: terms, a patient effect, a correlation that fades, and noise.

    cov(y(s), y(t)) = patient + fading × correlation^|t − s| + noise × [s and t are one score]

Times are in the usual spacing of visits. A Kalman filter gives the likelihood, and its smoother the
conditional means, in time that is linear in the scores.
"""

from collections.abc import Sequence

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, sums_by
from npvcore._estimation.compiled import kernel
from npvcore._estimation.imputation.imputed import Imputed
from npvcore._estimation.linear import independent_columns, inverse

_START = np.array([0.3, 0.3, 0.3, 0.5])
_BOUNDS = np.array([(0, 100), (0, 100), (1e-3, 100), (0.01, 0.99)])
"""Of the three variances, in units of the scores' own, and of the correlation."""
_STEP = 1e-4
_MOST_ITERATIONS = 200
_LAST_GAIN = 1e-3
"""In deviance. A fit that still gains more at its last iteration has not converged."""


class NoMaximumError(ArithmeticError):
    pass


class MixedModel:
    """Rows are in order of patient and time, and a value of NaN is to be predicted."""

    def __init__(
        self,
        patient: Ints,
        time: Floats,
        value: Floats,
        terms: Floats,
        optional: Sequence[Floats],
        weights: Floats,
    ) -> None:
        """``optional`` blocks of terms are kept in turn, to the lowest BIC. Weights are by patient."""
        self._patient, self._time, self._is_seen, self._count = patient, time, ~np.isnan(value), len(weights)
        self._weight = weights[patient] * self._is_seen / weights[np.unique(patient)].mean()
        self._scale = float(np.sqrt(np.cov(np.nan_to_num(value), aweights=self._weight, ddof=0))) or 1.0
        self._scale = max(self._scale, 1e-6)
        self._columns = np.column_stack([terms, *optional, np.nan_to_num(value) / self._scale])
        every = self._columns[:, :-1]
        self._is_free = independent_columns((every.T * self._weight) @ every, floor=1e-12)
        self.parameters = self._maximum(_START, 1e-6)
        ends = terms.shape[1] + np.cumsum([0, *(block.shape[1] for block in optional)])
        choices = [self._is_free & (np.arange(len(self._is_free)) < end) for end in ends]
        penalty = np.log(len(np.unique(patient[self._is_seen])))
        self.blocks = int(
            np.argmin([self._profile(self.parameters, free)[0] + penalty * free.sum() for free in choices])
        )
        """How many of the optional blocks are kept."""
        self._is_free = choices[self.blocks]
        self.parameters = self._maximum(self.parameters, 1e-13)
        self._coefficients = self._profile(self.parameters, self._is_free)[1]

    def imputed(self) -> Imputed:
        """The estimates are the coefficients, and the parameters that are not at a bound."""
        theta, free = self.parameters, self._is_free
        steps = _STEP * np.eye(4)[((theta - _BOUNDS.T) * [[1], [-1]]).min(axis=0) > 2 * _STEP]
        whole = np.append(-self._coefficients, 1.0)
        smoothed = self._smoothed(theta)
        by_term = (self._columns[~self._is_seen] - smoothed)[:, :-1]
        values = smoothed[:, -1] + by_term @ self._coefficients
        by_parameter = [
            (self._smoothed(theta + step) - self._smoothed(theta - step)) @ whole / (2 * _STEP)
            for step in steps
        ]
        slopes = np.vstack([by_term[:, free].T, *by_parameter])

        scores, of_terms = self._scores(theta, steps)
        information = np.zeros((len(scores), len(scores)))
        information[: len(of_terms), : len(of_terms)] = of_terms
        for place, step in enumerate(steps, len(of_terms)):
            change = self._scores(theta - step, steps)[0] - self._scores(theta + step, steps)[0]
            information[place] = information[:, place] = change.sum(axis=1) / (2 * _STEP)
        # With few visits the variances cannot all be told apart, and then the predictions need not them.
        size = np.sqrt(np.abs(information.diagonal()) + 1e-9 * self._weight.sum())
        eigenvalues, vectors = np.linalg.eigh(information / np.outer(size, size))
        vectors = vectors[:, eigenvalues > 1e-5] / np.sqrt(eigenvalues[eigenvalues > 1e-5]) / size[:, None]
        return Imputed(self._scale * values, self._scale * slopes, vectors @ (vectors.T @ scores))

    def _maximum(self, theta: Floats, tolerance: float) -> Floats:
        """The parameters of least deviance within their bounds, by damped Fisher scoring (Marquardt, 1963).

        The variances trade off along a ridge that meets the bounds, where halving Newton's step stalls.
        """
        (deviance, coefficients), damping, gain = self._profile(theta, self._is_free), 1e-3, np.inf
        for _ in range(_MOST_ITERATIONS):
            by_row, parts = self._by_parameter(theta, coefficients, _STEP / 10 * np.eye(4))
            slopes, information = (
                by_row @ self._weight,
                np.sum((parts * self._weight) @ parts.swapaxes(1, 2), axis=0),
            )
            free = np.where(slopes > 0, theta < _BOUNDS[:, 1], theta > _BOUNDS[:, 0])
            while damping < 1e9:
                damped = information + damping * np.diag(information.diagonal() + 1e-3 * self._weight.sum())
                trial = np.clip(theta + inverse(damped, free) @ slopes, *_BOUNDS.T)
                if (found := self._profile(trial, self._is_free))[0] <= deviance:
                    break
                damping *= 10
            else:
                return theta
            gain, theta, (deviance, coefficients), damping = (
                deviance - found[0],
                trial,
                found,
                max(damping / 10, 1e-6),
            )
            if gain < tolerance * self._weight.sum():
                return theta
        if gain > _LAST_GAIN:
            raise NoMaximumError
        return theta

    def _profile(self, theta: Floats, is_free: Mask) -> tuple[float, Floats]:
        """The deviance at the best coefficients, and those."""
        errors, variance, _ = self._filtered(theta)
        gram = (errors.T * (self._weight / variance)) @ errors
        coefficients = inverse(gram[:-1, :-1].copy(), is_free) @ gram[:-1, -1]
        return float(
            self._weight @ np.log(variance) + gram[-1, -1] - coefficients @ gram[:-1, -1]
        ), coefficients

    def _scores(self, theta: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """Each patient's slopes of the log-likelihood (estimates, patients), and the terms' information."""
        errors, variance, _ = self._filtered(theta)
        terms, residual = errors[:, :-1][:, self._is_free].T, errors @ np.append(-self._coefficients, 1.0)
        by_row = (
            np.vstack([terms * residual / variance, self._by_parameter(theta, self._coefficients, steps)[0]])
            * self._weight
        )
        return sums_by(self._patient, by_row, self._count), (terms * (self._weight / variance)) @ terms.T

    def _by_parameter(self, theta: Floats, coefficients: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """The slopes of the log-likelihood (steps, rows), and two factors of its expected information."""
        residuals, parts = (
            self._columns @ np.append(-coefficients, 1.0)[:, None],
            np.zeros((2, len(steps), len(self._time))),
        )
        error, variance, _ = _filter(self._patient, self._time, self._is_seen, residuals, theta)
        for place, step in enumerate(steps):
            (below, lower, _), (above, upper, _) = (
                _filter(self._patient, self._time, self._is_seen, residuals, theta + side * step)
                for side in (-1, 1)
            )
            parts[:, place] = np.array([(upper - lower) / np.sqrt(2), (above - below)[:, 0]]) / (
                2 * step.sum()
            )
        parts /= np.array([variance, np.sqrt(variance)])[:, None]
        standard = error[:, 0] / np.sqrt(variance)
        return parts[0] * (standard**2 - 1) / np.sqrt(2) - parts[1] * standard, parts

    def _filtered(self, theta: Floats) -> tuple[Floats, Floats, Floats]:
        return _filter(self._patient, self._time, self._is_seen, self._columns, theta)

    def _smoothed(self, theta: Floats) -> Floats:
        """For the rows to predict: the conditional mean of each column, taken as if it had a mean of 0."""
        errors, variance, covariances = self._filtered(theta)
        later = _smooth(self._patient, self._time, self._is_seen, errors, variance, covariances, theta[3])
        return (self._columns - errors + later)[~self._is_seen]


@kernel
def _filter(
    patient: Ints, time: Floats, is_seen: Mask, columns: Floats, theta: Floats
) -> tuple[Floats, Floats, Floats]:
    """Given the patient's earlier rows: each column's error, its variance, and its covariance with the
    lasting and the fading effect."""
    rows, count = columns.shape
    errors, variance, covariances = np.empty((rows, count)), np.empty(rows), np.empty((rows, 2))
    lasting, fading = np.zeros(count), np.zeros(count)
    of_lasting = of_both = of_fading = 0.0
    wait, faded = 0.0, 1.0
    for row in range(rows):
        if row == 0 or patient[row] != patient[row - 1]:
            lasting[:], kept = 0.0, 0.0
            of_lasting = theta[0]
        else:
            if abs(time[row] - time[row - 1] - wait) > 1e-12:  # The power is the slow part.
                wait = time[row] - time[row - 1]
                faded = theta[3] ** wait
            kept = faded
        of_both, of_fading = kept * of_both, kept * kept * (of_fading - theta[1]) + theta[1]
        first, second = of_lasting + of_both, of_both + of_fading
        variance[row], covariances[row, 0], covariances[row, 1] = first + second + theta[2], first, second
        gain = 1 / variance[row] if is_seen[row] else 0.0
        for column in range(count):
            fading[column] *= kept
            errors[row, column] = columns[row, column] - lasting[column] - fading[column]
            lasting[column] += first * gain * errors[row, column]
            fading[column] += second * gain * errors[row, column]
        of_lasting -= first * first * gain
        of_both -= first * second * gain
        of_fading -= second * second * gain
    return errors, variance, covariances


@kernel
def _smooth(
    patient: Ints,
    time: Floats,
    is_seen: Mask,
    errors: Floats,
    variance: Floats,
    covariances: Floats,
    correlation: float,
) -> Floats:
    """What the patient's later rows add to each prediction."""
    rows, count = errors.shape
    added, lasting, fading = np.empty((rows, count)), np.zeros(count), np.zeros(count)
    for row in range(rows - 1, -1, -1):
        if row == rows - 1 or patient[row] != patient[row + 1]:
            lasting[:], kept = 0.0, 0.0
        else:
            kept = correlation ** (time[row + 1] - time[row])
        for column in range(count):
            fading[column] *= kept
            added[row, column] = covariances[row, 0] * lasting[column] + covariances[row, 1] * fading[column]
            if is_seen[row]:
                surprise = (errors[row, column] - added[row, column]) / variance[row]
                lasting[column] += surprise
                fading[column] += surprise
    return added
