"""Renamings, removals and scenarios, where they meet a tree. All figures are invented."""

import random
from typing import Any

import numpy as np
import pytest

from npvcore import InputError
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.variants import variants
from npvcore._analysis.study import Study
from npvcore._settings.editing import (
    map_arms,
    rename_parameters,
    rename_state,
    restrict,
    without_markov_model,
)
from npvcore._settings.parsing import as_dict, changed, from_toml, parse, to_toml
from npvcore._settings.scenarios import under_scenario
from npvcore._settings.schema import Settings
from npvcore._settings.tree_editing import rename_node, with_tree


def branch(origin: str, to: str, **keys: Any) -> dict[str, Any]:
    return {"from": origin, "to": to, **keys}


def cost_of(name: str, **keys: Any) -> dict[str, Any]:
    return {"kind": "number", "key": "branch_cost", "name": name, "low": 1, "high": 900, **keys}


ALONE = {
    "parameters": {"p": 0.3},
    "tree": {
        "arms": ["Wait", "Test"],
        "branches": [
            branch("Wait", "Cured", probability=0.5, qaly=1),
            branch("Wait", "Worse", rest=True, cost=500),
            branch("Test", "Cured", probability="p", cost=10, qaly=1),
            branch("Test", "Cured", probability=0.4, cost=20, qaly=0.9),
            branch("Test", "Worse", rest=True, cost=600),
        ],
    },
    "valuation": {"arms": {"Test": {"initial_cost": 70}}},
    "decision": {
        "reference": "Wait",
        "parameters": [
            cost_of("Test → Cured"),
            cost_of("Test → Cured", nth=2, high=800),
            {"kind": "number", "name": "Cost of Wait → Worse", "low": 400},
            {"kind": "initial_cost", "arm": "Test", "high": 99},
        ],
        "two_way": [["Cost of Test → Cured, no. 2", "Cost at the start (Test)"]],
    },
    "budget": {"patients": [10], "shares": {"Test": [0.5]}},
    "scenarios": {"Dear": {"tree": {"branches": [branch("Test", "Cured", nth=2, cost=200)]}}},
}
BEFORE_A_MODEL = {
    "parameters": {"p": 0.3},
    "diagram": {"states": ["Well", "Ill", "Dead"]},
    "cohort": {
        "arms": ["Old", "New"],
        "moves": [branch("Well", "Ill", rate=0.1), branch("Ill", "Dead", rate=0.3)],
        "effects": [{"arm": "New", "hazard_ratio": 0.6}],
    },
    "valuation": {
        "horizon": 5,
        "discount_rate": 0.03,
        "utilities": {"Well": 0.9, "Ill": 0.5},
        "arms": {"New": {"initial_cost": 700}},
    },
    "tree": {
        "arms": ["Old", "New"],
        "branches": [
            branch("Old", "Fit", probability=0.7, state="Well"),
            branch("Old", "Unfit", rest=True, state="Ill"),
            branch("New", "Found", probability="p", cost=40, state="Ill"),
            branch("New", "Clear", rest=True, cost=30, state="Well", arm="Old"),
        ],
    },
    "decision": {"reference": "New", "parameters": [cost_of("New → Found")]},
    "budget": {"patients": [10], "shares": {"Old": [0.5]}},
    "scenarios": {
        "Later": {"tree": {"duration": 2, "branches": [branch("New", "Found", state="Well")]}},
        "Retest": {
            "tree": {
                "branches": [
                    branch("New", "Found", state=False),
                    branch("Found", "Confirmed", add=True, probability=0.8, state="Ill"),
                    branch("Found", "Cleared", add=True, rest=True, state="Well"),
                ]
            }
        },
        "Plain": {
            "replace": True,
            "valuation": {"horizon": 3, "arms": {"New": {"initial_cost": 5}}},
            "tree": {
                "arms": ["Old", "New"],
                "branches": [branch(a, "E" + a, state="Well") for a in ("Old", "New")],
            },
        },
    },
}


