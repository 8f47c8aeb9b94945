"""Probabilities carried on by hazards, each on the study's clock or on that of its state.

In a *tracked* state the probability is held as cohorts, each with its time since entry. Time is cut into
steps. A cohort decays exactly under hazards that are constant on pieces of a step. Those who enter a state
during a step arrive evenly, and may leave again within it, so a step may be far longer than a stay. The error
is of the second order in the step, and the probabilities always add to 1.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._estimation.compiled import inlined, kernel

_STEPS_TO_DOUBLE = 16
_NOBODY = 1e-12
_GROWTH = 1.5
"""Of the time in a state, over one piece."""
_WIDEST_COHORT = 1.0


class Network(NamedTuple):
    sources: Ints
    targets: Ints
    is_death: Mask
    """For each arrow, whether it counts towards the floor."""
    dying: Ints
    """For each state, the arrow that takes the population's deaths, or -1."""
    is_living: Mask
    is_reset: Mask
    is_tracked: Mask
    edges: Floats
    """Of the bands of time in a tracked state, by which the results are kept; the last is infinite."""


class Hazards(NamedTuple):
    on_study_clock: Floats
    """(arrows, steps): a year."""
    durations: Floats
    on_state_clock: Floats
    """(2, arrows, durations): cumulative, the arm's own and then the reference arm's."""
    waning: Floats
    """For each step, the part of the reference arm's."""
    is_active: Mask
    """(states, steps): false once the state is cured."""
    floor: Floats
    added: Floats


def steps_from(
    start: float, end: float, scale: float, marks: Iterable[float] = (), fineness: int = 1
) -> Floats:
    """Times that include the marks and the whole years to 100. ``scale`` is the length of follow-up."""
    first = 2.0 ** math.floor(math.log2(scale / 64))
    times = _doubling(first, end, _STEPS_TO_DOUBLE * fineness, 0.25 / fineness)
    later = times[times > start * (1 + 1e-6)]
    gap = later[1] - later[0] if len(later) > 1 else end - start
    every = np.unique([start, *(start + gap / 2.0 ** np.arange(1, 5)), *later, *marks, end])
    every = every[(every >= start) & (every <= end)]
    return every[np.append(True, np.diff(every) > 1e-9 * every[1:])]


def durations_to(end: float, scale: float) -> Floats:
    """Times in a state, between which a cumulative hazard is nearly straight."""
    return _doubling(2.0 ** math.floor(math.log2(scale / 4096)), end, 2 * _STEPS_TO_DOUBLE, 0.125)


def _doubling(first: float, end: float, count: int, longest: float) -> Floats:
    """From 0 to past the end, with so many steps each time that the time doubles."""
    parts, low = [np.linspace(0, first, count, endpoint=False)], first
    while low <= end:
        limit = longest * (1 if low < 32 else 2 if low < 64 else 4 if low < 128 else math.inf)
        parts.append(np.arange(low, 2 * low, min(low / count, limit)))
        low *= 2
    times = np.concatenate([*parts, [low]])
    return times[: np.searchsorted(times, end, side="right") + 1]


