"""Set up npvcore in .venv from the lock file, and then run it. Needs only Python 3.11 or later.

python3 run.py [ARGUMENTS]       the npvcore command; with no arguments, the dashboard
python3 run.py test [ARGUMENTS]  the tests on all cores, after adding the development tools
python3 run.py setup             the set-up alone, with the development tools
"""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def set_up(with_tools: bool) -> None:
    """Install once, and again whenever the lock file, the project file or the folder changes."""
    inputs = b"".join((ROOT / name).read_bytes() for name in ("requirements.lock", "pyproject.toml"))
    wanted, stamp = hashlib.sha256(inputs + bytes(ROOT)).hexdigest(), ENVIRONMENT / "npvcore.stamp"
    if (
        stamp.exists()
        and stamp.read_text() in (f"{wanted} True", f"{wanted} {with_tools}")
        and PYTHON.exists()
    ):
        return
    print("Setting up npvcore. The first time, this takes a few minutes.", file=sys.stderr)
    venv.create(ENVIRONMENT, with_pip=True, symlinks=os.name != "nt")
    # As constraints, the lock file pins what the package needs and adds nothing.
    install = [
        PYTHON,
        "-m",
        "pip",
        "install",
        "--quiet",
        "-r" if with_tools else "-c",
        ROOT / "requirements.lock",
        "-e",
        ROOT,
    ]
    if subprocess.run(list(map(str, install)), stdout=sys.stderr).returncode:
        raise SystemExit("The set-up failed; pip's message is above. Check the network, and try again.")
    stamp.write_text(f"{wanted} {with_tools}")


def main(arguments: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        raise SystemExit("npvcore needs Python 3.11 or later.")
    testing = arguments[:1] == ["test"]
    set_up(with_tools=testing or arguments == ["setup"])
    if arguments == ["setup"]:
        return 0
    command = [
        str(PYTHON),
        "-m",
        *(["pytest", "-nauto", "--dist=worksteal", *arguments[1:]] if testing else ["npvcore", *arguments]),
    ]
    if testing:
        os.chdir(ROOT)
        # Or each worker and each server would compile the package anew.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    if os.name != "nt":
        os.execv(PYTHON, command)
    return subprocess.run(command).returncode


if __name__ == "__main__":
    raise SystemExit(main(sys.argv[1:]))
