"""Simulated files that can be read in two ways. Nobody is censored before the horizon, unless by an exit."""

import numpy as np
import pandas as pd
import pytest

import npvcore

YEAR, HORIZON = 365.25, 730
RANDOM = np.random.default_rng(5)


def patient(number):
    life, seen = int(RANDOM.exponential(900)) + 40, int(RANDOM.uniform(800, 900))
    end, day, stays = min(life, seen), 0, []
    while (day := day + 20 + int(RANDOM.exponential(200))) < min(end, HORIZON) - 15 and len(stays) < 5:
        stays.append((day, int(RANDOM.integers(3, 12)), int(RANDOM.integers(500, 5000))))
    return {"id": number, "fu_days": end, "died": int(life <= seen)}, stays


PATIENTS = [patient(number) for number in range(1, 61)]
COUNT, DAYS_IN, COST = np.sum([(1, los, cost) for _, own in PATIENTS for _, los, cost in own], axis=0) / 60
DAYS_ALIVE = np.mean([min(who["fu_days"], HORIZON) for who, _ in PATIENTS])
STAYS = pd.DataFrame(
    [
        who | dict(zip(("admission_day", "los", "cost"), stay, strict=False))
        for who, own in PATIENTS
        for stay in own or [()]
    ]
)


def guessed(rows, *answers, horizon=HORIZON):
    """With these answers and then the first ones: the questions and the results."""
    questions, given = [], []
    while (guess := npvcore.guess(rows, answers=given)).question:
        questions.append(str(guess.question))
        given.append(answers[len(given)] if len(given) < len(answers) else 0)
    settings = guess.settings | {"valuation": {"horizon": horizon / YEAR, "discount_rate": 0}}
    return questions, npvcore.analyse(rows, **settings)


def figure(results, *path):
    found = results.to_dict()["arms"]["All"]
    for key in path:
        found = found[key]
    return found["estimate"]


def count(results, state):
    return figure(results.revised(schedule=[{"name": "n", "to": state, "cost": 1}]), "lines", "n", "cost")


def registry(column="exit_date", lag=None):
    began = pd.Timestamp("2020-01-01")
    rows = pd.DataFrame([who for who, _ in PATIENTS])
    left = (
        np.minimum(rows.fu_days, 100 + rows.id * 37 % 700) if lag is None else rows.fu_days - lag * rows.died
    )
    dates = {
        "entry_date": began,
        column: began + pd.to_timedelta(left, unit="D"),
        "death_date": (began + pd.to_timedelta(rows.fu_days, unit="D")).where(rows.died == 1),
    }
    return rows[["id"]].assign(**dates), left, (rows.died == 1) & (left == rows.fu_days)


@pytest.mark.parametrize("column", ["exit_date", "last_contact", "censor_date"])
def test_deaths_long_after_the_last_contact_are_asked_about(column):
    rows, left, died = registry(column)
    days = np.unique(left[died & (left <= 600)])
    survival = np.cumprod([1, *(1 - (died & (left == day)).sum() / (left >= day).sum() for day in days)])
    (question,), censored = guessed(rows, horizon=600)
    assert f'long after "{column}"' in question
    assert figure(censored, "life_years") * YEAR == pytest.approx(survival @ np.diff([0, *days, 600]))
    assert figure(guessed(rows, 1)[1], "life_years") * YEAR == pytest.approx(DAYS_ALIVE)


def test_late_deaths_warn_a_written_file_until_the_setting_is_stated():
    data = {
        "layout": "wide",
        "columns": {"start": "entry_date", "stop": "exit_date"},
        "events": {"Dead": {"time": "death_date"}},
    }

    def warns(rows, **keys):
        return "long after" in " ".join(npvcore.analyse(rows, data=data | keys, horizon=1).warnings)

    assert warns(registry()[0])
    assert not warns(registry()[0], late_deaths="count")
    assert not warns(registry(lag=30)[0])
    with pytest.raises(npvcore.InputError, match="when it closed"):
        warns(registry()[0], late_deaths="follow")


HOME = STAYS.admission_day + STAYS.los


