"""Where does the money go?"""

import streamlit as st

from npvcore._dashboard.forms.results import adjustment_form, decision_form
from npvcore._dashboard.forms.results.budget_form import budget_form
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls, show, times
from npvcore._reporting.exhibits import budget, costs, use
from npvcore._reporting.exhibits.exhibit import RIVALS, AnyExhibit, Need, offered, where
from npvcore._reporting.style import Style

workspace, analysis = shell.open_results_page("Costs", "Where does the money go?")
if not analysis.has_costs:
    st.stop()
tabs: dict[str, AnyExhibit | Need] = {
    "By item": use.use_table,
    "By stream": costs.streams_table,
    "Over time": costs.cumulative_chart,
    "Between arms": costs.difference_table,
    "Budget": RIVALS,
    "Rate and horizon" if analysis.span.has_horizon else "Discount rate": costs.npv_by_rate_chart,
    "From a state": costs.SEVERAL_STATES,
    "Classic estimators": costs.classic_chart,
}
tab = controls.tabs("costs tab", offered(analysis, tabs))
if tab == "By item":
    show.exhibits(analysis, use.use_table, costs.categories_chart, height=300)
elif tab == "By stream":
    sources = ["passing along a branch"] * bool(analysis.tree)
    sources += ["staying in a state, making a transition, or starting out"] * bool(analysis.model.states)
    st.caption(f"A stream is one source of cost: {', '.join(sources)}.")
    show.exhibits(analysis, costs.streams_chart, costs.streams_table, height=260)
    show.exhibits(
        analysis, *where(costs.NO_COUNTS, costs.categories_chart, costs.categories_table), height=260
    )
elif tab == "Over time":
    show.exhibits(analysis, costs.cumulative_chart, height=420)
elif tab == "Between arms":
    b, a = decision_form.two_arms(analysis)
    show.chart(costs.difference_chart(analysis, b, a), height=300)
    show.table(costs.difference_table(analysis, b, a))
elif tab == "Budget":
    budget_form(workspace, analysis)
    if analysis.settings.budget.patients:
        show.headline(budget.budget_sentence(analysis), "")
    show.exhibits(analysis, budget.total_chart, budget.streams_chart, budget.budget_table, height=340)
elif tab in ("Rate and horizon", "Discount rate"):
    show.exhibits(analysis, costs.npv_by_rate_chart, costs.npv_by_horizon_chart)
elif tab == "From a state":
    time = times.view("At", "future time", 0.0, analysis.horizon, Style(analysis).time_unit, width=200)
    adjustment_form.landmark_choice(analysis)
    show.table(costs.future_cost_table(analysis, time))
else:
    show.exhibits(analysis, costs.classic_chart, costs.classic_table, height=330)

if analysis.tree:
    model = r" + e^{-rd} \sum_m q_m \text{NPV}_m" * (not analysis.tree.is_alone)
    show.formula(
        rf"\text{{NPV}} = \sum_b p_b\, c_b\, e^{{-r t_b}}{model}",
        r"For each branch $b$, the chance $p_b$ of passing along it times its cost $c_b$, discounted at the "
        r"rate $r$ from its time $t_b$. With annual compounding, $r$ is $\log(1 + \text{rate})$."
        + r" The share $q_m$ who enter each arm and state $m$ of the model add its cost from there, which "
        r"begins after the tree's duration $d$." * bool(model),
    )
    st.stop()
show.formula(
    r"\text{NPV} = c_0 + \sum_h \int_0^\tau e^{-rt} P_h(t-)\Bigl[b_h(t)\,dt + \sum_j "
    r"c_{hj}(t)\,dA_{hj}(t)\Bigr]",
    r"The cost at the start, plus, for each state $h$, the chance $P_h$ of being there times its cost a "
    r"year $b_h$ and the cost $c_{hj}$ of each transition out, discounted at the rate $r$ up to the horizon "
    r"$\tau$. With annual compounding, $r$ is $\log(1 + \text{rate})$, and any later rates follow it.",
)
