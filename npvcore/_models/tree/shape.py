"""How a tree's branches join its nodes, and what can be wrong with that."""

from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from npvcore import _limits
from npvcore._errors import Finding, Remedy, listing, refusal
from npvcore._settings.parsing import as_dict
from npvcore._settings.tree import DecisionTree
from npvcore._words import in_digits

OFF_THE_WHOLE = 1e-6
"""By which a node's probabilities may miss 1."""
_MOST_FAULTS = 5


class Fault(NamedTuple):
    node: str | None
    text: str
    remedies: tuple[Remedy, ...] = ()
    in_keys: str = ""

    @property
    def finding(self) -> Finding:
        return Finding(self.text, self.remedies, "tree.branches", in_keys=self.in_keys)


class Placed(NamedTuple):
    """A node where it is drawn, with the branch that leads there, which a root lacks."""

    node: str
    branch: int | None
    parent: int | None
    """Its place in the outline."""
    depth: int
    is_repeat: bool
    """Whether the node's own branches are drawn at an earlier place."""


class Shape:
    """Of any branches, however unfinished. A branch is known by its place among them."""

    def __init__(self, tree: DecisionTree) -> None:
        _limits.check(len(tree.arms), _limits.ARMS, "arms", "Compare fewer.")
        remedy = "Type a subtree that recurs once and lead several branches to it, or use a Markov model."
        _limits.check(len(tree.branches), _limits.BRANCHES, "branches", remedy)
        self.tree, self.branches = tree, tree.branches
        self.leaving: dict[str, list[int]] = {arm: [] for arm in tree.arms}
        for at, branch in enumerate(tree.branches):
            self.leaving.setdefault(branch.origin, []).append(at)
            self.leaving.setdefault(branch.to, [])
        self.last = [at for at, branch in enumerate(tree.branches) if not self.leaving[branch.to]]
        """The branches that lead to an end."""

    def label(self, branch: int) -> str:
        return self.branches[branch].label

    def in_order(self) -> list[str]:
        """The nodes, each before all that it leads to."""
        after = {node: [self.branches[at].to for at in some] for node, some in self.leaving.items()}
        return list(TopologicalSorter(after).static_order())[::-1]

    def outline(self, roots: tuple[str, ...] | None = None) -> list[Placed]:
        """From top to bottom, with a shared subtree drawn once. By default, of all the arms."""
        found: list[Placed] = []
        drawn = set[str]()
        roots = self.tree.arms if roots is None else roots
        waiting = [Placed(root, None, None, 0, False) for root in reversed(roots)]
        while waiting:
            one = waiting.pop()
            is_repeat = one.node in drawn or (one.branch is not None and one.node in roots)
            found.append(one._replace(is_repeat=is_repeat and bool(self.leaving[one.node])))
            for at in () if is_repeat else reversed(self.leaving[one.node]):
                waiting.append(Placed(self.branches[at].to, at, len(found) - 1, one.depth + 1, False))
            drawn |= set() if is_repeat else {one.node}
        return found

    def refuse_unfit(self, has_model: bool) -> None:
        if faults := list(self.faults(has_model)):
            raise refusal(*(fault.finding for fault in faults[:_MOST_FAULTS]))

    def faults(self, has_model: bool) -> Iterator[Fault]:
        yield from self._on_the_joins()
        for node, some in self.leaving.items():
            yield from self._on_probabilities(node, some) if some else ()
        yield from self._on_the_ends(has_model)

    def _on_the_joins(self) -> Iterator[Fault]:
        arms = self.tree.arms
        if not arms:
            yield Fault(None, "The tree has no arm. Name one for each choice that is compared.")
        for arm, count in Counter(arms).items():
            if count > 1:
                yield Fault(arm, f'Two arms of the tree are named "{arm}". Give each its own name.')
            if not self.leaving[arm]:
                yield Fault(arm, f'No branch leaves the arm "{arm}". Add one, or check its spelling.')
        try:
            self.in_order()
        except CycleError as error:
            loop = error.args[1][::-1]
            yield Fault(
                loop[0],
                f"The branches {' → '.join(loop)} make a loop, and nobody passes a node of a tree twice. "
                "Give the later node a name of its own, or use a Markov model for what recurs.",
            )
        reached = {placed.node for placed in self.outline()}
        targets = {branch.to for branch in self.branches}
        stranded = [node for node in self.leaving if node not in reached and arms]
        for node in [node for node in stranded if node not in targets] or stranded[:1]:
            yield Fault(
                node,
                f'The node "{node}" cannot be reached from any arm. Lead a branch to it, check its spelling, '
                "or delete the branches that leave it.",
            )

    def _on_probabilities(self, node: str, some: list[int]) -> Iterator[Fault]:
        branches = [self.branches[at] for at in some]
        rests = [branch for branch in branches if branch.rest]
        blank = [at for at in some if self.branches[at].probability is None and not self.branches[at].rest]
        total = sum(branch.probability or 0.0 for branch in branches)
        added = f'The probabilities of the branches from "{node}" add up to {in_digits(total, 7)}'
        if any(branch.probability is not None for branch in rests):
            text = f'A branch from "{node}" has a probability and also takes the rest. Keep one of the two.'
            yield Fault(node, text)
        elif len(rests) > 1:
            text = f'Only one branch from "{node}" can take the rest. Give the others their probabilities.'
            yield Fault(node, text)
        elif blank and len(some) > 1:
            text = f"No probability is given for {listing(map(self.label, blank))}. Type one"
            if rests or len(blank) > 1:
                yield Fault(node, f"{text}. One branch of a node may take the rest.")
            else:
                yield self._offering_the_rest(node, f"{text}, or let it take the rest.", blank[0])
        elif rests and total > 1 + OFF_THE_WHOLE:
            yield Fault(node, f"{added}, which leaves less than nothing for the rest. Lower one.")
        elif not (rests or blank) and abs(total - 1) > OFF_THE_WHOLE:
            if len(some) == 1:
                yield Fault(node, f"{added}, and not to 1. Add a branch that takes the rest.")
            elif total - (branches[-1].probability or 0.0) > 1:
                yield Fault(node, f"{added}, and not to 1. Lower them, and let one take the rest.")
            else:
                text = f"{added}, and not to 1. Correct them, or let one take the rest."
                yield self._offering_the_rest(node, text, some[-1])

    def _offering_the_rest(self, node: str, text: str, branch: int) -> Fault:
        branches = list(self.branches)
        branches[branch] = branches[branch].replaced(probability=None, rest=True)
        label = f'Let "{branches[branch].to}" take the rest'
        remedy = Remedy.setting(label, "tree.branches", list(map(as_dict, branches)))
        return Fault(node, text, (remedy,), "That branch has rest = true in place of a probability.")

    def _on_the_ends(self, has_model: bool) -> Iterator[Fault]:
        for at, branch in enumerate(self.branches):
            is_last, subject = not self.leaving[branch.to], f"The branch {self.label(at)}"
            if has_model and is_last and branch.state is None:
                text = f"{subject} ends in no state. Name the state in which its patients enter the model."
                yield Fault(branch.to, text)
            elif (branch.state or branch.arm) and not has_model:
                text = f"{subject} names a state or an arm of a model, and there is none behind the tree."
                yield Fault(branch.to, f"{text} Add a Markov model or patients' records, or remove the name.")
            elif (branch.state or branch.arm) and not is_last:
                text = f"{subject} names a state or an arm of the model, and other branches follow it."
                yield Fault(branch.to, f"{text} Name that on the last branches alone.")
