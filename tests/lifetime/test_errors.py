"""The errors of lifetime results: numerical derivatives, and the bootstrap."""

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, flat, progressive_trial, trial

from npvcore._valuation.covariance import independent

POPULATION = {"life_table": "us-2014", "age": 65, "sex": 0.5}
WEIBULL = {"family": "weibull", "start": 2.5}
BY_ARM = POPULATION | {"age": "age", "by_arm": True}
PARTITIONED = {"structure": "partitioned"}
COX = {"method": "regression", "covariates": ["x"]}
ITEM = [{"name": "Acute", "state": "Ill", "clock": "state", "cost": 9000, "until": 0.3}]


def settings_with(curves, **others):
    usual = {"horizon": 35, "population": POPULATION, "decision": {"reference": "Control"}}
    return PRICES | usual | {"extrapolation": WEIBULL | curves} | others


@pytest.mark.parametrize(
    ("curves", "others", "tolerance"),
    [
        ({}, {}, 1e-3),
        ({"start": 0, "family": "spline_1", "arm_effect": "shared"}, {}, 1e-3),
        (
            {"waning": [3, 7], "cure": {"state": "Well", "after": 12}, "family": "gompertz"},
            {"model": {"balance": ["x"]}},
            1e-3,
        ),
        (
            {"cost_periods": [1, 7.2]},
            {"population": POPULATION | {"mortality": "added", "utility_by_age": True}},
            1e-3,
        ),
        ({"start": 0}, {"model": COX | {"profile": {"x": 0.4}}}, 1e-3),
        ({}, {"model": COX | {"profile": {"x": 0.4}, "start_state": "Ill"}}, 1e-3),
        ({"start": 1}, {"model": COX | {"profile": {"x": 0.4}, "link": "identity"}}, 1e-3),
        ({"family": "average", "arm_effect": "auto", "waning": [3, 7]}, {}, 2e-3),
        ({"family": "average"}, {"population": BY_ARM | {"mortality": "added"}}, 2e-3),
        (PARTITIONED, {}, 2e-3),
        (
            PARTITIONED | {"start": 0, "waning": [3, 7], "family": "average"},
            {"model": {"balance": ["x"]}},
            2e-3,
        ),
        (
            PARTITIONED,
            {"model": COX | {"profile": {"x": 0.4}}, "population": BY_ARM | {"mortality": "added"}},
            2e-3,
        ),
        # Cohorts and profiles are grouped for the errors.
        ({"reset": ["Ill"], "waning": [3, 7]}, {"schedule": ITEM}, 0.04),
        (PARTITIONED, {"schedule": ITEM}, 0.04),
        ({}, {"model": COX}, 0.08),
        ({"start": 0}, {"model": COX | {"covariates": ["age"], "interactions": ["age"]}}, 0.03),
    ],
)
def test_influences_are_derivatives(curves, others, tolerance):
    simulate = progressive_trial if "structure" in curves else trial
    stays = simulate(120, hazard_effect=0.3, start={"Well": 0.7, "Ill": 0.3})
    stays["age"] = np.where(stays.x > 0, 75, 50)
    bills = stays.query("start == 0").assign(
        start=lambda rows: rows.stop / 2, cost=lambda rows: rows.id, category=lambda rows: rows.id % 2
    )
    analysis = analyse(
        stays, ledger=bills[["id", "start", "cost", "category"]], **settings_with(curves, **others)
    )._analysis
    route, horizon, count = (
        analysis.model._priced,
        np.array([analysis.horizon]),
        len(analysis.records.histories),
    )
    times, marks = np.array([1.0, 9.1]), analysis.diagram.is_living * 1.0
    every = (
        route.influences(route.start, analysis.horizon, analysis.rates),
        route.occupancy_influences(route.start, marks, times),
    )
    parts = [independent(rows, route.weighting)[0] for rows in every]
    analytic = np.hstack([np.vstack([part.rows, np.zeros(count)])[part.index] for part in parts])

    def values(counts):
        found, flows = route.replicate(counts, horizon, analysis.rates)
        return np.hstack([found[:, 0], [arm.occupancy_at(times) @ marks for arm in flows]])

    for direction in np.random.default_rng(0).normal(size=(2, count)):
        numerical = (values(np.exp(1e-3 * direction)) - values(np.exp(-1e-3 * direction))) / 2e-3
        size = np.linalg.norm(analytic, axis=2)
        assert (np.abs(analytic @ direction - numerical) / (size + 1e-4)).max() < 3 * tolerance


@pytest.mark.parametrize(
    ("curves", "model"), [({"reset": ["Ill"]}, {"censoring_covariates": ["x"]}), ({}, COX)]
)
@pytest.mark.slow
def test_analytic_errors_agree_with_the_bootstrap(curves, model):
    stays = trial(600, hazard_effect=0.5).round({"x": 0})
    results = analyse(stays, **settings_with(curves, model=model))
    analytic, resampled = (
        pd.Series(flat(run.to_dict()["arms"]))
        for run in (results, results.revised(inference={"bootstrap": 400}))
    )
    keys = [f"/{arm}/{name}/se" for arm in ("Control", "New") for name in ("npv", "qaly")]
    assert analytic[keys].tolist() == pytest.approx(resampled[keys].tolist(), rel=0.12)
