"""What must hold of any tree. NPVCORE_COHORTS=500 draws more than the usual few."""

import os
from contextlib import suppress
from functools import cache
from itertools import count

import numpy as np
import pytest
from drawn import Dice, draw
from drawn_models import AGE, FEMALE, Drawing, mortality
from helpers import assert_same, flat, write_life_table

import npvcore
from npvcore._analysis.results.rollback import RolledBack
from npvcore._analysis.study import Study
from npvcore._reporting import result_json
from npvcore._settings.parsing import parse

FIRST = int(os.environ.get("NPVCORE_FIRST_SEED", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("NPVCORE_COHORTS", 12)))
PARAMETERS = {
    "risk": {"value": 0.5, "distribution": "beta", "se": 0.1},
    "fee": {"value": 1, "distribution": "gamma", "se": 0.3},
}
FIGURES = ("npv", "qaly", "life_years", "time_in_state", "occupancy", "survival", "lines", "categories")


@pytest.fixture(scope="module")
def life_table(tmp_path_factory):
    return write_life_table(tmp_path_factory.mktemp("trees") / "t.csv", mortality)


def analysed(**raw):
    return Study.without_records().analyse(parse(raw))


def estimates(analysis):
    return np.array([outcomes.estimate for outcomes in analysis.outcomes])


def random_tree(dice, end=dict):
    """A branch leads to any later node, so subtrees are shared, and some branches run side by side."""
    arms = ["First", "Second", "Last"][: dice.pick(1, 2, 3)]
    nodes, branches = [*arms, *(f"Node {n}" for n in range(6))], []
    for place, node in enumerate(nodes):
        if node not in (*arms, *(branch["to"] for branch in branches)):
            continue
        chances = dice.random.dirichlet(np.ones(dice.pick(1, 2, 2, 3))).tolist()
        has_rest = dice.chance(0.6)
        for at, chance in enumerate(chances):
            to = dice.pick(*nodes[place + 1 :], "End", "Other end")
            branch = {"from": node, "to": to} | ({} if to in nodes else end())
            branch |= dice.some(0.4, cost=(900, "fee * 250", -40), qaly=(0.3, -0.02), life_years=2)
            branch |= dice.some(0.4, time=(0.5, 3, "2 * fee"))
            if has_rest and at == len(chances) - 1:
                branch["rest"] = True
            elif len(chances) > 1:
                branch["probability"] = f"{chance} * risk" if has_rest and dice.chance(0.5) else chance
            branches.append(branch)
    return {"arms": arms, "branches": [branches[at] for at in dice.random.permutation(len(branches))]}


def discount(valuation, time):
    """Of costs, QALYs and life-years."""
    cost = valuation["discount_rate"]
    rates = np.array([cost, *[valuation.get("effect_discount_rate", cost)] * 2])
    after, later = next(iter(valuation.get("discount_steps", [])), {"after": time, "rate": 0}).values()
    return (1 + rates) ** -min(time, after) * (1 + later) ** -max(time - after, 0)


def over_paths(tree, valuation, beyond=lambda root, branch: 0, risk=0.5, fee=1):
    def number(branch, key):
        return eval(str(branch.get(key, 0)), {"risk": risk, "fee": fee})

    def paths(root, node, chance, so_far):
        leaving = [branch for branch in tree["branches"] if branch["from"] == node]
        rest = 1 - sum(number(branch, "probability") for branch in leaving)
        for branch in leaving:
            onward = chance * (number(branch, "probability") if "probability" in branch else rest)
            payoffs = [number(branch, key) for key in ("cost", "qaly", "life_years")]
            total = so_far + payoffs * discount(valuation, number(branch, "time"))
            if branch["to"] in ("End", "Other end"):
                yield onward * (total + beyond(root, branch))
            else:
                yield from paths(root, branch["to"], onward, total)

    return np.array([sum(paths(arm, arm, 1, np.zeros(3))) for arm in tree["arms"]])


