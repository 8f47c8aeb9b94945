"""The unit costs, the price index and the perspective, on the sheet of inputs."""

import math
from typing import NamedTuple

from npvcore._analysis.analysis import Analysis
from npvcore._data.histories.histories import BILLED
from npvcore._reporting.live.input_rows import SPREAD, as_shown, describe, form_of, remark
from npvcore._reporting.live.parameters import Parameters
from npvcore._reporting.live.sheet import PLAIN, Sheet
from npvcore._reporting.live.terms import Term, ranged, term
from npvcore._settings.decision import Id
from npvcore._settings.schema import UnitCost

_NO_INDEX = "The price year, or the year of a unit cost, has no price index. See Checks."
_INDEX_OF = "Price index of "
_MONEY = form_of("money")


class Category(NamedTuple):
    """An item, or a category of the bills in money that stand beside the items."""

    name: str
    is_counted: Term
    worth: Term
    """Of one, in the price year."""
    column: str
    """Its heading in a trace."""


def on_shared_costs(analysis: Analysis) -> str:
    """Empty, unless the items' counts rest on a total that was modelled at the typed unit costs."""
    records = analysis.records
    is_filled = records.cohort.as_read.histories.cost_entries
    is_modelled = records.regression or is_filled or analysis.settings.outside_arms
    return (
        "Some costs are modelled as a total, at the exported unit costs, and shared among the items. At "
        "others npvcore models them again, so its results can differ a little from these."
    ) * bool(records.histories.items and is_modelled)


class UnitCostRows:
    """Writes their sections. ``categories`` has all of those in the data, if any of them is an item."""

    def __init__(self, sheet: Sheet, analysis: Analysis, parameters: Parameters) -> None:
        self.categories: list[Category] = []
        if not (analysis.has_records and analysis.records.histories.items):
            return
        self._sheet = sheet
        self._analysis = analysis
        self._parameters = parameters
        self._valuation = valuation = analysis.settings.valuation
        self._typed = analysis.records.pricing.unit_costs
        self._table = {one.id: one for one in analysis.inputs.table}
        self._price_year, self._index = self._years()
        self._factors: list[Term] = []
        sheet.line(f"Unit costs ({valuation.currency})")
        sheet.notes(
            "Each is multiplied by its item's count in the traces. Set Counted to 0 to leave one out.",
            on_shared_costs(analysis),
        )
        year = ["Year", "Inflation factor"] if valuation.price_year else []
        self._last = len(sheet.header(["", "Value", "Counted", *year, "Cost of one", *SPREAD])) - len(SPREAD)
        for at, name in enumerate(self._typed.categories):
            self.categories.append((self._item if at < self._typed.items else self._bills)(at, name))
        if self._index and self._factors:
            known = Term(f'COUNTIF({ranged(self._factors)},">0")', len(self._factors))
            parameters.faults[_NO_INDEX].append(("Each year has a price index", len(self._factors) - known))

    def _years(self) -> tuple[Term, tuple[Term, Term] | None]:
        """The price year, and if that can be changed, the labels and the values of the index."""
        sheet, valuation = self._sheet, self._valuation
        if valuation.price_year is None:
            return term(0), None
        index = valuation.price_index
        is_live = str(valuation.price_year) in index and not self._analysis.settings.data.inflate_bills
        sheet.line("Prices of other years")
        if self._analysis.settings.data.inflate_bills:
            sheet.notes("The year and the factors are fixed, since the traces hold bills brought to it.")
        elif is_live:
            sheet.notes(
                "It moves the unit costs of other years, and no other price or bill. To add a year to the "
                "index, insert a row between two others, and label it as they are."
            )
        (year,) = sheet.add("Price year", [valuation.price_year], PLAIN, "input" if is_live else "fixed")
        if not is_live:
            return year, None
        labels = [sheet.text(row, 0, _INDEX_OF + one) for row, one in enumerate(index, sheet.row)]
        values = [sheet.add(_INDEX_OF + one, [value], PLAIN, "input")[0] for one, value in index.items()]
        return year, (ranged(labels), ranged(values))

    def _item(self, at: int, name: str) -> Category:
        sheet, typed = self._sheet, self._typed
        place = typed.entries[at]
        entry = None if place is None else self._valuation.unit_costs[place]
        if entry is None or entry.cost is None:
            return self._left_out(name, "It has no unit cost")
        if math.isnan(self._valuation.to_price_year(entry.year)):
            return self._left_out(
                name, f"Its unit cost, of {entry.year}, cannot be brought to the price year"
            )
        if typed.is_excluded[at] and name + BILLED in typed.categories:
            return self._left_out(name, "The traces do not hold its bills")
        id = Id("unit_cost", name=entry.item)
        parameter = self._table.get(id) or self._analysis.inputs.find(id)
        formula, row = parameter.formula, sheet.row
        if id in self._table and not formula:
            describe(sheet, parameter, self._last)
        remark(sheet, as_shown(formula), entry.source, column=self._last + len(SPREAD) - 1)
        amount = self._parameters.worked(formula) if formula else parameter.value
        (cost,) = sheet.add(parameter.label, [amount], _MONEY, "formula" if formula else "input")
        is_counted = sheet.put(row, 2, not typed.is_excluded[at], PLAIN, "input")
        worth = sheet.put(row, self._last - 1, cost * is_counted * self._factor(row, entry), _MONEY)
        return Category(name, is_counted, worth, f"Count of {name}")

    def _factor(self, row: int, entry: UnitCost) -> Term:
        sheet, factor = self._sheet, self._valuation.to_price_year(entry.year)
        if self._valuation.price_year is None:
            return term(1)
        year = sheet.put(row, 3, entry.year or self._price_year, PLAIN, "input" if self._index else "fixed")
        if not self._index:
            return sheet.put(row, 4, factor, "0.0000")
        labels, values = self._index
        now, then = (
            f'INDEX({values},MATCH("{_INDEX_OF}"&{one},{labels},0))' for one in (self._price_year, year)
        )
        self._factors.append(sheet.put(row, 4, Term(f"{now}/{then}", factor), "0.0000"))
        return self._factors[-1]

    def _bills(self, at: int, name: str) -> Category:
        """Those of an item go with it."""
        if self._typed.is_excluded[at]:
            return self._left_out(name, "The traces do not hold its bills")
        own = next((one.is_counted for one in self.categories if one.name + BILLED == name), None)
        label = f"Bills in money: {name}"
        _, is_counted = self._sheet.add(label, ["as billed", own or 1], PLAIN, "formula" if own else "input")
        return Category(name, is_counted, is_counted, label)

    def _left_out(self, name: str, why: str) -> Category:
        remark(self._sheet, why, column=3)
        self._sheet.add(name, ["", "left out"])
        return Category(name, term(0), term(0), "")
