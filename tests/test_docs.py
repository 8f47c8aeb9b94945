"""The manual's examples run, and what it names exists."""

import re
import shutil
import tomllib
from pathlib import Path

import pytest

import npvcore
from npvcore import _limits
from npvcore._formulas.functions import FUNCTIONS
from npvcore._formulas.tree import TIMES
from npvcore._reporting.named_tables import TABLES
from npvcore._settings import data, decision, lifetime, parameters, schema, tree, without_records
from npvcore._settings.parsing import parse

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def text(name):
    return PAGES[name].read_text(encoding="utf-8")


def blocks(language):
    found = [
        (name, code) for name in PAGES for code in re.findall(rf"```{language}\n(.*?)```", text(name), re.S)
    ]
    assert found
    return [pytest.param(code, id=name) for name, code in found]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demo_data", tmp_path / "demo_data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code, folder, capsys):
    exec(code, {})
    assert capsys.readouterr().out


def test_the_walkthrough_quotes_what_its_python_prints(folder, capsys):
    (code,) = re.findall(r"```python\n(.*?)```", page := text("walkthrough.md"), re.S)
    exec(code, {})
    quoted = re.findall(r"^> (.*)\n\nIt costs (\S+) more, and gives (\S+) more QALYs: (\S+) per", page, re.M)
    for (headline, cost, gain, ratio), printed in zip(
        quoted, capsys.readouterr().out.splitlines(), strict=True
    ):
        assert printed.startswith(f"{headline} At ")
        assert f"costs {cost} more per patient and gives {gain} more QALYs, or {ratio} per" in printed


@pytest.mark.parametrize("code", blocks("toml"))
def test_analysis_file_examples(code, folder):
    settings = parse(tomllib.loads(code))
    assert settings != schema.Settings()
    if settings.data.file:
        (folder / "a.toml").write_text(code, encoding="utf-8")
        assert npvcore.run("a.toml").to_dict()["scenarios"]


def test_every_setting_table_and_limit_is_documented():
    sections = (schema.DiagramSettings, schema.Valuation, schema.Model, schema.Inference, schema.Output)
    sections += (
        schema.Report,
        schema.Checks,
        schema.Budget,
        data.Data,
        decision.Decision,
        decision.Variation,
    )
    sections += (lifetime.Extrapolation, lifetime.Population)
    sections += (
        without_records.MarkovCohort,
        without_records.ExternalComparator,
        tree.DecisionTree,
        tree.Branch,
    )
    assert [
        key for section in sections for key in section.spelt() if f"`{key}`" not in text("analysis-file.md")
    ] == []
    keys = [*parameters.NamedParameter.spelt(), *parameters.Correlation.spelt(), *FUNCTIONS, *TIMES]
    assert [key for key in keys if not re.search(rf"`{key}[`(]", text("parameters.md"))] == []
    assert [name for name in TABLES if f"`{name}`" not in text("api.md")] == []
    assert [
        name
        for name, value in vars(_limits).items()
        if name.isupper() and f"| {value:,} " not in text("data.md")
    ] == []


def test_each_equation_leads_to_code_that_exists():
    places = re.findall(r"`(\S+\.py)` `(\w+)`", text("methods.md"))
    assert {int(number) for number in re.findall(r"\((\d+)\)", text("methods.md"))} == set(range(1, 20))
    assert places
    for path, name in places:
        assert re.search(
            rf"^(def|class) {name}\b", (ROOT / "npvcore" / path).read_text(encoding="utf-8"), re.M
        ), name


def test_the_architecture_names_files_that_exist():
    named = re.findall(r"`([\w/]+\.py)`", text("architecture.md"))
    assert len(named) > 10
    every = [path.as_posix() for folder in ("npvcore", "tests") for path in (ROOT / folder).rglob("*.py")]
    assert [name for name in named if not any(path.endswith(name) for path in [*every, "app.py"])] == []


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    targets = re.findall(r"\]\(([^)#]+)", text(name))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []
