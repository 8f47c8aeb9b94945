"""States that are seen only at visits, carried on for life by clicks."""

from panel_trials import COSTS, DIAGRAM, paths, visits
from playwright.sync_api import expect

import npvcore


def test_extrapolate_and_let_the_effect_wane(visit, server, tmp_path):
    rows = visits(paths(300, 1), 1, costs=COSTS).assign(age=70, sex="female")
    results = npvcore.analyse(
        rows,
        data={"layout": "panel"},
        diagram=DIAGRAM,
        time_unit="years",
        horizon=4,
        utilities={"Well": 0.9, "Ill": 0.5},
        decision={"reference": "Control"},
    )
    results.save(tmp_path / "visits.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "visits.npvcore")
    visitor.go("Lifetime")
    visitor.click("Extrapolate to a lifetime")
    visitor.sees("can overstate long survival")
    visitor.sees("Risks change at")
    for absent in ("Back-test", "Curve"):
        expect(visitor.main).not_to_contain_text(absent)
    visitor.click("General population")
    expect(visitor.main).not_to_contain_text("How is it used?")
    visitor.click("Assumptions")
    visitor.click("The effect of treatment wanes")
    visitor.sees("every hazard moves in a straight line to that of Control")
    visitor.click("Stop extrapolating")
    visitor.sees("the fitted intensities carry on")
