"""Writing cells, each of which can then be named in a formula."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from xlsxwriter.utility import quote_sheetname, xl_rowcol_to_cell

from npvcore._reporting.live.terms import Amount, Term, term
from npvcore._words import printable

MONEY, SHARE, PLAIN, RATE, AMOUNT = "#,##0", "0.00000", "General", "0.0###%", "#,##0.0000"
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "heading": {"bold": True, "font_size": 12},
    "header": {"bold": True, "text_wrap": True, "bottom": 1, "bg_color": "#EEF5FA", "valign": "bottom"},
    "note": {"text_wrap": True, "valign": "top", "font_color": "#4B5563"},
    "text": {},
    "input": {"font_color": "#0000FF", "bg_color": "#FFF9DB", "border": 1, "border_color": "#D9D9D9"},
    "fixed": {"font_color": "#6B7078", "italic": True},
    "formula": {"align": "right"},
    "fault": {"bold": True, "font_color": "#B42318"},
    "answer": {"bold": True, "align": "left"},
    "total": {"bold": True, "align": "right"},
}
_USUAL_COLUMNS, _WIDTH = 100, 14
_NOTE_COLUMNS, _NOTE_LETTERS = 6, 105


class Sheet:
    """``row`` is where the next line goes. A cell is an input, a fixed value, a formula, or text."""

    def __init__(self, book: Any, name: str, first_width: float = 40) -> None:
        self.book = book
        self.raw = book.add_worksheet(name)
        self.row = 0
        self._prefix = f"{quote_sheetname(name)}!"
        self._look = cache(
            lambda look, form=PLAIN, align=None, indent=0: book.add_format(
                _LOOKS[look] | {"num_format": form, "indent": indent} | ({"align": align} if align else {})
            )
        )
        self.raw.set_column(0, 0, first_width)
        self.raw.set_column(1, _USUAL_COLUMNS, _WIDTH)
        self.raw.hide_gridlines(2)
        self.raw.set_paper(9)  # A4
        self.raw.set_landscape()
        self.raw.fit_to_pages(1, 0)

    def text(
        self, row: int, column: int, text: str, look: str = "text", align: str | None = None, indent: int = 0
    ) -> Term:
        self.raw.write_string(row, column, printable(text), self._look(look, PLAIN, align, indent))
        return Term(self._prefix + xl_rowcol_to_cell(row, column, True, True), printable(text))

    def put(
        self, row: int, column: int, amount: Amount, form: str, look: str = "", is_absolute: bool = True
    ) -> Term:
        """A constant is a fixed value, unless it has the look of an input."""
        amount = term(amount)
        if amount.is_constant:
            self.raw.write_number(row, column, amount.value, self._look(look or "fixed", form))
        else:
            value = "#N/A" if isinstance(amount.value, float) and math.isnan(amount.value) else amount.value
            formula = f"={amount.text.replace(self._prefix, '')}"
            self.raw.write_formula(row, column, formula, self._look(look or "formula", form), value)
        return Term(self._prefix + xl_rowcol_to_cell(row, column, is_absolute, is_absolute), amount.value)

    def add(
        self, label: str, amounts: Iterable[Amount | str], form: str = PLAIN, look: str = ""
    ) -> list[Term]:
        """A line with a label, and the cells to the right of it."""
        self.text(self.row, 0, label)
        cells = [
            self.text(self.row, column, amount, "fixed", "right")
            if isinstance(amount, str)
            else self.put(self.row, column, amount, form, look)
            for column, amount in enumerate(amounts, 1)
        ]
        self.row += 1
        return cells

    def named(self, name: str, cell: Term) -> Term:
        self.book.define_name(name, f"={cell.text}")
        return Term(name, cell.value)

    def line(self, text: str, look: str = "heading") -> None:
        self.row += look == "heading"
        self.text(self.row, 0, text, look)
        self.row += 1

    def notes(self, *texts: str) -> None:
        for text in filter(None, texts):
            self.raw.merge_range(self.row, 0, self.row, _NOTE_COLUMNS - 1, "", self._look("note"))
            self.raw.set_row(self.row, 15 * len(textwrap.wrap(text, _NOTE_LETTERS)) + 2)
            self.line(text, "note")

    def header(self, names: Sequence[str], texts: int = 1) -> list[Term]:
        """The first ``texts`` columns hold text."""
        cells = [
            self.text(self.row, column, name, "header", "left" if column < texts else "right")
            for column, name in enumerate(names)
        ]
        self.raw.set_row(
            self.row, 15 * max((len(textwrap.wrap(name, 13)) or 1 for name in names[1:]), default=1) + 2
        )
        self.row += 1
        return cells


class Columns:
    """A table whose columns are made as they are first written. Totals go in rows above its headings."""

    def __init__(self, sheet: Sheet, totals: Sequence[str]) -> None:
        self._sheet = sheet
        self._first = sheet.row + 1
        self._top = self._first + len(totals)
        for row, label in enumerate(totals, self._first):
            sheet.text(row, 0, label)
        self._places: dict[str, int] = {}
        self.headings: dict[str, Term] = {}
        self._cells = defaultdict[str, dict[int, Term]](dict)
        sheet.raw.hide_gridlines(1)
        sheet.raw.set_row(self._top, 62)
        sheet.raw.freeze_panes(self._top + 1, 1)

    def place(self, name: str) -> int:
        """Of a column, which is added on the right if it is new."""
        if name not in self._places:
            column = self._places[name] = len(self._places)
            self.headings[name] = self._sheet.text(self._top, column, name, "header", "right")
            if column > _USUAL_COLUMNS:
                self._sheet.raw.set_column(column, column, _WIDTH)
        return self._places[name]

    def put(self, name: str, row: int, amount: Amount, form: str = SHARE) -> Term:
        cell = self._sheet.put(self._top + 1 + row, self.place(name), amount, form, is_absolute=False)
        self._cells[name][row] = cell
        return cell

    def fill(self, name: str, amounts: Iterable[Amount], form: str = SHARE) -> list[Term]:
        """A whole column, from its first row."""
        return [self.put(name, row, amount, form) for row, amount in enumerate(amounts)]

    def __getitem__(self, name: str) -> list[Term]:
        return [cell for _, cell in sorted(self._cells[name].items())]

    def total(self, name: str, kind: int, amount: Term) -> Term:
        return self._sheet.put(self._first + kind, self._places[name], amount, AMOUNT, "total")
