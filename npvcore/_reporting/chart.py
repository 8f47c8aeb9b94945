"""A chart as plain data, which Plotly and PowerPoint each draw in their own way."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import in_digits, money, printable

GREY = "#8A8F98"
_SHORTEST_BAR = 0.01
LINE_WIDTHS = {"thick": 5, "bold": 3.5, "thin": 1.25, "dashed": 1.5, "edge": 1, "rule": 1}
"""In points, in Office."""
_Line = Literal["line", "step", "dashed", "thin", "bold", "thick", "edge", "rule"]
Mark = _Line | Literal["area", "steps", "points", "labelled", "cloud", "bars", "gap"]


@dataclass(frozen=True)
class Axis:
    title: str = ""
    prefix: str = ""
    is_percent: bool = False
    is_log: bool = False
    range: tuple[float, float] | None = None
    from_zero: bool = False

    @property
    def number_format(self) -> str:
        """For Office."""
        step = round_ends(*self.range)[2] if self.range else 1
        if self.is_percent:
            return "0%" if step >= 0.01 else "0.00%"
        if not self.prefix:
            return "General" if self.is_log or step >= 0.001 else "0." + "0" * math.ceil(-math.log10(step))
        scale = ',,"m"' if step >= 1e6 else ',"k"' if step >= 1e3 else ".00" if step < 1 else ""
        sign = "".join(f"\\{character}" for character in self.prefix)
        return f"{sign}#,##0{scale};\\−{sign}#,##0{scale};{sign}0"


@dataclass(frozen=True)
class Series:
    """In a chart with categories, ``x`` holds one value for each category and ``y`` is left out.

    "area" and "steps" are stacked and filled, with straight lines or with steps. A "gap" is an unseen bar.
    """

    name: str
    colour: str
    x: Floats
    y: Floats | None = None
    style: Mark = "line"
    lower: Floats | None = None
    upper: Floats | None = None
    in_legend: bool = True
    label_below: bool = False
    """Where the name of a "labelled" point stands."""

    @classmethod
    def band(cls, name: str, colour: str, x: Floats, y: Estimate, style: Mark = "line") -> "Series":
        return cls(name, colour, x, y.estimate, style, y.lower, y.upper)

    @classmethod
    def intervals(cls, name: str, colour: str, x: Estimate) -> "Series":
        return cls(name, colour, x.estimate, None, "points", x.lower, x.upper)


@dataclass(frozen=True)
class Rule:
    """A reference line at a value of one axis."""

    axis: Literal["x", "y"]
    at: float
    label: str = ""


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    categories: Sequence[str] = ()
    """Rows from the top down; the chart is then horizontal."""
    rules: Sequence[Rule] = ()
    stacked: bool = False
    base: float = 0.0
    """Where bars start."""
    note: str = ""

    @property
    def is_empty(self) -> bool:
        return not self.series

    @property
    def is_of_areas(self) -> bool:
        return self.series[0].style in ("area", "steps")

    @property
    def office_note(self) -> str:
        """The note, and in words the labelled rules, which Office cannot draw across bars or areas."""
        if not (self.categories or self.is_of_areas):
            return self.note
        unit = f" {found[1]}" if (found := re.search(r"\((\w+)\)$", self.x.title)) else ""
        said = [
            f"{rule.label}: "
            f"{money(rule.at, self.x.prefix.strip()) if self.x.prefix else in_digits(rule.at, 3)}"
            for rule in self.rules
            if rule.label
        ]
        return " ".join([self.note, *(f"{rule}{unit}." for rule in said)]).strip()

    @property
    def is_side_by_side(self) -> bool:
        """Whether some category has several estimates, which each need a line of their own."""
        in_each = np.sum([~np.isnan(line.x) for line in self.series], axis=0)
        return self.series[0].style == "points" and bool(in_each.max() > 1)


def floating(low: Floats, high: Floats) -> tuple[Series, Floats, Floats]:
    """For stacked bars from low to high: the gap from zero, and the lengths below and above zero."""
    gap = Series("From zero", GREY, low.clip(min=0) + high.clip(max=0), style="gap", in_legend=False)
    return gap, low.clip(max=0) - high.clip(max=0), high.clip(min=0) - low.clip(min=0)


def spans(values: Iterable[tuple[str, float]], now: float) -> tuple[list[str], Floats, Floats]:
    """The labels from the widest span down, and the ends of each, which hold ``now`` and all its values."""
    by_label: dict[str, list[float]] = {}
    for label, value in values:
        by_label.setdefault(label, [now]).append(value)
    labels = sorted(by_label, key=lambda label: -np.ptp(by_label[label]))
    low, high = (np.array([end(by_label[label]) for label in labels]) for end in (min, max))
    return labels, low, high


def visible(low: Floats, high: Floats) -> Mask:
    """Which bars are long enough to be seen, on an axis that also holds zero."""
    return np.asarray(high - low > _SHORTEST_BAR * np.ptp([*low, *high, 0]))


def paler(colour: str) -> str:
    return "#" + bytes((byte + 510) // 3 for byte in bytes.fromhex(colour[1:])).hex()


def printable_chart(chart: Chart) -> Chart:
    x, y = (
        replace(axis, title=printable(axis.title), prefix=printable(axis.prefix))
        for axis in (chart.x, chart.y)
    )
    series = [replace(line, name=printable(line.name)) for line in chart.series]
    return replace(
        chart,
        title=printable(chart.title),
        x=x,
        y=y,
        series=series,
        categories=list(map(printable, chart.categories)),
    )


def with_bands_and_rules(chart: Chart) -> list[Series]:
    """For Office, which has only straight lines.

    A band becomes its two edges, a step its two corners, and a rule a line of two points.
    """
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


def office_axes(chart: Chart) -> tuple[Axis, Axis]:
    """Across and up, each with the range that holds all that is drawn, unless it is on a log scale."""
    if chart.categories:
        ends = [end for line in chart.series for end in (line.x, line.lower, line.upper) if end is not None]
        if chart.stacked:
            values = np.nan_to_num([line.x for line in chart.series])
            ends = [values.clip(max=0).sum(axis=0), values.clip(min=0).sum(axis=0)]
        return _holding(replace(chart.x, range=None), [0.0, chart.base, *ends]), Axis()
    if chart.is_of_areas:
        return replace(chart.x, range=None), chart.y
    every = with_bands_and_rules(chart)
    across = [*(line.x for line in every), *(rule.at for rule in chart.rules if rule.axis == "x")]
    up = [*(line.y for line in every), *(rule.at for rule in chart.rules if rule.axis == "y")]
    return _holding(chart.x, across), _holding(chart.y, up)


def _holding(axis: Axis, parts: list[Any]) -> Axis:
    values = np.hstack([*parts, 0.0] if axis.from_zero else parts)
    values = values[np.isfinite(values)]
    if axis.is_percent and axis.range:
        return replace(axis, range=(max(axis.range[0], 0), min(axis.range[1], 1)))
    if axis.range or axis.is_log or not len(values):
        return axis
    return replace(axis, range=(float(values.min()), float(values.max())))


def evenly(chart: Chart) -> tuple[Floats, list[Floats]]:
    """Office spaces an area's points evenly, so the curves are read at even times, every tenth round."""
    x = chart.series[0].x
    step = 10.0 ** math.floor(math.log10(max(x[-1] - x[0], 1e-9) / 2))
    step *= 2 if (x[-1] - x[0]) / step > 10 else 1
    grid = np.arange(x[0], x[-1] + step / 1000, step / 10).round(12)
    every = [(np.asarray(line.y), line.style == "steps") for line in chart.series]
    return grid, [
        y[np.searchsorted(x, grid + 1e-9) - 1] if steps else np.interp(grid, x, y) for y, steps in every
    ]


def round_ends(low: float, high: float, steps: int = 7) -> tuple[float, float, float]:
    """With the step. Office counts its ticks from the end of an axis, so the ends must be round.

    >>> round_ends(-130, 720)
    (-200.0, 800.0, 200.0)
    """
    span = high - low or 1
    power = 10.0 ** math.floor(math.log10(span / steps))
    step = next(size * power for size in (1, 2, 5, 10, 20) if steps * size * power >= span)
    return step * math.floor(low / step + 1e-9), step * math.ceil((low + span) / step - 1e-9), step
