"""Did it read my file correctly?"""

from functools import partial

import streamlit as st

from npvcore._dashboard.forms.data import data_review, data_sources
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
if analysis and not analysis.has_records:
    st.subheader("In use: a Markov cohort model", anchor=False)
    shell.link("diagram", "Change its numbers")
    simulation(workspace, analysis)
elif analysis and workspace.cohort and workspace.study:
    st.subheader(show.plain(f"In use: {workspace.study.data.name}"), anchor=False)
    show.caption(workspace.settings.report.data_note)
    with st.container(horizontal=True):
        shell.link("prices", "Next: prices and utilities")
        shell.link("overview", "See the results")
        controls.button("Change how it is read, or add bills or scores", opening.reread, workspace)
    external_comparators(workspace, analysis)
    data_review.understood(workspace.cohort, workspace.settings, partial(mending.remedy, workspace))
    data_review.account(workspace.cohort, workspace.settings.data.exclude)
