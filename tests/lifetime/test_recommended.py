"""The recommended settings, and their parts: the average, the drift, a tested shape, and each arm's ages."""

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, analyse, assert_same, lives, mentions, progressive_trial, refusal, remedied

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._reporting.exhibits.lifetime import choices_chart

RANDOM = np.random.default_rng(3)
WEIBULL_LIVES = lives(5 * RANDOM.weibull(1.15, 300))
TIMES = np.linspace(0, 40, 8001)


def two_arms(first, second, **columns):
    return lives(np.append(first, second), arm=["A"] * len(first) + ["B"] * len(second), **columns)


def for_life(stays, horizon=40, population=None, **curves):
    return analyse(stays, horizon=horizon, discount_rate=0, extrapolation=curves, population=population or {})


def years(results, arm="All"):
    return results.to_dict()["arms"][arm]["life_years"]


def cumulative_hazard(stays, family):
    results = for_life(stays, start=0, family=family)
    return -np.log(np.maximum(results._analysis.states.occupancy(TIMES)[0, :, 0], 1e-300))


def test_an_average_has_akaikes_weights_the_mean_hazard_and_the_spread_in_its_error():
    results = for_life(WEIBULL_LIVES, start=0, family="average")
    fits = {
        name: fit for name, fit in results.to_dict()["fits"]["All"]["Alive"]["Dead"].items() if fit["weight"]
    }
    weights = np.exp([-(fit["aic"] - fits["weibull"]["aic"]) / 2 for fit in fits.values()])
    weights /= weights.sum()
    assert len(fits) > 3
    assert [fit["weight"] for fit in fits.values()] == pytest.approx(weights)
    each = np.array([cumulative_hazard(WEIBULL_LIVES, name) for name in fits])
    alive = np.exp(-weights @ each)
    assert years(results)["estimate"] == pytest.approx(np.trapezoid(alive, TIMES), rel=1e-3)
    between = weights @ np.trapezoid(alive * (each - weights @ each), TIMES) ** 2
    rows = results._analysis.layout.units(results._analysis.layout.life_time[:1])[None]
    within = np.square(results._analysis.records.influences(rows, results._analysis.rates)).sum()
    assert years(results)["se"] ** 2 - within == pytest.approx(between, rel=0.02)


@pytest.mark.parametrize(("shape", "word"), [(0.45, "rises"), (-0.5, "falls")])
def test_a_family_that_runs_away_is_left_out_though_it_fits_best(shape, word):
    reached = 1 + shape * np.random.default_rng(1).exponential(size=1500) / (0.01 if shape > 0 else 0.3)
    stays = lives(np.where(reached > 0, np.log(np.abs(reached)) / shape, np.inf), follow_up=4)
    assert for_life(stays).to_dict()["extrapolation"]["families"]["All"]["Alive"]["Dead"] == "gompertz"
    fit = for_life(stays, family="average").to_dict()["fits"]["All"]["Alive"]["Dead"]["gompertz"]
    assert fit["weight"] == 0 and word in fit["implausible"]


def test_the_curves_do_not_depend_on_the_horizon():
    short, long = (
        for_life(WEIBULL_LIVES, horizon, family="average").probabilities([7]) for horizon in (8, 60)
    )
    pd.testing.assert_frame_equal(short, long)


@pytest.mark.parametrize("horizon", [4, 12, 60])
def test_drift_adds_its_integral_to_the_variance_and_moves_no_estimate(horizon):
    plain, drifting = (
        for_life(WEIBULL_LIVES, horizon, start=3, family="exponential", drift=drift) for drift in (0, 0.4)
    )
    rate = plain.to_dict()["fits"]["All"]["Alive"]["Dead"]["exponential"]["parameters"]["rate"]
    u = np.linspace(3, horizon, 4001)
    left = rate * (horizon - u)
    slope = (
        plain.probabilities([3]).estimate[0]
        * np.exp(-rate * (u - 3))
        * (1 - np.exp(-left) * (1 + left))
        / rate
    )
    assert years(drifting)["estimate"] == years(plain)["estimate"]
    added = years(drifting)["se"] ** 2 - years(plain)["se"] ** 2
    assert added == pytest.approx(0.16 * np.trapezoid(slope**2 / u, u), rel=0.02)


