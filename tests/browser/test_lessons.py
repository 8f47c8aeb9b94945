"""The Learn page as a class meets it: from an address that the teacher sent."""

from playwright.sync_api import expect

from browser.test_dashboard import CLIPPED
from npvcore._dashboard.forms.share.syllabus import LESSONS


def test_an_address_opens_its_lesson_on_a_cold_server_and_follows_the_choice(visit, cold_server):
    visitor = visit(f"{cold_server}/learn?lesson=cost-per-qaly")
    page, heading = visitor.page, visitor.main.locator("h3")
    expect(heading).to_have_text("Cost per QALY")
    visitor.sees(f"You can send this lesson's address: {cold_server}/learn?lesson=cost-per-qaly")
    expect(visitor.main.get_by_role("slider")).to_have_count(0)
    visitor.click("Yes, at $35,000 a QALY")
    visitor.sees("Not quite.")
    visitor.sees("Poor value: $120,000 ÷ 2 = $60,000 a QALY.")
    visitor.slide("Drug's price a year", "ArrowLeft", 5)
    visitor.sees("Good value: $95,000 ÷ 2 = $47,500 a QALY.")

    visitor.click("Next lesson: Discounting")
    expect(page).to_have_url(f"{cold_server}/learn?lesson=discounting")
    expect(visitor.main.locator(".js-plotly-plot")).to_have_count(0)
    visitor.choose("Lesson", "5 of 14: The plane")
    expect(page).to_have_url(f"{cold_server}/learn?lesson=plane")
    page.go_back()
    expect(heading).to_have_text("Discounting")
    expect(visitor.main.get_by_role("slider")).to_have_count(0)
    visitor.click("About 14%")
    visitor.go("Data")
    visitor.go("Learn")
    visitor.sees("Right. The answer: About 14%.")


def test_an_unknown_name_says_so_and_shows_the_first(visit, server):
    visitor = visit(f"{server}/learn?lesson=**nine**")
    visitor.sees('There is no lesson called "**nine**".')
    expect(visitor.main.locator("h3")).to_have_text("QALYs")
    visitor.click("Next lesson: Cost per QALY")
    expect(visitor.main).not_to_contain_text("There is no lesson")


def test_every_lesson_in_turn_on_a_phone(visit, server):
    visitor = visit(server)
    visitor.page.set_viewport_size({"width": 390, "height": 844})
    visitor.page.goto(f"{server}/learn")
    for number, lesson in enumerate(LESSONS.values()):
        if number:
            visitor.click(f"Next lesson: {lesson.title}")
        expect(visitor.main.get_by_role("heading", name=lesson.title)).to_be_in_viewport()
        visitor.click(lesson.answer)
        visitor.sees("Right.")
        expect(visitor.main.locator(".gtitle").first).to_be_visible()
        visitor.settle()
        assert visitor.page.evaluate(CLIPPED) == [], lesson.address
    expect(visitor.main).not_to_contain_text("Next lesson")
