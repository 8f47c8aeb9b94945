"""The horizon and the scenarios, changed and changed back."""

import math

import pytest
from helpers import trial
from test_nothing_is_lost import with_my_data
from test_replacing_the_file import csv, press
from test_typed_times import at
from test_workspace import npvs

import npvcore
from npvcore._analysis.projects import project
from npvcore._analysis.results.variants import variants
from npvcore._dashboard.state import lifetime_edits, opening, replacing, scenarios
from npvcore._dashboard.state.choices import not_kept
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._settings.parsing import remedied


@pytest.fixture
def workspace():
    workspace = with_my_data()
    workspace.change(valuation={"state_costs": {"Ill": 900}, "utilities": {"Well": 0.9, "Ill": 0.5}})
    return workspace


def test_a_lifetime_and_back_gives_the_first_answer(workspace):
    horizon = math.floor(10 * workspace.cohort.longest_horizon) / 10
    lifetime_edits.set_horizon(workspace, horizon)
    before, slider = (workspace.settings, npvs(workspace)), at(workspace, "prices").sidebar.select_slider[0]
    workspace.change(population={"age": 60, "sex": 0.5})
    app = slider.set_value(math.inf).run()
    for_life = workspace.settings
    assert workspace.analysis.span.is_for_life and workspace.analysis.curves_from < horizon
    app.sidebar.select_slider[0].set_value(horizon).run()
    assert (workspace.settings, npvs(workspace)) == before
    app.sidebar.select_slider[0].set_value(math.inf).run()
    assert workspace.settings == for_life


def test_a_typed_time_for_the_curves_to_take_over_holds_at_any_horizon(workspace):
    workspace.change(valuation={"horizon": 20}, extrapolation={"family": "exponential", "start": 1})
    lifetime_edits.set_horizon(workspace, 3)
    assert workspace.analysis.curves_from == 1


def reopened(workspace):
    other = Workspace()
    opening.open_project(
        other, File("saved.npvcore", project.pack(workspace.settings, workspace.study, True))
    )
    return other


def test_a_horizon_within_the_data_has_one_answer_in_a_project_that_was_saved_for_life(workspace):
    horizon = math.floor(10 * workspace.cohort.longest_horizon) / 10
    lifetime_edits.set_horizon(workspace, horizon)
    alone = npvs(workspace)
    workspace.change(valuation={"horizon": 20}, extrapolation={"family": "exponential"})
    other = reopened(workspace)
    assert other.analysis.curves_from < horizon
    lifetime_edits.set_horizon(other, horizon)
    assert npvs(other) == alone and "set aside" in other.notice
    lifetime_edits.set_horizon(other, 20)
    assert npvs(other) == npvs(workspace)


def test_curves_that_were_saved_within_the_data_stay_in_use_there(workspace):
    horizon = math.floor(10 * workspace.cohort.longest_horizon) / 10
    workspace.change(valuation={"horizon": horizon}, extrapolation={"family": "exponential"})
    other = reopened(workspace)
    for years in (1, 20, horizon):
        lifetime_edits.set_horizon(other, years)
    assert other.analysis.curves_from < horizon and npvs(other) == npvs(workspace)


def test_stopping_keeps_every_scenario_with_its_figures(workspace):
    def figures():
        found = variants(workspace.analysis, "scenarios")
        return {one.name: [arm.estimate.tolist() for arm in one.outcome.outcomes] for one in found}

    whom = {"age": 60, "sex": 0.5}
    lifetime_edits.recommend(workspace, remedied(workspace.settings, {("population",): whom}), (), "Lifetime")
    lifetime = workspace.settings.scenarios["Lifetime"]
    workspace.change(
        valuation={"horizon": 20},
        extrapolation={"family": "exponential"},
        population=whom | {"life_table": "us-2014"},
        scenarios={
            "Weibull": {"extrapolation": {"family": "weibull"}},
            "Longer": {"valuation": {"horizon": 30}},
            "Frail": {"population": {"mortality_ratio": 3}},
        },
    )
    before, first = workspace.settings, figures()
    lifetime_edits.stop_extrapolating(workspace)
    assert (workspace.settings.scenarios["Lifetime"], figures()) == (lifetime, first)
    lifetime_edits.extrapolate(workspace)
    assert workspace.settings == before


def test_curves_that_are_set_aside_are_named_before_another_study_replaces_them(workspace):
    curves = {"family": "exponential", "waning": [6, 9]}
    workspace.change(valuation={"horizon": 20}, extrapolation=curves, decision={"reference": "Control"})
    lifetime_edits.stop_extrapolating(workspace)
    opening.upload(workspace, csv(trial(40, 2)))
    draft = replacing.as_another_study(workspace.draft)
    assert "lifetime curves" in not_kept(draft.to_keep, draft.finished())
    assert not_kept(workspace.draft.to_keep, workspace.draft.finished()) == ""


def test_a_scenario_from_before_an_external_comparator_becomes_the_main_analysis(workspace):
    before = npvs(workspace)
    scenarios.save(workspace, "First")
    rival = {"name": "Rival", "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": 0.5}]}
    workspace.apply(remedied(workspace.settings, {("outside_arms",): [rival]}))
    workspace.change(
        valuation={"schedule": [{"name": "Drug", "arm": "Rival", "cost": 50}]},
        decision={"parameters": [{"kind": "line_cost", "line": "Drug", "low": 1}]},
        budget={"patients": [10], "shares": {"New": [0.2], "Rival": [0.3]}},
    )
    with_rival, workspace.view["decision tab"] = npvs(workspace), "Scenarios"
    app = at(workspace, "cost_effectiveness")
    (said,) = [one.value.replace("\\", "") for one in app.caption if "would do without" in one.value]
    assert "the budget's shares of Rival" in said and 'range of the cost of "Drug"' in said
    press(app, "Make it the main analysis")
    assert (npvs(workspace), workspace.settings.budget.shares) == (before, {"New": (0.2,)})
    assert "the budget's shares of Rival" in workspace.notice
    scenarios.make_main(workspace, "Earlier 1")
    assert (npvs(workspace), list(workspace.settings.scenarios)) == (with_rival, ["First", "Earlier 1"])


def test_a_step_that_is_refused_half_way_changes_nothing(workspace):
    before = workspace.work
    with pytest.raises(npvcore.InputError), workspace.step():
        scenarios.save(workspace, "First")
        workspace.change(valuation={"horizon": 400})
    assert (workspace.work, workspace.history.done) == (before, ())
