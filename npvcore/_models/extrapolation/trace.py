"""Each arm's cohort trace past the data, and how it depends on each patient.

A trace is a smooth function of a few estimates: the probabilities where the curves take over, the times in
the state then, the curves' parameters, and the shares of the profiles. By the delta method, its influences
are its slopes by those times their own influences. The slopes are found once, so that the errors at any rate
and horizon are one product of matrices.
"""

import threading
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by, sums_by
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow, Start
from npvcore._core.memo import Memo
from npvcore._estimation.regression.population import halved
from npvcore._models.extrapolation.arrow_curves import Curve
from npvcore._models.extrapolation.lifetime import Lifetime, Transitions
from npvcore._models.extrapolation.one_trace import Few, Trace
from npvcore._models.extrapolation.unforeseen import STEP, Unforeseen
from npvcore._models.projection.grid import Profiles, ProjectionGrid
from npvcore._models.records.routes.route import Route, StateDistribution

_COHORTS = 48
_COHORTS_TOGETHER = 8
"""For the errors."""
_HALVINGS_FOR_ERRORS = 4


class _Source(NamedTuple):
    """The trace's slopes by some estimates, and their derivatives by some patients' log weights."""

    slopes: Floats
    rows: Floats
    patients: Ints


class _Entrants(NamedTuple):
    """The patients who are observed in a tracked state where the curves take over, each in a cohort."""

    patients: Ints
    duration: Floats
    cohort: Ints


class Projection:
    """The traces from any start. ``route`` gives what happens before the curves take over."""

    def __init__(
        self, lifetime: Lifetime, route: Route, windows: Sequence[PaymentWindow], end: float
    ) -> None:
        self.lifetime, self.route, self.windows, self.end = lifetime, route, windows, end
        self.unforeseen = Unforeseen(lifetime, end)
        self._memo = route.memo.of(self)
        self._replicate = threading.local()
        """The one that each thread is working on, whose traces all tallies share."""

    @cached_property
    def usual(self) -> list["CohortTrace"]:
        return self._traces(self.route.start, self.lifetime.transitions, None)

    def of(self, start: Start) -> list["CohortTrace"]:
        if start == self.route.start:
            return self.usual
        return self._memo.get(start, lambda: self._traces(start, self.lifetime.transitions, None))

    def refitted(self, weights: Floats) -> list["CohortTrace"]:
        replicate = self._replicate
        if not np.array_equal(getattr(replicate, "weights", ()), weights):
            replicate.traces = self._traces(self.route.start, self.lifetime.refitted(weights), weights)
            replicate.weights = weights.copy()
        return list(replicate.traces)

    def is_past_data(self, start: Start) -> bool:
        return bool(start.time > self.lifetime.start + tolerance(start.time))

    def occupancy_sources(self, start: Start, arm: int, state: int) -> tuple[Floats, Ints]:
        """The influences on the probability of a state where the curves take over, and whose they are."""
        marks, time = np.eye(len(self.lifetime.is_reset))[state], np.array([self.lifetime.start])
        parts = self.route.memo.get(
            ("at", start, state, time[0]), lambda: self.route.occupancy_influences(start, marks, time)
        )
        part = next(part for part in parts if arm in part.arms)
        return part.rows[part.index[part.arms.tolist().index(arm)]], part.patients

    @cached_property
    def grid(self) -> ProjectionGrid:
        return self.lifetime.grid(self.windows, self.lifetime.start, self.end)

    def _traces(self, start: Start, transitions: Transitions, weights: Floats | None) -> list["CohortTrace"]:
        lifetime, usual = self.lifetime, self.route.weighting.weights
        if not self.is_past_data(start):
            distributions = self.route.distributions(start, lifetime.start, weights)
            counts = usual if weights is None else weights
            return [
                CohortTrace(self, self.grid, start, arm, where, transitions, self._entrants[arm], counts)
                for arm, where in enumerate(distributions)
            ]
        # They have just entered the state, and are the kinds of patient who are in it then, if any.
        grid, traces = lifetime.grid(self.windows, start.time, self.end), []
        for trace in self.usual:
            mass = np.zeros_like(trace.distribution.mass)
            there = trace.each[:, np.searchsorted(self.grid.times, start.time) - 1, start.state]
            mass[start.state] = there if there.sum() > 1e-9 else trace.distribution.mass.sum(axis=0)
            distribution = replace(trace.distribution, mass=mass / mass.sum())
            traces.append(CohortTrace(self, grid, start, trace.arm, distribution, transitions, {}, usual))
        return traces

    @cached_property
    def _entrants(self) -> list[dict[int, _Entrants]]:
        """An arm with nobody in a state takes all arms'; with none at all, it has just been entered."""
        arm_of = self.lifetime.cohort.histories.patients.arm
        result: list[dict[int, _Entrants]] = [{} for _ in self.lifetime.cohort.arms]
        for state in np.flatnonzero(self.grid.network.is_tracked).tolist():
            patients, duration = self.lifetime.observed.times_in_state(state, self.lifetime.start)
            for arm, entrants in enumerate(result):
                is_own = arm_of[patients] == arm
                stays = np.flatnonzero(is_own | ~is_own.any())
                if len(stays):
                    longer = np.searchsorted(np.sort(-duration[stays]), -duration[stays])
                    cohort = longer * _COHORTS // len(stays)
                    entrants[state] = _Entrants(patients[stays], duration[stays], cohort)
        return result


