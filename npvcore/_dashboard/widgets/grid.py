"""Editable tables that stay in step with the workspace."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import streamlit as st

from npvcore._dashboard.state import questions, session
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.controls import as_typed
from npvcore._dashboard.widgets.refusals import attempt
from npvcore._data.files.numbers import typed_number
from npvcore._errors import InputError, findings_of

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
    with the reason, so that a row can be typed one cell at a time.
    A ``derived`` column follows from the others, and the grid starts afresh when its words change.
    """
    rows = [dict.fromkeys(columns) | row for row in rows]
    key = f"{key}:{questions.closed(session.current())}"
    held = _held(key, rows, derived)
    widget_key = f"{key}:{held.generation}"

    def receive() -> None:
        held.is_broken = True  # Unless the edit is accepted or kept, the grid starts afresh.
        try:
            edited = _with_edits(held.base, columns, st.session_state[widget_key])
            save(held.edited, edited)
            held.edited, held.shown, held.refusal = edited, None, ""
        except InputError as error:
            held.shown = list(rows)
            held.refusal = " ".join(finding.text for finding in findings_of(error))
        held.is_broken = False

    cells = {
        name: pd.array([one.write(row[name]) for row in held.base], one.dtype)
        for name, one in columns.items()
    }
    with st.container():
        st.data_editor(
            pd.DataFrame(cells),
            key=widget_key,
            on_change=partial(attempt, receive),
            column_config={name: column.config for name, column in columns.items()},
            hide_index=True,
            placeholder="",
            **options,
        )
        if held.refusal:
            show.error(f"{held.refusal} Until then, the results use the table as it was before.")


def _held(key: str, rows: list[Row], derived: str | None) -> _Grid:
    def words(some: list[Row]) -> list[str]:
        return [row[derived] for row in some if row[derived]] if derived else []

    held: _Grid | None = st.session_state.get(f"grid:{key}")
    if (
        held is None
        or held.is_broken
        or f"{key}:{held.generation}" not in st.session_state
        or held.shown not in (None, rows)
        or words(held.base) != words(rows)
    ):
        held = _Grid(held.generation + 1 if held else 0, rows, dict(enumerate(rows)), rows)
        st.session_state[f"grid:{key}"] = held
    held.shown = rows
    return held


def _with_edits(base: list[Row], columns: Mapping[str, Column], edits: Mapping[str, Any]) -> Rows:
    rows = dict(enumerate(base))
    for place, cells in (*edits["edited_rows"].items(), *enumerate(edits["added_rows"], start=len(base))):
        row = rows[place] = dict.fromkeys(columns) | rows.get(place, {})
        for name in (name for name in columns if name in cells):
            row[name] = columns[name].read(cells[name], row)
    return {place: row for place, row in rows.items() if place not in edits["deleted_rows"]}


def number_column(label: str, text: str | None = None) -> Any:
    """For a column of floats. It is edited as text, since Streamlit's own silently ignores 12,000 and 0,6."""
    return st.column_config.TextColumn(label, help=text, alignment="right")


class Cell(NamedTuple):
    row: pd.Series
    """Its name is its place."""
    column: str


@dataclass
class _Frame:
    generation: int
    base: pd.DataFrame
    edited: pd.DataFrame
    shown: pd.DataFrame | None
    """What the workspace held when the grid last agreed with it; None just after an accepted edit."""
    refusal: str = ""


def _is_outdated(base: pd.DataFrame, frame: pd.DataFrame, derived: str | None) -> bool:
    return derived is not None and [text for text in base[derived] if text] != [
        text for text in frame[derived] if text
    ]


def grid(
    key: str,
    frame: pd.DataFrame,
    save: Callable[[pd.DataFrame, pd.DataFrame], object],
    read: Callable[[Cell, str], float | None] = lambda cell, text: typed_number(text),
    derived: str | None = None,
    **options: Any,
) -> None:
    """An editable table. ``save`` gets it before and after each edit, with rows that keep their index.

    The widget lives on through its own edits, so the keyboard keeps its place, and starts afresh when the
    workspace changes in any other way. An edit that cannot be used stays in the table with the reason, so
    that a row can be typed one cell at a time. ``read`` makes a cell's number.
    A ``derived`` column follows from the others, and the grid starts afresh when its words change.
    """
    state: _Frame | None = st.session_state.get(f"grid:{key}")
    if (
        state is None
        or f"{key}:{state.generation}" not in st.session_state
        or not (state.shown is None or frame.equals(state.shown))
        or _is_outdated(state.base, frame, derived)
    ):
        state = st.session_state[f"grid:{key}"] = _Frame(
            state.generation + 1 if state else 0, frame, frame, frame
        )
    held, widget_key = state, f"{key}:{state.generation}"
    held.shown = frame

    numeric = list(frame.select_dtypes(float).columns)

    def receive() -> None:
        edits, edited = st.session_state[widget_key], held.base.astype(object)
        for row, cells in (*edits["edited_rows"].items(), *enumerate(edits["added_rows"], start=len(edited))):
            for column in edited.columns if row not in edited.index else ():
                edited.loc[row, column] = None
            for column in edited.columns.intersection(list(cells)):
                edited.loc[row, column] = cells[column]
            for column in (column for column in numeric if column in cells):
                edited.loc[row, column] = read(Cell(edited.loc[row], column), cells[column] or "")
        edited = edited.drop(index=edits["deleted_rows"])
        edited = edited.astype(object).where(edited.notna(), None)
        save(held.edited, edited)
        held.edited, held.shown = edited, None

    def keeping() -> None:
        held.shown = pd.DataFrame()  # Unless the edit is accepted or kept, the grid starts afresh.
        try:
            receive()
            held.refusal = ""
        except InputError as error:
            held.shown, held.refusal = frame, " ".join(finding.text for finding in findings_of(error))

    as_text = held.base.assign(
        **{column: held.base[column].map(as_typed).astype("string") for column in numeric}
    )
    with st.container():
        st.data_editor(
            as_text,
            key=widget_key,
            on_change=partial(attempt, keeping),
            hide_index=True,
            placeholder="",
            **options,
        )
        if held.refusal:
            show.error(f"{held.refusal} Until then, the results use the table as it was before.")
