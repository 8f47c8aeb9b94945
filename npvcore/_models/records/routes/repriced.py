"""Observed costs as unit costs times counts, so that a new unit cost estimates nothing again.

With no model of cost, every estimate is linear in the amounts. So the route is run once, on a cohort whose
categories are each item in each stream, and a matrix of unit costs turns its quantities into money.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.flows import Flows, Start
from npvcore._data.histories.repricing import split_by_stream
from npvcore._models.records.cohort import Cohort
from npvcore._models.records.routes.route import Route
from npvcore._settings.schema import Settings
from npvcore._valuation.covariance import Influences, SamplingCovariance, Upstream
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import QuantityLayout

_MOST_PAIRS, _MOST_WITH_CURVES, _MOST_CELLS = 2000, 150, 50_000_000
"""Of an item and a stream; and those times the patients. With more, every other change would be slow."""


class Counts(NamedTuple):
    cohort: Cohort
    stream: Ints
    category: Ints
    """What each of its categories is of."""

    @classmethod
    def of(cls, cohort: Cohort, settings: Settings) -> "Counts | None":
        """None if the cohort counts no items, or its costs must be estimated as money."""
        read = cohort.as_read
        is_fitted = (
            settings.model.method == "regression" or read.histories.cost_entries or read.histories.is_panel
        )
        if is_fitted or not (read.histories.items and cohort.is_repriced):
            return None
        most = min(
            _MOST_WITH_CURVES if settings.extrapolation else _MOST_PAIRS, _MOST_CELLS // len(read.histories)
        )

        def compute() -> Counts | None:
            if (found := split_by_stream(read.histories, most)) is None:
                return None
            counts = read.derived(found[0])
            counts.as_read = read
            return cls(counts, *found[1:])

        return read.memo.get(("by stream", most), compute)

    def to_money(self, own: QuantityLayout, layout: QuantityLayout, worth: Floats) -> Floats:
        """Shape (the quantities of ``layout``, those of this cohort)."""
        matrix = np.zeros((layout.size, own.size))
        others = [
            np.setdiff1d(np.arange(one.size), np.append(one.observed_costs, one.free_counts))
            for one in (layout, own)
        ]
        matrix[tuple(others)] = 1
        for places in (layout.observed_costs[self.stream], layout.category_cost[self.category]):
            matrix[places, own.category_cost] = worth[self.category]
        matrix[np.ix_(layout.free_counts, own.category_cost)] = np.equal.outer(layout.free, self.category)
        return matrix


class RepricedRoute(Route):
    """Its flows are those of the counts, and tell only where patients are."""

    def __init__(self, counts: Route, cohort: Cohort, matrix: Floats) -> None:
        super().__init__(cohort, counts.model)
        self.counts, self.matrix = counts, matrix
        self.rest_on(counts)
        self.notes, self.warnings = counts.notes, counts.warnings

    def knows(self, start: Start) -> Mask:
        return self.counts.knows(start)

    def max_horizon_of(self, start: Start) -> Floats:
        return self.counts.max_horizon_of(start)

    def flows_from(self, start: Start) -> list[Flows]:
        return self.counts.flows_of(start)

    def refitted(self, weights: Floats) -> list[Flows]:
        return self.counts.refitted(weights)

    def occupancy_influences(self, start: Start, marks: Floats, times: Floats) -> list[Influences]:
        return self.counts.occupancy_influences(start, marks, times)

    def quantities(self, horizons: Floats, rates: Rates, start: Start | None = None) -> Floats:
        return self.counts.quantities(horizons, rates, start) @ self.matrix.T

    def departures(self, start: Start, horizons: Floats, rates: Rates) -> Floats:
        return self.counts.departures(start, horizons, rates) @ self.matrix.T

    def covariance(self, start: Start, horizon: float, rates: Rates) -> SamplingCovariance:
        rows = np.array([self.matrix] * len(self.cohort.arms))
        key = ("covariance", start, horizon, rates)
        return self.memo.get(key, lambda: self.counts.covariance(start, horizon, rates).projected(rows))

    def covariances_by_horizon(
        self, start: Start, rows: Floats, horizons: Floats, rates: Rates
    ) -> list[SamplingCovariance]:
        return self.counts.covariances_by_horizon(start, rows @ self.matrix, horizons, rates)

    def combined_influences(self, start: Start, rows: Floats, horizons: Floats, rates: Rates) -> Floats:
        return self.counts.combined_influences(start, rows @ self.matrix, horizons, rates)

    def upstream(self, evaluate: Callable[[Route], Floats]) -> Upstream | None:
        return self.counts.upstream(lambda other: evaluate(RepricedRoute(other, self.cohort, self.matrix)))
