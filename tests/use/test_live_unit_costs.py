"""Unit costs are changed in the live workbook, and LibreOffice works it out afresh."""

import numpy as np
import pandas as pd
import pytest
from helpers import UTILITIES, analyse, progressive_trial
from live_workbooks import outcomes, recalculate, rows, sheets, written
from markov_models import estimates

import npvcore

_ITEMS = ["Visit", "Night", "=1+1", "Free", "Day off", "Unpriced"]
_INDEX = {"2020": 100, "2022": 110, "2024": 125}
_TREE = {
    "arms": ["Test", "Wait"],
    "duration": 0.5,
    "branches": [
        {"from": "Test", "to": "Found", "probability": 0.6, "cost": 400, "state": "Well", "arm": "New"},
        {"from": "Test", "to": "Harmed", "probability": 0.1, "state": "Dead", "arm": "New"},
        {"from": "Test", "to": "Missed", "rest": True, "state": "Well", "arm": "Control"},
        {"from": "Wait", "to": "Usual", "state": "Well", "arm": "Control"},
    ],
}
_RIVAL = {"name": "Rival", "like": "Control", "progression_free": {"ratio": 0.7}, "survival": {"ratio": 0.8}}
_CASES = {
    "a trial": {},
    "a tree": {"tree": _TREE},
    "a lifetime": {
        "extrapolation": {"family": "weibull"},
        "population": {"life_table": "us-2014", "age": 60, "sex": 0.5},
        "horizon": 25,
    },
    "regression": {"model": {"method": "regression"}},
    "a comparator": {"outside_arms": [_RIVAL]},
}


def _counted(items=_ITEMS, each=6, **settings):
    """The stays have costs in money. The first items go with being well, and the last with being ill."""
    stays, rng = progressive_trial(), np.random.default_rng(1)
    some = stays.loc[stays.index.repeat(each)]
    share = rng.random(len(some)) ** np.where(some["from"] == "Ill", 0.5, 2)
    ledger = pd.DataFrame(
        {
            "id": some["id"],
            "time": rng.uniform(some["start"], some["stop"]),
            "item": np.array(items)[(share * len(items)).astype(int)],
            "units": rng.integers(1, 5, len(some)).astype(float),
        }
    ).reset_index(drop=True)
    ledger["cost"] = (50 * ledger["units"]).where((ledger["item"] == items[0]) & (ledger.index % 4 == 0))
    ledger["units"] = ledger["units"].where(ledger["cost"].isna())
    columns = {"start": "time", "category": "item", "quantity": "units", "cost": "cost"}
    return analyse(stays, ledger=ledger, data={"ledger_columns": columns}, utilities=UTILITIES, **settings)


def _prices(night=600, year=2020, free=0, wage=20, index=_INDEX, price_year=2024, out=("Day off",)):
    return {
        "unit_costs": [
            {"item": "visit", "cost": 40, "year": 2022},
            {"item": "Night", "cost": night, "year": year, "source": "=Invented"},
            {"item": "=1+1", "cost": "2 * wage"},
            {"item": "Free", "cost": free},
            {"item": "Day off", "cost": "8 * wage", "year": 2022},
        ],
        "parameters": {"wage": wage},
        "price_index": index,
        "price_year": price_year,
        "excluded_categories": [*out, "Unpriced"],
    }


def _cell(path, label, column):
    return "Inputs", f"{column}{[row[0] for row in sheets(path)['Inputs']].index(label) + 1}"


def _by_category(results):
    arms = results.to_dict()["arms"].values()
    return {name: [arm["categories"][name]["estimate"] for arm in arms] for name in [*_ITEMS, "No category"]}


@pytest.mark.parametrize("case", _CASES)
def test_as_exported_each_item_costs_what_it_does_in_the_product(case, tmp_path):
    results = _counted(**_prices(), **_CASES[case], state_costs={"Ill": 900})
    path, wanted = written(results, tmp_path), estimates(results)
    assert outcomes(path, len(wanted)) == pytest.approx(wanted, rel=3e-3)
    found = rows(path, "Results")
    for name, costs in _by_category(results).items():
        assert found[name][: len(wanted)] == pytest.approx(costs, rel=3e-3)
        assert found[name][len(wanted)] == "left out" * (name in ("Day off", "Unpriced"))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["a trial", "a tree", "a lifetime"])
