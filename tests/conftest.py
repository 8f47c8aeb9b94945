import os
import shutil
import subprocess

import pytest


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
def libreoffice(program, tmp_path):
    """Opens a file in LibreOffice, and saves it in another format."""
    office = [program("soffice", "libreoffice"), f"-env:UserInstallation={tmp_path.as_uri()}/profile"]

    def convert(path, ending):
        command = [*office, "--headless", "--convert-to", ending, "--outdir", tmp_path, path]
        subprocess.run(command, check=True, capture_output=True)
        return tmp_path / f"{path.stem}.{ending}"

    return convert
