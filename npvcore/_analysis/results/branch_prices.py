"""The costs in a tree that can stand as the price of an arm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._models.tree.model import TreeModel
from npvcore._parameters.parameter import Number, Parameter
from npvcore._settings.decision import Id
from npvcore._valuation.discounting import UNDISCOUNTED

FOR_ALL = " a patient"


def at_the_root(analysis: Analysis, arm: int) -> Parameter:
    """What each of an arm's patients costs at the very start. In front of a model, no setting holds that."""
    name = analysis.arms[arm]
    if analysis.behind is analysis:
        return analysis.inputs.find(Id("initial_cost", arm=name))
    label = f"Added cost at the start ({name})"
    number = Number(Id("number", "root_cost", name), 0.0, None, ("tree", "arms", arm), label, label, "money")
    return Parameter.of([replace(number, per=FOR_ALL)])


def branch_prices(analysis: Analysis) -> Iterator[Parameter]:
    """Those that one arm alone pays. One name is one price, and so is one amount on all a node's branches.

    Where only some patients pay it, a sum of things is no price, nor an amount that another arm has too.
    An amount that the arm pays again may or may not be the same thing, so the price says where it is.
    """
    if (tree := analysis.tree) is None:
        return
    costs = tree.costs
    paid = {at: tree.paid(number, UNDISCOUNTED) for at, number in costs.items()}
    for some in dict.fromkeys(_alike(tree, at) for at in costs):
        first, times = costs[some[0]], np.sum([paid[at] for at in some], axis=0)
        name = first.formula.tree if first.formula else None
        if np.count_nonzero(times) != 1 or first.value <= 0:
            continue
        if isinstance(name, str):
            if len(analysis.inputs.named.uses(name)) > len(some):
                continue
            named = analysis.inputs.named.find(name)
            first = replace(first, label=named.label, plain=named.plain)
        elif len(some) > 1:
            label = f"Cost of each branch from {tree.shape.branches[some[0]].origin}"
            first = replace(first, label=label, plain=label)
        is_for_all = bool(np.isclose(times.sum(), 1, rtol=1e-9, atol=0))
        is_common = any(one.value == first.value and paid[at][times == 0].any() for at, one in costs.items())
        if is_for_all or isinstance(name, str) or not (first.formula or is_common):
            others = (at for at, one in costs.items() if at not in some and one.value == first.value)
            is_repeated = any(paid[at] @ times and not paid[at][times == 0].any() for at in others)
            alone = f" (at “{tree.shape.branches[some[0]].to}” alone)" * (is_repeated and len(some) == 1)
            first = replace(first, per=FOR_ALL + alone if is_for_all else _where(tree, some))
            yield Parameter.of([first, *(costs[at] for at in some[1:])])


def _alike(tree: TreeModel, branch: int) -> tuple[int, ...]:
    costs = tree.costs

    def typed(at: int) -> object:
        return (
            None if at not in costs else formula.tree if (formula := costs[at].formula) else costs[at].value
        )

    if isinstance(typed(branch), str):
        return tuple(at for at in costs if typed(at) == typed(branch))
    beside = tree.shape.leaving[tree.shape.branches[branch].origin]
    return tuple(beside) if all(typed(at) == typed(branch) for at in beside) else (branch,)


def _where(tree: TreeModel, some: tuple[int, ...]) -> str:
    shape = tree.shape
    nodes = list(dict.fromkeys(shape.branches[at].to for at in some))
    if sum(branch.to in nodes for branch in shape.branches) == len(some):
        return f" per “{'” or “'.join(nodes)}”"
    return f" on {' or '.join(dict.fromkeys(map(shape.label, some)))}"
