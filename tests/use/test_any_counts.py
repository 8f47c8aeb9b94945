"""Under random settings, counts give what their bills in money give, and answers what their scores give."""

import os

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, assert_same, progressive_trial

from npvcore._data.eq5d.value_sets import VALUE_SETS
from npvcore._models.records.routes import repriced
from npvcore._reporting.result_json import figures_json

SEEDS = range(int(os.environ.get("NPVCORE_COHORTS", 16)))
INDEX = {2019: 100, 2021: 108, 2024: 125}
UNIT_COSTS = [
    {"item": "Visit", "cost": 40, "year": 2019},
    {"item": "Night", "cost": 540, "year": 2021},
    {"item": "Dose", "cost": 0.3},
    {"item": "Day off", "cost": 120, "year": 2024},
]
WORTH = {"Visit": 50, "Night": 625, "Dose": 0.3, "Day off": 120}
COUNTED = {"ledger_columns": {"quantity": "units"}}
TREE = {
    "arms": ["Test", "Wait"],
    "duration": 0.25,
    "branches": [
        {"from": "Test", "to": "Found", "probability": 0.3, "cost": 400, "state": "Well", "arm": "New"},
        {"from": "Test", "to": "Not found", "rest": True, "state": "Well", "arm": "Control"},
        {"from": "Wait", "to": "As usual", "state": "Well", "arm": "Control"},
    ],
}
LIFETIME = {"horizon": 25, "extrapolation": {"family": "weibull"}}


def some(random, options, chance=0.25):
    return {key: value for key, value in options.items() if random.random() < chance}


def models(random, is_regression):
    model = some(random, {"weights": "survey", "cluster": "ward", "balance": ["x"]})
    if not is_regression:
        return model | some(random, {"censoring_covariates": ["x"]})
    options = {"link": "identity", "time_terms": 1, "intervals": [1], "profile": {"x": 0.5}}
    return model | {"method": "regression", "covariates": ["x"]} | some(random, options)


def ledger(random, stays):
    """Within stays, over periods, at the start and at transitions."""
    rows = stays.sample(6 * len(stays), replace=True, random_state=random)
    start = rows.start + (rows.stop - rows.start) * random.random(len(rows))
    kind = random.choice(["once", "period", "start", "move"], len(rows), p=[0.6, 0.2, 0.05, 0.15])
    start = np.select([kind == "start", kind == "move"], [0, rows.stop], start)
    item = random.choice(["Visit", "Night", "Dose"], len(rows))
    units = (1 + random.poisson(1 + 3 * (rows["from"] == "Ill"))) * np.where(item == "Dose", 250.0, 1)
    stop = np.where(kind == "period", rows.stop, start)
    columns = {"id": rows.id.to_numpy(), "start": start, "stop": stop, "category": item, "units": units}
    found = pd.DataFrame(columns)
    # The steps of the weights for dropout fall on times in the data, so leaving these out must remove none.
    days_off = found[item == "Dose"].assign(category="Day off", units=lambda days: 1 + days.units % 7)
    return pd.concat([found, days_off], ignore_index=True)


def drawn(seed):
    """The stays, the counts, the settings, and the keys that only counts have."""
    random = np.random.default_rng([seed, 34])
    stays = progressive_trial(50, seed, (2, 7), hazard_effect=0.3)
    stays = stays.assign(survey=1 + stays.id % 3, ward=stays.id % 17, until=np.where(stays.id % 4, 9, 1.5))
    if random.random() < 0.6:
        stays = stays.drop(columns=["sojourn_cost", "transition_cost"])
    counts = ledger(random, stays)
    data = some(random, {"accrual": "end"}) | {"unbilled": "zero"}
    if random.random() < 0.25:
        data |= {"columns": {"cost_until": "until"}, "stray_bills": "exclude"}
    if random.random() < 0.4:
        data["blank_costs"] = random.choice(["zero", "mean", "model"])
        counts.loc[(random.random(len(counts)) < 0.1) & counts.category.isin(["Visit", "Night"]), "units"] = (
            np.nan
        )
    settings = {"data": data, "model": models(random, seed % 2), "horizon": 3} | some(random, PRICES, 0.5)
    settings |= LIFETIME if random.random() < 0.3 else {}
    external = [
        {"name": "Rival", "like": "New", "transitions": [{"from": "Well", "to": "Ill", "ratio": 0.7}]}
    ]
    settings |= [{}, {}, {}, {"tree": TREE}, {"outside_arms": external}][random.integers(5)]
    settings |= some(random, {"inference": {"bootstrap": 4}}, 0.15)
    own = {"unit_costs": UNIT_COSTS, "price_year": 2024, "price_index": INDEX}
    return stays, counts, settings, own | some(random, {"excluded_categories": ["Day off"]}, 0.5)


def from_counts(stays, counts, settings, own):
    return analyse(stays, ledger=counts, **settings | own | {"data": settings["data"] | COUNTED})


