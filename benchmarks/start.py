"""Times the start of the command and of the dashboard, against one import of what the dashboard is built on.

python -m benchmarks.start

It needs Chromium, and exits with 1 if a target is missed. Each server starts with no compiled loops.
Python's own bytecode is cached by a first round that is not counted, as an install would cache it.
"""

import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import time

from playwright.sync_api import Browser, sync_playwright

from npvcore._dashboard.launch import wait_until_listening

_REPEATS = 7
_TARGETS = {"npvcore --version": 0.5, "The first headline in the browser": 2.5}


def python_seconds(*arguments: str) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
    return time.perf_counter() - start


def headline_seconds(browser: Browser) -> float:
    """From the command to the headline, in a browser that is already open and has nothing cached."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "npvcore", "--no-browser", "--port", str(port)]
    with tempfile.TemporaryDirectory() as empty, browser.new_page() as page:
        start = time.perf_counter()
        with subprocess.Popen(
            command, env=os.environ | {"NUMBA_CACHE_DIR": empty}, stdout=subprocess.DEVNULL
        ) as server:
            try:
                wait_until_listening("127.0.0.1", port)
                page.goto(f"http://127.0.0.1:{port}", wait_until="commit")
                page.wait_for_function("document.body?.textContent.includes('per QALY')", polling=40)
                return time.perf_counter() - start
            finally:
                server.kill()


def main() -> int:
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as bytecode:
        os.environ.update(PYTHONPYCACHEPREFIX=bytecode, PYTHONDONTWRITEBYTECODE="")
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
        )
        rounds = [
            (
                python_seconds("-c", "import streamlit, pandas, plotly.graph_objects"),
                python_seconds("-m", "npvcore", "--version"),
                headline_seconds(browser),
            )
            for _ in range(1 + _REPEATS)
        ][1:]
    imports, *ours = map(statistics.median, zip(*rounds, strict=True))
    print(f"Importing Streamlit, pandas and Plotly: {imports:.2f} s")
    for (work, target), seconds in zip(_TARGETS.items(), ours, strict=True):
        print(f"{work}: {seconds:.2f} s, {seconds / imports:.2f} times (target {target:g})")
    return int(
        any(seconds > target * imports for seconds, target in zip(ours, _TARGETS.values(), strict=True))
    )


if __name__ == "__main__":
    raise SystemExit(main())
