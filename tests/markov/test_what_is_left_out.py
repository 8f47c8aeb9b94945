"""Markov models whose numbers run out, act on too much, cannot be drawn as typed, or are too large."""

import tracemalloc

import numpy as np
import pytest
from helpers import analyse, mentions, progressive_trial, write_life_table
from markov_models import HIV, estimates, transition

import npvcore
from npvcore._models.markov.continuous import Continuous
from npvcore._models.markov.cycles import Cycles
from npvcore._models.markov.size import Sizes
from npvcore._simulation.markov_trial import simulated_stays

DYING = transition("Ill Dead", rate=0.3)
FALLING_ILL = transition("Well Ill", rate=0.2)
BOTH_CLOCKS = pytest.mark.parametrize("timing", [{}, {"cycle": 1}], ids=["continuous", "cycles"])


def analysed(transitions, settings=None, **cohort):
    states = {one["from"] for one in transitions}
    prices = {
        "horizon": 30,
        "discount_rate": 0,
        "state_costs": {"Well": 100},
        "utilities": dict.fromkeys(states, 0.8),
    }
    return npvcore.analyse(cohort={"moves": transitions} | cohort, **prices | (settings or {}))


def bands(ends, *edges, **keys):
    return [transition(ends, rate=0.1, after=after, until=until, **keys) for after, until in edges]


@BOTH_CLOCKS
@pytest.mark.parametrize(
    ("transitions", "settings", "words"),
    [
        (bands("Well Dead", (0, 10), (10, 20)), {}, "Nobody can die in Well from year 20,"),
        (bands("Well Dead", (0, 10), (11, None)), {}, "Nobody can die in Well from year 10 to 11,"),
        (bands("Well Dead", (60, 70)), {}, "Nobody can die in Well,"),
        ([FALLING_ILL, DYING | {"arm": "A"}], {}, "Nobody can die in Ill (B),"),
        ([FALLING_ILL, DYING, *bands("Well Dead", (0, 5))], {}, "Nobody can die in Well from year 5,"),
        ([FALLING_ILL, *bands("Ill Dead", (0, 2), clock="state")], {}, "in Ill from year 2 of a stay"),
        (
            [transition("Well Cured", rate=0.5), transition("Well Dead", rate=0.1)],
            {},
            "No transition leaves Cured",
        ),
        ([transition("Well Recovered", rate=0.5)], {}, "No transition leaves Recovered"),
        (
            [transition("Well Cured", rate=0.5), transition("Well Dead", rate=0.1)],
            {"diagram": {"absorbing": ["Dead"]}, "utilities": {"Well": 1, "Cured": 1}},
            "No way leads to death from Cured",
        ),
    ],
)
def test_it_is_a_warning_where_nobody_can_die(timing, transitions, settings, words):
    (warning,) = analysed(transitions, settings, arms=["A", "B"], **timing)._analysis.warnings
    assert words in warning.text and warning.setting == "cohort.moves"


@pytest.mark.parametrize(
    ("transitions", "words"),
    [
        (
            [*bands("Well Ill", (0, 2), (2, 5)), DYING, transition("Well Dead", rate=0.1)],
            "Well → Ill from year 5,",
        ),
        (bands("Well Dead", (1, None)), "Well → Dead before year 1,"),
        ([transition("Well D", rate=0.1)], "No transition leaves D"),
        ([FALLING_ILL, transition("Ill Well", rate=0.5)], "No state is death"),
    ],
)
def test_it_is_a_note_beside_the_transitions_where_that_may_be_meant(transitions, words):
    results = analysed(transitions, cycle=1)
    (remark,) = results._analysis.description.notes()
    assert words in remark.text and remark.setting == "cohort.moves"
    assert remark.text in results.to_dict()["notes"] and not results.warnings


