"""How results depend on a fitted split of the undated totals, by redoing them a small step away."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.histories.histories import Histories
from npvcore._estimation.costs.accrual import AccrualFit
from npvcore._valuation.covariance import Upstream

_STEP = 1e-3
"""In the log of a coefficient."""
_MOST_PATIENTS_KEPT = 200_000
C = TypeVar("C")


class FittedTotals(Generic[C]):
    def __init__(self, fit: AccrualFit, cohort_of: Callable[[Histories], C]) -> None:
        self.fit, self._cohort_of, self._kept = fit, cohort_of, list[C]()

    @cached_property
    def rows(self) -> Floats:
        return self.fit.free_influences()

    def upstream(self, value: Floats, evaluate: Callable[[C], Floats]) -> Upstream:
        """``evaluate`` gives for any cohort what ``value`` is for this one."""
        slopes = [np.nan_to_num(evaluate(cohort) - value) / _STEP for cohort in self._nearby()]
        return Upstream(np.stack(slopes, axis=-1), self.rows)

    def _nearby(self) -> Iterator[C]:
        fit = self.fit
        for number, place in enumerate(np.argwhere(fit.free)):
            if number < len(self._kept):
                yield self._kept[number]
                continue
            coefficients = fit.coefficients.copy()
            coefficients[tuple(place)] *= np.exp(_STEP)
            cohort = self._cohort_of(fit.totals.placed(fit.shares(coefficients)))
            if len(fit.weights) <= _MOST_PATIENTS_KEPT and number == len(self._kept):
                self._kept.append(cohort)
            yield cohort
