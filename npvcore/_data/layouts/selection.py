"""Which rows of a table are read. Each row that is left out is counted, with its reason."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Mask
from npvcore._data.files.table import Table, header_key
from npvcore._data.files.totals import rows_of_totals
from npvcore._data.layouts.account import Account, LeftOut
from npvcore._errors import InputError, counted, listing
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Data

ROW_NUMBERS = ("rownames", "column1", "row", "unnamed:0")
"""Headers of a column that only numbers the rows."""


def rows_to_read(table: Table, data: Data, account: Account) -> Mask:
    """All but the totals, and the hidden rows if that was chosen."""
    keep = np.ones(len(table), dtype=bool)
    account.notes += table.notes
    account.warnings += table.warnings
    if table.empty_rows:
        account.left_out.append(LeftOut(f"Empty rows of {table.name}", table.empty_rows))
    if totals := rows_of_totals(table):
        keep[-totals:] = False
        account.left_out.append(LeftOut(f"Totals or notes at the foot of {table.name}", totals))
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
        account.left_out.append(LeftOut(f"Hidden rows of {table.name}", int(hidden.sum())))
        account.notes.append(f"Hidden, and left out as chosen: {what}.")
        return keep & ~hidden
    if data.hidden_rows == "use":
        account.notes.append(f"Hidden, and used as chosen: {what}.")
    else:
        remedies = (
            Remedy.setting("Use the hidden rows", "data.hidden_rows", "use"),
            Remedy.setting("Leave them out", "data.hidden_rows", "exclude"),
        )
        text = f"Hidden or filtered out in the spreadsheet, and used all the same: {what}. Do they belong?"
        account.warnings.append(Finding(text, remedies, "data.hidden_rows", "question"))
    return keep


def repeated_rows(table: Table, id_column: str) -> Mask:
    """The rows that are an exact copy of an earlier one, but for a column of row numbers."""
    columns = [own for own in table.columns if own == id_column or header_key(own) not in ROW_NUMBERS]
    numbered = pa.table(
        [*table.cells.select(columns).columns, np.arange(len(table))], [*map(str, range(len(columns))), "row"]
    )
    firsts = numbered.group_by(numbered.column_names[:-1]).aggregate([("row", "min")])["row_min"]
    return ~np.asarray(pc.is_in(numbered["row"], firsts.combine_chunks()))
