"""Where the states of a diagram go, and the diagram as SVG."""

import html
import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.description import transition_counts
from npvcore._arrays import Floats
from npvcore._core.diagram import Diagram
from npvcore._reporting.style import state_colours

WIDTH, HEIGHT = 900, 340
BOX_WIDTH, BOX_HEIGHT = 150, 52
Point = tuple[float, float]
_ROW_HEIGHT = 85
_BENDS = (0, *(side * size for size in range(30, 211, 20) for side in (1, -1)))
_MOST_BENT = 150
"""Among more arrows than this, none can be followed by eye, bent or not."""
_POINTS = 41
_GAP = 7


@dataclass(frozen=True)
class Line:
    arrow: tuple[str, str]
    bend: float
    """How far its middle lies to the left of the straight way."""
    points: list[Point]
    """From the edge of one box to the edge of the next."""

    @property
    def middle(self) -> Point:
        return self.points[len(self.points) // 2]


@dataclass(frozen=True)
class Picture:
    diagram: Diagram
    places: Mapping[str, Point]
    counts: Mapping[tuple[str, str], int]

    @classmethod
    def of(cls, analysis: Analysis) -> "Picture":
        places = positions(analysis.diagram, analysis.settings.diagram.positions)
        return cls(
            analysis.diagram,
            places,
            transition_counts(analysis.records.histories) if analysis.has_records else {},
        )

    @property
    def note(self) -> str:
        return "Numbers count the transitions that were observed." if self.counts else ""

    @property
    def height(self) -> float:
        return height_of(self.places)

    @property
    def lines(self) -> list[Line]:
        return lines(self.diagram.arrows, self.places)

    def label(self, line: Line) -> str:
        return f"{self.counts[line.arrow]:,}" if self.counts else ""


def height_of(places: Mapping[str, Point]) -> float:
    rows = _ROW_HEIGHT * math.ceil(len(places) / 5)
    return max(HEIGHT, rows, *(y + BOX_HEIGHT / 2 for _, y in places.values()))


def positions(diagram: Diagram, chosen: Mapping[str, Point]) -> dict[str, Point]:
    """The analyst's positions; otherwise living states above absorbing ones, or all in a ring."""
    living, final = diagram.living, diagram.final
    places: dict[str, Point] = {}
    if len(diagram.states) <= 2:
        rows = [(list(diagram.states), 0.5)]
    elif len(living) <= 2 and len(final) <= 4:
        rows = [(living, 0.2), (final, 0.8)]
    elif len(diagram.states) > 10:
        count = math.ceil(len(diagram.states) / 5)
        rows = [
            (list(diagram.states[5 * row : 5 * row + 5]), (row + 0.5) * max(1 / count, _ROW_HEIGHT / HEIGHT))
            for row in range(count)
        ]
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


def lines(arrows: Sequence[tuple[str, str]], places: Mapping[str, Point]) -> list[Line]:
    """Each arrow bends as little as takes it round the other states. A two-way pair runs side by side."""
    result, half = [], np.array([BOX_WIDTH, BOX_HEIGHT]) / 2 + _GAP
    along, corner = np.linspace(0, 1, 4 * _POINTS)[:, None], np.array([WIDTH, height_of(places)])
    for source, target in arrows:
        start, end = np.array(places[source]), np.array(places[target])
        others = np.array(
            [place for state, place in places.items() if state not in (source, target)]
        ).reshape(-1, 1, 2)
        left = (end - start)[::-1] * [1, -1] / (math.dist(start, end) or 1.0)
        side = 12 * ((target, source) in arrows)
        options: list[tuple[int, int, int, Floats]] = []
        for bend in _BENDS if len(arrows) <= _MOST_BENT else (0,):
            path = start + along * (end - start) + (side + 4 * along * (1 - along) * bend) * left
            hidden = (np.abs(path - others) < half).all(axis=2).sum() + (
                (path < 5) | (path > corner - 5)
            ).sum()
            options.append((int(hidden), len(options), bend, path))
            if not hidden:
                break
        _, _, bend, path = min(options)
        free = path[(np.abs(path - start) > half).any(axis=1) & (np.abs(path - end) > half).any(axis=1)]
        free = free if len(free) > 1 else path
        shown = free[np.linspace(0, len(free) - 1, _POINTS if bend else 3).astype(int)]
        result.append(Line((source, target), bend, [(x, y) for x, y in shown.tolist()]))
    return result


def svg(picture: Picture) -> str:
    parts = [
        f'<svg viewBox="0 0 {WIDTH} {picture.height:g}" role="img" aria-label="State diagram" '
        'text-anchor="middle" font-size="15">',
        '<marker id="head" viewBox="0 0 10 10" refX="9" refY="5" markerWidth="6" markerHeight="6" '
        'orient="auto"><path d="M0 0L10 5L0 10z" fill="#555"/></marker>',
    ]
    for line in picture.lines:
        path, (x, y) = "L".join(f"{x:.1f} {y:.1f}" for x, y in line.points), line.middle
        parts.append(
            f'<path d="M{path}" fill="none" stroke="#555" stroke-width="2" marker-end="url(#head)"/>'
            f'<text x="{x:.1f}" y="{y + 5:.1f}" stroke="white" stroke-width="9" paint-order="stroke">'
            f"{picture.label(line)}</text>"
        )
    for state, colour in state_colours(picture.diagram).items():
        x, y = picture.places[state]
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
