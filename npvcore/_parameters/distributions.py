"""How uncertain a number is: its distribution, with its 95% limits and samples."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._valuation.uncertainty import Z
from npvcore._words import capitalised, in_digits

Family = Literal["beta", "gamma", "lognormal", "normal", "dirichlet", "uniform"]


@dataclass(frozen=True)
class Distribution:
    """By its mean and standard error, with the moments matched (Briggs, Claxton and Sculpher 2006, ch. 4).

    A count of a Dirichlet distribution is drawn as a gamma, and is then divided by its state's total.
    """

    family: Family
    mean: float
    se: float
    published: tuple[float, float] | None = None
    """Its 95% limits, as they were typed."""

    @classmethod
    def checked(cls, family: Family, mean: float, se: float, label: str, otherwise: str) -> "Distribution":
        """``otherwise`` is the way out if there is no such one, as in "choose the normal distribution"."""
        if family == "beta" and se**2 >= mean * (1 - mean):
            raise InputError(
                f"No beta distribution has the mean {in_digits(mean)} and the standard error {in_digits(se)} "
                f'("{label}"). It needs a mean between 0 and 1 and a smaller error; or {otherwise}.'
            )
        if family not in ("normal", "uniform") and mean <= 0:
            raise InputError(
                f'A {family} distribution needs a positive value, and "{label}" is {in_digits(mean)}. '
                f"{capitalised(otherwise)}."
            )
        return cls(family, mean, se)

    @classmethod
    def of_ratio(cls, ratio: float, lower: float, upper: float) -> "Distribution":
        """The lognormal whose median is the ratio, and whose limits are as far apart on the log scale."""
        exact = cls.of_logarithm(math.log(ratio), math.log(upper / lower) / (2 * Z))
        return replace(exact, published=(lower, upper))

    @classmethod
    def of_logarithm(cls, meanlog: float, sdlog: float) -> "Distribution":
        mean = math.exp(meanlog + sdlog**2 / 2)
        return cls("lognormal", mean, mean * math.sqrt(math.expm1(sdlog**2)))

    @property
    def log_se(self) -> float:
        """The standard deviation of a lognormal's logarithm."""
        return math.sqrt(math.log1p((self.se / self.mean) ** 2))

    @property
    def limits(self) -> tuple[float, float]:
        """The 2.5% and 97.5% points."""
        from scipy.special import betaincinv, gammaincinv

        first, second = self._parameters
        tails = np.array([0.025, 0.975])
        if self.family == "beta":
            low, high = betaincinv(first, second, tails)
        elif self.family in ("gamma", "dirichlet"):
            low, high = second * gammaincinv(first, tails)
        elif self.family == "uniform":
            low, high = first + (second - first) * tails
        else:
            ends = first + second * np.array([-Z, Z])
            low, high = np.exp(ends) if self.family == "lognormal" else ends
        return float(low), float(high)

    @property
    def in_words(self) -> str:
        """With its parameters, as papers print them.

        >>> Distribution("gamma", 200, 50).in_words
        'Gamma (shape 16, scale 12.5), SE 50'
        """
        tidy = (0.0 if abs(one) < 1e-14 else one for one in self._parameters)
        first, second = (in_digits(one, 4).replace("-", "−") for one in tidy)
        se = "" if self.published else f", SE {in_digits(self.se, 3)}"
        return {
            "normal": f"Normal (mean {first}, SE {second})",
            "beta": f"Beta (α {first}, β {second}){se}",
            "gamma": f"Gamma (shape {first}, scale {second}){se}",
            "lognormal": f"Lognormal (meanlog {first}, sdlog {second}){se}",
            "dirichlet": f"Dirichlet (α {first})",
            "uniform": f"Uniform ({first} to {second})",
        }[self.family]

    def sample(self, count: int, random: np.random.Generator) -> Floats:
        draw = getattr(random, "gamma" if self.family == "dirichlet" else self.family)
        return np.asarray(draw(*self._parameters, count))

    def at_scores(self, scores: Floats, random: np.random.Generator) -> Floats:
        """Draws with the ranks of some standard normal scores, as a Gaussian copula needs."""
        first, second = self._parameters
        if self.family in ("normal", "lognormal"):
            normal = first + second * scores
            return np.exp(normal) if self.family == "lognormal" else normal
        draws = np.empty(len(scores))
        draws[np.argsort(scores)] = np.sort(self.sample(len(scores), random))
        return draws

    @property
    def _parameters(self) -> tuple[float, float]:
        """As NumPy takes them."""
        mean, variance = self.mean, self.se**2
        if self.family == "normal":
            return mean, self.se
        if self.family == "uniform":
            return mean - math.sqrt(3) * self.se, mean + math.sqrt(3) * self.se
        if self.family == "lognormal":
            return math.log(mean) - self.log_se**2 / 2, self.log_se
        if self.family == "beta":
            size = mean * (1 - mean) / variance - 1
            return mean * size, (1 - mean) * size
        return mean**2 / variance, variance / mean
