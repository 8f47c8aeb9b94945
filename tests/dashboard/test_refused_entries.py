"""What is typed is read as it was meant, or else stays in its box with the reason and changes nothing."""

import pytest
from test_nothing_is_lost import with_my_data
from test_replacing_the_file import press
from test_typed_times import at, labelled
from test_workspace import opened

import npvcore
from npvcore._dashboard.state.opening import FIRST_STEP
from npvcore._dashboard.widgets.labels import in_labels
from npvcore._dashboard.widgets.times import typed_time
from npvcore._data.files.numbers import typed_amount, typed_percent
from npvcore._errors import findings_of


def box(app, start):
    (found,) = [one for one in app.main.text_input if one.label.startswith(start)]
    return found


@pytest.fixture
def step():
    workspace = with_my_data()
    return workspace, at(workspace, "data")


def test_a_rate_with_its_sign_and_a_threshold_with_a_point_for_thousands(step):
    workspace, app = step
    box(app, "Discount rate").set_value("3.5%").run()
    box(app, "Willingness").set_value("25.000").run()
    assert (workspace.settings.valuation.discount_rate, workspace.settings.decision.threshold) == (
        0.035,
        25e3,
    )
    app.sidebar.text_input[0].set_value("€30.000").run()
    assert workspace.settings.decision.threshold == 30_000


@pytest.mark.parametrize(
    ("read", "text"), [(typed_amount, "12.500"), (typed_percent, "0.035"), (typed_time, "1.250 days")]
)
def test_a_number_with_two_readings_is_refused(read, text):
    with pytest.raises(npvcore.InputError, match="two ways"):
        read(text)


@pytest.mark.parametrize(("label", "text"), [("Discount rate", "three"), ("For at most", "24")])
def test_a_refused_entry_stays_with_its_message_and_holds_up_the_answer(step, label, text):
    workspace, app = step
    box(app, "Its price").set_value("100").run()
    before = workspace.settings
    box(app, label).set_value(text).run()
    app.switch_page("pages/prices.py").run().switch_page("pages/data.py").run()
    assert (box(app, label).value, workspace.settings) == (text, before)
    assert text in app.error[0].value
    press(app, "See the answer")
    assert FIRST_STEP in workspace.view
    box(app, label).set_value("").run()
    assert not app.error
    press(app, "See the answer")
    assert FIRST_STEP not in workspace.view


def test_paid_once_and_back_keeps_the_state_and_the_duration(step):
    workspace, app = step
    box(app, "Its price").set_value("100").run()
    box(app, "For at most").set_value("2 years").run()
    labelled(app.selectbox, "While in").set_value("Ill").run()
    before = workspace.settings
    labelled(app.selectbox, "Paid").set_value("Cost, once").run()
    (item,) = workspace.settings.valuation.schedule
    assert (item.at, item.state, item.until) == (0, None, None)
    box(app, "Its price").set_value("200").run()
    box(app, "Its price").set_value("100").run()
    labelled(app.selectbox, "Paid").set_value("Cost a month").run()
    assert workspace.settings == before


def test_the_dutch_rates(step):
    workspace, app = step
    box(app, "Currency").set_value("€").run()
    for label, rates in (("3% and 1.5%", (0.03, 0.015)), ("4%", (0.04, None))):
        press(app, label)
        valuation = workspace.settings.valuation
        assert (valuation.discount_rate, valuation.effect_discount_rate) == rates


def test_the_remedy_of_a_refused_entry_keeps_what_was_changed_since():
    workspace = opened("three-arm-trial")
    app = at(workspace, "cost_effectiveness")
    box(app, "Exact horizon").set_value("30").run()
    workspace.change(decision={"threshold": 123}, population={"age": 60, "sex": 0.5})
    app.run()
    (remedy,) = [one for one in app.button if one.label.startswith("Extrapolate")]
    remedy.click().run()
    assert (workspace.settings.valuation.horizon, workspace.settings.decision.threshold) == (30, 123)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"valuation": {"horizon": -1}}, "The horizon (-1) cannot be used"),
        ({"decision": {"threshold": -5}}, "The willingness to pay (-5) cannot be used"),
        ({"valuation": {"state_costs": {"Stable": 1e16}}}, "The cost of Stable (1e+16)"),
        ({"valuation": {"schedule": [{"name": "A", "utility": 80}]}}, "in row 1 of the named prices"),
        ({"population": {"mortality_ratio": 0}}, "The mortality relative to the general population (0)"),
        ({"extrapolation": {"drift": 9}}, "The drift of the risks past the data (9)"),
        ({"decision": {"reference": "Nobody"}}, 'Unknown arm "Nobody" in the reference arm'),
    ],
)
def test_a_refusal_on_a_page_names_no_key(changes, words):
    with pytest.raises(npvcore.InputError) as caught:
        opened("three-arm-trial").change(**changes)
    said = in_labels(findings_of(caught.value)[0].text)
    assert words in said and "_" not in said and f"{next(iter(changes))}." not in said


def test_a_duration_in_a_later_state_counts_from_entering_it(step):
    workspace, app = step
    box(app, "Its price").set_value("100").run()
    box(app, "For at most").set_value("6 months").run()
    for state, clock in (("Ill", "state"), ("Well", "study")):
        labelled(app.selectbox, "While in").set_value(state).run()
        assert workspace.settings.valuation.schedule[0].clock == clock
    labelled(app.selectbox, "Counted from").set_value("Entering the state").run()
    assert workspace.settings.valuation.schedule[0].clock == "state"
