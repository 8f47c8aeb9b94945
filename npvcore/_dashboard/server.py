"""What holds however the server is started."""

import streamlit as st
from starlette.formparsers import MultiPartParser
from starlette.responses import RedirectResponse
from starlette.routing import Route
from streamlit import net_util

from npvcore import _limits


def keep_data_private() -> None:
    # Streamlit would otherwise ask a web service for this machine's address when it meets a foreign origin.
    net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    # The web framework would otherwise pass any upload over a megabyte through a temporary file.
    MultiPartParser.spool_max_size = _limits.FILE_BYTES


def routes() -> list[Route]:
    """Under a base path, the bare address leads there."""
    base = str(st.get_option("server.baseUrlPath") or "").strip("/")
    return [Route("/", lambda request: RedirectResponse(f"/{base}/"))] if base else []
