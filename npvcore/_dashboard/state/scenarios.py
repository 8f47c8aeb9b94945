"""Saving the analysis in hand as a scenario, and making a scenario the main analysis."""

from contextlib import suppress
from itertools import count

from npvcore._analysis.results.variants import scenario_settings
from npvcore._dashboard.state import choices
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._settings.editing import map_arms
from npvcore._settings.mentions import renamed
from npvcore._settings.parameters import Definitions
from npvcore._settings.parsing import as_dict, changed, remedied
from npvcore._settings.scenarios import other_terms, under_scenario
from npvcore._settings.schema import Settings
from npvcore._settings.section import Mention
from npvcore._words import in_a_row, name_key

_OUTSIDE_SCENARIOS = ("decision", "budget")
"""Sections that can name an arm or an item, and that no scenario holds."""


def save(workspace: Workspace, name: str) -> None:
    if not name.strip() or name.strip() in workspace.settings.scenarios:
        raise InputError("A scenario needs a name that is not yet used. Type one.")
    workspace.apply(_with_itself_as(workspace.settings, name))


def remove(workspace: Workspace, name: str) -> None:
    workspace.apply(remedied(workspace.settings, {("scenarios", name): None}))


def make_main(workspace: Workspace, name: str) -> None:
    """Present settings that no scenario holds are saved as one."""
    present, analysis = workspace.settings, workspace.analysis
    assert analysis is not None
    asked = scenario_settings(analysis, present, present.scenarios[name])
    if not _is_held(workspace):
        spare = next(f"Earlier {n}" for n in count(1) if f"Earlier {n}" not in present.scenarios)
        present = _with_itself_as(present, spare)
    asked = asked.replaced(scenarios=present.scenarios)
    aside = _curves_aside(workspace, asked)
    workspace.apply_numbers(_fitted(asked, present))
    lost = _lost(asked, workspace.settings) + aside
    said = [f"Not kept: {choices.in_a_sentence(lost)}."] if lost else []
    amending = [f'"{key}"' for key, one in present.scenarios.items() if key != name and not one.replace]
    if amending:
        said.append(
            f"These scenarios change only a part, and take the rest from this one now: {in_a_row(amending)}."
        )
    workspace.notice = " ".join(said)


def lost_as_main(workspace: Workspace, name: str) -> list[str]:
    """The names of the inputs that mean nothing under that scenario."""
    with suppress(InputError):  # The table of scenarios shows it.
        asked = under_scenario(workspace.settings, workspace.settings.scenarios[name])
        return _lost(asked, _fitted(asked, workspace.settings)) + _curves_aside(workspace, asked)
    return []


def terms_of(workspace: Workspace, name: str) -> str:
    with suppress(InputError):
        present = workspace.settings
        return other_terms(present.valuation, under_scenario(present, present.scenarios[name]).valuation)
    return ""


def _lost(asked: Settings, kept: Settings) -> list[str]:
    return choices.lost_between(asked.only(*_OUTSIDE_SCENARIOS), kept)


def _curves_aside(workspace: Workspace, asked: Settings) -> list[str]:
    are_replaced = asked.extrapolation and workspace.shelf.curves_aside(workspace.settings)
    return ["the lifetime settings that are set aside"] if are_replaced else []


def _fitted(asked: Settings, present: Settings) -> Settings:
    """Without the shares, ranges and reference of the arms and items that the scenario lacks."""
    gone = dict.fromkeys(set(_own_arms(present)) - set(_own_arms(asked)))
    rest = map_arms(asked.only(*_OUTSIDE_SCENARIOS, "tree", *Definitions.spelt()), gone)
    if asked.tree:
        rest = renamed(rest, Mention.CHOICE, {arm: arm for arm in asked.tree.arms}.get)
    items = {item.name for item in asked.valuation.schedule}
    priced = {name_key(entry.item) for entry in asked.valuation.unit_costs if entry.cost is not None}
    ranges = [
        entry
        for entry in rest.decision.parameters
        if entry.line in (None, *items) and (entry.kind != "unit_cost" or name_key(str(entry.name)) in priced)
    ]
    return changed(
        asked.replaced(decision=rest.decision, budget=rest.budget), decision={"parameters": ranges}
    )


def _own_arms(settings: Settings) -> list[str]:
    """Those that the settings make, as against the data."""
    return [*(settings.cohort.arms if settings.cohort else ()), *(arm.name for arm in settings.outside_arms)]


def _is_held(workspace: Workspace) -> bool:
    present, analysis = workspace.settings, workspace.analysis
    assert analysis is not None
    for scenario in present.scenarios.values():
        with suppress(InputError):
            if scenario_settings(analysis, present, scenario) == present.without("scenarios"):
                return True
    return False


def _with_itself_as(settings: Settings, name: str) -> Settings:
    whole = {
        "valuation": as_dict(settings.valuation),
        "model": as_dict(settings.model),
        "extrapolation": as_dict(settings.extrapolation) if settings.extrapolation else False,
        "population": as_dict(settings.population),
        "tree": as_dict(settings.tree) if settings.tree else None,
        "cohort": as_dict(settings.cohort) if settings.cohort else None,
        "outside_arms": list(map(as_dict, settings.outside_arms)) or None,
        "replace": True,
    }
    if settings.parameters or settings.tables:
        raw = as_dict(settings)
        whole |= {key: raw.get(key, Definitions.field(key).default) for key in Definitions.spelt()}
    return changed(settings, scenarios={name: whole})
