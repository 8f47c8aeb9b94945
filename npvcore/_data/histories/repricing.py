"""Counts of items as money: each category of cost, multiplied by what one of it is worth."""

from collections.abc import Iterator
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


def _each_cost(histories: Histories) -> Iterator[tuple[Ints, Ints, Ints, Floats]]:
    """Of the initial costs, the accruals and the lumps: the patient, the stream, the category and the amount.

    The streams are the start, each state and each arrow.
    """
    stays, initial, states = histories.stays, histories.initial_costs, len(histories.diagram.states)
    yield initial.patient, 0 * initial.patient, initial.category, initial.amount
    accruals, lumps = histories.accruals, histories.lumps
    accrued = accruals.rate * (histories.times[accruals.hi] - histories.times[accruals.lo])
    yield stays.patient[accruals.stay], 1 + stays.state[accruals.stay], accruals.category, accrued
    stream = np.where(lumps.of_transition, states + stays.arrow[lumps.stay], stays.state[lumps.stay])
    yield stays.patient[lumps.stay], 1 + stream, lumps.category, lumps.amount


def amounts_by_stream(histories: Histories) -> Floats:
    """Shape (arms, streams, categories), over all of follow-up."""
    diagram = histories.diagram
    shape = (
        len(histories.arms),
        1 + len(diagram.states) + len(diagram.arrows),
        len(histories.categories) or 1,
    )
    found = np.zeros(shape)
    for patient, stream, category, amount in _each_cost(histories):
        place = (histories.patients.arm[patient] * shape[1] + stream) * shape[2] + category
        found += sum_by(place, amount, found.size).reshape(shape)
    return found


def split_by_stream(histories: Histories, most: int) -> tuple[Histories, Ints, Ints] | None:
    """With a category for each one in each stream that has it, unless that makes over ``most``.

    Also the stream and the former category of each.
    """
    if (count := len(histories.categories)) > most:
        return None
    keys = [stream * count + category for _, stream, category, _ in _each_cost(histories)]
    pairs = np.flatnonzero(np.bincount(np.concatenate(keys)))
    if not 0 < len(pairs) <= most:
        return None
    costs: dict[str, Any] = {
        name: replace(getattr(histories, name), category=np.searchsorted(pairs, key))
        for name, key in zip(("initial_costs", "accruals", "lumps"), keys, strict=True)
    }
    stream, category = np.divmod(pairs, count)
    return replace(histories, categories=tuple(map(str, pairs)), items=0, **costs), stream, category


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
