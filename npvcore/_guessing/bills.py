"""Whether a table of dated rows holds money or counts, and what the file says that an item costs."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table, header_key
from npvcore._data.histories.money_doubts import QUANTITY
from npvcore._data.layouts.roles import LEDGER
from npvcore._data.layouts.synonyms import guess_columns, named_as
from npvcore._errors import InputError, Path, Remedy, listing
from npvcore._guessing.columns import Column
from npvcore._guessing.plan import Plan
from npvcore._guessing.unit_costs import candidates, currency_in, unit_costs_in
from npvcore._settings.data import Data
from npvcore._words import year_in

_KEY = ("data", "ledger_columns")
_UNIT_COSTS, _CURRENCY = ("valuation", "unit_costs"), ("valuation", "currency")
_SAMPLE = 5000


def columns_of_bills(table: Table) -> dict[str, str]:
    """Quantities are read, unless the same rows have their whole amounts."""
    found, counts = guess_columns(table, LEDGER), _counts_in(table)
    amounts = _amounts_in(table, found.get("cost"))
    if not counts:
        return found
    if amounts:
        has_count, has_amount = (~_sample(table, one).blank for one in (counts["quantity"], amounts))
        if (has_count & has_amount).sum() > 0.5 * has_count.sum():
            return found | {"cost": amounts}
    return found | counts | {"cost": amounts}


def holds_bills(table: Table) -> bool:
    found = columns_of_bills(table)
    return all(found.get(role) for role in LEDGER.given(found).required)


def guess_ledger(plan: Plan, table: Table) -> None:
    found, counts = columns_of_bills(table), _counts_in(table)
    if plan.given(*_KEY, "quantity") == "":
        found, plan.settled = guess_columns(table, LEDGER), {*plan.settled, QUANTITY}
    elif not (found.get("cost") or counts):  # The reader then asks for the item, and not for a cost.
        found["quantity"] = next(
            (one for one in named_as(table, "quantity") if one not in found.values()), ""
        )
    for role in LEDGER.every:
        plan.propose(found.get(role, ""), *_KEY, role)
    chosen = plan.data.ledger_columns
    if chosen["quantity"]:
        _guess_prices(plan, table, chosen)
    elif (cost := chosen["cost"]) and not plan.is_given(*_KEY, "quantity"):
        _ask_whether_counts(plan, table, cost, counts)


def guess_unit_costs(plan: Plan, tables: dict[str, Table], lists: list[str]) -> list[str]:
    """From a sheet that ``lists`` them, and any with a price index. Returns the sheets that are read."""
    indexes = {name: index for name, table in tables.items() if (index := _index_in(table))}
    index = next(iter(indexes.values())) if len(indexes) == 1 else {}
    answers = {}
    for sheet in lists:
        table = tables[sheet]
        try:
            entries = unit_costs_in(table, plan.data)
        except InputError as error:
            plan.tell(f'The unit costs in the sheet "{sheet}" are not read. {error}')
            continue
        years = {entry["year"] for entry in entries if "year" in entry}
        year = years.pop() if len(years) == 1 else max(map(int, index)) if years and index else None
        changes: dict[Path, Any] = {_UNIT_COSTS: entries, ("valuation", "price_year"): year}
        changes[_CURRENCY] = currency_in(table, candidates(table)["cost"][0])
        answers[sheet] = Remedy(f'"{sheet}"', changes | {("valuation", "price_index"): index or None})
    if len(answers) > 1 and not plan.is_given(*_UNIT_COSTS):
        text = "Several sheets list unit costs. Which is to be used?"
        plan.ask(text, ".".join(_UNIT_COSTS), list(answers.values()))
    elif len(answers) == 1:
        plan.change(plan.not_given(next(iter(answers.values())).changes))
    given = plan.raw.get("valuation", {})
    read = [name for name, one in answers.items() if one.changes[_UNIT_COSTS] == given.get("unit_costs")][:1]
    if read:
        text = f'The unit costs are from the sheet "{read[0]}"'
        text += f', and the price index from "{next(iter(indexes))}"' if index else ""
        plan.tell(text + (f". The price year is {given['price_year']}." if "price_year" in given else "."))
    return [*read, *indexes] if read and index else read


def _index_in(table: Table) -> dict[str, float]:
    """Years beside an index that is named so, and is no yearly rate."""
    titles = [one for one in table.columns if re.search(r"(?i)index|\b(h?cpih?|nhscii|deflator)\b", one)]
    years = [one for one in table.columns if re.fullmatch(r"(financial|price)?year", header_key(one))]
    if len(titles) != 1 or len(years) != 1 or len(table) > 200:
        return {}
    dated = [year_in(text or "") for text in _sample(table, years[0]).text.to_pylist()]
    values = _sample(table, titles[0]).values
    is_index = None not in dated and len(set(dated)) == len(dated) and values.max() < 3 * values.min()
    return dict(zip(map(str, dated), values.tolist(), strict=True)) if is_index and values.min() > 20 else {}


def _sample(table: Table, title: str) -> Column:
    return Column(title, table.head(_SAMPLE), Data())


def _counts_in(table: Table) -> dict[str, str]:
    """The columns of the item and its quantity, if there are both."""
    taken = [title for role, title in guess_columns(table, LEDGER).items() if role in ("id", "start")]
    quantities, items = (
        [title for role in roles for title in named_as(table, role) if title not in taken]
        for roles in (["quantity"], ["item", "category"])
    )
    quantities = [title for title in quantities if _sample(table, title).is_number]
    return {"quantity": quantities[0], "category": items[0]} if quantities and items else {}


def _amounts_in(table: Table, first: str | None) -> str:
    prices = named_as(table, "unit_cost")
    return next((one for one in (first, *named_as(table, "cost")) if one and one not in prices), "")


def _ask_whether_counts(plan: Plan, table: Table, cost: str, counts: dict[str, str]) -> None:
    as_money = Remedy(f'"{cost}" is the whole amount of each row', {(*_KEY, "quantity"): ""})
    items = named_as(table, "item") + named_as(table, "category")
    if counts and (_sample(table, counts["quantity"]).known != 1).any():
        quantity, changes = counts["quantity"], _reading(counts)
        answers = [as_money, Remedy(f'Count "{quantity}" at unit costs, and leave "{cost}" unused', changes)]
        prices = [*named_as(table, "unit_cost"), cost][0]
        if (found := _prices_in(table, plan.data, counts, prices)) and not found[1]:
            priced = changes | {_UNIT_COSTS: found[0]}
            answers.insert(0, Remedy(f'"{prices}" is the price of one unit', priced))
        plan.ask(f'The bills have both "{cost}" and "{quantity}". Which is to count?', QUANTITY, answers)
    elif items and header_key(cost) == "amount" and _are_few(_sample(table, cost).known):
        as_counts = Remedy("A count of the item", _reading({"quantity": cost, "category": items[0]}))
        plan.ask(f'Is "{cost}" a count or a sum of money?', QUANTITY, [as_counts, as_money])


def _are_few(values: Floats) -> bool:
    return bool(len(values) and np.median(values) <= 10 and not (values % 1).any())


def _reading(counts: dict[str, str]) -> dict[Path, Any]:
    return {(*_KEY, role): title for role, title in (counts | {"cost": ""}).items()}


def _guess_prices(plan: Plan, table: Table, chosen: dict[str, str]) -> None:
    """The price of one unit is no amount."""
    title = next((one for one in named_as(table, "unit_cost") if one not in chosen.values()), None)
    if not title or plan.is_given(*_UNIT_COSTS) or not (found := _prices_in(table, plan.data, chosen, title)):
        return
    entries, varying = found
    plan.propose(currency_in(table.head(_SAMPLE), title), *_CURRENCY)
    if not varying:
        plan.propose(entries, *_UNIT_COSTS)
        plan.tell(f'"{title}" is taken as the unit cost of each item.')
        return
    answers = [
        Remedy("Leave the column unused, and give unit costs later", {}),
        Remedy("Take each item's mean, weighted by its quantities", {_UNIT_COSTS: entries}),
        Remedy(
            "It is the whole amount of each row",
            {(*_KEY, "cost"): title, (*_KEY, "quantity"): "", (*_KEY, "category"): ""},
        ),
    ]
    text = (
        f'"{title}" seems to be the price of one unit, and it differs within {listing(varying)}. What then?'
    )
    plan.ask(text, ".".join(_UNIT_COSTS), answers)


def _prices_in(
    table: Table, data: Data, counts: dict[str, str], title: str
) -> tuple[list[dict[str, Any]], list[str]] | None:
    """Each item's mean price as an entry of the unit costs, and the items that have several."""
    with suppress(InputError):
        cells = Cells(table, data, None)
        item, quantity = (table.find(counts[role], QUANTITY) for role in ("category", "quantity"))
        items, prices = cells.names(item, _limits.ITEMS, "items"), cells.amounts(title)
        weights = np.fmax(cells.try_numbers(quantity)[0], 1e-12)
        known = (items.codes >= 0) & (prices >= 0)
        codes, prices, weights = items.codes[known], prices[known], weights[known]
        means = np.bincount(codes, prices * weights) / np.maximum(np.bincount(codes, weights), 1e-300)
        entries = [{"item": items.levels[at], "cost": round(float(means[at]), 6)} for at in np.unique(codes)]
        varying = [items.levels[at] for at in np.unique(codes[~np.isclose(prices, means[codes])])]
        return entries, varying
    return None
