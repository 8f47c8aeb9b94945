"""A cell that is typed in a grid reaches the settings as the value that its words stand for."""

import markov_workspace
from test_nothing_is_lost import with_my_data

from npvcore._dashboard.forms.markov.entries_form import EntriesForm
from npvcore._dashboard.forms.results.budget_form import budget_form
from npvcore._settings.parsing import as_dict


def test_a_transition_is_edited_and_added_and_the_others_keep_every_figure(type_in):
    workspace = markov_workspace.opened()
    first = {"from": "Well", "to": "Ill", "probability": 1 / 7, "arm": "New", "source": "A trial"}
    second = {"from": "Ill", "to": "Dead", "rate": 1 / 3}
    workspace.change(
        cohort={"moves": [first, second], "effects": []}, decision={"parameters": []}, scenarios={}
    )
    curve = {"from": "Well", "to": "Dead", "kind": "Weibull curve", "value": "shape = 1,5; scale = 9"}
    edited = {0: {"arm": "All arms", "until": "18 months", "source": None}}
    type_in(workspace, EntriesForm(workspace).every_transition, edited, [curve])
    assert as_dict(workspace.settings.cohort)["moves"] == [
        {"from": "Well", "to": "Ill", "probability": 1 / 7, "until": 1.5},
        second,
        {"from": "Well", "to": "Dead", "family": "weibull", "parameters": {"shape": 1.5, "scale": 9}},
    ]


def test_a_budget_takes_thousands_and_percentages_and_loses_a_deleted_year(type_in):
    workspace = with_my_data()
    workspace.change(budget={"patients": [10, 20], "shares": {"New": [0.1, 0.2]}})
    edited, added = {1: {"share 0": "12,5%"}}, [{"patients": "25,000"}]
    type_in(workspace, lambda: budget_form(workspace, workspace.analysis), edited, added, [0])
    assert as_dict(workspace.settings.budget) == {"patients": [20, 25_000], "shares": {"New": [0.125, 0]}}
