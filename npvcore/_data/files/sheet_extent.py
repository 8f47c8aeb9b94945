"""A sheet with a stray cell far from its table.

python-calamine fills the whole rectangle around the cells, so that one value in the last row takes gigabytes.
A glance at the raw sheet clears nearly every file; only a suspect one has its cells walked.
"""

import io
import re
import struct
from collections.abc import Iterator
from xml.etree import ElementTree

from npvcore._data.files.file import File, open_archive
from npvcore._data.files.sheet_marks import TABLE, column_of, rows_of_xlsx, xlsx_member
from npvcore._errors import InputError

_MOST_CELLS = 3_000_000
_EMPTIEST = 10
"""Cells of the rectangle for each that holds something."""
_BLOCK = 1 << 24
Place = tuple[int, int, int]
"""The row and the column, from 0, of the last of so many filled cells."""


def refuse_stray_cells(file: File, sheet: str | None) -> None:
    """With no sheet, for the kinds of workbook that are loaded whole as soon as they are opened."""
    for name, places in _suspects(file, sheet):
        rows = columns = filled = 0
        furthest = (0, 0)
        for row, column, count in places:
            rows, columns, filled = max(rows, row + 1), max(columns, column + 1), filled + count
            furthest = max(furthest, (row, column), key=lambda cell: (cell[0] + 1) * (cell[1] + 1))
        if rows * columns > max(_MOST_CELLS, _EMPTIEST * filled):
            from xlrd.book import colname

            address = f"{colname(furthest[1])}{furthest[0] + 1}"
            raise InputError(
                f'The sheet "{name}" of {file.name} has something in the cell {address}, far '
                f"from the rest, which makes it {rows:,} rows by {columns:,} columns. Delete any stray cell, "
                "or copy the table to a new workbook."
            )


def _suspects(file: File, sheet: str | None) -> Iterator[tuple[str, Iterator[Place]]]:
    if not file.content.startswith(b"PK"):
        if sheet is None:
            yield from _of_xls(file)
        return
    archive = open_archive(file)
    names = archive.namelist()
    if sheet is None and "content.xml" in names:
        yield from _of_ods(archive.read("content.xml"))
    elif sheet is not None and "xl/workbook.xml" in names:
        if _may_be_sparse(xml := archive.read(xlsx_member(archive, sheet))):
            yield sheet, _of_xlsx(xml)
    elif sheet is None:
        for name in (name for name in names if re.fullmatch(r"xl/worksheets/[^/]+\.bin", name)):
            yield name.removesuffix(".bin").rpartition("/")[2], _of_xlsb(archive.read(name))


def _may_be_sparse(xml: bytes) -> bool:
    last = re.findall(rb"""\sr=["'][A-Z]*(\d+)["']""", xml[max(xml.rfind(b"sheetData>") - 2000, 0) :])
    letters = {b"A"}
    for first in range(0, len(xml), _BLOCK):
        letters.update(re.findall(rb"""r=["']([A-Z]+)""", xml[first : first + _BLOCK + 8]))
    area = int(max(last, key=int, default=1 << 20)) * (
        1 + max(column_of(letter.decode()) for letter in letters)
    )
    return area > max(_MOST_CELLS, _EMPTIEST * (xml.count(b"v>") + xml.count(b"is>")) // 2)


def _of_xlsx(xml: bytes) -> Iterator[Place]:
    for row, _, cells in rows_of_xlsx(xml):
        yield from ((row, column, 1) for column, cell in cells if len(cell))


def _of_ods(xml: bytes) -> Iterator[tuple[str, Iterator[Place]]]:
    def places(table: ElementTree.Element) -> Iterator[Place]:
        row = 0
        for element in table.iter(f"{TABLE}table-row"):
            column, tall = 0, int(element.get(f"{TABLE}number-rows-repeated", 1))
            row += tall
            for cell in element:
                wide = int(cell.get(f"{TABLE}number-columns-repeated", 1))
                column += wide
                if len(cell):
                    yield row - 1, column - 1, min(tall * wide, 1000)

    far = re.search(rb'rows-repeated="\d{4}|columns-repeated="\d{3}', xml)
    if far and xml.rfind(b"value-type") > far.start():
        for table in ElementTree.fromstring(xml).iter(f"{TABLE}table"):
            yield table.get(f"{TABLE}name", ""), places(table)


def _of_xls(file: File) -> Iterator[tuple[str, Iterator[Place]]]:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=file.content, ragged_rows=True, logfile=io.StringIO())
    except Exception:  # xlrd is stricter than the reader of the values.
        return
    for sheet in book.sheets():
        lengths = map(sheet.row_len, range(sheet.nrows))
        yield sheet.name, ((row, length - 1, length) for row, length in enumerate(lengths) if length)


def _of_xlsb(content: bytes) -> Iterator[Place]:
    """A record is its kind and its length, each in seven bits a byte. Kind 0 begins a row; 2 to 11 are
    values.
    """

    def number(at: int) -> tuple[int, int]:
        value = shift = 0
        while content[at] & 0x80:
            value, shift, at = value | (content[at] & 0x7F) << shift, shift + 7, at + 1
        return value | content[at] << shift, at + 1

    at = row = 0
    while at < len(content):
        kind, at = number(at)
        length, at = number(at)
        if kind == 0:
            (row,) = struct.unpack_from("<I", content, at)
        elif 2 <= kind <= 11:
            yield row, struct.unpack_from("<I", content, at)[0], 1
        at += length
