"""What a scenario changes, what it keeps, and what it says where that may not be meant."""

from functools import reduce
from operator import getitem

import numpy as np
import pytest
from helpers import analyse, assert_same, lives, mentions, refusal, remedied, result, trial

import npvcore
from npvcore._settings.editing import restrict
from npvcore._settings.parsing import as_dict, parse, with_changes
from npvcore._settings.scenarios import on_entries, under_scenario

DRUG = {"name": "Drug", "arm": "New", "cost": 1000.0, "until": 2.0}
NAUSEA = {"name": "Drug", "arm": "New", "utility": -0.1}
TRANSITION = {"from": "Ill", "to": "Dead"}
MAIN = {
    "valuation": {
        "horizon": 9.0,
        "schedule": [DRUG, NAUSEA],
        "transition_costs": [TRANSITION | {"cost": 5.0}],
        "state_costs": {"Ill": 9.0},
    },
    "model": {
        "weights": "w",
        "profile": {"smoker": True, "age": 60.0},
        "transition_covariates": [TRANSITION | {"covariates": ["age"]}],
    },
    "extrapolation": {
        "transitions": [
            TRANSITION | {"arm": "Control", "family": "gamma"},
            TRANSITION | {"arm": "New", "family": "weibull"},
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
            [TRANSITION | {"arm": "New", "family": "lognormal"}],
            [
                TRANSITION | {"arm": "Control", "family": "gamma"},
                TRANSITION | {"arm": "New", "family": "lognormal"},
            ],
        ),
        (
            "extrapolation",
            "transitions",
            [TRANSITION | {"family": "lognormal"}],
            [TRANSITION | {"family": "lognormal"}],
        ),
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
    ("name", "is_near"), [("drug", True), ("Durg", True), ("Drug cost", True), ("Scan", False)]
)
def test_an_added_item_is_warned_of_with_any_name_that_it_nearly_has(name, is_near):
    scenarios = {"S": {"valuation": {"schedule": [{"name": name, "cost": 5}]}}}
    warnings = result(trial(), schedule=[DRUG], scenarios=scenarios)["scenarios"]["S"]["warnings"]
    assert mentions(warnings, f'entry "{name}" fits none', "added for every arm", "add = true")
    assert mentions(warnings, 'To change "Drug"') == is_near


def drug(**keys):
    return {"name": "Drug"} | keys


def new(**keys):
    return drug(arm="New", **keys)


def amended(path, entries, changes):
    """That list under the scenario, and what is said."""
    raw = with_changes({}, {path: entries, ("scenarios", "S", *path): changes})
    settings = parse(raw)
    found = as_dict(under_scenario(settings, settings.scenarios["S"]))
    return reduce(getitem, path, found), list(map(str, on_entries(settings, settings.scenarios["S"])))


ITEMS, EFFECTS, TRANSITIONS = ("valuation", "schedule"), ("cohort", "effects"), ("cohort", "moves")
FAMILIES, STEPS = ("extrapolation", "transitions"), ("valuation", "discount_steps")
LOADING, LATER = new(cost=3000, until=1), new(cost=1000, after=1)
IN_STATES = [drug(state="Well", cost=10), drug(state="Ill", cost=90)]
ONSET = {"arm": "New", "to": "Ill", "hazard_ratio": 0.5}
LIMITS = {"lower": 0.25, "upper": 1}
ON_DEATH = new(hazard_ratio=0.8) | TRANSITION
DYING = TRANSITION | {"probability": 0.2, "se": 0.03}
WEIBULL = TRANSITION | {"family": "weibull", "parameters": {"shape": 1, "scale": 2}, "se": {"shape": 0.1}}
GOMPERTZ = TRANSITION | {"family": "gompertz", "parameters": {"shape": 1, "rate": 2}}
RIVAL = {"name": "Rival", "like": "New", "moves": [TRANSITION | {"ratio": 0.5} | LIMITS]}
STEP, LATER_STEP = {"after": 30, "rate": 0.03}, {"after": 75, "rate": 0.02}
GAMMA, OF_NEW = TRANSITION | {"family": "gamma"}, TRANSITION | {"arm": "New", "family": "weibull"}


@pytest.mark.parametrize(
    ("path", "entries", "changes", "outcome", "said"),
    [
        # A stopping rule.
        (ITEMS, [LOADING, LATER], [drug(until=5)], [LOADING, LATER | {"until": 5}], ""),
        (ITEMS, [LOADING, LATER], [new(until=5)], [LOADING, LATER | {"until": 5}], ""),
        (ITEMS, [LOADING, LATER], [new(cost=1000, until=5)], [LOADING, LATER | {"until": 5}], ""),
        (ITEMS, [LOADING, LATER], [drug(until=0.5)], [LOADING | {"until": 0.5}], "leaves no time for"),
        (ITEMS, [LOADING, LATER], [drug(until=1)], [LOADING], "leaves no time for"),
        (ITEMS, [LOADING, LATER], [drug(after=0.5)], [LOADING | {"after": 0.5}, LATER], ""),
        (ITEMS, [LOADING, LATER | {"until": 3}], [drug(until=False)], [LOADING, LATER], ""),
        (ITEMS, [LATER, new(cost=5, at=2)], [drug(until=5)], [LATER | {"until": 5}, new(cost=5, at=2)], ""),
        (ITEMS, IN_STATES, [drug(until=5)], [item | {"until": 5} for item in IN_STATES], ""),
        # Phases and namesakes.
        (ITEMS, [LOADING, LATER], [drug(cost=7, after=1)], [LOADING, LATER | {"cost": 7}], ""),
        (ITEMS, [LOADING, LATER], [drug(cost=7)], [new(cost=7, until=1), new(cost=7, after=1)], "2 entries"),
        (ITEMS, IN_STATES, [drug(cost=10)], [IN_STATES[0], drug(state="Ill", cost=10)], "2 entries"),
        (
            ITEMS,
            [LOADING, new(cost=3000, at=2)],
            [drug(cost=7)],
            [new(cost=7, until=1), new(cost=7, at=2)],
            "",
        ),
        (ITEMS, [drug(cost=5), LATER], [drug(cost=7)], [drug(cost=7), LATER], "that entry alone"),
        (ITEMS, [drug(cost=5), LATER], [drug(cost=7), LATER], [drug(cost=7), LATER], ""),
        (ITEMS, [new(cost=5)], [LOADING, LATER], [LOADING, LATER], ""),
        (
            ITEMS,
            [new(cost=5)],
            [drug(cost=1, until=1), LATER],
            [drug(cost=1, until=1), LATER],
            "take over no arm",
        ),
        (ITEMS, [LOADING], [LATER | {"add": True}], [LOADING, LATER], ""),
        # Effects.
        (EFFECTS, [ONSET], [ONSET | {"until": 5}], [ONSET | {"until": 5}], ""),
        (EFFECTS, [ONSET | {"until": 2}], [ONSET | {"until": 5}], [ONSET | {"until": 5}], ""),
        (EFFECTS, [ONSET], [{"arm": "New", "until": 5}], [ONSET | {"until": 5}], ""),
        (
            EFFECTS,
            [ONSET | {"until": 2}],
            [ONSET | {"after": 2}],
            [ONSET | {"until": 2}, ONSET | {"after": 2}],
            "is added",
        ),
        (EFFECTS, [ONSET], [ONSET | {"from": "Well"}], [ONSET | {"from": "Well"}], "takes the place of"),
        (EFFECTS, [ONSET], [drug(**ONSET)], [ONSET, drug(**ONSET)], "is added"),
        (
            EFFECTS,
            [drug(**ONSET), ON_DEATH],
            [ON_DEATH | {"hazard_ratio": 1}],
            [drug(**ONSET), ON_DEATH | {"hazard_ratio": 1}],
            "",
        ),
        (EFFECTS, [ON_DEATH], [drug(to="Ill")], [ON_DEATH | {"to": "Ill"}], "takes the place of"),
        (
            EFFECTS,
            [ONSET | LIMITS],
            [ONSET | {"hazard_ratio": 1}],
            [ONSET | {"hazard_ratio": 1, "lower": 0.5, "upper": 2}],
            "",
        ),
        (
            EFFECTS,
            [ONSET | LIMITS],
            [{"relative_risk": 2}],
            [{"arm": "New", "to": "Ill", "relative_risk": 2}],
            "taken as known",
        ),
        # Transitions.
        (TRANSITIONS, [DYING], [TRANSITION | {"probability": 0.3}], [DYING | {"probability": 0.3}], ""),
        (
            TRANSITIONS,
            [DYING],
            [TRANSITION | {"rate": 1, "se": 0.1}],
            [TRANSITION | {"rate": 1, "se": 0.1}],
            "",
        ),
        (
            TRANSITIONS,
            [DYING],
            [TRANSITION | {"rate": 1, "probability": False}],
            [TRANSITION | {"rate": 1}],
            "taken as known",
        ),
        (TRANSITIONS, [WEIBULL], [GOMPERTZ], [GOMPERTZ], "taken as known"),
        (
            TRANSITIONS,
            [DYING],
            [DYING | {"arm": "New"}],
            [DYING, DYING | {"arm": "New"}],
            "is added",
        ),
        (
            TRANSITIONS,
            [DYING | {"arm": "Old"}, DYING | {"arm": "New"}],
            [TRANSITION | {"arm": "New", "probability": 0.1}, TRANSITION | {"probability": 0.3}],
            [DYING | {"arm": "Old", "probability": 0.3}, DYING | {"arm": "New", "probability": 0.1}],
            "2 entries",
        ),
        # The other lists.
        (
            ("outside_arms",),
            [RIVAL],
            [{"name": "Rival", "until": 2, "moves": [TRANSITION | {"ratio": 1}]}],
            [RIVAL | {"until": 2, "moves": [TRANSITION | {"ratio": 1, "lower": 0.5, "upper": 2}]}],
            "",
        ),
        (
            ("outside_arms",),
            [RIVAL],
            [RIVAL | {"name": "rival"}],
            [RIVAL, RIVAL | {"name": "rival"}],
            'To change "Rival"',
        ),
        (FAMILIES, [GAMMA, OF_NEW], [GAMMA], [GAMMA, OF_NEW], ""),
        (FAMILIES, [OF_NEW], [GAMMA], [GAMMA], "is for every arm"),
        (STEPS, [STEP, LATER_STEP], [STEP], [STEP], "without those at 75 years"),
        (STEPS, [STEP], [LATER_STEP], [LATER_STEP], ""),
    ],
)
def test_which_entries_an_entry_names(path, entries, changes, outcome, said):
    found, warnings = amended(path, entries, changes)
    assert found == outcome
    assert [said in text for text in warnings] == ([True] if said else [])


def test_a_stopping_rule_by_hand():
    stays = lives([20] * 4, follow_up=30, arm="New")
    scenarios = {str(year): {"valuation": {"schedule": [drug(until=year)]}} for year in (0.5, 5)}
    found = result(stays, horizon=10, discount_rate=0, schedule=[LOADING, LATER], scenarios=scenarios)
    costs = [one["arms"]["New"]["npv"]["estimate"] for one in found["scenarios"].values()]
    assert costs == pytest.approx([3000 / 2, 3000 + 4 * 1000])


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
