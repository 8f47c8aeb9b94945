"""The typed numbers of a model itself, as against its prices: their uncertainty, and their range."""

import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._valuation.distributions import with_mean
from npvcore._valuation.uncertainty import Z
from npvcore._words import in_digits

Distribution = Literal["beta", "gamma", "lognormal", "normal", "ratio"]
_LARGEST_RATIO = 1000


@dataclass(frozen=True)
class TypedNumber:
    label: str
    """Numbers of one label share a draw, and move together in the tornado."""
    value: float
    distribution: Distribution
    spread: float = 0.0
    """The standard error, with the value as the mean. For a ratio, that of its log, with it as the median."""
    limits: tuple[float, float] | None = None
    """A ratio's 95% limits, as they were typed."""

    @classmethod
    def of_ratio(cls, label: str, ratio: float, lower: float | None, upper: float | None) -> "TypedNumber":
        if not 0 <= ratio <= _LARGEST_RATIO:
            raise InputError(
                f"{label} is {in_digits(ratio)}, and a ratio lies from 0 to {_LARGEST_RATIO:,}. Type 1 for "
                "no effect."
            )
        if lower is None and upper is None:
            return cls(label, ratio, "ratio")
        if lower is None or upper is None:
            raise InputError(
                f"{label} has one of its 95% limits. Give both the lower and the upper, or neither."
            )
        if not 0 < lower <= ratio <= upper:
            raise InputError(
                f"{label} is {in_digits(ratio)}, and its 95% limits, {in_digits(lower)} to "
                f"{in_digits(upper)}, must be above 0 and hold it. Check all three against their source."
            )
        return cls(label, ratio, "ratio", math.log(upper / lower) / (2 * Z), (lower, upper))

    @property
    def bounds(self) -> tuple[float, float]:
        return (
            -math.inf if self.distribution == "normal" else 0.0,
            1.0 if self.distribution == "beta" else math.inf,
        )

    @cached_property
    def usual_range(self) -> tuple[float, float]:
        """Its 95% limits, or else a fifth either way."""
        if not self.spread:
            low, high = (
                self.value - abs(self.value) / 5,
                min(self.value + abs(self.value) / 5, self.bounds[1]),
            )
        elif self.limits:
            return self.limits
        else:
            low, high = np.quantile(self._sample(20_000, np.random.default_rng(0)), [0.025, 0.975])
        return min(float(f"{low:.3g}"), self.value), max(float(f"{high:.3g}"), self.value)

    def draws(self, count: int, seed: int) -> Floats:
        """They depend on no other number. Those of one label have the same rank in every draw."""
        key = [seed, zlib.crc32(self.label.encode())]
        sample = np.sort(self._sample(count, np.random.default_rng([*key, 0])))
        return sample[np.random.default_rng([*key, 1]).permutation(count)]

    def _sample(self, count: int, random: np.random.Generator) -> Floats:
        if self.distribution == "ratio":
            return self.value * np.exp(self.spread * random.standard_normal(count))
        return with_mean(self.distribution, self.value, self.spread, count, random)


def unmet_limits(numbers: Iterable[TypedNumber], are_serious: bool) -> Iterator[str]:
    """On ratios whose lognormal draws miss a typed limit by over a tenth of the limits' width.

    That is serious where only one of the two intervals holds 1, which is no effect.
    """
    for number in numbers:
        if not (number.limits and number.spread):
            continue
        lower, upper = number.limits
        low, high = (number.value * math.exp(side * Z * number.spread) for side in (-1, 1))
        is_unmet = max(abs(low - lower), abs(high - upper)) > (upper - lower) / 10
        is_serious = (lower <= 1 <= upper) != (low <= 1 <= high)
        if is_unmet and is_serious == are_serious:
            effect = ""
            if is_serious:
                effect = f", and so make the effect look {'less sure' if low <= 1 <= high else 'surer'}"
            yield (
                f"{number.label} is {in_digits(number.value)}, and its 95% limits of {in_digits(lower)} to "
                f"{in_digits(upper)} are lopsided for a ratio. The intervals and chances take it to lie from "
                f"{in_digits(low, 3)} to {in_digits(high, 3)}{effect}. The tornado uses the typed limits. "
                "Check all three against their source."
            )
