"""The guess of counts, answers to EQ-5D and unit costs, and what the readers say of faulty ones."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import mentions, table

import npvcore

PATIENTS = table("""
    id,from,to,start,stop
    1,Well,Dead,0,1
    2,Well,Dead,0,2
    3,Well,Dead,0,2
""")
USE = table("""
    id,time,item,units
    1,0.5,GP visit,2
    2,0.5,GP visit,1
    2,1.5,Night,3
    3,1.0,Night,1
    3,1.5,GP visit,3
""")
PRICE = USE["item"].map({"GP visit": 40, "Night": 600})
MEAN = (6 * 40 + 4 * 600) / 3
COSTS = pd.DataFrame({"Item": ["GP visit", "Night"], "Unit cost (£)": [40, 600], "Year": 2022})
DIMENSIONS = ["mo", "sc", "ua", "pd", "ad"]
VISITS = table("""
    id,month,mo,sc,ua,pd,ad,gp_visits,nights
    1,0,1,1,1,1,1,,
    1,12,2,1,1,1,1,2,0
    2,0,1,1,1,1,1,,
    2,12,1,1,1,1,3,1,3
""")
QALYS = (2 + (1 - 0.081 - 0.069) + (1 - 0.081 - 0.269 - 0.236)) / 4
"""By Dolan's coefficients."""


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as writer:
            for name, frame in sheets.items():
                frame.to_excel(writer, sheet_name=name, index=False)
        return path

    return write


def answered(file, *labels, unit="years"):
    answers = []
    for label in labels:
        offered = npvcore.guess(file, time_unit=unit, answers=answers).answers
        answers.append(next(place for place, text in enumerate(offered) if label in text))
    guess = npvcore.guess(file, time_unit=unit, answers=answers)
    assert guess.question is None
    return guess


def arm(file, guess, horizon, **valuation):
    valuation |= guess.settings["valuation"] | {"horizon": horizon}
    return npvcore.analyse(file, **guess.settings | {"valuation": valuation}).to_dict()["arms"]["All"]


def wide(name):
    frame = VISITS.pivot(index="id", columns="month").dropna(axis=1)
    return frame.set_axis([name(*pair) for pair in frame.columns], axis=1).iloc[:, ::-1].reset_index()


def test_a_workbook_gives_counts_answers_and_unit_costs(workbook):
    scores = pd.DataFrame({"id": [1, 2, 3], "time": 0.5, "EQ-5D": 21111, "EQ-VAS": 70})
    costs = pd.concat([COSTS, COSTS[:1].assign(Item="Total")])
    file = workbook(Costs=costs, Use=USE, Patients=PATIENTS, Answers=scores)
    open_guess = npvcore.guess(file, time_unit="years")
    assert "value set" in open_guess.question
    assert "value_set" not in open_guess.settings["valuation"]
    guess = answered(file, "UK, 3")
    found, valuation = arm(file, guess, 2), guess.settings["valuation"]
    assert found["npv"]["estimate"] == pytest.approx(MEAN)
    assert found["qaly"]["estimate"] == pytest.approx((1 - 0.081 - 0.069) * 5 / 3)
    assert (valuation["currency"], valuation["price_year"]) == ("£", 2022)
    assert len(valuation["unit_costs"]) == 2


def test_a_sheet_with_an_index_brings_unit_costs_to_its_last_year(workbook):
    index = pd.DataFrame({"Year": [2020, 2022, 2023], "Index": [100, 110, 121]})
    file = workbook(Patients=PATIENTS, Use=USE, Costs=COSTS.assign(Year=[2020, 2022]), Inflation=index)
    assert arm(file, answered(file), 2)["npv"]["estimate"] == pytest.approx((240 * 1.21 + 2400 * 1.1) / 3)


@pytest.mark.parametrize(
    ("rows", "labels", "mean"),
    [
        (USE.assign(unit_cost=PRICE), [], MEAN),
        (USE.assign(price=PRICE + USE["id"]), ["mean"], MEAN + (USE["id"] @ USE["units"]) / 3),
        (USE.assign(cost=PRICE), ["price of one unit"], MEAN),
        (USE.assign(cost=PRICE), ["whole amount"], PRICE.sum() / 3),
        (USE.assign(cost=PRICE * USE["units"]), ["whole amount"], MEAN),
        (USE.rename(columns={"units": "amount"}), ["whole amount"], 10 / 3),
    ],
)
def test_the_price_of_one_unit_is_no_amount(workbook, rows, labels, mean):
    file = workbook(Patients=PATIENTS, Use=rows)
    assert arm(file, answered(file, *labels), 2)["npv"]["estimate"] == pytest.approx(mean)


def test_counts_and_money_share_a_sheet(workbook):
    rows = pd.concat([USE, pd.DataFrame({"id": [1], "time": 0.1, "item": "Surgery", "cost": 900})])
    file = workbook(Patients=PATIENTS, Use=rows, Costs=COSTS)
    assert arm(file, answered(file), 2)["npv"]["estimate"] == pytest.approx(MEAN + 300)


NAMES = dict(zip(DIMENSIONS, ["mobility", "selfcare", "usual_activities", "pain", "anxiety"], strict=True))
NUMBERS = {name: f"eq{number}" for number, name in enumerate(DIMENSIONS, 1)}
PROFILES = VISITS[DIMENSIONS] @ 10 ** np.arange(4, -1, -1)
FORMS = {
    "short": wide(lambda name, month: f"{name}_{month}"),
    "spelt out": wide(lambda name, month: f"{'eq5d_' * (name in NAMES)}{NAMES.get(name, name)}_{month}m"),
    "numbered": wide(lambda name, month: f"{NUMBERS.get(name, name)}_{month}").assign(eq6_12=[70, 80]),
    "dotted": wide(lambda name, month: f"{name.replace('gp_', 'GP')}.M{month}"),
    "rows": VISITS.assign(eq_vas=[1, 80, 70, 60]),
    "profiles": VISITS.drop(columns=DIMENSIONS).assign(eq5d=PROFILES),
}


