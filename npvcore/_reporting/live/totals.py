"""What an arm's trace comes to, before any price: its columns, discounted and added up to the horizon."""

import operator
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._core.flows import PaymentWindow
from npvcore._reporting.live.inputs import Inputs
from npvcore._reporting.live.sheet import Columns
from npvcore._reporting.live.terms import Term, least, most, ranged, sum_product, summed
from npvcore._valuation.prices import FormulaPrice
from npvcore._valuation.schedule import charges

_KINDS = ("Total, discounted as costs", "Total, discounted as QALYs", "Total, discounted as life-years")
COSTS, QALYS, LIFE_YEARS = range(3)
TIME = "Time (years)"
WHOLE = "All states"


class Totals:
    """Writes the columns that discount a trace, each row from its ``moment``. Each total is a cell."""

    def __init__(self, analysis: Analysis, inputs: Inputs, columns: Columns, moments: list[Term]) -> None:
        self.columns = columns
        shares = [columns[in_state(state)] for state in analysis.diagram.states]
        columns.fill(WHOLE, [summed(ranged(row)) for row in zip(*shares, strict=True)])
        reached = [(inputs.horizon - begin) / (end - begin) for begin, end in pairwise(columns[TIME])]
        self.within = columns.fill("Share within the horizon", [1, *(most(0, least(1, x)) for x in reached)])
        """Of the step that ends at each time."""
        of_costs = columns.fill("Discount factor for costs", [inputs.factor(time, False) for time in moments])
        self.factors = [of_costs]
        if not analysis.compares_costs_alone:
            of_life = columns.fill(
                "Discount factor for life-years", [inputs.factor(t, True) for t in moments]
            )
            of_qalys = of_life
            if analysis.settings.population.utility_by_age:
                by_age = columns.fill("Utility by age", ageing(analysis, [time.value for time in moments]))
                of_qalys = list(map(operator.mul, of_life, by_age))
            self.factors += [columns.fill("Discount factor for QALYs", of_qalys), of_life]
        self.years: list[list[Term]] = [[] for _ in _KINDS]
        """For each kind of discounting, in each living state."""
        self.transitions: list[Term] = []
        self.items: dict[tuple[int, bool], Term] = {}
        self.observed: dict[int, Term] = {}
        """By place among the plain streams."""
        self.used: dict[int, Term] = {}
        """In place of those where the data count items: by place in `Inputs.categories`."""
        self.measured: Term | None = None
        """QALYs."""
        self.timed: list[tuple[FormulaPrice, Term]] = []
        """The prices and utilities that depend on time, each with the cost or the QALYs that it comes to."""
        self.lowest_remainder: Term | None = None

    def of(self, name: str, kind: int, *weights: list[Term]) -> Term:
        """The total of a column times any others, discounted as one of the kinds. It stands above it."""
        columns = [self.columns[name], *weights, self.factors[kind]]
        return self.columns.total(name, kind, sum_product(*map(ranged, columns)))

    def add_years(self, name: str, weights: list[Term]) -> None:
        """Of the next living state."""
        for kind, years in enumerate(self.years[: len(self.factors)]):
            years.append(self.of(name, kind, weights))


def kinds(analysis: Analysis) -> tuple[str, ...]:
    return _KINDS[:1] if analysis.compares_costs_alone else _KINDS


def ageing(analysis: Analysis, times: list[float]) -> list[float]:
    """Utility at each time, as a share of that at the model's start."""
    at, rates = np.array(times), analysis.behind.rates
    return list(rates.effect.factor(at) / rates.life.factor(at))


def making(arrow: tuple[str, str]) -> str:
    return f"Transitions {arrow_label(*arrow)}"


def in_state(state: str) -> str:
    return f"Share in {state}"


def timed_prices(analysis: Analysis, arm: int) -> Iterator[tuple[FormulaPrice, int, str, int]]:
    """The arm's that depend on time, each with its quantity's place, its column's name and its kind."""
    layout = analysis.behind.layout
    timed = (price for price in analysis.model_prices[arm].formulas if price.formula.times)
    for number, price in enumerate(timed, 1):
        if analysis.compares_costs_alone and not price.stream:
            continue
        if price.stream:
            what = f"Cost by cycle {number}: {price.stream.label}"
        else:
            state = price.on.state if isinstance(price.on, PaymentWindow) else price.on[1]
            what = f"QALYs by cycle {number}: {price.item or 'Utility'} in {analysis.diagram.states[state]}"
        yield (
            price,
            layout.formulas[price.base(layout), price.formula],
            what,
            COSTS if price.stream else QALYS,
        )


def items_of(analysis: Analysis, arm: int) -> Iterator[tuple[tuple[int, bool], str, list[PaymentWindow]]]:
    """Each of the arm's amounts, as `Inputs.items` has them, with its column's name and its windows."""
    origin = analysis.records.histories.origin if analysis.has_records else 0.0
    for place, item in enumerate(analysis.settings.valuation.schedule):
        if item.arm not in (None, analysis.model_arms[arm]):
            continue
        name = f"{'Years' if item.at is None else 'Times due'} of item {place + 1}, {item.name}"
        every = [window for window, _ in charges(item, analysis.diagram, origin)]
        every = [window for window in every if not (window.is_effect and analysis.compares_costs_alone)]
        for is_effect in sorted({window.is_effect for window in every}):
            windows = [window for window in every if window.is_effect == is_effect]
            yield (place, is_effect), f"{name} (utility)" if is_effect else name, windows
