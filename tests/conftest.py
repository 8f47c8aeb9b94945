import io
import os
import shutil
import subprocess

import pandas as pd
import pytest


def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.parent.name == "browser":
            item.add_marker("slow")


@pytest.fixture(scope="session")
def program():
    """Finds an outside program. Without it a test skips, except under .ci/run, where it fails."""

    def find(*names):
        for name in names:
            if path := shutil.which(name):
                return path
        reason = f"{names[0]} is not installed"
        if os.environ.get("NPVCORE_REQUIRE_PROGRAMS"):
            pytest.fail(reason)
        pytest.skip(reason)

    return find


@pytest.fixture
def r(program, tmp_path):
    def run(frame, code):
        frame.to_csv(tmp_path / "d.csv", index=False)
        script = (
            f"library(survival); d <- read.csv('d.csv'); write.csv({{{code}}}, stdout(), row.names = FALSE)"
        )
        done = subprocess.run(
            [program("Rscript"), "-e", script], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return pd.read_csv(io.StringIO(done.stdout))

    return run


@pytest.fixture(autouse=True)
def no_fault_is_swallowed(caplog):
    """A check or a page logs a fault of ours and goes on. A test that expects one clears the log."""
    yield
    assert [record.exc_text for record in caplog.get_records("call") if record.name == "npvcore"] == []


@pytest.fixture
def libreoffice(program, tmp_path):
    """Opens a file in LibreOffice, and saves it in another format."""
    office = [program("soffice", "libreoffice"), f"-env:UserInstallation={tmp_path.as_uri()}/profile"]

    def convert(path, ending):
        command = [*office, "--headless", "--convert-to", ending, "--outdir", tmp_path, path]
        subprocess.run(command, check=True, capture_output=True)
        return tmp_path / f"{path.stem}.{ending}"

    return convert
