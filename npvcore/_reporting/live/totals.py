"""What an arm's trace comes to, before any price."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._core.flows import PaymentWindow
from npvcore._reporting.live.sheet import Columns
from npvcore._reporting.live.terms import Term
from npvcore._valuation.schedule import charges

KINDS = ("Total, discounted as costs", "Total, discounted as QALYs", "Total, discounted as life-years")
COSTS, QALYS, LIFE_YEARS = range(3)
TIME, WHOLE, WITHIN = "Time (years)", "All states", "Share within the horizon"


@dataclass
class Totals:
    """Each is a cell, discounted up to the horizon."""

    columns: Columns
    years: tuple[list[Term], ...] = field(default_factory=lambda: ([], [], []))
    """For each kind of discounting, in each living state."""
    transitions: list[Term] = field(default_factory=list)
    items: dict[tuple[int, bool], Term] = field(default_factory=dict)
    observed: dict[int, Term] = field(default_factory=dict)
    """By place in `plain_streams`."""
    measured: Term | None = None
    """QALYs."""
    lowest_remainder: Term | None = None


def plain_streams(diagram: Diagram) -> list[str]:
    return [
        "At the start",
        *(f"While in {state}" for state in diagram.living),
        *(arrow_label(*ends) for ends in diagram.arrows),
    ]


def in_state(state: str) -> str:
    return f"Share in {state}"


def items_of(analysis: Analysis, arm: int) -> Iterator[tuple[tuple[int, bool], str, list[PaymentWindow]]]:
    """Each of the arm's amounts, as `Inputs.lines` has them, with its column's name and its windows."""
    origin = analysis.records.histories.origin if analysis.has_records else 0.0
    for place, item in enumerate(analysis.settings.valuation.schedule):
        every = [
            window
            for window, _ in charges(item, analysis.diagram, origin)
            if item.arm in (None, analysis.arms[arm])
        ]
        for is_effect in (False, True):
            if windows := [window for window in every if window.is_effect == is_effect]:
                what = "Years" if item.at is None else "Times due"
                yield (
                    (place, is_effect),
                    f"{what} of item {place + 1}, {item.name}{' (utility)' * is_effect}",
                    windows,
                )
