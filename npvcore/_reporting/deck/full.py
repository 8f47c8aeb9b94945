"""The full report as a PowerPoint deck."""

from collections.abc import Iterator, Sequence

from npvcore._reporting.deck.charts import add_chart
from npvcore._reporting.deck.diagram import add_diagram, add_tree
from npvcore._reporting.deck.kit import BODY, Deck, add_text
from npvcore._reporting.deck.short import add_recommendation, opened
from npvcore._reporting.deck.tables import Part, add_table, parts_of
from npvcore._reporting.document import Document, Section
from npvcore._reporting.office import full_note
from npvcore._reporting.table import Column, Table
from npvcore._words import sentences

_CHARACTERS_A_SLIDE = 1300
_LONGEST_NOTE = 400
_MOST_SLIDES_A_TABLE = 8


def full_deck(document: Document) -> bytes:
    brief = document.brief
    deck = opened(brief)
    _text(deck, "Findings", [*brief.findings, *document.warnings[: len(document.warnings) == 1]], 24)
    _text(deck, "Warnings", document.warnings * (len(document.warnings) > 1))
    if brief.tree:
        add_tree(deck, brief.tree)
    if brief.picture:
        add_diagram(deck.slide("States and transitions", brief.picture.note), brief.picture, BODY)
    too_long = []
    for section in document.sections:
        for chart in section.charts:
            add_chart(deck.slide(chart.title, full_note(chart)), chart, BODY)
        for table in (one for whole in _without_single_rows(section) for one in whole.on_slides or [whole]):
            if len(parts := list(parts_of(table))) > _MOST_SLIDES_A_TABLE:
                too_long.append(f"The table “{table.title}” is too long for slides, and is in the workbook.")
            else:
                _table(deck, table, parts)
    _text(deck, "Methods", [*sentences(document.methods), *too_long])
    _text(deck, "Assumptions", document.assumptions)
    add_recommendation(deck, brief)
    return deck.saved()


def _text(deck: Deck, title: str, paragraphs: Sequence[str], largest: int = 20) -> None:
    for page in _pages(paragraphs):
        add_text(deck.slide(title), BODY._replace(height=BODY.height + 0.5), page, largest, bullets=True)


def _without_single_rows(section: Section) -> list[Table]:
    """Tables of one row become one list of their cells, in the place of the first."""
    single = [table for table in section.tables if len(table.rows()) == 1]
    if not single:
        return section.tables
    rows = [
        (table.title, name, cell)
        for table in single
        for name, cell in zip(table.header, table.rows()[0], strict=True)
    ]
    columns = [
        Column(name, cells)
        for name, cells in zip(("Table", "Item", "Value"), zip(*rows, strict=True), strict=True)
    ]
    note = " ".join(dict.fromkeys(table.footnote for table in single))
    listed = (
        Table(f"{section.title}: single figures", columns, note)
        if single[1:]
        else Table(single[0].title, columns[1:], note)
    )
    return [
        listed if table is single[0] else table
        for table in section.tables
        if table is single[0] or len(table.rows()) > 1
    ]


def _table(deck: Deck, table: Table, parts: Sequence[Part]) -> None:
    is_long = len(table.footnote) > _LONGEST_NOTE
    for number, part in enumerate(parts, start=1):
        title = table.title + f" ({number} of {len(parts)})" * (len(parts) > 1)
        add_table(deck.slide(title, "See the notes that follow." if is_long else table.footnote), part)
    if is_long:
        _text(deck, f"{table.title}: notes", sentences(table.footnote))


def _pages(paragraphs: Sequence[str]) -> Iterator[list[str]]:
    """About equally full."""
    total = sum(len(text) + 40 for text in paragraphs)
    aim, page = total / max(-(-total // _CHARACTERS_A_SLIDE), 1), list[str]()
    for number, paragraph in enumerate(paragraphs, start=1):
        page.append(paragraph)
        if sum(len(text) + 40 for text in page) >= aim and len(page) > 1 and len(paragraphs) - number != 1:
            yield page
            page = []
    if page:
        yield page