@pytest.mark.parametrize(
    ("columns", "asked"),
    [
        ({"icu_los": STAYS.los // 3, "hospital_los": STAYS.los}, 1),
        ({"expected_discharge_day": STAYS.admission_day + 2, "actual_discharge_day": HOME}, 1),
        ({"planned_discharge_day": STAYS.admission_day + 2, "nights": STAYS.los}, 1),
        ({"discharge_day": HOME, "nights": STAYS.los}, 0),
        ({"bed_days": STAYS.los}, 0),
        ({"day_home": HOME}, 0),
    ],
)
def test_the_whole_stay_is_preferred(columns, asked):
    questions, results = guessed(STAYS.drop(columns="los").assign(**columns))
    assert len(questions) == asked
    assert figure(results, "time_in_state", "In hospital") * YEAR == pytest.approx(DAYS_IN)


@pytest.mark.parametrize(
    ("columns", "cost"),
    [
        ({"cost_per_day": STAYS.cost / STAYS.los}, 0),
        ({"cost": STAYS.groupby("id").cost.cumsum()}, 0),
        ({"daily_cost": STAYS.cost / STAYS.los, "total_cost": STAYS.cost}, COST),
    ],
)
def test_a_rate_or_a_running_total_is_not_the_cost_of_a_stay(columns, cost):
    questions, results = guessed(STAYS.drop(columns="cost").assign(icu_los=STAYS.los // 3, **columns))
    assert ["the cost of each" in question for question in questions] == [False, True]
    assert figure(results, "npv") == pytest.approx(cost)
    assert figure(results, "time_in_state", "In hospital") * YEAR == pytest.approx(DAYS_IN)


HAD_ONE = STAYS.admission_day.notna()


@pytest.mark.parametrize(
    ("flag", "asked"),
    [({"admitted": 1 * HAD_ONE}, 0), ({"hospitalised": np.where(HAD_ONE, "Yes", "No")}, 0), ({}, 1)],
)
def test_the_follow_up_time_of_someone_never_admitted_is_no_admission(flag, asked):
    rows = STAYS[["id", "fu_days", "died"]].assign(admission_day=STAYS.admission_day.fillna(STAYS.fu_days))
    questions, results = guessed(rows.assign(**flag), horizon=799)
    assert len(questions) == asked
    assert count(results, "Admitted") == pytest.approx(COUNT)


@pytest.mark.parametrize(("time", "flag"), [("hosp{}_days", "hosp{}"), ("time_to_admission{}", None)])
def test_numbered_times_may_be_filled_with_the_follow_up(time, flag):
    rows = pd.DataFrame([who for who, _ in PATIENTS])
    for place in range(5):
        days = pd.Series([own[place][0] if place < len(own) else np.nan for _, own in PATIENTS])
        rows[time.format(place + 1)] = days.fillna(rows.fu_days)
        if flag:
            rows[flag.format(place + 1)] = 1 * days.notna()
    assert count(guessed(rows)[1], "Admitted") == pytest.approx(COUNT)


def log(of_a_stay, death="Death"):
    rows = []
    for who, own in PATIENTS:
        events = [(0, "Randomised", None, None), *(row for stay in own for row in of_a_stay(*stay))]
        events.append((who["fu_days"], death if who["died"] else "End of follow-up"))
        rows += [(who["id"], *event) for event in events]
    rows = pd.DataFrame(rows, columns=["id", "day", "event", "icu_los", "los"])
    return rows.dropna(axis=1, how="all").sort_values(["id", "day"], kind="stable")


@pytest.mark.parametrize(
    ("other", "after"),
    [("Pre-admission clinic", -2), ("Hospital outpatient visit", 13), ("Admitted to ICU", 1)],
)
def test_only_what_a_discharge_ends_is_an_admission(other, after):
    def rows(day, los, cost):
        stay = [(day, "Emergency admission" if cost % 2 else "Elective admission"), (day + los, "Discharge")]
        return [*stay, (day + after, other)] if cost % 3 else stay

    results = guessed(log(rows))[1]
    assert count(results, "In hospital") == pytest.approx(COUNT)
    assert figure(results, "time_in_state", "In hospital") * YEAR == pytest.approx(DAYS_IN)


def test_a_log_with_two_lengths_is_asked_about():
    rows = log(lambda day, los, _: [(day, "Admission", 1, los)])
    for answer, days in enumerate((DAYS_IN, COUNT)):
        results = guessed(rows, answer)[1]
        assert figure(results, "time_in_state", "In hospital") * YEAR == pytest.approx(days)


def test_a_fatal_event_is_a_death_and_a_non_fatal_one_is_not():
    results = guessed(log(lambda day, *_: [(day, "Non-fatal stroke")], death="Fatal stroke"))[1]
    assert figure(results, "life_years") * YEAR == pytest.approx(DAYS_ALIVE)
    assert count(results, "Non-fatal stroke") == pytest.approx(COUNT)
