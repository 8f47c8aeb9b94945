"""Drawn prices in every interval, against the moments of a product of independent factors."""

import numpy as np
import pytest
from helpers import UTILITIES, analyse, flat, mentions, progressive_trial
from markov_models import RATES, markov
from scipy import stats

from npvcore._analysis.checks.result import with_remedy
from npvcore._analysis.results import alternatives, breakdown
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._errors import Remedy
from npvcore._reporting.result_json import figures_json

STAYS = progressive_trial(120, hazard_effect=0.4).assign(
    ward=lambda rows: rows.id % 12, old=lambda rows: rows.x > 0
)
UNBILLED = STAYS.drop(columns=["sojourn_cost", "transition_cost"])
BUDGET = {"patients": [100, 200], "shares": {"New": [0.3, 0.5]}}
ROUTES = {
    "plain": {},
    "regression": {"model": {"method": "regression", "covariates": ["x"]}},
    "clusters": {"model": {"cluster": "ward"}},
    "bootstrap": {"inference": {"bootstrap": 300}},
    "lifetime": {"horizon": 30, "extrapolation": {"family": "weibull"}},
}
PRICE, SPREAD = 3000, 0.15
GAMMA = {"value": PRICE, "distribution": "gamma", "se": SPREAD * PRICE}


def with_drug(price, stays=UNBILLED, cost="price", **settings):
    """Its only cost is the price times the discounted years that New spends well."""
    drug = {"name": "Drug", "arm": "New", "state": "Well", "cost": cost}
    usual = {"schedule": [drug], "utilities": UTILITIES, "decision": {"reference": "Control"}}
    return analyse(stays, **usual | {"parameters": {"price": price}} | settings)


def intervals(results):
    """Of everything that rests on the drug's price, with the fields estimate, se, lower and upper last."""
    analysis = results._analysis
    found = figures_json(analysis)
    new = found["arms"]["New"]
    future = results.future_cost(1).query("arm == 'New' and state == 'Well'").iloc[0]
    every = {
        "arm": new["npv"],
        "stream": new["streams"]["sojourn"]["Well"],
        "item": new["lines"]["Drug"]["cost"],
        "increment": found["decision"]["increments"]["New"]["cost"],
        "difference": vars(breakdown.stream_differences(analysis, 1, 0)[-1]),
        "budget": found["budget"]["total"],
        "budget's stream": {
            key: each[1] for key, each in found["budget"]["streams"]["Drug (in Well)"].items()
        },
        "future": future,
        **{name: one for name, one in new["estimators"].items() if one["estimate"] is not None},
    }
    fields = ("estimate", "se", "lower", "upper")
    return {name: np.array([one[field] for field in fields], dtype=float) for name, one in every.items()}


def of_a_product(estimate, se, spread):
    """The standard error of its product with an independent factor of mean 1."""
    return np.sqrt((estimate**2 + se**2) * (1 + spread**2) - estimate**2)


@pytest.mark.parametrize("route", ROUTES)
def test_every_interval_has_the_variance_of_a_product_and_grows_from_that_of_a_known_price(route):
    known, tiny, drawn = (
        intervals(with_drug(price, budget=BUDGET, **ROUTES[route]))
        for price in (PRICE, GAMMA | {"se": 1e-3}, GAMMA)
    )
    assert len(known) == (8 if route == "lifetime" else 14)
    for name, (estimate, se, lower, upper) in known.items():
        assert tiny[name] == pytest.approx(known[name], rel=1e-6), name
        assert tiny[name][2] <= lower and tiny[name][3] >= upper, name
        assert drawn[name][0] == estimate, name
        assert drawn[name][1] == pytest.approx(of_a_product(estimate, se, SPREAD), rel=0.02), name
        assert drawn[name][2] < lower and drawn[name][3] > upper, name
    assert drawn["difference"] == pytest.approx(drawn["increment"], rel=1e-6)


