"""Applying a finding's remedy, and taking back a check's."""

from npvcore._dashboard.state.choices import HORIZON
from npvcore._dashboard.state.draft import ARROWS, suited_to
from npvcore._dashboard.state.lifetime_edits import extrapolate
from npvcore._dashboard.state.waiting import cohort_of
from npvcore._dashboard.state.workspace import Refused, Workspace
from npvcore._errors import InputError, Remedy
from npvcore._models.records.cohort import EXTRAPOLATE
from npvcore._settings.parsing import as_dict, remedied
from npvcore._settings.schema import Settings


def remedy(workspace: Workspace, chosen: Remedy, refused: Settings | None = None) -> None:
    """To the settings in hand, or to those that were refused."""
    settings = refused or workspace.settings
    layout = chosen.changes.get(("data", "layout"), settings.data.layout)
    if chosen.label == EXTRAPOLATE.label:
        extrapolate(workspace, {HORIZON: settings.valuation.horizon}, settings)
    elif layout == "panel" and ARROWS in chosen.changes and workspace.study:
        asked = remedied(settings, chosen.changes)
        try:
            cohort = cohort_of(workspace.study, asked)
        except InputError as error:
            raise Refused(error, asked) from None
        workspace.apply_numbers(suited_to(asked, cohort, settings), asked)
    else:
        apply = workspace.apply_numbers if workspace.unfinished else workspace.apply
        apply(remedied(settings, chosen.changes))


def mend(workspace: Workspace, chosen: Remedy) -> None:
    """Apply a check's remedy so that it can be undone alone, whatever is changed later."""
    before = as_dict(workspace.settings)
    undo = Remedy("Undo", {path: before.get(path[0], {}).get(path[1]) for path in chosen.changes})
    remedy(workspace, chosen)
    workspace.mended += ((chosen, undo),)


def last_mended(workspace: Workspace) -> Remedy | None:
    """The last remedy, while the settings still are as it left them."""
    last = workspace.mended[-1][0] if workspace.mended else None
    return last if last and remedied(workspace.settings, last.changes) == workspace.settings else None


def undo_mend(workspace: Workspace) -> None:
    remedy(workspace, workspace.mended[-1][1])
    workspace.mended = workspace.mended[:-1]
