"""Edits of the prices and of the external comparators, which other settings may hang on."""

from collections.abc import Mapping
from typing import Any

from npvcore._dashboard.state import questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.workspace import Workspace
from npvcore._parameters.editing import in_new_unit
from npvcore._settings.editing import map_arms, rename_items, without_orphans
from npvcore._settings.parsing import changed


def set_prices(workspace: Workspace, keys: Mapping[str, Any], renames: Mapping[str, str]) -> None:
    """Use these keys of [valuation]. An item's ranges and scenarios follow it to a name that was free."""
    old = {item.name for item in workspace.settings.valuation.schedule}
    new = {item["name"] for item in keys["schedule"]}
    followed = {
        before: after for before, after in renames.items() if before not in new and after in new - old
    }
    present = rename_items(workspace.settings, followed)
    asked = changed(present, valuation=keys)
    entries = [
        in_new_unit(entry, present.valuation, asked.valuation, workspace.diagram)
        for entry in asked.decision.parameters
    ]
    asked = changed(asked, decision={"parameters": entries})
    kept = without_orphans(present, asked)
    answers: dict[str, questions.Edit] = {"Make the change": lambda copy: copy.apply(kept)}
    questions.unless_lost(workspace, lost_between(asked, kept), "Make this change?", answers)


def remove_comparator(workspace: Workspace, name: str) -> None:
    def remove(copy: Workspace) -> None:
        copy.apply_numbers(map_arms(copy.settings, {name: None}))

    others = tuple(arm for arm in workspace.settings.outside_arms if arm.name != name)
    questions.carefully(workspace, f"Remove {name}", remove, workspace.settings.replaced(outside_arms=others))
