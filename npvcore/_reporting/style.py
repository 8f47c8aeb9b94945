"""One colour for each arm and state, and one way to show money and time, throughout an analysis."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import cycle, islice
from typing import TypeVar

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import Diagram
from npvcore._reporting.chart import Axis, Rule
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._words import currency_prefix, money

# Safe for colour-blind readers: Okabe and Ito's palette for arms, Paul Tol's for states and streams.
ARM_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F")
STREAM_COLOURS = (
    "#44AA99",
    "#DDCC77",
    "#CC6677",
    "#88CCEE",
    "#AA4499",
    "#999933",
    "#EE8866",
    "#117733",
    "#882255",
)
_FINAL_COLOURS = ("#A3A8B0", "#6B7078", "#CDD0D5")
_INITIAL_COLOUR = "#5E6FB5"
T = TypeVar("T")


def arm_colours(arms: Sequence[str]) -> list[str]:
    return list(islice(cycle(ARM_COLOURS), len(arms)))


def state_colours(diagram: Diagram) -> dict[str, str]:
    living, final = cycle(STREAM_COLOURS), cycle(_FINAL_COLOURS)
    return {state: next(final if state in diagram.absorbing else living) for state in diagram.states}


def time_unit(follow_up: float) -> str:
    """Days for a study of under a year, and otherwise years."""
    return "days" if follow_up < 1 else "years"


class Style:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self.currency = analysis, analysis.settings.valuation.currency
        self.time_unit = time_unit(analysis.model.span.last_time)
        self.per_year = UNITS_PER_YEAR[self.time_unit]
        self.end_of_data = []
        """For any chart over time."""
        if analysis.curves_from is not None:
            self.end_of_data = [
                Rule("x", min(analysis.data_horizon, analysis.horizon) * self.per_year, "Data end")
            ]
        self.arms = arm_colours(analysis.arms)
        self.states = state_colours(analysis.diagram)
        others = cycle(STREAM_COLOURS)
        self.streams = [_INITIAL_COLOUR, *(next(others) for _ in analysis.stream_names[1:])]

    def each_arm(self, values: Iterable[T]) -> Iterator[tuple[str, str, T]]:
        """With its name and colour."""
        return zip(self._analysis.arms, self.arms, values, strict=True)

    def money(self, value: float) -> str:
        """For tables: to the whole unit, but with pence throughout if a tree's arms all cost little."""
        if self._has_pence and 10 <= abs(value) < 1000:
            return f"{'−' * int(value < 0)}{currency_prefix(self.currency)}{abs(value):,.2f}"
        return money(value, self.currency, figures=15)

    @cached_property
    def _has_pence(self) -> bool:
        outcomes = self._analysis.outcomes if self._analysis.tree else []
        return 0 < max((abs(float(arm.estimate[0])) for arm in outcomes), default=0) < 100

    def money_axis(self, title: str, from_zero: bool = False) -> Axis:
        return Axis(title, prefix=currency_prefix(self.currency), from_zero=from_zero)

    def time_axis(self, title: str = "Time since the start") -> Axis:
        return Axis(f"{title} ({self.time_unit})")
