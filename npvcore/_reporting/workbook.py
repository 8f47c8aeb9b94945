"""The report as an Excel workbook, with every table as numbers."""

import io
import math
import re
import textwrap
from typing import Any

import xlsxwriter
from xlsxwriter.utility import quote_sheetname

from npvcore._reporting.document import Document
from npvcore._reporting.drawing import Picture
from npvcore._reporting.office import full_note
from npvcore._reporting.sheet_charts import ROWS_A_CHART, SheetCharts
from npvcore._reporting.table import Column, Table, count, share
from npvcore._words import printable, rounded, sentences

_TEXT_WIDTH = 90
_NOTE_WIDTH = 115
_WIDEST_COLUMN = 60
_HEADER = {"bold": True, "text_wrap": True, "bottom": 1, "bg_color": "#EEF5FA"}


def workbook(document: Document) -> bytes:
    buffer = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(buffer, options) as book:
        writer = _Writer(book, document.brief.data_note)
        writer.summary(document)
        index = writer.sheet("Index")
        entries = []
        if picture := document.brief.picture:
            entries.append(("Data and inputs", "Diagram", writer.table(_diagram_table(picture))))
        pictures = []
        for section in document.sections:
            entries += [(section.title, table.title, writer.table(table)) for table in section.tables]
            if section.charts:
                pictures.append((sheet := writer.sheet(f"{section.title}, charts"), section.charts))
                entries.append((section.title, f"Charts ({len(section.charts)})", sheet))
        numbers = writer.sheet("Numbers of the charts")
        drawer = SheetCharts(book, numbers)
        for sheet, charts in pictures:
            writer.charts(sheet, [(drawer.drawn(chart), full_note(chart)) for chart in charts])
        writer.index(index, [*entries, ("", numbers.name, numbers)])
    return buffer.getvalue()


def _diagram_table(picture: Picture) -> Table:
    arrows = picture.diagram.arrows
    final = picture.diagram.final
    columns = [
        Column("From", [source for source, _ in arrows]),
        Column("To", [target for _, target in arrows]),
    ]
    if picture.counts:
        columns.append(Column("Transitions observed", [picture.counts[arrow] for arrow in arrows], count))
    return Table("Diagram", columns, f"Absorbing states: {', '.join(final) or 'none'}.")


def _number_formats(column: Column, values: list[Any]) -> list[str]:
    """One for each cell. Inputs of any size share a column, so each of those has its own decimals."""
    sizes = [abs(value) if isinstance(value, int | float) and math.isfinite(value) else 0 for value in values]
    texts = [] if column.format is rounded else list(map(column.format, sizes))
    if texts and all(re.fullmatch(r"[\d,.]+", text) for text in texts):
        return [f"#,##0.{'0' * len(text.partition('.')[2])}".rstrip(".") for text in texts]
    if column.format is share:
        form = "0.0%"
    elif all(float(size).is_integer() or size >= 20 for size in sizes):
        form = "#,##0"
    else:
        form = "#,##0.00" if max(sizes) >= 100 else "0.0000"
    return [form] * len(sizes)


def _height(text: str, width: int) -> int:
    """Points for a row of wrapped text, which not every spreadsheet program fits by itself."""
    return 15 * sum(len(textwrap.wrap(line, width)) or 1 for line in text.split("\n")) + 3


