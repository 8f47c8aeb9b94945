"""The panel layout: a row for each visit, with the state that was found then.

Its *stays* are the pairs of successive rows. Each has the last state that was seen, and takes no arrow.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, ends_run, starts_run
from npvcore._core.clock import index_times, tolerance
from npvcore._core.diagram import Diagram, arrow_label
from npvcore._core.states import names_death
from npvcore._data.layouts.arrows import diagram_of
from npvcore._data.layouts.bills import times_of_labels
from npvcore._data.layouts.codings import event_status
from npvcore._data.layouts.gap_times import times_of_rows
from npvcore._data.layouts.panel_amounts import has_amounts, read_amounts
from npvcore._data.layouts.panel_doubts import about_rows
from npvcore._data.layouts.roles import ANSWERS
from npvcore._data.layouts.rows import RawStays, Rows
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS, MOST_ROUNDING
from npvcore._data.layouts.visits import deaths_of, event_times
from npvcore._errors import Finding, Remedy, counted, listing, refusal


def read_panel(source: Source) -> RawStays:
    column, is_labelled = source.columns["time"], source.data.visit_times and not source.data.scores_columns
    time = times_of_labels(source, source.cells, column) if is_labelled else times_of_rows(source, "time")
    source.cells.refuse(column, time < 0, "is negative", "Count time from the start of follow-up.")
    every, is_repeat = _in_order(source, _states(source), time)
    rows, asked = _with_ends(source, every.take(~is_repeat)), len(source.account.warnings)
    later = np.flatnonzero(~rows.is_first)
    diagram, number = diagram_of(source, rows.state[rows.last_known[later - 1]], rows.state[later])
    source.states, source.diagram = list(diagram.states), diagram
    source.is_exact = is_exact = _exact(source, diagram)
    every, rows = (replace(some, state=number[some.state]) for some in (every, rows))
    is_after = ~rows.is_first & ~diagram.is_living[np.roll(rows.state[rows.last_known], 1)]
    if faults := list(_faults(source, rows, is_after, diagram, is_exact)):
        raise refusal(*faults)
    # What ends a history is asked before the arrows, which depend on it.
    source.account.warnings[asked:asked] = about_rows(source, rows, is_after, diagram, is_exact)
    for reason, idle in (
        ("at the time of a visit", is_repeat),
        ("after the end of a history", is_after & rows.is_in_file),
    ):
        source.account.leave_out(f"Rows {reason}, which add nothing to it", idle)
    rows = rows.take(~is_after)
    source.account.added = int((~rows.is_in_file).sum())
    is_unknown = np.full(len(rows), has_amounts(source))
    is_unknown[rows.is_in_file] = read_amounts(source, every, rows.take(rows.is_in_file))
    return _pairs(source, rows, is_unknown)


def _states(source: Source) -> Ints:
    """A status of death whose time is the row's own gives the state of the rows that it marks."""
    state = source.state_column("state", True)
    for name, event in source.data.events.items():
        setting = f"data.events.{name}"
        if event.status and source.use(event.time, setting) == source.columns["time"]:
            died = event_status(source, source.cells, name, source.use(event.status, setting)) == 1
            state = np.where(died, source.state_of(name), state)
    return state


def _in_order(source: Source, state: Ints, time: Floats) -> tuple[Rows, Mask]:
    """Also the rows that tell no more than another at the same time."""
    _, (moment,) = index_times(time)
    order = np.lexsort((state < 0, moment, source.patient))
    rows = Rows(order, source.patient[order], time[order], state[order])
    is_repeat = ~starts_run(rows.patient, moment[order])
    differs = is_repeat & (rows.state >= 0) & (rows.state != np.roll(rows.state, 1))
    advice = "Keep the right row. If one is a death on the day of a visit, keep the death."
    source.refuse(order[differs | np.roll(differs, -1)], "A patient is in two states at one time", advice)
    if source.data.use or source.columns.keys() & {"cost", "utility", *ANSWERS}:
        twice = is_repeat & (rows.state >= 0)
        cause = "A patient has two visits at one time"
        source.refuse(order[twice | np.roll(twice, -1)], cause, "Make one row of them.")
    _refuse_first(source, rows, rows.state < 0, "A patient's first row names no state")
    return rows, is_repeat


