"""Where are the patients over time?"""

import streamlit as st

from npvcore._dashboard.forms.results import adjustment_form
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls, show, times
from npvcore._reporting.exhibits import markov, probabilities
from npvcore._reporting.exhibits.exhibit import CYCLES, MARKOV, RECORDS, STATES, offered
from npvcore._reporting.style import Style
from npvcore._words import period_in_words

workspace, analysis = shell.open_results_page("Probabilities", "Where are the patients over time?")
style, diagram = Style(analysis), analysis.diagram

with st.container(horizontal=True, vertical_alignment="bottom"):
    tabs = {"All states": STATES, "One state": STATES, "Tables": STATES, "Trace": MARKOV}
    tab = controls.tabs("probabilities tab", offered(analysis, tabs))
    origin, time = "", 0.0
    if tab != "Trace":  # A trace is of the whole cohort.
        origin = controls.view(
            st.selectbox,
            "Follow patients from",
            "origin",
            "",
            help="Choose a state to see what becomes of those who are in it at some time.",
            options={"": "The root of the tree" if analysis.tree else "The start of the study"}
            | {state: state for state in diagram.living},
        )
    if origin:
        text = "Up to the horizon, which is set in the sidebar."
        latest = min(analysis.horizon, analysis.model.span.last_time)
        time = times.view("At", "origin time", 0.0, latest, style.time_unit, help=text, width=220)
if origin and analysis.tree:
    st.caption("From a state, these are the arms of the model behind the tree.")
    analysis = analysis.behind
elif analysis.tree and analysis.tree.duration:
    delay = period_in_words(analysis.tree.duration)
    st.caption(f"Time counts from the model's start, {delay} after the root.")
start = adjustment_form.later_start(workspace, analysis, origin, time) if origin else analysis.start

if tab == "All states":
    show.exhibits(analysis, probabilities.occupancy_chart, probabilities.time_in_state_table, start=start)
elif tab == "One state":
    states = {state: state for state in diagram.states} | {"": probabilities.ANY_LIVING}
    state = (
        controls.view(st.selectbox, "State", "curve state", diagram.states[0], width=320, options=states)
        or None
    )
    listed = (probabilities.curve_chart, probabilities.difference_chart, probabilities.at_risk_table)
    show.exhibits(analysis, *listed, state=state, start=start)
elif tab == "Trace":
    arms = dict(enumerate(analysis.arms))
    arm = controls.view(st.selectbox, "Arm", "trace arm", 0, width=320, options=arms) if len(arms) > 1 else 0
    if CYCLES.applies(analysis):
        show.charts([probabilities.occupancy_chart(analysis, arm), markov.counting_chart(analysis, arm)])
    show.table(markov.trace_table(analysis, [arm], 200))
else:
    adjustment_form.table_times(workspace, analysis)
    show.exhibits(analysis, probabilities.probabilities_table, probabilities.time_in_state_table, start=start)

if not RECORDS.applies(analysis):
    st.stop()
if analysis.panel:
    show.formula(
        r"\hat{\mathbf P}(s,t) = \exp\bigl((t-s)\,\hat{\mathbf Q}\bigr)",
        r"$\hat{\mathbf Q}$ holds the intensities that were fitted to the visits. Where they change with "
        r"time, the matrices of successive periods are multiplied.",
    )
    st.stop()
show.formula(
    r"\hat{\mathbf P}(s,t) = \prod_{s<u\le t}\bigl(\mathbf I + d\hat{\mathbf A}(u)\bigr)",
    r"At each time $u$, $d\hat A_{hj}$ is the chance of moving from $h$ to $j$ among those then observed in "
    r"$h$ (Aalen–Johansen).",
)
