"""Reading bills, from a ledger or from the cost-history layout."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore import _limits
from npvcore._arrays import Floats, Ints, Mask, min_by
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Cells, clean_name
from npvcore._data.files.placeholders import with_blanks
from npvcore._data.files.table import Table
from npvcore._data.layouts import roles
from npvcore._data.layouts.counts import counted_and_billed
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.selection import copies_left_out, on_copies, rows_to_read
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS, MOST_ROUNDING, rounding_of
from npvcore._data.layouts.vocabulary import is_birth, read_name
from npvcore._errors import Finding, refusal
from npvcore._words import in_digits

UNKNOWN, EXCLUDED, SET_ASIDE = -1, -2, -3
_MOST_VISITS = 100
Ledgers = Sequence[tuple[Table, Mapping[str, str]]]
"""Tables of bills, each with its choice of columns."""


def read_bills(source: Source, stays: RawStays, ledgers: Ledgers) -> list[RawBills]:
    """Every table of bills that the analysis has, other than forms."""
    data = source.data
    bills = list(source.bills)
    if data.layout == "cost-history":
        bills.append(_read(source, source.cells, source.columns, source.patient))
        if data.repeated_rows is None:
            source.account.warnings += on_copies(source.table, source.columns["id"], source.patient)
    elif (time := source.row_times) is not None and "cost" in source.columns:
        amount = source.cells.amounts(source.columns["cost"])
        columns = source.columns | {"start": source.columns["time"]}
        bills.append(RawBills(source.cells, columns, source.patient, time, time, amount, None))
    elif "cost_stop" in source.columns:
        bills.append(_totals(source, stays))
    for (table, chosen), use in zip(ledgers, data.uses_of_bills, strict=False):
        if use:
            continue
        some = _read(source, *rows_by_patient(source, table, roles.LEDGER, chosen, "data.ledger_columns"))
        bills += counted_and_billed(source, some) if "quantity" in some.columns else [some]
    return bills


def rows_by_patient(
    source: Source, table: Table, wanted: roles.Roles, chosen: Mapping[str, str], setting: str
) -> tuple[Cells, dict[str, str], Ints]:
    """The cells of a second table, the column of each role, and each row's patient."""
    data = source.data
    if "id" not in source.columns:
        text = (
            f"The rows of {table.name} are matched to patients by their id, and the histories have none. "
            "Choose its column."
        )
        raise refusal(Finding(text, setting="data.columns.id"))
    table = with_blanks(table, data.blank_codes)
    columns = roles.assign(table, wanted, chosen, setting)
    keep = rows_to_read(table, data, source.account)
    if data.repeated_rows == "exclude":
        keep &= ~copies_left_out(table, columns["id"], keep, source.account)
    cells = Cells(table.where(keep), data, columns["id"], is_ledger=True)
    ids = cells.text(columns["id"])
    cells.require(columns["id"], np.asarray(ids.is_null()))
    patient = _patients(source, ids)
    if data.repeated_rows is None:
        source.account.warnings += on_copies(cells.table, columns["id"], patient)
    return cells, columns, patient


def refuse_strays(source: Source, what: str, cells: Cells, column: str, stray: Mask, problem: str) -> None:
    """Refuse the "bills" or the "scores" that fit no history, unless they are to be left out."""
    if getattr(source.data, f"stray_{what}") == "refuse":
        finding = cells.finding(column, stray, problem, "Correct it.")
        choice = Finding.choice(
            finding.text, f"data.stray_{what}", {f"Leave such {what} out": "exclude"}, "warning"
        )
        raise refusal(replace(choice, rows=finding.rows))


def _totals(source: Source, stays: RawStays) -> RawBills:
    """A wide total that has an end of its own is a bill from the patient's entry to then."""
    if source.totals is None:
        text = "A column says when the total cost ends, and there is no total cost. Choose its column."
        raise refusal(Finding(text, setting="data.columns.total_cost"))
    entry = min_by(stays.position, stays.start, len(source.table))
    rows = ~np.isnan(entry)
    cells, patient, column = source.cells.where(rows), source.patient[rows], source.columns["cost_stop"]
    (stop,) = years_of(source, cells, [column], patient)
    cells.require(column, np.isnan(stop))
    cells.refuse(
        column, stop < entry[rows] - tolerance(stop), "is before the patient's entry", "Correct the time."
    )
    columns = {"cost": source.columns["total_cost"], "start": column, "stop": column}
    return RawBills(cells, columns, patient, entry[rows], stop, source.totals[patient], None)


