"""Starting the server."""

import socket
import threading
import time
import webbrowser
from pathlib import Path

from streamlit.web import cli


def launch(script: Path, address: str, port: int, open_browser: bool) -> None:
    """Serve until interrupted. Headless, Streamlit prompts for nothing and writes nothing."""
    host = "127.0.0.1" if address == "0.0.0.0" else address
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


def wait_until_listening(host: str, port: int) -> bool:
    """For up to a minute."""
    for _ in range(600):
        with socket.socket() as client:
            if client.connect_ex((host, port)) == 0:
                return True
        time.sleep(0.1)
    return False


def _open_when_ready(host: str, port: int) -> None:
    if wait_until_listening(host, port):
        webbrowser.open(f"http://{host}:{port}")  # With a base path, the server sends it on.