@pytest.mark.parametrize("route", ["plain", "clusters"])
def test_the_limits_of_the_icer_are_where_those_of_net_benefit_reach_nought(route):
    settings = ROUTES[route] | {"utilities": {"Well": 1, "Ill": 0}}
    known, tiny, drawn = (with_drug(one, **settings) for one in (PRICE, GAMMA | {"se": 1e-3}, GAMMA))
    before, hardly, after = (
        one.to_dict()["verdict"]["comparison"]["icer_limits"] for one in (known, tiny, drawn)
    )
    assert hardly == pytest.approx(before, rel=1e-5)
    assert after[0] < before[0] and after[1] > before[1]
    benefit = Appraisal.of(drawn._analysis).joint.increment(1, 0).net_benefit(np.array(after))
    assert [benefit.upper[0], benefit.lower[1]] == pytest.approx([0, 0], abs=0.01)


def test_a_lognormal_price_times_a_skewed_time_has_the_limits_of_their_product():
    price = {"distribution": "lognormal", "meanlog": np.log(PRICE), "sdlog": 0.1}
    known, drawn = (with_drug(one).to_dict()["arms"]["New"]["npv"] for one in (PRICE, price))
    for end, side in (("lower", -1), ("upper", 1)):
        far = np.hypot(np.log(known[end] / known["estimate"]), 0.1 * stats.norm.ppf(0.975))
        assert drawn[end] == pytest.approx(known["estimate"] * np.exp(side * far), rel=0.006)


def test_a_price_that_everyone_pays_once_has_its_own_limits_and_is_no_difference():
    price = {"distribution": "uniform", "low": 1000, "high": 5000}
    found = analyse(UNBILLED, parameters={"price": price}, initial_cost="price").to_dict()
    npv = found["arms"]["New"]["npv"]
    assert [npv["lower"], npv["upper"]] == pytest.approx([1100, 4900], abs=20)
    assert npv["se"] == pytest.approx(4000 / 12**0.5, rel=0.02)
    (increment,) = found["decision"]["increments"].values()
    assert list(increment["cost"].values()) == pytest.approx([0, 0, 0, 0], abs=1e-6)


@pytest.mark.parametrize(("second", "spread"), [("price", 1), ("other", 0.5**0.5), ("6000 - price", 0)])
def test_two_prices_are_correlated_through_a_parameter_that_they_share(second, spread):
    items = [
        {"name": name, "arm": "New", "state": "Well", "cost": cost}
        for name, cost in (("Drug", "price"), ("Tests", second))
    ]
    known, drawn = (
        with_drug(one, schedule=items, parameters={"price": one, "other": one}).to_dict()["arms"]["New"][
            "npv"
        ]
        for one in (PRICE, GAMMA)
    )
    assert drawn["se"] == pytest.approx(
        of_a_product(known["estimate"], known["se"], spread * SPREAD), rel=0.02
    )


def test_utilities_and_categories_have_their_parameters_errors():
    bills = STAYS[STAYS.stop > STAYS.start][["id", "start", "stop"]].assign(cost=500.0, category="Care")
    items = [
        {"name": "Drug", "arm": "New", "cost": "price"},
        {"name": "Nausea", "arm": "New", "utility": "-price / 100000"},
    ]
    settings = {
        "ledger": bills,
        "schedule": items,
        "utilities": {"Well": "price / 5000", "Ill": "price / 9000"},
    }
    known, drawn = (with_drug(one, **settings) for one in (PRICE, GAMMA))

    def figures(results):
        new = results.to_dict()["arms"]["New"]
        typed = vars(breakdown.categories(results._analysis)[1][-1])
        return [
            new["qaly"],
            new["lines"]["Nausea"]["qaly"],
            typed,
            new["categories"]["Care"],
            new["life_years"],
        ]

    for before, after, spread in zip(figures(known), figures(drawn), [SPREAD] * 3 + [0, 0], strict=True):
        assert after["se"] == pytest.approx(of_a_product(before["estimate"], before["se"], spread), rel=0.02)


