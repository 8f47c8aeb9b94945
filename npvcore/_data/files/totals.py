"""Rows at the foot of a table that sum it up or comment on it, and are no patient's."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._data.files.numbers import read_numbers
from npvcore._data.files.table import Table

_LABEL = re.compile(
    r"(grand |overall )?(totals?|sum|mean|average|median|count)( \w+)?:?|summe|gesamt|totaal|totale|"
    r"totalt|somme",
    re.I,
)
_MOST = 4


def rows_of_totals(table: Table) -> int:
    """How many of the last rows are totals, or footnotes below an empty row."""
    count = _footnotes(table)
    while count < min(3 * _MOST, len(table) - 1) and _ends_in_totals(table.cells[: len(table) - count]):
        count += 1
    return count


def _footnotes(table: Table) -> int:
    rows = table.rows[-2 * _MOST - 1 :]
    gaps = np.flatnonzero(np.diff(rows) > 1)
    for count in (len(rows) - 1 - gaps).tolist() if len(table.columns) > 2 else ():
        cells = [
            [cell for cell in row.values() if cell is not None] for row in table.cells[-count:].to_pylist()
        ]
        if all(len(row) == 1 and " " in str(row[0]) for row in cells):
            return int(count)
    return 0


def _ends_in_totals(cells: pa.Table) -> bool:
    """The row is labelled as a total, or holds nothing but sums; and it lacks what every other row has."""
    last = {name: column[-1].as_py() for name, column in zip(cells.column_names, cells.columns, strict=True)}
    filled = [name for name, value in last.items() if value is not None]
    has_gap = any(value is None and _is_full_above(cells[name]) for name, value in last.items())
    label = last[filled[0]]
    if isinstance(label, str) and _LABEL.fullmatch(label):
        is_alone = pc.sum(pc.equal(cells[filled[0]], label)).as_py() == 1
        is_among_ids = pc.count_distinct(cells[filled[0]]).as_py() == len(cells)
        return is_alone and (has_gap or is_among_ids or any(_is_sum(cells[name]) for name in filled[1:]))
    return has_gap and last[cells.column_names[0]] is None and all(_is_sum(cells[name]) for name in filled)


def _is_full_above(column: pa.ChunkedArray) -> bool:
    """Whether only the last few cells are blank."""
    blanks = column.null_count
    return bool(blanks <= _MOST and blanks < len(column) and column[-blanks:].null_count == blanks)


def _is_sum(column: pa.ChunkedArray) -> bool:
    text = column.combine_chunks().cast(pa.string())
    for mark in ".,":
        values = read_numbers(text, mark)
        above = values[:-1][~np.isnan(values[:-1])]
        if len(above) > 1 and np.isclose(values[-1], above.sum(), rtol=1e-3, atol=1e-9):
            return True
    return False
