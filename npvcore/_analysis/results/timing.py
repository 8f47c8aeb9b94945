"""Costs by the time since the decision, which with a tree is not the model's clock."""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Floats, divide
from npvcore._core.clock import tolerance
from npvcore._valuation.discounting import Rates


def due_by(analysis: Analysis, times: Floats, rates: Rates) -> tuple[Floats, Floats]:
    """The model's horizon at each time, and the share (arms, times, quantities) of those costs that is due.

    A branch's cost is due at its typed time. A model that begins at a time has paid nothing by then.
    """
    due = np.ones((len(analysis.arms), len(times), analysis.layout.size))
    if (tree := analysis.tree) is None:
        return times, due
    so_far = np.zeros((len(analysis.arms), len(times), len(tree.rollback.streams)))
    whole, reached = np.zeros_like(so_far), times + tolerance(times)
    for at, cost in tree.costs.items():
        amount = (cost.value or 1.0) * tree.paid(cost, rates)[:, None]
        whole[..., tree.rollback.stream_of[at]] += amount
        so_far[..., tree.rollback.stream_of[at]] += amount * (tree.shape.branches[at].time <= reached)
    has_begun = (times - tolerance(times) > tree.duration) | (not tree.duration)
    due *= has_begun[:, None]
    due[..., tree.own_costs] = divide(so_far, whole)
    horizons = np.minimum(times - tree.duration, analysis.horizon)
    return np.where(has_begun, horizons, horizons[has_begun].min(initial=analysis.horizon)), due
