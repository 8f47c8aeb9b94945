"""Placing observed costs on the stays: initial costs, even accruals and lumps."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, ends_run, expand, starts_run
from npvcore._core.clock import tolerance
from npvcore._data.histories.blanks import fill_blanks
from npvcore._data.histories.histories import Accruals, InitialCosts, Lumps, Patients, Stays
from npvcore._data.layouts.account import LeftOut
from npvcore._data.layouts.bills import EXCLUDED, UNKNOWN
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, counted, listing, refusal

NO_CATEGORY = "No category"


@dataclass(frozen=True)
class Ordered:
    """Every row of every history in order, with its ticks; rows of no length have lo equal to hi."""

    raw: RawStays
    patient: Ints
    arrow: Ints
    lo: Ints
    hi: Ints


class CostPlacer:
    def __init__(self, source: Source, times: Floats, patients: Patients, stays: Stays) -> None:
        self._source, self._account = source, source.account
        self._times, self._patients, self._stays = times, patients, stays
        self._stay_ends = stays.patient * len(times) + stays.hi
        none, nothing = np.zeros(0, dtype=np.int64), np.zeros(0)
        self.accruals = [Accruals(none, none, none, nothing, none, none.astype(bool))]
        self.totals: Literal["stay", "patient"] | None = None
        self.lumps = [Lumps(none, none, nothing, none.astype(bool), none)]
        self.initial = [InitialCosts(none, nothing, none)]

    def add_stay_costs(self, rows: Ordered, category: int) -> Mask:
        """Place the cost columns of the stays; return the stays whose total is not yet known."""
        real = rows.hi > rows.lo
        stay = np.cumsum(real) - 1
        length = self._times[rows.hi] - self._times[rows.lo]
        unknown = np.zeros(len(real), dtype=bool)
        sojourn, transition = rows.raw.sojourn_cost, rows.raw.transition_cost
        role = "total_cost" if "total_cost" in self._source.columns else "sojourn_cost"
        if sojourn is not None and self._has_values(role, sojourn):
            unknown = self._known_only_on_completion(rows, np.isnan(sojourn), length)
            blank = np.isnan(sojourn) & ~unknown & ((length > 0) | (rows.arrow >= 0))
            amount = self._filled(role, rows, sojourn, blank, rows.raw.state, length)
            even = np.flatnonzero((length > 0) & (amount != 0))
            rate = amount[even] / length[even]
            self.accruals.append(
                Accruals(
                    stay[even],
                    rows.lo[even],
                    rows.hi[even],
                    rate,
                    _all(even, category),
                    np.ones(len(even), dtype=bool),
                )
            )
            if len(even):
                self.totals = "patient" if role == "total_cost" else "stay"
            self._add_at_stop(rows, stay, amount * (length == 0), real, False, category)
        if transition is not None and self._has_values("transition_cost", transition):
            moved = rows.arrow >= 0
            blank = np.isnan(transition) & moved
            amount = self._filled(
                "transition_cost", rows, transition, blank, rows.arrow + 1, moved.astype(float)
            )
            if (misplaced := ~moved & (amount != 0)).any():
                self._warn(
                    "A transition cost stands on a row with no transition (row "
                    f"{listing(self._source.table.rows[rows.raw.position[misplaced]])}). It is counted as a "
                    "bill at the row's stop. Clear it if no such cost arose."
                )
            self._add_at_stop(rows, stay, amount, real & moved, True, category)
        return unknown[real]

    def add_bills(self, bills: RawBills, lo: Ints, hi: Ints, category: Ints) -> None:
        """Place bills whose ends are at the ticks ``lo`` and ``hi``."""
        account, times = self._account, self._times
        account.bills += len(lo)
        account.money_read += float(np.nansum(bills.amount))
        patient = np.maximum(bills.patient, 0)
        entry, end = self._patients.entry[patient], self._patients.exit[patient]
        instant = bills.stop - bills.start <= 2 * tolerance(bills.stop)
        before_zero = (bills.start < -tolerance(0.0)) | (hi == 0)
        inside = np.where(instant, (entry < hi) & (hi <= end), (entry < hi) & (lo < end))
        inside |= before_zero & (entry == 0)
        used = self._set_aside_strays(bills, inside)
        amount = used * fill_blanks(
            bills.cells,
            bills.columns["cost"],
            np.arange(len(lo)),
            np.where(used, bills.amount, np.nan),
            np.isnan(bills.amount) & used,
            category if bills.visit is None else bills.visit,
            self._patients.arm[patient],
            np.ones(len(lo)),
            self._source.settings.data.blank_costs,
            account,
        )
        at = np.flatnonzero(instant & (amount != 0))
        self._add_instants(patient[at], hi[at], amount[at], category[at])

        at = np.flatnonzero(~instant & (amount != 0))
        patient, category, amount = patient[at], category[at], amount[at]
        start, stop, entry, end = bills.start[at], bills.stop[at], entry[at], end[at]
        early = np.where(before_zero[at] & (entry == 0), np.minimum(stop, 0) - start, 0.0)
        # The snapped length, so that the pieces add up to the bill exactly.
        rate = amount / (times[hi[at]] - times[lo[at]] + np.where(start < 0, np.minimum(stop, 0) - start, 0))
        self.initial.append(InitialCosts(patient, rate * early, category).take(early > 0))
        if (early > 0).any():
            account.notes.append("The part of a bill that falls before time 0 is an initial cost.")
        first, last = np.maximum(lo[at], entry), np.minimum(hi[at], end)
        self._add_accruals(patient, first, last, rate, category)
        lost = amount - rate * (early + np.maximum(times[last] - times[first], 0))
        if (cut := np.abs(lost) > 1e-7 * np.abs(amount)).any():
            total, rows = float(lost[cut].sum()), bills.cells.table.rows[at[cut]]
            account.left_out.append(LeftOut("The part of a bill that lies outside follow-up", 0, total))
            self._warn(
                f"Part of {counted(len(rows), 'bill')} lies outside the patient's follow-up (row "
                f"{listing(rows)} of {bills.cells.table.name}). That part, {total:,.2f} in all, is left out."
            )

    def _warn(self, text: str) -> None:
        self._account.warnings.append(Finding(text))

    def _has_values(self, role: str, amount: Floats) -> bool:
        if np.isnan(amount).all():
            self._warn(f'The column "{self._source.columns[role]}" is blank throughout, so it adds no cost.')
            return False
        self._account.money_read += float(np.nansum(amount))
        return True

    def _known_only_on_completion(self, rows: Ordered, blank: Mask, length: Floats) -> Mask:
        sojourn = np.cumsum(starts_run(rows.patient, rows.raw.state)) - 1
        censored = (rows.arrow[ends_run(sojourn)] < 0)[sojourn] & (length > 0)
        chosen = self._source.settings.data.blank_costs != "refuse"
        return blank & censored & (not chosen or bool(blank[censored].all()))

    def _filled(
        self, role: str, rows: Ordered, amount: Floats, blank: Mask, kind: Ints, size: Floats
    ) -> Floats:
        source = self._source
        choice = source.settings.data.blank_costs
        return fill_blanks(
            source.cells,
            source.columns[role],
            rows.raw.position,
            amount,
            blank,
            kind,
            self._patients.arm[rows.patient],
            size,
            choice,
            self._account,
        )

    def _add_at_stop(
        self, rows: Ordered, stay: Ints, amount: Floats, is_used: Mask, of_move: bool, category: int
    ) -> None:
        """Amounts at the rows' stops: on the row's ``own`` stay, or else as a bill at that instant."""
        at = np.flatnonzero(is_used & (amount != 0))
        self.lumps.append(
            Lumps(stay[at], rows.hi[at], amount[at], np.full(len(at), of_move), _all(at, category))
        )
        at = np.flatnonzero(~is_used & (amount != 0))
        patient, tick = rows.patient[at], rows.hi[at]
        if (unseen := (tick > 0) & (tick <= self._patients.entry[patient])).any():
            raise self._source.fault(
                rows.raw.position[at[unseen]],
                "A cost falls at the instant of a late entry, before the patient is under observation",
                "Move it to a stay that has some length.",
            )
        self._add_instants(patient, tick, amount[at], _all(at, category))

    def _add_instants(self, patient: Ints, tick: Ints, amount: Floats, category: Ints) -> None:
        self.initial.append(InitialCosts(patient, amount, category).take(tick == 0))
        later = tick > 0
        stay, tick = self._stay_at(patient[later], tick[later]), tick[later]
        of_move = (self._stays.hi[stay] == tick) & (self._stays.arrow[stay] >= 0)
        self.lumps.append(Lumps(stay, tick, amount[later], of_move, category[later]))

    def _add_accruals(self, patient: Ints, lo: Ints, hi: Ints, rate: Floats, category: Ints) -> None:
        """Cut intervals at the changes of stay."""
        first = self._stay_at(patient, lo + 1)
        bill, stay = expand(first, np.where(hi > lo, self._stay_at(patient, hi) - first + 1, 0))
        lo, hi = np.maximum(lo[bill], self._stays.lo[stay]), np.minimum(hi[bill], self._stays.hi[stay])
        pieces = Accruals(stay, lo, hi, rate[bill], category[bill], np.zeros(len(bill), dtype=bool))
        self.accruals.append(pieces.take(self._times[hi] > self._times[lo]))

    def _stay_at(self, patient: Ints, tick: Ints) -> Ints:
        return np.searchsorted(self._stay_ends, patient * len(self._times) + tick)

    def _set_aside_strays(self, bills: RawBills, inside: Mask) -> Mask:
        """Which bills are used. The others are refused, or recorded as left out if that was chosen."""

        def leave_out(which: Mask, reason: str) -> LeftOut:
            self._account.left_out.append(
                LeftOut(reason, int(which.sum()), float(np.nansum(bills.amount[which])))
            )
            return self._account.left_out[-1]

        if (excluded := bills.patient == EXCLUDED).any():
            leave_out(excluded, "Bills of excluded patients")
        for stray, role, problem, reason in (
            (bills.patient == UNKNOWN, "id", "is a patient with no history", "of unknown patients"),
            (
                (bills.patient >= 0) & ~inside,
                "start",
                "puts a bill after the end of the patient's follow-up, or before its start",
                "outside follow-up",
            ),
        ):
            if not stray.any():
                continue
            if self._source.settings.data.stray_bills == "refuse":
                finding = bills.cells.finding(bills.columns[role], stray, problem, "Correct it.")
                remedy = Remedy.setting("Leave such bills out", "data.stray_bills", "exclude")
                raise refusal(replace(finding, remedies=(remedy,), setting="data.stray_bills", patients=()))
            entry = leave_out(stray, f"Bills {reason}")
            self._warn(
                f"Left out, as chosen: {counted(entry.rows, 'bill')} {reason}, worth {entry.money:,.2f} "
                f"(row {listing(bills.cells.table.rows[stray])} of {bills.cells.table.name})."
            )
        return (bills.patient >= 0) & inside


def _all(like: Ints, value: int) -> Ints:
    return np.full(len(like), value)
