"""The likeliest paths through a tree. Shared subtrees can make millions, so the others are never visited."""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from npvcore._analysis.results.rollback import RolledBack
from npvcore._arrays import Floats

_MOST_STEPS = 100_000
"""In all the listed paths of an arm."""


@dataclass(frozen=True)
class Paths:
    """Of one arm, the likeliest first. A last axis of 3 is cost, QALYs and life-years."""

    branches: list[list[int]]
    chances: Floats
    outcomes: Floats
    """(paths, 3): for someone who takes it, with what any model adds."""
    count: int
    """Of all the arm's paths."""
    total: Floats
    """The arm's result."""

    @classmethod
    def of(cls, rolled: RolledBack, arm: int, most: int) -> "Paths":
        shape, root = rolled.shape, rolled.shape.tree.arms[arm]
        counts: dict[str, int] = {}
        best: dict[str, float] = {}
        for node in reversed(shape.in_order()):
            onward = [(rolled.probabilities[at], shape.branches[at].to) for at in shape.leaving[node]]
            counts[node] = sum(counts[to] for _, to in onward) or 1
            best[node] = max((chance * best[to] for chance, to in onward), default=1.0)
        branches, steps = [], 0
        for path in _likeliest(rolled, root, best):
            branches.append(path)
            steps += len(path)
            if len(branches) == most or steps > _MOST_STEPS:
                break
        chances = np.array([rolled.probabilities[path].prod() for path in branches])
        worth = rolled.payoffs + rolled.beyond[arm]
        outcomes = np.array([worth[path].sum(axis=0) for path in branches])
        return cls(branches, chances, outcomes, counts[root], rolled.nodes[root][arm])

    @property
    def contributions(self) -> Floats:
        return self.chances[:, None] * self.outcomes

    @property
    def others(self) -> tuple[float, Floats]:
        """The chance and the contribution of all that are not listed."""
        return max(1 - float(self.chances.sum()), 0.0), self.total - self.contributions.sum(axis=0)


def _likeliest(rolled: RolledBack, root: str, best: dict[str, float]) -> Iterator[list[int]]:
    """``best`` is the chance of the likeliest way on from each node.

    Each path follows that way to its end, and each turning that it passes waits with the best it can give.
    """
    shape, order = rolled.shape, count()
    waiting: list[tuple[float, int, float, list[int], int, list[int]]] = [(-1.0, -1, 1.0, [], 0, [])]
    while waiting:
        _, _, chance, earlier, shared, turning = heapq.heappop(waiting)
        path = earlier[:shared] + turning
        while some := shape.leaving[shape.branches[path[-1]].to if path else root]:
            promise = {at: rolled.probabilities[at] * best[shape.branches[at].to] for at in some}
            taken = max(some, key=promise.__getitem__)
            for at in (at for at in some if at != taken):
                there = chance * rolled.probabilities[at]
                heapq.heappush(waiting, (-chance * promise[at], next(order), there, path, len(path), [at]))
            chance *= rolled.probabilities[taken]
            path.append(taken)
        yield path
