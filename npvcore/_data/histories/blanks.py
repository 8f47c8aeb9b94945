"""Blank costs, which are never silently zero."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, sums_by
from npvcore._data.files.cells import Cells
from npvcore._data.histories.histories import Entries, Patients
from npvcore._data.layouts.merging import AS_ZERO
from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, counted

_LEAST_STAND_IN = 1e-9
BY_MODEL = Remedy.setting("Predict them from what is known", "data.blank_costs", "model")


@dataclass(frozen=True)
class Costs:
    """The amounts of one column, each from a row of its table."""

    cells: Cells
    column: str
    position: Ints
    patient: Ints
    amount: Floats
    kind: Ints
    size: Floats
    """A mean is of the amounts of one ``kind``, for each unit of this."""
    category: Ints
    bills: RawBills | None = None
    """If they are bills."""

    @property
    def noun(self) -> str:
        return "count" if self.bills and self.bills.is_counted else "cost"


class Blanks:
    """Follows the analyst's choice. For a model, which needs the covariates, it keeps the entries."""

    def __init__(self, source: Source, patients: Patients) -> None:
        self._source, self._patients = source, patients
        self._choice = source.data.blank_costs
        self._entries: list[Entries] = []
        source.account.costs_by_patient = np.zeros((2, len(source.ids)))

    @property
    def entries(self) -> Entries | None:
        """None if nothing is left to predict."""
        has_blanks = any(np.isnan(some.amount).any() for some in self._entries)
        return Entries.joined(*self._entries) if has_blanks else None

    def filled(self, costs: Costs, blank: Mask) -> tuple[Floats, Ints]:
        """Amounts without NaN, and each blank's entry or -1. NaN that is not marked ``blank`` becomes 0.

        No model learns from a visit that the end of follow-up cut short.
        """
        account, number = self._source.account, self._patients.number[costs.patient]
        known, entry = ~np.isnan(costs.amount), np.full(len(blank), -1)
        account.costs_known += int(known.sum())
        account.costs_blank += int(blank.sum())
        account.costs_by_patient += sums_by(number, np.array([known, blank]), len(self._source.ids))
        filled = self._stand_ins(costs, blank) if blank.any() else np.zeros(len(blank))
        if self._choice == "model":
            kept, occasion = (blank | known) & (costs.size > 0), np.full(len(blank), -1)
            if costs.bills and costs.bills.is_cut_short is not None:
                kept &= ~costs.bills.is_cut_short
            if costs.bills and costs.bills.occasion is not None and len(blank):
                occasion, filled = costs.bills.occasion, self._means(costs)[0]
                filled[~known & ~blank] = 0.0
            filled[kept & blank & (filled == 0)] = _LEAST_STAND_IN
            entry[kept & blank] = sum(map(len, self._entries)) + np.flatnonzero(blank[kept])
            after = max((some.kind.max(initial=0) + 1 for some in self._entries), default=0)
            every = Entries(
                number, after + costs.kind, costs.size, costs.amount, filled, costs.category, occasion
            )
            self._entries.append(every.take(kept))
        return np.where(known, costs.amount, filled), entry

    def _means(self, costs: Costs) -> tuple[Floats, Mask, Mask]:
        """Of each one's kind in its arm, or else in all. Also where its arm has none, and where all do."""
        arm = self._patients.arm[costs.patient]
        known = np.array([np.nan_to_num(costs.amount), costs.size * ~np.isnan(costs.amount)])
        groups = (costs.kind * (arm.max() + 1) + arm, costs.kind)
        in_arm, in_all = (sums_by(group, known, group.max() + 1)[:, group] for group in groups)
        return costs.size * divide(*np.where(in_arm[1] == 0, in_all, in_arm)), in_arm[1] == 0, in_all[1] == 0

    def _stand_ins(self, costs: Costs, blank: Mask) -> Floats:
        """0, or the mean of the same kind."""
        source, arm = self._source, self._patients.arm[costs.patient]
        what = f'{counted(int(blank.sum()), f"blank {costs.noun}")} in the column "{costs.column}"'
        if self._choice == "zero":
            source.warn(f"{what} counted as zero, as chosen. If they are unknown, costs are too low.")
            return np.zeros(len(blank))
        means, arm_lacks_it, all_lack_it = self._means(costs)
        if self._choice == "refuse" or all_lack_it[blank].any():
            self._refuse(costs, blank)

        filled, is_borrowed = blank * means, blank & arm_lacks_it
        source.account.money_filled_in += float(filled.sum()) * (costs.noun == "cost")
        borrowed = (
            f" For {is_borrowed.sum():,} the arm has none, so all arms' are used."
            if is_borrowed.any()
            else ""
        )
        if self._choice == "model":
            source.note(
                f"{what} predicted, as chosen. The account of the money has them at the mean of their kind."
            )
            if borrowed:
                source.warn(f"There are {what}.{borrowed}")
        else:
            text = (
                f"{what} replaced by the unweighted mean of costs of the same "
                f"kind{' in the same arm' if arm.any() else ''}, as chosen.{borrowed} The intervals do not "
                "allow for that, and are somewhat too narrow."
            )
            source.warn(Finding(text, (BY_MODEL,)))
        return filled

    def _refuse(self, costs: Costs, blank: Mask) -> None:
        faulty = np.isin(np.arange(len(costs.cells.table)), costs.position[blank])
        remedies = [AS_ZERO]
        advice = "No cost of the same kind is known, so there is no mean. Fill it in."
        if self._choice == "refuse":
            advice = f"A blank {costs.noun} may mean nothing or unknown. Fill it in, or say which."
            remedies += [Remedy.setting("Use the mean of their kind", "data.blank_costs", "mean")]
            remedies += [BY_MODEL] * (self._source.data.layout != "panel")
        costs.cells.refuse(costs.column, faulty, "is blank", advice, *remedies, setting="data.blank_costs")
