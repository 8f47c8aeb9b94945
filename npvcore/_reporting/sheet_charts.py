"""Drawing a chart as a native Excel chart, beside its numbers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from xlsxwriter.utility import quote_sheetname, xl_range_abs

from npvcore._arrays import Floats
from npvcore._reporting.chart import Axis, Chart, Series
from npvcore._reporting.office import OfficeChart, dot_colour, line_width, number_format, round_ends
from npvcore._words import printable

ROWS_A_CHART = 22
_DASHES = {"dashed": "dash", "edge": "round_dot", "rule": "square_dot"}


class SheetCharts:
    """Every name comes from a cell of text, so that none can be taken for a formula."""

    def __init__(self, book: Any, numbers: Any) -> None:
        self._book, self._numbers, self._row = book, numbers, 0

    def drawn(self, chart: Chart) -> Any:
        office, first = OfficeChart.of(chart), self._row
        for column, text in enumerate((chart.title, chart.x.title, chart.y.title)):
            self._numbers.write_string(first, column, printable(text))
        self._row += 1
        drawn = self._lines(office) if office.kind == "lines" else self._filled(office, chart)
        self._row += 1
        drawn.set_title({"name": self._cell(first, 0), "name_font": {"size": 13}})
        across = _axis(office.across, self._cell(first, 1))
        up = _axis(office.up, self._cell(first, 2))
        if chart.categories:
            crossing = {"crossing": chart.base or 1} if chart.base or chart.x.is_log else {}
            drawn.set_x_axis(across | crossing | {"label_position": "high"})
            drawn.set_y_axis({"reverse": True, "label_position": "low"})
        else:
            ticks = {"interval_unit": 10, "interval_tick": 10, "position_axis": "on_tick"}
            drawn.set_x_axis(across | (ticks if office.kind == "areas" else {}))
            drawn.set_y_axis(up)
        hidden = [number for number, line in enumerate(office.series) if not line.in_legend]
        has_legend = len(office.series) - len(hidden) > 1
        drawn.set_legend({"position": "bottom", "delete_series": hidden} if has_legend else {"none": True})
        drawn.set_size({"width": 820, "height": 20 * (ROWS_A_CHART - 2)})
        return drawn

    def _filled(self, office: OfficeChart, chart: Chart) -> Any:
        """Bars or areas."""
        is_area = office.kind == "areas"
        stacking = {"subtype": "stacked"} if is_area or chart.stacked else {}
        drawn = self._book.add_chart({"type": "area" if is_area else "bar"} | stacking)
        categories = self._write(office.across.title if is_area else "", office.categories)
        for line in office.series:
            spec = self._named(line, categories, line.x)
            spec["fill"] = {"none": True} if line.style == "gap" else {"color": line.colour}
            if not is_area:
                spec |= {"gap": 60, "overlap": 0 if chart.is_side_by_side else 100}
            if line.has_limits:
                spec["x_error_bars"] = {"type": "custom"}
                for side, size in zip(("plus", "minus"), line.errors, strict=True):
                    spec["x_error_bars"][f"{side}_values"] = self._write(f"{line.name}: 95%, {side}", size)
            drawn.add_series(spec)
        return drawn

    def _lines(self, office: OfficeChart) -> Any:
        drawn = self._book.add_chart({"type": "scatter", "subtype": "straight"})
        for line in office.series:
            spec = self._named(line, self._write(office.across.title, line.x), np.asarray(line.y))
            spec["line"] = {
                "color": line.colour,
                "width": line_width(line),
                "dash_type": _DASHES.get(line.style, "solid"),
            }
            if line.is_dots:
                size = {"cloud": 2, "tiles": 5}.get(line.style, 9)
                shape = "square" if line.style == "tiles" else "circle"
                marker = {"type": shape, "size": size, "fill": {"color": dot_colour(line)}}
                spec |= {"line": {"none": True}, "marker": marker | {"border": {"none": True}}}
            if line.style in ("labelled", "rule"):
                spec["data_labels"] = {
                    "series_name": True,
                    "position": "right" if line.style == "rule" else "below" if line.label_below else "above",
                }
                spec["data_labels"]["custom"] = [{"delete": True}] * (len(line.x) - 1)
            drawn.add_series(spec)
        return drawn

    def _named(self, series: Series, categories: str, values: Floats) -> dict[str, Any]:
        return {
            "name": self._cell(self._row, 0),
            "categories": categories,
            "values": self._write(series.name, values),
        }

    def _write(self, name: str, values: Floats | Sequence[Any]) -> str:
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
    spec["num_format"] = number_format(axis)
    if axis.range:
        spec["min"], spec["max"], spec["major_unit"] = round_ends(*axis.range)
    return spec | ({"log_base": 2} if axis.is_log else {})
