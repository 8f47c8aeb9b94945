"""Models with no patients' file, by clicks and typing alone."""

from helpers import PRICES, analyse, progressive_trial
from markov_models import HIV_MATRIX, markov
from playwright.sync_api import expect
from scipy import stats

import npvcore
from npvcore._dashboard.forms.prices.price_rows import ANY_STATE


def test_the_hiv_model_from_an_empty_page_to_its_published_ratio(visit, server, tmp_path):
    visitor = visit(f"{server}/data")
    visitor.sees("Start from my data")
    visitor.click("Build a Markov cohort model")
    expect(visitor.page.get_by_test_id("stSidebarNav")).not_to_contain_text("Lifetime")
    visitor.click("Paste a matrix")
    visitor.type("A row for each state that is left", HIV_MATRIX)
    visitor.click("Use this matrix")
    visitor.sees("0.7215")
    visitor.type("Arms", "Monotherapy; Combination")
    visitor.choose("Half-cycle correction", "No: count at the end")
    visitor.click("Add an effect of treatment")
    visitor.choose("Kind of effect", "Relative risk")
    for label, text in (
        ("Ratio", "0.509"),
        ("Lower 95%", "0.365"),
        ("Upper 95%", "0.71"),
        ("Lasts for", "2 years"),
    ):
        visitor.type(label, text)
    visitor.click("Add")
    visitor.sees("Chances in the first cycle")

    visitor.go("Prices")
    for row, price in enumerate((2756 + 2278, 3052 + 2278, 9007 + 2278)):
        visitor.type_in_grid(0, 1, row, str(price))
    visitor.click("Add a price or a side effect")
    for label, text in (("Name", "Lamivudine"), ("Amount", "2086.5"), ("Until", "2 years")):
        visitor.type(label, text)
    visitor.choose("Arm", "Combination")
    visitor.choose("Where", ANY_STATE)
    visitor.click("Add")
    visitor.go("Cost-effectiveness")
    visitor.click("Settings")
    visitor.type("Discount rate for costs (%)", "6")
    visitor.type("Discount rate for effects (%)", "0")
    visitor.page.keyboard.press("Escape")
    visitor.sees("$6,276")
    visitor.click("Acceptability")
    visitor.sees("Partial value of perfect information")
    visitor.go("Probabilities")
    visitor.click("Trace")
    visitor.sees("How time in A is counted")
    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes"), tmp_path)
    assert round(npvcore.run(saved).to_dict()["comparison"]["Combination"]["icer"]) == 6276


def test_numbers_are_typed_on_arrows_and_in_cells(visit, server):
    visitor = visit(f"{server}/data")
    visitor.click("Build a Markov cohort model")
    visitor.click("Illness–death")
    visitor.page.get_by_role("button", name="Arrow Well to Ill").press("Enter")
    visitor.page.get_by_label("Number of the transition").fill("20%")
    visitor.page.keyboard.press("Enter")
    visitor.sees("0.8000")
    visitor.type_in_grid(0, 3, 0, "0.9")
    visitor.sees("add up to 1.1")
    visitor.type_in_grid(0, 3, 0, "0.05")
    visitor.click("Standard errors, curves, and numbers that change with time")
    visitor.type_in_grid(1, 4, 0, "0.03")
    visitor.sees("0.7500")
    visitor.go("Data")
    visitor.sees("from the trial")
    visitor.go("Learn")
    visitor.choose("Lesson", "7 of 14: Cycles")
    visitor.click("Just show me")
    visitor.sees("Half and half")


def test_an_edit_waits_for_its_answer_and_a_refused_one_stays_in_its_box(visit, server, tmp_path):
    markov(cycle=1).save(tmp_path / "a.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "a.npvcore")
    visitor.go("Diagram")
    page, dialog = visitor.page, visitor.page.get_by_role("dialog")
    arrow, box = (
        page.get_by_role("button", name="Arrow Well to Ill"),
        page.get_by_label("Number of the transition"),
    )
    arrow.press("Enter")
    box.fill("0.2x")
    box.press("Enter")
    visitor.sees("is not a number")
    expect(box).to_be_visible()
    expect(box).to_have_value("0.2x")
    box.press("Escape")
    arrow.press("Delete")
    expect(dialog).to_contain_text("The cost of Well → Ill")
    page.keyboard.press("Escape")
    visitor.settle()
    expect(page.locator("g.arrow")).to_have_count(4)
    arrow.press("Delete")
    dialog.get_by_role("button", name="Delete Well → Ill").click()
    expect(page.locator("g.arrow")).to_have_count(3)
    expect(dialog).to_have_count(0)


def test_an_external_comparator(visit, server, tmp_path):
    results = analyse(progressive_trial(), **PRICES)
    results.save(tmp_path / "a.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "a.npvcore")
    visitor.go("Data")
    visitor.click("Add an external comparator: a treatment that was not in the trial")
    for label, text in (
        ("Its name", "Rival"),
        ("Progression or death: hazard ratio", "0.6"),
        ("Lower 95%", "0.4"),
        ("Upper 95%", "0.9"),
        ("Death: hazard ratio", "0.7"),
    ):
        visitor.type(label, text)
    visitor.click("Add this arm")
    visitor.sees("Rival is an external comparator")
    visitor.go("Overview")
    arm = {"name": "Rival", "like": "Control", "progression_free": {"ratio": 0.6}, "survival": {"ratio": 0.7}}
    visitor.sees(f"${results.revised(outside_arms=[arm]).to_dict()['arms']['Rival']['npv']['estimate']:,.0f}")


def test_a_probability_gets_another_error_on_the_sensitivity_tab(visit, server, tmp_path):
    demo = npvcore.demo("kidney-model")
    demo.save(tmp_path / "kidney.npvcore")
    visitor = visit(f"{server}/data")
    visitor.open_project(tmp_path / "kidney.npvcore")
    visitor.go("Cost-effectiveness")
    visitor.click("Sensitivity")
    place = [one.label for one in demo._analysis.inputs.table].index("Probability of Mild → Severe")
    row = visitor.main.get_by_test_id("stDataFrame").first.locator("canvas tbody tr").nth(place)
    expect(row).to_contain_text("beta0.012")
    visitor.type_in_grid(0, 5, place, "0.03")
    low, high = (f"{end:.3g}" for end in stats.beta(8.1, 81.9).interval(0.95))
    expect(row).to_contain_text(f"{low}{high}beta0.03")
