"""The main results as text for a terminal."""

import textwrap
import unicodedata

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.appraisal import Appraisal
from npvcore._reporting.document import main_tables
from npvcore._reporting.methods import methods_paragraph
from npvcore._reporting.table import Table

_WIDTH = 100


def text_report(analysis: Analysis) -> str:
    report = analysis.settings.report
    opening = [report.title, report.data_note, str(Appraisal.of(analysis).summary)]
    opening += [f"Warning: {text}" for text in analysis.warnings]
    closing = [methods_paragraph(analysis), *(f"Note: {text}" for text in analysis.notes)]
    blocks = [
        *map(_wrapped, filter(None, opening)),
        *map(_table, main_tables(analysis)),
        *map(_wrapped, closing),
    ]
    return "\n\n".join(blocks)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _table(table: Table) -> str:
    rows = [tuple(table.header), *table.rows()]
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
