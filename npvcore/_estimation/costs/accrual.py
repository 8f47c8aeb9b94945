"""When the money of undated totals fell, as far as the totals can tell.

In each group the totals are regressed on 1, the length and whether the stay ended in a transition, with no
coefficient below 0. Each total is split in the proportions of its three fitted parts.
"""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Mask, divide, sums_by
from npvcore._data.histories.totals import EVENLY, Totals

_FEWEST = 10
"""Totals in a group. Fewer stay even."""
_SUBSETS = ([1], [0], [2], [0, 1], [1, 2], [0, 2], [0, 1, 2])
"""Of the terms. Of those that fit equally well, the earliest is taken."""


@dataclass(frozen=True)
class AccrualFit:
    totals: Totals
    weights: Floats
    """Of each patient."""
    coefficients: Floats
    """(groups, 3): a lump on entry, a cost a year, and a lump on leaving. All 0 for a group left even."""

    @classmethod
    def of(cls, totals: Totals, weights: Floats) -> "AccrualFit":
        """By weighted least squares in each group, given sampling weights (patients,)."""
        coefficients = np.zeros((totals.group.max(initial=0) + 1, 3))
        for group in np.flatnonzero(np.bincount(totals.group) >= _FEWEST):
            inside = totals.group == group
            weighted = totals.terms[inside].T * weights[totals.patient[inside]]
            coefficients[group] = _least_squares(
                weighted @ totals.terms[inside], weighted @ totals.amount[inside]
            )
        return cls(totals, weights, coefficients)

    def shares(self, coefficients: Floats | None = None) -> Floats:
        """Shape (totals, 3). A total whose fitted parts are all 0 stays even."""
        parts = (
            self.totals.terms
            * (self.coefficients if coefficients is None else coefficients)[self.totals.group]
        )
        parts[~parts.any(axis=1), EVENLY] = 1.0
        return parts / parts.sum(axis=1, keepdims=True)

    def influences(self, group: int) -> Floats:
        """Shape (3, patients): derivatives by the log weights, with a coefficient at 0 held there."""
        totals, free = self.totals, self.coefficients[group] > 0
        inside = totals.group == group
        x, patient = totals.terms[inside][:, free], totals.patient[inside]
        weighted = x.T * self.weights[patient]
        residual = totals.amount[inside] - x @ self.coefficients[group, free]
        rows = np.zeros((3, len(self.weights)))
        rows[free] = sums_by(patient, np.linalg.solve(weighted @ x, weighted * residual), len(self.weights))
        return rows

    @property
    def free(self) -> Mask:
        """The coefficients that the shares depend on. Only ratios count, so each group's first is held."""
        positive = self.coefficients > 0
        return positive & (np.cumsum(positive, axis=1) > 1)

    def free_influences(self) -> Floats:
        """Shape (free coefficients, patients): on the log of each, relative to its group's first."""
        rows = [np.zeros((0, len(self.weights)))]
        for group in np.flatnonzero(self.free.any(axis=1)).tolist():
            parts = self.coefficients[group]
            logs = divide(self.influences(group), parts[:, None])
            rows.append((logs - logs[np.argmax(parts > 0)])[self.free[group]])
        return np.vstack(rows)


def _least_squares(gram: Floats, moments: Floats) -> Floats:
    """With no coefficient below 0, by trying each subset of the three terms."""
    best, explained = np.zeros(3), 0.0
    scale = np.sqrt(gram.diagonal())
    for subset in _SUBSETS:
        block = gram[np.ix_(subset, subset)]
        if scale[subset].all() and np.linalg.det(block / np.outer(scale[subset], scale[subset])) > 1e-9:
            solution = np.linalg.solve(block, moments[subset])
            if (solution > 0).all() and solution @ moments[subset] > explained * (1 + 1e-9):
                best, explained = np.zeros(3), float(solution @ moments[subset])
                best[subset] = solution
    return best
