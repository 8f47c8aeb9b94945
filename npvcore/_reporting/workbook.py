"""The report as an Excel workbook, with every table as numbers."""

import io
import math
import re
import textwrap
from typing import Any

import xlsxwriter

from npvcore._reporting.document import Document
from npvcore._reporting.table import Column, Table, count, share

_TEXT_WIDTH = 90
_WIDEST_COLUMN = 60
_HEADER = {"bold": True, "text_wrap": True, "bottom": 1, "bg_color": "#EEF5FA"}


def workbook(document: Document) -> bytes:
    buffer = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as book:
        writer = _Writer(book)
        writer.summary(document)
        writer.table(_diagram_table(document), document.data_note)
        for table in (table for section in document.sections for table in section.tables):
            writer.table(table, document.data_note)
    return buffer.getvalue()


def _diagram_table(document: Document) -> Table:
    arrows = document.diagram.arrows
    final = [state for state in document.diagram.states if state in document.diagram.absorbing]
    columns = [
        Column("From", [source for source, _ in arrows]),
        Column("To", [target for _, target in arrows]),
        Column("Moves observed", [document.moves[arrow] for arrow in arrows], count),
    ]
    return Table("Diagram", columns, f"Absorbing states: {', '.join(final) or 'none'}.")


def _number_format(column: Column, values: list[Any]) -> str:
    sizes = [abs(value) for value in values if isinstance(value, int | float) and math.isfinite(value)]
    if column.format is share:
        return "0.0%"
    if all(float(size).is_integer() or size >= 20 for size in sizes):
        return "#,##0"
    return "#,##0.00" if max(sizes) >= 100 else "0.0000"


def _height(text: str, width: int) -> int:
    """Points for a row of wrapped text, which not every spreadsheet program fits by itself."""
    return 15 * sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n")) + 3


class _Writer:
    def __init__(self, book: xlsxwriter.Workbook) -> None:
        self._book = book
        self._title = book.add_format({"bold": True, "font_size": 14})
        self._wrapped = book.add_format({"text_wrap": True, "valign": "top"})

    def summary(self, document: Document) -> None:
        sheet, row = self._sheet("Summary"), 0
        sheet.set_column(0, 0, _TEXT_WIDTH)
        for heading, texts in (
            (document.title, [document.data_note, document.summary.headline, document.summary.detail]),
            ("Warnings", document.warnings or ["The analysis raised none."]),
            ("Methods", [document.methods]),
            ("Assumptions", document.assumptions),
        ):
            sheet.write_string(row, 0, heading, self._title)
            for text in filter(None, texts):
                row += 1
                sheet.write_string(row, 0, text, self._wrapped)
                sheet.set_row(row, _height(text, _TEXT_WIDTH))
            row += 2

    def table(self, table: Table, data_note: str) -> None:
        sheet = self._sheet(table.title)
        sheet.write_string(0, 0, table.title, self._title)
        parts = [(name, values, column) for column in table.columns for name, values in column.numbers()]
        for position, (name, values, column) in enumerate(parts):
            widest = max((len(value) for value in values if isinstance(value, str)), default=0)
            sheet.set_column(position, position, min(max(widest + 4, 14), _WIDEST_COLUMN))
            side = {"align": "left", "indent": 1} if column.is_text else {"align": "right"}
            look = side | {"text_wrap": True, "valign": "top", "num_format": _number_format(column, values)}
            sheet.write_string(2, position, name, self._book.add_format(side | _HEADER))
            cell = self._book.add_format(look)
            for row, value in enumerate(values, start=3):
                if isinstance(value, str):
                    sheet.write_string(row, position, value, cell)
                elif value is not None and math.isfinite(value):
                    sheet.write_number(row, position, value, cell)
        for row, cells in enumerate(zip(*(values for _, values, _ in parts), strict=True), start=3):
            longest = max((text for text in cells if isinstance(text, str)), key=len, default="")
            sheet.set_row(row, _height(longest, _WIDEST_COLUMN - 4))
        sheet.set_row(2, 48)
        sheet.freeze_panes(3, 1)
        lines = [line for text in (table.note, data_note) for line in textwrap.wrap(text, _TEXT_WIDTH)]
        for row, line in enumerate(lines, start=len(parts[0][1]) + 4):
            sheet.write_string(row, 0, line)

    def _sheet(self, title: str) -> Any:
        name = textwrap.shorten(re.sub(r"[\[\]:*?/\\]", " ", title), 31, placeholder="")
        sheet = self._book.add_worksheet(name)
        sheet.set_paper(9)  # A4
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet
