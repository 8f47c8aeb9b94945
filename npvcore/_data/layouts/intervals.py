"""Rows of (start, stop, event): a counting process, whose events name the states."""

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, starts_run
from npvcore._core.clock import tolerance
from npvcore._data.layouts.codings import event_status
from npvcore._data.layouts.episodes import on_sharing
from npvcore._data.layouts.gap_times import times_of_rows
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, counted, refusal

_AT_THE_START, _THE_ROW, _AT_THE_STOP = 0, 1, 4
"""The order within a row. Between the last two, an event that recurs is entered and left again."""


def periods(source: Source, is_last: Mask) -> tuple[Floats, Floats]:
    """Each row's start and stop. With no starts, rows follow each other; ``is_last`` settles a tie."""
    if "start" in source.columns:
        start, stop = source.years("start", "stop")
        return start, stop
    stop = times_of_rows(source, "stop")
    if source.timing.has_dates and not source.timing.is_stated:
        text = "The times are dates, and none says when each patient's follow-up began. Choose that date."
        raise refusal(Finding(text, setting="data.columns.date_zero"))
    order, start = np.lexsort((is_last, stop, source.patient)), np.empty(len(stop))
    start[order] = np.where(starts_run(source.patient[order]), 0.0, np.roll(stop[order], 1))
    source.note("Each row starts when the patient's row before it stops, and the first at 0.")
    return start, stop


def costs_of_rows(source: Source) -> tuple[Floats | None, Floats | None]:
    """Those of the stays, and of the transitions."""
    columns = map(source.columns.get, ("sojourn_cost", "transition_cost"))
    of_stay, of_transition = (source.cells.amounts(column) if column else None for column in columns)
    return of_stay, of_transition


def read_intervals(source: Source) -> RawStays:
    """Every row is a stay, and every event a stay of no length, which then joins the one before it."""
    row, phase, entered = _steps(source)
    ends = np.bincount(row, phase == _AT_THE_STOP) > 0
    start, stop = periods(source, ends)
    source.require(start=start, stop=stop)
    order = np.lexsort((phase, row, ends[row], stop[row], start[row], source.patient[row]))
    row, phase, entered = row[order], phase[order], entered[order]
    patient, is_row, is_visit = (
        source.patient[row],
        phase == _THE_ROW,
        (phase > _THE_ROW) & (phase < _AT_THE_STOP),
    )
    is_first, lasts = starts_run(patient), ~is_row & ~is_visit
    latest = np.maximum.accumulate(np.where(lasts | is_first, np.arange(len(row)), 0))
    settled = np.where(lasts[latest], entered[latest], 0)
    state, target = np.where(is_first, 0, np.roll(settled, 1)), np.where(is_row, -1, entered)
    _on_repeats(source, entered[(phase == _AT_THE_STOP) & (target == state)])

    for event in np.unique(target[is_visit]).tolist():
        source.interruptions[event] = event, None
        if len(homes := np.unique(state[is_visit & (target == event)])) > 1:
            advice = "A log of events, or a row for each stay, keeps them apart."
            source.warn(on_sharing(source, event, homes.tolist(), advice))

    twice = np.repeat(np.arange(len(row)), np.where(is_visit, 2, target != state))
    is_return = ~starts_run(twice)
    row, phase, patient, is_row = row[twice], phase[twice], patient[twice], is_row[twice]
    state, target = (
        np.where(is_return, target[twice], state[twice]),
        np.where(is_return, state[twice], target[twice]),
    )
    begin, end = (
        np.where(phase <= _THE_ROW, start[row], stop[row]),
        np.where(phase < _THE_ROW, start[row], stop[row]),
    )
    follows = ~starts_run(patient)
    # A gap after an event that recurs, such as an admission, is the time in its state.
    end = np.where(is_return & np.roll(follows, -1), np.maximum(end, np.roll(begin, -1)), end)
    joins = ~is_row & follows & np.roll(is_row, 1) & (np.abs(begin - np.roll(end, 1)) <= tolerance(begin))
    target = np.where(np.roll(joins, -1), np.roll(target, -1), target)
    costs = (None if paid is None else np.where(is_row, paid[row], 0.0) for paid in costs_of_rows(source))
    return RawStays(row, state, target, begin, end, next(costs), next(costs)).take(~joins)


def _steps(source: Source) -> tuple[Ints, Ints, Ints]:
    """For every row and every event: its row, its place within that, and the state that it enters."""
    count, events = len(source.table), source.data.events
    if not events:
        text = "Rows of start and stop need their events: the column that says what happened. Add an event."
        raise refusal(Finding(text, setting="data.events"))
    if not source.states:
        source.state_of("Start")
    steps = [np.column_stack([np.arange(count), np.full((count, 2), (_THE_ROW, -1))])]
    for name, event in events.items():
        setting = f"data.events.{name}"
        time = source.table.find(event.time, setting)
        is_at_stop = time == source.columns["stop"]
        if (
            not event.status
            or event.where
            or event.unit
            or event.includes_death
            or not (is_at_stop or (time == source.columns.get("start") and not event.recurs))
        ):
            text = f'In rows of start and stop, "{name}" takes a status, and as its time the column of stops.'
            raise refusal(
                Finding(f"{text} For a state that a row is spent in, take the starts.", setting=setting)
            )
        status = source.use(event.status, setting)
        happened = event_status(source, source.cells, name, status)
        source.cells.require(status, np.isnan(happened))
        phase = _THE_ROW + 1 if event.recurs else _AT_THE_STOP if is_at_stop else _AT_THE_START
        rows, state = np.flatnonzero(happened), source.state_of(name)
        steps.append(np.column_stack([rows, np.full((len(rows), 2), (phase, state))]))
        if event.recurs:
            source.note(
                f'Each "{source.states[state]}" is a transition into that state and one back, at once unless '
                "the next row starts later. Price the transition into it."
            )
    row, phase, entered = np.vstack(steps).T
    return row, phase, entered


def _on_repeats(source: Source, states: Ints) -> None:
    for name in source.data.events:
        if count := int((states == source.state_of(name)).sum()):
            text = (
                f'"{source.label(name)}" befalls patients who are already in that state, which makes no '
                "transition"
            )
            remedy = Remedy("It can recur", {("data", "events", name, "recurs"): True})
            source.warn(Finding(f"{text}: {counted(count, 'row')}.", (remedy,)))
