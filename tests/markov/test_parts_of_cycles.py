"""What begins, ends or falls due inside a cycle, and what comes first in one; by hand."""

import numpy as np
import pytest
from helpers import mentions
from markov_models import estimates, transition

import npvcore

NOBODY_DIES = [transition("Well Dead", probability=0)]
SIMPSON = [1 / 3, 4 / 3, 2 / 3, 4 / 3, 2 / 3, 4 / 3, 1 / 3]


def analysed(transitions, items=(), horizon=6, settings=None, **cohort):
    cohort = {"cycle": 1, "moves": transitions} | cohort
    return npvcore.analyse(
        cohort=cohort, horizon=horizon, discount_rate=0, schedule=list(items), **settings or {}
    )


def share(results, state, time):
    return results.probabilities([time]).query("state == @state").estimate.item()


@pytest.mark.parametrize("counting", ["start", "half", "end", SIMPSON])
@pytest.mark.parametrize(
    ("times", "horizon", "years"),
    [
        ({"until": 1.5}, 6, 1.5),
        ({"after": 0.25, "until": 0.5}, 6, 0.25),
        ({"until": 1.5}, 1.25, 1.25),
        ({"after": 2.4}, 2.9, 0.5),
    ],
)
def test_an_item_is_charged_for_its_share_of_a_cycle(counting, times, horizon, years):
    item = {"name": "Drug", "cost": 1000, "utility": -0.1} | times
    found = estimates(analysed(NOBODY_DIES, [item], horizon, counting=counting))[0]
    assert found == pytest.approx([1000 * years, horizon - 0.1 * years, horizon])


@pytest.mark.parametrize("counting", ["start", "half", "end"])
@pytest.mark.parametrize("ill", [0, 0.5, 0.99])
def test_so_is_one_on_a_states_clock_for_those_who_enter_or_start_there(counting, ill):
    transitions = [transition("Well Ill", probability=1), transition("Ill Dead", probability=0)]
    item = {"name": "Course", "state": "Ill", "clock": "state", "cost": 1000, "per": "month", "until": 1.5}
    results = analysed(transitions, [item], counting=counting, start={"Well": 1 - ill, "Ill": ill})
    assert estimates(results)[0, 0] == pytest.approx(18_000)


@pytest.mark.parametrize(("clock", "at"), [("study", 2.25), ("state", 1.25)])
def test_one_payment_inside_a_cycle_is_for_those_who_are_there(clock, at):
    transitions = [transition("Well Ill", probability=1), transition("Ill Dead", probability=0.4)]
    item = {"name": "Scan", "state": "Ill", "clock": clock, "cost": 1000, "at": at}
    assert estimates(analysed(transitions, [item]))[0, 0] == pytest.approx(1000 * 0.6 * (1 - 0.4 / 4))


@pytest.mark.parametrize(
    ("number", "effect", "alive"),
    [
        ({"rate": 0.2, "until": 1.5}, None, np.exp(-0.3)),
        ({"probability": 0.2, "until": 1.5}, None, 0.8 * 0.9),
        ({"rate": 0.2}, {"hazard_ratio": 0.5, "until": 1.25}, np.exp(-0.2 * (0.625 + 0.75))),
        ({"probability": 0.2}, {"relative_risk": 0.5, "until": 0.5}, 0.85 * 0.8),
        ({"rate": 0.2, "until": 0.5}, {"relative_risk": 0.5, "until": 0.5}, 1 + np.expm1(-0.1) / 2),
        (
            {"family": "weibull", "parameters": {"shape": 2, "scale": 2}, "until": 1.8},
            {"hazard_ratio": 0.5, "after": 1.2},
            np.exp(-0.36 - (0.81 - 0.36) / 2),
        ),
    ],
)
def test_a_transition_or_an_effect_holds_for_its_share(number, effect, alive):
    results = analysed([transition("Well Dead", **number)], effects=[effect] if effect else [])
    assert share(results, "Well", 2) == pytest.approx(alive)
    assert mentions(results.to_dict()["notes"], "inside a cycle")


