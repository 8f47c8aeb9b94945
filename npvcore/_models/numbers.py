"""The typed numbers of a model itself, as against its prices: their uncertainty, and their range."""

import math
import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._valuation.distributions import with_mean
from npvcore._valuation.uncertainty import Z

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

    @classmethod
    def of_ratio(cls, label: str, ratio: float, lower: float | None, upper: float | None) -> "TypedNumber":
        if not 0 <= ratio <= _LARGEST_RATIO:
            raise InputError(
                f"{label} is {ratio:g}, and a ratio lies from 0 to {_LARGEST_RATIO:,}. Type 1 for no effect."
            )
        if lower is None and upper is None:
            return cls(label, ratio, "ratio")
        if lower is None or upper is None:
            raise InputError(
                f"{label} has one of its 95% limits. Give both the lower and the upper, or neither."
            )
        if not 0 < lower <= ratio <= upper:
            raise InputError(
                f"{label} is {ratio:g}, and its 95% limits, {lower:g} to {upper:g}, must be above 0 and hold "
                "it. Check all three against their source."
            )
        return cls(label, ratio, "ratio", math.log(upper / lower) / (2 * Z))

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
        elif self.distribution == "ratio":
            low, high = self.value * np.exp(Z * self.spread * np.array([-1, 1]))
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
