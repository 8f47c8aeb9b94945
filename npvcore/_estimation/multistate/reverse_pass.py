"""The product integral run backwards: the derivatives of many results by everything that goes into it.

V[row, profile], the value still to come, follows Thiele's equation back from the horizon. A jump changes a
result by the probability that takes it, times what it pays and the gain in V. For the NPV of
Gardiner, Liu and Luo, eq. 19:

    gap_hj(k) = (the discounted pay of the transition) + V_j(k) − V_h(k)
    V_h(k − 1) = V_h(k) + Σ_j dA_hj(k) gap_hj(k) + (the discounted pay in h during step k)
    ∂NPV / ∂log dA_hj(k) = p_h(k − 1) dA_hj(k) gap_hj(k)

V has the shape (results, rows, profiles). The probabilities p are kept at every √ticks-th tick and recomputed
in between, so the memory is not ticks × profiles.
"""

from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._estimation.compiled import inner_kernel, kernel
from npvcore._estimation.multistate.product_integral import Form, ProductIntegral, set_marks


class Charges(NamedTuple):
    """Fitted cost, as multiples of probability and of marked probability."""

    interval: Ints
    """Of each step."""
    per_year: Floats
    """(2, ticks, rows); no ticks where nothing is charged."""
    per_transition: Floats
    """(2, jumps)."""


class Payoffs(NamedTuple):
    """Some results, each as what it pays. Of the three rates of discount, the first is that of costs."""

    last: Ints
    """(results,): the last tick whose jumps count."""
    terminal: Floats
    """(results, rows, profiles), paid once those jumps have happened."""
    annuities: Floats
    """(rates, ticks): the value of 1 a year up to each tick."""
    caps: Floats
    """(results, 3): the same up to each result's horizon."""
    discount: Floats
    """(ticks,)."""
    of_time: Floats
    """(results, 3, rows)."""
    of_stay_cost: Floats
    """(results, intervals, rows)."""
    of_transitions: Floats
    of_transition_cost: Floats
    """(results, edges)."""

    @classmethod
    def at_the_end(cls, integral: ProductIntegral, last: Ints, terminal: Floats, intervals: int) -> "Payoffs":
        count, ticks, network = len(last), len(integral.times), integral.network
        nothing = np.zeros((count, len(network.sources)))
        return cls(
            last,
            terminal,
            np.zeros((1, ticks)),
            np.zeros((count, 1)),
            np.zeros(ticks),
            np.zeros((count, 1, network.rows)),
            np.zeros((count, intervals, network.rows)),
            nothing,
            nothing,
        )


class Gradient(NamedTuple):
    """Derivatives, with a first axis of results."""

    start: Floats
    """(rows, profiles): V at tick 0."""
    log_hazard: Floats
    """(jumps,)."""
    log_risk: Floats
    """(edges, profiles)."""
    marks: Floats
    """(2, 3, profiles)."""
    growth_of_gain: Floats
    """(edges,): by γ, were each copying edge's gain multiplied by exp(γt)."""


def gradient(integral: ProductIntegral, start: Floats, charges: Charges, payoffs: Payoffs) -> Gradient:
    """The derivatives of the results that ``payoffs`` describes, from a ``start`` (rows, profiles)."""
    network, jumps, count = integral.network, integral.jumps, len(payoffs.last)
    result = Gradient(
        np.array(payoffs.terminal, order="C"),
        np.zeros((count, len(jumps))),
        np.zeros((count, *integral.risk.shape)),
        np.zeros((count, *integral.marks.shape)),
        np.zeros((count, len(network.sources))),
    )
    end = min(int(payoffs.last.max()) + 1, len(integral.times) - 1)
    _reverse(
        integral.times,
        np.searchsorted(jumps.tick, np.arange(end + 2)),
        (jumps.edge, jumps.hazard, jumps.fixed, jumps.gain),
        network[1:],
        np.array(start, order="C"),
        integral.risk,
        integral.form,
        charges,
        payoffs,
        _paying(payoffs),
        result,
    )
    return result


def _paying(payoffs: Payoffs) -> tuple[Ints, Ints]:
    """For each result, the range of rows in which time pays. Among many states it is mostly one, or none."""
    pays = np.asarray(payoffs.of_time.any(axis=1) | payoffs.of_stay_cost.any(axis=1))
    return pays.argmax(axis=1), (pays.shape[1] - pays[:, ::-1].argmax(axis=1)) * pays.any(axis=1)


