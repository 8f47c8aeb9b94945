"""The brief, as at most ten slides."""

import re
from typing import Any

from pptx.enum.text import MSO_ANCHOR, PP_ALIGN

from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.brief.point import Point
from npvcore._reporting.deck.charts import add_chart
from npvcore._reporting.deck.diagram import add_diagram, add_tree
from npvcore._reporting.deck.kit import (
    ACCENT,
    BODY,
    BREAK,
    MUTED,
    NOTE,
    Box,
    Deck,
    add_panel,
    add_text,
    fitting_size,
)
from npvcore._reporting.deck.tables import add_table, fitted

_PICTURE, _WORDS = BODY._replace(width=7.6), Box(8.35, BODY.top, 4.35, BODY.height + 0.4)
_INPUTS, _ASSUMED = Box(0.7, BODY.top, 8.3, _WORDS.height), Box(9.2, BODY.top, 3.5, _WORDS.height)
_MOST_STATES_DRAWN, _MOST_FINDINGS = 15, 6


def short_deck(brief: Brief) -> bytes:
    deck = opened(brief)
    if brief.tree:
        add_tree(deck, brief.tree, is_brief=True)
    # The headline has the price, so its chart is the one to make way for the tree.
    for point in [brief.price, *brief.points][-(_MOST_FINDINGS - bool(brief.tree)) :]:
        if point and point.chart and point.chart.series:
            add_chart(_with_words(deck, point, point.chart.note), point.chart, _PICTURE, size=14)
        elif point:
            add_text(deck.slide(point.title), BODY, point.words, 22, bullets=True)
    slide = deck.slide(brief.inputs.title)
    add_table(slide, fitted(brief.inputs, _INPUTS), has_header=False)
    _add_column(slide, _ASSUMED, "Also assumed", brief.assumed)
    _add_evidence(deck, brief)
    add_recommendation(deck, brief)
    return deck.saved()


def opened(brief: Brief) -> Deck:
    """With the answer on its first slide."""
    deck, said = Deck(brief.title, " · ".join(filter(None, (brief.title, brief.data_note)))), brief.said
    slide = deck.slide(said.headline, place=Box(0.6, 1.5, 12.1, 1.7), largest=32)
    add_text(slide, Box(0.6, 0.2, 12.1, 0.45), [brief.title], 20, MUTED, bold=True)
    add_text(slide, Box(0.6, 0.6, 12.1, 0.4), [brief.data_note], 14, MUTED)
    add_text(slide, Box(0.6, 0.95, 12.1, 0.6), [said.question], 24, anchor=MSO_ANCHOR.MIDDLE)
    add_text(slide, Box(0.6, 3.2, 12.1, 1.25), [f"{said.standing()} {said.caveat}".strip()], 18)
    add_text(slide, Box(0.6, 4.42, 12.1, 0.58), [brief.whom], 14, MUTED)
    for number, figure in enumerate(brief.figures):
        card = Box(0.7 + 3.02 * number, 5.0, 2.85, 1.7)
        add_panel(slide, card)
        for text, top, height, size, ink in (
            (figure.label, 0.1, 0.4, 16, MUTED),
            (figure.value, 0.5, 0.7, 32, ACCENT),
            (figure.interval, 1.2, 0.45, 13, MUTED),
        ):
            box = card._replace(top=card.top + top, height=height)
            add_text(
                slide,
                box,
                [text],
                size,
                ink,
                bold=ink == ACCENT,
                anchor=MSO_ANCHOR.MIDDLE,
                align=PP_ALIGN.CENTER,
            )
    return deck


def add_recommendation(deck: Deck, brief: Brief) -> None:
    slide = deck.slide(f"Recommendation: {brief.said.recommendation.removesuffix('.')}")
    width = (BODY.width - 0.2 * len(brief.closing)) / len(brief.closing)
    columns = {
        heading: Box(BODY.left + 0.1 + place * (width + 0.2), BODY.top, width, _WORDS.height)
        for place, heading in enumerate(brief.closing)
    }
    size = min(fitting_size(brief.closing[heading], _inner(box), 20, 0.3) for heading, box in columns.items())
    for heading, box in columns.items():
        _add_column(slide, box, heading, brief.closing[heading], size)


def _with_words(deck: Deck, point: Point, note: str) -> Any:
    slide = deck.slide(point.title)
    add_panel(slide, _WORDS)
    inner = Box(_WORDS.left + 0.1, _WORDS.top + 0.1, _WORDS.width - 0.2, _WORDS.height - 0.2)
    words = [_unbroken(text).replace(" (95%", f"{BREAK}(95%") for text in point.words]
    largest = 18 if any(BREAK in text for text in words) else 22
    add_text(slide, inner, words, largest, bullets=True, anchor=MSO_ANCHOR.MIDDLE)
    add_text(slide, NOTE._replace(width=_PICTURE.width), [note], 12, MUTED)
    return slide


def _unbroken(text: str) -> str:
    """A line may break between a minus and a currency sign, which leaves a loss looking like a gain."""
    return re.sub(r"−(?=\D)", "\N{NON-BREAKING HYPHEN}", text)


def _add_evidence(deck: Deck, brief: Brief) -> None:
    slide, words = deck.slide(brief.evidence.title), Box(0.6, BODY.top, 6.9, _WORDS.height)
    if brief.picture and len(brief.picture.places) <= _MOST_STATES_DRAWN:
        add_diagram(slide, brief.picture, Box(0.8, BODY.top, 6.5, 3.1))
        note = f"The states of health. {brief.picture.note}".strip()
        add_text(slide, Box(0.6, 4.5, 6.9, 0.4), [note], 12, MUTED, align=PP_ALIGN.CENTER)
        words = words._replace(top=4.95, height=1.85)
    add_text(slide, words, brief.evidence.words, 18, bullets=True)
    _add_column(slide, Box(7.7, BODY.top, 5.0, _WORDS.height), brief.cautions_heading, brief.cautions, 20)


def _add_column(slide: Any, box: Box, heading: str, words: list[str], largest: int = 18) -> None:
    add_panel(slide, box)
    add_text(
        slide, Box(box.left + 0.1, box.top + 0.1, box.width - 0.2, 0.5), [heading], 18, ACCENT, bold=True
    )
    add_text(slide, _inner(box), list(map(_unbroken, words)), largest, bullets=True)


def _inner(box: Box) -> Box:
    return Box(box.left + 0.1, box.top + 0.65, box.width - 0.2, box.height - 0.75)
