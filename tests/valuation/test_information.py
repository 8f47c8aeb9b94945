"""The partial value of perfect information, against the whole and against integrals."""

import numpy as np
import pytest
from helpers import analyse, mentions, trial
from markov_models import transition
from scipy import integrate, stats

import npvcore
from npvcore._analysis.results.information import Information
from npvcore._decision.information import group_information, partial_information, regrets


def decision_of(prices, effects, **keys):
    cohort = {"arms": ["Usual", *prices], "cycle": 1, "moves": [transition("Well Dead", rate=0.2)]}
    results = npvcore.analyse(
        cohort=cohort | {"effects": effects},
        horizon=50,
        utilities={"Well": 1},
        arms={arm: {"initial_cost": price} for arm, price in prices.items()},
        decision={"reference": "Usual", "threshold": 50_000} | keys,
    )
    return results.to_dict()["decision"]


def effect(arm, ratio, spread, **keys):
    return {"arm": arm, "hazard_ratio": ratio, "lower": ratio / spread, "upper": ratio * spread} | keys


@pytest.mark.parametrize(
    ("prices", "effects"),
    [
        ({"New": 140_000}, [effect("New", 0.7, 2.8)]),
        ({"New": 900_000}, [effect("New", 0.7, 2.8)]),
        ({"New": 30_000}, [effect("New", 0.7, 1.2)]),
        (
            {"New": 60_000, "Newer": 230_000},
            [effect("New", 0.8, 2, name="class", until=3), effect("Newer", 0.8, 2, name="class")],
        ),
    ],
)
def test_with_one_uncertain_number_the_part_is_the_whole(prices, effects):
    found = decision_of(prices, effects)
    (part,) = found["partial_information"].values()
    assert 0 < part <= found["value_of_information"]
    assert part == found["value_of_information"]


def test_beside_records_a_price_that_swamps_their_error_is_nearly_the_whole():
    drawn = [{"kind": "initial_cost", "arm": "New", "distribution": "lognormal", "se": 2e6}]
    results = analyse(
        trial(60),
        arms={"New": {"initial_cost": 1e6}, "Control": {"initial_cost": 9e5}},
        decision={"parameters": drawn},
    )
    found = results.to_dict()["decision"]
    (part,) = found["partial_information"].values()
    assert 0.999 * found["value_of_information"] < part <= found["value_of_information"]


@pytest.mark.parametrize("curve", [lambda x: np.exp(x) - 2, lambda x: 1.5 - x**2, lambda x: np.sin(3 * x)])
def test_a_curved_part_among_noise_is_its_integral(curve):
    x, noise, idle = np.random.default_rng(0).standard_normal((3, 40_000))
    benefit = np.array([0 * x, curve(x) + noise])

    def mean(function):
        return integrate.quad(lambda x: function(x) * stats.norm.pdf(x), -8, 8, limit=200)[0]

    expected = mean(lambda x: max(curve(x), 0)) - max(mean(curve), 0)
    assert partial_information(benefit, x) == pytest.approx(expected, rel=0.05)
    assert partial_information(benefit, idle) < 0.02 * expected


@pytest.mark.parametrize("count", [2, 6, 50, 2000])
def test_a_part_lies_between_nothing_and_the_whole(count):
    random = np.random.default_rng(count)
    for _ in range(20):
        x = random.gamma(random.choice([0.01, 0.3, 5]), size=count).round(random.choice([1, 300]))
        benefit = np.sqrt(x) * random.normal(size=(3, 1)) + random.normal(0, 0.1, (3, count))
        assert 0 <= partial_information(benefit, x) <= regrets(benefit).mean(axis=1).min()


def of_a_normal(mean, spread):
    """The value of learning a normal gain: the unit normal loss integral."""
    z = abs(mean) / spread
    return spread * (stats.norm.pdf(z) - z * stats.norm.sf(z))


@pytest.mark.parametrize(
    ("slopes", "correlation"), [([1, -2, 0.5], 0), ([1, 1], -0.8), ([20, -20], 0.999), ([0.5] * 8, 0)]
)
def test_a_group_in_a_normal_linear_model_is_its_closed_form(slopes, correlation):
    random = np.random.default_rng(0)
    covariance = np.where(np.eye(len(slopes)), 1, correlation)
    x = random.multivariate_normal(np.zeros(len(slopes)), covariance, 40_000)
    benefit = np.array([np.zeros(len(x)), 0.3 + x @ slopes + random.normal(0, 1.5, len(x))])
    expected = of_a_normal(0.3, np.sqrt(slopes @ covariance @ slopes))
    assert group_information(benefit, x.T) == pytest.approx(expected, rel=0.05)
    assert group_information(benefit, random.standard_normal(x.T.shape)) < 0.02 * expected


def test_two_inputs_that_count_only_as_a_product_are_worth_something_only_together():
    x, y, noise = np.random.default_rng(0).standard_normal((3, 40_000))
    benefit = np.array([0 * x, x * y + noise])
    assert group_information(benefit, np.array([x, y])) == pytest.approx(1 / np.pi, rel=0.04)
    assert max(partial_information(benefit, x), partial_information(benefit, y)) < 0.02


def test_a_product_of_four_lognormals_is_its_closed_form():
    random = np.random.default_rng(0)
    x = random.lognormal(0, 0.4, (4, 40_000))
    benefit = np.array([0 * x[0], 1.5 - x.prod(axis=0) * random.gamma(4, 1 / 4, 40_000)])
    spread = 0.8
    edge = np.log(1.5) / spread
    expected = np.exp(spread**2 / 2) * stats.norm.sf(edge - spread) - 1.5 * stats.norm.sf(edge)
    assert group_information(benefit, x) == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("count", [2, 6, 50, 2000])
def test_a_group_lies_between_its_best_member_and_the_whole(count):
    random = np.random.default_rng(count)
    for _ in range(10):
        x = random.gamma(random.choice([0.01, 0.3, 5]), size=(3, count)).round(random.choice([1, 300]))
        x = np.vstack([x, 1 - x[0], np.ones(count)])
        benefit = random.normal(size=(3, 5)) @ np.sqrt(np.abs(x)) + random.normal(0, 0.1, (3, count))
        best = max(partial_information(benefit, one) for one in x)
        assert best <= group_information(benefit, x) <= regrets(benefit).mean(axis=1).min()


NUMBERS = {
    "cohort": {
        "arms": ["Usual", "New"],
        "draws": 5000,
        "moves": [transition("Well Dead", rate=0.2, se=0.05)],
        "effects": [effect("New", 0.6, 1.4)],
    },
    "horizon": 200,
    "discount_rate": 0.05,
    "compounding": "annual",
    "utilities": {"Well": 0.7},
    "arms": {"New": {"initial_cost": 60_000}},
}
DRAWN = [
    {"kind": "utility", "state": "Well", "distribution": "beta", "se": 0.15},
    {"kind": "initial_cost", "arm": "New", "distribution": "gamma", "se": 25_000},
]
RATE, RATIO = "Rate of Well → Dead", "Hazard ratio of every move (New)"
UTILITY, PRICE = "Utility of Well", "Cost at the start (New)"


def with_groups(groups, settings=None, **keys):
    decision = {"threshold": 50_000, "parameters": DRAWN, "groups": groups} | keys
    return npvcore.analyse(**NUMBERS | (settings or {}), decision=decision)


def test_groups_in_a_model_are_those_of_nested_monte_carlo():
    groups = {"Trial": [RATE, RATIO, UTILITY], "Survey": [UTILITY, PRICE], "One": [PRICE]}
    results = with_groups(groups | {"All": [RATE, RATIO, UTILITY, PRICE]})
    found = results.to_dict()["decision"]
    # The outer loop has the analysis's own draws, so that their error does not hide the regression's.
    outer = Information.of(results._analysis)._draws
    random = np.random.default_rng(0)
    size = 0.7 * 0.3 / 0.15**2 - 1
    sources = {
        RATE: stats.gamma(16, scale=0.2 / 16),
        RATIO: stats.lognorm(np.log(1.4) / 1.96, scale=0.6),
        UTILITY: stats.beta(0.7 * size, 0.3 * size),
        PRICE: stats.gamma(2.4**2, scale=60_000 / 2.4**2),
    }

    inner = {label: one.ppf((random.permutation(1000) + 0.5) / 1000) for label, one in sources.items()}

    def gain(draws):
        years = 1 / (draws[RATE] * draws[RATIO] + np.log(1.05)) - 1 / (draws[RATE] + np.log(1.05))
        return 50_000 * draws[UTILITY] * years - draws[PRICE]

    for name, known in groups.items():
        is_chosen = gain(inner | {label: outer[label][:, None] for label in known}).mean(axis=1) > 0
        expected = (gain(outer) * is_chosen).mean() - max(gain(outer).mean(), 0)
        assert found["group_information"][name] == pytest.approx(expected, rel=0.02)
    assert found["group_information"]["All"] == found["value_of_information"]
    assert found["group_information"]["One"] == found["partial_information"][PRICE]


