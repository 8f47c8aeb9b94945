"""The cohorts of each state and the pieces of their steps, laid out once for all draws.

A cohort's time in its state is the mean over its members in one typical draw.
"""

from bisect import bisect
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._models.projection.solver import GROWTH, Network

_CUTS = (1 / 8, 1 / 2)
"""In steps: those who enter a state that is reset become a cohort between each two of these times in it."""
_WIDEST = 1 / 3
_WIDEST_BEFORE_AN_EDGE = 1 / 12
"""Of a cohort's times in the state, as a part of the shortest."""
_LEAST_RISE = 0.01
"""Of a cumulative hazard, that is worth a piece of its own."""
_NOBODY_LEFT = 30
"""A cumulative hazard."""
_HARDLY_ANYONE = 1e-12


class Plan(NamedTuple):
    """The *pieces* of time in a state on which hazards are constant, in order, and the joining of cohorts."""

    first: Ints
    """(states, steps + 1, 2): each step's first piece of those who were there, and of those who arrive."""
    cohort: Ints
    band: Ints
    part: Floats
    """(pieces, 2): how long the cohort has been followed in the step, and the piece's length; in steps."""
    nodes: Floats
    """(pieces, 2): its start and end, as fractional places among the durations of the hazards."""
    counts: Ints
    """(states, steps, 2): the cohorts at a step's start, and with those who arrive."""
    into: Ints
    """(states, steps, cohorts): the place of each in the next step. Those of one place are joined."""


class _Cohort(NamedTuple):
    """Its members' times in the state, and how many entered. Those who have been there longest come first."""

    shortest: float
    mean: float
    longest: float
    entered: float


def plan_of(times: Floats, durations: Floats, network: Network, arrivals: Floats, hazards: Floats) -> Plan:
    """From a typical draw's arrivals (steps, states), and its hazards on the states' clocks.

    Those are cumulative, with the shape (durations, arrows).
    """
    plain = _of_state(times, durations, np.zeros(0), None, np.zeros(len(arrivals)))
    each = [plain] * len(network.is_tracked)
    for state in np.flatnonzero(network.is_tracked):
        rungs = _rungs(durations, hazards[:, network.sources == state]) if network.is_reset[state] else None
        each[state] = _of_state(times, durations, network.edges[:-1], rungs, arrivals[:, state])
    before = np.cumsum([0, *(len(plan.band) for plan in each[:-1])])
    into = np.zeros((len(each), len(arrivals), max(plan.into.shape[1] for plan in each)), dtype=np.int64)
    for places, plan in zip(into, each, strict=True):
        places[:, : plan.into.shape[1]] = plan.into
    return Plan(
        first=np.array([plan.first for plan in each]) + before[:, None, None],
        cohort=np.concatenate([plan.cohort for plan in each]),
        band=np.concatenate([plan.band for plan in each]),
        part=np.concatenate([plan.part for plan in each]),
        nodes=np.concatenate([plan.nodes for plan in each]),
        counts=np.array([plan.counts for plan in each]),
        into=into,
    )


def _rungs(durations: Floats, hazards: Floats) -> Floats:
    """Times in a state that grow by one factor, without those over which its hazards come to little."""
    rungs = GROWTH ** np.arange(*np.ceil(np.log(durations[[1, -1]]) / np.log(GROWTH)))
    levels = np.interp(rungs, durations, hazards.sum(axis=1)).clip(0, _NOBODY_LEFT) // _LEAST_RISE
    return np.asarray(rungs[np.diff(levels, append=np.inf) > 0])


def _of_state(
    times: Floats, durations: Floats, edges: Floats, rungs: Floats | None, arrivals: Floats
) -> Plan:
    """Without the axis of states. Pieces end at the edges, and at the ``rungs`` of a state that is reset."""
    bounds = np.unique([0, *edges, *(() if rungs is None else rungs), np.inf])
    shares = () if rungs is None else _CUTS
    cohorts = [_Cohort(0.0, 0.0, 0.0, 1.0)]
    spans: list[tuple[int, float, float, float, float]] = []
    firsts = []
    counts = []
    places = []
    for length, arrived in zip(np.diff(times).tolist(), arrivals.clip(_HARDLY_ANYONE).tolist(), strict=True):
        cuts = sorted({0.0, length, *edges[edges < length].tolist(), *(length * share for share in shares)})
        new = [_Cohort(a, (a + b) / 2, b, arrived * (b - a) / length) for a, b in pairwise(cuts)]
        count = len(cohorts) + len(new)
        firsts += [len(spans), len(spans) + len(cohorts)]
        counts.append((len(cohorts), count))
        spans += [(place, one.mean, one.mean + length, one.mean, length) for place, one in enumerate(cohorts)]
        spans += [(count - later, one.shortest, one.longest, 0, length) for later, one in enumerate(new, 1)]
        aged = [_Cohort(a + length, mean + length, b + length, entered) for a, mean, b, entered in cohorts]
        cohorts, place = _joined(aged + new[::-1], edges.tolist(), rungs is not None)
        places.append(place)
    into = np.zeros((len(places), max(map(len, places))), dtype=np.int64)
    for row, place in zip(into, places, strict=True):
        row[: len(place)] = place

    cohort_of, begin, end, zero, step = np.array(spans).T
    lowest = np.asarray(np.searchsorted(bounds, begin, side="right")) - 1
    pieces = np.searchsorted(bounds, end) - lowest
    before = np.append(0, pieces.cumsum())
    span = np.repeat(np.arange(len(spans)), pieces)
    bound = lowest[span] + np.arange(len(span)) - before[span]
    low = np.maximum(begin[span], bounds[bound])
    high = np.minimum(end[span], bounds[bound + 1])
    return Plan(
        first=before[[*firsts, -1, -1]].reshape(-1, 2),
        cohort=cohort_of[span].astype(np.int64),
        band=np.searchsorted(edges, low, side="right"),
        part=np.column_stack([low - zero[span], high - low]) / step[span, None],
        nodes=np.interp(np.column_stack([low, high]), durations, np.arange(len(durations))),
        counts=np.array(counts),
        into=into,
    )


def _joined(cohorts: list[_Cohort], edges: list[float], is_reset: bool) -> tuple[list[_Cohort], list[int]]:
    """The cohorts after joining neighbours of one band whose times are alike, and the place of each.

    Those who have been there from the start stay apart for as long as their time matters.
    """
    bands = [bisect(edges, cohort.mean) for cohort in cohorts]
    kept = cohorts[:1]
    places = [0]
    for cohort, (before, band) in zip(cohorts[1:], pairwise(bands), strict=True):
        older = kept[-1]
        is_past_the_edges = band == len(edges)
        widest = _WIDEST if is_past_the_edges else _WIDEST_BEFORE_AN_EDGE
        is_alike = len(kept) > 1 and older.longest - cohort.shortest <= widest * cohort.shortest
        if band == before and (is_alike or (is_past_the_edges and not is_reset)):
            entered = older.entered + cohort.entered
            mean = older.mean + (cohort.mean - older.mean) * cohort.entered / entered
            kept[-1] = _Cohort(cohort.shortest, mean, older.longest, entered)
        else:
            kept.append(cohort)
        places.append(len(kept) - 1)
    return kept, places
