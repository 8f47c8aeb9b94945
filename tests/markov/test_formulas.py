"""Formulas in Markov models. NPVCORE_COHORTS=500 draws more models than the usual few."""

import copy
import os

import numpy as np
import pytest
from drawn_models import Drawing, mortality
from helpers import write_life_table
from live_workbooks import outcomes, written
from markov_models import estimates, transition
from scipy import stats

import npvcore
from npvcore import InputError
from npvcore._analysis.results.breakdown import streams
from npvcore._parameters.parameter import by_name, one_at_a_time

FIRST = int(os.environ.get("NPVCORE_FIRST_SEED", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("NPVCORE_COHORTS", 12)))
AMOUNTS = ("probability", "rate", "count", "population", "hazard_ratio", "relative_risk", "cost", "utility")


@pytest.fixture(scope="module")
def life_table(tmp_path_factory):
    return write_life_table(tmp_path_factory.mktemp("formulas") / "t.csv", mortality)


def sound(seed, has_cycles, life_table):
    """A drawing and its settings, with no errors, and with chances that leave room to vary."""
    drawing = Drawing(seed, has_cycles)
    drawing.is_uncertain = False
    settings = drawing.settings(life_table)
    settings["valuation"]["initial_cost"] = 250
    settings["valuation"]["arms"] = {drawing.arms[-1]: {"initial_cost": 900, "utilities": {"Ill": 0.45}}}
    for effect in (one for one in settings["cohort"]["effects"] if "relative_risk" in one):
        effect["relative_risk"] = min(effect["relative_risk"], 1)
    return drawing, settings


def entries(settings):
    cohort, valuation = settings["cohort"], settings["valuation"]
    return [*cohort["moves"], *cohort["effects"], *valuation["schedule"], *valuation["transition_costs"]]


def places(settings):
    """Every table and key that takes a formula."""
    valuation = settings["valuation"]
    own = next(iter(valuation["arms"].values()))
    tables = [valuation["state_costs"], valuation["utilities"], own["utilities"]]
    tables += [entry["parameters"] for entry in entries(settings) if "parameters" in entry]
    yield from ((table, key) for table in tables for key in table)
    yield from ((entry, key) for entry in entries(settings) for key in AMOUNTS if key in entry)
    yield from ((valuation, key) for key in ("initial_cost", "discount_rate", "effect_discount_rate"))
    yield own, "initial_cost"


def with_formulas(drawing, settings):
    """The same model, in which most numbers follow from parameters."""
    settings = copy.deepcopy(settings)
    parameters = {"shared": 2.0}
    for at, (table, key) in enumerate(list(places(settings))):
        if drawing.chance(0.8):
            parameters[f"p{at}"] = table[key]
            parameters[f"half{at}"] = f"p{at} / 2"
            forms = [
                f"p{at}",
                f"=half{at} * shared",
                f"ifelse(shared > 1, p{at}, 1 / 0)",
                f"p{at} * steps(shared)",
            ]
            table[key] = drawing.pick(*forms[:1] if key == "population" else forms)
    if len(settings["cohort"]["start"]) > 1:
        parameters["ill"] = 0.3
        settings["cohort"]["start"] = {"Well": "1 - ill", "Ill": "ill"}
    return settings | {"parameters": parameters, "tables": {"steps": [[0, 0.9], [2, 1]]}}


