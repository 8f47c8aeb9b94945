"""A table as it was read: cells not yet interpreted, and rows numbered as a spreadsheet shows them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from npvcore import _limits
from npvcore._arrays import Ints, Mask
from npvcore._errors import Finding, InputError, unknown_name

_UNIT = re.compile(
    r"(?i)[(\[]?(in )?(days?|weeks?|months?|years?|hours?|d|wks?|mos?|yrs?|[km]?[$€£¥] ?(k|m|000s?)?|"
    r"usd|gbp|eur|kg|cm|%|[a-zµ]+/[a-zµ]+[\d²]?|[dmy/.-]{6,10})[)\]]?"
)


def header_key(name: str) -> str:
    """A column name without its letter case, spaces and separators.

    >>> header_key(" Sojourn-Cost ") == header_key("sojourn_cost")
    True
    """
    return re.sub(r"[\s_.\-]+", "", name).casefold()


@dataclass(frozen=True)
class Sheet:
    name: str
    is_hidden: bool = False


@dataclass(frozen=True)
class Table:
    name: str
    cells: pa.Table
    rows: Ints
    decimal_mark_in_doubt: bool = False
    """True where nothing about the file says that 1.234 is a little over one."""
    empty_rows: int = 0
    notes: tuple[str, ...] = ()
    warnings: tuple[Finding, ...] = ()
    title: str = ""
    """What stands above the header."""
    descriptions: dict[str, str] = field(default_factory=dict)
    """The labels that a statistical package gives its columns."""
    value_labels: dict[str, dict[object, str]] = field(default_factory=dict)
    numeric: dict[str, Mask] = field(default_factory=dict)
    """For a column of text, the cells that the file holds as numbers. Their decimal mark is a point."""
    declared_missing: dict[str, pa.Array] = field(default_factory=dict)
    """For each blank that the file gives as a code for a missing value, that code and its label."""
    hidden_rows: tuple[int, ...] = ()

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
        if keep.all():
            return self
        kept = pa.array(keep)
        return replace(
            self,
            cells=self.cells.filter(kept),
            rows=self.rows[keep],
            numeric={column: is_number[keep] for column, is_number in self.numeric.items()},
            declared_missing={column: cells.filter(kept) for column, cells in self.declared_missing.items()},
        )

    def with_cells(self, column: str, cells: pa.Array | pa.ChunkedArray) -> "Table":
        """With other cells in a column, or with a new one."""
        if column not in self.columns:
            return replace(self, cells=self.cells.append_column(column, cells))
        return replace(self, cells=self.cells.set_column(self.columns.index(column), column, cells))

    def with_column_of(self, other: "Table", column: str, rows: Ints) -> "Table":
        """With a column's cells taken from these positions in another table."""
        numeric, missing = dict(self.numeric), dict(self.declared_missing)
        if column in numeric:
            numeric[column] = other.numeric[column][rows]
        if column in missing:
            missing[column] = other.declared_missing[column].take(rows)
        return replace(
            self.with_cells(column, other.cells[column].take(rows)), numeric=numeric, declared_missing=missing
        )

    def head(self, count: int) -> "Table":
        return self.where(np.arange(len(self)) < count)

    def frame(self, rows: Sequence[int]) -> pd.DataFrame:
        """Some rows as they stand in the file, with their numbers."""
        part = self.where(np.isin(self.rows, rows))
        frame = part.cells.to_pandas()
        frame.insert(0, "Row in file", part.rows, allow_duplicates=True)
        return frame


def without_row_of_units(table: Table) -> Table:
    """A row such as "days" and "(£)", between the header and the numbers, describes the columns."""
    first = {
        title: cell for title, cell in table.cells[:1].to_pylist()[0].items() if cell not in (None, "-", "–")
    }
    if len(table) < 2 or not all(
        isinstance(cell, str) and re.search(r"[^\d\s.,:/+-]", cell) for cell in first.values()
    ):
        return table
    below = {title: table.cells[title][1:51].drop_null().to_pylist() for title in first}
    over_numbers = [
        title for title, cells in below.items() if cells and not re.search(r"[^\W\d]", "".join(cells))
    ]
    if not any(_UNIT.fullmatch(first[title]) for title in over_numbers) or any(
        first[title] in cells for title, cells in below.items()
    ):
        return table
    note = f"Row {table.rows[0]} of {table.name} gives the columns' units, and is not data."
    rest = table.where(np.arange(len(table)) > 0)
    return replace(rest, descriptions=first | table.descriptions, notes=(*table.notes, note))


def tidy(
    name: str,
    header: Sequence[object],
    columns: Sequence[pa.Array],
    first_row: int,
    numeric: Mapping[int, Mask] | None = None,
) -> Table:
    """Trim text, name the unnamed columns, and drop the rows and unnamed columns that hold nothing.

    ``numeric`` is that of `Table`, by the column's position from 0.
    """
    length = len(columns[0]) if columns else 0
    _limits.check(length, _limits.ROWS, f"rows in {name}", "Analyse a sample, or add up the bills by month.")
    kept: dict[str, pa.Array] = {}
    filled, numbers = np.zeros(length, dtype=bool), {}
    for position, (title, column) in enumerate(zip(header, columns, strict=True), start=1):
        if pa.types.is_string(column.type):
            column = pc.utf8_trim(pc.utf8_trim_whitespace(column), "\ufeff\u200b\x1a")
            column = pc.if_else(pc.equal(column, ""), pa.scalar(None, column.type), column)
        label = " ".join(str(title).replace("\ufeff", "").split()) if title is not None else ""
        if not label and column.null_count == length:
            continue
        label = label or f"column {position}"
        label = f"{label} #{position}" if label in kept else label
        kept[label] = column
        if numeric and position - 1 in numeric:
            numbers[label] = numeric[position - 1]
        filled |= np.asarray(column.is_valid())
    if not filled.any():
        raise InputError(f"{name} is empty: it has no rows of data. Choose a file with a header and rows.")
    rows, empty = np.arange(length) + first_row, int((~filled).sum())
    return Table(name, pa.table(kept), rows, empty_rows=empty, numeric=numbers).where(filled)


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """A table from a data frame. Its first row is row 2, as it would be under a header in a file."""
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    columns, numeric = [], {}
    for position in range(frame.shape[1]):
        series = frame.iloc[:, position]
        if series.dtype == object and pd.api.types.infer_dtype(series) == "datetime":
            # Each cell may have a zone of its own, and Arrow would move all to that of the first.
            series = series.map(lambda moment: moment.replace(tzinfo=None), na_action="ignore")
        try:
            columns.append(plain(pa.array(series, from_pandas=True)))
        except (pa.ArrowException, OverflowError):  # Cells of several kinds.
            columns.append(pa.array([None if pd.isna(cell) else str(cell) for cell in series], pa.string()))
            numeric[position] = np.array([isinstance(cell, float | np.floating) for cell in series])
    return tidy(name, list(frame.columns), columns, first_row=2, numeric=numeric)


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """One array of text, numbers, booleans or dates."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # The local clock, so that a time keeps its calendar day beside dates that have no zone.
        column = pc.local_timestamp(column)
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


def _unnumbered(column: str) -> str:
    return re.sub(r" #\d+$", "", column)
