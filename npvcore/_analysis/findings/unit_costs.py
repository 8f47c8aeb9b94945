"""Unit costs, price years and perspectives that may not be what was meant, or that change nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from difflib import get_close_matches
from itertools import compress, pairwise

from npvcore._errors import Finding, Remedy, listing
from npvcore._models.interface import DecisionModel, records_of
from npvcore._settings.schema import Scenario, Settings, UnitCost, Valuation
from npvcore._valuation.unit_costs import KEY, UnitCosts
from npvcore._words import in_digits, name_key

_MOST = 8
_LEAST_RISE, _MOST_RISE = 0.9, 1.5
"""The factors a year beyond which an index is doubted."""


def on_unit_costs(model: DecisionModel, settings: Settings) -> Iterator[Finding]:
    valuation, found = settings.valuation, _of(model, settings.valuation)
    if valuation.unit_costs and not found.items:
        cause = "The data count no items" if records_of(model) else "There are no patients' records"
        text = f"{cause}, so no unit cost is used: {listing(one.item for one in found.unused)}."
        advice = "Choose the columns of counts" if records_of(model) else "Type them as prices"
        yield Finding(f"{text} {advice}, or remove them.", (Remedy.setting("Remove them", KEY, None),))
    if valuation.excluded_categories and not records_of(model):
        yield Finding(
            f"Only costs in patients' records can be left out, so {listing(valuation.excluded_categories)} "
            "is not. To do without a typed price, make it 0.",
            (Remedy.setting("Remove that setting", "valuation.excluded_categories", None),),
        )
        return
    levels = [(int(year), level) for year, level in valuation.price_index.items()]
    for (first, was), (last, now) in pairwise(levels if _is_indexed(found, settings) else ()):
        if not _LEAST_RISE <= (now / was) ** (1 / (last - first)) <= _MOST_RISE:
            yield Finding(
                f"The price index goes from {in_digits(was)} in {first} to {in_digits(now)} in {last}, so "
                f"prices are multiplied by {in_digits(now / was, 3)}. Check that it holds levels on one "
                "base, such as 100 and 104, and not yearly rises.",
                setting="valuation.price_index",
            )
            break
    typed = {name_key(item.name): item.name for item in valuation.schedule if item.cost}
    counted = {name_key(found.names[item]) for item in found.in_use if found.worth[item]}
    left_out = set(map(name_key, valuation.excluded_categories))
    for keys, text in (
        (counted, "has a unit cost and is a named price too, so it may count twice. Remove or rename that."),
        (left_out, "is left out of the records' costs, and its named price still counts. Remove that too."),
    ):
        if names := [name for key, name in typed.items() if key in keys]:
            yield Finding(f"{listing(names)} {text}", setting="valuation.schedule")


def notes_on_unit_costs(model: DecisionModel, settings: Settings) -> Iterator[str]:
    valuation, found = settings.valuation, _of(model, settings.valuation)
    if found.items and found.unused:
        yield _on_unused(found.unused, found)
    if left_out := list(compress(found.categories, found.is_excluded)):
        yield f"These are left out of the costs: {listing(left_out, _MOST)}."
    year, undated = valuation.price_year, _undated(found)
    if year and undated:
        yield f"These unit costs have no year, and are taken to be of {year}: {listing(undated, _MOST)}."
    is_moved = _is_indexed(found, settings)
    if is_moved and _has_money(model, found) and not settings.data.inflate_bills:
        yield f"Unit costs are brought to {year}, and the amounts of money in the data count as they stand."
    if not is_moved:
        if valuation.price_index:
            yield "Since no cost is brought from another year, nothing changes with the price index."
        elif year and not found.in_use:
            yield f"The price year, {year}, changes no amount: every cost is taken to be of that year."


def on_a_scenarios_costs(model: DecisionModel, main: Valuation, scenario: Scenario) -> Iterator[str]:
    """``model`` is the scenario's."""
    settings = model.describe().settings
    own, found = settings.valuation, _of(model, settings.valuation)
    changes = () if scenario.replace else (scenario.valuation or {}).get("unit_costs") or ()
    given = {name_key(str(change["item"])): change for change in changes}
    if found.items and (unused := [one for one in found.unused if name_key(one.item) in given]):
        yield _on_unused(unused, found)
    for item, at in enumerate(found.entries):
        if at is None or (change := given.get(name_key(found.names[item]))) is None:
            continue
        if found.is_excluded[item]:
            yield f"This scenario changes the unit cost of {found.names[item]}, which it leaves out."
        elif "year" not in change and (year := own.unit_costs[at].year) not in (None, own.price_year):
            yield (
                f"This scenario's unit cost of {found.names[item]} keeps its year, {year}, and is brought to "
                f"{own.price_year}. Give its year, to say which is meant."
            )
    if own.price_index != main.price_index and not scenario.replace and not settings.data.inflate_bills:
        usual = replace(found, valuation=own.replaced(price_index=main.price_index))
        if (usual.inflation == found.inflation).all():
            yield "No result of this scenario uses its change to the price index."
    if main.price_year and own.price_year not in (None, main.price_year):
        kept = ["the threshold", "any typed prices"]
        kept += ["the data's amounts"] * (_has_money(model, found) and not settings.data.inflate_bills)
        kept += [f"the unit cost of {item}" for item in _undated(found)]
        yield (
            f"This scenario is in {own.price_year} prices, and the main analysis in those of "
            f"{main.price_year}. These are not converted: {listing(kept)}."
        )


def on_revised_costs(model: DecisionModel, before: Settings) -> Iterator[Finding]:
    """``model`` is the revision's, whose entries replace those of their items whole."""
    own = model.describe().settings.valuation
    found, old = _of(model, own), {name_key(one.item): one for one in before.valuation.unit_costs}
    if found.items and (unused := [one for one in found.unused if name_key(one.item) not in old]):
        yield Finding(_on_unused(unused, found), setting=KEY)
    years = {item: old[name_key(item)].year for item in _undated(found) if name_key(item) in old}
    if lost := [f"{item} ({year})" for item, year in years.items() if year not in (None, own.price_year)]:
        text = f"These unit costs had a year and now have none, so are not converted: {listing(lost, _MOST)}."
        yield Finding(f"{text} Give their years, to say which is meant.", setting=KEY)


def _is_indexed(found: UnitCosts, settings: Settings) -> bool:
    return bool((found.inflation != 1).any() or settings.data.inflate_bills)


def _of(model: DecisionModel, valuation: Valuation) -> UnitCosts:
    records = records_of(model)
    return records.pricing.unit_costs if records else UnitCosts(valuation, (), 0)


def _has_money(model: DecisionModel, found: UnitCosts) -> bool:
    records = records_of(model)
    is_counted = not found.categories or not all(found.is_excluded[found.items :])
    return bool(records and records.cohort.account.money_used and is_counted)


def _undated(found: UnitCosts) -> list[str]:
    entries = (found.valuation.unit_costs[at] for at in found.in_use.values())
    return [one.item for one in entries if one.cost and not one.year]


def _on_unused(entries: Sequence[UnitCost], found: UnitCosts) -> str:
    names, items = [one.item for one in entries], {name_key(name): name for name in found.names}
    for at, name in enumerate(names[:_MOST]):
        for near in get_close_matches(name_key(name), items, 1, 0.8):
            names[at] += f' (is it "{items[near]}"?)'
    return f"No item in the data has these names, so their unit costs are not used: {listing(names, _MOST)}."
