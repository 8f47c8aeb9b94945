"""Named parameters in the turning values, the verdict and its price, against closed forms and reruns."""

import math

import numpy as np
import pytest
from helpers import PRICES, analyse, progressive_trial
from markov_models import markov, transition

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.two_way import TwoWay

EFFECT = {"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.6}


def costing(parameters, arms, chance=0.1, **settings):
    """Arms that differ only in their cost at the start."""
    cohort = {"arms": list(arms), "cycle": 1, "moves": [transition("Well Dead", probability=chance)]}
    costs = {arm: {"initial_cost": cost} for arm, cost in arms.items()}
    return npvcore.analyse(cohort=cohort, horizon=2, parameters=parameters, arms=costs, **settings)


@pytest.mark.parametrize(
    ("formula", "typed", "turn"),
    [
        ("x^2", 3, 10),
        ("x^2", -3, -10),
        ("exp(x)", 1, math.log(100)),
        ("100 - x", 3, 0),
        ("1 / x", 2, 0.01),
        ("x / 10000", 2, 1e6),
        ("50 - x", 0, -50),
        ("100.001 - (x - 7.3)^2", 4, 7.3 - math.sqrt(0.001)),
        ("101 - 50 * abs(x - 5.55)", 4, 5.53),
        ("30 * ceiling(x / 25)", 60, 75),
        ("ifelse(x >= 5, 200, 0)", 2, 5),
        ("100 + max(x - 5, 0)", 2, 5),
        ("ifelse(x < 1.5, 200, 0) + ifelse(x > 2.6, 200, 0)", 2, 1.5),
        ("100.1 - sqrt(x - 1.234)", 2, 1.244),
        ("ifelse(x > 3, 200, sqrt(2.5 - x))", 2, 3),
        ("99 - sqrt(x)", 2, None),
        ("90 / (1 + x^2)", 2, None),
    ],
)
def test_a_parameter_turns_at_the_nearest_value_however_its_formula_runs(formula, typed, turn):
    found = costing({"x": typed}, {"New": formula, "Old": 100}).to_dict()["parameters"]["x"]
    assert found["value"] == typed
    assert found["turns_at"] == (turn and pytest.approx(turn, rel=1e-9))
    assert found["best_beyond"] == (None if turn is None else "Old")


def test_derived_timed_and_unused_parameters():
    parameters = {"kg": 10, "each": 2, "dose": "3 * kg", "bill": "dose * each", "spare": 1, "p": "cycle / 10"}
    found = costing(parameters, {"New": "bill + kg", "Old": 100}, chance="p").to_dict()["parameters"]
    turns = {name: one.get("turns_at", "timed") for name, one in found.items()}
    assert turns == pytest.approx(
        {"kg": 100 / 7, "each": 3, "dose": 45, "bill": 90, "spare": None, "p": "timed"}
    )
    assert found["bill"]["value"] == 60 and found["p"] == {}


@pytest.mark.parametrize(("old", "turn"), [(49.9, 0.499), (50.1, None)])
def test_a_value_that_makes_a_probability_impossible_is_not_a_turn(old, turn):
    results = costing({"x": 0.45}, {"New": "100 * x", "Old": old}, chance="2 * x")
    found = results.to_dict()
    assert found["parameters"]["x"]["turns_at"] == (turn and pytest.approx(turn, rel=1e-9))
    assert results.table("tornado").set_index("Parameter").High["x"] == 0.5
    assert any(one["turns_if"] and " x " in one["if"] for one in found["verdict"]["tried"]) == bool(turn)


def test_nor_is_one_that_makes_a_utility_impossible():
    results = costing({"x": 0.4}, {"New": "x", "Old": 6}, utilities={"Well": "2 * x"})
    assert results.to_dict()["parameters"]["x"]["turns_at"] is None


def test_the_first_arm_to_take_over_is_named():
    arms = {"A": "100 * x", "B": 211, "C": "421.5 - 100 * x"}
    found = costing({"x": 2}, arms).to_dict()["parameters"]["x"]
    assert (found["turns_at"], found["best_beyond"]) == (pytest.approx(2.1075, rel=1e-9), "C")


@pytest.mark.parametrize("kind", ["cycles", "continuous", "records"])
def test_a_rerun_at_each_turn_has_two_arms_level(kind):
    typed = {"ratio": 0.6, "mg": 20, "rate": 0.04, "drug": "1000 * mg"}
    settings = {"arms": {"New": {"initial_cost": "drug"}}, "discount_rate": "rate"}

    def run(**changes):
        given = settings | {"parameters": typed | changes}
        if kind == "records":
            return analyse(
                progressive_trial(80), **PRICES | given | {"utilities": {"Well": "ratio + 0.3", "Ill": 0.5}}
            )
        effects = [EFFECT | {"hazard_ratio": "ratio"}]
        return markov(
            settings=given, arms=["Old", "New"], effects=effects, cycle=1 if kind == "cycles" else None
        )

    turns = run().to_dict()["parameters"]
    for name in typed:
        appraisal = Appraisal.of(run(**{name: turns[name]["turns_at"]})._analysis)
        assert np.ptp(appraisal.joint.net_benefit(appraisal.threshold)) < 1e-4, name


def test_a_map_of_two_parameters_has_their_product():
    results = costing({"kg": 10, "each": 9.5}, {"New": "kg * each", "Old": 100})
    found = TwoWay.of(Appraisal.of(results._analysis), "kg", "each")
    assert (found.best == (np.outer(np.linspace(8, 12, 50), np.linspace(7.6, 11.4, 50)) > 100)).all()


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({}, "the parameter Kg is above about 83, against 75 now"),
        ({"label": "Body weight", "unit": "kg"}, "the body weight is above about 83 kg, against 75 now"),
        ({"label": "The fee", "unit": "$ a visit"}, "the fee is above about $83 a visit, against $75 now"),
    ],
)
def test_the_verdict_has_the_label_the_unit_and_the_turning_value(entry, words):
    results = costing(
        {"Kg": {"value": 75} | entry}, {"Old": 1000, "New": "12 * Kg"}, decision={"threshold": 1}
    )
    verdict = results.to_dict()["verdict"]
    assert words in [one["turns_if"] for one in verdict["tried"]]
    assert words.partition(" is ")[0][1:] in verdict["headline"]
    assert results.table("tornado").Parameter.tolist().count("Kg") == 1
    assert "Cost at the start (New)" not in results.table("tornado").Parameter.tolist()


