"""The blocks of correlations and the look-up tables, each folded away under its name."""

from functools import partial

import streamlit as st

from npvcore._dashboard.forms.parameters.parameter_form import FIGURE
from npvcore._dashboard.state.parameters import edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, show
from npvcore._errors import InputError, counted, listing
from npvcore._settings.parameters import Correlation

_MOST_IN_SIGHT = 15


def blocks(workspace: Workspace) -> None:
    for place, block in enumerate(workspace.settings.correlations):
        title = f"{'Covariance' if block.covariance else 'Correlations'} of {listing(block.parameters)}"
        with st.expander(show.plain(title)):
            _matrix(workspace, place, block)
            st.caption(
                "Each of these is normal, with the error that the matrix gives it."
                if block.covariance
                else "Each of these keeps its own distribution."
            )
            with st.container(horizontal=True, vertical_alignment="bottom"):
                keys = controls.Keys(block, lambda at=place, **new: edits.set_block(workspace, at, new))
                keys.ask(st.text_input, "source", key=f"block source:{place}")
                controls.button(
                    "Remove the matrix", edits.set_block, workspace, place, None, key=f"block:{place}"
                )


def tables(workspace: Workspace) -> None:
    for name, rows in workspace.settings.tables.items():
        with st.expander(show.plain(f"Look-up table {name}: {counted(len(rows), 'row')}")):
            columns = {"key": grid.number("From", FIGURE), "value": grid.number("Value", FIGURE)}
            grid.edit(
                f"table:{name}",
                [{"key": key, "value": value} for key, value in rows],
                columns,
                partial(_save_table, workspace, name),
                num_rows="dynamic",
                height="content" if len(rows) <= _MOST_IN_SIGHT else "auto",
                width=360,
            )
            show.caption(f"In a formula, {name}(x) is the value of the last row that begins at x or before.")
            with st.container(horizontal=True, vertical_alignment="bottom"):
                rename = partial(edits.rename_table, workspace, name)
                controls.bound(st.text_input, "Its name", name, rename, f"table name:{name}", width=240)
                controls.button("Remove the table", edits.remove_table, workspace, name, key=f"remove:{name}")


def _matrix(workspace: Workspace, place: int, block: Correlation) -> None:
    """Its lower triangle, so that one edit leaves it symmetric."""
    names = block.parameters
    columns = {"name": grid.text("Parameter", disabled=True)}
    columns |= {str(at): grid.number(name, FIGURE) for at, name in enumerate(names)}
    rows = [
        {"name": names[at]} | {str(to): number for to, number in enumerate(row[: at + 1])}
        for at, row in enumerate(block.square)
    ]

    def save(_: grid.Rows, after: grid.Rows) -> None:
        square = [[row.get(str(to)) for to in range(len(names))] for row in after.values()]
        triangle = [row[: at + 1] for at, row in enumerate(square)]
        above = [(row[to], square[to][at]) for at, row in enumerate(square) for to in range(at, len(row))]
        if any(None in row for row in triangle) or any(cell not in (None, below) for cell, below in above):
            raise InputError(
                "The matrix needs a number in each cell up to its diagonal. Leave the others blank."
            )
        edits.set_block(workspace, place, {"covariance" if block.covariance else "matrix": triangle})

    grid.edit(f"block:{hash(names)}", rows, columns, save, height="content")


def _save_table(workspace: Workspace, name: str, _: grid.Rows, after: grid.Rows) -> None:
    rows = grid.filled(after).values()
    if not rows or any(len(row) < 2 for row in rows):
        raise InputError("The table needs at least one row, and two numbers in each. Complete it.")
    edits.set_table(workspace, name, [[row["key"], row["value"]] for row in rows])
