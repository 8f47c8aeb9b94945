"""The unit costs of items that are counted, while a file is being read."""

from collections.abc import Mapping, Sequence

from npvcore._analysis.study import Study
from npvcore._errors import Finding, Remedy, listing
from npvcore._guessing.guess import Guess
from npvcore._guessing.sheets import guess_bills
from npvcore._settings.data import Data
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings, UnitCost, Valuation
from npvcore._valuation.unit_costs import KEY
from npvcore._words import name_key


def listed_in(study: Study, data: Data) -> Valuation:
    """With the unit costs and the price index on the sheets of its workbooks."""
    return Guess(study, {"data": as_dict(data)}, only=guess_bills).settings.valuation


def with_costs(settings: Settings, found: Sequence[UnitCost], overrules: bool = False) -> Settings:
    """With those that were ``found``, for the items that have none or else for all."""
    entries = {name_key(entry.item): entry for entry in settings.valuation.unit_costs}
    for entry in found:
        old = entries.get(name_key(entry.item))
        if old is None or old.cost is None or (overrules and entry.cost is not None):
            entries[name_key(entry.item)] = entry
    return changed(settings, valuation={"unit_costs": list(entries.values())}) if found else settings


def on_other_costs(settings: Settings, found: Sequence[UnitCost]) -> list[Finding]:
    """Where those in hand are kept, and a file lists others."""
    ours, theirs = (with_costs(settings, found, overrules).valuation for overrules in (False, True))
    pairs = zip(ours.unit_costs, theirs.unit_costs, strict=True)
    names = [old.item for old, new in pairs if (old.cost, old.year) != (new.cost, new.year)]
    text = f"This file lists other unit costs for {listing(names, 12)}. Those in hand are kept."
    take = Remedy.setting("Take those of the file", KEY, as_dict(theirs).get("unit_costs"))
    return [Finding(text, (take,))] if names else []


def on_other_index(settings: Settings, found: Mapping[str, float]) -> list[Finding]:
    text = "This file has another price index. The one in hand is kept."
    take = Remedy.setting("Take that of the file", "valuation.price_index", dict(found))
    return [Finding(text, (take,))] if found and found != settings.valuation.price_index else []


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
            valuation["excluded_categories"] = list(
                map(rename, left_out if isinstance(left_out, list) else [left_out])
            )
        for entry in (part.get("decision") or {}).get("parameters") or ():
            if entry.get("kind") == "unit_cost":
                entry["name"] = rename(entry.get("name"))
    return parse(raw)
