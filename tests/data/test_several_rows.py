"""Layouts with several rows a patient and no states, totals, and sheets or columns that are read as one."""

import numpy as np
import pandas as pd
import pytest
import trial_files as files
from helpers import analyse, assert_same, mentions, refusal, result, table, transition_counts

import npvcore

ADMITTED = {"time": "stop", "status": "status", "event": 1, "recurs": True}
DEAD = {"time": "stop", "status": "status", "event": 2}
INTERVALS = {
    "layout": "intervals",
    "labels": {"Start": "Alive"},
    "events": {"Admitted": ADMITTED, "Dead": DEAD},
}
PRICE = {"transition_costs": [{"from": "Alive", "to": "Admitted", "cost": 1}], "discount_rate": 0}
DAYS = {"time_unit": "days", "horizon": 2}
MERGED = {"layout": "wide", "several_rows": "merge", "events": {"Dead": {"time": "end", "status": "died"}}}


def arms(frame, data, **settings):
    return result(frame, data=data, **settings)["arms"]


def test_admissions_by_hand():
    rows = table("id,start,stop,status\n1,0,1,1\n1,1,2,1\n1,2,3,2\n2,0,1.5,0\n3,0,2.5,1\n3,2.5,4,0")
    found = analyse(rows, data=INTERVALS, **PRICE)
    assert transition_counts(found) == {
        ("Alive", "Admitted"): 3,
        ("Alive", "Dead"): 1,
        ("Admitted", "Alive"): 3,
    }
    arm = found.to_dict()["arms"]["All"]
    assert (arm["npv"]["estimate"], arm["life_years"]["estimate"]) == pytest.approx(
        (1 / 3 + 1 / 2 + 1 / 2, 3.5)
    )


def test_the_mean_number_of_admissions_is_ghosh_and_lins(r):
    rows = files.admissions(200).drop(columns="arm")
    rows["stop"] += (rows.status == 2) * 0.5  # So that no death ties with an admission.
    code = """alive <- survfit(Surv(start, stop, status == 2) ~ 1, d, id = id)
        rate <- survfit(Surv(start, stop, status == 1) ~ 1, d)
        sum((alive$surv * rate$n.event / rate$n.risk)[rate$time <= 730.5])"""
    assert arms(rows, INTERVALS, **DAYS, **PRICE)["All"]["npv"]["estimate"] == pytest.approx(
        r(rows, code).x[0]
    )


def test_a_gap_after_an_admission_is_the_stay_in_hospital():
    rows = table("id,start,stop,status\n1,0,1,1\n1,1.5,4,0\n2,0,4,0")
    assert arms(rows, INTERVALS)["All"]["time_in_state"]["Admitted"]["estimate"] == pytest.approx(0.25)
    assert "gap" in str(refusal(rows.assign(status=[0, 0, 2]), data=INTERVALS))


def test_an_event_that_recurs_unasked_is_warned_of():
    rows, once = (
        files.admissions(),
        INTERVALS | {"events": {"Admitted": ADMITTED | {"recurs": False}, "Dead": DEAD}},
    )
    found = analyse(rows, data=once, **DAYS)
    assert transition_counts(found)["Alive", "Admitted"] == rows.id[rows.status == 1].nunique()
    assert mentions(found.warnings, "already in that state")


@pytest.mark.parametrize("seed", range(4))
def test_rows_of_start_and_stop_give_what_the_same_stays_give(seed):
    stays = files.as_stays(files.patients(60, seed)).assign(sojourn_cost=lambda rows: rows.stop % 7)
    rows = stays.assign(
        ill=1 * (stays.to == "Progressed"),
        was_ill=1 * (stays["from"] == "Progressed"),
        died=1 * (stays.to == "Dead"),
    )
    rows = rows.drop(columns=["from", "to"]).sample(frac=1, random_state=seed)
    settings = DAYS | {"model": {"method": ("nonparametric", "regression")[seed % 2]}}
    dead, want = {"Dead": {"time": "stop", "status": "died"}}, arms(stays, {}, **settings)
    for ill, columns in (
        ({"time": "stop", "status": "ill"}, {}),
        ({"time": "stop", "status": "ill"}, {"start": ""}),
        ({"time": "start", "status": "was_ill"}, {}),
    ):
        data = {
            "layout": "intervals",
            "labels": {"Start": "Stable"},
            "events": {"Progressed": ill} | dead,
            "columns": columns,
        }
        assert_same(arms(rows, data, **settings), want)
    assert_same(arms(stays.drop(columns="start"), {"columns": {"start": ""}}, **settings), want)
    assert "no column for: start" in str(refusal(stays.drop(columns="start")))


@pytest.mark.parametrize(
    "settings",
    [
        {"model": {"method": "regression", "covariates": ["age"]}},
        {"model": {"balance": ["age"], "censoring_covariates": ["age"]}},
        {"inference": {"bootstrap": 10}},
        {"extrapolation": {"family": "exponential", "start": 1}},
    ],
    ids=str,
)
def test_admissions_hold_under_other_settings(settings, tmp_path):
    rows, keys = files.admissions(300), DAYS | PRICE
    found = analyse(rows, data=INTERVALS, **keys, **settings)
    for arm, plain in zip(
        found.to_dict()["arms"].values(), arms(rows, INTERVALS, **keys).values(), strict=True
    ):
        for outcome in ("npv", "life_years"):
            assert arm[outcome]["estimate"] == pytest.approx(
                plain[outcome]["estimate"], abs=2 * plain[outcome]["se"]
            )
    found.save(tmp_path / "a.npvcore")
    assert_same(npvcore.run(tmp_path / "a.npvcore").to_dict()["arms"], found.to_dict()["arms"])


