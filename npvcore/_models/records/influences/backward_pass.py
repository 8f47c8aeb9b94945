"""Thiele's equation for many results at once, with each patient's influence gathered on the way.

R_h(k) is the value still to come from state h once the transitions of tick k have happened. From
Gardiner, Liu and Luo, eq. 6 and 7,

    R_h(k − 1) = R_h(k) + Σ_j dA_hj(k) (R_j(k) − R_h(k)) + (the mean payment in h during step k).

On each step that a patient spends in h, their influence grows by the leverage P_h(k − 1) / Y_h(k) times (what
they paid + R_(their state after)(k) − R_h(k − 1)). D_h(k) is the sum of that over the later steps for one who
stays put and pays nothing, so a stay adds D at its start and takes it away at its end. The patients' events
are met in order of time, and so no table of R or D is kept.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from npvcore._arrays import Floats, Ints, stable_order
from npvcore._estimation.compiled import kernel

Indices = NDArray[np.int32]


class Events(NamedTuple):
    """In order of tick."""

    tick: Indices
    owner: Indices
    state: Indices
    item: Indices
    value: Floats

    @classmethod
    def ordered(cls, *parts: tuple[Ints, Ints, Ints, Ints, Floats]) -> "Events":
        """From parts in any order. Those of no value are left out."""
        value = np.concatenate([part[4] for part in parts])
        tick = np.concatenate([part[0] for part in parts], dtype=np.int32)
        kept = np.flatnonzero(value)
        order = kept[stable_order(tick[kept])]
        owner, state, item = (
            np.concatenate([part[column] for part in parts], dtype=np.int32)[order] for column in (1, 2, 3)
        )
        return cls(tick[order], owner, state, item, value[order])


class Estimates(NamedTuple):
    at_risk: Floats
    leverage: Floats
    """Both (ticks, states)."""
    tick: Ints
    source: Ints
    target: Ints
    hazard: Floats
    """These four are of the jumps."""


class Results(NamedTuple):
    """What each column counts."""

    last: Ints
    """Ascending: the tick at which each column pays ``terminal`` (states,)."""
    terminal: Floats
    steps: Floats
    """(rates, ticks): the discounted length of each step. The first rate is that of costs."""
    discount: Floats
    """For a cost at each tick."""
    of_time: Ints
    """(·, 3): a state, a rate, and the column that counts that time."""
    of_accruals: Ints
    """(items, 2): a state, and a column or −1."""
    of_lumps: Ints
    """For each item, a column or −1."""


@kernel
def backward_pass(
    influence: Floats, estimates: Estimates, results: Results, stays: Events, accruals: Events, lumps: Events
) -> Floats:
    """Add to ``influence`` (owners, columns), and return R at tick 0 (states, columns).

    A stay is two events: at its end, with its weight and the state after it as the item; and at its start,
    with minus its weight and its own state. An accrual is two as well, with its weighted rate.
    """
    at_risk, leverage, jump_tick, sources, targets, hazard = estimates
    last, terminal, steps, discount, of_time, of_accruals, of_lumps = results
    states, columns = len(terminal), len(last)
    value, drift = np.zeros((states, columns)), np.zeros((states, columns))
    change = np.zeros((states, columns))
    running, weighted_time = np.zeros(len(of_accruals)), np.zeros(states)
    stay, accrual, lump, jump = len(stays.tick), len(accruals.tick), len(lumps.tick), len(hazard)
    due = columns
    for k in range(len(at_risk) - 1, -1, -1):
        if k > last[-1]:
            # Nothing is worth anything yet.
            while stay and stays.tick[stay - 1] == k:
                stay -= 1
            while lump and lumps.tick[lump - 1] == k:
                lump -= 1
            while jump and jump_tick[jump - 1] == k:
                jump -= 1
            continue
        while due and last[due - 1] == k:
            due -= 1
            for h in range(states):
                value[h, due] = terminal[h]
        while stay and stays.tick[stay - 1] == k:
            stay -= 1
            # Unsigned indices spare the check for counting from the end.
            owner, during = np.uint64(stays.owner[stay]), np.uint64(stays.state[stay])
            after = np.uint64(stays.item[stay])
            weight, lever = stays.value[stay], leverage[k, during]
            for f in range(columns):
                influence[owner, f] += weight * (
                    lever * (value[after, f] - value[during, f]) - drift[during, f]
                )
        while accrual and accruals.tick[accrual - 1] >= k:
            accrual -= 1
            item, rate = accruals.item[accrual], accruals.value[accrual]
            if of_accruals[item, 1] >= 0:
                influence[accruals.owner[accrual], of_accruals[item, 1]] -= (
                    rate * weighted_time[of_accruals[item, 0]]
                )
                running[item] += rate
        if k == 0:
            break

        latest = jump
        while jump and jump_tick[jump - 1] == k:
            jump -= 1
            source, target, chance = np.uint64(sources[jump]), np.uint64(targets[jump]), hazard[jump]
            for f in range(columns):
                change[source, f] += chance * (value[target, f] - value[source, f])
        for transition in range(jump, latest):
            source = np.uint64(sources[transition])
            lever = leverage[k, source]
            for f in range(columns):
                value[source, f] += change[source, f]
                drift[source, f] -= lever * change[source, f]
                change[source, f] = 0.0
        while lump and lumps.tick[lump - 1] == k:
            lump -= 1
            h, column = lumps.state[lump], of_lumps[lumps.item[lump]]
            if column >= 0 and at_risk[k, h] > 0:
                paid = lumps.value[lump] * discount[k]
                influence[lumps.owner[lump], column] += paid * leverage[k, h]
                value[h, column] += paid / at_risk[k, h]
                drift[h, column] -= paid / at_risk[k, h] * leverage[k, h]
        for item in range(len(of_accruals)):
            h, column = of_accruals[item, 0], of_accruals[item, 1]
            if column >= 0 and at_risk[k, h] > 0:
                mean = running[item] * steps[0, k] / at_risk[k, h]
                value[h, column] += mean
                drift[h, column] -= mean * leverage[k, h]
        for h in range(states if len(of_accruals) else 0):
            weighted_time[h] += leverage[k, h] * steps[0, k]
        for transition in range(len(of_time)):
            value[of_time[transition, 0], of_time[transition, 2]] += steps[of_time[transition, 1], k]
    return value
