"""A fit to visits, turned into a cohort model, has the fit's results and errors, or says how they differ."""

import numpy as np
import pytest
from panel_trials import COSTS, DIAGRAM, RATES, paths, visits

import npvcore
from npvcore._analysis.results.intensities import Intensities
from npvcore._dashboard.state import arranging, model_edits, opening, questions
from npvcore._dashboard.state.workspace import Workspace

COMMON = {"start_mix": "common"}
PRICES = {"state_costs": {"Ill": 500}, "schedule": [{"name": "Drug", "arm": "New", "cost": 900, "until": 2}]}
FOR_LIFE = {
    "horizon": None,
    "population": {"life_table": "uk-2019", "age": "age", "sex": 0.5, "utility_by_age": True},
}


@pytest.fixture(scope="module")
def rows():
    rows, random = visits(paths(1500, 1, effect=0.4), 1, costs=COSTS), np.random.default_rng(0)
    rows.loc[rows.time == 0, "cost"] = random.gamma(2, 200, 1500)
    scores = rows.state.map({"Well": 0.85, "Ill": 0.55}) + random.uniform(-0.15, 0.15, len(rows))
    return rows.assign(utility=scores, age=60 + rows.id % 25, site=rows.id % 100)


def fitted(rows, **settings):
    usual = {"data": {"layout": "panel"}, "diagram": DIAGRAM, "model": COMMON, "horizon": 4, **PRICES}
    return npvcore.analyse(rows, time_unit="years", discount_rate=0.03, **usual | settings)


def figures(results, part="estimate"):
    """Each arm's cost and QALYs."""
    return np.array([getattr(one, part)[:2] for one in results._analysis.outcomes])


@pytest.mark.parametrize(
    "settings",
    [
        {"model": COMMON | {"periods": [2]}},
        {"model": {"start_state": "Ill", "cluster": "site"}, "utilities": {"Well": 0.9}},
        {"model": COMMON | {"periods": [2], "arm_effect": "baseline"}, "measured_utilities": "state_by_arm"},
        {"model": COMMON | {"method": "regression", "covariates": ["x"], "profile": {"x": 1}}},
        FOR_LIFE | {"extrapolation": {}},
        FOR_LIFE | {"extrapolation": {"waning": [3, 10], "wanes_to": "Control"}},
        FOR_LIFE | {"extrapolation": {"cure": {"state": "Well", "after": 7.5}}},
    ],
)
def test_it_has_the_fits_estimates_and_errors(rows, settings):
    fit = fitted(rows, **settings)
    model = fit.as_cohort_model()
    assert figures(model) == pytest.approx(figures(fit), rel=1e-4 if "extrapolation" in settings else 1e-5)
    assert figures(model, "se") == pytest.approx(figures(fit, "se"), rel=0.08)
    assert "stay as they are" in model.warnings[0]
    assert len(model.warnings) == 2


def test_its_parameters_have_the_fits_covariance(rows):
    fit = fitted(rows, model=COMMON | {"periods": [2]})
    settings, found = fit.as_cohort_model()._analysis.settings, Intensities.of(fit._analysis)
    names = ["rate_Well_Ill_from_year_0", "rate_Ill_Well_from_year_2", "hr_Well_Ill_for_New"]
    first, back = (fit._analysis.diagram.arrows.index(ends) for ends in (("Well", "Ill"), ("Ill", "Well")))
    logs = found.log_rows(0, 0)[first], found.log_rows(0, 1)[back]
    logs = np.array([*logs, found.log_rows(1, 0)[first] - logs[0]])
    (block,) = settings.correlations
    places = [block.parameters.index(name) for name in names]
    errors = [np.log(one.upper / one.lower) / (2 * 1.959964) for one in map(settings.parameters.get, names)]
    covariance = np.array(block.square)[np.ix_(places, places)] * np.outer(errors, errors)
    assert covariance == pytest.approx(logs @ found.covariance @ logs.T, rel=1e-4)
    assert {"cost_Ill_for_New", "cost_at_start_for_New", "utility_Ill", "start_in_Ill"} < {*block.parameters}


