"""A route with the quantities that a schedule and measured utilities add to it, written once for all routes.

An item on the study's clock is time in a state between two horizons, or a probability at one time. One on a
state's clock, one that stops, and a curve of scores, accrue on each patient's own stays: they are the costs
of a copy of the cohort, to which the same route is applied. Otherwise a state's measured QALYs are its time
times its mean score. The counts of items that cost nothing are the costs of one more copy.
"""

from collections.abc import Callable, Hashable
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.clock import tolerance
from npvcore._core.flows import Flows, PaymentWindow, Start
from npvcore._errors import Finding, InputError, Remedy, refusal
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.measured import StateUtilities, Terms, terms_of_scores
from npvcore._models.records.preparing import ModelledCurves, tallied, with_counts, with_curves
from npvcore._models.records.routes.choice import route_at
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Model
from npvcore._valuation.covariance import (
    Influences,
    Upstream,
    combined,
    of_all_arms,
    stacked,
)
from npvcore._valuation.discounting import UNDISCOUNTED, Rates
from npvcore._valuation.quantities import QuantityLayout, quantities

_INTERVALS = 10
_FAR_MORE, _FAR_MORE_FOR_A_PROFILE = 1.5, 10
_PLAIN_COSTS = ("random_effects", "log_rate", "time_terms", "time_interactions", "entry_term", "length_term")
QuantitiesOf = Callable[[Route, Floats, Rates], Floats]
"""A route's own (arms, horizons, quantities), after any leading axes."""


def priced(route: Route, layout: QuantityLayout, measured: str | None, horizon: float) -> Route:
    """The route itself, if the basis adds nothing to it. ``horizon`` is that of the part seen in the data."""
    if layout.size == layout.core:
        return route
    key = (
        "priced",
        layout.windows,
        measured,
        horizon if route.models or route.start.state is not None else None,
    )
    return route.memo.get(key, lambda: PricedRoute(route, layout, measured, horizon))


