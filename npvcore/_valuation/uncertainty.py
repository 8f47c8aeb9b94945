"""Estimates with 95% intervals, from a covariance matrix or from bootstrap replicates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import Any, Literal

import numpy as np

from npvcore._arrays import Floats, Mask, denoised, divide
from npvcore._valuation.covariance import Moments, SamplingCovariance

Z = NormalDist().inv_cdf(0.975)
_MOST_ROWS = 250
_SMALL_SAMPLE = 100
_ROUNDING_IN_VARIANCE = 1e-14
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

    def scaled(self, factor: Floats | float) -> "Estimate":
        return Estimate(*(factor * field for field in vars(self).values()))

    def within(self, least: Floats | float, most: Floats | float) -> "Estimate":
        """With limits that are possible, and that hold the estimate."""
        lower, upper = np.maximum(self.lower, least), np.minimum(self.upper, most)
        return replace(self, lower=np.minimum(lower, self.estimate), upper=np.maximum(upper, self.estimate))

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
            margin = quantile * se * (estimate < 0)  # As an identity link can give.
            # Where the error exceeds the estimate, as for a transition that was hardly seen, the rest adds
            # plainly.
            relative = np.clip(estimate, 0, se)
            far = estimate + relative * np.expm1(quantile) + quantile * (se - relative)
            upper = np.where(se > estimate, far, estimate * factor)
            return cls(estimate, se, estimate / factor - margin, upper)
        lower, upper = (estimate * f / (1 - estimate + estimate * f) for f in (1 / factor, factor))
        return cls(estimate, se, lower, upper)

    @classmethod
    def percentile(cls, estimate: Floats, replicates: Floats) -> "Estimate":
        """From replicates along the first axis."""
        lower, upper = np.quantile(replicates, [0.025, 0.975], axis=0, method="weibull")
        return cls(estimate, replicates.std(axis=0, ddof=1), lower, upper).within(-np.inf, np.inf)

    @classmethod
    def resampled(
        cls, estimate: Floats, replicates: Floats, freedom: float, scale: Scale = "plain"
    ) -> "Estimate":
        """Percentiles; but those of a few groups are too close together, so groups get Student's interval."""
        if np.isinf(freedom):
            return cls.percentile(estimate, replicates)
        return cls.normal(
            estimate, replicates.std(axis=0, ddof=1) * np.sqrt(1 + 1 / freedom), scale, student(freedom)
        )


def student(freedom: Floats | float) -> Floats:
    """The 97.5% point of Student's t."""
    if np.ndim(freedom) == 0 and np.isinf(freedom):
        return np.asarray(Z)
    from scipy.special import stdtrit

    return np.asarray(stdtrit(freedom, 0.975))


def cost_interval(estimate: Floats, se: Floats, moments: Moments, freedom: float, scale: Scale) -> Estimate:
    """An interval that allows for the long tail of costs, from the moments of the influences.

    A variance that rests on a few costly patients is itself uncertain. Its degrees of freedom are
    Satterthwaite's, which are about the number of patients for normal data, and are kept at 4 or more.
    The limit on the side of the tail then moves out by the Cornish–Fisher term γ (2z² + 1) / 6. The other
    stays: the γ of a small sample is too rough to narrow an interval by. In a larger sample the log
    scale is enough, so past 100 units the term fades as 1 / n.
    """
    of_variance = divide(np.full(len(se), 2.0), moments.fourth - 1 / moments.units)
    of_variance = np.maximum(np.minimum(np.where(of_variance > 0, of_variance, np.inf), moments.units - 1), 4)
    quantile = student(np.minimum(of_variance, freedom))
    shift = moments.third.clip(-1, 1) * (2 * Z**2 + 1) / 6
    shift *= min(_SMALL_SAMPLE / moments.units, 1)
    below, above = (
        Estimate.normal(estimate, se, scale, quantile + np.maximum(side * shift, 0)) for side in (-1, 1)
    )
    return Estimate(estimate, se, below.lower, above.upper)


def standard_error(variance: Floats, scale: Floats | float) -> Floats:
    """Its square root; 0 where it is only rounding, in a result made of numbers as large as ``scale``."""
    return np.sqrt(np.where(variance <= _ROUNDING_IN_VARIANCE * np.square(scale), 0.0, variance))


