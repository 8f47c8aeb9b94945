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
