"""A file in memory, and unpacking it within the limits."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
from collections.abc import Callable
from functools import cached_property
from pathlib import Path, PurePath
from typing import TypeVar

import numpy as np
import pandas as pd

from npvcore import _limits
from npvcore._data.files.table import Table, from_frame
from npvcore._errors import InputError

T = TypeVar("T")
NUMERIC_CELLS = b"npvcore.numeric"
"""The key under which a saved data frame records ``Table.numeric``."""
_SMALLER = "Analyse a sample of the patients, or drop the columns that are not needed."
_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\x00": lzma}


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
        self.table: Table = from_frame(frame.copy(), f"the {name}")

    @cached_property
    def content(self) -> bytes:
        import pyarrow.parquet

        buffer, cells = io.BytesIO(), self.table.cells
        if self.table.numeric:
            texts = {
                column: np.flatnonzero(~is_number).tolist()
                for column, is_number in self.table.numeric.items()
            }
            cells = cells.replace_schema_metadata({NUMERIC_CELLS: json.dumps(texts)})
        pyarrow.parquet.write_table(cells, buffer)
        return buffer.getvalue()


def check_size(size: int, name: str) -> None:
    _limits.check(size, _limits.FILE_BYTES, f"bytes in {name} once it is unpacked", _SMALLER)


def check_shape(rows: int, columns: int, name: str) -> None:
    _limits.check(rows, _limits.ROWS, f"rows in {name}", _SMALLER)
    check_size(8 * rows * columns, name)


def open_archive(file: File) -> zipfile.ZipFile:
    """A zip archive whose members are known to fit; reading one never passes its declared size."""
    archive = zipfile.ZipFile(io.BytesIO(file.content))
    check_size(sum(member.file_size for member in archive.infolist()), file.name)
    return archive


def guarded(file: File, read: Callable[[], T]) -> T:
    try:
        return read()
    except InputError:
        raise
    except Exception as error:  # Each reader has its own family of errors for a damaged file.
        raise InputError(
            f"{file.name} is damaged, protected by a password, or not what its name says ({error}). "
            "Open it in the program that made it, and save it again or as CSV."
        ) from None


def unpacked(file: File) -> File:
    check_size(len(file.content), file.name)
    if file.extension == "zip" and not file.content.startswith(b"\x1f\x8b"):
        file = guarded(file, lambda: _unzipped(file))
    return guarded(file, lambda: _decompressed(file))


def _decompressed(file: File) -> File:
    module = next((kind for mark, kind in _COMPRESSIONS.items() if re.match(mark, file.content)), None)
    if module is None:
        return file
    # Measure first and keep nothing, since a declared size cannot be trusted.
    size = 0
    with module.open(io.BytesIO(file.content)) as stream:
        while block := stream.read(1 << 24):
            size += len(block)
            check_size(size, file.name)
    return File(re.sub(r"\.(gz|bz2|xz)$", "", file.name), module.decompress(file.content))


def _unzipped(file: File) -> File:
    archive = open_archive(file)
    names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
    if len(names) != 1:
        text = f"{file.name} holds {len(names)} files. Unpack it, and choose the one with the data."
        raise InputError(text)
    return File(PurePath(names[0]).name, archive.read(names[0]))
