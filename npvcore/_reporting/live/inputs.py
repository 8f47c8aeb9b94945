"""The sheet of inputs: rates, the horizon, the threshold, every price and utility, and any typed numbers."""

from itertools import pairwise
from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._core.diagram import arrow_label
from npvcore._parameters.parameter import Number
from npvcore._reporting.exhibits.prices import when_due
from npvcore._reporting.live.sheet import MONEY, PLAIN, RATE, Sheet
from npvcore._reporting.live.terms import Amount, Term, added, choose, exp, is_below, least, ln, most, term
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.schema import ArmPrices
from npvcore._valuation.prices import Prices
from npvcore._words import in_digits

_PRICE = "#,##0.00"


class Inputs:
    """Each attribute is a cell. Prices go by arm, and then by living state or by arrow."""

    def __init__(self, book: Any, sheet: Sheet, analysis: Analysis, longest: float) -> None:
        self._book, self._sheet, self._analysis, valuation = (
            book,
            sheet,
            analysis,
            analysis.settings.valuation,
        )
        sheet.line("Inputs", "title")
        sheet.notes(
            analysis.settings.report.data_note, "Change a yellow cell, and every result and chart follows."
        )
        sheet.line("Settings")
        cost = self.one("Discount rate for costs", valuation.discount_rate, RATE, "discount_rate")
        given = valuation.effect_discount_rate
        effect = self.one(
            "Discount rate for effects", cost if given is None else given, RATE, "effect_discount_rate"
        )
        is_annual = self.one(
            "Compounding: 1 is annual, 0 continuous", float(valuation.compounding == "annual")
        )
        steps = sorted(valuation.discount_steps, key=lambda step: step.after)
        later = [
            (
                self.one("Both rates change after (years)", step.after),
                self.one("From then, the rate is", step.rate, RATE),
            )
            for step in steps
        ]
        limits = {"validate": "decimal", "criteria": "between", "minimum": 0, "maximum": longest}
        limits |= {"error_message": f"The traces end at {in_digits(longest)} years."}
        sheet.raw.data_validation(sheet.row, 1, sheet.row, 1, limits)
        self.horizon = self.one(
            f"Horizon (years, up to {in_digits(longest, 4)})", analysis.horizon, PLAIN, "horizon"
        )
        appraisal = Appraisal.of(analysis)
        self.threshold = self.one(
            f"Willingness to pay ({valuation.currency} per {appraisal.unit})",
            appraisal.threshold,
            MONEY,
            "threshold",
        )
        self.shift = (
            self.one("Shift in the missed scores", valuation.missing_shift)
            if len(analysis.layout.filled)
            else None
        )
        self._prices()
        self._items()
        self.numbers: dict[Number, Term] = {}
        self.first_weight: Term | None = None
        """Of those in a state at a cycle's start, unless the weights are a list."""
        sheet.raw.hide_gridlines(2)
        self._rates = cost, effect, is_annual, later

    def one(self, label: str, amount: Amount, form: str = PLAIN, name: str = "", look: str = "input") -> Term:
        sheet = self._sheet
        sheet.text(sheet.row, 0, label)
        cell = sheet.put(sheet.row, 1, amount, form, look)
        if name:
            self._book.define_name(name, f"={sheet.absolute(sheet.row, 1)}")
        sheet.row += 1
        return Term(name, cell.value) if name else cell

    def typed(self, numbers: list[Number]) -> None:
        self._sheet.line("The model's numbers")
        first: dict[str, Term] = {}
        for number in numbers:
            same = first.get(number.label)
            self.numbers[number] = self.one(
                number.label, same if same and same.value == number.value else number.value
            )
            first.setdefault(number.label, self.numbers[number])

    def close(self) -> None:
        """With the continuous rates, which the traces use."""
        cost, effect, is_annual, later = self._rates
        self._sheet.line("Worked out from those")

        def continuous(label: str, rate: Term, name: str) -> Term:
            return self.one(
                label, choose(is_below(0, is_annual), ln(1 + rate), rate), "0.000%", name, "formula"
            )

        self._first = [
            continuous(f"Continuous rate for {what}", rate, f"continuous_{what}")
            for what, rate in (("costs", cost), ("effects", effect))
        ]
        self._later = [
            (after, continuous("Later continuous rate", rate, f"continuous_later_{n}"))
            for n, (after, rate) in enumerate(later, 1)
        ]

    def factor(self, time: Amount, is_effect: bool) -> Term:
        """The present value of 1 at a time."""
        first = self._first[is_effect]
        if not self._later:
            return exp(-(first * time))
        parts = [first * least(time, self._later[0][0])]
        for (after, rate), following in pairwise([*self._later, (None, first)]):
            assert after is not None
            parts.append(
                rate * most(0, (term(time) if following[0] is None else least(time, following[0])) - after)
            )
        return exp(-added(parts))

    def _prices(self) -> None:
        sheet, analysis, diagram = self._sheet, self._analysis, self._analysis.diagram
        valuation, living = analysis.settings.valuation, np.flatnonzero(diagram.is_living).tolist()
        shared, own = (
            Prices.of(valuation, "", diagram),
            [valuation.arms.get(arm, ArmPrices()) for arm in analysis.arms],
        )
        sheet.line(f"Prices ({valuation.currency}) and utilities")
        sheet.notes("An arm's cell follows the one for all arms, unless it holds a figure of its own.")
        sheet.header(["", "All arms", *analysis.arms])

        def row(
            label: str,
            usual: float,
            amounts: list[float],
            are_own: list[bool],
            form: str,
            are_measured: list[bool] | None = None,
        ) -> list[Term]:
            sheet.text(sheet.row, 0, label)
            are_measured = are_measured or [False] * len(amounts)
            for_all = term(0) if all(are_measured) else sheet.put(sheet.row, 1, usual, form, "input")
            cells = [
                sheet.text(sheet.row, column, "measured", "fixed", "right")
                if is_measured
                else sheet.put(sheet.row, column, amount if is_own else for_all, form, "input")
                for column, (amount, is_own, is_measured) in enumerate(
                    zip(amounts, are_own, are_measured, strict=True), 2
                )
            ]
            sheet.row += 1
            return cells

        def by_arm(rows: list[list[Term]]) -> list[list[Term]]:
            return [[cells[arm] for cells in rows] for arm in range(len(own))]

        every, states = analysis.prices, diagram.states
        self.initial = row(
            "Cost at the start",
            shared.initial,
            [one.initial for one in every],
            [one.initial_cost is not None for one in own],
            _PRICE,
        )
        self.per_year = by_arm(
            [
                row(
                    f"Cost a year in {states[s]}",
                    shared.per_year[s],
                    [one.per_year[s] for one in every],
                    [states[s] in one.state_costs for one in own],
                    _PRICE,
                )
                for s in living
            ]
        )
        self.per_transition = by_arm(
            [
                row(
                    f"Cost of {arrow_label(*ends)}",
                    shared.per_transition[arrow],
                    [one.per_transition[arrow] for one in every],
                    [any((entry.source, entry.to) == ends for entry in one.transition_costs) for one in own],
                    _PRICE,
                )
                for arrow, ends in enumerate(diagram.arrows)
            ]
        )
        self.utility = by_arm(
            [
                row(
                    f"Utility of {states[s]}",
                    shared.utility[s],
                    [one.utility[s] for one in every],
                    [states[s] in one.utilities for one in own],
                    "0.000",
                    [one.is_measured[s] for one in every],
                )
                for s in living
            ]
        )

    def _items(self) -> None:
        sheet, items = self._sheet, self._analysis.settings.valuation.schedule
        self.items: dict[tuple[int, bool], Term] = {}
        """By place in the schedule, and whether it is the utility: the amount a year, or once."""
        if not items:
            return
        sheet.line("Named items")
        sheet.header(["", "Cost", "Utility"])
        for place, item in enumerate(items):
            sheet.text(sheet.row, 0, item.name)
            if item.cost is not None:
                self.items[place, False] = (
                    sheet.put(sheet.row, 1, item.cost, _PRICE, "input") * UNITS_PER_YEAR[f"{item.per}s"]
                )
            if item.utility is not None:
                self.items[place, True] = sheet.put(sheet.row, 2, item.utility, "0.000", "input")
            how = f"Each {item.per}" if item.at is None else "Once"
            sheet.text(
                sheet.row,
                3,
                f"  {how}; {item.arm or 'all arms'}; {item.state or 'any living state'}; "
                f"{when_due(item).lower()}",
                "fixed",
            )
            sheet.row += 1
