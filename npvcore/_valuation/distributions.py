"""Draws with a given mean and standard error."""

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import InputError
from npvcore._words import capitalised


def refuse_impossible(distribution: str, mean: float, se: float, label: str, otherwise: str) -> None:
    """``otherwise`` is the other way out, as in "choose the normal distribution"."""
    if distribution == "beta" and se**2 >= mean * (1 - mean):
        raise InputError(
            f'No beta distribution has the mean {mean:g} and the standard error {se:g} ("{label}"). '
            f"It needs a mean between 0 and 1 and a smaller error; or {otherwise}."
        )
    if distribution != "normal" and mean <= 0:
        raise InputError(
            f'A {distribution} distribution needs a positive value, and "{label}" is {mean:g}. '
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