def test_admissions_at_a_constant_rate_for_life():
    rows = files.admissions(300).drop(columns="arm")
    admitted, dying = (
        365.25 * (rows.status == code).sum() / (rows.stop - rows.start).sum() for code in (1, 2)
    )
    curves = {"horizon": 40, "extrapolation": {"family": "exponential", "start": 0}}
    found = arms(rows, INTERVALS, **DAYS | curves, **PRICE)["All"]
    assert (found["life_years"]["estimate"], found["npv"]["estimate"]) == pytest.approx(
        (1 / dying, admitted / dying), rel=2e-3
    )


def test_a_transition_that_was_not_made_may_run_on_to_the_last_contact():
    p = files.patients()
    rows = files.as_msdata(p)
    late = rows.assign(Tstop=rows.Tstop.where(rows.status == 1, rows.id.map(p.set_index("id").os)))
    assert (late.Tstop > rows.Tstop).any()
    assert_same(arms(late, {"layout": "msdata"}, **DAYS), arms(rows, {"layout": "msdata"}, **DAYS))


def test_merged_rows_take_the_outcome_from_any_and_the_covariates_from_the_first():
    rows = table("id,visit,end,died,x\n1,2,3,1,9\n1,1,,,1\n2,1,4,0,2\n2,2,4,0,9\n3,1,1,1,\n3,2,,,9")
    data = MERGED | {"columns": {"visit": "visit"}}
    found = analyse(rows, data=data, model={"subgroups": "x"}, discount_rate=0).to_dict()
    assert found["arms"]["All"]["life_years"]["estimate"] == pytest.approx(8 / 3)
    assert list(found["subgroups"]) == ["x = 1", "x = 2", "x blank"]
    assert refusal(rows.assign(end=[3, 2, 4, 4, 1, 1]), data=data).patients == ("1",)
    assert "data.several_rows" in str(refusal(rows, data=data | {"several_rows": "refuse"}))


TOTALS = table("id,arm,cost,qaly,end\n1,A,100,1.2,\n2,A,300,0.4,1\n3,B,500,1.8,\n4,B,700,1.6,")
OVER_TWO_YEARS = {
    "layout": "visits",
    "visits": [{"time": 2, "cost": "cost", "qaly": "qaly"}],
    "events": {"Dead": {"time": "end"}},
}


@pytest.mark.parametrize("method", ["nonparametric", "regression"])
def test_totals_accrue_evenly_over_the_time_lived(method):
    def annuity(years):
        return (1 - np.exp(-0.1 * years)) / 0.1 / years

    model = {"method": method, "arm_effect": "baseline"}
    plain = arms(TOTALS, OVER_TWO_YEARS, horizon=2, discount_rate=0, model=model)["B"]
    assert (plain["npv"]["estimate"], plain["qaly"]["estimate"], plain["qaly"]["se"]) == pytest.approx(
        (600, 1.7, 0.1 / 2**0.5), rel=1e-5
    )
    found = arms(TOTALS, OVER_TWO_YEARS, horizon=2, discount_rate=0.1, model=model)["A"]
    assert found["qaly"]["estimate"] == pytest.approx((1.2 * annuity(2) + 0.4 * annuity(1)) / 2, rel=1e-5)


def test_a_total_stands_in_place_of_the_curve_for_its_period_alone():
    visits = [{"time": 0, "utility": "u0"}, {"time": 1, "utility": "u1"}, {"time": 2, "qaly": "q"}]
    found = arms(
        table("u0,u1,q\n0.2,0.6,0.9"), {"layout": "visits", "visits": visits}, horizon=2, discount_rate=0
    )
    assert found["All"]["qaly"]["estimate"] == pytest.approx(0.4 + 0.9, rel=1e-5)


def test_totals_that_are_too_large_or_blank_are_not_passed_over():
    assert refusal(TOTALS.assign(qaly=[1.2, 1.4, 1, 1]), data=OVER_TWO_YEARS, horizon=2).patients == ("2",)
    blank = TOTALS.assign(cost=[1, 2, 3, None], qaly=[1, 1, 1, None])
    assert mentions(analyse(blank, data=OVER_TWO_YEARS, horizon=2).warnings, "has no total")


def test_a_visit_with_no_time_is_named():
    rows = table("id,time,cost\n1,First,5\n1,Second,7\n2,First,5\n2,Third,9")
    assert '"Third"' in str(
        refusal(rows, data={"layout": "visits", "visit_times": {"First": 0, "Second": 4}})
    )


def test_costs_add_up_and_a_blank_part_is_not_a_silent_zero():
    rows = table("id,end,died,drug_cost,care_cost\n1,1,1,10,5\n2,2,1,20,")
    data = MERGED | {"sums": {"Both": ["drug_cost", "care_cost"]}, "columns": {"total_cost": "Both"}}
    assert refusal(rows, data=data).patients == ("2",)
    found = analyse(rows, data=data | {"blank_costs": "zero"}, discount_rate=0)
    assert found.to_dict()["arms"]["All"]["npv"]["estimate"] == pytest.approx(17.5)
    assert not mentions(found.warnings, "Not counted as money")


def test_sheets_that_differ_are_refused(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        table("id,end,died\n1,1,1").to_excel(book, sheet_name="A", index=False)
        table("id,end,dead\n2,1,1").to_excel(book, sheet_name="B", index=False)
    assert "died, dead" in str(
        refusal(tmp_path / "a.xlsx", data=MERGED | {"sheet": "A", "more_sheets": ["B"]})
    )
    assert "once" in str(refusal(tmp_path / "a.xlsx", data=MERGED | {"sheet": "A", "more_sheets": ["A"]}))
