"""What a status means. In each file two patients die, at 1 and 3 years, and two are censored at 2 and 4."""

import pandas as pd
import pyreadstat
import pytest
from helpers import analyse, life_years, mentions, refusal, remedied, table, transition_counts

RIGHT = 1 + 0.75 * 2 + 0.375
REVERSED = 2 + 2 * 2 / 3


def cohort(dead, alive, column="status"):
    return pd.DataFrame({"time": [1, 2, 3, 4], column: [dead, alive, dead, alive]})


def reading(column="status", state="Dead", **keys):
    events = {state: {"time": "time", "status": column} | keys}
    return {"discount_rate": 0, "data": {"layout": "wide", "events": events}}


def about_data(results):
    return [text for text in results.warnings if "column" in text]


@pytest.mark.parametrize(
    ("dead", "alive"),
    [
        ("1:DECEASED", "0:LIVING"),
        ("0 = Dead", "1 = Alive"),
        ("Died of disease", "Alive with disease"),
        ("not alive", "not dead"),
        ("uncensored", "censored"),
        ("Died without relapse", "Lost to follow-up"),
        ("verstorben", "lebt"),
    ],
)
def test_words_that_say_what_they_mean(dead, alive):
    results = analyse(cohort(dead, alive), **reading())
    assert (life_years(results), about_data(results)) == (pytest.approx(RIGHT), [])


@pytest.mark.parametrize(
    ("dead", "alive", "event"),
    [
        (2, 1, [2]),
        (2, 1, 2),
        (0, 1, [0]),
        ("D", "A", ["d"]),
        (True, False, [True]),
        ("2:x", "1:y", [2]),
        (2.0, 1.0, ["2"]),
    ],
)
def test_the_values_of_the_event_can_be_given(dead, alive, event):
    assert life_years(analyse(cohort(dead, alive), **reading(event=event))) == pytest.approx(RIGHT)


def test_codes_that_say_nothing_are_asked_about():
    assert mentions([str(refusal(cohort(2, 1), **reading()))], "1 in 2 rows", "data.events.Dead.event = [2]")
    assert life_years(remedied(cohort(2, 1), "2 means", **reading())) == pytest.approx(RIGHT)


@pytest.mark.parametrize("column", ["CNSR", "cnsr"])
def test_cdisc_has_0_for_the_event(column):
    results = analyse(
        cohort(0, 1, column).replace({column: {1: 2}}).assign(**{column: [0, 1, 0, 2]}), **reading(column)
    )
    assert life_years(results) == pytest.approx(RIGHT)
    assert mentions(results.to_dict()["notes"], "CDISC")


@pytest.mark.parametrize("column", ["censored", "os_cens", "OS.Censor", "censdead", "alive", "Survived"])
def test_a_flag_that_may_be_reversed_keeps_its_numbers_and_is_warned_of(column):
    stays, settings = cohort(0, 1, column), reading(column)
    results = analyse(stays, **settings)
    assert life_years(results) == pytest.approx(REVERSED)
    assert mentions(results.warnings, column, "event = [0]")
    mended = remedied(stays, "0 means", **settings)
    assert (life_years(mended), about_data(mended)) == (pytest.approx(RIGHT), [])


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
@pytest.mark.parametrize(
    ("dead", "alive", "labels"),
    [
        (0, 1, {0: "Dead", 1: "Alive"}),
        (2, 1, {1: "Censored", 2: "Event"}),
        (1, 2, {1: "Yes", 2: "No"}),
        (0, 1, {1: "Censored"}),
    ],
)
def test_value_labels_decide(tmp_path, write, dead, alive, labels):
    path = tmp_path / f"a.{write.__name__[-3:]}"
    write(cohort(dead, alive), str(path), variable_value_labels={"status": labels})
    assert life_years(analyse(path, **reading())) == pytest.approx(RIGHT)
    if dead in labels:
        assert life_years(analyse(path, **reading(event=[labels[dead].upper()]))) == pytest.approx(RIGHT)


