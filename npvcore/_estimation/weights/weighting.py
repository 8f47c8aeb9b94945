"""Each patient's case weight, and how an error follows from a result's derivatives by those weights."""

from collections.abc import Sequence

import numpy as np

from npvcore._arrays import Floats, Ints, sums_by
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._data.histories.sampling import Groups, read_groups, read_weights
from npvcore._errors import Finding, unknown_name
from npvcore._estimation.weights.balancing import (
    Propensity,
    Tilt,
    distances_from,
    refuse_without_overlap,
    target_covariates,
)
from npvcore._settings.schema import Model


class Weighting:
    """Sampling weights, times inverse propensities, tilted to the target's means. The mean weight is 1."""

    def __init__(self, histories: Histories, model: Model, given: Floats | None = None) -> None:
        """``given`` are weights to start from where the model names no column of them."""
        self._histories, self.patients = histories, np.bincount(histories.patients.arm)
        self.warnings: list[Finding] = []
        self.sampling = np.ones(len(histories)) if given is None else given
        self.groups: Groups | None = None
        if model.weights is not None:
            self.sampling, self.warnings = read_weights(histories, model.weights)
        if model.cluster is not None:
            self.groups, on_groups = read_groups(histories, model.cluster)
            self.warnings += on_groups
        self.means = model.target if isinstance(model.target, dict) else {}
        self.target_arm = _target_arm(histories, model)
        self.balanced = model.balance if len(histories.arms) > 1 else ()
        self.tilted = list(
            dict.fromkeys(name for name, _ in target_covariates(self.means, histories).values())
        )
        self.design = Design(histories, list(dict.fromkeys([*self.balanced, *self.tilted])), model)
        self.warnings += self.design.warnings
        self._distances = distances_from(self.means, histories, self.design) if self.means else None
        self.weights, self._steps = self._fit(self.sampling)
        self.propensity = next((step for step in self._steps if isinstance(step, Propensity)), None)
        self.is_even = not self._steps and bool((self.sampling == 1).all())

    @property
    def keeps_patients_apart(self) -> bool:
        """Whether a patient moves only the results that use their own record."""
        return not self._steps and self.groups is None

    def refitted(self, counts: Floats) -> Floats:
        """The weights of a resample that holds each patient so many times."""
        return counts if self.is_even else self._fit(self.sampling * counts)[0]

    def influences(self, rows: Floats) -> Floats:
        """From derivatives by each patient's log weight, to rows whose squares add up to the variances."""
        for step in reversed(self._steps):
            rows = step.influence(rows)
        return self.grouped(rows)

    def grouped(self, rows: Floats) -> Floats:
        """With a column for each group, if any, and the factor G / (G − 1) in each sample of groups."""
        if self.groups is None:
            return rows
        size = np.bincount(self.groups.strata)[self.groups.strata]
        return sums_by(self.groups.of_patient, rows, len(self.groups)) * np.sqrt(size / (size - 1))

    def covariance(self, rows: Floats, patients: Ints) -> Floats:
        """From derivatives by the log weights of some of the patients."""
        if not self.keeps_patients_apart:
            every = np.zeros((len(rows), len(self.weights)))
            every[:, patients] = rows
            rows = self.influences(every)
        return rows @ rows.T

    @property
    def freedom(self) -> float:
        """The degrees of freedom of a test on all the patients."""
        return self.freedom_of(range(len(self.patients)))

    def freedom_of(self, arms: Sequence[int]) -> float:
        """Those of a result for these arms: the groups', or else infinite."""
        return np.inf if self.groups is None else self.groups.freedom(arms)

    def _fit(self, weights: Floats) -> tuple[Floats, list[Propensity | Tilt]]:
        histories, arm = self._histories, self._histories.patients.arm
        steps: list[Propensity | Tilt] = []
        if self.balanced:
            terms = self.design.by_patient[:, self.design.columns(self.balanced)]
            propensity = Propensity.fit(terms, arm, self.target_arm, weights)
            refuse_without_overlap(propensity, histories, self.design, self.balanced)
            steps.append(propensity)
        if self._distances is not None:
            steps.append(
                Tilt.fit(self._distances, arm, steps[-1].weights if steps else weights, histories.arms)
            )
        weights = steps[-1].weights if steps else weights
        return weights / weights.mean(), steps


def _target_arm(histories: Histories, model: Model) -> int | None:
    if isinstance(model.target, dict) or model.target == "all":
        return None
    if model.target not in histories.arms:
        raise unknown_name("arm", model.target, ["all", *histories.arms], "model.target")
    return histories.arms.index(model.target)
