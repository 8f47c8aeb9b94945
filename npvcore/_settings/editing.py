"""Edits that must reach every setting that mentions a state, an arrow, an arm or a parameter."""

from collections.abc import Collection, Mapping
from functools import reduce
from operator import getitem
from typing import Any

from npvcore._errors import InputError
from npvcore._formulas.formula import Worked
from npvcore._formulas.tree import refuse_unfit_name
from npvcore._settings.branches import name_arms
from npvcore._settings.decision import Variation
from npvcore._settings.mentions import mentions, renamed, with_new_names
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.redefining import blocks_left
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.section import Mention, Place
from npvcore._words import name_key


def rename_state(settings: Settings, old: str, new: str) -> Settings:
    """Rename a state in the diagram, the prices, the scenarios and the reading of the data."""

    def rename(name: str) -> str:
        return new if name == old else name

    raw = as_dict(renamed(settings, Mention.STATE, rename))
    labels = {code: rename(name) for code, name in settings.data.labels.items()}
    if old.casefold() not in {code.casefold() for code in labels}:
        labels[old] = new
    if not settings.cohort:
        raw["data"] = raw.get("data", {}) | {"labels": {k: v for k, v in labels.items() if k != v}}
    for entry in _markov_entries(raw):
        if " → " in str(entry.get("name")):  # A draw that some arms share is named for its transition.
            entry["name"] = " → ".join(map(rename, entry["name"].split(" → ")))
    diagram = raw.get("diagram", {})
    for key in ("states", "absorbing"):
        if key in diagram:
            diagram[key] = [rename(name) for name in diagram[key]]
    if "transitions" in diagram:
        diagram["transitions"] = [[rename(a), rename(b)] for a, b in diagram["transitions"]]
    return parse(raw)


def rename_items(settings: Settings, names: Mapping[str, str]) -> Settings:
    """Rename items in the schedule, in the scenarios and in the tornado's ranges."""
    return renamed(settings, Mention.ITEM, lambda name: names.get(name, name))


def rename_parameters(settings: Settings, names: Mapping[str, str]) -> Settings:
    """Rename parameters or look-up tables in formulas, correlations, scenarios, groups and two-way maps."""
    taken = {name for _, name in mentions(settings, Mention.PARAMETER)}
    for new in names.values():
        refuse_unfit_name(new)
        if new in taken:
            raise InputError(f'"{new}" is already a name, here or in a scenario. Choose another.')
    decision = settings.decision.with_inputs(lambda label: names.get(label, label))
    return with_new_names(settings.replaced(decision=decision), names)


def without_parameters(settings: Settings, names: Collection[str]) -> dict[str, Any]:
    """Unchecked, and without those parameters or tables, their correlations and scenarios' changes."""
    raw = as_dict(settings)
    raw["correlations"] = blocks_left(settings, dict.fromkeys(names))
    amending = [raw["scenarios"][name] for name, one in settings.scenarios.items() if not stands_alone(one)]
    for part in (raw, *amending):
        for key in ("parameters", "tables"):
            if kept := {name: one for name, one in part.pop(key, {}).items() if name not in names}:
                part[key] = kept
    return raw


def stands_alone(scenario: Scenario) -> bool:
    """Whether its formulas refer to parameters of its own, and to none of the main analysis's."""
    return scenario.replace and scenario.parameters is not None


def restrict(settings: Settings, states: Collection[str], arrows: Collection[tuple[str, str]]) -> Settings:
    """Forget the prices and choices of states and arrows that no longer exist."""
    kept = renamed(settings, Mention.STATE, {state: state for state in states}.get, arrows)
    return without_orphans(settings, kept)


