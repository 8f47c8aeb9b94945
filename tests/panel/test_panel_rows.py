"""What each kind of row of a panel counts for. With one living state, the death rate is deaths over years."""

import pandas as pd
import pytest
from helpers import analyse, refusal, table
from panel_trials import COSTS, DIAGRAM, paths, visits

from npvcore._analysis.results.intensities import Intensities

ROWS = "id,time,state\n1,0,Well\n1,1,Well\n1,3,Dead\n2,0,Well\n2,2,Well\n2,5,Well\n"


def death_rate(more="", **data):
    results = analyse(table(ROWS + more), data={"layout": "panel"} | data, horizon=1)
    return Intensities.of(results._analysis).rates(0, 0).estimate[0]


@pytest.mark.parametrize(
    ("more", "data", "years"),
    [
        ("", {}, 8),
        ("2,7,", {}, 10),
        ("2,7,Alive", {"unknown_states": "alive"}, 10),
        ("2,5,\n2,2,Well\n1,4,Dead\n1,5,", {}, 8),
        ("3,1,Well\n3,4,Well\n4,2,Well", {}, 11),
        ("", {"closing": 9}, 12),
        ("", {"origin": 0.5}, 5),
        ("3,0,Well\n3,1,\n3,2,Well\n3,6,", {"origin": 0.5}, 9),
    ],
)
def test_the_years_at_risk(more, data, years):
    assert death_rate(more, **data) == pytest.approx(1 / years)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("2,2,Ill", ["two states at one time", "patient 2", "Keep the right row"]),
        ("1,4,Well", ["after death", "patient 1", "Correct the time or the state"]),
        ("1,4,censored", ["after death", "patient 1"]),
        ("3,0,Ill\n3,1,Well", ['in "Ill" and later in "Well"', "patient 3", "Add Ill → Well"]),
        ("3,0,\n3,1,Well", ["first row names no state", "patient 3", "Exclude them"]),
        ("3,2,Dead", ["first row ends their history", "patient 3"]),
    ],
)
def test_a_faulty_history_gets_its_patient_cause_and_remedy(more, words):
    diagram = {"transitions": [("Well", "Ill"), ("Well", "Dead"), ("Ill", "Dead")]}
    text = str(refusal(table(ROWS + more), data={"layout": "panel"}, diagram=diagram))
    assert all(part in text for part in words), text


def test_late_first_visits_give_the_starting_mix_and_the_initial_cost():
    rows = visits(paths(200, 1), 1, costs=COSTS)
    rows.loc[rows.time == 0, "cost"] = 100.0 * (rows.id % 5)
    late = rows.assign(time=rows.time + 0.1 + rows.id % 3 / 10)
    found, usual = (analyse(one, data={"layout": "panel"}, diagram=DIAGRAM).to_dict() for one in (late, rows))
    for arm, figures in found["arms"].items():
        assert figures["streams"]["initial"]["estimate"] == pytest.approx(200)
        assert figures["npv"] == pytest.approx(usual["arms"][arm]["npv"], rel=1e-4)


@pytest.mark.parametrize(("blank", "data"), [("2,7,,", {}), ("2,7,Well,", {"blank_costs": "mean"})])
def test_time_whose_cost_is_unknown_is_not_free(blank, data):
    rows = table(f"id,time,state,cost\n1,0,Well,\n1,1,Well,10\n1,3,Dead,520\n2,0,Well,\n2,5,Well,50\n{blank}")
    results = analyse(rows, data={"layout": "panel"} | data)
    assert Intensities.of(results._analysis).costs(0).estimate == pytest.approx([10, 500])


def test_deaths_that_are_followed_for_longer_than_survivors_are_warned_of():
    stays = paths(400, 2)
    rows = visits(stays, 2)
    ended = pd.concat(
        [rows[(rows.time < 2.5) & rows.state.notna()], rows[rows.state == "Dead"]]
    ).drop_duplicates()
    for some, is_warned in ((rows, False), (ended, True)):
        warnings = analyse(some, data={"layout": "panel"}, diagram=DIAGRAM, horizon=2).warnings
        assert any("last known to be alive" in text for text in warnings) == is_warned


def with_column(name, *values):
    return table(ROWS).assign(**{name: values})


