"""A tree's picture, its paths and what the reports say of it."""

import html
import io
import math
import re
from itertools import combinations

import pytest
from pptx import Presentation
from pptx.util import Pt
from tree_workspaces import with_tree

import npvcore
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.document import Document
from npvcore._reporting.formats import render
from npvcore._reporting.tree_drawing import svg

SLIDE = (857, 367)


def chain(chances, name="Step"):
    """Each step costs 10 with its chance, so there are two to the power of so many paths."""
    branches = [{"from": "Wait", "to": "Nothing"}, {"from": "Go", "to": f"{name} 0"}]
    for step, chance in enumerate(chances):
        ends = {"from": f"{name} {step}", "to": f"{name} {step + 1}"}
        branches += [ends | {"probability": chance, "cost": 10}, ends | {"rest": True, "qaly": 0.1}]
    return npvcore.analyse(tree={"arms": ["Wait", "Go"], "branches": branches})


def bush(width, depth, name="Outcome"):
    branches, nodes = [], ["A", "B"]
    for _ in range(depth):
        parents, nodes = nodes, []
        for parent in parents * width:
            nodes.append(f"{name} {len(branches)}")
            payoffs = {"cost": 7 * len(branches), "qaly": 0.25, "time": 2}
            branches.append({"from": parent, "to": nodes[-1], "probability": 1 / width, **payoffs})
    return npvcore.analyse(tree={"arms": ["A", "B"], "branches": branches})


def words(part):
    return [" ".join(line for line, _ in text.lines) for text in part.texts]


def test_the_likeliest_paths_come_first_and_one_row_holds_the_others():
    chances = [0.05 + 0.07 * step for step in range(12)]
    every = sorted(
        (
            math.prod(chance if taken >> step & 1 else 1 - chance for step, chance in enumerate(chances))
            for taken in range(2**12)
        ),
        reverse=True,
    )
    table = chain(chances).table("paths").query("Arm == 'Go'")
    assert list(table.Chance) == pytest.approx([*every[:1000], sum(every[1000:]), 1])
    assert list(table.Path[-2:]) == ["All other paths (3,096)", "All paths (4,096)"]
    assert table.Cost.iloc[0] == 10 * sum(chance > 0.5 for chance in chances)
    assert table["Contribution to cost"][:-1].sum() == pytest.approx(10 * sum(chances))


def test_a_million_million_equal_paths_are_counted_and_not_visited():
    others, whole = chain([0.5] * 40).table("paths").tail(2).itertuples()
    assert whole.Path == f"All paths ({2**40:,})"
    assert (others.Cost, whole.Cost, whole.QALYs) == pytest.approx((200, 200, 2))


@pytest.mark.parametrize(
    "results",
    [lambda: bush(3, 4), lambda: bush(30, 1, "A name that is rather long"), lambda: chain([0.3] * 30)],
)
def test_a_large_tree_is_split_so_that_every_node_is_drawn_and_nothing_overlaps(results):
    analysis = results()._analysis
    parts = Brief.of(analysis).tree.parts(SLIDE)
    assert len(parts) > 2 and all(part.scale >= 1 for part in parts)
    assert set(analysis.tree.shape.leaving) <= {
        text.removeprefix("Best value: ") for part in parts for text in words(part)
    }
    for part in parts:
        boxes = [(*text.corner, *map(sum, zip(text.corner, text.size, strict=True))) for text in part.texts]
        for left, top, right, bottom in boxes:
            assert min(left, top) > -1e-9 and right * part.scale <= SLIDE[0] + 1e-6
            assert bottom * part.scale <= SLIDE[1] + 1e-6
        for one, other in combinations(boxes, 2):
            assert any(min(one[at + 2], other[at + 2]) <= max(one[at], other[at]) for at in (0, 1))


def test_a_brief_cuts_a_large_tree_and_says_so():
    slides = list(Presentation(io.BytesIO(render(bush(3, 4)._analysis, ".pptx", is_brief=True))).slides)
    frames = [one.text_frame for one in slides[1].shapes if one.has_text_frame and not one.is_placeholder]
    assert min(run.font.size for one in frames for line in one.paragraphs for run in line.runs) >= Pt(11)
    assert any("cut to fit" in one.text for one in frames) and any(one.text == "not drawn" for one in frames)