@inner_kernel
def _chances(
    rule: tuple[Ints, Floats, Mask, Ints, Mask, Floats, bool], space: tuple[Floats, ...], first: int, end: int
) -> bool:
    """Set each edge's chance λ·g(Σλ) for the jumps of one tick, and say whether g is other than 1.

    If so, ``damping`` is λ·g′/g: how a rise in log λ changes the log chances of all edges from its source.
    """
    edge, hazard, fixed, sources, copies, risk, exponential_form = rule
    leaving, chance, damping = space
    profiles = risk.shape[1]
    for j in range(first, end):
        for q in range(profiles):
            leaving[sources[edge[j]], q] = 0.0
    is_scaled = exponential_form
    for j in range(first, end):
        e, h, over = edge[j], sources[edge[j]], 0
        counts, jump = 0.0 if copies[e] else 1.0, hazard[j]
        for q in range(profiles):
            chance[e, q] = jump * risk[e, q]
            leaving[h, q] += counts * chance[e, q]
            over += leaving[h, q] > 1 + 1e-9
        is_scaled = is_scaled or over > 0 or fixed[j]
    for j in range(first, end if is_scaled else first):
        e, h = edge[j], sources[edge[j]]
        for q in range(profiles):
            total, factor, slope = leaving[h, q], 1.0, 0.0
            if total > 1e-300 and (fixed[j] or (total > 1 + 1e-9 and not exponential_form)):
                factor, slope = 1 / total, -1 / total
            elif total > 1e-9 and exponential_form:
                leaves = -np.expm1(-total)
                factor = leaves / total
                slope = (1 - leaves - factor) / leaves
            damping[e, q] = 0.0 if copies[e] else chance[e, q] * slope
            chance[e, q] *= factor
    return is_scaled


