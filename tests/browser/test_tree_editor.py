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
    assert (tree.clicks, tree.boxes) == (8, 32)
    expect(tree.card("Caffeine")).to_contain_text("4.71")
    expect(tree.card("Sumatriptan")).to_contain_text("22.06")
    expect(tree.card("Sumatriptan works → Returns")).to_contain_text("22.7%")  # 0.558 × 0.406
    expect(tree.card("Sumatriptan given → No relief")).to_contain_text("Shared")
    expect(tree.card("No relief → Endures")).to_have_count(1)
