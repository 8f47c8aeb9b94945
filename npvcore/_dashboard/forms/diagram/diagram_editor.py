"""Editing the diagram: with the mouse, or in tables by keyboard."""

import textwrap
from functools import partial, reduce
from typing import Any

import streamlit as st

from npvcore._analysis.results.description import transition_counts
from npvcore._core.diagram import arrow_label
from npvcore._dashboard.forms.markov.matrix_form import MatrixForm
from npvcore._dashboard.state import matrix, panel_edits
from npvcore._dashboard.state.model_edits import redraw
from npvcore._dashboard.state.sketch import TEMPLATES, Arrow, Sketch
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import board, controls, findings, grid, refusals, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._errors import InputError, listing
from npvcore._reporting import drawing
from npvcore._reporting.exhibits.data import transitions_table
from npvcore._reporting.style import state_colours


def starting_points(workspace: Workspace) -> None:
    with st.container(horizontal=True, vertical_alignment="center"):
        st.caption("Start from", width="content")
        for name, arrows in TEMPLATES.items():
            controls.button(name, redraw, workspace, Sketch.from_arrows(arrows))
        if workspace.cohort:
            controls.button("The data", _from_data, workspace)


def canvas(workspace: Workspace) -> None:
    sketch, counts = workspace.sketch, _counts(workspace)
    diagram, places = sketch.diagram, sketch.places
    missing = [arrow for arrow, count in counts.items() if count and arrow not in sketch.arrows]
    states = [
        {
            "name": name,
            "lines": textwrap.wrap(name, 17, max_lines=3, placeholder="…"),
            "colour": colour,
            "absorbing": name in diagram.absorbing,
        }
        | dict(zip("xy", places[name], strict=True))
        for name, colour in state_colours(diagram).items()
    ]
    markov = workspace.settings.cohort
    numbers = dict.fromkeys(sketch.arrows, "?") | dict(matrix.on_arrows(markov)) if markov else {}
    formulas = matrix.formulas_on_arrows(markov) if markov else {}
    drawn = [(a, b) for a, b in (*sketch.arrows, *missing) if a in places and b in places]
    arrows = [
        {
            "from": line.arrow[0],
            "to": line.arrow[1],
            "bend": line.bend,
            "missing": line.arrow in missing,
            "label": f"{counts.get(line.arrow, 0):,}" if counts else numbers.get(line.arrow, ""),
            "formula": formulas.get(line.arrow),
        }
        for line in drawing.lines(drawn, places)
    ]
    frame = {
        "isTyped": markov is not None,
        "refused": workspace.view.pop("refused edit", None),
        "width": drawing.WIDTH,
        "height": drawing.height_of(places),
        "box": [drawing.BOX_WIDTH, drawing.BOX_HEIGHT],
    }
    board.draw(
        __package__, "editor", frame | {"states": states, "arrows": arrows}, partial(_receive, workspace)
    )
    with st.container():
        if missing:
            transitions = listing((f"{arrow_label(*arrow)} ({counts[arrow]:,})" for arrow in missing), 12)
            st.error(
                show.plain(
                    f"The data have transitions that this diagram lacks: {transitions}. Until it fits them, "
                    "results use "
                    "the earlier diagram."
                )
            )
        elif workspace.unfitting:
            goal = "can be used" if markov else "fits the data"
            ending = f"Until this diagram {goal}, results use the earlier one."
            refusals.reasons(workspace.unfitting[1], ending)
        if workspace.unfitting:
            controls.button("Back to the earlier diagram", setattr, workspace, "unfitting", None)


def pairs(workspace: Workspace) -> None:
    """What visits show of the arrows, and any question about those."""
    assert workspace.cohort is not None
    asked = [one for one in workspace.cohort.account.warnings if one.setting == "diagram.transitions"]
    findings.warnings(asked, "arrows")
    st.caption(
        "An arrow is a direct transition. Visits see none, so the arrows have no counts, and their "
        "intensities are on the Models page. To merge two states, give one the name of the other."
    )
    show.table(transitions_table(workspace.cohort))