@kernel
def project(
    times: Floats, network: Network, hazards: Hazards, mass: Floats, duration: Floats
) -> tuple[Floats, Floats, Floats]:
    """From cohorts (states, cohorts), the longest there first.

    The results are the probabilities (times, states), and for each step the years (steps, states, bands) and
    the moves (steps, arrows, bands).
    """
    sources, targets, _, dying, is_living, is_reset, is_tracked, edges = network
    steps, (states, given), arrows, bands = len(times) - 1, mass.shape, len(sources), len(edges)
    occupancy = np.zeros((steps + 1, states))
    years, moves = np.zeros((steps, states, bands)), np.zeros((steps, arrows, bands))
    # A cohort is its probability, its mean time in the state, and its first and last time of entry.
    cohorts, count = np.zeros((states, given + steps * bands + 1, 4)), np.zeros(states, dtype=np.int64)
    for state in range(states):
        for own in range(given):
            occupancy[0, state] += mass[state, own]
            if is_living[state] and (mass[state, own] != 0 or own == 0):
                entry = times[0] - duration[state, own]
                cohorts[state, count[state]] = np.array(
                    [mass[state, own], duration[state, own], entry, entry]
                )
                count[state] += 1

    rates, left = np.zeros(arrows), np.zeros((states, bands, 2))
    new_years, new_moves = np.zeros((states, bands)), np.zeros((arrows, bands))
    inflow, routing = np.zeros(states), np.zeros((states, states))
    exits = np.argsort(sources, kind="mergesort")
    first_exit = np.searchsorted(sources[exits], np.arange(states + 1))
    for k in range(steps):
        length, alive = times[k + 1] - times[k], 0.0
        for state in range(states):
            occupancy[k + 1, state] = 0.0 if is_living[state] else occupancy[k, state]
            alive += abs(occupancy[k, state]) * is_living[state]
        if alive < _NOBODY:
            continue
        left[:], new_years[:], new_moves[:] = 0.0, 0.0, 0.0
        for state in range(states):
            if not is_living[state]:
                continue
            out = exits[first_exit[state] : first_exit[state + 1]]
            # The last turn is for a probability of 1 that arrives evenly during the step.
            for own in range(count[state] + 1):
                is_new = own == count[state]
                there, time = (1.0, 0.0) if is_new else (cohorts[state, own, 0], cohorts[state, own, 1])
                end, band = time + length, 0
                while time < end and there != 0:
                    until = end
                    if is_tracked[state]:
                        while edges[band] <= time:
                            band += 1
                        until = min(until, edges[band])
                    if is_reset[state]:
                        until = min(until, max(_GROWTH * time, length / 256))
                    total = _set_rates(
                        rates,
                        out,
                        is_reset[state],
                        dying[state],
                        state,
                        k,
                        time,
                        until,
                        network.is_death,
                        hazards,
                    )
                    stays, spent, moment = _decay(total, until - time)
                    if is_new:
                        left[state, band, 0] += there * spent / length
                        left[state, band, 1] += there * (time * spent + moment) / length
                        spent = (length - time) / length * spent - moment / length
                        new_years[state, band] += there * spent
                        for arrow in out:
                            new_moves[arrow, band] += there * spent * rates[arrow]
                    else:
                        years[k, state, band] += there * spent
                        for arrow in out:
                            moves[k, arrow, band] += there * spent * rates[arrow]
                    there, time = there * stays, until
                if not is_new:
                    cohorts[state, own, 0], cohorts[state, own, 1] = there, end

        inflow[:], routing[:] = 0.0, 0.0
        for state in range(states):
            routing[state, state] = 1.0
        for arrow in range(arrows):
            for band in range(bands):
                inflow[targets[arrow]] += moves[k, arrow, band]
                routing[targets[arrow], sources[arrow]] -= new_moves[arrow, band]
        _solve(routing, inflow)
        for band in range(bands):
            for arrow in range(arrows):
                moves[k, arrow, band] += inflow[sources[arrow]] * new_moves[arrow, band]
            for state in range(states):
                years[k, state, band] += inflow[state] * new_years[state, band]
        for state in range(states):
            if not is_living[state]:
                occupancy[k + 1, state] += inflow[state]
                continue
            for band in range(bands - 1, -1, -1):
                if left[state, band, 0] > 0:
                    place = count[state]
                    cohorts[state, place, 0] = inflow[state] * left[state, band, 0]
                    cohorts[state, place, 1] = left[state, band, 1] / left[state, band, 0]
                    cohorts[state, place, 2], cohorts[state, place, 3] = times[k], times[k + 1]
                    count[state] += 1
            last_edge = edges[-2] if bands > 1 else 0.0
            count[state] = _merge(cohorts[state], count[state], is_tracked[state], times[k + 1], last_edge)
            for own in range(count[state]):
                occupancy[k + 1, state] += cohorts[state, own, 0]
    return occupancy, years, moves


