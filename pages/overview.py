"""What is the answer?"""

import streamlit as st

from npvcore._dashboard.forms.results import trust
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import show
from npvcore._reporting.exhibits import cheapest, costs, decision, probabilities
from npvcore._reporting.exhibits.waterfall import waterfall_chart
from npvcore._reporting.methods import assumptions

workspace, analysis = shell.open_results_page("Overview", offers_upload=True, has_verdict=True)

with trust.headline(workspace, analysis) as said:
    trust.four_numbers(said)
    if said.verdict.is_decision and said.cost_decides:
        show.exhibits(analysis, cheapest.cost_chart, waterfall_chart, height=340)
    elif said.verdict.is_decision:
        show.exhibits(analysis, decision.plane_chart, waterfall_chart, height=340)
    elif analysis.has_costs:
        show.exhibits(analysis, probabilities.occupancy_chart, waterfall_chart, height=340)
    else:
        show.exhibits(analysis, probabilities.curve_chart, height=340)
    show.table(costs.outcomes_table(analysis))
trust.what_would_change_it(analysis)
with st.expander("What these results assume"):
    show.bullets(assumptions(analysis))
