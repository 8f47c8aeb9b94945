"""The half-cycle correction's rules by name, against their weights written out and against integrals."""

import numpy as np
import pytest
from helpers import mentions
from markov_models import estimates, transition

import npvcore
from npvcore._core.flows import Start
from npvcore._simulation.markov_trial import simulated_stays

RATE = 0.3
WEIGHTS = {
    ("simpson", 1): np.array([1, 1]) / 2,
    ("simpson", 2): np.array([1, 4, 1]) / 3,
    ("simpson", 3): np.array([3, 9, 9, 3]) / 8,
    ("simpson", 4): np.array([1, 4, 2, 4, 1]) / 3,
    ("simpson", 5): np.array([8, 32, 17, 27, 27, 9]) / 24,
    ("simpson", 6): np.array([1, 4, 2, 4, 2, 4, 1]) / 3,
    ("simpson", 7): np.array([8, 32, 16, 32, 17, 27, 27, 9]) / 24,
    ("darth_2023", 1): np.array([1, 1]) / 3,
    ("darth_2023", 4): np.array([1, 2, 4, 2, 1]) / 3,
    ("darth_2023", 5): np.array([1, 2, 4, 2, 4, 1]) / 3,
}


def analysed(counting, horizon, cycle=1, **settings):
    cohort = {"cycle": cycle, "counting": counting, "moves": [transition("Well Dead", rate=RATE)]}
    return npvcore.analyse(cohort=cohort, horizon=horizon, **{"discount_rate": 0} | settings)


def by_hand(counting, cycles, rate=RATE):
    return WEIGHTS[counting, cycles] @ np.exp(-rate * np.arange(cycles + 1))


def years_in(results, horizons, start=None):
    analysis = results._analysis
    found = analysis.model.quantities(np.array(horizons, dtype=float), analysis.rates, start)[0]
    return found @ analysis.prices[0].outcomes(analysis.layout)[2]


@pytest.mark.parametrize(("counting", "cycles"), WEIGHTS)
def test_a_name_gives_its_weights_at_the_horizon_and_at_a_shorter_one(counting, cycles):
    settings = {"discount_rate": 0.05, "compounding": "continuous"}
    wanted = by_hand(counting, cycles, RATE + 0.05)
    assert estimates(analysed(counting, cycles, **settings))[0, 2] == pytest.approx(wanted)
    assert years_in(analysed(counting, 10, **settings), [cycles]) == pytest.approx([wanted])


@pytest.mark.parametrize("horizon", [9, 9.25])
def test_simpsons_rule_comes_close_to_the_integral(horizon):
    exact = -np.expm1(-RATE * horizon) / RATE
    assert estimates(analysed("simpson", horizon, cycle=0.25))[0, 2] == pytest.approx(exact, rel=1e-6)


@pytest.mark.parametrize("counting", ["simpson", "darth_2023"])
def test_a_horizon_inside_a_cycle_lies_between_the_whole_ones(counting):
    wanted = 0.75 * by_hand(counting, 4) + 0.25 * by_hand(counting, 5)
    assert estimates(analysed(counting, 4.25))[0, 2] == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("times", "wanted"),
    [
        ({"until": 1}, by_hand("simpson", 1)),
        ({"after": 1, "until": 4}, np.exp(-RATE) * by_hand("simpson", 3)),
        ({"after": 3}, np.exp(-3 * RATE) * by_hand("simpson", 5)),
        ({"after": 0.5, "until": 3}, by_hand("simpson", 1) / 2 + np.exp(-RATE) * by_hand("simpson", 2)),
    ],
)
def test_simpsons_rule_spans_an_items_own_cycles(times, wanted):
    results = analysed("simpson", 8, schedule=[{"name": "Drug", "cost": 1} | times])
    assert estimates(results)[0, 0] == pytest.approx(wanted)


def test_simpsons_rule_starts_afresh_at_a_later_start():
    assert years_in(analysed("simpson", 7), [7], Start(state=0, time=3.0)) == pytest.approx(
        [by_hand("simpson", 4)]
    )


def test_the_tutorials_weights_count_an_item_as_their_list_does():
    items = [{"name": "Drug", "cost": 1, "until": 2}, {"name": "Care", "utility": -0.1, "after": 1}]
    named, listed = (
        analysed(rule, 5, schedule=items) for rule in ("darth_2023", list(WEIGHTS["darth_2023", 5]))
    )
    assert estimates(named) == pytest.approx(estimates(listed))


def test_a_scenario_takes_a_name_and_another_horizon():
    scenario = {"cohort": {"counting": "simpson"}, "valuation": {"horizon": 5}}
    found = analysed("half", 4, scenarios={"Simpson": scenario}).to_dict()["scenarios"]["Simpson"]
    assert found["arms"]["All"]["qaly"]["estimate"] == pytest.approx(by_hand("simpson", 5))


def test_what_a_name_does_not_say_is_noted():
    assert mentions(analysed("simpson", 5).to_dict()["notes"], "last three", "3/8")
    assert not mentions(analysed("simpson", 4).to_dict()["notes"], "3/8")
    tutorial = analysed("darth_2023", 5)
    assert mentions(tutorial.to_dict()["notes"], "only to reproduce")
    assert not mentions(tutorial.warnings, "DARTH")
    assert mentions(tutorial.revised(budget={"patients": [10, 10]}).warnings, "DARTH", "budget")


def test_a_simulated_trial_lives_the_years_that_simpsons_rule_counts():
    model = analysed("simpson", 16, cycle=4)._analysis.model
    stays = simulated_stays(model, 100_000, 0, 1)
    error = stays.stop.std() / np.sqrt(len(stays))
    assert stays.stop.mean() == pytest.approx(4 * by_hand("simpson", 4, 4 * RATE), abs=4 * error)


@pytest.mark.parametrize(("counting", "is_warned"), [("simpson", True), ("half", False)])
def test_simpsons_rule_is_questioned_where_all_leave_together(counting, is_warned):
    moves = [transition("Surgery Well", rest=True), transition("Well Dead", rate=RATE)]
    results = npvcore.analyse(cohort={"cycle": 1, "counting": counting, "moves": moves}, horizon=6)
    assert bool(mentions(results.warnings, "Surgery", "leave together")) == is_warned


@pytest.mark.parametrize("counting", ["simpson", "darth_2023"])
def test_a_price_that_depends_on_the_cycle_has_the_same_weights(counting):
    results = analysed(counting, 5, state_costs={"Well": "ifelse(cycle > 0, 7, 0)"})
    assert estimates(results)[0, 0] == pytest.approx(7 * by_hand(counting, 5))
