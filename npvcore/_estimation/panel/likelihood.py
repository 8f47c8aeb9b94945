"""The likelihood of states seen at visits (Kalbfleisch and Lawless, 1985), with two exact derivatives.

P = exp(Q t) is summed by uniformisation: it is the mean of Rⁿ, where R = I + Q / λ and n is Poisson with the
mean λ t. No term is negative and no eigenvalue is needed, so repeated or complex ones do no harm. A backward
pass gives the chance of what is seen later, and a forward pass joins that to the chance of what went before.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npvcore._arrays import Floats, Ints, Mask, ends_run, expand, starts_run
from npvcore._core.clock import count_before, count_through
from npvcore._core.diagram import Diagram
from npvcore._data.histories.histories import Histories
from npvcore._estimation.compiled import heavy_kernel, inlined, inner_kernel

Unsigned = NDArray[np.uint64]
_UNKNOWN, _NO_ROW = -1, -2
_NEGLIGIBLE = 1e-9
MOST_JUMPS = 20_000
"""λ t, summed over a chain. Past it, the likelihood is taken as 0."""


class Pieces(NamedTuple):
    """The time between each two rows, cut where the intensities change.

    A *chain* of them runs from one known state to the next, or to the last row. A *spell* is a patient's run
    of chains with the same covariates.
    """

    pair: Ints
    length: Floats
    period: Ints
    end: Ints
    """The state that is seen at its end, `_UNKNOWN` or `_NO_ROW`."""
    is_exact: Mask
    state: Ints
    """The last that was seen."""
    chains: Ints
    """The first piece of each, and last their number."""
    spells: Ints
    """Likewise the first chain of each."""

    @classmethod
    def of(cls, histories: Histories, periods: Floats, terms: Floats) -> "Pieces":
        """``terms`` are those of each pair of rows."""
        assert histories.is_exact is not None
        pairs = histories.stays
        start, stop = histories.times[pairs.lo], histories.times[pairs.hi]
        first = count_through(periods, start)
        pair, period = expand(first, np.maximum(count_before(periods, stop) - first, 0) + 1)
        edges, is_last = np.concatenate([[0], periods, [np.inf]]), ends_run(pair)
        length = np.where(is_last, stop[pair], edges[period + 1]) - np.maximum(start[pair], edges[period])
        end, state = np.where(is_last, pairs.seen[pair], _NO_ROW), pairs.state[pair]
        is_exact = (end >= 0) & (end != state) & histories.is_exact[end.clip(0)]
        chains = np.flatnonzero(starts_run(pairs.patient[pair]) | (np.roll(end, 1) >= 0))
        spells = np.flatnonzero(starts_run(pairs.patient[pair[chains]], *terms[pair[chains]].T))
        ends = np.append(chains, len(pair)), np.append(spells, len(chains))
        return cls(pair, length, period, end, is_exact, state, *ends)

    @property
    def first_pairs(self) -> Ints:
        """Of each spell."""
        return self.pair[self.chains[self.spells[:-1]]]


class Network(NamedTuple):
    """Unsigned, which spares the loops a test for indices from the end."""

    sources: Unsigned
    targets: Unsigned
    living: Unsigned
    is_living: Mask

    @classmethod
    def of(cls, diagram: Diagram) -> "Network":
        states = diagram.sources, diagram.targets, np.flatnonzero(diagram.is_living)
        sources, targets, living = (some.astype(np.uint64) for some in states)
        return cls(sources, targets, living, diagram.is_living)


class _Jumps(NamedTuple):
    """One spell's, by period: λ, and the entries of R for staying in each state and for each arrow."""

    pace: Floats
    stay: Floats
    move: Floats


class _Terms(NamedTuple):
    """One chain's, piece after piece."""

    places: Ints
    """Of each piece's first."""
    weight: Floats
    """The chance of so many jumps."""
    later: Floats
    """(terms, states): the chance of at least so many, and of all that is seen, from a state after those."""