def analysed(settings: Settings) -> Analysis:
    return Study.without_records().analyse(settings)


def outcomes(analysis: Analysis | InputError) -> list[float]:
    assert isinstance(analysis, Analysis), analysis
    return [value for one in analysis.outcomes for value in one.estimate]


def figures(settings: Settings) -> list[float]:
    analysis = analysed(settings)
    every = [analysis, *(one.outcome for one in variants(analysis, "scenarios"))]
    ranges = sorted(end for one in analysis.inputs.table for end in (*one.range, one.value * one.range[1]))
    counts = [
        analysis.reference,
        len(settings.decision.two_way),
        *map(analysis.arms.index, settings.budget.shares),
    ]
    return [*(value for one in every for value in outcomes(one)), *ranges, *counts]


@pytest.mark.parametrize("raw", [ALONE, BEFORE_A_MODEL], ids=["alone", "before a model"])
@pytest.mark.parametrize("seed", range(4))
def test_any_renamings_leave_the_results_unchanged(raw: dict[str, Any], seed: int) -> None:
    settings, rng = parse(raw), random.Random(seed)
    expected = figures(settings)
    for _ in range(8):
        assert settings.tree
        nodes = {*settings.tree.arms, *(one.to for one in settings.tree.branches)}
        kinds = [(rename_node, nodes), (rename_node, set(settings.tree.arms))]
        kinds += [(lambda it, old, new: rename_parameters(it, {old: new}), set(settings.parameters))]
        if settings.cohort:
            kinds += [(lambda it, old, new: map_arms(it, {old: new}), set(settings.cohort.arms))] * 2
            kinds += [(rename_state, set(settings.diagram.states or ()))]
        rename, names = rng.choice(kinds)
        free = {"Old", "New", "Ill", "Test", "x", "y", "z", "w", "v"} - (
            nodes if rename is rename_node else names
        )
        settings = rename(settings, rng.choice(sorted(names)), rng.choice(sorted(free)))
        assert figures(settings) == pytest.approx(expected, rel=1e-12)
    assert from_toml(to_toml(settings).encode()) == settings


@pytest.mark.parametrize("seed", range(10))
def test_a_scenario_equals_the_same_change_typed_into_the_main_analysis(seed: int) -> None:
    rng = random.Random(seed)
    main = parse(BEFORE_A_MODEL).bare
    typed, changes = as_dict(main), []
    for one in rng.sample(typed["tree"]["branches"], 3):
        options = {"cost": "1000 * p", "qaly": rng.random(), "time": 2, "state": "Well", "arm": "New"}
        keys = dict(rng.sample(sorted(options.items()), 3))
        one |= keys
        changes.append(branch(one["from"], one["to"], **keys))
    typed["parameters"]["p"], typed["tree"]["duration"] = p, duration = rng.random(), rng.random()
    scenario = {"parameters": {"p": p}, "tree": {"duration": duration, "branches": changes}}
    (found,) = variants(analysed(changed(main, scenarios={"S": scenario})), "scenarios")
    assert outcomes(found.outcome) == outcomes(analysed(parse(typed)))


def under(raw: dict[str, Any], *changes: dict[str, Any]) -> Settings:
    settings = changed(parse(raw).bare, scenarios={"S": {"tree": {"branches": list(changes)}}})
    return under_scenario(settings, settings.scenarios["S"])


def test_of_two_branches_the_other_takes_the_rest() -> None:
    cost, qalys, _ = outcomes(analysed(under(ALONE, branch("Wait", "Worse", probability=0.2))))[:3]
    assert (cost, qalys) == pytest.approx((100, 0.8))
    with pytest.raises(InputError, match=r"add up to 0\.9"):
        analysed(under(ALONE, branch("Test", "Worse", probability=0.2)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([branch("Wait", "Wrose", cost=1)], 'Did you mean "Wait → Worse".*add = true'),
        ([branch("Test", "Cured", cost=1)], "2 branches Test → Cured. Say which"),
        ([branch("Wait", "Cured", cost=1, nth=2)], "one branch Wait → Cured"),
        ([{"to": "Worse", "cost": 1}], "does not say which"),
        ([branch("Wait", "Worse", cost=1), branch("Wait", "Worse", cost=2)], "changed twice"),
        ([branch("Wait", "Worse", costs=1)], 'Unknown key "costs"'),
    ],
)
def test_a_change_that_fits_no_one_branch_is_refused(changes: list[dict[str, Any]], message: str) -> None:
    with pytest.raises(InputError, match=message):
        under(ALONE, *changes)


