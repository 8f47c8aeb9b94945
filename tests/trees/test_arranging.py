"""A tree goes in front of a model, and either goes alone, with nothing lost unasked."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from tree_workspaces import records_file, use_draft, with_markov_model, with_records, with_tree

from npvcore._analysis.projects import project
from npvcore._analysis.results.alternatives import outcomes
from npvcore._analysis.results.variants import variants
from npvcore._dashboard.state import (
    arranging,
    model_edits,
    opening,
    questions,
    recovery,
    scenarios,
    tree_edits,
)
from npvcore._dashboard.state.sketch import TEMPLATES, Sketch
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._settings.parsing import as_dict


def answered(workspace, edit, label):
    """What the question said would be lost."""
    before = workspace.settings
    edit(workspace)
    assert workspace.settings is before
    lost = questions.pending(workspace).lost
    with workspace.step():
        questions.answer(workspace, label)
    return lost


def with_a_mix():
    workspace = with_markov_model()
    first, second = workspace.diagram.living[:2]
    workspace.change(parameters={"early": 0.7}, cohort={"start": {first: "early", second: "1 - early"}})
    return workspace


@pytest.mark.parametrize(("opened", "ends"), [(with_markov_model, 1), (with_a_mix, 2), (with_records, 1)])
def test_a_tree_put_in_front_changes_no_result_and_comes_off_again(opened, ends):
    workspace = opened()
    before, settings = workspace.analysis, workspace.settings
    arranging.put_tree_in_front(workspace)
    assert len(workspace.analysis.tree.shape.branches) == ends * len(before.arms)
    assert workspace.analysis.arms == before.arms
    np.testing.assert_allclose(outcomes(workspace.analysis), outcomes(before), rtol=1e-9)
    assert answered(workspace, arranging.remove_tree, "Remove the tree") == ("the decision tree",)
    assert workspace.settings == settings


def test_it_asks_before_a_tree_overrules_a_scenarios_start():
    workspace = with_markov_model()
    workspace.change(scenarios={"Later": {"cohort": {"start": {workspace.diagram.living[1]: 1}}}})
    lost = answered(workspace, arranging.put_tree_in_front, "Put a tree in front")
    assert lost == ('in the scenario "Later", where patients start',)


def test_a_scenario_saved_before_the_tree_is_rolled_back_through_it():
    workspace = with_records()
    scenarios.save(workspace, "Earlier")
    before = outcomes(workspace.analysis)
    arranging.put_tree_in_front(workspace)
    lead_all(workspace, cost=50)
    (variant,) = variants(workspace.analysis, "scenarios")
    np.testing.assert_allclose(outcomes(variant.outcome)[:, 0], before[:, 0] + 50)


def test_what_named_the_trees_arms_goes_with_it_and_is_named():
    workspace = with_tree("before records")
    settings = workspace.settings
    lost = " ".join(answered(workspace, arranging.remove_tree, "Remove the tree"))
    assert "reference arm" in lost and "budget" in lost
    assert list(workspace.analysis.arms) == ["Control", "New"]
    workspace.undo()
    assert workspace.settings == settings


@pytest.mark.parametrize("kind", ["before records", "before a Markov model"])
def test_a_tree_that_loses_its_model_counts_its_branches_alone(kind):
    workspace = with_tree(kind)
    workspace.change(valuation={"discount_rate": 0.25, "compounding": "annual"})
    before = outcomes(workspace.analysis)
    assert "the diagram" in answered(workspace, arranging.remove_model, "Remove the model")
    assert workspace.analysis.tree.is_alone and workspace.settings.budget.shares.keys() == {"Triage"}
    np.testing.assert_allclose(outcomes(workspace.analysis)[:, 0], [700 / 1.25, 90, 0.3 * 900 + 0.7 * 120])
    workspace.undo()
    np.testing.assert_allclose(outcomes(workspace.analysis), before)


def lead_all(workspace, **end):
    workspace.change(tree={"branches": [as_dict(one) | end for one in workspace.settings.tree.branches]})


def test_a_markov_model_is_drawn_behind_a_tree():
    workspace = with_tree("alone")
    before = outcomes(workspace.analysis)
    answered(workspace, arranging.build_markov, "Put the model behind the tree")
    workspace.draw(Sketch.from_arrows(TEMPLATES["Alive–dead"]))
    assert "ends in no state" in workspace.unfinished[0].text
    workspace.change(valuation={"state_costs": {"Alive": 10}, "horizon": 2, "discount_rate": 0})
    lead_all(workspace, state="Alive")
    np.testing.assert_allclose(outcomes(workspace.analysis)[1:, 0], before[1:, 0] + 20)


def test_uploaded_records_go_behind_the_tree_unless_it_is_declined():
    workspace = with_tree("alone")
    tree = workspace.settings.tree
    opening.upload(workspace, records_file())
    assert replace(workspace.draft, keeps_tree=False).finished().tree is None
    use_draft(workspace)
    assert workspace.settings.tree == tree and workspace.notice == ""
    assert list(workspace.cohort.arms) == ["Control", "New"]
    lead_all(workspace, state="Well", arm="New")
    assert workspace.analysis.arms[workspace.analysis.reference] == "Wait"


def test_a_corrected_copy_of_the_records_keeps_the_tree_whole():
    workspace = with_tree("before records")
    before = workspace.settings
    opening.upload(workspace, records_file(81))
    use_draft(workspace)
    assert (workspace.settings.tree, workspace.settings.decision) == (before.tree, before.decision)
    assert workspace.analysis.tree


@pytest.mark.parametrize(
    "kind",
    ["alone", "alone and unfinished", "before a Markov model, unfinished", "before records, unfinished"],
)
def test_it_is_saved_and_recovered_finished_or_not(kind, tmp_path, monkeypatch):
    monkeypatch.setenv("NPVCORE_RECOVERY_FOLDER", str(tmp_path))
    workspace, reopened, copy = with_tree(kind), Workspace(), recovery.Copy("token")
    workspace.demo = None
    opening.open_project(reopened, File("a.npvcore", project.pack(workspace.settings, workspace.study, True)))
    copy.consent(True)
    copy.write(workspace)
    for other in (reopened, copy.read()):
        assert (other.settings, other.unfinished) == (workspace.settings, workspace.unfinished)


def test_a_tree_that_another_replaces_is_named_whole():
    workspace = with_tree("alone")
    answered(workspace, arranging.draw_tree, "Start afresh with a tree alone")
    assert "the decision tree" in workspace.notice and "branch" not in workspace.notice


def test_a_change_elsewhere_that_would_break_the_tree_is_refused():
    workspace = with_tree("alone")
    first, *others = map(as_dict, workspace.settings.tree.branches)
    workspace.change(parameters={"all": 1}, tree={"branches": [first | {"probability": "all"}, *others]})
    with pytest.raises(InputError, match=r"add up to 0\.5"):
        workspace.change(parameters={"all": 0.5})


def test_a_deleted_state_leaves_the_ends_that_led_there_open():
    workspace = with_tree("before a Markov model")
    workspace.draw(workspace.sketch.without_state(workspace.diagram.living[1]))
    assert not workspace.unfitting and "ends in no state" in workspace.unfinished[0].text


@pytest.mark.parametrize("kind", ["alone", "before records"])
def test_a_saved_scenario_holds_the_numbers_of_the_branches(kind):
    workspace = with_tree(kind)
    before = outcomes(workspace.analysis)
    scenarios.save(workspace, "As it was")
    lead_all(workspace, cost=1)
    assert (outcomes(workspace.analysis)[:, 0] < before[:, 0]).all()
    scenarios.make_main(workspace, "As it was")
    np.testing.assert_allclose(outcomes(workspace.analysis), before)


def screening():
    """Only its tree leads into Aneurysm."""
    workspace = Workspace()
    opening.open_demo(workspace, "aneurysm-screening")
    return workspace


def test_a_tree_can_be_unfinished_though_its_model_has_no_start_of_its_own():
    workspace = screening()
    at = tree_edits.add_branch(workspace, 2)
    assert workspace.unfinished
    assert not workspace.behind.warnings
    tree_edits.set_keys(workspace, at, probability=0.5)
    np.testing.assert_allclose(outcomes(workspace.analysis), outcomes(screening().analysis))
    for at, branch in enumerate(workspace.settings.tree.branches):
        if branch.state == "Aneurysm":
            tree_edits.set_keys(workspace, at, state="Well")
    assert "No end of the tree and no transition leads into Aneurysm" in workspace.unfinished[0].text


def test_such_a_model_takes_its_start_from_the_reference_arm_when_the_tree_goes():
    workspace = screening()
    answered(workspace, arranging.remove_tree, "Remove the tree")
    assert workspace.settings.cohort.start == {"Well": 0.985, "Aneurysm": 0.015}  # 36 of 2,400.


def test_a_file_whose_tree_names_an_unknown_state_opens_to_be_mended():
    text = (Path(__file__).parents[2] / "demo_data" / "aneurysm-screening.toml").read_text(encoding="utf-8")
    workspace = Workspace()
    opening.open_project(workspace, File("a.toml", text.replace('= "Repaired" }', '= "Repared" }').encode()))
    assert 'Did you mean "Repaired"?' in workspace.unfinished[0].text
    tree_edits.set_keys(workspace, 8, state="Repaired")
    np.testing.assert_allclose(outcomes(workspace.analysis), outcomes(screening().analysis))


def test_the_ends_stay_with_a_models_only_arm_when_it_gets_another():
    workspace = screening()
    model_edits.name_arms(workspace, ["Statin", "Everyone"])
    workspace.change(valuation={"arms": {"Statin": {"initial_cost": 500}}})
    np.testing.assert_allclose(outcomes(workspace.analysis), outcomes(screening().analysis))


def test_an_external_comparator_that_no_end_enters_is_warned_of():
    workspace = with_tree("before records, a comparator")
    for at in (1, 2):
        assert not workspace.analysis.warnings
        tree_edits.set_keys(workspace, at, arm="New")
    assert "No branch leads into Other" in workspace.analysis.warnings[0].text
