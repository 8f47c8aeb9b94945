"""Parameters are typed, renamed and deleted, and outlast other edits. The figures are invented."""

from copy import copy
from functools import cache

import numpy as np
import pytest
from markov_models import transition
from markov_workspace import answer, block, figures, opened
from test_nothing_is_lost import with_my_data
from test_pages import visit_everything

from npvcore._dashboard.forms.parameters import tables_form
from npvcore._dashboard.forms.parameters.parameter_form import ParameterForm
from npvcore._dashboard.state import opening, price_edits, recovery, scenarios
from npvcore._dashboard.state.parameters import edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._parameters.editing import with_variation
from npvcore._reporting.exhibits.cost_items import Items
from npvcore._reporting.exhibits.sensitivity import naming_columns
from npvcore._settings.editing import rename_parameters
from npvcore._settings.mentions import uses
from npvcore._settings.parsing import as_dict, to_toml
from npvcore._settings.scenarios import under_scenario

PARAMETERS = {
    "price": {"value": 1 / 7, "distribution": "gamma", "se": 0.01, "source": "Invented"},
    "dose": 1000,
    "yearly": "12 * dose * price",
    "onset": {"distribution": "beta", "events": 12, "total": 100},
    "a": 0.6,
    "b": 0.1,
    "spare": 3,
}
ROWS = {name: row for row, name in enumerate(PARAMETERS)}


def model(**changes):
    moves = [
        transition("Well Ill", probability="onset"),
        transition("Well Dead", probability=0.03),
        transition("Ill Dead", probability="risk(dose)"),
    ]
    usual = {
        "parameters": PARAMETERS,
        "tables": {"risk": [[0, 0.2], [2000, 0.3]]},
        "correlations": [
            {"parameters": ["a", "b", "spare"], "covariance": [[0.001], [0.0002, 0.002], [0, 0, 1]]}
        ],
        "cohort__moves": moves,
        "valuation__utilities": {"Well": "a + b", "Ill": "a"},
        "valuation__schedule": [{"name": "price", "arm": "New", "state": "Well", "cost": "yearly"}],
        "scenarios": {
            "Generic": {"parameters": {"price": 0.05, "spare": 4}},
            "Dear": {
                "parameters": {"more": "2 * price"},
                "valuation": {"state_costs": {"Ill": "more * 1e4"}},
            },
        },
    }
    return opened(**usual | changes)


MODEL = cache(model)


@pytest.fixture
def edit(type_in):
    def edit(workspace, added=(), deleted=(), **cells):
        edited = {ROWS[name]: new for name, new in cells.items()}
        with workspace.step():
            type_in(
                workspace, ParameterForm(workspace).table, edited, added, [ROWS[name] for name in deleted]
            )
        return as_dict(workspace.settings)

    return edit


def test_only_the_cell_that_is_typed_in_changes(edit):
    workspace = model()
    added = [{"name": "visit", "value": "£1,200", "distribution": "gamma(se 10%)", "unit": "a visit"}]
    raw = edit(workspace, added, price={"low": "0,1"}, onset={"distribution": "beta(se 0.02)"})
    assert raw["parameters"] == PARAMETERS | {
        "price": PARAMETERS["price"] | {"low": 0.1},
        "onset": {"value": 0.12, "distribution": "beta", "se": 0.02},
        "visit": {"value": 1200, "distribution": "gamma", "se": 120, "unit": "a visit"},
    }
    workspace.undo()
    assert workspace.settings == model().settings


def test_a_new_name_reaches_every_use_and_changes_no_figure(edit):
    lists = {"groups": {"Study": ["price", "a"]}, "two_way": [["price", "onset"]]}
    workspace = model(decision=lists)
    before = figures(workspace)
    raw = edit(workspace, price={"name": "mg_price"}, a={"name": "u"})
    edits.rename_table(workspace, "risk", "deaths")
    assert list(raw["parameters"])[:3] == ["mg_price", "dose", "yearly"]
    assert raw["parameters"]["yearly"] == "12 * dose * mg_price"
    assert raw["valuation"]["utilities"] == {"Well": "u + b", "Ill": "u"}
    assert raw["valuation"]["schedule"][0]["name"] == "price"
    assert raw["correlations"][0]["parameters"] == ["u", "b", "spare"]
    assert raw["scenarios"]["Generic"]["parameters"] == {"mg_price": 0.05, "spare": 4}
    assert raw["scenarios"]["Dear"]["parameters"] == {"more": "2 * mg_price"}
    assert raw["decision"] == {"groups": {"Study": ["mg_price", "u"]}, "two_way": [["mg_price", "onset"]]}
    assert as_dict(workspace.settings.cohort)["moves"][2]["probability"] == "deaths(dose)"
    np.testing.assert_array_equal(figures(workspace), before)


