"""Rounding is no difference: in an estimate, its interval, a ratio, a chance or a sentence."""

import numpy as np
import pytest
from helpers import PRICES, analyse, progressive_trial
from markov_models import markov, transition

from npvcore._decision.joint import Joint
from npvcore._decision.pairs import featured_pair

NOTHING = {"estimate": 0, "se": 0, "lower": 0, "upper": 0}
ONE_RISK_OF_DEATH = [
    transition("Well Ill", rate=0.3, se=0.05),
    transition("Well Dead", rate=0.1),
    transition("Ill Dead", rate=0.1),
]
LESS_ILLNESS = {"arm": "New", "to": "Ill", "hazard_ratio": 0.6, "lower": 0.5, "upper": 0.72}


@pytest.mark.parametrize("cycle", [1, 0.25])
def test_a_treatment_that_cannot_lengthen_life_gives_the_same_life_years(cycle):
    settings = {"decision": {"effect": "life_years"}, "arms": {"New": {"initial_cost": 40_000}}}
    timing = {"cycle": cycle, "competing": "death_first"}
    results = markov(ONE_RISK_OF_DEATH, settings, arms=["Old", "New"], effects=[LESS_ILLNESS], **timing)
    found = results.to_dict()
    assert found["decision"]["increments"]["New"]["effect"] == NOTHING
    assert found["verdict"]["comparison"]["icer"] == "dominated"
    assert found["comparison"]["New"]["status"] == "dominated"
    assert "the same life-years" in results.summary and "either way" not in results.summary


@pytest.mark.parametrize("inference", [{}, {"bootstrap": 20}])
def test_where_nobody_dies_the_life_years_are_not_due_to_chance(inference):
    stays = progressive_trial(60)
    stays = stays[~stays["id"].isin(stays["id"][stays["to"] == "Dead"])]
    results = analyse(stays, horizon=3, inference=inference, arms={"New": {"initial_cost": 90_000}})
    assert results.to_dict()["decision"]["increments"]["New"]["effect"] == NOTHING
    assert "life-years could" not in results.summary


def test_an_external_comparator_with_ratios_of_one_is_no_different():
    rival = {"name": "Rival", "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": 1}]}
    drawn = [{"kind": "state_cost", "state": "Ill", "distribution": "gamma", "se": 900}]
    stays = progressive_trial(60).query("arm == 'Control'")
    for parameters in ([], drawn):
        found = analyse(stays, outside_arms=[rival], decision={"parameters": parameters}, **PRICES).to_dict()
        decision = found["decision"]
        assert decision["increments"]["Rival"] == dict.fromkeys(("cost", "effect", "net_benefit"), NOTHING)
        assert decision["chance_best"] == {"Control": 0.5, "Rival": 0.5}
        assert decision["value_of_information"] == 0


def test_costs_that_cancel_leave_no_ratio():
    refund = [{"name": "Refund", "state": "Well", "cost": -0.1}, {"name": "Rebate", "cost": -0.2}]
    settings = {"state_costs": {"Well": 0.3, "Ill": 0.2}, "transition_costs": [], "schedule": refund}
    results = markov(ONE_RISK_OF_DEATH, settings, arms=["Old", "New"], effects=[LESS_ILLNESS], cycle=1)
    found = results.to_dict()
    assert found["decision"]["increments"]["New"]["cost"] == NOTHING
    assert found["verdict"]["comparison"]["icer"] == "dominant"


def test_of_rivals_that_differ_by_rounding_the_first_is_featured():
    assert featured_pair(Joint(np.array([[0, 0.1], [0, 0.3], [0, 0.1 + 0.2]])), 0, 1.0) == (1, 0)