class _Writer:
    def __init__(self, book: xlsxwriter.Workbook, data_note: str) -> None:
        self._book, self._data_note = book, data_note
        self._title = book.add_format({"bold": True, "font_size": 14})
        self._wrapped = book.add_format({"text_wrap": True, "valign": "top"})

    def summary(self, document: Document) -> None:
        sheet, row, brief = self.sheet("Summary"), 0, document.brief
        sheet.set_column(0, 0, _TEXT_WIDTH)
        for heading, texts in (
            (
                brief.title,
                [
                    brief.data_note,
                    brief.said.question,
                    brief.said.headline,
                    brief.said.detail,
                    brief.said.caveat,
                ],
            ),
            ("Findings", brief.findings),
            ("Warnings", document.warnings or ["The analysis raised none."]),
            ("Methods", sentences(document.methods)),
            ("Assumptions", document.assumptions),
        ):
            sheet.write_string(row, 0, heading, self._title)
            for text in filter(None, texts):
                row += 1
                sheet.write_string(row, 0, text, self._wrapped)
                sheet.set_row(row, _height(text, _TEXT_WIDTH))
            row += 2

    def index(self, sheet: Any, entries: list[tuple[str, str, Any]]) -> None:
        sheet.write_string(0, 0, "Index", self._title)
        sheet.set_column(0, 0, 22)
        sheet.set_column(1, 1, 70)
        for row, (section, title, target) in enumerate(entries, start=2):
            sheet.write_string(row, 0, section)
            sheet.write_url(row, 1, f"internal:{quote_sheetname(target.name)}!A1", string=title)

    def charts(self, sheet: Any, charts: list[tuple[Any, str]]) -> None:
        sheet.write_string(0, 0, self._data_note)
        sheet.hide_gridlines(2)
        sheet.set_portrait()
        sheet.print_area(0, 0, 2 + ROWS_A_CHART * len(charts), 13)
        sheet.set_h_pagebreaks(
            list(range(2 + 3 * ROWS_A_CHART, ROWS_A_CHART * len(charts), 3 * ROWS_A_CHART))
        )
        for number, (chart, note) in enumerate(charts):
            sheet.insert_chart(2 + ROWS_A_CHART * number, 0, chart)
            row = ROWS_A_CHART * (number + 1)
            sheet.merge_range(row, 0, row, 12, "", self._wrapped)
            sheet.write_string(row, 0, note, self._wrapped)
            sheet.set_row(row, _height(note, _NOTE_WIDTH))

    def table(self, table: Table) -> Any:
        sheet = self.sheet(table.title)
        sheet.write_string(0, 0, table.title, self._title)
        parts = [(name, values, column) for column in table.columns for name, values in column.numbers()]
        for position, (name, values, column) in enumerate(parts):
            widest = max((len(value) for value in values if isinstance(value, str)), default=0)
            sheet.set_column(position, position, min(max(widest + 4, 14), _WIDEST_COLUMN))
            side = {"align": "left", "indent": 1} if column.is_text else {"align": "right"}
            look = side | {"text_wrap": True, "valign": "top"}
            sheet.write_string(2, position, name, self._book.add_format(side | _HEADER))
            forms = _number_formats(column, values)
            cells = {form: self._book.add_format(look | {"num_format": form}) for form in set(forms)}
            for row, (value, form) in enumerate(zip(values, forms, strict=True), start=3):
                if isinstance(value, str):
                    sheet.write_string(row, position, value, cells[form])
                elif value is not None and math.isfinite(value):
                    sheet.write_number(row, position, value, cells[form])
        for row, across in enumerate(zip(*(values for _, values, _ in parts), strict=True), start=3):
            longest = max((text for text in across if isinstance(text, str)), key=len, default="")
            sheet.set_row(row, _height(longest, _WIDEST_COLUMN - 4))
        sheet.set_row(2, 48)
        sheet.freeze_panes(3, 1)
        lines = [line for text in (table.note, self._data_note) for line in textwrap.wrap(text, _TEXT_WIDTH)]
        for row, line in enumerate(lines, start=len(parts[0][1]) + 4):
            sheet.write_string(row, 0, line)
        return sheet

    def sheet(self, title: str) -> Any:
        stem = (
            textwrap.shorten(re.sub(r"[\[\]:*?/\\']", " ", printable(title)), 31, placeholder="") or "Sheet"
        )
        taken = {sheet.name.casefold() for sheet in self._book.worksheets()}
        names = (stem, *(f"{stem[:27]} {number}" for number in range(2, len(taken) + 3)))
        sheet = self._book.add_worksheet(next(name for name in names if name.casefold() not in taken))
        sheet.set_paper(9)  # A4
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet
