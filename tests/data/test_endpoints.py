"""Endpoints that overlap, rows for each endpoint, and where follow-up begins and ends. All worked by hand."""

import datetime

import pandas as pd
import pytest
from helpers import (
    analyse,
    assert_same,
    life_years,
    mentions,
    refusal,
    remedied,
    result,
    table,
    transition_counts,
    trial,
)

import npvcore

PFS = table("id,pfs,pfs_event,os,os_event\n1,1,1,1,1\n2,2,1,2,1\n3,1,1,3,1\n4,4,0,4,0")
SCANS = table("id,pfs,pfs_event,os,os_event\n1,1,0,4,0\n2,1,0,3,1\n3,2,1,4,0\n4,4,0,4,0")
ADAM = table("""
    USUBJID,PARAMCD,AVAL,CNSR
    1,PFS,1,0\n1,OS,1,0\n2,OS,2,0\n2,PFS,2,0\n3,PFS,1,0\n3,OS,3,0\n4,PFS,4,2\n4,OS,4,1\n4,DOR,,
""")


def both(progressed=(), **data):
    events = {
        "Progressed": {"time": "pfs", "status": "pfs_event", **dict(progressed)},
        "Dead": {"time": "os", "status": "os_event"},
    }
    return {"discount_rate": 0, "data": {"layout": "wide", "events": events} | data}


def by_rows():
    events = {
        name: {"time": "AVAL", "status": "CNSR", "where": {"paramcd": code}}
        for name, code in (("Progressed", "pfs"), ("Dead", "OS"))
    }
    events["Progressed"]["includes_death"] = True
    return {"discount_rate": 0, "data": {"layout": "wide", "events": events, "columns": {"id": "USUBJID"}}}


def money(results):
    return results.table("account").set_index("What").Money.fillna(0)


def assert_money_adds_up(results):
    lines = money(results)
    assert lines["Money read"] == pytest.approx(lines["Money used"] + lines.filter(like="Left out").sum())


def test_a_death_that_is_a_pfs_event_is_no_progression():
    expected = {("Start", "Progressed"): 1, ("Start", "Dead"): 2, ("Progressed", "Dead"): 1}
    assert transition_counts(analyse(PFS, **both({"includes_death": True}))) == expected
    assert transition_counts(remedied(PFS, "deaths alone", **both())) == expected
    drawn = {"transitions": [["Start", "Progressed"], ["Progressed", "Dead"]]}
    assert transition_counts(remedied(PFS, "deaths alone", diagram=drawn, **both())) == expected


def test_unstated_it_keeps_its_numbers_and_is_warned_of():
    unstated, denied = analyse(PFS, **both()), analyse(PFS, **both({"includes_death": False}))
    assert (
        transition_counts(unstated)
        == transition_counts(denied)
        == {("Start", "Progressed"): 3, ("Progressed", "Dead"): 3}
    )
    assert [mentions(run.warnings, "includes_death") for run in (unstated, denied)] == [True, False]


def test_a_progression_found_at_death_is_kept_where_others_die_without_one():
    stays = pd.concat([PFS, table("id,pfs,pfs_event,os,os_event\n5,1,0,1,1\n6,2,0,2,1\n7,3,0,3,1")])
    assert not mentions(analyse(stays, **both()).warnings, "includes_death")


def test_scans_that_stop_early():
    def time_free(results):
        return results.to_dict()["arms"]["All"]["time_in_state"]["Start"]["estimate"]

    unstated = analyse(SCANS, **both())
    assert mentions(unstated.warnings, "2 patients", "data.unseen")
    assert (
        time_free(unstated) == time_free(analyse(SCANS, **both(unseen="no_event"))) == pytest.approx(13 / 4)
    )
    censored = remedied(SCANS, "Censor them", **both())
    assert (time_free(censored), transition_counts(censored)) == (
        pytest.approx(3),
        {("Start", "Progressed"): 1},
    )
    assert mentions(censored.to_dict()["notes"], "2 patients", "1 later event")


def test_costs_after_the_last_scan_are_left_out_and_counted():
    bills = table("id,start,stop,cost\n1,0,2,100\n1,1,,7\n1,3,,30\n3,3,,5")
    results = analyse(SCANS.assign(total_cost=[400, 300, 0, 0]), ledger=bills, **both(unseen="censor"))
    assert money(results)["Money used"] == pytest.approx(100 + 100 + 50 + 7 + 5)
    assert money(results)["Money read"] == pytest.approx(842)
    assert_money_adds_up(results)


def test_the_watch_for_a_response_may_end_at_a_relapse():
    stays = table("id,cr,had_cr,pfs,pfs_event,os,os_event\n1,1,0,1,1,3,1\n2,1,1,4,0,4,0")
    settings = both(unseen="censor")
    settings["data"]["events"] = {"Response": {"time": "cr", "status": "had_cr"}} | settings["data"]["events"]
    assert life_years(analyse(stays, **settings)) == pytest.approx(3.5)


def test_a_row_for_each_endpoint():
    results = analyse(ADAM, **by_rows())
    assert_same(results.to_dict()["arms"], result(PFS, **both({"includes_death": True}))["arms"])
    assert results.table("account").set_index("What").Rows["Left out: rows of other endpoints"] == 1


@pytest.mark.parametrize(
    ("rows", "words", "patient"),
    [
        (ADAM.drop(index=2), "no row with paramcd = OS", "2"),
        (pd.concat([ADAM, ADAM[:1].assign(AVAL=0.5)]), "several rows", "1"),
    ],
)
def test_each_patient_needs_one_row_for_each_endpoint(rows, words, patient):
    error = refusal(rows, **by_rows())
    assert (words in str(error), error.patients) == (True, (patient,))


def test_rows_of_deaths_that_are_left_unread():
    settings = by_rows()
    del settings["data"]["events"]["Dead"]
    assert mentions(analyse(ADAM, **settings).warnings, "paramcd = OS", "deaths")


def test_an_event_that_patients_are_followed_after():
    stays = table("relapse,last\n1,4\n2,4\n,4\n,4")
    settings = {
        "discount_rate": 0,
        "state_costs": {"Start": 100, "Relapse": 1000},
        "data": {"layout": "wide", "columns": {"stop": "last"}, "events": {"Relapse": {"time": "relapse"}}},
    }
    runs = [
        analyse(stays, **settings),
        *(remedied(stays, label, **settings) for label in ("live on", "ends a history")),
    ]
    assert [run.to_dict()["arms"]["All"]["npv"]["estimate"] for run in runs] == pytest.approx(
        [275, 1525, 275]
    )
    assert [mentions(run.warnings, "diagram.absorbing") for run in runs] == [True, False, False]


@pytest.mark.parametrize("closing", ["2022-01-01", "1 Jan 2022", datetime.date(2022, 1, 1)])
def test_survivors_are_followed_to_the_closing_date(closing):
    stays = table(
        "entered,ill,died,left\n2020-01-01,,2020-07-01,\n2020-01-01,2021-01-01,,\n2020-01-01,,,2020-03-01"
    )
    events = {"Ill": {"time": "ill"}, "Dead": {"time": "died"}}
    data = {
        "layout": "wide",
        "events": events,
        "columns": {"start": "entered", "stop": "left"},
        "closing": closing,
    }
    results = analyse(stays, horizon=731 / 365.25, discount_rate=0, data=data)
    assert life_years(results) * 365.25 == pytest.approx((182 + 731) / 2)
    assert results.table("patients").Censored[0] == 2


def test_a_closing_date_is_offered_and_checked():
    stays = table("entered,died\n2020-01-01,2021-01-01\n2020-01-01,\n2020-01-01,")
    settings = {
        "horizon": 1,
        "data": {"layout": "wide", "events": {"Dead": {"time": "died"}}, "columns": {"start": "entered"}},
    }
    assert refusal(stays, **settings).patients == ()
    assert remedied(stays, "1 January 2021", **settings).table("patients").Censored[0] == 2
    for closing, words in (("2019-01-01", "enters after"), ("03/04/2022", "not clear")):
        assert words in str(refusal(stays, horizon=1, data=settings["data"] | {"closing": closing}))
    early = analyse(stays, horizon=0.4, data=settings["data"] | {"closing": "2020-06-30"})
    assert mentions(early.warnings, "after the closing date")


@pytest.mark.parametrize(
    ("text", "layout"),
    [
        ("id,from,to,start,stop\n1,A,B,0,1\n1,B,,1,\n2,A,Dead,0,2\n3,A,,0,", "sojourns"),
        ("id,time,state\n1,0,A\n1,0.5,B\n1,1,A\n2,0,A\n2,2,Dead\n3,0,A", "events"),
    ],
)
def test_a_closing_time_in_the_long_layouts(text, layout):
    results = analyse(table(text), discount_rate=0, data={"layout": layout, "closing": 4})
    assert results.table("patients")[["Censored", "Longest (years)"]].to_numpy().tolist() == [[2, 4]]


