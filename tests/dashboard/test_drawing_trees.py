"""The edits of a tree's editor, on an invented tree whose expected costs are worked by hand."""

import markov_workspace
import pytest

from npvcore._dashboard.forms.tree import boxes, cards
from npvcore._dashboard.state import opening, questions, tree_edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._settings.parsing import remedied

BRANCHES = [
    {"from": "Wait", "to": "Ill", "probability": 0.4, "cost": 100},
    {"from": "Wait", "to": "Well", "rest": True},
    {"from": "Ill", "to": "Admitted", "probability": 0.5, "cost": 1000},
    {"from": "Ill", "to": "Home", "rest": True},
    {"from": "Treat", "to": "Ill", "probability": 0.1},
    {"from": "Treat", "to": "Well", "rest": True, "cost": 50},
]


def drawn():
    workspace = Workspace()
    opening.start_tree(workspace)
    workspace.change(tree={"arms": ["Wait", "Treat"], "branches": BRANCHES})
    return workspace


def costs(workspace):
    return pytest.approx([float(arm.estimate[0]) for arm in workspace.analysis.outcomes])


def labels(workspace):
    return [f"{branch.origin} → {branch.to}" for branch in workspace.settings.tree.branches]


def test_a_copy_is_its_own_but_for_what_others_share():
    workspace = drawn()
    assert tree_edits.copy(workspace, "Treat") == "Treat 2"
    boxes.enter(workspace, 2, "cost", "2,000")
    boxes.enter(workspace, 7, "cost", "60")
    assert costs(workspace) == [440, 145, 154]
    tree_edits.unshare(workspace, 6)
    assert labels(workspace)[8:] == ["Ill (Treat 2) → Admitted", "Ill (Treat 2) → Home"]
    boxes.enter(workspace, 8, "cost", "")
    assert costs(workspace) == [440, 145, 54]


@pytest.mark.parametrize(("place", "node"), [(5, "Well (Treat)"), (4, "Ill (Treat)")])
def test_new_branches_follow_only_the_branch_that_they_were_added_to(place, node):
    workspace = drawn()
    first = tree_edits.add_branch(workspace, place)
    assert labels(workspace)[first:] == [f"{node} → Outcome 1", f"{node} → Outcome 2"]
    assert workspace.analysis is None
    boxes.enter(workspace, first, "probability", "50%")
    boxes.enter(workspace, first, "cost", "1000")
    assert costs(workspace) == [240, 95 + 450 * (place == 5)]


def test_a_name_in_use_shares_a_subtree_but_never_makes_a_loop_or_merges_two():
    workspace = drawn()
    boxes.enter(workspace, 3, "name", "Ill")
    boxes.enter(workspace, 0, "name", "Well")
    assert labels(workspace)[:4:3] == ["Wait → Well (Wait)", "Well (Wait) → Ill 2"]
    assert costs(workspace) == [240, 95]
    boxes.enter(workspace, 5, "name", "Well (Wait)")
    assert costs(workspace) == [240, 545]
    with pytest.raises(InputError, match="loop"):
        tree_edits.lead(workspace, 2, "Treat")


def test_a_deletion_asks_only_if_more_goes_than_was_pointed_at():
    workspace = drawn()
    tree_edits.delete(workspace, 0)
    assert not questions.pending(workspace) and costs(workspace) == [0, 95]
    tree_edits.delete(workspace, 3)
    assert "Ill → Admitted" in questions.pending(workspace).lost[0] and len(labels(workspace)) == 5
    questions.answer(workspace, "Delete Ill")
    assert labels(workspace) == ["Wait → Well", "Treat → Well"]


def test_a_refused_text_stays_with_its_branch_and_no_figure_shows_meanwhile():
    workspace = drawn()
    boxes.enter(workspace, 5, "cost", "2 * prise")
    boxes.enter(workspace, "Treat", "name", "Operate")
    tree_edits.delete(workspace, 1)
    boxes.enter(workspace, 0, "probability", "rest")
    assert [(at, one.typed) for at, one in boxes.refusals(workspace).items()] == [((4, "cost"), "2 * prise")]
    assert costs(workspace) == [600, 95] and not any(card["figures"] for card in cards.cards(workspace, []))
    workspace.apply(remedied(workspace.settings, {("parameters", "prise"): 50}))
    boxes.enter(workspace, 4, "cost", "2 * prise")
    assert cards.cards(workspace, [])[4]["figures"] == [("Expected", "$140")]


def test_an_arms_cost_goes_ahead_of_its_branches_and_their_ranges_follow():
    workspace = drawn()
    ranged = {"kind": "number", "key": "branch_cost", "name": "Treat → Well", "low": 10, "high": 90}
    workspace.change(decision={"parameters": [ranged]})
    boxes.enter(workspace, "Treat", "cost", "7")
    assert costs(workspace) == [240, 102]
    tree_edits.add_branch(workspace, "Treat")
    assert labels(workspace)[5:] == ["Treat given → Outcome 1", "Treat given → Well", "Treat → Treat given"]
    assert [one.name for one in workspace.settings.decision.parameters] == ["Treat given → Well"]


def test_in_front_of_a_model_an_end_is_asked_for_its_state_and_arm_and_hands_them_on():
    workspace = markov_workspace.opened()
    behind = [float(arm.estimate[0]) for arm in workspace.analysis.outcomes]
    workspace.change(tree={"arms": ["Test"], "branches": [{"from": "Test", "to": "Found"}]})
    for box, text, fault in (("state", "Well", "ends in no state"), ("arm", "New", "which arm")):
        assert fault in cards.cards(workspace, cards.faults_of(workspace))[1]["faults"][0][0]
        boxes.enter(workspace, 0, box, text)
    boxes.enter(workspace, tree_edits.add_branch(workspace, 0), "probability", "0.3")
    assert costs(workspace) == behind[1:]


def test_a_loop_that_no_arm_reaches_is_drawn_with_its_faults_and_can_be_deleted():
    workspace = drawn()
    workspace.change(tree={"branches": [*BRANCHES, {"from": "A", "to": "B"}, {"from": "B", "to": "A"}]})
    stray = cards.cards(workspace, cards.faults_of(workspace))[-3:]
    assert [card["kind"] for card in stray] == ["stray", "chance", "repeat"]
    said = " ".join(text for card in stray for text, _ in card["faults"])
    assert "make a loop" in said and "cannot be reached" in said
    tree_edits.delete(workspace, "A")
    assert costs(workspace) == [240, 95]
