"""Drawing a chart as a native PowerPoint chart, whose data can be edited."""

import io
import math
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xlsxwriter
from pptx.chart.data import CategoryChartData, XyChartData
from pptx.enum.chart import (
    XL_CHART_TYPE,
    XL_LABEL_POSITION,
    XL_LEGEND_POSITION,
    XL_MARKER_STYLE,
    XL_TICK_LABEL_POSITION,
)
from pptx.enum.dml import MSO_LINE
from pptx.oxml import parse_xml
from pptx.oxml.ns import nsdecls, qn
from pptx.util import Pt

from npvcore._arrays import Floats
from npvcore._reporting.chart import GREY, Axis, Chart, Series
from npvcore._reporting.deck.kit import INK, LETTER, LINE, Box, colour
from npvcore._reporting.office import OfficeChart, dot_colour, line_width, number_format, round_ends
from npvcore._words import in_digits

_AXIS_AND_KEY = 1.2
"""Inches of a chart's height."""
_DASHES = {"dashed": MSO_LINE.DASH, "edge": MSO_LINE.ROUND_DOT, "rule": MSO_LINE.SQUARE_DOT}


def add_chart(slide: Any, chart: Chart, within: Box, size: int = 13) -> None:
    office = OfficeChart.of(chart)
    if office.kind == "bars":
        size, labels = _fitted_labels(office.categories, within, size)
        drawn = _bars(slide, replace(office, categories=labels), chart, within)
    elif office.kind == "areas":
        drawn = _areas(slide, office, within)
    else:
        office = replace(office, series=_longest_first(office.series))
        drawn = _scatter(slide, office, within)
    drawn.has_title = False
    drawn.font.size = Pt(size)
    drawn.has_legend = sum(line.in_legend for line in office.series) > 1
    if drawn.has_legend:
        drawn.legend.position, drawn.legend.include_in_layout = XL_LEGEND_POSITION.BOTTOM, False
        hidden = [index for index, line in enumerate(office.series) if not line.in_legend]
        for index in reversed(hidden):
            entry = f'<c:legendEntry {nsdecls("c")}><c:idx val="{index}"/><c:delete val="1"/></c:legendEntry>'
            drawn.legend._element.legendPos.addnext(parse_xml(entry))


def _fitted_labels(labels: Sequence[str], box: Box, largest: int) -> tuple[int, list[str]]:
    """The largest size at which each, once wrapped, fits its row. Office leaves out a label that does not."""
    for size in range(largest, 8, -1):
        letters = int(0.45 * box.width * 72 / (LETTER * size))
        wrapped = [textwrap.fill(label, letters, break_long_words=False) for label in labels]
        lines = max(label.count("\n") + 1 for label in wrapped)
        if (lines * LINE + 0.3) * size * len(labels) <= (box.height - _AXIS_AND_KEY) * 72:
            break
    return size, wrapped


def _filled(slide: Any, office: OfficeChart, kind: XL_CHART_TYPE, box: Box) -> Any:
    """Bars or areas."""
    data = _keeping_text(CategoryChartData())
    data.categories = office.categories
    for series in office.series:
        data.add_series(series.name, _cells(series.x))
    drawn = slide.shapes.add_chart(kind, *box.units, data).chart
    for native, series in zip(drawn.series, office.series, strict=True):
        _fill(native, series.colour)
    return drawn


def _bars(slide: Any, office: OfficeChart, chart: Chart, box: Box) -> Any:
    """Estimates with intervals become bars from the chart's base, or from 1 on a log scale."""
    kind = XL_CHART_TYPE.BAR_STACKED if chart.stacked else XL_CHART_TYPE.BAR_CLUSTERED
    drawn = _filled(slide, office, kind, box)
    plot = drawn.plots[0]
    plot.overlap, plot.gap_width, plot.vary_by_categories = 0 if chart.is_side_by_side else 100, 60, False
    drawn.category_axis.reverse_order = True
    _format(drawn.category_axis, Axis())
    drawn.category_axis._element.insert_element_before(
        parse_xml(f'<c:tickLblSkip {nsdecls("c")} val="1"/>'), "c:noMultiLvlLbl"
    )
    _format(drawn.value_axis, office.across, steps=4)  # The labels of the bars take half the width.
    drawn.value_axis.has_major_gridlines = True
    drawn.value_axis.major_gridlines.format.line.color.rgb = colour("#E3E6EA")
    # The categories run from the top down, which would put the value axis at the top.
    drawn.value_axis.tick_label_position = XL_TICK_LABEL_POSITION.HIGH
    if chart.base or chart.x.is_log:
        drawn.value_axis.crosses_at = chart.base or 1
    for native, series in zip(drawn.series, office.series, strict=True):
        if series.style == "gap":
            native.format.fill.background()
        native.invert_if_negative = False
        if series.has_limits:
            native._element.cat.addprevious(_error_bars(*series.errors))
    return drawn


def _areas(slide: Any, office: OfficeChart, box: Box) -> Any:
    times = [in_digits(time, 4, grouped=False) for time in office.categories]
    drawn = _filled(slide, replace(office, categories=times), XL_CHART_TYPE.AREA_STACKED, box)
    _format(drawn.category_axis, office.across)
    _format(drawn.value_axis, office.up)
    for tag in ("tickMarkSkip", "tickLblSkip"):
        drawn.category_axis._element.lblOffset.addnext(parse_xml(f'<c:{tag} {nsdecls("c")} val="10"/>'))
    return drawn


