"""Drawing a chart as a native Excel chart, beside its numbers."""

import math
from typing import Any

import numpy as np
from xlsxwriter.utility import quote_sheetname, xl_range_abs

from npvcore._arrays import Floats
from npvcore._reporting.chart import (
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

ROWS_A_CHART = 22
_DASHES = {"dashed": "dash", "edge": "round_dot", "rule": "square_dot"}


class SheetCharts:
    """Every name comes from a cell of text, so that none can be taken for a formula."""

    def __init__(self, book: Any, numbers: Any) -> None:
        self._book, self._numbers, self._row = book, numbers, 0

    def drawn(self, chart: Chart) -> Any:
        chart, first = printable_chart(chart), self._row
        for column, text in enumerate((chart.title, chart.x.title, chart.y.title)):
            self._numbers.write_string(first, column, text)
        self._row += 1
        is_area = chart.is_of_areas
        drawn, every = (
            self._bars(chart) if chart.categories else self._areas(chart) if is_area else self._lines(chart)
        )
        self._row += 1
        drawn.set_title({"name": self._cell(first, 0), "name_font": {"size": 13}})
        across, up = (
            _axis(axis, self._cell(first, column)) for column, axis in enumerate(office_axes(chart), start=1)
        )
        if chart.categories:
            crossing = {"crossing": chart.base or 1} if chart.base or chart.x.is_log else {}
            drawn.set_x_axis(across | crossing | {"label_position": "high"})
            drawn.set_y_axis({"reverse": True, "label_position": "low"})
        else:
            ticks = {
                "interval_unit": 10,
                "interval_tick": 10,
                "position_axis": "on_tick",
            }
            drawn.set_x_axis(across | (ticks if is_area else {}))
            drawn.set_y_axis(up)
        hidden = [number for number, line in enumerate(every) if not line.in_legend]
        drawn.set_legend(
            {"position": "bottom", "delete_series": hidden}
            if len(every) - len(hidden) > 1
            else {"none": True}
        )
        drawn.set_size({"width": 820, "height": 20 * (ROWS_A_CHART - 2)})
        return drawn

    def _bars(self, chart: Chart) -> tuple[Any, list[Series]]:
        drawn = self._book.add_chart({"type": "bar"} | ({"subtype": "stacked"} if chart.stacked else {}))
        categories = self._write("", list(chart.categories))
        for line in chart.series:
            spec = self._named(line, categories, line.x)
            spec["gap"] = 60
            spec["fill"] = {"none": True} if line.style == "gap" else {"color": line.colour}
            spec["overlap"] = 0 if chart.is_side_by_side else 100
            if line.lower is not None and line.upper is not None and not np.isnan(line.lower).all():
                spec["x_error_bars"] = {"type": "custom"}
                for side, size in (("plus", line.upper - line.x), ("minus", line.x - line.lower)):
                    spec["x_error_bars"][f"{side}_values"] = self._write(f"{line.name}: 95%, {side}", size)
            drawn.add_series(spec)
        return drawn, list(chart.series)

    def _areas(self, chart: Chart) -> tuple[Any, list[Series]]:
        drawn, (grid, values) = self._book.add_chart({"type": "area", "subtype": "stacked"}), evenly(chart)
        times = self._write(chart.x.title, grid)
        for line, heights in zip(chart.series, values, strict=True):
            drawn.add_series(self._named(line, times, heights) | {"fill": {"color": line.colour}})
        return drawn, list(chart.series)

    def _lines(self, chart: Chart) -> tuple[Any, list[Series]]:
        drawn = self._book.add_chart({"type": "scatter", "subtype": "straight"})
        every = with_bands_and_rules(chart)
        for line in every:
            spec = self._named(line, self._write(chart.x.title, line.x), np.asarray(line.y))
            spec["line"] = {
                "color": line.colour,
                "width": LINE_WIDTHS.get(line.style, 2.25),
                "dash_type": _DASHES.get(line.style, "solid"),
            }
            if line.style in ("points", "labelled", "cloud"):
                marker = {
                    "type": "circle",
                    "size": 2 if line.style == "cloud" else 9,
                    "fill": {"color": paler(line.colour) if line.style == "cloud" else line.colour},
                }
                spec |= {"line": {"none": True}, "marker": marker | {"border": {"none": True}}}
            if line.style in ("labelled", "rule"):
                spec["data_labels"] = {
                    "series_name": True,
                    "position": "right" if line.style == "rule" else "below" if line.label_below else "above",
                }
                spec["data_labels"]["custom"] = [{"delete": True}] * (len(line.x) - 1)
            drawn.add_series(spec)
        return drawn, every

    def _named(self, series: Series, categories: str, values: Floats) -> dict[str, Any]:
        return {
            "name": self._cell(self._row, 0),
            "categories": categories,
            "values": self._write(series.name, values),
        }

    def _write(self, name: str, values: Floats | list[str]) -> str:
        """As one row, whose range it returns as a formula. An error bar would take a list for its lengths."""
        row, self._row = self._row, self._row + 1
        self._numbers.write_string(row, 0, name)
        for column, value in enumerate(values, start=1):
            if isinstance(value, str):
                self._numbers.write_string(row, column, value)
            elif math.isfinite(value):
                self._numbers.write_number(row, column, value)
        return f"={quote_sheetname(self._numbers.name)}!{xl_range_abs(row, 1, row, len(values))}"

    def _cell(self, row: int, column: int) -> list[Any]:
        return [self._numbers.name, row, column]


def _axis(axis: Axis, title: list[Any]) -> dict[str, Any]:
    spec: dict[str, Any] = {"label_position": "low", "major_gridlines": {"visible": False}}
    if axis.title:
        spec |= {"name": title, "name_font": {"bold": False}}
    spec["num_format"] = axis.number_format
    if axis.range:
        spec["min"], spec["max"], spec["major_unit"] = round_ends(*axis.range)
    return spec | ({"log_base": 2} if axis.is_log else {})
