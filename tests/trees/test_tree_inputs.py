"""A tree's numbers beside formulas, scenarios and a model's numbers. The figures are invented."""

import pytest

import npvcore
from npvcore import InputError
from npvcore._dashboard.state.workspace import Workspace
from npvcore._settings.parsing import parse
from npvcore._settings.tree_editing import rename_node, with_tree

SHARED = "Probability of Well → Dead"


def branch(ends, **keys):
    return dict(zip(("from", "to"), ends.split(), strict=True)) | keys


def before_a_model(end, label, chance=0.2):
    branches = [
        branch(f"Well {end}", probability=chance, state="Dead"),
        branch("Well On", rest=True, state="Well"),
        branch("Other On2", cost=1, state="Well"),
    ]
    return {
        "tree": {"arms": ["Well", "Other"], "branches": branches},
        "cohort": {"cycle": 1, "moves": [branch("Well Dead", probability=0.5)]},
        "valuation": {"horizon": 2},
        "decision": {"two_way": [[label, "Cost of Other → On2"]]},
    }


def opened(raw):
    workspace = Workspace()
    workspace.apply(parse(raw | {"diagram": {"states": ["Well", "Dead"], "transitions": [["Well", "Dead"]]}}))
    return workspace


def mapped(workspace):
    return [first for first, _ in workspace.settings.decision.two_way]


def test_a_map_says_whether_it_is_of_the_branch_or_the_transition():
    for whose, value in (("tree", 0.2), ("model", 0.5)):
        (found,) = npvcore.analyse(**before_a_model("Dead", f"{SHARED} ({whose})")).to_dict()["two_way"]
        assert found["values"][0][0] == pytest.approx(0.8 * value)
    with pytest.raises(InputError, match="of the tree, and also one of the model"):
        npvcore.analyse(**before_a_model("Dead", SHARED))


@pytest.mark.parametrize(
    ("label", "alike", "apart"),
    [(SHARED, "model", SHARED), ("Probability of Well → Dies", "tree", "Probability of Well → Dies")],
)
def test_a_map_keeps_its_input_as_the_labels_meet_and_part(label, alike, apart):
    workspace = opened(before_a_model("Dies", label, chance=0.5))
    workspace.apply(rename_node(workspace.settings, "Dies", "Dead"))
    assert mapped(workspace) == [f"{SHARED} ({alike})"]
    workspace.apply(rename_node(workspace.settings, "Dead", "Dies"))
    assert mapped(workspace) == [apart]


@pytest.mark.parametrize(("whose", "left"), [("tree", []), ("model", [SHARED])])
def test_a_map_goes_with_its_own_branch_alone(whose, left):
    workspace = opened(before_a_model("Dead", f"{SHARED} ({whose})", chance=0.5))
    tree = workspace.settings.tree
    workspace.apply(with_tree(workspace.settings, tree.replaced(branches=tree.branches[1:])))
    assert mapped(workspace) == left


def alone(*branches, **raw):
    return npvcore.analyse(tree={"arms": ["A", "B"], "branches": [branch("A x", cost=500), *branches]}, **raw)


@pytest.mark.parametrize(
    ("other", "stuck"), [(0.3, '"p", "Probability of B → z"'), ("q", '"p", "q"'), ("1 - p", None)]
)
def test_a_probability_that_has_no_room_is_warned_of(other, stuck):
    branches = branch("B y", probability="p"), branch("B z", probability=other, cost=1000)
    warnings = alone(*branches, parameters={"p": 0.7, "q": 0.3}).warnings
    found = [text.partition(", since")[0] for text in warnings if "cannot vary" in text]
    assert found == [f"The sensitivity analysis cannot vary {stuck}"] * bool(stuck)


@pytest.mark.parametrize(("time", "count"), [(0, 1), (5, 0)])
def test_a_cost_with_no_time_after_a_later_branch_is_warned_of(time, count):
    results = alone(branch("B y", time=5), branch("y z", cost=900, time=time), discount_rate=0.03)
    assert sum("the cost of y → z is paid at once" in text for text in results.warnings) == count


def test_a_scenario_that_changes_the_measure_of_health_is_told_of():
    def scenario(**keys):
        return {"S": {"tree": {"branches": [branch("B y", **keys)]}}}

    found = alone(branch("B y", cost=900), scenarios=scenario(qaly=1)).to_dict()["scenarios"]["S"]
    assert any("by QALYs, and the main analysis by costs alone" in text for text in found["warnings"])
    with pytest.raises(InputError, match="no branch has QALYs"):
        alone(branch("B y", qaly=1), scenarios=scenario(qaly=False, life_years=1)).to_dict()
