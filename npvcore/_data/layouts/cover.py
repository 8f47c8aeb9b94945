"""Until when each patient's bills are complete: by a column, by having none, or by where they end."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats, Ints, divide, max_by
from npvcore._core.clock import tolerance
from npvcore._data.layouts.bills import years_of
from npvcore._data.layouts.rows import FollowUp, RawBills
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, counted

_UNEXPLAINED = 0.05


@dataclass(frozen=True)
class Billing:
    """For each patient of the file: on how many occasions they were billed, and when the last bill ends."""

    count: Ints
    last: Floats

    @classmethod
    def of(cls, source: Source, bills: list[RawBills]) -> "Billing | None":
        """Of the ledgers alone, since a cost in a column of the histories is never simply absent."""
        ledgers = [some for some in bills if some.is_ledger]
        if not ledgers:
            return None
        patient, stop = (
            np.concatenate([getattr(some, key) for some in ledgers]) for key in ("patient", "stop")
        )
        patient, stop = patient[patient >= 0], stop[patient >= 0]
        last = max_by(patient, stop, len(source.ids), 0)
        occasions = np.unique(patient + stop.clip(0) / (1 + last.max())).astype(np.int64)
        return cls(np.bincount(occasions, minlength=len(last)), last)

    def chances(self, patient: Ints, entry: Floats, end: Floats) -> Floats:
        """Of a last bill so early if the bills went on to the ``end``: the largest of n uniform times."""
        share = np.where(end > entry, divide(self.last[patient] - entry, end - entry), 1.0)
        return np.asarray(share.clip(0, 1) ** self.count[patient])


def times_of_patients(source: Source, name: str, setting: str) -> Floats:
    """A column of times or dates, as years on each patient's clock. NaN is blank."""
    column = source.table.find(name, setting)
    if source.cells.is_blank(column):
        return np.full(len(source.ids), np.nan)
    return source.of_patients(years_of(source, source.cells, [column], source.patient)[0], column)


def read_cover(
    source: Source, follow_up: FollowUp, billing: Billing | None, of_forms: Floats
) -> Floats | None:
    """Until when each patient's bills are complete. Infinity is throughout, and minus that is never.

    None if everyone is covered throughout.
    """
    data, entry, end = source.data, follow_up.entry, follow_up.end
    cover = np.minimum(of_forms, _stated(source, entry) if "cost_until" in source.columns else np.inf)
    if billing is None:
        cover = np.minimum(cover, source.asked_until)
    elif short := int((source.asked_until < np.inf).sum()):
        source.warn(
            f"For {counted(short, 'survivor')}, only the bills count after their last visit with a cost to "
            "give, so costs are too low. Give their later visits, with blank costs."
        )
    if data.claims_lag:
        cover = np.minimum(
            cover, np.where(follow_up.has_ended, np.inf, np.maximum(end - data.claims_lag, entry))
        )
    if isinstance(data.bills_end, float):
        cover = np.minimum(cover, np.where(entry > data.bills_end, -np.inf, data.bills_end))
    if billing and data.bills_end == "last_bill":
        stopped = billing.chances(np.arange(len(end)), entry, np.minimum(cover, end)) < _UNEXPLAINED
        cover = np.where(stopped, np.maximum(billing.last, entry), cover)
    if billing and (unbilled := billing.count == 0).any():
        if data.unbilled == "unknown":
            cover[unbilled] = -np.inf
        elif data.unbilled is None:
            source.warn(_on_unbilled(int(unbilled.sum())))
    if billing and data.unbilled:
        count = counted(int(unbilled.sum()), "patient")
        source.note(f"With no bill, and so a cost that is {data.unbilled}, as chosen: {count}.")
    cover[cover >= end - tolerance(end)] = np.inf
    if np.isposinf(cover).all():
        return None
    source.note(
        f"Costs are not known to the end of follow-up for {counted(int((cover < np.inf).sum()), 'patient')}. "
        "They are taken to be like the others who are then in the same arm and state, and still covered."
    )
    return cover


def _stated(source: Source, entry: Floats) -> Floats:
    column = source.columns["cost_until"]
    cover = times_of_patients(source, column, "data.columns.cost_until")
    cause = f'The bills end ("{column}") before the patient is first seen'
    advice = "Correct the time. For a patient who was never covered, give their time of entry."
    source.refuse((cover < entry - tolerance(entry))[source.patient], cause, advice)
    if (blank := np.isnan(cover)).any():
        text = (
            f'"{column}" is blank for {counted(int(blank.sum()), "patient")}, whose bills are taken to be '
            "complete throughout. For any who were never covered, give their time of entry."
        )
        source.warn(text)
    return np.where(blank, np.inf, cover)


def _on_unbilled(count: int) -> Finding:
    text = (
        f"There is no bill for {counted(count, 'patient')}, and that counts as a cost of zero. If their "
        "bills were never collected, costs are too low."
    )
    answers = {"They cost nothing": "zero", "Their costs are unknown": "unknown"}
    return Finding.choice(text, "data.unbilled", answers, "warning")
