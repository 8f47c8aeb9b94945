"""Which arm is worth it, and how sure are we?"""

import streamlit as st

from npvcore._dashboard.forms.results import decision_form, inputs_form, trust, turning_form, worth_form
from npvcore._dashboard.frame import bootstrap_panel, shell
from npvcore._dashboard.widgets import controls, show
from npvcore._reporting.exhibits import cheapest, decision, information, sensitivity

workspace, analysis = shell.open_results_page(
    "Cost-effectiveness", "Which arm is best, and how sure are we?", has_verdict=True
)

with trust.headline(workspace, analysis) as said:
    appraisal = said.verdict.appraisal
    with st.container(horizontal=True, horizontal_alignment="distribute"):
        middle = ["Uncertainty"] if appraisal.is_of_costs else ["Net benefit", "Acceptability"]
        comparing = ["Comparison", *middle, "Sensitivity"] * said.verdict.is_decision
        tab = controls.tabs("decision tab", [*comparing, "Scenarios"])
        decision_form.comparison_settings(workspace, appraisal)

    if tab == "Comparison" or not comparing:
        trust.both_bases(appraisal, is_open=bool(said.verdict.disagreement) or analysis.is_by_draws)
    if tab == "Comparison" and said.cost_decides:
        show.exhibits(analysis, cheapest.cost_chart, height=260)
        show.exhibits(analysis, decision.incremental_table, decision.benefit_by_horizon_chart)
    elif tab == "Comparison":
        show.exhibits(
            analysis, decision.plane_chart, decision.incremental_table, decision.ratio_table, height=400
        )
    elif tab == "Net benefit":
        show.exhibits(analysis, decision.benefit_by_threshold_chart, decision.benefit_by_horizon_chart)
        show.exhibits(analysis, decision.reference_table)
    elif tab in ("Acceptability", "Uncertainty"):
        show.exhibits(analysis, cheapest.saving_chart)
        show.exhibits(
            analysis, decision.acceptability_chart, decision.information_chart, decision.acceptability_table
        )
        show.exhibits(
            analysis, information.partial_information_chart, information.partial_information_table, height=260
        )
        worth_form.research(workspace, analysis)
    elif tab == "Sensitivity":
        pair = appraisal.headline_pair
        if len(appraisal.rivals) > 1:
            every = [pair, *((rival, analysis.reference) for rival in appraisal.rivals)]
            pairs = {each: decision.versus(appraisal, *each) for each in every}
            pair = controls.view(st.selectbox, "Comparison", "tornado pair", pair, width=400, options=pairs)
        show.chart(sensitivity.tornado_chart(appraisal, *pair), height=260)
        turning_form.turning_values(workspace, appraisal)
        turning_form.two_way_maps(workspace, appraisal)
        inputs_form.inputs_table(workspace, analysis)
        show.table(sensitivity.break_even_table(appraisal))
        show.exhibits(analysis, sensitivity.missing_shift_table)
        show.table(sensitivity.tornado_table(appraisal, *pair))
    elif tab == "Scenarios":
        if not appraisal.rivals:
            how = "choose the column of arms on the Data" if workspace.cohort else "name them on the Diagram"
            how = "add an arm on the Decision tree" if analysis.tree else how
            st.info(f"To compare treatments, {how} page. Scenarios work with one arm too.")
        decision_form.scenario_controls(workspace)
        show.table(sensitivity.variants_table(analysis, "scenarios"))

    if (tab == "Comparison" and appraisal.unit == "QALY") or (analysis.severity and not comparing):
        worth_form.severity_weight(workspace, analysis)
    bootstrap_panel.offer(workspace, analysis)
    if not said.cost_decides:
        show.formula(
            r"\text{ICER} = \frac{\Delta C}{\Delta E}, \qquad "
            r"\text{net benefit} = \lambda\,\Delta E - \Delta C",
            r"$\Delta C$ and $\Delta E$ are the incremental cost and health, and $\lambda$ is the "
            r"willingness to pay. Fieller's interval holds every $\lambda$ at which the net benefit does "
            r"not differ significantly from zero.",
        )
