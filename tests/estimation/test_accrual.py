"""When the money of undated totals fell."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, mentions, result, table, tied, trial
from scipy.optimize import nnls

import npvcore
from npvcore._estimation.costs.accrual import _least_squares

ROUTES = [{}, {"method": "regression", "intervals": [0.5, 1, 2, 3]}]


def lumpy(patients=150, noise=0.0, seed=1):
    """Each stay costs 5,000 on entry, 1,000 a year and 2,000 on leaving."""
    stays = trial(patients, seed).drop(columns="transition_cost")
    total = 5000 + 1000 * (stays.stop - stays.start) + 2000 * stays.to.notna()
    return stays.assign(sojourn_cost=total * np.random.default_rng(9).lognormal(0, noise, len(stays)))


@pytest.mark.parametrize(
    ("accrual", "well", "ill"),
    [
        ("start", 100, 300 * np.exp(-0.1)),
        ("end", 100 * np.exp(-0.1), 0),
        ("even", 1000 * -np.expm1(-0.1), 1500 * (np.exp(-0.1) - np.exp(-0.2))),
    ],
)
def test_by_hand(accrual, well, ill):
    stays = table("id,from,to,start,stop,sojourn_cost\n1,Well,Ill,0,1,100\n1,Ill,Dead,1,3,300")
    streams = result(stays, data={"accrual": accrual}, horizon=2, discount_rate=0.1)["arms"]["All"]["streams"]
    assert [
        stream["estimate"] for stream in (streams["initial"], *streams["sojourn"].values())
    ] == pytest.approx([0, well, ill])


@pytest.mark.parametrize(("accrual", "state", "time"), [("start", "Well", 0), ("end", "Ill", 3)])
def test_a_total_for_each_patient(accrual, state, time):
    row = table("id,ill,dead,total_cost\n1,1,3,900")
    data = {
        "layout": "wide",
        "events": {"Ill": {"time": "ill"}, "Dead": {"time": "dead"}},
        "labels": {"Start": "Well"},
    }
    arm = result(row, data=data | {"accrual": accrual}, discount_rate=0.1)["arms"]["All"]
    for found in (arm["npv"], arm["streams"]["sojourn"][state]):
        assert found["estimate"] == pytest.approx(900 * np.exp(-0.1 * time))


@pytest.mark.parametrize("model", ROUTES)
def test_an_exact_fit_equals_the_dated_bills(model):
    stays = lumpy()
    bills = [
        stays.assign(start=stays.start + 1e-7, stop=np.nan, cost=5000),
        stays.assign(cost=1000 * (stays.stop - stays.start)),
        stays[stays.to.notna()].assign(start=stays.stop - 1e-7, stop=np.nan, cost=2000),
    ]
    dated = result(
        stays.drop(columns="sojourn_cost"),
        ledger=pd.concat(bills)[["id", "start", "stop", "cost"]],
        model=model,
    )
    fitted = result(stays, data={"accrual": "fitted"}, model=model)
    assert_same(fitted["arms"]["New"]["streams"], dated["arms"]["New"]["streams"], rel=1e-4)
    assert dated["checks"]["accrual"]["status"] == "not_applicable"


@pytest.mark.parametrize("accrual", ["start", "end", "fitted"])
def test_no_money_is_made_or_lost(accrual):
    stays = tied(trial(80, follow_up=200)).assign(sojourn_cost=lambda rows: rows.sojourn_cost + 900)
    even, other = (
        result(stays, data=data, horizon=150, discount_rate=0)["arms"]["New"]["streams"]
        for data in ({}, {"accrual": accrual})
    )
    assert_same(other, even, rel=1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_the_fit_is_least_squares_with_no_coefficient_below_zero(seed):
    random = np.random.default_rng(seed)
    x = np.column_stack([np.ones(40), random.exponential(size=40), random.integers(2, size=40)])
    y = x @ random.normal(0.3, 1, 3) + random.normal(size=40)
    assert _least_squares(x.T @ x, x.T @ y) == pytest.approx(nnls(x, y)[0])


@pytest.mark.parametrize("model", ROUTES)
def test_errors_allow_for_the_fit(model):
    stays = lumpy(25, noise=0.4).query("arm == 'New'")
    first = stays.id.unique()

    def totals(weights):
        weighted = stays.assign(w=stays.id.map(dict(zip(first, weights, strict=True))))
        results = analyse(
            weighted,
            data={"accrual": "fitted"},
            model=model | {"weights": "w"},
            horizon=1.5,
            discount_rate=0.2,
        )
        return results.table("outcomes").filter(like="Cost").iloc[0, :2].tolist(), results._analysis

    (_, se), analysis = totals(np.ones(len(first)))
    steps = 1e-4 * np.eye(len(first))
    numerical = np.linalg.norm([(totals(1 + step)[0][0] - totals(1 - step)[0][0]) / 2e-4 for step in steps])
    assert se == pytest.approx(numerical, rel=2e-3)
    analysis.records.cohort.fitted, analysis.model._route.memo = None, type(analysis.memo)()
    del analysis.sampled, analysis.outcomes
    assert analysis.outcomes[0].se[0] != pytest.approx(numerical, rel=0.02)


def test_the_bootstrap_allows_for_the_fit_too():
    formula = analyse(lumpy(noise=0.5), data={"accrual": "fitted"}, horizon=1)
    ours, theirs = (
        run.table("outcomes")["Cost (NPV): SE"].tolist()
        for run in (formula, formula.revised(inference={"bootstrap": 600}))
    )
    assert ours == pytest.approx(theirs, rel=0.1)


def test_the_setting_is_never_ignored_in_silence():
    stays = trial(40).drop(columns="sojourn_cost")
    assert mentions(result(stays, data={"accrual": "start"})["warnings"], "no undated totals")


def test_subgroups_have_their_own_fit():
    stays = lumpy(noise=0.3).assign(half=lambda rows: rows.id % 2)
    both = result(stays, data={"accrual": "fitted"}, model={"subgroups": "half"})
    alone = result(stays[stays.half == 1], data={"accrual": "fitted"})
    assert_same(both["subgroups"]["half = 1"]["arms"]["New"]["npv"], alone["arms"]["New"]["npv"], rel=1e-5)


def test_even_costs_of_unlike_patients_are_not_taken_for_lumps():
    sicker = npvcore.Process(
        rates={("Alive", "Dead"): 0.2}, state_costs={"Alive": 1000}, hazard_effect=0.3, cost_effect=0.3
    )
    assert result(npvcore.simulate(sicker, 5000, follow_up=(3, 15)))["checks"]["accrual"]["status"] == "ok"