def test_the_close_does_not_replace_a_last_contact():
    assert death_rate("2,7,censored\n3,0,Well", closing=9) == pytest.approx(1 / 19)
    data = {"layout": "panel", "closing": 9, "columns": {"stop": "end"}}
    results = analyse(with_column("end", *[None] * 3, 6, 6, 6), data=data, horizon=1)
    assert Intensities.of(results._analysis).rates(0, 0).estimate[0] == pytest.approx(1 / 9)
    assert any("not to the close: 1 patient" in text for text in results.warnings)


@pytest.mark.parametrize("time", ["time", "end"])
def test_a_death_may_be_flagged_on_the_last_row_alone(time):
    rows = with_column("died", 0, 0, 1, 0, 0, 0).assign(end=[3, 3, 3, 5, 5, 5]).replace("Dead", None)
    data = {"layout": "panel", "events": {"Dead": {"time": time, "status": "died"}}}
    rows = rows if time == "time" else rows.assign(time=[0, 1, 2, 0, 2, 5])
    results = analyse(rows, data=data, horizon=1)
    assert Intensities.of(results._analysis).rates(0, 0).estimate[0] == pytest.approx(1 / 8)


def test_two_times_of_one_death_are_refused():
    data = {"layout": "panel", "events": {"Dead": {"time": "death"}}}
    assert "another in its column" in str(refusal(with_column("death", 4, 4, 4, *[None] * 3), data=data))


def test_rows_that_may_mean_something_else_are_warned_of():
    rows = visits(paths(200, 2), 2)
    is_dead, seen = rows.state == "Dead", rows[rows.state.isin(["Well", "Ill"])]
    due = rows.time.shift() + seen.groupby("id").time.diff().median()
    death = seen.id.map(rows[is_dead].set_index("id").time).fillna(999)
    cases = {
        "when a visit was due": (rows.assign(time=rows.time.mask(is_dead, due)), {}),
        "after every survivor's": (rows[is_dead | (rows.time < 2)].dropna(), {"closing": 2}),
        "only say that the patient was alive": (rows.fillna({"state": "Not done"}), {}),
        "not among the exact states": (rows, {"exact_states": ["Ill"]}),
        "a code for no value": (seen.assign(death=death), {"events": {"Dead": {"time": "death"}}}),
    }
    plain = str(analyse(rows, data={"layout": "panel"}, horizon=1).warnings)
    for words, (some, data) in cases.items():
        assert words not in plain
        assert words in str(analyse(some, data={"layout": "panel"} | data, horizon=1).warnings)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"unknown_states": ["Alvie"]}, 'on no row of "state": Alvie'),
        ({"stray_events": "exclude"}, '"stray_events" has no meaning'),
        ({}, '"last_contact" is not used, and it seems to follow 1 survivor'),
    ],
)
def test_what_a_panel_does_not_use_is_warned_of(data, words):
    rows = table(ROWS).assign(last_contact=7)
    assert words in str(analyse(rows, data={"layout": "panel"} | data, horizon=1).warnings)
    for stop in ("last_contact", ""):
        assert words not in str(analyse(rows, data={"layout": "panel", "columns": {"stop": stop}}).warnings)


def test_with_no_absorbing_state_every_arm_lives_to_the_horizon():
    rows = visits(paths(100, 1), 1).dropna(subset="state").replace({"state": {"Dead": "Well"}})
    results = analyse(rows, data={"layout": "panel"}, horizon=3, discount_rate=0)
    years = [arm["life_years"]["estimate"] for arm in results.to_dict()["arms"].values()]
    assert years == pytest.approx([3, 3], abs=1e-12)


def test_dates_need_no_unit_of_time():
    days = table(ROWS).assign(time=lambda rows: 400 * rows.time, cost=[0, 5, 90, 0, 7, 20])
    dates = days.assign(time=pd.Timestamp("2020-01-31") + pd.to_timedelta(days.time + 30 * days.id, "D"))
    found, usual = (
        analyse(rows, data={"layout": "panel"}, time_unit=unit).to_dict()["arms"]["All"]["npv"]
        for rows, unit in ((dates, None), (days, "days"))
    )
    assert found == pytest.approx(usual)
