"""The fit to visits, against matrix exponentials, numerical derivatives and exact times."""

import os
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from helpers import UTILITIES, analyse, refusal, remedied, table
from panel_trials import COSTS, DIAGRAM, RATES, generator, paths, visits
from scipy.linalg import expm

import npvcore
from npvcore._analysis.results.intensities import Intensities
from npvcore._core.flows import Start
from npvcore._estimation.panel import fit as fitting

SEEDS = range(int(os.environ.get("NPVCORE_COHORTS", 12)))
PANEL = {"data": {"layout": "panel"}, "diagram": DIAGRAM}
CYCLE = {("A", "B"): 0.9, ("B", "C"): 0.9, ("C", "A"): 0.9, ("C", "Dead"): 0.1}
CHAIN = {("A", "B"): 0.5, ("B", "C"): 0.5, ("C", "Dead"): 0.5}


def fit_of(rows, **settings):
    return analyse(rows, **PANEL | settings)._analysis.panel.fit


def by_exponentials(rows, states, matrix):
    """The log-likelihood, where the last state is an exact death."""
    total, living = 0.0, np.append(np.ones(len(states) - 1), 0)
    for _, own in rows.groupby("id"):
        chances = 1.0 * (np.array(states) == own.state.iloc[0])
        for gap, state in zip(np.diff(own.time), own.state.iloc[1:], strict=True):
            chances = chances @ expm(matrix * gap)
            if pd.isna(state):
                chances = chances * living
            else:
                chances = chances * (matrix[:, -1] if state == "Dead" else np.array(states) == state)
        total += np.log(chances.sum())
    return total