def test_the_verdict_sees_a_turn_between_two_ends_that_have_none():
    results = costing({"x": 10}, {"New": "110 - 40 * (x - 11)^2", "Old": 100})
    (one,) = [
        one for one in results.to_dict()["verdict"]["tried"] if one["best"] == "Old" and " x " in one["if"]
    ]
    assert one["turns_if"] == "the parameter x is just above about 10.5, against 10 now"


def with_drugs(items, arms=("Old", "New"), **settings):
    effects = [EFFECT | {"arm": arm, "hazard_ratio": 0.6 - 0.1 * at} for at, arm in enumerate(arms[1:])]
    return markov(settings={"schedule": items} | settings, arms=list(arms), effects=effects, cycle=1)


def drug(cost, arm="New", name="Drug", **keys):
    return {"name": name, "arm": arm, "cost": cost, **keys}


@pytest.mark.parametrize("first", [[], [drug("0 * mg", until=1)]])
def test_a_formula_has_the_price_that_its_value_has(first):
    def price(cost, first):
        results = with_drugs([*first, drug(cost, after=1)], parameters={"mg": 6})
        return results.to_dict()["verdict"]["price"]

    assert price("150 * mg", first) == pytest.approx(price(900, []))


def test_a_price_that_changes_with_time_is_not_quoted():
    results = with_drugs([drug("9000 / cycle"), drug(50, name="Tests")])
    verdict = results.to_dict()["verdict"]
    assert verdict["price"]["name"] is None and "9,000" not in verdict["headline"]
    assert verdict["price"]["break_even"] == pytest.approx(verdict["comparison"]["net_benefit"]["estimate"])
    assert "Price of Drug (New)" not in results.table("break_even").Price.tolist()


def test_a_drug_that_two_arms_share_breaks_even_where_its_parameter_turns():
    items = [drug("a"), drug("a", "Both"), drug("b", "Both", "Second")]
    found = with_drugs(items, ("Old", "New", "Both"), parameters={"a": 2000, "b": 1800}).to_dict()
    price = found["verdict"]["price"]
    assert (found["verdict"]["best"], price["arm"], price["now"]) == ("New", "New", 2000)
    assert price["break_even"] == pytest.approx(found["parameters"]["a"]["turns_at"], rel=1e-9)


def test_a_parameter_that_is_the_price_is_not_named_again_as_an_assumption():
    def headline(cost):
        results = costing({"fee": 95}, {"Old": 0, "New": cost}, schedule=[saving])
        return results.to_dict()["verdict"]["headline"]

    saving = {"name": "Saving", "arm": "New", "at": 0, "cost": -100}
    assert "up to $100 a patient, against $95 now" in headline("fee") and "fee" not in headline("fee")
    assert "parameter fee" in headline("fee^2 / 95")


def test_the_means_of_the_draws_follow_a_parameter():
    """The mean of x² is its square and its variance."""
    x = {"value": 9, "distribution": "normal", "se": 5}
    results = costing({"x": x}, {"New": "x^2", "Old": 100})
    found = results.to_dict()
    assert (found["decision"]["best"], found["probabilistic"]["best"]) == ("New", "Old")
    assert found["probabilistic"]["arms"]["New"]["npv"]["estimate"] == pytest.approx(106, rel=0.04)
    assert "by the mean of the draws, Old is the cheapest" in found["summary"]
    assert len(results.table("probabilistic")) == 4
