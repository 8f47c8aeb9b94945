"""Widgets that show what the workspace holds, so that nothing is lost on a page switch or a refresh."""

import logging
import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pandas as pd
import streamlit as st

from npvcore._dashboard import session
from npvcore._data.files import File
from npvcore._errors import InputError

T = TypeVar("T")
Widget = Callable[..., Any]


def explain(error: Exception) -> str:
    """What to tell the user; a fault of ours also goes to the server's log."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, MemoryError):
        return "That needs more memory than this machine has. Use fewer patients or model terms."
    logging.getLogger("npvcore").error("Unexpected failure", exc_info=error)
    return "Something went wrong inside npvcore. Your work is kept, and the details are in the server's log."


def attempt(action: Callable[..., object], *arguments: Any) -> None:
    """Run a callback's action, and turn a refusal into a message at the top of the page."""
    workspace = session.current()
    # A new click starts a new run at once, and must not overtake a change that is still being applied.
    with st.session_state.setdefault("lock", threading.RLock()):
        try:
            action(*arguments)
        except Exception as error:
            workspace.problem = explain(error)


def button(label: str, action: Callable[..., object], *arguments: Any, **options: Any) -> None:
    st.button(label, on_click=attempt, args=(action, *arguments), **options)


def bound(
    widget: Widget, label: str, value: Any, save: Callable[[Any], object], /, key: str = "", **options: Any
) -> None:
    """Show a value, and hand any new one to ``save``. If that refuses it, the old one comes back."""
    # A widget that disagrees with the workspace is replaced under a new key. Setting its state instead would
    # miss one in a closed popover, which would later send its old value back as if the user had chosen it.
    name, generations = key or label, st.session_state.setdefault("generations", {})
    if not _agree(st.session_state.get(f"{name}#{generations.setdefault(name, 0)}", value), value):
        generations[name] += 1
    key = f"{name}#{generations[name]}"
    if widget in (st.selectbox, st.radio):
        choices = list(options["options"])
        options["index"] = choices.index(value) if value in choices else None
    else:
        options["default" if widget in (st.multiselect, st.segmented_control) else "value"] = value
    widget(label, key=key, on_change=lambda: attempt(save, st.session_state[key]), **options)


def _agree(shown: Any, held: Any) -> bool:
    both_numbers = isinstance(shown, float) and isinstance(held, float)
    return math.isclose(shown, held, rel_tol=1e-9) if both_numbers else bool(shown == held)


def setting(widget: Widget, label: str, path: str, **options: Any) -> None:
    """A widget for one key of the settings, such as "model.ties"."""
    workspace, (section, key) = session.current(), path.split(".")
    value = getattr(getattr(workspace.settings, section), key)
    value = list(value) if isinstance(value, tuple) else value
    bound(widget, label, value, lambda new: workspace.change(**{section: {key: new}}), path, **options)


def among(names: dict[Any, str]) -> dict[str, Any]:
    """The options of a widget that shows names and returns their keys."""
    return {"options": list(names), "format_func": names.__getitem__}


def view(widget: Widget, label: str, key: str, default: T, **options: Any) -> T:
    """A choice of what to show."""
    choices = session.current().view
    value = choices.get(key, default)
    stale = "options" in options and value not in options["options"]
    if stale or ("max_value" in options and value > options["max_value"]):
        value = default
    bound(widget, label, value, lambda new: choices.update({key: new}), key, **options)
    return value


def tabs(key: str, names: Sequence[str]) -> str:
    """Tabs of which only the chosen one is computed."""
    return view(
        st.segmented_control,
        "Show",
        key,
        names[0],
        options=names,
        required=True,
        label_visibility="collapsed",
    )


def uploader(label: str, take: Callable[[File], object], **options: Any) -> None:
    """Hands a file over once, and is then empty again, so that what is shown is always the workspace's."""
    counter = f"uploads:{label}"
    key = f"{counter}:{st.session_state.setdefault(counter, 0)}"

    def receive() -> None:
        if (upload := st.session_state[key]) is not None:
            st.session_state[counter] += 1
            attempt(take, File(upload.name, upload.getvalue()))

    st.file_uploader(label, key=key, on_change=receive, **options)


@dataclass
class _Grid:
    generation: int
    base: pd.DataFrame
    edited: pd.DataFrame
    shown: pd.DataFrame | None
    """What the workspace held when the grid last agreed with it; None just after an accepted edit."""


def grid(
    key: str, frame: pd.DataFrame, save: Callable[[pd.DataFrame, pd.DataFrame], object], **options: Any
) -> None:
    """An editable table. ``save`` gets it before and after each edit, with rows that keep their index.

    The widget lives on through its own edits, so the keyboard keeps its place, and starts afresh when the
    workspace changes in any other way.
    """
    state: _Grid | None = st.session_state.get(f"grid:{key}")
    if (
        state is None
        or f"{key}:{state.generation}" not in st.session_state
        or not (state.shown is None or frame.equals(state.shown))
    ):
        state = st.session_state[f"grid:{key}"] = _Grid(
            state.generation + 1 if state else 0, frame, frame, frame
        )
    own, widget_key = state, f"{key}:{state.generation}"
    own.shown = frame

    def receive() -> None:
        edits, edited = st.session_state[widget_key], own.base.astype(object)
        for row, cells in (*edits["edited_rows"].items(), *enumerate(edits["added_rows"], start=len(edited))):
            for column in edited.columns if row not in edited.index else ():
                edited.loc[row, column] = None
            for column, value in cells.items():
                if column in edited.columns:
                    edited.loc[row, column] = value
        edited = edited.drop(index=edits["deleted_rows"])
        edited = edited.astype(object).where(edited.notna(), None)
        attempt(save, own.edited, edited)
        own.edited, own.shown = edited, pd.DataFrame() if session.current().problem else None

    st.data_editor(own.base, key=widget_key, on_change=receive, hide_index=True, placeholder="", **options)
