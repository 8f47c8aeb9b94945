"""Starting the server."""

import gc
import socket
import threading
import time
import webbrowser
from contextlib import closing, suppress
from http.client import HTTPConnection, HTTPException
from importlib import import_module
from pathlib import Path


def launch(script: Path, address: str, port: int, open_browser: bool) -> None:
    """Serve until interrupted. Headless, Streamlit prompts for nothing and writes nothing."""
    gc.disable()  # Until the imports are done, which leave no garbage to look for.
    from streamlit.web import cli

    host = "127.0.0.1" if address == "0.0.0.0" else address
    threading.Thread(target=_when_ready, args=(host, port, open_browser), daemon=True).start()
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
    for _ in range(3000):
        with socket.socket() as client:
            if client.connect_ex((host, port)) == 0:
                return True
        time.sleep(0.02)
    return False


def _when_ready(host: str, port: int, open_browser: bool) -> None:
    """Once the server answers, what the first page needs is imported while the browser loads."""
    try:
        if wait_until_listening(host, port):
            if open_browser:  # With a base path, the server sends it on.
                threading.Thread(target=webbrowser.open, args=(f"http://{host}:{port}",), daemon=True).start()
            with closing(HTTPConnection(host, port, timeout=60)) as server, suppress(OSError, HTTPException):
                server.request("HEAD", "/")
                server.getresponse()
            import_module("npvcore._dashboard.frame.shell")
    finally:
        gc.freeze()
        gc.enable()
