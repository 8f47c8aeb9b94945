"""What there is to say of a Markov model's inputs, beside them."""

from typing import Literal

from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import findings, show
from npvcore._errors import Finding

Place = Literal["cycle", "moves", "effects", "cohort"]
_PLACES: dict[str, Place] = {
    "cohort.cycle": "cycle",
    "cohort.counting": "cycle",
    "cohort.effects": "effects",
    "cohort.start": "cohort",
    "cohort.competing": "cohort",
    "cohort.draws": "cohort",
    "population": "cohort",
    "cohort": "moves",
}


def beside(workspace: Workspace, place: Place) -> None:
    """The warnings about the inputs there, with their remedies, and then the conventions that apply."""
    analysis = workspace.analysis or workspace.behind
    if analysis and workspace.settings.cohort:
        findings.warnings([one for one in analysis.warnings if _place_of(one) == place], place)
        for note in (one for one in analysis.description.notes() if _place_of(one) == place):
            show.caption(note.text)


def _place_of(finding: Finding) -> Place | None:
    setting = finding.setting or finding.section
    return _PLACES.get(setting) or _PLACES.get(setting.partition(".")[0])
