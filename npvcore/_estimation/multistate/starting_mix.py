"""The starting state by a logit on the arm and covariates: π(0 | z) of Gardiner, Liu and Luo, section 2.4."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._estimation.arm_terms import ArmTerms
from npvcore._estimation.multinomial import Logit, fit_logit
from npvcore._settings.schema import Model

_AT_THE_LIMIT = 1e-9


@dataclass(frozen=True)
class StartingMix:
    terms: ArmTerms
    states: int
    used: Ints
    """The states that somebody starts in."""
    logit: Logit | None
    """None if there is only one."""

    def probabilities(self, arm: int, profiles: Floats) -> Floats:
        """Shape (states, profiles)."""
        result = np.zeros((self.states, len(profiles)))
        if self.logit is None:
            result[self.used] = 1.0
            return result
        result[self.used] = self.logit.probabilities(self.terms.values(arm, profiles))
        result[result < _AT_THE_LIMIT] = 0.0
        return result / result.sum(axis=0)

    def influence(self, arm: int, profiles: Floats, by_probability: Floats) -> tuple[Floats, Floats]:
        """From derivatives (results, states, profiles) to those by log weights and by profiles' terms."""
        assert self.logit is not None
        chances, by_used = self.probabilities(arm, profiles)[self.used], by_probability[:, self.used]
        by_predictor = chances * (by_used - (chances * by_used).sum(axis=1, keepdims=True))
        slopes = self.logit.coefficients @ self.terms.slopes(arm, profiles.shape[1])
        rows = self.logit.influence(by_predictor @ self.terms.values(arm, profiles))
        return rows, by_predictor.transpose(0, 2, 1) @ slopes


class StartingMixModel:
    def __init__(self, histories: Histories, design: Design, model: Model) -> None:
        patients, by_arm = histories.patients, model.start_mix == "by_arm"
        self._states, self._is_seen = len(histories.diagram.states), patients.entry == 0
        self._terms = ArmTerms.of(design, histories.arms, model.main_effects, contrasts=by_arm, constant=True)
        self._used = np.unique(patients.first_state[self._is_seen])
        if len(self._used) > 1:
            self._x = self._terms.values(patients.arm, design.by_patient)
            self._outcome = np.searchsorted(self._used, patients.first_state) * self._is_seen

    def fit(self, weights: Floats) -> StartingMix:
        logit = None
        if len(self._used) > 1:
            logit = fit_logit(self._x, self._outcome, len(self._used), weights * self._is_seen)
        return StartingMix(self._terms, self._states, self._used, logit)
