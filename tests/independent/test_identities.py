"""Exact identities, on seeded random cohorts with ties and several moves at one time."""

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, assert_same, flat, internal, process, result, tied, trial
from scipy import stats

import npvcore
from npvcore._valuation.quantities import quantities

SEEDS = range(4)
ROUTES = [{}, {"method": "regression", "covariates": ["x"]}]
MIXED = {"Well": 0.7, "Ill": 0.3}


@pytest.mark.parametrize("seed", SEEDS)
def test_without_censoring_the_npv_is_the_mean_of_the_patients_costs(seed):
    stays, rate, horizon = npvcore.simulate(process(start=MIXED), 80, follow_up=6, seed=seed), 0.05, 4
    start, stop = (np.minimum(stays[end], horizon) for end in ("start", "stop"))
    value = (
        stays.sojourn_cost
        / (stays.stop - stays.start)
        * (np.exp(-rate * start) - np.exp(-rate * stop))
        / rate
    )
    value += stays.transition_cost.fillna(0) * np.exp(-rate * stays.stop) * (stays.stop <= horizon)
    totals = value.groupby(stays.id).sum()
    arm = result(stays, discount_rate=rate)["arms"]["All"]
    for estimate in (arm["npv"], *arm["estimators"].values()):
        assert estimate["estimate"] == pytest.approx(totals.mean())
        assert estimate["se"] == pytest.approx(totals.std(ddof=0) / np.sqrt(80))


@pytest.mark.parametrize("model", ROUTES)
@pytest.mark.parametrize("seed", SEEDS)
def test_streams_add_to_the_total_and_probabilities_to_one(seed, model):
    for arm in result(tied(trial(seed=seed, start=MIXED)), initial_cost=50, model=model, **PRICES)[
        "arms"
    ].values():
        streams = [value for path, value in flat(arm["streams"]).items() if path.endswith("/estimate")]
        assert sum(streams) == pytest.approx(arm["npv"]["estimate"])
        assert np.sum([state["estimate"] for state in arm["occupancy"].values()], axis=0) == pytest.approx(1)


@pytest.mark.parametrize("model", ROUTES)
@pytest.mark.parametrize("seed", SEEDS)
def test_row_order_and_time_unit_change_nothing(seed, model):
    stays = tied(trial(seed=seed, start=MIXED), per_year=10)
    settings = {"model": model, "inference": {"bootstrap": 4 * bool(model)}, **PRICES}
    expected = result(stays, **settings)["arms"]
    assert_same(result(stays.sample(frac=1, random_state=seed), **settings)["arms"], expected)
    for unit, factor in (("days", 365.25), ("weeks", 365.25 / 7), ("months", 12)):
        # The two ends are converted in different ways, so that equal times differ by rounding.
        converted = stays.assign(start=stays.start * factor, stop=stays.stop / (1 / factor))
        assert_same(result(converted, time_unit=unit, **settings)["arms"], expected)


@pytest.mark.parametrize("model", ROUTES)
@pytest.mark.parametrize("seed", SEEDS)
def test_splitting_a_stay_changes_nothing(seed, model):
    stays = tied(trial(seed=seed))
    share = np.random.default_rng(seed).choice([0.25, 0.5], len(stays)) * (stays.stop > stays.start)
    cut = stays.start + share * (stays.stop - stays.start)
    early = stays.assign(to=None, stop=cut, sojourn_cost=share * stays.sojourn_cost, transition_cost=np.nan)
    late = stays.assign(start=cut, sojourn_cost=(1 - share) * stays.sojourn_cost)
    split = pd.concat([early, late]).sample(frac=1, random_state=seed)
    assert_same(result(split, model=model, **PRICES)["arms"], result(stays, model=model, **PRICES)["arms"])


@pytest.mark.parametrize("seed", SEEDS)
def test_equation_7_equals_equation_8_with_ties(seed):
    dying = npvcore.Process(
        rates={("Alive", "Dead"): 0.3}, transition_costs={("Alive", "Dead"): 900}, cost_variation=1
    )
    stays = tied(npvcore.simulate(dying, 120, follow_up=(0.1, 7), seed=seed), per_year=2)
    assert set(stays.stop[stays.to.isna()]) & set(stays.stop[stays.to.notna()])
    arm = result(stays)["arms"]["All"]
    assert_same(arm["estimators"]["bang_tsiatis"], arm["npv"])


