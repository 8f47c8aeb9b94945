"""Widgets that edit the files being read."""

from collections.abc import Callable, Collection
from typing import Any

import streamlit as st

from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, times
from npvcore._data.files.table import Table
from npvcore._errors import InputError

Edit = Callable[[Draft, Any], Draft]


class DraftWidgets:
    def __init__(self, workspace: Workspace, draft: Draft) -> None:
        self._workspace, self._draft, self._data = workspace, draft, draft.reading.data

    def _bound(
        self, widget: controls.Widget, label: str, value: Any, edit: Edit, key: str = "", **options: Any
    ) -> None:
        controls.bound(
            widget, label, value, lambda new: self._edit(edit, new), f"draft:{key or label}", **options
        )

    def _select(self, label: str, value: Any, edit: Edit, among: Collection[Any], **options: Any) -> None:
        self._bound(st.selectbox, label, value, edit, options=among, **options)

    def _time_box(self, label: str, value: float | str | None, edit: Edit, **options: Any) -> None:
        """For a time on the file's own scale. ``edit`` gets the text, which ``time_in_file`` reads."""
        text = value if isinstance(value, str) else controls.as_typed(value)
        unit = f" ({self._data.time_unit})" if self._data.time_unit else ""
        self._bound(st.text_input, label + unit, text, edit, **options)

    def _edit(self, edit: Edit, value: Any) -> None:
        if self._workspace.draft:
            self._workspace.draft = edit(self._workspace.draft, value)


def time_in_file(draft: Draft, text: str) -> float | None:
    unit = draft.reading.data.time_unit
    if unit is None and text.strip():
        raise InputError(
            f'"{text}" needs the unit of the file\'s times. First choose one under "Times are in".'
        )
    return times.typed_time(text, unit)


def column_named(table: Table, name: str | None) -> str:
    return next(iter(table.matches(name) if name else ()), "")


def among_columns(table: Table, none: str) -> dict[str, str]:
    return {"": none} | {column: column for column in table.columns}