@kernel
def _reverse(
    times: Floats,
    first_jump: Ints,
    jumps: tuple[Ints, Floats, Mask, Floats],
    edges: tuple[Ints, Ints, Mask],
    mass: Floats,
    risk: Floats,
    form: Form,
    charges: Charges,
    payoffs: Payoffs,
    paying: tuple[Ints, Ints],
    result: Gradient,
) -> None:
    """V is held as value + plain + marked × the sojourn mark, so that a step's pay touches no profile."""
    edge, hazard, fixed, gain = jumps
    sources, targets, copies = edges
    first_paying, end_paying = paying
    marks, marks_vary, log_stay, log_transition, exponential_form = form
    interval, per_year, per_transition = charges
    last, _, annuities, caps, discount, of_time, of_stay_cost, of_transitions, of_transition_cost = payoffs
    value, by_log_hazard, by_log_risk, by_marks, by_growth = result
    results, rows, profiles = value.shape
    ticks = len(first_jump) - 2
    block = int(np.sqrt(ticks)) + 1
    blocks = (ticks + block - 1) // block
    kept, before = np.empty((blocks, rows, profiles)), np.empty((block, rows, profiles))
    leaving, pooled = np.zeros((2, rows, profiles))
    chance, damping, flow, gap = np.zeros((4, len(sources), profiles))
    rule = (edge, hazard, fixed, sources, copies, risk, exponential_form)
    space = (leaving, chance, damping)
    plain, marked = np.zeros((results, rows)), np.zeros((results, rows))
    mark, by_mark, worth = np.zeros((2, profiles)), np.zeros((results, 2, profiles)), np.zeros(len(annuities))
    set_marks(mark[0], marks[0], 0.0, log_stay)
    set_marks(mark[1], marks[1], 0.0, log_transition)

    # The blocks are walked forwards to keep their first probabilities, and then each again from the last.
    for visit in range(2 * blocks - 1):
        number = visit if visit < blocks else 2 * blocks - 2 - visit
        opens, closes = 1 + number * block, min(1 + (number + 1) * block, ticks + 1)
        for h in range(rows):
            for q in range(profiles):
                if visit < blocks:
                    kept[number, h, q] = mass[h, q]
                mass[h, q] = kept[number, h, q]
        for k in range(opens, closes):
            first, end, now = first_jump[k], first_jump[k + 1], k - opens
            needs_all = marks_vary or k == 1
            for place in range(rows if needs_all else end - first):
                h = place if needs_all else sources[edge[first + place]]
                for q in range(profiles):
                    before[now, h, q] = mass[h, q]
            _chances(rule, space, first, end)
            for j in range(first, end):
                e, h, to = edge[j], sources[edge[j]], targets[edge[j]]
                taken, given = 0.0 if copies[e] else 1.0, gain[j]
                for q in range(profiles):
                    mass[h, q] -= taken * before[now, h, q] * chance[e, q]
                for q in range(profiles):
                    mass[to, q] += given * before[now, h, q] * chance[e, q]
        if visit < blocks - 1:
            continue

        for k in range(closes - 1, opens - 1, -1):
            first, end, now = first_jump[k], first_jump[k + 1], k - opens
            moments = ((times[k - 1] + times[k]) / 2, times[k])
            if marks_vary:
                set_marks(mark[0], marks[0], moments[0], log_stay)
                set_marks(mark[1], marks[1], moments[1], log_transition)
            is_scaled = _chances(rule, space, first, end)
            for j in range(first, end):
                e, h = edge[j], sources[edge[j]]
                for q in range(profiles):
                    flow[e, q] = before[now, h, q] * chance[e, q]
            for f in range(results):
                if k > last[f] + 1:
                    continue
                through = end if k <= last[f] else first
                for j in range(first, through):
                    e, h, to = edge[j], sources[edge[j]], targets[edge[j]]
                    taken, given = 0.0 if copies[e] else 1.0, gain[j]
                    charged = discount[k] * of_transition_cost[f, e]
                    flat = discount[k] * of_transitions[f, e] + charged * per_transition[0, j]
                    flat += given * plain[f, to] - taken * plain[f, h]
                    of_stay, of_transition = (
                        given * marked[f, to] - taken * marked[f, h],
                        charged * per_transition[1, j],
                    )
                    for q in range(profiles):
                        gap[e, q] = flat + given * value[f, to, q] - taken * value[f, h, q]
                    for kind, amount in ((0, of_stay), (1, of_transition)):
                        if amount != 0:
                            for q in range(profiles):
                                gap[e, q] += amount * mark[kind, q]
                                by_mark[f, kind, q] += amount * flow[e, q]
                if is_scaled:
                    for j in range(first, through):
                        pooled[sources[edge[j]]] = 0.0
                    for j in range(first, through):
                        for q in range(profiles):
                            pooled[sources[edge[j]], q] += flow[edge[j], q] * gap[edge[j], q]
                for j in range(first, through):
                    e, h, total = edge[j], sources[edge[j]], 0.0
                    for q in range(profiles):
                        change = flow[e, q] * gap[e, q]
                        value[f, h, q] += chance[e, q] * gap[e, q]
                        by_log_risk[f, e, q] += change
                        total += change
                    if copies[e]:
                        by_growth[f, e] += total * times[k]
                    if is_scaled:
                        for q in range(profiles):
                            by_log_risk[f, e, q] += damping[e, q] * pooled[h, q]
                            total += damping[e, q] * pooled[h, q]
                    by_log_hazard[f, j] = total

                for rate in range(len(annuities)):
                    cap = caps[f, rate]
                    worth[rate] = min(annuities[rate, k], cap) - min(annuities[rate, k - 1], cap)
                for h in range(first_paying[f], end_paying[f]):
                    for rate in range(len(annuities)):
                        plain[f, h] += worth[rate] * of_time[f, rate, h]
                    if per_year.shape[1]:
                        charged = worth[0] * of_stay_cost[f, interval[k], h]
                        plain[f, h] += charged * per_year[0, k, h]
                        marked[f, h] += charged * per_year[1, k, h]
                if marks_vary or k == 1:
                    for h in range(first_paying[f], end_paying[f]):
                        for q in range(profiles):
                            value[f, h, q] += plain[f, h] + marked[f, h] * mark[0, q]
                            by_mark[f, 0, q] += marked[f, h] * before[now, h, q]
                        plain[f, h], marked[f, h] = 0.0, 0.0
                    for kind, is_log in ((0, log_stay), (1, log_transition)):
                        for q in range(profiles):
                            change = by_mark[f, kind, q] * (mark[kind, q] if is_log else 1.0)
                            for power in range(3 if marks_vary else 1):
                                by_marks[f, kind, power, q] += change
                                change *= moments[kind]
                            by_mark[f, kind, q] = 0.0
