"""Starting the server."""

import socket
import threading
import time
import webbrowser
from pathlib import Path

from streamlit import net_util
from streamlit.web import cli


def launch(script: Path, address: str, port: int, open_browser: bool) -> None:
    """Serve until interrupted. Headless, Streamlit prompts for nothing and writes nothing."""
    host = "127.0.0.1" if address == "0.0.0.0" else address
    # Streamlit would otherwise ask a web service for this machine's address when it meets a foreign origin.
    net_util.get_external_ip = lambda: None  # type: ignore[assignment]
    if open_browser:
        threading.Thread(target=_open_when_ready, args=(host, port), daemon=True).start()
    options = {
        "server.address": address,
        "server.port": port,
        "server.headless": "true",
        "browser.serverAddress": host,
    }
    cli.main(
        ["run", str(script), *(f"--{name}={value}" for name, value in options.items())], standalone_mode=False
    )


def _open_when_ready(host: str, port: int) -> None:
    for _ in range(300):
        try:
            socket.create_connection((host, port), timeout=1).close()
        except OSError:
            time.sleep(0.2)
        else:
            webbrowser.open(f"http://{host}:{port}")
            return
