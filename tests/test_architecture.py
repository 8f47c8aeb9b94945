"""Imports point one way, and the public API is what the manual lists."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import npvcore
from npvcore._cli import _TIME_UNITS
from npvcore._settings.data import UNITS_PER_YEAR

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("_arrays", "_encodings", "_errors", "_limits", "_words", "_site_folder", "_threads"),
    *("_formulas", "_settings", "_core", "_data", "_estimation", "_valuation", "_parameters", "_models"),
    *("_decision", "_analysis"),
    *("_simulation", "_guessing", "_reporting"),
    *("_api", "_dashboard", "_commands", "_cli", "__init__", "__main__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    for path in (ROOT / "npvcore").rglob("*.py"):
        layer = path.relative_to(ROOT / "npvcore").parts[0].removesuffix(".py")
        for package, *inner in (name.split(".") for name in imports(path)):
            assert package != "npvcore" or LAYERS.index(inner[0]) <= LAYERS.index(layer), f"{path}: {inner}"
            assert package != "streamlit" or layer == "_dashboard", path
            assert package not in ("plotly", "pptx", "xlsxwriter") or layer == "_reporting", path


def circle_among(modules):
    """Siblings, files or folders, that import each other at any remove; from each module's imports."""
    order = TopologicalSorter()
    for module, used in modules.items():
        for name in used:
            ours, theirs = module.split("."), name.split(".")
            depth = next(
                (k for k, pair in enumerate(zip(ours, theirs, strict=False)) if len(set(pair)) > 1), 0
            )
            if depth:
                order.add(".".join(ours[: depth + 1]), ".".join(theirs[: depth + 1]))
    try:
        order.prepare()
    except CycleError as error:
        return set(error.args[1])
    return set()


def test_no_folder_imports_a_sibling_that_imports_it():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): list(imports(path))
        for path in (ROOT / "npvcore").rglob("*.py")
    }
    assert circle_among(modules) == set()
    modules["npvcore._data.files.table"].append("npvcore._data.layouts.rows.Rows")
    assert {"npvcore._data.files", "npvcore._data.layouts"} <= circle_among(modules)


def test_only_the_models_know_of_routes():
    for path in (ROOT / "npvcore").rglob("*.py"):
        if "_models" not in path.parts:
            assert [name for name in imports(path) if re.search(r"\.routes?\.", name)] == [], path


def test_pages_only_arrange():
    used = {name for path in (ROOT / "pages").glob("*.py") for name in imports(path)}
    allowed = r"streamlit|functools|collections|npvcore\._(dashboard|reporting|words)\b"
    assert [name for name in used if not re.match(allowed, name)] == []


def test_the_public_api_is_what_the_manual_lists():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `npvcore\.(\w+)", manual, re.M)) == set(npvcore.__all__)
    assert {name for name in dir(npvcore) if not name.startswith("_")} == set(npvcore.__all__)
    assert set(re.findall(r"^\| `results\.(\w+)", manual, re.M)) == {
        n for n in vars(npvcore.Results) if n[0] != "_"
    }


def loaded_by(code):
    command = [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"]
    return set(subprocess.check_output(command, text=True).split())


def test_the_command_starts_without_the_analysis_and_knows_its_time_units():
    assert not loaded_by("import npvcore._cli") & {"numpy", "pandas", "pydantic", "streamlit"}
    assert list(_TIME_UNITS) == list(UNITS_PER_YEAR)


def test_the_dashboard_starts_without_the_compiler_and_the_writers_of_reports():
    assert not loaded_by("import npvcore._dashboard.frame.shell") & {"numba", "scipy", "pptx", "xlsxwriter"}
