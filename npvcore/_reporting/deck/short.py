"""The brief, as at most ten slides."""

import re
from typing import Any

from pptx.enum.text import MSO_ANCHOR, PP_ALIGN

from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.brief.findings import Point
from npvcore._reporting.deck.charts import add_chart
from npvcore._reporting.deck.diagram import add_diagram
from npvcore._reporting.deck.kit import ACCENT, BODY, BREAK, MUTED, NOTE, Box, Deck, add_panel, add_text

_PICTURE, _WORDS = BODY._replace(width=7.6), Box(8.35, BODY.top, 4.35, BODY.height + 0.4)
_MOST_STATES_DRAWN = 15


def short_deck(brief: Brief) -> bytes:
    deck = Deck(brief.title, brief.data_note)
    add_answer(deck, brief)
    for point in brief.points:
        if point.chart:
            add_chart(_with_words(deck, point, point.chart.note), point.chart, _PICTURE, size=14)
    if len(brief.picture.places) <= _MOST_STATES_DRAWN:
        slide = _with_words(
            deck, brief.evidence, "The states of health, and how many times each move was seen."
        )
        add_diagram(slide, brief.picture, _PICTURE)
    else:
        add_text(deck.slide(brief.evidence.title), BODY, brief.evidence.words, 22, bullets=True)
    _add_caveats(deck, brief)
    return deck.saved()


def add_answer(deck: Deck, brief: Brief) -> None:
    slide = deck.slide(brief.summary.headline, place=Box(0.6, 1.55, 12.1, 1.75), largest=32)
    add_text(slide, Box(0.6, 0.35, 12.1, 0.45), [brief.title], 16, MUTED, bold=True)
    add_text(slide, Box(0.6, 0.8, 12.1, 0.75), [brief.question], 24, anchor=MSO_ANCHOR.MIDDLE)
    add_text(slide, Box(0.6, 3.3, 12.1, 1.25), [f"{brief.summary.detail} {brief.summary.caveat}".strip()], 18)
    add_text(slide, Box(0.6, 4.6, 12.1, 0.4), [brief.whom], 14, MUTED)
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


def _add_caveats(deck: Deck, brief: Brief) -> None:
    slide = deck.slide(brief.caveats.title)
    for left, heading, words in (
        (0.7, "What was found", brief.caveats.found),
        (6.8, "What is assumed", brief.caveats.assumed),
    ):
        add_panel(slide, Box(left, BODY.top, 5.9, _WORDS.height))
        add_text(slide, Box(left + 0.15, BODY.top + 0.15, 5.6, 0.55), [heading], 22, ACCENT, bold=True)
        add_text(slide, Box(left + 0.15, BODY.top + 0.8, 5.6, _WORDS.height - 0.9), words, 22, bullets=True)
