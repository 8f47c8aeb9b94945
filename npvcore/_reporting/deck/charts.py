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
from npvcore._reporting.chart import (
    GREY,
    LINE_WIDTHS,
    Axis,
    Chart,
    Series,
    evenly,
    office_axes,
    paler,
    printable_chart,
    round_ends,
    with_bands_and_rules,
)
from npvcore._reporting.deck.kit import INK, LETTER, LINE, Box, colour
from npvcore._words import in_digits

_AXIS_AND_KEY = 1.2
"""Inches of a chart's height."""
_DASHES = {"dashed": MSO_LINE.DASH, "edge": MSO_LINE.ROUND_DOT, "rule": MSO_LINE.SQUARE_DOT}


def add_chart(slide: Any, chart: Chart, within: Box, size: int = 13) -> None:
    chart, box = printable_chart(chart), within.units
    if chart.categories:
        size, labels = _fitted_labels(chart.categories, within, size)
        drawn, series = _bars(slide, replace(chart, categories=labels), box)
    elif chart.is_of_areas:
        drawn, series = _areas(slide, chart, box)
    else:
        drawn, series = _scatter(slide, chart, box)
    drawn.has_title = False
    drawn.font.size = Pt(size)
    drawn.has_legend = sum(line.in_legend for line in series) > 1
    if drawn.has_legend:
        drawn.legend.position, drawn.legend.include_in_layout = XL_LEGEND_POSITION.BOTTOM, False
        hidden = [index for index, line in enumerate(series) if not line.in_legend]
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


def _bars(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> tuple[Any, list[Series]]:
    """Estimates with intervals become bars from the chart's base, or from 1 on a log scale."""
    data = _keeping_text(CategoryChartData())
    data.categories = chart.categories
    for series in chart.series:
        data.add_series(series.name, _cells(series.x))
    kind = XL_CHART_TYPE.BAR_STACKED if chart.stacked else XL_CHART_TYPE.BAR_CLUSTERED
    drawn = slide.shapes.add_chart(kind, *box, data).chart
    plot = drawn.plots[0]
    plot.overlap, plot.gap_width, plot.vary_by_categories = 0 if chart.is_side_by_side else 100, 60, False
    drawn.category_axis.reverse_order = True
    _format(drawn.category_axis, Axis())
    drawn.category_axis._element.insert_element_before(
        parse_xml(f'<c:tickLblSkip {nsdecls("c")} val="1"/>'), "c:noMultiLvlLbl"
    )
    _format(drawn.value_axis, office_axes(chart)[0], steps=4)  # The labels of the bars take half the width.
    drawn.value_axis.has_major_gridlines = True
    drawn.value_axis.major_gridlines.format.line.color.rgb = colour("#E3E6EA")
    # The categories run from the top down, which would put the value axis at the top.
    drawn.value_axis.tick_label_position = XL_TICK_LABEL_POSITION.HIGH
    if chart.base or chart.x.is_log:
        drawn.value_axis.crosses_at = chart.base or 1
    for native, series in zip(drawn.series, chart.series, strict=True):
        _fill(native, series.colour)
        if series.style == "gap":
            native.format.fill.background()
        native.invert_if_negative = False
        if series.lower is not None and series.upper is not None and not np.isnan(series.lower).all():
            native._element.cat.addprevious(_error_bars(series.upper - series.x, series.x - series.lower))
    return drawn, list(chart.series)


def _areas(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> tuple[Any, list[Series]]:
    data, (grid, values) = _keeping_text(CategoryChartData()), evenly(chart)
    data.categories = [in_digits(value, 4, grouped=False) for value in grid]
    for series, heights in zip(chart.series, values, strict=True):
        data.add_series(series.name, _cells(heights))
    drawn = slide.shapes.add_chart(XL_CHART_TYPE.AREA_STACKED, *box, data).chart
    for native, axis in zip((drawn.category_axis, drawn.value_axis), office_axes(chart), strict=True):
        _format(native, axis)
    for tag in ("tickMarkSkip", "tickLblSkip"):
        drawn.category_axis._element.lblOffset.addnext(parse_xml(f'<c:{tag} {nsdecls("c")} val="10"/>'))
    for native, series in zip(drawn.series, chart.series, strict=True):
        _fill(native, series.colour)
    return drawn, list(chart.series)


def _scatter(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> tuple[Any, list[Series]]:
    every = with_bands_and_rules(chart)
    # LibreOffice loses any series that comes before a longer one.
    every.insert(0, every.pop(max(range(len(every)), key=lambda at: len(_points(every[at])))))
    data = _keeping_text(XyChartData())
    for series in every:
        points = data.add_series(series.name)
        for x, y in _points(series):
            points.add_data_point(x, y)
    drawn = slide.shapes.add_chart(XL_CHART_TYPE.XY_SCATTER_LINES_NO_MARKERS, *box, data).chart
    for native, axis in zip((drawn.category_axis, drawn.value_axis), office_axes(chart), strict=True):
        _format(native, axis)
    for native, series in zip(drawn.series, every, strict=True):
        if series.style in ("points", "labelled", "cloud"):
            native.format.line.fill.background()
            native.marker.style = XL_MARKER_STYLE.CIRCLE
            native.marker.size = 2 if series.style == "cloud" else 11
            _fill(native.marker, paler(series.colour) if series.style == "cloud" else series.colour)
            native.marker.format.line.fill.background()
            if series.style == "labelled":
                native.marker.format.line.color.rgb = colour(INK)
                place = XL_LABEL_POSITION.BELOW if series.label_below else XL_LABEL_POSITION.ABOVE
                _label(native.points[0], series.name, place)
        else:
            native.format.line.color.rgb = colour(series.colour)
            native.format.line.width = Pt(LINE_WIDTHS.get(series.style, 2.25))
            native.format.line.dash_style = _DASHES.get(series.style, MSO_LINE.SOLID)
            if series.style == "rule" and series.name:
                place = XL_LABEL_POSITION.RIGHT if series.x[0] == series.x[1] else XL_LABEL_POSITION.ABOVE
                _label(native.points[1], series.name, place)
    return drawn, every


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
    native.tick_labels.number_format = axis.number_format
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
