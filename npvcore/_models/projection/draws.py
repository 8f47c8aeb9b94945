"""Occupancy in continuous time for many draws at once, in longer steps than `solver` takes.

As there, a cohort decays exactly under hazards that are constant on pieces of a step, and those who arrive in
a step may leave again within it. All draws share one `Plan`, so that every inner loop runs over the draws,
which are the last axis of each array.

Those who arrive in a state a part v of the step before its end have the density N + 3 T (2 v − 1). Their
number N and their *tilt* T, the sum of 2 v − 1, are those of the transitions that bring them, so no time is
lost or gained between one state and the next, however often it is left and entered.
"""

import math
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._estimation.compiled import inlined, inner_kernel, kernel
from npvcore._models.projection.cohorts import Plan
from npvcore._models.projection.solver import Network

_SERIES = tuple(1 / math.factorial(power) for power in range(16, 3, -1))
_FASTEST = 1e9
"""A year, so that the series cannot overflow."""
_TOTAL, _THERE, _LIVED = 0, 1, 2
_RISES = 5
"""The rows of ``work``: the total hazard of a piece, who is there, three weights, and each arrow's hazard."""


class DrawnHazards(NamedTuple):
    on_study_clock: Floats
    """(arrows, steps, draws): the rise of the cumulative hazard."""
    row: Ints
    """For each arrow, its row in the next two, or -1."""
    on_state_clock: Floats
    """(rows, durations, draws): cumulative."""
    factor: Floats
    """(rows, steps, draws): on those."""


class Columns(NamedTuple):
    """Of the years that are added up."""

    state: Ints
    due: Floats
    """(columns, bands): what a year in each band of time in the state counts for."""


class _Visit(NamedTuple):
    """One state in one step."""

    state: int
    exits: Ints
    step: int
    length: float
    plan: Plan


@kernel
def project_draws(
    times: Floats,
    network: Network,
    plan: Plan,
    hazards: DrawnHazards,
    mix: Floats,
    columns: Columns,
) -> tuple[Floats, Floats, Floats]:
    """The probabilities (times, states), the years (steps, columns) and the transitions (steps, arrows)."""
    sources, targets, is_living = network.sources, network.targets, network.is_living
    arrows, steps, draws = hazards.on_study_clock.shape
    states = len(mix)
    occupancy = np.zeros((steps + 1, states, draws))
    years = np.zeros((steps, len(columns.state), draws))
    transitions = np.zeros((steps, arrows, draws))
    exits = [np.flatnonzero(sources == state) for state in range(states)]
    # The second of each is for a tilt of 1, while those who arrive are worked out.
    cohorts = [np.zeros((2, plan.counts[state].max(), draws)) for state in range(states)]
    is_entered = np.zeros(states, dtype=np.bool_)
    for arrow in range(arrows):
        is_entered[targets[arrow]] = True
    for state in range(states):
        _add(occupancy[0, state], mix[state], 1.0)
        _add(cohorts[state][0, 0], mix[state], 1.0)

    new_years = np.zeros((2, len(columns.state), draws))
    new_transitions = np.zeros((3, arrows, draws))
    inflow = np.zeros((2 * states, draws))
    routing = np.zeros((2 * states, 2 * states, draws))
    is_routed = np.zeros((2 * states, 2 * states), dtype=np.bool_)
    work = np.zeros((_RISES + arrows, draws))
    for step in range(steps):
        new_years[:], new_transitions[:], inflow[:], is_routed[:] = 0.0, 0.0, 0.0, False
        for state in range(states):
            if is_living[state]:
                visit = _Visit(state, exits[state], step, times[step + 1] - times[step], plan)
                own = cohorts[state]
                _age(own[0], years[step], transitions[step], inflow, work, visit, hazards, columns, targets)
                if is_entered[state]:
                    _arrive(own, new_years, new_transitions, work, visit, hazards, columns)
        for arrow in range(arrows):
            _add(inflow[2 * targets[arrow]], transitions[step, arrow], 1.0)
            if is_entered[sources[arrow]]:
                _route(routing, is_routed, new_transitions, arrow, 2 * sources[arrow], 2 * targets[arrow])
        _solve(inflow, routing, is_routed)
        for basis in range(2):
            for arrow in range(arrows):
                arrived = inflow[2 * sources[arrow] + basis]
                _add_product(transitions[step, arrow], arrived, new_transitions[basis, arrow])
            for column, state in enumerate(columns.state):
                _add_product(years[step, column], inflow[2 * state + basis], new_years[basis, column])
        for state in range(states):
            share = occupancy[step + 1, state]
            if is_living[state]:
                _admit(cohorts[state], share, inflow[2 * state : 2 * state + 2], state, step, plan)
            else:
                _add(share, occupancy[step, state], 1.0)
                _add(share, inflow[2 * state], 1.0)
    return occupancy, years, transitions


