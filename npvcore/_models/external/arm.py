"""One external comparator, as its difference from the arm that it is like, and that difference's slopes.

Ratios of transitions multiply that arm's hazard increments, as the risk does in Gardiner, Liu and Luo, eq. 3.
Ratios of endpoints raise its two curves of partitioned survival to their powers.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, divide, running_total
from npvcore._errors import Finding, InputError
from npvcore._models.external.borrowing import Borrowed, Difference
from npvcore._models.external.ratios import arrows_of, correlation_in_trial, has_formulas
from npvcore._models.external.steps import NOBODY, Course
from npvcore._models.extrapolation.observed import Observed
from npvcore._models.from_records.model import RecordsModel
from npvcore._models.projection.partition import Partition
from npvcore._settings.schema import Model
from npvcore._settings.without_records import ExternalComparator
from npvcore._words import duration

_STEP = 1e-3
_CROSSED = 0.005
_CERTAIN = 700.0


class Slopes(NamedTuple):
    """By the borrowed arm's log hazard of each of the diagram's arrows, in each of some periods."""

    of_like: list[Difference]
    of_difference: list[Difference]


class External:
    def __init__(
        self, arm: ExternalComparator, trial: RecordsModel, values: Sequence[float], errors: Sequence[float]
    ) -> None:
        """``values`` are its ratios, and ``errors`` the standard errors of their logarithms."""
        self._errors = np.array(errors)
        self.arm, self.like = arm, trial.arms.index(arm.like)
        self._diagram, self._cohort = trial.diagram, trial.records.cohort
        self._arrows = arrows_of(arm, trial.diagram)
        self._partition = Partition.of(trial.diagram)
        self._slopes = self._cohort.memo.of(self)
        self.borrowed = Borrowed(trial, self.like, [arm.until] if arm.until else [])
        lifetime = trial.records.lifetime
        self._reference = self.like if lifetime is None or lifetime.reference is None else lifetime.reference
        self.values = np.array(values)
        self.difference = self.at(self.values)

    def at(self, values: Floats) -> Difference:
        return self.borrowed.difference(self._course(self.borrowed.like, values))

    @cached_property
    def correlation(self) -> float:
        if self._arrows or self._partition is None:
            return 0.0
        if self.arm.correlation is not None:
            return self.arm.correlation
        if self._cohort.histories.is_panel:
            raise InputError(
                f"The two ratios of {self.arm.name} need the correlation of their errors, which visits "
                "cannot give, since progression has no exact time. Type one; 0 is independence.",
                setting="outside_arms",
            )
        return correlation_in_trial(Observed(self._cohort, Model()), self._partition)

    @cached_property
    def shifts(self) -> Floats:
        """Shape (sources, ratios): what one standard deviation of each independent source adds to logs."""
        root = np.eye(len(self._errors))
        if self._errors.all() and not has_formulas(self.arm) and self.correlation:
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
                like = self._by_transitions(borrowed.like, ratios, None)
                moved = borrowed.difference(self._course(like, self.values), like)
                found.of_like.append(
                    Difference((like.occupancy - borrowed.like.occupancy) / _STEP, np.zeros(0))
                )
                found.of_difference.append(self.difference.towards(moved, 1 / _STEP))
            return found

        return self._slopes.get(ends.tobytes(), compute)

    def warnings(self, horizon: float) -> Iterator[Finding]:
        name, times = self.arm.name, self.borrowed.steps.times
        if ((self._errors == 0) & (self.values != 1)).any():
            remedy = "Give its 95% limits."
            if has_formulas(self.arm):
                remedy = "Give its 95% limits, or if it is a formula, give its parameters distributions."
            yield Finding(
                f"A hazard ratio of {name} has no limits, so the intervals take it as known. {remedy}"
            )
        if self._arrows or self._partition is None:
            return
        free, alive = self._endpoints(self.borrowed.like, self.values)
        if (is_capped := (free - alive > _CROSSED) & (times <= horizon)).any():
            first, later = (self._diagram.states[state] for state in self._partition[:2])
            yield Finding(
                f'From {duration(times[is_capped][0], 2)}, the ratios put more of {name} in "{first}" than '
                f'are alive. That is capped, and nobody is then in "{later}". Check the ratios, or let them '
                "end."
            )

    def _course(self, like: Course, values: Floats) -> Course:
        if not self._arrows:
            return self._by_endpoints(like, *self._endpoints(like, values))
        ratios = np.ones_like(like.transitions)
        ratios[:, self._arrows] = self._in_force(values)
        return self._by_transitions(like, ratios, self._waning_to(like))

    def _by_transitions(self, like: Course, ratios: Floats, reference: Course | None) -> Course:
        """The product integral of the increments times the ratios (steps, arrows), and then the floor.

        Where transitions are spread, those at risk are the mean of a step's two ends: the trapezoid rule.
        """
        steps = self.borrowed.steps
        sources, is_death = steps.network.sources, steps.network.is_death
        early = np.where(steps.is_spread, 0.5, 1.0)[:, None]
        # More cannot leave than are there, so where they would, the step is taken from its end.
        leaving = (like.transitions * np.maximum(ratios, 1)) @ steps.leaves
        early = early * (early * leaving <= steps.means(like) * (1 + 1e-9))

        def at_risk(occupancy: Floats) -> Floats:
            return (early * occupancy[:-1] + (1 - early) * occupancy[1:])[:, sources]

        def increments(course: Course) -> Floats:
            there, made = at_risk(course.occupancy), course.transitions
            return steps.carried(divide(made, np.maximum(there, NOBODY * made)), there + made)

        own = increments(like)
        new = self._multiplied(own, ratios, increments(reference) if reference else 0.0)
        deaths = (own * is_death) @ steps.leaves
        lacking = np.maximum(np.minimum(deaths, steps.floor[:, None]) - (new * is_death) @ steps.leaves, 0)
        new += own * is_death * divide(lacking, deaths)[:, sources]
        change = np.einsum("ka,as,at->kst", new, steps.leaves, steps.enters - steps.leaves, optimize=True)
        forward = np.eye(change.shape[1]) + early[..., None] * change
        occupancy = steps.occupancy(like.occupancy[0], forward @ np.linalg.inv(forward - change))
        return Course(occupancy, new * at_risk(occupancy))

    def _endpoints(self, like: Course, values: Floats) -> Floats:
        """Shape (2, times): the chances of being in the first state, and of being alive, before any cap."""
        steps, is_living = self.borrowed.steps, self._diagram.is_living

        def curves(course: Course) -> Floats:
            return np.column_stack([course.occupancy[:, self._first], course.occupancy @ is_living])

        def rises(shares: Floats) -> Floats:
            falls = -np.diff(np.log(np.maximum(shares, 1e-300)), axis=0)
            return steps.carried(falls.clip(0, _CERTAIN), shares[1:])

        own = rises(curves(like))
        new = self._multiplied(own, self._in_force(values), rises(curves(self._waning_to(like))))
        new = np.maximum(new, np.minimum(own, steps.floor[:, None]))
        return np.transpose(curves(like)[0] * np.exp(-running_total(new)))

    def _by_endpoints(self, like: Course, free: Floats, alive: Floats) -> Course:
        """The exits from the first state divide among its arrows as the borrowed arm's do in that step."""
        steps, partition = self.borrowed.steps, self._partition
        sources, targets = steps.network.sources, steps.network.targets
        of_first = like.transitions * (sources == self._first)
        exits = of_first.sum(axis=1, keepdims=True)
        shares = np.where(
            exits > NOBODY**1.5, divide(of_first, exits), divide(of_first.sum(axis=0), exits.sum())
        )
        if partition is None:
            transitions = -np.diff(alive)[:, None] * shares
            return Course(
                like.occupancy[0] + running_total(transitions @ (steps.enters - steps.leaves)), transitions
            )
        is_apart = (free < alive)[1:] | (free < alive)[:-1]
        leaving = np.minimum(-np.diff(np.minimum(free, alive)), -np.diff(free)) * is_apart
        onsets = shares @ (targets == partition.later) * leaving
        return Course(
            partition.occupancy(free, alive), partition.transitions(free, alive, onsets, sources, targets)
        )

    @property
    def _first(self) -> int:
        return self._partition.first if self._partition else int(self._diagram.is_living.argmax())

    def _in_force(self, values: Floats) -> Floats:
        """Shape (steps, ratios)."""
        return np.where(self.borrowed.steps.middles[:, None] < (self.arm.until or np.inf), values, 1.0)

    def _waning_to(self, like: Course) -> Course:
        return like if self._reference == self.like else self.borrowed.courses[self._reference]

    def _multiplied(self, own: Floats, ratios: Floats, of_reference: Floats | float) -> Floats:
        """A ratio acts on the part of a hazard that has not yet waned to the reference arm's."""
        waned = self.borrowed.steps.waning[:, None]
        return np.asarray(own + (ratios - 1) * np.maximum(own - waned * of_reference, 0) * (waned < 1))
