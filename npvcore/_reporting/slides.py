"""The report as a PowerPoint deck."""

import io
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pptx import Presentation
from pptx.enum.shapes import MSO_CONNECTOR, MSO_SHAPE
from pptx.enum.text import MSO_ANCHOR, PP_ALIGN
from pptx.oxml import parse_xml
from pptx.oxml.ns import nsdecls
from pptx.util import Inches, Pt

from npvcore._reporting import drawing
from npvcore._reporting.document import Document
from npvcore._reporting.slide_chart import add_chart, colour
from npvcore._reporting.style import state_colours
from npvcore._reporting.table import Table

_LEFT, _TOP, _WIDTH, _HEIGHT = Inches(0.6), Inches(1.3), Inches(12.1), Inches(5.0)
_INK, _MUTED, _ACCENT = "#1D2430", "#555D69", "#0072B2"
_ROWS_A_SLIDE, _COLUMNS_A_SLIDE, _CHARACTERS_A_SLIDE = 8, 8, 1200


def slides(document: Document) -> bytes:
    deck = _Deck(document.data_note)
    deck.text(document.title, [document.summary.headline, document.summary.detail], size=24, bullets=False)
    deck.text("Warnings", document.warnings or ["The analysis raised none."])
    deck.diagram(document)
    for section in document.sections:
        for chart in section.charts:
            add_chart(deck.slide(chart.title, chart.note), chart, (_LEFT, _TOP, _WIDTH, _HEIGHT))
        for table in section.tables:
            deck.table(table)
    deck.text("Methods", re.split(r"(?<=\.) (?=[A-Z9])", document.methods))
    deck.text("Assumptions", document.assumptions)
    buffer = io.BytesIO()
    deck.presentation.core_properties.title = document.title[:255]
    deck.presentation.save(buffer)
    return buffer.getvalue()


class _Deck:
    def __init__(self, footer: str) -> None:
        self.presentation = Presentation()
        self.presentation.slide_width, self.presentation.slide_height = Inches(13.333), Inches(7.5)
        properties = self.presentation.core_properties
        properties.author = properties.last_modified_by = properties.comments = ""
        self._footer = footer

    def slide(self, title: str, note: str = "") -> Any:
        slide = self.presentation.slides.add_slide(self.presentation.slide_layouts[5])
        heading: Any = slide.shapes.title
        heading.left, heading.top, heading.width, heading.height = _LEFT, Inches(0.3), _WIDTH, Inches(0.9)
        _write(heading.text_frame, [title], 28 if len(title) < 60 else 22, _ACCENT, bold=True)
        for text, top, size in ((note, 6.35, 12), (self._footer, 6.95, 10)):
            if text:
                _write(
                    slide.shapes.add_textbox(_LEFT, Inches(top), _WIDTH, Inches(0.5)).text_frame,
                    [text],
                    size,
                    _MUTED,
                )
        return slide

    def text(self, title: str, paragraphs: Sequence[str], size: int = 18, bullets: bool = True) -> None:
        for page in _pages(paragraphs):
            frame = self.slide(title).shapes.add_textbox(_LEFT, _TOP, _WIDTH, _HEIGHT).text_frame
            _write(frame, page, size, _INK)
            for paragraph in frame.paragraphs:
                paragraph.space_after = Pt(size / 2)
                if bullets:
                    style = paragraph._p.get_or_add_pPr()
                    style.set("marL", "285750")
                    style.set("indent", "-285750")
                    style.append(parse_xml(f'<a:buChar {nsdecls("a")} char="•"/>'))
            if not bullets:
                frame.vertical_anchor = MSO_ANCHOR.MIDDLE
                frame.paragraphs[0].runs[0].font.bold = True

    def table(self, table: Table) -> None:
        """A long or wide table goes on over several slides, with its first column on each."""
        rows, count = table.rows(), len(table.columns)
        each = math.ceil(len(rows) / math.ceil(len(rows) / _ROWS_A_SLIDE))
        long_note = len(table.footnote) > 320
        for first_column in range(1, max(count, 2), _COLUMNS_A_SLIDE - 1):
            columns = [0, *range(first_column, min(first_column + _COLUMNS_A_SLIDE - 1, count))]
            for first in range(0, len(rows), each):
                cells = [[row[c] for c in columns] for row in (table.header, *rows[first : first + each])]
                slide = self.slide(table.title, "See the notes that follow." if long_note else table.footnote)
                _add_table(slide, cells, [table.columns[c].is_text for c in columns])
        if long_note:
            self.text(f"{table.title}: notes", re.split(r"(?<=\.) (?=[A-Z])", table.footnote))

    def diagram(self, document: Document) -> None:
        shapes = self.slide("States and transitions", "Numbers count the moves that were observed.").shapes
        scale = _WIDTH / drawing.WIDTH

        def box(
            kind: MSO_SHAPE, centre: drawing.Point, width: float, height: float, text: str, fill: str
        ) -> Any:
            corner = (_LEFT + (centre[0] - width / 2) * scale, _TOP + (centre[1] - height / 2) * scale)
            shape = shapes.add_shape(kind, *map(int, (*corner, width * scale, height * scale)))
            shape.fill.solid()
            shape.fill.fore_color.rgb, shape.shadow.inherit = colour(fill), False
            shape.line.fill.background()
            _write(shape.text_frame, [text], 16, _INK, align=PP_ALIGN.CENTER)
            return shape

        for line in drawing.lines(document.diagram, document.places, document.moves):
            ends = [
                int(origin + v * scale)
                for point in (line.start, line.end)
                for origin, v in zip((_LEFT, _TOP), point, strict=True)
            ]
            arrow = shapes.add_connector(MSO_CONNECTOR.STRAIGHT, *ends).line
            arrow.color.rgb, arrow.width = colour(_MUTED), Pt(2)
            arrow._get_or_add_ln().append(parse_xml(f'<a:tailEnd {nsdecls("a")} type="triangle"/>'))
            middle = ((line.start[0] + line.end[0]) / 2, (line.start[1] + line.end[1]) / 2)
            box(MSO_SHAPE.RECTANGLE, middle, 22 + 10 * len(line.label), 21, line.label, "#FFFFFF")
        for state, fill in state_colours(document.diagram).items():
            box(
                MSO_SHAPE.ROUNDED_RECTANGLE,
                document.places[state],
                drawing.BOX_WIDTH,
                drawing.BOX_HEIGHT,
                state,
                fill,
            )


