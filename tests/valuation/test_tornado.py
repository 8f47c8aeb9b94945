"""Each bar of the tornado holds the typed value, and runs both ways as far as makes sense."""

import pytest
from markov_models import RATES, markov

ARMS = {"arms": ["Old", "New"], "cycle": 1, "effects": [{"arm": "New", "to": "Ill", "hazard_ratio": 0.6}]}


def results_with(**settings):
    return markov(RATES, {"decision": {"reference": "Old"}} | settings, **ARMS)


def bars(**settings):
    table = results_with(**settings).table("tornado").set_index("Parameter")
    assert (table.Low <= table.Value).all() and (table.Value <= table.High).all()
    return table


def benefit(**settings):
    return results_with(**settings).to_dict()["decision"]["increments"]["New"]["net_benefit"]["estimate"]


@pytest.mark.parametrize(
    ("utility", "low", "high"),
    [(-0.2, -0.3, -0.1), (0, -0.1, 0.1), (0.04, -0.06, 0.14), (0.95, 0.85, 1), (1, 0.9, 1), (1.2, 1.1, 1.3)],
)
def test_a_utility_moves_by_a_tenth_but_not_past_full_health(utility, low, high):
    bar = bars(utilities={"Well": 0.9, "Ill": utility}).loc["Utility of Ill"]
    assert (bar.Low, bar.High) == (low, high)
    assert bar["Net benefit at low"] == pytest.approx(benefit(utilities={"Well": 0.9, "Ill": low}))


def test_negative_amounts_move_by_a_fifth_either_way():
    schedule = [{"name": "Rebate", "arm": "New", "cost": -500}, {"name": "Nausea", "utility": -0.05}]
    table = bars(schedule=schedule, state_costs={"Well": -1000})
    ends = table.loc[["Price of Rebate (New)", "Utility of Nausea", "Cost a year in Well"], ["Low", "High"]]
    assert ends.to_numpy().ravel() == pytest.approx([-600, -400, -0.06, -0.04, -1200, -800])


def test_an_item_whose_first_phase_is_free_still_has_a_bar():
    def schedule(price):
        drug = {"name": "Drug", "arm": "New"}
        return [drug | {"cost": 0, "until": 1}, drug | {"cost": price, "after": 1}]

    bar = bars(schedule=schedule(1000)).loc["Price of Drug (New)"]
    assert (bar.Low, bar.High) == (800, 1200)
    assert bar["Net benefit at high"] == pytest.approx(benefit(schedule=schedule(1200)))


def test_a_given_range_runs_on_to_the_typed_value():
    given = [{"kind": "state_cost", "state": "Ill", "low": 7000, "high": 9000}]
    bar = bars(decision={"reference": "Old", "parameters": given}).loc["Cost a year in Ill"]
    assert (bar.Low, bar.High) == (6000, 9000)
    assert bar["Net benefit at low"] == pytest.approx(benefit())
