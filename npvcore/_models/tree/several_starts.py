"""The joint errors of models of the same patients, each followed from a state of its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats
from npvcore._models.records.routes.route import Route
from npvcore._valuation.covariance import SamplingCovariance, combined, covariances_between_arms, of_all_arms
from npvcore._valuation.discounting import Rates
from npvcore._valuation.uncertainty import Sampled


def sampled_together(routes: Sequence[Route], rows: Floats, horizons: Floats, rates: Rates) -> Sampled:
    """The contrasts at one horizon after another, by one route after another."""
    every, due = np.tile(rows, (1, len(horizons), 1)), np.repeat(horizons, rows.shape[1])

    def picked(quantities: Floats) -> Floats:
        found = np.einsum("arq,...ahq->...ahr", rows, quantities)
        return np.asarray(found.reshape(*found.shape[:-2], len(due)))

    def values_of(route: Route) -> Floats:
        return picked(route.quantities(horizons, rates))

    influences = np.hstack([route.combined_influences(route.start, every, due, rates) for route in routes])
    fits = [fit for route in routes if (fit := route.upstream(values_of))]
    upstream = replace(fits[0], slopes=np.hstack([fit.slopes for fit in fits])) if fits else None
    sampling = SamplingCovariance.of([of_all_arms(influences)], routes[0].weighting, upstream)
    departures = np.dstack([picked(route.departures(route.start, horizons, rates)) for route in routes])
    return Sampled(np.hstack(list(map(values_of, routes))), sampling).widened(departures, 0)


def occupancy_covariances(routes: Sequence[Route], shares: Floats, states: Floats, times: Floats) -> Floats:
    """Shape (times, mixtures, mixtures), for the ``shares`` (mixtures, arms, routes)."""
    patients, apart = len(routes[0].cohort.histories), []
    rows = np.zeros((len(shares), len(times), patients))
    each_time = np.tile(np.eye(len(times)), (shares.shape[1], 1, 1))
    for route, of_route in zip(routes, np.moveaxis(shares, 2, 0), strict=True):
        influences = combined(route.occupancy_influences(route.start, states, times), each_time, patients)
        rows += np.tensordot(of_route, influences, 1)
        apart.append(of_route @ (route.occupancy_departures(route.start, times) @ states))
    departures = np.nan_to_num(np.sum(apart, axis=0))
    of_patients = covariances_between_arms([of_all_arms(rows)], routes[0].weighting, len(shares))
    return np.asarray(of_patients + np.einsum("sat,sbt->tab", departures, departures))
