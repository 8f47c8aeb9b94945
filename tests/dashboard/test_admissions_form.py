"""Admissions on the Data page."""

import pytest
from test_nothing_is_lost import use
from test_replacing_the_file import press
from test_typed_times import at
from test_workspace import npvs

from npvcore._analysis.results.description import transition_counts
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File

LOG = (
    "id,day,event\n1,50,admission\n1,55,discharge\n1,90,admission\n1,99,discharge\n1,700,end of follow-up\n"
    "2,70,admission\n2,80,death\n3,400,death\n4,800,end of follow-up"
)
STAYS = (
    "id,follow_up_days,died,admission_day,discharge_day\n"
    "1,700,0,50,55\n1,700,0,90,99\n2,80,1,70,\n3,400,1,,\n4,800,0,,"
)


def uploaded(text):
    workspace = Workspace()
    opening.upload(workspace, File("admissions.csv", text.encode()))
    return workspace


def choose(app, label, values):
    next(box for box in app.multiselect if box.label == f"Recurring 1: {label}").set_value(values).run()


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        (LOG, {"values that mean it": ["admission"], "values that end it": ["discharge"]}),
        (STAYS, {"begins at": ["admission_day"], "ends at": ["discharge_day"]}),
    ],
    ids=["a log", "stays"],
)
def test_the_form_can_remove_admissions_and_put_them_back(text, choices):
    workspace = uploaded(text)
    guessed = transition_counts(workspace.draft.cohort().histories)
    assert (guessed["Alive", "In hospital"], guessed["In hospital", "Dead"]) == (3, 1)
    app = at(workspace, "data")
    [button for button in app.main.button if button.label == "Remove"][-1].click().run()
    assert not workspace.draft.reading.data.recurring
    press(app, "Add an event that recurs")
    for label, values in choices.items():
        choose(app, label, values)
    next(box for box in app.text_input if box.label == "Recurring 1: state entered").set_value(
        "In hospital"
    ).run()
    assert not app.exception
    assert transition_counts(workspace.draft.cohort().histories) == guessed


@pytest.mark.parametrize("text", [LOG, STAYS], ids=["a log", "stays"])
def test_a_corrected_file_keeps_the_price_of_an_admission(text):
    workspace = uploaded(text)
    use(workspace)
    price = [{"from": "Alive", "to": "In hospital", "cost": 100}]
    workspace.change(valuation={"transition_costs": price, "discount_rate": 0})
    opening.upload(workspace, File("admissions.csv", text.replace("400", "410").encode()))
    use(workspace)
    assert npvs(workspace)[0][0] == pytest.approx(100 * 3 / 4)
