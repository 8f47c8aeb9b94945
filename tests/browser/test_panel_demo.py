"""The demo of states seen at visits, opened after one of exact times."""

from playwright.sync_api import expect

from npvcore._analysis.projects.opening import DEMOS


def test_the_demo_opens_with_no_warning_or_error(visit, server):
    visitor = visit(f"{server}/data")
    visitor.click(DEMOS["heart-failure"])
    visitor.go("Overview")
    visitor.sees("New drug is good value at £250 a month.")
    expect(visitor.page.get_by_test_id("stAlert")).to_have_count(0)
