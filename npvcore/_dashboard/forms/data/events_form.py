"""The events of a table: those that enter a state once, and those that recur, such as admissions."""

from functools import partial

import streamlit as st

from npvcore._dashboard.forms.data.drafting import (
    among_columns,
    ask_column,
    column_named,
    edit,
    keys_of,
    set_at,
)
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table
from npvcore._data.layouts.statuses import Level, Statuses
from npvcore._errors import InputError
from npvcore._settings.data import Data, Event, Recurring
from npvcore._settings.parsing import as_dict

Levels = dict[str, Level]
"""A column's values, by their text."""
_COLUMNS = {
    "start": ("begins at", "One column, or each of the numbered ones in their order."),
    "stop": ("ends at", "Such as the discharge. With no end and no length, it takes no time."),
    "length": ("or lasts for", "Such as the length of stay."),
    "cost": ("costs", "Paid when it begins."),
    "status": ("happened", "A column that says whether it did. With none, it did wherever it has a time."),
}
_IN_A_LOG = ("stop", "length", "cost")


def single_events(draft: Draft, table: Table) -> None:
    """For each state, the columns that say when it was entered."""
    data = draft.reading.data
    states = list(draft.earlier.diagram.states or ()) if draft.keeps_earlier else []
    if states:
        show.caption(
            f"Everyone starts in {states[0]}. For each state that they can enter, say when they did."
        )
    else:
        start = data.labels.get("Start", "Start")
        controls.bound(st.text_input, "Everyone starts in", start, set_at("labels", "Start"), width=300)
    for number, name in enumerate(data.events, 1):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            _single_event(data, table, f"Event {number}", name, states)
    names = [*states[1:], *(f"Event {number}" for number in range(1, len(data.events) + 2))]
    free = next(name for name in names if name not in data.events)
    time = data.columns.get("stop") or table.columns[-1]
    controls.button("Add an event", set_at("events", free), {"time": time})


def recurring_events(data: Data, table: Table) -> None:
    """For each, the columns or the values that hold it."""
    events = data.recurring or {}
    show.caption("Each one is a transition into its state and one back, so it can be priced every time.")
    for number, (name, event) in enumerate(events.items(), 1):
        with st.container(border=True):
            _recurring_event(data, table, f"Recurring {number}", name, event)
    names = (f"Recurring event {number}" for number in range(1, len(events) + 2))
    free = next(name for name in names if name not in events)
    controls.button("Add an event that recurs", set_at("recurring", free), {})


def _single_event(data: Data, table: Table, title: str, name: str, states: list[str]) -> None:
    event = data.events[name]
    keys = keys_of(event, "events", name, prefix=title)
    label = f"{title}: state entered"
    rename = partial(edit, _renamed, "events", name)
    if states:
        names = {state: data.labels.get(state, state) for state in (*states[1:], name)}
        controls.bound(st.selectbox, label, name, rename, f"{title} among states", options=names)
    else:
        controls.bound(st.text_input, label, name, rename)
    keys.ask(
        st.selectbox, "time", ": time", value=column_named(table, event.time) or None, options=table.columns
    )
    text = "A column that tells the event from censoring."
    afresh = controls.Keys(event, partial(keys.change, event=None), title)
    ask_column(afresh, "status", ": happened", table, "Whenever it has a time", help=text)
    with st.popover("More", key=f"more of {title}"):
        if levels := _levels_of(table, data, event.status):
            _ask_values(keys, "event", ": values that mean it happened", levels, "As the column says")
        if data.layout == "intervals":
            text = "Such as an admission. The patient enters its state, and goes back at once."
            keys.ask(st.checkbox, "recurs", " can recur", help=text)
        else:
            _endpoint(data, table, event, keys)
    controls.button("Remove", set_at("events", name), None, key=f"remove {title}")


def _endpoint(data: Data, table: Table, event: Event, keys: controls.Keys) -> None:
    text = "As progression-free survival does. At the very time of death, it then counts as death alone."
    keys.ask(st.checkbox, "includes_death", " includes death", value=bool(event.includes_death), help=text)
    picker, value = next(iter(event.where.items()), ("", ""))

    def pick_by(column: str) -> None:
        levels = list(_levels_of(table, data, column).values())
        if column and not levels:
            raise InputError(
                f'The column "{column}" has too many different values to name endpoints. Choose another.'
            )
        keys.change(where={column: levels[0].value} if column else {})

    controls.bound(
        st.selectbox,
        f"{keys.prefix}: column that picks its row",
        column_named(table, picker),
        pick_by,
        options=among_columns(table, "None: a patient has one row"),
        help="For a table with a row for each endpoint, such as PARAMCD in CDISC ADaM. With no "
        "column of patients, each row that is picked is one.",
    )
    if endpoints := _levels_of(table, data, picker):
        controls.bound(
            st.selectbox,
            f"{keys.prefix}: value there",
            next((text for text, level in endpoints.items() if level.answers_to(value)), None),
            lambda text: keys.change(where=event.where | {picker: endpoints[text].value}),
            options={text: level.shown for text, level in endpoints.items()},
        )


def _recurring_event(data: Data, table: Table, title: str, name: str, event: Recurring) -> None:
    keys = keys_of(event, "recurring", name, prefix=f"{title}: ")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        rename = partial(edit, _renamed, "recurring", name)
        controls.bound(st.text_input, f"{title}: state entered", data.labels.get(name, name), rename)
        controls.button("Remove", set_at("recurring", name), None, key=f"remove {title}")
    is_log = data.layout == "events"
    column = data.columns.get("state", "state") if is_log else next(iter(event.status), None)
    levels = _levels_of(table, data, column)
    parts = ["event", "until", *_IN_A_LOG] if is_log else [*_COLUMNS, "event"]
    for part, cell in zip(parts, show.cells(len(parts), 3), strict=True):
        with cell:
            if part in _COLUMNS:
                label, text = _COLUMNS[part]
                found = filter(None, (column_named(table, one) for one in event.columns[part]))
                keys.ask(st.multiselect, part, label, value=found, options=table.columns, help=text)
            elif levels or is_log:
                _ask_values(keys, part, f"values that {'mean' if part == 'event' else 'end'} it", levels)


def _ask_values(keys: controls.Keys, key: str, label: str, levels: Levels, none: str = "None") -> None:
    values = getattr(keys.table, key) or ()

    def save(texts: list[str]) -> None:
        meant = [levels[text].value for text in texts]
        keys.change(**{key: meant or None})

    chosen = [text for text, level in levels.items() if any(map(level.answers_to, values))]
    names = {text: level.shown for text, level in levels.items()}
    controls.bound(st.multiselect, keys.prefix + label, chosen, save, options=names, placeholder=none)


def _levels_of(table: Table, data: Data, name: str | None) -> Levels:
    """None, unless they are few."""
    if not (column := column_named(table, name)):
        return {}
    try:
        return {level.text: level for level in Statuses.of(Cells(table, data, None), column).levels}
    except InputError:
        return {}


def _renamed(draft: Draft, key: str, old: str, new: str) -> Draft:
    events = as_dict(draft.reading.data)[key]
    if new != old and new in events:
        raise InputError("Two events would enter the same state. Choose another, or remove one of them.")
    return draft.with_data(**{key: {new if name == old else name: keys for name, keys in events.items()}})