def test_labels_that_cannot_be_understood_are_shown(tmp_path):
    path = tmp_path / "a.sav"
    pyreadstat.write_sav(
        cohort(0, 1), str(path), variable_value_labels={"status": {0: "kuollut", 1: "elossa"}}
    )
    assert mentions(analyse(path, **reading()).warnings, "0 (kuollut)")
    assert life_years(remedied(path, "kuollut", **reading())) == pytest.approx(RIGHT)


def test_a_value_that_no_row_has_is_warned_of():
    assert mentions(analyse(cohort("D", "A"), **reading(event=["dead"])).warnings, "No row", "dead")


def test_a_blank_status_is_refused_whatever_the_event():
    assert refusal(cohort(2, None), **reading(event=[2])).rows == (3, 5)


def test_words_for_different_events_are_not_merged():
    stays = pd.DataFrame({"time": [1, 2, 3, 4], "status": ["relapse", "death", "censored", "censored"]})
    assert "Which of them" in str(refusal(stays, **reading(state="Relapse")))
    results = remedied(stays, "Each value but censored", **reading(state="Relapse"))
    assert transition_counts(results) == {("Start", "Relapse"): 1, ("Start", "Death"): 1}


def test_competing_causes_in_one_column():
    stays = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 2, 0, 0]})
    arm = remedied(stays, "Each value but 0", **reading()).to_dict()["arms"]["All"]
    assert arm["life_years"]["estimate"] == pytest.approx(2.75)
    assert arm["occupancy"]["Status 2"]["estimate"] == pytest.approx([0, 0.25, 0.25, 0.25])


def test_the_codes_of_a_cost_history_can_be_named():
    bills = table("id,start,cost,delta,surv\n1,0,1,2,1\n2,0,1,1,2\n3,0,1,2,3\n4,0,1,1,4")
    results = remedied(bills, "2 means death", discount_rate=0, data={"layout": "cost-history"})
    assert life_years(results) == pytest.approx(RIGHT)


@pytest.mark.parametrize("code", [99, 9, -1, 888, "Unknown"])
def test_a_code_for_censoring_does_not_end_a_life_unannounced(code):
    events = table(f"id,time,state\n1,0,1\n1,1,2\n2,0,1\n2,2,{code}\n3,0,1\n3,3,2\n4,0,1\n4,4,1")
    settings = {"discount_rate": 0, "data": {"layout": "events"}}
    assert mentions(analyse(events, **settings).warnings, f'"{code}" = "censored"')
    assert life_years(remedied(events, f'"{code}" marks', **settings)) == pytest.approx(RIGHT)
    assert not mentions(remedied(events, "Each ends", **settings).warnings, "absorbing")


@pytest.mark.parametrize(
    "deaths",
    [
        {"death": [1, 0, 1, 0]},
        {"Vital status": ["Dead", "Alive"] * 2},
        {"alive": [0, 1, 0, 1]},
        {"death_time": [1, None, 3, None]},
    ],
)
def test_a_column_of_deaths_that_is_left_unread(deaths):
    stays = pd.DataFrame({"last": [1, 2, 3, 4], "relapse": [None, 1, 2, None]} | deaths)
    data = {"layout": "wide", "columns": {"stop": "last"}, "events": {"Relapse": {"time": "relapse"}}}
    assert mentions(analyse(stays, data=data).warnings, next(iter(deaths)), "2 deaths")
    results = remedied(stays, "Read deaths", data=data)
    assert transition_counts(results) == {
        ("Start", "Relapse"): 2,
        ("Start", "Dead"): 1,
        ("Relapse", "Dead"): 1,
    }


def test_another_column_about_the_deaths_that_are_read_is_no_cause_for_doubt():
    assert (
        about_data(analyse(cohort(1, 0).assign(died=[1, 0, 0, 0], censored=[0, 1, 0, 1]), **reading())) == []
    )
