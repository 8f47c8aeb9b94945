"""What is shown under another choice is what making that choice gives, and a waning keeps its own arm."""

import numpy as np
import pytest
from helpers import PRICES, progressive_trial
from test_typed_times import at, labelled
from test_workspace import npvs, upload

from npvcore._analysis.results import alternatives
from npvcore._analysis.results.variants import variants
from npvcore._analysis.verdict.what_if import what_ifs
from npvcore._dashboard.state import lifetime_edits, mending
from npvcore._dashboard.state.workspace import Workspace
from npvcore._reporting.exhibits.lifetime import families_table
from npvcore._settings.editing import map_arms
from npvcore._settings.parsing import changed, remedied
from npvcore._settings.scenarios import under_scenario
from npvcore._words import capitalised, family_label

STAYS = progressive_trial(120, follow_up=(1, 4))
EXTERNAL = [{"name": "Rival", "like": "New", "moves": [{"from": "Well", "to": "Ill", "ratio": 0.8}]}]


def extrapolating(reference="Control", **curves):
    upload(workspace := Workspace(), STAYS)
    workspace.change(
        valuation=PRICES | {"horizon": 25},
        extrapolation={"family": "average", "arm_effect": "auto"} | curves,
        population={"life_table": "us-2014", "age": 60, "sex": 0.5},
        decision={"reference": reference},
    )
    return workspace


def on_tab(workspace, tab):
    workspace.view["lifetime tab"] = tab
    return at(workspace, "lifetime")


def rows_of(analysis):
    """By label: the incremental cost and effect."""
    labels, costs, effects = (column.values for column in families_table(analysis).columns[:3])
    return {label: (cost, effect) for label, cost, effect in zip(labels, costs, effects, strict=True)}


def benefits(analysis):
    values = alternatives.outcomes(analysis)[:, :2] @ [-1, analysis.settings.decision.threshold]
    return dict(zip(analysis.arms, values, strict=True))


def scenario_values(workspace):
    return np.array([alternatives.outcomes(one.outcome) for one in variants(workspace.analysis, "scenarios")])


def refer_to(workspace, arm):
    labelled(at(workspace, "cost_effectiveness").selectbox, "Reference arm").set_value(arm).run()
    assert workspace.settings.decision.reference == arm


@pytest.mark.parametrize(
    "curves",
    [
        {},
        {"family": "auto", "transitions": [{"from": "Ill", "to": "Dead", "arm": "New", "family": "gamma"}]},
        {"structure": "partitioned", "endpoints": {"survival": "lognormal"}},
    ],
)
def test_a_familys_row_is_the_result_of_choosing_it_for_every_transition(curves):
    workspace = extrapolating(**curves)
    rows = rows_of(workspace.analysis)
    app = on_tab(workspace, "What hangs on it")
    labelled(app.selectbox, "Curve for every transition").set_value("weibull").run()
    assert rows_of(workspace.analysis)["As chosen"] == pytest.approx(rows["Weibull"])
    for name in ("exponential", "gompertz", "lognormal", "loglogistic", "spline_1"):
        other = workspace.analysis.varied(changed(workspace.settings, extrapolation={"family": name}))
        gap = np.subtract(*alternatives.outcomes(other)[::-1, :2])
        assert rows[capitalised(family_label(name))] == pytest.approx(gap)


def test_a_family_that_is_tried_on_some_transitions_names_them_and_leaves_the_others():
    workspace = extrapolating(transitions=[{"from": "Well", "to": "Dead", "family": "exponential"}])
    analysis, settings = workspace.analysis, workspace.settings
    tried = [one for one in what_ifs(analysis) if one.source == "curve"]
    partial = [one for one in tried if "→" in one.condition]
    assert partial and len(partial) < len(tried)
    named = {f"({family_label(one.family)}": one.family for one in alternatives.by_family(analysis)}
    for one in tried:
        (family,) = [name for words, name in named.items() if words in one.condition]
        workspace.apply(settings)
        for transition in analysis.lifetime.arrows:
            if one not in partial or transition.label in one.condition:
                mending.remedy(workspace, workspace.analysis.lifetime.with_family(transition, family, ""))
        assert one.benefit == pytest.approx(benefits(workspace.analysis))


