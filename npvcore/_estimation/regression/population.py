"""The covariate profiles that a regression result is averaged over.

Up to ``MOST_PROFILES`` distinct profiles the average is exact. Beyond that, patients are sorted into
cells of similar risk, and each cell is represented by two profiles: its mean, plus and minus one of its
own patients' distance from that mean. The pair is right to the first order, and on average to the second.
"""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by, sums_by

MOST_PROFILES = 500
DEPTHS = (7, 9, 11)
"""Each depth is the number of times that the patients are halved."""


@dataclass(frozen=True)
class Profiles:
    terms: Floats
    share: Floats
    first_state: Ints


@dataclass(frozen=True)
class Population:
    terms: Floats
    cell: Ints
    first_state: Ints
    """Of each cell; a cell never mixes starting states."""
    offsets: Floats | None

    @classmethod
    def of(
        cls, terms: Floats, first_state: Ints, features: Floats, depth: int, most_profiles: int
    ) -> "Population":
        """``features`` measure how alike patients are."""
        fingerprint = terms @ np.random.default_rng(0).uniform(1, 2, terms.shape[1])
        distinct, cell = np.unique(fingerprint, return_inverse=True)
        exact = len(distinct) <= most_profiles
        if not exact:
            cell = halved(features, first_state, depth)
        # The member that gives a cell its offset is chosen by a hash of its values, not by row order.
        order = np.argsort(np.abs(fingerprint * 1e4) % 1, kind="stable")
        _, member, cell[order] = np.unique((cell * (first_state.max() + 1) + first_state)[order], True, True)
        member = order[member]
        population = cls(terms, cell, first_state[member], None)
        if exact:
            return population
        return cls(
            terms, cell, first_state[member], terms[member] - population.profiles(np.ones(len(terms))).terms
        )

    def without_spread(self) -> "Population":
        """Each cell as its mean alone."""
        return Population(self.terms, self.cell, self.first_state, None)

    def profiles(self, weights: Floats) -> Profiles:
        cells = len(self.first_state)
        size = sum_by(self.cell, weights, cells)
        sums = sums_by(self.cell, self.terms.T * weights, cells)
        means = divide(sums, size).T
        if self.offsets is None:
            return Profiles(means, size / size.sum(), self.first_state)
        terms = np.vstack([means + self.offsets, means - self.offsets])
        return Profiles(terms, np.tile(size, 2) / (2 * size.sum()), np.tile(self.first_state, 2))

    def add_to(self, rows: Floats, weights: Floats, by_log_share: Floats, by_terms: Floats) -> None:
        """Add each patient's influence as one of those averaged over: their own prediction, less the mean.

        The derivatives have the shapes (results, profiles) and (results, profiles, terms).
        """
        cells = len(self.first_state)
        by_size = by_log_share.reshape(len(rows), -1, cells).sum(axis=1)
        part = divide(weights, sum_by(self.cell, weights, cells)[self.cell])
        for row, by_cell in zip(rows, by_size, strict=True):
            row += part * by_cell[self.cell]
        if self.offsets is not None:
            by_mean = by_terms[:, :cells] + by_terms[:, cells:]
            for column, values in enumerate(self.terms.T):
                distance = part * (values - sum_by(self.cell, part * values, cells)[self.cell])
                for row, by_cell in zip(rows, by_mean[:, :, column], strict=True):
                    row += distance * by_cell[self.cell]


def halved(features: Floats, cell: Ints, depth: int) -> Ints:
    """Split every cell at the mean of the feature in which it varies most, ``depth`` times over."""
    rows = np.arange(len(cell))
    for _ in range(depth):
        size = np.maximum(np.bincount(cell), 1)
        mean = np.array([np.bincount(cell, column) for column in features.T]) / size
        spread = np.array([np.bincount(cell, column**2) for column in features.T]) / size - mean**2
        widest = spread.argmax(axis=0)[cell]
        cell = 2 * cell + (features[rows, widest] > mean[widest, cell] + 1e-12)
    return cell
