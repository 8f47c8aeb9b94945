"""Events that recur, in every layout: each one counts, and a stay is time in its state."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, mentions, refusal, table, transition_counts

import npvcore
from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._settings.editing import rename_state
from npvcore._settings.parsing import as_dict, parse, remedied

HORIZON = 730
BEGAN = pd.Timestamp("2021-01-04")


@dataclass
class Patient:
    id: int
    end: int
    died: bool
    stays: list[tuple[int, int]]
    """Each admission and discharge. The last may run past the end."""

    @property
    def who(self):
        return {"id": self.id, "arm": ("Usual", "New")[self.id % 2]}

    @property
    def outcome(self):
        return self.who | {"follow_up_days": self.end, "died": int(self.died)}

    @property
    def known(self):
        """The stays as a file has them, with no discharge where there was none."""
        return [(a, b if b <= self.end else None) for a, b in self.stays]


def simulated(count=60, seed=3):
    """Nobody is censored before the horizon, so every result is a plain mean."""
    random, patients = np.random.default_rng(seed), []
    for number in range(1, count + 1):
        life, seen = int(random.exponential(900)) + 20, int(random.uniform(HORIZON + 1, 900))
        stays, day = [], 1 + int(random.exponential(250))
        while day < min(life, seen):
            stays.append((day, day + int(random.choice([0, 1, 3, 8, 30]))))
            day = max(stays[-1][1] + int(random.exponential(200) * (random.random() > 0.1)), day + 1)
        if number % 9 == 0 and stays and life <= seen:
            life = stays[-1][0] + 2
            stays[-1] = (stays[-1][0], life + number % 2)
        patients.append(Patient(number, min(life, seen), life <= seen, stays))
    return patients


PATIENTS = simulated()
ADMISSIONS = np.mean([sum(a <= HORIZON for a, _ in p.stays) for p in PATIENTS])
DAYS_IN = np.mean([sum(max(min(b, p.end, HORIZON) - a, 0) for a, b in p.stays) for p in PATIENTS])
DAYS_ALIVE = np.mean([min(p.end, HORIZON) for p in PATIENTS])


def log(word="admission", out=None, start=None, ends=("end of follow-up", "death")):
    rows = []
    for p in PATIENTS:
        events = [(0, start)] if start else []
        for a, b in p.known:
            events += [(a, word), (b, out)] if out and b is not None else [(a, word)]
        rows += [p.who | {"day": day, "event": name} for day, name in [*events, (p.end, ends[p.died])]]
    return pd.DataFrame(rows)


def dated(rows, zero=None, **names):
    """With these columns as dates, under their new names."""
    began = BEGAN + pd.to_timedelta(rows.id * 3, unit="D")
    days = {old: began + pd.to_timedelta(rows[old].fillna(0), unit="D") for old in names}
    dates = {old: days[old].dt.strftime("%d/%m/%Y").where(rows[old].notna()) for old in names}
    return rows.assign(**dates, **({zero: began.dt.strftime("%d/%m/%Y")} if zero else {})).rename(
        columns=names
    )


def gaps(rows, name):
    return rows.assign(day=rows.day - rows.groupby("id").day.shift(fill_value=0)).rename(
        columns={"day": name}
    )


def coded(rows):
    return rows.assign(event=rows.event.map({"end of follow-up": 0, "admission": 1, "death": 2}))


def flagged(rows):
    flags = {"admitted": 1 * (rows.event == "admission"), "died": 1 * (rows.event == "death")}
    return rows.assign(**flags).drop(columns="event")


def a_row_a_stay(start="admission_day", stop="discharge_day"):
    rows = [p.outcome | {start: a, stop: b} for p in PATIENTS for a, b in p.known or [(None, None)]]
    return pd.DataFrame(rows).drop(columns=[None], errors="ignore")


def with_lengths():
    rows = [
        p.outcome | {"admission_day": a, "los": a and b - a}
        for p in PATIENTS
        for a, b in p.stays or [(None, None)]
    ]
    return pd.DataFrame(rows)


def numbered(start="admission{}_day", stop=None):
    rows = []
    for p in PATIENTS:
        rows.append(p.outcome)
        for number, (a, b) in enumerate(p.known, 1):
            rows[-1] |= {start.format(number): a} | ({stop.format(number): b} if stop else {})
    return pd.DataFrame(rows)


def numbered_dates():
    rows = numbered("adm_date_{}", "disch_date_{}")
    rows["death"] = rows.follow_up_days.where(rows.pop("died") == 1)
    names = {title: title for title in rows if "_date_" in title}
    return dated(rows, "randomised", death="death_date", follow_up_days="last_contact", **names)


def numbered_with_statuses():
    rows = numbered("hosp{}_time")
    for title in rows.filter(like="hosp"):
        rows[title.replace("time", "status")] = 1 * rows[title].notna()
        rows[title] = rows[title].fillna(rows.follow_up_days)
    return rows


def numbered_gaps():
    rows = numbered("admission_gap{}")
    times = rows.filter(like="gap")
    return rows.assign(**times - times.shift(axis=1, fill_value=0))


def with_a_kind():
    rows = a_row_a_stay("event_day", None)
    return rows.assign(kind=np.where(rows.event_day.notna(), "Exacerbation", None))


def numbered_log():
    rows = log(start="entry")
    number = rows.groupby("id").cumcount().astype(str)
    return rows.assign(event=rows.event.where(rows.event != "admission", "admission " + number))


def shuffled(rows):
    return rows.sample(frac=1, random_state=1)


COUNTED = {
    "a log of days": (log, 0),
    "a shuffled log": (lambda: shuffled(log()), 0),
    "a dated log": (lambda: dated(log(start="randomised", ends=("last contact", "died")), day="date"), 0),
    "a dated log beside a date of entry": (lambda: dated(log(), "rand_date", day="event_date"), 0),
    "a log of falls": (lambda: log("FALL", start="Enrolled", ends=("Study end", "Deceased")), 0),
    "a log of relapses": (lambda: log("Relapse", start="Baseline", ends=("Censored", "Dead")), 0),
    "a log of something else": (lambda: log("shock", start="implant"), 1),
    "a log of codes": (lambda: coded(log()), 1),
    "a dated log of flags": (lambda: flagged(dated(log(start="entry"), day="date")), 2),
    "gaps and words": (lambda: gaps(log(), "days_since_previous"), 0),
    "gaps and codes": (lambda: gaps(coded(log()), "gap"), 1),
    "gaps with no telling name": (lambda: gaps(flagged(log()), "time"), 1),
    "numbered gaps in any order": (
        lambda: shuffled(gaps(coded(log()), "gaptime").assign(enum=log().groupby("id").cumcount() + 1)),
        1,
    ),
    "a log that numbers its events": (numbered_log, 0),
    "a log beside the outcome": (
        lambda: (
            log(start="entry")
            .query("event in ('entry', 'admission')")
            .merge(pd.DataFrame(p.outcome for p in PATIENTS))
        ),
        0,
    ),
    "numbered days to hospital": (lambda: numbered("hosp{}_days"), 0),
    "a row an event": (lambda: a_row_a_stay("infection_day", None), 0),
    "a row an event of some kind": (with_a_kind, 0),
    "a row for something else": (lambda: a_row_a_stay("shock_day", None), 1),
    "numbered columns": (numbered, 0),
    "numbered columns with zeros": (lambda: numbered("exac_{}").fillna(0), 0),
    "numbered columns with statuses": (numbered_with_statuses, 0),
    "numbered columns of something else": (lambda: numbered("event{}_days"), 1),
    "numbered gaps": (numbered_gaps, 1),
}
TIMED = {
    "a log with discharges": (lambda: log("Admitted", "Discharged"), 0),
    "a shuffled dated log with discharges": (
        lambda: shuffled(dated(log("Hospital admission", "Hospital discharge", "Randomised"), day="date")),
        0,
    ),
    "a log of exacerbations that end": (lambda: log("exacerbation start", "exacerbation end"), 0),
    "a row a stay": (a_row_a_stay, 0),
    "a row a dated stay": (
        lambda: dated(a_row_a_stay(), "rand_date", admission_day="admidate", discharge_day="disdate"),
        0,
    ),
    "a row a stay with its length": (with_lengths, 0),
    "a row a stay with its number": (
        lambda: a_row_a_stay().assign(admission_no=lambda rows: rows.groupby("id").cumcount() + 1),
        0,
    ),
    "a row a stay, and death on the last": (
        lambda: a_row_a_stay().assign(died=lambda rows: rows.died * ~rows.id.duplicated(keep="last")),
        0,
    ),
    "stays that start and end": (lambda: a_row_a_stay("stay_start", "stay_end"), 0),
    "dates in and out": (lambda: a_row_a_stay("day_in", "day_out"), 1),
    "numbered pairs": (lambda: numbered("admit{}", "discharge{}"), 0),
    "numbered pairs of dates": (numbered_dates, 0),
}


def read(rows, questions):
    """By the first answers."""
    guess = npvcore.guess(rows, time_unit="days", answers=[0] * questions)
    assert guess.question is None
    settings = guess.settings
    settings["data"]["columns"]["arm"] = ""
    first, *others = settings["diagram"]["states"]
    (state,) = set(others) - {"Dead"}
    price = {"transition_costs": [{"from": first, "to": state, "cost": 1}], "discount_rate": 0}
    found = npvcore.analyse(rows, **settings | {"valuation": price | {"horizon": HORIZON / 365.25}})
    return found, found.to_dict()["arms"]["All"], state


@pytest.mark.parametrize("name", [*COUNTED, *TIMED])
def test_every_event_counts_however_it_is_written(name):
    write, questions = (COUNTED | TIMED)[name]
    found, arm, state = read(write(), questions)
    days = [365.25 * value["estimate"] for value in (arm["life_years"], arm["time_in_state"][state])]
    assert [arm["npv"]["estimate"], *days] == pytest.approx(
        [ADMISSIONS, DAYS_ALIVE, DAYS_IN * (name in TIMED)]
    )
    in_hospital = sum(p.died and bool(p.stays) and p.stays[-1][1] >= p.end for p in PATIENTS)
    assert in_hospital > 1
    assert transition_counts(found).get((state, "Dead"), 0) == in_hospital * (name in TIMED)
    assert [text for text in found.warnings if "No utility" not in text and "just as" not in text] == []


STAYS = {
    "layout": "wide",
    "several_rows": "merge",
    "labels": {"Start": "Home"},
    "events": {"Dead": {"time": "end", "status": "died"}},
    "recurring": {"Ward": {"start": "came", "stop": "left"}},
}
HEADER = "id,end,died,came,left\n"


def years(found):
    return {
        name: value["estimate"] for name, value in found.to_dict()["arms"]["All"]["time_in_state"].items()
    }


def test_stays_give_what_the_same_sojourns_give():
    rows = table(HEADER + "1,3,1,1,1\n1,3,1,2,3\n2,4,0,0.5,1\n2,4,0,1,2\n3,2.5,0,2,\n4,4,0,,")
    sojourns = table(
        "id,from,to,start,stop\n1,Home,Ward,0,1\n1,Ward,Home,1,1\n1,Home,Ward,1,2\n1,Ward,Dead,2,3\n"
        "2,Home,Ward,0,0.5\n2,Ward,Home,0.5,1\n2,Home,Ward,1,1\n2,Ward,Home,1,2\n2,Home,,2,4\n"
        "3,Home,Ward,0,2\n3,Ward,,2,2.5\n4,Home,,0,4"
    )
    price = {"transition_costs": [{"from": "Home", "to": "Ward", "cost": 7}]}
    assert_same(
        analyse(rows, data=STAYS, **price).to_dict()["arms"], analyse(sojourns, **price).to_dict()["arms"]
    )


@pytest.mark.parametrize(("choice", "count"), [(None, 3), ("count", 3), ("join", 1)])
def test_stays_that_overlap_count_no_day_twice(choice, count):
    rows = table(HEADER + "1,4,0,1,2\n1,4,0,1.5,3\n1,4,0,1.6,1.7")
    found = analyse(rows, data=STAYS | ({"overlapping_stays": choice} if choice else {}), discount_rate=0)
    assert (transition_counts(found)["Home", "Ward"], years(found)["Ward"]) == (count, pytest.approx(2))
    assert bool(mentions(found.warnings, "begins before the one before it")) == (choice is None)


@pytest.mark.parametrize(
    ("stays", "words"),
    [
        ("2,3,1,2,1", "ends before it begins"),
        ("2,3,1,1,\n2,3,1,2,2.5", "has no end, and then happens again"),
        ("2,3,1,3.5,3.6", "after its end"),
        ("2,3,1,-1,-0.5", "before follow-up"),
        ("2,3,1,,2", "is blank"),
    ],
)
def test_a_stay_that_fits_no_history_is_refused(stays, words):
    error = refusal(table(f"{HEADER}1,4,0,1,2\n{stays}"), data=STAYS)
    assert (words in str(error), error.patients) == (True, ("2",))


def test_a_stray_stay_can_be_left_out_and_a_long_open_one_is_warned_of():
    rows = table(HEADER + "1,4,0,1,1.1\n1,4,0,5,6\n2,4,0,1,")
    found = analyse(rows, data=STAYS | {"stray_events": "exclude"}, discount_rate=0)
    assert years(found)["Ward"] == pytest.approx((0.1 + 3) / 2)
    assert mentions(found.warnings, "has no end")


def test_each_stay_brings_its_own_cost():
    rows = a_row_a_stay()
    rows["cost"] = 100 + rows.admission_day % 50
    rows = rows.drop(columns="arm")
    found = npvcore.analyse(
        rows, **npvcore.guess(rows).settings | {"valuation": {"horizon": 2, "discount_rate": 0}}
    )
    paid = rows.cost[rows.admission_day <= 730].sum() / len(PATIENTS)
    assert found.to_dict()["arms"]["All"]["npv"]["estimate"] == pytest.approx(paid)


@pytest.mark.parametrize("others", [0, None])
def test_the_costs_in_a_log_count(others):
    rows = (
        log().drop(columns="arm").assign(cost=lambda rows: np.where(rows.event == "admission", 100, others))
    )
    valuation = {"horizon": HORIZON / 365.25, "discount_rate": 0}
    found = npvcore.analyse(rows, **npvcore.guess(rows).settings | {"valuation": valuation})
    assert found.to_dict()["arms"]["All"]["npv"]["estimate"] == pytest.approx(100 * ADMISSIONS)


def test_a_slip_in_one_rows_arm_does_not_lose_the_arms():
    rows = a_row_a_stay()
    row = rows.index[rows.id == rows.id.mode()[0]][0]
    rows.loc[row, "arm"] = rows.arm[row].upper()
    assert "in 2 arms" in str(npvcore.guess(rows))
    rows.loc[row, "arm"] += "."
    assert 'disagree in the column "arm"' in npvcore.guess(rows).question


def test_counts_at_visits_are_no_times_of_events():
    rows = pd.DataFrame([p.outcome | {"visit": visit} for p in PATIENTS for visit in range(3)])
    counts = np.random.default_rng(1).integers(0, 40, (3, len(rows)))
    guess = npvcore.guess(rows.assign(falls=counts[0], hosp_days=counts[1], hospital_id=counts[2]))
    assert (guess.question, guess.settings["diagram"]["states"]) == (None, ["Alive", "Dead"])


@pytest.mark.parametrize(
    "settings",
    [
        {"model": {"method": "regression"}},
        {"inference": {"bootstrap": 5}},
        {"extrapolation": {"family": "exponential", "start": 1}},
    ],
    ids=str,
)
def test_stays_hold_under_other_settings(settings):
    rows = a_row_a_stay().drop(columns="arm")
    valuation = {"horizon": 2, "discount_rate": 0, "state_costs": {"In hospital": 365.25}}
    found = npvcore.analyse(rows, **npvcore.guess(rows).settings | {"valuation": valuation} | settings)
    cost = found.to_dict()["arms"]["All"]["npv"]
    assert cost["estimate"] == pytest.approx(DAYS_IN, abs=cost["se"])


def test_follow_up_may_begin_with_the_first_admission():
    rows = table(
        "id,admission_date,discharge_date,death_date,last_contact\n"
        "1,2020-01-01,2020-01-11,,2020-12-31\n1,2020-03-01,2020-03-05,,2020-12-31\n"
        "2,2020-02-01,2020-02-03,2020-02-21,2020-02-21"
    )
    settings = npvcore.guess(rows, answers=[0]).settings
    found = npvcore.analyse(rows, **settings | {"valuation": {"horizon": 100 / 365.25, "discount_rate": 0}})
    assert [years(found)[state] * 365.25 for state in ("In hospital", "Alive")] == pytest.approx([8, 52])


def test_two_kinds_of_event_in_one_log():
    rows = table(
        "id,day,event\n1,10,fall\n1,10,admission\n1,12,fall\n1,20,discharge\n1,90,death\n2,5,fall\n2,100,censored"
    )
    found = npvcore.analyse(rows, **npvcore.guess(rows).settings)
    assert (transition_counts(found)["Alive", "Fall"], transition_counts(found)["Alive", "In hospital"]) == (
        3,
        1,
    )


LOG = {"layout": "events", "recurring": {"Ward": {"event": "in", "until": "out"}}}


def test_a_log_that_lacks_a_discharge_or_an_end_says_so():
    rows = table("id,time,state\n1,1,in\n1,2,in\n1,2.5,out\n1,4,censored\n2,1,in\n2,2,out")
    assert refusal(rows, data=LOG).rows == (2,)
    assert mentions(analyse(rows[1:], data=LOG).warnings, "No row ends the follow-up of 1 patient")
    assert years(analyse(rows[1:], data=LOG | {"closing": 4}, discount_rate=0))["Ward"] == pytest.approx(0.75)


def test_a_dated_log_needs_to_say_when_follow_up_began():
    error = refusal(
        dated(log(), day="time").rename(columns={"event": "state"}),
        data=LOG | {"recurring": {"admission": {}}},
    )
    assert error.setting == "data.columns.date_zero"


@pytest.mark.parametrize(
    ("rows", "data", "words"),
    [
        (
            log("shock", start="Well"),
            {"layout": "events", "columns": {"time": "day", "state": "event"}},
            "follows itself",
        ),
        (
            numbered(),
            {
                "layout": "wide",
                "events": {
                    "Admitted": {"time": "admission1_day"},
                    "Dead": {"time": "follow_up_days", "status": "died"},
                },
            },
            "Only the first",
        ),
        (
            a_row_a_stay(),
            {
                "layout": "wide",
                "several_rows": "merge",
                "events": {"Dead": {"time": "follow_up_days", "status": "died"}},
            },
            "do not count",
        ),
    ],
    ids=["states", "numbered", "merged"],
)
def test_written_settings_that_lose_repeats_are_warned_of_with_a_remedy(rows, data, words):
    study = Study(File("rows.csv", rows.to_csv(index=False).encode()))
    settings = parse({"data": data | {"time_unit": "days"}, "valuation": {"horizon": 1}})
    (warning,) = [found for found in study.cohort(settings).account.warnings if words in found.text]
    counted, left = (
        npvcore.analyse(rows, **as_dict(remedied(settings, one.changes))) for one in warning.remedies
    )
    assert max(transition_counts(counted).values()) == sum(len(p.stays) for p in PATIENTS)
    assert not mentions([*counted.warnings, *left.warnings], words)


def test_gaps_that_are_read_as_times_are_warned_of():
    rows = gaps(flagged(log()), "stop").assign(died=0)
    events = {"Admitted": {"time": "stop", "status": "admitted", "recurs": True}}
    data = {"layout": "intervals", "columns": {"start": ""}, "events": events}
    assert mentions(analyse(rows, data=data, time_unit="days", horizon=1).warnings, "row before")


def test_a_renamed_and_saved_analysis_keeps_its_stays(tmp_path):
    for rows in (log("Admitted", "Discharged", "Entry"), numbered_dates()):
        settings = parse(npvcore.guess(rows).settings)
        renamed = rename_state(rename_state(settings, "In hospital", "Ward"), "Alive", "Home")
        npvcore.analyse(rows, **as_dict(renamed)).save(tmp_path / "a.npvcore")
        before, after = (
            transition_counts(npvcore.analyse(rows, **as_dict(settings))),
            transition_counts(npvcore.run(tmp_path / "a.npvcore")),
        )
        assert after["Home", "Ward"] == before["Alive", "In hospital"] == sum(len(p.stays) for p in PATIENTS)
