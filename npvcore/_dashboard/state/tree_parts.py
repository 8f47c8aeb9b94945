"""Which settings are a tree's, and which are those of the model behind it, so that either can go alone."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from npvcore._dashboard.state.choices import HORIZON, Choices, for_any_data, values_of
from npvcore._errors import Path
from npvcore._settings.branches import name_arms
from npvcore._settings.editing import is_of_branch
from npvcore._settings.parameters import Definitions
from npvcore._settings.parsing import as_dict, changed, parse
from npvcore._settings.schema import Settings

_OF_THE_DECISION = ("reference", "basis", "affected_patients", "affected_years")


def of_the_tree(settings: Settings, is_alone: bool) -> Choices:
    """The tree, and all that holds whatever model is behind it. A scenario is kept whole or not at all."""
    values = values_of(settings)
    kept = {path: value for path, value in for_any_data(values).items() if path[0] != "model"}
    kept.pop(HORIZON, None)
    paths: list[Path] = [("tree",), ("budget",), *(("decision", key) for key in _OF_THE_DECISION)]
    if is_alone:
        paths += [("decision", "groups"), ("decision", "two_way")]
        paths += [("decision", "severity"), ("decision", "severity_weight")] * bool(
            settings.decision.severity_weight
        )
    if not settings.data.file:  # Or else its title and its note are of the records.
        paths += [path for path in values if path[0] == "report"]
    kept |= {path: values[path] for path in paths if path in values}
    scenarios = {name: one for name, one in values.get(("scenarios",), {}).items() if _needs_no_model(one)}
    ranges = [one for one in settings.decision.parameters if is_of_branch(one, settings)]
    return kept | {("scenarios",): scenarios or None, ("decision", "parameters"): ranges}


def leading_into(settings: Settings, states: Collection[str], arms: Collection[str]) -> Settings:
    """With no end that names a state or an arm outside these."""
    if settings.tree is None:
        return settings
    branches = [
        branch.replaced(
            state=branch.state if branch.state in states else None,
            arm=branch.arm if branch.arm in arms else None,
        )
        for branch in settings.tree.branches
    ]
    return changed(settings, tree={"branches": list(map(as_dict, branches))})


def with_more_arms(settings: Settings, old: Sequence[str], new: Collection[str]) -> Settings:
    """Ends that entered the model's only arm stay with it, unless a new one has their root's name."""
    if settings.tree is None or len(old) != 1 or len(new) < 2:
        return settings
    raw = as_dict(settings)
    name_arms(raw, {root: old[0] for root in settings.tree.arms if root not in new}, may_share=True)
    return parse(raw)


def without_tree(settings: Settings, arms: Collection[str]) -> Settings:
    """The reference and the budget stay if they name those arms of the model alone."""
    raw, decision = as_dict(settings), settings.decision
    assert settings.tree is not None
    del raw["tree"]
    # With none named the first arm is the reference, and the model may have its arms in another order.
    reference = decision.reference or next(iter(settings.tree.arms), None)
    if not {reference, *settings.budget.shares} <= set(arms):
        raw.pop("budget", None)
    for name, scenario in list(raw.get("scenarios", {}).items()):
        if scenario.pop("tree", None) is not None and not scenario.keys() - {"replace"}:
            del raw["scenarios"][name]
    is_named = reference in arms and (decision.reference or reference != next(iter(arms)))
    keys = {
        "reference": reference if is_named else None,
        "parameters": [one for one in decision.parameters if not is_of_branch(one, settings)],
    }
    return parse(raw | {"decision": raw.get("decision", {}) | keys})


def _needs_no_model(scenario: Mapping[str, Any]) -> bool:
    """One that replaces the prices would replace a new model's with none."""
    rates: Choices = {("valuation", key): value for key, value in scenario.get("valuation", {}).items()}
    has_prices = HORIZON in rates or for_any_data(rates) != rates or (rates and scenario.get("replace"))
    has_ends = any(one.get("state") or one.get("arm") for one in scenario.get("tree", {}).get("branches", ()))
    is_within = scenario.keys() <= {"tree", "valuation", "replace", *Definitions.spelt()}
    return is_within and not (has_prices or has_ends)
