"""Under random settings, the same visits give the same figures however they are written down."""

import os

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, assert_same
from panel_trials import COSTS, DIAGRAM, RATES, paths, visits

from npvcore._reporting.result_json import figures_json

SEEDS = range(int(os.environ.get("NPVCORE_COHORTS", 8)))
TREE = {
    "arms": ["Test", "Wait"],
    "duration": 0.25,
    "branches": [
        {"from": "Test", "to": "Found", "probability": 0.3, "cost": 400, "state": "Ill", "arm": "New"},
        {"from": "Test", "to": "Not found", "rest": True, "state": "Well", "arm": "Control"},
        {"from": "Wait", "to": "As usual", "state": "Well", "arm": "Control"},
    ],
}
RIVAL = {"name": "Rival", "like": "New", "transitions": [{"from": "Well", "to": "Ill", "ratio": 0.7}]}
LIFETIME = {
    "horizon": 25,
    "extrapolation": {"start": 3, "drift": 0.3, "waning": [4, 8], "wanes_to": "Control"},
    "population": {"life_table": "uk-2019", "age": 75, "sex": 0.5},
}
ITEMS = [
    {"name": "Early", "state": "Ill", "cost": 900, "clock": "state", "until": 0.5},
    {"name": "Drug", "arm": "New", "state": "Well", "cost": 3000, "until": 2},
]


def some(random, options, chance=0.3):
    return {key: value for key, value in options.items() if random.random() < chance}


def drawn(seed):
    random = np.random.default_rng([seed, 37])
    stays = paths(160, seed, RATES | {("Well", "Dead"): 0.15}, effect=0.3)
    rows = visits(stays, seed, 0.5, unknown=0.1, costs=COSTS)
    rows = rows.assign(x=1 * (rows.x > 0), ward=rows.id % 23, survey=1 + rows.id % 3)
    rows["utility"] = (rows.state.map({"Well": 0.7, "Ill": 0.4}) + random.uniform(0, 0.2, len(rows))).round(2)
    rows.loc[rows.time == 0, "cost"] = random.uniform(0, 500, 160)
    options = {
        "periods": [2],
        "cluster": "ward",
        "balance": ["x"],
        "weights": "survey",
        "start_mix": "common",
    }
    model = some(random, options)
    if seed % 2:
        options = {"profile": {"x": 1}, "shared": ["x"], "arm_effect": "baseline"}
        model |= {"method": "regression", "covariates": ["x"]} | some(random, options)
    settings = {"diagram": DIAGRAM, "model": model} | some(random, PRICES | {"schedule": ITEMS}, 0.5)
    settings |= LIFETIME if random.random() < 0.4 else {}
    return rows, settings | [{}, {}, {"tree": TREE}, {"outside_arms": [RIVAL]}][random.integers(4)]


def figures(rows, settings, data=None, **more):
    results = analyse(rows, data={"layout": "panel"} | (data or {}), **settings | more)
    return figures_json(results._analysis)["arms"]


def estimates(arms):
    return {arm: [found[key]["estimate"] for key in ("npv", "qaly")] for arm, found in arms.items()}


@pytest.mark.parametrize("seed", SEEDS)
def test_order_units_codes_and_a_second_table_change_nothing(seed):
    rows, settings = drawn(seed)
    other = rows.assign(
        time=12 * rows.time, state=rows.state.map({"Well": 1, "Ill": 2, "Dead": 3}).fillna(99)
    )
    other = other.sample(frac=1, random_state=seed)
    bills, scores = other[["id", "time", "cost"]], other[["id", "time", "utility"]].dropna()
    data = {"labels": {"1": "Well", "2": "Ill", "3": "Dead"}, "unknown_states": [99]}
    apart = other.drop(columns=["cost", "utility"]), settings, data | {"ledger_columns": {"start": "time"}}
    found = figures(*apart, time_unit="months", ledger=bills, scores=scores)
    assert_same(found, figures(rows, settings), rel=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_counts_times_unit_costs_are_the_same_money(seed):
    rows, settings = drawn(seed)
    settings.pop("outside_arms", None)
    counts = rows.assign(nights=(rows.cost // 900), doses=rows.id % 4).drop(columns="cost")
    prices = [{"item": "Night", "cost": 600}, {"item": "Dose", "cost": 0}]
    found = figures(counts, settings, {"use": {"Night": "nights", "Dose": "doses"}}, unit_costs=prices)
    doses = figures(counts.assign(cost=counts.doses), settings | {"discount_rate": 0})
    for arm, one in found.items():
        use, categories = one.pop("use"), one.pop("categories")
        assert categories["Night"]["estimate"] > 0 == categories["Dose"]["estimate"]
        if not settings.keys() & {"state_costs", "transition_costs", "schedule", "tree"}:
            assert use["Dose"]["estimate"] == pytest.approx(doses[arm]["npv"]["estimate"])
    assert_same(found, figures(counts.assign(cost=600 * counts.nights), settings), rel=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_weight_is_so_many_patients(seed):
    rows, settings = drawn(seed)
    copies = pd.concat(rows[rows.survey > copy].assign(id=rows.id + 1000 * copy) for copy in range(3))
    # Balancing gives each arm the weight of its number of patients, which the copies change.
    model = {key: value for key, value in settings["model"].items() if key not in ("weights", "balance")}
    found = figures(rows, settings, model=model | {"weights": "survey"})
    assert_same(estimates(found), estimates(figures(copies, settings, model=model)), rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_all_patients_are_the_mean_of_their_profiles(seed):
    rows, settings = drawn(seed)
    settings.pop("outside_arms", None)
    model = {"method": "regression", "covariates": ["x"], "periods": settings["model"].get("periods", [])}
    rows, share = rows.drop(columns="utility"), rows.groupby("id").x.first().mean()
    every, first, second = (
        np.array(list(estimates(figures(rows, settings, model=model | {"profile": profile})).values()))
        for profile in ({}, {"x": 0}, {"x": 1})
    )
    np.testing.assert_allclose(every, (1 - share) * first + share * second, rtol=1e-8)
