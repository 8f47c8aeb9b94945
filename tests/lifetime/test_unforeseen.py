"""Intervals grow with how little was seen: moves that were hardly made, and trends that may turn."""

from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, lives, mentions, progressive_trial, write_life_table

Z = 1.959964
PATIENTS, SEEN, HORIZON = 80, 2.0, 20.0
LATER = HORIZON - SEEN


def arm_with(name, deaths, target="Dead"):
    stops = np.append(np.linspace(0.3, 1.8, deaths), np.full(PATIENTS - deaths, SEEN))
    targets = [target] * deaths + [None] * (PATIENTS - deaths)
    rows = pd.DataFrame({"arm": name, "from": "Well", "to": targets, "start": 0.0, "stop": stops})
    return rows.assign(id=[f"{name}{number}" for number in range(PATIENTS)])


def for_life(stays, horizon=HORIZON, settings=None, **curves):
    return analyse(stays, horizon=horizon, discount_rate=0, extrapolation=curves, **settings or {})


def years(results, arm="All"):
    return results.to_dict()["arms"][arm]["life_years"]


def area(rate, length=LATER):
    return -np.expm1(-rate * length) / rate


def with_level_table(folder, hazard, mortality):
    table = write_life_table(folder / "table.csv", lambda age, sex: hazard)
    return {"population": {"life_table": table, "age": 50, "sex": 0.5, "mortality": mortality}}


NO_DEATH = pd.concat([arm_with("Usual", 0), arm_with("New", 12)])
SCORE_LIMIT = Z**2 / (PATIENTS * SEEN)


@pytest.mark.parametrize(
    "curves",
    [
        {"family": "average", "arm_effect": "auto"},
        {"family": "weibull", "arm_effect": "shared"},
        {"family": "lognormal"},
        {"family": "exponential", "reset": ["Well"]},
    ],
)
def test_an_arm_with_no_death_may_have_the_rate_at_the_limit_of_a_count_of_zero(curves):
    found = for_life(NO_DEATH, **curves).to_dict()
    usual = found["arms"]["Usual"]
    assert usual["life_years"]["estimate"] == pytest.approx(HORIZON)
    assert Z * usual["life_years"]["se"] == pytest.approx(LATER - area(SCORE_LIMIT), rel=1e-3)
    by_rule_of_three = SEEN + area(3 / (PATIENTS * SEEN))
    assert usual["life_years"]["lower"] < by_rule_of_three
    assert usual["life_years"]["upper"] == pytest.approx(HORIZON)
    at_limit = np.exp(-SCORE_LIMIT * (found["times"][-1] - SEEN))
    assert usual["survival"]["lower"][-1] == pytest.approx(np.exp(at_limit - 1), rel=1e-3)


@pytest.mark.parametrize("inference", [{}, {"bootstrap": 200}])
def test_the_gain_and_the_chance_of_being_best_have_that_doubt_too(inference):
    settings = {"decision": {"reference": "Usual", "effect": "life_years"}, "inference": inference}
    stays = pd.concat([arm_with("Usual", 0), arm_with("New", 2)])
    found = for_life(stays, settings=settings, family="exponential").to_dict()
    gain = found["decision"]["increments"]["New"]["effect"]
    errors = [arm["life_years"]["se"] for arm in found["arms"].values()]
    assert gain["se"] == pytest.approx(np.hypot(*errors), rel=0.1)
    assert gain["upper"] > 0 > gain["lower"]
    chance = NormalDist().cdf(gain["estimate"] / gain["se"])
    assert found["decision"]["chance_best"]["New"] == pytest.approx(chance, abs=0.04)


@pytest.mark.parametrize(("deaths", "is_wider"), [(1, True), (4, True), (5, False)])
def test_few_deaths_widen_the_error_until_there_are_five(deaths, is_wider):
    stays = arm_with("All", deaths)
    results = for_life(stays, family="exponential", start=0)
    exposure = stays.stop.sum()
    rate = deaths / exposure
    slope = (area(rate + 1e-7, HORIZON) - area(rate, HORIZON)) / 1e-7
    sandwich = np.square(slope * (stays.to.notna() - rate * stays.stop) / exposure).sum()
    hidden = Z**2 * np.sqrt(1 - deaths / 5) / exposure
    more = ((area(rate, HORIZON) - area(rate + hidden, HORIZON)) / Z) ** 2
    assert (more > 0) == is_wider
    assert years(results)["se"] ** 2 == pytest.approx(sandwich + more, rel=5e-3)


def test_deaths_that_the_life_table_explains_may_still_hide_an_excess(tmp_path):
    stays, population = arm_with("All", 9), 0.1
    settings = with_level_table(tmp_path, population, "added")
    results = for_life(stays, settings=settings, family="exponential", start=0)
    at_limit = area(population + Z * 3 / stays.stop.sum(), HORIZON)
    assert years(results)["estimate"] == pytest.approx(area(population, HORIZON), rel=1e-3)
    assert Z * years(results)["se"] == pytest.approx(area(population, HORIZON) - at_limit, rel=2e-3)
    assert years(results)["upper"] == pytest.approx(years(results)["estimate"], rel=1e-3)


