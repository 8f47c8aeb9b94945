"""A comparison of costs alone: its figures by hand, and no word of health or of a ratio in any output."""

import io
import re
import zipfile
from contextlib import suppress
from math import erf, exp, sqrt
from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

import npvcore
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._reporting import formats
from npvcore._reporting.named_tables import TABLES

OF_HEALTH = (
    r"(?i)\bICER|threshold|willingness|QALY|life.years?|dominan|dominat|net benefit|frontier|severity"
    r"|(best|good) value|(the|no|effectiveness) ratios?\b"
)
REPORTS = [(".html", False), (".html", True), (".pptx", False), (".pptx", True), (".xlsx", False)]


def stitches(sealed=None, infected=None, **settings):
    """Stitches cost 20 + 0.1 × 1,000 = 120, and glue 50 + 0.04 × 1,000 = 90. The figures are invented."""
    branches = [
        {"from": "Stitches", "to": "Infected", "probability": 0.1, "cost": 20},
        {"from": "Stitches", "to": "Healed", "rest": True, "cost": 20},
        {"from": "Glue", "to": "Sealed", "cost": "glue", **(sealed or {})},
        {"from": "Sealed", "to": "Infected", "probability": "risk"},
        {"from": "Sealed", "to": "Healed", "rest": True},
        {"from": "Infected", "to": "Treated", "cost": 1000, **(infected or {})},
    ]
    parameters = {"glue": {"value": 50, "distribution": "normal", "se": 15}, "risk": 0.04}
    tree = {"arms": ["Stitches", "Glue"], "branches": branches, "draws": 20_000}
    return npvcore.analyse(tree=tree, parameters=parameters, **settings)


def tablets(rate=0.5, **decision):
    """With no discounting, a patient on Old costs 100 / 0.5 = 200, and one on New 60 / rate."""
    transitions = [
        {"from": "Ill", "to": "Dead", "arm": "Old", "rate": 0.5},
        {"from": "Ill", "to": "Dead", "arm": "New", "rate": rate},
    ]
    return npvcore.analyse(
        diagram={"states": ["Ill", "Dead"]},
        cohort={"arms": ["Old", "New"], "transitions": transitions},
        horizon=60,
        discount_rate=0,
        utilities={"Ill": 0.8},
        arms={"Old": {"state_costs": {"Ill": 100}}, "New": {"state_costs": {"Ill": 60}}},
        decision=decision,
    )


def words_in(content):
    """Of a web page without its scripts and styles, or of an Office file."""
    if content.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(content))
        content = b" ".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    charts = re.findall(r'"(?:text|name)": ?"([^"]*)"', content.decode())
    return " ".join([re.sub(r"(?s)<(script|style).*?</\1>|<[^>]*>", " ", content.decode()), *charts])


def every_text(results):
    found = results.to_dict()
    yield from (repr(results), found["summary"], found["verdict"]["recommendation"])
    for name in TABLES:
        with suppress(npvcore.InputError):
            yield results.table(name).to_csv()
    for ending, is_brief in REPORTS:
        yield words_in(formats.render(results._analysis, ending, is_brief))


def spoken_of(pattern, texts):
    texts = [" ".join(text.split()) for text in texts]
    return {text[max(m.start() - 60, 0) : m.end() + 40] for text in texts for m in re.finditer(pattern, text)}


def test_the_cheapest_arm_is_best_and_every_figure_is_in_money_saved():
    results = stitches()
    found = results.to_dict()
    assert found["verdict"]["headline"].startswith("Glue is cheaper than Stitches, by $30 a patient.")
    assert found["verdict"]["recommendation"] == "Choose Glue at $50 a patient, and not above $80."
    decision, chance = found["decision"], (1 + erf(2 / sqrt(2))) / 2
    assert decision["chance_best"]["Glue"] == pytest.approx(chance, abs=0.003)
    loss = 15 * (exp(-2) / sqrt(6.283185307) - 2 * (1 - chance))
    assert decision["value_of_information"] == pytest.approx(loss, abs=0.02)
    turns = {name: one["turns_at"] for name, one in found["parameters"].items()}
    assert turns == pytest.approx({"glue": 80, "risk": 0.07})
    bar = results.table("tornado").set_index("Parameter").loc["risk"]
    assert bar["Saving at high"] == pytest.approx(70 - 1000 * bar["High"])
    extra = decision["increments"]["Glue"]
    assert extra["cost"]["estimate"] == pytest.approx(-30)
    assert decision["effect"] == "none"
    assert {
        decision["threshold"],
        extra["effect"]["estimate"],
        extra["net_benefit"]["estimate"],
        found["arms"]["Glue"]["qaly"]["estimate"],
        found["verdict"]["comparison"]["icer"],
        found["comparison"]["Stitches"]["status"],
    } == {None}
    with pytest.raises(npvcore.InputError, match="costs alone are compared"):
        results.table("ratios")


