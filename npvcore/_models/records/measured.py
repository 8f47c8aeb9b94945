"""The utility of each state, as the mean of its scores."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by
from npvcore._data.histories.histories import Histories


@dataclass(frozen=True)
class StateUtilities:
    """An arm with no score in a state takes that of all arms. Shapes are (arms, states)."""

    histories: Histories
    weights: Floats
    means: Floats
    counts: Ints
    is_own: np.ndarray
    """Where the mean is of the arm's own scores."""

    @classmethod
    def of(cls, histories: Histories, weights: Floats, by_arm: bool) -> "StateUtilities":
        scores, shape = histories.scores, (len(histories.arms), len(histories.diagram.states))
        assert scores is not None
        cell = histories.patients.arm[scores.patient] * shape[1] + scores.state
        weight = weights[scores.patient]
        size, total, counts = (
            sum_by(cell, values, shape[0] * shape[1]).reshape(shape)
            for values in (weight, weight * scores.value, np.ones(len(scores)))
        )
        is_own = (size > 0) & by_arm
        means = np.where(is_own, divide(total, size), divide(total.sum(axis=0), size.sum(axis=0)))
        return cls(histories, weights, means, counts.astype(np.int64), is_own)

    def influence(self, arm: int, state: int) -> Floats:
        """By each patient's log weight. All of a patient's scores count together."""
        scores = self.histories.scores
        assert scores is not None
        used = scores.state == state
        if self.is_own[arm, state]:
            used &= self.histories.patients.arm[scores.patient] == arm
        weight = self.weights[scores.patient] * used
        return sum_by(scores.patient, weight * (scores.value - self.means[arm, state]), len(self.weights)) / (
            weight.sum() or 1.0
        )
