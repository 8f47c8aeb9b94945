"""From a horizon that is refused to a lifetime, by clicks."""

from helpers import PRICES, analyse, progressive_trial, write_life_table
from playwright.sync_api import expect

import npvcore


def test_extrapolate_choose_a_curve_give_a_life_table_and_back_test(visit, server, tmp_path):
    visitor, demo = visit(f"{server}/cost_effectiveness"), npvcore.demo()
    visitor.click("Settings")
    visitor.page.get_by_role("textbox", name="Exact horizon").fill("40")
    visitor.page.keyboard.press("Enter")
    settings_box = visitor.page.get_by_test_id("stPopoverBody")
    expect(settings_box).to_contain_text("past the last follow-up")
    settings_box.get_by_role("button", name="Extrapolate", exact=True).click()
    visitor.settle()
    visitor.page.keyboard.press("Escape")
    visitor.sees("This is extrapolated")
    visitor.sees(
        demo.extrapolated(horizon=40).summary.partition(" A doubt")[0].partition(". Hormone therapy vs")[2]
    )

    visitor.go("Lifetime")
    visitor.sees("An average of curves")
    visitor.sees("Partitioned survival")
    visitor.choose("Curve for every transition", "Weibull")
    visitor.click("General population")
    table = write_life_table(tmp_path / "table.csv")
    visitor.upload(table, "Upload a life table")
    settings = {"extrapolation": {"family": "weibull"}, "population": {"life_table": table}}
    visitor.sees(
        demo.extrapolated(horizon=40, **settings)
        .summary.partition(" A doubt")[0]
        .partition(". Hormone therapy vs")[2]
    )
    visitor.slide("Horizon", "End", 1)
    lifetime = demo.extrapolated(horizon=None, **settings)
    visitor.sees(f"{lifetime.summary.partition(' At €')[0]}")
    visitor.click("Back-test")
    visitor.sees(f"€{lifetime.table('back_test')['Cost'][0]:,.0f}")
    visitor.click("Curves")
    expect(visitor.main.locator(".js-plotly-plot")).to_have_count(4)
    visitor.sees("Weibull (chosen)")
    visitor.go("Probabilities")
    visitor.sees("Data end")
    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    assert npvcore.run(saved).summary == lifetime.summary


def test_age_and_sex_are_asked_for_in_one_step_and_survival_is_partitioned(visit, server, tmp_path):
    short = analyse(progressive_trial().drop(columns="x"), **PRICES)
    short.save(tmp_path / "a.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "a.npvcore")
    visitor.go("Lifetime")
    visitor.click("Extrapolate to a lifetime")
    visitor.sees("needs the patients' age and sex")
    visitor.page.get_by_role("combobox", name="Age at the start").fill("67")
    visitor.page.keyboard.press("Enter")
    visitor.choose("Life table", "United Kingdom, 2019")
    visitor.click("Continue")
    visitor.sees("This is extrapolated")
    visitor.click("Assumptions")
    visitor.click("Two endpoints (partitioned survival)")
    visitor.sees("Survival is partitioned")
    visitor.click("Curves")
    visitor.sees("Survival: Leaving Well")
    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    population = {"age": 67, "sex": 0.5, "life_table": "uk"}
    wanted = short.extrapolated(population=population, extrapolation={"structure": "partitioned"})
    assert npvcore.run(saved).summary == wanted.summary


def test_the_warning_of_no_life_table_has_an_upload_beside_it(visit, server, tmp_path):
    curves = {"horizon": 60, "extrapolation": {"family": "lognormal"}}
    results = analyse(progressive_trial(dying_ill=0.1).drop(columns="x"), **PRICES, **curves)
    results.save(tmp_path / "a.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "a.npvcore")
    visitor.sees("with no life table")
    visitor.click("Upload a life table")
    visitor.upload(table := write_life_table(tmp_path / "table.csv"), "Your life table")
    visitor.page.keyboard.press("Escape")
    visitor.page.get_by_role("combobox", name="Age at the start").fill("67")
    visitor.page.keyboard.press("Enter")
    visitor.click("Continue")
    expect(visitor.main).not_to_contain_text("with no life table")
    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    wanted = results.revised(population={"age": 67, "sex": 0.5, "life_table": table})
    assert npvcore.run(saved).summary == wanted.summary