def test_it_follows_unit_costs_years_and_the_perspective(case, libreoffice, tmp_path):
    results = _counted(**_prices(), **_CASES[case])
    path = written(results, tmp_path)
    changes = {"Unit cost of Night": 2500, "Unit cost of Free": 300, "wage": 90, "Price index of 2024": 140}
    changes |= {"Discount rate": 0.08, "Horizon": 3}
    cells = {
        _cell(path, "Unit cost of Night", "D"): 2024,
        _cell(path, "Price year", "B"): 2020,
        _cell(path, "Unit cost of Day off", "C"): 1,
        _cell(path, "Unit cost of visit", "C"): 0,
    }
    changed = recalculate(libreoffice, path, changes, cells)
    prices = _prices(2500, 2024, 300, 90, _INDEX | {"2024": 140}, 2020, ["Visit"])
    wanted = results.revised(**prices, discount_rate=0.08, horizon=3)
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=3e-3)
    found = rows(changed, "Results")
    for name, costs in _by_category(wanted).items():
        assert found[name][:2] == pytest.approx(costs, rel=3e-3)
    assert [found[name][2] for name in ("Visit", "Visit (billed)", "Day off")] == ["left out", "left out", ""]


@pytest.mark.slow
def test_a_year_with_no_index_gives_no_figure(libreoffice, tmp_path):
    found = rows(
        recalculate(libreoffice, written(_counted(**_prices()), tmp_path), {"Price year": 2031}), "Results"
    )
    assert any("has no price index" in label for label in found)
    assert not any(isinstance(cell, float) for cell in found["Cost"][:2])


@pytest.mark.slow
def test_one_of_300_items_moves_the_cost_from_the_sheet_of_the_others(libreoffice, tmp_path):
    def listed(first):
        return [{"item": f"Item {n}", "cost": n or first} for n in range(300)]

    results = _counted([entry["item"] for entry in listed(0)], 30, unit_costs=listed(0.01))
    changed = recalculate(libreoffice, written(results, tmp_path), {"Unit cost of Item 0": 5000})
    wanted = results.revised(unit_costs=listed(5000))
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=3e-3)
    cost = wanted.to_dict()["arms"]["New"]["categories"]["Item 0"]["estimate"]
    assert rows(changed, "Other items")["Item 0"][1] == pytest.approx(cost, rel=3e-3)


def test_what_rests_on_bills_and_answers_is_fixed_and_says_so(tmp_path):
    stays = pd.DataFrame(
        {"id": [1, 2], "from": "Alive", "to": "Dead", "start": "2020-01-01", "stop": "2023-01-01"}
    )
    ledger = pd.DataFrame(
        {"id": [1, 2], "on": "2022-06-01", "item": ["Visit", "Drug"], "units": [4, None], "cost": [None, 220]}
    )
    data = {
        "ledger_columns": {"start": "on", "category": "item", "quantity": "units", "cost": "cost"},
        "scores_columns": {"time": "on", "eq5d": "profile"},
        "inflate_bills": True,
    }
    results = npvcore.analyse(
        stays,
        ledger=ledger,
        scores=pd.DataFrame({"id": [1, 2], "on": "2021-01-01", "profile": [11121, 21111]}),
        data=data,
        horizon=2.9,
        unit_costs=[{"item": "Visit", "cost": 40, "year": 2020}],
        price_year=2024,
        price_index=_INDEX,
        value_set="uk-3l",
    )
    path = written(results, tmp_path)
    inputs = rows(path, "Inputs")
    assert rows(path, "Results")["Cost"][0] == pytest.approx((4 * 40 * 1.25 + 220 * 125 / 110) / 2)
    assert inputs["Unit cost of Visit"][:5] == [40, 1, 2020, 1.25, 50]
    assert "Price index of 2020" not in inputs
    assert any("UK, 3 levels (Dolan 1997). It is fixed" in label for label in inputs)
