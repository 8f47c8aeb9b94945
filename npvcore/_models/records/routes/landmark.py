"""Results from a chosen state and time that use only those who were in that state then.

They need no Markov assumption (Putter and Spitoni, 2018).
Those patients become a cohort of their own, on which either route is run.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.clock import tolerance
from npvcore._core.flows import Flows, Start
from npvcore._data.histories.cutting import from_time, in_state_at
from npvcore._errors import Finding, Remedy, listing, refusal
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.routes.route import Route, StateDistribution
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import Influences
from npvcore._valuation.discounting import Rates
from npvcore._words import duration

_SETTLED = {"landmark", "start_state", "start_mix", "weights", "cluster", "balance", "target"}
"""Settings that have done their work before the patients are chosen."""


@dataclass(frozen=True)
class _Part:
    """A route on some of the patients, whose time 0 is ``time``."""

    route: Route
    patients: Ints
    time: float

    def shifted(self, flows: list[Flows]) -> list[Flows]:
        return [replace(of_arm, times=of_arm.times + self.time) for of_arm in flows]

    def placed(self, parts: list[Influences]) -> list[Influences]:
        return [replace(part, patients=self.patients[part.patients]) for part in parts]


class LandmarkRoute(Route):
    is_by_quantity = True

    def __init__(
        self, cohort: Cohort, model: Model, horizon: float, build: Callable[[Cohort, Model, float], Route]
    ) -> None:
        super().__init__(cohort, model)
        self._horizon = horizon
        self._build = build
        self._own = self._part(self.start)
        inner = self._own.route
        self.rest_on(inner)
        self.patients = self._own.patients
        self.notes += inner.notes
        self.warnings += inner.warnings
        if self.start.state is not None:
            self.warnings += map(Finding, inner.cohort.support_warnings(horizon))

    @property
    def aalen_johansen(self) -> list[Fit]:
        return self._own.route.aalen_johansen

    @cached_property
    def max_horizon(self) -> Floats:
        return self._own.route.max_horizon

    def max_horizon_of(self, start: Start) -> Floats:
        part = self._part(start)
        return part.route.max_horizon_of(part.route.start) + part.time

    def knows(self, start: Start) -> Mask:
        return np.full(len(self.cohort.arms), self._counts(start).all())

    def flows_from(self, start: Start) -> list[Flows]:
        part = self._part(start)
        return part.shifted(part.route.flows)

    def refitted(self, weights: Floats) -> list[Flows]:
        return self._own.route.refitted(weights[self._own.patients])

    def influences(
        self, start: Start, horizon: float, rates: Rates, wanted: Mask | None = None
    ) -> list[Influences]:
        part = self._part(start)
        later = rates.from_time(part.time)
        return part.placed(part.route.influences(Start(), max(horizon - part.time, 0.0), later, wanted))

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        if start.state is None:
            return self._part(start).route.combined_influences(Start(), rows, horizons, rates)
        return super().combined_influences(start, rows, horizons, rates)

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        part = self._part(start)
        return part.placed(part.route.occupancy_influences(Start(), marks, np.maximum(times - part.time, 0)))

    def distributions(
        self, start: Start, time: float, weights: Floats | None = None
    ) -> list[StateDistribution]:
        part = self._part(start)
        every = part.route.distributions(
            Start(), time - part.time, None if weights is None else weights[part.patients]
        )
        return [replace(where, flows=part.shifted([where.flows])[0]) for where in every]

    def through_profiles(self, by_log_share: Floats) -> Floats:
        rows = super().through_profiles(by_log_share)
        rows[:, self._own.patients] = self._own.route.through_profiles(by_log_share)
        return rows

    def _chosen(self, start: Start) -> Mask:
        assert start.state is not None
        return in_state_at(self.cohort.histories, start.state, start.time) & (self.weighting.weights > 0)

    def _counts(self, start: Start) -> Ints:
        """Of those who are followed from there, in each arm."""
        patients = self.cohort.histories.patients
        return np.bincount(
            patients.arm[self._chosen(start) & (patients.exit > 0)], minlength=len(self.cohort.arms)
        )

    def _part(self, start: Start) -> _Part:
        return self.memo.get(("landmark", start), lambda: self._new_part(start))

    def _new_part(self, start: Start) -> _Part:
        cohort, model, time = self.cohort, self.model, start.time
        if start.state is None:
            route = self._build(cohort, model.model_copy(update={"landmark": False}), self._horizon)
            return _Part(route, np.arange(len(cohort.histories)), 0.0)
        if empty := [arm for arm, count in zip(cohort.arms, self._counts(start), strict=True) if not count]:
            where = f" in {listing(empty)}" if len(cohort.arms) > 1 else ""
            text = (
                f'Nobody{where} is seen in "{cohort.diagram.states[start.state]}" at '
                f"{duration(time) if time else 'the start'}, so there is no landmark group. Choose another "
                "state or time."
            )
            remedy = Remedy.setting("Use everyone who is ever in that state", "model.landmark", None)
            raise refusal(Finding(text, (remedy,), "model.landmark"))
        chosen = self._chosen(start)
        histories = from_time(cohort.histories.select(chosen), time)
        landmark = Cohort(histories, cohort.account, cohort.memo, self.weighting.weights[chosen])
        intervals = tuple(edge - time for edge in model.intervals if edge > time + tolerance(time))
        left = self._horizon - time
        horizon = left if left > tolerance(time) else float(landmark.follow_up.max())
        route = self._build(
            landmark, model.without(*_SETTLED).model_copy(update={"intervals": intervals}), horizon
        )
        return _Part(route, np.flatnonzero(chosen), time)
