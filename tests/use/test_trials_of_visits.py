"""Trials of visits as they come: worded answers, absent rows, and items asked at only some visits."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import mentions, refusal
from pptx import Presentation

import npvcore

FIVE = ["mo", "sc", "ua", "pd", "ad"]
DATA = {"layout": "visits", "time_unit": "months", "use": {"GP": "gp"}, "columns": {"eq5d": FIVE}}
YEAR = {"horizon": 1, "discount_rate": 0, "value_set": "uk-3l", "unit_costs": [{"item": "GP", "cost": 40}]}
THREE_LEVELS = ["No problems", "Some problems", "Unable"]
FIVE_LEVELS = ["None", "Slight", "Moderate", "Severe", "Extreme"]


def trial(levels=3):
    random, number = np.random.default_rng(1), np.repeat(np.arange(40), 3)
    rows = {"id": number, "arm": np.array(["A", "B"])[number % 2], "time": [0, 6, 12] * 40}
    rows |= {"gp": 1.0 + random.poisson(2, 120)} | {
        one: random.integers(levels, size=120) + 1 for one in FIVE
    }
    return pd.DataFrame(rows)


def arms(frame, data=DATA, **settings):
    found = npvcore.analyse(frame, data=data, **YEAR | settings).to_dict()["arms"]
    return [arm[key]["estimate"] for arm in found.values() for key in ("npv", "qaly")]


@pytest.mark.parametrize(("words", "value_set"), [(THREE_LEVELS, "uk-3l"), (FIVE_LEVELS, "uk-5l")])
@pytest.mark.parametrize("coding", ["text", "reversed", "from 0", "alphabetical", "as they are"])
def test_answers_go_by_their_words(words, value_set, coding, tmp_path):
    frame, path = trial(len(words)), tmp_path / "trial.dta"
    frame.loc[1, "mo"] = -9
    order = {"reversed": words[::-1], "alphabetical": sorted(words)}.get(coding, words)
    labels = dict(enumerate(order, start=coding != "from 0")) | {-9: "Not answered"}
    worded = {one: frame[one].map(dict(enumerate(words, start=1)) | {-9: "Not answered"}) for one in FIVE}
    coded = {
        one: text.map({word: int(code) for code, word in labels.items()}) for one, text in worded.items()
    }
    pyreadstat.write_dta(frame.assign(**coded), path, variable_value_labels=dict.fromkeys(FIVE, labels))
    found = arms(frame.assign(**worded) if coding == "text" else path, value_set=value_set)
    assert found == pytest.approx(arms(frame.replace(-9, 9), value_set=value_set))


def test_words_that_name_no_level_are_refused():
    frame = trial().assign(mo=["No problems", "No reply", "Unable"] * 40)
    assert '"No reply"' in str(refusal(frame, data=DATA, **YEAR))


def test_the_arm_may_be_on_the_first_row_alone():
    frame = trial()
    assert arms(frame.assign(arm=frame.arm.where(frame.time == 0))) == pytest.approx(arms(frame))


def test_the_guess_reads_a_baseline_in_brackets_and_passes_over_the_period_of_recall():
    wide = trial().pivot(index=["id", "arm"], columns="time")
    names, times = {"gp": "GP in the last 6 months"}, {0: "Baseline", 6: "6 months", 12: "12 months"}
    wide.columns = [f"{names.get(name, name)} ({times[time]})" for name, time in wide.columns]
    wide = wide.reset_index()
    assert arms(wide, npvcore.guess(wide).settings["data"]) == pytest.approx(arms(trial()))


def test_a_trial_of_one_state_has_no_doubt_or_slide_about_transitions(tmp_path):
    frame = trial().assign(**dict.fromkeys(FIVE, 1)).assign(mo=[1] * 30 + [2] * 90)
    results = npvcore.analyse(frame, data=DATA, **YEAR)
    assert results.to_dict()["checks"]["support"]["status"] == "ok"
    results.write_report(tmp_path / "brief.pptx", brief=True)
    slides = Presentation(tmp_path / "brief.pptx").slides
    text = " ".join(text for slide in slides for text in slide.element.xpath("//a:t/text()"))
    assert "100% are" not in text
    assert "Alive 0.89 (1 is full health)" in text  # 0.8875, from one score of 1 to three of 0.85.


def outcome(frame, data=DATA, **settings):
    found = npvcore.analyse(frame, data=data, **YEAR | settings).to_dict()
    return found["arms"]["A"]["use"]["GP"]["estimate"], found["warnings"]


def wide(frame, *asked):
    """The table and its settings, with counts at the visits that are ``asked``."""
    table = frame.pivot(index=["id", "arm"], columns="time")
    table.columns = [f"{name}_{time}m" for name, time in table.columns]
    visits = [
        {"time": time, "eq5d": [f"{one}_{time}m" for one in FIVE]}
        | ({"use": {"GP": f"gp_{time}m"}} if time in asked else {})
        for time in (0, 6, 12)
    ]
    return table.reset_index(), {"layout": "visits", "time_unit": "months", "visits": visits}


@pytest.mark.parametrize(
    ("data", "settings"), [({"blank_costs": "model"}, {}), ({}, {"measured_utilities": "model"})]
)
def test_the_time_after_a_last_row_is_not_free(data, settings):
    frame = trial().query("time < 12 - 6 * (id < 4) or id >= 12")
    means = frame.query("arm == 'A' and time > 0").groupby("time").gp.mean()
    assert outcome(frame, DATA | data, **settings)[0] == pytest.approx(means.sum())


def test_nor_is_the_time_up_to_a_last_visit_with_only_a_score():
    frame = trial().query("time < 12 or id >= 12")
    assert outcome(*wide(frame, 12))[0] == pytest.approx(frame.query("arm == 'A' and time == 12").gp.mean())


@pytest.mark.parametrize("blank_costs", ["refuse", "mean", "model"])
def test_an_item_that_a_visit_does_not_ask_for_is_not_filled_in(blank_costs):
    frame = trial().assign(gp=lambda rows: rows.gp.where(rows.time != 6))
    use, warnings = outcome(frame, DATA | {"blank_costs": blank_costs})
    assert use == pytest.approx(frame.query("arm == 'A' and time == 12").gp.mean())
    assert mentions(warnings, 'Nobody has a value in "gp" at 6 months')


def test_visits_that_lack_an_item_or_all_counts_are_warned_of():
    table, data = wide(trial(), 6)
    assert mentions(outcome(table, data)[1], "that time counts as free")
    data["visits"][2]["use"] = {"Nurse": "gp_12m"}
    costs = [*YEAR["unit_costs"], {"item": "Nurse", "cost": 9}]
    assert mentions(outcome(table, data, unit_costs=costs)[1], 'Nobody has a count of "Nurse" at')


def test_the_guess_asks_about_counts_that_name_no_visit():
    table = wide(trial())[0].assign(therapy_sessions=np.arange(40) % 7, xyz_6m=np.arange(40) % 4)
    assert "therapy_sessions" in npvcore.guess(table, answers=[0]).question
    visits = npvcore.guess(table, answers=[0, 1]).settings["data"]["visits"]
    assert visits[1]["use"] == {"Therapy sessions": "therapy_sessions", "GP": "gp_6m"}


def test_codes_for_bands_of_use_are_warned_of(tmp_path):
    labels = {"gp": {1: "None", 2: "1-2 times", 3: "3 or more"}}
    pyreadstat.write_sav(trial().assign(gp=[1, 2, 3] * 40), tmp_path / "a.sav", variable_value_labels=labels)
    assert mentions(outcome(tmp_path / "a.sav")[1], 'is labelled "None"')