@pytest.mark.parametrize(
    ("transitions", "settings"),
    [
        ([FALLING_ILL, DYING], {}),
        (bands("Well Dead", (0, 10), (10, 30)), {}),
        ([*bands("Well Dead", (0, 10)), transition("Well Dead", rate=0, after=10)], {}),
        ([transition("Well Dead", probability=0.02, until=1), transition("Well Ill", rest=True), DYING], {}),
        ([FALLING_ILL, *bands("Ill Dead", (0, 1), clock="state"), transition("Ill Well", rest=True)], {}),
        ([FALLING_ILL, DYING, transition("Well Fatal", rate=0.1)], {}),
        ([FALLING_ILL, DYING, transition("Well Tod", rate=0.1)], {"population": {"deaths": ["Dead", "Tod"]}}),
    ],
)
def test_a_sound_model_has_neither(transitions, settings):
    results = analysed(transitions, settings, cycle=1)
    assert not results.warnings and not results._analysis.findings.notes


def test_nor_has_a_published_one_or_the_demo():
    for results in (npvcore.analyse(**HIV), npvcore.demo("kidney-model")):
        assert not results._analysis.model.warnings()
        assert all("draws" in remark.text for remark in results._analysis.description.notes())


@pytest.fixture
def people(tmp_path):
    """Whose hazard of death is 0.05 at every age."""
    table = write_life_table(tmp_path / "t.csv", lambda age, sex: 0.05)
    return {"population": {"life_table": table, "age": 50, "sex": 0.5}}


def alive(results):
    return 1 - results.probabilities([10]).query("state == 'Dead'").estimate.item()


@BOTH_CLOCKS
@pytest.mark.parametrize(
    "effect", [{"hazard_ratio": 0.5}, {"to": "Dead", "hazard_ratio": 0}, {"hazard_ratio": 2}]
)
def test_a_hazard_ratio_acts_on_the_disease_and_not_the_life_table(people, timing, effect):
    transitions = [transition("Well Dead", population=1.2), transition("Well Dead", rate=0.1)]
    results = analysed(transitions, people, effects=[effect], **timing)
    assert alive(results) == pytest.approx(np.exp(-10 * (0.06 + 0.1 * effect["hazard_ratio"])))
    assert not results.warnings and mentions(
        results._analysis.findings.notes, "leaves alone the population's"
    )


def test_so_does_a_relative_risk(people):
    transitions = [transition("Well Dead", population=1), transition("Well Dead", probability=0.1)]
    results = analysed(transitions, people, effects=[{"relative_risk": 0.5}], cycle=1)
    assert alive(results) == pytest.approx((np.exp(-0.05) - 0.05) ** 10)


@BOTH_CLOCKS
def test_an_effect_on_every_transition_spares_those_who_die_as_the_population_does(people, timing):
    transitions = [FALLING_ILL, transition("Well Dead", population=1), transition("Ill Dead", population=4)]
    halved = [FALLING_ILL | {"rate": 0.1}, transitions[1], transitions[2] | {"population": 2}]
    results = analysed(transitions, people, effects=[{"hazard_ratio": 0.5}], **timing)
    assert estimates(results) == pytest.approx(estimates(analysed(halved, people, **timing)))
    stays = simulated_stays(results._analysis.model, 20_000, 0, 1)
    years = (stays.stop - stays.start).groupby(stays.id).sum()
    assert years.mean() == pytest.approx(estimates(results)[0, 2], abs=3.5 * years.sem())


@pytest.mark.parametrize(("multiple", "is_warned"), [(1, True), (1.5, True), (2, False)])
def test_with_nothing_else_to_act_on_it_warns_of_outliving_the_population(people, multiple, is_warned):
    results = analysed(
        [transition("Well Dead", population=multiple)], people, effects=[{"hazard_ratio": 0.5}]
    )
    assert alive(results) == pytest.approx(np.exp(-0.25 * multiple))
    assert mentions(results.warnings, "below the general population's") == is_warned


def assert_limits(results, limits, is_warned, is_noted):
    tornado = results.table("tornado")
    assert list(limits) in tornado[["Low", "High"]].to_numpy().tolist()
    assert mentions(results.warnings, "lopsided") == is_warned
    assert mentions(results._analysis.findings.notes, "lopsided") == is_noted


