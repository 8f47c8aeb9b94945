"""A scenario is the change made directly, whatever the analysis. NPVCORE_COHORTS=500 draws more of them."""

import copy
import json
import os
from functools import cache

import pytest
from drawn import Dice, draw
from drawn_models import Drawing
from helpers import assert_same, progressive_trial

import npvcore
from npvcore._reporting.result_json import figures_json, variants_json
from npvcore._settings.editing import map_arms, rename_items, rename_state
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.scenarios import on_entries, under_scenario

SEEDS = range(int(os.environ.get("NPVCORE_COHORTS", 12)))
KINDS = ("records", "markov", "comparators")
SECTIONS = ("valuation", "model", "extrapolation", "population", "cohort", "outside_arms")
IDENTIFYING = ("name", "item", "arm", "state", "from", "to", "after", "until", "at", "clock")
AMOUNTS = ("cost", "utility", "probability", "count", "rate", "population")
NUMBERS = (*AMOUNTS, "se", "lower", "upper")
RATIOS = ("ratio", "hazard_ratio", "relative_risk")
TABLES_OF_NUMBERS = ("parameters", "state_costs", "utilities")
ONE_VALUE = ("start", "cure", "target", "discount_steps", "utility_norms")
ARROWS = [{"from": "Well", "to": "Ill"}, {"from": "Well", "to": "Dead"}, {"from": "Ill", "to": "Dead"}]
UNCHANGED = "This scenario changes no setting of the main analysis."


def namesakes(dice, arms):
    """Items of one name: in phases, in two arms and states, for all of them, and of both kinds."""
    every = [
        {"arm": arms[-1], "cost": 3000, "until": 1},
        {"arm": arms[-1], "cost": 1000, "after": 1, "until": 2},
        {"arm": arms[-1], "cost": 1000, "after": 2},
        {"arm": arms[-1], "cost": 400, "at": 0.5},
        {"arm": arms[-1], "utility": -0.02, "until": 1},
        {"arm": arms[0], "state": "Well", "cost": 1000},
        {"arm": arms[0], "state": "Ill", "cost": 70, "per": "month"},
        {"state": "Ill", "cost": 1000},
        {"cost": 50},
    ]
    return [{"name": "Care"} | item for item in every if dice.chance(0.5)]


def markov(dice, seed):
    settings = Drawing(seed, seed % 4 > 0).settings("us-2014")
    cohort = settings["cohort"]
    for arrow in (ARROWS[0], ARROWS[2]):
        for window in dice.pick([], [{}], [{"until": 1}, {"after": 1}]):
            ratio = {"hazard_ratio": dice.pick(0.7, 0.8), "arm": cohort["arms"][-1]}
            cohort["effects"].append({"name": "Drug"} | arrow | window | ratio)
    return settings, cohort["arms"]


def comparators(dice):
    def ratio():
        return {"ratio": dice.pick(0.7, 0.8)} | dice.pick({}, {"lower": 0.5, "upper": 1.1})

    on_endpoints = {"name": "Rival", "like": "Control", "progression_free": ratio(), "survival": ratio()}
    on_transitions = {"name": "Other", "like": "New", "moves": [arrow | ratio() for arrow in ARROWS]}
    costs = [arrow | {"cost": 500} for arrow in ARROWS]
    valuation = {"horizon": 3, "transition_costs": costs, "arms": {"Rival": {"transition_costs": costs[:2]}}}
    arms = [arm | dice.some(0.5, until=2) for arm in (on_endpoints, on_transitions)]
    return {"data": {"time_unit": "years"}, "valuation": valuation, "outside_arms": arms}, ["New", "Rival"]


@cache
def drawn(kind, seed):
    """The settings as a file holds them, and the tables to analyse."""
    dice = Dice(seed, 31)
    if kind == "records":
        case = draw(seed)
        settings, arms = case.settings, list(case.stays.arm.unique())
        tables = {"histories": case.stays, "ledger": case.ledger, "scores": case.scores}
    else:
        settings, arms = markov(dice, seed) if kind == "markov" else comparators(dice)
        tables = {} if kind == "markov" else {"histories": progressive_trial(60, seed)}
    valuation = settings["valuation"]
    valuation["schedule"] = [*valuation.get("schedule", []), *namesakes(dice, arms)]
    return as_dict(parse(settings)), tables


def is_list_of_entries(value):
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def some_of(dice, table, is_entry=False):
    """Any of its keys and entries, in any order. An entry keeps what identifies it, and its amount."""
    keys = [key for key in table if dice.chance(0.6) or (is_entry and key in IDENTIFYING)]
    if not keys or dice.chance(0.3):
        keys = list(table)
    part = {}
    for key in keys:
        value = table[key]
        if is_list_of_entries(value) and key not in ONE_VALUE:
            rows = dice.random.permutation(len(value))[: dice.random.integers(len(value)) + 1]
            value = [some_of(dice, value[row], is_entry=True) for row in rows]
        elif isinstance(value, dict) and key not in ONE_VALUE:
            value = some_of(dice, value)
        part[key] = value
    if is_entry:
        part |= {key: table[key] for key in (*AMOUNTS, *RATIOS, "family", "rest") if key in table}
    return part


