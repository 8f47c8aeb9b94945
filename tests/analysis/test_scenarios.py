"""What a scenario changes, what it keeps, and what it says where that may not be meant."""

import numpy as np
import pytest
from helpers import analyse, assert_same, mentions, refusal, remedied, result, trial

import npvcore
from npvcore._settings.editing import restrict
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.scenarios import under_scenario

DRUG = {"name": "Drug", "arm": "New", "cost": 1000.0, "until": 2.0}
NAUSEA = {"name": "Drug", "arm": "New", "utility": -0.1}
MOVE = {"from": "Ill", "to": "Dead"}
MAIN = {
    "valuation": {
        "horizon": 9.0,
        "schedule": [DRUG, NAUSEA],
        "transition_costs": [MOVE | {"cost": 5.0}],
        "state_costs": {"Ill": 9.0},
    },
    "model": {
        "weights": "w",
        "profile": {"smoker": True, "age": 60.0},
        "transition_covariates": [MOVE | {"covariates": ["age"]}],
    },
    "extrapolation": {
        "transitions": [
            MOVE | {"arm": "Control", "family": "gamma"},
            MOVE | {"arm": "New", "family": "weibull"},
        ]
    },
}
FROM_WELL = {"from": "Well", "to": "Ill", "covariates": []}


@pytest.mark.parametrize(
    ("section", "key", "change", "outcome"),
    [
        ("valuation", "schedule", [], None),
        ("valuation", "schedule", [{"name": "Drug ", "cost": np.int64(500)}], [DRUG | {"cost": 500}, NAUSEA]),
        (
            "valuation",
            "schedule",
            [{"name": "Drug", "cost": 1, "until": None}],
            [{"name": "Drug", "arm": "New", "cost": 1}, NAUSEA],
        ),
        ("valuation", "transition_costs", [], None),
        ("valuation", "state_costs", {}, None),
        ("valuation", "state_costs", {"Well": 1, "Ill": None}, {"Well": 1}),
        ("valuation", "horizon", None, None),
        ("model", "weights", False, None),
        ("model", "profile", {"smoker": False}, {"smoker": False, "age": 60}),
        ("model", "transition_covariates", [FROM_WELL], [*MAIN["model"]["transition_covariates"], FROM_WELL]),
        (
            "extrapolation",
            "transitions",
            [MOVE | {"arm": "New", "family": "lognormal"}],
            [MOVE | {"arm": "Control", "family": "gamma"}, MOVE | {"arm": "New", "family": "lognormal"}],
        ),
        ("extrapolation", "transitions", [MOVE | {"family": "lognormal"}], [MOVE | {"family": "lognormal"}]),
    ],
)
def test_a_scenario_changes_what_it_names_and_nothing_else(section, key, change, outcome):
    settings = parse(MAIN | {"scenarios": {"S": {section: {key: change}}}})
    wanted = {name: value for name, value in (MAIN[section] | {key: outcome}).items() if value is not None}
    assert as_dict(under_scenario(settings, settings.scenarios["S"])) == MAIN | {section: wanted}


def test_none_can_be_saved(tmp_path):
    results = analyse(trial(), model={"balance": ["x"]}, scenarios={"Plain": {"model": {"balance": None}}})
    results.save(tmp_path / "a.npvcore")
    found = npvcore.run(tmp_path / "a.npvcore").to_dict()["scenarios"]["Plain"]
    assert_same(found["decision"], result(trial())["decision"])


def test_replacing_without_a_model_keeps_its_stored_meaning_and_says_what_it_loses():
    settings = {
        "model": {"balance": ["x"]},
        "scenarios": {"S": {"replace": True, "valuation": {"horizon": 4, "discount_rate": 0.03}}},
    }
    found = result(trial(), **settings)
    assert_same(found["scenarios"]["S"]["decision"], result(trial())["decision"])
    assert all(
        mentions(one["warnings"], "does without", "balance") for one in (found, found["scenarios"]["S"])
    )
    mended = remedied(trial(), "Give it those too", **settings).to_dict()
    assert_same(mended["scenarios"]["S"]["decision"], found["decision"])
    assert not mentions(remedied(trial(), "meant to do without", **settings).warnings, "does without")


@pytest.mark.parametrize(
    ("name", "is_said"), [("drug", True), ("Durg", True), ("Drug cost", True), ("Scan", False)]
)
def test_a_near_miss_of_a_lines_name_is_warned_of(name, is_said):
    scenarios = {"S": {"valuation": {"schedule": [{"name": name, "cost": 5}]}}}
    warnings = result(trial(), schedule=[DRUG], scenarios=scenarios)["scenarios"]["S"]["warnings"]
    assert mentions(warnings, "adds the line", "for every arm") == is_said


def test_a_scenario_that_changes_nothing_says_so():
    found = result(
        trial(), scenarios={"S": {"valuation": {"horizon": 4}}, "T": {"valuation": {"horizon": 3}}}
    )
    assert [mentions(one["warnings"], "changes no setting") for one in found["scenarios"].values()] == [
        True,
        False,
    ]


def test_removing_a_state_does_not_make_a_scenario_clear_the_other_prices():
    settings = parse(MAIN | {"scenarios": {"S": {"valuation": {"state_costs": {"Gone": 1}}}}})
    kept = restrict(settings, ["Well", "Ill", "Dead"], [("Ill", "Dead")])
    assert under_scenario(kept, kept.scenarios["S"]).valuation.state_costs == {"Ill": 9}


@pytest.mark.parametrize(
    "settings",
    [
        {"schedule": [DRUG] * 10_000},
        {"scenarios": {str(number): {} for number in range(10_000)}},
        {"model": {"profiles": {str(number): {} for number in range(10_000)}}},
        {"population": {"utility_norms": [{"age": n / 100, "female": 1, "male": 1} for n in range(10_000)]}},
        {"currency": "$" * 10_000},
        {"horizon": list(range(10_000))},
    ],
)
def test_too_much_is_refused_in_a_few_words(settings):
    assert len(str(refusal(trial(5), **settings))) < 250
