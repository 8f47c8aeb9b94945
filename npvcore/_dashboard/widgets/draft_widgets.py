"""Widgets that edit the files being read."""

from collections.abc import Callable
from typing import Any

from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls
from npvcore._data.files.table import Table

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

    def _edit(self, edit: Edit, value: Any) -> None:
        if self._workspace.draft:
            self._workspace.draft = edit(self._workspace.draft, value)


def column_named(table: Table, name: str | None) -> str:
    return next(iter(table.matches(name) if name else ()), "")


def among_columns(table: Table, none: str) -> dict[str, Any]:
    return controls.among({"": none} | {column: column for column in table.columns})
