"""The main results as text for a terminal."""

import textwrap
import unicodedata

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import KINDS, UNCHECKABLE, Review
from npvcore._analysis.verdict.wording import summary
from npvcore._reporting.document import main_tables
from npvcore._reporting.exhibits.checks import STATUS, doubts_in_words
from npvcore._reporting.methods import methods_paragraph
from npvcore._reporting.table import Table
from npvcore._words import in_encoding

_WIDTH = 100


def text_report(analysis: Analysis, encoding: str | None = None) -> str:
    """With only the characters that the encoding has."""
    report = analysis.settings.report
    opening = [report.title, report.data_note, summary(analysis)]
    opening += doubts_in_words(analysis, with_keys=True)
    opening += [f"Warning: {text}" for text in analysis.warnings]
    closing = [methods_paragraph(analysis), *(f"Note: {text}" for text in analysis.findings.notes)]
    blocks = [
        *map(_wrapped, filter(None, opening)),
        *(_table(table, encoding) for table in main_tables(analysis)),
        *([_checks(analysis)] if Review.of(analysis).results else []),
        *map(_wrapped, closing),
    ]
    return in_encoding("\n\n".join(blocks), encoding)


def _checks(analysis: Analysis) -> str:
    lines = [
        f"{KINDS[name].title}: {STATUS[check.status].lower()}. {check.naming_them}"
        for name, check in Review.of(analysis).results.items()
    ]
    wrapped = (textwrap.fill(line, _WIDTH, initial_indent="- ", subsequent_indent="  ") for line in lines)
    return "\n".join(["Checks of the assumptions", *wrapped, _wrapped(UNCHECKABLE)])


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _table(table: Table, encoding: str | None) -> str:
    rows = [tuple(in_encoding(cell, encoding) for cell in row) for row in (table.header, *table.rows())]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, tuple("-" * width for width in widths))

    def aligned(cell: str, width: int, is_text: bool) -> str:
        padding = " " * (width - _width(cell))
        return cell + padding if is_text else padding + cell

    is_text = [column.is_text for column in table.columns]
    lines = ["  ".join(map(aligned, row, widths, is_text)).rstrip() for row in rows]
    return "\n".join([table.title, *lines, *textwrap.wrap(table.footnote, _WIDTH)])


def _width(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)