def all_costs(results):
    return np.array([part.estimate for part in streams(results._analysis)])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_formula_gives_what_its_value_gives_and_a_row_what_a_rerun_gives(seed, life_table, tmp_path):
    drawing, settings = sound(seed, seed % 4 > 0, life_table)
    typed, results = npvcore.analyse(**settings), npvcore.analyse(**with_formulas(drawing, settings))
    np.testing.assert_allclose(estimates(results), estimates(typed), rtol=1e-10)
    np.testing.assert_allclose(all_costs(results), all_costs(typed), rtol=1e-10, atol=1e-8)
    assert results.warnings == typed.warnings
    live = outcomes(written(results, tmp_path), len(drawing.arms))
    np.testing.assert_allclose(live, estimates(typed), rtol=1e-9 if drawing.cycle else 3e-3)

    inputs = results._analysis.inputs
    # A multiple of the population's mortality that passes 1 changes what an effect acts on.
    varied = [one for one in inputs.named.inputs if "population" not in str(inputs.named.uses(one.label))]
    changes = [(one, 0.95 * one.value) for one in (drawing.pick(*varied) for _ in range(4))]
    changes += [(inputs.named.every[name], 1.9) for name in ("shared",)]
    for (parameter, value), row in zip(changes, inputs.evaluate(one_at_a_time(changes)), strict=True):
        rerun = estimates(results.revised(parameters={parameter.label: value}))
        np.testing.assert_allclose(row, rerun[:, :2], rtol=1e-8, err_msg=parameter.label)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_formula_of_time_gives_what_a_window_gives(seed, life_table, tmp_path):
    drawing, settings = sound(seed, True, life_table)
    cycle = drawing.cycle
    settings["cohort"]["counting"] = drawing.pick("half", "start", "end")
    settings["population"] = settings.get("population", {"age": 70})
    for entry in entries(settings):
        if entry.keys() & {"after", "until"} and "count" not in entry:
            entry |= {"after": cycle * drawing.pick(0, 1, 2), "until": cycle * drawing.pick(3, 4)}
    timed = copy.deepcopy(settings)
    for entry in entries(timed):
        key = next((key for key in AMOUNTS if key in entry), None)
        if key in (None, "count", "population"):
            continue
        one = drawing.pick("(cycle > 0)", "(state_cycle > 0)", "(state_cycle <= cycle + 1)")
        if "until" not in entry:
            entry[key] = f"{entry[key]} * {one}"
            continue
        after, until = entry.pop("after"), entry.pop("until")
        clock = drawing.pick("time", "(age - 70)", f"(cycle - 1) * {cycle}")
        if entry.pop("clock", "study") == "state":
            clock = f"(state_cycle - 1) * {cycle}"
        idle = int(key in ("hazard_ratio", "relative_risk"))
        entry[key] = f"ifelse(({clock} >= {after}) * ({clock} < {until}), {entry[key]}, {idle})"
    for table in (timed["valuation"]["state_costs"], timed["valuation"]["utilities"]):
        table |= {
            state: f"{value} + 0 * {drawing.pick('time', 'state_cycle')}" for state, value in table.items()
        }
    results, typed = npvcore.analyse(**timed), npvcore.analyse(**settings)
    np.testing.assert_allclose(estimates(results), estimates(typed), rtol=1e-10)
    np.testing.assert_allclose(all_costs(results), all_costs(typed), rtol=1e-10, atol=1e-8)
    live = outcomes(written(results, tmp_path), len(drawing.arms))
    np.testing.assert_allclose(live, estimates(typed), rtol=1e-9)
    later, expected = (one.future_cost(cycle)["estimate"] for one in (results, typed))
    np.testing.assert_allclose(later, expected, rtol=1e-10)


TIMED = {
    "cohort": {
        "cycle": 0.5,
        "counting": "start",
        "moves": [
            transition("Well Ill", probability="0.1 + risk * time"),
            transition("Ill Well", probability="0.3 / state_cycle"),
            transition("Ill Dead", probability="deaths(age) * ifelse(state_cycle == 1, 3, 1)"),
        ],
    },
    "population": {"age": 60},
    "tables": {"deaths": [[50, 0.02], [62, 0.08]]},
    "horizon": 5,
    "discount_rate": 0.04,
    "state_costs": {"Ill": "price * cycle / state_cycle"},
    "transition_costs": [{"from": "Ill", "to": "Dead", "cost": "100 * state_cycle + age"}],
    "utilities": {"Well": "0.9 - risk * time", "Ill": 0.5},
}


def by_loop(risk, price):
    """Of `TIMED`: cost and QALYs."""
    well, ill, cost, qalys = 1.0, [], 0.0, 0.0
    for cycle in range(1, 11):
        time = (cycle - 1) / 2
        now, then = np.exp(-0.04 * time), np.exp(-0.04 * (time + 0.5))
        qalys += now * 0.5 * (well * (0.9 - risk * time) + 0.5 * sum(ill))
        falling = well * (0.1 + risk * time)
        well, staying = well - falling, []
        for spent, share in enumerate(ill, 1):
            dying = share * (0.08 if time >= 2 else 0.02) * (3 if spent == 1 else 1)
            cost += now * 0.5 * share * price * cycle / spent + then * dying * (100 * spent + 60 + time)
            well = well + share * 0.3 / spent
            staying.append(share * (1 - 0.3 / spent) - dying)
        ill = [falling, *staying]
    return cost, qalys


@pytest.mark.parametrize("basis", ["typed", "draws"])
def test_formulas_of_time_in_every_draw_against_a_loop(basis):
    parameters = {
        "risk": {"value": 0.03, "distribution": "beta", "se": 0.01},
        "price": {"value": 500, "distribution": "gamma", "se": 200},
    }
    block = {"parameters": ["risk", "price"], "matrix": [[1], [0.9, 1]]}
    results = npvcore.analyse(**TIMED, parameters=parameters, correlations=[block], decision={"basis": basis})
    each = np.array(by_loop(**by_name(results._analysis.inputs.named.drawn(2000))))
    outcomes = results._analysis.outcomes[0]
    expected = by_loop(0.03, 500) if basis == "typed" else each.mean(axis=1)
    np.testing.assert_allclose(outcomes.estimate[:2], expected, rtol=1e-10)
    np.testing.assert_allclose(outcomes.se[:2], each.std(axis=1, ddof=1), rtol=1e-8)


def dying(probability, parameters=None, kind="probability", **more):
    cohort = {"cycle": 1, "counting": "end", "moves": [transition("Well Dead", **{kind: probability})]}
    cohort |= more.pop("cohort", {})
    return npvcore.analyse(cohort=cohort, parameters=parameters or {}, **{"horizon": 1} | more)