def _longest_first(every: list[Series]) -> list[Series]:
    """LibreOffice loses any series that comes before a longer one."""
    longest = max(every, key=lambda series: len(_points(series)))
    return [longest, *(series for series in every if series is not longest)]


def _scatter(slide: Any, office: OfficeChart, box: Box) -> Any:
    data = _keeping_text(XyChartData())
    for series in office.series:
        points = data.add_series(series.name)
        for x, y in _points(series):
            points.add_data_point(x, y)
    drawn = slide.shapes.add_chart(XL_CHART_TYPE.XY_SCATTER_LINES_NO_MARKERS, *box.units, data).chart
    _format(drawn.category_axis, office.across)
    _format(drawn.value_axis, office.up)
    for native, series in zip(drawn.series, office.series, strict=True):
        if series.is_dots:
            native.format.line.fill.background()
            native.marker.style = (
                XL_MARKER_STYLE.SQUARE if series.style == "tiles" else XL_MARKER_STYLE.CIRCLE
            )
            native.marker.size = {"cloud": 2, "tiles": 5}.get(series.style, 11)
            _fill(native.marker, dot_colour(series))
            native.marker.format.line.fill.background()
            if series.style == "labelled":
                native.marker.format.line.color.rgb = colour(INK)
                place = XL_LABEL_POSITION.BELOW if series.label_below else XL_LABEL_POSITION.ABOVE
                _label(native.points[0], series.name, place)
        else:
            native.format.line.color.rgb = colour(series.colour)
            native.format.line.width = Pt(line_width(series))
            native.format.line.dash_style = _DASHES.get(series.style, MSO_LINE.SOLID)
            if series.style == "rule" and series.name:
                place = XL_LABEL_POSITION.RIGHT if series.x[0] == series.x[1] else XL_LABEL_POSITION.ABOVE
                _label(native.points[1], series.name, place)
    return drawn


def _points(series: Series) -> list[tuple[float | None, float | None]]:
    """From the first that is known to the last. A blank between them breaks the line."""
    heights = np.asarray(series.y)
    known = np.flatnonzero(np.isfinite(series.x + heights))
    kept = slice(known[0], known[-1] + 1) if len(known) else slice(0)
    return list(zip(_cells(series.x[kept]), _cells(heights[kept]), strict=True))


def _label(point: Any, text: str, place: XL_LABEL_POSITION) -> None:
    """On white, so that it can be read over lines and dots."""
    label = point.data_label
    label.text_frame.text, label.position = text, place
    label.text_frame.word_wrap = False
    fill = f'<c:spPr {nsdecls("c", "a")}><a:solidFill><a:srgbClr val="FFFFFF"/></a:solidFill></c:spPr>'
    label._dLbl.find(qn("c:tx")).addnext(parse_xml(fill))


def _format(native: Any, axis: Axis, steps: int = 7) -> None:
    if axis.title:
        native.axis_title.text_frame.text = axis.title
        font = native.axis_title.text_frame.paragraphs[0].runs[0].font
        font.size, font.bold = Pt(13), False
    native.tick_labels.number_format = number_format(axis)
    native.tick_labels.number_format_is_linked = False
    if axis.is_log:
        native._element.scaling.insert(0, parse_xml(f'<c:logBase {nsdecls("c")} val="2"/>'))
    if axis.range:
        native.minimum_scale, native.maximum_scale, native.major_unit = round_ends(*axis.range, steps)
    native.has_major_gridlines = False
    native.tick_label_position = XL_TICK_LABEL_POSITION.LOW
    native.format.line.color.rgb = colour(GREY)


def _fill(native: Any, code: str) -> None:
    native.format.fill.solid()
    native.format.fill.fore_color.rgb = colour(code)


def _cells(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _error_bars(plus: Floats, minus: Floats) -> Any:
    def numbers(values: Floats) -> str:
        points = "".join(
            f'<c:pt idx="{i}"><c:v>{v}</c:v></c:pt>' for i, v in enumerate(np.nan_to_num(values).tolist())
        )
        return (
            "<c:numLit><c:formatCode>General</c:formatCode><c:ptCount "
            f'val="{len(values)}"/>{points}</c:numLit>'
        )

    return parse_xml(
        f'<c:errBars {nsdecls("c")}><c:errBarType val="both"/><c:errValType val="cust"/><c:noEndCap val="0"/>'
        f"<c:plus>{numbers(plus)}</c:plus><c:minus>{numbers(minus)}</c:minus></c:errBars>"
    )


def _keeping_text(data: Any) -> Any:
    """Make a chart's workbook store a name such as =1+1 as text; python-pptx has no option for it."""

    @contextmanager
    def open_worksheet(stream: io.BytesIO) -> Iterator[tuple[Any, Any]]:
        with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
            sheet = book.add_worksheet()
            sheet.add_write_handler(str, lambda page, *cell: page.write_string(*cell))
            yield book, sheet

    data._workbook_writer._open_worksheet = open_worksheet
    return data
