"""The settings that a scenario stands for, and where those may not be what was meant."""

from collections.abc import Iterator
from typing import Any

from npvcore._errors import Finding, Remedy, listing
from npvcore._settings.amending import Amending
from npvcore._settings.parameters import Definitions
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.redefining import redefined
from npvcore._settings.schema import Scenario, Settings, Valuation
from npvcore._words import name_key


def under_scenario(settings: Settings, scenario: Scenario) -> Settings:
    """A scenario changes single keys and entries, or replaces whole sections on request."""
    return parse(_amended(settings, scenario, Amending()))


def on_entries(settings: Settings, scenario: Scenario) -> list[Finding]:
    """On the scenario's entries that fit none of the main analysis's, or fit in more than one way."""
    if scenario.replace:
        return []
    amending = Amending()
    _amended(settings, scenario, amending)
    for section, key, words in (
        (scenario.cohort, "start", "starting mix"),
        (scenario.model, "start_mix", "starting mix"),
        (scenario.model, "start_state", "starting state"),
    ):
        if settings.tree and (section or {}).get(key):
            amending.doubts.append(
                f"The tree says where patients start, so this scenario's {words} is not used. Change the "
                "tree's branches."
            )
    return list(map(Finding, amending.doubts))


def other_terms(main: Valuation, own: Valuation) -> str:
    """How a scenario values what the data count, where it differs: "without Taxi; in 2021 prices"."""
    was, now = ({name_key(name): name for name in one.excluded_categories} for one in (main, own))
    usual = {name_key(entry.item): (entry.cost, entry.year) for entry in main.unit_costs}
    named = {
        "without": [name for key, name in now.items() if key not in was],
        "with": [name for key, name in was.items() if key not in now],
        "another unit cost for": [
            one.item for one in own.unit_costs if usual.get(name_key(one.item)) != (one.cost, one.year)
        ],
    }
    terms = [f"{words} {listing(names, 3)}" for words, names in named.items() if names]
    if own.price_year and own.price_year != main.price_year:
        terms.append(f"in {own.price_year} prices, at the same threshold")
    elif own.price_index != main.price_index:
        terms.append("by another price index")
    if own.value_set and own.value_set != main.value_set:
        terms.append(f"by the value set {own.value_set}")
    return "; ".join(terms)


def _amended(settings: Settings, scenario: Scenario, amending: Amending) -> dict[str, Any]:
    raw = as_dict(settings.without("scenarios"))
    changes = as_dict(scenario.without("replace"))
    if scenario.replace and scenario.parameters is not None:
        raw.pop("correlations", None)  # They are of the parameters that it replaces.
        for key, names in _of_the_budget(settings).items():
            if key in changes:
                changes[key] |= {name: raw[key][name] for name in sorted(names - set(changes[key]))}
    else:
        definitions = {key: changes.pop(key) for key in Definitions.spelt() if key in changes}
        raw |= redefined(settings, definitions, changes)
    if scenario.replace:
        replaced = {*changes, *_reset_sections(scenario), "outside_arms"}
        raw = {name: section for name, section in raw.items() if name not in replaced}
    # An empty section changes nothing, whereas an empty table within one is emptied.
    changes = {name: section for name, section in changes.items() if section != {} or name not in raw}
    if changes.get("cohort", {}).get("start"):  # The shares of a starting mix are one value.
        raw.get("cohort", {}).pop("start", None)
    if changes.get("extrapolation") and "extrapolation" in raw:
        raw["extrapolation"] = amending.without_narrower_families(
            raw["extrapolation"], changes["extrapolation"]
        )
    return amending.table(raw, changes)


def _of_the_budget(settings: Settings) -> dict[str, set[str]]:
    """The parameters and tables that it needs. No scenario holds the budget, so one may lack them."""
    formulas = [share.formula for _, share in settings.budget.formulas]
    return {
        "parameters": {name for formula in formulas for name in formula.names},
        "tables": {name for formula in formulas for name, _ in formula.tables},
    }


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


def _reset_sections(scenario: Scenario) -> list[str]:
    """Format 1 leaves out a section that has only its defaults, so here an absent one must mean those."""
    return [name for name in ("valuation", "model") if scenario.replace and getattr(scenario, name) is None]
