"""The events of a wide table: for each state, the columns that say when it was entered."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.draft_widgets import DraftWidgets, Edit, among_columns, column_named
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table
from npvcore._data.layouts.statuses import Level, Statuses
from npvcore._errors import InputError
from npvcore._settings.data import Data
from npvcore._settings.parsing import as_dict
from npvcore._settings.section import Cell

Row = dict[str, Any]
"""The keys of an event, and its state."""


class EventsForm(DraftWidgets):
    def draw(self, table: Table) -> None:
        draft = self._draft
        rows = [{"state": name, **as_dict(event)} for name, event in self._data.events.items()]
        states = list(draft.earlier.diagram.states or ()) if draft.keeps_earlier else []
        if states:
            show.caption(
                f"Everyone starts in {states[0]}. For each state that they can enter, say when they did."
            )
        else:
            self._bound(
                st.text_input,
                "Everyone starts in",
                self._data.labels.get("Start", "Start"),
                lambda d, name: d.changed({("data", "labels", "Start"): name}),
                width=300,
            )
        for index in range(len(rows)):
            with st.container(horizontal=True, vertical_alignment="bottom"):
                self._event(table, rows, index, states)
        taken = [row["state"] for row in rows]
        free = (
            name
            for name in (*states[1:], *(f"Event {n}" for n in range(1, len(rows) + 2)))
            if name not in taken
        )
        controls.button(
            "Add an event",
            self._edit,
            _with_events,
            [*rows, {"state": next(free), "time": self._data.columns.get("stop") or table.columns[-1]}],
        )

    def _event(self, table: Table, rows: list[Row], index: int, states: list[str]) -> None:
        row, title = rows[index], f"Event {index + 1}"

        def setter(keys_of: Callable[[Any], Row]) -> Edit:
            return lambda d, value: _with_events(d, [*rows[:index], row | keys_of(value), *rows[index + 1 :]])

        names = {name: self._data.labels.get(name, name) for name in (*states[1:], row["state"])}
        widget: Any = st.selectbox if states else st.text_input
        self._bound(
            widget,
            f"{title}: state entered",
            row["state"],
            setter(lambda name: {"state": name}),
            key=f"event:{index}:{bool(states)}",
            **({"options": names} if states else {}),
        )
        self._select(
            f"{title}: time",
            column_named(table, row["time"]) or None,
            setter(lambda column: {"time": column}),
            table.columns,
        )
        self._select(
            f"{title}: happened",
            column_named(table, row.get("status")),
            setter(lambda column: {"status": column or None, "event": None}),
            among_columns(table, "Whenever it has a time"),
            help="A column that tells the event from censoring.",
        )
        with st.popover("More", key=f"event more {index}"):
            self._details(table, row, title, setter)
        controls.button(
            "Remove", self._edit, _with_events, rows[:index] + rows[index + 1 :], key=f"remove event {index}"
        )

    def _details(
        self, table: Table, row: Row, title: str, setter: Callable[[Callable[[Any], Row]], Edit]
    ) -> None:
        if levels := levels_of(table, self._data, row.get("status")):
            self._bound(
                st.multiselect,
                f"{title}: values that mean it happened",
                chosen_levels(levels, row.get("event", ())),
                setter(lambda texts: {"event": [levels[text].value for text in texts] or None}),
                placeholder="As the column says",
                options={text: level.shown for text, level in levels.items()},
            )
        if self._data.layout == "intervals":
            text = "Such as an admission. The patient enters its state, and goes back at once."
            self._bound(
                st.checkbox,
                f"{title} can recur",
                bool(row.get("recurs")),
                setter(lambda on: {"recurs": on}),
                help=text,
            )
            return
        self._bound(
            st.checkbox,
            f"{title} includes death",
            bool(row.get("includes_death")),
            setter(lambda on: {"includes_death": on}),
            help="As progression-free survival does. At the very time of death, it then counts as "
            "death alone.",
        )
        key, value = next(iter(row.get("where", {}).items()), ("", ""))

        def with_key(column: str) -> Row:
            if column and not levels_of(table, self._data, column):
                raise InputError(
                    f'The column "{column}" has too many different values to name endpoints. Choose another.'
                )
            return {
                "where": {column: next(iter(levels_of(table, self._data, column).values())).value}
                if column
                else {}
            }

        self._select(
            f"{title}: column that picks its row",
            column_named(table, key),
            setter(with_key),
            among_columns(table, "None: a patient has one row"),
            help="For a table with a row for each endpoint, such as PARAMCD in CDISC ADaM. With no "
            "column of patients, each row that is picked is one.",
        )
        if endpoints := levels_of(table, self._data, key):
            self._select(
                f"{title}: value there",
                next(iter(chosen_levels(endpoints, [value])), None),
                setter(lambda text: {"where": row["where"] | {key: endpoints[text].value}}),
                {text: level.shown for text, level in endpoints.items()},
            )


def levels_of(table: Table, data: Data, name: str | None) -> dict[str, Level]:
    """A column's values, if they are few."""
    if not (column := column_named(table, name)):
        return {}
    try:
        return {level.text: level for level in Statuses.of(Cells(table, data, None), column).levels}
    except InputError:
        return {}


def chosen_levels(levels: dict[str, Level], values: list[Cell]) -> list[str]:
    return [text for text, level in levels.items() if any(map(level.answers_to, values))]


def _with_events(draft: Draft, rows: list[Row]) -> Draft:
    events = {
        row["state"] or "": {key: value for key, value in row.items() if key != "state" and value is not None}
        for row in rows
    }
    if len(events) < len(rows):
        raise InputError("Two events would enter the same state. Remove one of them first.")
    return draft.with_data(events=events)
