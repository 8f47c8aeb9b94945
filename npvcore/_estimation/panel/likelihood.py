"""The likelihood of states seen at visits (Kalbfleisch and Lawless, 1985), with two exact derivatives.

P = exp(Q t) is summed by uniformisation: it is the mean of Rⁿ, where R = I + Q / λ and n is Poisson with the
mean λ t. No term is negative and no eigenvalue is needed, so repeated or complex ones do no harm. A backward
pass gives the chance of what is seen later, and a forward pass joins that to the chance of what went before.
"""

import math
from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, ends_run, expand, starts_run
from npvcore._core.clock import count_before, count_through
from npvcore._data.histories.histories import Histories
from npvcore._estimation.compiled import heavy_kernel, inner_kernel

_UNKNOWN, _NO_ROW = -1, -2
_NEGLIGIBLE = 1e-11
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


@heavy_kernel
def likelihood(
    pieces: Pieces,
    first_spell: int,
    rates: Floats,
    is_used: Mask,
    sources: Ints,
    targets: Ints,
    is_living: Mask,
    years: Floats,
    with_curvature: bool,
) -> tuple[Floats, Floats, Floats]:
    """For some spells with ``rates`` (spells, periods, arrows): each one's log-likelihood, and its first and
    second derivatives by the logs of its rates, in one axis.

    It sets their rows of ``years`` (pairs, states) to the expected time in each state, given all the rows.
    """
    pair, length, period, end, is_exact, state, chains, spells = pieces
    (count, periods, arrows), states = rates.shape, len(is_living)
    size = periods * arrows
    values, scores = np.zeros(count), np.zeros((count, size))
    curvatures = np.zeros((count * with_curvature, size, size))
    exits, pace, stay, move = np.zeros(states), np.zeros(periods), np.zeros((periods, states)), 0 * rates[0]
    weight, later, places = np.zeros(256), np.zeros((256, states)), np.zeros(16, dtype=np.int64)
    # The first row of each state is its chance, and the others are that chance's derivatives.
    now, then, at_end = np.zeros((3, states, 1 + size))
    sums, ahead = np.zeros((size, 1 + size)), np.zeros(states)
    for spell in np.flatnonzero(is_used):
        for p in range(periods):
            exits[:] = 0.0
            for k in range(arrows):
                exits[sources[k]] += rates[spell, p, k]
            pace[p] = max(exits.max(), 1e-8)
            for s in range(states):
                stay[p, s] = 1 - exits[s] / pace[p]
            for k in range(arrows):
                move[p, k] = rates[spell, p, k] / pace[p]
        for chain in range(spells[first_spell + spell], spells[first_spell + spell + 1]):
            lo, hi, jumps = chains[chain], chains[chain + 1], 0.0
            for i in range(lo, hi):
                jumps += pace[period[i]] * length[i]
            if not jumps < MOST_JUMPS:
                values[spell] = -np.inf
                continue
            most = int(2 * jumps) + (hi - lo) * (states + 60)
            if most > len(weight):
                weight, later = np.zeros(2 * most), np.zeros((2 * most, states))
            if hi - lo >= len(places):
                places = np.zeros(2 * (hi - lo), dtype=np.int64)
            for i in range(lo, hi):
                mean = pace[period[i]] * length[i]
                places[i - lo + 1] = _poisson(weight, places[i - lo], mean, states)

            last = end[hi - 1]
            for s in range(states):
                ahead[s] = (s == last or last == _UNKNOWN) and not is_exact[hi - 1]
            for k in range(arrows if is_exact[hi - 1] else 0):
                if targets[k] == last:
                    ahead[sources[k]] = rates[spell, period[hi - 1], k]
            for i in range(hi - 1, lo - 1, -1):
                for s in range(states if end[i] == _UNKNOWN else 0):
                    ahead[s] *= is_living[s]
                p, first, stop = period[i], places[i - lo], places[i - lo + 1]
                for n in range(stop - 1, first - 1, -1):
                    for s in range(states):
                        later[n, s] = weight[n] * ahead[s] + (
                            stay[p, s] * later[n + 1, s] if n + 1 < stop else 0.0
                        )
                    for k in range(arrows if n + 1 < stop else 0):
                        later[n, sources[k]] += move[p, k] * later[n + 1, targets[k]]
                for s in range(states):
                    ahead[s] = later[first, s]
            chance = ahead[state[lo]]
            if not chance > 1e-280:
                values[spell] = -np.inf
                continue
            values[spell] += math.log(chance)

            base, own = period[lo] * arrows, (period[hi - 1] + 1 - period[lo]) * arrows
            width = 1 + own * with_curvature
            now[:, :width], sums[:own, :width] = 0.0, 0.0
            now[state[lo], 0] = 1 / chance
            for i in range(lo, hi):
                p, first, stop = period[i], places[i - lo], places[i - lo + 1]
                offset, goes_on = p * arrows - base, i + 1 < hi or is_exact[i]
                at_end[:, :width] = 0.0
                for s in range(states if i == lo or pair[i] != pair[i - 1] else 0):
                    years[pair[i], s] = 0.0
                for n in range(first, stop):
                    for s in range(states if goes_on else 0):
                        for j in range(width):
                            at_end[s, j] += weight[n] * now[s, j]
                    if n + 1 == stop:
                        break
                    for s in range(states):
                        years[pair[i], s] += now[s, 0] * later[n + 1, s] / pace[p]
                        for j in range(width):
                            then[s, j] = now[s, j] * stay[p, s]
                    for k in range(arrows):
                        s, t, share = sources[k], targets[k], move[p, k]
                        gain = share * (later[n + 1, t] - later[n + 1, s])
                        for j in range(width):
                            sums[offset + k, j] += gain * now[s, j]
                            then[t, j] += share * now[s, j]
                        if with_curvature:
                            then[t, 1 + offset + k] += share * now[s, 0]
                            then[s, 1 + offset + k] -= share * now[s, 0]
                    now, then = then, now
                for s in range(states if goes_on else 0):
                    for j in range(width):
                        now[s, j] = at_end[s, j] * (is_living[s] or end[i] != _UNKNOWN)
                for k in range(arrows if is_exact[i] else 0):
                    for j in range(width if targets[k] == last else 0):
                        sums[offset + k, j] += rates[spell, p, k] * now[sources[k], j]
            for k in range(own):
                scores[spell, base + k] += sums[k, 0]
                for j in range(width - 1):
                    product = sums[k, 0] * (sums[j, 0] - (j == k))
                    curvatures[spell, base + k, base + j] += sums[k, 1 + j] + sums[j, 1 + k] - product
    return values, scores, curvatures


@inner_kernel
def _poisson(weight: Floats, first: int, mean: float, least: int) -> int:
    """Write the chances of 0, 1, 2 … from the place ``first``, and return the place after the last.

    They are found outwards from the largest, which cannot underflow. Even a short gap gets enough of them for
    the longest path, which has under ``least`` transitions.
    """
    mode, total = int(mean), 1.0
    weight[first + mode] = 1.0
    for n in range(mode, 0, -1):
        weight[first + n - 1] = weight[first + n] * n / mean
        total += weight[first + n - 1]
    n = mode
    while n < least + 2 or weight[first + n] > _NEGLIGIBLE:
        n += 1
        weight[first + n] = weight[first + n - 1] * mean / n
        total += weight[first + n]
    for place in range(first, first + n + 1):
        weight[place] /= total
    return first + n + 1