def discounting(dice):
    steps = [{"after": dice.pick(0.4, 2.2), "rate": 0.09}]
    some = dice.some(0.5, effect_discount_rate=0.01, discount_steps=steps)
    return {"discount_rate": 0.05, "compounding": "annual"} | some


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rollback_is_the_sum_over_paths_in_every_draw(seed):
    dice = Dice(seed, 40)
    tree, valuation = random_tree(dice), discounting(dice)
    tree["branches"][0]["cost"] = "fee * risk"
    analysis = analysed(tree=tree | {"draws": 2000}, valuation=valuation, parameters=PARAMETERS)
    want = over_paths(tree, valuation)
    assert estimates(analysis) == pytest.approx(want)
    nodes = RolledBack.of(analysis).nodes
    assert np.array([nodes[arm][at] for at, arm in enumerate(analysis.arms)]) == pytest.approx(want)

    rows = np.array([prices.outcomes(analysis.layout) for prices in analysis.prices])
    draws, inputs = analysis.sampled.projected(rows).replicates, analysis.inputs.drawn(2000)
    for row in (0, 1999):
        named = {number.label: values[row] for number, values in inputs.items()}
        assert draws[row] == pytest.approx(over_paths(tree, valuation, **named))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_ends_are_worth_what_the_model_gives_later_and_older(seed, life_table):
    dice, drawing = Dice(seed, 41), Drawing(seed, seed % 4 > 0)
    drawing.is_uncertain = False
    model, later = drawing.settings(life_table), dice.pick(0, 0.75, 3)
    valuation = model["valuation"] | discounting(dice) | {"arms": {"Old": {"initial_cost": 700}}}
    if drawing.cycle:
        valuation["state_costs"]["Well"] = "10 * age"
    population = {"life_table": life_table, "sex": FEMALE, "utility_by_age": dice.chance(0.5)}
    tree = random_tree(
        dice, lambda: {"state": dice.pick("Well", "Ill", "Dead"), "arm": dice.pick(*drawing.arms)}
    )
    drawn = {"transitions": list({(one["from"], one["to"]) for one in model["cohort"]["moves"]})}
    drawn["transitions"] = sorted(ends for ends in drawn["transitions"] if ends[0] != ends[1])

    @cache
    def from_state(state):
        shifted = dict(valuation)
        for step in shifted.pop("discount_steps", []):
            if step["after"] > later:
                shifted["discount_steps"] = [step | {"after": step["after"] - later}]
            else:
                shifted |= dict.fromkeys(("discount_rate", "effect_discount_rate"), step["rate"])
        cohort, older = model["cohort"] | {"start": {state: 1}}, population | {"age": AGE + later}
        return estimates(
            npvcore.analyse(cohort=cohort, diagram=drawn, valuation=shifted, population=older)._analysis
        )

    def beyond(root, branch):
        return from_state(branch["state"])[drawing.arms.index(branch["arm"])] * discount(valuation, later)

    results = npvcore.analyse(
        tree=tree | {"duration": later},
        cohort=model["cohort"],
        diagram=drawn,
        valuation=valuation,
        population=population | {"age": AGE},
        parameters={"risk": 0.5, "fee": 1},
    )
    assert estimates(results._analysis) == pytest.approx(over_paths(tree, valuation, beyond), rel=1e-9)


def assert_one_branch_changes_nothing(plain, with_tree, state):
    arms = list(plain.arms)
    branches = [{"from": arm, "to": f"Into {arm}", "state": state} for arm in arms]
    got, want = map(result_json.figures_json, (with_tree({"arms": arms, "branches": branches}), plain))
    for figures in (got, want):
        for one in figures["arms"].values():
            items = flat(one.get("lines", {}))
            one["lines"] = {key: value for key, value in items.items() if value}
        figures["arms"] = [{key: one.get(key) for key in FIGURES} for one in figures["arms"].values()]
        figures["decision"] = figures["decision"]["increments"]
    assert_same(
        *({key: one.get(key) for key in ("arms", "decision", "budget")} for one in (got, want)), rel=1e-6
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tree_of_one_branch_is_the_markov_model_with_its_errors(seed, life_table):
    drawing = Drawing(seed, seed % 4 > 0)
    model = drawing.settings(life_table) | {"parameters": PARAMETERS}
    model["cohort"]["start"] = {"Well": 1}
    model["valuation"]["initial_cost"] = "900 * fee"
    model["decision"] = Dice(seed, 42).some(0.3, basis="draws")
    plain = npvcore.analyse(**model)._analysis
    assert_one_branch_changes_nothing(
        plain, lambda tree: npvcore.analyse(**model, tree=tree)._analysis, "Well"
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_tree_of_one_branch_is_the_trial_with_its_errors(seed):
    plain = None
    for case in map(draw, count(20 * seed)):
        state = case.settings["model"].get("start_state", "Well")
        with suppress(npvcore.InputError):
            plain = case.with_keys(model={"start_state": state}).run()._analysis
            break
    if "waning" in case.settings.get("extrapolation", {}):  # The reference is now an arm of the tree.
        case = case.with_keys(extrapolation={"wanes_to": plain.settings.extrapolation.wanes_to or "Usual"})
    if Dice(seed, 43).chance(0.5):
        case = case.with_keys(model={"start_state": None})
    else:
        case = case.with_keys(model={"start_state": state})
    assert_one_branch_changes_nothing(plain, lambda tree: case.with_keys(tree=tree).run()._analysis, state)