@inner_kernel
def _age(
    cohorts: Floats,
    years: Floats,
    transitions: Floats,
    inflow: Floats,
    work: Floats,
    visit: _Visit,
    hazards: DrawnHazards,
    columns: Columns,
    targets: Ints,
) -> None:
    """Carry a state's cohorts through a step, and add up their years, their transitions and the tilts."""
    plan = visit.plan
    total, lived, tilted = work[_TOTAL], work[_LIVED], work[_LIVED + 1]
    for piece in range(plan.first[visit.state, visit.step, 0], plan.first[visit.state, visit.step, 1]):
        _set_rises(work, piece, visit, hazards)
        there = cohorts[plan.cohort[piece]]
        begin, width = plan.part[piece, 0], plan.part[piece, 1]
        for draw in range(len(there)):
            stays, spent, first, _, _ = _decay(total[draw])
            lived[draw] = there[draw] * spent
            tilted[draw] = there[draw] * ((1 - 2 * begin) * spent - 2 * width * first)
            there[draw] *= stays
        _add_years(years, lived, piece, visit, columns)
        for arrow in visit.exits:
            _add_product(transitions[arrow], lived, work[_RISES + arrow])
            _add_product(inflow[2 * targets[arrow] + 1], tilted, work[_RISES + arrow])


@inner_kernel
def _arrive(
    cohorts: Floats,
    years: Floats,
    transitions: Floats,
    work: Floats,
    visit: _Visit,
    hazards: DrawnHazards,
    columns: Columns,
) -> None:
    """Work out what becomes of those who arrive in a step, for N = 1 and for T = 1.

    A part x of the step is lived in the state with the weights 1 − x and 3 x (1 − x), times the chance of
    staying so long. Those who leave then have the tilts −x (1 − x) and 1 − 3 x + 2 x³.
    """
    plan = visit.plan
    total, there = work[_TOTAL], work[_THERE]
    by_number, by_tilt, tilted = work[_LIVED], work[_LIVED + 1], work[_LIVED + 2]
    there[:] = 1.0
    for piece in range(plan.first[visit.state, visit.step, 1], plan.first[visit.state, visit.step + 1, 0]):
        _set_rises(work, piece, visit, hazards)
        begin, width = plan.part[piece, 0], plan.part[piece, 1]
        for draw in range(len(there)):
            stays, spent, first, second, third = _decay(total[draw])
            by_x = begin * spent + width * first
            by_square = begin * (by_x + width * first) + width**2 * second
            by_cube = begin * (by_square + width * (begin * first + 2 * width * second)) + width**3 * third
            by_number[draw] = there[draw] * (spent - by_x)
            by_tilt[draw] = there[draw] * 3 * (by_x - by_square)
            tilted[draw] = there[draw] * (spent - 3 * by_x + 2 * by_cube)
            total[draw] = there[draw] * by_x
            there[draw] *= stays
        # Those who are left have the weights 1 and 3 (2 x − 1).
        for basis in range(2):
            left = cohorts[basis, plan.cohort[piece]]
            _add(left, by_number, width * (1 - 4 * basis))
            _add(left, total, width * (1 + 2 * basis))
            _add_years(years[basis], work[_LIVED + basis], piece, visit, columns)
        for arrow in visit.exits:
            for weight in range(3):
                _add_product(transitions[weight, arrow], work[_LIVED + weight], work[_RISES + arrow])


@inlined
def _decay(z: float) -> tuple[float, float, float, float, float]:
    """exp(−z), and the integrals from 0 to 1 of 1, x, x² and x³ times exp(−z x).

    All come from one series for exp(z), so nobody is lost or gained at any z, and none is out by over 2e-6.
    """
    fourth = 0.0
    for term in _SERIES:
        fourth = fourth * z + term
    third = 1 / 6 + z * fourth
    second = 1 / 2 + z * third
    first = 1 + z * second
    stays = 1 / (1 + z * first)
    return stays, first * stays, second * stays, 2 * third * stays, 6 * fourth * stays


