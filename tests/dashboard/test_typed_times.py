"""A typed time has the unit that was typed with it, or the one in its label, and never another."""

import pytest
from helpers import trial
from test_pages import started
from test_workspace import opened

import npvcore
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets.times import typed_time, typed_years
from npvcore._data.files.file import File


def labelled(widgets, label):
    (found,) = [widget for widget in widgets if widget.label == label]
    return found


def at(workspace, page):
    return started(workspace).switch_page(f"pages/{page}.py").run()


@pytest.mark.parametrize("text", ["24 months", "24m", "24 mos.", "2 yrs", "2 Years", "730,5 days"])
def test_the_ways_to_type_two_years(text):
    assert (typed_time(text), typed_time(text, "months")) == (2, 24)


@pytest.mark.parametrize("text", ["24", "24 s", "months", "1 year 6 months", "24 cycles"])
def test_what_is_no_time(text):
    with pytest.raises(npvcore.InputError):
        typed_time(text)


def test_a_list_that_has_another_unit_needs_one_for_each_time():
    assert typed_years(["1", " 2 years"]) == typed_years(["12 months", "2 years"]) == [1, 2]
    with pytest.raises(npvcore.InputError, match='"6" has no unit'):
        typed_years(["6", "12 months"])


@pytest.mark.parametrize(("label", "key"), [("Until", "until"), ("From, or at", "after")])
def test_a_price_needs_the_unit_of_its_time(label, key):
    app = at(workspace := opened("breast-cancer"), "prices")
    for name, text in (("Name", "Drug"), ("Amount", "4000"), (label, "24")):
        labelled(app.text_input, name).set_value(text)
    labelled(app.button, "Add").click().run()
    assert "has no unit" in app.error[0].value and not workspace.settings.valuation.schedule
    labelled(app.text_input, label).set_value("24 months")
    labelled(app.button, "Add").click().run()
    assert getattr(workspace.settings.valuation.schedule[0], key) == 2


def test_the_boxes_of_the_settings_take_months():
    workspace = opened("three-arm-trial")
    workspace.change(
        extrapolation={"family": "exponential", "waning": [6, 9], "cure": {"state": "Stable", "after": 7}},
        population={"life_table": "us-2014", "age": 60, "sex": 1},
        valuation={"horizon": 20},
        decision={"reference": "Usual care"},
    )
    workspace.view |= {
        "lifetime tab": "Assumptions",
        "models tab": "Cost models",
        "costs tab": "From a state",
    }
    app = started(workspace)
    for page, boxes in {
        "lifetime": {
            "Extrapolation begins at (years)": "24 months",
            "Observed costs may change at (years)": "6 months; 1 year",
            "From (years)": "60 months",
            "Gone by (years)": "96 months",
            "After (years)": "120 months",
        },
        "models": {"Cost rates may change at (years)": "6 months; 18 months"},
        "cost_effectiveness": {
            "Exact horizon (years)": "180 months",
            "Later discount rates (times in years)": "2% after 36 months",
        },
        "costs": {"At (years)": "18 months"},
    }.items():
        app.switch_page(f"pages/{page}.py").run()
        for label, text in boxes.items():
            labelled(app.text_input, label).set_value(text).run()
    curves, valuation = workspace.settings.extrapolation, workspace.settings.valuation
    assert (curves.start, curves.cost_periods, curves.waning, curves.cure.after) == (2, (0.5, 1), (5, 8), 10)
    assert (valuation.horizon, valuation.discount_steps[0].after) == (15, 3)
    assert workspace.settings.model.intervals == (0.5, 1.5)
    assert labelled(app.text_input, "At (years)").value == "1.5"


def test_a_time_on_the_files_scale_shows_the_files_unit():
    workspace, stays = Workspace(), trial(30)
    stays[["start", "stop"]] *= 12
    opening.upload(workspace, File("a.csv", stays.to_csv(index=False).encode()))
    workspace.draft = workspace.draft.with_data(time_unit="months")
    app = at(workspace, "data")
    labelled(app.text_input, "Start the analysis at (months)").set_value("0.5 years").run()
    labelled(app.text_input, "The study closed at (months)").set_value("100").run()
    assert (workspace.draft.reading.data.origin, workspace.draft.reading.data.closing) == (6, 100)
