"""Cutting checked histories and their bills down to the time that is analysed, and counting what goes."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, ends_run, min_by, starts_run
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.bills import SET_ASIDE
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS, MOST_ROUNDING
from npvcore._errors import Finding, counted, refusal
from npvcore._words import in_digits


def is_needed(source: Source, stays: RawStays, bills: list[RawBills]) -> bool:
    has_rounding = source.timing.rounding > 0 and any(some.is_dated for some in bills)
    return has_rounding or stays.seen_until is not None or source.data.origin is not None


def cut(source: Source, stays: RawStays, bills: list[RawBills]) -> tuple[RawStays, list[RawBills]]:
    """The stays are in order, and every patient has one. Afterwards some patients may have none."""
    patient = source.patient[stays.position]
    end = stays.stop[ends_run(patient)]
    bills = [_within_rounding(source, some, end) for some in bills]
    if stays.seen_until is not None:
        until = stays.seen_until[starts_run(patient)]
        stays = _until_unseen(source, stays, until < end)
        reason = "after the watch for an event ended"
        bills = [_without(source, some, np.where(until < end, until, np.inf), end, reason) for some in bills]
    if source.data.origin is not None:
        stays, bills = _from_origin(source, stays, bills, source.origin)
    return stays, bills


def before_origin(source: Source, stays: RawStays) -> Floats:
    """Shape (2, patients): for how long each had been seen at the origin, and how long in their state."""
    years, origin = np.zeros((2, len(source.ids))), source.origin
    if origin > 0:
        patient = source.patient[stays.position]
        across = (stays.start <= origin + tolerance(origin)) & (stays.stop > origin + tolerance(origin))
        for row, new in zip(years, (starts_run(patient), starts_run(patient, stays.state)), strict=True):
            row[patient[across]] = -_since(stays.start[new][np.cumsum(new) - 1][across], origin)
    return years


def _within_rounding(source: Source, bills: RawBills, end: Floats) -> RawBills:
    """A bill on the last day can seem to come after a follow-up that was rounded to months."""
    if not bills.is_dated or not source.timing.rounding:
        return bills
    last, slack = end[np.maximum(bills.patient, 0)], min(source.timing.rounding + 1 / DAYS, MOST_ROUNDING)
    over = (bills.patient >= 0) & (bills.stop > last + tolerance(last)) & (bills.stop <= last + slack)
    if over.any():
        source.note(
            f"Dated just after the end of follow-up, by less than its rounding, and counted at that end: "
            f"{counted(int(over.sum()), 'bill')}."
        )
    stop = np.where(over, last, bills.stop)
    return replace(bills, start=np.minimum(bills.start, stop), stop=stop)


def _until_unseen(source: Source, stays: RawStays, is_cut: Mask) -> RawStays:
    assert stays.seen_until is not None
    until, slack = stays.seen_until, tolerance(stays.stop)
    beyond = stays.stop > until + slack
    keep = ~beyond | (stays.start < until - slack) | starts_run(stays.position)
    source.note(
        f"Censored when the watch for an event ended, as chosen: {counted(int(is_cut.sum()), 'patient')}. "
        "That leaves out their later time, and "
        f"{counted(int((beyond & (stays.target >= 0)).sum()), 'later event')}."
    )
    shortened = replace(
        stays, stop=np.where(beyond, until, stays.stop), target=np.where(beyond, -1, stays.target)
    )
    return _with_costs_cut(source, stays, shortened, keep, "Costs after the watch for an event ended", 0)


def _from_origin(
    source: Source, stays: RawStays, bills: list[RawBills], origin: float
) -> tuple[RawStays, list[RawBills]]:
    patient, slack = source.patient[stays.position], tolerance(origin)
    entry, end = stays.start[starts_run(patient)], stays.stop[ends_run(patient)]
    keep = (stays.stop > origin + slack) | (entry[patient] >= origin - slack)
    begin = np.full(len(end), origin)
    if stays.seen is not None:  # A state is known only at a visit, so each starts at the next.
        is_visit = (stays.start >= origin - slack) & starts_run(stays.position)
        begin = min_by(patient[is_visit], stays.start[is_visit], len(end), np.inf)
        keep = stays.start >= begin[patient]
        source.baseline = _with_earlier_values(source, stays.position, keep & starts_run(patient, keep))
    shown = f"{in_digits(source.data.origin or 0)} {source.data.time_unit}"
    if not keep.any():
        why = (
            "every history has ended by then"
            if stays.seen is None
            else "nobody is followed on from a later visit"
        )
        text = f"Time 0 is set at {shown}, and {why}. Choose an earlier time."
        raise refusal(Finding.choice(text, "data.origin", {"Use the file's own time 0": None}, "warning"))
    remains = np.bincount(patient[keep], minlength=len(end)) > 0
    source.note(
        f"Time 0 is {shown} on the file's scale. What lies before is left out: "
        f"{counted(int((~remains).sum()), 'patient')} whose history had ended by then, and the earlier part "
        f"of {counted(int((remains & (entry < origin - slack)).sum()), 'other history', 'other histories')}."
    )
    later = replace(stays, start=np.maximum(stays.start, origin))
    reason, rows = "Stays before time 0", (~keep).sum()
    if stays.seen is not None:  # A patient has one row more than pairs.
        reason = "Rows before the first visit from time 0 on"
        rows = (~keep & (stays.stop > stays.start)).sum() + (~remains).sum()
    later = _with_costs_cut(source, stays, later, keep, reason, int(rows))
    shifted = []
    for some in bills:
        some = _without(
            source, some, np.full(len(end), -np.inf), np.where(remains, begin, np.inf), "before time 0"
        )
        shifted.append(replace(some, start=_since(some.start, origin), stop=_since(some.stop, origin)))
    return replace(later, start=_since(later.start, origin), stop=_since(later.stop, origin)), shifted


def _with_earlier_values(source: Source, position: Ints, is_new_first: Mask) -> Cells:
    """A blank at the visit that becomes a patient's first has their last value before it."""
    table, is_first = source.table, starts_run(source.patient[position])
    for name in set(table.columns) - set(source.columns.values()):
        is_own = np.asarray(source.cells.text(name).is_valid())[position] | is_first
        row, last = np.arange(len(table)), np.maximum.accumulate(np.arange(len(position)) * is_own)
        row[position[is_new_first]] = position[last[is_new_first]]
        table = table.with_column_of(table, name, row)
    return Cells(table, source.data, source.columns["id"])


