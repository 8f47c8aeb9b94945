"""Score tests of what a fit to visits leaves out. They need no richer fit, and so none can fail."""

from collections.abc import Sequence

import numpy as np

from npvcore._arrays import Floats
from npvcore._estimation.panel.fit import PanelFit, PanelModel
from npvcore._estimation.panel.likelihood import Pieces
from npvcore._estimation.weights.weighting import Weighting

_FEWEST_TRANSITIONS = 1.0
"""What a factor's information must be worth. One that the model already has is worth none."""


class Departures:
    """Each is a factor on one arrow's intensity, for the pairs of rows with some mark, from some time on."""

    def __init__(
        self, fit: PanelFit, weighting: Weighting, marks: Floats, kinds: Sequence[tuple[int, float]]
    ) -> None:
        """``marks`` are (pairs, marks). A kind is a mark and a time, and has a departure for each arrow."""
        model = _Widened(fit.model, marks, kinds)
        self._own, self._arrows, self._weighting = len(fit.parameters), model.shape[1], weighting
        self._scores, self._information = model.at(fit)
        diagram = model.histories.diagram
        self._factors = np.vstack([np.eye(self._arrows), diagram.targets > diagram.sources])
        self._usual_weight = fit.weights @ fit.weights / fit.weights.sum()

    def tested(self, kind: int, given: Sequence[int] = ()) -> tuple[Floats, Floats]:
        """The factor's log after one step of a fit, and its error, allowing for the ``given`` kinds.

        They are for each arrow, and last for one factor on all that lead to a later state of the diagram.
        The error is the larger of the patients' and the model's, since few transitions understate the first.
        """
        every = self._own + np.arange(len(self._scores) - self._own).reshape(-1, self._arrows)
        others, information = np.append(np.arange(self._own), every[list(given)]), self._information
        inverse = np.linalg.pinv(information[np.ix_(others, others)], 1e-9, hermitian=True)
        rows = self._factors @ np.eye(len(information))[every[kind]]
        rows[:, others] = -rows @ information[:, others] @ inverse
        scores, told = rows @ self._scores, np.einsum("ap,pq,aq->a", rows, information, rows)
        told[told < _FEWEST_TRANSITIONS * self._usual_weight] = np.nan
        variance = np.square(self._weighting.influences(scores)).sum(axis=1)
        return scores.sum(axis=1) / told, np.sqrt(np.maximum(variance, told * self._usual_weight)) / told


class _Widened(PanelModel):
    def __init__(self, model: PanelModel, marks: Floats, kinds: Sequence[tuple[int, float]]) -> None:
        vars(self).update(vars(model))
        self.periods = np.union1d(model.periods, [time for _, time in kinds if time])
        begins, arrows, (_, terms, own) = np.append(0, self.periods), model.shape[1], model.spread.shape
        self.x, self.shape = np.hstack([model.x, marks]), (len(begins), arrows)
        self.pieces = Pieces.of(model.histories, self.periods, self.x)
        self._spells = self.pieces.first_pairs
        self._patient, self._x = model.histories.stays.patient[self._spells], self.x[self._spells]
        spread = np.zeros((*self.shape, self.x.shape[1], own + len(kinds) * arrows))
        within = np.searchsorted(model.periods, begins, side="right")
        spread[..., :terms, :own] = model.spread.reshape(*model.shape, terms, own)[within]
        for kind, (mark, time) in enumerate(kinds):
            first = own + kind * arrows
            spread[begins >= time, :, terms + mark, first : first + arrows] = np.eye(arrows)
        self.spread = spread.reshape(-1, *spread.shape[2:])

    def at(self, fit: PanelFit) -> tuple[Floats, Floats]:
        """The patients' scores and the information, with no departure."""
        parameters = np.pad(fit.parameters, (0, self.spread.shape[2] - len(fit.parameters)))
        point = self._evaluate(parameters, fit.weights)
        return self.by_patient(point.scores), point.information
