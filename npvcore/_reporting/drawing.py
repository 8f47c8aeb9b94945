"""Where the states of a diagram go, and the diagram as SVG."""

import html
import math
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass

from npvcore._data.histories.diagram import Diagram
from npvcore._reporting.style import state_colours

WIDTH, HEIGHT = 900, 340
BOX_WIDTH, BOX_HEIGHT = 150, 52
Point = tuple[float, float]


@dataclass(frozen=True)
class Line:
    start: Point
    end: Point
    label: str


def positions(diagram: Diagram, chosen: Mapping[str, Point]) -> dict[str, Point]:
    """The analyst's positions; otherwise living states above absorbing ones, or all in a ring."""
    living, final = diagram.living, [state for state in diagram.states if state in diagram.absorbing]
    places: dict[str, Point] = {}
    if len(diagram.states) <= 2:
        rows = [(list(diagram.states), 0.5)]
    elif len(living) <= 2 and len(final) <= 4:
        rows = [(living, 0.2), (final, 0.8)]
    elif len(diagram.states) > 10:
        count = math.ceil(len(diagram.states) / 5)
        rows = [(list(diagram.states[5 * row : 5 * row + 5]), (row + 0.5) / count) for row in range(count)]
    else:
        rows = []
        for index, state in enumerate(diagram.states):
            angle = 2 * math.pi * index / len(diagram.states)
            places[state] = (WIDTH * (0.5 - 0.38 * math.cos(angle)), HEIGHT * (0.5 - 0.38 * math.sin(angle)))
    for states, level in rows:
        places |= {
            state: (WIDTH * (index + 0.5) / len(states), HEIGHT * level) for index, state in enumerate(states)
        }
    return {state: chosen.get(state, places[state]) for state in diagram.states}


def lines(diagram: Diagram, places: Mapping[str, Point], counts: Mapping[tuple[str, str], int]) -> list[Line]:
    """Each arrow from the edge of one box to the edge of the next; a two-way pair runs side by side."""
    result = []
    for source, target in diagram.arrows:
        (x0, y0), (x1, y1) = places[source], places[target]
        length = math.hypot(x1 - x0, y1 - y0) or 1.0
        dx, dy = (x1 - x0) / length, (y1 - y0) / length
        inset = 7 + 1 / max(abs(dx) / (BOX_WIDTH / 2), abs(dy) / (BOX_HEIGHT / 2), 1e-3)
        side = 12 * ((target, source) in diagram.arrows)
        start = (x0 + dx * inset + dy * side, y0 + dy * inset - dx * side)
        end = (x1 - dx * inset + dy * side, y1 - dy * inset - dx * side)
        result.append(Line(start, end, f"{counts.get((source, target), 0):,}"))
    return result


def svg(diagram: Diagram, places: Mapping[str, Point], counts: Mapping[tuple[str, str], int]) -> str:
    parts = [
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="State diagram" text-anchor="middle" '
        'font-size="15">',
        '<marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="6" markerHeight="6" '
        'orient="auto"><path d="M0 0L10 5L0 10z" fill="#555"/></marker>',
    ]
    for line in lines(diagram, places, counts):
        (x0, y0), (x1, y1) = line.start, line.end
        parts.append(
            f'<path d="M{x0:.1f} {y0:.1f}L{x1:.1f} {y1:.1f}" stroke="#555" stroke-width="2" '
            f'marker-end="url(#head)"/><text x="{(x0 + x1) / 2:.1f}" y="{(y0 + y1) / 2 + 5:.1f}" '
            f'stroke="white" stroke-width="9" paint-order="stroke">{line.label}</text>'
        )
    for state, colour in state_colours(diagram).items():
        x, y = places[state]
        parts.append(
            f'<rect x="{x - BOX_WIDTH / 2:.1f}" y="{y - BOX_HEIGHT / 2:.1f}" width="{BOX_WIDTH}" '
            f'height="{BOX_HEIGHT}" rx="10" fill="{colour}" fill-opacity="0.35" stroke="{colour}" '
            'stroke-width="2"/>'
        )
        rows = textwrap.wrap(state, 18)
        parts += [
            f'<text x="{x:.1f}" y="{y + 5 + 16 * (row - (len(rows) - 1) / 2):.1f}">{html.escape(text)}</text>'
            for row, text in enumerate(rows)
        ]
    return "".join([*parts, "</svg>"])
