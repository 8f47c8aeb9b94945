"""Editable tables that stay in step with the workspace."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any

import pandas as pd
import streamlit as st

from npvcore._dashboard.state import questions, session
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.refusals import attempt
from npvcore._errors import InputError, findings_of
from npvcore._formulas.writing import typed

Row = dict[str, Any]
"""Values by column, with None for a blank."""
Rows = dict[int, Row]
"""By their places, which they keep through an edit."""


@dataclass(frozen=True)
class Column:
    config: Any
    read: Callable[[Any, Row], Any] = lambda cell, row: cell
    """The value of an edited cell, given its row with the cells to its left already read."""
    write: Callable[[Any], Any] = lambda value: value
    dtype: str = "string"


def text(label: str, **options: Any) -> Column:
    return Column(st.column_config.TextColumn(label, **options), lambda cell, row: cell or None)


def number(
    label: str, box: controls.Box | Callable[[Row], controls.Box] = controls.NUMBER, **options: Any
) -> Column:
    """Its box may go by the row. Streamlit's own column for numbers silently ignores 12,000 and 0,6."""

    def read(cell: str | None, row: Row) -> Any:
        return (box(row) if callable(box) else box).read(cell or "")

    config = st.column_config.TextColumn(label, alignment="right", **options)
    return Column(config, read, controls.as_typed if callable(box) else box.write)


def choice(label: str, among: Iterable[str] | Mapping[Any, str], **options: Any) -> Column:
    """``among`` may be a mapping, from what is saved to what is shown."""
    names = dict(among) if isinstance(among, Mapping) else {name: name for name in among}
    values = {name: value for value, name in names.items()}
    config = st.column_config.SelectboxColumn(label, options=list(values), **options)
    return Column(config, lambda cell, row: values.get(cell, cell), lambda value: names.get(value, value))


def tick(label: str, **options: Any) -> Column:
    return Column(st.column_config.CheckboxColumn(label, **options), write=bool, dtype="bool")


def filled(rows: Rows) -> Rows:
    """The cells that hold something, in the rows that have any."""
    kept = {
        place: {name: cell for name, cell in row.items() if cell is not None} for place, row in rows.items()
    }
    return {place: row for place, row in kept.items() if row}


@dataclass
class _Grid:
    generation: int
    base: list[Row]
    edited: Rows
    shown: list[Row] | None
    """What the workspace held when the grid last agreed with it; None just after an accepted edit."""
    refusal: str = ""
    is_broken: bool = False
    edits: Mapping[str, Any] = field(default_factory=dict)
    """All that has been typed over the base."""
    carried: Rows = field(default_factory=dict)
    """What had been typed and refused when the page was left. The new widget begins with it."""

    def on_return(self) -> "_Grid":
        """For a new widget, in which the rows that were added are there from the start."""
        added = dict(enumerate(self.edits["added_rows"], start=len(self.base)))
        base = self.base + [{} for _ in added]
        carried = self.edits["edited_rows"] | added
        edits = {**self.edits, "edited_rows": carried, "added_rows": []}
        return replace(self, generation=self.generation + 1, base=base, edits=edits, carried=carried)


