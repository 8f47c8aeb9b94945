from functools import partial

import pytest
from helpers import analyse, trial

import npvcore


def fullest():
    budget = {"patients": [100, 200], "shares": {"New": [0.1, 0.5]}}
    return analyse(trial(25), horizon=40, budget=budget, extrapolation={"family": "gompertz"})


@pytest.mark.parametrize(
    "results",
    [
        *(
            partial(npvcore.demo, name)
            for name in ("breast-cancer", "breast-cancer-lifetime", "disability-insurance")
        ),
        fullest,
    ],
)
def test_the_brief_prints_on_two_pages(visit, tmp_path, results):
    results().write_report(tmp_path / "a.html", brief=True)
    page = visit((tmp_path / "a.html").as_uri()).page
    assert page.locator(".chart.js-plotly-plot").count() == page.locator(".chart").count() > 1
    assert "<" not in page.locator("body").inner_text()
    for paper in ("A4", "Letter"):
        assert page.pdf(format=paper).count(b"/Type /Page\n") == 2, paper


def test_the_contents_of_the_full_report_lead_to_its_sections(visit, tmp_path):
    npvcore.demo().write_report(tmp_path / "a.html")
    page = visit((tmp_path / "a.html").as_uri()).page
    links = page.locator("nav a").all()
    assert len(links) == page.locator("h2").count() - 1 > 0
    assert all(page.locator(link.get_attribute("href")).inner_text() == link.inner_text() for link in links)
