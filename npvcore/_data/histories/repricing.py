"""Counts of items as money: each category of cost, multiplied by what one of it is worth."""

from dataclasses import replace
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Ints, sum_by
from npvcore._data.histories.histories import Entries, Histories


def repriced(histories: Histories, worth: Floats) -> Histories:
    """``worth`` is by category. What is worth nothing stays as 0, so that the ticks are the same."""
    entries, entry = _as_totals(histories.cost_entries, worth)

    def times_worth(costs: Any, key: str) -> Any:
        amount = getattr(costs, key) * worth[costs.category]
        blank = costs.blank if histories.cost_entries is None else entry[costs.blank]
        return replace(costs, blank=blank, **{key: amount})

    accruals = times_worth(histories.accruals, "rate")
    lumps, initial = (times_worth(costs, "amount") for costs in (histories.lumps, histories.initial_costs))
    totals = histories.totals if accruals.rate[accruals.undated].any() else None
    return replace(
        histories, accruals=accruals, lumps=lumps, initial_costs=initial, cost_entries=entries, totals=totals
    )


def _as_totals(entries: Entries | None, worth: Floats) -> tuple[Entries | None, Ints]:
    """With the parts of each occasion as one sum, which is blank if any is. Also each one's new place.

    A blank part then keeps the share of a predicted sum that its mean cost has.
    """
    if entries is None:
        return None, np.array([-1])
    kept = np.flatnonzero(worth[entries.category])
    parts, each = entries.take(kept), worth[entries.category[kept]]
    key = np.where(parts.occasion < 0, parts.occasion.max(initial=0) + 1 + kept, parts.occasion)
    _, first, total = np.unique(key, return_index=True, return_inverse=True)
    amount, stand_in = (sum_by(total, each * values, len(first)) for values in (parts.amount, parts.stand_in))
    place = np.full(len(entries) + 1, -1)
    if not np.isnan(amount).any():
        return None, place
    place[kept] = total
    return replace(parts.take(first), amount=amount, stand_in=stand_in), place


def amounts_by_stream(histories: Histories) -> Floats:
    """Shape (arms, streams, categories), over all of follow-up: at the start, by state, and by arrow."""
    stays, accruals, lumps, initial = (
        histories.stays,
        histories.accruals,
        histories.lumps,
        histories.initial_costs,
    )
    states, arm = len(histories.diagram.states), histories.patients.arm
    shape = (len(histories.arms), 1 + states + len(histories.diagram.arrows), len(histories.categories) or 1)
    of_lump = np.where(lumps.of_transition, states + stays.arrow[lumps.stay], stays.state[lumps.stay])
    accrued = accruals.rate * (histories.times[accruals.hi] - histories.times[accruals.lo])
    found = np.zeros(shape)
    for patient, stream, category, amount in (
        (initial.patient, 0, initial.category, initial.amount),
        (stays.patient[accruals.stay], 1 + stays.state[accruals.stay], accruals.category, accrued),
        (stays.patient[lumps.stay], 1 + of_lump, lumps.category, lumps.amount),
    ):
        place = (arm[patient] * shape[1] + stream) * shape[2] + category
        found += sum_by(place, amount, found.size).reshape(shape)
    return found


def shares_using(histories: Histories) -> Floats:
    """Shape (arms, items): the share of the patients who ever use each."""
    patient, initial = histories.stays.patient, histories.initial_costs
    is_used = np.zeros((len(histories), len(histories.categories) or 1), dtype=bool)
    for who, costs, amount in (
        (initial.patient, initial, initial.amount),
        (patient[histories.accruals.stay], histories.accruals, histories.accruals.rate),
        (patient[histories.lumps.stay], histories.lumps, histories.lumps.amount),
    ):
        is_counted = (amount != 0) & (costs.blank < 0)
        is_used[who[is_counted], costs.category[is_counted]] = True
    arms = range(len(histories.arms))
    return np.array([is_used[histories.patients.arm == arm, : histories.items].mean(axis=0) for arm in arms])