def test_a_price_that_is_nought_at_the_typed_values_still_errs():
    years = intervals(with_drug(1, budget=BUDGET))
    found = intervals(with_drug({"value": 0, "distribution": "normal", "se": 100}, budget=BUDGET))
    for name, (estimate, se, *_) in years.items():
        assert found[name][:2] == pytest.approx([0, 100 * np.hypot(estimate, se)], rel=0.02), name


def test_a_distribution_of_a_typed_price_still_enters_the_comparisons_alone():
    entry = {"kind": "initial_cost", "arm": "New", "distribution": "normal", "se": 2000}
    own = {"arms": {"New": {"initial_cost": 5000}}}
    without, both = (
        with_drug(GAMMA, decision={"reference": "Control", "parameters": entries}, **own).to_dict()
        for entries in ([], [entry])
    )
    assert both["arms"] == without["arms"]
    errors = [one["decision"]["increments"]["New"]["cost"]["se"] for one in (without, both)]
    assert errors[1] == pytest.approx(np.hypot(errors[0], 2000), rel=0.02)


def test_a_markov_models_drawn_prices_are_in_its_budget_its_future_costs_and_its_items():
    items = [
        {"name": "Drug", "arm": "New", "cost": PRICE},
        {"name": "Nausea", "arm": "New", "utility": -0.05},
    ]
    entries = [
        {"kind": "line_cost", "line": "Drug", "distribution": "gamma", "se": SPREAD * PRICE},
        {"kind": "line_utility", "line": "Nausea", "distribution": "normal", "se": SPREAD * 0.05},
    ]
    settings = {"schedule": items, "decision": {"parameters": entries}, "budget": BUDGET}
    settings |= {"state_costs": {}, "transition_costs": []}
    results = markov(RATES, settings, arms=["Old", "New"], cycle=1, draws=10_000)
    found = results.to_dict()
    for one in (
        found["budget"]["total"],
        found["arms"]["New"]["lines"]["Nausea"]["qaly"],
        results.future_cost(2).query("arm == 'New'").iloc[0],
        vars(breakdown.stream_differences(results._analysis, 1, 0)[-1]),
    ):
        assert one["se"] == pytest.approx(SPREAD * abs(one["estimate"]), rel=0.02)


CURVED = {"value": 1, "distribution": "normal", "se": 0.5}
"""The mean of its square is 1.25."""


def close_call(**settings):
    """New is the best value at the typed price, and would not be at one that is an eighth higher."""
    found = with_drug(1, cost="3000 * price^2").to_dict()["decision"]["increments"]["New"]
    threshold = 1.125 * found["cost"]["estimate"] / found["effect"]["estimate"]
    decision = {"reference": "Control", "threshold": threshold} | settings.pop("decision", {})
    return with_drug(CURVED, cost="3000 * price^2", decision=decision, **settings)


def test_the_means_stand_beside_the_typed_result_and_the_verdict_says_that_they_differ():
    results = close_call()
    found = results.to_dict()
    typed, mean = (one["arms"]["New"]["npv"]["estimate"] for one in (found, found["probabilistic"]))
    assert mean == pytest.approx(1.25 * typed, rel=0.02)
    assert results.table("draws").groupby("Arm").mean().loc["New"].iloc[-2] == pytest.approx(mean, rel=0.002)
    assert (found["decision"]["best"], found["probabilistic"]["best"]) == ("New", "Control")
    assert "But by the mean of the draws, Control is the best value." in found["verdict"]["headline"]
    assert len(results.table("probabilistic")) == 4


