"""What is the answer?"""

import streamlit as st

from npvcore._analysis.appraisal import Appraisal
from npvcore._dashboard import bootstrap_panel, shell, show
from npvcore._dashboard.headline import four_numbers
from npvcore._reporting.exhibits import costs, decision, probabilities
from npvcore._reporting.methods import assumptions

workspace, analysis = shell.open_results_page("Overview", offers_upload=True)
appraisal = Appraisal.of(analysis)

show.headline(appraisal.summary.headline, appraisal.summary.detail)
bootstrap_panel.offer(workspace, analysis)
four_numbers(appraisal)
first = (
    decision.plane_chart(appraisal)
    if appraisal.rivals
    else probabilities.occupancy_chart(analysis, 0, analysis.route.start)
)
show.charts([first, costs.streams_chart(analysis)], height=340)
show.table(costs.outcomes_table(analysis))
with st.expander("What these results assume"):
    show.bullets(assumptions(analysis))
