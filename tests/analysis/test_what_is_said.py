"""Limits that are possible, amounts that look like slips, and settings that change nothing."""

import numpy as np
import pytest
from helpers import UTILITIES, analyse, lives, mentions, result, trial

from npvcore._decision import ratio
from npvcore._decision.joint import Increment

LIFE = {"horizon": 20, "extrapolation": {"family": "exponential"}, "decision": {"reference": "Control"}}
AGED = {"age": 70, "sex": 0.5}
NORMS = [{"age": age, "female": 0.8, "male": 0.8 - age / 1000} for age in (20, 65)]


def test_a_ratio_lies_within_its_fieller_interval():
    random, one_sided = np.random.default_rng(0), 0
    for _ in range(2000):
        root = random.normal(size=(2, 2))
        increment = Increment(random.normal(0, 2, 2), root @ root.T, None, True)
        interval = ratio.fieller(increment)
        if isinstance(value := increment.icer, float):
            assert (interval.lower or -np.inf) <= value <= (interval.upper or np.inf)
            one_sided += (interval.lower is None) != (interval.upper is None)
    assert one_sided > 50


@pytest.mark.parametrize("settings", [{}, {"extrapolation": {"start": 0}}, {"inference": {"bootstrap": 20}}])
def test_no_limit_passes_the_horizon(settings):
    stays = lives(np.append([0.1, 0.2], np.full(22, 99)), arm=np.resize(["A", "B"], 24))
    found = result(stays, horizon=2.5, discount_rate=0, utilities={"Alive": 0.8}, **settings)
    for arm in found["arms"].values():
        assert arm["life_years"]["upper"] <= 2.5 and arm["time_in_state"]["Alive"]["upper"] <= 2.5
        assert arm["qaly"]["upper"] <= 2
        assert settings.get("inference") or arm["life_years"]["upper"] == 2.5


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"schedule": [{"name": "On drug", "arm": "New", "utility": 0.85}]},
            "utility of Well in New reaches 1.75",
        ),
        (
            {"schedule": [{"name": "Joy", "utility": 0.06, "after": a, "until": a + 1} for a in (0, 0.5)]},
            "reaches 1.02",
        ),
        ({"schedule": [{"name": "Joy", "utility": 9, "at": 0}]}, "more QALYs than life-years"),
        ({"schedule": [{"name": "Pain", "state": "Ill", "utility": -2}]}, "falls to -1.5"),
        ({"utilities": {"Well": 0.9, "Ill": -8}}, "utility of Ill is -8"),
        ({"state_costs": {"Ill": -100}}, "negative, and so count as income or a saving: a year in Ill"),
        ({"arms": {"New": {"initial_cost": -1}}}, "at the start (New)"),
        ({"schedule": [{"name": "Rebate", "cost": -5}]}, "saving: Rebate"),
        (LIFE | {"extrapolation": {"waning": [25, 30]}}, "waning begins after the horizon"),
        (
            {"population": AGED | {"utility_by_age": True, "utility_norms": NORMS}},
            "norms of utility end at 65",
        ),
        (
            LIFE | {"extrapolation": {"start": 0}, "model": {"method": "regression", "time_terms": 1}},
            "nothing changes with the cost terms in time",
        ),
        ({"budget": {"patients": [100]}}, "moves nobody"),
        ({"budget": {"patients": [100], "shares": {"New": [0]}}}, "moves nobody"),
    ],
)
def test_what_is_probably_not_meant_is_warned_of(settings, words):
    assert mentions(analyse(trial(), **{"utilities": UTILITIES} | settings).warnings, words)


def test_sound_amounts_get_no_warning():
    items = [{"name": "Joy", "utility": 0.06, "after": a, "until": a + 1} for a in (0, 1)]
    assert analyse(trial(), utilities={"Well": 0.9, "Ill": -0.3}, schedule=items).warnings == []


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"discount_steps": [{"after": 30, "rate": 0.01}]}, "change at 30 years"),
        ({"discount_rate": 0, "compounding": "annual"}, "nothing is discounted"),
        ({"model": {"method": "regression", "ties": "breslow"}}, "no two times are tied"),
        (
            {"extrapolation": {"waning": [5, 9]}, "decision": {"reference": "Control"}},
            "nothing changes with the waning",
        ),
        (
            LIFE | {"horizon": 8, "population": {"life_table": "us", "age": 20, "sex": 1}},
            "never below the general population's",
        ),
    ],
)
def test_what_changes_nothing_has_a_note(settings, words):
    assert mentions(result(trial(), **settings)["notes"], words)


def test_a_start_in_a_state_that_nobody_is_yet_seen_in_is_warned_of():
    stays = trial()
    stays = stays[~stays.id.isin(stays.id[(stays["from"] == "Ill") & (stays.start < 0.5)])]
    assert mentions(
        analyse(stays, model={"start_state": "Ill"}).warnings, 'From 0 days, "Ill"', "nobody is observed"
    )
