"""Starting, watching and stopping the bootstrap."""

import time

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.variants import KINDS, variants
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, refusals
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._errors import InputError

_REPLICATES = (200, 500, 1000, 2000, 5000)


def offer(workspace: Workspace, analysis: Analysis) -> None:
    if not analysis.has_records:
        return
    with st.container(border=True, horizontal=True, vertical_alignment="center"):
        if analysis.replicates:
            status = f"Intervals come from {analysis.replicates:,} bootstrap replicates."
        else:
            status = "Intervals come from a formula. A bootstrap can check them."
        st.markdown(status, help=HELP["bootstrap"], width="stretch")
        names = {count: f"{count:,} replicates" for count in _REPLICATES}
        count = controls.view(
            st.selectbox,
            "Replicates",
            "replicates",
            1000,
            label_visibility="collapsed",
            width=165,
            options=names,
        )
        controls.button("Run the bootstrap", _request, workspace, count)
        if analysis.replicates:
            controls.button("Back to the formula", lambda: workspace.change(inference={"bootstrap": 0}))


def run_if_wanted(workspace: Workspace) -> None:
    """Any click starts a new run of the page, which ends this one at its next report of progress."""
    if not workspace.wants_bootstrap or workspace.study is None:
        return
    workspace.wants_bootstrap = False
    place, settings, reported = st.empty(), workspace.settings, 0.0
    with place.container(border=True, horizontal=True, vertical_alignment="center"):
        bar = st.progress(0.0, "Starting the bootstrap")
        st.button("Stop")

    def progress(done: int, total: int) -> None:
        nonlocal reported
        if time.monotonic() - reported > 0.2:
            reported = time.monotonic()
            bar.progress(done / total, f"Bootstrap: {done:,} of {total:,}")

    try:
        analysis = workspace.study.analyse(settings, progress=progress)
        workspace.apply(workspace.settings)
        for kind in KINDS:
            variants(analysis, kind, wait=True, progress=progress)
    except InputError as error:
        workspace.problem = refusals.explain(error)
    place.empty()


def _request(workspace: Workspace, count: int) -> None:
    workspace.change(inference={"bootstrap": count})
    workspace.wants_bootstrap = True
