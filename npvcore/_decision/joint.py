"""The arms' costs and effects with their joint uncertainty, and what follows for net benefit."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from npvcore._arrays import Floats, denoised
from npvcore._decision.frontier import noise
from npvcore._decision.information import regrets
from npvcore._valuation.uncertainty import Estimate, standard_error, student

NOTHING_UNCERTAIN = (
    "No number has a standard error, limits or counts, so there is no interval and no chance of being best."
)


@dataclass(frozen=True)
class Increment:
    """B minus A: the incremental cost and the incremental effect, in that order."""

    value: Floats
    covariance: Floats | None
    draws: Floats | None
    is_normal: bool
    freedom: float = math.inf
    possible_effect: tuple[float, float] = (-math.inf, math.inf)
    known: "Increment | None" = None
    """The same with some prices taken as known, if its intervals are those of that, ``widened``."""
    widened: Callable[[Estimate, Floats], Estimate] | None = None

    def combine(self, coefficients: Floats) -> Estimate:
        is_effect = (coefficients == [0, 1]).all(axis=-1)
        least, most = self.possible_effect
        return self._combined(coefficients).within(
            np.where(is_effect, least, -np.inf), np.where(is_effect, most, np.inf)
        )

    def _combined(self, coefficients: Floats) -> Estimate:
        estimate = denoised(coefficients @ self.value, np.abs(coefficients) @ np.abs(self.value))
        if self.covariance is None:
            return Estimate.alone(estimate)
        if self.known and self.widened:
            rows = np.atleast_2d(coefficients)
            return self.widened(self.known.combine(rows), rows)[0 if coefficients.ndim == 1 else ...]
        if self.draws is not None and not self.is_normal:
            return Estimate.percentile(estimate, self.draws @ coefficients.T)
        variance = ((coefficients @ self.covariance) * coefficients).sum(axis=-1)
        return Estimate.normal(estimate, np.sqrt(np.maximum(variance, 0)), quantile=student(self.freedom))

    def net_benefit(self, thresholds: Floats) -> Estimate:
        return self.combine(np.column_stack([-np.ones(len(thresholds)), thresholds]))

    @property
    def icer(self) -> float | str:
        """The ratio where there is a trade-off, and otherwise a word; never a negative number."""
        cost, effect = self.value
        if cost * effect > 0:
            return float(cost / effect)
        if cost == 0 and effect == 0:
            return "no difference"
        return "dominant" if cost <= 0 <= effect else "dominated"

    def ellipse(self, points: int = 73) -> Floats | None:
        """The outline that holds 95% of the cloud. Shape (points, 2)."""
        if self.covariance is None:
            return None
        deviation = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        correlation = self.covariance[0, 1] / deviation.prod() if deviation.all() else 0.0
        angle = np.linspace(0, 2 * np.pi, points)[:, None] + [0, np.arccos(np.clip(correlation, -1, 1))]
        freedom = self.freedom
        squared = -2 * np.log(0.05) if math.isinf(freedom) else freedom * (0.05 ** (-2 / freedom) - 1)
        return self.value + np.sqrt(squared) * deviation * np.cos(angle)


@dataclass(frozen=True)
class Joint:
    values: Floats
    """(arms, 2): cost and effect."""
    draws: Floats | None = None
    """(draws, arms, 2), with cost and effect paired."""
    covariance: Floats | None = None
    """(arms, 2, arms, 2), where the estimates are normal."""
    freedom: Floats | None = None
    """(arms, arms): the degrees of freedom of each comparison."""
    possible_effects: tuple[Floats, Floats] | None = None
    """The least and the most that each arm's effect can be."""
    known: "Joint | None" = None
    widened: Callable[[int, int, Estimate, Floats], Estimate] | None = None
    """As an `Increment` has them, for B and A."""

    def increment(self, b: int, a: int) -> Increment:
        """B minus A. What is only rounding is no difference, in the estimate or in its error."""
        scale = np.abs(self.values).max(axis=0)
        value = denoised(self.values[b] - self.values[a], scale)
        draws = None if self.draws is None else denoised(self.draws[:, b] - self.draws[:, a], scale)
        freedom = math.inf if self.freedom is None else float(self.freedom[b, a])
        least, most = self.possible_effects or np.outer([-np.inf, np.inf], np.ones(len(self.values)))
        possible = float(least[b] - most[a]), float(most[b] - least[a])
        if (every := self.covariance) is None:
            spread = None if draws is None else np.cov(draws.T)
            if not (self.known and self.widened):
                return Increment(value, spread, draws, False, math.inf, possible)
            known = self.known.increment(b, a)
            widened = partial(self.widened, b, a)
            return Increment(value, spread, draws, known.is_normal, math.inf, possible, known, widened)
        covariance = every[b, :, b] + every[a, :, a] - every[b, :, a] - every[a, :, b]
        varies = standard_error(np.diag(covariance), scale) != 0
        covariance *= np.outer(varies, varies)
        return Increment(value, covariance, draws, True, freedom, possible)

    @property
    def has_one_effect(self) -> bool:
        """Whether it is the same in every arm, and in every draw too."""
        steps = (self.increment(arm, 0) for arm in range(1, len(self.values)))
        return not any(one.value[1] or (one.covariance is not None and one.covariance[1, 1]) for one in steps)

    def net_benefit(self, threshold: float) -> Floats:
        return self.values @ np.array([-1.0, threshold])

    def best(self, threshold: float) -> int:
        """The arm with the highest expected net benefit; of equals, the first."""
        return self.equals(threshold)[0]

    def equals(self, threshold: float) -> list[int]:
        """The arms that share the highest net benefit."""
        benefit = self.net_benefit(threshold)
        return np.flatnonzero(benefit >= benefit.max() - noise(benefit)).tolist()

    def thresholds_favouring(self, arm: int) -> tuple[float, float]:
        """The lowest and the highest at which an arm that is best at some threshold is so."""
        steps = [self.increment(other, arm).value for other in range(len(self.values))]
        return (
            max([0.0, *(float(cost / effect) for cost, effect in steps if effect < 0)]),
            min([math.inf, *(float(cost / effect) for cost, effect in steps if effect > 0)]),
        )

    def acceptability(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """Each arm's chance of being best (thresholds, arms), and the expected value of perfect information.

        Arms that tie in a draw share it. The value of information is for one patient. With no
        draws, both are NaN.
        """
        if self.draws is None:
            return np.full((len(thresholds), len(self.values)), np.nan), np.full(len(thresholds), np.nan)
        costs, effects = (np.ascontiguousarray(part) for part in self.draws.T)
        chances, information = [], []
        for threshold in thresholds:
            regret = regrets(threshold * effects - costs)
            wins = regret == 0
            chances.append(wins @ (1 / wins.sum(axis=0)) / len(self.draws))
            information.append(regret.mean(axis=1).min())
        return np.array(chances), np.array(information)
