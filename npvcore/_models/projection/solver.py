"""Occupancy in continuous time, from hazards that are each on the study's clock or on that of its state.

With all on the study's clock, this is the product integral of Gardiner, Liu and Luo, section 2.2, and the
years and transitions of a step are the integrals of their eq. 5 and 4, before prices and discounting.

In a *tracked* state the probability is held as cohorts, each with its time since entry. Time is cut into
steps. A cohort decays exactly under hazards that are constant on pieces of a step. Those who enter a state
during a step arrive at a rate that follows their sources, and may leave again within it, so a step may be far
longer than a stay. The error is of the second order in the step, and the probabilities always add to 1.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._estimation.compiled import inlined, inner_kernel, kernel

_STEPS_TO_DOUBLE = 16
_NOBODY = 1e-12
GROWTH = 1.25
"""Of the time in a state, over one piece."""
_FIRST_PIECE = 1 / 256
_MASS, _TIME, _FIRST, _LAST = range(4)
"""A cohort is its probability, its mean time in the state, and its first and last time of entry."""
_WIDEST_COHORT = 1.0
_CUTS = (1 / 32, 1 / 8, 5 / 16, 1 / 2, 3 / 4, math.inf)
"""In steps: those who enter during a step become a cohort between each two of these times in the state."""


class Network(NamedTuple):
    """The arrows and the states. The first three go by arrow, and the next four by state."""

    sources: Ints
    targets: Ints
    is_death: Mask
    """For each arrow, whether it counts towards the floor."""
    dying: Ints
    """For each state, the arrow that takes the population's deaths, or -1."""
    is_living: Mask
    is_reset: Mask
    """Whether some hazard out of the state is on its own clock."""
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
    factor: Floats
    """(arrows, steps): on those hazards. It is 0 once a state is cured."""
    floor: Floats
    """For each step, the least hazard of death in a living state."""
    added: Floats
    """For each step, a hazard of death on top of the others."""


def steps_from(
    start: float, end: float, scale: float, marks: Iterable[float] = (), fineness: float = 1
) -> Floats:
    """Times that include the marks and the whole years to 100. ``scale`` is the length of follow-up."""
    first = 2.0 ** math.floor(math.log2(scale / 64))
    times = _doubling(first, end, round(_STEPS_TO_DOUBLE * fineness), 0.25 / fineness)
    later = times[times > start * (1 + 1e-6)]
    gap = later[1] - later[0] if len(later) > 1 else end - start
    every = np.unique([start, *(start + gap / 2.0 ** np.arange(1, 5)), *later, *marks, end])
    every = every[(every >= start) & (every <= end)]
    return every[np.append(True, np.diff(every) > 1e-9 * every[1:])]


