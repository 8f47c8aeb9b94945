"""What happens after follow-up, and how much hangs on that?"""

import streamlit as st

from npvcore._dashboard.forms.lifetime.lifetime_form import LifetimeForm
from npvcore._dashboard.forms.lifetime.population_form import PopulationForm
from npvcore._dashboard.forms.results import trust
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state import lifetime_edits
from npvcore._dashboard.widgets import controls, show
from npvcore._reporting.exhibits import fitted_curves, lifetime
from npvcore._words import duration

workspace, analysis = shell.open_results_page(
    "Lifetime", "What happens after follow-up, and how much hangs on that?", has_verdict=True
)

if analysis.lifetime is None or analysis.curves_from is None:
    shell.warnings(workspace, analysis)
    how = "curves are fitted to each transition, and" if not analysis.panel else "the fitted intensities"
    st.markdown(
        f"The results stop at {duration(analysis.horizon)}, and nothing is extrapolated. To count costs and "
        f"health for life, {how} carry on from where the data end."
    )
    last = None if analysis.lifetime else workspace.shelf.last_on.get("extrapolation")
    span = duration(last.valuation.horizon) if last and last.valuation.horizon else "a lifetime"
    with st.container(horizontal=True):
        controls.button(f"Extrapolate to {span}", lifetime_edits.extrapolate, workspace, type="primary")
        if analysis.lifetime:
            LifetimeForm(workspace, analysis).stop()
    if last:
        st.caption(
            "Your life table and other lifetime settings are set aside until you extrapolate "
            "again. A project saved meanwhile does not hold them."
        )
    if workspace.settings.population.utility_by_age or "ageing" in workspace.shelf.last_on:
        PopulationForm(workspace, analysis).questions()
    show.chart(lifetime.survival_chart(analysis))
    st.stop()

form = LifetimeForm(workspace, analysis)
with trust.headline(workspace, analysis):
    tabs = ["What hangs on it", "Curves", "General population", "Assumptions", "Back-test"]
    hidden = ("Curves", "Back-test") if analysis.panel else ()
    tab = controls.tabs("lifetime tab", [name for name in tabs if name not in hidden])
    if tab == "What hangs on it":
        with st.container(horizontal=True, vertical_alignment="bottom"):
            st.markdown(f"**{show.plain(lifetime.share_sentence(analysis))}**", width="stretch")
            form.recommend()
            if not analysis.panel:
                form.family_for_all()
        show.exhibits(analysis, lifetime.survival_chart, lifetime.choices_chart, height=400)
        form.cautions()
        show.exhibits(analysis, lifetime.families_table, lifetime.survival_table, lifetime.choices_table)
    elif tab == "Curves" and analysis.lifetime.arrows:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            transitions = {transition.arrow: transition.label for transition in analysis.lifetime.arrows}
            arrow = controls.view(
                st.selectbox,
                "Endpoint" if analysis.lifetime.partition else "Transition",
                "lifetime transition",
                0,
                width=280,
                options=transitions,
            )
            form.of_transition(analysis.lifetime.arrows[arrow])
            is_close = controls.view(st.toggle, "Zoom in on the data", "lifetime zoom", False)
        form.on_transition(arrow)
        for arm in range(len(analysis.trial.arms)):
            show.charts(fitted_curves.transition_charts(analysis.trial, arrow, arm, not is_close), height=440)
        show.table(fitted_curves.fits_table(analysis.trial, arrow))
        with st.expander("Forms, parameters and covariances"):
            show.exhibits(
                analysis,
                fitted_curves.chosen_table,
                fitted_curves.parameters_table,
                fitted_curves.death_shares_table,
            )
    elif tab == "General population":
        PopulationForm(workspace, analysis).questions()
        show.chart(lifetime.survival_chart(analysis))
    elif tab == "Assumptions":
        form.assumptions()
        show.exhibits(
            analysis, lifetime.survival_chart, fitted_curves.assumptions_table, fitted_curves.carried_table
        )
    elif tab == "Back-test":
        form.back_test()