def tables(workspace: Workspace) -> None:
    sketch = workspace.sketch
    left, right = st.columns(2, gap="large")
    with left:
        absorbing = [state in sketch.diagram.absorbing for state in sketch.states]
        rows = [
            {"State": state, "Absorbing": flag} for state, flag in zip(sketch.states, absorbing, strict=True)
        ]
        tick = grid.Column(st.column_config.CheckboxColumn(help=HELP["absorbing"]), dtype="boolean")
        columns = {"State": grid.text("State"), "Absorbing": tick}
        grid.edit(f"states:{absorbing}", rows, columns, partial(_edit_states, workspace), num_rows="dynamic")
    with right:
        rows = [{"From": origin, "To": to} for origin, to in sketch.arrows]
        columns = {end: grid.choice(end, sketch.states) for end in ("From", "To")}
        grid.edit(
            f"arrows:{hash(sketch.states)}",
            rows,
            columns,
            partial(_edit_arrows, workspace),
            num_rows="dynamic",
        )
    st.caption("Type in the last row to add one. To delete a row, select it (Shift+Space) and press Delete.")


def _counts(workspace: Workspace) -> dict[Arrow, int]:
    return transition_counts(workspace.cohort.histories) if workspace.cohort else {}


def _from_data(workspace: Workspace) -> None:
    """Only the states and arrows that the data use, or that visits suggest."""
    assert workspace.cohort is not None
    if workspace.is_panel:
        redraw(workspace, panel_edits.proposed(workspace))
        return
    diagram, arrows = workspace.diagram, tuple(arrow for arrow, count in _counts(workspace).items() if count)
    used = {state for arrow in arrows for state in arrow} | {
        diagram.states[s] for s in set(workspace.cohort.histories.patients.first_state.tolist())
    }
    redraw(
        workspace,
        Sketch(tuple(s for s in diagram.states if s in used), arrows, frozenset(used - diagram.absorbing)),
    )


def _receive(workspace: Workspace, edit: board.Edit) -> None:
    try:
        _apply(workspace, edit)
    except InputError:
        if edit["do"] in ("rename", "number"):
            workspace.view["refused edit"] = edit
        raise


def _apply(workspace: Workspace, edit: board.Edit) -> None:
    sketch = workspace.sketch
    if any(edit[key] not in sketch.states for key in ("state", "from", "to") if key in edit):
        return  # An earlier edit in the same batch renamed or deleted it.
    match edit["do"]:
        case "add":
            redraw(workspace, sketch.with_state(place=(edit["x"], edit["y"])))
        case "move":
            redraw(workspace, sketch.moved(edit["state"], (edit["x"], edit["y"])))
        case "rename":
            panel_edits.rename(workspace, edit["state"], edit["name"])
        case "delete":
            redraw(workspace, sketch.without_state(edit["state"]))
        case "connect":
            redraw(workspace, sketch.with_arrows([*sketch.arrows, (edit["from"], edit["to"])]))
        case "number":
            MatrixForm(workspace).type_on((edit["from"], edit["to"]), edit["text"])
        case "disconnect":
            redraw(workspace, sketch.with_arrows(a for a in sketch.arrows if a != (edit["from"], edit["to"])))


def _edit_arrows(workspace: Workspace, _: grid.Rows, new: grid.Rows) -> None:
    arrows = [(row["From"], row["To"]) for row in new.values() if row["From"] and row["To"]]
    redraw(workspace, workspace.sketch.with_arrows(arrows))


def _edit_states(workspace: Workspace, old: grid.Rows, new: grid.Rows) -> None:
    def names_in(rows: grid.Rows) -> dict[Any, str]:
        names = {place: " ".join((row["State"] or "").split()) for place, row in rows.items()}
        return {place: name for place, name in names.items() if name}

    before, after = names_in(old), names_in(new)
    if len(new) < len(old):  # Rows that were added and then deleted renumber those after them.
        before, after = ({name: name for name in names.values()} for names in (before, after))
    if deleted := [name for row, name in before.items() if row not in after]:
        redraw(workspace, reduce(Sketch.without_state, deleted, workspace.sketch))
        return
    for row, name in before.items():
        if after[row] != name:
            panel_edits.rename(workspace, name, after[row])
        elif len(new) == len(old) and new[row]["Absorbing"] not in (None, old[row]["Absorbing"]):
            redraw(workspace, workspace.sketch.with_absorbing(name, new[row]["Absorbing"]))
    for row, name in after.items():
        if row not in before:
            redraw(workspace, workspace.sketch.with_state(name))
