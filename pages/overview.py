"""What is the answer?"""

import streamlit as st

from npvcore._dashboard.forms.results import trust
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import show
from npvcore._reporting.exhibits import costs, decision, probabilities
from npvcore._reporting.methods import assumptions

workspace, analysis = shell.open_results_page("Overview", offers_upload=True)

with trust.headline(workspace, analysis) as appraisal:
    trust.four_numbers(appraisal)
    if analysis.has_costs and appraisal.rivals:
        show.charts([decision.plane_chart(appraisal), costs.streams_chart(analysis)], height=340)
    elif analysis.has_costs:
        occupancy = probabilities.occupancy_chart(analysis, 0, analysis.start)
        show.charts([occupancy, costs.streams_chart(analysis)], height=340)
    else:
        shell.link("prices", "Type prices on the Prices page", "primary")
        show.chart(probabilities.curve_chart(analysis, None, analysis.start), height=340)
    show.table(costs.outcomes_table(analysis))
    with st.expander("What these results assume"):
        show.bullets(assumptions(analysis))
