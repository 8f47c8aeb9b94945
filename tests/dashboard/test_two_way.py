"""The turning values and the two-way map on their page."""

from test_pages import started

from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace


def test_a_map_is_chosen_kept_and_given_up():
    workspace = Workspace()
    opening.open_demo(workspace, "kidney-model")
    workspace.view["decision tab"] = "Sensitivity"
    app = started(workspace).switch_page("pages/cost_effectiveness.py").run()
    assert "turning values" not in workspace.analysis.memo and len(app.get("plotly_chart")) == 1

    def box(label):
        return next(box for box in (*app.selectbox, *app.checkbox) if box.label.startswith(label))

    workspace.change(decision={"two_way": [["Discount rate", "Horizon (years)"]]})
    app = started(workspace).switch_page("pages/cost_effectiveness.py").run()
    assert (box("Across").value, box("Up").value) == ("Discount rate", "Horizon (years)")
    other = workspace.analysis.inputs.table[0].label
    box("Up").set_value(other).run()
    assert len(app.get("plotly_chart")) == 3
    box("Keep this map").check().run()
    assert workspace.settings.decision.two_way[1] == ("Discount rate", other)
    box("Keep this map").uncheck().run()
    assert len(workspace.settings.decision.two_way) == 1 and not app.exception
