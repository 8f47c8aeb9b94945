"""The report as one HTML file, which needs no network."""

import re
from functools import cache
from importlib.resources import files

import jinja2
import plotly.offline
from markupsafe import Markup, escape

from npvcore._reporting import drawing, tree_drawing
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.document import Document
from npvcore._reporting.plotly_figure import Spec, compact_figure, config, figure
from npvcore._reporting.table import Table

_FIRST_SHEET, _SECOND_SHEET, _TALLEST, _TITLE, _LETTER = 790, 810, 330, 42, 0.2
"""In pixels: what the findings and the other text share of each sheet, the most for one finding, what its
title and note take, and what a letter of that text takes."""
_WIDTH, _TALLEST_TREE, _AROUND_A_TREE, _ZOOM = 700, 800, 60, 0.87
"""A brief's text is smaller than a report's, and so is its tree's."""


def html_report(document: Document) -> bytes:
    charts = [chart for section in document.sections for chart in section.charts]
    figures = [figure(chart, height=400).to_dict() | {"config": config(chart)} for chart in charts]
    return _page(
        "report.html",
        document.brief,
        figures,
        document=document,
        diagram=document.brief.picture and drawing.svg(document.brief.picture),
        table_html=table_html,
        trees=document.brief.tree.parts((_WIDTH, _TALLEST_TREE), largest=1.25) if document.brief.tree else [],
    )


def html_brief(brief: Brief) -> bytes:
    """Each of two sheets has room for three findings, which share the space of any that are missing.

    A tree that would crowd the second sheet has a third.
    """
    room = _WIDTH / _ZOOM, _TALLEST_TREE / _ZOOM
    trees = brief.tree.parts(room, is_brief=True, largest=1) if brief.tree else []
    first = min(len(brief.points), 3 if len(brief.points) > 3 else 2)
    above = len(f"{brief.title}{brief.data_note}{brief.said.question}{brief.said}")
    inputs = [cell for row in brief.inputs.rows() for cell in row]
    below = len("".join([*inputs, *brief.assumed, *brief.evidence.words, *brief.cautions, brief.data_note]))
    needs = [12 + len(point.chart.categories or ()) for point in brief.points[first:] if point.chart]
    taken = sum(_AROUND_A_TREE + int(_ZOOM * part.size[1]) for part in trees)
    is_apart = taken > _SECOND_SHEET - _LETTER * below - _TALLEST * len(needs)
    heights = [int(_FIRST_SHEET - _LETTER * above) // first for _ in range(first)]
    heights += [int(_SECOND_SHEET - _LETTER * below) * need // sum(needs) for need in needs]
    figures = [
        compact_figure(point.chart, min(height, _TALLEST) - _TITLE)
        | {"config": config(point.chart) | {"staticPlot": True}}
        for point, height in zip(brief.points, heights, strict=True)
        if point.chart and point.chart.series
    ]
    return _page("brief.html", brief, figures, first=first, trees=trees, is_apart=is_apart, zoom=_ZOOM)


def _page(name: str, brief: Brief, figures: list[Spec], **others: object) -> bytes:
    text = _template(name).render(
        brief=brief, figures=figures, plotly=plotly.offline.get_plotlyjs(), **others
    )
    return text.encode(errors="replace")


def table_html(table: Table) -> str:
    """A table as escaped HTML, for the report and for the pages."""
    return _template("table.html").render(table=table)


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.FunctionLoader(
        lambda name: files(__package__).joinpath("templates", name).read_text(encoding="utf-8")
    )
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"unbroken": _unbroken, "svg": tree_drawing.svg}
    return environment.get_template(name)


def _unbroken(text: str) -> Markup:
    """A line would otherwise end between a minus and its currency."""
    return Markup(re.sub(r"−\S+", r'<span class="whole">\g<0></span>', str(escape(text))))
