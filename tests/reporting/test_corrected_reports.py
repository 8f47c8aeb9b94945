"""Where a doubt decides, the reports show the analysis that its remedy gives."""

import numpy as np
import pytest
from helpers import PRICES, analyse, process

import npvcore
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.document import Document
from npvcore._simulation.faults import confounded
from npvcore._words import money


@pytest.fixture(scope="module")
def registry():
    """Both arms have one process, and the healthier patients got New."""
    arms = dict.fromkeys(["Control", "New"], process(hazard_effect=0.9))
    stays = npvcore.simulate(arms, 900, follow_up=(3, 8), seed=6)
    return analyse(
        confounded(stays, "New", 1.2, np.random.default_rng(6)),
        **PRICES,
        schedule=[{"name": "Drug", "arm": "New", "state": "Well", "cost": 400, "per": "month"}],
        checks={"covariates": ["x"]},
        decision={"threshold": 30_000},
        budget={"patients": [100, 200], "shares": {"New": [0.5, 0.5]}},
    )


@pytest.fixture(scope="module")
def weighted(registry):
    return registry.revised(model={"balance": ["x"]})


def heights(chart):
    return np.hstack([line.x if line.y is None else line.y for line in chart.series])


def test_the_briefs_charts_and_figures_are_those_of_the_weighted_analysis(registry, weighted):
    brief, wanted = Brief.of(registry._analysis), Brief.of(weighted._analysis)
    assert brief.said.is_in_doubt and not wanted.said.is_in_doubt
    assert brief.figures == wanted.figures and "Corrected for groups that differed" in brief.whom
    pairs = list(zip((brief.price, *brief.points), (wanted.price, *wanted.points), strict=True))
    changes, _ = pairs.pop(4)
    assert "from the uncorrected" in changes.chart.note and len(pairs) == 5
    for point, other in pairs:
        assert point.title.lower() == f"once corrected, {other.title.lower()}"
        assert point.chart.note.startswith("Corrected for")
        assert heights(point.chart) == pytest.approx(heights(other.chart), nan_ok=True)


def test_the_corrected_break_even_price_makes_the_weighted_arms_level(registry, weighted):
    price = registry.to_dict()["verdict"]["price"]["break_even_corrected"]
    line = {"name": "Drug", "arm": "New", "state": "Well", "cost": price, "per": "month"}
    level = weighted.revised(schedule=[line]).to_dict()["verdict"]["comparison"]["net_benefit"]
    assert level["estimate"] == pytest.approx(0, abs=1e-6)
    brief = Brief.of(registry._analysis)
    assert money(np.floor(price), "$") in brief.price.title
    assert money(np.floor(price), "$") in brief.said.standing()


def test_a_full_report_opens_with_the_corrected_results_and_marks_the_others(registry, weighted):
    first, *others = Document.of(registry._analysis).sections
    assert first.tables[0].frame().equals(weighted.table("outcomes"))
    assert all(one.title.startswith("Once corrected") for one in (*first.charts, *first.tables))
    (costs,) = [section for section in others if section.title == "Costs"]
    assert all(chart.title.endswith("(before correction)") for chart in costs.charts)
    assert all(table.note.startswith("Before correction") for table in others[0].tables)
