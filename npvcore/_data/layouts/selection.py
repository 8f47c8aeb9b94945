"""Which rows of a table are read. Each row that is left out is counted, with its reason."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Ints, Mask
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table, header_key
from npvcore._data.files.totals import rows_of_totals
from npvcore._data.layouts.account import Account
from npvcore._data.layouts.statuses import Statuses
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Finding, InputError, counted, listing
from npvcore._settings.data import Data

ROW_NUMBERS = ("rownames", "column1", "row", "unnamed:0")
"""Headers of a column that only numbers the rows."""
_ROWS_SEARCHED = 200_000


def rows_to_read(table: Table, data: Data, account: Account) -> Mask:
    """All but the totals, and the hidden rows if that was chosen."""
    keep = np.ones(len(table), dtype=bool)
    account.notes += table.notes
    account.warnings += table.warnings
    account.leave_out(f"Empty rows of {table.name}", table.empty_rows)
    if totals := rows_of_totals(table):
        keep[-totals:] = False
        account.leave_out(f"Totals or notes at the foot of {table.name}", totals)
        account.notes.append(
            f"Row {listing(table.rows[-totals:])} of {table.name} sums up the others or is a footnote, so "
            "it is left out."
        )
    hidden = np.isin(table.rows, table.hidden_rows) & keep
    if not hidden.any():
        return keep
    what = f"{counted(int(hidden.sum()), 'row')} of {table.name} (row {listing(table.rows[hidden])})"
    if data.hidden_rows == "exclude":
        if (hidden == keep).all():
            raise InputError(f"Every row of {table.name} is hidden. Show them, or use hidden rows.")
        account.leave_out(f"Hidden rows of {table.name}", int(hidden.sum()))
        account.notes.append(f"Hidden, and left out as chosen: {what}.")
        return keep & ~hidden
    if data.hidden_rows == "use":
        account.notes.append(f"Hidden, and used as chosen: {what}.")
    else:
        answers = {"Use the hidden rows": "use", "Leave them out": "exclude"}
        text = f"Hidden or filtered out in the spreadsheet, and used all the same: {what}. Do they belong?"
        account.warnings.append(Finding.choice(text, "data.hidden_rows", answers))
    return keep


def rows_of_one_endpoint(cells: Cells, data: Data, among: Mask, account: Account) -> Mask:
    """With no id, endpoints cannot be linked. If all events look in the same rows, each is a patient."""
    rows = np.ones(len(among), dtype=bool)
    wheres = [event.where for event in data.events.values()]
    if not wheres or any(where != wheres[0] for where in wheres):
        return rows
    for key, value in wheres[0].items():
        values = Statuses.of(cells, cells.table.find(key, "data.events"))
        if matching := values.matching([value]):  # A value that no row has is for the reader to name.
            rows &= values.happened(matching) == 1
    account.leave_out("Rows of other endpoints", among & ~rows)
    return rows


def copies_left_out(table: Table, id_column: str, among: Mask, account: Account) -> Mask:
    copies = np.zeros(len(table), dtype=bool)
    copies[among] = repeated_rows(table.where(among), id_column)
    if copies.any():
        account.leave_out(f"Exact copies of other rows of {table.name}", int(copies.sum()))
        account.notes.append(
            f"Left out as exact copies, as chosen: row {listing(table.rows[copies])} of {table.name}."
        )
    return copies


def on_copies(table: Table, id_column: str, patient: Ints) -> list[Finding]:
    """For a table whose copies break nothing. A large one is searched only if its first patients have any."""
    first = patient <= patient.max(initial=0) * _ROWS_SEARCHED / max(len(table), 1)
    if not repeated_rows(table.where(first), id_column).any():
        return []
    rows = table.rows[repeated_rows(table, id_column)]
    text = (
        f"{table.name} has {counted(len(rows), 'exact copy', 'exact copies')} of another row (row "
        f"{listing(rows)}). Each counts again."
    )
    answers = {"Leave out the copies": "exclude", "They are real": "keep"}
    return [Finding.choice(text, "data.repeated_rows", answers, "warning")]


def one_value_each(cells: pa.Array, patient: Ints) -> tuple[Ints, Mask]:
    """For each row: its patient's last filled one, or itself; and whether their cells disagree."""
    encoded = cells.dictionary_encode()
    spellings = pc.utf8_lower(pc.utf8_normalize(encoded.dictionary, "NFC")).dictionary_encode()
    codes = spellings.indices.take(encoded.indices).fill_null(-1).to_numpy()
    filled, rows = np.flatnonzero(codes >= 0), np.full(patient.max() + 1, -1)
    rows[patient[filled]] = filled
    torn = patient[filled][codes[filled] != codes[rows[patient[filled]]]]
    return np.where(rows[patient] < 0, np.arange(len(patient)), rows[patient]), np.isin(patient, torn)


def one_outcome_each(cells: Cells, column: str, patient: Ints) -> tuple[Ints, Mask]:
    """``one_value_each``, but a flag for death need be set only on a patient's last row."""
    rows, differs = one_value_each(cells.text(column), patient)
    if differs.any() and read_name(column).topic == "death" and not read_name(column).says_time:
        with suppress(InputError):
            statuses = Statuses.of(cells, column)
            if not statuses.may_be_reversed and (levels := statuses.meaning_event(is_death=True)):
                died = statuses.happened(levels) == 1
                is_once = np.bincount(patient, died)[patient] == 1
                return rows, differs & ~(is_once & died[rows])
    return rows, differs


def repeated_rows(table: Table, id_column: str) -> Mask:
    """The rows that are an exact copy of an earlier one, but for a column of row numbers."""
    columns = [
        column for column in table.columns if column == id_column or header_key(column) not in ROW_NUMBERS
    ]
    numbered = pa.table(
        [*table.cells.select(columns).columns, np.arange(len(table))], [*map(str, range(len(columns))), "row"]
    )
    firsts = numbered.group_by(numbered.column_names[:-1]).aggregate([("row", "min")])["row_min"]
    return ~np.asarray(pc.is_in(numbered["row"], firsts.combine_chunks()))
