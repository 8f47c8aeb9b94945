"""The short deck and the two pages."""

import re
import subprocess

import pytest
from helpers import PRICES, analyse, odd_trial, trial
from pptx import Presentation

import npvcore
from npvcore._analysis.projects.opening import DEMOS
from npvcore._cli import main
from npvcore._reporting.brief.brief import Brief
from npvcore._words import money


def slides_of(results, folder):
    results.write_report(folder / "brief.pptx", brief=True)
    return list(Presentation(folder / "brief.pptx").slides)


def texts(slide):
    return [shape.text_frame.text for shape in slide.shapes if shape.has_text_frame]


@pytest.fixture(scope="module")
def fullest():
    """With every slide that a brief can have, and many warnings."""
    budget = {"patients": [100, 200], "shares": {"New": [0.1, 0.5]}}
    curves = {"family": "gompertz", "waning": [5, 9]}
    return analyse(
        trial(25),
        horizon=40,
        state_costs={"Ill": 9000},
        budget=budget,
        extrapolation=curves,
        decision={"reference": "Control"},
    )


@pytest.mark.parametrize("name", DEMOS)
def test_the_answer_comes_first_and_a_chart_second(name, tmp_path):
    results = npvcore.demo(name)
    slides = slides_of(results, tmp_path)
    assert 4 < len(slides) <= 10
    assert results.summary.startswith(slides[0].shapes.title.text)
    assert any(text.endswith("?") for text in texts(slides[0]))
    after_any_tree = slides[2 if results._analysis.tree else 1]
    assert any(shape.has_chart for shape in after_any_tree.shapes)
    assert all(any("invented" in text for text in texts(slide)) for slide in slides)


def test_the_titles_state_the_results(fullest, tmp_path):
    titles, found = [slide.shapes.title.text for slide in slides_of(fullest, tmp_path)], fullest.to_dict()
    alive = fullest.probabilities([5]).query("arm == 'New' and state != 'Dead'").estimate.sum()
    assert len(titles) == 10
    assert titles[2].startswith(f"At 5 years, {alive:.0%} should be alive on New")
    assert money(abs(found["decision"]["increments"]["New"]["cost"]["estimate"]), "$") in titles[3]
    assert money(abs(found["budget"]["total"]["estimate"]), "$") in titles[6]
    assert titles[-1].startswith("Recommendation")


def test_the_caveats_keep_the_warning_and_leave_out_the_advice(fullest):
    said = " ".join(Brief.of(fullest._analysis).cautions)
    assert "No utility is given for Well, Ill" in said
    assert not re.search(r"Type one|Choose|Give a|population\.| = ", said)


@pytest.mark.parametrize(
    ("curves", "said", "unsaid"),
    [
        (
            {"start": 4, "waning": [1, 2], "cure": {"state": "Well", "after": 3}},
            "gone by 4 years.*at 4 years",
            "2 years",
        ),
        (
            {"start": 0, "waning": [50, 60], "cure": {"state": "Well", "after": 70}},
            "from the start.*treatment lasts",
            "cured",
        ),
    ],
)
def test_a_slide_states_the_assumptions_as_they_act(curves, said, unsaid):
    population = {"life_table": "us-2014", "age": 70, "sex": 1}
    settings = {"extrapolation": curves, "population": population, "decision": {"reference": "Control"}}
    words = dict(Brief.of(analyse(trial(), horizon=20, **settings)._analysis).inputs.rows())[
        "After follow-up"
    ]
    assert re.search(said, words) and unsaid not in words


def test_an_assumption_that_changes_the_answer_is_named():
    results = analyse(trial(), **PRICES, arms={"New": {"initial_cost": 1}})
    price = results.table("break_even").query("Now == 1")["Break-even"].item()
    for factor, title in ((0.9, "could change the answer"), (0.01, "nothing that was tried")):
        dear = results.revised(decision={"threshold": 50_000}, arms={"New": {"initial_cost": factor * price}})
        assert title in Brief.of(dear._analysis).points[-1].title


@pytest.mark.slow
def test_no_word_is_broken_and_no_text_leaves_its_slide(fullest, libreoffice, program, tmp_path):
    for results, brief in ((fullest, True), (fullest, False), (npvcore.demo("kidney-model"), True)):
        results.write_report(tmp_path / "a.pptx", brief=brief)
        boxes = subprocess.check_output(
            [program("pdftotext"), "-bbox", libreoffice(tmp_path / "a.pptx", "pdf"), "-"], text=True
        )
        pages = [
            re.findall(r'xMax="([\d.]+)" yMax="([\d.]+)">([^<]+)<', page)
            for page in boxes.split("<page ")[1:]
        ]
        for slide, words in zip(Presentation(tmp_path / "a.pptx").slides, pages, strict=True):
            cells = [
                cell.text for shape in slide.shapes if shape.has_table for cell in shape.table.iter_cells()
            ]
            plots = [shape.chart.plots[0] for shape in slide.shapes if shape.has_chart]
            cells += [label for plot in plots if "Bar" in type(plot).__name__ for label in plot.categories]
            wanted = set(re.findall(r"[A-Za-z]{4,}", " ".join([*texts(slide), *cells])))
            assert wanted <= set(re.findall(r"[A-Za-z]{4,}", " ".join(word for _, _, word in words)))
            assert all(float(x) < 960 and float(y) < 540 for x, y, _ in words)


def test_a_minus_stays_with_its_amount_and_a_price_has_its_period(libreoffice, program, tmp_path):
    npvcore.demo("drug-appraisal").write_report(tmp_path / "a.pptx", brief=True)
    text = subprocess.check_output(
        [program("pdftotext"), libreoffice(tmp_path / "a.pptx", "pdf"), "-"], text=True
    )
    assert re.search("[−\u2011]£", text) and not re.search("[−\u2011]$", text, re.M)
    assert re.search(r"£2,\d50\s+a\s+month", text)


@pytest.mark.parametrize("brief", [True, False])
def test_a_control_character_in_any_name(tmp_path, brief):
    stays = odd_trial().replace({"=1+1": "We\x01ll", "![x](y)": "N\x1bew"})
    item = {"name": "Dr\x02ug", "cost": 5, "source": "\x03"}
    results = analyse(
        stays, schedule=[item], currency="\x04", report={"title": "A\x00B", "data_note": "\x0c\x07"}
    )
    for ending in ("pptx", "html", *["xlsx"] * (not brief)):
        results.write_report(tmp_path / f"a.{ending}", brief=brief)
    assert "A\ufffdB" in texts(Presentation(tmp_path / "a.pptx").slides[0])


def test_the_command(tmp_path, capsys):
    npvcore.demo().save(project := tmp_path / "a.npvcore")
    assert main(["run", str(project), "--report", str(tmp_path / "a.pptx"), "--brief"]) == 0
    assert len(Presentation(tmp_path / "a.pptx").slides) == 9
    for arguments, words in ((["--report", "a.xlsx"], ".html, .pptx"), ([], "Name one")):
        assert main(["run", str(project), "--brief", *arguments]) == 2
        assert words in capsys.readouterr().err
