"""Each check finds its fault, stays quiet without it, and offers a remedy that gives the truth."""

from functools import reduce

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, mentions, result, table, trial

import npvcore
from benchmarks.faults import FAULTS
from npvcore._analysis.checks import result as check_result
from npvcore._analysis.checks import support
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state import mending, opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._reporting.document import Document
from npvcore._reporting.exhibits.checks import pictures
from npvcore._simulation.faults import two_phases
from npvcore._simulation.lessons import confounding_lesson, crossing_lesson

COX = {"method": "regression", "covariates": ["x"]}
BY_NAME = {fault.check: fault for fault in FAULTS}


def doubts(outcome):
    return [name for name, check in outcome["checks"].items() if check["status"] == "doubt"]


@pytest.mark.parametrize("name", BY_NAME)
def test_a_fault_is_found_and_its_remedy_gives_the_truth(name):
    fault = BY_NAME[name]
    results = fault.analyse(4000, seed=2)
    outcome = results.to_dict()
    found, before = outcome["checks"][name], reduce(dict.__getitem__, fault.result, outcome)
    assert (found["status"], found["remedy"]) == ("doubt", fault.remedy)
    assert abs(before["estimate"] - fault.truth) > 2 * before["se"]
    assert " from " in found["message"]
    assert "doubt" in results.summary
    assert " ".join(found["message"].split()) in " ".join(str(results).split())
    assert mentions(Document.of(results._analysis).warnings, found["message"])
    assert pictures(results._analysis, name)

    mended = results.revised(**found["remedy"]).to_dict()
    after = reduce(dict.__getitem__, fault.result, mended)
    assert abs(after["estimate"] - fault.truth) < 2.5 * after["se"]
    assert name not in doubts(mended)


@pytest.mark.parametrize(
    "model", [{}, COX, COX | {"profile": {"x": 1}}, {"start_state": "Well", "cluster": "site"}]
)
@pytest.mark.parametrize("seed", range(3))
def test_a_sound_trial_has_no_doubt_and_nothing_is_said_to_hold(seed, model):
    stays = trial(400, seed, follow_up=(2, 10), hazard_effect=0.2).assign(
        sex=lambda rows: rows.id % 2, site=lambda rows: rows.id % 40
    )
    results = analyse(stays, model=model, **PRICES)
    outcome = results.to_dict()
    assert list(outcome["checks"]) == list(KINDS)
    assert doubts(outcome) == []
    assert "sex" in outcome["checks"]["balance"]["message"]
    assert not mentions([check["message"] for check in outcome["checks"].values()], "holds")
    passed = [name for name, check in outcome["checks"].items() if check["status"] == "ok"]
    assert passed and all(pictures(results._analysis, name) for name in passed)


def test_the_headline_is_qualified_when_the_remedy_changes_the_decision():
    results = BY_NAME["proportional_hazards"].analyse(4000, seed=2)
    assert results.summary.startswith("The answer is in doubt. Treated comes out ahead, but once effects may")
    mended = results.revised(model={"arm_effect": "baseline"})
    gains = [
        run.to_dict()["decision"]["increments"]["Treated"]["effect"]["estimate"] for run in (results, mended)
    ]
    message = results.to_dict()["checks"]["proportional_hazards"]["message"]
    assert f"moves the gain from {gains[0]:.2f} to {gains[1]:.2g} life-years" in message
    assert message.endswith("and changes the decision.")


def test_a_difference_that_does_not_matter_is_no_doubt():
    stays = trial(2000, follow_up=9)
    stays["age"] = 60 + np.random.default_rng(5).normal(0, 10, 4001)[stays.id] + 2 * (stays.arm == "New")
    found = result(stays, **PRICES)["checks"]["balance"]
    assert (found["status"], found["remedy"]) == ("ok", None)
    assert mentions([found["message"]], "differ at the start in age", "hardly changes")


def test_dropout_by_something_that_predicts_nothing_is_no_doubt():
    stays = npvcore.simulate(npvcore.Process(rates={("Alive", "Dead"): 0.2}), 2000, follow_up=9)
    leaves = np.random.default_rng(5).exponential(4 / np.exp(stays.x))
    stays = stays.assign(
        age=stays.x, stop=np.minimum(stays.stop, leaves), to=stays.to.where(stays.stop < leaves)
    )
    found = result(stays.drop(columns="transition_cost"))["checks"]["censoring"]
    assert found["status"] == "ok"
    assert "not seen to predict" in found["message"]