def _batches(rows: Floats) -> list[Floats]:
    """With thousands of streams, all of them at once would take gigabytes."""
    return np.array_split(rows, 1 + len(rows) // _MOST_ROWS)


Scores = Callable[[int], Floats]
"""So many standard normal draws of each of some sources: shape (draws, sources)."""


def _with_departures(replicates: Floats | None, departures: Floats, seed: int | Scores) -> Floats | None:
    if replicates is None:
        return None
    if callable(seed):
        deviations = seed(len(replicates))
    else:
        deviations = np.random.default_rng([seed, 2**33]).standard_normal((len(replicates), len(departures)))
    return replicates + np.tensordot(deviations, departures, 1)


@dataclass(frozen=True)
class Sampled:
    """Every arm's quantities, with their joint uncertainty: from influences, draws, both or neither."""

    value: Floats
    """(arms, quantities)."""
    sampling: SamplingCovariance | None
    replicates: Floats | None = None
    """(replicates, arms, quantities). If there are any, errors come from them."""
    extremes: Callable[[Floats], tuple[Floats, Floats]] | None = None
    """The least and the most that each result can be, from its coefficients."""
    by_inputs: tuple[Floats, Scores] | None = None
    """The departures that are the errors of inputs, with the draws of those."""

    def freedom(self, arms: Sequence[int]) -> float:
        return self.sampling.freedom(arms) if self.sampling else np.inf

    def widened(self, departures: Floats, seed: int | Scores) -> "Sampled":
        """By independent normal sources, of which one standard deviation moves the quantities so far.

        Sources that are inputs come with their draws, in place of a seed.
        """
        if not len(departures):
            return self
        return replace(
            self,
            sampling=self.sampling and self.sampling.widened(departures),
            replicates=_with_departures(self.replicates, departures, seed),
            by_inputs=(departures, seed) if callable(seed) else self.by_inputs,
        )

    def of_arm(self, arm: int, rows: Floats, scale: Scale = "plain") -> Estimate:
        """The combinations in ``rows`` of one arm's quantities."""
        return self._combine(self._placed(arm, rows), [arm], scale)

    def costs(self, arm: int, rows: Floats, scale: Scale) -> Estimate:
        """The same, with an interval from the standard error that allows for a long tail."""
        if self.sampling is None:
            return self.of_arm(arm, rows)
        parts = []
        for some in _batches(rows):
            coefficients = self._placed(arm, some)
            plain, moments = self._combine(coefficients, [arm]), self.sampling.moments(coefficients)
            found = cost_interval(plain.estimate, plain.se, moments, self.freedom([arm]), scale)
            parts.append(self._possible(found, coefficients))
        return Estimate.joined(*parts)

    def difference(self, b: int, b_rows: Floats, a: int, a_rows: Floats) -> Estimate:
        """B minus A."""
        pairs = zip(_batches(b_rows), _batches(a_rows), strict=True)
        return Estimate.joined(
            *(self._combine(self._placed(b, rows) - self._placed(a, other), [b, a]) for rows, other in pairs)
        )

    def across_arms(self, coefficients: Floats) -> Estimate:
        """For coefficients (results, arms, quantities)."""
        return self._combine(coefficients, list(range(len(self.value))))

    def projected(self, rows: Floats) -> "Sampled":
        """With each arm's combinations in ``rows`` (arms, results, quantities) as the quantities."""
        replicates = None if self.replicates is None else np.einsum("arq,daq->dar", rows, self.replicates)
        scale = np.einsum("arq,aq->ar", np.abs(rows), np.abs(self.value))
        values = denoised(np.einsum("arq,aq->ar", rows, self.value), scale)
        replicates = None if replicates is None else denoised(replicates, scale)
        inner = self.extremes
        extremes = (lambda outer: inner(np.einsum("car,arq->caq", outer, rows))) if inner else None
        by_inputs = self.by_inputs and (np.einsum("arq,saq->sar", rows, self.by_inputs[0]), self.by_inputs[1])
        return Sampled(
            values, self.sampling and self.sampling.projected(rows), replicates, extremes, by_inputs
        )

    def mapped(self, coefficients: Floats, value: Floats, like: Sequence[int]) -> "Sampled":
        """Other arms' results, which vary as ``coefficients`` (new arms, results, arms, quantities) say.

        Each new arm rests on the patients of the one that it is ``like``.
        """

        def moved(moves: Floats) -> Floats:
            return np.tensordot(moves, coefficients, ((1, 2), (2, 3)))

        return Sampled(
            value,
            self.sampling and self.sampling.mapped(coefficients, like),
            None if self.replicates is None else value + moved(self.replicates - self.value),
            by_inputs=self.by_inputs and (moved(self.by_inputs[0]), self.by_inputs[1]),
        )

    def without_inputs(self) -> "Sampled":
        """As it was before it was last widened, if that was by inputs."""
        if not (self.by_inputs and self.sampling and self.sampling.departures is not None):
            return self
        departures, scores = self.by_inputs
        sampling = replace(self.sampling, departures=self.sampling.departures[: -len(departures)])
        return Sampled(self.value, sampling, _with_departures(self.replicates, -departures, scores))

    @property
    def is_certain(self) -> bool:
        return self.sampling is None and self.replicates is None

    def covariance(self) -> Floats:
        """Shape (arms, quantities, arms, quantities), from the influences if there are any."""
        size = self.value.size
        if self.sampling is None:
            assert self.replicates is not None
            return np.cov(self.replicates.reshape(-1, size).T).reshape(self.value.shape * 2)
        return self.sampling.covariance(np.eye(size).reshape(size, *self.value.shape)).reshape(
            self.value.shape * 2
        )

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """Shape (draws, arms, quantities): the replicates if there are any, or else ``count`` normal draws.

        With groups of patients they spread as Student's t does, like the intervals. The arms take their
        turns in the order of their second quantity, so that their names and their order have no part.
        """
        freedom = self.freedom(range(len(self.value)))
        if self.replicates is not None:
            widening = student(freedom) / Z * np.sqrt(1 + 1 / freedom)
            return (
                self.replicates
                if np.isinf(freedom)
                else self.value + widening * (self.replicates - self.value)
            )
        assert self.sampling is not None
        every, half = self.covariance(), np.zeros((count // 2, *self.value.shape))
        centres = self.value
        if self.by_inputs:
            departures, scores = self.by_inputs
            every = denoised(every - np.einsum("saq,sbr->aqbr", departures, departures), np.abs(every))
            centres = centres + np.tensordot(scores(2 * len(half)), departures, 1)
        turn = np.argsort(np.lexsort(self.value[:, :2].T))
        for together in sorted(self.sampling.correlated_arms, key=lambda arms: turn[arms].min()):
            arms = together[np.argsort(turn[together])]
            size = len(arms) * self.value.shape[1]
            covariance = every[arms][:, :, arms].reshape(size, size)
            deviation = standard_error(np.diag(covariance), self.value[arms].ravel())
            values, vectors = np.linalg.eigh(divide(covariance, np.outer(deviation, deviation)))
            root = (vectors * np.sqrt(np.maximum(denoised(values, 1.0), 0))) @ vectors.T * deviation
            half[:, arms] += (random.standard_normal((len(half), size)) @ root).reshape(
                len(half), len(arms), -1
            )
        if np.isfinite(freedom):
            half *= np.sqrt(freedom / random.chisquare(freedom, len(half)))[:, None, None]
        return centres + np.vstack([half, -half])

    def _placed(self, arm: int, rows: Floats) -> Floats:
        coefficients = np.zeros((len(rows), *self.value.shape))
        coefficients[:, arm] = rows
        return coefficients

    def _combine(self, coefficients: Floats, arms: list[int], scale: Scale = "plain") -> Estimate:
        flat, freedom = coefficients.reshape(len(coefficients), -1), self.freedom(arms)
        size = np.abs(flat) @ np.abs(self.value.ravel())
        estimate = denoised(flat @ self.value.ravel(), size)
        if self.is_certain:
            return Estimate.alone(estimate)
        if self.replicates is None:
            assert self.sampling is not None
            se = standard_error(self.sampling.moments(coefficients).second, size)
            found = Estimate.normal(estimate, se, scale, student(freedom))
        else:
            replicates = denoised(self.replicates.reshape(len(self.replicates), -1) @ flat.T, size)
            found = Estimate.resampled(estimate, replicates, freedom, scale)
        return self._possible(found, coefficients)

    def _possible(self, found: Estimate, coefficients: Floats) -> Estimate:
        return found.within(*self.extremes(coefficients)) if self.extremes else found


@dataclass(frozen=True)
class SampledOccupancy:
    """Every arm's probability of some states over time, with its covariances or else with draws."""

    value: Floats
    """(arms, times)."""
    freedom: Callable[[Sequence[int]], float]
    """The degrees of freedom of a result for some arms."""
    covariances: Floats | None = None
    """(times, arms, arms)."""
    replicates: Floats | None = None
    """(draws, arms, times)."""

    def widened(self, departures: Floats, seed: int | Scores) -> "SampledOccupancy":
        """As `Sampled` is, by departures (sources, arms, times)."""
        if not len(departures):
            return self
        more = np.einsum("sat,sbt->tab", departures, departures)
        return replace(
            self,
            covariances=None if self.covariances is None else self.covariances + more,
            replicates=_with_departures(self.replicates, departures, seed),
        )

    def of_arm(self, arm: int) -> Estimate:
        if self.replicates is not None:
            return Estimate.resampled(self.value[arm], self.replicates[:, arm], self.freedom([arm]), "logit")
        if self.covariances is None:
            return Estimate.alone(self.value[arm])
        return Estimate.normal(
            self.value[arm], np.sqrt(self.covariances[:, arm, arm]), "logit", student(self.freedom([arm]))
        )

    def difference(self, b: int, a: int) -> Estimate:
        estimate = denoised(self.value[b] - self.value[a], 1.0)
        freedom = self.freedom([b, a])
        if self.replicates is not None:
            replicates = denoised(self.replicates[:, b] - self.replicates[:, a], 1.0)
            return Estimate.resampled(estimate, replicates, freedom)
        if self.covariances is None:
            return Estimate.alone(estimate)
        variance = self.covariances[:, b, b] + self.covariances[:, a, a] - 2 * self.covariances[:, b, a]
        return Estimate.normal(estimate, standard_error(variance, 1.0), quantile=student(freedom))
