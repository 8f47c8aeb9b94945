"""External comparators, against closed forms and the bootstrap."""

import numpy as np
import pytest
from helpers import (
    PRICES,
    analyse,
    flat,
    lives,
    mentions,
    progressive_trial,
    refusal,
    trial,
    write_life_table,
)
from markov_models import estimates

import npvcore
from npvcore._analysis.results.alternatives import outcomes
from npvcore._analysis.results.appraisal import Appraisal

STAYS = progressive_trial(200)
ITEMS = [
    {"name": "Acute", "state": "Ill", "clock": "state", "cost": 8000, "until": 0.5},
    {"name": "Admission", "state": "Ill", "clock": "state", "cost": 900, "at": 0},
    {"name": "Scan", "cost": 700, "at": 2},
]


def ratio(value, spread=0.0):
    limits = {"lower": value * np.exp(-1.959964 * spread), "upper": value * np.exp(1.959964 * spread)}
    return {"ratio": value} | (limits if spread else {})


def endpoints(free, alive, spread=0.0, **keys):
    return [
        {
            "name": "Rival",
            "like": "Control",
            "progression_free": ratio(free, spread),
            "survival": ratio(alive, spread),
        }
        | keys
    ]


def of_transitions(onset, spread=0.0, **keys):
    return [
        {"name": "Rival", "like": "Control", "moves": [{"from": "Well", "to": "Ill", **ratio(onset, spread)}]}
        | keys
    ]


def curves(results, arm, times):
    """Of being well, and of being alive."""
    shares = results.probabilities(times).query("arm == @arm").groupby("state").estimate
    return shares.get_group("Well").to_numpy(), 1 - shares.get_group("Dead").to_numpy()


@pytest.mark.parametrize("arms", [endpoints(1, 1), of_transitions(1)])
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": {"method": "regression", "covariates": ["x"]}, "inference": {"bootstrap": 6}},
        {
            "horizon": 40,
            "extrapolation": {"family": "weibull", "reset": ["Ill"], "drift": 0.4},
            "population": {"life_table": "uk", "age": 70, "sex": 1},
        },
    ],
)
def test_ratios_of_one_give_the_arm_that_it_is_like(arms, settings):
    found = analyse(STAYS, outside_arms=arms, schedule=ITEMS, **PRICES | settings).to_dict()["arms"]
    alone = analyse(STAYS, schedule=ITEMS, **PRICES | settings).to_dict()["arms"]
    wanted = {
        key: value
        for key, value in flat(alone["Control"]).items()
        if "estimators" not in key and key.split("/")[-1] in ("estimate", "se")
    }
    for arm in ("Control", "Rival"):
        assert {key: flat(found[arm])[key] for key in wanted} == pytest.approx(wanted, rel=1e-4, abs=1e-4)
    assert found["Rival"]["patients"] is None and found["Rival"]["like"] == "Control"


def test_the_curves_are_powers_until_the_ratios_end_within_the_data_and_past_it():
    for until, times in ((2, [1, 2, 3.5]), (9, [3, 9, 20])):
        results = analyse(
            STAYS, horizon=30, extrapolation={"start": 4}, outside_arms=endpoints(0.7, 0.6, until=until)
        )
        own, then = (
            curves(results, "Control", times),
            curves(results, "Control", np.minimum(times, until).tolist()),
        )
        for found, now, before, power in zip(
            curves(results, "Rival", times), own, then, (0.7, 0.6), strict=True
        ):
            assert found == pytest.approx(now * before ** (power - 1), rel=1e-6)


def test_ratios_of_transitions_and_items_on_a_state_clock_are_the_markov_model_of_those_hazards():

    stays = trial(300).drop(columns=["sojourn_cost", "transition_cost"])
    settings = PRICES | {"horizon": 25, "schedule": ITEMS, "discount_rate": 0.03}
    results = analyse(
        stays,
        extrapolation={"start": 0, "family": "exponential"},
        outside_arms=of_transitions(0.4, until=6),
        **settings,
    )
    fits = results.to_dict()["fits"]["Control"]
    transitions = [
        {"from": a, "to": b, "rate": fit["exponential"]["parameters"]["rate"]}
        for a in fits
        for b, fit in fits[a].items()
    ]
    effects = [{"from": "Well", "to": "Ill", "hazard_ratio": 0.4, "until": 6}]
    wanted = npvcore.analyse(cohort={"moves": transitions, "effects": effects}, **settings)
    assert estimates(results)[2] == pytest.approx(estimates(wanted)[0], rel=2e-3)
    for name, item in results.to_dict()["arms"]["Rival"]["lines"].items():
        assert item["cost"]["estimate"] == pytest.approx(
            wanted.to_dict()["arms"]["All"]["lines"][name]["cost"]["estimate"], rel=5e-3
        )


def test_observed_costs_are_the_like_arms_for_a_year_and_for_a_transition():
    priced = {
        "state_costs": {"Well": 1000, "Ill": 8000},
        "transition_costs": [
            {"from": "Well", "to": "Ill", "cost": 3000},
            {"from": "Ill", "to": "Dead", "cost": 5000},
        ],
    }
    stays = progressive_trial(200, cost_variation=0)
    observed = analyse(stays, outside_arms=endpoints(0.6, 0.7))
    by_prices = analyse(
        stays.drop(columns=["sojourn_cost", "transition_cost"]), outside_arms=endpoints(0.6, 0.7), **priced
    )
    assert estimates(observed) == pytest.approx(estimates(by_prices))
    assert "borrows the observed costs of Control" in observed.summary