def test_a_population_is_discounted_year_by_year():
    settings = {
        "discount_steps": [{"after": 1, "rate": 0.02}],
        "effect_discount_rate": 0,
        "scenarios": {"Free": {"valuation": {"arms": {"New": {"initial_cost": 0}}}}},
    }
    results = with_groups({"Survey": [UTILITY, PRICE]}, settings, affected_patients=400, affected_years=3)
    found = results.to_dict()["decision"]
    patients = 400 * (1 + 1 / 1.05 + 1 / 1.05 / 1.02)
    population = found["population"]
    assert population["patients"] == pytest.approx(patients)
    for key in ("partial_information", "group_information"):
        assert population[key] == pytest.approx({name: patients * one for name, one in found[key].items()})
    whole, *parts = results.table("population_information")["For the population"]
    assert (
        whole == population["value_of_information"] == pytest.approx(patients * found["value_of_information"])
    )
    assert len(parts) == 5 and max(parts) <= whole
    assert results.table("group_information")["Inputs"].tolist() == [f"{UTILITY}, {PRICE}"]
    assert "population" in results.to_dict()["scenarios"]["Free"]["decision"]


def test_beside_records_a_group_of_every_input_is_less_than_the_whole():
    drawn = [DRAWN[0], DRAWN[1] | {"se": 2000}]
    found = analyse(
        trial(60),
        arms={"New": {"initial_cost": 15_000}},
        utilities={"Well": 0.8, "Ill": 0.5},
        decision={"parameters": drawn, "groups": {"Both": [UTILITY, PRICE]}},
    ).to_dict()["decision"]
    best = max(found["partial_information"].values())
    assert best <= found["group_information"]["Both"] < 0.9 * found["value_of_information"]


@pytest.mark.parametrize("has_records", [False, True])
def test_a_correlated_block_is_a_group_and_a_parameter_is_under_its_name(has_records):
    """The price of New is linear in three normal parameters, and swamps any error of the records."""
    normal = {"value": 1e6, "distribution": "normal", "se": 1e5}
    keys = {
        "parameters": {"a": normal, "b": normal, "c": normal, "total": "a + b - c"},
        "correlations": [{"parameters": ["a", "b"], "matrix": [[1, 0.5], [0.5, 1]]}],
        "arms": {"New": {"initial_cost": "total"}, "Control": {"initial_cost": 1e6}},
        "decision": {"threshold": 0, "groups": {"Apart": ["a", "c", "Discount rate"]}},
    }
    cohort = {"arms": ["Control", "New"], "draws": 10_000, "moves": [transition("Well Dead", rate=0.2)]}
    results = analyse(trial(60), **keys) if has_records else npvcore.analyse(cohort=cohort, horizon=5, **keys)
    found = results.to_dict()
    mean = found["decision"]["increments"]["New"]["cost"]["estimate"]
    spreads = {"a and b (correlated)": np.sqrt(3), "Apart": np.sqrt(1.5**2 + 1), "a": 1.5, "b": 1.5, "c": 1}
    worth = found["decision"]["group_information"] | found["decision"]["partial_information"]
    assert worth == pytest.approx(
        {name: of_a_normal(mean, 1e5 * by) for name, by in spreads.items()}, rel=0.05
    )
    assert mentions(found["notes"], '"Apart"', '"Discount rate"')
    with pytest.raises(npvcore.InputError, match="follows from a formula"):
        results.revised(decision={"groups": {"Sum": ["total"]}})
