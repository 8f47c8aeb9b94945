"""Dated counts and bills, where a figure rests on something that the analyst must be told."""

import pandas as pd
import pytest

import npvcore

COLUMNS = {"category": "item", "quantity": "units"}
STAYS = pd.DataFrame(
    {"id": range(20), "from": "Alive", "to": None, "start": 0, "stop": 1, "old": [0, 1] * 10}
)


def doses_and_nights(**model):
    """Everyone has 10 doses, and the old alone have 4 nights."""
    rows = [(who, 0.5, "Dose", 10) for who in range(20)] + [(who, 0.5, "Night", 4) for who in range(1, 20, 2)]
    return npvcore.analyse(
        STAYS,
        ledger=pd.DataFrame(rows, columns=["id", "start", "item", "units"]),
        data={"time_unit": "years", "ledger_columns": COLUMNS},
        horizon=1,
        unit_costs=[{"item": "Dose", "cost": 10}, {"item": "Night", "cost": 100}],
        model={"method": "regression", "covariates": ["old"], **model},
    )


def test_a_profile_that_moves_every_item_alike_is_warned_of():
    for profile, cost in ({}, 300), ({"old": 0}, 100):
        results = doses_and_nights(profile=profile)
        assert results.to_dict()["arms"]["All"]["npv"]["estimate"] == pytest.approx(cost)
        assert any("keeps the share" in text for text in results.warnings) == bool(profile)


def test_an_item_that_the_cost_model_misplaces_is_named():
    """Half leave early, so the model learns of the first half year from the rest, who had no doses."""
    rows = [(who, 0.25, "Night" if who % 2 else "Dose", 1) for who in range(20)]
    results = npvcore.analyse(
        STAYS.assign(stop=[0.5, 1] * 10),
        ledger=pd.DataFrame(rows, columns=["id", "start", "item", "units"]),
        data={"time_unit": "years", "ledger_columns": COLUMNS},
        horizon=1,
        unit_costs=[{"item": "Dose", "cost": 100}, {"item": "Night", "cost": 120}],
        model={"method": "regression"},
    )
    assert any(
        "cost of Night at 120 per patient, and the nonparametric route at 60" in w for w in results.warnings
    )
    assert not any("share of the total" in w for w in results.revised(model={"intervals": [0.5]}).warnings)


@pytest.mark.parametrize(("stop", "is_long"), [("2021-06-30", False), ("2022-06-30", True)])
def test_a_bill_of_several_years_is_converted_by_its_first_with_a_warning(stop, is_long):
    results = npvcore.analyse(
        STAYS[:1].assign(start="2020-01-01", stop="2023-06-01"),
        ledger=pd.DataFrame({"id": [0], "start": "2020-07-01", "stop": stop, "cost": 100}),
        data={"inflate_bills": True},
        horizon=3,
        price_year=2023,
        price_index={2020: 100, 2023: 150},
    )
    assert results.to_dict()["arms"]["All"]["npv"]["estimate"] == pytest.approx(150)
    assert any("year in which it begins (row 2" in text for text in results.warnings) == is_long


def test_a_further_sheet_is_not_mended_by_the_first_one_s_columns(tmp_path):
    bills = pd.DataFrame({"id": range(20), "start": 0.25, "cost": 10})
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        for name, sheet in {"Stays": STAYS, "Bills": bills, "Care": bills.assign(end=0.75)}.items():
            sheet.to_excel(book, sheet_name=name, index=False)
    data = {"sheet": "Stays", "ledger_sheet": "Bills", "more_bills": [{"sheet": "Care"}]}
    results = npvcore.analyse(path, data=data, time_unit="years", horizon=1)
    (warning,) = (text for text in results.warnings if "falls at one instant" in text)
    assert '"Care"' in warning and "ledger_columns" not in warning
