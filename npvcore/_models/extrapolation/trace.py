"""Each arm's cohort trace past the data, and how it depends on each patient.

A trace is a smooth function of a few estimates: the probabilities where the curves take over, the times in
the state then, the curves' parameters, and the shares of the profiles. Its slopes by them are found once, so
that the errors at any rate and horizon are one product of matrices.

*Departures* are what no patient's record can settle: how far the trace moves with one standard deviation of
each independent source, which is a family of an average, or one of those in `unforeseen`.
"""

import threading
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by, sums_by
from npvcore._core.clock import tolerance
from npvcore._core.flows import PaymentWindow, Start
from npvcore._core.memo import Memo
from npvcore._estimation.regression.population import halved
from npvcore._models.extrapolation import unforeseen
from npvcore._models.extrapolation.arrow_curves import Curve
from npvcore._models.extrapolation.lifetime import Lifetime, Transition, Transitions
from npvcore._models.projection.grid import ProjectionGrid, Table, Tables
from npvcore._models.records.routes.route import Route, StateDistribution
from npvcore._settings.section import FamilyName
from npvcore._valuation.uncertainty import Z

_COHORTS = 48
_COHORTS_TOGETHER = 8
"""For the errors."""
_HALVINGS_FOR_ERRORS = 4
_STEP = 1e-5


@dataclass(frozen=True)
class _Source:
    """The trace's slopes by some estimates, and their derivatives by some patients' log weights."""

    slopes: Floats
    rows: Floats
    patients: Ints


@dataclass(frozen=True)
class _Profiles:
    mass: Floats
    terms: Floats
    """Of the curves' design."""
    tables: Tables
    background: Floats
    marks: Floats | None


@dataclass(frozen=True)
class _Entrants:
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

    @cached_property
    def families_in_doubt(self) -> list[tuple[int, FamilyName]]:
        """By arrow, those of every average of several."""
        averages = ((curves.arrow, self.lifetime.average(curves)) for curves in self.lifetime.arrows)
        return [
            (arrow, name) for arrow, one in averages if one and len(one.weights) > 1 for name in one.weights
        ]

    @cached_property
    def most_alive(self) -> Floats:
        """Shape (arms, times): if none had died before, and all then live as the population does.

        The life table's hazard is at its lower 95% limit.
        """
        ratio = np.exp(-Z * unforeseen.LESSER * self.lifetime.settings.turning)
        return np.array([trace.population_survival(ratio) for trace in self.usual])

    @cached_property
    def turns(self) -> Floats:
        return unforeseen.turns(self.lifetime, len(self.grid.network.sources))

    @cached_property
    def hidden_hazards(self) -> list[unforeseen.Hidden]:
        return unforeseen.hidden_hazards(self.lifetime)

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
            there = trace.profiles_at(start.time)[:, start.state]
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
                stays = (
                    np.flatnonzero(arm_of[patients] == arm)
                    if arm in arm_of[patients]
                    else np.arange(len(patients))
                )
                if len(stays):
                    longer = np.searchsorted(np.sort(-duration[stays]), -duration[stays])
                    entrants[state] = _Entrants(
                        patients[stays], duration[stays], longer * _COHORTS // len(stays)
                    )
        return result


