"""The five layouts, each read into stays."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, divide, ends_run, starts_run, sum_by
from npvcore._data.layouts.ordering import order_events
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import InputError


def read_stays(source: Source) -> RawStays:
    return _READERS[source.settings.data.layout](source)


def with_total_costs(source: Source, stays: RawStays) -> RawStays:
    """Spread each patient's total cost, if the wide table has one, evenly over their stays."""
    if "total_cost" not in source.columns:
        return stays
    length = stays.stop - stays.start
    followed = sum_by(stays.position, length, len(source.table))[stays.position]
    share = np.where(followed > 0, divide(length, followed), starts_run(stays.position))
    return replace(
        stays, sojourn_cost=source.cells.numbers(source.columns["total_cost"])[stays.position] * share
    )


def _sojourns(source: Source) -> RawStays:
    state, target = source.state_column("from"), source.state_column("to", may_be_blank=True)
    start, stop = source.required_years("start", "stop")
    sojourn_cost, transition_cost = [
        source.cells.numbers(source.columns[role]) if role in source.columns else None
        for role in ("sojourn_cost", "transition_cost")
    ]
    return RawStays(
        np.arange(len(state)),
        state,
        np.where(target == state, -1, target),
        start,
        stop,
        sojourn_cost,
        transition_cost,
    )


def _events(source: Source) -> RawStays:
    state = source.state_column("state", may_be_blank=True)
    (time,) = source.required_years("time")
    order = order_events(source, state, time)
    patient, state, time = source.patient[order], state[order], time[order]
    first, last = starts_run(patient), ends_run(patient)
    if (misplaced := (state < 0) & (first | ~last)).any():
        raise source.fault(
            order[misplaced],
            "A row that names no state is not the last of a patient's several rows",
            "Fill in the state; only a last row can mark censoring.",
        )
    opens = np.flatnonzero(~last | first)
    closes = np.where(last[opens], opens, opens + 1)
    target = np.where(state[closes] == state[opens], -1, state[closes])
    return RawStays(order[opens], state[opens], target, time[opens], time[closes])


def _msdata(source: Source) -> RawStays:
    state, target = source.state_column("from"), source.state_column("to")
    start, stop = source.required_years("Tstart", "Tstop")
    happened = source.required_statuses("status")
    order = np.lexsort((~happened, state, stop, start, source.patient))
    leads = starts_run(*(key[order] for key in (source.patient, start, stop, state)))
    # Only a stay of no length can truly occur twice.
    repeated = ~leads & happened[order]
    if (clash := repeated & (start < stop)[order]).any():
        raise source.fault(
            order[clash],
            "One stay has several rows with status 1",
            "Keep status 1 for the move that happened.",
        )
    kept = order[leads | repeated]
    moved = happened[kept] & (target[kept] != state[kept])
    pairs = np.unique((state * len(source.states) + target)[state != target])
    return RawStays(
        kept,
        state[kept],
        np.where(moved, target[kept], -1),
        start[kept],
        stop[kept],
        possible_arrows=frozenset(divmod(int(pair), len(source.states)) for pair in pairs),
    )


def _cost_history(source: Source) -> RawStays:
    alive, dead = source.state(source.label("Alive")), source.state(source.label("Dead"))
    died = source.required_statuses("delta")
    columns = [source.columns["surv"]]
    if source.cells.holds_dates(columns[0]):
        columns.append(source.columns["start"])
    end = source.years(columns)[0]
    source.cells.require(columns[0], np.isnan(end))
    _, first = np.unique(source.patient, return_index=True)
    usual = first[source.patient]
    if (differs := (end != end[usual]) | (died != died[usual])).any():
        raise source.fault(
            np.flatnonzero(differs),
            "A patient's bills disagree about the survival time or the death indicator",
            "Give every row of a patient the same values.",
        )
    count = len(first)
    return RawStays(
        first,
        np.full(count, alive),
        np.where(died[first], dead, -1),
        np.zeros(count),
        end[first],
        possible_arrows=frozenset({(alive, dead)}),
    )


def _wide(source: Source) -> RawStays:
    count = len(source.table)
    if len(source.ids) < count:
        raise source.fault(
            np.flatnonzero(np.bincount(source.patient)[source.patient] > 1),
            "The wide layout has one row a patient, and an id occurs more than once",
            "Remove the repeats, or choose another layout.",
        )
    entered, event_time, entry, end = _wide_times(source)
    # One candidate stay for each event and one after the last; events that did not occur sort to the back.
    order = np.argsort(event_time, axis=1, kind="stable")
    times = np.take_along_axis(event_time, order, axis=1)
    targets = np.where(np.isnan(times), -1, entered[order])
    start = np.column_stack([entry, times])
    stop = np.column_stack([np.where(np.isnan(times), end[:, None], times), end])
    state = np.column_stack([np.zeros(count, dtype=np.int64), targets])
    target = np.column_stack([targets, np.full(count, -1)])
    target[target == state] = -1
    real = state >= 0
    return RawStays(np.nonzero(real)[0], state[real], target[real], start[real], stop[real])


def _wide_times(source: Source) -> tuple[Ints, Floats, Floats, Floats]:
    """Each event's state, its times by patient (NaN if it did not occur), and the ends of follow-up."""
    cells, table = source.cells, source.table
    if not source.states:
        source.state(source.label("Start"))
    roles = dict(source.columns)
    events = []
    for name, event in source.settings.data.events.items():
        state, column = source.state(source.label(name)), table.find(event.time, f"data.events.{name}")
        if state == 0 and event.status is None and "start" not in roles:
            roles["start"] = column
        else:
            events.append((state, column, event.status and table.find(event.status, f"data.events.{name}")))
    if not events:
        raise InputError(
            'The wide layout needs its events. Add [data.events] with State = { time = "column", '
            'status = "column" } for each state that a patient can enter.'
        )
    columns = [column for _, column, _ in events] + [roles[r] for r in ("start", "stop") if r in roles]
    years = dict(zip(columns, source.years(columns), strict=True))
    if source.first_day is not None and "start" not in roles:
        raise InputError(
            "The event times are calendar dates, and no column says when each patient's follow-up began. "
            'Choose the date of entry: data.columns = { start = "column" }.'
        )
    entry = years[roles["start"]] if "start" in roles else np.zeros(len(table))
    cells.require(roles.get("start", ""), np.isnan(entry))
    end = np.fmax.reduce([times for column, times in years.items() if column != roles.get("start")])
    if np.isnan(end).any():
        raise source.fault(
            np.flatnonzero(np.isnan(end)),
            "A row has no event time and no end of follow-up",
            'Choose the column of last contact: data.columns = { stop = "column" }.',
        )
    event_time = []
    for _, column, status_column in events:
        times = years[column]
        if status_column:
            status = cells.statuses(status_column)
            cells.require(status_column, np.isnan(status) & ~np.isnan(times))
            cells.require(column, (status == 1) & np.isnan(times))
            times = np.where(status == 1, times, np.nan)
        event_time.append(times)
    return np.array([state for state, _, _ in events]), np.column_stack(event_time), entry, end


_READERS: dict[str, Callable[[Source], RawStays]] = {
    "sojourns": _sojourns,
    "wide": _wide,
    "events": _events,
    "msdata": _msdata,
    "cost-history": _cost_history,
}
