"""The table of inputs, in random analyses of records, Markov models and external comparators."""

import copy
import os
from functools import cache

import numpy as np
import pytest
from helpers import flat

import npvcore
from npvcore._reporting.result_json import figures_json

KINDS = ("records", "external", "cycles", "continuous")
CASES = [
    (kind, seed) for kind in KINDS for seed in range(max(int(os.environ.get("NPVCORE_COHORTS", 0)) // 20, 2))
]
RATES = {("Well", "Ill"): 0.3, ("Well", "Dead"): 0.06, ("Ill", "Dead"): 0.4}
NAMES = (
    "Well",
    "Ill",
    "Dead",
    "Old",
    "New",
    "Rival",
    "Twin",
    "Drug",
    "Nausea",
    "Onset",
    "Registry",
    "Effect",
)
RENAMED = {name: f"{chr(ord('Z') - place)}{place}q" for place, name in enumerate(sorted(NAMES))}


@cache
def stays():
    arms = {"Old": npvcore.Process(rates=RATES), "New": npvcore.Process(rates=RATES | {("Well", "Ill"): 0.2})}
    return npvcore.simulate(arms, 80, follow_up=(3, 7))


def drawn_settings(kind, seed):
    """Few different values are on offer, so that many inputs are alike in all but their names."""
    random = np.random.default_rng([seed, KINDS.index(kind)])

    def pick(*options):
        return options[random.integers(len(options))]

    def ratio(key):
        value = pick(0.6, 0.8)
        return {key: value, "lower": value / 1.5, "upper": value * 1.5}

    arms = ["Old", "New"] + (["Rival", "Twin"] if kind != "records" else [])
    schedule = [
        {"name": "Drug", "arm": "New", "cost": 3000, "at": 0},
        {"name": "Drug", "arm": "New", "cost": pick(200, 400), "per": "month", "state": "Well", "until": 1},
        {"name": "Drug", "arm": "New", "cost": 100, "per": "month", "state": "Well", "after": 1},
        {"name": "Nausea", "arm": "New", "utility": -0.02, "until": 0.5},
    ]
    own = {arm: {"initial_cost": 4000 + 1000 * place} for place, arm in enumerate(arms[1:])}
    valuation = {"horizon": 3, "discount_rate": 0.03, "schedule": schedule, "arms": own}
    valuation |= {
        "state_costs": {"Well": 2000, "Ill": pick(2000, 9000)},
        "utilities": {"Well": 0.8, "Ill": 0.5},
    }
    valuation["transition_costs"] = [{"from": "Well", "to": "Ill", "cost": 2500}]
    parameters = [
        {"kind": "state_cost", "state": "Well", "distribution": "gamma", "se": 400},
        {"kind": "state_cost", "state": "Ill", "distribution": pick("gamma", "normal"), "se": 400},
        {"kind": "utility", "state": "Ill", "distribution": "beta", "se": 0.05},
        {
            "kind": "line_cost",
            "key": "cost",
            "line": "Drug",
            "arm": "New",
            "distribution": "gamma",
            "se": 600,
        },
        {"kind": "line_utility", "line": "Nausea", "distribution": "normal", "se": 0.01},
        {"kind": "transition_cost", "state": "Well", "to": "Ill", "distribution": "lognormal", "se": 500},
        *({"kind": "initial_cost", "arm": arm, "distribution": "gamma", "se": 900} for arm in arms[1:]),
    ]
    parameters = [entry for entry in parameters if random.random() < 0.7]
    settings = {"valuation": valuation, "diagram": {"states": ["Well", "Ill", "Dead"]}}
    uncertain = len(parameters)
    if kind == "external":
        by_endpoints = {"survival": ratio("ratio"), "progression_free": ratio("ratio")}
        by_transitions = {"moves": [{"from": a, "to": b} | ratio("ratio") for a, b in list(RATES)[::2]]}
        settings["outside_arms"] = [
            {"name": name, "like": "Old"} | pick(by_endpoints, by_transitions) for name in arms[2:]
        ]
        uncertain += 4
    elif kind != "records":
        transitions = [{"from": a, "to": b, "rate": rate, "se": 0.02} for (a, b), rate in RATES.items()]
        transitions[0] |= pick({}, {"name": "Onset"})
        if kind == "cycles" and pick(True, False):
            counts = {"from": "Ill", "name": "Registry"}
            transitions[2:] = [
                counts | {"to": "Ill", "count": 70},
                counts | {"to": "Dead", "count": pick(30, 70)},
            ]
        transitions.append({"from": "Ill", "to": "Well", "rate": 0.1})
        recovery = {"kind": "number", "key": "rate", "state": "Ill", "to": "Well"}
        parameters.append(recovery | {"distribution": pick("gamma", "lognormal"), "se": 0.02})
        effects = [{"arm": arm, "to": "Ill"} | ratio("hazard_ratio") for arm in arms[1:]]
        effects += [
            {"name": "Effect", "arm": "New", "from": state, "to": "Dead"} | ratio("hazard_ratio")
            for state in ("Well", "Ill")
        ]
        settings["cohort"] = {"arms": arms, "moves": transitions, "effects": effects, "start": {"Well": 1}}
        settings["cohort"] |= {"cycle": 0.5} if kind == "cycles" else {}
        uncertain += len(transitions) + len(effects) - 1
    settings["decision"] = {"reference": "Old", "threshold": pick(30_000, 80_000), "parameters": parameters}
    if "cohort" not in settings and seed % 2:
        uncertain += with_formulas(settings)
    return settings, uncertain


def with_formulas(settings):
    """Let a price, a utility and a ratio of each comparator follow parameters. It gives the inputs gained."""
    settings["parameters"] = {
        "fee": {"value": 300, "distribution": "gamma", "se": 60},
        "frailty": {"value": 1, "distribution": "lognormal", "lower": 0.8, "upper": 1.25},
    }
    valuation = settings["valuation"]
    valuation["schedule"].append({"name": "Visit", "state": "Ill", "cost": "fee * frailty", "per": "month"})
    valuation["utilities"]["Well"] = "1 - 0.2 * frailty"
    comparators = settings.get("outside_arms", [])
    for arm in comparators:
        ratio = arm["survival"] if "survival" in arm else arm["moves"][0]
        ratio |= {"ratio": f"{ratio['ratio']} * frailty", "lower": None, "upper": None}
    return 2 - len(comparators)


def analyse(settings, names=None):
    if "cohort" in settings:
        return npvcore.analyse(**settings)
    table = stays().astype(dict.fromkeys(("arm", "from", "to"), object))
    return npvcore.analyse(table.replace(names or {}), time_unit="years", **settings)


@cache
def analysed(kind, seed):
    settings, uncertain = drawn_settings(kind, seed)
    return settings, analyse(settings), uncertain


def figures(results, names=None):
    """Every number that rests on the inputs or their draws, under the first names of all things."""
    found = results.to_dict()
    kept = {key: found[key] for key in ("arms", "decision", "probabilistic")}
    kept["price"] = {key: found["verdict"]["price"][key] for key in ("now", "break_even")}
    for name in ("tornado", "break_even"):
        table = results.table(name)
        labels = table["Parameter" if name == "tornado" else "Price"]
        kept[name] = dict(zip(labels, table.select_dtypes("number").to_dict("records"), strict=True))
    leaves = {str(key): value for key, value in flat(kept).items() if isinstance(value, float)}
    for old, new in (names or {}).items():
        leaves = {key.replace(new, old): value for key, value in leaves.items()}
    return leaves


def renamed(value):
    if isinstance(value, dict):
        return {RENAMED.get(key, key): renamed(inner) for key, inner in value.items()}
    if isinstance(value, list):
        return [renamed(inner) for inner in value]
    return RENAMED.get(value, value)


def reordered(value, key=None):
    """Every list and table backwards, but the states, whose first is where patients start."""
    if isinstance(value, dict):
        return {name: reordered(inner, name) for name, inner in reversed(value.items())}
    if isinstance(value, list) and key != "states":
        return [reordered(inner) for inner in reversed(value)]
    return value


@pytest.mark.parametrize("case", CASES)
def test_every_input_with_a_distribution_is_in_the_tornado_the_draws_and_the_evppi(case):
    _, results, uncertain = analysed(*case)
    worth = results.to_dict()["decision"]["partial_information"]
    tornado = results.table("tornado").set_index("Parameter")
    assert len(worth) == uncertain
    assert set(worth) <= set(tornado.index)
    assert (tornado.Low < tornado.High)[list(worth)].all()
    assert max(worth.values()) <= results.to_dict()["decision"]["value_of_information"]


@pytest.mark.parametrize("case", CASES)
def test_a_group_is_worth_from_its_best_member_to_the_whole(case):
    settings, results, _ = analysed(*case)
    worth = results.to_dict()["decision"]["partial_information"]
    some = np.random.default_rng(case[1]).permutation(list(worth))[:3].tolist()
    decision = settings["decision"] | {"groups": {"Some": some, "All": list(worth)}}
    found = figures_json(analyse(settings | {"decision": decision})._analysis)["decision"]
    groups, whole = found["group_information"], found["value_of_information"]
    assert max(worth[label] for label in some) <= groups["Some"] <= whole
    assert max(worth.values()) <= groups["All"] <= whole
    assert groups["All"] == whole or "cohort" not in settings


@pytest.mark.parametrize("case", CASES)
def test_a_break_even_price_put_back_gives_a_net_benefit_of_nought(case):
    settings, results, _ = analysed(*case)
    table = results.table("break_even")
    assert "Price of Drug (New)" in list(table.Price)
    for comparison, label, now, break_even in table[["Comparison", "Price", "Now", "Break-even"]].to_numpy():
        arm, rival = comparison.split(" vs ")
        valuation = copy.deepcopy(settings["valuation"])
        if label.startswith("Cost at the start"):
            valuation["arms"][arm] = {"initial_cost": break_even}
        else:
            for item in valuation["schedule"][:3]:
                item["cost"] *= break_even / now
        # A price under 0 has no gamma distribution.
        decision = settings["decision"] | {"parameters": []}
        arms = analyse(settings | {"valuation": valuation, "decision": decision}).to_dict()["arms"]
        one, other = (
            decision["threshold"] * arms[name]["qaly"]["estimate"] - arms[name]["npv"]["estimate"]
            for name in (arm, rival)
        )
        assert one == pytest.approx(other, rel=1e-10)


@pytest.mark.parametrize("case", CASES)
def test_renaming_changes_no_figure(case):
    settings, results, _ = analysed(*case)
    assert figures(analyse(renamed(settings), RENAMED), RENAMED) == pytest.approx(
        figures(results), rel=1e-7, abs=1e-7
    )


@pytest.mark.parametrize("case", CASES)
def test_reordering_changes_no_figure(case):
    settings, results, _ = analysed(*case)
    assert figures(analyse(reordered(settings))) == pytest.approx(figures(results), rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("case", CASES)
def test_a_scenario_that_restates_a_price_keeps_every_distribution(case):
    settings, results, _ = analysed(*case)
    same = {"valuation": {"state_costs": settings["valuation"]["state_costs"]}}
    scenario = results.revised(scenarios={"Same": same}).table("scenarios").set_index("Scenario")
    main, other = (
        scenario.loc[name].select_dtypes("number").to_numpy() for name in ("Main analysis", "Same")
    )
    assert other == pytest.approx(main, rel=1e-9, nan_ok=True)
