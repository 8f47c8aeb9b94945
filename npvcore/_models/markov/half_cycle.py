"""The rules of the half-cycle correction: what those in a state at a cycle's start and end count for.

Simpson's weights depend on how many cycles follow. They are linear in the shares of those cycles that are
counted, so they pass evenly from one whole number of cycles to the next, and a workbook has them as formulas.
"""

import numpy as np

from npvcore._arrays import Floats, Ints

FIRST_WEIGHTS = {"start": 1.0, "half": 0.5, "end": 0.0}
"""Of those in a state at a cycle's start, by the rules that treat all cycles alike."""
_SIMPSON = np.array(
    [
        [1 / 2, 1 / 2, 1 / 2, 1 / 2],
        [1 / 2, 1 / 3, 3 / 8, 1 / 3],
        [2 / 3, 1 / 2, 2 / 3, 2 / 3],
        [5 / 8, 1 / 3, 3 / 8, 1 / 3],
    ]
)
"""The weight of a cycle's start, where 0, 1, 2, or 3 and more cycles follow it. The rows are for a cycle
before the first whole one; the first; the second, fourth and so on; and the third, fifth and so on."""

Ends = tuple[Floats, Floats]
"""The weights of those in a state at each cycle's start, and at its end. The last axis is the cycles."""


def simpson(counted: Floats, first_whole: int) -> Ends:
    """Simpson's 1/3 rule, from the first whole cycle. An odd number ends with the 3/8 rule on three of them.

    ``counted`` is the share of each cycle that counts, with the shape (horizons, cycles). A lone cycle has
    the trapezoid rule.
    """
    place = np.arange(counted.shape[1]) - first_whole
    by_following = _SIMPSON[np.select([place < 0, place == 0, place % 2 == 1], [0, 1, 2], 3)]
    first = by_following[:, 0]
    for ahead, change in enumerate(np.diff(by_following).T, 1):
        first = first + _later(counted, ahead) * change
    return first, 1 - first


def darth_2023(counted: Floats, cycles: Ints) -> Ends:
    """The weights 1/3, 2/3, 4/3, 2/3, …, 1/3 of Alarid-Escudero et al. (2023), with cycles numbered from 0.

    They are Simpson's with 2/3 and 4/3 exchanged, and add up to 1/3 or 2/3 of a cycle less than the horizon.
    """
    is_even = cycles % 2 == 0
    first = np.where(is_even, 1 / 3, 0)
    return first, 1 / 3 + _later(counted, 1) * np.where(is_even, 1 / 3, 2 / 3)


def listed(typed: tuple[float, ...], cycles: Ints) -> Ends:
    """A weight for each time is divided between the cycles on either side, so that a cycle's add up to 1."""
    weights = np.append(typed, np.zeros(cycles[-1] + 1))
    forward = (weights.cumsum() - np.arange(len(weights))).round(12).clip(0, weights.clip(0))
    forward[0] = weights[0]
    forward[len(typed) - 1] = 0
    return forward[cycles], weights[cycles + 1] - forward[cycles + 1]


def _later(counted: Floats, ahead: int) -> Floats:
    """The share that counts of the cycle so many after each."""
    return np.pad(counted, ((0, 0), (0, ahead)))[:, ahead:]
