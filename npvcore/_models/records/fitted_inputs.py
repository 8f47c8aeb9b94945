"""How results depend on fits that made their inputs, by redoing them a small step away."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from npvcore._arrays import Floats
from npvcore._valuation.covariance import Upstream

STEP = 1e-3
C = TypeVar("C")


class FittedInputs(Generic[C]):
    def __init__(self, rows: Floats, nearby: Sequence[Callable[[], C]]) -> None:
        """For each estimate: the patients' influences on it, and the cohort where it is a ``STEP`` higher."""
        self._rows = rows
        self._nearby = nearby

    def upstream(self, value: Floats, evaluate: Callable[[C], Floats]) -> Upstream:
        """``evaluate`` gives for any cohort what ``value`` is for this one."""
        slopes = [np.nan_to_num(evaluate(make()) - value) / STEP for make in self._nearby]
        return Upstream(np.stack(slopes, axis=-1), self._rows)