@pytest.mark.parametrize("form", FORMS)
def test_visits_give_one_result_however_they_are_written(form):
    frame = FORMS[form].assign(age=60, comorbidities=2, stage=1, barthel_12=1, prior_admissions=1)
    prices = [{"item": "GP visits", "cost": 40}, {"item": "Nights", "cost": 600}]
    found = arm(frame, answered(frame, "UK, 3", unit="months"), 1, unit_costs=prices)
    assert found["npv"]["estimate"] == pytest.approx((3 * 40 + 3 * 600) / 2)
    assert found["qaly"]["estimate"] == pytest.approx(QALYS)


@pytest.mark.parametrize(
    ("frame", "labels", "items"),
    [
        (FORMS["short"].assign(dressings_12=[0, 4]), ["No"], {"GP visits", "Nights"}),
        (FORMS["short"].assign(dressings_12=[0, 4]), ["Yes"], {"GP visits", "Nights", "Dressings"}),
        (VISITS.assign(dressings=[0, 1, 0, 4]), ["Yes"], {"GP visits", "Nights", "Dressings"}),
        (FORMS["short"].assign(cost_12=[80, 1840]), ["No"], set()),
        (FORMS["short"].assign(cost_12=[80, 40]), ['"Nights"', "No"], {"Nights"}),
    ],
)
def test_whole_numbers_that_may_be_no_items_are_asked_about(frame, labels, items):
    data = answered(frame, *labels, "UK, 3", unit="months").settings["data"]
    assert set(data.get("visits", [data])[-1].get("use", ())) == items


@pytest.mark.parametrize(
    ("frame", "words"), [(USE, "counts what patients used"), (COSTS, "lists unit costs")]
)
def test_a_table_with_no_histories_is_not_read_as_deaths(frame, words):
    with pytest.raises(npvcore.InputError, match=f"{words}.*histories first"):
        npvcore.guess(frame)


def with_counts(rows, patients=PATIENTS, data=None, columns=None, **valuation):
    columns = {"start": "time", "category": "item", "quantity": "units"} | (columns or {})
    prices = [{"item": "GP visit", "cost": 40}, {"item": "Night", "cost": 600}]
    data = {"time_unit": "years", "ledger_columns": columns} | (data or {})
    valuation |= {"horizon": 2, "unit_costs": prices}
    return npvcore.analyse(patients, ledger=rows, data=data, valuation=valuation)


def with_cell(frame, column, value):
    frame = frame.reindex(columns=list(dict.fromkeys([*frame, column]))).astype({column: object})
    frame.loc[1, column] = value
    return frame


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("units", -2, r"is a count below 0 \(row 3; patient 2\). Correct it"),
        ("units", "two", r"is not a number \(row 3; patient 2\). Replace it"),
        ("item", None, r"is blank \(row 3; patient 2\). Name the item"),
        ("cost", 40, r"would count twice \(row 3; patient 2\). Keep one"),
    ],
)
def test_a_faulty_count_gets_its_row_cause_and_remedy(column, value, words):
    with pytest.raises(npvcore.InputError, match=words):
        with_counts(with_cell(USE, column, value))


@pytest.mark.parametrize("level", [0, 6])
@pytest.mark.parametrize("form", ["short", "rows", "profiles"])
def test_a_faulty_level_is_still_recognised_and_gets_its_row(form, level):
    column = {"short": "pd_12", "rows": "pd", "profiles": "eq5d"}[form]
    frame = with_cell(FORMS[form], column, 11101 + 10 * level if form == "profiles" else level)
    guess = npvcore.guess(frame, time_unit="months")
    if "value set" in guess.question:
        guess = npvcore.guess(frame, time_unit="months", answers=[0])
    assert re.search(r"of EQ-5D.*\(row 3; patient \d\). Levels run from 1", guess.question)


def test_a_bill_in_a_year_with_no_index_gets_its_row():
    patients = PATIENTS.assign(start="2020-01-01", stop="2022-06-01")
    rows = pd.DataFrame({"id": [1, 2], "time": ["2020-03-01", "2021-03-01"], "item": "Scan", "cost": 90})
    with pytest.raises(npvcore.InputError, match=r"price index of 2021.*\(row 3; patient 2\). Add it"):
        index = {"2020": 100, "2022": 110}
        with_counts(
            rows, patients, {"inflate_bills": True}, {"quantity": ""}, price_year=2022, price_index=index
        )


@pytest.mark.parametrize("code", [99, 999])
def test_a_code_among_counts_is_doubted(code):
    assert mentions(with_counts(with_cell(USE, "units", code)).warnings, "looks like a code", "row 3")
    frame = pd.concat([FORMS["short"].assign(id=[at, at + 1]) for at in (1, 3)], ignore_index=True)
    guess = npvcore.guess(with_cell(frame, "gp_visits_12", code), time_unit="months", answers=[0])
    assert "looks like a code" in guess.question


def test_unused_quantities_can_be_read_as_counts():
    unread = with_counts(USE.assign(cost=PRICE), columns={"quantity": ""})
    (doubt,) = [one for one in unread._analysis.warnings if '"units" of the bills' in one.text]
    columns = {path[-1]: title for path, title in doubt.remedies[0].changes.items()}
    found = with_counts(USE.assign(cost=PRICE), columns=columns).to_dict()["arms"]["All"]
    assert found["npv"]["estimate"] == pytest.approx(MEAN)
