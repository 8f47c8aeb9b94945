"""The Parameters page, by clicks and typing alone."""

import hip_model
import pytest
from playwright.sync_api import expect

import npvcore

PASTE = "Cells copied from a spreadsheet"


def test_the_hip_model_from_an_empty_page_and_two_blocks_to_its_published_ratio(visit, server, tmp_path):
    visitor = visit(f"{server}/data")
    visitor.click("Build a Markov cohort model")
    visitor.go("Parameters")
    visitor.type(PASTE, hip_model.PARAMETERS)
    visitor.click("Use this block")
    visitor.sees("18 parameters (7 with a distribution)")

    visitor.go("Diagram")
    visitor.type("Arms", "Standard; New")
    visitor.choose("Half-cycle correction", "No: count at the end")
    visitor.click("Paste a matrix")
    visitor.type("A row for each state that is left", hip_model.MATRIX)
    visitor.click("Use this matrix")
    visitor.choose("For", "New")
    visitor.type_in_grid(0, 3, 1, hip_model.FAILURE_OF_THE_NEW)

    visitor.go("Prices")
    amounts = {2: "revision_cost", 4: "0", 5: "u_sound", 6: "u_revision", 7: "u_revised"}
    for row, amount in amounts.items():
        visitor.type_in_grid(0, 1, row, amount)
    visitor.click("Add a price or a side effect")
    visitor.choose("What", "Cost, once")
    visitor.choose("Where", "At the start")
    visitor.type("Amount", "394")
    visitor.click("Add")
    visitor.choose("Arm", "New")
    visitor.type("Amount", "579")
    visitor.click("Add")

    visitor.go("Cost-effectiveness")
    visitor.click("Settings")
    visitor.type("Discount rate for costs (%)", "6")
    visitor.type("Discount rate for effects (%)", "1.5")
    visitor.type("Exact horizon (years)", "60")
    visitor.page.keyboard.press("Escape")
    visitor.sees("$2,198")

    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    increment = npvcore.run(saved).to_dict()["decision"]["increments"]["New"]
    assert round(increment["cost"]["estimate"] / increment["effect"]["estimate"]) == 2198
    # It is 35.1 in 400,000 draws, and about 50 without the covariance.
    assert increment["cost"]["se"] == pytest.approx(35.1, rel=0.15)

    visitor.go("Parameters")
    grid = visitor.main.get_by_test_id("stDataFrame").first
    visitor.type_in_grid(0, 0, 0, "first_age")
    expect(grid).to_contain_text("mortality(first_age + cycle)")
    visitor.type_in_grid(0, 2, 5, "gamma(20, 4)")
    expect(visitor.main.get_by_text("does not give the value 5,294")).to_be_in_viewport()
    visitor.click("Undo")
    expect(grid).to_contain_text("mortality(start_age + cycle)")
    visitor.click("Look-up table mortality: 6 rows")
    visitor.click("Remove the table")
    visitor.sees("First take it out of: dies.")


def test_a_parameter_is_typed_and_deleted_beside_records(visit, server):
    visitor = visit(f"{server}/parameters")
    expect(visitor.page.get_by_text("Regression", exact=True)).to_be_in_viewport(ratio=1)
    grid = visitor.main.get_by_test_id("stDataFrame").first
    grid.click(position={"x": 70, "y": 50})
    visitor.page.locator("#portal").locator("input, textarea").fill("dose")
    visitor.settle()
    visitor.page.keyboard.press("Enter")
    visitor.sees("needs a value")
    visitor.type_in_grid(0, 1, 0, "1,200")
    visitor.sees("dose = 1,200")
    for key in ("ArrowUp", "ArrowRight", "Enter"):  # The keyboard has kept its place.
        visitor.page.keyboard.press(key)
        visitor.next_frame()
    visitor.page.locator("#portal").locator("input, textarea").fill("normal(se 100)")
    visitor.settle()
    visitor.page.keyboard.press("Enter")
    visitor.sees("dose = 1,200 (1,004 to 1,396)")
    visitor.sees("No result of this analysis uses the parameter dose.")
    grid.click(position={"x": 15, "y": 50})
    visitor.page.keyboard.press("Delete")
    visitor.settle()
    expect(visitor.main).not_to_contain_text("dose")
