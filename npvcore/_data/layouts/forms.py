"""Forms of resource use beside the histories: a row for each visit, and a column of counts for each item."""

from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, max_by
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Cells
from npvcore._data.layouts import roles
from npvcore._data.layouts.bills import Ledgers, periods_of, rows_by_patient, times_of_visits
from npvcore._data.layouts.rows import FollowUp, RawBills
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS, MOST_ROUNDING
from npvcore._data.layouts.visits import (
    Visits,
    bills_of,
    on_skipped,
    read_columns,
    refuse_repeats,
    times_before,
)
from npvcore._errors import Finding, InputError, Remedy, counted

_KEY = "data.after_last_form"


def read_forms(
    source: Source, ledgers: Ledgers, follow_up: FollowUp, has_other_costs: bool
) -> tuple[list[RawBills], Floats]:
    """Their bills, and until when those make each patient's costs known."""
    data, bills, until = source.data, list[RawBills](), list[Floats]()
    if data.ledger_use and not ledgers:
        raise InputError("The columns of counts need a table of bills. Add it.", setting="data.ledger_use")
    occasions = len(source.table) * (len(data.visits) + 1)
    for (table, chosen), use in zip(ledgers, data.uses_of_bills, strict=False):
        if not use:
            continue
        if chosen.get("quantity") or chosen.get("category"):
            text = (
                f"{table.name} has a column for each item, so it takes no quantity or category. Clear them."
            )
            raise InputError(text, setting="data.ledger_columns")
        cells, columns, patient = rows_by_patient(source, table, roles.FORMS, chosen, "data.ledger_columns")
        scored = [title for title in data.scores_columns.values() if table.matches(title)]
        refuse_repeats(table, [use], [*columns.values(), *scored], "data.ledger_use")
        entry, end = np.r_[follow_up.entry, 0, 0][patient], np.r_[follow_up.end, np.inf, np.inf][patient]
        blank = np.full(len(patient), np.nan)
        forms = read_columns(source, cells, blank, blank, columns, use, "data.ledger_use")
        forms = _timed(source, cells, forms, patient, entry)
        named = columns | {"stop": columns.get("stop", columns["start"])}
        for some in bills_of(source, cells, patient, forms, occasions, entry, end):
            bills.append(replace(some, columns=some.columns | named | {"cost": some.columns["cost"]}))
        occasions += len(table)
        # After a death, zeros may only fill the row.
        is_answered = np.where(follow_up.has_ended[patient.clip(0)], forms.cost > 0, forms.cost >= 0)
        is_due, is_later = forms.time <= end + tolerance(end), forms.time > entry + tolerance(entry)
        covers = (patient >= 0) & is_later & (is_due | (is_answered & (forms.since < end)))
        until.append(max_by(patient[covers], forms.time[covers], len(source.ids), -np.inf))
        _doubt(source, cells, forms, patient, covers, entry, end)
    last = np.min([np.full(len(source.ids), np.inf), *until], axis=0)
    # Week 52, or day 365, is the end of a year.
    slack = np.minimum(1.5 / DAYS, (follow_up.end - follow_up.entry) / 100)
    last = np.where(last >= follow_up.end - slack, np.inf, last)
    is_unknown = _is_unknown_after(source, last, follow_up, has_other_costs or len(until) > 1)
    return bills, np.where(is_unknown, last, np.inf)


def _timed(source: Source, cells: Cells, forms: Visits, patient: Ints, entry: Floats) -> Visits:
    """An empty form may have no time, and is then as if it had no row."""
    columns = forms.columns
    if "stop" in columns:
        since, time = periods_of(source, cells, columns, patient)
        cells.require(columns["start"], np.isnan(since) & forms.has_data)
        cells.require(columns["stop"], np.asarray(cells.text(columns["stop"]).is_null()) & forms.has_data)
        return replace(forms, time=np.where(np.isnan(since), np.nan, time), since=since)
    time = times_of_visits(source, cells, columns["start"], patient)
    cells.require(columns["start"], np.isnan(time) & forms.has_data)
    before = times_before(patient, time)
    twice = (patient >= 0) & (time - before <= tolerance(time))
    cells.refuse(columns["start"], twice, "is the time of another form of the patient", "Keep one of them.")
    return replace(forms, time=time, since=np.maximum(before, entry))


def _doubt(
    source: Source, cells: Cells, forms: Visits, patient: Ints, covers: Mask, entry: Floats, end: Floats
) -> None:
    time, since = forms.time, forms.since
    used, length = covers & (forms.cost > 0), time - since
    doubts = {
        "is after the patient's death or last contact, and all that its form counts is put before that": (
            used & (time > end + MOST_ROUNDING),
            "Check the times.",
        )
    }
    if "stop" in forms.columns:
        gap = since - np.maximum(times_before(patient, time), entry)
        doubts["begins a form after some time that none covers, which counts as free"] = (
            covers & (gap > 1.5 / DAYS) & (source.data.after_last_form != "zero"),
            "If a form was missed, add it as a row with blank counts.",
        )
        doubts["begins a form before the last one ends, and both count in full"] = (
            used & (since >= entry) & (gap < -1.5 / DAYS),
            "Check the times.",
        )
    elif covers.any():
        source.account.warnings += map(Finding, on_skipped(forms, covers, len(np.unique(patient[covers]))))
        doubts["is so soon after the start that its form may be of the time before, and yet it counts"] = (
            used & (time - entry < min(MOST_ROUNDING, np.median(length[covers]) / 4)),
            "If it is the baseline form, give it the time of the start.",
        )
    for problem, (rows, advice) in doubts.items():
        if rows.any():
            source.warn(cells.finding(forms.columns["start"], rows, problem, advice))


def _is_unknown_after(source: Source, last: Floats, follow_up: FollowUp, has_other_costs: bool) -> bool:
    """Cover ends for all costs at once, so beside others it does not end unasked."""
    choice, entry, end = source.data.after_last_form, follow_up.entry, follow_up.end
    is_unknown, lacking = choice == "unknown" or not (choice or has_other_costs), end - last.clip(entry, end)
    if not (short := lacking > tolerance(end)).any():
        return is_unknown
    died = int((short & follow_up.has_ended).sum())
    text = (
        f"For {counted(int(short.sum()), 'patient')}{f', of whom {died:,} died' * bool(died)}, follow-up "
        f"goes on after the last form of resource use ({lacking.sum() / (end - entry).sum():.1%} of it all). "
    )
    if is_unknown:
        text += "That time is taken to cost what it does for others in the same arm and state."
        text += " If the time before death costs more, price dying." * bool(died)
        other = Remedy.setting("Nothing was used after a last form", _KEY, "zero")
    else:
        text += "The items count as unused in that time. If that is not so, costs are too low."
        other = Remedy.setting("No cost of any kind is known after a last form", _KEY, "unknown")
    if choice:
        source.note(text)
    else:
        source.warn(Finding(text, (other,), _KEY))
    return is_unknown
