"""Saved projects, analysis files and the command."""

import io
import json
import runpy
import socket
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest
from helpers import analyse, assert_same, flat, trial

import npvcore
from npvcore._analysis.projects.opening import DEMOS
from npvcore._cli import main
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File

ROOT = Path(__file__).parents[2]
FORMAT_1 = ROOT / "tests" / "fixtures" / "format-1.npvcore"


def repacked(path, **members):
    """A project with some members replaced."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(buffer, "w") as target:
        for name, content in ({name: source.read(name) for name in source.namelist()} | members).items():
            if content is not None:
                target.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("name", DEMOS)
@pytest.mark.slow
def test_save_restart_and_open_gives_identical_results(tmp_path, name):
    results, path = npvcore.demo(name), tmp_path / "saved.npvcore"
    results.save(path)
    done = subprocess.run(
        [sys.executable, "-m", "npvcore", "run", path, "--json"], capture_output=True, check=True
    )
    assert json.loads(done.stdout) == results.to_dict()


def test_a_project_of_format_1_opens_whole():
    """The file holds a setting of every section, and must never be regenerated."""
    results = npvcore.run(FORMAT_1)
    stored = json.loads(FORMAT_1.with_suffix(".json").read_text(encoding="utf-8"))
    outcome = flat(results.to_dict())
    known = {key: value for key, value in stored.items() if value is not None}
    assert_same({key: outcome[key] for key in known}, known)
    settings = results._analysis.settings
    assert (settings.report.perspective, settings.diagram.positions["Ill"]) == ("Health service", (600, 80))


def test_a_project_without_data_finds_them_beside_it_and_notices_a_change(tmp_path):
    trial().to_csv(tmp_path / "stays.csv", index=False)
    results = analyse(tmp_path / "stays.csv")
    results.save(tmp_path / "a.npvcore", include_data=False)
    assert (tmp_path / "a.npvcore").stat().st_size < 1000
    assert npvcore.run(tmp_path / "a.npvcore").to_dict() == results.to_dict()
    trial(seed=2).to_csv(tmp_path / "stays.csv", index=False)
    with pytest.raises(npvcore.InputError, match="not those that it was saved with"):
        npvcore.run(tmp_path / "a.npvcore")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: FORMAT_1.read_bytes()[:900], "damaged"),
        (lambda: b"", "damaged"),
        (lambda: repacked(FORMAT_1, **{"project.json": "[]"}), "damaged"),
        (lambda: repacked(FORMAT_1, **{"data/ledger": None}), "damaged"),
        (lambda: repacked(FORMAT_1, **{"data/file": "id\n1"}), "damaged"),
        (lambda: repacked(FORMAT_1, **{"analysis.toml": "[data"}), "not valid TOML"),
        (lambda: repacked(FORMAT_1, **{"analysis.toml": "format = 2"}), "newer version"),
        (lambda: repacked(FORMAT_1, **{"project.json": '{"npvcore_project": 2}'}), "newer version"),
    ],
)
def test_a_bad_project_leaves_the_work_in_hand(content, words):
    workspace = Workspace()
    opening.open_demo(workspace, "three-arm-trial")
    before = dict(vars(workspace))
    with pytest.raises(npvcore.InputError, match=words):
        opening.open_project(workspace, File("bad.npvcore", content()))
    assert vars(workspace) == before


def test_an_uploaded_project_never_reads_the_servers_files(tmp_path, monkeypatch):
    trial().to_csv(tmp_path / "private.csv", index=False)
    text = (
        f"[data]\nfile = '{tmp_path / 'private.csv'}'\ntime_unit = 'years'\n[valuation]\nhorizon = 2".encode()
    )
    uploads = [
        File("a.toml", text),
        File("a.npvcore", repacked(FORMAT_1, **{"analysis.toml": text, "data/file": None})),
    ]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(File, "at", lambda _: pytest.fail("a file was read"))
    for upload in uploads:
        workspace = Workspace()
        opening.open_project(workspace, upload)
        assert workspace.study is None
        assert workspace.awaited is not None


def test_the_command_prints_tables_and_writes_a_report(tmp_path, capsys):
    assert (
        main(["run", str(ROOT / "demo_data" / "three-arm-trial.toml"), "--report", str(tmp_path / "a.HTML")])
        == 0
    )
    npv = npvcore.demo("three-arm-trial").table("outcomes")["Cost (NPV)"][0]
    assert f"${npv:,.0f}" in capsys.readouterr().out
    assert f"${npv:,.0f}" in (tmp_path / "a.HTML").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "extra", "words"),
    [
        (None, [], "Cannot open"),
        ("format = 1", [], "names no data"),
        ("[data]\nfile = 'gone.csv'", [], "gone.csv"),
        ("[valuaton]", [], 'Did you mean "valuation"'),
        ("horizon 5", [], "not valid TOML"),
        ("format = 1", ["--report", "a.pdf"], ".html, .xlsx, .pptx"),
    ],
)
def test_bad_input_exits_with_status_2(tmp_path, capsys, text, extra, words):
    if text is not None:
        (tmp_path / "a.toml").write_text(text)
    assert main(["run", str(tmp_path / "a.toml"), "--json", *extra]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert words in printed.err


def test_a_port_in_use_is_refused(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["--port", str(taken.getsockname()[1]), "--no-browser"]) == 2
    assert "Choose another --port" in capsys.readouterr().err


def test_the_simulated_demo_tables_come_from_their_script():
    tables = runpy.run_path(str(ROOT / "demo_data" / "simulate_tables.py"))["tables"]()
    assert tables
    for name, frame in tables.items():
        stored = pd.read_csv(ROOT / "demo_data" / name).select_dtypes("number")
        pd.testing.assert_frame_equal(stored, frame[stored.columns].reset_index(drop=True), check_dtype=False)
