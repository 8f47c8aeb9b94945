"""One cohort in tables that mislead: with no question the reading is right, and otherwise some answer is."""

import tomllib

import numpy as np
import pandas as pd
import pytest
import trial_files as files
from helpers import table, transition_counts

import npvcore
from npvcore._cli import main
from npvcore._data.layouts.templates import TEMPLATES


def facts(source, settings):
    found = npvcore.analyse(source, **settings | {"valuation": {"horizon": 1}})
    arms = found.table("outcomes")
    sizes = sorted(arms["Patients"])
    return (
        sizes,
        sum(transition_counts(found).values()),
        *(round(np.average(arms[key], weights=arms["Patients"]), 4) for key in ("Life-years", "Cost (NPV)")),
    )


def answers_that_lead_to(truth, source, unit="days", given=()):
    """The fewest, and of those the earliest; None if there are none."""
    waiting = [given]
    for answers in waiting:
        guess = npvcore.guess(source, time_unit=unit, answers=answers)
        if guess.question:
            waiting += [(*answers, place) for place in range(len(guess.answers) if len(answers) < 3 else 0)]
        elif facts(source, guess.settings) == truth:
            return answers
        elif not answers:
            return None
    return None


def plain(p):
    return pd.DataFrame({"id": p.id, "arm": p.arm, "futime": p.os, "death": 1 * p.died})


def visits(p, **names):
    rows = plain(p).loc[p.index.repeat(1 + p.os // 300)]
    return rows.assign(visit=rows.groupby("id").cumcount(), bili=np.arange(len(rows)) % 11 / 3).rename(
        columns=names
    )


def redcap(p):
    first = pd.DataFrame(
        {"record_id": p.id, "redcap_event_name": "baseline_arm_1", "arm": p.arm, "age": p.age}
    )
    last = pd.DataFrame(
        {"record_id": p.id, "redcap_event_name": "end_arm_1", "os_days": p.os, "os_status": 1 * p.died}
    )
    return pd.concat([first, first[["record_id"]].assign(redcap_event_name="month_6_arm_1", weight=70), last])


def counting(p, **names):
    stays = files.as_stays(p)
    rows = stays.assign(event=1 * (stays.to == "Dead"), relapsed=1 * (stays["from"] == "Progressed"))
    return rows.drop(columns=["from", "to"]).rename(columns=names)


def suffixes(p):
    return files.as_pfs_and_os(p).rename(
        columns={"pfs_time": "timeS", "pfs_event": "statusS", "os_time": "timeT", "os_event": "statusT"}
    )


def switched(p):
    return p.arm.where(p.age % 5 > 0, "New")


def from_randomisation(p):
    rows = files.as_dates(p).assign(consent_date=p.entry - pd.Timedelta(days=60))
    never = rows[:9].assign(**{rows.columns[0]: range(9)}, randomised=pd.NaT, death_date=pd.NaT)
    return pd.concat([rows, never])


WRITINGS = {
    "the outcome on every visit": (visits, False, 0),
    "an id with an unusual name": (lambda p: visits(p, id="kennung"), False, 1),
    "a long REDCap export": (redcap, False, 0),
    "start, stop and event": (counting, True, 1),
    "the same, with names that say nothing": (
        lambda p: counting(p, id="k", start="a", stop="b", event="y", relapsed="z"),
        True,
        1,
    ),
    "one time a transition": (
        lambda p: files.as_stays(p).drop(columns="start").rename(columns={"stop": "time"}),
        True,
        0,
    ),
    "pairs by their suffix": (suffixes, True, 1),
    "names that say nothing": (
        lambda p: plain(p).rename(columns={"futime": "y", "death": "d"}).assign(w=p.age, z=p.age % 2),
        False,
        1,
    ),
    "a constant column": (lambda p: files.as_pfs_and_os(p).assign(disease_type="Lung"), True, 0),
    "a heart rate and a centre": (lambda p: plain(p).assign(hr=p.age + 20, center=p.age % 7), False, 0),
    "randomised and received": (
        lambda p: plain(p).rename(columns={"arm": "randomised_group"}).assign(treatment=switched(p)),
        False,
        0,
    ),
    "two names for the arm": (
        lambda p: plain(p).rename(columns={"arm": "rx"}).assign(treatment=switched(p)),
        False,
        1,
    ),
    "some never randomised": (from_randomisation, True, 1),
}


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("name", WRITINGS)
def test_the_reading_is_right_or_an_answer_is(name, seed):
    (write_down, has_progression, questions), p = WRITINGS[name], files.patients(60, seed)
    stays = files.as_stays(p if has_progression else p.assign(progressed=False, pfs=p.os))
    frame = write_down(p).reset_index(drop=True)
    frame = frame[np.random.default_rng(seed).permutation(frame.columns)] if seed > 1 else frame
    assert len(answers_that_lead_to(facts(stays, {"time_unit": "days"}), frame)) == questions


@pytest.mark.parametrize("flags", [False, True])
def test_two_columns_that_make_three_arms(flags):
    p = files.patients(90)
    third = p.arm.where((p.arm == "Control") | (p.age % 2 == 0), "Third")
    columns = (
        {"drug_a": 1 * (third == "New"), "drug_b": 1 * (third == "Third")}
        if flags
        else {"treat": p.arm, "arms": third}
    )
    truth = facts(plain(p).assign(arm=third), npvcore.guess(plain(p)).settings)
    assert answers_that_lead_to(truth, plain(p).drop(columns="arm").assign(**columns)) == (0,) * flags


def test_zero_for_never_is_no_end_of_the_watch():
    p = files.patients()
    never = ~p.progressed & (p.age % 2 == 0)
    frame = plain(p).assign(relapse_time=p.pfs.mask(never, 0), relapse=1 * p.progressed)
    assert answers_that_lead_to(facts(files.as_stays(p), {"time_unit": "days"}), frame) == ()


def test_a_status_that_is_often_unknown_makes_no_state():
    p = files.patients()
    frame = files.as_pfs_and_os(p)
    frame.loc[p.age > 70, ["pfs_time", "pfs_event"]] = np.nan
    assert list(npvcore.guess(frame).settings["data"]["events"]) == ["Dead"]


@pytest.mark.parametrize(
    ("labels", "answers"),
    [
        ([1, 2, 3], (0,)),
        (["Baseline", "Month 6", "Month 12"], ()),
        (["baseline_arm_1", "month_6_arm_1", "month_12_arm_1"], ()),
    ],
)
def test_visits_that_are_numbered_or_named(labels, answers):
    rows = pd.DataFrame(
        {"id": np.repeat([1, 2], 3), "visit": labels * 2, "utility": 0.5, "cost": [900, 100, 200] * 2}
    )
    assert answers_that_lead_to(([2], 0, 1.0, 300.0), rows, "months") == answers


@pytest.mark.parametrize("names", [{}, {"cost": "c", "qaly": "e"}])
def test_totals_ask_for_a_period_that_can_hold_them(names):
    rows = table("id,arm,cost,qaly\n1,A,100,1.2\n2,A,300,0.4\n3,B,500,1.8\n4,B,700,1.6").rename(columns=names)
    given = [0] * bool(names)
    assert npvcore.guess(rows, answers=given).answers[0].startswith("2 years")
    found = npvcore.analyse(rows, **npvcore.guess(rows, answers=[*given, 0]).settings)
    assert found.to_dict()["comparison"]["B"]["icer"] == pytest.approx(400 / 0.9, rel=1e-5)


def test_several_costs_are_added_unless_one_is_their_total():
    p = files.patients()
    frame = plain(p).assign(drug_cost=p.age, care_cost=p.os % 50)
    whole = frame.assign(cost_overall=frame.drug_cost + frame.care_cost)
    assert npvcore.guess(whole).settings["data"]["columns"]["total_cost"] == "cost_overall"
    assert answers_that_lead_to(facts(whole, npvcore.guess(whole).settings), frame) == (0,)


def test_a_sheet_for_each_arm_two_of_bills_and_one_of_notes(tmp_path):
    p, path = files.patients(), tmp_path / "a.xlsx"
    bills = pd.DataFrame({"id": p.id, "day": 1, "cost": p.age})
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"Notes": ["Simulated patients.", "Costs are invented."]}).to_excel(
            book, sheet_name="About", index=False
        )
        for arm, rows in plain(p).groupby("arm"):
            rows.drop(columns="arm").to_excel(book, sheet_name=arm, index=False)
        bills.to_excel(book, sheet_name="Drugs", index=False)
        bills.rename(columns={"cost": "amount", "day": "start"}).to_excel(
            book, sheet_name="Care", index=False
        )
    sizes, count, years, _ = facts(plain(p), npvcore.guess(plain(p)).settings)
    assert answers_that_lead_to((sizes, count, years, round(2 * p.age.mean(), 4)), path) == (0, 0)


