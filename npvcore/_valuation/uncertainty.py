"""Estimates with 95% intervals, from a covariance matrix or from bootstrap replicates."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from npvcore._arrays import Floats, Mask, divide

Z = NormalDist().inv_cdf(0.975)
Scale = Literal["plain", "log", "logit"]


@dataclass(frozen=True)
class Estimate:
    """Arrays of one shape; NaN stands for what is not known."""

    estimate: Floats
    se: Floats
    lower: Floats
    upper: Floats

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(*(np.asarray(field[index]) for field in vars(self).values()))

    @classmethod
    def joined(cls, *parts: "Estimate") -> "Estimate":
        return cls(*map(np.hstack, zip(*(vars(part).values() for part in parts), strict=True)))

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(*(factor * field for field in vars(self).values()))

    def blanked(self, unknown: Mask) -> "Estimate":
        return Estimate(*(np.where(unknown, np.nan, field) for field in vars(self).values()))

    @classmethod
    def alone(cls, estimate: Floats) -> "Estimate":
        unknown = np.full(np.shape(estimate), np.nan)
        return cls(estimate, unknown, unknown, unknown)

    @classmethod
    def normal(
        cls, estimate: Floats, se: Floats, scale: Scale = "plain", quantile: Floats | float = Z
    ) -> "Estimate":
        """An interval that is symmetric on the given scale: log for skewed costs, logit for probabilities."""
        if scale == "plain":
            return cls(estimate, se, estimate - quantile * se, estimate + quantile * se)
        base = estimate if scale == "log" else estimate * (1 - estimate)
        factor = np.exp(np.minimum(quantile * divide(se, base * (base > 1e-12)), 50))
        if scale == "log":
            return cls(estimate, se, estimate / factor, estimate * factor)
        lower, upper = (estimate * f / (1 - estimate + estimate * f) for f in (1 / factor, factor))
        return cls(estimate, se, lower, upper)

    @classmethod
    def percentile(cls, estimate: Floats, replicates: Floats) -> "Estimate":
        """From replicates along the first axis."""
        lower, upper = np.quantile(replicates, [0.025, 0.975], axis=0, method="weibull")
        return cls(estimate, replicates.std(axis=0, ddof=1), lower, upper)


def heavy_tailed_quantile(second: Floats, fourth: Floats, patients: int) -> Floats:
    """Student's 97.5% point, from the sums of the second and fourth powers of the influences.

    A variance that rests on a few costly patients is itself uncertain. Its degrees of freedom are
    Satterthwaite's, which are about the number of patients for normal data, and are kept at 4 or more.
    """
    from scipy.special import stdtrit

    freedom = divide(2 * second**2, fourth - second**2 / patients)
    return np.asarray(
        stdtrit(np.maximum(np.minimum(np.where(freedom > 0, freedom, np.inf), patients - 1), 4), 0.975)
    )


@dataclass(frozen=True)
class Spread:
    """What is kept of the patients' influences on the quantities."""

    covariance: Floats
    extremes: Floats
    """(quantities, patients) for the most influential patients, who decide the fourth moments."""
    patients: int

    def variance(self, coefficients: Floats) -> Floats:
        return np.maximum(((coefficients @ self.covariance) * coefficients).sum(axis=-1), 0)

    def quantile(self, coefficients: Floats) -> Floats:
        fourth = np.square(np.square(coefficients @ self.extremes)).sum(axis=-1)
        return heavy_tailed_quantile(self.variance(coefficients), fourth, self.patients)


@dataclass(frozen=True)
class Sampled:
    """One arm's quantities, with their sampling uncertainty if it is known."""

    value: Floats
    spread: Spread | None = None
    replicates: Floats | None = None

    @property
    def is_certain(self) -> bool:
        return self.spread is None and self.replicates is None

    def combine(self, coefficients: Floats, scale: Scale = "plain") -> Estimate:
        """The linear combinations in the rows of ``coefficients``."""
        estimate = coefficients @ self.value
        if self.replicates is not None:
            return Estimate.percentile(estimate, self.replicates @ coefficients.T)
        if self.spread is None:
            return Estimate.alone(estimate)
        return Estimate.normal(estimate, np.sqrt(self.spread.variance(coefficients)), scale)

    def combine_costs(self, coefficients: Floats, scale: Scale) -> Estimate:
        """The same, with an interval from the standard error that allows for a heavy tail."""
        plain = self.combine(coefficients)
        if self.spread is None:
            return plain
        return Estimate.normal(plain.estimate, plain.se, scale, self.spread.quantile(coefficients))

    def covariance_of(self, coefficients: Floats) -> Floats:
        assert self.spread is not None
        return coefficients @ self.spread.covariance @ coefficients.T

    def draw(self, coefficients: Floats, count: int, random: np.random.Generator) -> Floats:
        """Joint draws of the combinations: the replicates if there are any, or else ``count`` normal ones."""
        if self.replicates is not None:
            return self.replicates @ coefficients.T
        covariance = self.covariance_of(coefficients)
        deviation = np.sqrt(np.maximum(np.diag(covariance), 0))
        values, vectors = np.linalg.eigh(divide(covariance, np.outer(deviation, deviation)))
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T * deviation
        half = random.standard_normal((count // 2, len(coefficients))) @ root
        return coefficients @ self.value + np.vstack([half, -half])


def difference(b: Sampled, b_coefficients: Floats, a: Sampled, a_coefficients: Floats) -> Estimate:
    """B minus A. Arms hold different patients, but a regression's replicates tie them together."""
    of_b, of_a = b.combine(b_coefficients), a.combine(a_coefficients)
    estimate = of_b.estimate - of_a.estimate
    if b.replicates is not None and a.replicates is not None:
        return Estimate.percentile(
            estimate, b.replicates @ b_coefficients.T - a.replicates @ a_coefficients.T
        )
    return Estimate.normal(estimate, np.hypot(of_b.se, of_a.se))