@pytest.mark.parametrize(
    ("limits", "is_warned", "is_noted"),
    [((0.6, 1.1), True, False), ((0.5, 0.8), False, True), ((0.54, 0.91), False, False)],
)
def test_a_ratios_bar_has_its_typed_limits_and_lopsided_ones_are_said(limits, is_warned, is_noted):
    ratio = dict(zip(("lower", "upper"), limits, strict=True))
    effect = {"arm": "B", "hazard_ratio": 0.7} | ratio
    results = analysed([transition("Well Dead", rate=0.2)], arms=["A", "B"], cycle=1, effects=[effect])
    assert_limits(results, limits, is_warned, is_noted)
    rival = {"name": "Rival", "like": "Control", "moves": [transition("Well Ill", ratio=0.7, **ratio)]}
    assert_limits(analyse(progressive_trial(40), outside_arms=[rival]), limits, is_warned, is_noted)


def chain(states, **number):
    return [transition(f"S{place} S{place + 1}", **number) for place in range(states - 1)]


CURVE = {"family": "weibull", "parameters": {"shape": 1.2, "scale": 3}, "se": {"shape": 0.1}}
ON_A_CLOCK = [
    {"name": f"L{n}", "state": "S1", "cost": 1, "clock": "state", "until": (n + 1) / 500} for n in range(100)
]
NAMED = {"parameters": {"r": {"value": 0.3, "distribution": "gamma", "se": 0.03}}}
DRAWN_PRICE = {"parameters": [{"kind": "state_cost", "state": "S0", "distribution": "gamma", "se": 0.1}]}


@pytest.mark.parametrize(
    ("cohort", "settings"),
    [
        ({"cycle": 1 / 52, "draws": 10_000, "moves": chain(3, rate=0.5, se=0.05)}, {"schedule": ON_A_CLOCK}),
        ({"draws": 50_000, "moves": chain(3, rate=0.5, se=0.05)}, {"schedule": ON_A_CLOCK}),
        (
            {"cycle": 1, "draws": 100_000, "arms": list("ABCDEFGHIJ"), "moves": chain(50, rate=0.5)},
            {"decision": DRAWN_PRICE},
        ),
        ({"draws": 100_000, "moves": chain(50, rate=0.5, se=0.05)}, {}),
        ({"draws": 100_000, "moves": chain(30, **CURVE, clock="state")}, {}),
        ({"cycle": 1 / 52, "draws": 100_000, "moves": chain(4, rate="2 * r")}, NAMED),
        ({"cycle": 1 / 52, "draws": 10_000, "moves": chain(4, rate="r / state_cycle")}, NAMED),
        ({"cycle": 1, "draws": 100_000, "moves": chain(30, **CURVE)}, {}),
        ({"cycle": 1 / 365, "moves": chain(4, **CURVE, clock="state")}, {}),
    ],
)
def test_a_model_that_would_not_fit_is_refused_before_it_runs(cohort, settings, monkeypatch):
    for engine in (Cycles, Continuous):
        monkeypatch.setattr(engine, "trace", None)
    with pytest.raises(npvcore.InputError, match=r"times as much (memory|time) as is allowed\. Use"):
        npvcore.analyse(cohort=cohort, horizon=20, state_costs={"S0": 1}, **settings)


@pytest.mark.parametrize("timing", [{}, {"cycle": 1 / 12}])
def test_the_estimate_of_memory_is_near_what_is_used(timing):
    settings = {"horizon": 20, "state_costs": {"S0": 1}, "schedule": ON_A_CLOCK[::20]}
    npvcore.analyse(cohort={"moves": chain(3, rate=0.5)} | timing, **settings).to_dict()
    tracemalloc.start()
    results = npvcore.analyse(cohort={"moves": chain(4, rate=0.5, se=0.05)} | timing, **settings)
    results.to_dict()
    used = tracemalloc.get_traced_memory()[1] / 8
    tracemalloc.stop()
    model = results._analysis.model
    size = Sizes(model.specification, model.parameters, model.named, model.engine, model.layout).of_analysis(
        results._analysis.settings, 20, 2000
    )
    assert size.figures / 2 < used < 1.25 * size.figures
