"""The visits of a wide table, and the columns that say who died."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._dashboard.forms.data.drafting import (
    among_columns,
    ask_column,
    column_named,
    edit,
    set_at,
    time_box,
)
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._data.files.table import Table
from npvcore._settings.data import Data
from npvcore._settings.parsing import as_dict

_ROLES = {"cost": "cost", "utility": "utility", "qaly": "QALYs"}


def visits(data: Data, table: Table) -> None:
    for place, visit in enumerate(data.visits):
        keys = controls.Keys(visit, partial(edit, _with_visit, place), f"Visit {place + 1}: ")
        first, *others = st.columns(4)
        with first:
            keys.ask(time_box(data), "time", "time", help="Clear it to remove the visit.")
        for cell, (role, label) in zip(others, _ROLES.items(), strict=True):
            with cell:
                ask_column(keys, role, label, table, "None")
    if data.visits or not data.columns.get("time"):
        later = {"time": data.visits[-1].time + 1 if data.visits else 0}
        controls.button("Add a visit", set_at("visits"), [*map(as_dict, data.visits), later])


def deaths(data: Data, table: Table) -> None:
    name, death = next(iter(data.events.items()), ("Dead", None))
    none = "No column of its own" if data.layout == "panel" else "Nobody died"
    for cell, key, label in zip(st.columns(2), ("time", "status"), ("Time of death", "Died"), strict=True):
        with cell:
            controls.bound(
                st.selectbox,
                label,
                column_named(table, getattr(death, key, None)),
                partial(edit, _with_death, name, key),
                options=among_columns(table, none if key == "time" else "Everyone with a time of death"),
                disabled=key == "status" and death is None,
            )


def visit_times(data: Data) -> None:
    """With a row for each visit, the visits may be numbered or named."""
    for cell, (name, time) in zip(
        show.cells(len(data.visit_times), 4), data.visit_times.items(), strict=True
    ):
        with cell:
            save = partial(edit, _with_time_of, name)
            controls.bound(time_box(data), show.plain(f'Visit "{name}": time'), time, save)


def _with_visit(draft: Draft, place: int, **keys: Any) -> Draft:
    every = [as_dict(visit) for visit in draft.reading.data.visits]
    every[place] |= keys | ({"eq5d": []} if keys.get("utility") else {})
    return draft.with_data(visits=[visit for visit in every if visit["time"] is not None])


def _with_time_of(draft: Draft, name: str, time: float | None) -> Draft:
    return draft.with_data(visit_times=draft.reading.data.visit_times | {name: time or 0})


def _with_death(draft: Draft, name: str, key: str, column: str) -> Draft:
    if key == "time" and not column:
        return draft.with_data(events={})
    return draft.changed({("data", "events", name, key): column or None})
