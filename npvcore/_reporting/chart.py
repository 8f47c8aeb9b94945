"""A chart as plain data, which Plotly and Office each draw in their own way."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._valuation.uncertainty import Estimate

GREY = "#8A8F98"
_SHORTEST_BAR = 0.01
_Line = Literal["line", "step", "dashed", "thin", "bold", "thick", "edge", "rule"]
Mark = _Line | Literal["area", "steps", "points", "labelled", "cloud", "tiles", "bars", "gap"]


@dataclass(frozen=True)
class Axis:
    title: str = ""
    prefix: str = ""
    is_percent: bool = False
    is_log: bool = False
    range: tuple[float, float] | None = None
    from_zero: bool = False
    is_hidden: bool = False
    """On a page, for a drawing whose places mean nothing."""


@dataclass(frozen=True)
class Series:
    """In a chart with categories, ``x`` holds one value for each category and ``y`` is left out.

    "area" and "steps" are stacked and filled, with straight lines or with steps. A "gap" is an unseen bar.
    A chart's "tiles" are the middles of the cells of one even grid, which they fill between them.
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

    @property
    def has_limits(self) -> bool:
        return self.lower is not None and not np.isnan(self.lower).all()

    @property
    def errors(self) -> tuple[Floats, Floats]:
        """In a chart with categories: how far the limits lie above the value, and below it."""
        return np.asarray(self.upper) - self.x, self.x - np.asarray(self.lower)

    @property
    def is_dots(self) -> bool:
        return self.style in ("points", "labelled", "cloud", "tiles")

    @property
    def is_area(self) -> bool:
        return self.style in ("area", "steps")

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
