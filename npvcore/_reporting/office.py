"""A chart as Excel and PowerPoint can draw it: bars, evenly spaced areas, or straight lines."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from npvcore._arrays import Floats
from npvcore._reporting.chart import GREY, Axis, Chart, Mark, Series
from npvcore._words import in_digits, money, printable

_LINE_WIDTHS = {"thick": 5, "bold": 3.5, "thin": 1.25, "dashed": 1.5, "edge": 1, "rule": 1}


@dataclass(frozen=True)
class OfficeChart:
    kind: Literal["bars", "areas", "lines"]
    series: list[Series]
    """Bars and areas have in ``x`` one value for each category."""
    categories: Sequence[Any]
    """The names of bars, or the times of areas."""
    across: Axis
    up: Axis
    """Each with the range that holds all that is drawn, unless it is on a log scale."""

    @classmethod
    def of(cls, chart: Chart) -> "OfficeChart":
        """With no character that XML cannot hold."""
        x, y = (_printable(axis) for axis in (chart.x, chart.y))
        series = [replace(line, name=printable(line.name)) for line in chart.series]
        chart = replace(chart, series=series)
        if chart.categories:
            ends = [end for line in series for end in (line.x, line.lower, line.upper) if end is not None]
            if chart.stacked:
                values = np.nan_to_num([line.x for line in series])
                ends = [values.clip(max=0).sum(axis=0), values.clip(min=0).sum(axis=0)]
            x = _holding(replace(x, range=None), [0.0, chart.base, *ends])
            return cls("bars", series, list(map(printable, chart.categories)), x, Axis())
        if series[0].is_area:
            times, heights = _evenly(chart)
            series = [replace(line, x=each) for line, each in zip(series, heights, strict=True)]
            return cls("areas", series, times.tolist(), replace(x, range=None), y)
        series = _with_bands_and_rules(chart)
        across = [*(line.x for line in series), *(rule.at for rule in chart.rules if rule.axis == "x")]
        up = [*(line.y for line in series), *(rule.at for rule in chart.rules if rule.axis == "y")]
        return cls("lines", series, (), _holding(x, across), _holding(y, up))


def full_note(chart: Chart) -> str:
    """The note, and in words the labelled rules, which Office cannot draw across bars or areas."""
    if not (chart.categories or chart.series[0].is_area):
        return chart.note
    unit = f" {found[1]}" if (found := re.search(r"\((\w+)\)$", chart.x.title)) else ""
    said = [chart.note]
    for rule in (rule for rule in chart.rules if rule.label):
        at = money(rule.at, chart.x.prefix.strip()) if chart.x.prefix else in_digits(rule.at, 3)
        said.append(f"{rule.label}: {at}{unit.removesuffix('s') if at == '1' else unit}.")
    return " ".join(said).strip()


def number_format(axis: Axis) -> str:
    step = round_ends(*axis.range)[2] if axis.range else 1
    if axis.is_percent:
        return "0%" if step >= 0.01 else "0.00%"
    if not axis.prefix:
        return "General" if axis.is_log or step >= 0.001 else "0." + "0" * math.ceil(-math.log10(step))
    scale = ',,"m"' if step >= 1e6 else ',"k"' if step >= 1e3 else ".00" if step < 1 else ""
    sign = "".join(f"\\{character}" for character in axis.prefix)
    return f"{sign}#,##0{scale};\\−{sign}#,##0{scale};{sign}0"


def line_width(series: Series) -> float:
    """In points."""
    return _LINE_WIDTHS.get(series.style, 2.25)


def dot_colour(series: Series) -> str:
    """A cloud is paler, in place of being translucent."""
    if series.style != "cloud":
        return series.colour
    return "#" + bytes((byte + 510) // 3 for byte in bytes.fromhex(series.colour[1:])).hex()


def round_ends(low: float, high: float, steps: int = 7) -> tuple[float, float, float]:
    """With the step. Office counts its ticks from the end of an axis, so the ends must be round.

    >>> round_ends(-130, 720)
    (-200.0, 800.0, 200.0)
    """
    span = high - low or 1
    power = 10.0 ** math.floor(math.log10(span / steps))
    step = next(size * power for size in (1, 2, 5, 10, 20) if steps * size * power >= span)
    return step * math.floor(low / step + 1e-9), step * math.ceil((low + span) / step - 1e-9), step


def _printable(axis: Axis) -> Axis:
    return replace(axis, title=printable(axis.title), prefix=printable(axis.prefix))


def _with_bands_and_rules(chart: Chart) -> list[Series]:
    """A band becomes its two edges, a step its two corners, and a rule a line of two points."""
    every = [_cornered(series, series.style) for series in chart.series]
    for series in chart.series:
        for name, edge in (("lower", series.lower), ("upper", series.upper)):
            if edge is not None and not np.isnan(edge).all():
                line = Series(f"{series.name}: {name} 95%", series.colour, series.x, edge, in_legend=False)
                every.append(_cornered(replace(line, style="edge"), series.style))
    xs, ys = (np.hstack([np.asarray(getattr(line, key)) for line in every]) for key in "xy")
    if np.isfinite(ys).any():
        across, up = (
            np.array(axis.range or (np.nanmin(values), np.nanmax(values)))
            for axis, values in ((chart.x, xs), (chart.y, ys))
        )
        up = up.clip(max=0.97) if chart.y.is_percent else up
        for rule in (rule for rule in chart.rules if rule.label):
            level = np.full(2, rule.at)
            x, y = (level, up) if rule.axis == "x" else (across, level)
            every.append(Series(rule.label, GREY, x, y, "rule", in_legend=False))
    return every


def _cornered(line: Series, style: Mark) -> Series:
    if style != "step":
        return line
    return replace(line, x=np.repeat(line.x, 2)[1:], y=np.repeat(np.asarray(line.y), 2)[:-1])


def _holding(axis: Axis, parts: list[Any]) -> Axis:
    values = np.hstack([*parts, 0.0] if axis.from_zero else parts)
    values = values[np.isfinite(values)]
    if axis.is_percent and axis.range:
        return replace(axis, range=(max(axis.range[0], 0), min(axis.range[1], 1)))
    if axis.range or axis.is_log or not len(values):
        return axis
    return replace(axis, range=(float(values.min()), float(values.max())))


def _evenly(chart: Chart) -> tuple[Floats, list[Floats]]:
    """Office spaces an area's points evenly, so the curves are read at even times, every tenth round."""
    x = chart.series[0].x
    step = 10.0 ** math.floor(math.log10(max(x[-1] - x[0], 1e-9) / 2))
    step *= 2 if (x[-1] - x[0]) / step > 10 else 1
    grid = np.arange(x[0], x[-1] + step / 1000, step / 10).round(12)
    every = [(np.asarray(line.y), line.style == "steps") for line in chart.series]
    return grid, [
        y[np.searchsorted(x, grid + 1e-9) - 1] if steps else np.interp(grid, x, y) for y, steps in every
    ]
