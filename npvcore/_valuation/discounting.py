"""Discount rates, and the exact integral of the discount factor."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from npvcore._arrays import Floats, running_total
from npvcore._settings.schema import Valuation

_NO_RATE = 1e-100
Steps = tuple[tuple[float, float], ...]
"""Times in order, each with the continuous rate that holds after it."""


@dataclass(frozen=True)
class Discount:
    """A continuous rate a year, which may change at set times. The factor has no jump."""

    rate: float
    steps: Steps = ()

    def factor(self, times: Floats, origin: float = 0.0) -> Floats:
        """The value at ``origin`` of 1 at each time."""
        if not self.steps:
            return np.exp(-self.rate * (times - origin))
        starts, rates, factors, _ = _periods(self, origin)
        period = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        return factors[period] * np.exp(-rates[period] * np.maximum(times - starts[period], 0))

    def annuity(self, times: Floats, origin: float = 0.0) -> Floats:
        """The value at ``origin`` of 1 a year from then to each time.

        >>> Discount(0.0).annuity(np.array([2.0])), Discount(0.0, ((10, 0.05),)).annuity(np.array([np.inf]))
        (array([2.]), array([30.]))
        """
        if not self.steps:
            length = times - origin
            return length if self.rate < _NO_RATE else -np.expm1(-self.rate * length) / self.rate
        starts, rates, factors, before = _periods(self, origin)
        period = np.maximum(np.searchsorted(starts, times, side="right") - 1, 0)
        return before[period] + factors[period] * _annuities(
            rates[period], np.maximum(times - starts[period], 0)
        )

    def times(self, other: "Discount") -> "Discount":
        """Whose factor is the product of the two."""
        return _product(self, other)

    @classmethod
    def through(cls, times: Floats, factors: Floats) -> "Discount":
        """Whose factor falls as these do, from the first time, which is 0. It stays level after the last."""
        rates = np.append(-np.diff(np.log(factors)) / np.diff(times), 0.0).tolist()
        return cls(rates[0], tuple(zip(times[1:].tolist(), rates[1:], strict=True)))

    def of_steps(self, times: Floats, horizon: float) -> Floats:
        """The value at ``times[0]`` of 1 a year in the step that ends at each tick, up to the horizon."""
        return np.diff(self.annuity(np.minimum(times, horizon), times[0]), prepend=0.0)

    def from_time(self, time: float) -> "Discount":
        """On a clock that starts then."""
        if not time:
            return self
        later = tuple((start - time, rate) for start, rate in self.steps if start > time)
        return Discount(self._rate_at(time), later)

    def _rate_at(self, time: float) -> float:
        return [self.rate, *(rate for start, rate in self.steps if start <= time)][-1]


@lru_cache(32)
def _product(first: Discount, second: Discount) -> Discount:
    starts = sorted({start for start, _ in (*first.steps, *second.steps)})
    steps = tuple((start, first._rate_at(start) + second._rate_at(start)) for start in starts)
    return Discount(first.rate + second.rate, steps)


@lru_cache(32)
def _periods(discount: Discount, origin: float) -> tuple[Floats, Floats, Floats, Floats]:
    """From the origin on: each period's start and rate, and the factor and the annuity at its start."""
    later = [step for step in discount.steps if step[0] > origin]
    starts, rates = np.array([(origin, discount._rate_at(origin)), *later]).T
    factors = np.exp(-running_total(rates[:-1] * np.diff(starts)))
    return starts, rates, factors, running_total(factors[:-1] * _annuities(rates[:-1], np.diff(starts)))


def _annuities(rates: Floats, lengths: Floats) -> Floats:
    rates = np.where(np.abs(rates) < _NO_RATE, _NO_RATE, rates)
    return -np.expm1(-rates * lengths) / rates


NO_DISCOUNT = Discount(0.0)


@dataclass(frozen=True)
class Rates:
    cost: Discount
    effect: Discount
    """For QALYs, with any fall of utility with age."""
    life: Discount
    """For life-years."""

    @classmethod
    def alike(cls, discount: Discount) -> "Rates":
        return cls(discount, discount, discount)

    def from_time(self, time: float) -> "Rates":
        return Rates(*(rate.from_time(time) for rate in (self.cost, self.effect, self.life)))

    @classmethod
    def of(cls, valuation: Valuation, ageing: Discount | None = None, begins: float = 0.0) -> "Rates":
        """For a model that ``begins`` so long after the discounting does."""

        def continuous(rate: float) -> float:
            return math.log1p(rate) if valuation.compounding == "annual" else rate

        cost, effect = valuation.discount_rate, valuation.effect_discount_rate
        steps = tuple(sorted((step.after, continuous(step.rate)) for step in valuation.discount_steps))
        of_costs, of_effects = (
            Discount(continuous(rate), steps).from_time(begins)
            for rate in (cost, cost if effect is None else effect)
        )
        return cls(of_costs, of_effects.times(ageing) if ageing else of_effects, of_effects)


UNDISCOUNTED = Rates.alike(NO_DISCOUNT)