def test_a_remedy_fills_in_the_blanks_that_it_needs_to():
    stays = BY_NAME["balance"].draw(3000, 1).rename(columns={"x": "Age"})
    results = analyse(stays.assign(Age=stays.Age.mask(stays.id % 50 == 0)))
    remedy = results.to_dict()["checks"]["balance"]["remedy"]
    assert remedy == {"model": {"balance": ["Age"], "missing": "typical"}}
    assert mentions(results.revised(**remedy).warnings, "Age is blank")


def test_arms_that_start_in_different_states():
    stays = pd.concat(
        trial(300, seed, start={"Well": 1 - ill, "Ill": ill}).query("arm == @arm")
        for seed, (arm, ill) in enumerate((("Control", 0.6), ("New", 0.2)))
    )
    found = result(stays, **PRICES)["checks"]["balance"]
    assert (found["status"], found["remedy"]) == ("doubt", {"model": {"start_mix": "common"}})


def test_arms_that_no_weights_can_mend_are_in_doubt_without_a_remedy():
    found = result(trial(100).assign(age=lambda rows: rows.id))["checks"]["balance"]
    assert (found["status"], found["remedy"]) == ("doubt", None)
    assert "do not overlap" in found["message"]


def test_a_covariate_whose_effect_changes_with_time():
    rates = {"a": (0.25, 0.25), "b": (1.2, 0.05)}
    stays = two_phases(rates, 3000, (4, 16), np.random.default_rng(1)).rename(columns={"arm": "kind"})
    stays["arm"] = np.where((stays.id % 5 == 0) == (stays.kind == "a"), "New", "Control")
    model = {"method": "regression", "covariates": ["kind"], "arm_effect": "baseline"}
    found = result(stays, model=model)["checks"]["proportional_hazards"]
    assert found["remedy"]["model"] == {"method": "nonparametric", "interactions": [], "balance": ["kind"]}
    found = result(stays, model=model | {"profile": {"kind": "b"}})["checks"]["proportional_hazards"]
    assert (found["status"], found["remedy"]) == ("doubt", None)


def test_the_routes_disagree_where_one_cost_a_year_does_not_fit():
    stays = trial(1000, follow_up=9).drop(columns=["sojourn_cost", "transition_cost"])
    bills = (
        stays.groupby("id")
        .head(1)
        .assign(start=lambda rows: rows.stop.clip(0, 0.1) / 2, cost=1000)[["id", "start", "cost"]]
    )
    found = result(stays, ledger=bills, model={"method": "regression"}, discount_rate=0.2)["checks"][
        "routes_agree"
    ]
    assert (found["status"], found["remedy"]) == ("doubt", None)


def test_one_patient_who_stands_for_a_state():
    ill = pd.DataFrame({"id": range(50), "from": "Ill", "to": None, "start": 0, "stop": [9] + [1.57] * 49})
    well = pd.DataFrame(
        {"id": range(50, 100), "from": "Well", "to": "Ill", "start": 0, "stop": [1.0] + [8.0] * 49}
    )
    results = analyse(pd.concat([ill, well]), diagram={"absorbing": []})
    found = results.to_dict()["checks"]["support"]
    assert found["remedy"] == {"valuation": {"horizon": 1.5}}
    assert 'one patient in "Ill" stands for up to 51%' in found["message"]
    assert doubts(results.revised(**found["remedy"]).to_dict()) == []


@pytest.mark.parametrize(
    ("stays", "settings", "name", "words"),
    [
        (trial(6, follow_up=9), {}, "support", "only 6 patients"),
        (trial(60), {"horizon": 1e-4}, "support", "changes state"),
        (trial(60), {"model": {"start_state": "Ill"}}, "markov", 'starts in "Ill"'),
    ],
)
def test_too_little_to_go_by(stays, settings, name, words):
    found = result(stays, **settings)["checks"][name]
    assert found["status"] == "doubt"
    assert words in found["message"]


