"""States seen at visits, on the Data and Diagram pages. Each edit is held to the file that it stands for."""

import pytest
from panel_trials import paths, visits
from test_nothing_is_lost import use
from test_replacing_the_file import csv

from npvcore._analysis.projects import project
from npvcore._dashboard.state import mending, model_edits, opening, panel_edits, questions, replacing
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._errors import InputError

STATES = ["Well", "Mild", "Severe", "Dead"]
RATES = {("Well", "Mild"): 0.4, ("Mild", "Severe"): 0.5}
RATES |= {("Well", "Dead"): 0.05, ("Mild", "Dead"): 0.1, ("Severe", "Dead"): 0.3}
ROWS = visits(paths(150, 2, RATES, STATES), 2, costs=dict.fromkeys(STATES, 900)).round(4).drop(columns="x")
UTILITIES = {"Well": 0.9, "Mild": 0.7, "Severe": 0.4}


def answered(workspace):
    """With the first answer to each question. Gives the settings that were asked about."""
    asked = []
    while question := workspace.draft.question:
        asked.append(question[0].setting)
        workspace.draft = workspace.draft.answered(question[0], question[0].remedies[0])
    use(workspace)
    return asked


def opened(rows=ROWS, **keys):
    opening.upload(workspace := Workspace(), csv(rows))
    workspace.draft = workspace.draft.with_data(layout="panel", time_unit="years", **keys)
    assert answered(workspace).count("diagram.transitions") == 1
    workspace.change(valuation={"horizon": 4, "utilities": UTILITIES})
    return workspace


def figures(workspace):
    return [float(value) for one in workspace.analysis.outcomes for value in one.estimate]


def test_an_arrow_needs_no_pair_and_a_pair_needs_a_path():
    workspace = opened()
    first, sketch = figures(workspace), workspace.sketch
    assert set(sketch.arrows) == set(RATES)
    with pytest.raises(InputError, match=r"(?s)without Well → Mild.*no path of arrows leads there: patient"):
        model_edits.redraw(workspace, sketch.with_arrows(set(RATES) - {("Well", "Mild")}))
    with pytest.raises(InputError, match=r"without Mild\. To merge"):
        model_edits.redraw(workspace, sketch.without_state("Mild"))
    assert (workspace.unfitting, figures(workspace)) == (None, first)
    model_edits.redraw(workspace, sketch.with_arrows([*RATES, ("Mild", "Well")]))
    assert ("Mild", "Well") in workspace.diagram.arrows
    model_edits.redraw(workspace, panel_edits.proposed(workspace))
    assert figures(workspace) == pytest.approx(first)


@pytest.mark.parametrize("keys", [{}, {"exact_states": ["Dead"]}])
def test_a_renaming_changes_no_figure_and_survives_saving(keys):
    workspace = opened(ROWS.fillna({"state": "?"}), unknown_states=["?"], **keys)
    first = figures(workspace)
    for old, new in (("Dead", "Gone"), ("Mild", "Dead2"), ("Gone", "Mild")):
        panel_edits.rename(workspace, old, new)
        assert figures(workspace) == pytest.approx(first)
    with pytest.raises(InputError, match="unknown state"):
        panel_edits.rename(workspace, "Well", "?")
    saved = File("a.npvcore", project.pack(workspace.settings, workspace.study, True))
    opening.open_project(again := Workspace(), saved)
    assert figures(again) == pytest.approx(first)


def test_a_merger_is_the_file_with_one_name_for_both():
    workspace = opened()
    first = figures(workspace)
    with workspace.step():
        panel_edits.rename(workspace, "Severe", "mild")
        assert questions.pending(workspace).lost == ("the utility of Severe",)
        questions.answer(workspace, "Merge Severe into Mild")
    opening.upload(other := Workspace(), csv(ROWS.replace("Severe", "Mild")))
    other.draft = other.draft.with_data(layout="panel", time_unit="years")
    answered(other)
    other.change(valuation={"horizon": 4, "utilities": {"Well": 0.9, "Mild": 0.7}})
    assert figures(workspace) == pytest.approx(figures(other))
    workspace.undo()
    assert figures(workspace) == first


@pytest.mark.parametrize("rows", [ROWS, ROWS.assign(note="x"), ROWS.rename(columns={"state": "stage"})])
def test_a_corrected_copy_keeps_the_arrows_with_no_question(rows):
    workspace = opened()
    workspace.change(model={"intervals": [1], "periods": [2]})
    first = figures(workspace)
    opening.upload(workspace, csv(rows, "corrected.csv"))
    if workspace.draft.guess:
        workspace.draft = workspace.draft.with_data(time_unit="years")
    assert "diagram.transitions" not in answered(workspace)
    assert figures(workspace) == pytest.approx(first)


def test_an_exact_state_follows_its_new_name_in_a_corrected_copy():
    workspace = opened(exact_states=["Dead"])
    first = figures(workspace)
    opening.upload(workspace, csv(ROWS.replace("Dead", "Gone"), "corrected.csv"))
    assert replacing.unmatched(workspace.draft) == ("state", "Dead", ["Gone"])
    workspace.draft = workspace.draft.with_name("state", "Dead", "Gone")
    use(workspace)
    assert figures(workspace) == pytest.approx(first)


@pytest.mark.parametrize("by_button", [True, False])
def test_a_change_of_layout_names_what_it_loses(by_button):
    workspace, price = opened(), [{"from": "Well", "to": "Severe", "cost": 70}]
    first = figures(workspace)

    def switch(layout):
        opening.reread(workspace)
        workspace.draft = workspace.draft.with_layout(layout)
        use(workspace)

    switch("events")
    assert not workspace.is_panel
    workspace.change(valuation={"transition_costs": price})
    (warning,) = (one for one in workspace.cohort.account.warnings if one.setting == "data.layout")
    mending.remedy(workspace, warning.remedies[0]) if by_button else switch("panel")
    assert "Well → Severe" in workspace.notice
    assert figures(workspace) == pytest.approx(first)


@pytest.mark.parametrize(
    ("title", "is_read"), [("Cost since last visit", True), ("Cost since baseline", False)]
)
def test_a_cost_since_the_last_visit_is_read_and_a_running_total_is_not(title, is_read):
    workspace = opened(ROWS.rename(columns={"cost": title}))
    assert workspace.cohort.account.money_used == pytest.approx(ROWS.cost.sum() * is_read)


def test_a_long_list_of_losses_is_shown_once():
    workspace, lost = Workspace(), [f"the cost of state {number}" for number in range(30)]
    questions.ask(workspace, "Go on?", {"Yes": lambda _: None}, lost)
    questions.answer(workspace, "Yes")
    assert workspace.notice == "Undo takes the change back."
