"""Drawing a decision tree. The migraine tree's figures are those of Evans et al. (1997)."""

import pytest
from playwright.sync_api import expect


class Drawer:
    """It counts its steps: each click, and each box that is typed in."""

    def __init__(self, visitor):
        self.visitor, self.page, self.clicks, self.boxes = visitor, visitor.page, 0, 0

    def box(self, label):
        return self.page.get_by_label(label, exact=True)

    def card(self, subject):
        return self.box(f"Branch {subject}" if "→" in subject else f"Arm {subject}")

    def click(self, label, subject=None):
        if subject:
            self.card(subject).hover()
        self.page.get_by_role("button", name=f"{label} {subject}" if subject else label, exact=True).click()
        self.clicks += 1
        self.visitor.settle()

    def type(self, text, then="Enter"):
        """From the cursor, with a Tab for each bar, and with no wait for the server."""
        self.page.keyboard.type(text.split("|")[0])
        for entry in text.split("|")[1:]:
            self.page.keyboard.press("Tab")
            self.page.keyboard.type(entry)
        self.page.keyboard.press(then)
        self.boxes += sum(map(bool, text.split("|")))

    def type_in(self, label, text, then="Enter"):
        self.box(label).click(click_count=3)
        self.clicks += 1
        self.type(text, then)
        self.visitor.settle()


@pytest.fixture
def start(visit, server):
    def empty_page(**device):
        visitor = visit(f"{server}/data", **device)
        visitor.click("Draw a decision tree")
        expect(visitor.page.locator("h1")).to_have_text("Decision tree")
        return Drawer(visitor)

    return empty_page


def test_the_migraine_tree_from_an_empty_page(start):
    tree = start()
    tree.type_in("Name of Usual care", "Caffeine|1.32")
    tree.click("Add a branch to", "Caffeine → Caffeine given")
    tree.type("Caffeine works|0.379")
    tree.type("No relief", "Tab")
    tree.click("Add a branch to", "Caffeine given → Caffeine works")
    tree.type("Stays away|0.703||1 / 365.25")
    tree.type("Returns||1.32|0.9 / 365.25")
    tree.click("Add a branch to", "Caffeine given → No relief")
    tree.type("Emergency room|0.08|63.16")
    tree.type("Endures|||-0.3 / 365.25")
    tree.click("Add a branch to", "No relief → Emergency room")
    tree.type("Admitted|0.002|1093|-0.3 / 365.25")
    tree.type("Goes home|||0.1 / 365.25")
    tree.type_in("Name of Treatment", "Sumatriptan|16.10")
    tree.click("Add a branch to", "Sumatriptan → Sumatriptan given")
    tree.type("Sumatriptan works|0.558")
    tree.type("No relief")
    tree.click("Add a branch to", "Sumatriptan given → Sumatriptan works")
    tree.type("Stays away|0.594||1 / 365.25")
    tree.type("Returns||16.10|0.9 / 365.25")
    tree.visitor.sees("29,383")
    assert (tree.clicks, tree.boxes) == (8, 33)
    expect(tree.card("Caffeine")).to_contain_text("4.71")
    expect(tree.card("Sumatriptan")).to_contain_text("22.06")
    expect(tree.card("Sumatriptan works → Returns")).to_contain_text("22.7%")  # 0.558 × 0.406
    expect(tree.card("Sumatriptan given → No relief")).to_contain_text("Shared")
    expect(tree.card("No relief → Endures")).to_have_count(1)


def test_a_tree_by_keyboard_alone_with_no_wait_for_the_server(start):
    tree = start()
    keyboard = tree.page.keyboard
    tree.box("Name of Usual care").select_text()
    tree.type("Wait", "Control+Enter")
    tree.type("Worse|30%|1,000|0.5")
    tree.type("Better|||0.9")
    tree.type("Operate|200")
    tree.type("", "Control+Enter")
    tree.type("Worse|0.1|1,000|0.5")
    tree.type("Better|||0.9", "Tab")
    tree.visitor.settle()
    expect(tree.card("Wait")).to_contain_text("$300 · 0.780 QALYs")
    expect(tree.card("Operate")).to_contain_text("$300 · 0.860 QALYs")

    for _ in range(3):
        keyboard.press("Tab")
    expect(tree.box("Copy Operate given → Better")).to_be_focused()
    keyboard.press("Enter")
    tree.type("Cured|0.95||1", "ArrowUp")
    expect(tree.card("Operate → Operate given")).to_contain_text("leaves less than nothing")
    expect(tree.card("Wait")).not_to_contain_text("Expected")
    expect(tree.box("QALYs of Operate given → Better")).to_be_focused()
    for key in ["Tab"] * 5 + ["Enter"]:  # Delete.
        keyboard.press(key)
    expect(tree.card("Operate → Operate given")).to_contain_text("add up to 1.05, and not to 1")
    for _ in range(8):
        keyboard.press("Tab")
    expect(tree.page.get_by_role("button", name='Let "Cured" take the rest')).to_be_focused()
    keyboard.press("Enter")
    expect(tree.card("Operate")).to_contain_text("$300 · 0.950 QALYs")


def test_a_refused_formula_waits_for_its_parameter_and_a_branch_is_led_by_mouse(start):
    tree = start(viewport={"width": 1100, "height": 900})
    tree.click("Add a branch to", "Usual care")
    tree.type("<b>Ill</b>|0.25|2 * price")
    tree.visitor.sees('"price"')
    tree.box("Cost of Usual care → Outcome 2").fill("40")
    tree.visitor.go("Parameters")
    tree.visitor.type("Cells copied from a spreadsheet", "Name\tValue\nprice\t100")
    tree.visitor.click("Use this block")
    tree.visitor.go("Decision tree")
    expect(tree.box("Cost of Usual care → <b>Ill</b>")).to_have_value("2 * price")
    tree.click("Try it again")
    tree.click("Add a branch to", "Treatment")
    tree.type("Fails|0.5")
    tree.click("Lead to another node:", "Treatment → Fails")
    tree.click("Usual care")
    expect(tree.card("Treatment")).to_contain_text("$40")  # Half of 0.25 × 200 + 0.75 × 40.
    tree.click("Delete", "Treatment")
    tree.page.get_by_role("dialog").get_by_role("button", name="Delete Treatment").click()
    expect(tree.card("Treatment")).to_have_count(0)
    tree.click("Undo")
    expect(tree.card("Treatment → Usual care")).to_contain_text("Shared")