def test_each_other_assumptions_row_and_what_if_is_the_result_of_its_control():
    workspace = extrapolating(reference="New")
    workspace.view["lifetime transition"] = workspace.diagram.arrows.index(("Ill", "Dead"))
    controls = {
        "Structure": ("Assumptions", "radio", "What are the curves fitted to?", "partitioned"),
        "Clock": ("Curves", "checkbox", "Count time from entering Ill", True),
        "Waning": ("Assumptions", "checkbox", "The effect of treatment wanes", True),
        "Cure": ("Assumptions", "selectbox", "Are some patients cured?", "Well"),
    }
    analysis, settings = workspace.analysis, workspace.settings
    rows, tried = rows_of(analysis), {one.condition: one.benefit for one in what_ifs(analysis)}
    others = alternatives.by_assumption(analysis)
    assert [other.choice for other in others] == list(controls)
    for other in others:
        tab, kind, label, value = controls[other.choice]
        workspace.apply(settings)
        labelled(getattr(on_tab(workspace, tab), kind), label).set_value(value).run()
        gap = np.abs(np.subtract(*alternatives.outcomes(workspace.analysis)[:, :2]))
        assert np.abs(rows[other.label]) == pytest.approx(gap)
        assert tried[other.condition] == pytest.approx(benefits(workspace.analysis))


def test_the_what_ifs_of_numbers_and_scenarios_are_the_results_of_those_settings():
    workspace = extrapolating(family="weibull", waning=[4, 6], wanes_to="Control")
    workspace.change(scenarios={"Later": {"extrapolation": {"waning": [8, 9]}}})
    settings, tried = workspace.settings, what_ifs(workspace.analysis)
    setters = {
        "horizon": lambda parameter, value: lifetime_edits.set_horizon(workspace, value),
        "discount_rate": lambda parameter, value: workspace.change(valuation={"discount_rate": value}),
        "utility": lambda parameter, value: workspace.change(
            valuation={"utilities": PRICES["utilities"] | {parameter.id.state: value}}
        ),
    }
    for kind, choose in setters.items():
        parameter = next(one.parameter for one in tried if one.parameter and one.parameter.id.kind == kind)
        ends = [one for one in tried if one.parameter == parameter]
        for one, value in zip(ends, parameter.range, strict=True):
            workspace.apply(settings)
            choose(parameter, value)
            assert one.benefit == pytest.approx(benefits(workspace.analysis), rel=1e-5)
    workspace.apply(changed(settings, extrapolation={"waning": [8, 9]}))
    (scenario,) = [one for one in tried if one.source == "scenario"]
    assert scenario.benefit == pytest.approx(benefits(workspace.analysis))


def test_the_page_names_the_arm_of_a_waning_and_can_change_it():
    workspace = extrapolating()
    app = on_tab(workspace, "Assumptions")
    labelled(app.checkbox, "The effect of treatment wanes").check().run()
    assert workspace.settings.extrapolation.wanes_to == "Control"
    labelled(app.selectbox, "Wanes to").set_value("New").run()
    assert workspace.settings.decision.reference == "Control"
    assert np.array(npvs(workspace)) == pytest.approx(np.array(npvs(extrapolating("New", waning=[4, 9]))))
    labelled(app.checkbox, "The effect of treatment wanes").uncheck().run()
    assert workspace.settings == extrapolating().settings


@pytest.mark.parametrize("reference", ["New", "Rival"])
def test_a_new_reference_arm_leaves_an_older_projects_wanings_as_they_were(reference):
    workspace = extrapolating(family="weibull", waning=[4, 6])
    own = {"valuation": {"horizon": 20}, "extrapolation": {"family": "weibull", "waning": [5, 7]}}
    scenarios = {
        "Sooner": {"extrapolation": {"waning": [3, 4]}},
        "Apart": own | {"replace": True, "outside_arms": EXTERNAL},
    }
    workspace.apply(remedied(workspace.settings, {("outside_arms",): EXTERNAL, ("scenarios",): scenarios}))
    before = alternatives.outcomes(workspace.analysis), scenario_values(workspace)
    refer_to(workspace, reference)
    assert alternatives.outcomes(workspace.analysis) == pytest.approx(before[0])
    assert scenario_values(workspace) == pytest.approx(before[1])


def test_a_waning_that_is_switched_off_or_in_a_scenario_alone_keeps_its_arm_too():
    workspace = extrapolating(family="weibull", waning=[4, 6])
    waned = alternatives.outcomes(workspace.analysis)
    workspace.switch_off("waning")
    workspace.change(scenarios={"Waning": {"extrapolation": {"waning": [4, 6]}}})
    refer_to(workspace, "New")
    assert scenario_values(workspace)[-1] == pytest.approx(waned)
    labelled(on_tab(workspace, "Assumptions").checkbox, "The effect of treatment wanes").check().run()
    assert alternatives.outcomes(workspace.analysis) == pytest.approx(waned)


def test_a_renamed_arm_is_still_the_one_that_is_waned_to():
    workspace = extrapolating(family="weibull", waning=[4, 6], wanes_to="Control")
    workspace.change(scenarios={"Other way": {"extrapolation": {"wanes_to": "New"}}})
    renamed = map_arms(workspace.settings, {"Control": "Usual", "New": "Drug"})
    assert renamed.extrapolation.wanes_to == "Usual"
    assert under_scenario(renamed, renamed.scenarios["Other way"]).extrapolation.wanes_to == "Drug"
