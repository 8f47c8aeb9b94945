"""Reading a table into stays, and the layouts whose rows are stays, transitions or bills."""

from collections.abc import Callable

import numpy as np

from npvcore._arrays import Floats, Mask, starts_run
from npvcore._data.layouts.codings import role_status
from npvcore._data.layouts.intervals import costs_of_rows, periods, read_intervals
from npvcore._data.layouts.log import read_log
from npvcore._data.layouts.panel import read_panel
from npvcore._data.layouts.recurring import as_recurring
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.visits import read_visits
from npvcore._data.layouts.wide import read_wide
from npvcore._errors import Finding, Remedy, counted


def read_stays(source: Source) -> RawStays:
    data = source.data
    ignored = {
        "events": data.events and data.layout not in ("wide", "visits", "intervals", "panel"),
        "visit_times": data.visit_times
        and (data.layout not in ("visits", "panel") or data.visits)
        and not (data.scores_columns or any(data.uses_of_bills)),
        "after_last_form": data.after_last_form and not any(data.uses_of_bills),
        "several_rows": data.several_rows == "merge" and data.layout != "wide",
        "visits": data.visits and data.layout != "visits",
        "use": data.use and data.layout not in ("visits", "panel"),
        "exact_states": data.exact_states is not None and data.layout in ("wide", "visits", "cost-history"),
        "unknown_states": data.unknown_states and data.layout != "panel",
        "recurring": data.recurring and data.layout not in ("wide", "events"),
        "stray_events": data.stray_events == "exclude" and data.layout not in ("wide", "events"),
        "overlapping_stays": data.overlapping_stays == "join" and data.layout not in ("wide", "events"),
        "gap_times": data.gap_times and not _has_one_time_a_row(source),
        "unseen": data.unseen == "censor" and data.layout != "wide",
        "late_deaths": data.late_deaths in ("censor", "follow") and data.layout != "wide",
        "events_at_end": data.events_at_end == "exclude" and data.layout != "wide",
        "closing": data.closing is not None
        and data.layout in ("msdata", "cost-history", "visits", "intervals"),
    }
    for key in filter(ignored.get, ignored):
        text = f'The setting "{key}" has no meaning in the {data.layout} layout, so it is not used.'
        source.warn(Finding(text, (Remedy.setting("Remove it", f"data.{key}", None),)))
    for name in (name for name, event in data.events.items() if event.recurs and data.layout != "intervals"):
        remedies = [Remedy("Remove that", {("data", "events", name, "recurs"): None})]
        if data.layout == "wide":
            remedies.insert(0, as_recurring(source, name, [data.events[name].time]))
        text = f'"{name}" is said to recur, which needs rows of start and stop, so that is not used.'
        source.warn(Finding(text, tuple(remedies)))
    return _READERS[data.layout](source)


def _has_one_time_a_row(source: Source) -> bool:
    data = source.data
    if data.layout in ("sojourns", "intervals"):
        return "start" not in source.columns
    return data.layout in ("events", "panel") or (data.layout == "wide" and bool(data.recurring))


def _sojourns(source: Source) -> RawStays:
    state, target = source.state_column("from"), source.state_column("to", may_be_blank=True)
    start, stop = periods(source, target < 0)
    if (closing := source.timing.closing()) is not None:
        stop = np.where(np.isnan(stop) & ((target < 0) | (target == state)), closing[source.patient], stop)
    source.require(start=start, stop=stop)
    target = np.where(target == state, -1, target)
    return RawStays(np.arange(len(state)), state, target, start, stop, *costs_of_rows(source))


def _msdata(source: Source) -> RawStays:
    state, target = source.state_column("from"), source.state_column("to")
    start, stop = source.required_years("Tstart", "Tstop")
    happened = _required_status(source, "status", "the transition happened")
    # A stay's rows share its start. That of a transition that was not made may run on to the last contact.
    stay = (source.patient, start, start < stop, state)
    order = np.lexsort((-stop, ~happened, *stay[::-1]))
    leads = starts_run(*(key[order] for key in stay))
    # Only a stay of no length can truly occur twice.
    repeated = ~leads & happened[order]
    advice = "Keep status 1 for the transition that happened."
    source.refuse(order[repeated & (start < stop)[order]], "One stay has several rows with status 1", advice)
    kept = order[leads | repeated]
    if uneven := int((~leads & (stop[order] != np.roll(stop[order], 1))).sum()):
        text = (
            "stops at another time than the other rows of its stay, which ends with its transition, or else "
            "with its last row"
        )
        source.note(f"For {counted(uneven, 'move')} that did not happen, the row {text}.")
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
    alive, dead = source.state_of("Alive"), source.state_of("Dead")
    died = _required_status(source, "delta", "Dead")
    is_dated = source.cells.holds_dates(source.columns["surv"])
    end = source.years("surv", "start")[0] if is_dated else source.years("surv")[0]
    source.require(surv=end)
    _, first = np.unique(source.patient, return_index=True)
    usual = first[source.patient]
    cause = "A patient's bills disagree about the survival time or the death indicator"
    advice = "Give every row of a patient the same values."
    source.refuse((end != end[usual]) | (died != died[usual]), cause, advice)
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
    source.require(**{role: status})
    return status == 1


_READERS: dict[str, Callable[[Source], RawStays]] = {
    "sojourns": _sojourns,
    "wide": read_wide,
    "intervals": read_intervals,
    "visits": read_visits,
    "events": read_log,
    "panel": read_panel,
    "msdata": _msdata,
    "cost-history": _cost_history,
}
