"""Widgets that show what the workspace holds, so that nothing is lost on a page switch or a refresh."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import streamlit as st
from streamlit.runtime.memory_uploaded_file_manager import MemoryUploadedFileManager
from streamlit.runtime.scriptrunner import get_script_run_ctx

from npvcore._dashboard.state import questions, session
from npvcore._dashboard.state.amounts import number_or_formula, value_in_words
from npvcore._dashboard.widgets import refusals, show
from npvcore._dashboard.widgets.refusals import Entry, attempt
from npvcore._data.files.file import File
from npvcore._data.files.numbers import typed_amount, typed_number, typed_percent, typed_ratio
from npvcore._formulas.formula import Worked
from npvcore._formulas.writing import Amount, typed
from npvcore._settings.section import Section
from npvcore._words import capitalised, in_digits

T = TypeVar("T")


def as_typed(value: Amount | None) -> str:
    value = None if value is None else typed(value)
    if isinstance(value, str):
        return value
    return "" if value is None or math.isnan(value) else in_digits(value, 10)


def _as_percent(share: Amount | None) -> str:
    return as_typed(share if share is None or isinstance(share, str | Worked) else round(100 * share, 8))


@dataclass(frozen=True)
class Box:
    """A widget for a value that is typed as text. A browser's own for numbers reads 1500,50 as 150050."""

    read: Callable[[str], Any]
    write: Callable[[Any], str] = as_typed
    unit: str | None = None
    """It is added to the label."""

    @property
    def or_formula(self) -> "Box":
        """One that also takes a formula, and hands on its text."""
        return replace(self, read=partial(number_or_formula, read=self.read))


Widget = Callable[..., Any] | Box
NUMBER = Box(typed_number)
RATIO = Box(typed_ratio)
AMOUNT = Box(typed_amount)
PERCENT = Box(typed_percent, _as_percent, "%")
_STYLES: dict[Widget, dict[str, Any]] = {
    st.radio: {"horizontal": True},
    st.multiselect: {"placeholder": "None"},
}


def button(label: str, action: Callable[..., object], *arguments: Any, **options: Any) -> None:
    st.button(label, on_click=attempt, args=(action, *arguments), **options)


def bound(
    widget: Widget, label: str, value: Any, save: Callable[[Any], object], /, key: str = "", **options: Any
) -> None:
    """Show a value, and hand any new one to ``save``.

    If that refuses it, what was typed stays in its box above the reason, and a choice goes back to the old.
    ``options`` may be a mapping, from what is saved to what is shown. A formula's value follows the label.
    """
    if isinstance(widget, Box):
        label = f"{label} ({widget.unit})" if widget.unit else label
        key = key or label
        if isinstance(value, Worked):
            label = f"{label} {value_in_words(value, 100 if widget.unit == '%' else 1)}"
        bound(st.text_input, label, widget.write(value), lambda text: save(widget.read(text)), key, **options)
        return
    entry = Entry(key or label, value, save)
    refusal = entry.refusal
    shown = refusal.typed if refusal else value
    key = _key_that_agrees(entry.name, shown)
    options = _STYLES.get(widget, {}) | _with_names(options)
    if widget in (st.selectbox, st.radio):
        choices = list(options["options"])
        options["index"] = choices.index(value) if value in choices else None
    else:
        options["default" if widget in (st.multiselect, st.segmented_control) else "value"] = shown
    receive = entry.enter if widget in (st.text_input, st.text_area, st.number_input) else save
    widget(label, key=key, on_change=lambda: attempt(receive, st.session_state[key]), **options)
    if refusal:
        st.session_state[refusals.ON_THE_PAGE].append(label)
        entry.show_refusal()


def _with_names(options: dict[str, Any]) -> dict[str, Any]:
    if isinstance(names := options.get("options"), dict):
        return options | {"options": list(names), "format_func": names.__getitem__}
    return options