@inlined
def _set_rates(
    rates: Floats,
    out: Ints,
    is_reset: bool,
    dying: int,
    state: int,
    step: int,
    time: float,
    until: float,
    is_death: Mask,
    hazards: Hazards,
) -> float:
    """Set the hazards of the arrows out of a state on one piece, and return their sum."""
    on_study_clock, durations, on_state_clock, waning, is_active, floor, added = hazards
    low = high = 0
    if is_reset:
        low, high = _node(durations, time), _node(durations, until)
    total = deaths = 0.0
    for arrow in out:
        rate = on_study_clock[arrow, step]
        for arm in range((2 if waning[step] > 0 else 1) if is_reset else 0):
            rise = on_state_clock[arm, arrow, high] - on_state_clock[arm, arrow, low]
            for node, end, sign in ((high, until, 1.0), (low, time, -1.0)):
                slope = on_state_clock[arm, arrow, node + 1] - on_state_clock[arm, arrow, node]
                rise += sign * slope * (end - durations[node]) / (durations[node + 1] - durations[node])
            rate += (waning[step] if arm else 1 - waning[step]) * max(rise, 0.0) / (until - time)
        rates[arrow] = rate = rate * is_active[state, step]
        total, deaths = total + rate, deaths + rate * is_death[arrow]
    if dying >= 0:
        extra = added[step] + max(floor[step] - deaths, 0.0)
        rates[dying] += extra
        total += extra
    return total


@inlined
def _node(nodes: Floats, time: float) -> int:
    low, high = 0, len(nodes) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if nodes[middle] <= time else (low, middle)
    return low


@kernel
def _decay(rate: float, length: float) -> tuple[float, float, float]:
    """exp(−rate x) at the end of a piece, its integral, and that of x times it."""
    z = rate * length
    if z < 1e-3:
        spent = 1 - z / 2 * (1 - z / 3 * (1 - z / 4))
        return 1 - z * spent, length * spent, length**2 * (1 / 2 - z * (1 / 3 - z * (1 / 8 - z / 30)))
    stays = math.exp(-z)
    spent = (1 - stays) / rate
    return stays, spent, (spent - length * stays) / rate


@kernel
def _solve(matrix: Floats, values: Floats) -> None:
    """In place. Each column's diagonal outweighs the rest of it, so no pivot need be chosen."""
    for pivot in range(len(values)):
        for row in range(len(values)):
            if row != pivot and matrix[row, pivot] != 0:
                factor = matrix[row, pivot] / matrix[pivot, pivot]
                for column in range(len(values)):
                    matrix[row, column] -= factor * matrix[pivot, column]
                values[row] -= factor * values[pivot]
    for row in range(len(values)):
        values[row] /= matrix[row, row]


@kernel
def _merge(cohorts: Floats, count: int, is_tracked: bool, now: float, last_edge: float) -> int:
    """Join neighbours whose times in the state have become alike, and return how many cohorts are left.

    The rule does not look at the probabilities, so the results stay smooth in the parameters.
    """
    kept = 0
    for own in range(1, count):
        shortest, width = now - cohorts[own, 3], cohorts[own, 3] - cohorts[kept, 2]
        if is_tracked and (shortest <= last_edge or width > min(shortest / 8, _WIDEST_COHORT)):
            kept += 1
            for part in range(4):
                cohorts[kept, part] = cohorts[own, part]
            continue
        joined = cohorts[kept, 0] + cohorts[own, 0]
        if joined > 0:
            cohorts[kept, 1] += (cohorts[own, 1] - cohorts[kept, 1]) * cohorts[own, 0] / joined
        cohorts[kept, 0], cohorts[kept, 3] = joined, cohorts[own, 3]
    return kept + 1
