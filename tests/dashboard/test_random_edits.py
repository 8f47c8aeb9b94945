"""Seeded series of edits. An edit and its reverse, or Undo, give the first result; nothing goes unnamed.

Each input that is watched has an amount of its own, so its loss is seen without the product's help. As a
formula it is that amount times a parameter of 1, so an edit that works it out is seen too.
"""

import os
from collections import Counter
from dataclasses import replace
from functools import partial

import markov_workspace
import numpy as np
import pytest
from helpers import progressive_trial
from panel_trials import paths, visits
from test_drawing_trees import drawn
from test_nothing_is_lost import use
from test_replacing_the_file import csv

from npvcore._analysis.results.variants import variants
from npvcore._dashboard.forms.prices import price_rows
from npvcore._dashboard.state import (
    choices,
    lifetime_edits,
    matrix,
    matrix_edits,
    model_edits,
    opening,
    price_edits,
    questions,
    replacing,
    scenarios,
    tree_edits,
    unit_cost_edits,
)
from npvcore._dashboard.state.parameters import edits as parameter_edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._formulas.writing import multiplied
from npvcore._parameters.naming import nameable, suggested_name
from npvcore._settings.editing import rename_parameters
from npvcore._settings.parsing import as_dict, parse, remedied

STEPS, SEEDS = 10, range(int(os.environ.get("NPVCORE_COHORTS", 3)))
WATCHED = {
    7001: "cost of",
    2502: "item",
    903: "item",
    404: "cost at the start",
    1105: "tornado range",
    9006: "scenario",
    1207: "scenario",
    0.308: "budget",
    0.609: "utility of",
}
"""Amounts, each with words that must be in the name of its loss."""
AS_FORMULAS = {amount: f"{amount} * one" for amount in (*WATCHED, 0.03, 0.6) if amount != 1105}
WATCHED |= {AS_FORMULAS[amount]: words for amount, words in WATCHED.items() if amount in AS_FORMULAS}


def priced(workspace, arm):
    items = [
        {"name": "Drug", "arm": arm, "state": "Well", "cost": 2502},
        {"name": "Onset", "state": "Well", "to": "Ill", "cost": 903},
    ]
    workspace.change(
        valuation={
            "utilities": {"Well": 0.85, "Ill": 0.609},
            "state_costs": {"Ill": 7001},
            "arms": {arm: {"initial_cost": 404}},
            "schedule": items,
        },
        decision={"parameters": [{"kind": "line_cost", "line": "Drug", "low": 1105}]},
        budget={"patients": [10], "shares": {arm: [0.308]}},
        scenarios={
            "Dear": {"valuation": {"state_costs": {"Ill": 9006}}},
            "Cheap": {"valuation": {"schedule": [{"name": "Drug", "cost": 1207}]}},
        },
    )
    return workspace


def with_records():
    workspace = Workspace()
    opening.upload(workspace, csv(progressive_trial(40).assign(age=60, sex="F")))
    use(workspace)
    workspace.change(valuation={"horizon": 4})
    return priced(workspace, "New")


def with_visits():
    rows = visits(paths(80, 1), 1).round(4).rename(columns={"time": "years"})
    opening.upload(workspace := Workspace(), csv(rows))
    workspace.draft = workspace.draft.with_layout("panel")
    use(workspace)
    workspace.change(valuation={"horizon": 4})
    return priced(workspace, "New")


def with_a_tree():
    workspace = drawn()
    ranged = {"kind": "number", "key": "branch_cost", "name": "Ill → Admitted", "low": 900, "high": 1105}
    workspace.change(
        decision={"parameters": [ranged], "reference": "Treat"},
        scenarios={"Dear": {"tree": {"branches": [{"from": "Wait", "to": "Ill", "cost": 9006}]}}},
    )
    return workspace


def with_formulas(start):
    """A formula has no range or limits of its own, so those go."""

    def written(value):
        if isinstance(value, dict):
            return {key: written(inner) for key, inner in value.items() if key not in ("lower", "upper")}
        return list(map(written, value)) if isinstance(value, list) else AS_FORMULAS.get(value, value)

    workspace = start()
    raw = as_dict(workspace.settings)
    raw |= {
        name: written(raw[name]) for name in ("cohort", "valuation", "budget", "scenarios") if name in raw
    }
    raw["valuation"] |= {"default_rate": 0, "discount_rate": "3% * one"}
    raw["parameters"] = {"one": {"value": 1, "low": 0.9}}
    raw["decision"].pop("parameters")
    workspace.apply(parse(raw))
    return workspace


