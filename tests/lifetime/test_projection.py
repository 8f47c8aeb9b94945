"""From curves to results, against closed forms, quadrature and the simulator's exact values."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import (
    PRICES,
    UTILITIES,
    analyse,
    assert_same,
    lives,
    mentions,
    process,
    refusal,
    remedied,
    result,
    tied,
    trial,
    write_life_table,
)
from scipy.integrate import quad

import npvcore
from npvcore._settings.section import FAMILIES

EXPONENTIAL = {"family": "exponential", "start": 0}
FORWARD = {("Well", "Ill"): 0.3, ("Well", "Dead"): 0.05, ("Ill", "Dead"): 0.6}


def estimates(found, arm="All"):
    return {name: found["arms"][arm][name]["estimate"] for name in ("npv", "qaly", "life_years")}


def fitted_process(stays):
    """Events over years, and costs over years or moves."""
    years = (stays.stop - stays.start).groupby(stays["from"]).sum()
    transitions = stays.groupby(["from", "to"])
    return npvcore.Process(
        rates=dict(
            sorted((transitions.size() / years).items(), key=lambda transition: transition[0][0] != "Well")
        ),
        state_costs=(stays.groupby("from").sojourn_cost.sum() / years).to_dict(),
        transition_costs=transitions.transition_cost.mean().to_dict(),
        utilities=UTILITIES,
    )


@pytest.mark.parametrize("reset", [[], ["Ill"], ["Well", "Ill"]])
@pytest.mark.parametrize(("speed", "onset"), [(1, 0.4), (200, 0.4), (200, 30)])
@pytest.mark.slow
def test_constant_hazards_give_the_matrix_exponential_on_either_clock(reset, speed, onset):
    """At 200 a stay in Ill lasts days, which is far shorter than a step."""
    rates = {
        ("Well", "Ill"): onset,
        ("Well", "Dead"): 0.03,
        ("Ill", "Well"): 0.5 * speed,
        ("Ill", "Dead"): 0.04 * speed / onset,
    }
    stays = npvcore.simulate(process(rates=rates), 150, follow_up=(1, 6))
    found = result(
        stays,
        horizon=47.3,
        utilities=UTILITIES,
        extrapolation=EXPONENTIAL | {"reset": reset, "cost_periods": []},
    )
    assert estimates(found) == pytest.approx(
        npvcore.exact(fitted_process(stays), horizon=47.3, discount_rate=0.03), rel=3e-4
    )


@pytest.mark.parametrize("model", [{}, {"method": "regression", "covariates": ["x"]}])
@pytest.mark.slow
def test_the_simulators_exact_values_are_recovered(model):
    truth = process(hazard_effect=0.5 * bool(model))
    stays = npvcore.simulate(truth, 20_000, follow_up=(1, 5))
    found = result(
        stays, horizon=40, utilities=UTILITIES, extrapolation={"family": "weibull", "start": 3}, model=model
    )
    for name, value in npvcore.exact(truth, horizon=40, discount_rate=0.03).items():
        outcome = found["arms"]["All"][name]
        assert abs(outcome["estimate"] - value) < 3 * outcome["se"] < 0.05 * value


@pytest.fixture(scope="module")
def restarting():
    """Illness whose hazard of death is infinite at its onset."""
    random = np.random.default_rng(0)
    onset, ill = 4 * random.weibull(1.3, 1500), 2 * random.weibull(0.6, 1500)
    first = lives(onset).assign(**{"from": "Well"}).replace({"to": {"Dead": "Ill"}})
    end = 6 * np.random.default_rng([0, 5]).uniform(0.5, 1, 1500)
    second = lives(onset + ill).assign(**{"from": "Ill", "start": onset})[onset < end]
    return pd.concat([first, second])


def weibulls(found):
    every = (
        found["fits"]["All"][a][b]["weibull"]["parameters"] for a, b in (("Well", "Ill"), ("Ill", "Dead"))
    )
    return [lambda t, p=p: np.exp(-((t / p["scale"]) ** p["shape"])) for p in every]


def test_a_restarted_clock_is_a_convolution(restarting):
    items = [
        {"name": "Acute", "state": "Ill", "clock": "state", "cost": 1, "until": 0.1},
        {"name": "Late", "state": "Ill", "clock": "state", "cost": 1, "after": 1.5, "until": 3},
        {"name": "Onset", "state": "Ill", "clock": "state", "cost": 1, "at": 0},
        {"name": "Review", "state": "Ill", "clock": "state", "cost": 1, "at": 0.7},
    ]
    curves = {"family": "weibull", "start": 0, "reset": ["Ill"]}
    found = result(
        restarting,
        horizon=100,
        discount_rate=0.05,
        schedule=items,
        extrapolation=curves,
        output={"times": [3, 12]},
    )
    well, ill = weibulls(found)

    def onset(t):
        return (well(t * (1 - 1e-6)) - well(t * (1 + 1e-6))) / (2e-6 * t)

    def value(low, high):
        return quad(lambda u: ill(u) * np.exp(-0.05 * u), low, high)[0]

    arm, falls_ill = found["arms"]["All"], quad(lambda t: onset(t) * np.exp(-0.05 * t), 0, 60)[0]
    there = [quad(lambda s, t=t: onset(s) * ill(t - s), 0, t)[0] for t in (3, 12)]
    assert arm["occupancy"]["Ill"]["estimate"] == pytest.approx(there, rel=1e-3)
    each = [value(0, 0.1), value(1.5, 3), 1, ill(0.7) * np.exp(-0.035)]
    assert [item["cost"]["estimate"] for item in arm["lines"].values()] == pytest.approx(
        falls_ill * np.array(each), rel=1e-3
    )


def test_at_the_start_a_state_is_spread_over_the_entry_times_of_those_in_it(restarting):
    curves = {"family": "weibull", "start": 2.5, "reset": ["Ill"]}
    results = analyse(restarting, horizon=30, extrapolation=curves)
    ill = weibulls(results.to_dict())[1]
    spent = 2.5 - restarting.query("`from` == 'Ill' and start <= 2.5 < stop").start
    for time, stays in ((2.5, (ill(spent + 5.5) / ill(spent)).mean()), (4, ill(4))):
        found = results.probabilities([8], from_state="Ill", from_time=time).set_index("state")
        assert found.estimate["Ill"] == pytest.approx(stays, rel=1e-3)


@pytest.mark.parametrize("model", [{}, {"method": "regression", "covariates": ["x"]}])
@pytest.mark.slow
def test_up_to_the_start_nothing_changes(model):
    stays, settings = (
        trial(),
        PRICES
        | {
            "model": model,
            "output": {"times": [1, 3]},
            "budget": {"patients": [5, 9], "shares": {"New": [0.5, 1]}},
        },
    )
    plain, longer = (
        result(stays, horizon=3, **settings),
        result(stays, horizon=30, extrapolation={"start": 3}, **settings),
    )
    assert_same(longer["budget"], plain["budget"])
    assert_same(longer["arms"]["New"]["occupancy"], plain["arms"]["New"]["occupancy"])
    assert_same(result(stays, horizon=3, extrapolation={"start": 3}, **settings)["arms"], plain["arms"])
    barely = result(stays, horizon=3 + 1e-7, extrapolation={"start": 3}, **settings)
    for name in ("npv", "streams"):
        assert_same(barely["arms"]["New"][name], plain["arms"]["New"][name], rel=1e-5)
    for part in ("estimate", "se"):  # Past the data, the limits of QALYs are on the log scale.
        assert_same(barely["arms"]["New"]["qaly"][part], plain["arms"]["New"]["qaly"][part], rel=1e-5)


@pytest.fixture
def two_arms():
    random = np.random.default_rng(0)
    return lives(
        np.append(random.exponential(8, 300), random.exponential(30, 300)), arm=np.repeat(["Old", "New"], 300)
    )


def rates_of(stays):
    return stays.groupby("arm").to.count() / stays.groupby("arm").stop.sum()


@pytest.mark.parametrize("reset", [[], ["Alive"]])
def test_waning_by_hand(two_arms, reset):
    settings = {
        "horizon": 30,
        "extrapolation": EXPONENTIAL | {"waning": [4, 9], "reset": reset},
        "output": {"times": [20]},
    }
    assert "reference arm" in str(refusal(two_arms, **settings))
    found, rate = remedied(two_arms, "It is Old", **settings).to_dict()["arms"], rates_of(two_arms)
    assert found["New"]["survival"]["estimate"] == pytest.approx([np.exp(-6.5 * rate.New - 13.5 * rate.Old)])
    assert found["Old"]["survival"]["estimate"] == pytest.approx([np.exp(-20 * rate.Old)])


def test_the_floor_and_a_cure_by_hand(two_arms, tmp_path):
    table = write_life_table(tmp_path / "t.csv", lambda age, sex: 0.01 if age < 70 else 0.04)
    population, rate = {"life_table": table, "age": 60, "sex": 1, "mortality_ratio": 2}, rates_of(two_arms)
    assert 0.02 < rate.New < 0.08 < rate.Old

    def survival(**keys):
        found = result(
            two_arms,
            horizon=30,
            extrapolation=EXPONENTIAL | keys,
            population=population,
            output={"times": [25]},
        )
        return [-np.log(found["arms"][arm]["survival"]["estimate"][0]) for arm in ("Old", "New")]

    assert survival() == pytest.approx([25 * rate.Old, 10 * rate.New + 15 * 0.08])
    assert survival(cure={"state": "Alive", "after": 7}) == pytest.approx(
        7 * rate[["Old", "New"]].to_numpy() + 0.06 + 1.2
    )
    assert "no life table" in str(
        refusal(two_arms, horizon=30, extrapolation={"cure": {"state": "Alive", "after": 7}})
    )


def test_a_state_with_no_arrow_to_death_gets_one(restarting, tmp_path):
    population = {
        "life_table": write_life_table(tmp_path / "t.csv", lambda age, sex: 0.05),
        "age": 60,
        "sex": 0.5,
    }
    price = [{"from": "Ill", "to": "Dead", "cost": 1}]
    found = result(
        restarting,
        horizon=30,
        transition_costs=price,
        extrapolation=EXPONENTIAL,
        population=population,
        output={"times": [10]},
    )
    onset = found["fits"]["All"]["Well"]["Ill"]["exponential"]["parameters"]["rate"]
    assert found["arms"]["All"]["occupancy"]["Well"]["estimate"] == pytest.approx(
        [np.exp(-10 * (onset + 0.05))]
    )
    assert mentions(found["warnings"], "adds the transition Well → Dead, which costs nothing")


def test_with_several_absorbing_states_the_analyst_says_which_takes_the_deaths(two_arms):
    stays = two_arms.assign(to=two_arms.to.mask((two_arms.id % 2 == 0) & two_arms.to.notna(), "Cured"))
    settings = {
        "horizon": 60,
        "extrapolation": EXPONENTIAL,
        "population": {"life_table": "US", "age": 70, "sex": 0.5},
    }
    assert "which takes" in str(refusal(stays, **settings))
    assert (
        remedied(stays, "go to Dead", **settings).to_dict()["arms"]["New"]["occupancy"]["Dead"]["estimate"][
            -1
        ]
        > 0.7
    )


def test_a_profile_has_its_own_general_population(two_arms, tmp_path):
    table = write_life_table(tmp_path / "t.csv", lambda age, sex: 0.002 * age * (1 + (sex == "male")))
    stays = two_arms.assign(age=40 + two_arms.id % 40, sex=np.where(two_arms.id % 3, "F", "M"))
    model = {"method": "regression", "covariates": ["age", "sex"], "profile": {"age": 50, "sex": "M"}}
    curves = EXPONENTIAL | {"cure": {"state": "Alive", "after": 0}}
    found = result(
        stays,
        horizon=30,
        model=model,
        extrapolation=curves,
        population={"life_table": table, "age": "age", "sex": "sex"},
        output={"times": [3]},
    )
    assert found["arms"]["New"]["survival"]["estimate"] == pytest.approx([np.exp(-0.004 * 153)])


@pytest.mark.parametrize("model", [{}, {"method": "regression"}])
@pytest.mark.parametrize(
    "norms", [[], [{"age": 65, "female": 0.8, "male": 0.9}, {"age": 80.5, "female": 0.6, "male": 0.5}]]
)
def test_utility_falls_with_the_mean_age_and_life_years_do_not(two_arms, model, norms):
    stays = two_arms.assign(age=55 + 11 * (two_arms.id % 2), sex=np.where(two_arms.id % 4, "female", "male"))
    settings = {"horizon": 45, "utilities": {"Alive": 0.7}, "extrapolation": EXPONENTIAL, "model": model}
    population = {"age": "age", "sex": "sex", "utility_by_age": True, "utility_norms": norms}
    found, rate = result(stays, population=population, **settings), rates_of(stays).New

    def usual(age):
        if norms:
            return np.interp(age, [65, 80.5], [0.825, 0.575])
        return 0.9508566 + 0.0212126 / 4 - 0.0002587 * age - 0.0000332 * age**2

    qalys = quad(
        lambda t: 0.7 * usual(60.5 + t) / usual(60.5) * np.exp(-(rate + 0.03) * t), 0, 45, points=[4.5, 20]
    )[0]
    assert estimates(found, "New")["qaly"] == pytest.approx(qalys, rel=1e-4)
    assert_same(found["arms"]["New"]["life_years"], result(stays, **settings)["arms"]["New"]["life_years"])


@pytest.mark.parametrize("model", [{}, {"method": "regression"}])
def test_utility_by_age_applies_within_the_data_too(model):
    stays = lives(np.full(20, 99.0)).assign(stop=10.0)
    norms = [{"age": 50, "female": 1, "male": 1}, {"age": 60, "female": 0.5, "male": 0.5}]
    population = {"age": 50, "sex": 1, "utility_by_age": True, "utility_norms": norms}
    found = estimates(result(stays, horizon=10, discount_rate=0, population=population, model=model))
    assert [found["qaly"], found["life_years"]] == pytest.approx([7.5, 10], rel=1e-3)


def test_observed_costs_go_on_by_period_and_category():
    """100 a year of care in the first year and 40 after it, and 7 a year of drugs throughout."""
    stays = lives(np.random.default_rng(0).exponential(9, 200))
    parts = [
        (0.0, stays.stop.clip(upper=1), 100, "Care"),
        (1.0, stays.stop, 40, "Care"),
        (0.0, stays.stop, 7, "Drugs"),
    ]
    bills = pd.concat(
        pd.DataFrame({"id": stays.id, "start": a, "stop": b, "cost": rate * (b - a), "category": kind})
        for a, b, rate, kind in parts
    ).query("cost > 0")
    settings = {"ledger": bills, "horizon": 30, "discount_rate": 0}
    found = result(stays, extrapolation=EXPONENTIAL | {"cost_periods": [1]}, **settings)["arms"]["All"]
    rate = stays.to.count() / stays.stop.sum()
    first, every = -np.expm1(-rate) / rate, -np.expm1(-30 * rate) / rate
    assert [category["estimate"] for category in found["categories"].values()] == pytest.approx(
        [60 * first + 40 * every, 7 * every]
    )
    thin = result(
        stays, extrapolation=EXPONENTIAL | {"cost_periods": [stays.stop.nlargest(4).min()]}, **settings
    )
    assert mentions(thin["notes"], "fewer than 5 patients", "all periods")


@pytest.mark.parametrize("measured", ["state", "curve"])
def test_items_and_scores_carry_on(measured):
    stays = npvcore.simulate(process(rates=FORWARD), 200, follow_up=(2, 6))
    scores = stays.query("start == 0").assign(time=0.0, utility=0.6)[["id", "time", "utility"]]
    halves = [
        {"name": "Drug", "state": "Ill", "cost": 900, "clock": clock} | window
        for clock in ("study", "state")
        for window in ({"until": 7}, {"after": 7})
    ]
    settings = {"horizon": 40, "extrapolation": {"family": "weibull"}}
    whole = result(stays, state_costs={"Ill": 1800}, **settings)
    assert_same(
        result(stays, schedule=halves, **settings)["arms"]["All"]["npv"]["estimate"],
        whole["arms"]["All"]["npv"]["estimate"],
    )
    alive = lives(np.random.default_rng(0).exponential(9, 200)).eval("id = id + 1")
    level = pd.concat([scores, scores.assign(time=alive.stop.to_numpy() * (1 - 1e-6))])
    found = estimates(result(alive, scores=level, measured_utilities=measured, **settings))
    assert found["qaly"] == pytest.approx(0.6 * found["life_years"], rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_probabilities_add_to_one_and_nobody_outlives_the_population(seed):
    random = np.random.default_rng(seed)
    stays = trial(int(random.integers(40, 200)), seed, frailty=0.9 * random.random())
    stays = (tied(stays, 12) if seed % 3 == 0 else stays).assign(age=lambda rows: 30 + rows.id % 50)
    curves = {
        "family": ["auto", *FAMILIES[:5]][seed % 6],
        "start": float(random.choice([0, 1, 3])),
        "reset": [state for state in ("Well", "Ill") if random.random() < 0.5],
        "arm_effect": str(random.choice(["separate", "shared"])),
        "waning": [2, 6] if seed % 2 else None,
    }
    population = {"life_table": "us-2014", "age": "age", "sex": 0.4}
    results = analyse(
        stays, horizon=100, extrapolation=curves, population=population, decision={"reference": "Control"}
    )
    times = np.arange(curves["start"], 100)
    found = results.probabilities(times).pivot(index=["arm", "time"], columns="state", values="estimate")
    assert found.sum(axis=1).to_numpy() == pytest.approx(1, abs=1e-9)
    expected = results._analysis.records.general.expected.survival(times)
    for _, alive in (found.Well + found.Ill).groupby("arm"):
        assert (alive / alive.iloc[0] <= expected / expected[0] * 1.001 + 1e-9).all()


def test_a_long_horizon_offers_to_extrapolate_and_no_horizon_is_a_lifetime():
    stays = npvcore.simulate(
        replace(process(), rates={**FORWARD, ("Well", "Ill"): 0.05}), 200, follow_up=(2, 6)
    )
    results = remedied(stays, "Extrapolate", horizon=40)
    assert "extrapolated from" in results.summary
    assert mentions(results.warnings, "no life table")
    lifetime = results.revised(horizon=None, population={"life_table": "us-2014", "age": 80, "sex": 1})
    assert 25 <= lifetime.to_dict()["extrapolation"]["horizon"] <= 29
    with pytest.raises(npvcore.InputError, match="past the last follow-up"):
        results.revised(extrapolation=None)


def test_younger_patients_get_a_longer_lifetime_however_they_are_asked_for(tmp_path):
    stays = trial().assign(age=lambda rows: np.where(rows.id % 2, 40, 80))
    curves = {"family": "exponential", "cure": {"state": "Well", "after": 6}}
    table = {"life_table": "us-2014", "sex": 1}

    def aged(age, rows=stays, **others):
        return analyse(rows, horizon=None, extrapolation=curves, population=table | {"age": age}, **others)

    def years(found):
        return found["arms"]["New"]["life_years"]["estimate"]

    old = aged(80, scenarios={"Young": {"population": {"age": 40}}})
    old.save(tmp_path / "a.npvcore")
    expected = pytest.approx(years(aged(40).to_dict()))
    assert years(old.to_dict()["scenarios"]["Young"]) == expected
    for run in (old, npvcore.run(tmp_path / "a.npvcore")):
        assert years(run.revised(population={"age": 40}).to_dict()) == expected
    subgroup = aged("age", model={"subgroups": "age"}).to_dict()["subgroups"]["age = 40"]
    assert years(subgroup) == pytest.approx(years(aged(40, stays.query("age == 40")).to_dict()))


def test_curves_that_cannot_act_when_they_are_asked_to_are_warned_of():
    scenario = result(trial(), horizon=3, scenarios={"Life": {"extrapolation": {}}})["scenarios"]["Life"]
    assert mentions(scenario["warnings"], "Nothing is extrapolated")
    settings = {"horizon": 20, "extrapolation": {"waning": [1, 2]}, "decision": {"reference": "Control"}}
    assert remedied(trial(), "when it starts to wane", **settings).to_dict()["extrapolation"]["start"] == 1


def test_scenarios_change_the_curves_the_waning_and_the_cure():
    stays, population = trial(), {"life_table": "us-2014", "age": 60, "sex": 0.5}
    base = {
        "family": "weibull",
        "waning": [5, 8],
        "transitions": [{"from": "Ill", "to": "Dead", "family": "exponential"}],
    }
    cure = {"state": "Well", "after": 9}
    changes = {"Curves": {"family": "lognormal"}, "Lasting": {"waning": False}, "Cure": {"cure": cure}}
    whole = {
        "Curves": {"family": "lognormal", "waning": [5, 8]},
        "Lasting": base | {"waning": None},
        "Cure": base | {"cure": cure},
    }
    settings = PRICES | {"horizon": 40, "population": population, "decision": {"reference": "Control"}}
    scenarios = {name: {"extrapolation": change} for name, change in changes.items()}
    found = result(stays, extrapolation=base, scenarios=scenarios, **settings)
    for name, curves in whole.items():
        assert_same(
            found["scenarios"][name]["decision"], result(stays, extrapolation=curves, **settings)["decision"]
        )
        assert found["scenarios"][name]["arms"]["New"]["qaly"] != found["arms"]["New"]["qaly"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"extrapolation": {"start": 50}}, "begin earlier"),
        ({"extrapolation": {"reset": ["Dead"]}}, "Choose a living state"),
        ({"extrapolation": {"reset": ["ill"]}}, 'Did you mean "Ill"'),
        ({"extrapolation": {"waning": [9, 3]}}, "no earlier than it begins"),
        ({"extrapolation": {"family": "weibul"}}, "'weibull'"),
        (
            {
                "extrapolation": {
                    "transitions": [{"from": "Ill", "to": "Dead", "family": "gamma", "arm": "Nw"}]
                }
            },
            "Unknown arm",
        ),
    ],
)
def test_refusals(settings, words):
    assert words in str(refusal(trial(), horizon=60, **settings))


def test_no_setting_of_the_population_is_ignored_in_silence():
    population = {"life_table": "us-2014", "age": 60, "sex": 0.5}
    assert mentions(result(trial(), population=population)["warnings"], "nothing is extrapolated")
    found = result(trial(), horizon=9, extrapolation={"family": "weibull"}, population={"mortality_ratio": 2})
    assert mentions(found["warnings"], "Give a life table")