def _key_that_agrees(name: str, shown: Any) -> str:
    """A widget that disagrees with the workspace is replaced under a new key.

    Setting its state instead would miss one in a closed popover, which would later send its old value back
    as if the user had chosen it.
    """
    generations = st.session_state.setdefault("generations", {})
    if not refusals.agree(st.session_state.get(f"{name}#{generations.setdefault(name, 0)}", shown), shown):
        generations[name] += 1
    return f"{name}#{generations[name]}"


@dataclass(frozen=True)
class Keys:
    """Widgets for the keys of one table of the settings, such as [model] or an event of the data."""

    table: Section
    change: Callable[..., object]
    """It gets the new value under the key's name."""
    prefix: str = ""
    """Of each label, where a page has several such tables."""

    def ask(self, widget: Widget, key: str, label: str = "", /, **options: Any) -> None:
        """It is labelled with the key's title, shows its value and changes it.

        A label, a ``value`` or a ``save`` can be given in place of those. A blank box, or the option "",
        stands for the key's default.
        """
        label = self.prefix + (label or capitalised(self.table.title_of(key)))
        value = options.pop("value", self._value(key))
        save = options.pop("save", lambda new: self.change(**{key: new}))
        has_blank = "" in options.get("options", ())
        if widget == st.multiselect:
            value = list(value)
        elif value is None and has_blank:
            value = ""

        def receive(new: Any) -> None:
            field = self.table.field(key)
            default = None if field.is_required() else field.default
            is_blank = new is None or (has_blank and new == "")
            save(default if is_blank else new)

        options.setdefault("key", self._name(key))
        bound(widget, label, value, receive, **options)

    def offer(self, label: str, /, **keys: Any) -> None:
        """A button for some usual values, lit while they are in use. It empties their refused boxes."""

        def take() -> None:
            for key in keys:
                refusals.withdraw(self._name(key))
            self.change(**keys)

        is_taken = all(typed(self._value(key)) == value for key, value in keys.items())
        button(show.plain(label), take, type="primary" if is_taken else "secondary")

    def _value(self, key: str) -> Any:
        return getattr(self.table, self.table.spelt()[key])

    def _name(self, key: str) -> str:
        return f"{type(self.table).__name__}:{self.prefix}{key}"


def section(name: str) -> Keys:
    """For a section of the settings in hand."""
    workspace = session.current()
    return Keys(getattr(workspace.settings, name), lambda **keys: workspace.change(**{name: keys}))


class Form:
    """Boxes that count once its button is pressed. ``action`` then gets their values by name."""

    def __init__(self, key: str, action: Callable[[dict[str, Any]], object], is_emptied: bool) -> None:
        self._key, self._action, self._is_emptied = key, action, is_emptied
        self._readers: dict[str, Callable[[str], Any] | None] = {}
        self.entry = Entry(key, None, self._save)

    def ask(
        self,
        widget: Callable[..., Any],
        name: str,
        label: str,
        read: Callable[[str], Any] = str,
        **options: Any,
    ) -> None:
        """``read`` makes a value of what is typed. A choice, which has ``options``, needs none."""
        self._readers[name] = None if "options" in options else read
        widget(label, key=f"{self._key}:{name}", **_with_names(options))

    def button(self, label: str, **options: Any) -> None:
        st.form_submit_button(label, on_click=attempt, args=(self.entry.enter, None), **options)

    def _save(self, _: None) -> None:
        held = {name: st.session_state[f"{self._key}:{name}"] for name in self._readers}
        values = {name: read(held[name]) for name, read in self._readers.items() if read}
        self._action(held | values)
        if self._is_emptied and not questions.pending(session.current()):
            st.session_state.update({f"{self._key}:{name}": "" for name in values})


@contextmanager
def form(key: str, action: Callable[[dict[str, Any]], object], is_emptied: bool = True) -> Iterator[Form]:
    """After a refusal or a question its boxes keep their entries. A refusal's reason stands under them."""
    boxes = Form(key, action, is_emptied)
    with st.form(key, border=False):
        yield boxes
    boxes.entry.show_refusal(has_own_button=True)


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
