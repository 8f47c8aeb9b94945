"""Tables that a guess must not be sure of, and questions that must come to an end."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, mentions, table
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import npvcore


def life_years(rows, settings, horizon):
    valuation = {"horizon": horizon, "discount_rate": 0}
    arm = npvcore.analyse(rows, **settings | {"valuation": valuation}).to_dict()["arms"]["All"]
    return arm["patients"], arm["life_years"]["estimate"]


def area(time, died, horizon, entry=None):
    return restricted_mean_survival_time(KaplanMeierFitter().fit(time, died, entry=entry), horizon)


def stacked(key, names, sizes=(50, 50)):
    random, parts = np.random.default_rng(2), []
    for name, mean, size in zip(names, (0.7, 2), sizes, strict=True):
        time, seen = random.exponential(mean, size), random.uniform(1, 3, size)
        parts.append(pd.DataFrame({key: name, "years": np.minimum(time, seen), "status": 1 * (time <= seen)}))
    return pd.concat(parts, ignore_index=True)


@pytest.mark.parametrize(
    "rows",
    [
        stacked("endpoint", ["PFS", "OS"]),
        stacked("figure", ["Progression-free survival", "Overall survival"], (44, 50)),
        stacked("measure", ["Relapse", "Death"]),
        stacked("endpoint", [1, 2]),
        stacked("curve", ["DFS", "OS"]).assign(id=range(100)),
    ],
    ids=["PFS and OS", "in words", "by their events", "numbered", "with a row's number as id"],
)
def test_each_of_some_stacked_endpoints_can_be_read_alone(rows):
    answers = npvcore.guess(rows).answers
    assert len(answers) == 3
    found = []
    for place in range(3):
        guess = npvcore.guess(rows, answers=[place])
        assert guess.question is None
        found.append(life_years(rows, guess.settings, 1))
    parts = [*(part for _, part in rows.groupby(rows.columns[0])), rows]
    wanted = [(len(part), area(part.years, part.status, 1)) for part in parts]
    np.testing.assert_allclose(sorted(found), sorted(wanted))


def test_stacked_endpoints_are_warned_of_but_kinds_of_event_are_not():
    data = {"layout": "wide", "events": {"Dead": {"time": "years", "status": "status"}}}
    rows = stacked("endpoint", ["PFS", "OS"])
    assert mentions(analyse(rows, data=data, horizon=1).warnings, "which endpoint")
    rows["endpoint"] = np.where(rows.status == 0, "Censored", np.where(rows.index % 2, "Death", "Relapse"))
    assert not mentions(analyse(rows, data=data, horizon=1).warnings, "which endpoint")


@pytest.mark.parametrize(("name", "at_zero"), [("W", 0.3), ("lag", 0), ("u", 0.7)])
def test_a_late_entry_with_no_telling_name_is_asked_about(name, at_zero):
    random = np.random.default_rng(5)
    entry, life = random.uniform(0, 3, 200) * (random.random(200) > at_zero), random.exponential(4, 200)
    entry[:5] = 0
    rows = pd.DataFrame({name: entry, "time": np.minimum(life, entry + 4), "died": 1 * (life <= entry + 4)})
    rows = rows[life > entry]
    assert "time of entry" in npvcore.guess(rows).question
    settings = npvcore.guess(rows, answers=[0]).settings
    assert life_years(rows, settings, 4)[1] == pytest.approx(area(rows.time, rows.died, 4, rows[name]))
    assert npvcore.guess(rows.assign(**{name: random.uniform(0, 3, len(rows))})).question is None


@pytest.mark.parametrize(
    "names", [("doBase", "doEnd", "doDth"), ("dobase", "doend", "dodth"), ("a", "b", "c")]
)
def test_a_death_that_is_dated_after_the_exit_is_read(names):
    random = np.random.default_rng(6)
    life, seen = random.integers(60, 6000, 80), random.integers(1000, 5000, 80)
    died, time = life <= seen, np.minimum(life, seen)
    began = pd.Timestamp("2001-01-01") + pd.to_timedelta(random.integers(0, 700, 80), unit="D")
    left = began + pd.to_timedelta(time - died * random.integers(1, 30, 80), unit="D")
    dead = (began + pd.to_timedelta(life, unit="D")).where(died)
    rows = pd.DataFrame(dict(zip(names, (began, left, dead), strict=True)))
    *_, guess = along_first_answers(rows)
    assert life_years(rows, guess.settings, 8)[1] == pytest.approx(area(time / 365.25, died, 8))


def along_first_answers(rows):
    answers = []
    while (guess := npvcore.guess(rows, answers=answers)).question:
        yield guess
        answers.append(0)
    yield guess


@pytest.mark.parametrize(
    "text",
    [
        "id,day,event\n1,5,admission\n1,9,admission\n1,30,end of follow-up\n"
        "2,7,admission\n2,20,death\n3,40,death",
        "id,day,event\n1,5,shock\n1,9,shock\n1,30,moved away\n"
        "2,7,shock\n2,20,death\n3,40,death\n4,50,moved away",
        "id,start,stop,event\n1,0,5,ill\n1,5,30,moved\n2,0,7,ill\n2,7,20,death\n3,0,40,none\n4,0,50,moved",
        "id,end_days,died,came_day,discharge_day\n1,40,0,3,9\n1,40,0,5,\n1,40,0,50,51\n2,30,1,,",
    ],
    ids=["a log", "an ending that may be censoring", "the same in periods", "faulty stays"],
)
def test_no_answer_leads_back_to_its_question(text):
    rows, waiting = table(text), [((), ())]
    for answers, asked in waiting:
        guess = npvcore.guess(rows, time_unit="days", answers=answers)
        assert guess.question not in asked
        if guess.question:
            waiting += [((*answers, place), (*asked, guess.question)) for place in range(len(guess.answers))]