@pytest.mark.parametrize(("true", "tried"), [(CYCLE, {}), (CHAIN, {}), (CHAIN, {("B", "C"): 900.0})])
def test_complex_repeated_and_far_apart_eigenvalues(true, tried):
    states, rates = ["A", "B", "C", "Dead"], true | tried
    rows = visits(paths(60, 1, true, states, ill_at_start=0), 1, unknown=0.2).drop(columns="arm")
    if tried:  # Nobody would be found in B twice running.
        rows = rows[~((rows.state == "B") & rows.duplicated(["id", "state"]))]
    fit = fit_of(rows, diagram={"states": states, "transitions": list(rates)})
    at = np.log(list(rates.values()))
    point = fit.model._evaluate(at, fit.weights)
    assert point.value == pytest.approx(by_exponentials(rows, states, generator(rates, states)), abs=1e-5)
    for place, step in enumerate(1e-3 * np.eye(len(at))):
        above, below = (fit.model._evaluate(at + sign * step, fit.weights) for sign in (1, -1))
        assert (above.value - below.value) / 2e-3 == pytest.approx(point.score[place], rel=1e-4, abs=1e-3)
        slopes = (below.score - above.score) / 2e-3
        np.testing.assert_allclose(slopes, point.information[place], rtol=1e-4, atol=1e-3)
    np.testing.assert_allclose(point.years.sum(axis=1), fit.model.gaps, rtol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_any_diagram_is_fitted_with_no_starting_values(seed):
    random = np.random.default_rng([seed, 35])
    states = [*"ABCDE"[: random.integers(2, 6)], "Dead"]
    arrows = {(a, b) for a in states[:-1] for b in states if a != b and random.random() < 0.25}
    scale = 10 ** random.uniform(-1.5, 1)
    rates = {arrow: scale * random.lognormal(-1.3, 0.5) for arrow in sorted({*arrows, *pairwise(states)})}
    stays = paths(600, seed, rates, states, years=(4 / scale, 7 / scale))
    rows = visits(stays[stays.arm == "Control"], seed, 0.7 / scale, unknown=0.1)
    fit = fit_of(rows, diagram={"states": states, "transitions": list(rates)}, horizon=3 / scale)
    truth = np.log([rates[arrow] for arrow in fit.model.histories.diagram.arrows])
    assert fit.log_likelihood > fit.model.fit(fit.weights, truth).log_likelihood - 1e-4
    assert 0 < fit.log_likelihood - by_exponentials(rows, states, generator(rates, states)) < 25


@pytest.mark.parametrize("seed", SEEDS)
def test_influences_are_the_derivatives_of_every_result_by_the_weights(seed):
    random = np.random.default_rng([seed, 36])
    rows = visits(paths(300, seed, RATES | {("Well", "Dead"): 0.15}, effect=0.3), seed, 0.5, 0.2, 0.1, COSTS)
    rows = rows.assign(x=rows.x > 0, utility=random.uniform(0.3, 1, len(rows)))
    rows.loc[rows.time == 0, "cost"] = random.uniform(0, 900, 300)
    bills = rows[rows.time > 0].sample(600, random_state=seed)[["id", "time", "cost"]]
    bills = bills.rename(columns={"time": "start"}).assign(category=random.choice(["Drugs", "Care"], 600))
    options = {"periods": [2], "start_mix": "common", "arm_effect": "baseline", "start_state": "Ill"}
    model = {key: value for key, value in options.items() if random.random() < 0.4}
    model |= {"intervals": [0.7, 3] * (seed % 4 < 2)}
    if seed % 2:
        model |= {"method": "regression", "covariates": ["x"], "shared": ["x"] * (seed % 4 == 1)}
    settings = {"horizon": 4, "model": model}
    if seed % 3 == 0:
        settings |= {
            "horizon": 30,
            "extrapolation": {"waning": [3, 9]},
            "population": {"life_table": "uk-2019", "age": 80, "sex": 0.5},
            "decision": {"reference": "Control"},
        }
    schedule = [
        {"name": "Early", "state": "Ill", "cost": 1, "clock": "state", "until": 0.5},
        {"name": "Scan", "state": "Well", "cost": 1, "at": 1.3},
    ]
    analysis = analyse(rows, ledger=bills, **PANEL, **settings, valuation={"schedule": schedule})._analysis
    route, horizon = analysis.records.priced, np.array([analysis.horizon])
    influences = analysis.records.influences(np.array([np.eye(analysis.layout.size)] * 2), analysis.rates)
    push = random.normal(size=300)
    above, below = (route.replicate(np.exp(by * push), horizon, analysis.rates)[0] for by in (2e-3, -2e-3))
    errors = np.linalg.norm(influences, axis=2)
    assert (np.abs((above - below)[:, 0] / 4e-3 - influences @ push) <= 5e-3 * errors + 1e-9).all()
    assert (errors[:, analysis.layout.category_cost] > 0).all()


def test_results_are_the_integrals_of_the_matrix_exponential():
    rows = visits(paths(400, 2), 2, costs=COSTS, noise=0)
    item = {"name": "Early", "state": "Ill", "cost": 100, "clock": "state", "until": 0.5}
    results = analyse(rows, **PANEL, horizon=3.3, valuation={"schedule": [item]}, utilities=UTILITIES)
    analysis, first = results._analysis, rows[rows.time == 0]
    for arm, (name, found) in enumerate(results.to_dict()["arms"].items()):
        rates = Intensities.of(analysis).rates(arm, 0).estimate
        matrix = generator(dict(zip(RATES, rates, strict=True)))
        ill = (first[first.arm == name].state == "Ill").mean()
        times = (np.arange(3300) + 0.5) / 1000
        shares = np.array([1 - ill, ill, 0]) @ expm(matrix * times[:, None, None])
        years = np.exp(-0.03 * times) @ shares / 1000
        assert found["qaly"]["estimate"] == pytest.approx(years[:2] @ [0.9, 0.5], rel=1e-4)
        # The item is paid from each entry until half a year, the exit or the horizon.
        decay, entries = 0.03 - matrix[1, 1], np.append(ill, shares[:, 0] * rates[0] / 1000)
        entered = np.append(0, times)
        each = np.exp(-0.03 * entered) * -np.expm1(-decay * np.minimum(0.5, 3.3 - entered)) / decay
        assert found["lines"]["Early"]["cost"]["estimate"] == pytest.approx(100 * entries @ each, rel=2e-3)
        well, sick, dying = Intensities.of(analysis).costs(arm).estimate
        observed = years[:2] @ ([well, sick] + dying * matrix[:2, 2])
        assert found["npv"]["estimate"] == pytest.approx(observed + 100 * entries @ each, rel=2e-4)
        later = analysis.states.occupancy(np.array([3.0]), Start(1, 1.0))[arm, 0]
        np.testing.assert_allclose(later, expm(2 * matrix)[1], atol=1e-4)


def test_closer_visits_tend_to_the_result_from_exact_times():
    stays = paths(300, 4).query("arm == 'Control'")
    years = (stays.stop - stays.start).groupby(stays["from"]).sum()
    exact = [((stays["from"] == a) & (stays.to == b)).sum() / years[a] for a, b in RATES]
    misses = []
    for gap in (1, 0.1, 0.005):
        found = Intensities.of(analyse(visits(stays, 4, gap, costs=COSTS, noise=0), **PANEL)._analysis)
        ours = np.append(found.rates(0, 0).estimate, found.costs(0).estimate)
        misses.append(np.abs(ours / [*exact, *COSTS.values()] - 1).max())
    assert misses[2] < 0.02 < misses[0] and misses[2] < misses[1] < misses[0]


def test_a_large_cohort_has_the_same_fit_from_a_part_of_it(monkeypatch):
    rows = visits(paths(900, 5), 5)
    usual = fit_of(rows).parameters
    monkeypatch.setattr(fitting, "_FIRST_PATIENTS", 200)
    monkeypatch.setattr(fitting, "_MOST_CELLS", 1000)
    np.testing.assert_allclose(fit_of(rows).parameters, usual, atol=1e-5)


def test_a_death_on_a_boundary_is_in_the_earlier_period():
    rows = table("id,time,state\n1,0,Well\n1,2,Dead\n2,0,Well\n2,3,Dead\n3,0,Well\n3,4,Well")
    found = Intensities.of(analyse(rows, data=PANEL["data"], model={"periods": [2]})._analysis)
    assert [found.rates(0, period).estimate[0] for period in (0, 1)] == pytest.approx([1 / 6, 1 / 3])


def test_an_intensity_that_runs_to_zero_is_named_and_can_be_removed():
    forward = {arrow: rate for arrow, rate in RATES.items() if arrow != ("Ill", "Well")}
    rows = visits(paths(300, 6, forward), 6)
    results = analyse(rows, **PANEL, utilities=UTILITIES)
    assert any("Ill → Well runs to 0" in text for text in results.warnings)
    without = remedied(rows, "Remove Ill → Well", **PANEL, utilities=UTILITIES)
    for arm, found in without.to_dict()["arms"].items():
        assert results.to_dict()["arms"][arm]["qaly"] == pytest.approx(found["qaly"], rel=1e-4)


@pytest.mark.parametrize("gap", [0.02, 1, 3])
def test_a_fit_that_does_not_converge_names_its_arrow(gap):
    """Everyone passes through a state in which nobody is ever found."""
    rows = visits(paths(100, 7, {("Well", "Ill"): 0.3, ("Ill", "Dead"): 1e7}, ill_at_start=0), 7, gap)
    rows = rows.assign(time=rows.time.where(rows.state != "Dead", rows.time.shift() + 1e-4 * gap))
    diagram = {"states": DIAGRAM["states"], "transitions": [("Well", "Ill"), ("Ill", "Dead")]}
    text = str(refusal(rows, data=PANEL["data"], diagram=diagram))
    assert "does not converge" in text and "Ill → Dead" in text and "Merge the state" in text


@pytest.mark.parametrize(("count", "times"), [(30, 5), (40, 6), (1000, 5)])
def test_states_that_alternate_at_every_visit_have_no_maximum(count, times):
    rows = pd.DataFrame({"id": np.repeat(np.arange(count), times), "time": np.tile(np.arange(times), count)})
    rows["state"] = np.where((rows.id + rows.time) % 2, "Well", "Ill")
    text = str(refusal(rows, data=PANEL["data"]))
    assert "does not converge" in text and "Ill → Well" in text and "Well → Ill" in text


def test_a_fast_intensity_that_the_visits_can_tell_is_not_refused():
    rows = visits(paths(1500, 7, {("Well", "Ill"): 0.3, ("Ill", "Dead"): 8.0}), 7, 1)
    diagram = {"states": DIAGRAM["states"], "transitions": [("Well", "Ill"), ("Ill", "Dead")]}
    results = npvcore.analyse(rows, data=PANEL["data"], diagram=diagram, time_unit="years", horizon=2)
    assert results.table("intensities")["Control"].iloc[1] == pytest.approx(8, rel=0.2)
