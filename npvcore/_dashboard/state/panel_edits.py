"""Edits of the diagram that only states seen at visits have: a merger, and arrows from the data."""

from functools import partial

from npvcore._dashboard.state import questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.state.sketch import Sketch
from npvcore._dashboard.state.waiting import cohort_of
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._settings.editing import rename_state, restrict
from npvcore._settings.parsing import changed


def proposed(workspace: Workspace) -> Sketch:
    assert workspace.study is not None
    reading = Draft.as_read(workspace.study, workspace.settings).reading
    return Sketch.of(cohort_of(workspace.study, reading).diagram, {})


def rename(workspace: Workspace, old: str, new: str) -> None:
    """In a panel, to give a state the name of another is to merge it into that one."""
    diagram, name = workspace.diagram, " ".join(new.split()).casefold()
    into = next((state for state in diagram.states if state.casefold() == name and state != old), None)
    if not (into and workspace.is_panel and old in diagram.states):
        workspace.rename(old, new)
        return
    if (old in diagram.absorbing) != (into in diagram.absorbing):
        raise InputError(f'Only one of "{old}" and "{into}" ends a history, so they cannot be merged.')
    merge = partial(_merge, old=old, into=into)
    lost = lost_between(workspace.settings, questions.tried(workspace, merge).settings)
    text = f"Merge {old} into {into}? Visits in either will count as {into}, which takes the arrows of both."
    questions.ask(workspace, text, {f"Merge {old} into {into}": merge}, lost)


def _merge(workspace: Workspace, old: str, into: str) -> None:
    settings, before = workspace.settings, Sketch.of(workspace.diagram, workspace.settings.diagram.positions)
    arrows = [(a, b) for a, b in before.renamed(old, into).arrows if a != b]
    sketch = before.without_state(old).with_arrows(arrows)
    labels = rename_state(settings.only("data"), old, into).data.labels
    asked = changed(workspace.drawn_on(settings, sketch), data={"labels": labels})
    workspace.apply_numbers(restrict(asked, sketch.states, sketch.arrows), asked)
    workspace.unfitting = None
