import gc
import io
import os
import shutil
import subprocess

import pandas as pd
import pytest


def pytest_configure():
    """The workers and servers inherit this. They fill the cores, so more threads would only compete."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_finish():
    """What has been imported stays, so the garbage collector need not go through it again and again."""
    gc.freeze()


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


@pytest.fixture(scope="session")
def office_profile(tmp_path_factory):
    """One for each worker, since making it takes longer than most conversions."""
    return tmp_path_factory.mktemp("office")


@pytest.fixture
def libreoffice(program, office_profile, tmp_path):
    """Opens a file in LibreOffice, and saves it in another format."""
    office = [program("soffice", "libreoffice"), f"-env:UserInstallation={office_profile.as_uri()}"]

    def convert(path, ending):
        command = [*office, "--headless", "--convert-to", ending, "--outdir", tmp_path, path]
        subprocess.run(command, check=True, capture_output=True)
        return tmp_path / f"{path.stem}.{ending}"

    return convert
