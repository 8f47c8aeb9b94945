"""The guess tells visits from transitions, and one trial gives one fit however its visits are written."""

import numpy as np
import pandas as pd
import pytest
from panel_trials import COSTS, RATES, paths, visits

import npvcore
from npvcore._analysis.study import Study
from npvcore._data.files.file import FrameFile
from npvcore._settings.parsing import parse, remedied

STAYS = paths(150, 1)
ENDS = STAYS.groupby("id").tail(1).set_index("id")
ROWS = visits(STAYS, 1, unknown=0.1).drop(columns="x")
IS_LAST = ~ROWS.id.duplicated(keep="last")
SEEN = ROWS[~IS_LAST].assign(end=ROWS.id.map(ENDS.stop), died=ROWS.id.map(ENDS.to == "Dead"))
CODES = {"Well": 1, "Ill": 2, "Dead": 3}
ARROWS = "which transitions are direct"


def dated(years):
    return pd.Timestamp("2015-01-01") + pd.to_timedelta(years * 365.25, "D")


def questions(source):
    """Each in turn, with its first answer; and the settings that follow."""
    found = []
    while (guess := npvcore.guess(source, time_unit="years", answers=[0] * len(found))).question:
        found.append(guess.question)
    return found, guess.settings


def log_likelihood(source, **settings):
    results = npvcore.analyse(source, **settings | {"valuation": {"horizon": 3}})
    return results.to_dict()["panel"]["log_likelihood"]


@pytest.fixture(scope="module")
def plain():
    data = {"layout": "panel", "time_unit": "years"}
    return log_likelihood(ROWS, data=data, diagram={"transitions": list(RATES)})


WRITINGS = {
    "shuffled, with words": (
        ROWS.fillna({"state": IS_LAST.map({True: "Alive", False: "Not assessed"})}).sample(
            frac=1, random_state=1
        ),
        [],
    ),
    "codes": (ROWS.assign(state=ROWS.state.map(CODES).fillna(99), statemax=1), ["99", "Is it a death"]),
    "calendar years": (ROWS.assign(time=ROWS.time + 2000 + ROWS.id / 20), ["never near 0"]),
    "gaps": (
        ROWS.assign(time=ROWS.groupby("id").time.diff().fillna(0)),
        ["since the patient's row before"],
    ),
    "a score": (ROWS.assign(utility=ROWS.state.map({"Well": 0.8, "Ill": 0.5})), []),
    "a time and a status of death": (SEEN.rename(columns={"end": "os_years"}), []),
    "dates of death and last contact": (
        SEEN[["id", "arm", "state"]].assign(
            visit_date=dated(SEEN.time),
            date_of_death=dated(SEEN.end.where(SEEN.died)),
            last_contact=dated(SEEN.end),
        ),
        [],
    ),
}


@pytest.mark.parametrize("name", WRITINGS)
def test_visits_give_one_fit_however_they_are_written(name, plain):
    rows, first = WRITINGS[name]
    asked, settings = questions(rows)
    assert all(words in text for words, text in zip([*first, ARROWS], asked, strict=True))
    assert log_likelihood(rows, **settings) == pytest.approx(plain, abs=0.5 if "dates" in name else 1e-5)


def test_sheets_of_patients_bills_and_scores_go_with_the_visits(tmp_path, plain):
    known = SEEN.dropna()[["id", "time"]]
    sheets = {
        "Bills": known.assign(cost=100),
        "Patients": SEEN[["id", "arm", "end", "died"]].drop_duplicates().rename(columns={"end": "os_years"}),
        "Scores": known.assign(utility=0.7),
        "Visits": SEEN[["id", "time", "state"]],
    }
    with pd.ExcelWriter(path := tmp_path / "trial.xlsx") as book:
        for name, sheet in sheets.items():
            sheet.to_excel(book, sheet_name=name, index=False)
    _, settings = questions(path)
    keys = ("ledger_sheet", "patients_sheet", "scores_sheet", "sheet")
    assert [settings["data"][key] for key in keys] == list(sheets)
    assert log_likelihood(path, **settings) == pytest.approx(plain)


@pytest.mark.parametrize(
    "names",
    [("Mild", "Moderate", "Severe"), ("Stage II", "Stage III", "Stage IV"), ("CKD 3a", "CKD 3b", "CKD 4")],
)
def test_arrows_join_neighbouring_grades_though_patients_mostly_skip_one(names):
    low, middle, high = names
    histories = [(low, low, high, high)] * 8 + [(middle, middle, high, "Dead"), (low, middle, middle, middle)]
    rows = pd.DataFrame(
        [(id, time, state) for id, states in enumerate(histories) for time, state in enumerate(states)],
        columns=["id", "years", "state"],
    )
    asked, settings = questions(rows)
    assert f"{low} → {high} from one visit to the next" in asked[-1]
    arrows = {(low, middle), (middle, high), *((name, "Dead") for name in names)}
    assert set(map(tuple, settings["diagram"]["transitions"])) == arrows


