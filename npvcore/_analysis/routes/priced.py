"""A route with the quantities that a schedule and measured utilities add to it, written once for all routes.

A line on the study's clock is time in a state between two horizons, or a probability at one time. One on a
state's clock, and a curve of scores, accrue on each patient's own stays: they are the costs of a copy of the
cohort, to which the same route is applied. A state's measured QALYs are its time times its mean score.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cached_property

import numpy as np

from npvcore._analysis.engine.measured import StateUtilities
from npvcore._analysis.routes.choice import route_at
from npvcore._analysis.routes.route import Route
from npvcore._arrays import Floats, Mask
from npvcore._data.clock import tolerance
from npvcore._data.histories.tallies import Shape
from npvcore._errors import InputError, refusal
from npvcore._estimation.flows import Flows, Start
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Model
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import Basis, quantities
from npvcore._valuation.spread import Influences, Spread, combined, of_all_arms

_INTERVALS = 10
_PLAIN_COSTS = ("random_effects", "log_rate", "time_terms", "time_interactions", "entry_term", "length_term")
FlowsOf = Callable[[Route], list[Flows]]


def priced(route: Route, basis: Basis, measured: str | None, horizon: float) -> Route:
    """The route itself, if the basis adds nothing to it. ``horizon`` is that of the part seen in the data."""
    if basis.size == basis.core:
        return route
    key = (
        "priced",
        basis.shapes,
        measured,
        horizon if route.models or route.start.state is not None else None,
    )
    return route.memo.get(key, lambda: PricedRoute(route, basis, measured, horizon))


class PricedRoute(Route):
    def __init__(self, route: Route, basis: Basis, measured: str | None, horizon: float) -> None:
        super().__init__(route.cohort, route.model)
        self._route, self._basis, self._measured, self._horizon = route, basis, measured, horizon
        self.on_cohort = lambda other: priced(route.on_cohort(other), basis, measured, horizon)
        self._tallies: dict[Hashable, Route] = {
            shape: self._tally(shape) for shape in basis.shapes if shape.on_state_clock
        }
        if measured == "curve":
            self._tallies["curve"] = self._tally(None)

    @property
    def costs_known_until(self) -> float:
        return self._route.costs_known_until

    def knows(self, start: Start) -> Mask:
        return np.logical_and.reduce([own.knows(start) for own in (self._route, *self._tallies.values())])

    def reach_of(self, start: Start, flows: list[Flows]) -> Floats:
        every = (self._route, *self._tallies.values())
        return np.min([own.reach_of(start, own.flows_of(start)) for own in every], axis=0)

    def flows_from(self, start: Start) -> list[Flows]:
        return self._route.flows_of(start)

    def refitted(self, weights: Floats) -> list[Flows]:
        return self._route.refitted(weights)

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        return self._route.occupancy_influences(start, marks, times)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        own = start or self.start
        return self._values(lambda route: route.flows_of(own), self.weighting.weights, horizons, rates)

    def replicate(self, counts: Floats, horizons: Floats, rates: Rates) -> tuple[Floats, list[Flows]]:
        weights = self.weighting.refitted(counts)
        flows = self._route.refitted(weights)
        values = self._values(
            lambda route: flows if route is self._route else route.refitted(weights), weights, horizons, rates
        )
        return values, flows

    def influences(
        self, start: Start, horizon: float, rates: Rates, wanted: Mask | None = None
    ) -> list[Influences]:
        basis, count = self._basis, len(self.cohort.histories)
        parts = self._route.influences(start, horizon, rates)
        added = np.arange(basis.core, basis.size)
        rows = [np.zeros((len(part.rows), count)) for part in parts]
        index, first = np.zeros((len(self.cohort.arms), basis.size), dtype=np.int64), 0
        for own, part in zip(rows, parts, strict=True):
            own[:, part.patients] = part.rows
            index[part.arms, : basis.core] = np.where(part.index < 0, -1, part.index + first)
            first += len(own)
        extra = of_all_arms(self._added(start, horizon, rates, np.ones(len(added), dtype=bool)))
        index[:, added] = extra.index + first
        return [Influences(np.vstack([*rows, extra.rows]), extra.patients, extra.arms, index)]

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        core, added = np.split(rows, [self._basis.core], axis=2)
        result = self._route.combined_influences(start, core, horizons, rates)
        for horizon in np.unique(horizons).tolist():
            own = added[:, horizons == horizon]
            if own.any():
                wanted = np.abs(own).sum(axis=(0, 1)) > 0
                result[:, horizons == horizon] += np.matmul(own, self._added(start, horizon, rates, wanted))
        return result

    def spreads_by_horizon(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> list[Spread]:
        return self.spreads_of_combinations(start, rows, horizons, rates)

    @cached_property
    def utilities(self) -> StateUtilities:
        return self._utilities(self.weighting.weights)

    def _utilities(self, weights: Floats) -> StateUtilities:
        return StateUtilities.of(self.cohort.histories, weights, self._measured == "state_by_arm")

    def _tally(self, shape: Shape | None) -> Route:
        """The route on a cohort whose only cost is that shape, or else the curves of the scores."""
        model: Model = self.model
        # What is due on a state's clock depends on the past, so from a chosen start it needs a landmark.
        changes: dict[str, object] = {"landmark": model.landmark or shape is not None}
        if self._route.models is not None:
            changes |= {key: Model.model_fields[key].default for key in _PLAIN_COSTS}
            changes["intervals"] = tuple(np.linspace(0, self._horizon, _INTERVALS + 1)[1:-1].tolist())
            changes["link"] = "log" if shape else "identity"
            changes["cost_covariates"] = tuple(
                dict.fromkeys(model.main_effects + (model.cost_covariates or ()))
            )
        if shape and self.start.state is not None:
            self._refuse_without_starters()
        tally = route_at(self.cohort.as_read.tallied(shape), model.model_copy(update=changes), self._horizon)
        return self._route.carrying(tally, shape)

    def _refuse_without_starters(self) -> None:
        with suppress(InputError):
            model = self.model.model_copy(update={"landmark": True, "method": "nonparametric"})
            if route_at(self.cohort, model, self._horizon).reach.min() >= self._horizon - tolerance(
                self._horizon
            ):
                return
        text = (
            f'For a patient who starts in "{self.model.start_state}", a line on a state\'s clock can be '
            "estimated "
            "only from those who did start there, and some arm has none who are followed to the horizon. "
            "Put the "
            "line on the study's clock, or shorten the horizon."
        )
        raise refusal(Finding(text, (Remedy.setting("Start as in the data", "model.start_state", None),)))

    def _values(self, flows_of: FlowsOf, weights: Floats, horizons: Floats, rates: Rates) -> Floats:
        basis, every = self._basis, flows_of(self._route)
        origin = float(every[0].times[0])
        edges = [
            np.clip(horizons, origin, max(end, origin))
            for own in basis.shapes
            for end in (own.after, own.until)
        ]
        times = np.unique(np.concatenate([horizons, *edges]))
        totals = np.array([quantities(flows, self.cohort.basis, times, rates) for flows in every])
        values = np.zeros((len(every), len(horizons), basis.size))
        values[:, :, : basis.core] = totals[:, np.searchsorted(times, horizons)]

        def tallied(key: Hashable, is_effect: bool) -> Floats:
            route, own = self._tallies[key], _as_costs(rates, is_effect)
            found = np.array(
                [quantities(flows, route.cohort.basis, horizons, own) for flows in flows_of(route)]
            )
            return found[:, :, route.cohort.basis.sojourn_cost]

        for number, (shape, place) in enumerate(zip(basis.shapes, basis.of_shapes, strict=True)):
            if shape.on_state_clock:
                values[:, :, place] = tallied(shape, shape.is_effect)[:, :, shape.state]
            elif shape.at is not None:
                there = np.array(
                    [flows.occupancy_at(np.array([shape.at]))[0, shape.state] for flows in every]
                )
                values[:, :, place] = np.outer(there, _worth(shape, origin, horizons, rates))
            else:
                begun, ended = (
                    totals[:, np.searchsorted(times, own), self._time(shape)]
                    for own in edges[2 * number : 2 * number + 2]
                )
                values[:, :, place] = ended - begun
        if self._measured == "curve":
            values[:, :, basis.measured] = tallied("curve", True)
        elif self._measured:
            values[:, :, basis.measured] = (
                self._utilities(weights).means[:, None] * values[:, :, basis.effect_time]
            )
        return values

    def _time(self, shape: Shape) -> int:
        return int((self._basis.effect_time if shape.is_effect else self._basis.cost_time)[shape.state])

    def _added(self, start: Start, horizon: float, rates: Rates, wanted: Mask) -> Floats:
        """Shape (arms, added quantities, patients): the influences on those that are wanted."""
        basis, arms, count = self._basis, len(self.cohort.arms), len(self.cohort.histories)
        result = np.zeros((arms, len(wanted), count))

        def on(route: Route, indices: list[int], horizons: list[float], own: Rates) -> Floats:
            rows = np.tile(route.cohort.basis.units(np.array(indices)), (arms, 1, 1))
            return route.combined_influences(start, rows, np.array(horizons), own)

        # Each is an added quantity, a quantity of the route, its horizon, and a factor for each arm.
        terms: list[tuple[int, int, float, Floats]] = []
        for place, shape in enumerate(basis.shapes):
            if not wanted[place]:
                continue
            if shape.on_state_clock:
                route = self._tallies[shape]
                index = route.cohort.basis.sojourn_cost[shape.state]
                result[:, place] = on(route, [index], [horizon], _as_costs(rates, shape.is_effect))[:, 0]
            elif shape.at is None:
                ends = ((min(shape.until, horizon), 1.0), (min(shape.after, horizon), -1.0))
                terms += [
                    (place, self._time(shape), end, np.full(arms, sign))
                    for end, sign in ends
                    if end > start.time
                ]
            elif worth := _worth(shape, start.time, np.array([horizon]), rates)[0]:
                marks = np.eye(len(basis.diagram.states))[shape.state]
                parts = self._route.occupancy_influences(start, marks, np.array([shape.at]))
                result[:, place] = worth * combined(parts, np.ones((arms, 1, 1)), count)[:, 0]
        states = np.flatnonzero(wanted[len(basis.shapes) :] & basis.diagram.is_living[: len(basis.measured)])
        if len(states) and self._measured == "curve":
            route = self._tallies["curve"]
            indices = route.cohort.basis.sojourn_cost[states].tolist()
            result[:, len(basis.shapes) + states] = on(
                route, indices, [horizon] * len(states), _as_costs(rates, True)
            )
        elif len(states):
            years = self._route.quantities(np.array([horizon]), rates, start)[:, 0, basis.effect_time]
            for state in states.tolist():
                terms.append(
                    (
                        len(basis.shapes) + state,
                        basis.effect_time[state],
                        horizon,
                        self.utilities.means[:, state],
                    )
                )
                for arm in range(arms):
                    result[arm, len(basis.shapes) + state] = years[arm, state] * self.utilities.influence(
                        arm, state
                    )
        if terms:
            found = on(self._route, [term[1] for term in terms], [term[2] for term in terms], rates)
            for number, (place, _, _, factor) in enumerate(terms):
                result[:, place] += factor[:, None] * found[:, number]
        return result


def _as_costs(rates: Rates, is_effect: bool) -> Rates:
    return Rates.alike(rates.effect) if is_effect else rates


def _worth(shape: Shape, origin: float, horizons: Floats, rates: Rates) -> Floats:
    """For each horizon, the value at the origin of 1 that is paid once."""
    assert shape.at is not None
    factor = _as_costs(rates, shape.is_effect).cost.factor(np.array([max(shape.at, origin)]), origin)
    is_ahead = origin == 0 or shape.at > origin + tolerance(origin)
    return factor * (is_ahead & (shape.at <= horizons + tolerance(horizons)))