def from_money(stays, counts, settings, worth):
    rows = counts[counts.category.isin(list(worth))]
    bills = rows.assign(cost=rows.units * rows.category.map(worth)).drop(columns="units")
    return analyse(stays, ledger=bills, **settings)


def figures(results):
    """All but the checks, which weigh their remedies and so take long."""
    found = figures_json(results._analysis)
    return {"arms": found["arms"], "comparison": found["comparison"]}


@pytest.mark.parametrize("seed", SEEDS)
def test_counts_times_unit_costs_are_the_same_bills_in_money(seed):
    stays, counts, settings, own = drawn(seed)
    excluded = own.get("excluded_categories", [])
    got = figures(from_counts(stays, counts, settings, own))
    worth = {item: cost for item, cost in WORTH.items() if item not in excluded}
    for arm in got["arms"].values():
        assert all(use["estimate"] > 0 and use["se"] > 0 for use in arm.pop("use").values())
        assert all(arm["categories"].pop(item)["estimate"] == 0 for item in excluded)
    assert_same(got, figures(from_money(stays, counts, settings, worth)), rel=1e-6)


def without_models_of_cost(seed):
    """Those move with the unit costs, and an external comparator borrows each item in proportion."""
    stays, counts, settings, own = drawn(2 * seed)
    settings.pop("outside_arms", None)
    settings.pop("inference", None)
    if settings["data"].get("blank_costs") == "model":
        settings["data"]["blank_costs"] = "mean"
    return stays, counts, settings, own


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_use_is_the_cost_at_a_unit_cost_of_one_with_no_discounting(seed):
    stays, counts, settings, own = without_models_of_cost(seed)
    got = figures(from_counts(stays, counts, settings, own))["arms"]
    want = figures(from_money(stays, counts, settings | {"discount_rate": 0}, dict.fromkeys(WORTH, 1)))[
        "arms"
    ]
    for arm, found in got.items():
        assert_same(found["use"], {item: want[arm]["categories"][item] for item in WORTH}, rel=1e-6)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_another_unit_cost_needs_no_new_estimate(seed):
    stays, counts, settings, own = without_models_of_cost(seed)
    typed = [entry | {"cost": 0} if entry["item"] == "Visit" else entry for entry in UNIT_COSTS]
    ranges = [{"kind": "unit_cost", "name": "Visit", "low": 0, "high": 40}]
    settings["decision"] = {"parameters": ranges}
    inputs = from_counts(stays, counts, settings, own | {"unit_costs": typed})._analysis.inputs
    values = {}
    for item, cost in (("Visit", 40.0), ("Night", 0.0)):
        values |= inputs.called(f"Unit cost of {item}", "groups").at(np.array([cost]))
    moved = [entry | {"cost": 0} if entry["item"] == "Night" else entry for entry in UNIT_COSTS]
    want = from_counts(stays, counts, settings, own | {"unit_costs": moved})._analysis.outcomes
    assert inputs.evaluate(values)[0, :, 0] == pytest.approx([arm.estimate[0] for arm in want], rel=1e-9)


@pytest.mark.parametrize("seed", SEEDS[:8])
def test_with_too_many_items_to_keep_apart_by_stream_the_results_are_the_same(seed, monkeypatch):
    drawn = without_models_of_cost(seed)
    drawn[2]["data"].pop("accrual", None)
    kept_apart = from_counts(*drawn)
    monkeypatch.setattr(repriced, "_MOST_CELLS", 0)
    as_money = from_counts(*drawn)
    assert kept_apart._analysis.records.pricing.counts and not as_money._analysis.records.pricing.counts
    assert_same(figures(kept_apart), figures(as_money), rel=1e-6)


@pytest.mark.parametrize("left_out", [[], ["Night"]])
def test_no_note_says_how_a_cost_that_is_left_out_goes_on(left_out):
    stays = progressive_trial(50).drop(columns=["sojourn_cost", "transition_cost"])
    nights = stays[stays.to == "Ill"].assign(start=lambda rows: rows.stop, category="Night")
    counts = pd.concat([stays.assign(category="Visit"), nights])[["id", "start", "stop", "category"]]
    own = {"unit_costs": [{"item": item, "cost": 9} for item in ("Visit", "Night")]}
    settings = {"data": {}, "horizon": 25, "extrapolation": {"family": "exponential", "cost_periods": [0.01]}}
    got = from_counts(stays, counts.assign(units=1), settings, own | {"excluded_categories": left_out})
    notes = [note for note in got._analysis.model.notes() if "for the cost of" in note]
    assert any("Well → Ill" in note for note in notes) == (not left_out)


