"""The state diagram and the decision tree, as shapes that can be moved."""

from collections.abc import Iterable
from typing import Any

from pptx.enum.shapes import MSO_SHAPE
from pptx.enum.text import MSO_AUTO_SIZE, PP_ALIGN
from pptx.oxml import parse_xml
from pptx.oxml.ns import nsdecls
from pptx.util import Inches, Pt

from npvcore._reporting import drawing, tree_drawing
from npvcore._reporting.deck.kit import (
    BODY,
    MUTED,
    WHITE,
    Box,
    Deck,
    add_panel,
    colour,
    fitting_size,
    without_theme,
    write,
)
from npvcore._reporting.style import state_colours

_FOR_A_TREE = BODY._replace(left=0.7, top=1.1, width=11.9, height=5.2)
_NODES = {"decision": MSO_SHAPE.RECTANGLE, "end": MSO_SHAPE.ISOSCELES_TRIANGLE}


def add_diagram(slide: Any, picture: drawing.Picture, within: Box) -> None:
    """Scaled so that what is drawn fills the box."""
    lines = picture.lines
    xs, ys = zip(*picture.places.values(), *(point for line in lines for point in line.points), strict=True)
    width, height = max(xs) - min(xs) + drawing.BOX_WIDTH, max(ys) - min(ys) + drawing.BOX_HEIGHT
    scale = min(within.width / width, within.height / height, 0.016)

    def placed(point: drawing.Point) -> drawing.Point:
        x, y = point[0] - (max(xs) + min(xs)) / 2, point[1] - (max(ys) + min(ys)) / 2
        return within.left + within.width / 2 + scale * x, within.top + within.height / 2 + scale * y

    def labelled(centre: drawing.Point, size: drawing.Point, text: str, fill: str, kind: MSO_SHAPE) -> None:
        (x, y), (wide, high) = placed(centre), (scale * length for length in size)
        box = Box(x - wide / 2, y - high / 2, wide, high)
        frame = add_panel(slide, box, fill, kind).text_frame
        frame.margin_left = frame.margin_right = frame.margin_top = frame.margin_bottom = 0
        write(
            frame, [text], fitting_size([text], Box(0, 0, wide + 0.15, high + 0.1), 18), align=PP_ALIGN.CENTER
        )
        frame.word_wrap = " " in text

    for line in lines:
        shape = _add_line(slide, map(placed, line.points), MUTED, 2)
        shape.line._get_or_add_ln().append(parse_xml(f'<a:tailEnd {nsdecls("a")} type="triangle"/>'))
    for line in lines:
        if text := picture.label(line):
            labelled(line.middle, (10 + 11 * len(text), 22), text, WHITE, MSO_SHAPE.RECTANGLE)
    for state, fill in state_colours(picture.diagram).items():
        labelled(
            picture.places[state],
            (drawing.BOX_WIDTH, drawing.BOX_HEIGHT),
            state,
            fill,
            MSO_SHAPE.ROUNDED_RECTANGLE,
        )


def add_tree(deck: Deck, picture: tree_drawing.TreePicture, is_brief: bool = False) -> None:
    """A slide for each of its parts."""
    for part in picture.parts((72 * _FOR_A_TREE.width, 72 * _FOR_A_TREE.height), is_brief):
        _add_part(deck.slide(part.title, part.note), part, _FOR_A_TREE)


def _add_part(slide: Any, part: tree_drawing.Part, within: Box) -> None:
    size = int(tree_drawing.SIZE * part.scale)
    scale, radius = part.scale / 72, tree_drawing.RADIUS
    left = within.left + (within.width - scale * part.size[0]) / 2
    top = within.top + (within.height - scale * part.size[1]) / 2

    def placed(point: drawing.Point) -> drawing.Point:
        return left + scale * point[0], top + scale * point[1]

    for points, is_best in part.branches:
        _add_line(slide, map(placed, points), *((tree_drawing.INKS["best"], 3) if is_best else (MUTED, 1)))
    for (x, y), kind in part.nodes:
        box = Box(*placed((x - radius, y - radius)), 2 * scale * radius, 2 * scale * radius)
        shape = add_panel(slide, box, tree_drawing.FILLS[kind], _NODES.get(kind, MSO_SHAPE.OVAL))
        shape.line.color.rgb, shape.rotation = colour(MUTED), 270 * (kind == "end")
    for text in part.texts:
        box = Box(*placed(text.corner), *(scale * length for length in text.size))
        frame = slide.shapes.add_textbox(*box.units).text_frame
        frame.margin_left = frame.margin_right = frame.margin_top = frame.margin_bottom = 0
        write(frame, [line for line, _ in text.lines], size)
        frame.auto_size, frame.word_wrap = MSO_AUTO_SIZE.NONE, False
        for paragraph, (_, role) in zip(frame.paragraphs, text.lines, strict=True):
            paragraph.line_spacing = Pt(part.scale * tree_drawing.LINE)
            for run in paragraph.runs:
                run.font.name = "Arial"  # Whose widths the layout knows.
                run.font.color.rgb, run.font.bold = colour(tree_drawing.INKS[role]), role == "best"


def _add_line(slide: Any, points: Iterable[drawing.Point], ink: str, width: float) -> Any:
    first, *rest = ([Inches(length) for length in point] for point in points)
    shape = slide.shapes.build_freeform(*first).add_line_segments(rest, close=False).convert_to_shape()
    shape.fill.background()
    without_theme(shape)
    shape.line.color.rgb, shape.line.width = colour(ink), Pt(width)
    return shape
