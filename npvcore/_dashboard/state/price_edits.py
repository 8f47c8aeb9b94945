"""Edits of the prices, the external comparators and numbers' names, which other settings may hang on."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from npvcore._core.diagram import Diagram
from npvcore._dashboard.state import model_edits, questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._parameters.editing import in_new_unit
from npvcore._parameters.naming import scenarios_without_error, with_name
from npvcore._parameters.parameter import Place
from npvcore._parameters.valuation import price
from npvcore._settings.decision import Id
from npvcore._settings.editing import map_arms, rename_items, without_orphans
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Valuation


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
    of_numbers = [
        entry
        for entry in kept.decision.parameters
        if not _is_now_formula(entry.id, present.valuation, kept.valuation, workspace.diagram)
    ]
    kept = changed(kept, decision={"parameters": of_numbers})
    answers: dict[str, questions.Edit] = {"Make the change": lambda copy: copy.apply(kept)}
    questions.unless_lost(workspace, lost_between(asked, kept), "Make this change?", answers)


def _is_now_formula(id: Id, before: Valuation, after: Valuation, diagram: Diagram) -> bool:
    """Whether a price has become one, and so can have no range. An item goes by its first phase."""
    with suppress(InputError):
        if id.is_price:
            old, new = (price(id, valuation, diagram) for valuation in (before, after))
            return all(one.formula for one in new.numbers) or bool(new.formula and not old.formula)
    return False


def name_number(workspace: Workspace, place: Place, name: str) -> None:
    """Make the number at that place of the settings a parameter."""
    assert workspace.analysis is not None
    named = with_name(workspace.settings, workspace.analysis.inputs.table, place, name)

    def apply(copy: Workspace) -> None:
        copy.apply(named)
        model_edits.remark(copy, "naming", f"{name} is now on the Parameters page.")

    lost = [
        f'in the scenario "{scenario}", the error of its own number there'
        for scenario in scenarios_without_error(workspace.settings, named)
    ]
    questions.unless_lost(workspace, lost, f"Name it {name}?", {"Name it": apply})


def remove_comparator(workspace: Workspace, name: str) -> None:
    def remove(copy: Workspace) -> None:
        copy.apply_numbers(map_arms(copy.settings, {name: None}))

    others = tuple(arm for arm in workspace.settings.outside_arms if arm.name != name)
    questions.carefully(workspace, f"Remove {name}", remove, workspace.settings.replaced(outside_arms=others))