def test_the_mean_of_the_draws_allows_for_a_parameter_in_both_a_price_and_a_transition():
    share = {"p": {"distribution": "uniform", "low": 0, "high": 1}}
    results = dying(
        "p", share, state_costs={"Well": "600 * p"}, decision={"basis": "draws"}, cohort={"draws": 40_000}
    )
    assert estimates(results)[0, 0] == pytest.approx(100, rel=0.01)
    assert estimates(results.revised(decision={"basis": "typed"}))[0, 0] == pytest.approx(150)


@pytest.mark.parametrize("formula", ["p", "p * cycle"])
def test_an_impossible_draw_is_brought_into_range_and_counted(formula):
    results = dying(formula, {"p": {"value": 0.1, "distribution": "normal", "se": 0.1}})
    (warning,) = (text for text in results.warnings if "brought into range" in text)
    assert int(warning.split()[1]) == pytest.approx(2000 * stats.norm.cdf(-1), abs=50)
    assert results._analysis.outcomes[0].upper[2] == 1


@pytest.mark.parametrize("cycle", [1, None])
def test_starting_shares_are_drawn(cycle):
    share = {"dead": {"value": 0.3, "distribution": "beta", "se": 0.05}}
    start = {"Well": "1 - dead", "Dead": "dead"}
    years = dying(
        0, share, "rate", cohort={"start": start, "cycle": cycle, "counting": "half"}
    )._analysis.outcomes[0]
    assert (years.estimate[2], years.se[2]) == pytest.approx((0.7, 0.05), rel=0.05)


@pytest.mark.parametrize(
    ("formula", "more", "said"),
    [
        ("2 * p", {}, r'is 1.2, by the formula "2 \* p"'),
        (
            "0.3 * cycle",
            {"horizon": 5},
            "gives 1.2 in cycle 4, and the probability of Well → Dead cannot be above",
        ),
        ("0.1 / (3 - cycle)", {"horizon": 5}, "no value in cycle 3: it divides by 0"),
        (0.1, {"horizon": 5, "utilities": {"Well": "ln(2 - time)"}}, "no value in cycle 3: ln of 0"),
        (0.1, {"horizon": 5, "utilities": {"Well": "20 * time"}}, "a utility cannot be above 10"),
        ("cycle / 10", {"cohort": {"cycle": None}}, "only a Markov model in cycles"),
        (0, {"cohort": {"moves": [transition("Well Dead", probability="p", se=0.1)]}}, "standard error too"),
        (0, {"cohort": {"effects": [{"hazard_ratio": "p", "lower": 0.5, "upper": 0.7}]}}, "95% limits too"),
    ],
)
def test_an_impossible_typed_value_is_refused(formula, more, said):
    with pytest.raises(InputError, match=said):
        dying(formula, {"p": 0.6}, **more)


def test_a_formula_needs_a_value_only_where_it_counts():
    moves = [transition("Well Dead", probability="0.1 / (cycle - 1)", after=1)]
    schedule = [{"name": "Late", "cost": "100 / time", "after": 1}]
    results = dying(0, horizon=3, schedule=schedule, cohort={"moves": moves})
    assert estimates(results)[0, [0, 2]] == pytest.approx([90 + 50 * 0.855, 1 + 0.9 + 0.855])


def test_an_items_error_does_not_pass_to_another_phase_when_a_scenario_makes_its_own_a_formula():
    schedule = [{"name": "Drug", "cost": 1000, "until": 1}, {"name": "Drug", "cost": 100, "after": 1}]
    error = {"kind": "line_cost", "line": "Drug", "distribution": "gamma", "se": 50}
    scenarios = {"By dose": {"valuation": {"schedule": [schedule[0] | {"cost": "5 * dose"}]}}}
    more = {"schedule": schedule, "decision": {"parameters": [error]}, "scenarios": scenarios}
    found = dying(0, {"dose": 100}, horizon=2, **more).to_dict()["scenarios"]["By dose"]
    assert found["arms"]["All"]["npv"] == {"estimate": 600, "se": None, "lower": None, "upper": None}
    assert any("does not fit this scenario" in text for text in found["warnings"])


@pytest.mark.parametrize(
    "formula",
    [
        "ifelse({} == 1, 0.3, p)",
        "p + 0.2 * ({} <= 2.5)",
        "p * min({}, 3)",
        "p + deaths(min({}, 4))",
        "p * (4 > {}) + time / 99",
    ],
)
def test_a_tunnel_that_is_cut_where_a_formula_settles_gives_what_a_whole_one_gives(formula):
    def run(clock):
        moves = [transition("Well Ill", probability=0.2), transition("Ill Well", probability=0.1)]
        moves.append(transition("Ill Dead", probability=formula.format(clock)))
        share = {"p": {"value": 0.05, "distribution": "beta", "se": 0.01}}
        tables = {"deaths": [[1, 0.3], [3.5, 0.1]]}
        return dying(0, share, horizon=12, tables=tables, cohort={"moves": moves})._analysis

    cut, whole = run("state_cycle"), run("(state_cycle + 0)")
    depths = [one.model.engine.depths(one.model.specification.arms[0], 12).max() for one in (cut, whole)]
    assert depths[0] <= 6 < depths[1]
    np.testing.assert_allclose(*([one.outcomes[0].estimate, one.outcomes[0].se] for one in (cut, whole)))