def without_orphans(before: Settings, after: Settings) -> Settings:
    """Without the ranges and scenarios' changes of named items, transitions and effects that have gone.

    Left in, a scenario's change would add an entry for every arm and state.
    """
    old, raw = as_dict(before), as_dict(after)
    for section, key in (("valuation", "schedule"), ("cohort", "moves"), ("cohort", "effects")):
        had, has = ({entry.get("name") for entry in one.get(section, {}).get(key, [])} for one in (old, raw))
        gone = had - has - {None}
        for scenario in raw.get("scenarios", {}).values():
            changes = scenario.get(section, {})
            if gone and changes.get(key) and not scenario.get("replace"):
                kept = [entry for entry in changes.pop(key) if entry.get("name") not in gone]
                changes |= {key: kept} if kept else {}
        if key == "schedule" and (ranges := raw.get("decision", {}).get("parameters")):
            raw["decision"]["parameters"] = [entry for entry in ranges if entry.get("line") not in gone]
    if ranges := raw.get("decision", {}).get("parameters"):
        had, has = ({name_key(one.item) for one in each.valuation.unit_costs} for each in (before, after))
        raw["decision"]["parameters"] = [
            one for one in ranges if one["kind"] != "unit_cost" or name_key(one["name"]) not in had - has
        ]
    return parse(raw)


def without_markov_model(settings: Settings) -> Settings:
    """The diagram, the prices and all else that a file of patients could use."""
    settings = _without_timed_prices(settings)
    raw = {name: keys for name, keys in as_dict(settings).items() if name != "cohort"}
    scenarios = {name: keys for name, keys in raw.get("scenarios", {}).items() if "cohort" not in keys}
    kept = [
        one for one in settings.decision.parameters if one.kind != "number" or is_of_branch(one, settings)
    ]
    return parse(raw | {"scenarios": scenarios, "decision": raw.get("decision", {}) | {"parameters": kept}})


def is_of_branch(entry: Variation, settings: Settings) -> bool:
    if entry.kind != "number" or settings.tree is None:
        return False
    labels = {one.label for one in settings.tree.inputs.values()}
    return entry.key.startswith("branch_") if entry.key else entry.name in labels


def timed_prices(settings: Settings) -> list[tuple[Place, Worked]]:
    """The prices and utilities that are formulas of time, which need a model's cycles."""
    return [(place, amount) for place, amount in settings.valuation.formulas if amount.formula.times]


def _without_timed_prices(settings: Settings) -> Settings:
    raw: Any = as_dict(settings.valuation)
    # An item, or a transition's cost, goes whole. The last goes first, so that the others keep their places.
    places = [place[:-1] if isinstance(place[-2], int) else place for place, _ in timed_prices(settings)]
    for *path, key in dict.fromkeys(reversed(places)):
        del reduce(getitem, path, raw)[key]
    return without_orphans(settings, parse(as_dict(settings) | {"valuation": raw})) if places else settings


def map_arms(settings: Settings, names: Mapping[str, str | None]) -> Settings:
    """Rename the model's arms wherever they are mentioned. With None, all that is only for that arm goes.

    An external comparator goes with the arm that it is like. A tree's arms stay as they are.
    """
    stranded = [arm.name for arm in settings.outside_arms if names.get(arm.like, "") is None]
    names = {**names, **dict.fromkeys(stranded)}
    after = settings
    if settings.tree:
        raw, is_only = as_dict(settings), settings.cohort and len(settings.cohort.arms) == 1
        name_arms(raw, {old: old for old, new in names.items() if new is None}, may_share=True)
        name_arms(raw, {old: old for old, new in names.items() if new not in (old, None) and not is_only})
        after = parse(raw)
    for kind in (Mention.ARM,) if settings.tree else (Mention.ARM, Mention.CHOICE):
        after = renamed(after, kind, lambda name: names.get(name, name))
    return without_orphans(settings, after)


def _markov_entries(raw: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The transitions and effects of the main analysis, and of each scenario."""
    cohorts = [part.get("cohort") or {} for part in (raw, *raw.get("scenarios", {}).values())]
    return [entry for cohort in cohorts for key in ("moves", "effects") for entry in cohort.get(key) or ()]
