import zipfile

import pandas as pd
import pytest
from helpers import ODD_NAMES, analyse, odd_trial, trial
from playwright.sync_api import expect

import npvcore
from npvcore._dashboard.frame.shell import PAGES


def cost(results, currency="$"):
    return f"{currency}{results.table('outcomes')['Cost (NPV)'][0]:,.0f}"


def with_data(visit, server, stays, path):
    stays.to_csv(path, index=False)
    visitor = visit(f"{server}/data")
    visitor.upload(path)
    visitor.click("Use these data")
    visitor.sees(f"In use: {path.name}")
    return visitor


def test_a_deep_link_to_a_cold_server_shows_the_demo(visit, cold_server):
    visitor = visit(f"{cold_server}/costs")
    visitor.sees(cost(npvcore.demo(), "€"))
    visitor.sees("invented")
    expect(visitor.page.get_by_role("slider", name="Discount rate")).to_be_attached()


def test_upload_move_the_sliders_and_read_the_librarys_number(visit, server, tmp_path):
    visitor = with_data(visit, server, trial(follow_up=(5, 9)), tmp_path / "mine.csv")
    visitor.slide("Discount rate", "ArrowRight", 2)
    start = float(visitor.page.get_by_role("slider", name="Horizon").get_attribute("aria-valuetext"))
    visitor.slide("Horizon", "ArrowLeft", 3)
    expected = analyse(tmp_path / "mine.csv", discount_rate=0.04, horizon=start - 0.3, compounding="annual")
    for page in ("Costs", "Cost-effectiveness", "Overview"):
        visitor.go(page)
        visitor.sees(cost(expected))
    visitor.sees(expected.summary)

    visitor.page.reload()
    visitor.sees(cost(expected))
    stranger = visit(visitor.page.url)
    stranger.sees("Hormone therapy")
    expect(stranger.main).not_to_contain_text(cost(expected))

    visitor.go("Report")
    visitor.click("Save and open")
    saved = visitor.download(visitor.main.get_by_role("button", name="Save the project"), tmp_path)
    assert npvcore.run(saved).summary == expected.summary
    stranger.go("Report")
    stranger.click("Save and open")
    stranger.upload(saved, "Open a project")
    stranger.go("Costs")
    stranger.sees(cost(expected))


def test_a_faulty_file_keeps_the_analysis_and_offers_its_rows(visit, server, tmp_path):
    stays = trial()
    faulty = stays.index[(stays.start > 0)][0]
    stays.loc[faulty, "start"] /= 2
    stays.to_csv(tmp_path / "faulty.csv", index=False)
    visitor = visit(f"{server}/data")
    visitor.upload(tmp_path / "faulty.csv")
    visitor.sees(f"Two stays overlap: patient {stays.id[faulty]}")
    rows = pd.read_csv(
        visitor.download(visitor.main.get_by_role("button", name="Download the faulty rows"), tmp_path)
    )
    assert rows["Row in file"].tolist() == [faulty + 1, faulty + 2]
    visitor.go("Overview")
    visitor.sees(cost(npvcore.demo(), "€"))
    visitor.sees("still those of the earlier data")
    visitor.go("Data")
    visitor.click("Exclude 1 patient")
    visitor.click("Use these data")
    visitor.go("Overview")
    visitor.sees("Excluded by the analyst: 1 patient")


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(visitor, start, end):
    mouse = visitor.page.mouse
    mouse.move(*start)
    mouse.down()
    mouse.move(*end, steps=5)
    mouse.up()
    visitor.settle()


