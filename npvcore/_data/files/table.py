"""A table as it was read: cells not yet interpreted, and rows numbered as a spreadsheet shows them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from npvcore import _limits
from npvcore._arrays import Ints, Mask
from npvcore._errors import InputError, unknown_name


def header_key(name: str) -> str:
    """A column name without its letter case, spaces and separators.

    >>> header_key(" Sojourn-Cost ") == header_key("sojourn_cost")
    True
    """
    return re.sub(r"[\s_.\-]+", "", name).casefold()


@dataclass(frozen=True)
class Table:
    name: str
    cells: pa.Table
    rows: Ints
    decimal_mark_in_doubt: bool = False
    """True where nothing about the file says that 1.234 is a little over one."""
    empty_rows: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    value_labels: dict[str, dict[object, str]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.column_names)

    def matches(self, name: str) -> list[str]:
        """The columns that answer to a name."""
        if name in self.columns:
            return [column for column in self.columns if _unnumbered(column) == name] or [name]
        return [column for column in self.columns if header_key(_unnumbered(column)) == header_key(name)]

    def find(self, name: str, setting: str) -> str:
        """The one column that answers to a name, in any letter case."""
        found = self.matches(name)
        if not found:
            raise unknown_name("column", name, self.columns, f"{setting} for {self.name}")
        if len(found) > 1:
            raise InputError(f'{self.name} has {len(found)} columns named "{name}". Rename all but one.')
        return found[0]

    def where(self, keep: Mask) -> "Table":
        return replace(self, cells=self.cells.filter(pa.array(keep)), rows=self.rows[keep])

    def frame(self, rows: Sequence[int]) -> pd.DataFrame:
        """Some rows as they stand in the file, with their numbers."""
        part = self.where(np.isin(self.rows, rows))
        frame = part.cells.to_pandas()
        frame.insert(0, "Row in file", part.rows, allow_duplicates=True)
        return frame


def tidy(name: str, header: Sequence[object], columns: Sequence[pa.Array], first_row: int) -> Table:
    """Trim text, name the unnamed columns, and drop the rows and unnamed columns that hold nothing."""
    length = len(columns[0]) if columns else 0
    _limits.check(length, _limits.ROWS, f"rows in {name}", "Analyse a sample, or add up the bills by month.")
    kept: dict[str, pa.Array] = {}
    filled = np.zeros(length, dtype=bool)
    for position, (title, column) in enumerate(zip(header, columns, strict=True), start=1):
        if pa.types.is_string(column.type):
            column = pc.utf8_trim(pc.utf8_trim_whitespace(column), "\ufeff\u200b\x1a")
            column = pc.if_else(pc.equal(column, ""), pa.scalar(None, column.type), column)
        label = " ".join(str(title).replace("\ufeff", "").split()) if title is not None else ""
        if not label and column.null_count == length:
            continue
        label = label or f"column {position}"
        kept[f"{label} #{position}" if label in kept else label] = column
        filled |= np.asarray(column.is_valid())
    if not filled.any():
        raise InputError(f"{name} is empty: it has no rows of data. Choose a file with a header and rows.")
    table = Table(name, pa.table(kept), np.arange(length) + first_row, empty_rows=int((~filled).sum()))
    return table if filled.all() else table.where(filled)


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A table from a data frame. Its first row is row 2, as it would be under a header in a file."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns = [_to_arrow(frame.iloc[:, position]) for position in range(frame.shape[1])]
    return tidy(name, list(frame.columns), columns, first_row=2)


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array of text, numbers, booleans or dates."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_float32(column.type) or pa.types.is_decimal(column.type):
        # Through text, so that single-precision 0.1 ties with a horizon of 0.1.
        column = column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), pa.scalar(None, column.type), column)
    if (
        pa.types.is_null(column.type)
        or pa.types.is_large_string(column.type)
        or pa.types.is_string_view(column.type)
    ):
        column = column.cast(pa.string())
    if pa.types.is_nested(column.type) or pa.types.is_binary(column.type) or pa.types.is_time(column.type):
        column = pa.array([None if cell is None else str(cell) for cell in column.to_pylist()], pa.string())
    return column


def _to_arrow(series: pd.Series) -> pa.Array:
    try:
        return plain(pa.array(series, from_pandas=True))
    except (pa.ArrowException, OverflowError):
        return pa.array([None if pd.isna(cell) else str(cell) for cell in series], pa.string())


def _unnumbered(column: str) -> str:
    return re.sub(r" #\d+$", "", column)