def test_a_branch_outlives_its_state_and_is_refused() -> None:
    settings = parse(BEFORE_A_MODEL)
    assert restrict(settings, ["Well", "Ill", "Dead"], [("Well", "Ill"), ("Ill", "Dead")]) == settings
    after = restrict(settings, ["Ill", "Dead"], [("Ill", "Dead")])
    assert after.tree and [one.state for one in after.tree.branches] == [None, "Ill", "Ill", None]
    later = under_scenario(after, after.scenarios["Later"]).tree
    assert later and later.branches[2].state is None
    with pytest.raises(InputError, match="Old → Fit ends in no state"):
        analysed(after)


@pytest.mark.parametrize("arm", ["Old", "New"])
def test_no_end_falls_back_on_the_arm_that_is_left(arm: str) -> None:
    before = parse(BEFORE_A_MODEL)
    after = map_arms(before, {arm: None})
    assert (after.decision, after.budget) == (before.decision, before.budget)
    with pytest.raises(InputError, match=rf'"{arm} \(removed\)" in the tree'):
        analysed(after)


def test_a_renaming_that_would_change_the_tree_is_refused() -> None:
    with pytest.raises(InputError, match="already a node"):
        rename_node(parse(BEFORE_A_MODEL), "Fit", "Confirmed")
    branches = [branch("Old", "Seen"), branch("New", "Seen"), branch("Seen", "Home", state="Well")]
    shared = changed(parse(BEFORE_A_MODEL).bare, tree={"branches": branches})
    for rename in (lambda: rename_node(shared, "New", "X"), lambda: map_arms(shared, {"New": "X"})):
        with pytest.raises(InputError, match="last branches of its own"):
            rename()


def test_ranges_maps_and_scenarios_stay_with_the_second_of_two_branches() -> None:
    before = parse(ALONE)
    assert before.tree
    one, two, first, second, last = before.tree.branches
    after = with_tree(before, before.tree.replaced(branches=(one, two, second, last)))
    table = {one.label: one for one in analysed(after).inputs.table}
    assert (table["Cost of Test → Cured"].value, table["Cost of Test → Cured"].range) == (20, (1, 800))
    assert after.decision.two_way == (("Cost of Test → Cured", "Cost at the start (Test)"),)
    assert after.scenarios["Dear"].tree == {"branches": [branch("Test", "Cured", cost=200)]}
    after = with_tree(before, before.tree.replaced(branches=(one, two.without("cost"), first, last)))
    assert [entry.high for entry in after.decision.parameters] == [900, 99]
    assert not (after.scenarios or after.decision.two_way)


def test_all_that_named_an_arm_of_the_tree_goes_with_it() -> None:
    before = parse(ALONE)
    assert before.tree
    after = with_tree(before, before.tree.replaced(arms=("Wait",), branches=before.tree.branches[:2]))
    assert not (after.valuation.arms or after.budget.shares or after.scenarios)
    assert np.allclose(outcomes(analysed(after))[:2], (250, 0.5))
    plain = with_tree(parse(BEFORE_A_MODEL), None)
    assert not (plain.tree or plain.scenarios or plain.decision.parameters)
    assert analysed(plain).arms == ("Old", "New") and plain.valuation.arms


def test_a_tree_keeps_its_ranges_when_the_markov_model_goes() -> None:
    before = parse(BEFORE_A_MODEL)
    assert without_markov_model(before).decision == before.decision
