"""Groups and maps name inputs by their labels, and follow them to new ones."""

import pytest
from markov_workspace import answer, opened

from npvcore._dashboard.state import model_edits, price_edits, questions
from npvcore._errors import InputError, findings_of
from npvcore._settings.parsing import as_dict, remedied


def with_every_input():
    labels = [parameter.label for parameter in opened().analysis.inputs.table]
    return opened(decision__groups={"All": labels}, decision__two_way=[labels[:2], labels[-4:-2]])


def rename_arm(workspace):
    model_edits._name_arms(workspace, {"New": "Newer"}, ["Old", "Newer"])


def rename_item(workspace):
    (item,) = as_dict(workspace.settings)["valuation"]["schedule"]
    price_edits.set_prices(workspace, {"schedule": [item | {"name": "Pill"}]}, {"Drug": "Pill"})


@pytest.mark.parametrize("rename", [lambda one: one.rename("Ill", "Sick"), rename_arm, rename_item])
def test_they_follow_a_renaming(rename):
    workspace = with_every_input()
    before = workspace.settings.decision
    rename(workspace)
    labels = tuple(parameter.label for parameter in workspace.analysis.inputs.table)
    assert workspace.settings.decision.groups == {"All": labels} != before.groups
    assert workspace.settings.decision.two_way == (labels[:2], labels[-4:-2])
    assert not questions.pending(workspace) and not workspace.notice


def test_the_loss_of_an_input_is_told():
    workspace = opened(decision__groups={"Costs": ["Price of Drug in Well (New)", "Utility of Ill"]})
    workspace.change(valuation={"schedule": []})
    assert workspace.settings.decision.groups == {"Costs": ("Utility of Ill",)}
    assert 'in the group of inputs "Costs", an input' in workspace.notice


def test_an_edit_that_would_lose_a_group_waits():
    workspace = opened(decision__groups={"Price": ["Price of Drug in Well (New)"]})
    model_edits._name_arms(workspace, {}, ["Old"])
    assert 'the group of inputs "Price"' in answer(workspace, "Delete")
    assert not workspace.settings.decision.groups


@pytest.mark.parametrize(
    "keys", [{"groups": {"A": ["Utility of Il"]}}, {"two_way": [["Utility of Il", "Onset"]]}]
)
def test_an_unknown_input_is_refused_with_the_nearest(keys):
    workspace = opened()
    with pytest.raises(InputError, match='Did you mean "Utility of Ill"') as refused:
        workspace.change(decision=keys)
    (remedy,) = findings_of(refused.value)[0].remedies
    assert remedied(refused.value.settings, remedy.changes) == workspace.settings
