"""What each operator and function of a formula gives, on arrays. NaN stands for what is undefined."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats

Table = Sequence[tuple[float, float]]
"""Keys that rise, each with its value."""


class Function(NamedTuple):
    apply: Callable[..., Floats]
    fewest: int = 2
    most: int = 2
    """Arguments."""


def finite(values: Floats) -> Floats:
    is_infinite = np.isinf(values)
    return np.where(is_infinite, np.nan, values) if is_infinite.any() else values


def _settled(values: Floats) -> Floats:
    """Without the rounding error that would make 1.1 * 100 / 10 need a twelfth vial."""
    return np.where(np.abs(values) < 1e15, np.round(values, 9), values)


def _power(base: Floats, exponent: Floats) -> Floats:
    result = finite(np.power(base, exponent))
    if np.isnan(base).any() or np.isnan(exponent).any():  # NumPy makes 1 of NaN^0 and of 1^NaN.
        return np.where(np.isnan(base + exponent), np.nan, result)
    return result


def _comparison(test: Callable[[Floats, int], Floats]) -> Function:
    def apply(left: Floats, right: Floats) -> Floats:
        difference = np.round(left - right, 12)
        return np.where(np.isnan(difference), np.nan, test(difference, 0))

    return Function(apply)


def _chosen(test: Floats, then: Floats, otherwise: Floats) -> Floats:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, then, otherwise))


def _probability(values: Floats) -> Floats:
    return np.where((values >= 0) & (values <= 1), values, np.nan)


def _with_odds_ratio(chance: Floats, ratio: Floats) -> Floats:
    raised = _probability(chance) * np.where(ratio >= 0, ratio, np.nan)
    return raised / (1 - chance + raised)


def looked_up(table: Table, key: Floats) -> Floats:
    """The value of the last row whose key is at most that; undefined below the first."""
    keys, values = np.array(table).T
    row = np.searchsorted(keys, _settled(key), side="right") - 1
    return np.where((row < 0) | np.isnan(key), np.nan, values[row])


OPERATORS = {
    "+": Function(np.add),
    "-": Function(np.subtract),
    "*": Function(np.multiply),
    "/": Function(lambda left, right: finite(left / right)),
    "^": Function(_power),
    "neg": Function(np.negative, 1, 1),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
}
FUNCTIONS = {
    "exp": Function(lambda x: finite(np.exp(x)), 1, 1),
    "ln": Function(lambda x: finite(np.log(x)), 1, 1),
    "log10": Function(lambda x: finite(np.log10(x)), 1, 1),
    "sqrt": Function(np.sqrt, 1, 1),
    "abs": Function(np.abs, 1, 1),
    "min": Function(lambda *each: reduce(np.minimum, each), 2, 30),
    "max": Function(lambda *each: reduce(np.maximum, each), 2, 30),
    "floor": Function(lambda x: np.floor(_settled(x)), 1, 1),
    "ceiling": Function(lambda x: np.ceil(_settled(x)), 1, 1),
    "ifelse": Function(_chosen, 3, 3),
    "rate_to_prob": Function(lambda rate, time=1.0: finite(-np.expm1(-rate * time)), 1, 2),
    "prob_to_rate": Function(lambda chance, time=1.0: finite(-np.log1p(-_probability(chance)) / time), 1, 2),
    "rescale_prob": Function(
        lambda chance, old, new: 1 - _power(1 - _probability(chance), finite(new / old)), 3, 3
    ),
    "apply_odds_ratio": Function(_with_odds_ratio),
}
