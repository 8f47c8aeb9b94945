"""Widgets that show what the workspace holds, so that nothing is lost on a page switch or a refresh."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import streamlit as st
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.scriptrunner import get_script_run_ctx

from npvcore._dashboard.state import session
from npvcore._dashboard.state.workspace import Problem, Refused
from npvcore._dashboard.widgets import show
from npvcore._data.files.file import File
from npvcore._data.files.numbers import typed_number, typed_percent
from npvcore._errors import Finding, InputError, Remedy, findings_of
from npvcore._settings.schema import Settings
from npvcore._words import in_digits

T = TypeVar("T")
Widget = Callable[..., Any]
REFUSED_NOW = "refused boxes"
"""In the session's state: the labels of the boxes, drawn so far in this run, that hold a refused entry."""


@dataclass(frozen=True)
class _Refusal:
    findings: tuple[Finding, ...]
    entry: Any
    held: Any
    """The value that stays in use."""
    settings: Settings


def explain(error: Exception) -> Problem:
    """What to tell the user; a fault of ours also goes to the server's log."""
    if isinstance(error, InputError):
        return Problem(findings_of(error), error.settings if isinstance(error, Refused) else None)
    if isinstance(error, MemoryError):
        text = "That needs more memory than this machine has. Use fewer patients or model terms."
    else:
        logging.getLogger("npvcore").error("Unexpected failure", exc_info=error)
        text = (
            "Something went wrong inside npvcore. Your work is kept, and the details are in the server's log."
        )
    return Problem((Finding(text),))


def attempt(action: Callable[..., object], *arguments: Any) -> None:
    """Run a callback's action as one step, and turn a refusal into a message at the top of the page."""
    workspace = session.current()
    # A new click starts a new run at once, and must not overtake a change that is still being applied.
    with st.session_state.setdefault("lock", threading.RLock()):
        try:
            with workspace.step():
                action(*arguments)
        except Exception as error:
            workspace.problem = explain(error)


def button(label: str, action: Callable[..., object], *arguments: Any, **options: Any) -> None:
    st.button(label, on_click=attempt, args=(action, *arguments), **options)


def bound(
    widget: Widget, label: str, value: Any, save: Callable[[Any], object], /, key: str = "", **options: Any
) -> None:
    """Show a value, and hand any new one to ``save``.

    If that refuses it, what was typed stays in its box above the reason, and a choice goes back to the old.
    ``options`` may be a mapping, from what is saved to what is shown.
    """
    name, generations = key or label, st.session_state.setdefault("generations", {})
    refusal = _refusal_of(name, value)
    shown = refusal.entry if refusal else value
    # A widget that disagrees with the workspace is replaced under a new key. Setting its state instead would
    # miss one in a closed popover, which would later send its old value back as if the user had chosen it.
    if not _agree(st.session_state.get(f"{name}#{generations.setdefault(name, 0)}", shown), shown):
        generations[name] += 1
    key = f"{name}#{generations[name]}"
    if isinstance(names := options.get("options"), dict):
        options |= {"options": list(names), "format_func": names.__getitem__}
    if widget in (st.selectbox, st.radio):
        choices = list(options["options"])
        options["index"] = choices.index(value) if value in choices else None
    else:
        options["default" if widget in (st.multiselect, st.segmented_control) else "value"] = shown
    if widget not in (st.text_input, st.text_area, st.number_input):
        widget(label, key=key, on_change=lambda: attempt(save, st.session_state[key]), **options)
        return
    enter = partial(_enter, name, value, save)
    widget(label, key=key, on_change=lambda: attempt(enter, st.session_state[key]), **options)
    if refusal:
        st.session_state[REFUSED_NOW].append(label)
        _show_refusal(name, refusal, save, enter)


@contextmanager
def form(key: str, action: Callable[[], object]) -> Iterator[Callable[..., object]]:
    """Boxes that count once their button is pressed. It yields what draws that button.

    After a refusal they keep their entries, and the reason stands under them.
    """

    def save(_: None) -> None:
        action()

    enter = partial(_enter, key, None, save)
    with st.form(key, border=False):
        yield partial(st.form_submit_button, on_click=attempt, args=(enter, None))
    if refusal := _refusal_of(key, None):
        _show_refusal(key, refusal, save)