def test_draw_a_diagram_upload_a_wide_workbook_and_reach_the_npv(visit, server, tmp_path):
    """Undiscounted over 2 years, the three patients spend 265, 0 and 365.5 days in Relapse, at 1 a day."""
    entry = pd.to_datetime(["2020-01-15", "2020-02-20", "2020-03-25"])
    pd.DataFrame(
        {
            "Code": ["001", "002", "003"],
            "Joined": entry,
            "First sign": entry + pd.to_timedelta([100, None, 365], "D"),
            "Final": entry + pd.to_timedelta([365, 900, 1000], "D"),
            "Outcome": ["yes", "yes", "no"],
        }
    ).to_excel(tmp_path / "unit.xlsx", index=False, startrow=2)
    visitor = visit(f"{server}/data")
    page = visitor.page
    visitor.click("Build a Markov cohort model")

    def state(name):
        return page.get_by_role("button", name=f"State {name}", exact=True)

    board = page.get_by_role("group", name="State diagram")
    for name, x, y in (("Remission", 150, 70), ("Sick", 650, 70), ("Dead", 400, 200), ("Spare", 780, 270)):
        board.dblclick(position={"x": x, "y": y})
        page.get_by_label("Name of the state").fill(name)
        page.keyboard.press("Enter")
        expect(state(name)).to_be_visible()
    x, y = centre(state("Dead"))
    drag(visitor, (x, y), (x, y + 70))
    assert centre(state("Dead"))[1] == pytest.approx(y + 70, abs=3)
    for source, target in (("Remission", "Sick"), ("Remission", "Dead"), ("Sick", "Dead"), ("Dead", "Spare")):
        drag(visitor, centre(state(source).locator(".handle")), centre(state(target)))
    page.mouse.click(*centre(page.get_by_role("button", name="Arrow Dead to Spare")))
    page.keyboard.press("Delete")
    expect(page.locator("g.arrow")).to_have_count(3)
    state("Spare").click()
    visitor.click("Delete")
    expect(page.locator("g.state")).to_have_count(3)
    visitor.go("Prices")
    visitor.type_in_grid(0, 1, 1, "365,25")
    visitor.go("Diagram")
    state("Sick").dblclick()
    page.get_by_label("Name of the state").fill("Relapse")
    page.keyboard.press("Enter")
    expect(state("Relapse")).to_be_visible()

    visitor.go("Data")
    visitor.upload(tmp_path / "unit.xlsx")
    if not page.get_by_text("Times are in", exact=True).is_visible():
        visitor.click("Correct how it is read, or add bills or scores")
    visitor.choose("Entry", "Joined")
    while page.get_by_role("button", name="Remove", exact=True).count():
        visitor.click("Remove")
    for number, time in ((1, "First sign"), (2, "Final")):
        visitor.click("Add an event")
        visitor.choose(f"Event {number}: time", time)
    visitor.choose("Event 2: happened", "Outcome")
    visitor.click("Use these data")
    visitor.slide("Discount rate", "Home", 1)
    visitor.go("Costs")
    expect(page.get_by_role("row", name="While in Relapse")).to_contain_text(f"${(265 + 365.5) / 3:.0f} ")

    visitor.go("Diagram")
    arrow = page.get_by_role("button", name="Arrow Remission to Relapse")
    expect(arrow.locator("text")).to_have_text("2")
    page.mouse.click(*centre(arrow))
    visitor.click("Delete")
    visitor.sees("this diagram lacks: Remission → Relapse (2)")
    page.mouse.click(*centre(arrow))
    expect(visitor.main).not_to_contain_text("this diagram lacks")


def test_the_diagram_can_be_edited_in_tables(visit, server):
    visitor = visit(f"{server}/diagram")
    visitor.click("States and arrows as tables")
    visitor.type_in_grid(0, 0, 1, "Relapse")
    expect(visitor.page.get_by_role("button", name="State Relapse")).to_be_visible()
    visitor.go("Costs")
    visitor.sees("While in Relapse")
    visitor.sees(cost(npvcore.demo(), "€"))


def test_controls_in_a_closed_popover_follow_the_settings(visit, server):
    visitor = visit(f"{server}/cost_effectiveness")
    rate = visitor.page.get_by_role("textbox", name="Discount rate for costs")
    for expected in ("3", "4"):
        visitor.click("Settings")
        expect(rate).to_have_value(expected)
        visitor.page.keyboard.press("Escape")
        visitor.slide("Discount rate", "ArrowRight", 2)
    visitor.click("Comparison")
    visitor.sees(cost(npvcore.demo().revised(discount_rate=0.05), "€"))


def test_ranges_scenarios_and_profiles_by_pointing_and_clicking(visit, server):
    demo, visitor = npvcore.demo(), visit(f"{server}/cost_effectiveness")
    visitor.click("Sensitivity")
    visitor.type_in_grid(0, 3, 1, "50,000")
    dear = demo.revised(state_costs={"Disease-free": 1200, "Recurrence": 50_000})
    visitor.sees(f"€{dear.table('net_benefit')['Net benefit'][0]:,.0f}")
    visitor.type_in_grid(0, 2, len(demo.table("tornado")) - 1, "24 months")
    visitor.sees(f"€{abs(demo.revised(horizon=2).table('net_benefit')['Net benefit'][0]):,.0f}")

    visitor.click("Scenarios")
    visitor.main.get_by_label("Name of the scenario").fill("Base")
    visitor.click("Save as a scenario")
    visitor.slide("Discount rate", "Home", 1)
    visitor.click("Make it the main analysis")
    expect(visitor.page.get_by_role("row", name="Main analysis No hormones")).to_contain_text(cost(demo, "€"))
    undiscounted = cost(demo.revised(discount_rate=0), "€")
    expect(visitor.page.get_by_role("row", name="Earlier 1 No hormones")).to_contain_text(undiscounted)

    visitor.go("Models")
    visitor.click("Profiles")
    visitor.main.get_by_role("textbox", name="nodes").fill("10")
    visitor.page.keyboard.press("Enter")
    visitor.settle()
    visitor.click("Add to the comparison")
    visitor.sees(cost(demo.revised(model={"method": "regression", "profile": {"nodes": 10}}), "€"))
    visitor.sees(cost(demo, "€"))


