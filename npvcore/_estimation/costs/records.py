"""The records that the cost models are fitted to, cut at the horizon: Gardiner, Liu and Luo, section 3.4."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, Mask, ends_run, expand, starts_run, sum_by
from npvcore._core.clock import count_before, count_through, tolerance
from npvcore._data.histories.histories import Histories


@dataclass(frozen=True)
class Records(Columns):
    """Fully observed costs (s = 1), in order of patient and time."""

    patient: Ints
    arm: Ints
    stream: Ints
    """The arrow or the state."""
    interval: Ints
    cost: Floats
    exposure: Floats
    """The length in years, or 1 for a transition."""
    time: Floats
    entered: Floats
    """The time at which the state was entered, or 0 if that was earlier, as the predictions have it."""
    x: Floats
    weight_tick: Ints
    """The last tick before the record was complete, where G is read."""
    by_category: "CategoryCosts"


@dataclass(frozen=True)
class CategoryCosts(Columns):
    """The pieces that the records' costs are made of; none if the bills have no categories."""

    record: Ints
    category: Ints
    amount: Floats

    @classmethod
    def of(
        cls, histories: Histories, kept: Mask, record: Ints, category: Ints, amount: Floats
    ) -> "CategoryCosts":
        """The pieces of the records that are ``kept``, which are numbered anew."""
        pieces = cls(record, category, amount).take(kept[record] & bool(histories.categories))
        return cls((np.cumsum(kept) - 1)[pieces.record], pieces.category, pieces.amount)


def transition_records(histories: Histories, x: Floats, horizon: float) -> Records:
    """One record for each transition up to and at the horizon. ``x`` has the shape (stays, terms)."""
    stays, lumps = histories.stays, histories.lumps
    cost = sum_by(lumps.stay, lumps.amount * lumps.of_transition, len(stays))
    kept = (stays.arrow >= 0) & (stays.hi < count_through(histories.times, horizon))
    rows = np.flatnonzero(kept)
    patient, tick = stays.patient[rows], stays.hi[rows]
    return Records(
        patient,
        histories.patients.arm[patient],
        stays.arrow[rows],
        np.zeros_like(rows),
        cost[rows],
        np.ones(len(rows)),
        histories.times[tick],
        np.maximum(histories.entered()[0][rows], 0),
        x[rows],
        tick - 1,
        CategoryCosts.of(histories, kept, lumps.stay, lumps.category, lumps.amount * lumps.of_transition),
    )


def sojourn_records(
    histories: Histories, x: Floats, edges: Floats, intervals: Floats
) -> tuple[Records, bool]:
    """One record for each stay and each span between ``edges``, which run from 0 to the horizon.

    A span is complete if the patient is followed to its end, even if censored then.
    Split rows are joined unless a covariate changes. The second result says whether only finished
    stays could be used, because the cost of an unfinished one is unknown even for its earlier spans.
    """
    stays, times, horizon = histories.stays, histories.times, edges[-1]
    new_sojourn = starts_run(stays.patient, stays.state)
    new_segment = new_sojourn | starts_run(stays.patient, *x.T)
    segment_of_stay = np.cumsum(new_segment) - 1
    first, last = np.flatnonzero(new_segment), np.flatnonzero(ends_run(segment_of_stay))
    start, stop = times[stays.lo[first]], times[stays.hi[last]]
    first_span, spans = _spans(start, stop, edges)
    segment, span = expand(first_span, spans)
    origin = np.cumsum(spans) - spans - first_span
    begin, end = np.maximum(start[segment], edges[span]), np.minimum(stop[segment], edges[span + 1])

    accruals, lumps = histories.accruals, histories.lumps
    lo, hi = times[accruals.lo], times[accruals.hi]
    piece, part = expand(*_spans(lo, hi, edges))
    length = np.minimum(hi[piece], edges[part + 1]) - np.maximum(lo[piece], edges[part])
    accrued = (
        origin[segment_of_stay[accruals.stay[piece]]] + part,
        accruals.category[piece],
        accruals.rate[piece] * length,
    )
    lumps = lumps.take(~lumps.of_transition & (lumps.tick < count_through(times, horizon)))
    owner = segment_of_stay[lumps.stay]
    part = np.maximum(count_before(edges[1:-1], times[lumps.tick]), first_span[owner])
    paid = CategoryCosts.joined(
        CategoryCosts(*accrued), CategoryCosts(origin[owner] + part, lumps.category, lumps.amount)
    )
    cost = sum_by(paid.record, paid.amount, len(span))

    censored = ends_run(stays.patient) & (stays.arrow < 0)
    observed: Mask = ~censored[last][segment] | (stop[segment] >= edges[span + 1] - tolerance(horizon))
    complete_at = end
    unknown = np.bincount(segment_of_stay[stays.cost_unknown], minlength=len(first)) > 0
    finished_only = bool((observed & unknown[segment]).any())
    if finished_only:
        sojourn_end = np.flatnonzero(np.roll(new_sojourn, -1))[np.cumsum(new_sojourn) - 1][first][segment]
        observed, complete_at = ~censored[sojourn_end], times[stays.hi[sojourn_end]]
    stay, middle = first[segment[observed]], (begin + end)[observed] / 2
    records = Records(
        stays.patient[stay],
        histories.patients.arm[stays.patient[stay]],
        stays.state[stay],
        count_before(intervals, middle),
        cost[observed],
        np.maximum(end - begin, 0)[observed],
        middle,
        np.maximum(histories.entered()[0][stay], 0),
        x[stay],
        np.maximum(count_before(times, complete_at[observed]) - 1, 0),
        CategoryCosts.of(histories, observed, paid.record, paid.category, paid.amount),
    )
    return records, finished_only


def _spans(start: Floats, stop: Floats, edges: Floats) -> tuple[Ints, Ints]:
    """The first span that each interval touches, and how many it touches."""
    last = count_before(edges[1:-1], stop)
    first = np.minimum(count_through(edges[1:-1], start), last)
    inside = (start < edges[-1] - tolerance(edges[-1])) | (stop <= edges[-1] + tolerance(edges[-1]))
    return first, (last - first + 1) * inside
