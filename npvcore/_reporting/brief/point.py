"""One finding of a brief: a title that states it, a few points to say, and a chart that shows it."""

from dataclasses import dataclass

from npvcore._analysis.analysis import Analysis
from npvcore._reporting.chart import Chart
from npvcore._reporting.table import Format
from npvcore._valuation.uncertainty import Estimate


@dataclass(frozen=True)
class Point:
    title: str
    words: list[str]
    chart: Chart | None = None


def with_range(estimate: Estimate, form: Format, unit: str = "") -> str:
    value, lower, upper = float(estimate.estimate), float(estimate.lower), float(estimate.upper)
    return f"{form(value)}{unit}" + (f" (95%: {form(lower)} to {form(upper)})" if upper > lower else "")


def carried_by(analysis: Analysis) -> str:
    """What the results past the data rest on, in words for anyone."""
    return "constant risks" if analysis.panel else "fitted curves"
