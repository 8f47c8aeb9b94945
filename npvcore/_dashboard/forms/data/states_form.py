"""What the values in a panel's column of states mean."""

from functools import partial

import streamlit as st

from npvcore import _limits
from npvcore._core.states import names_death
from npvcore._dashboard.forms.data.drafting import column_named, edit, keys_of
from npvcore._dashboard.state.choices import changes_between
from npvcore._dashboard.state.draft import ARROWS, Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table
from npvcore._errors import InputError, Path
from npvcore._settings.editing import rename_state


def states(draft: Draft, table: Table) -> None:
    data = draft.reading.data
    if not (column := column_named(table, data.columns.get("state", "state"))):
        return
    by_code = any(code.lstrip("-").isdigit() for code in data.labels)
    codes = sorted(Cells(table, data, None).names(column, _limits.STATES + 5, "states", not by_code).levels)
    labels = {code.casefold(): name for code, name in data.labels.items()}
    names = {code: labels.get(code.casefold(), code) for code in codes if code not in data.unknown_states}
    timed = {labels.get(name.casefold(), name) for name in data.events}
    exact = {*filter(names_death, names.values()), *timed} if data.exact_states is None else data.exact_states
    ask, (left, right) = partial(keys_of(data).ask, st.multiselect), st.columns(2)
    with left:
        text = "Such as a death, whose row gives the very day. Any other state is only found at a visit."
        among = list(dict.fromkeys([*names.values(), *timed, *exact]))
        ask("exact_states", value=sorted(exact), options=among, help=text)
    with right:
        text = "The patient was alive then, and that is all. A blank always means that."
        among = list(dict.fromkeys([*codes, *data.unknown_states]))
        ask("unknown_states", options=among, save=partial(edit, _with_unknown), help=text)
    with st.expander("Name or merge the states"):
        if draft.keeps_earlier:
            st.caption("Rename a state on the Diagram page. Giving it the name of another merges the two.")
            return
        st.caption("Values that have the same name are one state.")
        for cell, (code, name) in zip(show.cells(len(names), 4), names.items(), strict=True):
            with cell:
                save = partial(edit, _with_name, names, code)
                controls.bound(st.text_input, show.plain(f'"{code}" is the state'), name, save)


def _with_unknown(draft: Draft, codes: list[str]) -> Draft:
    draft = draft.with_data(unknown_states=codes)
    return draft if draft.keeps_earlier else draft.changed({ARROWS: None})


def _with_name(draft: Draft, names: dict[str, str], code: str, text: str) -> Draft:
    """After a merger, or the end of one, the arrows are proposed again."""
    old, new = names[code], " ".join(text.split()) or code
    if new.casefold() in map(str.casefold, draft.reading.data.unknown_states):
        raise InputError(f'"{new}" stands for an unknown state. Choose another name.')
    others = {name.casefold() for other, name in names.items() if other != code}
    if others.isdisjoint({old.casefold(), new.casefold()}):
        return draft.changed(changes_between(draft.reading, rename_state(draft.reading, old, new)))
    data = draft.reading.data
    exact = data.exact_states and [name for name in data.exact_states if name.casefold() in others]
    changes: dict[Path, object] = {("data", "exact_states"): exact, ARROWS: None}
    return draft.changed(changes | {("data", "labels"): data.labels | {code: new}})