@pytest.mark.parametrize("seed", SEEDS)
def test_zhao_tian_and_strawderman_equal_the_npv_with_one_living_state(seed):
    living = npvcore.Process(rates={("Alive", "Dead"): 0.3}, state_costs={"Alive": 500}, cost_variation=1)
    stays = tied(npvcore.simulate(living, 120, follow_up=(0.1, 7), seed=seed))
    arm = result(stays, initial_cost=30, transition_costs=[{"from": "Alive", "to": "Dead", "cost": 77}])[
        "arms"
    ]["All"]
    assert_same(arm["estimators"]["strawderman"], arm["npv"])
    assert_same(arm["estimators"]["zhao_tian"], arm["npv"])


@pytest.mark.parametrize("seed", SEEDS)
def test_cox_without_covariates_and_with_own_baselines_is_aalen_johansen(seed):
    stays = tied(trial(seed=seed, start=MIXED)).drop(columns=["sojourn_cost", "transition_cost"])
    plain, cox = (
        analyse(stays, model=model, **PRICES)
        for model in ({}, {"method": "regression", "arm_effect": "baseline"})
    )
    for name in ("Cost (NPV)", "QALYs"):
        assert cox.table("outcomes")[name].tolist() == pytest.approx(plain.table("outcomes")[name].tolist())
    for start in ({}, {"from_state": "Ill", "from_time": 1.0}):
        curves = [run.probabilities([1, 2, 3.3], **start).estimate.tolist() for run in (plain, cox)]
        assert curves[0] == pytest.approx(curves[1])


def test_the_npv_is_the_mix_of_the_npvs_by_starting_state():
    stays = npvcore.simulate(process(start=MIXED), 200, follow_up=(1, 8))
    mix = stays[stays.start == 0]["from"].value_counts(normalize=True)
    for model in ROUTES:
        by_state = {
            s: result(stays, model=model | {"start_state": s})["arms"]["All"]["npv"]["estimate"]
            for s in MIXED
        }
        total = result(stays, model=model)["arms"]["All"]["npv"]["estimate"]
        # With covariates, the logit smooths who starts where.
        mixed = sum(mix[state] * value for state, value in by_state.items())
        assert total == pytest.approx(mixed, rel=1e-3 if model.get("covariates") else 1e-6)


@pytest.mark.parametrize(
    "model",
    [{}, {"method": "regression", "covariates": ["x"], "ties": "breslow", "censoring_covariates": ["x"]}],
)
def test_case_weights_equal_repeated_patients(model):
    stays = tied(trial(40, hazard_effect=0.3))
    analysis = internal(stays, model=model)
    counts = np.random.default_rng(3).integers(0, 3, 80)
    ids = np.array(analysis.records.histories.patient_ids(np.arange(80)), dtype=int)
    copies = pd.concat(
        stays[stays.id.isin(ids[counts > k])].assign(id=lambda rows, k=k: rows.id + 1000 * k)
        for k in range(2)
    )
    weighted = [
        quantities(flows, analysis.layout, np.array([4.0]), analysis.rates)[0]
        for flows in analysis.model._route.resampled(1.0 * counts)
    ]
    np.testing.assert_allclose(weighted, internal(copies, model=model).values, rtol=1e-6, atol=1e-8)


def test_a_cost_interval_is_students_on_the_log_scale_with_more_room_for_the_tail():
    costs = np.random.default_rng(1).lognormal(8, 0.8, 60)
    stays = pd.DataFrame(
        {"id": range(60), "from": "A", "to": "B", "start": 0, "stop": 1, "transition_cost": costs}
    )
    npv = result(stays, discount_rate=0)["arms"]["All"]["npv"]
    quantile, error = stats.t.ppf(0.975, 2 * 60 / (stats.kurtosis(costs) + 2)), stats.sem(costs, ddof=0)
    skewed = quantile + stats.skew(costs) / np.sqrt(60) * (2 * stats.norm.ppf(0.975) ** 2 + 1) / 6
    limits = costs.mean() * np.exp(np.array([-quantile, skewed]) * error / costs.mean())
    assert (npv["lower"], npv["upper"]) == pytest.approx(limits)


def test_lins_estimator_is_the_same_in_batches(monkeypatch):
    whole = result(trial(), **PRICES)["arms"]["New"]["estimators"]
    monkeypatch.setattr("npvcore._models.records.classic_estimators._BATCH", 37)
    assert_same(result(trial(), **PRICES)["arms"]["New"]["estimators"], whole)
