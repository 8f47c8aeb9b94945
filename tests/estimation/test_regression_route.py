"""The errors of the regression route, its terms in entry and stay, and transitions fixed by design."""

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, assert_same, mentions, process, result, tied, trial

import npvcore

COX = {"method": "regression", "covariates": ["x"]}
ONE_WAY = {("Well", "Ill"): 0.4, ("Well", "Dead"): 0.05, ("Ill", "Dead"): 0.5}


@pytest.mark.parametrize(
    "model",
    [
        COX,
        COX | {"profile": {"x": 1}},
        COX | {"intervals": [0.5, 1, 1.5, 2, 2.5, 3, 3.5]},
        COX | {"random_effects": True},
        COX | {"cluster": "site", "balance": ["x"]},
        {"balance": ["x"], "censoring_covariates": ["x"]},
    ],
)
@pytest.mark.slow
def test_analytic_errors_are_within_a_tenth_of_the_bootstraps(model):
    stays = trial(200, hazard_effect=0.3, cost_effect=0.2, start={"Well": 0.8, "Ill": 0.2})
    stays = tied(stays, 12).assign(x=stays.x.round(1), site=stays.id % 50)
    formula = analyse(stays, model=model, **PRICES)
    resampled = formula.revised(inference={"bootstrap": 600})
    for name in ("outcomes", "net_benefit"):
        ours, theirs = (run.table(name).filter(like="SE").to_numpy() for run in (formula, resampled))
        np.testing.assert_allclose(ours, theirs, rtol=0.1)


def test_with_own_baselines_and_no_covariates_every_error_is_the_nonparametric_one():
    stays = tied(trial(start={"Well": 0.7, "Ill": 0.3})).drop(columns=["sojourn_cost", "transition_cost"])
    plain, cox = (
        analyse(stays, model=model, **PRICES)
        for model in ({}, {"method": "regression", "arm_effect": "baseline"})
    )
    assert_same(cox.to_dict()["arms"], plain.to_dict()["arms"], rel=1e-6)
    for table in (
        lambda run: run.table("outcomes"),
        lambda run: run.table("streams"),
        lambda run: run.future_cost(1.2),
        lambda run: run.probabilities([2, 3], from_state="Ill", from_time=1),
        lambda run: run.table("net_benefit_by_horizon"),
    ):
        ours, theirs = (table(run).filter(regex="estimate|se$|SE") for run in (cox, plain))
        assert ours.size
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-6, atol=1e-6)


def test_categories_add_up_and_agree_with_the_other_route():
    stays = trial(2000, follow_up=9)
    bills = pd.concat(
        stays[["id", "start", "stop"]].assign(cost=stays.sojourn_cost * share, category=name)
        for name, share in (("Drugs", np.where(stays["from"] == "Ill", 0.2, 0.9)), ("Beds", 0.5))
    )
    plain, cox = (
        result(stays.drop(columns="sojourn_cost"), ledger=bills, model=model)["arms"]["New"]
        for model in ({}, {"method": "regression"})
    )
    assert sum(category["estimate"] for category in cox["categories"].values()) == pytest.approx(
        cox["npv"]["estimate"]
    )
    for name in ("Drugs", "Beds", "No category"):
        assert cox["categories"][name]["estimate"] == pytest.approx(
            plain["categories"][name]["estimate"], rel=0.03
        )
        assert cox["categories"][name]["se"] == pytest.approx(plain["categories"][name]["se"], rel=0.2)


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("term", ["entry_term", "length_term"])
def test_costs_that_depend_on_entry_or_on_the_length_of_stay(term, link):
    stays = npvcore.simulate(npvcore.Process(rates=ONE_WAY), 4000, follow_up=9)
    length, is_ill = stays.stop - stays.start, stays["from"] == "Ill"
    cost = (lambda v: 1000 * np.exp(-0.5 * v)) if link == "log" else (lambda v: 1000 - 100 * v)
    stays["transition_cost"] = (
        cost(stays.start if term == "entry_term" else length) * is_ill * stays.to.notna()
    )
    stays["sojourn_cost"] = cost(stays.start) * length * is_ill * (term == "entry_term")
    rate = {"discount_rate": 0.5}  # Heavy discounting makes it matter when the money falls.
    results = analyse(stays, model={"method": "regression", term: True, "link": link}, **rate)
    slopes = results.table("cost_coefficients").query("Term.str.contains('Ill → Dead ×')").Coefficient
    assert slopes.tolist() == pytest.approx([-0.5 if link == "log" else -100])
    plain, without = (
        result(stays, model=model, **rate)["arms"]["All"]["npv"]["estimate"]
        for model in ({}, {"method": "regression"})
    )
    found = results.to_dict()["arms"]["All"]["npv"]["estimate"]
    assert abs(found / plain - 1) < 0.01 < abs(without / plain - 1) / 2