def test_a_shared_subtree_is_drawn_once_unless_it_differs_by_arm():
    branches = [
        {"from": "A", "to": "<b>Risk", "cost": 5},
        {"from": "B", "to": "<b>Risk"},
        {"from": "<b>Risk", "to": "Harm", "probability": 0.25, "cost": 800},
        {"from": "<b>Risk", "to": "None", "rest": True},
    ]
    results = npvcore.analyse(tree={"arms": ["A", "B"], "branches": branches})
    (part,) = Brief.of(results._analysis).tree.parts(SLIDE)
    assert words(part).count("Harm") == 1
    assert {"Cheapest: B", "$205", "$200", "25% · $800", "as above"} <= set(words(part))
    assert "<b>" not in svg(part)
    (part,) = Brief.of(results.revised(arms={"B": {"initial_cost": 30}})._analysis).tree.parts(SLIDE)
    assert words(part).count("Harm") == 2 and {"Cheapest: A", "$230"} <= set(words(part))


def test_the_reports_of_a_tree_alone_have_no_horizon_and_no_states():
    workspace = with_tree("alone")
    workspace.change(budget={"patients": [], "shares": {}})
    analysis = workspace.analysis
    for is_brief in (True, False):
        page = render(analysis, ".html", is_brief).decode().partition("<body>")[2].partition("<script>")[0]
        text = html.unescape(re.sub("<[^>]+>", " ", page))
        assert "The decision tree" in text
        assert re.findall(r".{20}(?:horizon|(?<!at )\b1 year|\bstates?\b|while in)", text, re.I) == []


@pytest.mark.parametrize(
    "kind", ["before a Markov model", "before records, a lifetime", "before records, a comparator"]
)
def test_a_report_says_all_that_the_model_behind_does_and_its_paths_add_up(kind):
    analysis = with_tree(kind).analysis
    document, behind = Document.of(analysis), analysis.behind.description
    assert document.methods.startswith("A decision tree has 3 arms")
    said = [*behind.structure(), *behind.estimation(), *behind.uncertainty(), *behind.comparators()]
    assert [text for text in said if text not in document.methods] == []
    assert set(behind.assumptions()) < set(document.assumptions)
    assert analysis.description.extrapolation == behind.extrapolation
    tables = {table.title: table.frame() for section in document.sections for table in section.tables}
    assert "Patients" not in tables["Cost and health per patient"]
    paths = tables["Paths through the tree"].query("not Path.str.startswith('All')")
    added = paths.groupby("Arm", sort=False)[["Contribution to cost", "Contribution to QALYs"]].sum()
    for row, outcomes in zip(added.to_numpy(), analysis.by("typed").outcomes, strict=True):
        assert row == pytest.approx(outcomes.estimate[:2])
    assert len(Presentation(io.BytesIO(render(analysis, ".pptx", is_brief=True))).slides) <= 10


def test_a_tree_with_no_costs_has_a_brief():
    branches = [{"from": "A", "to": "Well", "qaly": 10.341}, {"from": "B", "to": "Well", "qaly": 10.343}]
    results = npvcore.analyse(tree={"arms": ["A", "B"], "branches": branches})
    assert "$0 · 10.343 QALYs" in render(results._analysis, ".html", is_brief=True).decode()


def test_the_demos_brief_draws_its_whole_tree_and_keeps_every_finding():
    results = npvcore.demo("aneurysm-screening").revised(
        budget={"patients": [1000], "shares": {"Handheld scan": [1]}}
    )
    slides = Presentation(io.BytesIO(render(results._analysis, ".pptx", is_brief=True))).slides
    drawn = {one.text_frame.text for one in slides[1].shapes if one.has_text_frame}
    assert {"Dies", "Missed", "False alarm"} <= drawn and "not drawn" not in drawn
    titles = [slide.shapes.title.text for slide in slides]
    assert len(titles) == 10 and any("budget" in title for title in titles)
    assert "At 10 years, about 82% should be alive on both Handheld scan and Clinic scan" in titles


def test_the_briefs_survival_chart_is_of_the_arms_that_its_title_names():
    analysis = with_tree("before records, a lifetime").analysis
    assert [line.name for line in Brief.of(analysis).points[0].chart.series] == list(analysis.arms)


def test_a_brief_on_costs_alone_says_whose_saving_it_is_and_nothing_of_health():
    results = npvcore.demo("kidney-model").revised(decision={"effect": "none"})
    varied, brief = set(results.table("tornado").Parameter), Brief.of(results._analysis)
    assert "pack_price" in varied and not varied & {"u_mild", "loss_severe"}
    assert brief.whom.startswith("Usual care vs New drug") and brief.figures[2].label == "Saving"
    said = " ".join([*brief.assumed, *brief.cautions, *(text for _, text in brief.inputs.rows())])
    assert re.findall("effects|utilit", said, re.I) == []