@pytest.mark.parametrize("route", ["plain", "bootstrap"])
def test_by_the_draws_every_estimate_is_that_of_the_mean_price_and_the_draws_are_the_same(route):
    settings = ROUTES[route] | {"budget": BUDGET}
    typed, by_draws = (close_call(decision={"basis": basis}, **settings) for basis in ("typed", "draws"))
    one, other = typed.to_dict(), by_draws.to_dict()
    factor = other["arms"]["New"]["npv"]["estimate"] / one["arms"]["New"]["npv"]["estimate"]
    assert factor == pytest.approx(1.25, rel=0.02)
    at_the_mean = intervals(with_drug(3000 * factor, **settings))
    for name, found in intervals(by_draws).items():
        assert found[0] == pytest.approx(at_the_mean[name][0]), name
    assert flat(one["probabilistic"]) == pytest.approx(flat(other["probabilistic"]))
    assert other["deterministic"]["arms"]["New"]["npv"] == pytest.approx(one["arms"]["New"]["npv"])
    costs = [results.table("draws").select_dtypes("number").to_numpy() for results in (typed, by_draws)]
    assert costs[1].mean(axis=0) == pytest.approx(costs[0].mean(axis=0), rel=0.005)
    assert "Figures are the means of the draws." in by_draws.summary
    assert not mentions(other["notes"], "nothing changes with")


def test_by_the_draws_the_decision_and_the_tornado_start_from_the_means():
    results = close_call(decision={"basis": "draws"})
    found = results.to_dict()
    assert (found["decision"]["best"], found["deterministic"]["best"]) == ("Control", "New")
    inputs = results._analysis.inputs
    at_typed = inputs.evaluate(inputs.named.every["price"].at(np.array([1.0, 2.0])))[:, 1, 0]
    typed, mean = (one["arms"]["New"]["npv"]["estimate"] for one in (found["deterministic"], found))
    assert at_typed == pytest.approx([mean, mean + 3 * typed])
    benefit = found["decision"]["increments"]["New"]["net_benefit"]["estimate"]
    assert found["verdict"]["price"]["break_even"] == pytest.approx(3000 * (1 + benefit / typed))


def test_subgroups_profiles_and_scenarios_keep_the_distributions():
    settings = {
        "model": {"subgroups": "old", "covariates": ["x"], "profiles": {"Frail": {"x": 1}}},
        "scenarios": {"Shorter": {"valuation": {"horizon": 3}}},
    }
    known, drawn = (with_drug(price, **settings).to_dict() for price in (PRICE, GAMMA))
    variants = [(kind, name) for kind in ("subgroups", "profiles", "scenarios") for name in known[kind]]
    assert len(variants) == 4
    for kind, name in variants:
        before, after = (one[kind][name]["arms"]["New"]["npv"] for one in (known, drawn))
        assert after["se"] == pytest.approx(of_a_product(before["estimate"], before["se"], SPREAD), rel=0.02)


def test_the_trial_alone_a_remedy_and_other_curves_keep_the_parameters_and_their_means():
    rival = {"name": "Rival", "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": 0.8}]}
    settings = ROUTES["lifetime"] | {"outside_arms": [rival], "inference": {"seed": 7}}
    main = with_drug(CURVED, cost="3000 * price^2", decision={"basis": "draws"}, **settings)._analysis
    remedied = with_remedy(main, Remedy.setting("Adjust", "model.balance", ["x"]))
    others = [one.analysis for one in alternatives.by_assumption(main)]
    assert others

    def mean_price_and_error(analysis):
        new = analysis.arms.index("New")
        years = analysis.values[new, analysis.layout.of_windows[0]]
        return analysis.outcomes[new].estimate[0] / years, analysis.outcomes[new].se[0] / years

    price, error = mean_price_and_error(main)
    assert price == pytest.approx(3000 * 1.25, rel=0.02)
    assert error > 3000
    for other in (main.trial, remedied, *others):
        assert mean_price_and_error(other)[0] == pytest.approx(price)
        assert mean_price_and_error(other)[1] > 3000
