"""Reading any supported file, from memory, into a table. Its kind is judged by its content."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from npvcore._data.files import r_data, statistical, workbook
from npvcore._data.files.delimited import read_delimited, text_rows
from npvcore._data.files.file import (
    NUMERIC_CELLS,
    File,
    FrameFile,
    check_shape,
    check_size,
    guarded,
    unpacked,
)
from npvcore._data.files.table import Sheet, Table, plain, tidy, without_row_of_units
from npvcore._errors import Finding, InputError, listing, refusal, unknown_name

_NO_TABLES = {
    rb"\s*%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"\{\\rtf": "a text document",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table|meta)": "a web page",
    rb"(\xef\xbb\xbf)?\s*<\?xml": "an XML document",
    rb"(?s)PK\x03\x04.{0,8000}word/(_rels/)?document": "a Word document",
    rb"(?s)PK\x03\x04.{0,8000}ppt/(_rels/)?presentation": "a PowerPoint deck",
    rb"SQLite format 3": "a database",
}


def read_table(
    file: File, sheet: str | None = None, encoding: str | None = None, sheet_key: str = "data.sheet"
) -> Table:
    """``sheet_key`` is the setting that names the sheet, for the message if it must be given."""
    if isinstance(file, FrameFile):
        return file.table
    file = _opened(file)
    if workbook.is_workbook(file):
        return guarded(file, lambda: _read_sheet(file, sheet, sheet_key))
    if r_data.is_r_data(file):
        return guarded(file, lambda: _read_frame(file, sheet, encoding, sheet_key))
    if file.extension == "parquet" or file.content.startswith(b"PAR1"):
        return guarded(file, lambda: _read_parquet(file))
    if statistical.kind_of(file):
        return guarded(file, lambda: statistical.read_statistical(file, encoding))
    return without_row_of_units(read_delimited(file.name, file.content, encoding))


def rows_of(file: File) -> dict[str, list[list[str]]]:
    """By sheet, every row as text, with the titles and headers among them."""
    if not isinstance(file, FrameFile):
        file = _opened(file)
        if workbook.is_workbook(file):
            return guarded(file, lambda: workbook.sheet_rows(file))
        if not (file.content.startswith(b"PAR1") or statistical.kind_of(file) or r_data.is_r_data(file)):
            return guarded(file, lambda: {"": text_rows(file.name, file.content)})
    table = read_table(file)
    rows = zip(*(column.to_pylist() for column in table.cells.columns), strict=True)
    return {"": [table.columns, *(["" if cell is None else str(cell) for cell in row] for row in rows)]}


def sheets_of(file: File) -> list[Sheet]:
    """The sheets of a workbook that hold anything, or the data frames of an R file; none for other files."""
    if isinstance(file, FrameFile):
        return []
    file = _opened(file)
    if workbook.is_workbook(file):
        return guarded(file, lambda: workbook.filled_sheets(file))
    if r_data.is_r_data(file):
        return guarded(file, lambda: [Sheet(name) for name in r_data.frames_in(file, None)[0]])
    return []


def _opened(file: File) -> File:
    file = unpacked(file)
    if not file.content or file.content.isspace():
        raise InputError(f"{file.name} is empty. Choose a file with a header and rows of data.")
    for mark, kind in _NO_TABLES.items():
        if re.match(mark, file.content[:10_000]):
            raise InputError(
                f"{file.name} is {kind}, whatever its name says, and npvcore cannot read a table from it. "
                "Get the data as an Excel workbook or a CSV file."
            )
    return file


def _read_sheet(file: File, sheet: str | None, key: str) -> Table:
    names, notes = workbook.sheet_names(file), []
    if sheet is None and len(names) > 1:
        names = [sheet.name for sheet in workbook.filled_sheets(file)] or names[:1]
    if sheet is None and len(names) > 1:
        tables = [name for name in names if not workbook.holds_notes(file, name)]
        if len(tables) == 1:
            sheet = tables[0]
            notes.append(f'Of the sheets of {file.name}, only "{sheet}" holds a table.')
    table = without_row_of_units(workbook.read_sheet(file, _chosen(file, names, sheet, "sheets", key)))
    return replace(table, notes=(*table.notes, *notes))


def _read_frame(file: File, name: str | None, encoding: str | None, key: str) -> Table:
    frames, warnings = r_data.frames_in(file, encoding)
    frame = frames[_chosen(file, list(frames), name, "data frames", key)]
    return replace(r_data.as_table(file.name, frame), warnings=warnings)


def _chosen(file: File, names: Sequence[str], sheet: str | None, kind: str, key: str) -> str:
    if sheet is None and len(names) > 1:
        text = f"{file.name} has several {kind}: {listing(names)}. Choose the one to read."
        raise refusal(Finding.choice(text, key, {f'Read "{name}"': name for name in names[:8]}, "warning"))
    if sheet is not None and sheet not in names:
        raise unknown_name("sheet", sheet, names, file.name)
    return sheet or names[0]


def _read_parquet(file: File) -> Table:
    import pyarrow.parquet

    source = pyarrow.parquet.ParquetFile(pa.BufferReader(file.content))
    about = source.metadata
    check_shape(about.num_rows, about.num_columns, file.name)
    check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), file.name)
    cells = source.read()
    table = tidy(file.name, cells.column_names, [plain(column) for column in cells.columns], first_row=2)
    texts = json.loads((cells.schema.metadata or {}).get(NUMERIC_CELLS, "{}"))
    numeric = {column: ~np.isin(np.arange(len(table)), cells) for column, cells in texts.items()}
    return replace(table, numeric=numeric)