def test_it_says_what_changes_and_by_how_much(rows):
    rival = {"name": "Rival", "like": "Control", "transitions": [{"from": "Well", "to": "Ill", "ratio": 0.5}]}
    fit = fitted(rows, model={"method": "regression", "covariates": ["x"]}, external_comparators=[rival])
    model = fit.as_cohort_model()
    moved, lost = model.warnings[:2]
    (cost, qalys), (new_cost, new_qalys) = figures(fit)[1], figures(model)[1]
    assert f"New, cost goes from ${cost:,.0f} to ${new_cost:,.0f} and QALYs go from {qalys:.3f} to " in moved
    assert abs(new_qalys - qalys) > 0.01
    assert all(words in lost for words in ("own starting mix", "one mean patient", '"Rival"'))


def test_a_rate_that_runs_to_0_and_too_many_correlations_are_told(monkeypatch):
    for module in ("estimates", "model"):
        monkeypatch.setattr(f"npvcore._analysis.converting.{module}.BLOCK", 3)
    rates = {ends: rate for ends, rate in RATES.items() if ends != ("Ill", "Well")}
    fit = fitted(visits(paths(300, 2, rates), 2))
    model = fit.as_cohort_model()
    assert figures(model) == pytest.approx(figures(fit), rel=1e-4)
    assert model._analysis.settings.parameters["rate_Ill_Well_for_New"].value == 0
    assert "runs to 0" in model.warnings[1]
    assert "between blocks of 3" in model.warnings[1]


def test_it_is_saved_with_its_scenarios_and_can_be_edited(rows, tmp_path):
    scenarios = {"Short": {"valuation": {"horizon": 3}}, "Periods": {"model": {"periods": [2]}}}
    fit = fitted(rows, scenarios=scenarios)
    fit.as_cohort_model().save(tmp_path / "model.npvcore")
    model = npvcore.run(tmp_path / "model.npvcore")
    was, now = fit.to_dict(), model.to_dict()
    for name in scenarios:
        npv = [one["scenarios"][name]["arms"]["New"]["npv"]["estimate"] for one in (was, now)]
        assert npv[1] == pytest.approx(npv[0], rel=1e-5)
    assert [one.replace for one in model._analysis.settings.scenarios.values()] == [False, True]
    assert now["verdict"]["price"]["name"] == was["verdict"]["price"]["name"]
    ratios = {name: 1 for name in model._analysis.settings.parameters if name.startswith("hr_")}
    control, new = figures(model.revised(parameters=ratios))[:, 1]
    assert new == pytest.approx(control)


def test_an_edit_that_loses_the_fitted_costs_or_has_no_effect_is_told(rows):
    rival = {"name": "Rival", "like": "Control", "transitions": [{"from": "Well", "to": "Ill", "ratio": 0.5}]}
    population = FOR_LIFE["population"] | {"mortality_ratio": "smr"}
    settings = {"parameters": {"smr": 3}, "decision": {"reference": "Rival"}, "extrapolation": {}}
    model = fitted(rows, population=population, external_comparators=[rival], **settings).as_cohort_model()
    assert "change in smr; Rival as the reference (Control becomes it)" in model.warnings[1]
    assert "no longer count" in model.revised(schedule=PRICES["schedule"]).warnings[-1]
    assert not model.revised(discount_rate=0).warnings


def test_a_utility_that_every_arm_replaces_is_told(rows):
    model = fitted(rows, measured_utilities="state_by_arm").as_cohort_model()
    revised = model.revised(utilities={"Ill": 0.1})
    assert figures(revised) == pytest.approx(figures(model))
    assert any("own utility in Ill" in note for note in revised.to_dict()["notes"])


def test_the_button_asks_first_and_undo_brings_the_records_back(rows):
    fit, workspace = fitted(rows, model={}), Workspace()
    opening.adopt(workspace, fit._study, fit._analysis.settings)
    arranging.turn_into_cohort_model(workspace)
    assert workspace.analysis.panel
    assert "For New against Control, cost goes from" in questions.pending(workspace).text
    with workspace.step():
        questions.answer(workspace, "Make the cohort model")
    assert workspace.settings.cohort
    assert "own starting mix" in workspace.notice
    with workspace.step():
        model_edits.set_cycle(workspace, 1)
    assert "Nobody moves twice" in model_edits.remark_at(workspace, "basics")
    workspace.undo()
    workspace.undo()
    assert workspace.analysis.panel


def test_records_with_known_transitions_are_refused():
    with pytest.raises(npvcore.InputError, match="states seen at visits"):
        npvcore.analyse(paths(50, 1), time_unit="years", horizon=2).as_cohort_model()
