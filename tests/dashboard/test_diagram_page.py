"""The Diagram page of a Markov model asks, refuses and warns beside its inputs."""

import json

import pytest
from markov_workspace import EFFECT, TRANSITIONS, block, opened
from test_pages import started

from npvcore._dashboard.widgets.show import plain
from npvcore._settings.parsing import as_dict


def at_diagram(workspace):
    workspace.view["next page"] = "diagram"
    return started(workspace)


def press(app, label):
    next(button for button in app.button if button.label == plain(label)).click().run()


def box(app, label):
    return next(box for box in app.text_input if box.label == label)


def edit_grid(app, name, **edits):
    """As the browser reports an edit; AppTest has no call for it."""
    states = app._tree.get_widget_states()
    grid = next(frame for frame in app.dataframe if f"-{name}:" in frame.proto.id)
    every = {"edited_rows": {}, "added_rows": [], "deleted_rows": []} | edits
    states.widgets.add(id=grid.proto.id, string_value=json.dumps(every))
    app._run(states)


def test_a_refused_block_stays_in_its_box_and_a_renamed_state_is_asked_about():
    workspace = opened()
    app, before = at_diagram(workspace), workspace.settings
    text = block("|Well|Sick|Dead", "Well|0.85|0.12|0.03", "Sick|0|0.75")
    app.text_area[0].set_value(text)
    press(app, "Use this matrix")
    assert "has 2 cells" in app.error[0].value and app.text_area[0].value == text
    app.text_area[0].set_value(f"{text}\t0.25")
    press(app, "Use this matrix")
    assert not app.error and workspace.settings is before
    press(app, "Rename Ill to Sick")
    assert workspace.settings.valuation.state_costs == {"Sick": 7000} and not app.exception


def test_a_second_effect_waits_and_cancel_changes_nothing():
    workspace = opened()
    app, before = at_diagram(workspace), workspace.settings
    box(app, "Ratio").set_value("0,6")
    press(app, "Add")
    assert plain("The hazard ratio of Well → Ill for New (0.6)") in app.markdown[-1].value
    press(app, "Cancel")
    assert workspace.settings is before and box(app, "Ratio").value == "0,6"


@pytest.mark.parametrize(("label", "text"), [("Length of a cycle", "6"), ("Arms", "Old; Old")])
def test_a_refused_entry_stays_in_its_box(label, text):
    workspace = opened()
    app, before = at_diagram(workspace), workspace.settings
    box(app, label).set_value(text).run()
    assert app.error and box(app, label).value == text and workspace.settings is before


def test_a_new_cycle_is_remarked_on_beside_its_box():
    app = at_diagram(opened())
    box(app, "Length of a cycle").set_value("1 month").run()
    assert "were not converted" in app.warning[0].value


def test_a_twin_is_shown_with_its_remedy():
    workspace = opened(cohort__effects=[EFFECT, EFFECT])
    app = at_diagram(workspace)
    assert "given twice" in app.warning[0].value
    press(app, "Remove the repeat")
    assert len(workspace.settings.cohort.effects) == 1 and not app.warning


def test_a_cell_of_the_list_of_transitions_changes_that_alone():
    transitions = [
        TRANSITIONS[0] | {"probability": 1 / 7},
        TRANSITIONS[1],
        TRANSITIONS[2] | {"probability": 1 / 3},
    ]
    workspace = opened(cohort__moves=transitions)
    edit_grid(at_diagram(workspace), "moves", edited_rows={"0": {"se": "0,01", "source": None}})
    first = {key: value for key, value in transitions[0].items() if key != "source"} | {"se": 0.01}
    assert as_dict(workspace.settings.cohort)["moves"] == [first, *transitions[1:]]


def test_analysing_a_simulated_trial_names_what_it_replaces():
    workspace = opened()
    workspace.view["next page"] = "data"
    (said,) = (one.value for one in started(workspace).caption if "does not keep" in one.value)
    assert plain('the Markov model and the scenario "Dear"') in said
