"""How results depend on fits that made their inputs, by redoing them a small step away."""

from collections.abc import Callable, Iterator, Sequence
from typing import Generic, TypeVar

import numpy as np

from npvcore._arrays import Floats
from npvcore._valuation.covariance import Upstream

STEP = 1e-3
_MOST_KEPT = 2_000_000
"""Patients times estimates."""
C = TypeVar("C")


class FittedInputs(Generic[C]):
    def __init__(self, rows: Floats, nearby: Sequence[Callable[[], C]]) -> None:
        """For each estimate: the patients' influences on it, and the cohort where it is a ``STEP`` higher."""
        self._rows, self._makers, self._kept = rows, nearby, list[C]()

    def upstream(self, value: Floats, evaluate: Callable[[C], Floats]) -> Upstream:
        """``evaluate`` gives for any cohort what ``value`` is for this one."""
        slopes = [np.nan_to_num(evaluate(cohort) - value) / STEP for cohort in self._nearby()]
        return Upstream(np.stack(slopes, axis=-1), self._rows)

    def _nearby(self) -> Iterator[C]:
        for number, make in enumerate(self._makers):
            cohort = self._kept[number] if number < len(self._kept) else make()
            if self._rows.size <= _MOST_KEPT and number == len(self._kept):
                self._kept.append(cohort)
            yield cohort
