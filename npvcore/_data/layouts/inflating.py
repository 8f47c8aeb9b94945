"""Bringing dated bills to the price year."""

from dataclasses import replace

import numpy as np

from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS
from npvcore._errors import Finding, Remedy, listing, refusal

_AS_THEY_STAND = Remedy.setting("Take the bills as they stand", "data.inflate_bills", None)
_OF_STAYS = ("sojourn_cost", "transition_cost", "total_cost")
_LONGEST = 1.25
"""Years that an amount may cover with no warning, which allows for a yearly visit that comes late."""


def inflated(source: Source, bills: list[RawBills]) -> list[RawBills]:
    """Each amount by the calendar year in which its bill begins, or of the visit that reports it."""
    valuation, first_day = source.settings.valuation, source.timing.first_day
    if first_day is None or all(some.is_counted for some in bills):
        text = "Bills are to be brought to the price year, and there are no amounts with a calendar date."
        raise refusal(Finding(text, (_AS_THEY_STAND,), "data.inflate_bills"))
    if valuation.price_year is None:
        text = "Bills are to be brought to the price year, and none is given. Give one."
        raise refusal(Finding(text, (_AS_THEY_STAND,), "valuation.price_year"))
    if "cost_stop" not in source.columns and (undated := set(_OF_STAYS) & set(source.columns)):
        columns = listing(sorted(source.columns[role] for role in undated))
        source.warn(f"The costs in {columns} have no date of their own, and count as in the price year.")
    source.note("Each dated amount is brought to the price year by the index of its own year.")

    def one(some: RawBills) -> RawBills:
        begins = some.start + source.data.inclusive_days / DAYS if some.is_ledger else some.stop
        days = np.floor(first_day[np.maximum(some.patient, 0)] + begins * DAYS + 1e-6)
        years = np.nan_to_num(days).astype("datetime64[D]").astype("datetime64[Y]").astype(np.int64) + 1970
        distinct, which = np.unique(years, return_inverse=True)
        factor = np.array([valuation.to_price_year(year) for year in distinct.tolist()])[which]
        is_paid = (some.patient >= 0) & (some.amount != 0)
        if (lacking := np.isnan(factor) & is_paid).any():
            absent = valuation.lacking_in_index(np.unique(years[lacking]).tolist())
            problem = f"needs the price index of {listing(absent)}, which is not given"
            some.cells.refuse(
                some.columns["start"],
                lacking,
                problem,
                "Add it to the index.",
                setting="valuation.price_index",
            )
        if (long := (some.stop - some.start > _LONGEST) & is_paid).any():
            source.warn(
                "An amount that covers over a year is converted whole by the index of the year in which it "
                f"{'begins' if some.is_ledger else 'ends'} (row {listing(some.cells.table.rows[long])} of "
                f"{some.cells.table.name}). If it was paid over the years, give it as a bill for each."
            )
        source.account.bill_years.update(np.unique(years[is_paid]).tolist())
        return replace(some, amount=some.amount * np.nan_to_num(factor, nan=1.0))

    return [some if some.is_counted else one(some) for some in bills]
