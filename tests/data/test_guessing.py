"""The guess is right, or it asks; and one cohort gives one result however it is written."""

import subprocess
import tomllib

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import trial_files as files
from helpers import assert_same, mentions, table, transition_counts

import npvcore
from npvcore._analysis.study import Study
from npvcore._cli import main
from npvcore._data.files.file import File, FrameFile
from npvcore._guessing.guess import Guess
from npvcore._guessing.outcomes import outcomes
from npvcore._guessing.proposal import completed
from npvcore._settings.parsing import changed

WRITINGS = {
    "stays": (files.as_stays, []),
    "events": (files.as_events, []),
    "msdata": (files.as_msdata, []),
    "flags": (files.as_pfs_and_os, []),
    "yes and no": (lambda p: files.as_pfs_and_os(p, "Yes", "No"), []),
    "words": (files.as_in_words, []),
    "1 and 2": (lambda p: files.as_pfs_and_os(p, 2, 1, "status"), ["2 means"] * 2),
    "censoring flags": (lambda p: files.as_pfs_and_os(p, 0, 1, "cens"), ["0 means"] * 2),
    "dates": (files.as_dates, []),
    "ADaM": (files.as_adam, []),
}


def for_a_package(frame):
    """Statistical packages reserve some words, and want a blank text for a missing one."""
    frame = frame.rename(columns={"from": "from_state", "to": "to_state"})
    return frame.fillna({"to_state": ""})


def write_with_r(frame, path, rscript):
    frame.to_csv(path.with_suffix(".csv"), index=False)
    script = "a <- commandArgs(TRUE); saveRDS(read.csv(a[1], na.strings = '', stringsAsFactors = TRUE), a[2])"
    subprocess.run([rscript, "-e", script, path.with_suffix(".csv"), path], check=True)


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "tsv": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16"),
    "txt": lambda frame, path: path.write_text(
        frame.astype(str).mask(frame.isna(), "NA").to_string(index=False)
    ),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2),
    "parquet": lambda frame, path: frame.to_parquet(path, index=False),
    "dta": lambda frame, path: pyreadstat.write_dta(for_a_package(frame), str(path)),
    "sav": lambda frame, path: pyreadstat.write_sav(for_a_package(frame), str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(for_a_package(frame), str(path)),
    "rds": write_with_r,
}


def guess(source, unit="days"):
    file = FrameFile(source, "a") if isinstance(source, pd.DataFrame) else File.at(source)
    return Guess(Study(file), {"data": {"time_unit": unit}} if unit else {})


def answering(guessed, *labels):
    """The results after one question for each label, and no more."""
    for label in labels:
        question = guessed.questions[0]
        (answer,) = [remedy for remedy in question.remedies if label in remedy.label]
        guessed = guessed.answered(question, answer)
    assert guessed.questions == []
    settings = completed(guessed.settings, guessed.study.cohort(guessed.settings))
    return npvcore.Results(
        guessed.study, changed(settings, valuation={"horizon": 1.5, "discount_rate": 0.03})
    )


def by_position(results):
    """The figures, without the names of the states."""
    arms = results.to_dict()["arms"]
    return [
        [arm["life_years"], *arm["time_in_state"].values(), *arm["occupancy"].values()]
        for arm in arms.values()
    ]


def true_transitions(p):
    return [p.progressed.sum(), (p.died & ~p.progressed).sum(), (p.died & p.progressed).sum()]


@pytest.mark.parametrize("ending", WRITERS)
@pytest.mark.parametrize("writing", WRITINGS)
def test_one_cohort_gives_one_result_in_every_layout_coding_and_file_type(tmp_path, program, writing, ending):
    seed = list(WRITINGS).index(writing) * len(WRITERS) + list(WRITERS).index(ending)
    p, (write_down, answers) = files.patients(40, seed), WRITINGS[writing]
    path, frame = (
        tmp_path / f"a.{ending}",
        write_down(p).sample(frac=1, random_state=seed).reset_index(drop=True),
    )
    WRITERS[ending](frame, path, *([program("Rscript")] if ending == "rds" else []))
    results = answering(guess(path), *answers)
    assert list(transition_counts(results).values()) == [count for count in true_transitions(p) if count]
    plain = npvcore.analyse(files.as_stays(p), time_unit="days", horizon=1.5, discount_rate=0.03)
    assert_same(by_position(results), by_position(plain))


