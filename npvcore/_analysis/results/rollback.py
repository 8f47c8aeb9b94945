"""A tree's nodes and branches with what each comes to, at the typed values and discounted to the root."""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats
from npvcore._models.tree.rollback import PAYOFFS
from npvcore._models.tree.shape import Shape


@dataclass(frozen=True)
class RolledBack:
    """A last axis of 3 is cost, QALYs and life-years. The arms differ where an end leads each to its own."""

    shape: Shape
    probabilities: Floats
    """(branches,), with the rest worked out."""
    passing: Floats
    """(arms, branches): the share of each arm."""
    payoffs: Floats
    """(branches, 3)."""
    beyond: Floats
    """(arms, branches, 3): what the model, or a price at the start, adds to a last branch."""
    nodes: dict[str, Floats]
    """Each (arms, 3): what is still to come for someone there. Only an arm that reaches it has a figure."""

    @classmethod
    def of(cls, analysis: Analysis) -> "RolledBack":
        return analysis.memo.get("rolled back", lambda: cls._computed(analysis.by("typed")))

    @classmethod
    def _computed(cls, analysis: Analysis) -> "RolledBack":
        tree = analysis.tree
        assert tree is not None
        shape, typed, count = tree.shape, tree.rollback.at({}), len(tree.shape.branches)
        probabilities, payoffs = np.zeros(count), np.zeros((count, 3))
        passing, beyond = np.zeros((len(tree.arms), count)), np.zeros((len(tree.arms), count, 3))
        for at, by_arm in typed.passing():
            passing[list(by_arm), at] = np.ravel(list(by_arm.values()))
            for key, (amount,) in typed.payoffs(at, analysis.rates).items():
                payoffs[at, PAYOFFS.index(key)] = amount
        from_ends = tree.from_the_ends(np.array([analysis.horizon]), analysis.rates)[0]
        rows = [analysis.model_prices[arm].outcomes(tree.behind.layout) for arm in tree.ends.arms]
        worth = np.einsum("mrq,msq->msr", rows, from_ends)
        for arm, ends in enumerate(tree.ends.named):
            for at in ends:
                beyond[arm, at] = worth[tree.ends.place(arm, at)]
        nodes: dict[str, Floats] = {}
        for node in reversed(tree.rollback.order):
            nodes[node] = np.zeros((len(tree.arms), 3))
            for at, (chance,) in typed.chances(node)[0].items():
                probabilities[at] = chance
                nodes[node] += chance * (payoffs[at] + beyond[:, at] + nodes[shape.branches[at].to])
        return cls(shape, probabilities, passing, payoffs, beyond, nodes)