@pytest.mark.parametrize("structure", ["transitions", "partitioned"])
def test_an_arm_in_which_nobody_fell_ill_may_fall_ill_and_die_of_it(structure):
    other = progressive_trial(PATIENTS, follow_up=(2, 3)).query("arm == 'Control'")
    stays = pd.concat([other[["id", "arm", "from", "to", "start", "stop"]], arm_with("Usual", 0)])
    stays = stays.astype({"id": str})
    settings = {"state_costs": {"Ill": 1000}}
    usual = for_life(stays, settings=settings, family="exponential", structure=structure).to_dict()["arms"][
        "Usual"
    ]
    by_death_alone = (LATER - area(SCORE_LIMIT)) / Z
    assert usual["life_years"]["se"] > (1.2 if structure == "transitions" else 0.99) * by_death_alone
    assert usual["npv"]["estimate"] == 0 and 100 < usual["npv"]["upper"] < 1000 * HORIZON
    assert 0 < usual["time_in_state"]["Ill"]["upper"] < HORIZON
    assert 0 < usual["occupancy"]["Ill"]["upper"][-1] < 1


def test_an_arm_that_wanes_to_one_with_no_death_takes_its_doubt():
    found = for_life(NO_DEATH, family="exponential", waning=[2, 2], wanes_to="Usual")
    alive = 1 - 12 / PATIENTS
    assert years(found, "New")["se"] > alive * years(found, "Usual")["se"]


def test_a_level_of_a_covariate_with_no_death_has_a_width():
    stays = pd.concat([arm_with("a", 0), arm_with("b", 20)]).rename(columns={"arm": "grade"})
    model = {"method": "regression", "covariates": ["grade"], "profile": {"grade": "a"}}
    found = years(for_life(stays, settings={"model": model}, family="exponential", start=0))
    assert Z * found["se"] == pytest.approx(HORIZON - area(SCORE_LIMIT, HORIZON), rel=2e-3)


@pytest.mark.parametrize(("family", "shape"), [("exponential", 1), ("weibull", 0.6), ("weibull", 2.6)])
def test_turning_adds_the_effect_of_a_change_of_slope_which_grows_with_the_trend(family, shape):
    stays = lives(6 * np.random.default_rng(2).weibull(shape, 400))
    plain, turning = (for_life(stays, 30, start=3, family=family, turning=size) for size in (0, 0.4))
    fitted = plain.to_dict()["fits"]["All"]["Alive"]["Dead"][family]["parameters"]
    shape, scale = (fitted["shape"], fitted["scale"]) if family == "weibull" else (1, 1 / fitted["rate"])
    times = np.linspace(3, 30, 20001)
    rises = np.diff((times / scale) ** shape)
    alive = plain.probabilities([3]).estimate[0] * np.exp(-np.cumsum(rises))
    by_slope = alive @ np.cumsum(rises * np.log(times[1:] / 3)) * (times[1] - times[0])
    deviation = 0.4 * np.hypot(1, 0.5) * (1 + min(abs(shape - 1), 1))
    assert years(turning)["estimate"] == years(plain)["estimate"]
    added = years(turning)["se"] ** 2 - years(plain)["se"] ** 2
    assert added == pytest.approx((deviation * by_slope) ** 2, rel=0.02)


def test_only_each_arms_own_turn_is_in_a_gain_and_none_once_the_effect_has_waned():
    one = lives(6 * np.random.default_rng(2).weibull(1, 300), arm="A")
    stays = pd.concat([one, one.assign(arm="B", id=one.id + 1000)])

    def added(**curves):
        """To the variances of an arm and of the gain."""
        found = [
            for_life(stays, start=3, family="exponential", turning=size, **curves).to_dict()
            for size in (0, 0.4)
        ]
        errors = [
            [each["arms"]["B"]["life_years"]["se"], each["decision"]["increments"]["B"]["effect"]["se"]]
            for each in found
        ]
        return np.diff(np.square(errors), axis=0)[0]

    of_arm, of_gain = added()
    assert of_gain == pytest.approx(of_arm * 2 * 0.25 / 1.25, rel=1e-3)
    assert added(waning=[3, 3], wanes_to="A") == pytest.approx([of_arm, 0], abs=1e-6)


def test_the_cured_have_the_life_tables_doubt_and_no_limit_outlives_it(tmp_path):
    settings, hazard = with_level_table(tmp_path, 0.05, "floor"), 0.05
    cure = {"state": "Well", "after": 0}
    results = for_life(arm_with("All", 12), settings=settings, start=0, cure=cure, turning=0.4)
    by_log_hazard = area(hazard, HORIZON) - HORIZON * np.exp(-hazard * HORIZON)
    assert years(results)["se"] == pytest.approx(0.2 * by_log_hazard, rel=2e-3)
    lowest, found = hazard * np.exp(-Z * 0.2), results.to_dict()
    assert years(results)["upper"] == pytest.approx(area(lowest, HORIZON), rel=1e-3)
    assert found["arms"]["All"]["survival"]["upper"] == pytest.approx(
        np.exp(-lowest * np.array(found["times"])), rel=1e-3
    )


def test_a_note_says_when_one_family_is_the_whole_average():
    thin = for_life(arm_with("All", 3), family="average")
    assert mentions(
        thin.to_dict()["notes"], "One family takes all the weight", "Well → Dead (exponential, 100%)"
    )
    spread = for_life(lives(5 * np.random.default_rng(3).weibull(1.15, 300)), family="average")
    assert not mentions(spread.to_dict()["notes"], "One family")
