"""Blank costs, which are never silently zero."""

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sums_by
from npvcore._data.files.cells import Cells
from npvcore._data.histories.histories import Entries, Patients
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, InputError, Remedy, counted

_LEAST_STAND_IN = 1e-9
BY_MODEL = Remedy.setting("Predict them from what is known", "data.blank_costs", "model")


class Blanks:
    """Follows the analyst's choice. For a model, which needs the covariates, it keeps the entries."""

    def __init__(self, source: Source, patients: Patients) -> None:
        self._choice, self._account, self._patients = (
            source.settings.data.blank_costs,
            source.account,
            patients,
        )
        self._entries: list[Entries] = []
        self._account.costs_by_patient = np.zeros((2, len(source.ids)))

    @property
    def entries(self) -> Entries | None:
        """None if nothing is left to predict."""
        return (
            Entries.joined(*self._entries)
            if any(np.isnan(some.amount).any() for some in self._entries)
            else None
        )

    def filled(
        self,
        cells: Cells,
        column: str,
        position: Ints,
        patient: Ints,
        amount: Floats,
        blank: Mask,
        kind: Ints,
        size: Floats,
        is_unlike: Mask | None = None,
    ) -> tuple[Floats, Ints]:
        """Amounts without NaN, and each blank's entry or -1. NaN that is not marked ``blank`` becomes 0.

        The mean is of the known amounts of the same ``kind``, for each unit of ``size``: within the arm, and
        over all arms only where the arm has none. No model learns from an amount that ``is_unlike`` a blank.
        """
        known, entry = ~np.isnan(amount), np.full(len(amount), -1)
        filled = np.zeros(len(amount))
        self._account.costs_known += int(known.sum())
        self._account.costs_blank += int(blank.sum())
        by_patient = self._account.costs_by_patient
        by_patient += sums_by(self._patients.number[patient], np.array([known, blank]), by_patient.shape[1])
        if blank.any():
            filled = self._means(
                cells, column, position, self._patients.arm[patient], amount, blank, kind, size
            )
        if self._choice == "model":
            kept = (blank | known) & (size > 0) & (True if is_unlike is None else ~is_unlike)
            filled[kept & blank & (filled == 0)] = _LEAST_STAND_IN
            entry[kept & blank] = sum(map(len, self._entries)) + np.flatnonzero(blank[kept])
            after = max((some.kind.max(initial=0) + 1 for some in self._entries), default=0)
            self._entries.append(
                Entries(self._patients.number[patient], after + kind, size, amount, filled).take(kept)
            )
        return np.where(known, amount, filled), entry

    def _means(
        self,
        cells: Cells,
        column: str,
        position: Ints,
        arm: Ints,
        amount: Floats,
        blank: Mask,
        kind: Ints,
        size: Floats,
    ) -> Floats:
        what = f'{counted(int(blank.sum()), "blank cost")} in the column "{column}"'
        if self._choice == "zero":
            text = f"{what} counted as zero, as chosen. If they are unknown, costs are too low."
            self._account.warnings.append(Finding(text))
            return np.zeros(len(amount))

        def totals(group: Ints) -> Floats:
            return sums_by(
                group, np.array([np.nan_to_num(amount), size * ~np.isnan(amount)]), group.max() + 1
            )[:, group]

        in_arm = totals(kind * (arm.max() + 1) + arm)
        is_borrowed = blank & (in_arm[1] == 0)
        known_amount, known_size = np.where(is_borrowed, totals(kind), in_arm)
        if self._choice == "refuse" or (known_size[blank] == 0).any():
            raise self._refusal(cells, column, position[blank])
        filled = blank * size * divide(known_amount, known_size)
        self._account.money_filled_in += float(filled.sum())
        borrowed = f" For {is_borrowed.sum():,} the arm has none, so all arms' are used." * bool(
            is_borrowed.any()
        )
        if self._choice == "model":
            text = (
                f"{what} predicted, as chosen. The account of the money has them at the mean of their kind."
            )
            self._account.notes.append(text)
            self._account.warnings += [Finding(f"There are {what}.{borrowed}")] * bool(borrowed)
        else:
            text = (
                f"{what} replaced by the unweighted mean of costs of the same "
                f"kind{' in the same arm' * bool(arm.any())}, as chosen.{borrowed} The intervals do not "
                "allow for that, and are somewhat too narrow."
            )
            self._account.warnings.append(Finding(text, (BY_MODEL,)))
        return filled

    def _refusal(self, cells: Cells, column: str, positions: Ints) -> InputError:
        faulty = np.isin(np.arange(len(cells.table)), positions)
        remedies = [Remedy.setting("Count blank costs as zero", "data.blank_costs", "zero")]
        advice = "No cost of the same kind is known, so there is no mean. Fill it in."
        if self._choice == "refuse":
            advice = "A blank cost may mean nothing or unknown. Fill it in, or say which."
            remedies += [Remedy.setting("Use the mean of their kind", "data.blank_costs", "mean"), BY_MODEL]
        return cells.fault(column, faulty, "is blank", advice, *remedies, setting="data.blank_costs")
