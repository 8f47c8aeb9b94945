"""Undated totals, and placing their money at the start, evenly, or at the end."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Floats, Ints, ends_run, starts_run, sum_by
from npvcore._data.histories.histories import Histories, Lumps

ON_ENTRY, EVENLY, ON_LEAVING = range(3)
_FEWEST_LENGTHS = 30
INSTANT = 1e-7
"""Years. A lump on entry is paid this much later, by those who are then in the state."""


@dataclass(frozen=True)
class Totals:
    """One for each stay, or each patient, that has some length and a known cost."""

    histories: Histories
    of_stay: Ints
    """The total that each stay is part of, or -1."""
    first: Ints
    last: Ints
    """Its stays."""
    amount: Floats
    terms: Floats
    """(totals, 3): whether it begins a sojourn, its length, and whether it ends in a transition."""
    group: Ints
    """Those of one arm and state are alike; with a total for each patient, those of one arm."""

    @classmethod
    def of(cls, histories: Histories) -> "Totals":
        stays, times, is_whole = histories.stays, histories.times, histories.totals == "patient"
        length, unknown = times[stays.hi] - times[stays.lo], stays.cost_unknown
        if is_whole:
            unknown = np.isin(stays.patient, stays.patient[unknown])
        used = np.flatnonzero((length > 0) & ~unknown)
        owner = stays.patient[used] if is_whole else used
        first, last = used[starts_run(owner)], used[ends_run(owner)]
        of_stay = np.full(len(stays), -1)
        of_stay[used] = np.cumsum(starts_run(owner)) - 1
        even = histories.accruals.take(histories.accruals.undated & (of_stay[histories.accruals.stay] >= 0))
        amount = sum_by(of_stay[even.stay], even.rate * length[even.stay], len(first))
        patient = stays.patient[first]
        if is_whole:
            enters, leaves = np.ones(len(first), dtype=bool), histories.patients.absorbed[patient]
        else:
            enters, leaves = starts_run(stays.patient, stays.state)[first], stays.arrow[last] >= 0
        terms = np.column_stack([enters, sum_by(of_stay[used], length[used], len(first)), leaves])
        group = histories.patients.arm[patient] * len(histories.diagram.states) + stays.state[first] * (
            not is_whole
        )
        return cls(histories, of_stay, first, last, amount, terms, group)

    @property
    def patient(self) -> Ints:
        return self.histories.stays.patient[self.first]

    def shortest(self) -> "Totals":
        """In each group, those with the shortest third of the lengths that occur; all, if those are few."""
        length, kept = self.terms[:, EVENLY], np.ones(len(self.group), dtype=bool)
        for group in np.unique(self.group):
            inside = self.group == group
            if len(distinct := np.unique(length[inside].round(9))) >= _FEWEST_LENGTHS:
                kept[inside] = length[inside] <= distinct[len(distinct) // 3]
        chosen = {name: getattr(self, name)[kept] for name in ("first", "last", "amount", "terms", "group")}
        return replace(
            self, of_stay=np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[self.of_stay], **chosen
        )

    def placed(self, shares: Floats) -> Histories:
        """The histories with each total split in these shares (totals, 3). All stay in their stream."""
        histories = _with_ticks_after(
            self.histories, self.histories.stays.lo[self.first[shares[:, ON_ENTRY] > 0]]
        )
        stays, accruals = histories.stays, histories.accruals
        total = self.of_stay[accruals.stay]
        kept = np.where(accruals.undated & (total >= 0), np.append(shares[:, EVENLY], 1)[total], 1)
        category = np.full(len(shares), accruals.category[accruals.undated].max(initial=0))
        lumps = [histories.lumps]
        for part, stay, tick in (
            (ON_ENTRY, self.first, stays.lo[self.first] + 1),
            (ON_LEAVING, self.last, stays.hi[self.last]),
        ):
            amount = self.amount * shares[:, part]
            lumps.append(
                Lumps(stay, tick, amount, np.zeros(len(stay), dtype=bool), category, 0 * stay - 1).take(
                    amount != 0
                )
            )
        accruals = replace(accruals, rate=accruals.rate * kept).take(kept > 0)
        return replace(histories, accruals=accruals, lumps=Lumps.joined(*lumps), totals=None)


def group_name(histories: Histories, group: int) -> str:
    arm, state = divmod(group, len(histories.diagram.states))
    parts = [histories.diagram.states[state]] if histories.totals == "stay" else []
    if len(histories.arms) > 1:
        parts.append(histories.arms[arm])
    return ", ".join(parts) or "All patients"


def _with_ticks_after(histories: Histories, ticks: Ints) -> Histories:
    ticks, times = np.unique(ticks), histories.times
    later = times[ticks] + np.minimum(
        INSTANT * np.maximum(times[ticks], 1), (times[ticks + 1] - times[ticks]) / 2
    )
    return histories.with_times(ticks + 1, later)