def figures(workspace):
    """Of each arm and scenario, in their order, so that names do not matter."""
    every = [workspace.analysis, *(one.outcome for one in variants(workspace.analysis, "scenarios"))]
    found = [
        [arm.estimate for arm in one.outcomes] if not isinstance(one, InputError) else [np.nan]
        for one in every
    ]
    return np.concatenate([np.ravel(one) for one in found])


def amounts(value):
    if isinstance(value, dict | list):
        return {
            one for inner in (value.values() if isinstance(value, dict) else value) for one in amounts(inner)
        }
    return {value}


def formulas(settings):
    return {amount.formula.text for _, amount in settings.formulas}


def fresh(random):
    return f"Name {random.integers(10**6)}"


# Each edit is made, and gives what reverses it, if anything but Undo does.


def rename_a_state(workspace, random):
    old, new = str(random.choice(workspace.diagram.states)), fresh(random)
    workspace.rename(old, new)
    return lambda: workspace.rename(new, old)


def rename_an_item(workspace, random):
    def rename(old, new):
        rows = price_rows.rows_of(workspace.settings.valuation, workspace.diagram, period)
        rows = [replace(row, name=new) if row.name == old else row for row in rows]
        price_edits.set_prices(workspace, price_rows.valuation_of(rows, workspace.diagram), {old: new})

    period = str(random.choice(["year", "month"]))
    names = [item.name for item in workspace.settings.valuation.schedule]
    old, new = (names or ["None"])[0], fresh(random)
    rename(old, new)
    return lambda: rename(new, old)


def delete_an_item(workspace, random):
    items = as_dict(workspace.settings.valuation).get("schedule", [])
    place = random.integers(len(items) or 1)
    workspace.view["said"] = "the item"  # The analyst deleted it, and needs no telling.
    price_edits.set_prices(workspace, {"schedule": items[:place] + items[place + 1 :]}, {})


def name_a_number(workspace, random):
    inputs = nameable(workspace.settings, workspace.analysis.inputs.table)
    chosen = inputs[random.integers(len(inputs))]
    price_edits.name_number(workspace, chosen.place, suggested_name(workspace.settings, chosen))


def rename_a_parameter(workspace, random):
    def rename(old, new):
        after = rename_parameters(workspace.settings, {old: new})
        keys = {name: parameter_edits.keys_of(entry) for name, entry in after.parameters.items()}
        parameter_edits.set_parameters(workspace, keys, {old: new})

    new = fresh(random).replace(" ", "_")
    first = figures(workspace)
    rename("one", new)
    assert not any("one" in text for text in formulas(workspace.settings))
    assert figures(workspace) == pytest.approx(first, 1e-9, nan_ok=True)
    rename(new, "one")  # The amounts are watched by their texts.


def delete_a_state_or_an_arrow(workspace, random):
    sketch = workspace.sketch
    if random.random() < 0.4 and sketch.states[2:]:
        model_edits.redraw(workspace, sketch.without_state(sketch.states[1]))
    elif sketch.arrows[1:]:
        gone = sketch.arrows[random.integers(len(sketch.arrows))]
        model_edits.redraw(workspace, sketch.with_arrows(arrow for arrow in sketch.arrows if arrow != gone))


def delete_an_arrow(workspace, random):
    """To death, which the visits do not need while there is a path through the other state."""
    sketch = workspace.sketch
    model_edits.redraw(workspace, sketch.with_arrows({*sketch.arrows} - {sketch.states[::2]}))
    return lambda: model_edits.redraw(workspace, sketch)


def use_a_scenario(workspace, random):
    spare = fresh(random)
    name = str(random.choice(list(workspace.settings.scenarios)))
    scenarios.save(workspace, spare)
    scenarios.make_main(workspace, name)

    def back():
        known = set(workspace.settings.scenarios) - {spare}
        scenarios.make_main(workspace, spare)
        for added in set(workspace.settings.scenarios) - known:
            scenarios.remove(workspace, added)

    return back


def rename_an_arm(workspace, random):
    arms = list(workspace.analysis.arms)
    place = random.integers(len(arms))
    model_edits.name_arms(workspace, [*arms[:place], fresh(random), *arms[place + 1 :]])
    return lambda: model_edits.name_arms(workspace, arms)


