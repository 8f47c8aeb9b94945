"""Costs between rows, by least squares on the expected years in each state and on any ending then.

That gives each arm a cost a year for each living state, and a cost of entering each absorbing one. A *kind*
of cost is the total, or after it a category.
"""

from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, sum_by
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
    def __init__(self, bills: Bills, fit: PanelFit) -> None:
        self._amounts, self._fit, model = bills.amounts, fit, fit.model
        histories, self._is_living = model.histories, model.histories.diagram.is_living
        self._terms = self._with_endings(fit.years)
        weight = fit.weights[histories.stays.patient] * bills.is_known
        self._weights = [weight * (model.arm == arm) for arm in range(len(histories.arms))]
        least = _HARDLY_ANY * np.where(self._is_living, model.gaps.mean(), 1)
        self._inverses, told = [], []
        for weight in self._weights:
            is_seen = weight @ self._terms > least
            gram = (self._terms.T * weight) @ self._terms * np.outer(is_seen, is_seen)
            told.append(independent_columns(gram, 0.0))
            self._inverses.append(inverse(gram, told[-1]))
        self.is_told = np.array(told)
        """(arms, states). The others cost nothing."""
        self.values: Floats = np.array(
            [
                inverted @ ((self._terms.T * weight) @ self._amounts)
                for inverted, weight in zip(self._inverses, self._weights, strict=True)
            ]
        )
        """(arms, states, kinds)."""

    def influences(self, arm: int, loadings: Floats) -> Floats:
        """Shape (results, patients), on the sums of an arm's values times (results, states, kinds)."""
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

    def _with_endings(self, years: Floats) -> Floats:
        seen = self._fit.model.histories.stays.seen
        return np.where(self._is_living, years, seen[:, None] == np.arange(len(self._is_living)))

    @cached_property
    def _slopes(self) -> Floats:
        """Shape (arms, parameters, states, kinds): of the values, by the intensities' parameters."""
        fit, model = self._fit, self._fit.model
        result = np.zeros((len(self.values), len(fit.parameters), *self.values.shape[1:]))
        for nudge, spread in zip(np.eye(len(model.spread)), model.spread, strict=True):
            change = (model.years(fit.parameters, _STEP * nudge) - fit.years) * self._is_living / _STEP
            for arm, term in np.ndindex(len(result), len(spread)):
                if spread[term].any() and model.terms.arm[term] in (-1, arm):
                    moved = change.T * (self._weights[arm] * model.x[:, term])
                    cross = moved @ self._terms
                    slope = moved @ self._amounts - (cross + cross.T) @ self.values[arm]
                    result[arm, spread[term].argmax()] += self._inverses[arm] @ slope
        return result
