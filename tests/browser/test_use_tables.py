"""The demo of counts and answers shows its two tables."""

from playwright.sync_api import expect

import npvcore


def test_the_pages_show_use_by_item_and_problems_by_visit(server, visit):
    demo, visitor = npvcore.demo("hospital-stay"), visit(f"{server}/data")
    visitor.click("Hospital stay in days (simulated)")
    visitor.go("Costs")
    days = demo.table("time_in_state").set_index("State")["Usual care"]["Intensive care"]
    row = visitor.main.locator("tr", has_text="Day in intensive care")
    expect(row.locator('[data-name="Use: Usual care"]')).to_have_text(f"{days:.2f}")
    visitor.go("Prices")
    first = visitor.main.locator("table", has_text="Share with problems").locator("tbody tr").first
    expect(first.locator('[data-name="Answering"]')).to_have_text("250")