def _since(times: Floats, origin: float) -> Floats:
    return np.where(np.abs(times - origin) <= tolerance(origin), 0.0, times - origin)


def _with_costs_cut(
    source: Source, whole: RawStays, part: RawStays, keep: Mask, reason: str, rows: int
) -> RawStays:
    """The stays that are kept, each with the share of its cost that its length has."""
    length = whole.stop - whole.start
    if whole.sojourn_cost is not None:
        share = np.where(length > 0, divide(part.stop - part.start, length), 1.0)
        part = replace(part, sojourn_cost=whole.sojourn_cost * share)
    part = part.take(keep)
    before, after = (
        sum(
            float(np.nansum(cost)) for cost in (stays.sojourn_cost, stays.transition_cost) if cost is not None
        )
        for stays in (whole, part)
    )
    source.account.set_aside(reason, rows, before - after)
    return part


def _without(source: Source, bills: RawBills, lo: Floats, hi: Floats, reason: str) -> RawBills:
    """The bills less what falls between each patient's ``lo`` and ``hi``, which is one end of their history.

    A bill at the very instant at which the history is cut stays.
    """
    whose: Ints = np.maximum(bills.patient, 0)
    lo, hi, slack = lo[whose], hi[whose], tolerance(bills.stop)
    is_early = np.isneginf(lo)
    if_early = (bills.start < hi - slack) & (bills.stop <= hi + slack)
    if_late = (bills.stop > lo + slack) & (bills.start >= lo - slack) & (bills.start <= hi + slack)
    gone = (bills.patient >= 0) & np.where(is_early, if_early, if_late)
    stays = (bills.patient >= 0) & ~gone
    start = np.where(stays & is_early, np.maximum(bills.start, hi), bills.start)
    stop = np.where(stays & ~is_early & (bills.start < lo), np.minimum(bills.stop, lo), bills.stop)
    length = bills.stop - bills.start
    amount = np.where(gone, 0.0, bills.amount * np.where(length > slack, divide(stop - start, length), 1.0))
    patient = np.where(gone, SET_ASIDE, bills.patient)
    rest = replace(bills, patient=patient, start=start, stop=np.maximum(stop, start), amount=amount)
    source.account.set_aside(f"Bills {reason}", gone, float((bills.money - rest.money).sum()))
    return rest