def _add_table(slide: Any, cells: list[list[str]], is_text: list[bool]) -> None:
    grid = slide.shapes.add_table(
        len(cells), len(is_text), _LEFT, _TOP, _WIDTH, min(Inches(0.7) * len(cells), _HEIGHT)
    ).table
    size = 16 if len(cells) <= 5 and len(is_text) <= 6 else 12
    widths = [math.sqrt(max(len(row[c]) for row in cells) + 4) ** 1.5 for c in range(len(is_text))]
    for c, (width, text) in enumerate(zip(widths, is_text, strict=True)):
        grid.columns[c].width = int(_WIDTH * width / sum(widths))
        for r, row in enumerate(cells):
            cell = grid.cell(r, c)
            cell.fill.solid()
            cell.fill.fore_color.rgb = colour(_ACCENT if r == 0 else "#EEF5FA" if r % 2 else "#FFFFFF")
            cell.vertical_anchor = MSO_ANCHOR.MIDDLE
            _write(
                cell.text_frame,
                [row[c] if text or not r else row[c].replace(" (", "\n(")],
                size,
                _INK if r else "#FFFFFF",
                r == 0,
                PP_ALIGN.LEFT if text else PP_ALIGN.RIGHT,
            )


def _write(
    frame: Any,
    paragraphs: Sequence[str],
    size: int,
    ink: str,
    bold: bool = False,
    align: PP_ALIGN = PP_ALIGN.LEFT,
) -> None:
    frame.word_wrap = True
    frame.text = "\n".join(paragraphs)
    for paragraph in frame.paragraphs:
        paragraph.alignment = align
        for run in paragraph.runs:
            run.font.size, run.font.bold, run.font.color.rgb = Pt(size), bold, colour(ink)


def _pages(paragraphs: Sequence[str]) -> Iterator[list[str]]:
    page: list[str] = []
    for paragraph in paragraphs:
        if page and sum(len(text) + 40 for text in (*page, paragraph)) > _CHARACTERS_A_SLIDE:
            yield page
            page = []
        page.append(paragraph)
    yield page
