"""Events that recur, such as admissions: the columns or the values that hold each."""

from collections.abc import Callable
from typing import Any

import streamlit as st

from npvcore._dashboard.forms.data.events_form import chosen_levels, levels_of
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.draft_widgets import DraftWidgets, column_named
from npvcore._data.files.table import Table
from npvcore._errors import InputError
from npvcore._settings.data import Recurring
from npvcore._settings.parsing import as_dict

_COLUMNS = {
    "start": ("begins at", "One column, or each of the numbered ones in their order."),
    "stop": ("ends at", "Such as the discharge. With no end and no length, it takes no time."),
    "length": ("or lasts for", "Such as the length of stay."),
    "cost": ("costs", "Paid when it begins."),
    "status": ("happened", "A column that says whether it did. With none, it did wherever it has a time."),
}
_IN_A_LOG = ("stop", "length", "cost")


class RecurringForm(DraftWidgets):
    def draw(self, table: Table) -> None:
        events = self._data.recurring or {}
        show.caption("Each one is a transition into its state and one back, so it can be priced every time.")
        for number, (name, event) in enumerate(events.items(), 1):
            with st.container(border=True):
                self._event(table, f"Recurring {number}", name, event)
        names = (f"Recurring event {number}" for number in range(1, len(events) + 2))
        free = next(name for name in names if name not in events)
        controls.button("Add an event that recurs", self._edit, _changed(free), {})

    def _event(self, table: Table, title: str, name: str, event: Recurring) -> None:
        is_log = self._data.layout == "events"
        with st.container(horizontal=True, vertical_alignment="bottom"):
            self._bound(
                st.text_input,
                f"{title}: state entered",
                self._data.labels.get(name, name),
                lambda draft, new: _renamed(draft, name, new),
            )
            controls.button("Remove", self._edit, _changed(name), None, key=f"remove {title}")
        column = self._data.columns.get("state", "state") if is_log else next(iter(event.status), None)
        levels = levels_of(table, self._data, column)
        values = {"event": "values that mean it"} | ({"until": "values that end it"} if is_log else {})
        parts = _IN_A_LOG if is_log else tuple(_COLUMNS)
        cells = iter(show.cells(len(parts) + len(values), 3))
        for part, label in values.items() if is_log else ():
            with next(cells):
                self._values(f"{title}: {label}", name, event, part, levels)
        for part in parts:
            with next(cells):
                self._bound(
                    st.multiselect,
                    f"{title}: {_COLUMNS[part][0]}",
                    [found for one in event.columns[part] if (found := column_named(table, one))],
                    _changed(name, part),
                    options=table.columns,
                    placeholder="None",
                    help=_COLUMNS[part][1],
                )
        if levels and not is_log:
            with next(cells):
                self._values(f"{title}: {values['event']}", name, event, "event", levels)

    def _values(self, label: str, name: str, event: Recurring, part: str, levels: dict[str, Any]) -> None:
        self._bound(
            st.multiselect,
            label,
            chosen_levels(levels, list(getattr(event, part))),
            lambda draft, texts: _changed(name, part)(draft, [levels[text].value for text in texts]),
            options={text: level.shown for text, level in levels.items()},
            placeholder="None",
        )


def _changed(*path: str) -> Callable[[Draft, Any], Draft]:
    return lambda draft, value: draft.changed({("data", "recurring", *path): value})


def _renamed(draft: Draft, old: str, new: str) -> Draft:
    events = draft.reading.data.recurring or {}
    if new != old and new in events:
        raise InputError("Two events would enter the same state. Choose another name.")
    return draft.with_data(
        recurring={new if name == old else name: as_dict(event) for name, event in events.items()}
    )
