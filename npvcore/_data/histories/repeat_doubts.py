"""Signs that events which recur were read as one, or that a patient's rows were read as several patients."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from npvcore._arrays import ends_run, starts_run
from npvcore._core.diagram import Diagram
from npvcore._data.layouts.recurring import as_recurring
from npvcore._data.layouts.rows import RawStays
from npvcore._data.layouts.selection import one_value_each
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.statuses import STACKED, Statuses, stacks_endpoints
from npvcore._data.layouts.vocabulary import names_recurring, numbered_columns, read_name
from npvcore._errors import Finding, InputError, Path, Remedy, counted, listing

_KEY = "data.recurring"
_ROWS_SEARCHED = 1000
_MOST_ENDPOINTS = 8
_NONE_RECURS = Remedy.setting("Leave it as it is", _KEY, {})


def about_repeats(source: Source, stays: RawStays, diagram: Diagram) -> Iterator[Finding]:
    """The stays are checked and in order."""
    data = source.data
    if data.layout == "wide":
        yield from _on_stacked_endpoints(source)
    if data.recurring == {}:
        return
    if data.layout == "wide":
        yield from _on_unread_times(source)
    elif data.layout in ("events", "sojourns", "msdata"):
        yield from _on_repeated_states(source, stays, diagram)


def _on_repeated_states(source: Source, stays: RawStays, diagram: Diagram) -> Iterator[Finding]:
    """Rows for visits, bills or covariates split the stays in a starting state too, and events do not."""
    patient, is_log = source.patient[stays.position], source.data.layout == "events"
    count = len(diagram.states)
    splits = np.bincount(stays.state[(stays.target < 0) & ~ends_run(patient)], minlength=count)
    opening = np.bincount(stays.state[starts_run(patient)], minlength=count).argmax()
    for index in np.flatnonzero(splits):
        state = diagram.states[index]
        is_event = names_recurring(state) and read_name(state).topic != "worsening"
        if is_log:
            is_suspect = is_event or not (splits[opening] or "cost" in source.columns)
        else:
            is_suspect = names_recurring(state) and not (
                diagram.arrow_index[index, opening] >= 0 or splits[opening]
            )
        if not is_suspect:
            continue
        text = (
            f'"{state}" follows itself in {counted(int(splits[index]), "row")}. Those continue one stay and '
            "make no transition, so a price on entering it is paid once for them all."
        )
        if is_log:
            yield Finding(text, (_each_counts(source, diagram, state), _NONE_RECURS), _KEY, "question")
        else:
            advice = "If each is a new event, choose the layout of start, stop and event, and let it recur."
            yield Finding(f"{text} {advice}", (_NONE_RECURS,), _KEY)


def _each_counts(source: Source, diagram: Diagram, state: str) -> Remedy:
    levels = Statuses.of(source.cells, source.columns["state"]).levels
    values = [
        level.value
        for level in levels
        if state.casefold()
        in (source.label(name).casefold() for name in (level.text, level.label or level.text))
    ]
    changes: dict[Path, Any] = {("data", "recurring", state): {"event": values}}
    if source.settings.diagram.transitions is not None:
        before = [a for a, b in diagram.arrows if b == state]
        after = [b for a, b in diagram.arrows if a == state]
        needed = [*((state, a) for a in before), *((a, b) for a in before for b in after if a != b)]
        changes["diagram", "transitions"] = list(dict.fromkeys([*diagram.arrows, *needed]))
    return Remedy(f'Each row is a new "{state}"', changes)


def _on_unread_times(source: Source) -> Iterator[Finding]:
    """Later numbers of an event's column, or a column of events that differs between merged rows."""
    cells, patient = source.every_row
    for titles in numbered_columns(source.table.columns).values():
        later = [title for title in titles if title in source.unused and not cells.is_blank(title)]
        for name, event in source.data.events.items():
            is_first = source.table.find(event.time, "data.events") == titles[0]
            if is_first and later and (names_recurring(titles[0]) or names_recurring(name)):
                text = f'Only the first "{source.label(name)}" counts, since {listing(later)} are not used.'
                yield Finding(text, (as_recurring(source, name, titles), _NONE_RECURS), _KEY, "question")
    for title in source.unused if len(patient) > len(source.patient) else ():
        is_time = read_name(title).says_time or cells.holds_dates(title)
        if is_time and names_recurring(title) and one_value_each(cells.text(title), patient)[1].any():
            text = f'A patient\'s rows differ in "{title}", which is not used, so those events do not count.'
            name = " ".join(read_name(title).words).capitalize()
            remedy = Remedy("Count each of them", {("data", "recurring", name): {"start": [title]}})
            yield Finding(text, (remedy, _NONE_RECURS), _KEY)


def _on_stacked_endpoints(source: Source) -> Iterator[Finding]:
    data = source.data
    (name, event), *others = data.events.items()
    if others or event.where or not event.status or data.several_rows == "merge":
        return
    status = Statuses.of(source.cells, source.table.find(event.status, "data.events"))
    for column in source.unused:
        if len(source.table.cells[column][:_ROWS_SEARCHED].unique()) > _MOST_ENDPOINTS:
            continue
        with suppress(InputError):
            key = Statuses.of(source.cells, column)
            if stacks_endpoints(key, status):
                remedies = tuple(
                    Remedy(
                        f"Read only the rows with {column} = {level.shown}",
                        {
                            ("data", "events", name, "where"): {column: level.value},
                            ("data", "columns", "id"): "",
                        },
                    )
                    for level in key.levels
                )
                text = (
                    f'The column "{column}" seems to say which endpoint a row is of. If so, each patient '
                    f'counts more than once, and every endpoint as "{source.label(name)}".'
                )
                yield Finding(text, remedies, STACKED)
