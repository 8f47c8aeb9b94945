"""Editing a decision tree, by mouse or by keyboard."""

from functools import partial

import streamlit as st

from npvcore._dashboard.forms.tree import cards
from npvcore._dashboard.state import mending, questions, tree_edits
from npvcore._dashboard.state.tree_edits import Place, shape_of
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import board, boxes, controls, findings, times
from npvcore._errors import InputError

_CURSOR, _EDITION = "tree cursor", "tree edition"


def canvas(workspace: Workspace) -> None:
    faults = cards.faults_of(workspace)
    data = {
        "cards": cards.cards(workspace, faults),
        "edition": _edition(workspace),
        "cursor": workspace.view.get(_CURSOR),
        "isAsking": bool(questions.pending(workspace)),
        "isFinished": workspace.analysis is not None,
        "choices": {"state": workspace.diagram.states, "arm": tree_edits.model_arms(workspace)},
    }
    board.draw(__package__, "tree_editor", data, partial(_receive, workspace))
    marked = {fault.text for fault in faults if fault.node}
    with st.container():
        findings.warnings([one for one in workspace.unfinished if one.text not in marked], "tree")


def settings(workspace: Workspace) -> None:
    keys = controls.section("tree")
    if workspace.has_model or workspace.settings.begins:
        text = "Such as 3 months. The model's results are discounted for that much longer."
        keys.ask(times.YEARS, "duration", help=text, width=260)
    with st.expander("The number of draws"):
        text = "Of the probabilistic sensitivity analysis (PSA), once some inputs have a distribution."
        keys.ask(st.number_input, "draws", step=1000, help=text, placeholder="The usual", width=200)


def has_results(workspace: Workspace) -> bool:
    return workspace.analysis is not None and not boxes.refusals(workspace)


def _edition(workspace: Workspace, is_own_edit: bool = False) -> int:
    """It rises when the branches change unknown to the editor, as by Undo, so that its keys may be wrong."""
    shape = shape_of(workspace)
    names = shape.tree.arms, list(map(shape.label, range(len(shape.branches))))
    seen, edition = workspace.view.get(_EDITION, (names, 0))
    workspace.view[_EDITION] = names, edition + (seen != names and not is_own_edit)
    return int(workspace.view[_EDITION][1])


def _receive(workspace: Workspace, edit: board.Edit) -> None:
    workspace.view[_CURSOR] = None
    is_known = workspace.settings.tree and edit["edition"] == _edition(workspace)
    places = cards.places_of(shape_of(workspace)) if is_known else {}
    if not is_known or ("key" in edit and edit["key"] not in places):
        again = f'Type "{edit["text"]}"' if edit["do"] == "type" else "Try it"
        raise InputError(f"The tree changed in the meantime. {again} again.")
    cursor = _apply(workspace, edit, places[edit["key"]]) if "key" in edit else tree_edits.add_arm(workspace)
    _edition(workspace, is_own_edit=True)
    keys = {place: key for key, place in cards.places_of(shape_of(workspace)).items()}
    workspace.view[_CURSOR] = None if cursor is None else keys[cursor]


def _apply(workspace: Workspace, edit: board.Edit, place: Place) -> Place | None:
    """It gives the place of anything new."""
    match edit["do"], place:
        case "type", _:
            boxes.enter(workspace, place, edit["box"], edit["text"])
            if isinstance(place, str) and edit["box"] == "cost":
                return tree_edits.for_all(shape_of(workspace), place)
        case "add", _:
            with boxes.following_names(workspace):
                return tree_edits.add_branch(workspace, place)
        case "copy", _:
            return tree_edits.copy(workspace, place)
        case "delete", _:
            tree_edits.delete(workspace, place)
        case "lead", int(at):
            tree_edits.lead(workspace, at, edit["text"])
        case "unshare", int(at):
            with boxes.following_names(workspace):
                return tree_edits.unshare(workspace, at)
        case "mend", _:
            node = tree_edits.node_at(shape_of(workspace), place)
            offered = [
                one for fault in cards.faults_of(workspace) if fault.node == node for one in fault.remedies
            ]
            for remedy in [one for one in offered if one.label == edit["text"]][:1]:
                mending.remedy(workspace, remedy)
    return None
