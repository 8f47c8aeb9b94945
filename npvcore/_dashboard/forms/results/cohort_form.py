"""The button that turns a fit to visits into a cohort model."""

from npvcore._dashboard.state import arranging
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls


def offer(workspace: Workspace) -> None:
    text = (
        "The fitted rates, costs and utilities become named parameters that you can edit, with their errors "
        "and correlations. You are first told what would change."
    )
    controls.button("Turn into a cohort model", arranging.turn_into_cohort_model, workspace, help=text)
