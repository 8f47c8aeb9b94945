"""Tables keep their released columns, and the JSON its keys, whatever the pages and reports say."""

import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest
from helpers import PRICES, analyse, progressive_trial

import npvcore

# Written by the release itself. A name may be added to them, and none changed.
FIXTURES = Path(__file__).parents[1] / "fixtures"


def records():
    stays = progressive_trial(80, hazard_effect=0.4)
    model = {"method": "regression", "covariates": ["x"], "balance": ["x"], "subgroups": "x"}
    model["profiles"] = {"High": {"x": 1}}
    return analyse(stays, model=model, scenarios={"Short": {"valuation": {"horizon": 2}}}, **PRICES)


def lifetime():
    return analyse(progressive_trial(80), **PRICES).extrapolated(population={"age": 70, "sex": 0.5})


def external_comparator():
    ratio = {"ratio": 0.7, "lower": 0.5, "upper": 0.98}
    rival = {"name": "Rival", "like": "Control", "progression_free": ratio, "survival": ratio}
    drug = {"name": "Rival drug", "arm": "Rival", "state": "Well", "cost": 900}
    return analyse(progressive_trial(80), outside_arms=[rival], schedule=[drug], **PRICES)


def bills():
    """The demo of a hospital stay as it was released, with all its costs in money."""
    stays = pd.read_csv(FIXTURES.parents[1] / "demo_data" / "hospital-stay.csv")
    a_day = stays["from"].map({"Intensive care": 600, "Ward": 140, "Home": 1})
    costs = stays[["id", "start", "stop"]].assign(cost=a_day * (stays.stop - stays.start))
    return npvcore.analyse(
        stays,
        ledger=pd.concat(costs.assign(category=name) for name in ("Staff and bed", "Drugs", "Tests")),
        data={"time_unit": "days"},
        diagram={"states": ["Intensive care", "Ward", "Home", "Dead"]},
        model={"covariates": ["severity"]},
        decision={"threshold": 20000},
        horizon=30 / 365.25,
        utilities={"Intensive care": 0.1, "Ward": 0.4, "Home": 0.75},
        arms={"Early mobilisation": {"initial_cost": 900}},
    )


ANALYSES = {
    "records": records,
    "scores and a budget": lambda: npvcore.demo("drug-appraisal").revised(measured_utilities="model"),
    "bills": bills,
    "life-years": lambda: analyse(progressive_trial(80), horizon=4, state_costs={"Ill": 9000}),
    "lifetime": lifetime,
    "Markov model": lambda: npvcore.run(FIXTURES / "released-kidney-model.toml"),
    "external comparator": external_comparator,
}


@cache
def results_of(kind):
    return ANALYSES[kind]()


def released(what, kind):
    return json.loads((FIXTURES / f"released-{what}.json").read_text(encoding="utf-8"))[kind]


def keys_in(value):
    """At any depth."""
    if isinstance(value, dict):
        return {*value, *keys_in(list(value.values()))}
    return set().union(*map(keys_in, value)) if isinstance(value, list) else set()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ANALYSES)
def test_each_part_of_the_json_has_its_released_keys(kind):
    found = results_of(kind).to_dict()
    lost = {part: set(keys) - keys_in(found[part]) for part, keys in released("keys", kind).items()}
    assert {part: keys for part, keys in lost.items() if keys} == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ANALYSES)
def test_every_table_has_its_released_columns(kind):
    columns = released("columns", kind)
    assert {name: list(results_of(kind).table(name).columns) for name in columns} == columns
