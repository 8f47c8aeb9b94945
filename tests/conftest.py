import os
import shutil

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