def test_sheets_that_each_number_their_own_patients(tmp_path):
    p, path = files.patients(), tmp_path / "a.xlsx"
    with pd.ExcelWriter(path) as book:
        for arm, rows in plain(p).groupby("arm"):
            rows.drop(columns="arm").assign(id=range(len(rows))).to_excel(book, sheet_name=arm, index=False)
    assert answers_that_lead_to(facts(plain(p), npvcore.guess(plain(p)).settings), path) == (0,)


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_row_of_units_and_a_sheet_of_notes(tmp_path, ending):
    path, frame = (
        tmp_path / f"a.{ending}",
        pd.DataFrame({"id": [None, 1, 2], "time": ["(months)", 6, 18], "death": ["1 = yes", 1, 1]}),
    )
    if ending == "csv":
        frame.to_csv(path, index=False)
    else:
        with pd.ExcelWriter(path) as book:
            table("Term,Meaning\ntime,Months from the start").to_excel(book, sheet_name="Key", index=False)
            frame.to_excel(book, sheet_name="Data", index=False)
    data = npvcore.guess(path).settings["data"]
    data.pop("sheet", None)
    assert (data["time_unit"], facts(path, {"data": data})) == ("months", ([2], 2, 0.75, 0))


def test_the_template_of_start_and_stop():
    truth = facts(table(TEMPLATES["sojourns"]).iloc[:, :6], {"time_unit": "days"})
    assert answers_that_lead_to(truth, table(TEMPLATES["intervals"])) == (0,)


def test_the_command_counts_answers_from_one(tmp_path, capsys):
    p, path = files.patients(), tmp_path / "a.csv"
    pd.DataFrame({"time": p.os, "status": 1 + p.died}).to_csv(path, index=False)
    for answer, status, event in (("1", 0, [2]), ("2", 0, [1])):
        assert main(["guess", str(path), "--answers", answer]) == status
        assert tomllib.loads(capsys.readouterr().out)["data"]["events"]["Dead"]["event"] == event
    for answer, words in (("0", "from 1 to 2"), ("1,1", "has no question")):
        assert (main(["guess", str(path), "--answers", answer]), words in capsys.readouterr().err) == (
            2,
            True,
        )


def test_a_file_that_no_answer_can_mend_is_refused():
    with pytest.raises(npvcore.InputError, match="needs its events"):
        npvcore.guess(table("a,b\nx,y"))
