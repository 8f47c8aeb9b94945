"""The settings that a scenario stands for, and where those may not be what was meant."""

from collections.abc import Iterator, Mapping
from difflib import get_close_matches
from typing import Any

from npvcore._errors import Finding, InputError, Remedy, listing
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.without_records import TRANSITION_KINDS

Entry = dict[str, Any]
_BY_ARROW = ("transition_costs", "transitions", "transition_covariates")
_AMOUNTS = {*TRANSITION_KINDS, "hazard_ratio", "relative_risk"}
_WITH_TRUTH_VALUES = ("profile", "profiles")
"""In these, false is a covariate's value. Elsewhere it takes a setting away."""


def under_scenario(settings: Settings, scenario: Scenario) -> Settings:
    """A scenario replaces single entries, or whole sections on request.

    A family is for every arrow, unless some are listed.
    """
    raw = as_dict(settings)
    raw.pop("scenarios", None)
    for section in ("valuation", "model", "extrapolation", "population"):
        changes = getattr(scenario, section)
        if changes is False or section in _reset_sections(scenario):
            raw.pop(section, None)
        elif changes is not None:
            base = {} if scenario.replace else raw.get(section, {})
            for key in {"transitions", "endpoints"} - set(changes) if "family" in changes else ():
                base.pop(key, None)
            raw[section] = _merged(base, changes)
    if scenario.cohort is not None:
        base = {} if scenario.replace else raw.get("cohort", {})
        lists = {
            key: _merged_entries(base.get(key, []), scenario.cohort[key])
            for key in ("moves", "effects")
            if key in scenario.cohort
        }
        if isinstance(transitions := lists.get("moves"), list) and transitions:
            lists["moves"] = [*transitions, *_counts_that_stay(base.get("moves", []), transitions)]
        whole = {key: value for key, value in scenario.cohort.items() if key == "start" and value}
        raw["cohort"] = (
            _merged(base, {key: value for key, value in scenario.cohort.items() if key not in lists})
            | lists
            | whole
        )
    if scenario.outside_arms is not None or scenario.replace:
        raw["outside_arms"] = _merged_entries(
            [] if scenario.replace else raw.get("outside_arms", []), list(scenario.outside_arms or ())
        )
    return parse(raw)


def _merged_entries(entries: list[Entry], changes: object) -> object:
    """A change is to the entries of its name, or else its transition, and any arm and window it gives.

    One that fits none is added. False, or an empty list, takes them all away.
    """
    if not (isinstance(changes, list) and all(isinstance(change, dict) for change in changes)):
        return changes or []
    result = list(entries) if changes else []
    for change in changes:
        is_named = any(entry.get("name", False) == change.get("name") for entry in entries)
        keys = ("name", "arm") if is_named else ("name", "from", "to", "arm", "after", "until")
        wanted = {key: change[key] or None for key in keys if key in change}
        places = [
            place
            for place, entry in enumerate(entries)
            if all(entry.get(key) == value for key, value in wanted.items())
        ]
        alike = [place for place in places if _AMOUNTS & set(change) & set(entries[place])]
        for place in alike or places:
            result[place] = _with_amount(result[place], change)
        result += [] if places else [_merged({}, change)]
    return result


def _counts_that_stay(before: list[Entry], after: list[Entry]) -> Iterator[Entry]:
    """A count that gives way to another kind of number stays in its state's total, for the others' sake."""
    counted = {transition.get("from") for transition in after if "count" in transition}
    for old, new in zip(before, after, strict=False):
        if "count" in old and "count" not in new and old["from"] in counted - {old["to"]}:
            kept = ("from", "count", "arm", "after", "until", "clock")
            yield {key: old[key] for key in kept if key in old} | {"to": old["from"]}


def _with_amount(entry: Entry, change: Entry) -> Entry:
    """An amount of another kind replaces the old one. A new ratio with no limits scales the old."""
    if (kinds := _AMOUNTS & set(change)) and not kinds & set(entry):
        entry = {
            key: value
            for key, value in entry.items()
            if key not in (*_AMOUNTS, "parameters", "knots", "se", "lower", "upper")
        }
    result = _merged(entry, change)
    for key, new in change.items():
        old = entry.get(key)
        if key in ("survival", "progression_free") and isinstance(new, dict) and old:
            result[key] = _with_amount(old, new)
        elif key == "moves":
            result[key] = _merged_entries(old or [], new)
        elif key in ("ratio", "hazard_ratio", "relative_risk") and old and isinstance(new, int | float):
            result |= {
                end: entry[end] * new / old
                for end in ("lower", "upper")
                if end in entry and end not in change
            }
    return result


