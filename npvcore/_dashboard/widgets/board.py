"""An editor that the browser draws, from the editor.html, editor.css and editor.js of a package."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import streamlit as st

from npvcore._dashboard.widgets.refusals import attempt

Edit = Mapping[str, Any]


def draw(package: str, key: str, data: Mapping[str, Any], apply: Callable[[Edit], object]) -> None:
    """Each edit is handed to ``apply`` once, as a step of its own."""
    done = st.session_state.setdefault(f"{key}:done", [0])

    def once(edit: Edit) -> None:
        # A later run stops this one wherever it next reads the session's state, so that is not read here.
        if edit["number"] > done[0]:
            try:
                apply(edit)
            finally:
                done[0] = edit["number"]

    def receive() -> None:
        for edit in st.session_state.get(key, {}).get("edits") or ():
            if edit["number"] > done[0]:
                attempt(once, edit)

    html, css, js = _sources(package)
    st.components.v2.component(f"npvcore_{key}", html=html, css=css, js=js)(
        data={**data, "acknowledged": done[0]}, key=key, on_edits_change=receive
    )


@cache
def _sources(package: str) -> tuple[str, str, str]:
    paths = [files(package) / f"editor.{kind}" for kind in ("html", "css", "js")]
    html, css, js, outbox = (path.read_text("utf-8") for path in (*paths, files(__package__) / "outbox.js"))
    return html, css, js + outbox