def durations_to(end: float, scale: float, fineness: float = 1) -> Floats:
    """Times in a state, between which a cumulative hazard is nearly straight."""
    first = 2.0 ** math.floor(math.log2(scale / 4096))
    return _doubling(first, end, round(2 * _STEPS_TO_DOUBLE * fineness), 0.125 / fineness)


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
    """The probabilities (times, states), the years (steps, states, bands) and the transitions (steps, arrows,
    bands).

    They start from cohorts with a ``mass`` and a ``duration`` in their state, each (states, cohorts), with
    the longest there first.
    """
    sources, targets, _, _, is_living, _, is_tracked, edges = network
    steps, (states, given), arrows, bands = len(times) - 1, mass.shape, len(sources), len(edges)
    occupancy, slots = np.zeros((steps + 1, states)), bands + len(_CUTS)
    years, transitions = np.zeros((steps, states, bands)), np.zeros((steps, arrows, bands))
    cohorts, count = np.zeros((states, given + steps * slots, 4)), np.zeros(states, dtype=np.int64)
    for state in range(states):
        for cohort in range(given):
            occupancy[0, state] += mass[state, cohort]
            if mass[state, cohort] != 0 or cohort == 0:
                one = cohorts[state, count[state]]
                one[_MASS] = mass[state, cohort]
                one[_TIME] = duration[state, cohort]
                one[_FIRST] = one[_LAST] = times[0] - duration[state, cohort]
                count[state] += 1

    # What becomes of a probability of 1 that arrives during the step.
    new_years, new_transitions = np.zeros((states, bands)), np.zeros((arrows, bands))
    left = np.zeros((states, slots, 4))
    inflow, routing, rates = np.zeros(states), np.zeros((states, states)), np.zeros(arrows)
    exits = np.argsort(sources, kind="mergesort")
    first_exit = np.searchsorted(sources[exits], np.arange(states + 1))
    for k in range(steps):
        alive = 0.0
        for state in range(states):
            occupancy[k + 1, state] = 0.0 if is_living[state] else occupancy[k, state]
            alive += abs(occupancy[k, state]) * is_living[state]
        if alive < _NOBODY:
            continue
        left[:], new_years[:], new_transitions[:], inflow[:], routing[:] = 0.0, 0.0, 0.0, 0.0, 0.0
        for state in range(states):
            routing[state, state] = 1.0
            if is_living[state]:
                out = exits[first_exit[state] : first_exit[state + 1]]
                there = cohorts[state, : count[state]]
                _age(there, years[k, state], transitions[k], rates, out, state, k, times, network, hazards)
                last = _last_arrivals(state, k, times, occupancy, transitions, network)
                kept, lived = left[state], new_years[state]
                _arrive(last, kept, lived, new_transitions, rates, out, state, k, times, network, hazards)
        for arrow in range(arrows):
            for band in range(bands):
                inflow[targets[arrow]] += transitions[k, arrow, band]
                routing[targets[arrow], sources[arrow]] -= new_transitions[arrow, band]
        _solve(routing, inflow)
        for band in range(bands):
            for arrow in range(arrows):
                transitions[k, arrow, band] += inflow[sources[arrow]] * new_transitions[arrow, band]
            for state in range(states):
                years[k, state, band] += inflow[state] * new_years[state, band]
        if is_living.all():  # Or the error would be all that tells the arms' life-years apart.
            years[k] *= (times[k + 1] - times[k]) * occupancy[k].sum() / years[k].sum()
        for state in range(states):
            if not is_living[state]:
                occupancy[k + 1, state] += inflow[state]
                continue
            every = _admit(cohorts[state], count[state], left[state], inflow[state])
            count[state] = _merge(
                cohorts[state], every, is_tracked[state], times[k + 1], times[k + 1] - times[k], edges
            )
            for cohort in range(count[state]):
                occupancy[k + 1, state] += cohorts[state, cohort, _MASS]
    return occupancy, years, transitions


@inner_kernel
def _age(
    cohorts: Floats,
    years: Floats,
    transitions: Floats,
    rates: Floats,
    out: Ints,
    state: int,
    step: int,
    times: Floats,
    network: Network,
    hazards: Hazards,
) -> None:
    """Carry a state's cohorts through a step, and add up their years and their transitions."""
    _, _, is_death, dying, _, is_reset, is_tracked, edges = network
    length = times[step + 1] - times[step]
    for cohort in range(len(cohorts)):
        there, time, band = cohorts[cohort, _MASS], cohorts[cohort, _TIME], 0
        end = time + length
        while time < end and there != 0:
            while is_tracked[state] and edges[band] <= time:
                band += 1
            until = min(end, edges[band]) if is_tracked[state] else end
            if is_reset[state]:
                until = min(until, max(GROWTH * time, _FIRST_PIECE * length))
            total = _set_rates(
                rates, out, is_reset[state], dying[state], step, time, until, is_death, hazards
            )
            stays, spent, _, _ = _decay(total, until - time)
            years[band] += there * spent
            for arrow in out:
                transitions[arrow, band] += there * spent * rates[arrow]
            there, time = there * stays, until
        cohorts[cohort, _MASS], cohorts[cohort, _TIME] = there, end


@inner_kernel
def _arrive(
    last: float,
    left: Floats,
    years: Floats,
    transitions: Floats,
    rates: Floats,
    out: Ints,
    state: int,
    step: int,
    times: Floats,
    network: Network,
    hazards: Hazards,
) -> None:
    """Those who arrive a part v of the step before its end have the density p(v) = last + 2 (1 − last) v.

    So those who are ``left`` have the density S p, and a time v in the state is lived by S (1 − ∫p).
    """
    _, _, is_death, dying, _, is_reset, is_tracked, edges = network
    length, there, time, band, cut = times[step + 1] - times[step], 1.0, 0.0, 0, 0
    while time < length and there != 0:
        while is_tracked[state] and edges[band] <= time:
            band += 1
        until = min(length, edges[band]) if is_tracked[state] else length
        if is_reset[state]:
            while _CUTS[cut] * length <= time:
                cut += 1
            until = min(until, _CUTS[cut] * length, max(GROWTH * time, _FIRST_PIECE * length))
        total = _set_rates(rates, out, is_reset[state], dying[state], step, time, until, is_death, hazards)
        stays, spent, first, second = _decay(total, until - time)
        by_v = (time * spent + first) / length
        by_square = (time * (time * spent + 2 * first) + second) / length**2
        slot = band + cut
        if left[slot, _MASS] == 0:
            left[slot, _LAST] = times[step + 1] - time
        left[slot, _FIRST] = times[step + 1] - until
        left[slot, _MASS] += there * (last * spent + 2 * (1 - last) * by_v) / length
        left[slot, _TIME] += there * (last * by_v + 2 * (1 - last) * by_square)
        lived = there * (spent - last * by_v - (1 - last) * by_square)
        years[band] += lived
        for arrow in out:
            transitions[arrow, band] += lived * rates[arrow]
        there, time = there * stays, until