def add_an_arm(workspace, random):
    arms = list(workspace.analysis.arms)
    model_edits.name_arms(workspace, [*arms, fresh(random)])
    return lambda: model_edits.name_arms(workspace, arms)


def delete_an_arm(workspace, random):
    arms = list(workspace.analysis.arms)
    model_edits.name_arms(workspace, arms[:1] + arms[2:])


def paste_a_matrix(workspace, random):
    arm, states = [None, *workspace.analysis.arms][random.integers(2)], workspace.diagram.states
    cells = matrix.cells_of(workspace.settings.cohort, "probability", arm)

    def paste(scale):
        order = random.permutation(states).tolist()
        rows = [
            [a, *(str(multiplied(cells[a, b], scale)) if cells.get((a, b)) else "" for b in order)]
            for a in states
        ]
        text = "\n".join("\t".join(row) for row in [["From", *order], *rows])
        matrix_edits.paste(workspace, text, "probability", arm)

    paste(0.5)
    return lambda: paste(1)


def replace_the_file(workspace, random):
    def upload(file, old, new):
        opening.upload(workspace, file)
        while unmatched := replacing.unmatched(workspace.draft):
            assert (unmatched.name, unmatched.candidates) == (old, [new])
            workspace.draft = workspace.draft.with_name("arm", old, new)
        use(workspace)

    first, old, new = workspace.study.data, str(random.choice(workspace.cohort.arms)), fresh(random)
    upload(type(first)("corrected.csv", first.content.replace(old.encode(), new.encode())), old, new)
    return lambda: upload(first, new, old)


def lifetime_by_the_slider(workspace, random):
    horizon = workspace.settings.valuation.horizon
    lifetime_edits.set_horizon(workspace, 4 if horizon is None else None)
    return lambda: lifetime_edits.set_horizon(workspace, horizon)


def extrapolate_or_stop(workspace, random):
    there, back = (
        partial(lifetime_edits.extrapolate, workspace),
        partial(lifetime_edits.stop_extrapolating, workspace),
    )
    there, back = (back, there) if workspace.settings.extrapolation else (there, back)
    there()
    return back


def add_or_remove_a_comparator(workspace, random):
    if workspace.settings.outside_arms:
        return price_edits.remove_comparator(workspace, "Rival")
    rival = {"name": "Rival", "like": workspace.cohort.arms[1], "survival": {"ratio": 0.8}}
    rival["progression_free"] = {"ratio": 0.7}
    workspace.apply_numbers(remedied(workspace.settings, {("outside_arms",): [rival]}))
    return lambda: price_edits.remove_comparator(workspace, "Rival")


def rename_a_node(workspace, random):
    every = [one for one in tree_edits.shape_of(workspace).outline() if not one.is_repeat]
    one, new = every[random.integers(len(every))], fresh(random)
    tree_edits.rename(workspace, one.node if one.branch is None else one.branch, new)
    return lambda: tree_edits.rename(workspace, new if one.branch is None else one.branch, one.node)


def add_a_branch(workspace, random):
    at = tree_edits.add_branch(
        workspace, str(random.choice([one.origin for one in workspace.settings.tree.branches]))
    )
    tree_edits.set_keys(workspace, at, probability=0.01, cost=33)
    return lambda: tree_edits.delete(workspace, at)


def copy_an_arm(workspace, random):
    arm = tree_edits.copy(workspace, str(random.choice(workspace.analysis.arms)))
    return lambda: tree_edits.delete(workspace, arm)


def delete_a_branch(workspace, random):
    branches = workspace.settings.tree.branches
    if some := [at for at, branch in enumerate(branches) if not branch.rest]:
        tree_edits.delete(workspace, int(random.choice(some)))


def with_counts():
    workspace = Workspace()
    opening.open_demo(workspace, "hospital-stay")
    ranges = [{"kind": "unit_cost", "name": "CT scan", "low": 1, "high": 1105}]
    workspace.change(decision={"parameters": ranges}, scenarios={"Wide": {"valuation": {"price_year": 2023}}})
    return workspace


def any_unit_cost(workspace, random):
    entries = workspace.settings.valuation.unit_costs
    return entries[random.integers(len(entries))]


def clear_and_retype_a_unit_cost(workspace, random):
    entry = any_unit_cost(workspace, random)
    for cost in (None, 200):
        unit_cost_edits.set_items(workspace, {entry.item: {"cost": cost}})
        if questions.pending(workspace):
            questions.answer(workspace, None)
    return lambda: unit_cost_edits.set_items(workspace, {entry.item: {"cost": entry.cost}})


