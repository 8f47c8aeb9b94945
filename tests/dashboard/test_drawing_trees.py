"""The edits of a tree's editor, on an invented tree whose expected costs are worked by hand."""

import markov_workspace
import pytest

from npvcore._analysis.verdict.reasons import Reasons
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._dashboard.forms.tree import cards
from npvcore._dashboard.state import opening, questions, scenarios, tree_edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import boxes
from npvcore._errors import InputError
from npvcore._reporting.exhibits.prices import as_discounted
from npvcore._reporting.style import Style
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
    assert '"2 * prise" on Operate → Well (still 50)' in boxes.not_in_use(workspace)
    boxes.enter(workspace, 4, "cost", "2 * prise")
    assert cards.cards(workspace, [])[4]["figures"] == [("Expected", "$140")]
    assert not boxes.not_in_use(workspace)


def test_an_arms_cost_goes_ahead_of_its_branches_and_their_ranges_follow():
    workspace = drawn()
    ranged = {"kind": "number", "key": "branch_cost", "name": "Treat → Well", "low": 10, "high": 90}
    workspace.change(decision={"parameters": [ranged]})
    boxes.enter(workspace, "Treat", "cost", "7")
    assert costs(workspace) == [240, 102]
    tree_edits.add_branch(workspace, "Treat")
    assert labels(workspace)[5:] == ["Treat given → Outcome 1", "Treat given → Well", "Treat → Treat given"]
    assert [one.name for one in workspace.settings.decision.parameters] == ["Treat given → Well"]


def uncertain():
    workspace = drawn()
    drawn_cost = {"kind": "number", "key": "branch_cost", "distribution": "gamma", "se": 9}
    dear = {"tree": {"branches": [{"from": "Treat", "to": "Well", "cost": 150}]}}
    workspace.change(
        decision={"parameters": [drawn_cost | {"name": name} for name in ("Treat → Well", "Ill → Admitted")]},
        scenarios={"Dear": dear},
        budget={"patients": [100], "shares": {"Treat": [0.3]}},
    )
    return workspace


@pytest.mark.parametrize(("place", "box", "text"), [(5, "name", "Cured"), ("Treat", "cost", "7")])
def test_what_follows_its_branch_is_not_said_to_be_lost(place, box, text):
    workspace = uncertain()
    boxes.enter(workspace, place, box, text)
    assert labels(workspace)[5] == workspace.settings.decision.parameters[0].name != "Treat → Well"
    assert not workspace.notice


def test_an_end_is_renamed_in_a_saved_scenario_too_but_never_led_elsewhere():
    workspace = uncertain()
    scenarios.save(workspace, "Saved")
    for name in ("Cured", "Ill"):
        boxes.enter(workspace, 5, "name", name)
        ends = [one["to"] for one in workspace.settings.scenarios["Saved"].tree["branches"]]
        assert ends == ["Ill", "Well", "Admitted", "Home", "Ill", "Cured"]


def test_a_copy_says_what_stays_with_the_original():
    workspace = uncertain()
    tree_edits.copy(workspace, "Treat")
    assert 'alone: the distribution of "Cost of Treat → Well" and the scenario "Dear".' in workspace.notice
    tree_edits.unshare(workspace, 4)
    assert 'alone: the distribution of "Cost of Ill → Admitted".' in workspace.notice


def test_a_budget_follows_its_arm_while_it_is_off_and_lets_the_reference_be_deleted():
    workspace = uncertain()
    workspace.switch_off("budget")
    boxes.enter(workspace, "Treat", "name", "Operate")
    workspace.switch_on("budget", {})
    assert workspace.settings.budget.shares == {"Operate": (0.3,)}
    tree_edits.delete(workspace, "Wait")
    assert "the budget's shares of Operate" in questions.pending(workspace).lost
    questions.answer(workspace, "Delete Wait")
    assert costs(workspace) == [95]


def test_a_branchs_cost_is_not_called_the_arms_nor_discounted_without_a_time():
    workspace = drawn()
    boxes.enter(workspace, 0, "cost", "")
    boxes.enter(workspace, 4, "cost", "3000")
    boxes.enter(workspace, 5, "cost", "300")
    assert costs(workspace) == [200, 620]
    said = Reasons(Verdict.of(workspace.analysis)).break_even
    assert "would not be the cheapest even at no cost on Treat → " in said
    assert "nothing is discounted" in as_discounted(workspace.analysis)
    boxes.enter(workspace, 5, "time", "2")
    assert "discounted at 3%" in as_discounted(workspace.analysis)


def test_tables_have_pence_throughout_if_all_arms_cost_little():
    workspace = drawn()
    assert Style(workspace.analysis).money(22.06) == "$22"
    boxes.enter(workspace, 2, "cost", "10")
    shown = map(Style(workspace.analysis).money, (4.71, -22.06, 29366.2))
    assert list(shown) == ["$4.71", "−$22.06", "$29,366"]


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
