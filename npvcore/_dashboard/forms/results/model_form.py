"""The settings of the regression route."""

from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.diagnostics import Diagnostics
from npvcore._core.diagram import arrow_label
from npvcore._dashboard.forms.results.adjustment_form import landmark_choice
from npvcore._dashboard.state.covariate_edits import change_model, free_columns
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, findings, show, times
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._data.histories.covariates import read_covariate
from npvcore._estimation.regression.models import covariates_of
from npvcore._reporting.exhibits.models import fitted_to
from npvcore._words import describe_profile

_COST_TERMS = {
    "time_interactions": ("Covariates' effects change with time too", "Needs terms in time."),
    "entry_term": ("Costs depend on when the state was entered", "Such as early and late relapses."),
    "length_term": ("Costs depend on the length of the stay so far", "Such as dear first months."),
    "random_effects": (
        "",
        "Allows for patients who are costly throughout. It assumes that a cost does not depend on what "
        "happens later.",
    ),
    "log_rate": ("", "The paper's model of log cost per day. Use with care: short stays dominate it."),
}
"""Each key's label, where that is not its title, and its help."""


class ModelForm:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        self._workspace, self._analysis = workspace, analysis
        self._model = workspace.settings.model
        self._columns = free_columns(workspace)
        self._change = partial(change_model, workspace, True)
        self._ask = controls.Keys(self._model, self._change).ask

    @property
    def tabs(self) -> list[str]:
        """Those that the data have something for."""
        analysis, has_columns = self._analysis, bool(self._columns)
        records, has_costs = analysis.records, analysis.records.cohort.account.has_costs
        is_censored = not records.histories.completeness(analysis.data_horizon)[0].all()
        has_starts = bool(np.ptp(records.histories.patients.first_state) or self._model.start_state)
        wanted = {
            "Checks": True,
            "Intensities": analysis.panel,
            "Fair comparison": has_columns or (has_starts and len(analysis.arms) > 1),
            "Hazard ratios": has_columns or len(analysis.arms) > 1,
            "Cost models": has_costs and not analysis.panel,
            "Censoring": is_censored and has_costs and not analysis.panel,
            "Profiles": has_columns or len(analysis.diagram.living) > 1,
            "Subgroups": has_columns,
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def covariates(self) -> None:
        is_panel = bool(self._analysis.panel)
        if is_panel and not self._columns:
            return
        with st.container(horizontal=True, vertical_alignment="bottom"):
            text = HELP["covariates at visits" if is_panel else "covariates"]
            self._ask(st.multiselect, "covariates", options=self._columns, help=text)
            with st.popover("Transitions"):
                self._intensities()
            if not is_panel:
                with st.popover("Costs"):
                    self._costs()
            with st.popover("Coding"):
                self._ask(
                    st.multiselect, "categorical", options=self._columns, help="Such as grade 1, 2 and 3."
                )
                names = {"refuse": "Stop and ask", "typical": "Use the mean or the commonest level"}
                text = "Filling in weakens a covariate's effect, and the results will say so."
                self._ask(st.radio, "missing", options=names, help=text)
        if is_panel and self._model.of_hazards and self._model.method != "regression":
            self._offer_regression("The results do not use these covariates.")

    def periods(self) -> None:
        model, ask = self._model, controls.section("model").ask
        with st.container(horizontal=True, vertical_alignment="bottom"):
            label, text = "Intensities may change at", "Never. Or type times: 2; 5"
            ask(times.LIST_OF_YEARS, "periods", label, placeholder=text, help=HELP["periods"], width=320)
            if self._analysis.panel and self._analysis.panel.costs:
                tip = "For a cost that is paid only at first, such as surgery or a course of a drug."
                ask(
                    times.LIST_OF_YEARS,
                    "intervals",
                    "Costs may change at",
                    placeholder=text,
                    help=tip,
                    width=320,
                )
            if (model.periods and len(self._analysis.arms) > 1) or model.arm_effect == "baseline":
                names = {"covariate": "The same in every period", "baseline": "Its own in each"}
                ask(st.radio, "arm_effect", "The arm's effect is", options=names)

    def profile(self) -> None:
        model, change = self._model, self._change
        covariates = fitted_to(self._analysis).design.covariates
        st.caption("Describe a kind of patient. A covariate left blank is averaged over the patients.")
        profile: dict[str, Any] = {}
        cells = show.cells(len(covariates), 4)
        for cell, (name, covariate) in zip(cells, covariates.items(), strict=False):
            key, label = f"profile:{name}:{bool(covariate.levels)}", show.plain(name)
            with cell:
                if covariate.levels is None:
                    value = controls.view(controls.NUMBER, label, key, None, placeholder="Average")
                else:
                    levels = {None: "Average"} | {level: level for level in covariate.levels}
                    value = controls.view(st.selectbox, label, key, None, options=levels)
            if value is not None:
                profile[name] = value
        with st.container(horizontal=True):
            name = describe_profile(profile)
            added = partial(change, profiles=model.profiles | {name: profile})
            controls.button("Add to the comparison", added, disabled=not name)
            controls.button("Clear the comparison", partial(change, profiles={}), disabled=not model.profiles)
            everywhere = partial(change, method="regression", profile=profile)
            controls.button("Use it on every page", everywhere, disabled=not name)
            if model.profile:
                controls.button("Back to all patients", partial(change, profile={}))
        if self._workspace.settings.tree and not model.start_state:  # Its ends say where patients start.
            return
        states = {"": "As in the data"} | {state: state for state in self._analysis.diagram.living}
        self._ask(st.selectbox, "start_state", "Starting state, on every page", options=states, width=320)
        if model.start_state:
            landmark_choice(self._analysis)

    def diagnostics(self) -> Diagnostics:
        """With a word on them if the results do not use these models."""
        diagnostics = Diagnostics.of(self._analysis)
        if self._analysis.records.regression is None:
            self._offer_regression(
                "The other pages use the nonparametric route, which needs none of these models."
            )
            findings.warnings(diagnostics.warnings, "models")
        return diagnostics

    def subgroups(self) -> None:
        names = {"": "Nothing"} | {name: name for name in [*self._columns, self._model.subgroups] if name}
        text = (
            "Each subgroup is analysed on its own. A measurement is split at its median. Differences between "
            "subgroups often arise by chance."
        )
        label = "Split the patients by"
        self._ask(st.selectbox, "subgroups", label, save=self._split_by, options=names, help=text, width=320)

    def _offer_regression(self, reason: str) -> None:
        with st.container(horizontal=True, vertical_alignment="center"):
            st.caption(reason)
            use = partial(self._workspace.change, model={"method": "regression"})
            controls.button("Use the regression route", use)

    def _split_by(self, column: str | None) -> None:
        if column:
            read_covariate(self._analysis.records.histories, column, self._model.categorical)
        self._workspace.change(model={"subgroups": column})

    def _intensities(self) -> None:
        model, ask, is_panel = self._model, self._ask, bool(self._analysis.panel)
        if not is_panel:
            self._cox()
        if len(self._analysis.arms) > 1:
            label = "Does the treatment work better for some patients? Its effect differs by"
            where = ", in transitions and in costs" * (not is_panel)
            text = f"Otherwise the arm has one effect for everyone{where}."
            ask(st.multiselect, "interactions", label, options=model.main_effects, help=text)
        text = "Otherwise each transition has its own coefficient."
        ask(
            st.multiselect,
            "shared",
            "One effect for all transitions",
            options=covariates_of(model),
            help=text,
        )
        usual = list(model.covariates)
        own = {(entry.source, entry.to): list(entry.covariates) for entry in model.transition_covariates}

        def save(arrow: tuple[str, str], chosen: list[str]) -> None:
            every = (own | {arrow: chosen}).items()
            entries = [{"from": a, "to": b, "covariates": some} for (a, b), some in every if some != usual]
            self._change(transition_covariates=entries)

        for arrow in self._analysis.diagram.arrows:
            label = show.plain(f"Covariates for {arrow_label(*arrow)}")
            controls.bound(
                st.multiselect, label, own.get(arrow, usual), partial(save, arrow), options=self._columns
            )

    def _cox(self) -> None:
        names = {"covariate": "A covariate", "baseline": "Its own baseline"}
        text = "Its own baseline does not assume that the arm's effect is constant over time."
        self._ask(st.radio, "arm_effect", "The arm enters as", options=names, help=text)
        text = "Efron's rule is the more accurate when many events share a time."
        self._ask(st.radio, "ties", options={"efron": "Efron", "breslow": "Breslow"}, help=text)
        names = {"product": "Product integral", "exponential": "Exponential"}
        text = "The two differ only where few patients are at risk."
        self._ask(st.radio, "probabilities", options=names, help=text)

    def _costs(self) -> None:
        model, ask = self._model, self._ask
        controls.bound(
            st.multiselect,
            "Covariates for costs",
            list(model.covariates if model.cost_covariates is None else model.cost_covariates),
            lambda names: self._change(cost_covariates=None if names == list(model.covariates) else names),
            options=self._columns,
        )
        text = "Log: a covariate multiplies the cost. Identity: it adds to it."
        ask(st.radio, "link", options={"log": "Log", "identity": "Identity"}, help=text)
        text = "Lets each stream's cost drift with the time since the start."
        ask(st.radio, "time_terms", options={0: "None", 1: "Linear", 2: "Quadratic"}, help=text)
        for key, (label, text) in _COST_TERMS.items():
            ask(st.checkbox, key, label, help=text)
        text = "Rates are constant between these times. They are also Lin's intervals."
        label = "Cost rates may change at"
        ask(times.LIST_OF_YEARS, "intervals", label, placeholder="Such as 0.5; 1; 2", help=text)
