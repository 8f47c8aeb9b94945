"""A chart as plain data, which Plotly and PowerPoint each draw in their own way."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from npvcore._arrays import Floats

GREY = "#8A8F98"
Mark = Literal[
    "line", "step", "dashed", "thin", "bold", "thick", "area", "steps", "points", "labelled", "cloud", "bars"
]


@dataclass(frozen=True)
class Axis:
    title: str = ""
    prefix: str = ""
    is_percent: bool = False
    is_log: bool = False
    range: tuple[float, float] | None = None
    from_zero: bool = False


@dataclass(frozen=True)
class Series:
    """In a chart with categories, ``x`` holds one value for each category and ``y`` is left out.

    "area" and "steps" are stacked and filled, with straight lines or with steps.
    """

    name: str
    colour: str
    x: Floats
    y: Floats | None = None
    style: Mark = "line"
    lower: Floats | None = None
    upper: Floats | None = None
    in_legend: bool = True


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