def test_a_new_name_reaches_every_kind_of_key_that_takes_a_formula():
    curve = {"from": "Well", "to": "Dead", "family": "weibull", "parameters": {"shape": "2 * xx", "scale": 9}}
    settings = opened(
        parameters={"xx": 0.5},
        cohort__moves=[transition("Well Ill", rate="xx"), curve, transition("Ill Dead", probability="xx")],
        cohort__effects=[{"arm": "New", "hazard_ratio": "xx"}],
        cohort__start={"Well": "xx", "Ill": "1 - xx"},
        valuation__discount_rate="xx / 10",
        valuation__arms={"New": {"initial_cost": "xx", "state_costs": {"Ill": "xx"}}},
        valuation__transition_costs=[{"from": "Well", "to": "Ill", "cost": "xx"}],
        budget={"patients": [10], "shares": {"New": ["xx"]}},
    ).settings
    assert to_toml(rename_parameters(settings, {"xx": "yy"})) == to_toml(settings).replace("xx", "yy")
    assert len(uses(settings)["xx"]) == len(settings.formulas) == 11


@pytest.mark.parametrize(
    ("edited", "said"),
    [
        ({"dose": {"value": "yearly"}}, "in a circle"),
        ({"dose": {"value": None}}, "needs a value"),
        ({"dose": {"name": "price"}}, "Two parameters are named"),
        ({"dose": {"name": "more"}}, "already a name, here or in a scenario"),
        ({"dose": {"name": "the dose"}}, "cannot be a name"),
        ({"yearly": {"distribution": "normal(se 1)"}}, "follows from the formula"),
        ({"a": {"distribution": None}}, "The covariance below"),
        ({"onset": {"distribution": "beta(2, 100)"}}, "several ways"),
        ({"a": {"name": "u"}, "b": {"value": "nothing"}}, "Unknown parameter"),
        ({"deleted": ["dose"]}, "take it out of: yearly, Probability of Ill → Dead"),
        ({"deleted": ["price"], "yearly": {"value": "900"}}, 'take it out of: scenario "Dear"'),
    ],
)
def test_a_faulty_edit_is_refused_whole(edit, edited, said):
    workspace = copy(MODEL())
    with pytest.raises(InputError, match=said):
        edit(workspace, **edited)
    assert workspace.settings == MODEL().settings


def test_rows_that_are_pasted_over_others_rename_nothing(edit):
    raw = edit(model(), a={"name": "b", "value": "0.1"}, b={"name": "a", "value": "0.6"})
    assert raw["valuation"]["utilities"] == {"Well": "a + b", "Ill": "a"}
    assert raw["parameters"] == PARAMETERS


def test_a_deletion_asks_about_what_goes_with_it(edit):
    workspace = model()
    assert "spare" in edit(workspace, deleted=["spare"])["parameters"]
    lost = answer(workspace, "Delete spare")
    assert lost == ["the covariance of a, b and spare", 'in the scenario "Generic", the parameter "spare"']
    raw = as_dict(workspace.settings)
    assert raw["correlations"] == [
        {"parameters": ["a", "b"], "covariance": [[0.001, 0.0002], [0.0002, 0.002]]}
    ]
    assert raw["scenarios"]["Generic"] == {"parameters": {"price": 0.05}}
    with pytest.raises(InputError, match="Probability of Ill → Dead"):
        edits.remove_table(workspace, "risk")


def test_a_matrix_and_a_table_are_edited_in_their_grids(type_in):
    workspace = model()
    type_in(workspace, lambda: tables_form.blocks(workspace), {1: {"0": "-0.0005"}})
    assert workspace.settings.correlations[0].square[0] == [0.001, -0.0005, 0]
    with pytest.raises(InputError, match="positive semi-definite"):
        type_in(workspace, lambda: tables_form.blocks(workspace), {1: {"0": "5"}})
    type_in(workspace, lambda: tables_form.tables(workspace), added=[{"key": "500", "value": "25%"}])
    assert workspace.settings.cohort.transitions[2].probability == 0.25


