"""A lesson leaves the analysis as it is."""

from test_pages import started

from npvcore._dashboard.state.workspace import Workspace


def test_a_lesson_offers_no_undo_of_the_analysis():
    workspace = Workspace()
    for horizon in (7, 9):
        with workspace.step():
            workspace.change(valuation={"horizon": horizon})
    workspace.undo()
    app = started(workspace)
    assert {"Undo", "Redo"} <= {button.label for button in app.button}
    app.switch_page("pages/learn.py").run()
    assert app.title[0].value == "Learn"
    assert not {"Undo", "Redo"} & {button.label for button in app.button}
