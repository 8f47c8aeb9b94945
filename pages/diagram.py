"""What are the states and arrows, and in a Markov model, their numbers?"""

import streamlit as st

from npvcore._dashboard.forms.diagram import diagram_editor
from npvcore._dashboard.forms.lifetime.population_form import PopulationForm
from npvcore._dashboard.forms.markov import remarks
from npvcore._dashboard.forms.markov.entries_form import EntriesForm
from npvcore._dashboard.forms.markov.matrix_form import MatrixForm
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls, naming, show

workspace = shell.open_page("Diagram", "What are the states and arrows?")
shell.stop_without_states(workspace)

diagram_editor.canvas(workspace)
if not (workspace.settings.cohort and workspace.settings.cohort.transitions):
    diagram_editor.starting_points(workspace)
if controls.view(st.toggle, "States and arrows as tables", "diagram tables", False):
    diagram_editor.tables(workspace)
if workspace.is_panel:
    diagram_editor.pairs(workspace)
if workspace.settings.cohort:
    show.caption(workspace.settings.report.data_note)
    MatrixForm(workspace).basics()
    MatrixForm(workspace).table()
    if analysis := workspace.behind:
        entries = EntriesForm(workspace)
        entries.effects()
        naming.offer(workspace, "cohort")
        with st.expander("Standard errors, curves, and numbers that change with time"):
            entries.every_transition()
        start = "where it starts, " * (workspace.settings.tree is None)
        with st.expander(f"The cohort: {start}its age and the life table"):
            entries.cohort()
            PopulationForm(workspace, analysis).of_markov_model()
        remarks.beside(workspace, "cohort")
shell.link("prices", "Next: prices and utilities")