def test_a_rate_that_falls_with_the_length_of_stay():
    stays = npvcore.simulate(npvcore.Process(rates=ONE_WAY), 1500, follow_up=9).drop(columns="sojourn_cost")
    ill = stays[stays["from"] == "Ill"]
    months = ill.loc[ill.index.repeat(np.ceil((ill.stop - ill.start) * 12).astype(int))]
    month = months.groupby(level=0).cumcount() / 12
    start, stop = months.start + month, np.minimum(months.start + month + 1 / 12, months.stop)
    bills = pd.DataFrame(
        {"id": months.id, "start": start, "stop": stop, "cost": 9000 * np.exp(-month) * (stop - start)}
    )
    modelled, plain = (
        analyse(stays, ledger=bills, model=model, discount_rate=0.3)
        for model in ({"method": "regression", "length_term": True}, {})
    )
    slope = modelled.table("cost_coefficients").set_index("Term").Coefficient["Ill × length of stay"]
    assert slope == pytest.approx(-1, rel=0.03)
    assert modelled.table("outcomes")["Cost (NPV)"][0] == pytest.approx(
        plain.table("outcomes")["Cost (NPV)"][0], rel=0.02
    )


def test_the_cost_models_allow_for_late_entry():
    stays = npvcore.simulate(npvcore.Process(rates={("Alive", "Dead"): 0.2}), 12_000, follow_up=9)
    entry = np.where(stays.id % 5 == 0, 0, np.random.default_rng(0).uniform(0, 4, len(stays)))
    stays = stays.assign(start=entry, transition_cost=1000 * stays.stop).drop(columns="sojourn_cost")
    stays = stays[stays.stop > stays.start].assign(
        transition_cost=lambda rows: rows.transition_cost.where(rows.to.notna())
    )
    truth = 1000 * (5 - 9 * np.exp(-0.8))  # The integral of 1000 t × 0.2 exp(−0.2 t) up to 4.
    found = result(stays, model={"method": "regression"}, discount_rate=0)["arms"]["All"]["npv"]
    assert abs(found["estimate"] - truth) < 2 * found["se"] < 0.05 * truth


def with_run_in(ends, ways=("Well",)):
    stays = trial(80, hazard_effect=0.8, start=dict.fromkeys(ways, 1 / len(ways)))
    end, first = stays.arm.map(ends), stays.groupby("id").head(1)
    opening = first.assign(to=first["from"], stop=end, **{"from": "Run-in"})
    stays = pd.concat([opening, stays.assign(start=stays.start + end, stop=stays.stop + end)])
    return stays.drop(columns=["sojourn_cost", "transition_cost"])


@pytest.mark.parametrize("ways", [("Well",), ("Well", "Ill")])
@pytest.mark.parametrize("ends", [{"Control": 1, "New": 1}, {"Control": 1, "New": 0.5}])
@pytest.mark.parametrize("model", [{}, {"profile": {"x": -2}}, {"probabilities": "exponential"}])
def test_a_transition_fixed_by_design_happens_to_every_profile(model, ends, ways):
    outcome = result(with_run_in(ends, ways), model=COX | {"shared": ["x"]} | model)
    for arm, end in ends.items():
        assert outcome["arms"][arm]["time_in_state"]["Run-in"]["estimate"] == pytest.approx(end, abs=1e-4)
    assert mentions(outcome["notes"], "fixed by design")


def test_a_transition_fixed_by_design_says_nothing_about_a_coefficient():
    stays, model = with_run_in({"Control": 1, "New": 1}), COX | {"shared": ["x"]}
    later = stays[stays["from"] != "Run-in"].assign(
        start=lambda rows: rows.start - 1, stop=lambda rows: rows.stop - 1
    )
    assert_same(*(result(frame, model=model)["hazards"]["Well"] for frame in (stays, later)), rel=1e-6)


@pytest.mark.parametrize("model", [{}, {"method": "regression"}])
def test_survival_with_no_deaths_yet_has_an_interval(model):
    stays = pd.DataFrame(
        {"id": range(40), "from": "Alive", "to": "Dead", "start": 0, "stop": 2 + np.arange(40) / 10}
    )
    results = analyse(stays, model=model, output={"times": [0, 1, 9]})
    survival = results.to_dict()["arms"]["All"]["survival"]
    limit = 0.025 ** (1 / 40)  # Clopper and Pearson.
    assert survival["lower"] + survival["upper"] == pytest.approx([1, limit, 0, 1, 1, 1 - limit], abs=1e-9)


def test_a_state_that_cannot_be_reached_has_no_interval():
    stays = npvcore.simulate(process(rates=ONE_WAY, transition_costs={}), 100, follow_up=9)
    found = analyse(stays).probabilities([2], from_state="Ill", from_time=1).set_index("state")
    assert found.loc["Well", ["lower", "upper"]].tolist() == [0, 0]