@heavy_kernel
def likelihood(
    pieces: Pieces,
    network: Network,
    first_spell: int,
    rates: Floats,
    is_used: Mask,
    years: Floats,
    with_curvature: bool,
) -> tuple[Floats, Floats, Floats]:
    """For some spells with ``rates`` (spells, periods, arrows): each one's log-likelihood, and its first and
    second derivatives by the logs of its rates, in one axis.

    It adds to their rows of ``years`` (pairs, states) the expected time in each state, given all the rows.
    """
    (count, periods, arrows), states = rates.shape, len(network.is_living)
    size, longest = periods * arrows, 1
    for chain in range(pieces.spells[first_spell], pieces.spells[first_spell + count]):
        longest = max(longest, pieces.chains[chain + 1] - pieces.chains[chain])
    most = 2 * MOST_JUMPS + longest * (states + 60)
    terms = _Terms(np.zeros(longest + 1, dtype=np.int64), np.empty(most), np.empty((most, states)))
    jumps = _Jumps(np.zeros(periods), np.zeros((periods, states)), np.zeros((periods, arrows)))
    chances, sums, ahead = np.zeros((3, states, 1 + size)), np.zeros((size, 1 + size)), np.zeros(states)
    values, scores = np.zeros(count), np.zeros((count, size))
    curvatures = np.zeros((count * with_curvature, size, size))
    for spell in np.flatnonzero(is_used):
        own = rates[spell]
        _uniformise(jumps, network, own)
        for chain in range(pieces.spells[first_spell + spell], pieces.spells[first_spell + spell + 1]):
            lo, hi = pieces.chains[chain], pieces.chains[chain + 1]
            chance = _backward(pieces, network, jumps, terms, own, lo, hi, ahead)
            if not chance > 1e-280:
                values[spell] = -np.inf
                continue
            values[spell] += math.log(chance)
            base = pieces.period[lo] * arrows
            used = (pieces.period[hi - 1] + 1) * arrows - base
            width = 1 + used * with_curvature
            _forward(pieces, network, jumps, terms, own, lo, hi, chance, width, chances, sums, years)
            for k in range(used):
                scores[spell, base + k] += sums[k, 0]
                for j in range(width - 1):
                    product = sums[k, 0] * (sums[j, 0] - (j == k))
                    curvatures[spell, base + k, base + j] += sums[k, 1 + j] + sums[j, 1 + k] - product
    return values, scores, curvatures


@inner_kernel
def _uniformise(jumps: _Jumps, network: Network, rates: Floats) -> None:
    pace, stay, move = jumps
    for p in range(len(pace)):
        pace[p] = 1e-8
        for s in range(stay.shape[1]):
            stay[p, s] = 0.0
        for k, s in enumerate(network.sources):
            stay[p, s] += rates[p, k]
            pace[p] = max(pace[p], stay[p, s])
        for s in range(stay.shape[1]):
            stay[p, s] = 1 - stay[p, s] / pace[p]
        for k in range(move.shape[1]):
            move[p, k] = rates[p, k] / pace[p]


@inner_kernel
def _backward(
    pieces: Pieces,
    network: Network,
    jumps: _Jumps,
    terms: _Terms,
    rates: Floats,
    lo: int,
    hi: int,
    ahead: Floats,
) -> float:
    """Set the terms of the chain of pieces from ``lo`` to ``hi``, and return its likelihood."""
    (sources, targets, _, is_living), (pace, stay, move), (places, weight, later) = network, jumps, terms
    states, last, is_exact, total = len(ahead), pieces.end[hi - 1], pieces.is_exact[hi - 1], 0.0
    for i in range(lo, hi):
        mean = pace[pieces.period[i]] * pieces.length[i]
        total += mean
        if not total < MOST_JUMPS:
            return 0.0
        places[i - lo + 1] = _poisson(weight, places[i - lo], mean, states)
    for s in range(states):
        ahead[s] = last in (s, _UNKNOWN) and not is_exact
    for k in range(len(sources) if is_exact else 0):
        if targets[k] == last:
            ahead[sources[k]] = rates[pieces.period[hi - 1], k]
    for i in range(hi - 1, lo - 1, -1):
        p, first, final = pieces.period[i], places[i - lo], places[i - lo + 1] - 1
        for s in range(states):
            ahead[s] *= is_living[s] or pieces.end[i] != _UNKNOWN
            later[final, s] = weight[final] * ahead[s]
        for n in range(final - 1, first - 1, -1):
            for s in range(states):
                later[n, s] = weight[n] * ahead[s] + stay[p, s] * later[n + 1, s]
            for k in range(len(sources)):
                later[n, sources[k]] += move[p, k] * later[n + 1, targets[k]]
        for s in range(states):
            ahead[s] = later[first, s]
    return float(ahead[pieces.state[lo]])


