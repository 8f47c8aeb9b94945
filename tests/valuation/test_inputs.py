"""Ranges and distributions of single inputs, against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import npvcore
from npvcore._parameters.editing import with_variation
from npvcore._settings.parsing import as_dict

DEATH = {"from": "Well", "to": "Dead"}
LABEL = "Probability of Well → Dead"
EFFECT = {"arm": "New", "hazard_ratio": 0.7}
RATIO = "Hazard ratio of every move (New)"


def model(transitions, *parameters, effects=(EFFECT,), **settings):
    cohort = {
        "arms": ["Old", "New"],
        "cycle": 1,
        "counting": "end",
        "moves": transitions,
        "effects": list(effects),
    }
    settings = {"horizon": 1, "utilities": {"Well": 1}, "state_costs": {"Well": 5000}} | settings
    return npvcore.analyse(cohort=cohort, decision={"parameters": list(parameters)}, **settings)


def bar(results, label):
    row = results.table("tornado").set_index("Parameter").loc[label]
    return row.Low, row.High


def error(results, arm="Old"):
    return results.to_dict()["arms"][arm]["life_years"]["se"]


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("normal", stats.norm(5000, 1500)),
        ("gamma", stats.gamma((5000 / 1500) ** 2, scale=1500**2 / 5000)),
        ("lognormal", stats.lognorm(math.sqrt(math.log(1.09)), scale=5000 / math.sqrt(1.09))),
    ],
)
def test_a_price_with_an_error_runs_between_its_limits(family, law):
    entry = {"kind": "state_cost", "state": "Well", "distribution": family, "se": 1500}
    results = model([DEATH | {"probability": 0.2}], entry)
    assert bar(results, "Cost a year in Well") == pytest.approx(law.interval(0.95), abs=5)


def test_narrow_limits_are_not_rounded_away():
    entry = {"kind": "state_cost", "state": "Well", "distribution": "normal", "se": 0.1}
    assert bar(model([DEATH | {"probability": 0.2}], entry), "Cost a year in Well") == (4999.8, 5000.2)


@pytest.mark.parametrize("address", [{"name": LABEL}, {"key": "probability", "state": "Well", "to": "Dead"}])
def test_a_probability_takes_a_distribution_as_it_takes_its_own_error(address):
    given = model(
        [DEATH | {"probability": 0.2}], {"kind": "number", "distribution": "beta", "se": 0.05} | address
    )
    own = model([DEATH | {"probability": 0.2, "se": 0.05}])
    assert error(given) == error(own) == pytest.approx(0.05, rel=0.05)
    assert bar(given, LABEL) == pytest.approx(stats.beta(12.6, 50.4).interval(0.95), abs=5e-4)


def test_two_errors_for_one_number_are_warned_of():
    entry = {"kind": "number", "name": LABEL, "distribution": "beta", "se": 0.01}
    results = model([DEATH | {"probability": 0.2, "se": 0.05}], entry)
    assert error(results) == pytest.approx(0.01, rel=0.05)
    assert [text for text in results.warnings if "an error beside its value" in text]


def test_draws_that_are_cut_to_fit_are_warned_of():
    results = model(
        [DEATH | {"probability": 0.02}],
        {"kind": "number", "name": LABEL, "distribution": "normal", "se": 0.05},
    )
    assert [text for text in results.warnings if "cut to fit" in text]


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ({"kind": "discount_rate"}, "is a choice"),
        ({"kind": "number", "name": "Count of Well → Dead"}, "tells its own uncertainty"),
        ({"kind": "number", "key": "rate", "state": "Well", "to": "Dead"}, "Rate of Well → Dead"),
    ],
)
def test_what_cannot_have_a_distribution_says_why(entry, cause):
    counts = [DEATH | {"count": 20}, {"from": "Well", "to": "Well", "count": 80}]
    with pytest.raises(npvcore.InputError, match=cause):
        model(counts, entry | {"distribution": "normal", "se": 0.01})


@pytest.mark.parametrize("dead", [20, 80])
def test_counts_of_one_name_are_still_dirichlet(dead):
    counts = [DEATH | {"count": dead}, {"from": "Well", "to": "Well", "count": 80}]
    results = model([count | {"name": "Registry"} for count in counts])
    assert error(results) == pytest.approx(stats.beta(dead, 80).std(), rel=0.05)


def test_one_name_for_two_arms_numbers_is_warned_of():
    transitions = [
        DEATH | {"arm": arm, "probability": p, "se": 0.03, "name": "Trial"}
        for arm, p in (("Old", 0.2), ("New", 0.1))
    ]
    assert [
        text for text in model(transitions, effects=()).warnings if '"Trial"' in text and "too narrow" in text
    ]


def test_another_input_and_a_new_price_leave_the_draws_alone():
    transitions = [DEATH | {"probability": 0.2, "se": 0.05}]
    price = {"kind": "state_cost", "state": "Well", "distribution": "gamma", "se": 500}
    more = model(
        transitions, price, effects=[EFFECT | {"lower": 0.5, "upper": 0.98}], state_costs={"Well": 7000}
    )
    assert error(more) == error(model(transitions))


@pytest.mark.parametrize(
    "label",
    [
        "Probability of Well → Dead (to year 2)",
        "Rate of Well → Dead (New, from year 2 to 4)",
        "Rate of Well → Dead (New, from year 2 to 4), no. 2",
        "Shape of Well → Dead",
        "Scale of Ageing",
        "Accidents",
        RATIO,
        "Relative risk of any state → Dead (Old)",
        "Hazard ratio of Drug",
    ],
)
def test_a_range_under_a_released_label_applies(label):
    late = DEATH | {"arm": "New", "after": 2, "until": 4}
    curve = DEATH | {"family": "weibull", "parameters": {"shape": 1.1, "scale": 30}}
    transitions = [
        DEATH | {"probability": 0.1, "until": 2},
        late | {"rate": 0.1},
        late | {"rate": 0.2},
        curve,
    ]
    transitions += [curve | {"name": "Ageing"}, DEATH | {"rate": 0.05, "name": "Accidents"}]
    effects = [
        EFFECT,
        {"arm": "Old", "to": "Dead", "relative_risk": 0.9},
        EFFECT | {"name": "Drug", "until": 1},
    ]
    high = {"Shape of Well → Dead": 2, "Scale of Ageing": 40}.get(label, 0.95)
    low = 4 if label == "Scale of Ageing" else 0.04
    entry = {"kind": "number", "name": label, "low": low, "high": high}
    assert bar(model(transitions, entry, effects=effects, horizon=5), label) == (low, high)


def test_a_distribution_of_an_item_is_that_of_all_its_phases():
    drug = {"name": "Drug", "arm": "New"}
    schedule = [drug | {"cost": 1000, "at": 0}, drug | {"cost": 3000, "state": "Well"}]
    entry = {"kind": "line_cost", "line": "Drug", "arm": "New", "distribution": "normal", "se": 100}
    cost = model([DEATH | {"probability": 0}], entry, schedule=schedule).to_dict()["arms"]["New"]["npv"]
    assert cost["se"] == pytest.approx(400, rel=0.05)


def test_the_evppi_of_an_external_ratio_is_that_of_a_normal_net_benefit():
    """With very many patients the ratio is all that is unsure, and its partial EVPI is the whole."""
    stays = npvcore.simulate(npvcore.Process(rates={("Well", "Dead"): 0.3}), 20_000, follow_up=(5, 6))
    rival = {"name": "Rival", "like": "All", "survival": {"ratio": 0.7, "lower": 0.5, "upper": 0.98}}
    own = {"Rival": {"initial_cost": 15_000}}
    decision = npvcore.analyse(stays, time_unit="years", horizon=4, outside_arms=[rival], arms=own).to_dict()[
        "decision"
    ]
    benefit = decision["increments"]["Rival"]["net_benefit"]
    z = abs(benefit["estimate"]) / benefit["se"]
    whole = benefit["se"] * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert decision["value_of_information"] == pytest.approx(whole, rel=0.05)
    assert decision["partial_information"] == {
        "Hazard ratio of death (Rival)": pytest.approx(whole, rel=0.05)
    }


def edited(results, label, **edits):
    (parameter,) = (one for one in results._analysis.inputs.table if one.label == label)
    settings = with_variation(results._analysis.settings, parameter, edits)
    return npvcore.analyse(**as_dict(settings)), settings


def test_an_edited_error_stands_in_one_place():
    results = model([DEATH | {"probability": 0.2, "se": 0.05}])
    results, settings = edited(results, LABEL, se=0.02)
    assert (settings.cohort.transitions[0].se, settings.decision.parameters) == (0.02, ())
    results, settings = edited(results, LABEL, distribution="normal")
    assert settings.cohort.transitions[0].se is None
    assert error(results) == pytest.approx(0.02, rel=0.05)
    results, settings = edited(results, LABEL, distribution=None)
    assert (settings.decision.parameters, error(results)) == ((), None)


def test_a_ratio_gets_the_limits_of_its_error():
    _, settings = edited(model([DEATH | {"probability": 0.2}]), RATIO, se=0.1)
    (effect,) = settings.cohort.effects
    law = stats.lognorm(np.log(effect.upper / 0.7) / stats.norm.ppf(0.975), scale=0.7)
    assert (law.std(), law.ppf(0.025)) == pytest.approx((0.1, effect.lower), rel=1e-4)


DRUG = {"name": "Drug", "arm": "New"}
OF_DRUG = {"kind": "line_cost", "line": "Drug", "distribution": "gamma", "se": 600}
NOBODY_DIES = [DEATH | {"probability": 0}]


def cost_error(found):
    return found["arms"]["New"]["npv"]["se"]


def test_a_price_in_another_unit_keeps_its_error():
    scenario = {"valuation": {"schedule": [{"name": "Drug", "cost": 500, "per": "month"}]}}
    found = model(NOBODY_DIES, OF_DRUG, schedule=[DRUG | {"cost": 6000}], scenarios={"S": scenario}).to_dict()
    assert cost_error(found["scenarios"]["S"]) == pytest.approx(cost_error(found), rel=1e-9)
    by_hand = model(NOBODY_DIES, OF_DRUG, schedule=[DRUG | {"cost": 500, "per": "month"}])
    assert [text for text in by_hand.warnings if "same length of time" in text]


def test_a_scenario_that_lists_phases_of_two_units_backwards_keeps_the_error():
    phases = [DRUG | {"cost": 5000, "per": "month", "until": 1}, DRUG | {"cost": 12000, "after": 1}]
    valuation = {
        "horizon": 2,
        "utilities": {"Well": 1},
        "state_costs": {"Well": 5000},
        "schedule": phases[::-1],
    }
    scenarios = {"S": {"replace": True, "valuation": valuation}}
    found = model(NOBODY_DIES, OF_DRUG, schedule=phases, horizon=2, scenarios=scenarios).to_dict()
    assert cost_error(found["scenarios"]["S"]) == pytest.approx(cost_error(found), rel=1e-9)


def test_an_arms_own_distribution_replaces_that_of_all_arms():
    shared = {"kind": "state_cost", "state": "Well", "distribution": "gamma", "se": 800}
    found = model(NOBODY_DIES, shared, shared | {"arm": "New", "se": 300}).to_dict()["arms"]
    assert [found[arm]["npv"]["se"] for arm in ("Old", "New")] == pytest.approx([800, 300], rel=0.05)


def test_an_error_is_of_the_earliest_phase_in_any_order():
    phases = [DRUG | {"cost": 6000, "until": 1}, DRUG | {"cost": 3000, "after": 1}]
    usual, backwards = (
        model(NOBODY_DIES, OF_DRUG, schedule=one, horizon=2) for one in (phases, phases[::-1])
    )
    assert (
        cost_error(backwards.to_dict())
        == pytest.approx(cost_error(usual.to_dict()))
        == pytest.approx(900, rel=0.05)
    )
    (warning,) = set(backwards.warnings) - set(usual.warnings)
    assert "those of 6,000, and not of 3,000" in warning


def test_a_range_is_of_the_phase_that_it_holds_and_leaves_the_break_even():
    phases = [DRUG | {"cost": 3000, "after": 1}, DRUG | {"cost": 6000, "until": 1}]
    entry = {"kind": "line_cost", "line": "Drug", "low": 2000, "high": 4000}
    results = model(NOBODY_DIES, entry, schedule=phases, horizon=2)
    row = results.table("tornado").set_index("Parameter").loc["Price of Drug"]
    assert (row.Value, row["Net benefit at low"], row["Net benefit at high"]) == pytest.approx(
        (3000, -6000, -12000)
    )
    assert "Price of Drug (New)" in list(results.table("break_even").Price)


def test_a_shapes_error_does_not_pass_to_another_family():
    weibull = DEATH | {"family": "weibull", "parameters": {"shape": 1.3, "scale": 5}}
    gompertz = DEATH | {"family": "gompertz", "parameters": {"shape": 0.02, "rate": 0.15}}
    entry = {"kind": "number", "key": "shape", "distribution": "normal", "se": 0.1}
    found = model([weibull], entry, scenarios={"S": {"cohort": {"moves": [gompertz]}}}).to_dict()[
        "scenarios"
    ]["S"]
    assert found["arms"]["Old"]["life_years"]["se"] is None
    assert [text for text in found["warnings"] if "does not fit this scenario" in text]


def test_a_range_that_changes_nothing_is_noted():
    results = model(NOBODY_DIES, {"kind": "missing_shift", "low": -0.2, "high": 0.2})
    assert [text for text in results.to_dict()["notes"] if "counts in no result" in text]


def test_a_new_error_for_a_shared_name_keeps_the_proportion_of_its_errors():
    rates = (("Old", 0.3, 0.04), ("New", 0.15, 0.05))
    moves = [DEATH | {"name": "Deaths", "arm": arm, "rate": rate, "se": se} for arm, rate, se in rates]
    _, settings = edited(model(moves), "Deaths", se=0.08)
    assert [entry.se for entry in settings.cohort.transitions] == [0.08, 0.1]


def test_a_distribution_that_passes_to_an_equal_number_is_drawn_afresh():
    moves = [DEATH | {"arm": arm, "probability": 0.2} for arm in ("Old", "New")]
    entry = {"kind": "number", "key": "probability", "distribution": "beta", "se": 0.05}
    first = model(moves, entry | {"arm": "Old"}, effects=())
    second = first.revised(decision={"parameters": [entry | {"arm": "New"}]})
    errors = [error(results, arm) for results in (first, second) for arm in ("Old", "New")]
    assert errors == pytest.approx([0.05, 0, 0, 0.05], rel=0.05)