def periods_of(source: Source, cells: Cells, columns: dict[str, str], patient: Ints) -> tuple[Floats, Floats]:
    """With no stop, a row ends at its start."""
    stops = columns.get("stop", columns["start"])
    start, stop = years_of(source, cells, [columns["start"], stops], patient)
    stop = np.where(np.isnan(stop), start, stop)
    cells.refuse(
        stops, stop < start - tolerance(start), "is before the bill's start", "Correct or swap the times."
    )
    if source.data.inclusive_days:
        if not cells.holds_dates(columns["start"]) and source.timing.unit_of(columns["start"]) != "days":
            text = "Bills can count both their first and last day only if times are in days."
            raise refusal(
                Finding.choice(text, "data.inclusive_days", {"Do not count both days": False}, "warning")
            )
        start = start - 1 / DAYS
    return start, stop


def _read(source: Source, cells: Cells, columns: dict[str, str], patient: Ints) -> RawBills:
    start, stop = periods_of(source, cells, columns, patient)
    cells.require(columns["start"], np.isnan(start))
    is_dated = cells.holds_dates(columns["start"])
    category = None
    if "category" in columns and "quantity" not in columns:
        category = cells.names(columns["category"], _limits.CATEGORIES, "categories")
    amount = cells.amounts(columns["cost"]) if "cost" in columns else np.full(len(start), np.nan)
    return RawBills(cells, columns, patient, start, stop, amount, category, is_dated, True)


def years_of(source: Source, cells: Cells, names: list[str], patient: Ints) -> list[Floats]:
    timing, known = source.timing, np.maximum(patient, 0)
    if not cells.holds_dates(names[0]):
        return [timing.of_column(cells, known, name) for name in names]
    if timing.first_day is None:
        dated = [
            title for title in source.table.columns if source.cells.holds_dates(title) and not is_birth(title)
        ]
        answers = {f'They count from "{column}"': column for column in dated[:6]}
        text = (
            f"The rows of {cells.table.name} have calendar dates and the histories' times do not. To line "
            "the two up, a column must give the date that each patient's times count from."
        )
        raise refusal(Finding.choice(text, "data.columns.date_zero", answers, "warning"))
    return [timing.from_days(days, known) for days in cells.dates(names)]


def times_of_visits(source: Source, cells: Cells, column: str, patient: Ints) -> Floats:
    """In a second table. A visit's label, or its time in a unit of its own, is only near its day."""
    data, timing = source.data, source.timing
    if data.visit_times and not cells.holds_dates(column):
        numbers, is_text = cells.try_numbers(column)
        # A table of visits may have numbered them in another column than this.
        may_number = column == source.columns.get("time") or data.layout != "visits"
        is_listed = any(in_digits(number, grouped=False) in data.visit_times for number in np.unique(numbers))
        if is_text.any() or (is_listed and may_number and not read_name(column).unit):
            timing.rounding = max(timing.rounding, MOST_ROUNDING)
            return times_of_labels(source, cells, column)
    (time,) = years_of(source, cells, [column], patient)
    if column in data.units:
        timing.rounding = max(timing.rounding, rounding_of(time, data.units[column]))
    return time


def times_of_labels(source: Source, cells: Cells, column: str) -> Floats:
    times = {clean_name(label).casefold(): time for label, time in source.data.visit_times.items()}
    labels = cells.names(column, _MOST_VISITS, "visits", labelled=False)
    by_code = np.array([*(times.get(label.casefold(), np.nan) for label in labels.levels), np.nan])
    found, key = by_code[labels.codes], "data.visit_times"
    cells.refuse(column, np.isnan(found), "is a visit with no time", "Give it one.", setting=key)
    return found / source.timing.units_per_year


def _patients(source: Source, ids: pa.Array) -> Ints:
    """Match ids as typed, and then without the leading zeros that spreadsheets drop."""
    known = pa.concat_arrays([source.ids, pa.array(source.data.exclude, pa.string()).unique()])
    patient = pc.index_in(ids, known).fill_null(UNKNOWN).to_numpy().astype(np.int64)
    if (unmatched := patient == UNKNOWN).any():
        loose = _loose(known).dictionary_encode()
        spelling = loose.indices.to_numpy()
        owner = np.full(len(loose.dictionary) + 1, UNKNOWN)
        unique = np.bincount(spelling)[spelling] == 1
        owner[spelling[unique]] = np.flatnonzero(unique)
        found = pc.index_in(_loose(ids.filter(pa.array(unmatched))), loose.dictionary)
        patient[unmatched] = owner[found.fill_null(-1).to_numpy()]
    return np.where(patient >= len(source.ids), EXCLUDED, patient)


def _loose(ids: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.replace_substring_regex(ids, r"^0*(\d+)(\.0)?$", r"\1"))
