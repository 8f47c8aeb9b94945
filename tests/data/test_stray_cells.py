"""A cell far from the table is refused before the rectangle around it is filled."""

import struct

import pytest
import xlsxwriter
from helpers import refusal, result, trial

from npvcore._data.files import sheet_extent

STAYS = trial(30)


def book(path, stray=None, on="Stays"):
    with xlsxwriter.Workbook(path) as workbook:
        sheets = {name: workbook.add_worksheet(name) for name in dict.fromkeys(["Stays", on])}
        for number, row in enumerate([STAYS.columns, *STAYS.fillna("").itertuples(index=False)]):
            sheets["Stays"].write_row(number, 0, row)
        sheets["Stays"].write_blank("XFD1048576", None, workbook.add_format({"bold": True}))
        if stray:
            sheets[on].write("A1", "id")
            sheets[on].write(stray, "x")
    return path


@pytest.mark.parametrize(
    ("ending", "cell"),
    [
        ("xlsx", "CQ1048576"),
        ("xlsx", "XFD1048576"),
        ("xlsx", "XFD300"),
        ("ods", "CQ1048576"),
        ("xls", "IV65536"),
    ],
)
@pytest.mark.slow
def test_the_cell_is_named(tmp_path, libreoffice, ending, cell):
    path = book(tmp_path / "a.xlsx", cell)
    assert f"in the cell {cell}," in str(refusal(path if ending == "xlsx" else libreoffice(path, ending)))


def test_a_far_format_or_a_stray_cell_on_another_sheet_does_no_harm(tmp_path):
    plain = result(book(tmp_path / "a.xlsx"))["arms"]
    assert result(book(tmp_path / "b.xlsx", "XFD1048576", "Notes"), data={"sheet": "Stays"})["arms"] == plain
    assert "several sheets" in str(refusal(tmp_path / "b.xlsx"))


def test_the_records_of_a_binary_sheet():
    def record(kind, first, size):
        return bytes([kind, size & 0x7F | 0x80, size >> 7]) + struct.pack("<I", first).ljust(size, b"\0")

    content = b"\x81\x01\x00" + record(0, 6, 25) + record(1, 900, 8) + record(5, 94, 16) + record(6, 95, 300)
    assert list(sheet_extent._of_xlsb(content)) == [(6, 94, 1), (6, 95, 1)]
