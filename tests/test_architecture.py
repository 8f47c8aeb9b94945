"""Imports point one way, and the public API is what the manual lists."""

import ast
import re
from pathlib import Path

import pytest

import npvcore

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("_arrays", "_findings", "_errors", "_limits", "_words", "_site_folder", "_threads"),
    *("_settings", "_data", "_estimation", "_valuation", "_decision", "_analysis", "_simulation"),
    *("_guessing", "_reporting"),
    *("_api", "_dashboard", "_cli", "__init__", "__main__"),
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


@pytest.mark.parametrize(
    ("layer", "parts"),
    [
        ("_data", ["clock", "files", "layouts", "histories"]),
        ("_dashboard", ["state", "widgets", "frame", "forms"]),
    ],
)
def test_the_parts_of_a_layer_import_one_way(layer, parts):
    for place, part in enumerate(parts):
        used = {name for path in (ROOT / "npvcore" / layer / part).glob("*.py") for name in imports(path)}
        inner = {name.split(".")[2] for name in used if name.startswith(f"npvcore.{layer}.")}
        assert inner <= set(parts[: place + 1]), part
    assert len(inner) > 1


def test_pages_hold_no_statistics():
    used = {name for path in (ROOT / "pages").glob("*.py") for name in imports(path)}
    assert [
        name
        for name in used
        if re.match(r"numpy|scipy|pandas|lifelines|npvcore\._(estimation|valuation)", name)
    ] == []


def test_the_public_api_is_what_the_manual_lists():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^\| `npvcore\.(\w+)", manual, re.M)) == set(npvcore.__all__)
    assert {name for name in vars(npvcore) if not name.startswith("_")} == set(npvcore.__all__)
    assert set(re.findall(r"^\| `results\.(\w+)", manual, re.M)) == {
        n for n in vars(npvcore.Results) if n[0] != "_"
    }
