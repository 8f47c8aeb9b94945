"""The visits layout, wide and long."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, mentions, refusal, result, table

from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._data.layouts.templates import TEMPLATES
from npvcore._guessing.guess import Guess
from npvcore._settings.parsing import as_dict

WIDE = table(
    """id,c0,c6,c12,u0,u6,u12,death
    1,900,100,200,0.6,0.8,0.4,
    2,50,300,60,0.8,0.6,0,9
    3,70,500,,0.4,0.2,,
    4,10,40,80,1.0,,0.6,"""
)
VISITS = [{"time": time, "cost": f"c{time}", "utility": f"u{time}"} for time in (0, 6, 12)]
DATA = {"layout": "visits", "time_unit": "months", "events": {"Dead": {"time": "death"}}}
YEAR = {"time_unit": "months", "horizon": 1, "discount_rate": 0}


def long(wide=WIDE):
    rows = [wide.assign(time=time, cost=wide[f"c{time}"], utility=wide[f"u{time}"]) for time in (0, 6, 12)]
    return pd.concat(rows)[["id", "time", "cost", "utility", "death"]].sample(frac=1, random_state=0)


def guessed(frame):
    return Guess(Study(File("a.csv", frame.to_csv(index=False).encode())))


@pytest.mark.parametrize(("frame", "data"), [(WIDE, DATA | {"visits": VISITS}), (long(), DATA)])
def test_by_hand(frame, data):
    """Patient 2 dies at nine months, 3 drops out at six, and 4 misses a score."""
    outcome = result(frame, data=data, **YEAR)
    arm = outcome["arms"]["All"]
    assert arm["npv"]["estimate"] == pytest.approx(940 / 4 + 340 / 3)
    assert arm["qaly"]["estimate"] == pytest.approx(
        (0.7 + 0.7 + 0.3 + 0.9) / 8 + (0.6 / 2 + 0.3 / 4 + 0.7 / 2) / 3
    )


def test_a_curve_is_discounted_as_a_straight_line():
    row = table("id,u0,u12\n1,0.2,1\n2,0.2,1")
    data = {"layout": "visits", "visits": [{"time": 0, "utility": "u0"}, {"time": 12, "utility": "u12"}]}
    found = result(row, data=data, **YEAR | {"horizon": 0.77, "discount_rate": 0.3})["arms"]["All"]["qaly"][
        "estimate"
    ]
    fall = np.exp(-0.3 * 0.77)
    assert found == pytest.approx(
        0.2 * (1 - fall) / 0.3 + 0.8 * (1 - fall * (1 + 0.3 * 0.77)) / 0.09, rel=1e-5
    )


@pytest.mark.parametrize(
    ("frame", "data", "names"), [(WIDE, DATA | {"visits": VISITS}, "c0, u0"), (long(), DATA, "cost, utility")]
)
def test_the_first_visit_gives_covariates(frame, data, names):
    outcome = result(frame, data=data, **YEAR)
    assert names in outcome["checks"]["censoring"]["message"]


def test_a_death_after_the_last_visit_does_not_stretch_the_follow_up():
    late, data = WIDE.assign(death=[15, 9, None, None]), DATA | {"visits": VISITS}
    outcome = result(late, data=data, **YEAR)
    assert_same(outcome["arms"], result(WIDE, data=data, **YEAR)["arms"])
    assert mentions(outcome["warnings"], "after the study's last visit")
    assert "past the last follow-up" in str(refusal(late, data=data, **YEAR | {"horizon": 5}))


@pytest.mark.parametrize(
    ("frame", "words", "is_said"),
    [
        (long(), "overstates the risk of death", True),
        (long().query("id != 3"), "overstates the risk of death", False),
        (long().query("id != 2 or time < 12"), "counts as free", True),
        (long(), "counts as free", False),
        (long().query("id != 1 or time != 6"), "has no row", True),
        (long(), "has no row", False),
    ],
)
def test_what_the_layout_cannot_know_is_warned_of(frame, words, is_said):
    assert mentions(result(frame, data=DATA, **YEAR)["warnings"], words) == is_said


def test_a_missed_cost_between_two_visits_is_never_silently_zero():
    gap = WIDE.assign(c6=[np.nan, 300, 500, 40])
    assert '"c6"' in str(refusal(gap, data=DATA | {"visits": VISITS}, **YEAR))
    assert mentions(
        result(gap, data=DATA | {"visits": VISITS, "blank_costs": "zero"}, **YEAR)["warnings"], "c6"
    )


@pytest.mark.parametrize(
    ("frame", "data", "words"),
    [
        (WIDE.assign(u12=[0.4, 0.5, None, 0.6]), DATA | {"visits": VISITS}, "after the patient's death"),
        (pd.concat([WIDE, WIDE[:1].assign(c6=1)]), DATA | {"visits": VISITS}, "more than once"),
        (pd.concat([long(), long()[:1].assign(cost=1)]), DATA, "two visits at one time"),
        (WIDE, DATA, "a list of the visits"),
    ],
)
def test_refusals(frame, data, words):
    assert words in str(refusal(frame, data=data, **YEAR))


@pytest.mark.parametrize(
    "names",
    [
        ("cost_baseline", "cost_6m", "cost_12m", "eq5d_baseline", "eq5d_6m", "eq5d_12m"),
        (
            "Cost month 0 (£)",
            "Cost month 6 (£)",
            "Cost month 12 (£)",
            "EQ-5D month 0",
            "EQ-5D month 6",
            "EQ-5D month 12",
        ),
        ("nhs_cost_bl", "cost_0_6m", "cost_12months_fu", "eq5d_0", "eq5d_6m", "eq5d_12m"),
        ("m0_cost", "m6_cost", "y1_cost", "m0_utility", "m6_utility", "y1_utility"),
    ],
)
def test_the_guess_knows_wide_visits(names):
    frame = WIDE.set_axis(["id", *names, "death_month"], axis=1)
    guess = guessed(frame)
    assert guess.questions == []
    found = result(frame, data=as_dict(guess.settings.data), **YEAR)["arms"]
    assert_same(found, result(WIDE, data=DATA | {"visits": VISITS}, **YEAR)["arms"])


def test_the_guess_asks_what_the_numbers_of_the_visits_are():
    assert [question.setting for question in guessed(WIDE).questions] == ["data.visits"]


def test_the_number_of_a_visit_is_not_taken_for_its_time():
    rows = long().rename(columns={"time": "month"})
    assert (
        guessed(pd.concat([rows.month.floordiv(6).rename("visit"), rows], axis=1)).settings.data.columns[
            "time"
        ]
        == "month"
    )
    mixed = WIDE.set_axis(
        ["id", "cost0", "cost1", "cost2", "eq5d_0m", "eq5d_6m", "eq5d_12m", "death_month"], axis=1
    )
    assert guessed(mixed).questions[0].setting == "data.visits"


def test_the_guess_knows_long_visits():
    guess = guessed(table(TEMPLATES["visits"]))
    data = guess.settings.data
    assert (data.layout, data.time_unit, data.columns["time"], data.events["Dead"].time) == (
        "visits",
        "days",
        "day",
        "death_day",
    )
    assert guess.questions == []


YEARLY = {
    "layout": "visits",
    "visits": [{"time": year, "cost": f"c{year}", "utility": f"u{year}"} for year in (1, 2, 3)],
    "events": {"Dead": {"time": "last", "status": "dead"}},
}
CONTACTS = table(
    """id,c1,c2,c3,u1,u2,u3,last,dead
    1,100,100,100,0.5,0.5,0.5,3,0
    2,100,50,0,0.5,0,0,1.5,0
    3,100,100,0,0.5,0,0,2,1
    4,100,100,100,0.5,0.5,0.5,7,0"""
)


def followed(frame, **data):
    found = result(frame, data=YEARLY | data, horizon=3, discount_rate=0)
    return [found["arms"]["All"][name]["estimate"] for name in ("life_years", "npv")], found["warnings"]


def test_a_survivor_is_censored_at_a_stated_last_contact():
    assert followed(CONTACTS)[0] == pytest.approx([2 + 2 / 3, 200 + 200 / 3])


def test_a_last_contact_gives_way_to_later_data_and_to_blank_costs_with_a_warning():
    figures, warnings = followed(CONTACTS.assign(last=[0.5, 1.5, 2, 7]))
    assert figures == pytest.approx([2 + 2 / 3, 200 + 200 / 3]) and mentions(
        warnings, "after the stated last contact"
    )
    gone = CONTACTS.copy().astype(float)
    gone.loc[0, ["c2", "c3", "u2", "u3"]] = np.nan
    figures, warnings = followed(gone)
    assert figures[0] == pytest.approx(2.5) and mentions(warnings, "blank before their stated last contact")
    assert followed(gone, blank_costs="mean")[0][0] == pytest.approx(2 + 2 / 3)


def test_a_later_score_is_no_baseline():
    rows = long().assign(weight=lambda rows: 70 + rows.time).query("id != 1 or time > 0")
    for covariate in ("utility", "cost", "weight"):
        model = {"method": "regression", "covariates": [covariate]}
        error = refusal(rows, data=DATA, model=model, **YEAR)
        assert "from a visit after time 0" in str(error) and error.patients == ("1",)


def test_a_blank_takes_the_mean_of_its_own_visit_in_either_form():
    gap, data = WIDE.assign(c6=[np.nan, 300, 500, 40]), DATA | {"blank_costs": "mean"}
    for frame, keys in ((gap, {"visits": VISITS}), (long(gap), {})):
        found = result(frame, data=data | keys, **YEAR)["arms"]["All"]["npv"]["estimate"]
        assert found == pytest.approx(840 / 3 + 340 / 3)


@pytest.mark.parametrize(("unit", "year"), [("days", 365), ("weeks", 52), ("months", 12), ("hours", 8760)])
def test_the_area_under_the_scores_is_exact_in_any_unit(unit, year):
    scores = np.random.default_rng(0).uniform(0, 1, (400, 3))
    visits = [{"time": year * part / 2, "utility": f"u{part}"} for part in range(3)]
    horizon = year / {"days": 365.25, "weeks": 365.25 / 7, "months": 12, "hours": 8766}[unit]
    frame = pd.DataFrame(scores, columns=["u0", "u1", "u2"])
    found = result(
        frame, data={"layout": "visits", "visits": visits}, time_unit=unit, horizon=horizon, discount_rate=0
    )
    assert found["arms"]["All"]["qaly"]["estimate"] == pytest.approx(
        horizon * (scores @ [0.25, 0.5, 0.25]).mean()
    )
