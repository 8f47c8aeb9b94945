"""The events layout: a row each time that a patient enters a state, or has an event that recurs."""

from dataclasses import dataclass, replace

import numpy as np

from npvcore._arrays import Columns, Floats, Ints, ends_run, first_of_each, starts_run
from npvcore._core.states import names_death
from npvcore._data.layouts import recurring
from npvcore._data.layouts.episodes import with_episodes
from npvcore._data.layouts.gap_times import times_of_rows
from npvcore._data.layouts.ordering import order_events
from npvcore._data.layouts.rows import RawStays, Rows
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import closings
from npvcore._data.layouts.visit_signs import on_visits_as_events
from npvcore._errors import Finding, counted, refusal


@dataclass(frozen=True)
class _Changes(Columns):
    position: Ints
    state: Ints
    """-1 marks the end of follow-up."""
    time: Floats


def read_log(source: Source) -> RawStays:
    time = source.row_times = times_of_rows(source, "time")
    if not source.data.recurring:
        return _stays(source, _Changes(np.arange(len(time)), source.state_column("state", True), time))
    episodes, taken = recurring.in_log(source, time)
    changes = _Changes(np.arange(len(time)), source.state_column("state", True, ~taken), time).take(~taken)
    final = source.settings.diagram.absorbing or ()
    endings = [index for index, name in enumerate(source.states) if names_death(name) or name in final]
    changes = _Changes.joined(_openings(source, time, changes, endings), changes)
    changes = _Changes.joined(changes, _last_contacts(source, time, changes, endings))
    return with_episodes(source, _stays(source, changes), episodes, endings)


def _stays(source: Source, changes: _Changes) -> RawStays:
    changes = changes.take(
        order_events(source, source.patient[changes.position], changes.state, changes.time)
    )
    position, state, time = changes.position, changes.state, changes.time
    patient = source.patient[position]
    first, last = starts_run(patient), ends_run(patient)
    if not source.data.recurring:
        source.account.warnings += on_visits_as_events(
            source, Rows(position, patient, time, state), source.states
        )
    cause = "A row that names no state is not the last of a patient's several rows"
    advice = (
        "Fill in the state; only a last row can mark censoring. If the rows are visits, use the panel layout."
    )
    source.refuse(position[(state < 0) & (first | ~last)], cause, advice)
    closing = source.timing.closing()
    is_open = last & ~first & (state >= 0) & (state != np.roll(state, 1)) & (closing is not None)
    opens = np.flatnonzero(~last | first | is_open)
    closes = np.where(last[opens], opens, opens + 1)
    target = np.where(state[closes] == state[opens], -1, state[closes])
    if closing is None:
        return RawStays(position[opens], state[opens], target, time[opens], time[closes])
    stop = np.where(last[opens], np.maximum(closing[patient[opens]], time[opens]), time[closes])
    return RawStays(position[opens], state[opens], target, time[opens], stop, is_implied=is_open[opens])


def _openings(source: Source, time: Floats, changes: _Changes, endings: list[int]) -> _Changes:
    """A row at time 0 in the first state, for each patient whose log does not say where they start."""
    states = source.settings.diagram.states
    name = states[0] if states else source.label("Start")
    is_first_state = np.array([*(state.casefold() == name.casefold() for state in source.states), False])
    is_living = (changes.state >= 0) & ~np.isin(changes.state, endings)
    opens = is_living & ((changes.time <= 0) | is_first_state[changes.state])
    first = first_of_each(source.patient[changes.position], changes.time, ~opens)
    position = first_of_each(source.patient, time)
    position = np.delete(position, source.patient[changes.position[first[opens[first]]]])
    if not len(position):
        return changes.take(position)
    if source.timing.has_dates and not source.timing.is_stated:
        is_ended = changes.time[~is_living] == 0
        if len(position) < len(source.ids) or is_ended.any():
            cause = "The times are dates, and no row says when a patient's follow-up began"
            finding = source.finding(position, cause, "Add that row, or choose the column of time 0.")
            raise refusal(replace(finding, setting="data.columns.date_zero"))
        source.warn(
            Finding(
                "No row says when follow-up began, so it begins with each patient's first event, which "
                "counts too. If it began earlier, choose the column of time 0.",
                setting="data.columns.date_zero",
            )
        )
    return _Changes(position, np.full(len(position), source.state(name)), np.zeros(len(position)))


def _last_contacts(source: Source, time: Floats, changes: _Changes, endings: list[int]) -> _Changes:
    """With no closing date, a patient whose log just stops is censored at its last row."""
    patient = source.patient[changes.position]
    order = np.lexsort((time, source.patient))
    last = order[ends_run(source.patient[order])]
    is_closed = np.zeros(len(source.ids), dtype=bool)
    is_closed[patient[(changes.state < 0) | np.isin(changes.state, endings)]] = True
    is_closed[patient[(changes.time >= time[last][patient]) & (changes.time > 0)]] = True
    position = last[~is_closed & (source.data.closing is None)]
    if len(position):
        text = (
            f"No row ends the follow-up of {counted(len(position), 'patient')}, so each is censored at their "
            "last row. If they were followed for longer, events and deaths seem more frequent than they are."
        )
        remedies = closings(source.timing, time[last], source.table.title)
        source.warn(Finding(text, remedies, "data.closing", "question"))
    return _Changes(position, np.full(len(position), -1), time[position])