def test_a_trial_units_workbook_needs_no_question(tmp_path):
    p = files.patients()
    results = answering(guess(files.write_workbook(p, tmp_path / "a.xlsx"), unit=None))
    states = [("Progression-free", "Progressed"), ("Progression-free", "Dead"), ("Progressed", "Dead")]
    assert transition_counts(results) == dict(zip(states, true_transitions(p), strict=True))
    assert results.table("account").set_index("What").Money["Money used"] == pytest.approx(600 * len(p))


def test_each_answer_shows_what_it_gives():
    p = files.patients()
    guessed = guess(pd.DataFrame({"time": p.os, "status": 1 + p.died}))
    deaths = [text.split(",")[0] for text in outcomes(guessed, guessed.questions[0])]
    assert deaths == [f"{p.died.sum()} deaths", f"{(~p.died).sum()} deaths"]


@pytest.mark.parametrize(
    ("time", "status"),
    [
        ("futime", "death"),
        ("time", "DEATH_EVENT"),
        ("OS.time", "OS"),
        ("OS", "Death"),
        ("srv", "srv.s"),
        ("dtime", "death"),
        ("lenfol", "fstat"),
        ("ttdeath", "death"),
        ("Overall Survival (Days)", "Vital status"),
        ("T", "E"),
        ("studytime", "died"),
    ],
)
def test_names_that_go_together(time, status):
    p = files.patients()
    others = {
        "year": 1990 + p.age % 9,
        "sex": p.age % 2,
        "diagtime": p.age % 17,
        "hospdead": 1 * (p.died & (p.os < 99)),
    }
    guessed = guess(pd.DataFrame(others | {time: p.os, status: 1 * p.died}))
    assert transition_counts(answering(guessed)) == {("Alive", "Dead"): p.died.sum()}


def doubtful_files():
    p = files.patients()
    plain = pd.DataFrame({"time": p.os, "status": 1 * p.died})
    ages = pd.DataFrame({"entry": p.age * 365, "exit": p.age * 365 + p.os, "status": 1 * p.died})
    yield plain.assign(status=1 - p.died), ["0 means"]
    yield plain.rename(columns={"status": "alive"}).assign(alive=1 - p.died), ["0 means"]
    yield plain.assign(status=p.died * (1 + p.age % 2)), ["Each value but 0"]
    yield (
        pd.DataFrame({"t1": p.os, "d1": 1 * p.died, "t2": p.pfs, "d2": 1 * p.progressed}),
        ['"t1" with "d1", after'],
    )
    yield plain.assign(los=3, charges=p.age * 10), ["for the stay"]
    yield plain.assign(trt=p.arm.where(p.age > 50)), ["one group"]
    yield ages, ["Count each patient"]
    yield files.as_dates(p).drop(columns="last_seen"), ["the latest in the file"]
    yield files.as_dates(p).rename(columns={"randomised": "surgery"}).assign(scan=p.entry), ['"scan"']


@pytest.mark.parametrize(("frame", "answers"), list(doubtful_files()))
def test_a_file_that_can_be_read_in_two_ways_is_asked_about(frame, answers):
    results = answering(guess(frame), *answers)
    assert results.table("patients")["Reached an absorbing state"].sum() == files.patients().died.sum()


