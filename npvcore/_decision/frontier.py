"""The fully incremental comparison, with dominance and extended dominance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from npvcore._arrays import ROUNDING, Floats, denoised

Status = Literal["frontier", "dominated", "extendedly_dominated"]


@dataclass(frozen=True)
class Standing:
    arm: int
    status: Status
    comparator: int | None = None
    icer: float | None = None


def noise(values: Floats) -> float:
    """The size of a difference that is only rounding."""
    return ROUNDING * float(np.abs(values).max())


def frontier(costs: Floats, effects: Floats) -> list[Standing]:
    """The arms from the cheapest up. Identical arms share a standing, since neither dominates."""
    incremental_cost, incremental_effect = (_differences(values) for values in (costs, effects))
    same = (incremental_cost == 0) & (incremental_effect == 0)
    dominated = ((incremental_cost >= 0) & (incremental_effect <= 0) & ~same).any(axis=1)
    twin = same.argmax(axis=1)
    order = [int(arm) for arm in np.lexsort((-effects[twin], costs[twin]))]

    def ratio(pair: Sequence[int]) -> float:
        return float(incremental_cost[pair[1], pair[0]] / incremental_effect[pair[1], pair[0]])

    hull: list[int] = []
    for arm in order:
        if dominated[arm] or twin[arm] != arm:
            continue
        while len(hull) > 1 and ratio(hull[-2:]) > ratio([hull[-1], arm]) * (1 + ROUNDING):
            hull.pop()
        hull.append(arm)

    def standing(arm: int) -> Standing:
        if twin[arm] not in hull:
            return Standing(arm, "dominated" if dominated[arm] else "extendedly_dominated")
        place = hull.index(twin[arm])
        if place == 0:
            return Standing(arm, "frontier")
        return Standing(arm, "frontier", hull[place - 1], ratio(hull[place - 1 : place + 1]))

    return [standing(arm) for arm in order]


def _differences(values: Floats) -> Floats:
    return denoised(values[:, None] - values, np.abs(values).max())
