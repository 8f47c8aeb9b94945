"""Which workspace belongs to this browser.

Streamlit forgets a session on a refresh, so workspaces are kept in the server's memory under a random
token that the browser holds as a cookie. The token is never in the address, so a shared link shares nothing.
"""

import secrets
from dataclasses import replace
from importlib.resources import files

import streamlit as st

from npvcore._dashboard.state import opening, recovery
from npvcore._dashboard.state.memory import Visitors
from npvcore._dashboard.state.workspace import Loss, Workspace

_SCRIPT = files(__package__).joinpath("session.js").read_text(encoding="utf-8")
_RESTARTED = "The server was restarted, or had to free its memory."
visitors = Visitors()


def current() -> Workspace:
    if "workspace" not in st.session_state:
        token, workspace = _arrival()
        st.session_state.update(token=token, workspace=workspace)
    workspace = st.session_state["workspace"]
    return workspace


def is_new_to_the_server() -> bool:
    """Whether the first page is going to be that of the demo."""
    token = _cookie("")
    return (
        "workspace" not in st.session_state
        and not visitors.latest(token)
        and not recovery.Copy(token).is_kept
    )


def held() -> Workspace | None:
    """Without opening anything for a visitor who is new."""
    return st.session_state.get("workspace") or visitors.latest(_cookie(""))


def copy() -> recovery.Copy:
    if "copy" not in st.session_state:
        st.session_state["copy"] = recovery.Copy(st.session_state["token"])
    kept: recovery.Copy = st.session_state["copy"]
    return kept


def note_in_browser() -> str | None:
    """The settings that this tab kept, once it has sent them after a loss."""
    return (st.session_state.get("cookie") or {}).get("note")


def remember() -> None:
    """Keep this session's workspace for the next refresh, and its settings in the tab for a restart."""
    workspace, token = current(), st.session_state["token"]
    visitors.keep(token, workspace)
    if workspace.loss and not workspace.study and (recovered := _recovered(token, workspace.loss.cause)):
        vars(workspace).update(vars(recovered))
    is_lost = workspace.loss is not None and not workspace.loss.is_recovered
    has_work = workspace.is_own_work or workspace.is_unsaved
    data = {
        "name": _cookie_name(),
        "token": token,
        "days": recovery.DAYS_KEPT if copy().is_kept else 0,
        "isLost": is_lost,
        "note": recovery.note_for_browser(workspace) if has_work else None,
        "keepsNote": bool(workspace.awaited or workspace.history.set_aside),
    }
    with st.container(key="npv-hidden"):
        st.components.v2.component("npvcore_cookie", js=_SCRIPT)(
            data=data, key="cookie", on_note_change=lambda: None
        )


def tidy() -> None:
    """What can wait until the page is drawn."""
    copy().write(current())
    visitors.make_room(current())


def _arrival() -> tuple[str, Workspace]:
    token = _cookie("")
    if found := visitors.latest(token):
        # A copy, so that two tabs of one browser do not change each other's settings.
        return token, replace(found, view=dict(found.view))
    recovery.remove_old_copies()
    with st.spinner("Opening the analysis…", show_time=True):
        if token and (recovered := _recovered(token, _RESTARTED)):
            return token, recovered
        workspace = Workspace()
        opening.open_demo(workspace, "breast-cancer")
    if _cookie("_work"):
        workspace.loss = Loss(_RESTARTED)
    return secrets.token_urlsafe(32), workspace


def _recovered(token: str, cause: str) -> Workspace | None:
    if workspace := recovery.Copy(token).read():
        workspace.loss = Loss(cause, is_recovered=True)
    return workspace


def _cookie(ending: str) -> str:
    value = st.context.cookies.get(_cookie_name() + ending)
    return value if isinstance(value, str) else ""


def _cookie_name() -> str:
    # Cookies ignore ports, so two servers on one machine need different names.
    return f"npvcore_{st.get_option('server.port')}"
