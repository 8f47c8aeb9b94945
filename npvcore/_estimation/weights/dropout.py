"""One arm's weights for dropout that depends on covariates: 1 / G(t− | z), constant on steps of time.

These are the inverse probability of censoring weights of Robins and Finkelstein (2000). Stays are split at
the steps, and G is read in the middle of each.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, sum_by
from npvcore._core.clock import count_before, count_through
from npvcore._data.histories.cutting import split_at
from npvcore._data.histories.histories import Histories
from npvcore._estimation.cox.fit import CoxFit
from npvcore._estimation.weights.censoring import Censoring, CensoringModel

STEPS = 20
"""Up to the horizon. The rest of follow-up has up to half as many."""
_PERIODS = (1, 2, 4, 8)
_FEWEST_CENSORED = 10
"""For each coefficient of a period."""


@dataclass(frozen=True)
class StayWeights:
    """The weight of each patient of an arm, and of each of their stays."""

    histories: Histories
    of_patient: Floats
    of_stay: Floats
    censoring: Censoring | None = None
    read_at: Ints | None = None

    @classmethod
    def constant(cls, histories: Histories, weights: Floats) -> "StayWeights":
        return cls(histories, weights, weights[histories.stays.patient])

    def influence(self, by_stay: Floats) -> Floats:
        """From a result's derivatives by each stay's log weight, to those by each patient's."""
        patient = self.histories.stays.patient
        by_patient = sum_by(patient, by_stay, len(self.of_patient))
        if self.censoring is None or self.read_at is None:
            return by_patient
        return by_patient + self.censoring.influence(patient, self.read_at, by_stay)


class Dropout:
    """Without covariates, the histories and the weights stay as they are."""

    def __init__(self, histories: Histories, x: Floats, horizon: float, weights: Floats, efron: bool) -> None:
        self.histories, self._model = histories, None
        if x.shape[1] and len(histories.stays):
            times, end = histories.times, min(horizon, histories.times[-1])
            later = min(int(np.ceil(STEPS * (times[-1] / end - 1) - 1e-6)), STEPS // 2) if end else 0
            bounds = np.append(np.linspace(0, end, STEPS + 1), np.linspace(end, times[-1], later + 1)[1:])
            edges = count_through(times, bounds[1:-1]) - 1
            self._model = _best_model(histories, x, int(count_before(times, end)), weights, efron)
            self.histories = split_at(histories, np.unique(edges))
            middles = np.maximum(count_before(times, (bounds[:-1] + bounds[1:]) / 2) - 1, 0)
            self._read_at = middles[np.searchsorted(edges, self.histories.stays.hi)]
        self.usual = self.fit(weights)

    @property
    def fits(self) -> Sequence[CoxFit]:
        """One for each period before the horizon."""
        return self.usual.censoring.fits[:-1] if self.usual.censoring else ()

    def fit(self, weights: Floats) -> StayWeights:
        """Each stay's weight, with G fitted under these case weights (patients,)."""
        if self._model is None:
            return StayWeights.constant(self.histories, weights)
        censoring, patient = self._model.fit(weights), self.histories.stays.patient
        of_stay = weights[patient] * censoring.weights(patient, self._read_at)
        return StayWeights(self.histories, weights, of_stay, censoring, self._read_at)


def _best_model(
    histories: Histories, x: Floats, reached: int, weights: Floats, efron: bool
) -> CensoringModel:
    """The periods, each with a like number of censorings, that have the lowest AIC.

    The close of a study censors everyone alike, and would dilute one constant coefficient. Censoring from
    the horizon on has a period of its own, and so no say in the weights before it.
    """
    patients = histories.patients
    ticks = np.sort(patients.exit[~patients.absorbed & (patients.exit < reached)])
    scored = []
    for count in _PERIODS:
        if count == 1 or len(ticks) >= count * _FEWEST_CENSORED * x.shape[1]:
            changes = np.unique(ticks[np.arange(1, count) * len(ticks) // count])
            model = CensoringModel(histories, x, efron, [*changes.tolist(), reached])
            fits = model.fit(weights).fits[:-1]
            scored.append((sum(int(fit.estimated.sum()) - fit.log_likelihood for fit in fits), model))
    return min(scored, key=lambda pair: pair[0])[1]
