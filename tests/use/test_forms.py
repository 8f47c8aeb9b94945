"""Forms with a column of counts for each item, beside a sheet of patients."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, mentions, table

import npvcore
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.counted_items import on_other_index
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File

PATIENTS = table("id,arm,months,died\n1,A,12,0\n2,A,9,1\n3,A,12,0\n4,B,12,0\n5,B,12,0")
FORMS = table("""
    id,month,gp_visits,nights
    1,0,9,9
    1,6,1,0
    1,12,2,1
    2,6,3,0
    2,12,1,4
    3,6,0,0
    3,12,5,0
    4,6,1,1
    4,12,1,0
    5,6,2,0
    5,12,0,2
""")
USE = {"GP visits": "gp_visits", "Nights": "nights"}
COSTS = pd.DataFrame({"Item": list(USE), "Unit cost": [40, 600]})
MEANS = [(12 * 40 + 5 * 600) / 3, (4 * 40 + 3 * 600) / 2]
PRICES = {"horizon": 1, "unit_costs": [{"item": "GP visits", "cost": 40}, {"item": "Nights", "cost": 600}]}
DEATH = {"time_unit": "months", "events": {"Dead": {"time": "months", "status": "died"}}}
PERIODS = FORMS[1:].assign(start=FORMS.month - 6, stop=FORMS.month).drop(columns="month")


def run(forms=FORMS, patients=PATIENTS, rate=0.0, **data):
    columns = {} if "start" in forms else {"start": "month"}
    data = DEATH | {"layout": "wide", "ledger_use": USE, "ledger_columns": columns} | data
    valuation = PRICES | {"discount_rate": rate}
    return npvcore.analyse(patients, ledger=forms, data=data, valuation=valuation).to_dict()


def means(outcome):
    return [arm["npv"]["estimate"] for arm in outcome["arms"].values()]


def test_forms_give_what_dated_rows_do():
    assert means(run()) == pytest.approx(MEANS)
    rows = PERIODS.rename(columns={column: item for item, column in USE.items()}).melt(
        ["id", "start", "stop"]
    )
    rows.loc[rows.id == 2, "stop"] = rows.stop.clip(upper=9)
    dated = run(rows, rate=0.2, ledger_use={}, ledger_columns={"category": "variable", "quantity": "value"})
    labels = {"start": 0, "mid": 6, "end": 12}
    labelled = FORMS.assign(month=FORMS.month.map({time: label for label, time in labels.items()}))
    for forms, data in ((FORMS[::-1], {}), (PERIODS, {}), (labelled, {"visit_times": labels})):
        assert_same(run(forms, rate=0.2, **data)["arms"], dated["arms"])


@pytest.mark.parametrize("blanks", ["mean", "model"])
def test_blanks_are_filled_as_at_visits(blanks):
    random = np.random.default_rng(0)
    patients = pd.DataFrame({"id": range(80), "arm": ["A", "B"] * 40, "months": 12, "died": 0})
    forms = patients[["id"]].merge(pd.DataFrame({"month": [6, 12]}), how="cross")
    for column in USE.values():
        forms[column] = np.where(random.random(160) < 0.1, np.nan, random.poisson(1 + forms.id % 5))
    data = DEATH | {"layout": "visits", "use": USE, "columns": {"time": "month"}, "blank_costs": blanks}
    visits = npvcore.analyse(forms.merge(patients), data=data, valuation=PRICES | {"discount_rate": 0})
    assert_same(
        run(forms, patients, blank_costs=blanks, labels={"Start": "Alive"})["arms"], visits.to_dict()["arms"]
    )


def test_time_after_a_last_form_is_not_free():
    """Patient 5 then costs what 4 does, and patient 2 for three months what 1 and 3 do."""
    short = FORMS.drop([4, 10])
    outcome = run(short)
    assert means(outcome) == pytest.approx([(160 + 880 * (1 + 1 / 4)) / 3, 720 / 2 + 40])
    assert mentions(outcome["warnings"], "2 patients, of whom 1 died")
    free = [(160 + 880) / 3, 760 / 2]
    assert means(run(short, after_last_form="zero")) == pytest.approx(free)
    beside = run(short, PATIENTS.assign(total_cost=100))
    assert means(beside) == pytest.approx(np.add(free, 100))
    assert mentions(beside["warnings"], "count as unused")


@pytest.mark.parametrize(
    ("forms", "words"),
    [
        (FORMS, "after the patient's death or last contact"),
        (FORMS.drop(5), "one that others attended has no row"),
        (FORMS.drop(5).assign(month=lambda rows: rows.month * (1 - rows.index / 999)), "others attended"),
        (FORMS.replace({"month": {0: 0.1}}), "If it is the baseline form"),
        (PERIODS.drop(5), "some time that none covers"),
        (PERIODS.replace({"start": {6: 5}}), "before the last one ends"),
    ],
)
def test_warnings(forms, words):
    assert mentions(run(forms)["warnings"], words)


@pytest.mark.parametrize(
    ("forms", "data", "words"),
    [
        (FORMS.replace({"month": {0: 6}}), {}, "another form"),
        (FORMS.replace({"month": {0: 18}}), {}, "after the end of the patient's follow-up"),
        (FORMS.replace({"id": {5: 6}}), {}, "no history"),
        (FORMS.replace({"gp_visits": {1: None}}).drop([1, 8]).drop(7), {}, "blank count"),
        (FORMS, {"ledger_use": {"Nights": "month"}}, "also read as something else"),
    ],
)
def test_refusals(forms, data, words):
    with pytest.raises(npvcore.InputError, match=words):
        run(forms, **data)


def workbook(path, **sheets):
    with pd.ExcelWriter(path := path / "trial.xlsx") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name, index=False)
    return path


@pytest.mark.parametrize("has_events", [True, False])
@pytest.mark.parametrize("is_one_sheet", [True, False])
def test_the_guess(tmp_path, has_events, is_one_sheet):
    forms = FORMS.assign(month=FORMS.month.map({0: "Baseline", 6: "6 months", 12: "12 months"}))
    forms = forms.rename(columns={"month": "visit"}).assign(profile=[11111] * 4 + [None] + [11111] * 6)
    sheets = {"Use": forms.drop(columns="profile"), "Health": forms[["id", "visit", "profile"]]}
    sheets = {"Forms": forms} if is_one_sheet else sheets
    path = workbook(tmp_path, **sheets, Patients=PATIENTS.iloc[:, : 2 + 2 * has_events], Prices=COSTS)
    guess = npvcore.guess(path, answers=[0])
    assert guess.question is None
    valuation = guess.settings["valuation"] | {"horizon": 1, "discount_rate": 0}
    outcome = npvcore.analyse(path, **guess.settings | {"valuation": valuation}).to_dict()
    assert means(outcome) == pytest.approx(MEANS)
    assert outcome["arms"]["B"]["qaly"]["estimate"] == pytest.approx(1)


def in_hand(path):
    opening.upload(workspace := Workspace(), File(path.name, path.read_bytes()))
    opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())
    return workspace


def test_a_table_that_is_added_later_is_asked_about(tmp_path):
    opening.reread(workspace := in_hand(workbook(tmp_path, Patients=PATIENTS)))
    draft = workspace.draft.with_ledger(
        File("use.csv", FORMS.assign(other=FORMS.nights).to_csv(index=False).encode())
    )
    question, _ = draft.question
    draft = draft.answered(question, question.remedies[1])
    assert draft.question is None
    assert draft.cohort().histories.categories == ("GP visits", "Nights", "Other")
    with pytest.raises(npvcore.InputError, match=r'"profile" .* is empty'):
        draft.with_scores(File("health.csv", b"id,month,profile\n1,0,\n1,6,")).cohort()


def test_a_corrected_price_index_is_offered(tmp_path):
    def book(level):
        index = pd.DataFrame({"Year": [2022, 2023], "Index": [100, level]})
        return workbook(
            tmp_path, Patients=PATIENTS, Use=FORMS, Prices=COSTS.assign(Year=[2022, 2023]), Index=index
        )

    opening.upload(workspace := in_hand(book(105)), File("again.xlsx", book(110).read_bytes()))
    (warning,) = on_other_index(workspace.draft.finished(), workspace.draft.new_index)
    assert (
        workspace.draft.changed(warning.remedies[0].changes).finished().valuation.price_index["2023"] == 110
    )


def guessed(path, answers=(), **sheets):
    """The outcome of the guess's own settings."""
    guess = npvcore.guess(path := workbook(path, Patients=PATIENTS, Prices=COSTS, **sheets), answers=answers)
    valuation = guess.settings["valuation"] | {"horizon": 1, "discount_rate": 0}
    return npvcore.analyse(path, **guess.settings | {"valuation": valuation}).to_dict()


