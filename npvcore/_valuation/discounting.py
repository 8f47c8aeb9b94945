"""Discount rates, and the exact integral of the discount factor."""

import math
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._settings.schema import Valuation


@dataclass(frozen=True)
class Rates:
    """Continuous rates a year."""

    cost: float
    effect: float

    @classmethod
    def of(cls, valuation: Valuation) -> "Rates":
        cost, effect = valuation.discount_rate, valuation.effect_discount_rate
        rates = (cost, cost if effect is None else effect)
        return cls(*(map(math.log1p, rates) if valuation.compounding == "annual" else rates))


def annuity(time: Floats, rate: float) -> Floats:
    """The present value of 1 a year from 0 to ``time``.

    >>> annuity(np.array([2.0]), 0.0), annuity(np.array([np.inf]), 0.05)
    (array([2.]), array([20.]))
    """
    return time if rate < 1e-100 else -np.expm1(-rate * time) / rate


def step_annuities(times: Floats, horizon: float, rate: float) -> Floats:
    """The value at ``times[0]`` of 1 a year during the step that ends at each tick, cut at the horizon."""
    return np.diff(annuity(np.minimum(times, horizon) - times[0], rate), prepend=0.0)