def restatement(dice, settings):
    return some_of(dice, {name: settings[name] for name in SECTIONS if name in settings})


def paths_of_numbers(value, path=()):
    if isinstance(value, dict) or is_list_of_entries(value):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if key not in ONE_VALUE:
                yield from paths_of_numbers(inner, (*path, key))
    elif isinstance(value, float) and (path[-1] in (*NUMBERS, *RATIOS) or path[-2] in TABLES_OF_NUMBERS):
        yield path


def one_change(dice, table, path):
    """Changes that number in place, and gives the scenario that says so."""
    key, *inner = path
    if not inner:
        scaled = [key, *(end for end in ("lower", "upper") if end in table and key in RATIOS)]
        table |= {name: table[name] * 0.96875 for name in scaled}
        return {key: table[key]}
    if isinstance(table[key], dict):
        return {key: one_change(dice, table[key], inner)}
    entries = table[key]
    entry = entries[inner[0]]
    identity = {name: entry[name] for name in IDENTIFYING if name in entry}
    change = identity | one_change(dice, entry, inner[1:])
    twins = [one for one in entries if identity == {name: one[name] for name in IDENTIFYING if name in one}]
    if len(twins) > 1:  # Nothing else tells them apart.
        return {key: twins}
    others = [one for one in entries if one is not entry and dice.chance(0.3)]
    listed = [dice.pick(change, entry), *others]
    return {key: [listed[row] for row in dice.random.permutation(len(listed))]}


def changed_both_ways(dice, settings, path):
    direct = copy.deepcopy(settings)
    return one_change(dice, direct, path), direct


def numbers_of(settings):
    return list(paths_of_numbers({name: settings[name] for name in SECTIONS if name in settings}))


def in_any_order(settings):
    def ordered(value):
        if isinstance(value, dict):
            return {key: ordered(value[key]) for key in sorted(value)}
        if is_list_of_entries(value):
            return sorted(map(ordered, value), key=str)
        return float(f"{value:.12g}") if isinstance(value, float) else value

    return ordered(as_dict(settings))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_restating_changes_no_setting_and_raises_no_doubt(kind, seed):
    raw, _ = drawn(kind, seed)
    dice = Dice(seed, 32)
    main = parse(raw | {"scenarios": {str(number): restatement(dice, raw) for number in range(10)}})
    for scenario in main.scenarios.values():
        assert under_scenario(main, scenario) == parse(raw), scenario
        assert on_entries(main, scenario) == []


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_number_can_be_changed_alone(kind, seed):
    raw, _ = drawn(kind, seed)
    dice = Dice(seed, 33)
    for path in numbers_of(raw):
        changes, direct = changed_both_ways(dice, raw, path)
        main = parse(raw | {"scenarios": {"S": changes}})
        assert in_any_order(under_scenario(main, main.scenarios["S"])) == in_any_order(parse(direct)), changes


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("kind", KINDS)
def test_renaming_reaches_every_mention_in_a_scenario_too(kind, seed):
    raw, _ = drawn(kind, seed)
    raw = raw | {"scenarios": {"S": restatement(Dice(seed, 35), raw)}}
    arms = {"Usual": "A", "Novel": "B", "New": "C", "Rival": "D"}
    text = json.dumps(raw)
    for old, new in {**arms, "Ill": "E", "Dead": "F", "Care": "G"}.items():
        text = text.replace(f'"{old}"', f'"{new}"')
    found = rename_state(rename_state(map_arms(parse(raw), arms), "Ill", "E"), "Dead", "F")
    assert rename_items(found, {"Care": "G"}).without("data") == parse(json.loads(text)).without("data")


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_the_figures_and_warnings_are_those_of_the_direct_analysis(kind, seed):
    raw, tables = drawn(kind, seed)
    dice = Dice(seed, 34)
    changes, direct = changed_both_ways(dice, raw, dice.pick(*numbers_of(raw)))
    main = npvcore.analyse(**tables, **raw, scenarios={"Same": restatement(dice, raw), "Other": changes})
    found = variants_json(main._analysis)["scenarios"]
    for name, results, more in (("Same", main, [UNCHANGED]), ("Other", main.revised(**direct), [])):
        wanted = figures_json(results._analysis)
        assert_same(found[name]["comparison"], wanted["comparison"])
        assert_same(found[name]["decision"]["increments"], wanted["decision"]["increments"])
        for arm, outcomes in found[name]["arms"].items():
            assert_same(outcomes, {key: wanted["arms"][arm][key] for key in outcomes})
        said = [text for text in found[name]["warnings"] if "changes that entry alone" not in text]
        assert (said if name == "Other" else found[name]["warnings"]) == results.warnings + more