def on_reset_sections(settings: Settings, name: str) -> Iterator[Finding]:
    """A scenario that replaces whole sections loses the main analysis's in those that it leaves out."""
    for section in _reset_sections(settings.scenarios[name]):
        if lost := as_dict(getattr(settings, section)):
            path = ("scenarios", name, section)
            yield Finding(
                f'The scenario "{name}" replaces whole sections and gives no {section}, so it does without '
                f"these settings of the main analysis: {listing(lost, 12)}.",
                (Remedy("Give it those too", {path: lost}), Remedy("It is meant to do without", {path: {}})),
            )


def on_added_items(settings: Settings, name: str) -> Iterator[Finding]:
    """A slip in an item's name adds an item, where a change was meant."""
    scenario, known = settings.scenarios[name], [item.name for item in settings.valuation.schedule]
    if scenario.replace:
        return
    folded = {item.casefold(): item for item in known}
    for item in under_scenario(settings, scenario).valuation.schedule:
        added = item.name.casefold()
        alike = get_close_matches(added, folded, 1, 0.7) or [
            old for old in folded if old in added or added in old
        ]
        if alike and item.name not in known:
            yield Finding(
                f'This scenario adds the item "{item.name}" for {item.arm or "every arm"}, and keeps '
                f'"{folded[alike[0]]}" as it is. To change that item instead, spell its name exactly.'
            )


def _reset_sections(scenario: Scenario) -> list[str]:
    """Format 1 leaves out a section that has only its defaults, so here an absent one must mean those."""
    return [name for name in ("valuation", "model") if scenario.replace and getattr(scenario, name) is None]


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Entry:
    """False, or an empty list or table, takes a setting away."""
    result = dict(base)
    for key, value in changes.items():
        if value is False or (value == [] and key == "waning"):
            result.pop(key, None)
        elif isinstance(value, dict) and value:
            old = base[key] if isinstance(base.get(key), dict) else {}
            result[key] = old | value if key in _WITH_TRUTH_VALUES else _merged(old, value)
        elif isinstance(value, list) and value and all(isinstance(entry, dict) for entry in value):
            if key == "schedule" and base.get(key):
                result[key] = _merged_items(base[key], value)
            else:
                kept = base.get(key, []) if key in _BY_ARROW else []
                kept = [old for old in kept if not any(_replaces(new, old) for new in value)]
                result[key] = kept + [_merged({}, entry) for entry in value]
        else:
            result[key] = value
    return result


def _replaces(new: Entry, old: Entry) -> bool:
    """An entry for one arm leaves the other arms' alone."""
    arm = new.get("arm")
    is_same_arrow = (str(new.get("from")), str(new.get("to"))) == (old["from"], old["to"])
    return is_same_arrow and (arm is None or arm is False or str(arm) == old.get("arm"))


def _merged_items(items: list[Entry], changes: list[Entry]) -> list[Entry]:
    """A change is to the items of its name, and of any arm and state that it gives; a new name is added.

    Several changes that would fall on one item are whole items, and replace those of their name.
    """
    result = list(items)
    for name in dict.fromkeys(str(change.get("name")) for change in changes):
        of_name = [change for change in changes if str(change.get("name")) == name]
        named = {place: item for place, item in enumerate(result) if item.get("name") == name}
        places = [_places(change, named) for change in of_name]
        every = [place for some in places for place in some]
        if not named or len(set(every)) < len(every):
            result = [item for item in result if item.get("name") != name]
            result += [_merged({}, change) for change in of_name]
        elif not all(places):
            raise InputError(
                f'No item "{name}" is for that arm and state. Leave those out to change the item, or use a '
                "new name to add one."
            )
        else:
            for change, some in zip(of_name, places, strict=True):
                for place in some:
                    result[place] = _merged(result[place], change)
    return result


def _places(change: Entry, named: dict[int, Entry]) -> list[int]:
    """A new cost is for those that have a cost, if any has, and so is a new utility."""
    wanted = {key: str(change[key]) for key in ("arm", "state", "to") if key in change}
    places = [
        place
        for place, item in named.items()
        if all(str(item.get(key, False)) == value for key, value in wanted.items())
    ]
    amounts = {"cost", "utility"} & set(change)
    return [place for place in places if amounts & set(named[place])] or places
