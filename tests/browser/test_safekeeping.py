"""Undo, a restart of the server, and each way of starting it."""

import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from helpers import analyse, trial
from playwright.sync_api import expect

from browser.conftest import free_port, serving
from browser.test_dashboard import cost, with_data

ROOT = Path(__file__).parents[2]
STAYS = trial(follow_up=(5, 9)).assign(id=lambda rows: "secret-" + rows.id.astype(str))


def cost_at(visitor, rate):
    horizon = float(visitor.page.get_by_role("slider", name="Horizon").get_attribute("aria-valuetext"))
    return cost(analyse(STAYS, discount_rate=rate, horizon=horizon, compounding="annual"))


def test_undo_and_redo_reach_settings_the_diagram_and_the_data(visit, server, tmp_path):
    visitor = visit(server)
    expect(visitor.main.get_by_role("button", name="Undo")).to_have_count(0)
    visitor = with_data(visit, server, STAYS, tmp_path / "mine.csv")
    visitor.go("Overview")
    visitor.slide("Discount rate", "ArrowRight", 2)
    mine = cost_at(visitor, 0.04)
    visitor.sees(mine)
    visitor.click("Undo")
    visitor.sees(cost_at(visitor, 0.035))
    visitor.click("Redo")
    visitor.sees(mine)

    visitor.go("Diagram")
    visitor.click("Competing risks")
    expect(visitor.page.get_by_role("button", name="State Dead of disease")).to_be_visible()
    visitor.click("Undo")
    expect(visitor.page.get_by_role("button", name="State Ill")).to_be_visible()

    visitor.go("Learn")
    expect(visitor.page.get_by_test_id("stSidebar").get_by_role("slider")).to_have_count(0)
    visitor.go("Data")
    for demo in ("Kidney disease, a Markov model (invented)", "Hospital stay in days (simulated)"):
        if not visitor.page.get_by_text(demo).is_visible():
            visitor.click("Demos")
        visitor.page.get_by_text(demo).click()
        visitor.settle()
        visitor.go("Data")
    visitor.go("Overview")
    visitor.click("Undo")
    visitor.click("Undo")
    visitor.sees(mine)
    visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    expect(visitor.main).not_to_contain_text("Unsaved changes")


@pytest.fixture
def restartable(browser, tmp_path, monkeypatch):
    """Starts a server on the same port each time, with its copies in a folder of the test's."""
    monkeypatch.setenv("NPVCORE_RECOVERY_FOLDER", str(tmp_path / "copies"))
    (tmp_path / "server").mkdir()
    port = free_port()
    return lambda: serving(tmp_path / "server", port=port)


def test_a_restart_is_said_and_the_settings_come_back_with_nothing_on_the_disk(visit, restartable, tmp_path):
    with restartable() as address:
        visitor, stranger = with_data(visit, address, STAYS, tmp_path / "mine.csv"), visit(address)
        visitor.go("Overview")
        visitor.slide("Discount rate", "ArrowRight", 2)
        mine = cost_at(visitor, 0.04)
        visitor.sees(mine)
        assert "secret" not in visitor.page.evaluate(
            "JSON.stringify([sessionStorage, localStorage, document.cookie])"
        )
    assert not (tmp_path / "copies").exists()
    with restartable():
        for person in (visitor, stranger):
            person.page.reload()
            person.sees("Hormone therapy")
        expect(stranger.main).not_to_contain_text("no longer on the server")
        visitor.sees("Your analysis is no longer on the server")
        visitor.sees("What you see is a demo")
        visitor.click("Bring back my settings")
        visitor.sees("Upload mine.csv")
        visitor.upload(tmp_path / "mine.csv")
        visitor.click("Use these data")
        visitor.go("Overview")
        visitor.sees(mine)


def test_with_consent_the_work_outlives_a_restart_and_without_it_the_copy_goes(visit, restartable, tmp_path):
    def toggle():
        visitor.go("Report")
        visitor.click("Save and open")
        visitor.click("Keep a copy on the disk, in case of a restart")

    with restartable() as address:
        visitor = with_data(visit, address, STAYS, tmp_path / "mine.csv")
        toggle()
        visitor.go("Overview")
        visitor.slide("Discount rate", "ArrowRight", 2)
        mine = cost_at(visitor, 0.04)
        visitor.sees(mine)
    with restartable():
        app = visitor.page.get_by_test_id("stApp")
        expect(app).to_have_attribute("data-test-connection-state", "CONNECTED")
        visitor.go("Costs")  # The open page reconnects by itself.
        visitor.sees("Your work is back")
        visitor.go("Overview")
        visitor.sees(mine)
        toggle()
        assert list((tmp_path / "copies").iterdir()) == []


STREAMLIT = ["-m", "streamlit", "run", str(ROOT / "app.py"), "--server.headless=true", "--server.port"]
SPY = """
import sys, tempfile
def rollover(self):
    open("an upload went to the disk", "w").close()
tempfile.SpooledTemporaryFile.rollover = rollover
"""


@pytest.mark.parametrize(
    ("arguments", "base"),
    [
        (STREAMLIT, ""),
        (STREAMLIT, "npv"),
        (["-m", "npvcore", "--no-browser", "--port"], "tools/npv"),
        ([str(ROOT / "run.py"), "--no-browser", "--port"], ""),
    ],
)
def test_each_way_of_starting_keeps_an_upload_in_memory(visit, tmp_path, monkeypatch, arguments, base):
    if arguments[0].endswith("run.py") and Path(sys.prefix) != ROOT / ".venv":
        pytest.skip("run.py would first set up its own environment")
    (tmp_path / "server").mkdir()
    (tmp_path / "sitecustomize.py").write_text(SPY)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("STREAMLIT_SERVER_BASE_URL_PATH", base)
    assert (
        subprocess.check_output(
            [sys.executable, "-c", "import tempfile as t; print(t.SpooledTemporaryFile.rollover.__module__)"]
        ).strip()
        == b"sitecustomize"
    )
    trial(6000).to_csv(tmp_path / "large.csv", index=False)
    assert (tmp_path / "large.csv").stat().st_size > 2e6
    with serving(tmp_path / "server", arguments) as address:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as response:
            assert response.url.strip("/") == f"{address}/{base}".strip("/")
        visitor = visit(address)
        visitor.go("Data")
        visitor.upload(tmp_path / "large.csv")
        visitor.click("Use these data")
        visitor.go("Diagram")
        visitor.page.reload()
        expect(visitor.page.get_by_role("button", name="State Ill")).to_be_visible()


def test_a_refusal_is_in_view_and_nothing_covers_it(visit, server):
    visitor = visit(f"{server}/cost_effectiveness")
    visitor.click("Scenarios")
    visitor.page.set_viewport_size({"width": 1280, "height": 420})
    visitor.click("Save as a scenario")
    refusal = visitor.main.get_by_text("A scenario needs a name")
    expect(refusal).to_be_in_viewport(ratio=1)
    assert refusal.evaluate(
        "own => { const b = own.getBoundingClientRect(); return own.contains(document.elementFromPoint(b.x "
        "+ 5, b.y + 5)); }"
    )