def _with_ends(source: Source, rows: Rows) -> Rows:
    """With a row for each death or last contact that has a column of its own, or else for the close."""
    if not (source.data.events or "stop" in source.columns or source.data.closing is not None):
        return rows
    (death, state, contact), last = deaths_of(source), rows.take(ends_run(rows.patient))
    if column := source.columns.get("stop"):
        contact = np.fmax(contact, source.of_patients(event_times(source, column, None), column))
    if (closing := source.timing.closing()) is not None:
        is_open = np.isnan(contact) & (last.state >= 0)
        if early := int((~is_open & (state < 0) & (np.fmax(contact, last.time) < closing - 1 / DAYS)).sum()):
            source.warn(
                "Followed to their own last contact or row with no state, and not to the close: "
                f"{counted(early, 'patient')}. If every death is known up to the close, remove those times."
            )
        if (is_later := is_open & (last.time > closing + MOST_ROUNDING)).any():
            advice = "It counts, though other survivors are not followed that long. Check the date."
            source.warn(source.finding(last.position[is_later], "A row comes after the closing date", advice))
        contact = np.where(is_open, closing, contact)
    is_due = rows.time <= (death + tolerance(rows.time.max()))[rows.patient]
    is_near = (rows.time > death[rows.patient] - MOST_ROUNDING) & (rows.state == state[rows.patient])
    has_row = np.isin(last.patient, rows.patient[is_due & (rows.state == state[rows.patient])])
    differs = has_row & (state >= 0) & ~np.isin(last.patient, rows.patient[is_due & is_near])
    cause = "A death has one time on its row and another in its column"
    source.refuse(last.position[differs], cause, "Correct one of them, or leave the column blank.")
    time, died = np.where(state >= 0, death, contact), (state >= 0) & ~has_row
    cause, first = "A patient dies before their first visit", rows.take(rows.is_first)
    source.refuse(
        first.position[died & (time < first.time - tolerance(first.time))], cause, "Correct the time."
    )
    if (is_tied := died & (np.abs(time - last.time) <= tolerance(last.time))).any():
        tied = counted(int(is_tied.sum()), "patient")
        source.note(f"Died at the time of a visit, and taken to live half a day more: {tied}.")
    ends = Rows(
        last.position, last.patient, time + is_tied * 0.5 / DAYS, state, np.ones(len(last), dtype=bool)
    )
    if died.any() and has_amounts(source):
        source.warn(
            "No cost covers the time from a last visit to a death that has no row, so it is taken to cost "
            "what other time in the same states did, and dying nothing. Price dying, or give each death a "
            "row with its cost."
        )
    ends = ends.take(died | ((state < 0) & (time > last.time + tolerance(last.time))))
    if source.data.events or "stop" in source.columns:
        source.note(f"Deaths and last contacts that have no row, each counted as one: {len(ends):,}.")
    rows = Rows.joined(replace(rows, is_added=~rows.is_in_file), ends)
    return rows.take(np.lexsort((rows.time, rows.patient)))


def _refuse_first(source: Source, rows: Rows, is_faulty: Mask, cause: str) -> None:
    if len(faulty := rows.position[rows.is_first & is_faulty]):
        advice = "A history must begin with a visit in a known living state. Add one, or remove the row."
        finding = source.finding(faulty, cause, advice)
        exclude = Remedy.setting("Exclude them", "data.exclude", [*source.data.exclude, *finding.patients])
        raise refusal(replace(finding, remedies=(exclude,)))


def _exact(source: Source, diagram: Diagram) -> Mask:
    names = source.data.exact_states
    if names is None:
        timed = [source.label(name) for name in source.data.events]
        return ~diagram.is_living & np.array([names_death(name) or name in timed for name in diagram.states])
    names = tuple(name if name in diagram.states else source.label(name) for name in names)
    exact = [diagram.state(name, "data.exact_states") for name in names]
    return np.isin(np.arange(len(diagram.states)), exact)


def _faults(
    source: Source, rows: Rows, is_after: Mask, diagram: Diagram, is_exact: Mask
) -> Iterator[Finding]:
    _refuse_first(source, rows, ~diagram.is_living[rows.state], "A patient's first row ends their history")
    names, earlier = diagram.states, np.roll(rows.last_known, 1)
    before, is_known = rows.state[earlier], rows.state >= 0
    is_stated = np.asarray(source.cells.text(source.columns["state"]).is_valid())[rows.position]
    is_stated = np.where(rows.is_in_file, is_stated, is_known)
    if (faulty := is_after & is_stated & (rows.state != before)).any():
        ended = [names[state] for state in np.unique(before[faulty])]
        yield source.finding(
            np.append(rows.position[faulty], rows.position[earlier[faulty]]),
            f"A visit comes after death or another absorbing state ({listing(ended)})",
            "Correct the time or the state, or remove the row. If patients do live on in that state, give it "
            "an arrow out.",
        )
        return
    is_lost = ~rows.is_first & is_known & np.isinf(diagram.distances[before, rows.state])
    for a, b in np.unique(np.column_stack([before, rows.state])[is_lost], axis=0):
        faulty, arrow = is_lost & (before == a) & (rows.state == b), (names[a], names[b])
        yield source.finding(
            np.append(rows.position[faulty], rows.position[earlier[faulty]]),
            f'A patient is in "{arrow[0]}" and later in "{arrow[1]}", and no path of arrows leads there',
            "Add the arrows by which that can happen, or correct the state.",
            Remedy.setting(f"Add {arrow_label(*arrow)}", "diagram.transitions", [*diagram.arrows, arrow]),
        )


def _pairs(source: Source, rows: Rows, is_unknown: Mask) -> RawStays:
    """A patient with one row has a pair of no length."""
    known, is_last = rows.last_known, ends_run(rows.patient)
    stop = np.where(is_last, rows.time, np.roll(rows.time, -1))
    seen = np.where(is_last, -1, np.roll(rows.state, -1))
    is_unknown = np.where(is_last, has_amounts(source), np.roll(is_unknown, -1))
    state = rows.state[known]
    pairs = RawStays(rows.position[known], state, np.where(seen == state, -1, seen), rows.time, stop)
    return replace(pairs, seen=seen, cost_unknown=is_unknown).take(
        rows.is_first | (stop > rows.time + tolerance(stop))
    )
