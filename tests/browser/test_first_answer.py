"""From a file to an answer in few clicks. A click, a choice from a list or a typed field each count."""

import numpy as np
import pandas as pd
import pytest
import trial_files as files
from helpers import write_life_table
from playwright.sync_api import expect
from pptx import Presentation

import npvcore


@pytest.fixture
def counted(visit, server):
    """A new visitor, whose browser counts each press of the mouse. Opening a file picker is one more."""
    visitor = visit(server)
    visitor.page.evaluate("window.presses = 0; addEventListener('pointerdown', () => window.presses++, true)")
    return visitor


def fill(visitor, label, text):
    visitor.page.get_by_role("textbox", name=label, exact=True).click()
    visitor.type(label, text)


def clicks(visitor, uploads=1):
    return visitor.page.evaluate("window.presses") + uploads


def plain_file(folder):
    random = np.random.default_rng(3)
    arm = np.repeat(["Control", "Drug"], 60)
    death, loss = random.exponential(np.where(arm == "Drug", 900, 500)), random.uniform(600, 1500, 120)
    rows = {
        "id": range(120),
        "arm": arm,
        "days": np.minimum(death, loss).round() + 1,
        "died": 1 * (death < loss),
    }
    pd.DataFrame(rows).to_csv(folder / "my study.csv", index=False)
    return folder / "my study.csv"


def test_a_workbook_becomes_a_lifetime_appraisal_and_its_deck(counted, tmp_path):
    visitor, path = counted, files.write_workbook(files.patients(), tmp_path / "unit.xlsx")
    visitor.click("Use your own data")
    visitor.upload(path)
    visitor.click("Use these data")
    visitor.sees("What the answer hangs on")
    fill(visitor, "The study's name", "NOVA trial")
    visitor.click("£30,000")
    visitor.click("3.5%")
    fill(visitor, "Its price", "2,000")
    fill(visitor, "For at most", "24")
    visitor.sees("Nothing was changed")  # A bare number is refused.
    fill(visitor, "For at most", "2 years")
    visitor.click("A lifetime, by the UK life table")
    visitor.sees("A lifetime needs the patients' sex")
    visitor.click("Continue")
    visitor.click("See the answer")
    visitor.sees("at £2,000 a month")
    saved = visitor.download(visitor.main.get_by_role("button", name="Unsaved changes: save"), tmp_path)
    visitor.go("Report")
    deck = visitor.download(visitor.main.get_by_text("Short deck"), tmp_path)
    assert clicks(visitor) <= 21
    assert (saved.name, deck.name) == ("nova-trial.npvcore", "nova-trial-brief.pptx")

    settings = npvcore.guess(path).settings
    arm, first = list(npvcore.run(saved).to_dict()["arms"])[1], settings["diagram"]["states"][0]
    item = {"name": arm, "arm": arm, "state": first, "cost": 2000, "per": "month", "until": 2}
    given = {
        "discount_rate": 0.035,
        "compounding": "annual",
        "schedule": [item],
        "decision": {"threshold": 30_000},
    }
    wanted = npvcore.analyse(path, **settings).extrapolated(**given, population={"sex": 0.5})
    assert npvcore.run(saved).summary == wanted.summary
    assert wanted.summary.startswith(Presentation(deck).slides[0].shapes.title.text)

    visitor.go("Prices")
    expect(visitor.main.get_by_test_id("stDataFrame")).to_contain_text(", recorded")
    visitor.go("Data")
    visitor.open_project(saved)
    expect(visitor.page.locator("h1")).to_have_text("Overview")
    visitor.sees("NOVA trial")


def test_a_plain_file_meets_one_banner_and_few_tabs(counted, tmp_path):
    visitor = counted
    visitor.click("Use your own data")
    visitor.upload(plain_file(tmp_path))
    visitor.click("Use these data")
    visitor.sees("What the answer hangs on")
    visitor.click("See the answer")
    visitor.sees("more life-years than one on Control")
    assert clicks(visitor) <= 5
    expect(visitor.main.locator(".st-key-npv-verdict")).to_have_count(1)
    expect(visitor.main.get_by_test_id("stAlert")).to_have_count(0)
    tabs = []
    for page in ("Probabilities", "Costs", "Cost-effectiveness", "Models"):
        visitor.go(page)
        visitor.sees(page)
        tabs += visitor.main.get_by_test_id("stButtonGroup").get_by_role("radio").all_inner_texts()
    assert tabs == ["All states", "One state", "Tables", "Checks", "Hazard ratios"]

    visitor.go("Overview")
    visitor.type("Utility of Alive", "0.8")
    visitor.sees("more QALYs than one on Control")
    visitor.click("Go to the prices")
    expect(visitor.page.locator("h1")).to_have_text("Prices")
    assert (
        visitor.download(visitor.main.get_by_role("button", name="Unsaved changes: save"), tmp_path).name
        == "my-study.npvcore"
    )


def test_a_default_that_decides_is_called_one_until_it_is_chosen(counted, tmp_path):
    visitor = counted
    visitor.click("Use your own data")
    visitor.upload(plain_file(tmp_path))
    visitor.click("Use these data")
    fill(visitor, "Its price", "1000")
    visitor.click("See the answer")
    visitor.sees("is a default, which nobody chose")
    visitor.click("$50,000")
    visitor.sees("At $50,000 per life-year")
    expect(visitor.main).not_to_contain_text("default threshold")


def test_each_answer_of_the_step_counts_at_once_and_can_be_undone(counted, tmp_path):
    visitor = counted
    visitor.click("Use your own data")
    visitor.upload(plain_file(tmp_path))
    visitor.click("Use these data")
    visitor.type("For at most", "18 months")
    visitor.click("See the answer")
    visitor.sees("a duration and no price")
    visitor.type("Its price", "1500,5")
    visitor.click("$100,000")
    sidebar = visitor.page.get_by_test_id("stSidebar").get_by_role("textbox", name="Willingness to pay")
    sidebar.fill("25000")
    sidebar.press("Enter")
    visitor.settle()
    visitor.click("A lifetime, by my own life table")
    visitor.upload(write_life_table(tmp_path / "table.csv"), "Your life table")
    visitor.page.get_by_role("combobox", name="Age at the start").fill("67")
    visitor.page.keyboard.press("Enter")
    visitor.click("Continue")
    visitor.sees("table.csv")
    save = visitor.main.get_by_role("button", name="Unsaved changes")
    settings = npvcore.run(visitor.download(save, tmp_path))._analysis.settings
    (item,) = settings.valuation.schedule
    assert (item.arm, item.cost, item.per, item.until) == ("Drug", 1500.5, "month", 1.5)
    assert (settings.decision.threshold, settings.population.life_table) == (25_000, "table.csv")
    visitor.click("The years within the data")
    visitor.choose("Paid", "once")
    visitor.click("Undo")
    visitor.click("See the answer")
    visitor.sees("at $1,500.50 a month")
    expect(visitor.main).not_to_contain_text("extrapolated")
