"""Where does the money go?"""

import streamlit as st

from npvcore._dashboard.forms.results import adjustment_form, decision_form
from npvcore._dashboard.forms.results.budget_form import budget_form
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls, show, times
from npvcore._reporting.exhibits import budget, costs
from npvcore._reporting.style import Style

workspace, analysis = shell.open_results_page("Costs", "Where does the money go?")
if not analysis.has_costs:
    st.stop()
arms, style = analysis.arms, Style(analysis)
comparing = ["Between arms", "Budget"] * (len(arms) > 1)
tabs = ["By stream", "Over time", *comparing, "Rate and horizon"]
tabs += ["From a state"] * (len(analysis.diagram.living) > 1)
tabs += ["Classic estimators"] * (analysis.has_records and analysis.curves_from is None)
tab = controls.tabs("costs tab", tabs)
if tab == "By stream":
    st.caption("A stream is one source of cost: staying in a state, making a transition, or starting out.")
    show.chart(costs.streams_chart(analysis), height=260)
    show.table(costs.streams_table(analysis))
    if analysis.categories:
        show.chart(costs.categories_chart(analysis), height=260)
        show.table(costs.categories_table(analysis))
elif tab == "Over time":
    show.charts([costs.cumulative_chart(analysis, arm) for arm in range(len(arms))], height=420)
elif tab == "Between arms":
    b, a = decision_form.two_arms(analysis)
    show.chart(costs.difference_chart(analysis, b, a), height=300)
    show.table(costs.difference_table(analysis, b, a))
elif tab == "Budget":
    budget_form(workspace, analysis)
    if analysis.settings.budget.patients:
        show.headline(budget.budget_sentence(analysis), "")
        show.charts(budget.budget_charts(analysis), height=340)
        show.table(budget.budget_table(analysis))
elif tab == "Rate and horizon":
    show.charts([costs.npv_by_rate_chart(analysis), costs.npv_by_horizon_chart(analysis)])
elif tab == "From a state":
    time = times.view("At", "future time", 0.0, analysis.horizon, style.time_unit, width=200)
    adjustment_form.landmark_choice(analysis)
    show.table(costs.future_cost_table(analysis, time))
else:
    show.chart(costs.classic_chart(analysis), height=330)
    show.table(costs.classic_table(analysis))

show.formula(
    r"\text{NPV} = c_0 + \sum_h \int_0^\tau e^{-rt} P_h(t-)\Bigl[b_h(t)\,dt + \sum_j "
    r"c_{hj}(t)\,dA_{hj}(t)\Bigr]",
    r"The cost at the start, plus, for each state $h$, the chance $P_h$ of being there times its cost a "
    r"year $b_h$ and the cost $c_{hj}$ of each transition out, discounted at the rate $r$ up to the horizon "
    r"$\tau$. With annual compounding, $r$ is $\log(1 + \text{rate})$, and any later rates follow it.",
)