def test_drift_cancels_between_equal_arms_and_reaches_draws_budget_items_and_bootstrap():
    one = progressive_trial().query("arm == 'Control'")
    stays = pd.concat([one, one.assign(arm="Twin", id=one.id + 1000)])
    item = {"name": "Acute", "state": "Ill", "clock": "state", "cost": 9000, "until": 2}
    settings = PRICES | {
        "horizon": 30,
        "schedule": [item],
        "budget": {"patients": [10] * 6, "shares": {"Twin": [1] * 6}},
    }
    settings["arms"] = {"Twin": {"state_costs": {"Well": 9000}}}
    plain, drifting = (
        analyse(stays, extrapolation={"family": "exponential", "start": 1, "drift": drift}, **settings)
        for drift in (0, 0.8)
    )
    before, after = plain.to_dict(), drifting.to_dict()
    for found in (before, after):
        assert found["decision"]["increments"]["Twin"]["effect"]["se"] == pytest.approx(
            2**0.5 * before["arms"]["Twin"]["qaly"]["se"]
        )
    assert after["arms"]["Twin"]["qaly"]["se"] > 2 * before["arms"]["Twin"]["qaly"]["se"]
    assert (
        after["arms"]["Twin"]["lines"]["Acute"]["cost"]["se"]
        > 1.2 * before["arms"]["Twin"]["lines"]["Acute"]["cost"]["se"]
    )
    assert after["budget"]["total"]["se"] > before["budget"]["total"]["se"]
    assert Appraisal.of(drifting._analysis).joint.draws[:, 1, 1].std() == pytest.approx(
        after["arms"]["Twin"]["qaly"]["se"], rel=0.05
    )
    resampled = drifting.revised(inference={"bootstrap": 120}, schedule=[]).to_dict()
    assert resampled["arms"]["Twin"]["qaly"]["se"] == pytest.approx(
        after["arms"]["Twin"]["qaly"]["se"], rel=0.2
    )


@pytest.mark.parametrize(("shape", "as_if"), [(1.2, "shared"), (0.5, "separate")])
def test_one_shape_is_used_unless_the_data_reject_it(shape, as_if):
    random = np.random.default_rng(5)
    stays = two_arms(4 * random.weibull(1.2, 300), 6 * random.weibull(shape, 300))
    tested, named = (for_life(stays, family="weibull", arm_effect=effect) for effect in ("auto", as_if))
    assert_same(tested.to_dict()["arms"], named.to_dict()["arms"])
    assert mentions(tested.to_dict()["notes"], "a shape of its own") == (as_if == "separate")


def aged(gap):
    random = np.random.default_rng(6)
    ages = np.append(random.uniform(50, 70, 150), random.uniform(50, 70, 150) + gap)
    return two_arms(*random.exponential(9, (2, 150)), age=ages, sex="F")


def test_by_arm_is_each_arm_analysed_alone():
    stays, population = aged(15), {"life_table": "uk", "age": "age", "sex": "sex", "mortality": "added"}
    together = for_life(stays, 60, population | {"by_arm": True}, start=2, family="exponential")
    for arm in "AB":
        alone = for_life(stays[stays.arm == arm], 60, population, start=2, family="exponential")
        assert years(together, arm)["estimate"] == pytest.approx(years(alone, arm)["estimate"], rel=1e-4)


@pytest.mark.parametrize(
    ("gap", "model", "is_by_arm"),
    [
        (0, {}, False),
        (8, {}, True),
        (8, {"balance": ["age"]}, False),
        (8, {"method": "regression", "covariates": ["age"]}, False),
    ],
)
def test_each_arm_has_its_own_ages_only_if_they_differ_and_nothing_makes_them_alike(gap, model, is_by_arm):
    choices = analyse(aged(gap), model=model).extrapolated(horizon=10).table("choices")
    assert ("population.by_arm = true" in set(choices["In the analysis file"])) == is_by_arm