def test_events_that_are_not_made_states_are_offered():
    p = files.patients()
    frame = pd.DataFrame({"futime": p.os, "death": 1 * p.died, "rltime": p.pfs.where(p.progressed)})
    guessed = guess(frame.assign(txtime=(p.pfs // 2).where(p.age > 70)))
    (offer,) = guessed.decisions[0].remedies
    assert list(guessed.settings.data.events) == ["Relapse", "Dead"]
    assert (
        transition_counts(answering(guessed.changed(offer.changes)))["Relapse-free", "Transplant"]
        == (p.age > 70).sum()
    )


def test_endpoints_that_are_only_numbered_are_told_apart_by_their_order():
    p = files.patients()
    rows = [
        p.assign(time=p.os, status=1 * p.died, etype=1),
        p.assign(time=p.pfs, status=1 * p.progressed, etype=2),
    ]
    results = answering(guess(pd.concat(rows)[["id", "time", "status", "etype"]]))
    assert list(transition_counts(results).values()) == true_transitions(p)


def test_a_second_copy_of_the_date_of_death_is_no_state():
    frame = files.as_dates(files.patients()).drop(columns="progression_date")
    assert list(guess(frame.assign(DTHDTC=frame.death_date)).settings.data.events) == ["Dead"]


def test_causes_of_death_in_words_become_states():
    frame = table("time,status\n700,Died of disease\n800,Died of other causes\n900,Living")
    assert transition_counts(answering(guess(frame))) == {
        ("Alive", "Died of disease"): 1,
        ("Alive", "Died of other causes"): 1,
    }


def test_what_the_data_call_for_is_set_and_said():
    p = files.patients(400)
    scans = np.random.default_rng(0).uniform(100, 4000, len(p)).round()
    frame = files.as_pfs_and_os(p)
    frame = frame.assign(pfs_time=np.minimum(p.pfs, scans), pfs_event=frame.pfs_event * (p.pfs <= scans))
    guessed = guess(frame)
    data = guessed.settings.data
    assert (data.unseen, data.events["Progressed"].includes_death, guessed.questions) == ("censor", True, [])
    assert mentions([finding.text for finding in guessed.decisions], "Chosen: censor")
    followed = guess(pd.DataFrame({"relapse_time": p.pfs.where(p.progressed), "last_contact": p.os}))
    assert (followed.settings.diagram.absorbing, followed.questions) == ((), [])


def test_scans_that_stop_because_the_patient_is_dying_are_not_censored():
    p = files.patients(200)
    lapsed = p.died & (p.age % 2 == 0)
    frame = files.as_pfs_and_os(p)
    guessed = guess(
        frame.assign(pfs_time=p.pfs.mask(lapsed, p.pfs // 3), pfs_event=frame.pfs_event.mask(lapsed, 0))
    )
    assert guessed.settings.data.unseen == "no_event"
    assert mentions([finding.text for finding in guessed.decisions], "hide later deaths")


@pytest.mark.parametrize(
    ("columns", "unit"),
    [
        (lambda p: {"time": p.os}, "days"),
        (lambda p: {"time": p.os / 365.25}, "years"),
        (lambda p: {"time_wks": p.os / 7}, "weeks"),
        (lambda p: {"AVAL": p.os / 30.4375, "AVALU": "MONTHS"}, "months"),
        (lambda p: {"time": p.os / 30.4375, "first": p.entry, "final": files.on_day(p, p.os)}, "months"),
        (lambda p: {"time": p.os / 30.4375}, None),
    ],
)
def test_the_unit_of_time(columns, unit):
    p = files.patients()
    guessed = guess(pd.DataFrame(columns(p) | {"status": 1 * p.died}), unit=None)
    assert [question.setting for question in guessed.questions] == ([] if unit else ["data.time_unit"])
    assert guessed.settings.data.time_unit == (unit or "months")


def test_a_given_unit_that_is_implausible_is_questioned_once():
    p = files.patients()
    guessed = guess(pd.DataFrame({"time": p.os / 30, "status": 1 * p.died, "age": p.age}), unit="years")
    assert answering(guessed, "in months")._analysis.settings.data.time_unit == "months"
    assert mentions(answering(guessed, "right as it is").warnings, "would live past")


@pytest.mark.parametrize(("coded", "status"), [(False, 0), (True, 3)])
def test_the_command_prints_an_analysis_file_that_runs(tmp_path, capsys, coded, status):
    p = files.patients()
    assert main(["guess", str(files.write_workbook(p, tmp_path / "a.xlsx", coded))]) == status
    printed = capsys.readouterr()
    assert tomllib.loads(printed.out)["diagram"]["states"] == ["Progression-free", "Progressed", "Dead"]
    assert ("data.events.Dead.event = [2]" in printed.err, f"{p.died.sum()} deaths" in printed.err) == (
        coded,
        True,
    )
    (tmp_path / "a.toml").write_text(printed.out, encoding="utf-8")
    assert list(transition_counts(npvcore.run(tmp_path / "a.toml")).values()) == true_transitions(p)


@pytest.mark.parametrize(
    ("content", "status", "words"), [("%PDF-1.4", 2, "PDF"), ("a,b\nx,y\n", 3, "needs its events")]
)
def test_the_command_on_a_file_that_it_cannot_read(tmp_path, capsys, content, status, words):
    (tmp_path / "a.csv").write_text(content)
    assert main(["guess", str(tmp_path / "a.csv")]) == status
    assert words in capsys.readouterr().err


def untidy_files():
    p = files.patients(100)
    both, dates = files.as_pfs_and_os(p), files.as_dates(p)
    timed = pd.DataFrame({"arm": p.arm, "progression_day": p.pfs.where(p.progressed), "followup_days": p.os})
    yield (
        both.rename(columns={"os_event": "os_status (0=dead, 1=alive)"}).assign(
            **{"os_status (0=dead, 1=alive)": 1 - p.died}
        ),
        [],
    )
    yield both.assign(pfs_time=p.pfs * p.progressed, pfs_event=1 * p.progressed), []
    yield both.assign(os_time=p.os + 1), []
    yield both.assign(pfs_time=(p.pfs / 30.4375).round(2)), []
    yield both.assign(pfs_time=p.pfs + 0.4), []
    yield timed.assign(days_to_death=p.os.where(p.died, 9999)), ["9999"]
    yield timed.assign(days_to_death=p.os.where(p.died, 0)), ['"0"']
    yield timed.assign(days_to_death=p.os.astype(str).where(p.died, "'--")), []
    yield dates.assign(death_date=dates.death_date.astype(str).where(p.died, "2099-12-31")), ["2099"]
    yield files.as_adam(p).assign(AVAL=[*p.pfs / 7, *p.os], AVALU=["WEEKS"] * len(p) + ["DAYS"] * len(p)), []


@pytest.mark.parametrize(("frame", "answers"), list(untidy_files()))
def test_codes_keys_and_clocks_that_differ(frame, answers):
    p = files.patients(100)
    # A progression on the day before a death cannot be told from that death where the clocks are a day apart.
    close = (p.progressed & p.died & (p.os - p.pfs <= 2)).sum()
    assert list(transition_counts(answering(guess(frame), *answers)).values()) == pytest.approx(
        true_transitions(p), abs=int(close)
    )


def test_a_codebook_bills_in_months_and_costs_in_thousands(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        table("id,days,status\n1,700,0\n2,900,1\n3,800,1").to_excel(book, sheet_name="Patients", index=False)
        table("id,month,Cost (£000)\n1,6,3\n2,24,5").to_excel(book, sheet_name="Bills", index=False)
        table('Column,Meaning\nstatus,"0 = dead, 1 = alive"').to_excel(book, sheet_name="Key", index=False)
    results = answering(guess(tmp_path / "a.xlsx"), "Multiply")
    assert transition_counts(results) == {("Alive", "Dead"): 1}
    assert results.table("outcomes")["Cost (NPV)"][0] == pytest.approx(1000 * np.exp(-0.015))


def test_a_flag_for_each_cause_of_death():
    frame = table("time,cancer_death,other_death\n700,1,0\n800,0,1\n900,0,0")
    assert transition_counts(answering(guess(frame))) == {
        ("Alive", "Cancer death"): 1,
        ("Alive", "Other death"): 1,
    }


def test_an_arm_with_a_stray_full_stop_is_asked_about():
    frame = table("id,arm,days,died\n1,Control,700,1\n2,Control,900,0\n3,Control.,800,1\n4,New,950,0")
    for answer, sizes in (
        ('Read "Control." as "Control"', {"Control": 3, "New": 1}),
        ("They are two arms", {"Control": 2, "Control.": 1, "New": 1}),
    ):
        results = answering(guess(frame), answer)
        assert {name: arm["patients"] for name, arm in results.to_dict()["arms"].items()} == sizes
        assert not mentions(results.warnings, "different arms")
