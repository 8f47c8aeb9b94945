"""The unit costs of items that are counted, while a file is being read."""

from collections.abc import Mapping

from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings
from npvcore._settings.section import as_list
from npvcore._words import name_key


def with_further_costs(settings: Settings, found: Settings) -> Settings:
    """With the unit costs that were ``found``, for the items that have none."""
    ours, theirs = settings.valuation.unit_costs, found.valuation.unit_costs
    priced = {name_key(entry.item) for entry in ours if entry.cost is not None}
    new = [entry for entry in theirs if name_key(entry.item) not in priced]
    taken = {name_key(entry.item) for entry in new}
    kept = [entry for entry in ours if name_key(entry.item) not in taken]
    return changed(settings, valuation={"unit_costs": kept + new}) if new else settings


def rename_counted(settings: Settings, names: Mapping[str, str]) -> Settings:
    """Each takes along its unit cost and all that names it, unless its new name has a unit cost already."""
    new = {name_key(old): name for old, name in names.items()}
    taken = {name_key(entry.item) for entry in settings.valuation.unit_costs} - set(new)
    new = {old: name for old, name in new.items() if name_key(name) not in taken}

    def rename(name: object) -> object:
        return new.get(name_key(str(name)), name)

    def relabel(label: str) -> str:
        opening, _, name = label.partition(" of ")
        return f"{opening} of {rename(name)}" if opening == "Unit cost" else label

    raw = as_dict(settings.replaced(decision=settings.decision.with_inputs(relabel)))
    for part in (raw, *raw.get("scenarios", {}).values()):
        valuation = part.get("valuation") or {}
        for entry in valuation.get("unit_costs") or ():
            entry["item"] = rename(entry.get("item"))
        if left_out := valuation.get("excluded_categories"):
            valuation["excluded_categories"] = list(map(rename, as_list(left_out)))
        for entry in (part.get("decision") or {}).get("parameters") or ():
            if entry.get("kind") == "unit_cost":
                entry["name"] = rename(entry.get("name"))
    return parse(raw)