@pytest.mark.parametrize(("answer", "times"), [(0, 1), (1, 2)])
def test_money_beside_counts_is_read_as_forms(tmp_path, answer, times):
    forms = FORMS.assign(total_cost=40 * FORMS.gp_visits + 600 * FORMS.nights)
    assert means(guessed(tmp_path, [answer], Forms=forms)) == pytest.approx(np.multiply(MEANS, times))


def test_money_that_is_missed_or_misplaced_is_warned_of():
    assert mentions(run(FORMS.assign(travel_cost=5))["warnings"], "forms' column travel_cost")
    bills = pd.DataFrame({"id": [1, 2, 3, 1], "visit": [0, 0, 0, 6], "cost": 10})
    outcome = run(bills, ledger_use={}, ledger_columns={"start": "visit"})
    assert mentions(outcome["warnings"], "remove the baseline's")


def test_a_total_is_not_counted_beside_its_parts(tmp_path):
    for title, total in (
        ("total_visits", FORMS.gp_visits + 1),
        ("all_contacts", FORMS.gp_visits + FORMS.nights),
    ):
        assert means(guessed(tmp_path, Forms=FORMS.assign(**{title: total}))) == pytest.approx(MEANS)


def test_a_total_at_visits_is_asked_about():
    parts = {"gp_visits": 1, "nurse_visits": 2, "total_visits": 3}
    counts = {f"{name}_{time}m": PATIENTS.id * size for name, size in parts.items() for time in (6, 12)}
    assert "unit cost: Total visits?" in npvcore.guess(PATIENTS[["id", "arm"]].assign(**counts)).question


