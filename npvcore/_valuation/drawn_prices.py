"""Intervals that allow for drawn prices as well as for the errors of the quantities.

A result is linear in each price. Its *terms* are its coefficients at the typed prices, and then their slopes
by each drawn price. So in a draw it is Σ wₜ vₜ, where v is each term's value, the first weight is 1, and the
others are how far the prices have moved.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Mask, denoised, divide
from npvcore._valuation.uncertainty import Estimate, Sampled, Z

_MOST_LOPSIDED = 50


@dataclass(frozen=True)
class DrawnPrices:
    moves: Floats
    """(draws, prices): each draw of a price, less the price that the estimates have."""
    is_tied: Mask
    """The prices that share a parameter, or a correlation, with a tree or an external comparator."""
    seed: int

    def __len__(self) -> int:
        return len(self.is_tied)

    def widened(
        self, found: Estimate, sampled: Sampled, arms: Sequence[int], terms: Iterable[Floats]
    ) -> Estimate:
        """Results that take the prices as known, with their errors added.

        Each of the ``terms`` has the shape (results, those arms, quantities). Where the quantities have only
        draws, those go row for row with the prices'.
        """
        if not self:
            return found
        every = iter(terms)
        typed = next(every)
        slopes = defaultdict[int, dict[int, Floats]](dict)
        for price, of_price in enumerate(every):
            for result in np.flatnonzero(of_price.any(axis=(1, 2)) & np.isfinite(found.estimate)).tolist():
                slopes[result][price] = of_price[result].copy()
        fields = np.array([found.estimate, found.se, found.lower, found.upper])
        for result, by_price in slopes.items():
            coefficients = np.zeros((1 + len(by_price), *sampled.value.shape))
            for arm, rows in zip(arms, np.stack([typed[result], *by_price.values()], axis=1), strict=True):
                coefficients[:, arm] += rows
            new = self._of_one(found[result], sampled, coefficients, list(by_price))
            fields[1:, result] = new.se, new.lower, new.upper
        return Estimate(*fields)

    def _of_one(self, found: Estimate, sampled: Sampled, coefficients: Floats, prices: list[int]) -> Estimate:
        weights = np.column_stack([np.ones(len(self.moves)), self.moves[:, prices]])
        if sampled.sampling is None:
            assert sampled.replicates is not None
            return Estimate.percentile(
                found.estimate, (weights * _of(sampled.replicates, coefficients)).sum(1)
            )
        departures = np.zeros((0, len(coefficients)))
        scores = np.zeros((len(weights), 0))
        if sampled.by_inputs and self.is_tied[prices].any():
            departures = _of(sampled.by_inputs[0], coefficients)
            scores = sampled.by_inputs[1](len(weights))
        covariance = sampled.sampling.covariance(coefficients)
        values = _of(sampled.value[None], coefficients)[0]
        return _Convolution(found, values, covariance, departures, scores, self._normal).estimate(weights)

    @cached_property
    def _normal(self) -> Floats:
        """Shape (2, draws): evenly spaced quantiles of the normal in a random order, and their opposites."""
        from scipy.special import ndtri

        count = len(self.moves)
        ranks = 1 + np.random.default_rng([self.seed, 2**34]).permutation(count)
        return np.outer([1, -1], ndtri(ranks / (count + 1)))


def _of(quantities: Floats, coefficients: Floats) -> Floats:
    """Shape (rows, terms), from (rows, arms, quantities) and (terms, arms, quantities)."""
    values = np.tensordot(quantities, coefficients, ((1, 2), (1, 2)))
    return denoised(values, np.tensordot(np.abs(quantities[0]), np.abs(coefficients), ((0, 1), (1, 2))))


@dataclass(frozen=True)
class _Convolution:
    """One result from patients' records: its value in each draw of the prices, plus the patients' error.

    That error has the size that the draw's prices give it, and the shape of the interval at known prices,
    which already allows for skewed costs, few clusters or a bootstrap.
    """

    known: Estimate
    """With the prices taken as known."""
    values: Floats
    covariance: Floats
    """Of the terms' values."""
    departures: Floats
    """(sources, terms): the part of that which is drawn along with the prices, by the ``scores``."""
    scores: Floats
    normal: Floats

    def estimate(self, weights: Floats) -> Estimate:
        """``known``, moved as far as the draws move when the prices' errors are added.

        So the noise of the draws fades with those errors. It is never narrower than with no input drawn.
        """
        known = self.known
        unmoved = weights * (np.arange(len(self.values)) == 0)
        variance, lower, upper = self._spread(weights) - self._spread(unmoved)
        least = np.sqrt(self._patients_share(unmoved[:1])[0])
        return Estimate(
            known.estimate,
            np.sqrt(np.maximum(known.se**2 + variance, (least * known.se) ** 2)),
            known.lower + np.minimum(lower, (1 - least) * (known.estimate - known.lower)),
            known.upper + np.maximum(upper, (1 - least) * (known.estimate - known.upper)),
        )

    def _spread(self, weights: Floats) -> Floats:
        """The variance of the result, by the law of total variance, and its 2.5% and 97.5% points."""
        centres = weights @ self.values
        variances = self._variances(weights)
        share = self._patients_share(weights)
        departed = (weights @ self.departures.T * self.scores).sum(axis=1)
        scores = divide(departed, np.sqrt(variances)) + np.sqrt(share) * self.normal
        draws = centres + self._errors(variances) * self._shaped(scores)
        variance = (centres + departed).var() + (share * variances).mean()
        return np.array([variance, *np.quantile(draws, [0.025, 0.975])])

    def _variances(self, weights: Floats) -> Floats:
        """Of the result at each draw's prices."""
        return np.maximum((weights @ self.covariance * weights).sum(axis=1), 0)

    def _patients_share(self, weights: Floats) -> Floats:
        """Of that variance: the rest is the departures'."""
        departed = np.square(weights @ self.departures.T).sum(axis=1)
        return np.maximum(1 - divide(departed, self._variances(weights)), 0)

    def _errors(self, variances: Floats) -> Floats:
        """Standard errors that are the known one at the typed prices, although that may be a bootstrap's."""
        known, analytic = float(self.known.se) ** 2, self.covariance[0, 0]
        scale = known / analytic if 0 < known < analytic else 1.0
        return np.sqrt(np.maximum(known + scale * (variances - analytic), 0))

    def _shaped(self, scores: Floats) -> Floats:
        """In standard errors, the shifted lognormal that has the known limits, at those normal scores."""
        from scipy.special import exprel

        known = self.known
        width = float(known.upper - known.lower)
        if not (known.se > 0 and width > 0):
            return scores
        below, above = np.maximum(
            [known.estimate - known.lower, known.upper - known.estimate], width / _MOST_LOPSIDED
        )
        skew = np.log(above / below)
        usual_width = Z * (exprel(skew) + exprel(-skew))
        return np.asarray(scores * exprel(skew * scores / Z) * width / (usual_width * known.se))


def spanned(terms: Iterable[Floats]) -> tuple[Floats, list[Floats]]:
    """The few contrasts that some terms (arms, results, quantities) need, for a model to sample.

    With them come the terms as combinations (results, contrasts) of those. The first are the typed ones.
    """
    parts: list[Floats] = []
    places = []
    for term in terms:
        results = np.flatnonzero(term.any(axis=(0, 2))) if parts else np.arange(term.shape[1])
        parts.append(term[:, results])
        places.append(results)
    owner = np.repeat(np.arange(len(places)), list(map(len, places)))
    is_of_result = np.concatenate(places) == places[0][:, None]
    return np.concatenate(parts, axis=1), [1.0 * (is_of_result & (owner == at)) for at in range(len(parts))]