def withdraw(name: str) -> None:
    """Empty a box, by its key or else its label, of an entry that was refused."""
    session.current().view.pop(f"refused:{name}", None)


def _enter(name: str, held: Any, save: Callable[[Any], object], entry: Any) -> None:
    workspace = session.current()
    withdraw(name)
    try:
        with workspace.step():
            save(entry)
    except InputError as error:
        workspace.view[f"refused:{name}"] = _Refusal(findings_of(error), entry, held, workspace.settings)


def _refusal_of(name: str, value: Any) -> _Refusal | None:
    """It lasts until the value is changed, in the box or elsewhere."""
    refusal: _Refusal | None = session.current().view.get(f"refused:{name}")
    if refusal and not _agree(refusal.held, value):
        withdraw(name)
        return None
    return refusal


def _show_refusal(
    name: str, refusal: _Refusal, save: Callable[[Any], object], enter: Callable[[Any], None] | None = None
) -> None:
    workspace = session.current()

    def mend(remedy: Remedy) -> None:
        try:
            save(refusal.entry)  # Afresh, since other settings may have changed.
        except Refused as error:
            workspace.remedy(remedy, error.settings)
        withdraw(name)

    with st.container(key=f"npv-refused-{name}", gap="xsmall"):
        show.error(" ".join([*(finding.text for finding in refusal.findings), "Nothing was changed."]))
        actions = {one.label: partial(mend, one) for found in refusal.findings for one in found.remedies}
        if enter and workspace.settings != refusal.settings:
            actions["Try it again"] = partial(enter, refusal.entry)
        if actions:
            with st.container(horizontal=True, gap="xsmall"):
                for label, action in actions.items():
                    button(show.plain(label), action, key=f"refused:{name}:{label}")


def _agree(shown: Any, held: Any) -> bool:
    both_numbers = isinstance(shown, float) and isinstance(held, float)
    return math.isclose(shown, held, rel_tol=1e-9) if both_numbers else bool(shown == held)


def setting(widget: Widget, label: str, path: str, **options: Any) -> None:
    """A widget for one key of the settings, such as "model.ties"."""
    workspace, (section, key) = session.current(), path.split(".")
    value = getattr(getattr(workspace.settings, section), key)
    value = list(value) if isinstance(value, tuple) else value
    bound(widget, label, value, lambda new: workspace.change(**{section: {key: new}}), path, **options)


def number(
    label: str,
    value: float | None,
    save: Callable[[float | None], object],
    read: Callable[[str], float | None] = typed_number,
    **options: Any,
) -> None:
    """A box for a number. A browser's own would read 1500,50 as 150050."""
    bound(st.text_input, label, as_typed(value), lambda text: save(read(text)), **options)


def percent(label: str, share: float | None, save: Callable[[float | None], object], **options: Any) -> None:
    """A box for a share, which is typed and shown as a percentage."""
    text = as_typed(share and round(100 * share, 8))
    bound(st.text_input, label, text, lambda text: save(typed_percent(text)), **options)


def as_typed(value: float | None) -> str:
    return "" if value is None or math.isnan(value) else in_digits(value, 10)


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
    """Tabs of which only the chosen one is computed. One alone is not drawn."""
    if len(names) == 1:
        return names[0]
    return view(
        st.segmented_control,
        "Show",
        key,
        names[0],
        options=names,
        required=True,
        wrap=True,
        label_visibility="collapsed",
    )


def uploader(label: str, take: Callable[[File], object], place: str = "", **options: Any) -> None:
    """Hands a file over once, and is then empty again, so that what is shown is always the workspace's."""
    counter = f"uploads:{label}{place}"
    key = f"{counter}:{st.session_state.setdefault(counter, 0)}"

    def receive() -> None:
        if (upload := st.session_state[key]) is not None:
            st.session_state[counter] += 1
            file = File(upload.name, upload.getvalue())
            # Streamlit would keep its copy until the session ends.
            if (context := get_script_run_ctx()) and isinstance(
                context.uploaded_file_mgr, MemoryUploadedFileManager
            ):
                context.uploaded_file_mgr.remove_file(context.session_id, upload.file_id)
            attempt(take, file)

    st.file_uploader(label, key=key, on_change=receive, **options)
