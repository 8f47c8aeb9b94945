"""Editable tables that stay in step with the workspace."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import streamlit as st

from npvcore._dashboard.widgets import show
from npvcore._dashboard.widgets.controls import as_typed
from npvcore._dashboard.widgets.refusals import attempt
from npvcore._data.files.numbers import typed_number
from npvcore._errors import InputError, findings_of


def number_column(label: str, text: str | None = None) -> Any:
    """For a column of floats. It is edited as text, since Streamlit's own silently ignores 12,000 and 0,6."""
    return st.column_config.TextColumn(label, help=text, alignment="right")


class Cell(NamedTuple):
    row: pd.Series
    """Its name is its place."""
    column: str


@dataclass
class _Grid:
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
    state: _Grid | None = st.session_state.get(f"grid:{key}")
    if (
        state is None
        or f"{key}:{state.generation}" not in st.session_state
        or not (state.shown is None or frame.equals(state.shown))
        or _is_outdated(state.base, frame, derived)
    ):
        state = st.session_state[f"grid:{key}"] = _Grid(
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
