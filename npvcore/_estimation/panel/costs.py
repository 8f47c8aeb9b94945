"""Costs between rows, by least squares on the expected years in each state and on any ending then.

That gives each arm a cost a year for each living state, and a cost of entering each absorbing one. After
those *terms* comes, for each time at which costs may change, what a year alive costs on top before it. A
*kind* of cost is the total, or after it a category.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, divide, sum_by
from npvcore._data.histories.histories import Histories
from npvcore._estimation.linear import independent_columns, inverse
from npvcore._estimation.panel.fit import PanelFit

_STEP = 1e-5
_HARDLY_ANY = 1e-3
"""Of a term, summed over an arm: in mean gaps between rows, or in endings."""


class Bills:
    """What was paid between each two rows."""

    def __init__(self, histories: Histories) -> None:
        from scipy.sparse import csc_array

        accruals, lumps, times = histories.accruals, histories.lumps, histories.times
        amount = np.append(accruals.rate * (times[accruals.hi] - times[accruals.lo]), lumps.amount)
        pair, kinds = np.append(accruals.stay, lumps.stay), 1 + len(histories.categories)
        kind = 0 * pair
        if histories.categories:
            kind = np.concatenate([kind, 1 + accruals.category, 1 + lumps.category])
            amount, pair = np.tile(amount, 2), np.tile(pair, 2)
        self.amounts = csc_array((amount, (pair, kind)), (len(histories.stays), kinds))
        self.is_known = histories.covered_part()[1] & ~histories.stays.cost_unknown


class StateCosts:
    def __init__(self, bills: Bills, fit: PanelFit, changes: Sequence[float] = ()) -> None:
        self._amounts, self._fit, model = bills.amounts, fit, fit.model
        histories, self._is_living = model.histories, model.histories.diagram.is_living
        self.changes = np.unique(np.array(changes, dtype=float))
        endings = (histories.stays.seen[:, None] == np.arange(len(self._is_living))) & ~self._is_living
        self._terms = self._of_years(fit.years, self.changes)
        self._terms[:, : len(self._is_living)] += endings
        weight = fit.weights[histories.stays.patient] * bills.is_known
        self._weights = [weight * (model.arm == arm) for arm in range(len(histories.arms))]
        least = _HARDLY_ANY * np.where(np.append(self._is_living, self.changes > 0), model.gaps.mean(), 1)
        self._inverses, told = [], []
        for weight in self._weights:
            is_seen = weight @ self._terms > least
            gram = (self._terms.T * weight) @ self._terms * np.outer(is_seen, is_seen)
            told.append(independent_columns(gram, 0.0))
            self._inverses.append(inverse(gram, told[-1]))
        self.is_told = np.array(told)
        """(arms, terms). The others cost nothing."""
        self.values: Floats = np.array(
            [
                inverted @ ((self._terms.T * weight) @ self._amounts)
                for inverted, weight in zip(self._inverses, self._weights, strict=True)
            ]
        )
        """(arms, terms, kinds)."""

    @cached_property
    def in_periods(self) -> Floats:
        """Shape (periods, states, terms): the terms that add up to a state's cost between two changes."""
        extras = np.triu(np.ones((len(self.changes) + 1, len(self.changes))))
        return np.array(
            [np.hstack([np.eye(len(self._is_living)), np.outer(self._is_living, row)]) for row in extras]
        )

    def over_time(self, arm: int, parts: int) -> Floats:
        """Shape (3, parts): the mean time, and the paid and the fitted cost a year, in parts of follow-up."""
        model, weight = self._fit.model, self._weights[arm]
        middle = model.histories.times[model.histories.stays.lo] + model.gaps / 2
        part = (middle / middle.max() * (parts - 1) + 0.5).astype(np.int64)
        each = (
            middle * model.gaps,
            self._amounts[:, [0]].toarray()[:, 0],
            self._terms @ self.values[arm, :, 0],
        )
        years = sum_by(part, weight * model.gaps, parts)
        return np.array([sum_by(part, weight * one, parts)[years > 0] for one in each]) / years[years > 0]

    def one_more_change(self, arm: int, time: float) -> tuple[Floats, float]:
        """Each patient's score for it, and the share of the residual sum of squares that it explains."""
        weight, terms, patients = self._weights[arm], self._terms, self._fit.model.histories.stays.patient
        extra = self._of_years(self._fit.years, np.array([time]))[:, -1]
        new = extra - terms @ (self._inverses[arm] @ (terms.T @ (weight * extra)))
        paid = self._amounts[:, [0]].toarray()[:, 0]
        residual = paid - terms @ self.values[arm, :, 0]
        scores = sum_by(patients, weight * new * residual, len(self._fit.weights))
        if any(
            weight @ left**2 <= 1e-9 * (weight @ whole**2) for left, whole in ((new, extra), (residual, paid))
        ):
            return 0 * scores, 0.0
        return scores, float(scores.sum() ** 2 / (weight @ new**2) / (weight @ residual**2))

    def influences(self, arm: int, loadings: Floats) -> Floats:
        """Shape (results, patients), on the sums of an arm's values times (results, terms, kinds)."""
        fit, inverted = self._fit, self._inverses[arm]
        rows = np.einsum("rsk,psk->rp", loadings, self._slopes[arm]) @ fit.influences
        pairs = np.flatnonzero(self._weights[arm])
        terms, patient = self._terms[pairs], fit.model.histories.stays.patient[pairs]
        for kind in np.flatnonzero(loadings.any(axis=(0, 1))):
            paid = self._amounts[:, [kind]].toarray()[pairs, 0]
            residual = self._weights[arm][pairs] * (paid - terms @ self.values[arm, :, kind])
            by_state = np.array([sum_by(patient, term * residual, rows.shape[1]) for term in terms.T])
            used = np.flatnonzero(loadings[:, :, kind].any(axis=1))
            rows[used] += loadings[used, :, kind] @ inverted @ by_state
        return np.asarray(rows)

    def _of_years(self, years: Floats, changes: Floats) -> Floats:
        model, years = self._fit.model, years * self._is_living
        before = divide(changes - model.histories.times[model.histories.stays.lo, None], model.gaps[:, None])
        return np.hstack([years, before.clip(0, 1) * years.sum(axis=1, keepdims=True)])

    @cached_property
    def _slopes(self) -> Floats:
        """Shape (arms, parameters, terms, kinds): of the values, by the intensities' parameters."""
        fit, model = self._fit, self._fit.model
        result = np.zeros((len(self.values), len(fit.parameters), *self.values.shape[1:]))
        for nudge, spread in zip(np.eye(len(model.spread)), model.spread, strict=True):
            change = (
                self._of_years(model.years(fit.parameters, _STEP * nudge) - fit.years, self.changes) / _STEP
            )
            for arm, term in np.ndindex(len(result), len(spread)):
                if spread[term].any() and model.terms.arm[term] in (-1, arm):
                    moved = change.T * (self._weights[arm] * model.x[:, term])
                    cross = moved @ self._terms
                    slope = moved @ self._amounts - (cross + cross.T) @ self.values[arm]
                    result[arm, spread[term].argmax()] += self._inverses[arm] @ slope
        return result
