"""Placing observed costs on the stays: initial costs, even accruals and lumps."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, ends_run, expand, starts_run, sum_by
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Cells
from npvcore._data.histories.blanks import Blanks
from npvcore._data.histories.histories import Accruals, InitialCosts, Lumps, Patients, Stays
from npvcore._data.layouts.account import LeftOut
from npvcore._data.layouts.bills import EXCLUDED, UNKNOWN
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, counted, listing, refusal

NO_CATEGORY = "No category"
_UNCOVERED = ("puts a cost after the end of the patient's cover", "after the end of cover")


@dataclass(frozen=True)
class Ordered:
    """Every row of every history in order, with its ticks; rows of no length have lo equal to hi."""

    raw: RawStays
    patient: Ints
    arrow: Ints
    lo: Ints
    hi: Ints


class CostPlacer:
    def __init__(
        self, source: Source, times: Floats, patients: Patients, stays: Stays, covered: Ints | None
    ) -> None:
        """``covered`` is as in `Histories`."""
        self._source, self._account = source, source.account
        self._times, self._patients, self._stays = times, patients, stays
        self._covered = patients.exit if covered is None else covered
        self._stay_ends = stays.patient * len(times) + stays.hi
        none, nothing = np.zeros(0, dtype=np.int64), np.zeros(0)
        self.accruals = [Accruals(none, none, none, nothing, none, none.astype(bool), none)]
        self.totals: Literal["stay", "patient"] | None = None
        self.lumps = [Lumps(none, none, nothing, none.astype(bool), none, none)]
        self.initial = [InitialCosts(none, nothing, none, none)]
        self.blanks = Blanks(source, patients)

    def add_stay_costs(self, rows: Ordered, category: int) -> Mask:
        """Place the cost columns of the stays; return the stays whose total is not yet known."""
        real, covered = rows.hi > rows.lo, self._covered[rows.patient]
        stay, end, is_seen = np.cumsum(real) - 1, np.clip(covered, rows.lo, rows.hi), rows.hi <= covered
        length = self._times[end] - self._times[rows.lo]
        unknown, cells, position = np.zeros(len(real), dtype=bool), self._source.cells, rows.raw.position
        sojourn, transition, columns = rows.raw.sojourn_cost, rows.raw.transition_cost, self._source.columns
        role = "total_cost" if "total_cost" in columns else "sojourn_cost"
        if sojourn is not None and self._has_values(role, sojourn):
            if role == "total_cost" and not is_seen.all():  # It is for the time that is covered.
                whole, time = (
                    sum_by(rows.patient, each, len(self._patients))[rows.patient]
                    for each in (sojourn, length)
                )
                sojourn = np.where(time > 0, whole * divide(length, time), sojourn)
            sojourn = self._within_cover(role, position, sojourn, is_seen | (length > 0))
            unknown = self._known_only_on_completion(rows, np.isnan(sojourn), length)
            blank = np.isnan(sojourn) & ~unknown & ((length > 0) | (is_seen & (rows.arrow >= 0)))
            amount, entry = self.blanks.filled(
                cells, columns[role], position, rows.patient, sojourn, blank, rows.raw.state, length
            )
            even = np.flatnonzero((length > 0) & (amount != 0))
            rate, undated = amount[even] / length[even], np.full(len(even), is_seen.all())
            self.accruals.append(
                Accruals(
                    stay[even], rows.lo[even], end[even], rate, _all(even, category), undated, entry[even]
                )
            )
            if undated.any():
                self.totals = "patient" if role == "total_cost" else "stay"
            self._add_at_stop(rows, stay, amount * (length == 0), entry, real, False, category)
        if transition is not None and self._has_values("transition_cost", transition):
            moved = (rows.arrow >= 0) & is_seen
            transition = self._within_cover("transition_cost", position, transition, is_seen)
            blank, column = np.isnan(transition) & moved, columns["transition_cost"]
            amount, entry = self.blanks.filled(
                cells, column, position, rows.patient, transition, blank, rows.arrow + 1, moved.astype(float)
            )
            if (misplaced := ~moved & (amount != 0)).any():
                self._warn(
                    "A transition cost stands on a row with no transition (row "
                    f"{listing(self._source.table.rows[rows.raw.position[misplaced]])}). It is counted as a "
                    "bill at the row's stop. Clear it if no such cost arose."
                )
            self._add_at_stop(rows, stay, amount, entry, real & moved, True, category)
        return unknown[real]

    def add_bills(self, bills: RawBills, lo: Ints, hi: Ints, category: Ints) -> None:
        """Place bills whose ends are at the ticks ``lo`` and ``hi``."""
        account, times = self._account, self._times
        account.bills += len(lo)
        account.money_read += float(np.nansum(bills.amount))
        patient = np.maximum(bills.patient, 0)
        entry, end = self._patients.entry[patient], self._covered[patient]
        instant = bills.stop - bills.start <= 2 * tolerance(bills.stop)
        before_zero = (bills.start < -tolerance(0.0)) | (hi == 0)

        def is_inside(last: Ints) -> Mask:
            return ((entry < hi) & np.where(instant, hi <= last, lo < last)) | (
                before_zero & (entry == 0) & (last >= 0)
            )

        used = self._set_aside_strays(bills, is_inside(self._patients.exit[patient]), is_inside(end))
        amount, blank = self.blanks.filled(
            bills.cells,
            bills.columns["cost"],
            np.arange(len(lo)),
            patient,
            np.where(used, bills.amount, np.nan),
            np.isnan(bills.amount) & used,
            category if bills.visit is None else bills.visit,
            np.ones(len(lo)),
            bills.is_cut_short,
        )
        at = np.flatnonzero(instant & (amount != 0))
        self._add_instants(patient[at], hi[at], amount[at], category[at], blank[at])

        at = np.flatnonzero(~instant & (amount != 0))
        patient, category, amount, blank = patient[at], category[at], amount[at], blank[at]
        start, stop, entry, end = bills.start[at], bills.stop[at], entry[at], end[at]
        early = np.where(before_zero[at] & (entry == 0), np.minimum(stop, 0) - start, 0.0)
        # The snapped length, so that the pieces add up to the bill exactly.
        rate = amount / (times[hi[at]] - times[lo[at]] + np.where(start < 0, np.minimum(stop, 0) - start, 0))
        self.initial.append(InitialCosts(patient, rate * early, category, blank).take(early > 0))
        if (early > 0).any():
            account.notes.append("The part of a bill that falls before time 0 is an initial cost.")
        first, last = np.maximum(lo[at], entry), np.minimum(hi[at], end)
        self._add_accruals(patient, first, last, rate, category, blank)
        lost = amount - rate * (early + np.maximum(times[last] - times[first], 0))
        if (cut := np.abs(lost) > 1e-7 * np.abs(amount)).any():
            total, rows = float(lost[cut].sum()), bills.cells.table.rows[at[cut]]
            span = "cover" if (end < self._patients.exit[patient])[cut].any() else "follow-up"
            account.left_out.append(LeftOut(f"The part of a bill that lies outside {span}", 0, total))
            self._warn(
                f"Part of {counted(len(rows), 'bill')} lies outside the patient's {span} (row "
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

    def _within_cover(self, role: str, position: Ints, amount: Floats, is_covered: Mask) -> Floats:
        """A column's amounts, with those after the end of cover as blanks."""
        if (stray := ~is_covered & (np.abs(amount) > 0)).any():
            rows = np.isin(np.arange(len(self._source.table)), position[stray])
            money = float(amount[stray].sum())
            self._leave_out(self._source.cells, self._source.columns[role], rows, money, *_UNCOVERED, 0)
        return np.where(is_covered, amount, np.nan)

    def _add_at_stop(
        self,
        rows: Ordered,
        stay: Ints,
        amount: Floats,
        blank: Ints,
        is_used: Mask,
        of_transition: bool,
        category: int,
    ) -> None:
        """Amounts at the rows' stops: on the row's own stay, or else as a bill at that instant."""
        at = np.flatnonzero(is_used & (amount != 0))
        self.lumps.append(
            Lumps(
                stay[at],
                rows.hi[at],
                amount[at],
                np.full(len(at), of_transition),
                _all(at, category),
                blank[at],
            )
        )
        at = np.flatnonzero(~is_used & (amount != 0))
        patient, tick = rows.patient[at], rows.hi[at]
        if (unseen := (tick > 0) & (tick <= self._patients.entry[patient])).any():
            raise self._source.fault(
                rows.raw.position[at[unseen]],
                "A cost falls at the instant of a late entry, before the patient is under observation",
                "Move it to a stay that has some length.",
            )
        self._add_instants(patient, tick, amount[at], _all(at, category), blank[at])

    def _add_instants(self, patient: Ints, tick: Ints, amount: Floats, category: Ints, blank: Ints) -> None:
        self.initial.append(InitialCosts(patient, amount, category, blank).take(tick == 0))
        later = tick > 0
        stay, tick = self._stay_at(patient[later], tick[later]), tick[later]
        of_transition = (self._stays.hi[stay] == tick) & (self._stays.arrow[stay] >= 0)
        self.lumps.append(Lumps(stay, tick, amount[later], of_transition, category[later], blank[later]))

    def _add_accruals(
        self, patient: Ints, lo: Ints, hi: Ints, rate: Floats, category: Ints, blank: Ints
    ) -> None:
        """Cut intervals at the changes of stay."""
        first = self._stay_at(patient, lo + 1)
        bill, stay = expand(first, np.where(hi > lo, self._stay_at(patient, hi) - first + 1, 0))
        lo, hi = np.maximum(lo[bill], self._stays.lo[stay]), np.minimum(hi[bill], self._stays.hi[stay])
        pieces = Accruals(
            stay, lo, hi, rate[bill], category[bill], np.zeros(len(bill), dtype=bool), blank[bill]
        )
        self.accruals.append(pieces.take(self._times[hi] > self._times[lo]))

    def _stay_at(self, patient: Ints, tick: Ints) -> Ints:
        return np.searchsorted(self._stay_ends, patient * len(self._times) + tick)

    def _set_aside_strays(self, bills: RawBills, is_followed: Mask, is_covered: Mask) -> Mask:
        """Which bills are used. The others are refused, or recorded as left out if that was chosen."""
        is_known, amount = bills.patient >= 0, np.nan_to_num(bills.amount)
        if (excluded := bills.patient == EXCLUDED).any():
            self._account.left_out.append(
                LeftOut("Bills of excluded patients", int(excluded.sum()), float(amount[excluded].sum()))
            )
        outside = "puts a bill after the end of the patient's follow-up, or before its start"
        for stray, role, words in (
            (bills.patient == UNKNOWN, "id", ("is a patient with no history", "of unknown patients")),
            (is_known & ~is_followed, "start", (outside, "outside follow-up")),
            (is_known & is_followed & ~is_covered & (amount != 0), "start", _UNCOVERED),
        ):
            if stray.any():
                money = float(amount[stray].sum())
                self._leave_out(bills.cells, bills.columns[role], stray, money, *words, int(stray.sum()))
        return is_known & is_covered

    def _leave_out(
        self, cells: Cells, column: str, stray: Mask, money: float, problem: str, reason: str, rows: int
    ) -> None:
        """``rows`` is how many the account loses."""
        if self._source.settings.data.stray_bills == "refuse":
            finding = cells.finding(column, stray, problem, "Correct it.")
            remedy = Remedy.setting("Leave such bills out", "data.stray_bills", "exclude")
            raise refusal(replace(finding, remedies=(remedy,), setting="data.stray_bills", patients=()))
        self._account.left_out.append(LeftOut(f"Bills {reason}", rows, money))
        self._warn(
            f"Left out, as chosen: {counted(int(stray.sum()), 'bill')} {reason}, worth {money:,.2f} "
            f"(row {listing(cells.table.rows[stray])} of {cells.table.name})."
        )


def _all(like: Ints, value: int) -> Ints:
    return np.full(len(like), value)
