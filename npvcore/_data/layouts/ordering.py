"""Putting a patient's rows in order, also where several share one time."""

from collections.abc import Iterator
from functools import cache
from itertools import islice, pairwise, permutations

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, ends_run, starts_run
from npvcore._core.clock import index_times
from npvcore._core.states import names_death
from npvcore._data.layouts.source import Source

_MOST_ORDERS = 5040


def order_stays(patient: Ints, start: Ints, stop: Ints, state: Ints, after: Ints) -> Ints:
    """The stays by patient and time; stays of no length at one time follow their chain of states."""
    span = int(max(start.max(), stop.max())) + 1
    order = np.argsort((patient * span + start) * 2 + (stop != start), kind="stable")
    patient, start, stop = patient[order], start[order], stop[order]
    for first, end in _runs(starts_run(patient, start, stop) | (start != stop)):
        rows = order[first:end]
        if first and patient[first - 1] == patient[first]:
            origin = int(after[order[first - 1]])
        else:
            follows = end < len(order) and patient[end] == patient[first]
            origin = _origin(state[rows], after[rows], int(state[order[end]]) if follows else -1)
        order[first:end] = rows[list(_chain(origin, tuple(state[rows]), tuple(after[rows])))]
    return order


def order_events(source: Source, patient: Ints, state: Ints, time: Floats) -> Ints:
    """The rows by patient and time. Rows at one time keep the file's order unless the arrows forbid it."""
    _, (moment,) = index_times(time)
    order = np.lexsort((moment, patient))
    patient, state = patient[order], state[order]
    new = starts_run(patient, moment[order])
    allowed = _allowed_transitions(source, patient, state, alone=new & ends_run(patient, moment[order]))

    @cache
    def best_order(before: int, states: tuple[int, ...]) -> list[int]:
        def cost(candidate: tuple[int, ...]) -> int:
            path = [before] * (before >= 0) + [states[i] for i in candidate]
            return sum(allowed[transition] for transition in pairwise(path))

        best = min(islice(permutations(range(len(states))), _MOST_ORDERS), key=cost)
        return list(best)

    for first, end in _runs(new):
        before = int(state[first - 1]) if first and patient[first - 1] == patient[first] else -1
        chosen = best_order(before, tuple(state[first:end]))
        order[first:end], state[first:end] = order[first:end][chosen], state[first:end][chosen]
    return order


def _allowed_transitions(source: Source, patient: Ints, state: Ints, alone: Mask) -> Ints:
    """A penalty for each pair of successive states; the last row and column stand for censoring."""
    count = len(source.states)
    penalty = np.ones((count + 1, count + 1), dtype=np.int64)
    declared = source.settings.diagram.transitions
    if declared is None:
        certain = (patient[1:] == patient[:-1]) & alone[1:] & alone[:-1]
        penalty[state[:-1][certain], state[1:][certain]] = 0
    for a, b in declared or ():
        if a in source.states and b in source.states:
            penalty[source.states.index(a), source.states.index(b)] = 0
    np.fill_diagonal(penalty, 0)
    penalty[:, -1] = 0
    penalty[[*map(names_death, source.states), True]] = 100
    return penalty


def _runs(new: Mask) -> Iterator[tuple[int, int]]:
    """The first and end positions of each run of more than one row."""
    edges = np.append(np.flatnonzero(new), len(new))
    long = np.flatnonzero(np.diff(edges) > 1)
    return zip(edges[long].tolist(), edges[long + 1].tolist(), strict=True)


def _origin(states: Ints, afters: Ints, following: int) -> int:
    """Where a chain with nothing before it starts: the state that is left more often than entered."""
    surplus = [int(s) for s in states if (states == s).sum() > (afters == s).sum()]
    return surplus[0] if surplus else following if following in states else int(states[0])


@cache
def _chain(origin: int, states: tuple[int, ...], afters: tuple[int, ...]) -> tuple[int, ...]:
    """An order in which each stay starts where the last ended (Hierholzer's algorithm), if there is one."""
    unused: dict[int, list[int]] = {}
    for row in reversed(range(len(states))):
        unused.setdefault(states[row], []).append(row)
    trail, path = [(origin, -1)], []
    while trail:
        if unused.get(trail[-1][0]):
            row = unused[trail[-1][0]].pop()
            trail.append((afters[row], row))
        else:
            path.append(trail.pop()[1])
    chain = path[-2::-1]
    return (*chain, *sorted(set(range(len(states))) - set(chain)))
