"""The back-test, and the check of an extrapolation."""

import numpy as np
import pytest
from helpers import PRICES, analyse, lives, remedied, result, trial

from npvcore._analysis.results.back_test import BackTest

LEVEL = {"family": "exponential"}


def test_a_back_test_is_the_analysis_of_the_file_as_it_stood_then():
    stays, cut = trial(400), 2.0
    then = stays.query("start < @cut").copy()
    late = then.stop > cut
    then.loc[late, "sojourn_cost"] *= ((cut - then.start) / (then.stop - then.start))[late]
    then.loc[late, ["to", "stop", "transition_cost"]] = None, cut, np.nan
    test = BackTest.of(analyse(stays, **PRICES, horizon=30, extrapolation={})._analysis, cut)
    for ours, rows, settings in ((test.predicted, then, {"extrapolation": {}}), (test.seen, stays, {})):
        arms = result(rows, **PRICES, horizon=test.seen.horizon, **settings)["arms"]
        for outcomes, arm in zip(ours.outcomes, arms.values(), strict=True):
            for part in ("estimate", "se"):
                expected = [arm[name][part] for name in ("npv", "qaly", "life_years")]
                assert getattr(outcomes, part) == pytest.approx(expected, rel=1e-6)
    assert test.predicted.outcomes[0].estimate[1] != test.seen.outcomes[0].estimate[1]


def test_outliving_the_population_is_in_doubt_until_there_is_a_life_table():
    stays = lives(np.random.default_rng(0).exponential(25, 800), age=70, sex="female")
    settings = {"horizon": 40, "extrapolation": LEVEL}
    check = result(stays, **settings)["checks"]["extrapolation"]
    assert check["status"] == "doubt" and "outlive the US population" in check["message"]
    mended = remedied(stays, "US life table", **settings).to_dict()
    assert mended["checks"]["extrapolation"]["status"] == "ok"


def test_the_check_is_in_doubt_just_where_the_families_disagree():
    settings = PRICES | {"horizon": 30, "extrapolation": {}, "arms": {"New": {"initial_cost": 60_000}}}
    stays = trial(300, follow_up=(1, 4))
    ratios = [
        (
            extra := result(stays, **settings | {"extrapolation": {"family": family}})["decision"][
                "increments"
            ]["New"]
        )["cost"]["estimate"]
        / extra["effect"]["estimate"]
        for family in ("exponential", "lognormal")
    ]
    assert min(ratios) > 0
    between, far = (
        result(stays, **settings, decision={"threshold": limit})["checks"]["extrapolation"]
        for limit in (np.mean(ratios), 1e7)
    )
    assert between["status"] == "doubt" and "rests on the choice of curve" in between["message"]
    assert far["status"] == "ok"
