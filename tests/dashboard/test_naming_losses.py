"""What is not kept is named entry by entry, in the pages' words."""

import pytest

from npvcore._dashboard.state.choices import lost_between
from npvcore._settings.editing import map_arms, restrict, without_markov_model
from npvcore._settings.parsing import parse, remedied

SETTINGS = parse(
    {
        "cohort": {
            "arms": ["Old", "New"],
            "cycle": 1,
            "moves": [
                {"from": "Well", "to": "Ill", "probability": 0.1, "se": 0.02},
                {"from": "Well", "to": "Dead", "family": "weibull", "parameters": {"shape": 1, "scale": 9}},
                {"from": "Ill", "to": "Dead", "rate": 0.3, "source": "Invented"},
            ],
            "effects": [{"arm": "New", "from": "Well", "to": "Ill", "relative_risk": 0.6}],
        },
        "valuation": {
            "utilities": {"Well": 0.9, "Ill": 0.5},
            "transition_costs": [{"from": "Well", "to": "Ill", "cost": 40}],
            "arms": {"New": {"initial_cost": 70, "state_costs": {"Ill": 5}}},
            "schedule": [{"name": "Drug", "arm": "New", "state": "Well", "cost": 30}],
        },
        "decision": {"parameters": [{"kind": "utility", "state": "Ill", "low": 0.4, "high": 0.6}]},
        "budget": {"patients": [10], "shares": {"New": [0.5]}},
        "scenarios": {"Dear": {"valuation": {"state_costs": {"Well": 1, "Ill": 9}}}},
    }
)
STATES = ("Well", "Ill", "Dead")


def test_an_arrow_takes_its_number_its_effect_and_its_price():
    assert lost_between(SETTINGS, restrict(SETTINGS, STATES, [("Well", "Dead"), ("Ill", "Dead")])) == [
        "the probability of Well → Ill (0.1, standard error 0.02)",
        "the relative risk of Well → Ill for New (0.6)",
        "the cost of Well → Ill",
    ]


def test_a_state_takes_its_prices_its_range_and_a_scenarios_price():
    assert lost_between(SETTINGS, restrict(SETTINGS, ("Well", "Dead"), [("Well", "Dead")])) == [
        "the probability of Well → Ill (0.1, standard error 0.02)",
        'the rate of Ill → Dead (0.3, source "Invented")',
        "the relative risk of Well → Ill for New (0.6)",
        "the utility of Ill",
        "the cost of Well → Ill",
        "the cost of Ill for New",
        "the tornado range of the utility of Ill",
        'in the scenario "Dear", the cost of Ill',
    ]


def test_an_arm_takes_what_is_its_own():
    assert lost_between(SETTINGS, map_arms(SETTINGS, {"New": None})) == [
        "the relative risk of Well → Ill for New (0.6)",
        "the cost at the start for New",
        "the cost of Ill for New",
        'the item "Drug" in Well for New',
        "the budget's shares of New",
    ]


@pytest.mark.parametrize(
    ("after", "names"),
    [
        (SETTINGS, []),
        (without_markov_model(SETTINGS), ["the Markov model"]),
        (remedied(SETTINGS, {("scenarios",): None}), ['the scenario "Dear"']),
        (remedied(SETTINGS, {("valuation", "utilities", "Ill"): 0.4}), ["the utility of Ill"]),
        (remedied(SETTINGS, {("valuation", "state_costs", "Ill"): 4}), []),
    ],
)
def test_a_whole_is_named_once_and_an_addition_not_at_all(after, names):
    assert lost_between(SETTINGS, after) == names


def test_an_arms_name_is_followed_into_external_comparators_and_the_target_of_weights():
    rival = {"name": "Rival", "like": "Old", "survival": {"ratio": 0.8}}
    keys = {"outside_arms": [rival], "model": {"balance": ["age"], "target": "Old"}}
    settings = parse(keys | {"valuation": {"arms": {"Rival": {"initial_cost": 5}}}, "scenarios": {"S": keys}})
    assert repr(map_arms(settings, {"Old": "Usual"})) == repr(settings).replace("Old", "Usual")
    left = repr(map_arms(settings, {"Old": None}))
    assert "Old" not in left and "Rival" not in left
