"""Inverting information matrices whose columns may be redundant."""

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._estimation.compiled import brief_kernel


@brief_kernel
def sweep(gram: Floats, candidates: Mask, tolerance: float) -> tuple[Floats, Mask]:
    """The inverse over the candidate columns, with zeros elsewhere, and the columns that were kept.

    In order, a column is kept if those before it leave more than ``tolerance`` of its diagonal unexplained.
    """
    size = len(gram)
    table, kept = gram.copy(), candidates.copy()
    for j in range(size):
        pivot = table[j, j]
        kept[j] = kept[j] and pivot > 0 and pivot > tolerance * gram[j, j]
        if not kept[j]:
            continue
        for b in range(size):
            table[j, b] /= pivot
        for a in range(size):
            if a != j:
                factor = table[a, j]
                for b in range(size):
                    table[a, b] -= factor * table[j, b]
                table[a, j] = -factor / pivot
        table[j, j] = 1 / pivot
    for a in range(size):
        for b in range(size):
            if not (kept[a] and kept[b]):
                table[a, b] = 0.0
    return table, kept


def independent_columns(gram: Floats, floor: float) -> Mask:
    """Which columns add something to those before them; a diagonal at or under ``floor`` adds nothing."""
    return sweep(gram, gram.diagonal() > floor, 1e-9)[1]


def inverse(gram: Floats, free: Mask | None = None) -> Floats:
    return sweep(gram, np.ones(len(gram), dtype=bool) if free is None else free, 1e-14)[0]
