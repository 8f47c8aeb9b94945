"""What a tree's payoffs leave out, and what the records lack where it leads into them."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain

import numpy as np

from npvcore._analysis.inputs import Inputs
from npvcore._errors import Finding, Remedy, about, counted, listing
from npvcore._models.interface import records_of
from npvcore._models.records.cohort import FEW_PATIENTS
from npvcore._models.tree.model import TreeModel
from npvcore._parameters.parameter import Parameter
from npvcore._settings.schema import Settings
from npvcore._words import duration


def on_tree(tree: TreeModel, settings: Settings, inputs: Inputs) -> Iterator[Finding]:
    negative = [tree.shape.label(at) for at, cost in tree.costs.items() if cost.value < 0]
    if negative and not settings.valuation.negative_prices:
        text = f"These branches' costs are negative, and so count as income or a saving: {listing(negative)}."
        remedy = Remedy.setting("They are meant to", "valuation.negative_prices", True)
        yield Finding(text, (remedy,), section="tree")
    if not inputs.compares_costs_alone:
        yield from _on_mixed_measures(tree, inputs.effect_row == 1)
    yield from about(
        "tree", chain(_on_fixed_chances(tree, inputs), _on_early_costs(tree), _on_those_seen(tree))
    )


def notes_on_tree(tree: TreeModel, settings: Settings, inputs: Inputs) -> Iterator[str]:
    key, unit = ("qaly", "QALYs") if inputs.effect_row == 1 else ("life_years", "life-years")
    is_counted = any((getattr(branch, key) or 0) > 0 for branch in tree.shape.branches)
    if tree.duration and not (is_counted or inputs.compares_costs_alone):
        yield (
            f"No {unit} count for the {duration(tree.duration)} before the model begins. Give them to the "
            "branches if the arms differ in that time, or if some patients die in it."
        )
    if settings.cohort and tree.shape.tree.draws and settings.cohort != settings.cohort.without("draws"):
        yield "The tree has its own number of draws, so the Markov model's is not used."
    entered = {branch.state for branch in tree.shape.branches}
    if settings.model.start_state and entered != {settings.model.start_state}:
        yield "The tree says where patients start, so the starting state is not used for its results."


def _on_mixed_measures(tree: TreeModel, by_qalys: bool) -> Iterator[Finding]:
    """On paths that have only the measure of health that is not compared."""
    key, other = ("qaly", "life_years") if by_qalys else ("life_years", "qaly")
    shape, lacking = tree.shape, dict[str, None]()
    without = defaultdict[str, set[int]](set, {root: {-1} for root in tree.arms})
    """For the paths to a node that have none of it: their last branch with the other measure, or −1."""
    for node in tree.rollback.order:
        for at in shape.leaving[node]:
            branch = shape.branches[at]
            if getattr(branch, key) is None and without[node]:
                without[branch.to] |= {at} if (getattr(branch, other) or 0) > 0 else without[node]
        if not shape.leaving[node]:
            lacking |= dict.fromkeys(shape.label(at) for at in sorted(without[node] - {-1}))
    if lacking:
        unit, rest = ("QALYs", "life-years") if by_qalys else ("life-years", "QALYs")
        yield Finding(
            f"The arms are compared by {unit}, to which the {rest} of {listing(lacking)} add nothing. Give "
            f"those paths their {unit} too, or 0.",
            setting="tree.branches",
        )


def _on_fixed_chances(tree: TreeModel, inputs: Inputs) -> Iterator[Finding]:
    """A formula does not give way as a typed probability does, so beside one an input may have no room."""
    rollback, stuck, nodes = tree.rollback, dict[str, None](), dict[str, None]()
    for node, some in tree.shape.leaving.items():
        numbers = [rollback.numbers.get((at, "probability")) for at in some]
        names = {name for one in numbers if one and one.formula for name in one.formula.names}
        if not (names and all(numbers)):
            continue
        named = (one for one in inputs.named.inputs if one.id.name in names)
        for one in (*named, *(Parameter.of([one]) for one in numbers if one and not one.formula)):
            if rollback.at(one.at(one.value * np.array([0.99, 1.01]))).chances(node)[1].all():
                stuck[f'"{one.label}"'] = nodes[node] = None
    if stuck:
        yield Finding(
            f"The sensitivity analysis cannot vary {listing(stuck)}, since the branches from "
            f"{listing(nodes)} would no longer add up to 1. So it may miss what would change the answer. Let "
            "one branch there take the rest.",
            setting="tree.branches",
        )


def _on_early_costs(tree: TreeModel) -> Iterator[Finding]:
    """A branch does not take its time from those before it."""
    shape, early = tree.shape, list[str]()
    is_reached_at_once = set(tree.arms)
    for node in tree.rollback.order:
        for at in (at for at in shape.leaving[node] if not shape.branches[at].time):
            if node in is_reached_at_once:
                is_reached_at_once.add(shape.branches[at].to)
            elif at in tree.costs:
                early.append(shape.label(at))
    if early:
        yield Finding(
            f"With no time, the cost of {listing(early)} is paid at once and not discounted, though it comes "
            "after a branch that has a later time. Give it a time too, or put it on an earlier branch.",
            setting="tree.branches",
        )


def _on_those_seen(tree: TreeModel) -> Iterator[Finding]:
    """Where few patients of an arm are in a state at time 0, and the tree has its patients start there."""
    if (records := records_of(tree)) is None or tree.behind.from_records is None:
        return
    histories, like = records.histories, tree.behind.from_records.like
    patients, diagram = histories.patients, histories.diagram
    for arm, state in sorted({(like[arm], state or 0) for arm, state in tree.ends.pairs}):
        seen = (patients.arm == arm) & histories.is_starter
        there = int((seen & (patients.first_state == state)).sum())
        if not diagram.is_living[state] or there >= min(FEW_PATIENTS, seen.sum()):
            continue
        whose = f" of {histories.arms[arm]}" * (len(histories.arms) > 1)
        text = f'The tree leads into "{diagram.states[state]}", where '
        if there:
            yield Finding(
                f"{text}the records have only {counted(there, 'patient')}{whose} at time 0. What follows at "
                "first, and any cost at that time, rests on so few, which the intervals cannot show."
            )
        elif np.isin(histories.initial_costs.patient, np.flatnonzero(seen)).any():
            yield Finding(
                f"{text}the records have no patient{whose} at time 0. So those who go there pay none of the "
                "costs that the records hold for that time. Put any that they would pay on the branch."
            )


def paid_for_on_the_way(tree: TreeModel) -> set[str]:
    """The model's arms with a cost, even of 0, on a branch that leads into no other."""
    shape, found = tree.shape, set[str]()
    for ends in tree.ends.named:
        onward = defaultdict[str, set[int]](set)
        for node in reversed(tree.rollback.order):
            for at in shape.leaving[node]:
                arms = {ends[at][0]} if at in ends else onward[shape.branches[at].to]
                onward[node] |= arms
                if len(arms) == 1 and shape.branches[at].cost is not None:
                    found.add(tree.behind.arms[min(arms)])
    return found