def test_a_probability_for_less_than_a_cycle_is_questioned():
    transitions = [transition("Well Dead", probability=0.05, until=0.1), transition("Well Dead", rate=0.01)]
    assert mentions(analysed(transitions).warnings, "less than a cycle")


LIVING = np.exp(-0.2)


@pytest.mark.parametrize(
    ("transitions", "ill", "dead"),
    [
        (
            [transition("Well Ill", probability=0.9), transition("Well Dead", rate=0.2)],
            0.9 * LIVING,
            1 - LIVING,
        ),
        (
            [transition("Well Ill", rate=0.2), transition("Well Dead", probability=0.3)],
            0.7 * (1 - LIVING),
            0.3,
        ),
        ([transition("Well Ill", probability=0.9), transition("Well Dead", probability=0.3)], 0.63, 0.3),
        (
            [
                transition("Well Ill", count=6),
                transition("Well Dead", count=1),
                transition("Well Well", count=3),
            ],
            0.6,
            0.1,
        ),
        (
            [
                transition("Well Ill", count=9),
                transition("Well Dead", count=1),
                transition("Well Dead", rate=0.2),
            ],
            0.9 * LIVING,
            1 - 0.9 * LIVING,
        ),
    ],
)
def test_where_death_comes_first_other_chances_are_among_the_living(transitions, ill, dead):
    results = analysed([*transitions, transition("Ill Dead", rate=1)], competing="death_first")
    assert [share(results, state, 1) for state in ("Ill", "Dead")] == pytest.approx([ill, dead])


def test_weights_are_closed_at_a_shorter_horizon():
    transitions, prices = [transition("Well Dead", probability=0.2)], {"state_costs": {"Well": 100}}
    cut, own = (analysed(transitions, horizon=4, counting=rule) for rule in (SIMPSON, [*SIMPSON[:4], 1 / 3]))
    assert estimates(cut) == pytest.approx(estimates(own))
    listed, half = (
        analysed(
            transitions,
            settings=prices,
            counting=rule,
            arms=["A", "B"],
            effects=[{"arm": "B", "hazard_ratio": 0.5}],
        )
        for rule in ([0.5, 1, 1, 1, 1, 1, 0.5], "half")
    )
    bars = [one.table("tornado").set_index("Parameter")["Net benefit at low"] for one in (listed, half)]
    assert bars[0]["Horizon (years)"] == pytest.approx(bars[1]["Horizon (years)"])
    assert mentions(listed.to_dict()["notes"], "last weight is cut")


@pytest.mark.parametrize(
    ("transitions", "cohort", "words"),
    [
        ([transition("Well Dead", probability=0.2)], {}, "the probabilities out of Well"),
        ([transition("Well Dead", count=2), transition("Well Well", count=8)], {}, "the counts of Well"),
        ([transition("Well Dead", rate=0.2)], {"counting": SIMPSON}, "the half-cycle weights"),
        (
            [transition("Well Ill", rest=True), transition("Ill Dead", rate=0.2)],
            {},
            "the stay of one cycle in Well",
        ),
    ],
)
def test_another_length_of_cycle_warns_of_what_it_keeps(transitions, cohort, words):
    results = analysed(transitions, settings={"scenarios": {"Long": {"cohort": {"cycle": 2}}}}, **cohort)
    assert mentions(results.to_dict()["scenarios"]["Long"]["warnings"], "not converted", words)
    assert mentions(results.warnings, 'In the scenario "Long"', words)
    revised = analysed(transitions, **cohort).revised(cohort={"cycle": 2})
    assert mentions(revised.warnings, "not converted", words)
    assert mentions(revised.revised(horizon=4).warnings, "not converted", words)
    assert not mentions(revised.revised(cohort={"cycle": 1}).warnings, "not converted")


def test_it_does_not_if_they_are_retyped_or_are_rates():
    results = analysed([transition("Well Dead", probability=0.2), transition("Well Dead", rate=0.1)])
    transitions = [transition("Well Dead", probability=0.36), transition("Well Dead", rate=0.1)]
    assert not mentions(results.revised(cohort={"cycle": 2, "moves": transitions}).warnings, "not converted")
