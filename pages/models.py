"""Do the assumptions hold, what mends them, and what did the fits find?"""

import streamlit as st

from npvcore._dashboard.forms.results import cohort_form, trust
from npvcore._dashboard.forms.results.adjustment_form import AdjustmentForm
from npvcore._dashboard.forms.results.model_form import ModelForm
from npvcore._dashboard.frame import bootstrap_panel, shell
from npvcore._dashboard.widgets import controls, show
from npvcore._reporting.exhibits import balance, intensities, models, sensitivity
from npvcore._reporting.exhibits.exhibit import WEIGHTS, where

workspace, analysis = shell.open_results_page(
    "Models", "Do the assumptions hold, what mends them, and what did the fits find?"
)
form = ModelForm(workspace, analysis.trial)
tab = controls.tabs("models tab", form.tabs)
if tab == "Checks":
    trust.every_check(workspace, analysis)
    st.stop()
if tab == "Fair comparison":
    AdjustmentForm(workspace, analysis.trial).questions()
    weights = (balance.balance_chart, balance.overlap_charts, balance.balance_table, balance.precision_table)
    show.exhibits(analysis, *where(WEIGHTS, *weights), height=300)
    st.stop()

if tab == "Subgroups":
    form.subgroups()
    show.table(sensitivity.variants_table(analysis, "subgroups"))
    st.stop()

if tab == "Intensities":
    form.periods()
    tables = (intensities.intensities_table, intensities.mean_stays_table, intensities.state_costs_table)
    show.exhibits(analysis, *tables)
    cohort_form.offer(workspace)
    st.stop()

form.covariates()
diagnostics = None if analysis.panel else form.diagnostics()
if tab == "Hazard ratios":
    if models.fitted_to(analysis).hazards:
        show.exhibits(analysis, models.hazard_chart, models.hazard_table, height=260)
    else:
        st.info("The models have no terms yet. Choose a covariate above.")
    if diagnostics:
        with st.expander("Each test of proportional hazards and of the Markov assumption"):
            show.table(models.proportionality_table(diagnostics))
            show.table(models.markov_table(diagnostics))
elif diagnostics and tab == "Cost models":
    if diagnostics.cost_coefficients:
        show.table(models.cost_coefficients_table(diagnostics))
        show.chart(models.fit_chart(diagnostics))
        show.table(models.fit_table(diagnostics))
    else:
        st.info("These data hold no costs of stays or transitions to model. Typed prices need no model.")
elif diagnostics and tab == "Censoring":
    show.chart(models.censoring_chart(diagnostics), height=320)
    show.table(models.weights_table(diagnostics))
else:
    form.profile()
    show.table(sensitivity.variants_table(analysis, "profiles"))
    bootstrap_panel.offer(workspace, analysis)
