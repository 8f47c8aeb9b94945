"""Reading any supported file, from memory, into a table."""

import gzip
import io
import zipfile
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from functools import cached_property
from pathlib import Path, PurePath
from typing import TYPE_CHECKING, TypeVar

import pandas as pd
import pyarrow as pa

from npvcore import _limits
from npvcore._data.files.delimited import header_position, read_delimited, title_note
from npvcore._data.files.table import Table, from_frame, plain, tidy
from npvcore._errors import InputError, listing, unknown_name

if TYPE_CHECKING:
    from python_calamine import CalamineWorkbook

T = TypeVar("T")
_STATISTICAL = {"dta": "dta", "sav": "sav", "zsav": "sav", "sas7bdat": "sas7bdat", "xpt": "xport"}
_SMALLER = "Analyse a sample of the patients, or drop the columns that are not needed."


class File:
    """A file's name and content. Nothing that holds one needs the disk again."""

    def __init__(self, name: str, content: bytes) -> None:
        self.name, self._content = name, content

    @staticmethod
    def at(path: Path) -> "File":
        try:
            check_size(path.stat().st_size, path.name)
            return File(path.name, path.read_bytes())
        except OSError as error:
            raise InputError(f"Cannot open {path}: {error.strerror}. Check the name and folder.") from None

    @property
    def content(self) -> bytes:
        return self._content

    @property
    def extension(self) -> str:
        return PurePath(self.name).suffix.lower().removeprefix(".")


class FrameFile(File):
    """A copy of a data frame, which becomes a Parquet file if it is saved."""

    def __init__(self, frame: pd.DataFrame, name: str) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"The {name} must be a pandas DataFrame or a path, not {type(frame).__name__}.")
        super().__init__(f"{name}.parquet", b"")
        self.table = from_frame(frame.copy(), f"the {name}")

    @cached_property
    def content(self) -> bytes:
        import pyarrow.parquet

        buffer = io.BytesIO()
        pyarrow.parquet.write_table(self.table.cells, buffer)
        return buffer.getvalue()


def check_size(size: int, name: str) -> None:
    _limits.check(size, _limits.FILE_BYTES, f"bytes in {name} once it is unpacked", _SMALLER)


def open_archive(file: File) -> zipfile.ZipFile:
    """A zip archive whose members are known to fit; reading one never passes its declared size."""
    archive = zipfile.ZipFile(io.BytesIO(file.content))
    check_size(sum(member.file_size for member in archive.infolist()), file.name)
    return archive


def read_table(file: File, sheet: str | None = None, encoding: str | None = None) -> Table:
    if isinstance(file, FrameFile):
        return file.table
    file = _unpacked(file)
    if not file.content.strip():
        raise InputError(f"{file.name} is empty. Choose a file with a header and rows of data.")
    if _is_workbook(file):
        return _guarded(file, lambda: _read_workbook(file, sheet))
    if file.extension == "parquet" or file.content.startswith(b"PAR1"):
        return _guarded(file, lambda: _read_parquet(file))
    if file.extension in _STATISTICAL:
        return _guarded(file, lambda: _read_statistical(file, encoding))
    return read_delimited(file.name, file.content, encoding)


def sheet_names(file: File) -> list[str]:
    """The sheets of a workbook; none for any other file."""
    file = _unpacked(file)
    return _guarded(file, lambda: list(_open_workbook(file).sheet_names)) if _is_workbook(file) else []


def _guarded(file: File, read: Callable[[], T]) -> T:
    try:
        return read()
    except InputError:
        raise
    except Exception as error:  # Each reader has its own family of errors for a damaged file.
        raise InputError(
            f"{file.name} is damaged, protected by a password, or not what its name says ({error}). "
            "Open it in the program that made it, and save it again or as CSV."
        ) from None


def _unpacked(file: File) -> File:
    check_size(len(file.content), file.name)
    if file.content.startswith(b"\x1f\x8b"):
        return _guarded(file, lambda: _gunzipped(file))
    return _guarded(file, lambda: _unzipped(file)) if file.extension == "zip" else file


def _gunzipped(file: File) -> File:
    # Measure first and keep nothing, since a gzip file's declared size cannot be trusted.
    size = 0
    with gzip.GzipFile(fileobj=io.BytesIO(file.content)) as stream:
        while block := stream.read(1 << 24):
            size += len(block)
            check_size(size, file.name)
    return File(file.name.removesuffix(".gz"), gzip.decompress(file.content))


def _unzipped(file: File) -> File:
    archive = open_archive(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        raise InputError(
            f"{file.name} holds {len(names)} files. Unpack it, and choose the one with the data."
        )
    return File(PurePath(names[0]).name, archive.read(names[0]))


def _is_workbook(file: File) -> bool:
    # By content: some programs give text files the ending .xls.
    return file.content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _open_workbook(file: File) -> "CalamineWorkbook":
    from python_calamine import CalamineWorkbook

    if file.content.startswith(b"PK"):
        open_archive(file)
    return CalamineWorkbook.from_filelike(io.BytesIO(file.content))


def _read_workbook(file: File, sheet: str | None) -> Table:
    workbook = _open_workbook(file)
    names = workbook.sheet_names
    if sheet is None:
        filled = [name for name in names if workbook.get_sheet_by_name(name).height] or names[:1]
        if len(filled) > 1:
            raise InputError(
                f"{file.name} has several sheets: {listing(filled)}. Name the one to read with data.sheet "
                "(data.ledger_sheet for the bills).",
                setting="data.sheet",
            )
        sheet = filled[0]
    if sheet not in names:
        raise unknown_name("sheet", sheet, names, file.name)
    records = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    above = header_position(records)
    if above is None:
        raise InputError(f'The sheet "{sheet}" of {file.name} is empty. Choose another sheet.')
    columns = [_sheet_column(cells) for cells in zip(*records[above + 1 :], strict=True)]
    header = [_cell_text(cell) for cell in records[above]][: len(columns)]
    table = tidy(file.name, header, columns, first_row=above + 2)
    return replace(table, notes=title_note(file.name, above))


def _sheet_column(cells: tuple[object, ...]) -> pa.Array:
    values = [None if cell == "" else cell for cell in cells]
    if all(cell is None or type(cell) in (int, float) for cell in values):
        return pa.array(values, pa.float64())
    return pa.array([None if cell is None else _cell_text(cell) for cell in values], pa.string())


def _cell_text(cell: object) -> str:
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _read_parquet(file: File) -> Table:
    import pyarrow.parquet

    source = pyarrow.parquet.ParquetFile(pa.BufferReader(file.content))
    about = source.metadata
    _check_shape(about.num_rows, about.num_columns, file.name)
    check_size(sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)), file.name)
    cells = source.read()
    return tidy(file.name, cells.column_names, [plain(column) for column in cells.columns], first_row=2)


def _read_statistical(file: File, encoding: str | None) -> Table:
    import pyreadstat

    read = getattr(pyreadstat, f"read_{_STATISTICAL[file.extension]}")
    _, about = read(io.BytesIO(file.content), metadataonly=True, encoding=encoding)
    _check_shape(about.number_rows or 0, about.number_columns, file.name)
    frame, about = read(io.BytesIO(file.content), encoding=encoding)
    singles = [name for name, kind in about.readstat_variable_types.items() if kind == "float"]
    table = from_frame(frame.astype(dict.fromkeys(singles, "float32")), file.name)
    return replace(table, value_labels=about.variable_value_labels)


def _check_shape(rows: int, columns: int, name: str) -> None:
    _limits.check(rows, _limits.ROWS, f"rows in {name}", _SMALLER)
    check_size(8 * rows * columns, name)
