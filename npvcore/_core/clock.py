"""Times without floating-point noise, so that converting a unit never makes or breaks a tie."""

import numpy as np

from npvcore._arrays import Floats, Ints

_RELATIVE = 1e-9
_ABSOLUTE = 1e-12


def tolerance(time: Floats | float) -> Floats:
    return np.asarray(_RELATIVE * np.abs(time) + _ABSOLUTE)


def count_through(times: Floats, time: Floats | float) -> Ints:
    """How many of the sorted ``times`` are at or before ``time``."""
    return np.asarray(np.searchsorted(times, time + tolerance(time), side="right"))


def count_before(times: Floats, time: Floats | float) -> Ints:
    """How many of the sorted ``times`` are strictly before ``time``."""
    return np.asarray(np.searchsorted(times, time - tolerance(time), side="left"))


def index_times(*columns: Floats) -> tuple[Floats, list[Ints]]:
    """The distinct times from 0 on, and each column as indices into them. Negative times become 0.

    >>> index_times(np.array([0.3, 0.1 + 0.2, 1.0]))
    (array([0. , 0.3, 1. ]), [array([1, 1, 2])])
    """
    values, inverse = np.unique(np.maximum(np.concatenate([[0.0], *columns]), 0.0), return_inverse=True)
    distinct = np.concatenate([[True], np.diff(values) > tolerance(values[1:])])
    index = (np.cumsum(distinct) - 1)[inverse[1:]]
    return values[distinct], np.split(index, np.cumsum([len(column) for column in columns])[:-1])
