"""Array types, and the few array idioms that every layer uses."""

from dataclasses import fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
_MOST_DENSE = 100_000
ROUNDING = 1e-11
"""A difference under this share of the numbers that it is between is only rounding."""


def sparse_if_large(matrix: Floats) -> Any:
    """For a product, where nearly all of it is 0. A small one is not worth the import of SciPy."""
    if matrix.size <= _MOST_DENSE:
        return matrix
    from scipy.sparse import csr_array

    return csr_array(matrix)


def stable_order(index: NDArray[np.integer]) -> Ints:
    """The stable argsort of indices under 2³², in linear time: NumPy has a radix sort for 16 bits alone.

    >>> stable_order(np.array([70_000, 3, 65_539, 3])).tolist()
    [1, 3, 2, 0]
    """
    assert index.min(initial=0) >= 0
    order = np.argsort(index.astype(np.uint16), kind="stable")
    if index.max(initial=0) >> 16:
        order = order[np.argsort((index[order] >> 16).astype(np.uint16), kind="stable")]
    return order


def sum_by(index: Ints, values: Floats, size: int) -> Floats:
    """Totals of ``values`` for each index from 0 to ``size - 1``."""
    return np.bincount(index, values, size).astype(np.float64, copy=False)


def max_by(index: Ints, values: Floats, size: int, initial: float = np.nan) -> Floats:
    """The largest of ``initial`` and the values for each index from 0 to ``size - 1``, passing over NaN."""
    largest = np.full(size, initial, dtype=float)
    np.fmax.at(largest, index, values)
    return largest


def min_by(index: Ints, values: Floats, size: int, initial: float = np.nan) -> Floats:
    """As ``max_by``, the smallest."""
    return -max_by(index, -values, size, -initial)


def sums_by(index: Ints, rows: Floats, size: int) -> Floats:
    """``sum_by`` for each of the rows."""
    totals = np.zeros((len(rows), size))
    for total, row in zip(totals, rows, strict=True):
        total[:] = np.bincount(index, row, size)
    return totals


def remaining_total(values: Floats) -> Floats:
    """Along the last axis, the sum of each entry and all later ones."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def running_total(values: Floats) -> Floats:
    """Cumulative sums down the first axis, with a leading zero."""
    totals = np.zeros((len(values) + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=totals[1:])
    return totals


def divide(numerator: Floats, denominator: Floats) -> Floats:
    """A quotient that is 0 where the denominator is not positive."""
    shape = np.broadcast(numerator, denominator).shape
    return np.divide(numerator, denominator, out=np.zeros(shape), where=denominator > 0)


def denoised(values: Floats, scale: Floats | float) -> Floats:
    """With 0 for each value that is only rounding, in arithmetic on numbers as large as ``scale``.

    >>> denoised(np.array([0.1 + 0.2 - 0.3, 1e-6]), 0.3).tolist()
    [0.0, 1e-06]
    """
    return np.where(np.abs(values) <= ROUNDING * scale, 0.0, values)


def starts_run(*keys: NDArray[np.generic]) -> Mask:
    """True for each row that differs from the row before in any key."""
    new = np.zeros(len(keys[0]), dtype=bool)
    new[:1] = True
    for key in keys:
        new[1:] |= key[1:] != key[:-1]
    return new


def ends_run(*keys: NDArray[np.generic]) -> Mask:
    """True for each row that differs from the row after in any key."""
    return np.roll(starts_run(*keys), -1)


def first_of_each(group: Ints, *keys: NDArray[np.generic]) -> Ints:
    """The row of each group that comes first by the keys, in the order of the groups.

    >>> first_of_each(np.array([1, 0, 1]), np.array([5, 9, 2])).tolist()
    [1, 2]
    """
    order = np.lexsort((*keys[::-1], group))
    return order[starts_run(group[order])]


def steps_within(group: NDArray[np.integer], values: NDArray[Any]) -> NDArray[Any]:
    """The differences between neighbouring rows of one group."""
    return np.diff(values)[~starts_run(group)[1:]]


def expand(first: Ints, count: Ints) -> tuple[Ints, Ints]:
    """For ranges ``first[i] .. first[i] + count[i] - 1``: each member's range, and the member.

    >>> expand(np.array([5, 0]), np.array([2, 1]))
    (array([0, 0, 1]), array([5, 6, 0]))
    """
    owner = np.repeat(np.arange(len(first)), count)
    return owner, np.arange(len(owner)) + (first - np.cumsum(count) + count)[owner]


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """NumPy's usual quantiles, with each value repeated once for each time that it holds the least weight.

    >>> weighted_quantiles(np.array([1.0, 2, 4]), np.array([1.0, 0.5, 0.5]), np.array([0, 0.5, 1]))
    array([1. , 1.5, 4. ])
    """
    order = np.lexsort((weights, values))
    counts = weights[order] / weights.min()
    last = np.cumsum(counts) - 1
    places = np.column_stack([last - counts + 1, last]).ravel()
    return np.interp(levels * last[-1], places, np.repeat(values[order], 2))


class Columns:
    """Base of a dataclass whose arrays all have one entry a row."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, index: Ints | Mask) -> Self:
        if index.dtype == bool:
            index = np.flatnonzero(index)
        arrays = {name: value[index] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[type-var]

    @classmethod
    def joined(cls, *parts: Self) -> Self:
        names = [field.name for field in fields(cls)]  # type: ignore[arg-type]
        return cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))


def weight_at_risk(lo: Ints, hi: Ints, state: Ints, weights: Floats, ticks: int, states: int) -> Floats:
    """Y_h(k) of shape (ticks, states), from stays on (lo, hi]. It is exactly 0 where everyone has gone."""
    at_risk = interval_sums(lo, hi, state, weights, ticks, states)
    least = weights.min(initial=1, where=weights > 0)
    at_risk[at_risk < max(least / 2, 1e-9)] = 0.0
    return at_risk


def interval_sums(lo: Ints, hi: Ints, item: Ints, values: Floats, ticks: int, items: int) -> Floats:
    """For each step and item, the total of the values whose (lo, hi] covers it. Shape (ticks, items)."""
    size = (ticks + 1) * items
    change = sum_by((lo + 1) * items + item, values, size) - sum_by((hi + 1) * items + item, values, size)
    return np.cumsum(change.reshape(-1, items)[:-1], axis=0)