@inner_kernel
def _set_rises(work: Floats, piece: int, visit: _Visit, hazards: DrawnHazards) -> None:
    """Set the rise over a piece of the cumulative hazard of each arrow out of a state, and their total."""
    width = visit.plan.part[piece, 1]
    begin, end = visit.plan.nodes[piece, 0], visit.plan.nodes[piece, 1]
    most = _FASTEST * width * visit.length
    total = work[_TOTAL]
    total[:] = 0.0
    for arrow in visit.exits:
        rises = work[_RISES + arrow]
        on_study = hazards.on_study_clock[arrow, visit.step]
        if hazards.row[arrow] < 0:
            for draw in range(len(total)):
                rises[draw] = width * on_study[draw]
        else:
            table = hazards.on_state_clock[hazards.row[arrow]]
            factor = hazards.factor[hazards.row[arrow], visit.step]
            low, high = min(int(begin), len(table) - 2), min(int(end), len(table) - 2)
            for draw in range(len(total)):
                before = table[low, draw] + (begin - low) * (table[low + 1, draw] - table[low, draw])
                after = table[high, draw] + (end - high) * (table[high + 1, draw] - table[high, draw])
                rises[draw] = width * on_study[draw] + min(max(after - before, 0.0) * factor[draw], most)
        _add(total, rises, 1.0)


@inner_kernel
def _add_years(years: Floats, lived: Floats, piece: int, visit: _Visit, columns: Columns) -> None:
    """From the part of a piece that is lived."""
    for column, state in enumerate(columns.state):
        due = columns.due[column, visit.plan.band[piece]]
        if state == visit.state and due:
            _add(years[column], lived, due * visit.plan.part[piece, 1] * visit.length)


@inner_kernel
def _route(routing: Floats, is_routed: Mask, new: Floats, arrow: int, source: int, target: int) -> None:
    """Enter what the number and the tilt of arrivals in an arrow's source add to those in its target."""
    for row, column, weight, times in ((0, 0, 0, 1.0), (0, 1, 1, 1.0), (1, 0, 1, -1 / 3), (1, 1, 2, 1.0)):
        _add(_entry(routing, is_routed, target + row, source + column), new[weight, arrow], times)


@inner_kernel
def _solve(inflow: Floats, routing: Floats, is_routed: Mask) -> None:
    """Turn ``inflow`` into the x of x = inflow + routing x, by elimination over its entries in use."""
    size = len(inflow)
    for pivot in range(size):
        if is_routed[pivot, pivot]:
            returning = routing[pivot, pivot]
            for draw in range(len(returning)):
                returning[draw] /= 1 - returning[draw]
            _add_multiple(inflow, routing, is_routed, pivot, pivot)
        for row in range(pivot + 1, size):
            if is_routed[row, pivot]:
                _add_multiple(inflow, routing, is_routed, row, pivot)
    for row in range(size - 2, -1, -1):
        for column in range(row + 1, size):
            if is_routed[row, column]:
                _add_product(inflow[row], routing[row, column], inflow[column])


@inner_kernel
def _add_multiple(inflow: Floats, routing: Floats, is_routed: Mask, row: int, pivot: int) -> None:
    """Add the pivot's row to a row, times that row's entry in the pivot's column."""
    _add_product(inflow[row], routing[row, pivot], inflow[pivot])
    for column in range(pivot + 1, len(inflow)):
        if is_routed[pivot, column]:
            _add_product(_entry(routing, is_routed, row, column), routing[row, pivot], routing[pivot, column])


@inlined
def _entry(routing: Floats, is_routed: Mask, row: int, column: int) -> Floats:
    """One of the matrix, which is cleared when it is first used."""
    entry: Floats = routing[row, column]
    if not is_routed[row, column]:
        entry[:] = 0.0
        is_routed[row, column] = True
    return entry


@inner_kernel
def _admit(cohorts: Floats, share: Floats, inflow: Floats, state: int, step: int, plan: Plan) -> None:
    """Fill the cohorts of those who arrived, add all up in ``share``, and join those that the plan does."""
    for cohort in range(plan.counts[state, step, 1]):
        there, by_tilt = cohorts[0, cohort], cohorts[1, cohort]
        if cohort >= plan.counts[state, step, 0]:
            for draw in range(len(there)):
                there[draw] = there[draw] * inflow[0, draw] + by_tilt[draw] * inflow[1, draw]
            by_tilt[:] = 0.0
        _add(share, there, 1.0)
        if plan.into[state, step, cohort] != cohort:
            _add(cohorts[0, plan.into[state, step, cohort]], there, 1.0)
            there[:] = 0.0


@inner_kernel
def _add(total: Floats, amounts: Floats, times: float) -> None:
    for draw in range(len(total)):
        total[draw] += times * amounts[draw]


@inner_kernel
def _add_product(total: Floats, first: Floats, second: Floats) -> None:
    for draw in range(len(total)):
        total[draw] += first[draw] * second[draw]