class CohortTrace(Trace):
    def __init__(
        self,
        projection: Projection,
        grid: ProjectionGrid,
        start: Start,
        arm: int,
        distribution: StateDistribution,
        transitions: Transitions,
        entrants: dict[int, _Entrants],
        weights: Floats,
    ) -> None:
        self.grid, self.arm, self.distribution = grid, arm, distribution
        self._projection, self._start, self._entrants, self._weights = projection, start, entrants, weights
        self._curves = grid.curves_of(transitions, arm)
        self._marks: Floats | None = None
        self.memo = Memo()
        super().__init__(
            grid, arm, self._profiles(distribution.mass, distribution.terms), projection.unforeseen
        )

    def marked(self, marks: Floats) -> "CohortTrace":
        """With each profile's years, and its transitions, times its two ``marks`` (profiles, 2)."""
        trace = copy(self)
        for name in ("_few", "_usual", "_by_state", "_sources", "departures"):
            vars(trace).pop(name, None)
        trace._marks = marks
        trace.each = self.grid.marked(self.each, marks)
        trace.values = trace.each.sum(axis=0)
        return trace

    def influences(self, worth: Floats) -> Floats:
        """Shape (results, patients), on the sums of the trace times ``worth`` (results, times, columns)."""
        flat, route = worth.reshape(len(worth), -1), self._projection.route
        rows = np.zeros((len(worth), len(self._weights)))
        if len(self.each) > 1 and self._start == route.start:
            # How much more each profile comes to than the mean patient in its state.
            by_mass = self.by_profile(worth)
            by_mass -= flat @ self._by_state.reshape(self.grid.states, -1).T @ self.distribution.mass
            rows += route.through_profiles(
                by_mass - np.outer(by_mass.sum(axis=1), self.distribution.mass.sum(axis=0))
            )
        for source in self._sources:
            rows[:, source.patients] += flat @ source.slopes.reshape(len(source.rows), -1).T @ source.rows
        return rows

    @cached_property
    def _cohorts(self) -> tuple[Floats, Floats]:
        """Each state's probability is spread over the times in it of those who are observed there."""
        shares, durations = np.zeros((2, self.grid.states, _COHORTS))
        shares[:, 0] = 1.0
        for state, entered in self._entrants.items():
            weight = self._weights[entered.patients]
            if not weight.any():
                weight = np.ones(len(weight))
            size = sum_by(entered.cohort, weight, _COHORTS)
            shares[state] = size / size.sum()
            durations[state] = divide(sum_by(entered.cohort, weight * entered.duration, _COHORTS), size)
        return shares, durations

    def _profiles(self, mass: Floats, terms: Floats) -> Profiles:
        """From rows of the route's design."""
        grid, design, general = self.grid, self.distribution.design, self._projection.lifetime.general
        background = np.zeros((len(terms), len(grid.middles)))
        if general and general.table:
            background = general.hazards_of(self.arm, general.design.terms_from(design, terms), grid.times)
        of_curves = self._terms_of_curves(terms)
        tables = {key: grid.table(curve, of_curves) for key, curve in self._curves.items()}
        return Profiles(mass, *self._cohorts, tables, background)

    def _terms_of_curves(self, terms: Floats) -> Floats:
        return self._projection.lifetime.design.terms_from(self.distribution.design, terms)

    @cached_property
    def _few(self) -> Few:
        """Profiles that are alike in their hazards and their marks are joined."""
        mass, terms, marks = self.distribution.mass, self.distribution.terms, self._marks
        of_curves = self._terms_of_curves(terms)
        if len(terms) <= 2**_HALVINGS_FOR_ERRORS:
            return Few(self.profiles, of_curves, marks)
        features = [curve.location(of_curves) for curve in self._curves.values() if isinstance(curve, Curve)]
        features.append(np.log(self.profiles.background[:, 0] + 1e-9))
        if marks is not None:
            features += list(divide(marks, np.abs(marks).mean(axis=0)).T)
        cell = halved(np.column_stack(features), np.zeros(len(terms), dtype=np.int64), _HALVINGS_FOR_ERRORS)
        cell = np.unique(cell, return_inverse=True)[1]
        cells = cell.max() + 1
        alive = self.grid.network.is_living @ mass + 1e-300

        def means(values: Floats) -> Floats:
            return (sums_by(cell, values.T * alive, cells) / sum_by(cell, alive, cells)).T

        profiles = self._profiles(sums_by(cell, mass, cells), means(terms))
        return Few(profiles, self._terms_of_curves(means(terms)), None if marks is None else means(marks))

    @cached_property
    def _by_state(self) -> Floats:
        """The trace's slope by the probability of each state where the curves take over."""
        few, slopes = self._few.profiles, np.zeros((self.grid.states, *self.values.shape))
        for state in np.flatnonzero(few.mass.any(axis=1)).tolist():
            size = np.abs(few.mass[state])  # Rounding can leave either sign.
            more = few.mass.copy()
            more[state] += STEP * size / size.sum()
            slopes[state] = self._change(replace(few, mass=more)).sum(axis=0) / STEP
        return slopes

    @cached_property
    def _sources(self) -> list[_Source]:
        """Those with the same patients are joined, since picking those out is the slow part."""
        every = list(self._of_curves())
        if not self._projection.is_past_data(self._start):
            every += self._of_the_start()
        joined: dict[bytes, _Source] = {}
        for slopes, rows, patients in every:
            if known := joined.get(patients.tobytes()):
                slopes, rows = np.vstack([known.slopes, slopes]), np.vstack([known.rows, rows])
            joined[patients.tobytes()] = _Source(slopes, rows, patients)
        return list(joined.values())

    def _of_the_start(self) -> Iterator[_Source]:
        few, projection = self._few.profiles, self._projection
        last_due = self.grid.network.edges[:-1].max(initial=0) if projection.windows else 0
        for state in np.flatnonzero(few.mass.any(axis=1)).tolist():
            yield _Source(
                self._by_state[None, state], *projection.occupancy_sources(self._start, self.arm, state)
            )
            if (entrants := self._entrants.get(state)) is None:
                continue
            # What is still due on a state's clock differs between cohorts, so those stay apart.
            is_due = few.durations[state] < last_due
            labels = np.arange(_COHORTS) // np.where(is_due, 2, _COHORTS_TOGETHER) + _COHORTS * is_due
            group, slopes = labels[entrants.cohort], []
            for label in np.unique(group):
                more = few.shares.copy()
                more[state] *= 1 + STEP * (labels == label)
                more /= more.sum(axis=1, keepdims=True)
                slopes.append(self._change(replace(few, shares=more)).sum(axis=0) / STEP)
            members = self._weights[entrants.patients] * (group == np.unique(group)[:, None])
            rows = divide(members, members.sum(axis=1, keepdims=True))
            yield _Source(np.array(slopes), rows, entrants.patients)

    def _of_curves(self) -> Iterator[_Source]:
        """One for each family of an average. A coefficient moves each profile's location by its term."""
        few, terms, _ = self._few
        for key, curve in self._curves.items():
            for part, weight in curve.parts if isinstance(curve, Curve) else [(curve, 1.0)]:
                usual, slopes = self.grid.table(part, terms).values, []
                for change in STEP * np.eye(part.directions):
                    table = few.tables[key].plus(
                        weight * (self.grid.table(part, terms, change).values - usual)
                    )
                    slope = self._change(replace(few, tables=few.tables | {key: table})) / STEP
                    x = part.x(terms) if isinstance(part, Curve) and change[0] else np.ones((len(terms), 1))
                    slopes.append(np.tensordot(x.T, slope, 1))
                yield _Source(np.vstack(slopes), *part.influences())
