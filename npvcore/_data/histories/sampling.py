"""How the patients were sampled: their weights, and the groups that they came in."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, Remedy, counted, listing, refusal

FEWEST_GROUPS = 4
_ENOUGH_GROUPS = 20
_NO_WEIGHTS = Remedy.setting("Do without weights", "model.weights", None)
_NO_GROUPS = Remedy.setting("Treat the patients as independent", "model.cluster", None)


def read_weights(histories: Histories, name: str) -> tuple[Floats, list[Finding]]:
    """Each patient's sampling weight, and any warnings."""
    cells, patients, stays = histories.cells, histories.patients, histories.stays
    column = cells.table.find(name, "model.weights")
    used = histories.rows_in_use
    values = np.zeros(len(used))
    values[used] = cells.where(used).numbers(column)
    own, first = values[stays.position], values[patients.position][stays.patient]
    values[stays.position] = np.where(np.isnan(own) & histories.is_panel, first, own)
    differs = np.zeros(len(used), dtype=bool)
    differs[stays.position] = values[stays.position] != first
    for faulty, problem, advice in (
        (np.isnan(values), "is blank, and every patient needs a weight", "Fill it in, or exclude them."),
        (values < 0, "is negative, which no sampling weight can be", "Correct it, or check the column."),
        (differs, "differs from the weight on the patient's first row", "Give each patient one weight."),
    ):
        cells.refuse(column, faulty & used, problem, advice, _NO_WEIGHTS, setting="model.weights")
    weights = values[patients.position]
    counts = np.bincount(patients.arm, weights * histories.is_starter, len(histories.arms))
    if not counts.all():
        text = (
            f'The weights in "{column}" are 0 for everyone who starts in '
            f"{histories.arms[int(counts.argmin())]}. Correct them."
        )
        raise refusal(Finding(text, (_NO_WEIGHTS,), "model.weights"))
    if weights.all():
        return weights, []
    unweighted = histories.patient_ids(np.flatnonzero(weights == 0))
    text = (
        f'The weight in "{column}" is 0 for {counted(len(unweighted), "patient")} ({listing(unweighted)}), '
        "who are left out of the results."
    )
    return weights, [Finding(text, patients=tuple(unweighted))]


@dataclass(frozen=True)
class Groups:
    """Clusters of patients, such as hospitals."""

    of_patient: Ints
    has_arm: Mask
    """(groups, arms)."""
    like: tuple[int, ...] = ()
    """If some arms borrow another's patients: whose each has."""

    def __len__(self) -> int:
        return len(self.has_arm)

    @property
    def are_nested(self) -> bool:
        """Whether each group is all of one arm, as where whole hospitals were randomised."""
        return bool((self.has_arm.sum(axis=1) == 1).all())

    @property
    def strata(self) -> Ints:
        """Of each group: those of one stratum are one sample."""
        return self.has_arm.argmax(axis=1) if self.are_nested else np.zeros(len(self), dtype=np.int64)

    def concerned(self, arms: Sequence[int]) -> Mask:
        return np.asarray(self.has_arm[:, [self.like[arm] if self.like else arm for arm in arms]].any(axis=1))

    def freedom(self, arms: Sequence[int]) -> int:
        """The degrees of freedom of a result that concerns these arms."""
        concerned = self.concerned(arms)
        return int(concerned.sum()) - len(np.unique(self.strata[concerned]))


def read_groups(histories: Histories, name: str) -> tuple[Groups, list[Finding]]:
    """The group that each patient starts in, and any warnings."""
    cells, patients, stays = histories.cells, histories.patients, histories.stays
    column = cells.table.find(name, "model.cluster")
    cells.where(histories.rows_in_use).refuse_errors(column)
    codes = pc.utf8_lower(cells.text(column)).dictionary_encode().indices.fill_null(-1).to_numpy()
    blank = np.zeros(len(codes), dtype=bool)
    blank[patients.position] = codes[patients.position] < 0
    problem, advice = "is blank, and every patient needs a group", "Fill it in, or exclude them."
    cells.refuse(column, blank, problem, advice, _NO_GROUPS, setting="model.cluster")
    # In the order of their first patients, so that the order of the rows changes no resample.
    of_patient, labels = pd.factorize(codes[patients.position])
    has_arm = np.zeros((len(labels), len(histories.arms)), dtype=bool)
    has_arm[of_patient, patients.arm] = True
    fewest = int(has_arm.sum(axis=0).min())
    where = f" in {histories.arms[int(has_arm.sum(axis=0).argmin())]}" if len(histories.arms) > 1 else ""
    if fewest < FEWEST_GROUPS:
        text = (
            f'"{column}" has only {counted(fewest, "group")}{where}, and at least {FEWEST_GROUPS} are needed '
            "to measure how groups differ. Use smaller groups, such as wards, or make it a covariate."
        )
        raise refusal(Finding(text, (_NO_GROUPS,), "model.cluster"))
    warnings = []
    if fewest < _ENOUGH_GROUPS:
        warnings.append(
            f'"{column}" has only {fewest} groups{where}. With under {_ENOUGH_GROUPS}, the intervals are '
            "rough and tend to be too narrow. Use smaller groups if those are independent."
        )
    later = codes[stays.position]
    if moved := len(np.unique(stays.patient[(later >= 0) & (later != labels[of_patient][stays.patient])])):
        warnings.append(
            f'"{column}" changes for {counted(moved, "patient")}, who count in their first group.'
        )
    return Groups(of_patient, has_arm), list(map(Finding, warnings))
