"""Placing observed costs on the stays: initial costs, even accruals and lumps."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, divide, ends_run, expand, starts_run, sum_by
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Cells
from npvcore._data.histories.blanks import Blanks, Costs
from npvcore._data.histories.histories import Accruals, Charges, Lumps, Patients, Stays
from npvcore._data.layouts.bills import EXCLUDED, UNKNOWN, refuse_strays
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, counted, listing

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
        self.initial = [Charges(none, nothing, none, none)]
        self.blanks = Blanks(source, patients)
        self._strays: dict[tuple[str, ...], tuple[Finding, dict[int, int], float]] = {}

    def add_stay_costs(self, rows: Ordered, category: int) -> Mask:
        """Place the cost columns of the stays; return the stays whose total is not yet known."""
        real, covered = rows.hi > rows.lo, self._covered[rows.patient]
        stay, end, is_seen = np.cumsum(real) - 1, np.clip(covered, rows.lo, rows.hi), rows.hi <= covered
        length = self._times[end] - self._times[rows.lo]
        unknown, cells, position = np.zeros(len(real), dtype=bool), self._source.cells, rows.raw.position
        sojourn, transition, columns = rows.raw.sojourn_cost, rows.raw.transition_cost, self._source.columns
        categories = np.full(len(real), category)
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
            costs = Costs(
                cells, columns[role], position, rows.patient, sojourn, rows.raw.state, length, categories
            )
            amount, entry = self.blanks.filled(costs, blank)
            rate, undated = divide(amount, length), np.full(len(real), is_seen.all())
            accruals = Accruals(stay, rows.lo, end, rate, categories, undated, entry).take(rate != 0)
            self.accruals.append(accruals)
            if accruals.undated.any():
                self.totals = "patient" if role == "total_cost" else "stay"
            self._add_at_stop(
                rows, Charges(rows.patient, amount * (length == 0), categories, entry), real, False
            )
        if transition is not None and self._has_values("transition_cost", transition):
            moved = (rows.arrow >= 0) & is_seen
            transition = self._within_cover("transition_cost", position, transition, is_seen)
            column, size = columns["transition_cost"], moved.astype(float)
            costs = Costs(cells, column, position, rows.patient, transition, rows.arrow + 1, size, categories)
            amount, entry = self.blanks.filled(costs, np.isnan(transition) & moved)
            if (misplaced := ~moved & (amount != 0)).any():
                self._source.warn(
                    "A transition cost stands on a row with no transition (row "
                    f"{listing(self._source.table.rows[rows.raw.position[misplaced]])}). It is counted as a "
                    "bill at the row's stop. Clear it if no such cost arose."
                )
            self._add_at_stop(rows, Charges(rows.patient, amount, categories, entry), real & moved, True)
        return unknown[real]

    def add_bills(self, bills: RawBills, lo: Ints, hi: Ints, category: Ints) -> None:
        """Place bills whose ends are at the ticks ``lo`` and ``hi``."""
        account, times = self._account, self._times
        account.bills += len(lo)
        account.counts += len(lo) * bills.is_counted
        account.money_read += float(bills.money.sum())
        patient = np.maximum(bills.patient, 0)
        entry, end = self._patients.entry[patient], self._covered[patient]
        instant = bills.stop - bills.start <= 2 * tolerance(bills.stop)
        before_zero = (bills.start < -tolerance(0.0)) | (hi == 0)

        at_first_visit = instant & (hi == entry) & (self._source.data.layout == "panel")

        def is_inside(last: Ints) -> Mask:
            is_initial = at_first_visit | (before_zero & (entry == 0))
            return ((entry < hi) & np.where(instant, hi <= last, lo < last)) | (is_initial & (last >= 0))

        used = self._set_aside_strays(bills, is_inside(self._patients.exit[patient]), is_inside(end))
        given = np.where(used, bills.amount, np.nan)
        kind = category if bills.visit is None else bills.visit
        each = np.arange(len(lo)), patient, given, kind, np.ones(len(lo)), category
        costs = Costs(bills.cells, bills.columns["cost"], *each, bills)
        amount, blank = self.blanks.filled(costs, np.isnan(given) & used)
        charges = Charges(patient, amount, category, blank)

        at = np.flatnonzero(instant & (amount != 0))
        self._add_instants(charges.take(at), np.where(at_first_visit, 0, hi)[at])

        at = np.flatnonzero(~instant & (amount != 0))
        charges, amount = charges.take(at), amount[at]
        start, stop, entry, end = bills.start[at], bills.stop[at], entry[at], end[at]
        early = np.where(before_zero[at] & (entry == 0), np.minimum(stop, 0) - start, 0.0)
        # The snapped length, so that the pieces add up to the bill exactly.
        rate = amount / (times[hi[at]] - times[lo[at]] + np.where(start < 0, np.minimum(stop, 0) - start, 0))
        self.initial.append(replace(charges, amount=rate * early).take(early > 0))
        if (early > 0).any():
            account.notes.append("The part of a bill that falls before time 0 is an initial cost.")
        first, last = np.maximum(lo[at], entry), np.minimum(hi[at], end)
        self._add_accruals(replace(charges, amount=rate), first, last)
        lost = amount - rate * (early + np.maximum(times[last] - times[first], 0))
        if (cut := np.abs(lost) > 1e-7 * np.abs(amount)).any():
            total, rows = float(lost[cut].sum()) * (not bills.is_counted), bills.cells.table.rows[at[cut]]
            span = "cover" if (end < self._patients.exit[charges.patient])[cut].any() else "follow-up"
            account.leave_out(f"The part of a bill that lies outside {span}", 0, total)
            self._source.warn(
                f"Part of {counted(len(rows), 'bill')} lies outside the patient's {span} (row "
                f"{listing(rows)} of {bills.cells.table.name}). "
                f"That part{f', {total:,.2f} in all,' * bool(total)} is left out."
            )

    def _has_values(self, role: str, amount: Floats) -> bool:
        if np.isnan(amount).all():
            self._source.warn(
                f'The column "{self._source.columns[role]}" is blank throughout, so it adds no cost.'
            )
            return False
        self._account.money_read += float(np.nansum(amount))
        return True

    def _known_only_on_completion(self, rows: Ordered, blank: Mask, length: Floats) -> Mask:
        sojourn = np.cumsum(starts_run(rows.patient, rows.raw.state)) - 1
        censored = (rows.arrow[ends_run(sojourn)] < 0)[sojourn] & (length > 0)
        chosen = self._source.data.blank_costs != "refuse"
        return blank & censored & (not chosen or bool(blank[censored].all()))

    def _within_cover(self, role: str, position: Ints, amount: Floats, is_covered: Mask) -> Floats:
        """A column's amounts, with those after the end of cover as blanks."""
        if (stray := ~is_covered & (np.abs(amount) > 0)).any():
            rows = np.isin(np.arange(len(self._source.table)), position[stray])
            money = float(amount[stray].sum())
            self._leave_out(self._source.cells, self._source.columns[role], rows, money, *_UNCOVERED, 0)
        return np.where(is_covered, amount, np.nan)

    def _add_at_stop(self, rows: Ordered, charges: Charges, is_used: Mask, of_transition: bool) -> None:
        """A charge at each row's stop: on the row's own stay, or else as a bill at that instant."""
        stay, is_paid = np.cumsum(rows.hi > rows.lo) - 1, charges.amount != 0
        lumps = Lumps(
            stay, rows.hi, charges.amount, np.full(len(stay), of_transition), charges.category, charges.blank
        )
        self.lumps.append(lumps.take(is_used & is_paid))
        at = np.flatnonzero(~is_used & is_paid)
        tick = rows.hi[at]
        self._source.refuse(
            rows.raw.position[at[(tick > 0) & (tick <= self._patients.entry[rows.patient[at]])]],
            "A cost falls at the instant of a late entry, before the patient is under observation",
            "Move it to a stay that has some length.",
        )
        self._add_instants(charges.take(at), tick)

    def _add_instants(self, charges: Charges, tick: Ints) -> None:
        self.initial.append(charges.take(tick == 0))
        later, tick = charges.take(tick > 0), tick[tick > 0]
        stay = self._stay_at(later.patient, tick)
        of_transition = (self._stays.hi[stay] == tick) & (self._stays.arrow[stay] >= 0)
        self.lumps.append(Lumps(stay, tick, later.amount, of_transition, later.category, later.blank))

    def _add_accruals(self, yearly: Charges, lo: Ints, hi: Ints) -> None:
        """Cut intervals at the changes of stay."""
        first = self._stay_at(yearly.patient, lo + 1)
        bill, stay = expand(first, np.where(hi > lo, self._stay_at(yearly.patient, hi) - first + 1, 0))
        lo, hi = np.maximum(lo[bill], self._stays.lo[stay]), np.minimum(hi[bill], self._stays.hi[stay])
        yearly, undated = yearly.take(bill), np.zeros(len(bill), dtype=bool)
        pieces = Accruals(stay, lo, hi, yearly.amount, yearly.category, undated, yearly.blank)
        self.accruals.append(pieces.take(self._times[hi] > self._times[lo]))

    def _stay_at(self, patient: Ints, tick: Ints) -> Ints:
        return np.searchsorted(self._stay_ends, patient * len(self._times) + tick)

    def _set_aside_strays(self, bills: RawBills, is_followed: Mask, is_covered: Mask) -> Mask:
        """Which bills are used. The others are refused, or recorded as left out if that was chosen."""
        is_known, amount = bills.patient >= 0, bills.money
        excluded = bills.patient == EXCLUDED
        self._account.leave_out("Bills of excluded patients", excluded, float(amount[excluded].sum()))
        outside = "puts a bill after the end of the patient's follow-up, or before its start"
        for stray, role, words in (
            (bills.patient == UNKNOWN, "id", ("is a patient with no history", "of unknown patients")),
            (is_known & ~is_followed, "start", (outside, "outside follow-up")),
            (is_known & is_followed & ~is_covered & (np.abs(bills.amount) > 0), "start", _UNCOVERED),
        ):
            if stray.any():
                money = float(amount[stray].sum())
                self._leave_out(
                    bills.cells, bills.columns[role], stray, money, *words, int(stray.sum()), bills.occasion
                )
        return is_known & is_covered

    def _leave_out(
        self,
        cells: Cells,
        column: str,
        stray: Mask,
        money: float,
        problem: str,
        reason: str,
        rows: int,
        occasions: Ints | None = None,
    ) -> None:
        """``rows`` is how many the account loses."""
        refuse_strays(self._source, "bills", cells, column, stray, problem)
        self._account.leave_out(f"Bills {reason}", rows, money)
        numbers = cells.table.rows[stray].tolist()
        left_out, key = dict(enumerate(numbers)), (reason, *cells.table.columns)
        if occasions is not None:  # A visit's items come one by one, and share a warning.
            left_out = dict(zip(occasions[stray].tolist(), numbers, strict=True))
            if key in self._strays:
                warning, earlier, worth = self._strays[key]
                self._account.warnings.remove(warning)
                left_out, money = earlier | left_out, money + worth
        warning = Finding(
            f"Left out, as chosen: {counted(len(left_out), 'bill')} {reason}"
            f"{f', worth {money:,.2f}' * bool(money)} "
            f"(row {listing(sorted(set(left_out.values())))} of {cells.table.name})."
        )
        if occasions is not None:
            self._strays[key] = warning, left_out, money
        self._source.warn(warning)