def test_labels_that_name_their_times_keep_them(tmp_path):
    forms = pd.concat([FORMS, FORMS[:1].assign(month=-1)])
    labels = {-1: "Screening", 0: "Baseline", 6: "Month 6", 12: "End of study"}
    forms = forms.assign(visit=forms.month.map(labels)).drop(columns="month")
    assert npvcore.guess(workbook(tmp_path, P=PATIENTS, F=forms)).answers[1].startswith("At 12 months")
    assert means(guessed(tmp_path, [1], Forms=forms)) == pytest.approx(MEANS)


def test_week_52_ends_a_year():
    outcome = run(FORMS.assign(month=FORMS.month * 52 // 12), units={"month": "weeks"})
    assert means(outcome) == pytest.approx(MEANS)


def test_a_stray_form_has_one_warning():
    warnings = run(FORMS.replace({"id": {5: 6}}), stray_bills="exclude")["warnings"]
    assert [text.split(" (")[0] for text in warnings if "Left out" in text] == [
        "Left out, as chosen: 2 bills of unknown patients"
    ]


def test_sheets_that_disagree_are_warned_of(tmp_path):
    path = workbook(tmp_path, Patients=PATIENTS[["id", "arm"]], Forms=FORMS.assign(arm="A"))
    assert mentions(
        npvcore.analyse(path, data=npvcore.guess(path).settings["data"], valuation=PRICES).warnings,
        "row 9, 10, 11, 12",
    )


def test_a_later_count_as_a_covariate_is_warned_of():
    patients = PATIENTS.assign(gp_0=[1, 2, 0, 4, 1], gp_12=[3, 0, 1, 2, 2])
    visits = [{"time": time, "use": {"GP visits": f"gp_{time}"}} for time in (0, 12)]
    data = {"layout": "visits", "time_unit": "months", "visits": visits}
    results = npvcore.analyse(patients, data=data, valuation=PRICES, model={"covariates": ["gp_0", "gp_12"]})
    assert mentions(results.warnings, "used as a covariate: gp_12.")
