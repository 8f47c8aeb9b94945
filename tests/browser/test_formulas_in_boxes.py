"""Formulas typed in boxes, in cells and on arrows, and a number that is given a name."""

from markov_models import markov, transition
from playwright.sync_api import expect


def test_a_number_is_named_and_formulas_show_their_values(visit, server, tmp_path):
    moves = [transition("Well Ill", probability=0.2, se=0.02), transition("Ill Dead", probability=0.25)]
    settings = {"parameters": {"rate": 0.04}, "discount_rate": "rate"}
    markov(moves, settings, cycle=1, arms=["Old", "New"]).save(tmp_path / "a.npvcore")
    visitor = visit(f"{server}/data")
    page = visitor.page
    visitor.open_project(tmp_path / "a.npvcore")
    expect(page.get_by_test_id("stSidebar")).to_contain_text('The rate is the formula "rate"')

    visitor.go("Diagram")
    visitor.click("Name a number")
    expect(page.get_by_role("textbox", name="Its name")).to_have_value("p_well_ill")
    visitor.type("Its name", "onset")
    page.get_by_role("button", name="Make it a parameter").click()
    visitor.sees("onset = 0.2")
    expect(page.get_by_text("onset is now on the Parameters page")).to_be_visible()
    page.keyboard.press("Escape")
    page.get_by_role("button", name="Arrow Well to Ill").press("Enter")
    box = page.get_by_label("Number of the transition")
    expect(box).to_have_value("onset")
    box.fill("onset / cycle")
    box.press("Enter")
    visitor.sees("onset / cycle changes with time")

    visitor.go("Prices")
    visitor.type_in_grid(0, 1, 0, "1000 * onsett")
    visitor.sees('Did you mean "onset"')
    visitor.go("Diagram")
    visitor.click("Name a number")
    visitor.type("Its name", "onsett")
    page.get_by_role("button", name="Make it a parameter").click()
    visitor.sees("onsett = 0.25")
    page.keyboard.press("Escape")
    visitor.go("Prices")
    expect(visitor.main.get_by_test_id("stDataFrame").first).to_contain_text("1000 * onsett")
    visitor.click("Try it again")
    visitor.sees("1000 * onsett = 250")
    visitor.type_in_grid(0, 1, 0, "1000 * onset")
    visitor.sees("1000 * onset = 200")

    visitor.go("Cost-effectiveness")
    visitor.click("Settings")
    visitor.type("Discount rate for costs (%) = 4", "rate / 2")
    expect(page.get_by_role("textbox", name="Discount rate for costs (%) = 2")).to_have_value("rate / 2")
