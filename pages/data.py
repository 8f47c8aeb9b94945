"""Did it read my file correctly?"""

from functools import partial

import streamlit as st

from npvcore._dashboard.forms.data import arranging_form, data_review, data_sources
from npvcore._dashboard.forms.data.external_form import external_comparators
from npvcore._dashboard.forms.data.first_step import FirstStep
from npvcore._dashboard.forms.markov.trial_form import simulation
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state import mending, opening
from npvcore._dashboard.state.opening import FIRST_STEP
from npvcore._dashboard.widgets import controls, show

workspace = shell.open_page("Data", "Did it read my file correctly?")

if workspace.draft:
    data_review.review_draft(workspace, workspace.draft)
    st.stop()

analysis = workspace.behind
if FIRST_STEP in workspace.view and analysis and workspace.is_own_work and workspace.cohort:
    FirstStep(workspace, analysis).draw()
data_sources.choose_source(workspace)
in_use = "In use: " + "a decision tree, in front of " * bool(workspace.settings.tree)
if workspace.is_tree_alone:
    arranging_form.alone(workspace)
elif workspace.settings.cohort and (analysis or workspace.settings.tree):
    st.subheader(f"{in_use}a Markov cohort model", anchor=False)
    with st.container(horizontal=True):
        shell.link("diagram", "Change its numbers")
        arranging_form.in_front(workspace)
    if analysis and not workspace.settings.tree:  # A trial follows one cohort from the model's own start.
        simulation(workspace, analysis)
elif analysis and workspace.cohort and workspace.study:
    st.subheader(show.plain(in_use + workspace.study.data.name), anchor=False)
    show.caption(workspace.settings.report.data_note)
    with st.container(horizontal=True):
        shell.link("prices", "Next: prices and utilities")
        shell.link("overview", "See the results")
        controls.button("Change how it is read, or add bills or scores", opening.reread, workspace)
        arranging_form.in_front(workspace)
    external_comparators(workspace, analysis)
    data_review.understood(workspace.cohort, workspace.settings, partial(mending.remedy, workspace))
    data_review.account(workspace.cohort, workspace.settings.data.exclude)
