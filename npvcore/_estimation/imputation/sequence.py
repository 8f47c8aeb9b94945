"""Blank amounts by least squares on their own scale, which keeps means: each kind from the earlier ones."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, sum_by
from npvcore._estimation.imputation.imputed import FEWEST_FOR_AN_ARM, Imputed
from npvcore._estimation.linear import independent_columns, inverse

_MOST_EARLIER = 6
_KNOWN_FOR_A_SLOPE = 5


@dataclass(frozen=True)
class _Step:
    """One regression, on the arms' levels, the ``earlier`` kinds' totals, and then the covariates."""

    kind: int
    known: Ints
    blank: Ints
    terms: tuple[Floats, Floats]
    """Of the known entries, and of the blank."""
    earlier: Ints
    places: Ints
    """Of the earlier kinds among the terms."""
    coefficients: Floats
    inverted: Floats


class SequentialFit:
    """Entries have a patient, a kind, a size and an amount, which is size × (terms · coefficients) or NaN."""

    def __init__(
        self, patient: Ints, kind: Ints, size: Floats, amount: Floats, arm: Ints, x: Floats, weights: Floats
    ) -> None:
        """The last three are for each patient. A kind with no known amount stays NaN."""
        self._patient, self._size, self._arm, self._x, self._weights = patient, size, arm, x, weights
        self._kind, self._is_blank = np.unique(kind, return_inverse=True)[1], np.isnan(amount)
        self._amount, self._totals = amount.copy(), np.zeros((self._kind.max() + 1, len(arm)))
        self._steps: list[_Step] = []
        self.is_shared = False
        """Whether the arms had to share some slopes."""
        for number, totals in enumerate(self._totals):
            entries = np.flatnonzero(self._kind == number)
            whose, is_blank = arm[patient[entries]], self._is_blank[entries]
            is_few = np.bincount(whose[~is_blank], minlength=arm.max() + 1)[whose].min() < FEWEST_FOR_AN_ARM
            for some in [entries] if is_few else [entries[whose == each] for each in np.unique(whose)]:
                if 0 < self._is_blank[some].sum() < len(some):
                    self._steps.append(self._fit(number, some))
                    self.is_shared |= bool(is_few and np.ptp(whose))
            totals += sum_by(patient[entries], np.nan_to_num(self._amount[entries]), len(arm))

    def imputed(self, counts: Floats) -> Imputed:
        """The blanks. Their estimates are their means in each kind and arm, weighted by ``counts``."""
        blank = np.flatnonzero(self._is_blank)
        patient, size = self._patient[blank], self._size[blank]
        group = np.unique(self._kind[blank] * len(self._arm) + self._arm[patient], return_inverse=True)[1]
        members = group == np.arange(group.max() + 1)[:, None]
        shares, rows = np.zeros(len(self._amount)), []
        for is_member in members:
            shares[blank] = is_member * counts[patient] / ((counts[patient] * size) @ is_member or 1.0)
            rows.append(self._influence(shares))
        return Imputed(self._amount[blank], members * size, np.array(rows))

    def _fit(self, kind: int, entries: Ints) -> _Step:
        is_known, patient = ~self._is_blank[entries], self._patient[entries]
        weight = self._weights[patient] * self._size[entries] * is_known
        levels = 1.0 * (self._arm[patient, None] == np.unique(self._arm[patient[is_known]]))
        levels[~levels.any(axis=1)] = levels[is_known].mean(axis=0)  # An arm with none is like the rest.
        earlier = np.arange(kind)[::-1][:_MOST_EARLIER]
        others = np.hstack([self._totals[earlier][:, patient].T, self._x[patient]])
        terms = np.hstack([levels, others - weight @ others / weight.sum()])
        gram = (terms.T * weight) @ terms
        is_free = independent_columns(gram, floor=1e-12 * weight.sum())
        is_free &= np.cumsum(is_free) <= max(is_known.sum() // _KNOWN_FOR_A_SLOPE, levels.shape[1])
        inverted, known, blank = inverse(gram, is_free), entries[is_known], entries[~is_known]
        coefficients = inverted @ ((self._weights[patient[is_known]] * self._amount[known]) @ terms[is_known])
        self._amount[blank] = self._size[blank] * (terms[~is_known] @ coefficients)
        places = levels.shape[1] + np.arange(len(earlier))
        return _Step(
            kind, known, blank, (terms[is_known], terms[~is_known]), earlier, places, coefficients, inverted
        )

    def _influence(self, shares: Floats) -> Floats:
        """On a weighted sum of the amounts. A prediction also acts as a term of the later kinds."""
        count = len(self._arm)
        row, by_total = np.zeros(count), np.zeros_like(self._totals)
        for step in reversed(self._steps):
            (of_known, of_blank), size = step.terms, self._size[step.known]
            known, blank = self._patient[step.known], self._patient[step.blank]
            by_prediction = (shares[step.blank] + by_total[step.kind, blank]) * self._size[step.blank]
            by_equation = step.inverted @ (by_prediction @ of_blank)
            residual = self._weights[known] * (
                self._amount[step.known] - size * (of_known @ step.coefficients)
            )
            lever = of_known @ by_equation
            row += sum_by(known, residual * lever, count)
            through_slope = sum_by(blank, by_prediction, count) - sum_by(
                known, self._weights[known] * size * lever, count
            )
            by_total[step.earlier] += np.outer(step.coefficients[step.places], through_slope)
            by_total[step.earlier] += np.outer(by_equation[step.places], sum_by(known, residual, count))
        return row