def edit(
    key: str,
    rows: Sequence[Row],
    columns: Mapping[str, Column],
    save: Callable[[Rows, Rows], object],
    derived: str | None = None,
    **options: Any,
) -> None:
    """An editable table. ``save`` gets its rows before and after each edit.

    The widget lives on through its own edits, so the keyboard keeps its place. It starts afresh when the
    workspace changes in any other way, and after a question. An edit that cannot be used stays in the table
    with the reason, so that a row can be typed one cell at a time, or a parameter added on another page.
    A ``derived`` column follows from the others, and the grid starts afresh when its words change.
    A formula is handed on as its text. Its value stands under the table, since a cell that changed while the
    next was being typed would take that typing with it.
    """
    amounts = [cell for row in rows for cell in row.values()]
    rows = _as_typed(rows, columns)
    key = f"{key}:{questions.closed(session.current())}"
    held = _held(key, rows, derived)
    widget_key = f"{key}:{held.generation}"

    def receive() -> None:
        held.is_broken = True  # Unless the edit is accepted or kept, the grid starts afresh.
        edits = st.session_state[widget_key]
        since = {place: held.carried.get(place, {}) | cells for place, cells in edits["edited_rows"].items()}
        held.edits = {**edits, "edited_rows": held.carried | since}
        try:
            edited = _with_edits(held.base, columns, held.edits)
            save(held.edited, edited)
            held.edited, held.shown, held.refusal = edited, None, ""
        except InputError as error:
            held.shown = list(rows)
            held.refusal = " ".join(finding.text for finding in findings_of(error))
        held.is_broken = False

    written = [
        {name: one.write(row.get(name)) for name, one in columns.items()} | held.carried.get(place, {})
        for place, row in enumerate(held.base)
    ]
    cells = {name: pd.array([row[name] for row in written], one.dtype) for name, one in columns.items()}
    config = {
        name: one.config | {"width": one.config["width"] or _width(cells[name], one)}
        for name, one in columns.items()
    }
    with st.container():
        st.data_editor(
            pd.DataFrame(cells),
            key=widget_key,
            on_change=partial(attempt, receive),
            column_config=config,
            hide_index=True,
            placeholder="",
            **options,
        )
        if held.refusal:
            show.error(f"{held.refusal} Until then, the results use the table as it was before.")
        if held.refusal and held.carried:
            with st.container(horizontal=True, gap="xsmall"):
                controls.button("Try it again", receive, key=f"again:{key}")
                controls.button("Put it back", setattr, held, "is_broken", True, key=f"back:{key}")
        show.formulas(amounts)


def _width(cells: Iterable[object], column: Column) -> int | None:
    """In pixels, for a column with a cell far longer than the rest, which the grid would cut off."""
    lengths = [len(cell) if isinstance(cell, str) else 0 for cell in cells] or [0]
    is_cut = max(lengths) > max(14, 1.7 * fmean(lengths))
    most = 420 if column.config["disabled"] else 230
    return min(18 + 6 * max(lengths), most) if is_cut else None


def _as_typed(rows: Sequence[Row], columns: Mapping[str, Column]) -> list[Row]:
    """With every column, and each formula as its text, so that it differs from the number that it gives."""
    return [dict.fromkeys(columns) | {name: typed(cell) for name, cell in row.items()} for row in rows]


def _held(key: str, rows: list[Row], derived: str | None) -> _Grid:
    def words(some: list[Row]) -> list[str]:
        return [row[derived] for row in some if row.get(derived)] if derived else []

    held: _Grid | None = st.session_state.get(f"grid:{key}")
    afresh = _Grid(held.generation + 1 if held else 0, rows, dict(enumerate(rows)), rows)
    if held is None or held.is_broken or held.shown not in (None, rows) or words(held.base) != words(rows):
        held = afresh
    elif f"{key}:{held.generation}" not in st.session_state:
        held = held.on_return() if held.refusal and not held.edits["deleted_rows"] else afresh
    st.session_state[f"grid:{key}"] = held
    held.shown = rows
    return held


def _with_edits(base: list[Row], columns: Mapping[str, Column], edits: Mapping[str, Any]) -> Rows:
    rows = {place: dict.fromkeys(columns) | row for place, row in enumerate(base)}
    for place, cells in (*edits["edited_rows"].items(), *enumerate(edits["added_rows"], start=len(base))):
        row = rows[place] = dict.fromkeys(columns) | rows.get(place, {})
        for name in (name for name in columns if name in cells):
            row[name] = columns[name].read(cells[name], row)
    return {place: row for place, row in rows.items() if place not in edits["deleted_rows"]}