def test_the_bootstrap_runs_stops_and_never_outlives_its_settings(visit, server):
    visitor = visit(server)
    visitor.page.get_by_text("Regression", exact=True).click()
    visitor.sees("95%:")
    visitor.go("Cost-effectiveness")
    visitor.choose("Replicates", "5,000 replicates")
    visitor.main.get_by_text("Run the bootstrap").click()
    visitor.sees("of 5,000")
    visitor.click("Stop")
    visitor.sees("Intervals come from a formula")
    visitor.choose("Replicates", "200 replicates")
    visitor.click("Run the bootstrap")
    visitor.sees("Intervals come from 200 bootstrap replicates")
    visitor.slide("Discount rate", "ArrowRight", 1)
    visitor.sees("Intervals come from a formula")


def test_odd_names_appear_as_typed_and_nothing_runs(visit, server, tmp_path):
    visitor = with_data(visit, server, odd_trial(), tmp_path / "odd.csv")
    for title in (title for page, title in PAGES.items() if page != "tree"):
        visitor.go(title)
        for tab in visitor.main.get_by_test_id("stButtonGroup").locator("button").all() or [None]:
            if tab:
                tab.click()
                visitor.settle()
            expect(
                visitor.main.locator(
                    "b:text-is('x'), tspan:text-is('x'), img[alt=x], [data-testid=stAlert] .katex"
                )
            ).to_have_count(0)
            expect(visitor.main.get_by_test_id("stAlertContentError")).to_have_count(0)
    visitor.go("Probabilities")
    visitor.click("All states")
    for name in ODD_NAMES:
        expect(visitor.main.locator(".js-plotly-plot svg text").filter(has_text=name).first).to_be_attached()
    visitor.sees("No utility is given for =1+1, <b>x</b>,")
    table = visitor.download(
        visitor.main.get_by_role("button", name="CSV").locator("visible=true").first, tmp_path
    )
    assert pd.read_csv(table).State.str.strip().tolist() == ODD_NAMES[:2]
    visitor.main.locator(".js-plotly-plot").first.hover()
    assert (
        visitor.download(visitor.main.locator(".modebar-btn").first, tmp_path)
        .read_bytes()
        .startswith(b"\x89PNG")
    )

    visitor.go("Report")
    visitor.click("Reports")
    visitor.sees("Formulas that follow")
    live = visitor.download(visitor.main.get_by_role("button", name="Live workbook"), tmp_path)
    assert live.name.endswith("-live.xlsx") and b"SUMPRODUCT" in zipfile.ZipFile(live).read(
        "xl/worksheets/sheet3.xml"
    )
    report = visit(
        visitor.download(visitor.main.get_by_role("button", name="Web page"), tmp_path).as_uri()
    ).page
    for name in ODD_NAMES:
        expect(report.locator(".js-plotly-plot svg text").filter(has_text=name).first).to_be_attached()
        expect(report.locator("table").filter(has_text=name).first).to_be_attached()
    expect(report.locator("b, img")).to_have_count(0)


CLIPPED = """() => [...document.querySelector("main")
    .querySelectorAll(".npv-table, [role=radiogroup], .gtitle, .xtitle, .legendtext")]
    .filter(own => {
        const { left, right } = own.getBoundingClientRect();
        const scrolls = own instanceof HTMLElement && own.scrollWidth > own.clientWidth + 1;
        return left < 0 || right > innerWidth || scrolls;
    })
    .map(own => own.textContent.slice(0, 60))"""


def test_no_text_is_clipped_on_a_phone(visit, server):
    visitor = visit(server)
    visitor.page.set_viewport_size({"width": 390, "height": 800})
    for name in ("", "data", "costs", "cost_effectiveness", "models"):
        visitor.page.goto(f"{server}/{name}")
        expect(visitor.main.locator(".gtitle").first).to_be_visible()
        visitor.settle()
        assert visitor.page.evaluate(CLIPPED) == [], name