def test_the_choices_are_ordinary_keys_and_what_is_given_stays():
    short = analyse(aged(0), currency="£")
    curves = {"family": "average", "arm_effect": "auto", "drift": 0.4, "turning": 0.4}
    population = {"life_table": "uk-2019", "age": "age", "sex": "sex", "mortality": "added"}
    results = short.extrapolated()
    assert_same(
        results.to_dict(), short.revised(horizon=None, extrapolation=curves, population=population).to_dict()
    )
    assert results.table("choices").Why.str.endswith(".").all() and len(results.table("choices")) == 8
    given = short.extrapolated(
        horizon=20,
        extrapolation={"family": "auto", "drift": 0},
        population={"mortality": "floor"},
    )
    same = short.revised(
        horizon=20, extrapolation={"arm_effect": "auto"}, population=population | {"mortality": "floor"}
    )
    assert_same(given.to_dict(), same.to_dict())
    by_remedy = remedied(aged(0), "Extrapolate", horizon=40, currency="£")
    assert_same(by_remedy.to_dict(), short.extrapolated(horizon=40).to_dict())
    scenario = short.revised(scenarios={"For life": {"valuation": {"horizon": "lifetime"}}}).to_dict()[
        "scenarios"
    ]
    assert_same(scenario["For life"]["decision"], results.to_dict()["decision"])


def test_age_and_sex_are_asked_for_together():
    short = analyse(WEIBULL_LIVES)
    with pytest.raises(npvcore.InputError, match="age and sex"):
        short.extrapolated()
    assert not mentions(short.extrapolated(population={"age": 60, "sex": 0.5}).warnings, "no life table")
    assert mentions(
        analyse(lives(20 * RANDOM.exponential(size=200)))
        .extrapolated(population={"life_table": None})
        .warnings,
        "no life table",
    )
    assert 'family = "average"' in str(refusal(WEIBULL_LIVES, horizon=40))


def test_the_opening_demo_is_believable_and_its_bands_never_rise():
    results = npvcore.demo().extrapolated(output={"times": np.arange(0, 70, 0.5).tolist()})
    at_20 = results.probabilities([20]).groupby("state").estimate
    assert at_20.min()["Disease-free"] > 0.05 and at_20.max()["Recurrence"] < 0.12
    assert not [text for text in results.warnings if "past an arm's" not in text]
    for arm in results.to_dict()["arms"].values():
        alive, dead = arm["survival"], arm["occupancy"]["Dead"]
        for limit, other in (("lower", "upper"), ("upper", "lower")):
            assert 0 <= min(alive[limit]) <= max(alive[limit]) <= 1 and (np.diff(alive[limit]) <= 0).all()
            assert 1 - np.array(dead[other]) == pytest.approx(alive[limit], abs=1e-5)
        assert alive["upper"][-1] < 0.01
    chart = choices_chart(results._analysis)
    for words in ("curves", "design of the model", "gone", "ured after"):
        assert mentions([*chart.categories, chart.note], words)


def test_waning_that_raises_the_gain_is_said():
    random = np.random.default_rng(2)
    stays = two_arms(4 * random.weibull(0.6, 400), 9 * random.weibull(1.8, 400))
    settings = {"horizon": 40, "decision": {"reference": "A"}}
    raised = analyse(stays, extrapolation={"family": "weibull", "waning": [6, 7]}, **settings)
    assert mentions(raised.warnings, "Waning raises the gain")
    usual = analyse(stays, extrapolation={"family": "exponential", "waning": [6, 7]}, **settings)
    assert not mentions(usual.warnings, "Waning raises")


def test_the_uk_table_gives_the_published_life_expectancy():
    """At birth, the Office for National Statistics gives 83.06 years for women and 79.37 for men."""
    immortal = lives(np.full(30, np.inf)).assign(to=["Dead"] + [None] * 29, stop=1000.0)
    for female, published in ((1, 83.06), (0, 79.37)):
        population = {"life_table": "uk-2019", "age": 0, "sex": female}
        results = for_life(immortal, 120, population, start=0, family="exponential")
        assert years(results)["estimate"] == pytest.approx(published, abs=0.05)