def test_a_setting_of_another_layout_is_not_ignored_in_silence():
    assert mentions(analyse(trial(), data={"unseen": "censor"}).warnings, "unseen", "not used")


def test_age_as_the_time_scale():
    stays = table("""
        id,from,to,start,stop,sojourn_cost,transition_cost
        1,Well,Dead,50,70,2000,5\n2,Well,Ill,55,58,30,7\n2,Ill,,58,80,2200,\n3,Well,Dead,40,60,99,1
    """)
    bills = table("id,start,stop,cost\n1,59,61,10\n1,55,,1000\n3,45,,1000\n2,60,,40")
    assert mentions([str(refusal(stays, horizon=20))], "ages", "data.origin")
    results = analyse(stays, ledger=bills, horizon=20, discount_rate=0, data={"origin": 60})
    arm = results.to_dict()["arms"]["All"]
    assert (arm["patients"], arm["life_years"]["estimate"]) == (2, pytest.approx(15))
    assert arm["npv"]["estimate"] == pytest.approx((1005 + 2000 + 5 + 40) / 2)
    assert mentions(results.to_dict()["notes"], "1 patient whose history had ended")
    assert_money_adds_up(results)


@pytest.mark.parametrize("seed", range(3))
def test_a_shift_of_every_time_is_undone_by_the_origin(seed):
    stays = trial(60, seed)
    shifted = stays.assign(start=stays.start + 47.3, stop=stays.stop + 47.3)
    assert_same(result(shifted, data={"origin": 47.3})["arms"], result(stays)["arms"])
    zeros = stays.assign(zero=stays.id * 1.7)
    later = zeros.assign(start=zeros.start + zeros.zero, stop=zeros.stop + zeros.zero)
    assert_same(result(later, data={"columns": {"date_zero": "zero"}})["arms"], result(stays)["arms"])


def test_dated_bills_beside_times_in_months():
    stays = table("id,randomised,os,died\n1,2020-01-15,5.9,1\n2,2021-03-20,30,0")
    bills = table("id,start,cost\n1,2020-03-01,100\n1,2020-07-14,40\n2,2021-09-01,300\n2,2022-09-01,900")
    settings = {"time_unit": "months", "horizon": 1, "discount_rate": 0, "ledger": bills}
    settings["data"] = {"layout": "wide", "events": {"Dead": {"time": "os", "status": "died"}}}
    found = remedied(stays, "randomised", **settings).to_dict()
    assert found["arms"]["All"]["npv"]["estimate"] == pytest.approx(220)
    assert mentions(found["notes"], "rounding", "1 bill")  # Day 181 is month 5.95.
    settings["data"]["columns"] = {"date_zero": "randomised"}
    assert "after the end" in str(
        refusal(stays, **settings | {"ledger": bills.replace("2020-07-14", "2020-07-20")})
    )


def test_a_total_that_belongs_to_the_first_stay():
    stays = table("id,los,last,died,total_cost\n1,10,10,1,1000\n2,10,1461,0,1000\n3,0,1461,0,400")
    settings = {"time_unit": "days", "horizon": 1, "discount_rate": 0}
    settings["data"] = {"layout": "wide", "events": {"Dead": {"time": "last", "status": "died"}}}
    runs = [
        analyse(stays, **settings),
        *(remedied(stays, label, **settings) for label in ("the stay", "whole follow-up")),
    ]
    assert [run.to_dict()["arms"]["All"]["npv"]["estimate"] for run in runs] == pytest.approx([450, 800, 450])
    assert [mentions(run.warnings, "cost_stop") for run in runs] == [True, False, False]


def test_with_no_id_each_row_is_a_patient_and_can_be_excluded():
    stays = PFS.drop(columns="id")
    assert_same(result(stays, **both())["arms"], result(PFS, **both())["arms"])
    error = refusal(stays.assign(os=[1, 2, -3, 4]), **both())
    assert result(stays, **both(exclude=error.patients))["arms"]["All"]["patients"] == 3
    assert mentions(result(stays.assign(Patient=[1, 1, 2, 3]), **both())["warnings"], "looks like an id")
    assert "by their id" in str(refusal(stays, ledger=table("id,start,cost\n2,0,1"), **both()))


def test_the_breast_cancer_demo_counts_21_deaths_without_recurrence():
    """The study's 299 events are recurrences or deaths, as R's survival::gbsg documents."""
    counts = transition_counts(npvcore.demo())
    assert (
        counts["Disease-free", "Recurrence"],
        counts["Disease-free", "Dead"],
        counts["Recurrence", "Dead"],
    ) == (278, 21, 150)
