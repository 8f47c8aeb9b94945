"""A Markov model's arms, its cycles, and its matrix."""

from functools import partial

import streamlit as st

from npvcore._dashboard.forms.markov import remarks
from npvcore._dashboard.state import matrix, matrix_edits, model_edits
from npvcore._dashboard.state.sketch import Arrow
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, show, times
from npvcore._reporting.exhibits import markov
from npvcore._settings.without_records import TransitionKind
from npvcore._words import period_in_words

_KINDS = {"probability": "Probabilities in a cycle", "count": "Counts of patients", "rate": "Rates a year"}
_COUNTING = {
    "half": "Yes",
    "simpson": "Simpson's 1/3 rule",
    "darth_2023": "DARTH tutorial (2023)",
    "start": "No: count at the start",
    "end": "No: count at the end",
}
_WIDTH = 260
_NAMES = controls.Box(
    lambda text: [" ".join(name.split()) for name in text.split(";") if name.strip()], "; ".join
)
_PERIOD = controls.Box(times.typed_time, lambda years: period_in_words(years) if years else "")


class MatrixForm:
    def __init__(self, workspace: Workspace) -> None:
        assert workspace.settings.cohort is not None
        self._workspace, self._cohort = workspace, workspace.settings.cohort
        kind, arm = workspace.view.get(matrix_edits.KIND), workspace.view.get("matrix arm")
        self._kind: TransitionKind = kind if kind and self._cohort.cycle else matrix.usual_kind(self._cohort)
        self._arm: str | None = arm if arm in self._cohort.arms else None

    def basics(self) -> None:
        workspace, cohort = self._workspace, self._cohort
        keys = controls.section("cohort")
        with st.container(horizontal=True, vertical_alignment="bottom"):
            whose = (
                "The tree's ends lead into them"
                if workspace.settings.tree
                else "The first is the usual reference"
            )
            text = f"With a semicolon between them. {whose}."
            keys.ask(_NAMES, "arms", save=partial(model_edits.name_arms, workspace), help=text)
            text = "Such as 1 year or 3 months. With none, time is continuous, and takes only rates."
            save = partial(model_edits.set_cycle, workspace)
            keys.ask(_PERIOD, "cycle", save=save, placeholder="None: continuous time", help=text, width=200)
            if cohort.cycle:
                text = (
                    "Yes counts the mean of those in a state at a cycle's start and end. Simpson's rule is "
                    "closer where the shares change smoothly. The DARTH tutorial's weights are for "
                    "reproducing models that used them. The Probabilities page draws the choice."
                )
                keys.ask(
                    st.selectbox,
                    "counting",
                    options=_COUNTING,
                    help=text,
                    width=230,
                    placeholder="By the file's weights",
                )
        with st.container():
            if said := model_edits.remark_at(workspace, "basics"):
                show.warnings([said])
            elif cohort.cycle and model_edits.is_by_the_cycle(cohort):
                st.caption(
                    "Probabilities and counts are for one cycle, and are not converted if its length changes."
                )
            remarks.beside(workspace, "cycle")

    def table(self) -> None:
        workspace, cohort, states = self._workspace, self._cohort, self._workspace.sketch.states
        with st.container(horizontal=True, vertical_alignment="bottom"):
            kinds = _KINDS if cohort.cycle else {"rate": _KINDS["rate"]}
            controls.view(
                st.selectbox, "The matrix holds", matrix_edits.KIND, self._kind, options=kinds, width=_WIDTH
            )
            if len(cohort.arms) > 1:
                arms = {"": "All arms"} | {arm: arm for arm in cohort.arms}
                controls.view(st.selectbox, "For", "matrix arm", "", options=arms, width=_WIDTH)
        if states:
            self._grid(states)
        with st.expander("Paste a matrix"), controls.form("paste", self._paste, is_emptied=False) as form:
            text = (
                "Copy it from a spreadsheet. With the states' names above and beside it, it also draws the "
                "diagram. Cells may hold formulas, and "
                '"rest" takes all who make no other transition. A cell that keeps its number keeps its '
                "standard error and its source."
            )
            form.ask(st.text_area, "text", "A row for each state that is left", help=text)
            form.button("Use this matrix")
        with st.container():
            if said := model_edits.remark_at(workspace, "matrix"):
                st.info(show.plain(said))
            remarks.beside(workspace, "moves")
        if (analysis := workspace.behind) and cohort.cycle and cohort.transitions:
            show.table(markov.first_cycle_table(analysis, cohort.arms.index(self._arm) if self._arm else 0))

    def type_on(self, arrow: Arrow, text: str) -> None:
        """The number is of the kind that the arrow shows, whatever the matrix holds."""
        kind = matrix.kind_on(self._cohort, arrow) or self._kind
        matrix_edits.type_cells(self._workspace, {arrow: matrix.typed_in(text, kind)}, kind, self._arm)

    def _grid(self, states: tuple[str, ...]) -> None:
        workspace, kind, arm = self._workspace, self._kind, self._arm
        cells = matrix.cells_of(self._cohort, kind, arm)
        names = {state: f"to {place}" for place, state in enumerate(states)}
        rows = [{"From": a} | {name: cells.get((a, b)) for b, name in names.items()} for a in states]
        box = controls.Box(lambda text: matrix.typed_in(text, kind))
        columns = {"From": grid.text("From", disabled=True)}
        columns |= {name: grid.number(f"To {state}", box) for state, name in names.items()}

        def cells_in(table: grid.Rows) -> matrix.Cells:
            return {(row["From"], b): row[name] for row in table.values() for b, name in names.items()}

        def save(old: grid.Rows, new: grid.Rows) -> None:
            now = cells_in(new)
            # A chance of staying that was typed is still on show, and its row must go on adding up.
            staying = {(a, b): value for (a, b), value in now.items() if a == b and value}
            matrix_edits.type_cells(workspace, staying | matrix.differing(now, cells_in(old)), kind, arm)

        grid.edit(f"matrix:{hash((states, kind, arm))}", rows, columns, save, height="content")
        staying = "Count those who stay too." if kind == "count" else "Those who stay are the remainder."
        hidden = matrix.hidden_under(self._cohort, kind, arm, dict.fromkeys(workspace.sketch.arrows, 0.0))
        others = matrix.arrows_in_words(hidden)
        elsewhere = (
            f" Not shown here, and given in another way or for single arms: {others}." if hidden else ""
        )
        how = 'Type a number, a formula or "rest" in a cell or on an arrow, or paste a block.'
        show.caption(f"{how} {staying}{elsewhere}")

    def _paste(self, typed: dict[str, str]) -> None:
        matrix_edits.paste(self._workspace, typed["text"], self._kind, self._arm)
