"""A wheel and a git install must each run an analysis and serve every demo, away from the checkout."""

import json
import shutil
import socket
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

from npvcore._dashboard.launch import wait_until_listening

ROOT = Path(__file__).resolve().parents[1]
DEMOS = {
    "Breast cancer trial (real": "breast-cancer.csv",
    "Three-arm cancer trial": "three-arm-trial.csv",
    "Hospital stay": "hospital-stay.csv",
    "Disability insurance": "disability-insurance.csv",
}


def run(*command: object, folder: Path) -> str:
    return subprocess.check_output([str(part) for part in command], cwd=folder, text=True)


def check_analysis(program: Path, folder: Path) -> None:
    (folder / "stays.csv").write_text("id,from,to,start,stop,sojourn_cost\n1,A,B,0,1,100\n2,A,B,0,2,300\n")
    (folder / "a.toml").write_text(
        '[data]\nfile = "stays.csv"\ntime_unit = "years"\n[valuation]\nhorizon = 2\n'
    )
    result = json.loads(run(program, "run", "a.toml", "--json", "--report", "a.html", folder=folder))
    assert abs(result["arms"]["All"]["npv"]["estimate"] - 200) < 1e-9
    assert "$200" in (folder / "a.html").read_text(encoding="utf-8")


def check_dashboard(program: Path, folder: Path) -> None:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [str(program), "--port", str(port), "--no-browser"]
    with (
        subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as server,
        sync_playwright() as playwright,
    ):
        try:
            assert wait_until_listening("127.0.0.1", port)
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
            )
            page = browser.new_page()
            page.goto(f"http://127.0.0.1:{port}/data")
            for title, file in DEMOS.items():
                page.get_by_role("button", name=title).click(timeout=120_000)
                expect(page.get_by_text(f"In use: {file}")).to_be_visible(timeout=60_000)
            page.get_by_test_id("stSidebarNav").get_by_text("Diagram").click()
            expect(page.get_by_role("button", name="State Disabled")).to_be_visible(timeout=60_000)
            expect(page.get_by_text("Deploy")).to_have_count(0)  # The packaged configuration is in force.
        finally:
            server.terminate()


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT, folder=folder)
        (wheel,) = folder.glob("*.whl")
        with zipfile.ZipFile(wheel) as archive:
            assert all(
                name.startswith("npvcore") and "__pycache__" not in name for name in archive.namelist()
            )
        run(sys.executable, "-m", "venv", "env", folder=folder)
        pip, program = folder / "env/bin/pip", folder / "env/bin/npvcore"
        for source in (wheel, f"git+{ROOT.as_uri()}"):
            run(pip, "install", "--quiet", "--constraint", ROOT / "requirements.lock", source, folder=folder)
            check_analysis(program, folder)
            check_dashboard(program, folder)
            run(pip, "uninstall", "--quiet", "--yes", "npvcore", folder=folder)
    print("The wheel and the git install both work.")


if __name__ == "__main__":
    main()