def exact_log():
    first = STAYS.groupby("id").head(1).assign(time=0.0, state=STAYS["from"])
    later = STAYS.assign(time=STAYS.stop, state=STAYS.to.fillna(STAYS["from"]))
    return pd.concat([first, later])[["id", "time", "state"]].sort_values(["id", "time"])


def as_stays(rows):
    later = rows.groupby("id").shift(-1)
    stays = rows.assign(stop=later.time, to=later.state).dropna(subset="stop")
    return stays.rename(columns={"time": "start", "state": "from"})


def test_exact_changes_raise_no_question_even_in_stays_that_are_split_each_year():
    split = pd.concat([exact_log(), SEEN.dropna()[["id", "time", "state"]]]).drop_duplicates()
    assert questions(exact_log())[0] == questions(as_stays(split.sort_values(["id", "time"])))[0] == []


def test_a_log_that_changes_between_yearly_repeats_is_not_taken_for_visits():
    yearly = visits(STAYS, 1, jitter=0).dropna()[["id", "time", "state"]]
    rows = pd.concat([exact_log(), yearly]).drop_duplicates().sort_values(["id", "time"])
    asked, settings = questions(rows)
    assert (asked, settings["data"]["layout"]) == ([], "events")
    assert "look like visits" not in str(npvcore.analyse(rows, **settings).warnings)


def test_visits_that_a_panel_would_refuse_are_not_taken_as_exact_unasked():
    rows = SEEN.dropna()[["id", "time", "state"]].rename(columns={"state": "status"}).assign(cost=100)
    guess = npvcore.guess(pd.concat([rows, rows[::10].assign(cost=50)]), time_unit="years")
    assert any("was seen only then" in answer for answer in guess.answers)


def test_a_log_whose_repeats_carry_bills_is_asked_about_once():
    bills = SEEN[SEEN.time > 0].dropna()[["id", "time", "state"]].assign(cost=100)
    rows = pd.concat([exact_log().assign(cost=0), bills]).sort_values(["id", "time"])
    asked, settings = questions(rows)
    assert (len(asked), settings["data"]["layout"]) == (1, "events")
    assert npvcore.guess(rows, time_unit="years", answers=[1]).settings["data"]["layout"] == "panel"


def test_other_shapes_of_visits_name_the_panel_layout():
    yearly = visits(STAYS, 1, jitter=0).dropna().drop(columns="x")
    wide = yearly[yearly.time.isin([0, 1, 2])].pivot(index="id", columns="time", values="state")
    wide = wide.set_axis(["stage_0m", "stage_12m", "stage_24m"], axis=1).assign(os_years=ENDS.stop, died=1)
    changes = yearly[yearly.state != yearly.groupby("id").state.shift()]
    for rows in (as_stays(yearly), wide.reset_index(), changes):
        assert "choose the panel layout" in npvcore.guess(rows, time_unit="years").question


def test_the_remedy_for_visits_that_are_read_as_events_asks_for_the_arrows_anew():
    study = Study(FrameFile(visits(STAYS, 1, costs=COSTS), "a"))
    data = {"layout": "events", "time_unit": "years"}
    settings = parse({"data": data, "diagram": {"transitions": list(RATES)}})
    (doubt,) = [one for one in study.cohort(settings).account.warnings if one.setting == "data.layout"]
    panel, exact = (study.cohort(remedied(settings, remedy.changes)) for remedy in doubt.remedies)
    assert panel.histories.is_panel and ARROWS in panel.account.warnings[0].text
    assert doubt not in exact.account.warnings


def test_deaths_in_a_column_need_the_survivors_last_contacts():
    rows = SEEN.dropna().assign(death_time=SEEN.end.where(SEEN.died)).drop(columns=["end", "died"])
    results = npvcore.analyse(rows, **questions(rows)[1])
    assert any("choose a column of last contact" in text for text in results.to_dict()["warnings"])


def test_a_death_in_a_column_may_fall_on_a_visit_but_not_before_one():
    data = {"layout": "panel", "time_unit": "years", "events": {"Dead": {"time": "death"}}}
    rows = pd.DataFrame({"id": [1, 1, 2, 2], "time": [0, 1, 0, 2], "state": ["Well", "Ill"] * 2})

    def read(death):
        frame = FrameFile(rows.assign(death=[death, np.nan, np.nan, np.nan]), "a")
        return Study(frame).cohort(parse({"data": data})).histories

    histories = read(1)
    assert histories.times[histories.patients.exit] == pytest.approx([1 + 0.5 / 365.25, 2])
    with pytest.raises(npvcore.InputError, match=r"A visit comes after death.*patient 1"):
        read(0.5)