class CohortTrace:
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
        shares, durations = self._cohorts = (
            np.zeros((grid.states, _COHORTS)),
            np.zeros((grid.states, _COHORTS)),
        )
        shares[:, 0] = 1.0
        for state, entered in entrants.items():
            weight = (
                weights[entered.patients]
                if weights[entered.patients].any()
                else np.ones(len(entered.patients))
            )
            size = sum_by(entered.cohort, weight, _COHORTS)
            shares[state] = size / size.sum()
            durations[state] = divide(sum_by(entered.cohort, weight * entered.duration, _COHORTS), size)
        every = self._profiles(distribution.mass, distribution.terms)
        self._background = every.background
        self._each = self._run(every, self._cohorts)
        self.values = self._each.sum(axis=0)

    def marked(self, marks: Floats) -> "CohortTrace":
        """With each profile's years, and its transitions, times its two ``marks`` (profiles, 2)."""
        trace = copy(self)
        for name in ("_few", "_usual", "_by_state", "_sources", "departures", "_part_tables"):
            vars(trace).pop(name, None)
        trace._marks, trace._each = marks, self.grid.marked(self._each, marks)
        trace.values = trace._each.sum(axis=0)
        return trace

    def by_profile(self, worth: Floats) -> Floats:
        """Shape (results, profiles): the sums of each one's trace times ``worth``."""
        return worth.reshape(len(worth), -1) @ self._each.reshape(len(self._each), -1).T

    @cached_property
    def floor_from(self) -> float:
        """The time from which the general population's mortality changes the trace."""
        without = self._run(replace(self._few, background=0 * self._few.background), self._cohorts)
        differs = np.abs(self._usual - without).max(axis=(0, 2)) > 1e-9
        return float(self.grid.times[differs.argmax() - 1]) if differs.any() else np.inf

    @cached_property
    def departures(self) -> Floats:
        """Shape (sources, times, columns), with the same sources in every arm."""
        every = (*self._by_drifting(), *self._by_turning(), *self._by_family(), *self._by_hidden_hazards())
        return np.reshape([of_profiles.sum(axis=0) for of_profiles in every], (-1, *self.values.shape))

    def _by_drifting(self) -> Iterator[Floats]:
        projection = self._projection
        for drift in unforeseen.drifts(projection.lifetime, self.grid.middles, projection.end):
            yield self._slope(self._few, factor=np.exp(_STEP * drift))

    def _by_turning(self) -> Iterator[Floats]:
        """As an arm's hazards wane to another's, so do their turns."""
        few, lifetime = self._few, self._projection.lifetime
        log_time = np.log(np.maximum(self.grid.middles / lifetime.data_end, 1))
        waned = self.grid.waning_of(self.arm)
        towards = self.arm if lifetime.reference is None else lifetime.reference
        for turn in self._projection.turns:
            shift = log_time * (np.outer(turn[self.arm], 1 - waned) + np.outer(turn[towards], waned))
            yield self._slope(few, factor=np.exp(_STEP * shift)) if shift.any() else 0 * self._usual
        if lifetime.settings.turning and lifetime.expected:
            ratio = np.exp(_STEP * unforeseen.LESSER * lifetime.settings.turning)
            yield self._slope(replace(few, background=few.background * ratio))

    def _by_family(self) -> Iterator[Floats]:
        for arrow, name in self._projection.families_in_doubt:
            tables = dict(self._few.tables)
            for key, parts in self._part_tables.items():
                for part, weight, table in parts if key[0] == arrow and len(parts) > 1 else ():
                    if isinstance(part, Curve) and part.fit.name == name:
                        tables[key] = _shifted(tables[key], _STEP * weight**0.5, table, tables[key])
            yield self._slope(replace(self._few, tables=tables))

    def _by_hidden_hazards(self) -> Iterator[Floats]:
        """Each is run at its 95% limit, since a slope at a hazard of 0 overstates what it does in a life."""
        few = self._few
        for source in self._projection.hidden_hazards:
            tables, hazards = dict(few.tables), self.grid.curves_of(source, self.arm)
            for key, hazard in hazards.items():
                more = self.grid.table(hazard, few.terms)
                own = tables[key].values if key in tables else 0
                tables[key] = Table(own + more.values, more.on_state_clock)
            at_limit = self._run(replace(few, tables=tables), self._cohorts) if hazards else self._usual
            yield (at_limit - self._usual) / Z

    @cached_property
    def without_waning(self) -> Floats:
        every = self._profiles(self.distribution.mass, self.distribution.terms)
        own, lasting = (
            {key: table for key, table in every.tables.items() if not key[1]},
            self._projection.lifetime.reference,
        )
        assert lasting is not None
        return np.asarray(
            self.grid.traces(lasting, own, every.background, every.mass, self._cohorts).sum(axis=0)
        )

    @property
    def by_profile_and_state(self) -> Floats:
        """Shape (profiles, times, states)."""
        return self._each[..., : self.grid.states]

    def population_survival(self, ratio: float) -> Floats:
        """From where the curves take over, at so many times the hazard of people like those then alive."""
        alive = np.maximum(self.grid.network.is_living @ self.distribution.mass, 1e-300)
        cumulative = np.cumsum(self._background * np.diff(self.grid.times), axis=1)
        return np.append(1.0, np.average(np.exp(-ratio * cumulative), 0, alive))

    def profiles_at(self, time: float) -> Floats:
        """Shape (profiles, states)."""
        return self._each[:, np.searchsorted(self.grid.times, time) - 1, : self.grid.states]

    def influences(self, worth: Floats) -> Floats:
        """Shape (results, patients), on the sums of the trace times ``worth`` (results, times, columns)."""
        flat, route = worth.reshape(len(worth), -1), self._projection.route
        rows = np.zeros((len(worth), len(self._weights)))
        if len(self._each) > 1 and self._start == route.start:
            # How much more each profile comes to than the mean patient in its state.
            by_mass = self.by_profile(worth)
            by_mass -= flat @ self._by_state.reshape(self.grid.states, -1).T @ self.distribution.mass
            rows += route.through_profiles(
                by_mass - np.outer(by_mass.sum(axis=1), self.distribution.mass.sum(axis=0))
            )
        for source in self._sources:
            rows[:, source.patients] += flat @ source.slopes.reshape(len(source.rows), -1).T @ source.rows
        return rows

    def _profiles(self, mass: Floats, terms: Floats, marks: Floats | None = None) -> _Profiles:
        """From rows of the route's design."""
        grid, design = self.grid, self.distribution.design
        lifetime, background = self._projection.lifetime, np.zeros((len(terms), len(grid.middles)))
        if (general := lifetime.general) and general.table:
            background = general.hazards_of(self.arm, general.design.terms_from(design, terms), grid.times)
        of_curves = lifetime.design.terms_from(design, terms)
        tables = {key: grid.table(curve, of_curves) for key, curve in self._curves.items()}
        return _Profiles(mass, of_curves, tables, background, marks)

    def _run(
        self, profiles: _Profiles, cohorts: tuple[Floats, Floats], factor: Floats | float = 1.0
    ) -> Floats:
        each = self.grid.traces(
            self.arm, profiles.tables, profiles.background, profiles.mass, cohorts, factor
        )
        return each if profiles.marks is None else self.grid.marked(each, profiles.marks)

    @cached_property
    def _few(self) -> _Profiles:
        """A few profiles that stand for all of them in the errors."""
        mass, terms, marks = self.distribution.mass, self.distribution.terms, self._marks
        if len(terms) > 2**_HALVINGS_FOR_ERRORS:
            every = self._profiles(mass, terms)
            features = [curve.location(every.terms) for curve in self._curves.values()]
            features.append(np.log(every.background[:, 0] + 1e-9))
            if marks is not None:
                features += list(divide(marks, np.abs(marks).mean(axis=0)).T)
            cell = halved(
                np.column_stack(features), np.zeros(len(terms), dtype=np.int64), _HALVINGS_FOR_ERRORS
            )
            cell = np.unique(cell, return_inverse=True)[1]
            alive, cells = self.grid.network.is_living @ mass + 1e-300, cell.max() + 1

            def means(values: Floats) -> Floats:
                return (sums_by(cell, values.T * alive, cells) / sum_by(cell, alive, cells)).T

            mass, terms = sums_by(cell, mass, cells), means(terms)
            marks = None if marks is None else means(marks)
        return self._profiles(mass, terms, marks)

    @cached_property
    def _usual(self) -> Floats:
        return self._run(self._few, self._cohorts)

    def _slope(
        self, profiles: _Profiles, cohorts: tuple[Floats, Floats] | None = None, factor: Floats | float = 1.0
    ) -> Floats:
        """For each of the few profiles, from inputs that have been moved by a small step."""
        return (self._run(profiles, cohorts or self._cohorts, factor) - self._usual) / _STEP

    @cached_property
    def _by_state(self) -> Floats:
        """The trace's slope by the probability of each state where the curves take over."""
        mass, slopes = self._few.mass, np.zeros((self.grid.states, *self.values.shape))
        for state in np.flatnonzero(mass.any(axis=1)).tolist():
            more = mass.copy()
            more[state] += (
                _STEP * np.abs(mass[state]) / np.abs(mass[state]).sum()
            )  # Rounding can leave either sign.
            slopes[state] = self._slope(replace(self._few, mass=more)).sum(axis=0)
        return slopes

    @cached_property
    def _sources(self) -> list[_Source]:
        every = list(self._of_curves())
        if not self._projection.is_past_data(self._start):
            every += self._of_the_start()
        # Sources with the same patients are joined, since picking those out is the slow part.
        joined: list[_Source] = []
        for source in every:
            place = next(
                (n for n, other in enumerate(joined) if np.array_equal(other.patients, source.patients)), None
            )
            if place is None:
                joined.append(source)
            else:
                known = joined[place]
                slopes = np.vstack([known.slopes, source.slopes])
                joined[place] = _Source(slopes, np.vstack([known.rows, source.rows]), known.patients)
        return joined

    def _of_the_start(self) -> Iterator[_Source]:
        shares, durations = self._cohorts
        for state in np.flatnonzero(self._few.mass.any(axis=1)).tolist():
            yield _Source(
                self._by_state[None, state], *self._projection.occupancy_sources(self._start, self.arm, state)
            )
            if (entrants := self._entrants.get(state)) is None:
                continue
            # What is still due on a state's clock differs between cohorts, so those stay apart.
            is_due = durations[state] < self.grid.network.edges[:-1].max(initial=0) * bool(
                self._projection.windows
            )
            labels = np.arange(_COHORTS) // np.where(is_due, 2, _COHORTS_TOGETHER) + _COHORTS * is_due
            group, slopes = labels[entrants.cohort], []
            for label in np.unique(group):
                more = shares.copy()
                more[state] *= 1 + _STEP * (labels == label)
                slopes.append(
                    self._slope(self._few, (more / more.sum(axis=1, keepdims=True), durations)).sum(axis=0)
                )
            members = self._weights[entrants.patients] * (group == np.unique(group)[:, None])
            yield _Source(
                np.array(slopes), divide(members, members.sum(axis=1, keepdims=True)), entrants.patients
            )

    @cached_property
    def _part_tables(self) -> dict[tuple[int, int], list[tuple[Transition, float, Table]]]:
        """Each family of an average with its weight and its own table; any other curve is its one part."""
        return {
            key: [
                (part, weight, self.grid.table(part, self._few.terms))
                for part, weight in (curve.parts if isinstance(curve, Curve) else [(curve, 1.0)])
            ]
            for key, curve in self._curves.items()
        }

    def _of_curves(self) -> Iterator[_Source]:
        few = self._few
        for key, parts in self._part_tables.items():
            for part, weight, table in parts:
                slopes = []
                for change in _STEP * np.eye(part.directions):
                    changed = _shifted(
                        few.tables[key], weight, self.grid.table(part, few.terms, change), table
                    )
                    slope = self._slope(replace(few, tables=few.tables | {key: changed}))
                    slopes.append(
                        np.tensordot(part.x(few.terms).T, slope, 1) if change[0] else slope.sum(axis=0)[None]
                    )
                yield _Source(np.vstack(slopes), *part.influences())


def _shifted(table: Table, share: float, towards: Table, away: Table) -> Table:
    return Table(table.values + share * (towards.values - away.values), table.on_state_clock)
