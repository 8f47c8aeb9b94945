"""Drawing a chart as a native PowerPoint chart, whose data can be edited."""

import io
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xlsxwriter
from pptx.chart.data import CategoryChartData, XyChartData
from pptx.dml.color import RGBColor
from pptx.enum.chart import (
    XL_CHART_TYPE,
    XL_LABEL_POSITION,
    XL_LEGEND_POSITION,
    XL_MARKER_STYLE,
    XL_TICK_LABEL_POSITION,
)
from pptx.enum.dml import MSO_LINE
from pptx.oxml import parse_xml
from pptx.oxml.ns import nsdecls
from pptx.util import Pt

from npvcore._arrays import Floats
from npvcore._reporting.chart import GREY, Axis, Chart, Series


def colour(code: str) -> RGBColor:
    return RGBColor.from_string(code[1:])


def add_chart(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> None:
    if chart.categories:
        drawn, series = _bars(slide, chart, box)
    elif chart.series[0].style in ("area", "steps"):
        drawn, series = _areas(slide, chart, box)
    else:
        drawn, series = _scatter(slide, chart, box)
    drawn.has_title = False
    drawn.font.size = Pt(13)
    drawn.has_legend = sum(own.in_legend for own in series) > 1
    if drawn.has_legend:
        drawn.legend.position, drawn.legend.include_in_layout = XL_LEGEND_POSITION.BOTTOM, False
        hidden = [index for index, own in enumerate(series) if not own.in_legend]
        for index in reversed(hidden):
            entry = f'<c:legendEntry {nsdecls("c")}><c:idx val="{index}"/><c:delete val="1"/></c:legendEntry>'
            drawn.legend._element.legendPos.addnext(parse_xml(entry))


def _bars(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> tuple[Any, list[Series]]:
    """Estimates with intervals become bars from the chart's base, or from 1 on a log scale."""
    data = _keeping_text(CategoryChartData())
    data.categories = chart.categories
    for series in chart.series:
        data.add_series(series.name, _cells(series.x))
    kind = XL_CHART_TYPE.BAR_STACKED if chart.stacked else XL_CHART_TYPE.BAR_CLUSTERED
    drawn = slide.shapes.add_chart(kind, *box, data).chart
    drawn.plots[0].overlap, drawn.plots[0].gap_width, drawn.plots[0].vary_by_categories = 100, 60, False
    drawn.category_axis.reverse_order = True
    _format(drawn.category_axis, Axis())
    ends = np.hstack(
        [0.0, *(end for own in chart.series for end in (own.lower, own.upper) if end is not None)]
    )
    has_intervals = np.isfinite(ends).sum() > 1 and not chart.x.is_log
    _format(
        drawn.value_axis,
        replace(chart.x, range=(np.nanmin(ends), np.nanmax(ends))) if has_intervals else chart.x,
    )
    # The categories run from the top down, which would put the value axis at the top.
    drawn.value_axis.tick_label_position = XL_TICK_LABEL_POSITION.HIGH
    if chart.x.is_log:
        drawn.value_axis._element.scaling.insert(0, parse_xml(f'<c:logBase {nsdecls("c")} val="2"/>'))
    if chart.base or chart.x.is_log:
        drawn.value_axis.crosses_at = chart.base or 1
    for native, series in zip(drawn.series, chart.series, strict=True):
        _fill(native, series.colour)
        native.invert_if_negative = False
        if series.lower is not None and series.upper is not None and not np.isnan(series.lower).all():
            native._element.cat.addprevious(_error_bars(series.upper - series.x, series.x - series.lower))
    return drawn, list(chart.series)


def _areas(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> tuple[Any, list[Series]]:
    """An area chart spaces its points evenly, so the curves are read at round, even times."""
    x = chart.series[0].x
    step = 10.0 ** math.floor(math.log10(max(x[-1] - x[0], 1e-9) / 2))
    step *= 2 if (x[-1] - x[0]) / step > 10 else 1
    grid = np.arange(x[0], x[-1] + step / 1000, step / 10)
    data = _keeping_text(CategoryChartData())
    data.categories = [f"{value:.4g}" for value in grid]
    for series in chart.series:
        y = np.asarray(series.y)
        data.add_series(
            series.name,
            _cells(
                y[np.searchsorted(x, grid + 1e-9) - 1] if series.style == "steps" else np.interp(grid, x, y)
            ),
        )
    drawn = slide.shapes.add_chart(XL_CHART_TYPE.AREA_STACKED, *box, data).chart
    _format(drawn.category_axis, replace(chart.x, range=None))
    _format(drawn.value_axis, chart.y)
    for tag in ("tickMarkSkip", "tickLblSkip"):
        drawn.category_axis._element.lblOffset.addnext(parse_xml(f'<c:{tag} {nsdecls("c")} val="10"/>'))
    for native, series in zip(drawn.series, chart.series, strict=True):
        _fill(native, series.colour)
    return drawn, list(chart.series)


def _scatter(slide: Any, chart: Chart, box: tuple[int, int, int, int]) -> tuple[Any, list[Series]]:
    """A band becomes two dashed lines."""
    every = [
        *chart.series,
        *(
            replace(series, name=f"{series.name}: {name} 95%", y=edge, style="dashed", in_legend=False)
            for series in chart.series
            for name, edge in (("lower", series.lower), ("upper", series.upper))
            if edge is not None and not np.isnan(edge).all()
        ),
    ]
    data = _keeping_text(XyChartData())
    for series in every:
        points = data.add_series(series.name)
        for x, y in zip(_cells(series.x), _cells(np.asarray(series.y)), strict=True):
            if x is not None and y is not None:
                points.add_data_point(x, y)
    drawn = slide.shapes.add_chart(XL_CHART_TYPE.XY_SCATTER_LINES_NO_MARKERS, *box, data).chart
    _format(drawn.category_axis, chart.x)
    _format(drawn.value_axis, chart.y)
    for native, series in zip(drawn.series, every, strict=True):
        if series.style in ("points", "labelled", "cloud"):
            native.format.line.fill.background()
            native.marker.style, native.marker.size = (
                XL_MARKER_STYLE.CIRCLE,
                2 if series.style == "cloud" else 11,
            )
            _fill(native.marker, series.colour)
            native.marker.format.line.fill.background()
            if series.style == "labelled":
                label = native.points[0].data_label
                label.text_frame.text, label.position = series.name, XL_LABEL_POSITION.ABOVE
        else:
            native.format.line.color.rgb = colour(series.colour)
            native.format.line.width = Pt(
                {"thick": 5, "bold": 3.5, "thin": 1.25, "dashed": 1.25}.get(series.style, 2.25)
            )
            native.format.line.dash_style = MSO_LINE.DASH if series.style == "dashed" else MSO_LINE.SOLID
    return drawn, every


def _format(native: Any, axis: Axis) -> None:
    if axis.title:
        native.axis_title.text_frame.text = axis.title
        font = native.axis_title.text_frame.paragraphs[0].runs[0].font
        font.size, font.bold = Pt(13), False
    if axis.is_percent or axis.prefix:
        prefix = "".join(f"\\{character}" for character in axis.prefix)
        native.tick_labels.number_format = "0%" if axis.is_percent else f"{prefix}#,##0"
        native.tick_labels.number_format_is_linked = False
    if axis.is_percent and axis.range:
        native.minimum_scale, native.maximum_scale = 0, 1
    elif axis.range:
        native.minimum_scale, native.maximum_scale = _round_ends(*axis.range)
    native.has_major_gridlines = False
    native.tick_label_position = XL_TICK_LABEL_POSITION.LOW
    native.format.line.color.rgb = colour(GREY)


def _round_ends(low: float, high: float) -> tuple[float, float]:
    """PowerPoint counts its ticks from the end of an axis, so the ends must be round."""
    step = 10.0 ** math.floor(math.log10(high - low or 1))
    return step * math.floor(low / step), step * math.ceil(high / step)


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
            sheet.add_write_handler(str, lambda own, *cell: own.write_string(*cell))
            yield book, sheet

    data._workbook_writer._open_worksheet = open_worksheet
    return data
