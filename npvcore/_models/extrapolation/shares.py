"""Ratios of two weighted sums over the patients, such as a share or a rate, with their influences."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from npvcore._arrays import Floats, Ints, divide


@dataclass(frozen=True, eq=False)
class Shares:
    counts: Floats
    """Shape (2, ratios, patients): what each patient adds to the numerators, and to the denominators."""
    weights: Floats

    @property
    def shares(self) -> Floats:
        """Σ w a / Σ w b for each ratio, and 0 where nobody counts."""
        return divide(*self.counts @ self.weights)

    @property
    def directions(self) -> int:
        return self.counts.shape[1]

    def influences(self) -> tuple[Floats, Ints]:
        """w (a − ratio × b) / Σ w b, with the shape (ratios, patients); and whose they are."""
        top, bottom = self.counts * self.weights
        rows = divide(top - self.shares[:, None] * bottom, bottom.sum(axis=1, keepdims=True))
        return rows, np.arange(len(self.weights))

    def refitted(self, weights: Floats) -> Self:
        return replace(self, weights=weights)
