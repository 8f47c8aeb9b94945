"""`results.table` keeps the column names of its release, whatever the pages and reports call them."""

import json
from pathlib import Path

import pytest
from helpers import PRICES, analyse, progressive_trial

import npvcore

# Written by the release itself. A table or a column may be added to it, and none changed.
RELEASED = Path(__file__).parents[1] / "fixtures" / "released-columns.json"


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


ANALYSES = {
    "records": records,
    "scores and a budget": lambda: npvcore.demo("drug-appraisal").revised(measured_utilities="model"),
    "bills": lambda: npvcore.demo("hospital-stay"),
    "life-years": lambda: analyse(progressive_trial(80), horizon=4, state_costs={"Ill": 9000}),
    "lifetime": lifetime,
    "Markov model": lambda: npvcore.demo("kidney-model"),
    "external comparator": external_comparator,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", ANALYSES)
def test_every_table_has_its_released_columns(kind):
    released = json.loads(RELEASED.read_text(encoding="utf-8"))[kind]
    results = ANALYSES[kind]()
    assert {name: list(results.table(name).columns) for name in released} == released
