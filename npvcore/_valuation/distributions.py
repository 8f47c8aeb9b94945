"""Draws with a given mean and standard error."""

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._words import capitalised, in_digits


def refuse_impossible(distribution: str, mean: float, se: float, label: str, otherwise: str) -> None:
    """``otherwise`` is the other way out, as in "choose the normal distribution"."""
    if distribution == "beta" and se**2 >= mean * (1 - mean):
        raise InputError(
            f"No beta distribution has the mean {in_digits(mean)} and the standard error {in_digits(se)} "
            f'("{label}"). '
            f"It needs a mean between 0 and 1 and a smaller error; or {otherwise}."
        )
    if distribution != "normal" and mean <= 0:
        raise InputError(
            f'A {distribution} distribution needs a positive value, and "{label}" is {in_digits(mean)}. '
            f"{capitalised(otherwise)}."
        )


def with_mean(distribution: str, mean: float, se: float, count: int, random: np.random.Generator) -> Floats:
    variance = se**2
    if distribution == "normal":
        return random.normal(mean, se, count)
    if distribution == "beta":
        size = mean * (1 - mean) / variance - 1
        return random.beta(mean * size, (1 - mean) * size, count)
    if distribution == "gamma":
        return random.gamma(mean**2 / variance, variance / mean, count)
    spread = np.log1p(variance / mean**2)
    return random.lognormal(np.log(mean) - spread / 2, np.sqrt(spread), count)