def test_a_ratio_wanes_and_the_floor_comes_after_it(tmp_path):
    stays = lives(np.random.default_rng(0).exponential(4, 300), arm="Control").replace("Alive", "Well")
    arms, fitted = (
        [{"name": "Rival", "like": "Control", "survival": ratio(0.2)}],
        {"start": 0, "family": "exponential"},
    )
    waning = analyse(stays, horizon=20, extrapolation=fitted | {"waning": [4, 8]}, outside_arms=arms)
    rate = waning.to_dict()["fits"]["Control"]["Well"]["Dead"]["exponential"]["parameters"]["rate"]
    assert curves(waning, "Rival", [12])[1] == pytest.approx(
        np.exp(-rate * (0.2 * 4 + 0.6 * 4 + 4)), rel=1e-4
    )
    assert not mentions(waning.warnings, "Nothing can wane")
    population = {
        "life_table": write_life_table(tmp_path / "t.csv", lambda age, sex: 0.1),
        "age": 50,
        "sex": 1,
    }
    floored = analyse(stays, horizon=20, extrapolation=fitted, population=population, outside_arms=arms)
    assert curves(floored, "Rival", [12])[1] == pytest.approx(np.exp(-1.2), rel=1e-4)


def test_crossed_curves_are_capped_and_said():
    results = analyse(STAYS, outside_arms=endpoints(0.2, 1.5), **PRICES)
    well, alive = curves(results, "Rival", [3])
    assert well == pytest.approx(alive) and alive == pytest.approx(curves(results, "Control", [3])[1] ** 1.5)
    assert mentions(results.warnings, "Rival", "is capped")


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9, None])
def test_the_ratios_add_their_variance_with_their_correlation(correlation):
    def gain(free, alive, spread=0.0, **keys):
        results = analyse(STAYS, outside_arms=endpoints(free, alive, spread, **keys), **PRICES)
        return results, Appraisal.of(results._analysis).joint.increment(2, 0).combine(np.eye(2))[1]

    known, (results, found) = gain(0.8, 0.7)[1], gain(0.8, 0.7, 0.1, correlation=correlation)
    free, alive = (
        (gain(*np.array([0.8, 0.7]) * np.exp(step))[1].estimate - known.estimate) * 100
        for step in 1e-3 * np.eye(2)
    )
    if correlation is None:
        (note,) = [text for text in results._analysis.findings.notes if "correlation" in text]
        correlation = float(note.split("correlation of ")[1][:4])
        assert 0.5 < correlation < 0.85
    assert found.se**2 - known.se**2 == pytest.approx(
        free**2 + alive**2 + 2 * correlation * free * alive, rel=0.02
    )
    tornado = results.table("tornado").set_index("Parameter").loc["Hazard ratio of death (Rival)"]
    assert (tornado.Low, tornado.High) == (ratio(0.7, 0.1)["lower"], ratio(0.7, 0.1)["upper"])


@pytest.mark.parametrize("arms", [endpoints(0.5, 0.4), of_transitions(0.3)])
@pytest.mark.slow
def test_the_trials_part_of_the_error_is_that_of_resampled_patients(arms):
    def values(stays):
        found = outcomes(analyse(stays, outside_arms=arms, **PRICES)._analysis)[:, :2]
        return [*found[2], *(found[2] - found[0]), *(found[2] - found[1])]

    random, by_id = np.random.default_rng(0), STAYS.id.to_numpy() - 1
    spread = np.std([values(_resampled(STAYS, by_id, random)) for _ in range(150)], axis=0)
    analysis = analyse(STAYS, outside_arms=arms, **PRICES)._analysis
    rows = [prices.outcomes(analysis.layout)[:2] for prices in analysis.prices]
    errors = [
        analysis.outcomes[2].se[:2],
        *(analysis.sampled.difference(2, rows[2], arm, rows[arm]).se for arm in (0, 1)),
    ]
    assert np.concatenate(errors) == pytest.approx(spread, rel=0.2)


def _resampled(rows, by_id, random):
    counts = np.concatenate([random.multinomial(200, np.full(200, 1 / 200)) for _ in range(2)])
    rows = rows.loc[rows.index.repeat(counts[by_id])]
    return rows.assign(id=rows.id * 100 + rows.groupby(level=0).cumcount()).reset_index(drop=True)


@pytest.mark.parametrize(
    ("stays", "arms", "words"),
    [
        (trial(), endpoints(0.5, 0.5), "ratios for its transitions"),
        (STAYS, endpoints(0.5, 0.5, like="Placebo"), "Choose from"),
        (STAYS, endpoints(0.5, 0.5, name="New"), "another name"),
        (STAYS, endpoints(0.5, 0.5, progression_free=None), "both progression-free and overall"),
        (STAYS, endpoints(0.5, 0.5, survival={"ratio": 0.5, "lower": 0.6, "upper": 0.9}), "hold it"),
        (STAYS, of_transitions(0.5, correlation=0.5), "Remove it"),
        (STAYS, of_transitions(0.5, survival=ratio(0.5)), "not both"),
    ],
)
def test_bad_ratios_are_refused(stays, arms, words):
    assert words in str(refusal(stays, outside_arms=arms))
