"""The wide layout: a time for each event, in one row for each patient or in one for each endpoint."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from npvcore._arrays import Floats, divide, starts_run, sum_by
from npvcore._core.clock import tolerance
from npvcore._data.layouts import last_contact, overlap, recurring
from npvcore._data.layouts.endpoints import Endpoints, read_endpoints
from npvcore._data.layouts.episodes import with_episodes
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import closings
from npvcore._errors import Finding, counted, refusal


def read_wide(source: Source) -> RawStays:
    read = last_contact.with_late_deaths(source, read_endpoints(source))
    if "total_cost" in source.columns:
        column = source.columns["total_cost"]
        source.totals = source.of_patients(
            source.cells.where(read.in_use).amounts(column), column, read.in_use
        )
    endpoints = overlap.without_deaths(source, read.every)
    event_time = np.column_stack([end.when for end in endpoints])
    for earlier, later in combinations(event_time.T, 2):
        # Times in different units differ in their last digit, which must not decide the order of events.
        np.copyto(earlier, later, where=np.abs(earlier - later) <= tolerance(later))
    end = _ends_of_follow_up(source, read)
    until = overlap.seen_until(source, endpoints, read.entry, np.fmin(end, read.death))

    # One candidate stay for each event and one after the last; events that did not occur sort to the back.
    count = len(end)
    order = np.argsort(event_time, axis=1, kind="stable")
    times = np.take_along_axis(event_time, order, axis=1)
    targets = np.where(np.isnan(times), -1, np.array([end.state for end in endpoints])[order])
    start = np.column_stack([read.entry, times])
    stop = np.column_stack([np.where(np.isnan(times), end[:, None], times), end])
    state = np.column_stack([np.zeros(count, dtype=np.int64), targets])
    target = np.column_stack([targets, np.full(count, -1)])
    target[target == state] = -1
    real = state >= 0
    patient, step = np.nonzero(real)
    stays = RawStays(
        endpoints[0].position[patient],
        state[real],
        target[real],
        start[real],
        stop[real],
        is_implied=(step > 0) & (target[real] < 0),
        seen_until=None if until is None else until[patient],
    )
    if not source.data.recurring:
        return stays
    endings = [end.state for end in overlap.endings(source, endpoints)]
    episodes = last_contact.without_fillers(source, read, recurring.in_columns(source), end)
    return with_episodes(source, stays, episodes, endings)


def with_total_costs(source: Source, stays: RawStays) -> RawStays:
    """Spread each patient's total cost evenly over their stays, unless it has an end of its own."""
    if source.totals is None or "cost_stop" in source.columns:
        return stays
    patient, length = source.patient[stays.position], stays.stop - stays.start
    followed = sum_by(patient, length, len(source.ids))[patient]
    share = np.where(followed > 0, divide(length, followed), starts_run(patient))
    return replace(stays, sojourn_cost=source.totals[patient] * share)


def _ends_of_follow_up(source: Source, read: Endpoints) -> Floats:
    """The latest time in a patient's row, or the closing date where the row gives no last contact."""
    position, end = read.every[0].position, read.latest
    has_contact = ~np.isnan(
        np.fmax.reduce([read.stop, *(np.where(e.happened, np.nan, e.time) for e in read.every)])
    )
    if (closing := source.timing.closing()) is None:
        if np.isnan(end).any():
            raise refusal(_no_end(source, position[np.isnan(end)], end))
        return end
    late = ~has_contact & (read.entry > closing + tolerance(closing))
    source.refuse(position[late], "A patient enters after the closing date", "Correct the one or the other.")
    if (after := ~has_contact & (end > closing + tolerance(closing))).any():
        advice = (
            "They count, though survivors are not followed that long, which overstates the risk. Check "
            "the date."
        )
        source.warn(source.finding(position[after], "An event comes after the closing date", advice))
    source.note(
        f"Followed to the close of the study ({source.data.closing}), for want of a last contact: "
        f"{counted(int((~has_contact & np.isnan(read.death)).sum()), 'patient')}."
    )
    return np.where(has_contact, end, np.fmax(end, closing))


def _no_end(source: Source, positions: np.ndarray, end: Floats) -> Finding:
    remedies = closings(source.timing, end, source.table.title)
    advice = "Choose the column of last contact, or say when the study closed."
    finding = source.finding(positions, "A row has no event time and no end of follow-up", advice, *remedies)
    # To leave out the survivors would be no remedy.
    is_few = len(positions) < len(end) / 20
    return replace(finding, setting="data.closing", patients=finding.patients if is_few else ())