def leave_an_item_out(workspace, random):
    item, before = any_unit_cost(workspace, random).item, workspace.settings.valuation.excluded_categories
    unit_cost_edits.set_items(workspace, {item: {"left_out": item not in before}})
    return lambda: unit_cost_edits.set_items(workspace, {item: {"left_out": item in before}})


def paste_a_unit_cost(workspace, random):
    entry = any_unit_cost(workspace, random)
    unit_cost_edits.paste(workspace, f"{entry.item.upper()}\t{random.integers(2, 1000)}\t2022/23")


RENAMES = (rename_a_node, rename_a_state, rename_an_item, rename_an_arm, replace_the_file, name_a_number)
FOR_ANY = [rename_a_state, rename_an_item, delete_an_item, use_a_scenario]
KINDS = {
    "records": (
        with_records,
        [
            *FOR_ANY,
            replace_the_file,
            lifetime_by_the_slider,
            extrapolate_or_stop,
            add_or_remove_a_comparator,
        ],
    ),
    "typed": (
        lambda: priced(markov_workspace.opened(), "New"),
        [*FOR_ANY, delete_a_state_or_an_arrow, rename_an_arm, add_an_arm, delete_an_arm, paste_a_matrix],
    ),
}
KINDS |= {
    f"{kind} with formulas": (partial(with_formulas, start), [*edits, name_a_number, rename_a_parameter])
    for kind, (start, edits) in KINDS.items()
}
KINDS["visits"] = with_visits, [*FOR_ANY, replace_the_file, delete_an_arrow]
KINDS["counts"] = with_counts, [clear_and_retype_a_unit_cost, leave_an_item_out, paste_a_unit_cost]
KINDS["tree"] = with_a_tree, [rename_a_node, add_a_branch, copy_an_arm, delete_a_branch]


def carried_out(workspace, edit, *arguments):
    """With the first answer to each question. Gives the edit's own result, and what was said before it."""
    with workspace.step():
        result, said = edit(*arguments), []
        while question := questions.pending(workspace):
            said += question.lost
            questions.answer(workspace, next(iter(question.answers)))
    return result, [*said, workspace.view.pop("said", "")]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_series_of_edits(kind, seed):
    start, edits = KINDS[kind]
    workspace, random, outcomes = start(), np.random.default_rng(seed), Counter()
    for step, number in enumerate(random.permutation(np.arange(STEPS) % len(edits))):
        edit, before, first = edits[number], workspace.work, figures(workspace)
        foretold = [
            name for one in before.settings.scenarios for name in scenarios.lost_as_main(workspace, one)
        ] * (edit is use_a_scenario)
        try:
            reverse, said = carried_out(workspace, edit, workspace, random)
        except InputError:
            assert workspace.settings == before.settings, edit.__name__
            outcomes["refused"] += 1
            continue
        after, second = workspace.work, figures(workspace)
        held = amounts([as_dict(one) for one in (after.settings, *after.shelf.last_on.values())])
        for amount in amounts(as_dict(before.settings)).intersection(WATCHED) - held:
            assert WATCHED[amount] in choices.in_a_sentence([*said, *foretold]), (edit.__name__, amount)
        if "formulas" in kind:
            assert held.isdisjoint(AS_FORMULAS.keys() - {0.03, 0.6}), edit.__name__
        if edit in RENAMES:
            assert second == pytest.approx(first, 1e-9, nan_ok=True), edit.__name__
        if after != before:
            workspace.undo()
            assert figures(workspace) == pytest.approx(first, nan_ok=True), f"Undo of {edit.__name__}"
            workspace.redo()
            assert figures(workspace) == pytest.approx(second, nan_ok=True), f"Redo of {edit.__name__}"
        if reverse and not any([*said, *foretold]):
            carried_out(workspace, reverse)
            assert figures(workspace) == pytest.approx(first, 1e-9, nan_ok=True), edit.__name__
            assert formulas(workspace.settings) == formulas(before.settings), edit.__name__
            outcomes["reversed"] += 1
            if random.random() < 0.7:  # The next edit meets what this one did.
                workspace.restore(after)
        elif step < STEPS - 3:  # An early loss would leave the later edits nothing to lose.
            workspace.restore(before)
    assert outcomes["refused"] <= 2 and outcomes["reversed"] >= 4, outcomes
