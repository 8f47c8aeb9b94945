"""A real server and a real Chromium. Every test also checks that the page makes no outside request."""

import socket
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from npvcore._dashboard.launch import wait_until_listening

PATIENCE = 45_000
expect.set_options(timeout=PATIENCE)
CHROMIUM_OPTIONS = [
    "--disable-background-networking",
    # The rest save time. A page lives too briefly to repay the best compiler, or much collecting of garbage.
    "--js-flags=--no-turbofan --min-semi-space-size=64 --initial-old-space-size=512 --single-threaded-gc"
    " --no-flush-bytecode",
    "--disable-gpu-rasterization",
    "--process-per-site",
]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@contextmanager
def serving(folder, arguments=("-m", "npvcore", "--no-browser", "--port"), port=None):
    port = port or free_port()
    command = [sys.executable, *arguments, str(port)]
    with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as process:
        try:
            assert wait_until_listening("127.0.0.1", port)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()
    assert list(folder.iterdir()) == [], "the server wrote to its working folder"


@pytest.fixture(scope="package")
def browser(program):
    path = program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=CHROMIUM_OPTIONS)


@pytest.fixture(scope="package")
def server(browser, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("server")) as address:
        yield address


@pytest.fixture
def cold_server(browser, tmp_path):
    with serving(tmp_path) as address:
        yield address


class Visitor:
    def __init__(self, page):
        self.page, self.main = page, page.get_by_test_id("stMain")

    def settle(self):
        """Until the page has sent what it had to send, and has drawn the server's whole answer."""
        self.page.evaluate("patience => settled(patience)", PATIENCE)

    def next_frame(self):
        self.page.evaluate("drawn()")

    def go(self, title):
        self.page.get_by_test_id("stSidebarNav").get_by_text(title, exact=True).click()
        self.settle()
        expect(self.page.locator("h1")).to_have_text(title)

    def click(self, text):
        self.main.get_by_text(text, exact=True).locator("visible=true").first.click()
        self.settle()

    def upload(self, path, label="Upload patient histories"):
        uploader = self.page.get_by_test_id("stFileUploader").filter(has_text=label).locator("input")
        expect(uploader).to_be_attached()
        self.settle()
        runs = self.page.evaluate("runsAskedFor")
        uploader.set_input_files(path)
        self.page.wait_for_function("runs => runsAskedFor > runs", arg=runs)
        self.settle()

    def open_project(self, path):
        self.click("Open a project")
        self.upload(path, "Open a project or an analysis file")

    def choose(self, label, option):
        box = self.page.get_by_test_id("stSelectbox").filter(has=self.page.get_by_text(label, exact=True))
        # A list closes when the page scrolls.
        box.evaluate("box => box.scrollIntoView({ block: 'center' })")
        self.settle()
        box.get_by_role("combobox").click()
        self.settle()
        self.page.get_by_role("option", name=option, exact=True).click()
        self.settle()

    def slide(self, label, key, times):
        for _ in range(times):
            self.page.get_by_role("slider", name=label).press(key)
            self.settle()

    def type(self, label, text):
        box = self.page.get_by_role("textbox", name=label, exact=True).locator("visible=true").first
        box.fill(text)
        box.press("Tab")
        self.settle()

    def type_in_grid(self, grid, column, row, text):
        """By keyboard, from the first cell of the grid."""
        cells = self.main.get_by_test_id("stDataFrame").nth(grid)
        cells.evaluate("grid => grid.scrollIntoView({ block: 'center' })")
        expect(cells.locator("canvas td").first).to_be_attached()
        cells.hover(position={"x": 70, "y": 50})
        self.settle()
        cells.click(position={"x": 70, "y": 50})
        self.settle()
        for key in ["ArrowRight"] * column + ["ArrowDown"] * row + ["Enter"]:
            self.page.keyboard.press(key)
            self.next_frame()
        self.page.locator("#portal").locator("input, textarea").fill(text)
        self.settle()
        self.page.keyboard.press("Enter")
        self.settle()

    def download(self, locator, folder):
        with self.page.expect_download() as started:
            locator.click()
        path = folder / started.value.suggested_filename
        started.value.save_as(path)
        return path

    def sees(self, text):
        expect(self.main).to_contain_text(text)


def new_context(browser, device):
    context = browser.new_context(**{"viewport": {"width": 1280, "height": 720}, **device})
    context.add_init_script(path=Path(__file__).with_name("settling.js"))
    return context


@pytest.fixture(scope="package")
def warm_context(browser, server):
    """A context for each device, which forgets its last visitor and keeps Streamlit's compiled scripts.

    Those live as long as their process does, so an empty page of the server's stays open.
    """
    empty_pages = {}

    def cleared(device):
        if repr(device) not in empty_pages:
            empty_pages[repr(device)] = new_context(browser, device).new_page()
            empty_pages[repr(device)].goto(f"{server}/_stcore/health")
        page = empty_pages[repr(device)]
        page.evaluate("localStorage.clear()")
        page.context.clear_cookies()
        return page.context

    return cleared


@pytest.fixture
def visit(browser, request):
    """Each call is a new visitor, who shares no cookie or storage with any other."""
    to_close, trouble = [], []

    def open_page(address, **device):
        if "server" in request.fixturenames and not to_close:
            page = request.getfixturevalue("warm_context")(device).new_page()
            to_close.append(page)
        else:
            page = new_context(browser, device).new_page()
            to_close.append(page.context)
        page.set_default_timeout(PATIENCE)
        local = ("http://127.0.0.1:", "data:", "blob:", address)
        page.on(
            "request",
            lambda request: (
                (request.url.startswith(local) and not request.url.endswith("/y"))
                or trouble.append(request.url)
            ),
        )
        page.on("pageerror", lambda error: trouble.append(str(error)))
        page.goto(address)
        expect(page.locator("h1")).to_be_visible()
        visitor = Visitor(page)
        if address.startswith("http"):
            visitor.settle()
        return visitor

    yield open_page
    for opened in to_close:
        opened.close()
    assert trouble == []