def test_a_saved_scenario_keeps_its_parameters_whatever_becomes_of_the_main_ones(edit):
    workspace = model(scenarios={})
    then = workspace.settings
    scenarios.save(workspace, "Then")
    edit(workspace, dose={"value": "2500", "distribution": "normal(se 9)"}, deleted=["spare"])
    answer(workspace, "Delete")
    assert under_scenario(workspace.settings, workspace.settings.scenarios["Then"]) == then
    scenarios.make_main(workspace, "Then")
    assert workspace.settings.without("scenarios") == then
    assert workspace.settings.scenarios["Earlier 1"].parameters["dose"]["value"] == 2500


def test_a_saved_scenario_can_be_the_main_analysis_though_the_budget_has_newer_parameters():
    workspace = model(scenarios={})
    scenarios.save(workspace, "Then")
    workspace.change(
        parameters={"year": 2, "uptake": "ramp(year)", "dose": 2500},
        tables={"ramp": [[1, 0.1], [2, 0.3]]},
        budget={"patients": [100], "shares": {"New": ["uptake"]}},
    )
    scenarios.make_main(workspace, "Then")
    assert workspace.settings.parameters["dose"].value == 1000
    assert workspace.settings.budget.shares["New"][0] == 0.3


def test_naming_a_price_says_which_scenarios_would_lose_its_error():
    drawn = {"kind": "state_cost", "state": "Ill", "distribution": "gamma", "se": 400}
    dear, short = {"valuation": {"state_costs": {"Ill": 9000}}}, {"valuation": {"horizon": 5}}
    workspace = opened(decision={"parameters": [drawn]}, scenarios={"Dear": dear, "Short": short})
    scenarios.save(workspace, "Then")
    price_edits.name_number(workspace, ("valuation", "state_costs", "Ill"), "care")
    assert answer(workspace, "Name it") == [
        f'in the scenario "{name}", the error of its own number there' for name in ("Dear", "Then")
    ]


def test_the_kidney_demo_has_a_colour_for_each_cost_and_a_label_beside_each_name():
    workspace = Workspace()
    opening.open_demo(workspace, "kidney-model")
    items = Items(workspace.analysis)
    colours = [colour for _, colour, _ in items.to_draw(items.costs @ items.of_streams)]
    assert len(set(colours)) == len(colours) == 5
    names, labels = naming_columns(list(workspace.analysis.inputs.table))
    assert labels.values[names.values.index("packs")] == "Packs of the drug"


def test_the_sensitivity_tab_edits_a_parameters_own_entry():
    workspace = model()
    by_name = {one.label: one for one in workspace.analysis.inputs.table}
    settings = with_variation(workspace.settings, by_name["dose"], {"low": 500.0, "se": 50.0})
    assert as_dict(settings.parameters["dose"]) == {
        "value": 1000,
        "distribution": "normal",
        "se": 50,
        "low": 500,
    }
    assert settings.decision.parameters == ()
    for name in ("onset", "a"):
        with pytest.raises(InputError, match="Change it on the Parameters page"):
            with_variation(settings, by_name[name], {"se": 0.01})


def test_parameters_that_come_first_are_kept_for_a_model_for_records_and_after_a_restart():
    workspace = Workspace()
    edits.paste(workspace, block("|Mean|a|b", "a|1|4", "b|2|1|9", "", "Age|risk", "50|0.1"))
    typed = workspace.settings.only("parameters", "correlations", "tables")
    assert workspace.is_unsaved

    restarted = Workspace()
    recovery.from_note(restarted, recovery.note_for_browser(workspace))
    assert restarted.settings.only("parameters", "correlations", "tables") == typed

    restarted.change(valuation={"discount_rate": "risk(60) / 2"})
    opening.upload(restarted, with_my_data().study.data)
    opening.adopt(restarted, restarted.draft.study, restarted.draft.finished())
    assert restarted.settings.only("parameters", "correlations", "tables") == typed
    assert restarted.settings.valuation.discount_rate == 0.05

    opening.start_markov(restarted)
    assert restarted.settings.only("parameters", "correlations", "tables") == typed

    opening.open_demo(restarted, "breast-cancer")
    for name in ('the parameter "a"', "the covariance of a and b", 'the table "risk"'):
        assert name in restarted.notice


@pytest.mark.slow
def test_every_page_is_drawn_with_parameters():
    visit_everything(model())
