"""The one price that a decision is stated in, and the price at which the decision changes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.branch_prices import FOR_ALL, at_the_root, branch_prices
from npvcore._analysis.results.sensitivity import BreakEven, Sensitivity
from npvcore._parameters.parameter import Parameter
from npvcore._parameters.valuation import items_of
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.decision import Id
from npvcore._settings.schema import Item
from npvcore._valuation.schedule import FITTED_COST
from npvcore._words import exact_money, last_figure, money


@dataclass(frozen=True)
class Price:
    arm: int
    rival: int
    """The arm that it breaks even with."""
    parameter: Parameter
    now: float
    break_even: float
    on_top_of: float
    """What all arms are charged for the same thing, which is no part of the price."""
    units: float
    """How much more often a patient pays it than on the rival, discounted."""
    per: str
    """What it is for, as in " a month"."""
    is_typed: bool
    """Otherwise the arm has no price of its own, and this is a change in what a patient costs."""
    items: list[Item]
    """Its phases, of which the first has the price, and the others move in proportion."""
    currency: str
    name: str | None
    """Of the named parameter that is this price and nothing else, if there is one."""

    @classmethod
    def of(cls, appraisal: Appraisal) -> "Price":
        """The compared arm's own price that costs most; failing that, its comparator's.

        In a tree, one that all the arm's patients pay comes first. If the one that is found changes with
        time, no single figure stands for it, and this is a change in cost.
        """
        analysis, (b, a) = appraisal.analysis, appraisal.headline_pair
        valuation, sensitivity = analysis.settings.valuation, Sensitivity.of(appraisal)
        inputs, break_even = analysis.inputs, sensitivity.break_even
        # A drug is one price, in however many states it is charged.
        ids = dict.fromkeys(
            one.id._replace(state=None) if one.id.line else one.id
            for one in inputs.typed_prices
            if one.unit == "money" and one.id.arm and one.id.line != FITTED_COST
        )
        every = (*map(inputs.find, ids), *branch_prices(analysis), *sensitivity.own_items)
        rows = filter(None, (break_even(one) for one in every if sensitivity.payer(one) in (b, a)))
        own = [row for row in rows if row.parameter.value > max(_shared(appraisal, row), 0)]
        own.sort(
            key=lambda row: (
                row.arm != b,
                _is_for_some(analysis, row),
                (_shared(appraisal, row) - row.parameter.value) * row.units,
            )
        )
        if own and _is_outweighed(appraisal, own[0]):
            own = []
        row = own[0] if own else break_even(at_the_root(analysis, b), alone=True)
        assert row is not None
        parameter = row.parameter
        zero = _shared(appraisal, row) if own else parameter.value
        per, scale = paid_for(parameter, analysis, names_state=not zero)
        if parameter.id.arm and _is_for_some(analysis, row):
            per += f" on {parameter.id.arm}"
        return cls(
            row.arm,
            row.rival,
            parameter,
            (parameter.value - zero) / scale,
            (row.break_even - zero) / scale,
            zero / scale * bool(own),
            row.units * scale,
            per,
            bool(own),
            items_of(parameter, valuation),
            valuation.currency,
            _sole_name(analysis, row),
        )

    def under(self, appraisal: Appraisal) -> "Price | None":
        """The same price in another analysis of the same arms, unless nobody pays it there."""
        id = self.parameter.id
        parameter = appraisal.analysis.inputs.find(id) if id.is_price else self.parameter
        if (row := Sensitivity.of(appraisal).break_even(parameter, alone=not self.is_typed)) is None:
            return None
        scale = paid_for(self.parameter, appraisal.analysis)[1]
        break_even = self.now + (row.break_even - row.parameter.value) / scale
        return replace(self, rival=row.rival, break_even=break_even, units=row.units * scale)

    @property
    def can_change_the_answer(self) -> bool:
        return self.break_even > 0 or not self.is_typed

    @property
    def if_free(self) -> str:
        """Without the cost of a branch that only some pass, an arm is not free."""
        if self.parameter.id.kind == "unit_cost":
            return f"if “{self.parameter.id.name}” were free"
        is_of_some = self.per.startswith((" per “", " on "))
        return f"at no cost{self.per}" if is_of_some else "if it were free"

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

    def covers(self, parameter: Parameter | None) -> bool:
        """Whether that input is this price, or a part of it."""
        if not self.is_typed or parameter is None:
            return False
        return parameter.places <= self.parameter.places or parameter.id == Id("parameter", name=self.name)


def paid_for(parameter: Parameter, analysis: Analysis, names_state: bool = True) -> tuple[str, float]:
    """What a price is for, as in " a month"; and what to divide its value by for that."""
    if parameter.id.kind == "state_cost":
        unit = "day" if analysis.model.span.last_time < 1 else "year"
        return f" a {unit}" + f" in {parameter.id.state}" * names_state, UNITS_PER_YEAR[f"{unit}s"]
    words = {
        "transition_cost": f" for each transition from {parameter.id.state} to {parameter.id.to}",
        "initial_cost": " a patient",
        "unit_cost": f" per “{parameter.id.name}”{parameter.per}",
    }
    return words.get(parameter.id.kind) or parameter.per, 1.0


def _is_for_some(analysis: Analysis, row: BreakEven) -> bool:
    """Whether a tree leads some of the arm's patients past it."""
    if (arm := row.parameter.id.arm) is None:
        return bool(analysis.tree) and not row.parameter.per.startswith(FOR_ALL)
    return bool(analysis.shares[row.arm, analysis.model_arms.index(arm)] < 1 - 1e-9)


def _shared(appraisal: Appraisal, row: BreakEven) -> float:
    """The price for all arms that an arm's own replaces. An item or a branch replaces none.

    No price is above one that changes with time by a single amount, so that counts as infinite.
    """
    id = row.parameter.id
    if id.line or id.kind == "unit_cost" or not id.is_price:
        return 0.0
    shared = appraisal.analysis.inputs.find(id._replace(arm=None))
    return math.inf if shared.is_timed else shared.value


def _is_outweighed(appraisal: Appraisal, row: BreakEven) -> bool:
    """Whether prices that change with time come before it, in the order by which the price is chosen."""
    analysis, (b, a) = appraisal.analysis, appraisal.headline_pair
    layout, prices, values = analysis.layout, analysis.model_prices, analysis.by_model_arm(analysis.values)

    def timed_cost(arm: int, other: int) -> float:
        common = [one for each in np.flatnonzero(analysis.shares[other]) for one in prices[each].formulas]
        return sum(
            one.scale * values[arm, each, layout.formulas[one.base(layout), one.formula]]
            for each in np.flatnonzero(analysis.shares[arm])
            for one in prices[each].formulas
            if one.stream and one.stream.kind != "initial" and one.formula.times and one not in common
        )

    cost = (row.parameter.value - _shared(appraisal, row)) * row.units
    return timed_cost(b, a) > cost if row.arm == b else timed_cost(b, a) > 0 or timed_cost(a, b) > cost


def _sole_name(analysis: Analysis, row: BreakEven) -> str | None:
    numbers = (*row.parameter.numbers, *row.elsewhere)
    name, *others = {number.formula.tree if number.formula else None for number in numbers}
    is_sole = isinstance(name, str) and not others and len(analysis.inputs.named.uses(name)) == len(numbers)
    return str(name) if is_sole else None
