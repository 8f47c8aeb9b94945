"""Reading a table into stays, and the four layouts that have several rows for a patient."""

from collections.abc import Callable

import numpy as np

from npvcore._arrays import Floats, Mask, ends_run, starts_run
from npvcore._data.layouts.codings import role_status
from npvcore._data.layouts.intervals import costs_of_rows, periods, read_intervals
from npvcore._data.layouts.ordering import order_events
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.visits import read_visits
from npvcore._data.layouts.wide import read_wide
from npvcore._errors import Finding, Remedy, counted


def read_stays(source: Source) -> RawStays:
    data = source.settings.data
    ignored = {
        "events": data.events and data.layout not in ("wide", "visits", "intervals"),
        "visit_times": data.visit_times and (data.layout != "visits" or data.visits),
        "several_rows": data.several_rows == "merge" and data.layout != "wide",
        "visits": data.visits and data.layout != "visits",
        "unseen": data.unseen == "censor" and data.layout != "wide",
        "closing": data.closing is not None
        and data.layout in ("msdata", "cost-history", "visits", "intervals"),
    }
    for key in filter(ignored.get, ignored):
        text = f'The setting "{key}" has no meaning in the {data.layout} layout, so it is not used.'
        source.account.warnings.append(Finding(text, (Remedy.setting("Remove it", f"data.{key}", None),)))
    for name in (name for name, event in data.events.items() if event.recurs and data.layout != "intervals"):
        remedy = Remedy("Remove that", {("data", "events", name, "recurs"): None})
        text = f'"{name}" is said to recur, which needs rows of start and stop, so that is not used.'
        source.account.warnings.append(Finding(text, (remedy,)))
    return _READERS[data.layout](source)


def _sojourns(source: Source) -> RawStays:
    state, target = source.state_column("from"), source.state_column("to", may_be_blank=True)
    start, stop = periods(source, target < 0)
    if (closing := source.timing.closing()) is not None:
        stop = np.where(np.isnan(stop) & ((target < 0) | (target == state)), closing[source.patient], stop)
    for role, times in (("start", start), ("stop", stop)):
        source.cells.require(source.columns.get(role, ""), np.isnan(times))
    of_stay, of_move = costs_of_rows(source)
    return RawStays(
        np.arange(len(state)), state, np.where(target == state, -1, target), start, stop, of_stay, of_move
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
    closing = source.timing.closing()
    is_open = last & ~first & (state >= 0) & (state != np.roll(state, 1)) & (closing is not None)
    opens = np.flatnonzero(~last | first | is_open)
    closes = np.where(last[opens], opens, opens + 1)
    target = np.where(state[closes] == state[opens], -1, state[closes])
    if closing is None:
        return RawStays(order[opens], state[opens], target, time[opens], time[closes])
    stop = np.where(last[opens], np.maximum(closing[patient[opens]], time[opens]), time[closes])
    return RawStays(order[opens], state[opens], target, time[opens], stop, is_implied=is_open[opens])


def _msdata(source: Source) -> RawStays:
    state, target = source.state_column("from"), source.state_column("to")
    start, stop = source.required_years("Tstart", "Tstop")
    happened = _required_status(source, "status", "the move happened")
    # A stay's rows share its start. That of a move that was not made may run on to the last contact.
    stay = (source.patient, start, start < stop, state)
    order = np.lexsort((-stop, ~happened, *stay[::-1]))
    leads = starts_run(*(key[order] for key in stay))
    # Only a stay of no length can truly occur twice.
    repeated = ~leads & happened[order]
    if (clash := repeated & (start < stop)[order]).any():
        raise source.fault(
            order[clash],
            "One stay has several rows with status 1",
            "Keep status 1 for the move that happened.",
        )
    kept = order[leads | repeated]
    if uneven := int((~leads & (stop[order] != np.roll(stop[order], 1))).sum()):
        text = (
            "stops at another time than the other rows of its stay, which ends with its move, or else with "
            "its last row"
        )
        source.account.notes.append(f"For {counted(uneven, 'move')} that did not happen, the row {text}.")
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
    died = _required_status(source, "delta", "Dead")
    is_dated = source.cells.holds_dates(source.columns["surv"])
    end = source.years("surv", "start")[0] if is_dated else source.years("surv")[0]
    source.cells.require(source.columns["surv"], np.isnan(end))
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


def _required_status(source: Source, role: str, event: str) -> Mask:
    status: Floats = role_status(source, role, event)
    source.cells.require(source.columns[role], np.isnan(status))
    return status == 1


_READERS: dict[str, Callable[[Source], RawStays]] = {
    "sojourns": _sojourns,
    "wide": read_wide,
    "intervals": read_intervals,
    "visits": read_visits,
    "events": _events,
    "msdata": _msdata,
    "cost-history": _cost_history,
}
