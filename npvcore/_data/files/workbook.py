"""Excel and OpenDocument workbooks."""

import io
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Any
from weakref import WeakSet

import numpy as np
import pyarrow as pa

from npvcore._data.files.delimited import header_position, title_note, title_text
from npvcore._data.files.file import File
from npvcore._data.files.sheet_extent import refuse_stray_cells
from npvcore._data.files.sheet_marks import marks_of
from npvcore._data.files.table import Sheet, Table, tidy
from npvcore._errors import Finding, InputError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook

_LONGEST_NOTES = 300
_CLEARED: WeakSet[File] = WeakSet()


def is_workbook(file: File) -> bool:
    # By content: some programs give text files the ending .xls.
    return file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_names(file: File) -> list[str]:
    return [sheet.name for sheet in _sheets(_open(file))]


def filled_sheets(file: File) -> list[Sheet]:
    book = _open(file)
    sheets = _sheets(book)

    def is_filled(name: str) -> bool:
        try:
            return bool(_sheet(file, book, name).height)
        except InputError:  # It is refused if it is chosen.
            return True

    return [sheet for sheet in sheets if len(sheets) == 1 or is_filled(sheet.name)]


def holds_notes(file: File, name: str) -> bool:
    """Whether a sheet is lines of text, or a short list of terms with their meanings."""
    try:
        sheet = _sheet(file, _open(file), name)
    except InputError:
        return False
    if sheet.height > _LONGEST_NOTES:
        return False
    rows = [[cell for cell in row if cell != ""] for row in sheet.to_python()]
    return all(len(row) <= 1 or (len(row) == 2 and isinstance(row[0], str)) for row in rows) and any(
        " " in cell for row in rows for cell in row if isinstance(cell, str)
    )


def read_sheet(file: File, name: str) -> Table:
    book = _open(file)
    records: list[list[Any]] = _sheet(file, book, name).to_python(skip_empty_area=False)
    marks = marks_of(file, name)
    for (row, column), error in marks.errors.items() if marks else ():
        if records and column < len(records[0]):
            records += [[""] * len(records[0]) for _ in range(len(records), row + 1)]
            records[row][column] = error
    above = header_position(records)
    if above is None:
        raise InputError(f'The sheet "{name}" of {file.name} is empty. Choose another sheet.')
    columns, numeric = [], {}
    for position, cells in enumerate(zip(*records[above + 1 :], strict=True)):
        values = [None if cell == "" else cell for cell in cells]
        if all(cell is None or type(cell) in (int, float) for cell in values):
            columns.append(pa.array(values, pa.float64()))
            continue
        columns.append(pa.array([None if cell is None else _text(cell) for cell in values], pa.string()))
        if (is_number := np.array([type(cell) in (float, timedelta) for cell in values])).any():
            numeric[position] = is_number
    header = [_text(cell) for cell in records[above]][: len(columns)]
    table = tidy(file.name, header, columns, above + 2, numeric)
    warnings = []
    if Sheet(name, is_hidden=True) in _sheets(book):
        text = (
            f'The sheet "{name}" of {file.name} is hidden, and may be an old copy. Check that it is the one.'
        )
        warnings.append(Finding(text))
    if marks is None:
        text = (
            f"In a workbook of the kind of {file.name}, errors such as #REF! look like blanks, and hidden "
            "rows like any other. If it has either, save it as .xlsx."
        )
        warnings.append(Finding(text))
    hidden = table.rows[np.isin(table.rows - 1, marks.hidden_rows if marks else [])]
    return replace(
        table,
        notes=title_note(file.name, above),
        warnings=tuple(warnings),
        title=title_text(records[:above]),
        hidden_rows=tuple(hidden.tolist()),
    )


def sheet_rows(file: File) -> dict[str, list[list[str]]]:
    """Every row of every sheet as it stands."""
    book = _open(file)
    return {
        name: [list(map(_text, row)) for row in _sheet(file, book, name).to_python(skip_empty_area=False)]
        for name in (sheet.name for sheet in _sheets(book))
    }


def _open(file: File) -> "CalamineWorkbook":
    from python_calamine import CalamineWorkbook

    if file not in _CLEARED:
        refuse_stray_cells(file, None)
        _CLEARED.add(file)
    return CalamineWorkbook.from_filelike(io.BytesIO(file.content))


def _sheet(file: File, book: "CalamineWorkbook", name: str) -> "CalamineSheet":
    refuse_stray_cells(file, name)
    return book.get_sheet_by_name(name)


def _sheets(book: "CalamineWorkbook") -> list[Sheet]:
    from python_calamine import SheetVisibleEnum

    return [Sheet(sheet.name, sheet.visible != SheetVisibleEnum.Visible) for sheet in book.sheets_metadata]


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)