@pytest.mark.parametrize("error", [npvcore.InputError("No fit."), ZeroDivisionError()])
def test_a_check_that_cannot_run_says_so_and_stops_nothing(monkeypatch, caplog, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(support, "_thin", fail)
    outcome = result(trial(60))
    assert outcome["checks"]["support"]["status"] == "not_applicable"
    assert "could not run" in outcome["checks"]["support"]["message"]
    assert outcome["arms"]["New"]["npv"]["se"] > 0
    caplog.get_records("call").clear()


def test_a_very_large_cohort_weighs_a_remedy_on_a_part_of_it(monkeypatch):
    fault = BY_NAME["accrual"]
    results = fault.analyse(6000, 1)
    remedy = Review.of(results._analysis).results["accrual"].remedy
    whole = check_result.outcomes_with(results._analysis, remedy)
    monkeypatch.setattr(check_result, "_SAMPLE", 2000)
    assert 0 < abs(check_result.outcomes_with(results._analysis, remedy)[0, 0] / whole[0, 0] - 1) < 0.02


def test_a_remedy_is_undone_and_later_changes_stay():
    results, workspace = BY_NAME["proportional_hazards"].analyse(2000, 1), Workspace()
    opening.adopt(workspace, results._study, results._analysis.settings)
    mending.mend(workspace, Review.of(workspace.analysis).results["proportional_hazards"].remedy)
    workspace.change(valuation={"horizon": 3})
    assert (workspace.settings.model.arm_effect, mending.last_mended(workspace) is None) == (
        "baseline",
        False,
    )
    mending.undo_mend(workspace)
    assert (workspace.settings.model, workspace.settings.valuation.horizon) == (
        results._analysis.settings.model,
        3,
    )
    assert mending.last_mended(workspace) is None


@pytest.mark.parametrize(
    ("threshold", "best", "pair", "ratio"),
    [
        (1000, "Control", "A vs Control", "$2,500"),
        (20_000, "A", "A vs Control", "$2,500"),
        (50_000, "B", "B vs A", "$40,000"),
    ],
)
def test_with_three_arms_the_headline_is_fully_incremental(threshold, best, pair, ratio):
    stays = table(
        "id,arm,from,to,start,stop\n1,Control,Alive,Dead,0,2\n2,A,Alive,Dead,0,2\n3,B,Alive,Dead,0,2"
    )
    arms = {
        "A": {"initial_cost": 1000, "utilities": {"Alive": 0.9}},
        "B": {"initial_cost": 5000, "utilities": {"Alive": 1}},
    }
    summary = analyse(
        stays,
        horizon=1,
        discount_rate=0,
        utilities={"Alive": 0.5},
        arms=arms,
        decision={"threshold": threshold},
    ).summary
    assert mentions([summary], f"{best} is the best value", f"{pair}:", f"{ratio} per QALY")


def test_the_headline_says_when_net_benefit_spans_zero():
    results = analyse(trial(150), **PRICES)
    increment = results.to_dict()["decision"]["increments"]["New"]
    seen = set()
    for price in np.linspace(0, 2, 21) * increment["net_benefit"]["estimate"]:
        priced = results.revised(arms={"New": {"initial_cost": price}})
        benefit = priced.to_dict()["decision"]["increments"]["New"]["net_benefit"]
        spans = benefit["lower"] < 0 < benefit["upper"]
        assert spans == (
            "do not rule out" in priced.summary
            or "evidence is weak" in priced.summary
            or "equally" in priced.summary
        )
        seen.add(spans)
    assert seen == {True, False}


@pytest.mark.parametrize(
    "lesson", [lambda: confounding_lesson(1.0, 1000, 0), lambda: crossing_lesson(2.0, 0.4, 0)]
)
def test_the_lessons_show_what_they_claim(lesson):
    gains = [
        Appraisal.of(analysis).joint.increment(1, 0).combine(np.eye(2))[1]
        for analysis in lesson().analyses.values()
    ]
    covers = [bool(gain.lower <= lesson().true_gain <= gain.upper) for gain in gains]
    assert covers == [False] + [True] * (len(covers) - 1)
    assert Review.of(next(iter(lesson().analyses.values()))).doubts
