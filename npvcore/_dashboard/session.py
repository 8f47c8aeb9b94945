"""Which workspace belongs to this browser.

Streamlit forgets a session on a refresh, so workspaces are kept in the server's memory under a random
token that the browser holds as a cookie. The token is never in the address, so a shared link shares nothing.
"""

import secrets
import threading
import time
from dataclasses import replace

import streamlit as st

from npvcore._dashboard.workspace import Workspace

_KEPT_FOR_SECONDS = 12 * 3600
_MOST_KEPT = 200
_SET_COOKIE = """
export default function ({ data }) {
  const secure = location.protocol === "https:" ? "; Secure" : "";
  document.cookie = `${data.name}=${data.token}; Path=/; SameSite=Strict${secure}`;
}
"""
_kept: dict[str, tuple[float, Workspace]] = {}
_lock = threading.Lock()


def current() -> Workspace:
    if "workspace" not in st.session_state:
        token = st.context.cookies.get(_cookie_name())
        if found := _kept.get(token or ""):
            # A copy, so that two tabs of one browser do not change each other's settings.
            workspace = replace(found[1], view=dict(found[1].view))
        else:
            token, workspace = secrets.token_urlsafe(32), Workspace()
            with st.spinner("Preparing the demo. The very first start takes a few seconds longer."):
                workspace.open_demo("breast-cancer")
            workspace.earlier = None
        st.session_state.update(token=token, workspace=workspace)
    workspace = st.session_state["workspace"]
    return workspace


def remember() -> None:
    """Keep this session's workspace for the next refresh, and forget those that are long unused."""
    workspace, token, now = current(), st.session_state["token"], time.monotonic()
    with _lock:
        _kept.pop(token, None)
        _kept[token] = (now, workspace)
        for other, (used, _) in list(_kept.items()):
            if len(_kept) > _MOST_KEPT or now - used > _KEPT_FOR_SECONDS:
                del _kept[other]
    with st.container(key="npv-hidden"):
        st.components.v2.component("npvcore_cookie", js=_SET_COOKIE)(
            data={"name": _cookie_name(), "token": token}, key="cookie"
        )


def _cookie_name() -> str:
    # Cookies ignore ports, so two servers on one machine need different names.
    return f"npvcore_{st.get_option('server.port')}"
