"""Discount rates, and the exact integral of the discount factor."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from npvcore._arrays import Floats
from npvcore._settings.schema import Valuation

Steps = tuple[tuple[float, float], ...]
"""Times in order, each with the continuous rate that holds after it."""


@dataclass(frozen=True)
class Discount:
    """A continuous rate a year, which may change at set times. The factor has no jump."""

    rate: float
    steps: Steps = ()

    def factor(self, times: Floats, origin: float = 0.0) -> Floats:
        """The value at ``origin`` of 1 at each time."""
        return np.exp(-sum(rate * length for rate, _, length in self._periods(times, origin)))

    def annuity(self, times: Floats, origin: float = 0.0) -> Floats:
        """The value at ``origin`` of 1 a year from then to each time.

        >>> Discount(0.0).annuity(np.array([2.0])), Discount(0.0, ((10, 0.05),)).annuity(np.array([np.inf]))
        (array([2.]), array([30.]))
        """
        return sum(
            factor * (length if rate < 1e-100 else -np.expm1(-rate * length) / rate)
            for rate, factor, length in self._periods(times, origin)
        )  # type: ignore[return-value]

    def of_steps(self, times: Floats, horizon: float) -> Floats:
        """The value at ``times[0]`` of 1 a year in the step that ends at each tick, up to the horizon."""
        return np.diff(self.annuity(np.minimum(times, horizon), times[0]), prepend=0.0)

    def from_time(self, time: float) -> "Discount":
        """On a clock that starts then."""
        rate = [self.rate, *(rate for start, rate in self.steps if start <= time)][-1]
        return Discount(rate, tuple((start - time, rate) for start, rate in self.steps if start > time))

    def _periods(self, times: Floats, origin: float) -> Iterator[tuple[float, float, Floats]]:
        """Each period's rate, the factor at its start, and how much of it lies before each time."""
        if not self.steps:
            yield self.rate, 1.0, times - origin
            return
        starts = [max(start, origin) for start, _ in ((origin, 0), *self.steps, (math.inf, 0))]
        factor = 1.0
        for rate, (start, end) in zip(
            (self.rate, *(rate for _, rate in self.steps)), pairwise(starts), strict=True
        ):
            yield rate, factor, np.clip(times, start, end) - start
            factor *= math.exp(-rate * min(end - start, 1e9))


NO_DISCOUNT = Discount(0.0)


@dataclass(frozen=True)
class Rates:
    cost: Discount
    effect: Discount

    @classmethod
    def of(cls, valuation: Valuation) -> "Rates":
        def continuous(rate: float) -> float:
            return math.log1p(rate) if valuation.compounding == "annual" else rate

        cost, effect = valuation.discount_rate, valuation.effect_discount_rate
        steps = tuple(sorted((step.after, continuous(step.rate)) for step in valuation.discount_steps))
        return cls(
            *(Discount(continuous(rate), steps) for rate in (cost, cost if effect is None else effect))
        )


UNDISCOUNTED = Rates(NO_DISCOUNT, NO_DISCOUNT)
