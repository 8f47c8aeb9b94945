"""The utility of each state, as the mean of its scores, adjusted for any covariates of the regressions."""

from typing import NamedTuple

import numpy as np

from npvcore._arrays import Floats, Ints, divide, sum_by, sums_by
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._estimation.linear import independent_columns, inverse
from npvcore._settings.schema import Model


class Terms(NamedTuple):
    """Each of shape (patients, terms)."""

    seen: Floats
    wanted: Floats
    """With a profile's values in place of the patients' own."""


def terms_of_scores(histories: Histories, model: Model) -> Terms | None:
    if model.method != "regression" or not model.main_effects:
        return None
    design = Design(histories, model.main_effects, model)
    profile = {name: value for name, value in model.profile.items() if name in design.covariates}
    return Terms(design.by_patient, design.at_profile(profile)[0])


class StateUtilities:
    """The weighted mean of the scores in each state, as ``means`` of shape (arms, states).

    An arm with no score in a state takes that of all arms.
    With terms, each mean is moved to the covariates of all who have a score in that state, by slopes that are
    fitted within the arms and the states.
    """

    def __init__(
        self, histories: Histories, weights: Floats, by_arm: bool, terms: Terms | None = None
    ) -> None:
        assert histories.scores is not None
        self._scores = scores = histories.scores
        self._arm, self._weight = histories.patients.arm[scores.patient], weights[scores.patient]
        self._patients, shape = len(weights), (len(histories.arms), len(histories.diagram.states))
        cell, cells = self._arm * shape[1] + scores.state, shape[0] * shape[1]
        self._seen, self._wanted = (
            each[scores.patient] for each in terms or [np.zeros((len(weights), 0))] * 2
        )

        size, columns = sum_by(cell, self._weight, cells), np.column_stack([self._seen, scores.value])
        within = columns - divide(sums_by(cell, columns.T * self._weight, cells), size).T[cell]
        gram = (within.T * self._weight) @ within
        square = gram[:-1, :-1].copy()
        inverted = inverse(square, independent_columns(square, floor=1e-12 * size.sum()))
        slopes = inverted @ gram[:-1, -1]
        self._on_slopes = (within[:, :-1] @ inverted) * (self._weight * (within @ np.append(-slopes, 1)))[
            :, None
        ]
        self._level, self._added = scores.value - self._seen @ slopes, self._wanted @ slopes

        size, level, added = sums_by(
            cell, self._weight * np.array([cell >= 0, self._level, self._added]), cells
        ).reshape(3, *shape)
        self.counts: Ints = np.bincount(cell, minlength=cells).reshape(shape)
        self._is_own = (size > 0) & by_arm
        levels = np.where(self._is_own, divide(level, size), divide(level.sum(axis=0), size.sum(axis=0)))
        self.means: Floats = levels + divide(added.sum(axis=0), size.sum(axis=0))

    def influence(self, arm: int, state: int) -> Floats:
        """By each patient's log weight. All of a patient's scores count together."""
        of_all = self._weight * (self._scores.state == state)
        used = of_all * (self._arm == arm) if self._is_own[arm, state] else of_all
        of_all, used = (weight / (weight.sum() or 1.0) for weight in (of_all, used))
        by_score = used * (self._level - used @ self._level) + of_all * (self._added - of_all @ self._added)
        by_score += self._on_slopes @ (of_all @ self._wanted - used @ self._seen)
        return sum_by(self._scores.patient, by_score, self._patients)
