"""One external comparator, as its difference from the arm that it is like, and that difference's slopes."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats
from npvcore._errors import Finding
from npvcore._models.external.borrowing import Borrowed, Difference
from npvcore._models.external.course import Course, Effect
from npvcore._models.external.ratios import Ratios, correlation_in_trial
from npvcore._models.extrapolation.observed import Observed
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.projection.partition import Partition
from npvcore._settings.schema import Model
from npvcore._settings.without_records import ExternalComparator
from npvcore._words import duration

_STEP = 1e-3
_CROSSED = 0.005


class Slopes(NamedTuple):
    """By the borrowed arm's log hazard of each of the diagram's arrows, in each of some periods."""

    of_like: list[Difference]
    of_difference: list[Difference]


class External:
    def __init__(self, arm: ExternalComparator, trial: RecordsModel, errors: Sequence[float]) -> None:
        """``errors`` are the standard errors of the logarithms of its ratios."""
        self._errors = np.array(errors)
        self.arm, self.like, self.ratios = arm, trial.arms.index(arm.like), Ratios.of(arm, trial.diagram)
        self._diagram, self._cohort, lifetime = trial.diagram, trial.records.cohort, trial.records.lifetime
        self._partition = Partition.of(trial.diagram)
        self._slopes = self._cohort.memo.of(self)
        self.borrowed = Borrowed(trial, self.like, [arm.until] if arm.until else [])
        self._reference = self.like if lifetime is None or lifetime.reference is None else lifetime.reference
        self.values = np.array(self.ratios.values)
        self.difference = self.at(self.values)

    def at(self, values: Floats) -> Difference:
        return self.borrowed.difference(self._course(self.borrowed.like, values)[0])

    @cached_property
    def correlation(self) -> float:
        if self.ratios.arrows or self._partition is None:
            return 0.0
        if self.arm.correlation is not None:
            return self.arm.correlation
        return correlation_in_trial(Observed(self._cohort, Model()), self._partition)

    @cached_property
    def shifts(self) -> Floats:
        """Shape (sources, ratios): what one standard deviation of each independent source adds to logs."""
        root = np.eye(len(self._errors))
        if self._errors.all() and self.correlation:
            root[0, 1], root[1, 1] = self.correlation, np.sqrt(1 - self.correlation**2)
        shifts = root * self._errors
        return np.asarray(shifts[shifts.any(axis=1)])

    @cached_property
    def departures(self) -> list[Difference]:
        """For each of the ``shifts``."""
        return [
            self.at(self.values * np.exp(-shift)).towards(self.at(self.values * np.exp(shift)), 0.5)
            for shift in self.shifts
        ]

    def slopes(self, ends: Floats) -> Slopes:
        """For the periods that run to each of the ``ends``."""

        def compute() -> Slopes:
            borrowed, found = self.borrowed, Slopes([], [])
            period = np.searchsorted(ends, borrowed.steps.times[1:] * (1 - 1e-9)).clip(max=len(ends) - 1)
            for number, arrow in np.ndindex(len(ends), len(self._diagram.arrows)):
                ratios = np.ones_like(borrowed.like.transitions)
                ratios[period == number, arrow] += _STEP
                like = borrowed.steps.by_transitions(borrowed.like, Effect(ratios))
                moved = borrowed.difference(self._course(like, self.values)[0], like)
                found.of_like.append(
                    Difference((like.occupancy - borrowed.like.occupancy) / _STEP, np.zeros(0))
                )
                found.of_difference.append(self.difference.towards(moved, 1 / _STEP))
            return found

        return self._slopes.get(ends.tobytes(), compute)

    def warnings(self, horizon: float) -> Iterator[Finding]:
        name, times = self.arm.name, self.borrowed.steps.times
        if ((self._errors == 0) & (self.values != 1)).any():
            yield Finding(
                f"A hazard ratio of {name} has no limits, so the intervals take it as known. Give its 95% "
                "limits."
            )
        if self._partition and (is_capped := (self._capped > _CROSSED) & (times <= horizon)).any():
            first, later = (self._diagram.states[state] for state in self._partition[:2])
            yield Finding(
                f'From {duration(times[is_capped][0], 2)}, the ratios put more of {name} in "{first}" than '
                f'are alive. That is capped, and nobody is then in "{later}". Check the ratios, or let them '
                "end."
            )

    @cached_property
    def _capped(self) -> Floats:
        return self._course(self.borrowed.like, self.values)[1]

    def _course(self, like: Course, values: Floats) -> tuple[Course, Floats]:
        steps = self.borrowed.steps
        holds = (steps.times[1:] - steps.lengths / 2 < (self.arm.until or np.inf))[:, None]
        reference = like if self._reference == self.like else self.borrowed.courses[self._reference]
        if not self.ratios.arrows:
            return steps.by_endpoints(like, Effect(np.where(holds, values, 1.0), reference), self._partition)
        ratios = np.ones_like(like.transitions)
        ratios[:, list(self.ratios.arrows)] = np.where(holds, values, 1.0)
        return steps.by_transitions(like, Effect(ratios, reference)), 0 * steps.times
