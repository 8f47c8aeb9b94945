"""What the forms for the files being read have in common."""

from collections.abc import Callable
from functools import partial
from typing import Any

import streamlit as st

from npvcore._dashboard.state import session
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, times
from npvcore._data.files.table import Table
from npvcore._errors import InputError
from npvcore._settings.data import Data
from npvcore._settings.section import Section


def edit(change: Callable[..., Draft], /, *arguments: Any, **keys: Any) -> None:
    """Change the draft in hand, which may be newer than the one that the page was drawn from."""
    workspace = session.current()
    if workspace.draft:
        workspace.draft = change(workspace.draft, *arguments, **keys)


def set_at(*place: str) -> Callable[[Any], None]:
    """What saves a value at a place under [data]. None takes it away."""
    return lambda value: edit(Draft.changed, {("data", *place): value})


def keys_of(table: Section, *place: str, prefix: str = "") -> controls.Keys:
    """For [data], or for the table at a place under it."""

    def change(**keys: Any) -> None:
        edit(Draft.changed, {("data", *place, key): value for key, value in keys.items()})

    return controls.Keys(table, change, prefix)


def ask_column(keys: controls.Keys, key: str, label: str, table: Table, none: str, **options: Any) -> None:
    """``none`` is the words for choosing no column."""
    column = column_named(table, getattr(keys.table, key))
    keys.ask(st.selectbox, key, label, value=column, options=among_columns(table, none), **options)


def time_box(data: Data) -> controls.Box:
    """For a time on the file's own scale."""
    return controls.Box(partial(_time_in, data.time_unit), unit=data.time_unit)


def _time_in(unit: str | None, text: str) -> float | None:
    if unit is None and text.strip():
        raise InputError(
            f'"{text}" needs the unit of the file\'s times. First choose one under "Times are in".'
        )
    return times.typed_time(text, unit)


def column_named(table: Table, name: str | None) -> str:
    return next(iter(table.matches(name) if name else ()), "")


def among_columns(table: Table, none: str) -> dict[str, str]:
    return {"": none} | {column: column for column in table.columns}
