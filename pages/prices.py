"""What does each thing cost and count for, and for how long?"""

import streamlit as st

from npvcore._dashboard.forms.prices.price_form import PriceForm, measured_choice
from npvcore._dashboard.forms.prices.unit_cost_form import UnitCostForm
from npvcore._dashboard.forms.prices.value_set_form import value_set_choice
from npvcore._dashboard.frame import shell
from npvcore._dashboard.widgets import controls, naming, show
from npvcore._reporting.exhibits import prices, use

workspace = shell.open_page("Prices", "What does each thing cost and count for, and for how long?")
shell.stop_without_states(workspace)
analysis = workspace.analysis or workspace.behind
if not workspace.diagram.living:
    st.info("Draw some states and arrows, and their prices can be typed here.")
    shell.link("diagram", "Go to the Diagram page")
    st.stop()

costs = UnitCostForm(workspace) if workspace.cohort else None
if costs:
    costs.of_items()
with st.container(horizontal=True, vertical_alignment="bottom", horizontal_alignment="distribute"):
    remarks = [workspace.settings.report.data_note, "A blank price is zero."]
    if workspace.cohort and workspace.cohort.account.has_costs:
        remarks.append("The data hold costs of their own. What you type here is added to them.")
    if analysis and analysis.layout.is_measured:
        remarks.append("A blank utility is measured from the scores.")
    if workspace.settings.tree:
        remarks.append("These are the prices of the model behind the tree, whose own are on its branches.")
    remarks += analysis.description.comparators() if analysis else []
    show.caption(" ".join(filter(None, remarks)))
    controls.section("valuation").ask(st.text_input, "currency", max_chars=8, width=90)
form = PriceForm(workspace)
form.table()
naming.offer(workspace, "valuation")
form.adding()
if costs:
    costs.of_bills()
if analysis and not workspace.waiting:
    shell.warnings(workspace, analysis, analysis.findings.price_warnings)
    if not workspace.unfinished:
        if analysis.tree:
            st.caption("The charts are of the tree's arms, which pay the prices of the arms that they enter.")
        show.exhibits(analysis, prices.charge_charts, height=400)
if analysis:
    if analysis.layout.is_measured:
        value_set_choice(workspace, analysis)
        measured_choice(workspace, analysis)
        show.table(prices.utilities_table(analysis))
    show.exhibits(analysis, use.problems_table)
if analysis and not workspace.waiting:
    shell.link("overview", "See the results")
