import re
from pathlib import Path

import pandas as pd
import trial_files as files
from playwright.sync_api import expect

import npvcore
from npvcore._words import money

ITEMS = [
    {"name": "Drug", "state": "Progression-free", "cost": 4000, "per": "month", "until": 2},
    {
        "name": "Acute care",
        "state": "Progressed",
        "cost": 3000,
        "per": "month",
        "until": 0.25,
        "clock": "state",
    },
]


def add(visitor, typed, chosen):
    for label, text in typed.items():
        visitor.main.get_by_role("textbox", name=label, exact=True).fill(text)
    for label, option in chosen.items():
        visitor.choose(label, option)
    visitor.click("Add")


def test_an_appraisal_from_a_workbook_by_clicks_alone(visit, server, tmp_path):
    p = files.patients()
    scores = pd.DataFrame({"Subject": p.id, "Visit": "Month 0", "Month": 0, "EQ-5D index": p.age / 100})
    visitor = visit(f"{server}/data")
    visitor.upload(files.write_workbook(p, tmp_path / "unit.xlsx", scores=scores))
    visitor.sees(f'{len(p)} scores in the sheet "EQ-5D"')
    visitor.click("Use these data")
    visitor.click("Next: prices and utilities")
    visitor.sees("What you type here is added to them")
    visitor.sees(f"{p.age.mean() / 100:.3f}")
    visitor.click("Add a price or a side effect")
    arm = sorted(set(p.arm))[-1]
    add(
        visitor, {"Name": "Drug", "Amount": "4,000", "Until": "2 years"}, {"What": "Cost a month", "Arm": arm}
    )
    add(
        visitor,
        {"Name": "Acute care", "Amount": "3000", "Until": "3 months"},
        {"Arm": "All arms", "Where": "Progressed", "Counted from": "Entering the state"},
    )
    visitor.go("Costs")
    visitor.sees("Acute care (in Progressed)")
    visitor.click("Budget")
    visitor.click("Start a budget")
    cells = visitor.main.get_by_test_id("stDataFrame").first
    width = cells.bounding_box()["width"]
    visitor.type_in_grid(0, 1, 0, "many")
    expect(visitor.main.get_by_test_id("stAlert").filter(has_text="Until then")).to_contain_text("many")
    expect(cells).to_contain_text("many")
    assert cells.bounding_box()["width"] == width
    visitor.type_in_grid(0, 1, 0, "2,500")

    visitor.go("Report")
    visitor.click("Save and open")
    saved = npvcore.run(
        visitor.download(visitor.main.get_by_role("button", name="Save the project"), tmp_path)
    )
    settings = saved._analysis.settings
    assert (
        settings.valuation.schedule
        == saved.revised(schedule=[ITEMS[0] | {"arm": arm}, ITEMS[1]])._analysis.settings.valuation.schedule
    )
    assert settings.budget.patients[0] == 2500
    visitor.go("Costs")
    visitor.sees(f"by {money(saved.to_dict()['budget']['impact']['estimate'][0], '£')} in the first year")


def test_the_table_keeps_what_cannot_be_used_yet(visit, server):
    visitor = visit(f"{server}/data")
    visitor.click("Appraisal of a drug, with a budget (simulated)")
    visitor.go("Prices")
    cells = visitor.main.get_by_test_id("stDataFrame").first
    visitor.type_in_grid(0, 6, 7, "3 years")
    visitor.sees('"Drug" must end (until) later than it begins')
    expect(cells).to_contain_text("3 years")
    visitor.type_in_grid(0, 7, 7, "4 years")
    expect(visitor.main).not_to_contain_text("must end")
    demo = npvcore.demo("drug-appraisal")
    items = list(demo._analysis.settings.valuation.schedule)
    moved = demo.revised(schedule=[items[0].model_copy(update={"after": 3, "until": 4}), *items[1:]])
    visitor.go("Overview")
    visitor.sees(f"£{moved.table('outcomes')['Cost (NPV)'][1]:,.0f}")


def test_on_a_phone_every_price_is_a_box_with_its_whole_name(visit, server):
    visitor = visit(f"{server}/data")
    visitor.page.set_viewport_size({"width": 390, "height": 844})
    visitor.click("Appraisal of a drug, with a budget (simulated)")
    visitor.click("Next: prices and utilities")
    demo = npvcore.demo("drug-appraisal")
    utility = visitor.page.get_by_role("textbox", name="Utility of the state · Progressed")
    mean = demo.table("utilities").query("State == 'Progressed'")["Mean utility"].item()
    expect(utility).to_have_attribute("placeholder", f"{mean:.3f}, measured")
    expect(visitor.main.get_by_test_id("stDataFrame")).to_be_hidden()
    drug = "Drug · Cost a month · Progression-free · New drug · until 2 years"
    box = visitor.main.get_by_test_id("stTextInput").filter(has_text=drug).get_by_role("textbox")
    box.fill("2,000")
    box.press("Enter")
    visitor.settle()
    assert visitor.main.evaluate("main => main.scrollWidth <= main.clientWidth")
    visitor.click("See the results")
    visitor.sees("good value at £2,000 a month")


def test_the_walkthrough_by_clicks_gives_the_verdicts_that_it_quotes(visit, server):
    root = Path(__file__).parents[2]
    first, second, third = re.findall(r"^> (.*)", (root / "docs/walkthrough.md").read_text("utf-8"), re.M)
    visitor = visit(server)
    visitor.click("Use your own data")
    visitor.upload(root / "demo_data/drug-appraisal.csv")
    visitor.click("Evenly over time")
    visitor.click("Correct how it is read, or add bills or scores")
    visitor.click("Bills or scores in a separate file or sheet")
    visitor.upload(root / "demo_data/drug-appraisal-scores.csv", "Upload scores of quality of life")
    visitor.click("Use these data")
    for label, text in (("Currency", "£"), ("Its price", "4,000"), ("For at most", "2 years")):
        visitor.type(label, text)
    for label in ("£35,000", "3.5%", "See the answer"):
        visitor.click(label)
    visitor.sees(first)
    visitor.go("Prices")
    visitor.click("Add a price or a side effect")
    typed = {"Name": "Infusions", "Amount": "2,500", "Until": "6 months"}
    add(visitor, typed, {"What": "Cost a month", "Arm": "Chemotherapy"})
    typed = {"Name": "Acute care", "Amount": "3,000", "Until": "3 months"}
    add(visitor, typed, {"Arm": "All arms", "Where": "Progressed", "Counted from": "Entering the state"})
    visitor.sees("Infusions")
    visitor.go("Overview")
    visitor.sees(second)
    visitor.go("Lifetime")
    visitor.click("Extrapolate to a lifetime")
    visitor.click("Continue")
    visitor.sees(third)
    visitor.go("Overview")
    visitor.click("What would change the answer")
    visitor.sees("are cured")
