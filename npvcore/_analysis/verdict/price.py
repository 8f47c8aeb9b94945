"""The one price that a decision is stated in, and the price at which the decision changes."""

import math
from dataclasses import dataclass, replace

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal, BreakEven
from npvcore._decision import parameters
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.decision import Parameter
from npvcore._settings.schema import Item, Valuation
from npvcore._words import exact_money, last_figure, money


@dataclass(frozen=True)
class Price:
    arm: int
    rival: int
    """The best of the other arms."""
    parameter: Parameter
    now: float
    break_even: float
    on_top_of: float
    """What all arms are charged for the same thing, which is no part of the price."""
    units: float
    """How often a patient pays it, discounted."""
    per: str
    """What it is for, as in " a month"."""
    is_typed: bool
    """Otherwise the arm has no price of its own, and this is a change in what a patient costs."""
    items: list[Item]
    """Its phases, of which the first has the price, and the others move in proportion."""
    currency: str

    @classmethod
    def of(cls, appraisal: Appraisal) -> "Price":
        """The compared arm's own price that costs most; failing that, its comparator's."""
        analysis, (b, a) = appraisal.analysis, appraisal.headline_pair
        valuation = analysis.settings.valuation
        # A drug is one price, in however many states it is charged.
        prices = dict.fromkeys(
            parameter.replaced(state=None) if parameter.line else parameter
            for parameter in parameters.typed(valuation, analysis.diagram)
            if parameter.kind.endswith("cost") and parameter.arm in (analysis.arms[b], analysis.arms[a])
        )
        rows = filter(None, map(appraisal.break_even_of, prices))
        own = [row for row in rows if row.price > max(_shared(appraisal, row), 0)]
        own.sort(key=lambda row: (row.arm != b, (_shared(appraisal, row) - row.price) * row.units))
        row = own[0] if own else appraisal.break_even_of(Parameter(kind="initial_cost", arm=analysis.arms[b]))
        assert row is not None
        parameter, zero = row.parameter, _shared(appraisal, row) if own else row.price
        per, scale = paid_for(parameter, analysis, names_state=not zero)
        return cls(
            row.arm,
            row.rival,
            parameter,
            (row.price - zero) / scale,
            (row.break_even - zero) / scale,
            zero / scale * bool(own),
            row.units * scale,
            per,
            bool(own),
            parameters.items_of(parameter, valuation),
            valuation.currency,
        )

    def under(self, appraisal: Appraisal) -> "Price | None":
        """The same price in another analysis of the same arms, unless nobody pays it there."""
        if (row := appraisal.break_even_of(self.parameter)) is None:
            return None
        scale = paid_for(self.parameter, appraisal.analysis)[1]
        break_even = self.now + (row.break_even - row.price) / scale
        return replace(self, rival=row.rival, break_even=break_even, units=row.units * scale)

    @property
    def can_change_the_answer(self) -> bool:
        return self.break_even > 0 or not self.is_typed

    @property
    def now_in_words(self) -> str:
        return exact_money(self.now, self.currency)

    @property
    def break_even_in_words(self) -> str:
        """A price is rounded down, to where the arm is good value, but not as far as the present one."""
        if not self.is_typed:
            return money(abs(self.break_even), self.currency)
        step = last_figure(self.break_even)
        while (
            shown := math.floor(self.break_even / step + 1e-9) * step
        ) <= self.now < self.break_even and step > 0.05:
            step /= 10
        return exact_money(shown, self.currency)

    def covers(self, parameter: Parameter | None, valuation: Valuation) -> bool:
        """Whether that number is this price, or a part of it."""
        if parameter is None or not self.is_typed or parameter.kind != self.parameter.kind:
            return False
        if parameter.line is None:
            return parameter.identity == self.parameter.identity
        return set(parameters.items_of(parameter, valuation)) <= set(self.items)


def paid_for(parameter: Parameter, analysis: Analysis, names_state: bool = True) -> tuple[str, float]:
    """What a price is for, as in " a month"; and what to divide its value by for that."""
    if parameter.kind == "state_cost":
        unit = "day" if analysis.model.span.last_time < 1 else "year"
        return f" a {unit}" + f" in {parameter.state}" * names_state, UNITS_PER_YEAR[f"{unit}s"]
    words = {
        "transition_cost": f" for each transition from {parameter.state} to {parameter.to}",
        "initial_cost": " a patient",
    }
    return words.get(parameter.kind) or parameters.period(parameter, analysis.settings.valuation), 1.0


def _shared(appraisal: Appraisal, row: BreakEven) -> float:
    """The price for all arms that an arm's own replaces. An item replaces none."""
    if row.parameter.line:
        return 0.0
    analysis = appraisal.analysis
    return parameters.value_of(
        row.parameter.replaced(arm=None), analysis.settings.valuation, analysis.diagram
    )
