"""The manual and all that users read have the field's words."""

import ast
import re
from pathlib import Path

import pytest

import npvcore

ROOT = Path(__file__).parents[1]
NOT_THE_FIELDS = {
    "Markov model": r"typed (model|cohort)|model of typed numbers",
    "external comparator": r"outside arm|from outside the trial",
    "transition": r"\b(a|the|each|every|no|any|per|typed|of) moves?\b|(?-i:^Moves?( [^a-z]| from|$))",
    "item": r"\b(named|cost|utility) lines?\b|\bthe line \"|\blines? of (a|the) schedule|(?-i:^Lines?$)",
    "incremental": r"\bextra (cost|QALY|life-year|net benefit|health|\{\})",
}
# An input's label is a key of the result JSON, and of a saved range.
RELEASED_LABEL = "every move"


def words_to_use(text):
    """The field's words for those of the text that are not. A plain word may stand beside its term."""
    text = " ".join(text.split())
    return [
        term
        for term, pattern in NOT_THE_FIELDS.items()
        if re.search(pattern, text, re.I) and not (term == "incremental" and term in text.lower())
    ]


def texts_in(node):
    """Each string, with {} for a value. The released name of a table's column is left out."""
    if isinstance(node, ast.keyword) and node.arg == "released":
        return
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "{}" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node.value != RELEASED_LABEL:
        yield node.value
    for child in ast.iter_child_nodes(node):
        if not (isinstance(node, ast.JoinedStr) and isinstance(child, ast.Constant)):
            yield from texts_in(child)


@pytest.mark.parametrize(
    ("code", "terms"),
    [
        ('"A typed model has no data."', ["Markov model"]),
        ('f"The outside arm {name} needs a move."', ["external comparator", "transition"]),
        ('Column(f"Extra {unit}s")', ["incremental"]),
        ('Column("Line")', ["item"]),
        ('Column("Transition", released="Move")', []),
        ('"Patients move below the line, at an extra (incremental) cost."', []),
    ],
)
def test_other_words_are_found(code, terms):
    assert [term for text in texts_in(ast.parse(code)) for term in words_to_use(text)] == terms


def test_the_source_has_the_fields_words():
    paths = [*(ROOT / "npvcore").rglob("*.py"), *(ROOT / "pages").glob("*.py")]
    found = [
        (path.name, text, terms)
        for path in paths
        for text in texts_in(ast.parse(path.read_text(encoding="utf-8")))
        if (terms := words_to_use(text))
    ]
    assert paths and found == []


def test_the_manual_has_the_fields_words():
    paths = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    found = [
        (path.name, paragraph, terms)
        for path in paths
        for paragraph in path.read_text(encoding="utf-8").splitlines()
        if (terms := words_to_use(re.sub("`[^`]*`", "``", paragraph)))
    ]
    assert paths and found == []


@pytest.mark.slow
def test_a_markov_models_report_has_the_terms_that_a_reviewer_looks_for(tmp_path):
    npvcore.demo("kidney-model").write_report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    terms = ["Markov cohort model", "half-cycle correction", "Transition", "Incremental cost"]
    terms += ["Incremental QALYs", "ICER", "PSA", "CEAC", "EVPI", "EVPPI", "one-way sensitivity analysis"]
    assert [term for term in terms if term not in report] == []
