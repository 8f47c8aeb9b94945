"""Influences are derivatives by the patients' weights, on both routes and through every fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, process, tied, trial

import npvcore
from npvcore._core.flows import Start
from npvcore._models.records.routes import regression
from npvcore._models.records.routes.choice import route_at
from npvcore._valuation.covariance import independent
from npvcore._valuation.discounting import Discount, Rates
from npvcore._valuation.quantities import quantities

HORIZON, RATES, TIMES = (
    3.1,
    Rates(Discount(0.05, ((1.4, 0.2),)), Discount(0.02), Discount(0.01)),
    np.array([1.3, 2.0]),
)
COX = {"method": "regression", "covariates": ["x", "z"]}
LATER, FROM_ILL = Start(1, 0.7), Start(1)


def cohort(late_entry=False, run_in=False, patients=60):
    """Ties, two starting states, bills in categories, sampling weights, and arms that differ in x."""
    common = {"start": {"Well": 0.6, "Ill": 0.4}, "hazard_effect": 0.3, "cost_effect": 0.2}
    stays = npvcore.simulate(
        {"A": process(**common), "B": process(0.2, **common)}, patients, follow_up=(1, 9), seed=2
    )
    stays = tied(stays, 8).assign(z=lambda rows: rows.id % 2, survey=lambda rows: 0.5 + rows.id % 3)
    stays["x"] += 0.4 * (stays.arm == "B")
    if late_entry:
        stays = stays[~((stays.id % 7 == 0) & (stays.start == 0) & stays.to.isin(["Well", "Ill"]))]
        stays = stays[(stays.stop > stays.start) | (stays.id % 7 > 0) | stays.to.notna()]
    if run_in:
        first = stays.groupby("id").head(1)
        opening = first.assign(
            to=first["from"].where(first.arm == "A", "Well"), stop=0.5, transition_cost=50.0
        ).assign(**{"from": "Run-in"})
        stays = stays[(stays.arm == "A") | stays.id.isin(first.id[first["from"] == "Well"])]
        stays = pd.concat(
            [opening[opening.id.isin(stays.id)], stays.assign(start=stays.start + 0.5, stop=stays.stop + 0.5)]
        )
    opening = stays[stays.start == 0]
    bills = [
        pd.DataFrame({"id": opening.id, "start": 0, "cost": 10 * opening.id, "category": "A"}),
        pd.DataFrame({"id": opening.id, "start": opening.stop / 3, "cost": 30 * opening.id, "category": "B"}),
    ]
    return stays, pd.concat(bills)


def ill(route):
    return 1.0 * (np.array(route.cohort.diagram.states) == "Ill")


def values(route, counts, start):
    route.start, usual = start, route.start
    flows = route.resampled(counts)
    route.start = usual
    totals = [quantities(arm, route.cohort.layout, np.array([HORIZON]), RATES)[0] for arm in flows]
    return np.hstack([totals, [arm.occupancy_at(TIMES) @ ill(route) for arm in flows]])


def rows_of(route, parts):
    """Shape (arms, results, patients)."""
    count = len(route.cohort.histories)
    rows = np.zeros((len(route.cohort.arms), parts[0].index.shape[1], count))
    for part in independent(parts, route.weighting):
        padded = np.zeros((len(part.rows) + 1, count))
        padded[:-1, part.patients] = part.rows
        rows[part.arms] = padded[part.index]
    return rows


def assert_derivatives(model, start=None, **kind):
    stays, bills = cohort(**kind)
    analysis = analyse(stays, ledger=bills, horizon=HORIZON, model=model)._analysis
    route = route_at(analysis.records.cohort, analysis.settings.model, HORIZON)
    start = start or route.start
    parts = route.influences(start, HORIZON, RATES), route.occupancy_influences(start, ill(route), TIMES)
    analytic = np.concatenate([rows_of(route, part) for part in parts], axis=1)
    for direction in np.random.default_rng(0).normal(size=(3, analytic.shape[2])):
        numerical = (
            values(route, 1 + 1e-4 * direction, start) - values(route, 1 - 1e-4 * direction, start)
        ) / 2e-4
        size = np.linalg.norm(analytic, axis=2)
        assert (size > 1e-3).sum() > 20
        assert np.abs((analytic @ direction - numerical) / (size + 1e-5)).max() < 2e-3


@pytest.mark.parametrize("start", [None, FROM_ILL, LATER])
@pytest.mark.parametrize("model", [{}, COX, COX | {"weights": "survey", "balance": ["x"]}])
def test_from_any_start(model, start):
    assert_derivatives(model, start, late_entry=True)


@pytest.mark.parametrize("route", [{}, COX])
@pytest.mark.parametrize(
    "model",
    [
        {"weights": "survey"},
        {"balance": ["x", "z"]},
        {"balance": ["x"], "target": "B", "weights": "survey"},
        {"balance": ["z"], "target": {"x": 0.4}},
        {"start_mix": "common", "balance": ["x"]},
        {"censoring_covariates": ["x"], "weights": "survey"},
        {"start_state": "Ill", "landmark": True, "balance": ["x"]},
    ],
)
def test_through_the_weights(model, route):
    assert_derivatives(route | model)


@pytest.mark.parametrize("start", [None, LATER])
@pytest.mark.parametrize(
    "model",
    [
        {"profile": {"x": 1.5, "z": 1}},
        {"profile": {"z": 0}, "interactions": ["z"]},
        {"ties": "breslow", "shared": ["x"], "arm_effect": "baseline"},
        {"probabilities": "exponential", "link": "identity", "intervals": [0.5, 1, 2, 2.9, 3]},
        {"log_rate": True, "intervals": [1]},
        {"time_terms": 2, "time_interactions": True},
        {"time_terms": 1, "time_interactions": True, "link": "identity", "entry_term": True},
        {"entry_term": True, "length_term": True, "covariates": ["x"]},
        {"length_term": True, "link": "identity"},
    ],
)
def test_through_the_regressions(model, start):
    assert_derivatives(COX | model, start)


def test_through_transitions_fixed_by_design():
    assert_derivatives(COX | {"shared": ["x"]}, run_in=True)


def test_through_representatives(monkeypatch):
    monkeypatch.setattr(regression, "MOST_PROFILES", 5)
    monkeypatch.setattr(regression, "DEPTHS", (2,))
    assert_derivatives(COX)


def test_the_errors_of_a_large_cohort_need_few_representatives_and_jumps(monkeypatch):
    stays = trial(4000, hazard_effect=0.4, cost_effect=0.3).assign(z=lambda rows: rows.id % 2)

    def errors():
        results = analyse(stays, model=COX | {"intervals": [1, 2]})
        later = results.probabilities([2, 5], from_state="Ill", from_time=1).se
        return np.append(results.table("outcomes").filter(like="SE").to_numpy(), later)

    fine = errors()
    monkeypatch.setattr(regression, "_MOST_WORK_FOR_ERRORS", 0)
    assert 0 < np.abs(errors() / fine - 1).max() < 0.01
