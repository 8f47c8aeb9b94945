"""The Diagram page on a phone: all of it can be read, and a finger can edit it."""

import pytest
from playwright.sync_api import expect

from npvcore._analysis.projects.opening import DEMOS

PHONE = {"viewport": {"width": 390, "height": 844}, "has_touch": True, "is_mobile": True}
FAULTS = """svg => {
    const all = (selector) => [...svg.querySelectorAll(selector)];
    const box = (own) => own.getBoundingClientRect();
    const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const [board, main] = [box(svg), document.querySelector("[data-testid=stMain]")];
    const faults = main.scrollWidth > main.clientWidth || board.right > 390 ? ["scrolls sideways"] : [];
    const name = (own) => own.closest("g").getAttribute("aria-label");
    for (const text of all("text")) {
        const pixels = parseFloat(getComputedStyle(text).fontSize) * svg.getScreenCTM().a;
        if (pixels < 12) faults.push(`small: ${name(text)}`);
    }
    for (const own of all(".box, .line, text")) {
        const { left, right, top, bottom } = box(own);
        const room = Math.min(left - board.left, board.right - right, top - board.top, board.bottom - bottom);
        if (room < 0) faults.push(`cut off: ${name(own)}`);
    }
    for (const own of all(".box, .arrow text")) {
        for (const other of all(".box, .arrow text, .head")) {
            if (own !== other && meet(box(own), box(other))) faults.push(`${name(own)} on ${name(other)}`);
        }
    }
    return faults;
}"""


@pytest.fixture
def on_phone(visit, server):
    def open_diagram(demo):
        visitor = visit(f"{server}/data", **PHONE)
        visitor.click(DEMOS[demo])
        visitor.page.goto(f"{server}/diagram")
        expect(visitor.page.locator(".state").first).to_be_visible()
        visitor.settle()
        return visitor

    return open_diagram


def button(visitor, name):
    return visitor.page.get_by_role("button", name=name, exact=True)


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def swipe(visitor, start, end):
    screen = visitor.page.context.new_cdp_session(visitor.page)
    for step in range(11):
        x, y = (a + (b - a) * step / 10 for a, b in zip(start, end, strict=True))
        touch = {"type": "touchMove" if step else "touchStart", "touchPoints": [{"x": x, "y": y}]}
        screen.send("Input.dispatchTouchEvent", touch)
        visitor.next_frame()
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    visitor.settle()


def enter(visitor, label, text):
    expect(visitor.page.get_by_role("textbox", name=label)).to_be_in_viewport(ratio=1)
    visitor.page.keyboard.type(f"{text}\n")
    visitor.settle()


@pytest.mark.parametrize(
    ("demo", "states"), [("three-arm-trial", 3), ("hospital-stay", 4), ("kidney-model", 4)]
)
def test_all_of_the_diagram_can_be_read(on_phone, demo, states):
    page = on_phone(demo).page
    expect(page.locator(".state")).to_have_count(states)
    assert page.get_by_role("group", name="State diagram").evaluate(FAULTS) == []
    buttons = page.locator(".editor").get_by_role("button").all()
    assert len(buttons) > states
    for own in buttons:
        expect(own).to_be_in_viewport(ratio=0.99)


def test_a_finger_edits_the_diagram_and_scrolls_the_page(on_phone):
    visitor = on_phone("kidney-model")
    page = visitor.page
    button(visitor, "State Severe").tap()
    button(visitor, "Rename").tap()
    enter(visitor, "Name of the state", "Advanced")
    button(visitor, "Add a state").tap()
    enter(visitor, "Name of the state", "Transplant")
    new, (x, y) = (
        button(visitor, "State Transplant"),
        centre(button(visitor, "State Advanced").locator(".handle")),
    )
    swipe(visitor, (x + 8, y + 12), centre(new))
    arrow = button(visitor, "Arrow Advanced to Transplant")
    page.touchscreen.tap(*centre(arrow.locator(".head")))
    button(visitor, "Type a number").tap()
    enter(visitor, "Number of the transition", "0.05")
    expect(arrow.locator("text")).to_have_text("0.05")
    assert page.get_by_role("group", name="State diagram").evaluate(FAULTS) == []

    x, y = centre(new.locator(".box"))
    swipe(visitor, (x, y), (x - 20, y + 30))
    assert centre(new.locator(".box")) == pytest.approx((x - 20, y + 30), abs=2)
    visitor.click("Undo")
    assert centre(new.locator(".box")) == pytest.approx((x, y), abs=2)

    swipe(visitor, (25, 720), (25, 520))
    assert visitor.main.evaluate("main => main.scrollTop") > 100


def test_turning_the_phone_turns_the_board(on_phone):
    visitor = on_phone("kidney-model")
    visitor.page.set_viewport_size({"width": 1100, "height": 600})
    expect(visitor.page.get_by_role("group", name="State diagram")).to_have_attribute(
        "viewBox", "0 0 900 340"
    )