class PricedRoute(Route):
    def __init__(self, route: Route, layout: QuantityLayout, measured: str | None, horizon: float) -> None:
        super().__init__(route.cohort, route.model)
        self._route, self._layout, self._measured, self._horizon = route, layout, measured, horizon
        self.rest_on(route)
        self.on_cohort = lambda other: priced(route.on_cohort(other), layout, measured, horizon)
        self._tallies: dict[Hashable, Route] = {
            window: route.charging(window) or self._tally(tallied(self.cohort, window), window)
            for window in layout.windows
            if window.is_tallied
        }
        if layout.free:
            self._tallies["free"] = self._tally(with_counts(self.cohort, layout.free), None)
        if measured == "curve":
            self._tallies["curve"] = self._tally(with_curves(self.cohort), None)
        elif measured == "model":
            modelled = ModelledCurves.of(self.cohort, self.model)
            self._tallies["curve"] = self._tally(modelled.cohort, None)
            self._tallies["filled"] = self._tally(modelled.of_filled, None)
            self.notes += modelled.scores.notes
            self.warnings += modelled.scores.warnings

    def knows(self, start: Start) -> Mask:
        return np.logical_and.reduce([route.knows(start) for route in (self._route, *self._tallies.values())])

    def max_horizon_of(self, start: Start) -> Floats:
        every = (self._route, *self._tallies.values())
        return np.min([route.max_horizon_of(start) for route in every], axis=0)

    def flows_from(self, start: Start) -> list[Flows]:
        return self._route.flows_of(start)

    def refitted(self, weights: Floats) -> list[Flows]:
        return self._route.refitted(weights)

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        return self._route.occupancy_influences(start, marks, times)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        origin = start or self.start
        return self._of_flows(lambda route: route.flows_of(origin), self.weighting.weights, horizons, rates)

    def departures(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        if not len(self._route.occupancy_departures(start, horizons)):
            return np.zeros((0, len(self.cohort.arms), len(horizons), self._layout.size))
        return self._values(
            lambda route, times, rates: route.departures(start, times, rates),
            lambda times: self._route.occupancy_departures(start, times),
            start.time,
            self.weighting.weights,
            horizons,
            rates,
        )

    def replicate(self, counts: Floats, horizons: Floats, rates: Rates) -> tuple[Floats, list[Flows]]:
        weights = self.weighting.refitted(counts)
        flows = self._route.refitted(weights)
        values = self._of_flows(
            lambda route: flows if route is self._route else route.refitted(weights), weights, horizons, rates
        )
        return values, flows

    def upstream(self, evaluate: Callable[[Route], Floats]) -> Upstream | None:
        of_costs, curves = super().upstream(evaluate), self._tallies.get("curve")
        if curves is None or curves.cohort.fitted is None:
            return of_costs

        def with_scores(cohort: Cohort) -> Floats:
            route = copy(self)
            route._tallies = self._tallies | {
                "curve": cohort.memo.get(self, lambda: curves.on_cohort(cohort))
            }
            return evaluate(route)

        of_scores = curves.cohort.fitted.upstream(evaluate(self), with_scores)
        return of_scores.joined(of_costs) if of_costs else of_scores

    def influences(
        self, start: Start, horizon: float, rates: Rates, wanted: Mask | None = None
    ) -> list[Influences]:
        layout = self._layout
        count = len(self.cohort.histories)
        core = stacked(self._route.influences(start, horizon, rates), count)
        added = np.arange(layout.core, layout.size)
        units = np.tile(layout.units(added), (len(self.cohort.arms), 1, 1))
        extra = of_all_arms(self.combined_influences(start, units, np.full(len(added), horizon), rates))
        index = np.hstack([core.index, extra.index + len(core.rows)])
        return [replace(extra, rows=np.vstack([core.rows, extra.rows]), index=index)]

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        """Most of what is added is time in a state, and so goes through the route in the same pass."""
        layout, (arms, results, _) = self._layout, rows.shape
        core, result = rows[..., : layout.core].copy(), np.zeros((arms, results, len(self.cohort.histories)))
        ending_sooner: dict[tuple[int, float], Floats] = {}
        for window, amounts in zip(
            layout.windows, np.moveaxis(rows[..., layout.of_windows], 2, 0), strict=True
        ):
            if not amounts.any():
                continue
            if window.is_tallied:
                by_state = amounts[..., None] * (np.arange(len(layout.diagram.states)) == window.state)
                as_costs = _as_costs(rates, window.is_effect)
                _add_tallied(result, self._tallies[window], start, by_state, horizons, as_costs)
            elif window.at is None:
                for end, sign in ((window.until, 1.0), (window.after, -1.0)):
                    if end > start.time:
                        key, sooner = (self._time(window), end), sign * amounts * (end < horizons)
                        core[..., key[0]] += sign * amounts - sooner
                        if sooner.any():
                            ending_sooner[key] = ending_sooner.get(key, 0.0) + sooner
            elif (worth := _worth(window, start.time, horizons, rates)).any():
                marks = np.eye(len(layout.diagram.states))[window.state]
                parts = self._route.occupancy_influences(start, marks, np.array([window.at]))
                result += (amounts * worth)[..., None] * combined(
                    parts, np.ones((arms, 1, 1)), result.shape[2]
                )
        if len(layout.measured):
            self._add_measured(result, core, rows[..., layout.measured], start, horizons, rates)
        if (amounts := rows[..., layout.filled]).any():
            _add_tallied(result, self._tallies["filled"], start, amounts, horizons, _as_costs(rates, True))
        if (amounts := rows[..., layout.free_counts]).any():
            places = layout.category_cost[list(layout.free)]
            _add_tallied(result, self._tallies["free"], start, amounts, horizons, rates, places)

        used = np.flatnonzero(core.any(axis=(0, 2)))
        if len(used) or ending_sooner:
            units = layout.units(np.array([index for index, _ in ending_sooner], dtype=np.int64))
            every = np.concatenate([core[:, used], np.tile(units[:, : layout.core], (arms, 1, 1))], axis=1)
            ends = np.append(horizons[used], [end for _, end in ending_sooner])
            found = self._route.combined_influences(start, every, ends, rates)
            for number, place in enumerate(used):
                result[:, place] += found[:, number]
            for number, amounts in enumerate(ending_sooner.values(), len(used)):
                for place in np.flatnonzero(amounts.any(axis=0)):
                    result[:, place] += amounts[:, place, None] * found[:, number]
        return result

    @cached_property
    def _terms(self) -> Terms | None:
        return terms_of_scores(self.cohort.histories, self.model)

    @cached_property
    def utilities(self) -> StateUtilities:
        return self._utilities(self.weighting.weights)

    def _utilities(self, weights: Floats) -> StateUtilities:
        return StateUtilities(self.cohort.histories, weights, self._measured == "state_by_arm", self._terms)

    def _tally(self, cohort: Cohort, window: PaymentWindow | None) -> Route:
        """The route on a cohort whose only cost is that window, or else some counts or the scores."""
        if cohort.histories.is_panel:
            return self._route.on_cohort(cohort)
        model: Model = self.model
        # What is due on a state's clock depends on the past, so from a chosen start it needs a landmark.
        changes: dict[str, object] = {"landmark": model.landmark or window is not None}
        if self._route.models is not None:
            model = model.without(*_PLAIN_COSTS)
            changes["intervals"] = tuple(np.linspace(0, self._horizon, _INTERVALS + 1)[1:-1].tolist())
            changes["link"] = "log" if window else "identity"
            changes["cost_covariates"] = tuple(
                dict.fromkeys(model.main_effects + (model.cost_covariates or ()))
            )
        if window and self.start.state is not None:
            self._refuse_without_starters()
        model = model.model_copy(update=changes)
        tally = route_at(cohort, model, self._horizon)
        if window and tally.models and model.of_costs and self._is_unsound(tally, window):
            tally = route_at(cohort, model.model_copy(update={"cost_covariates": ()}), self._horizon)
            text = (
                f'Too few patients enter "{cohort.diagram.states[window.state]}" to tell how the covariates '
                "change "
                "what is due on its clock, so within the data that is taken to be the same for all who are "
                "there."
            )
            self.warnings.append(Finding(text))
        return self._route.carrying(tally, window)

    def _is_unsound(self, tally: Route, window: PaymentWindow) -> bool:
        """Judged on all the patients, so that their result stays the mean of their profiles'."""
        of_all = route_at(tally.cohort, tally.model.model_copy(update={"profile": {}}), self._horizon)
        return _charges_more_than(_FAR_MORE, of_all, window, self._horizon) or _charges_more_than(
            _FAR_MORE_FOR_A_PROFILE, tally, window, self._horizon
        )

    def _refuse_without_starters(self) -> None:
        with suppress(InputError):
            model = self.model.model_copy(update={"landmark": True, "method": "nonparametric"})
            if route_at(self.cohort, model, self._horizon).max_horizon.min() >= self._horizon - tolerance(
                self._horizon
            ):
                return
        text = (
            f'For a patient who starts in "{self.model.start_state}", an item on a state\'s clock, or one '
            "that "
            "stops, can be estimated only from those who did start there, and some arm has none who are "
            "followed to the horizon. Put the item on the study's clock, or shorten the horizon."
        )
        raise refusal(Finding(text, (Remedy.setting("Start as in the data", "model.start_state", None),)))

    def _of_flows(
        self, flows_of: Callable[[Route], list[Flows]], weights: Floats, horizons: Floats, rates: Rates
    ) -> Floats:
        every = flows_of(self._route)

        def quantities_of(route: Route, times: Floats, rates: Rates) -> Floats:
            of_arms = every if route is self._route else flows_of(route)
            return np.array([quantities(flows, route.cohort.layout, times, rates) for flows in of_arms])

        def occupancy(times: Floats) -> Floats:
            return np.array([flows.occupancy_at(times) for flows in every])

        return self._values(quantities_of, occupancy, float(every[0].times[0]), weights, horizons, rates)

    def _values(
        self,
        quantities_of: QuantitiesOf,
        occupancy: Callable[[Floats], Floats],
        origin: float,
        weights: Floats,
        horizons: Floats,
        rates: Rates,
    ) -> Floats:
        layout = self._layout
        edges = [
            np.clip(horizons, origin, max(end, origin))
            for window in layout.windows
            for end in (window.after, window.until)
        ]
        times = np.unique(np.concatenate([horizons, *edges]))
        totals = quantities_of(self._route, times, rates)
        values = np.zeros((*totals.shape[:-2], len(horizons), layout.size))
        values[..., : layout.core] = totals[..., np.searchsorted(times, horizons), :]

        def tally(key: Hashable, is_effect: bool) -> Floats:
            route = self._tallies[key]
            return quantities_of(route, horizons, _as_costs(rates, is_effect))[
                ..., route.cohort.layout.sojourn_cost
            ]

        for number, (window, place) in enumerate(zip(layout.windows, layout.of_windows, strict=True)):
            if window.is_tallied:
                values[..., place] = tally(window, window.is_effect)[..., window.state]
            elif window.at is not None:
                there = occupancy(np.array([window.at]))[..., window.state]
                values[..., place] = there * _worth(window, origin, horizons, rates)
            else:
                begun, ended = (
                    totals[..., np.searchsorted(times, edge), self._time(window)]
                    for edge in edges[2 * number : 2 * number + 2]
                )
                values[..., place] = ended - begun
        if layout.free:
            counts = quantities_of(self._tallies["free"], horizons, rates)
            values[..., layout.free_counts] = counts[..., layout.category_cost[list(layout.free)]]
        if len(layout.filled):
            values[..., layout.filled] = tally("filled", True)
        if "curve" in self._tallies:
            values[..., layout.measured] = tally("curve", True)
        elif self._measured:
            values[..., layout.measured] = (
                self._utilities(weights).means[:, None] * values[..., layout.effect_time]
            )
        return values

    def _time(self, window: PaymentWindow) -> int:
        return int((self._layout.effect_time if window.is_effect else self._layout.cost_time)[window.state])

    def _add_measured(
        self, result: Floats, core: Floats, amounts: Floats, start: Start, horizons: Floats, rates: Rates
    ) -> None:
        """For ``amounts`` (arms, results, states) of measured QALYs. Time in a state joins ``core``."""
        layout, amounts = self._layout, amounts * self._layout.diagram.is_living
        if not amounts.any():
            return
        if "curve" in self._tallies:
            _add_tallied(result, self._tallies["curve"], start, amounts, horizons, _as_costs(rates, True))
            return
        core[..., layout.effect_time] += amounts * self.utilities.means[:, None]
        distinct, which = np.unique(horizons, return_inverse=True)
        years = amounts * self._route.quantities(distinct, rates, start)[:, which][..., layout.effect_time]
        for arm, state in np.argwhere(years.any(axis=1)).tolist():
            influence = self.utilities.influence(arm, state)
            for place in np.flatnonzero(years[arm, :, state]):
                result[arm, place] += years[arm, place, state] * influence


def _charges_more_than(times: float, tally: Route, window: PaymentWindow, horizon: float) -> bool:
    """Whether an item's model charges for so many times the years, or the entries, that its state has."""
    layout, values = tally.cohort.layout, tally.quantities(np.array([horizon]), UNDISCOUNTED)[:, 0]
    most = values[:, layout.plain_time[window.state]]
    if window.at is not None:
        most = values[:, layout.transitions[layout.diagram.targets == window.state]].sum(axis=1)
        most += [flows.opening.mix[window.state] for flows in tally.flows]
    return bool((values[:, layout.sojourn_cost[window.state]] > times * most + 1e-9).any())


def _add_tallied(
    result: Floats,
    route: Route,
    start: Start,
    amounts: Floats,
    horizons: Floats,
    rates: Rates,
    places: Ints | None = None,
) -> None:
    """For ``amounts`` (arms, results, places) of the route's quantities; by default, its costs of stays."""
    used, layout = np.flatnonzero(amounts.any(axis=(0, 2))), route.cohort.layout
    rows = amounts[:, used] @ layout.units(layout.sojourn_cost if places is None else places)
    result[:, used] += route.combined_influences(start, rows, horizons[used], rates)


def _as_costs(rates: Rates, is_effect: bool) -> Rates:
    return Rates.alike(rates.effect) if is_effect else rates


def _worth(window: PaymentWindow, origin: float, horizons: Floats, rates: Rates) -> Floats:
    """For each horizon, the value at the origin of 1 that is paid once."""
    assert window.at is not None
    factor = _as_costs(rates, window.is_effect).cost.factor(np.array([max(window.at, origin)]), origin)
    is_ahead = origin == 0 or window.at > origin + tolerance(origin)
    return factor * (is_ahead & (window.at <= horizons + tolerance(horizons)))
