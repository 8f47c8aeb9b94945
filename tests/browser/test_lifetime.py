"""From a horizon that is refused to a lifetime, by clicks."""

from helpers import write_life_table
from playwright.sync_api import expect

import npvcore


def test_extrapolate_choose_a_curve_give_a_life_table_and_back_test(visit, server, tmp_path):
    visitor, demo = visit(f"{server}/cost_effectiveness"), npvcore.demo()
    visitor.click("Settings")
    visitor.page.get_by_role("textbox", name="Exact horizon").fill("40")
    visitor.page.keyboard.press("Enter")
    visitor.sees("past the last follow-up")
    visitor.page.keyboard.press("Escape")
    visitor.click("Extrapolate")
    visitor.sees("This is extrapolated")
    visitor.sees("no life table")

    visitor.go("Lifetime")
    visitor.choose("Curve for every move", "Weibull")
    visitor.click("General population")
    table = write_life_table(tmp_path / "table.csv")
    visitor.upload(table, "Upload a life table")
    visitor.click("All are female")
    settings = {
        "extrapolation": {"family": "weibull"},
        "population": {"life_table": table, "age": "age", "sex": 1},
    }
    visitor.sees(
        demo.revised(horizon=40, **settings)
        .summary.partition(" The checks")[0]
        .partition(". Hormone therapy vs")[2]
    )
    visitor.slide("Horizon", "End", 1)
    lifetime = demo.revised(horizon=None, **settings)
    visitor.sees(f"over {lifetime.to_dict()['extrapolation']['horizon']:g} years")
    visitor.click("Back-test")
    visitor.sees(f"€{lifetime.table('back_test')['Cost'][0]:,.0f}")
    visitor.click("Curves")
    expect(visitor.main.locator(".js-plotly-plot")).to_have_count(4)
    visitor.sees("Weibull (chosen)")
    visitor.go("Probabilities")
    visitor.sees("Data end")
    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    assert npvcore.run(saved).summary == lifetime.summary