@pytest.mark.parametrize(
    "make",
    [
        lambda: stitches(decision={"two_way": [["glue", "risk"]], "affected_patients": 100}),
        lambda: stitches(infected={"qaly": -0.01}, decision={"effect": "none"}),
        lambda: tablets(0.6, effect="none"),
        pytest.param(
            lambda: npvcore.demo("breast-cancer-lifetime").revised(
                decision={"effect": "none", "threshold": None}
            ),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["tree", "tree with health", "Markov", "records"],
)
def test_no_output_speaks_of_health_or_a_ratio(make):
    assert spoken_of(OF_HEALTH, every_text(make())) == set()


def test_the_live_workbook_has_costs_alone():
    text = words_in(formats.render(tablets(0.6, effect="none")._analysis, ".xlsx", is_live=True))
    assert "Cheapest" in text
    assert spoken_of(OF_HEALTH, [text]) == set()


@pytest.mark.slow
def test_nor_does_a_page_of_results(tmp_path):
    stitches().save(path := tmp_path / "stitches.npvcore")
    opening.open_project(workspace := Workspace(), File(path.name, path.read_bytes()))
    app = AppTest.from_file(Path(__file__).parents[2] / "app.py", default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = workspace, "test"
    texts = []
    for page in ("overview", "costs", "cost_effectiveness"):
        app.run().switch_page(f"pages/{page}.py").run()
        for tab in app.segmented_control[0].options if app.segmented_control else [None]:
            if tab:
                app.segmented_control[0].set_value(tab).run()
            assert [shown.value for shown in (*app.exception, *app.error)] == []
            texts += [str(part.proto) for part in (*app.main, *app.sidebar) if hasattr(part, "proto")]
    assert spoken_of("Glue is cheaper than Stitches", texts)
    assert spoken_of(OF_HEALTH, texts) == set()


def test_health_that_is_left_out_and_differs_is_said():
    """New costs 100 against 200, and its patients die sooner."""
    assert tablets(0.6).to_dict()["verdict"]["best"] == "Old"
    verdict = tablets(0.6, effect="none").to_dict()["verdict"]
    assert verdict["headline"].startswith("New is cheaper than Old, by $100 a patient.")
    assert verdict["headline"].endswith(
        "Health is left out, although patients fare worse on New than on Old."
    )
    assert verdict["recommendation"].startswith(
        "Only if the difference in health does not matter, choose New"
    )
    assert verdict["price"]["break_even"] == pytest.approx(120)
    assert "Health" not in tablets(effect="none").summary
    verdict = tablets(0.4, effect="none").to_dict()["verdict"]
    assert "patients fare better on New" in verdict["headline"]
    assert verdict["recommendation"].startswith("Choose New")


def test_with_the_same_health_cost_decides_but_an_input_that_parts_it_still_counts():
    found = tablets().to_dict()
    assert found["summary"].startswith("New is cheaper than Old, by $80 a patient.")
    assert "Every arm gives the same QALYs" in found["summary"]
    assert spoken_of("dominan|ICER|per QALY", [found["summary"]]) == set()
    assert "Old" in {one["best"] for one in found["verdict"]["tried"]}


def test_settings_that_weigh_health_are_said_to_change_nothing():
    results = stitches(decision={"threshold": 30_000, "severity": True}, effect_discount_rate=0.015)
    assert results.summary == stitches().summary
    notes = " ".join(results.to_dict()["notes"])
    assert "nothing changes with the willingness to pay and the weighting for severity" in notes
    assert "nothing changes with the discount rate for effects" in notes


@pytest.mark.parametrize(("key", "lacking"), [("qaly", "(?i)life.year"), ("life_years", "QALY")])
def test_a_tree_shows_only_the_health_that_it_has_and_small_amounts_in_full(key, lacking):
    """Glue spares 6% of patients a loss of 0.0098."""
    results = stitches(infected={key: -0.0098})
    assert "0.00059 more" in results.summary
    assert "0.000588" in repr(results)
    assert spoken_of(lacking, every_text(results)) == set()


def test_life_years_that_a_tree_lacks_do_not_hide_its_qalys():
    results = stitches(sealed={"qaly": -0.1}, decision={"effect": "life_years"})
    assert results.to_dict()["verdict"]["best"] == "Stitches"
    assert results.warnings == ["No branch has life-years, so the arms are compared by QALYs."]