@inner_kernel
def _forward(
    pieces: Pieces,
    network: Network,
    jumps: _Jumps,
    terms: _Terms,
    rates: Floats,
    lo: int,
    hi: int,
    chance: float,
    width: int,
    chances: Floats,
    sums: Floats,
    years: Floats,
) -> None:
    """Each living state has a row: its chance over the likelihood, and then that chance's derivatives.

    So a row of ``sums`` gets a score, and then the second derivatives in which its arrow acts last.
    """
    (sources, targets, living, is_living), (pace, stay, move), (places, weight, later) = network, jumps, terms
    now, then, at_end, arrows = chances[0], chances[1], chances[2], len(sources)
    for s in living:
        _set(now, s, 0.0, now, s, width)
    for k in range((pieces.period[hi - 1] + 1 - pieces.period[lo]) * arrows):
        for j in range(width):
            sums[k, j] = 0.0
    now[pieces.state[lo], 0] = 1 / chance
    for i in range(lo, hi):
        p, pair, goes_on = pieces.period[i], pieces.pair[i], i + 1 < hi or pieces.is_exact[i]
        offset, wait = (p - pieces.period[lo]) * arrows, 1 / pace[p]
        for s in living:
            _set(at_end, s, 0.0, at_end, s, width * goes_on)
        for n in range(places[i - lo] + 1, places[i - lo + 1]):
            for s in living:
                years[pair, s] += now[s, 0] * later[n, s] * wait
                _set(then, s, stay[p, s], now, s, width)
                _add(at_end, s, weight[n - 1], now, s, width * goes_on)
            for k in range(arrows):
                s, t, share = sources[k], targets[k], move[p, k]
                _add(sums, offset + k, share * (later[n, t] - later[n, s]), now, s, width)
                _add(then, t, share, now, s, width * is_living[t])
                if width > 1:
                    then[t, 1 + offset + k] += share * now[s, 0] * is_living[t]
                    then[s, 1 + offset + k] -= share * now[s, 0]
            now, then = then, now
        now, at_end = at_end, now
        for k in range(arrows if pieces.is_exact[i] else 0):
            _add(sums, offset + k, rates[p, k], now, sources[k], width * (targets[k] == pieces.end[i]))


@inlined
def _set(rows: Floats, row: int, factor: float, others: Floats, other: int, width: int) -> None:
    for j in range(width):
        rows[row, j] = factor * others[other, j]


@inlined
def _add(rows: Floats, row: int, factor: float, others: Floats, other: int, width: int) -> None:
    for j in range(width):
        rows[row, j] += factor * others[other, j]


@inner_kernel
def _poisson(weight: Floats, first: int, mean: float, least: int) -> int:
    """Write the chances of 0, 1, 2 … from the place ``first``, and return the place after the last.

    They are found outwards from the largest, which cannot underflow. Even a short gap gets enough of them for
    the longest path, which has under ``least`` transitions.
    """
    mode, total = int(mean), 1.0
    weight[first + mode] = 1.0
    for n in range(mode, 0, -1):
        weight[first + n - 1] = weight[first + n] * (n / mean)
        total += weight[first + n - 1]
    n = mode
    while n < least + 1 or weight[first + n] > _NEGLIGIBLE:
        n += 1
        weight[first + n] = weight[first + n - 1] * (mean / n)
        total += weight[first + n]
    share = 1 / total
    for place in range(first, first + n + 1):
        weight[place] *= share
    return first + n + 1
