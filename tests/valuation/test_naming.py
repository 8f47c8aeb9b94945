"""A number that is given a name has the same value, range and distribution. The model is invented."""

import numpy as np
import pytest
from markov_models import transition

from npvcore import InputError
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.study import Study
from npvcore._parameters.naming import nameable, scenarios_without_error, suggested_name, with_name
from npvcore._settings.parsing import as_dict, changed, parse

MOVES = [
    transition("Well Ill", probability=0.12, se=0.02, source="Invented"),
    transition("Well Dead", family="weibull", parameters={"shape": 1.2, "scale": 30}, se={"shape": 0.1}),
    transition("Ill Dead", rate=0.2, se=0.02, name="Late", until=3),
    transition("Ill Dead", rate=0.4, se=0.04, name="Late", after=3),
    transition("Ill Well", rate=0.05),
]
MODEL = {
    "cohort": {
        "arms": ["Old", "New"],
        "cycle": 1,
        "draws": 20_000,
        "moves": MOVES,
        "effects": [{"arm": "New", "to": "Ill", "hazard_ratio": 0.6, "lower": 0.4, "upper": 0.9}],
    },
    "diagram": {"states": ["Well", "Ill", "Dead"]},
    "valuation": {
        "horizon": 6,
        "utilities": {"Well": 0.95, "Ill": 0.6},
        "state_costs": {"Ill": "14000 / 2"},
        "transition_costs": [{"from": "Ill", "to": "Dead", "cost": "3 * 300"}],
        "arms": {"New": {"initial_cost": 400}},
        "schedule": [
            {"name": "Drug", "arm": "New", "cost": 300, "per": "month", "until": 1},
            {"name": "Drug", "arm": "New", "cost": 100, "per": "month", "after": 1},
        ],
    },
    "decision": {
        "parameters": [
            {"kind": "line_cost", "line": "Drug", "distribution": "gamma", "se": 60},
            {"kind": "utility", "state": "Ill", "low": 0.3, "distribution": "beta", "se": 0.05},
            {"kind": "number", "key": "rate", "state": "Ill", "to": "Well", "high": 0.2},
        ]
    },
}


def analysed(settings):
    return Study.without_records().analyse(settings)


@pytest.fixture(scope="module")
def both():
    """The analysis as it was typed; the same with every number named; and the inputs, by their new names."""
    first = analysis = analysed(parse(MODEL))
    inputs = {}
    for parameter in nameable(first.settings, first.inputs.table):
        name = suggested_name(analysis.settings, parameter)
        inputs[name] = parameter
        analysis = analysed(with_name(analysis.settings, analysis.inputs.table, parameter.place, name))
    return first, analysis, inputs


def test_every_number_gets_a_name_that_says_what_it_is(both):
    _, named, inputs = both
    assert set(inputs) == {
        *("p_well_ill", "shape_well_dead", "scale_well_dead", "rate_late", "rate_ill_well", "hr_ill_new"),
        *("cost_ill", "cost_ill_dead", "utility_well", "utility_ill", "initial_cost_new", "price_drug"),
    }
    assert not nameable(named.settings, named.inputs.table) and not named.settings.decision.parameters
    assert named.settings.parameters["p_well_ill"].source == "Invented"
    assert [named.settings.parameters[name].value for name in ("cost_ill", "cost_ill_dead")] == [
        "14000 / 2",
        "3 * 300",
    ]


def test_each_has_the_range_and_the_distribution_that_it_had(both):
    _, named, inputs = both
    for name, was in inputs.items():
        now = named.inputs.named.every[name]
        assert now.distribution == was.distribution, name
        assert now.range == pytest.approx(was.range), name


def test_the_estimates_stay_and_each_input_moves_them_as_it_did(both):
    first, named, inputs = both
    assert Appraisal.of(named).joint.values == pytest.approx(Appraisal.of(first).joint.values, rel=1e-12)
    for name, was in inputs.items():
        ends = np.array(was.range)
        moved = named.inputs.evaluate(named.inputs.named.every[name].at(ends))
        assert moved == pytest.approx(first.inputs.evaluate(was.at(ends)), rel=1e-9), name


def test_the_draws_of_the_results_are_as_spread(both):
    """With 20,000 draws each, the ratio of two standard deviations errs by under 1%."""
    spreads = [one.inputs.evaluate(one.inputs.drawn(20_000)).std(axis=0) for one in both[:2]]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.03)


def test_a_count_keeps_the_error_that_counts_have():
    counts = [transition(ends, count=count) for ends, count in (("Well Well", 80), ("Well Dead", 20))]
    cohort = {"cycle": 1, "moves": counts, "draws": 20_000}
    first = analysed(parse({"cohort": cohort, "valuation": {"horizon": 3, "state_costs": {"Well": 100}}}))
    named = analysed(with_name(first.settings, first.inputs.table, ("cohort", "moves", 1, "count"), "deaths"))
    assert as_dict(named.settings.cohort)["moves"][1]["count"] == "deaths"
    assert ("cohort", "moves", 1, "count") not in [
        one.place for one in nameable(named.settings, named.inputs.table)
    ]
    spreads = [one.inputs.evaluate(one.inputs.drawn(20_000)).std(axis=0) for one in (first, named)]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.03)


def test_entries_of_one_name_whose_errors_are_out_of_proportion_are_not_offered():
    settings = changed(parse(MODEL), cohort={"moves": [*MOVES[:3], MOVES[3] | {"se": 0.1}, MOVES[4]]})
    with pytest.raises(InputError, match="one parameter can stand for"):
        with_name(settings, analysed(settings).inputs.table, ("cohort", "moves", 2, "rate"), "late")


@pytest.mark.parametrize(("name", "words"), [("two words", "cannot be a name"), ("taken", "is in use")])
def test_an_unfit_name_is_refused(both, name, words):
    settings = changed(both[0].settings, parameters={"taken": 1})
    with pytest.raises(InputError, match=words):
        with_name(settings, both[0].inputs.table, ("valuation", "state_costs", "Ill"), name)


def test_a_scenario_that_borrowed_the_entrys_error_is_named(both):
    onset = {"from": "Well", "to": "Ill"}
    changes = {"Faster": onset | {"probability": 0.2}, "Sourced": onset | {"source": "Another"}}
    scenarios = {name: {"cohort": {"moves": [change]}} for name, change in changes.items()}
    before = changed(both[0].settings, scenarios=scenarios)
    after = with_name(before, both[0].inputs.table, ("cohort", "moves", 0, "probability"), "onset")
    assert list(scenarios_without_error(before, after)) == ["Faster"]