def test_a_new_unit_cost_or_perspective_keeps_the_bootstrap():
    stays, counts, _, own = drawn(0)
    settings, done = {"data": {}, "inference": {"bootstrap": 20}} | LIFETIME, []
    changes = {
        "unit_costs": [UNIT_COSTS[0] | {"cost": 90}, *UNIT_COSTS[1:]],
        "excluded_categories": ["Night"],
    }
    got = from_counts(stays, counts, settings, own).revised(
        progress=lambda *step: done.append(step), **changes
    )
    assert not done
    assert_same(figures(got), figures(from_counts(stays, counts, settings, own | changes)))
    assert got.revised(progress=lambda *step: done.append(step), discount_rate=0.05) and done


@pytest.mark.parametrize("left_out", [[], ["Dose"]])
def test_an_external_comparator_uses_each_item_by_its_time_in_the_states_where_that_is_used(left_out):
    stays = progressive_trial(150).drop(columns=["sojourn_cost", "transition_cost"])
    is_well, years = stays["from"] == "Well", stays.stop - stays.start
    counts = stays[["id", "start", "stop"]].assign(
        category=np.where(is_well, "Dose", "Night"), units=years * np.where(is_well, 365, 20)
    )
    own = {
        "unit_costs": UNIT_COSTS,
        "price_year": 2024,
        "price_index": INDEX,
        "excluded_categories": left_out,
    }
    external = [
        {"name": "Rival", "like": "New", "transitions": [{"from": "Well", "to": "Ill", "ratio": 0.4}]}
    ]
    arm = figures(from_counts(stays, counts, {"data": {}, "outside_arms": external}, own))["arms"]["Rival"]
    for item, state, a_year in (("Dose", "Well", 365), ("Night", "Ill", 20)):
        assert arm["use"][item]["estimate"] == pytest.approx(a_year * arm["time_in_state"][state]["estimate"])


def questionnaires(random, value_set, has_gaps):
    """A row a patient, as counts and answers and also as costs and scores. Visits are in months."""
    size = 120
    x, frailty = random.normal(size=(2, size))
    death = np.where(random.random(size) < 0.15, random.uniform(1, 18, size), np.nan)
    rows = {"id": np.arange(size), "arm": np.resize(["Control", "New"], size), "x": x, "died": death}
    rows |= {"survey": 1 + rows["id"] % 3, "ward": rows["id"] % 17}
    counted, priced = [], []
    for month in (0, 6, 12, 18):
        is_dead = death <= month
        no_answer, no_counts = (is_dead | (random.random((2, size)) < 0.1 * has_gaps * (month > 0))).tolist()
        levels = np.rint(2 + 0.7 * frailty[:, None] + random.normal(size=(size, 5))).astype(int)
        levels = levels.clip(1, value_set.levels)
        rows[f"score {month}"] = np.where(no_answer, np.nan, value_set.values[0, 0][tuple(levels.T - 1)])
        levels[no_answer, random.integers(5)] = 9
        answers = {f"q{number} {month}": level for number, level in enumerate(levels.T)}
        if random.random() < 0.5:
            answers = {f"profile {month}": levels @ 10 ** np.arange(4, -1, -1)}
        items = list(WORTH)[: random.integers(2, 5)] * (month > 0)
        use = {item: random.poisson(np.exp(0.5 + 0.3 * (x + frailty))) for item in items}
        rows |= answers | {f"{item} {month}": np.where(no_counts, np.nan, n) for item, n in use.items()}
        rows[f"spent {month}"] = np.where(no_counts, np.nan, sum(WORTH[item] * n for item, n in use.items()))
        counted.append({"time": month, "eq5d": list(answers), "use": {one: f"{one} {month}" for one in use}})
        priced.append({"time": month, "utility": f"score {month}", "cost": f"spent {month}" if use else None})
    return pd.DataFrame(rows), counted, priced


@pytest.mark.parametrize("seed", SEEDS)
def test_counts_and_answers_at_visits_are_their_costs_and_scores(seed):
    random, value_set = np.random.default_rng([seed, 35]), list(VALUE_SETS.values())[seed % len(VALUE_SETS)]
    blanks = ["refuse", "model", "mean", "model", "zero"][seed % 5]
    table, counted, priced = questionnaires(random, value_set, blanks != "refuse")
    data = {"layout": "visits", "events": {"Dead": {"time": "died"}}, "blank_costs": blanks}
    settings = {"time_unit": "months", "horizon": 1.5, "model": models(random, seed % 2)}
    settings["measured_utilities"] = random.choice(["curve", "model", "state_by_arm"])
    own = {"unit_costs": UNIT_COSTS, "price_year": 2024, "price_index": INDEX, "value_set": value_set.name}
    got = figures(analyse(table, data=data | {"visits": counted}, **settings, **own))
    for arm in got["arms"].values():
        parts = arm.pop("categories")
        assert arm.pop("use").keys() == parts.keys()
        assert sum(part["estimate"] for part in parts.values()) == pytest.approx(arm["npv"]["estimate"])
    assert_same(got, figures(analyse(table, data=data | {"visits": priced}, **settings)), rel=1e-6)
