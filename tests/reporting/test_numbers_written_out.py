"""No number that users read has an exponent, and a typed one keeps its figures."""

import ast
import re
from pathlib import Path

import pytest
from markov_models import transition

import npvcore
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.document import Document

ROOT = Path(__file__).parents[2]
_FOR_PROGRAMS = {"_words.py", "terms.py", "drawing.py", "statuses.py", "placeholders.py"}
"""The formatter itself, formulas, SVG, and the comparing of codes."""


def general_formats(path):
    """The lines with the g or e format, unless it only rounds a number that is read straight back."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    calls = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "float"]
    read_back = {inner for call in calls for inner in ast.walk(call)}
    for node in (node for node in nodes if node not in read_back):
        if isinstance(node, ast.FormattedValue) and node.format_spec:
            if re.search("[geGE]'$", ast.unparse(node.format_spec)):
                yield node.lineno
        elif isinstance(node, ast.Constant) and re.search(r"\{:[^}]*[geGE]\}", str(node.value)):
            yield node.lineno


def test_no_text_is_made_with_a_format_that_has_exponents():
    paths = [*ROOT.glob("npvcore/**/*.py"), *ROOT.glob("pages/*.py")]
    found = [
        f"{path.relative_to(ROOT)}:{line}"
        for path in paths
        if path.name not in _FOR_PROGRAMS
        for line in general_formats(path)
    ]
    assert found == []


@pytest.fixture(scope="module")
def analysis():
    transitions = [
        transition("Well Well", count=1_234_567),
        transition("Well Ill", count=1500),
        transition("Ill Dead", rate=0.0000125),
    ]
    return npvcore.analyse(
        cohort={
            "arms": ["Old", "New"],
            "cycle": 1,
            "moves": transitions,
            "effects": [{"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.6543219}],
        },
        horizon=10,
        currency="£",
        discount_rate=0.01125,
        utilities={"Well": 0.785, "Ill": 0.5},
        state_costs={"Ill": 2_345_678.25},
        schedule=[
            {"name": "Pill", "arm": "New", "cost": 0.035, "per": "day"},
            {"name": "Test", "cost": 12.5, "at": 1},
        ],
        budget={"patients": [100], "shares": {"New": [0.125]}},
    )._analysis


_TYPED = [
    "1,234,567",
    "1,500",
    "0.0000125",
    "0.6543219",
    "1.125%",
    "0.785",
    "2,345,678.25",
    "£0.035",
    "£12.50",
]


def test_the_brief_gives_each_number_as_it_was_typed(analysis):
    brief = Brief.of(analysis)
    words = [text for point in brief.points for text in point.words]
    text = " ".join([*brief.cautions, *map(" ".join, brief.inputs.rows()), *words])
    assert [number for number in [*_TYPED, "12.5%"] if number not in text] == []


def test_the_reports_tables_give_each_number_as_it_was_typed(analysis):
    document = Document.of(analysis)
    tables = [table for section in document.sections for table in section.tables]
    text = " ".join([document.methods, *(" ".join(row) for table in tables for row in table.rows())])
    assert [number for number in _TYPED if number not in text] == []
    assert not re.search(r"\de[-+]\d", text)
