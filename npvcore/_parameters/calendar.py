"""The times that a formula may use in a model of cycles."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._formulas.formula import Formula
from npvcore._settings.lifetime import Population
from npvcore._settings.without_records import MarkovCohort


class Calendar(NamedTuple):
    length: float
    """Of a cycle, in years."""
    age: float
    """At the start; 0 if it is not given, and then no formula uses it."""

    @classmethod
    def of(cls, cohort: MarkovCohort | None, population: Population) -> "Calendar":
        length = cohort.cycle if cohort else None
        return cls(length or 1.0, population.age if isinstance(population.age, float) else 0.0)

    def count(self, end: float) -> int:
        """The cycles that it takes to reach a time."""
        return max(math.ceil(end / self.length - 1e-9), 1)

    def times(self, cycles: Ints, depth: int = 1) -> dict[str, Floats]:
        """For cycles counted from 0, with the axes (cycles, earlier cycles in the state, draws).

        With a ``depth`` of 0, everyone has been in the state from the start.
        """
        passed = cycles.astype(float)[:, None, None]
        time = (passed * self.length).round(12)
        spent = np.arange(float(depth))[None, :, None] if depth else passed
        return {"cycle": passed + 1, "state_cycle": spent + 1, "time": time, "age": self.age + time}

    def blocks(
        self, formula: Formula, end: float, size: int, every_cycle: bool = False, deepest: float = math.inf
    ) -> Iterator[dict[str, Floats]]:
        """All the times up to ``end`` that the formula tells apart, about so many at once."""
        count = self.count(end)
        depth = int(min(count, deepest)) if "state_cycle" in formula.times else 1
        cycles = (
            np.arange(count) if every_cycle or formula.times != {"state_cycle"} else np.array([count - 1])
        )
        step = max(size // depth, 1)
        for first in range(0, len(cycles), step):
            yield self.times(cycles[first : first + step], depth)