@inner_kernel
def _admit(cohorts: Floats, count: int, left: Floats, inflow: float) -> int:
    """Add those who arrived and are left to the cohorts, and return how many there now are."""
    for slot in range(len(left) - 1, -1, -1):
        if left[slot, _MASS] > 0:
            cohorts[count, _MASS] = inflow * left[slot, _MASS]
            cohorts[count, _TIME] = left[slot, _TIME] / left[slot, _MASS]
            cohorts[count, _FIRST], cohorts[count, _LAST] = left[slot, _FIRST], left[slot, _LAST]
            count += 1
    return count


@inlined
def _set_rates(
    rates: Floats,
    out: Ints,
    is_reset: bool,
    dying: int,
    step: int,
    time: float,
    until: float,
    is_death: Mask,
    hazards: Hazards,
) -> float:
    """Set the hazards of the arrows out of a state on one piece, and return their sum."""
    on_study_clock, durations, on_state_clock, waning, factor, floor, added = hazards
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
        rates[arrow] = rate = rate * factor[arrow, step]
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


@inner_kernel
def _decay(rate: float, length: float) -> tuple[float, float, float, float]:
    """exp(−rate x) at the end of a piece, and the integrals over it of 1, x and x² times that."""
    z = rate * length
    stays = math.exp(-z)
    if z < 0.02:  # Downwards from a series, since upwards the terms would cancel.
        second = length**3 * (1 / 3 - z * (1 / 4 - z * (1 / 10 - z * (1 / 36 - z * (1 / 168 - z / 960)))))
        first = (rate * second + length**2 * stays) / 2
        return stays, rate * first + length * stays, first, second
    spent = (1 - stays) / rate
    first = (spent - length * stays) / rate
    return stays, spent, first, (2 * first - length**2 * stays) / rate


@inner_kernel
def _last_arrivals(
    state: int, step: int, times: Floats, occupancy: Floats, transitions: Floats, network: Network
) -> float:
    """The rate of arrival at the end of a step, over its mean: the sources fall as in the step before."""
    sources, targets = network.sources, network.targets
    fall = arrived = 0.0
    for arrow in range(len(sources) if step else 0):
        before, now = occupancy[step - 1, sources[arrow]], occupancy[step, sources[arrow]]
        if targets[arrow] == state and before > 0 and now > 0:
            flow = transitions[step - 1, arrow].sum()
            fall, arrived = fall + flow * math.log(before / now), arrived + flow
    if arrived < _NOBODY:
        return 1.0
    z = min(
        max(fall / arrived * (times[step + 1] - times[step]) / (times[step] - times[step - 1]), -1.0), 5.0
    )
    return z / math.expm1(z) if abs(z) > 1e-9 else 1.0


@inner_kernel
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


@inner_kernel
def _merge(cohorts: Floats, count: int, is_tracked: bool, now: float, step: float, edges: Floats) -> int:
    """Join neighbours whose times in the state have become alike, and return how many cohorts are left.

    The rule does not look at the probabilities, so the results stay smooth in the parameters.
    """
    kept = 0
    for cohort in range(1, count):
        shortest, width = now - cohorts[cohort, _LAST], cohorts[cohort, _LAST] - cohorts[kept, _FIRST]
        band = 0
        while edges[band] < shortest + 1e-9:
            band += 1
        widest = min(shortest / 12, _WIDEST_COHORT)
        if band < len(edges) - 1:  # They must reach each edge at about the right time.
            widest = min(widest, step / 2, edges[band] - shortest + 1e-9)
        if is_tracked and width > widest:
            kept += 1
            for part in range(4):
                cohorts[kept, part] = cohorts[cohort, part]
            continue
        joined = cohorts[kept, _MASS] + cohorts[cohort, _MASS]
        if joined > 0:
            cohorts[kept, _TIME] += (
                (cohorts[cohort, _TIME] - cohorts[kept, _TIME]) * cohorts[cohort, _MASS] / joined
            )
        cohorts[kept, _MASS], cohorts[kept, _LAST] = joined, cohorts[cohort, _LAST]
    return kept + 1
