"""One arm's cohort trace, and what follows from running it again a little changed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.flows import Start, Tail
from npvcore._models.extrapolation.unforeseen import Unforeseen
from npvcore._models.projection.grid import Profiles, ProjectionGrid
from npvcore._models.records.routes.route import Route
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import of_tail


class Few(NamedTuple):
    """A few profiles that stand for all of them in the errors."""

    profiles: Profiles
    terms: Floats
    """Their rows of the hazards' design."""
    marks: Floats | None


class Trace(ABC):
    """Its ``values`` are the sum of ``each`` profile's trace, laid out by `ProjectionGrid`."""

    def __init__(
        self, grid: ProjectionGrid, arm: int, profiles: Profiles, unforeseen: Unforeseen | None
    ) -> None:
        self.grid, self.arm, self.profiles, self._unforeseen = grid, arm, profiles, unforeseen
        self.each = grid.traces(arm, profiles)
        self.values = self.each.sum(axis=0)

    def by_profile(self, worth: Floats) -> Floats:
        """Shape (results, profiles): the sums of each one's trace times ``worth``."""
        return worth.reshape(len(worth), -1) @ self.each.reshape(len(self.each), -1).T

    @cached_property
    def most_alive(self) -> Floats:
        """At each time: if none had died before, and all then live as long as the population may."""
        ratio = self._unforeseen.least_mortality if self._unforeseen else 1.0
        alive = np.maximum(self.grid.network.is_living @ self.profiles.mass, 1e-300)
        cumulative = np.cumsum(self.profiles.background * np.diff(self.grid.times), axis=1)
        return np.append(1.0, np.average(np.exp(-ratio * cumulative), 0, alive))

    @cached_property
    def floor_from(self) -> float:
        """The time from which the general population's mortality changes the trace."""
        few = self._few.profiles
        without = replace(few, background=0 * few.background)
        differs = np.abs(self._change(without)).max(axis=(0, 2)) > 1e-9
        return float(self.grid.times[differs.argmax() - 1]) if differs.any() else np.inf

    @cached_property
    def departures(self) -> Floats:
        """Shape (sources, times, columns), for the sources of `Unforeseen`."""
        unforeseen = self._unforeseen
        changes = unforeseen.changes(self.grid, self.arm, *self._few[:2]) if unforeseen else ()
        each = [self._change(profiles).sum(axis=0) / size for profiles, size in changes]
        return np.reshape(each, (-1, *self.values.shape))

    @cached_property
    def without_waning(self) -> Floats:
        """The values if the arm kept its own hazards, as the reference arm does."""
        own = {key: table for key, table in self.profiles.tables.items() if not key[1]}
        lasting = self.grid.assumed.reference
        assert lasting is not None
        return np.asarray(self.grid.traces(lasting, replace(self.profiles, tables=own)).sum(axis=0))

    @cached_property
    @abstractmethod
    def _few(self) -> Few: ...

    def _run(self, profiles: Profiles) -> Floats:
        each = self.grid.traces(self.arm, profiles)
        return each if self._few.marks is None else self.grid.marked(each, self._few.marks)

    @cached_property
    def _usual(self) -> Floats:
        return self._run(self._few.profiles)

    def _change(self, changed: Profiles) -> Floats:
        """Shape (profiles, times, columns): in the traces of the few profiles."""
        return (self._usual if changed is self._few.profiles else self._run(changed)) - self._usual


class Projected(Route):
    """A route whose flows end in traces."""

    @property
    @abstractmethod
    def traces(self) -> Sequence[Trace]:
        """Each arm's, from the route's own start."""

    def departures(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        layout, tails = self.cohort.layout, self._departing(start)
        return np.stack([of_tail(tail, layout, horizons, rates, start.time) for tail in tails], axis=1)

    def occupancy_departures(self, start: Start, times: Floats) -> Floats:
        return np.stack([tail.occupancy_at(times) for tail in self._departing(start)], axis=1)

    @abstractmethod
    def _departing(self, start: Start) -> list[Tail]:
        """Of each arm's departures."""
