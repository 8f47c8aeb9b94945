"""What python-calamine does not tell of a sheet: which cells hold errors, and which rows are hidden."""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from npvcore._data.files.file import File, open_archive

ERROR = re.compile(r"#(REF!|VALUE!|DIV/0!|NAME\?|NUM!|NULL!|SPILL!|CALC!|N/A error|error.*)|Err:\d{3}")
"""The text of an error cell. A bare #N/A, as a CSV file has it, is a blank."""
_UNCALCULATED = "#error: formula with no result"
_WORTH_A_LOOK = re.compile(
    rb"""t=["']e["']|hidden=["'](1|true)|(</(\w+:)?f>|"/>)(<(\w+:)?v ?/>|<v></v>|</(\w+:)?c>)"""
)
TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_VALUE_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_LAST_ROW = 1 << 20


@dataclass
class Marks:
    """Rows and columns count from 0."""

    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden_rows: list[int] = field(default_factory=list)

    def add_error(self, row: int, column: int, shown: str | None) -> None:
        text = "#N/A error" if shown == "#N/A" else shown or ""
        self.errors[row, column] = text if ERROR.fullmatch(text) else f"#error {text}".strip()


def marks_of(file: File, sheet: str) -> Marks | None:
    """None for a kind of workbook whose marks cannot be read, such as .xlsb."""
    if not file.content.startswith(b"PK"):
        return _of_xls(file, sheet)
    archive = open_archive(file)
    if "xl/workbook.xml" in archive.namelist():
        return _of_xlsx(archive.read(xlsx_member(archive, sheet)))
    return _of_ods(archive.read("content.xml"), sheet) if "content.xml" in archive.namelist() else None


def xlsx_member(archive: zipfile.ZipFile, sheet: str) -> str:
    entries = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    entry = next(entry for entry in entries if entry.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(tie.attrib["Target"] for tie in links if tie.get("Id") == link)
    member = posixpath.normpath(posixpath.join("/xl", target))[1:]
    return next(name for name in archive.namelist() if name.lower() == member.lower())


def rows_of_xlsx(
    xml: bytes,
) -> Iterator[tuple[int, ElementTree.Element, list[tuple[int, ElementTree.Element]]]]:
    """Each row's number, its element, and its cells with their columns."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            row, column, cells = int(element.get("r", row + 2)) - 1, -1, []
            for cell in element:
                column = column_of(cell.attrib["r"]) if "r" in cell.attrib else column + 1
                cells.append((column, cell))
            yield row, element, cells
            element.clear()


def _of_xlsx(xml: bytes) -> Marks:
    marks = Marks()
    for row, element, cells in rows_of_xlsx(xml) if _WORTH_A_LOOK.search(xml) else ():
        if element.get("hidden") in ("1", "true"):
            marks.hidden_rows.append(row)
        for column, cell in cells:
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                marks.add_error(row, column, value)
            elif not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
                marks.add_error(row, column, _UNCALCULATED)
    return marks


def column_of(address: str) -> int:
    """The column of a cell's address.

    >>> column_of("A7"), column_of("AB12")
    (0, 27)
    """
    number = 0
    for letter in address.rstrip("0123456789"):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _of_ods(xml: bytes, sheet: str) -> Marks:
    marks, row = Marks(), 0
    if not re.search(rb'value-type="error"|visibility="(collapse|filter)"', xml):
        return marks
    tables = ElementTree.fromstring(xml).iter(f"{TABLE}table")
    for element in next(table for table in tables if table.get(f"{TABLE}name") == sheet).iter(
        f"{TABLE}table-row"
    ):
        end, column = min(row + int(element.get(f"{TABLE}number-rows-repeated", 1)), _LAST_ROW), 0
        if element.get(f"{TABLE}visibility") in ("collapse", "filter"):
            marks.hidden_rows += range(row, end)
        for cell in element:
            if cell.get(_VALUE_TYPE) == "error":  # A formula, which is never stored as a repeat.
                marks.add_error(row, column, "".join(cell.itertext()))
            column += int(cell.get(f"{TABLE}number-columns-repeated", 1))
        row = end
    return marks


def _of_xls(file: File, sheet: str) -> Marks | None:
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=file.content, formatting_info=True, on_demand=True, logfile=io.StringIO()
        )
        cells = book.sheet_by_name(sheet)
    except Exception:  # xlrd is stricter than the reader of the values.
        return None
    marks = Marks(hidden_rows=[row for row, about in cells.rowinfo_map.items() if about.hidden])
    for row in range(cells.nrows):
        for column, kind in enumerate(cells.row_types(row)):
            if kind == xlrd.XL_CELL_ERROR:
                marks.add_error(row, column, xlrd.error_text_from_code.get(cells.cell_value(row, column)))
    return marks
