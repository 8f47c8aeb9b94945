"""The settings of the regression route."""

from functools import partial
from typing import Any

import numpy as np
import streamlit as st

from npvcore._analysis.results.diagnostics import Diagnostics
from npvcore._core.diagram import arrow_label
from npvcore._dashboard.forms.results.adjustment_form import landmark_choice
from npvcore._dashboard.widgets import controls, findings, show, times
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._dashboard.widgets.model_widgets import ModelWidgets
from npvcore._data.histories.covariates import read_covariate
from npvcore._estimation.regression.models import covariates_of
from npvcore._settings.schema import Settings
from npvcore._words import describe_profile


class ModelForm(ModelWidgets):
    @property
    def tabs(self) -> list[str]:
        """Those that the data have something for."""
        analysis, has_columns = self._analysis, bool(self.columns)
        records, has_costs = analysis.records, bool(analysis.records.cohort.account.money_used)
        is_censored = not records.histories.completeness(analysis.data_horizon)[0].all()
        has_starts = bool(np.ptp(records.histories.patients.first_state) or self._model.start_state)
        wanted = {
            "Checks": True,
            "Fair comparison": has_columns or (has_starts and len(analysis.arms) > 1),
            "Hazard ratios": has_columns or len(analysis.arms) > 1,
            "Cost models": has_costs,
            "Censoring": is_censored and has_costs,
            "Profiles": has_columns or len(analysis.diagram.living) > 1,
            "Subgroups": has_columns,
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def covariates(self) -> None:
        with st.container(horizontal=True, vertical_alignment="bottom"):
            self._several("Covariates", "covariates", self.columns, HELP["covariates"])
            with st.popover("Transitions"):
                self._intensities()
            with st.popover("Costs"):
                self._costs()
            with st.popover("Coding"):
                label = "Numbers that are really categories"
                self._several(label, "categorical", self.columns, "Such as grade 1, 2 and 3.")
                names = {"refuse": "Stop and ask", "typical": "Use the mean or the commonest level"}
                text = "Filling in weakens a covariate's effect, and the results will say so."
                self._one("Blank covariates", "missing", names, text)

    def profile(self) -> None:
        model, view = self._model, self._workspace.view
        covariates = Diagnostics.of(self._analysis).events.design.covariates
        st.caption("Describe a kind of patient. A covariate left blank is averaged over the patients.")
        profile = {}
        cells = show.cells(len(covariates), 4)
        for cell, (name, covariate) in zip(cells, covariates.items(), strict=False):
            key, label = f"profile:{name}:{bool(covariate.levels)}", show.plain(name)
            with cell:
                if covariate.levels is None:
                    controls.number(
                        label,
                        value := view.get(key),
                        partial(view.__setitem__, key),
                        key=key,
                        placeholder="Average",
                    )
                else:
                    levels = {None: "Average"} | {level: level for level in covariate.levels}
                    value = controls.view(st.selectbox, label, key, None, options=levels)
            if value is not None:
                profile[name] = value
        with st.container(horizontal=True):
            name = describe_profile(profile)
            controls.button(
                "Add to the comparison",
                self._set,
                "profiles",
                model.profiles | {name: profile},
                disabled=not name,
            )
            controls.button("Clear the comparison", self._set, "profiles", {}, disabled=not model.profiles)
            controls.button(
                "Use it on every page",
                partial(self._change, method="regression", profile=profile),
                disabled=not name,
            )
            if model.profile:
                controls.button("Back to all patients", self._set, "profile", {})
        states = {"": "As in the data"} | {state: state for state in self._analysis.diagram.living}
        controls.bound(
            st.selectbox,
            "Starting state, on every page",
            model.start_state or "",
            lambda state: self._set("start_state", state or None),
            width=320,
            options=states,
        )
        if model.start_state:
            landmark_choice(self._analysis)

    def diagnostics(self) -> Diagnostics:
        """With a word on them if the results do not use these models."""
        workspace = self._workspace
        diagnostics = Diagnostics.of(self._analysis)
        if self._analysis.records.regression is None:
            with st.container(horizontal=True, vertical_alignment="center"):
                st.caption("The other pages use the nonparametric route, which needs none of these models.")
                controls.button(
                    "Use the regression route", lambda: workspace.change(model={"method": "regression"})
                )
            findings.warnings(diagnostics.warnings, workspace.remedy, "models")
        return diagnostics

    def subgroups(self) -> None:
        names = [*self.columns, *filter(None, [self._model.subgroups])]
        controls.bound(
            st.selectbox,
            "Split the patients by",
            self._model.subgroups or "",
            self._split_by,
            help="Each subgroup is analysed on its own. A measurement is split at its median. Differences "
            "between subgroups often arise by chance.",
            width=320,
            options={"": "Nothing"} | {name: name for name in names},
        )

    def _split_by(self, column: str) -> None:
        if column:
            read_covariate(self._analysis.records.histories, column, self._model.categorical)
        self._workspace.change(model={"subgroups": column or None})

    def _intensities(self) -> None:
        model = self._model
        self._one(
            "The arm enters as",
            "arm_effect",
            {"covariate": "A covariate", "baseline": "Its own baseline"},
            "Its own baseline does not assume that the arm's effect is constant over time.",
        )
        if len(self._analysis.arms) > 1:
            self._several(
                "Does the treatment work better for some patients? Its effect differs by",
                "interactions",
                model.main_effects,
                "Otherwise the arm has one effect for everyone, in transitions and in costs.",
            )
        text = "Efron's rule is the more accurate when many events share a time."
        self._one("Tied event times", "ties", {"efron": "Efron", "breslow": "Breslow"}, text)
        self._one(
            "Probabilities",
            "probabilities",
            {"product": "Product integral", "exponential": "Exponential"},
            "The two differ only where few patients are at risk.",
        )
        text = "Otherwise each transition has its own coefficient."
        self._several("One effect for all transitions", "shared", covariates_of(model), text)
        by_transition = {
            (entry.source, entry.to): list(entry.covariates) for entry in model.transition_covariates
        }
        for arrow in self._analysis.diagram.arrows:

            def save(names: list[str], arrow: tuple[str, str] = arrow) -> None:
                entries = (by_transition | {arrow: names}).items()
                self._change(
                    transition_covariates=[
                        {"from": a, "to": b, "covariates": c}
                        for (a, b), c in entries
                        if c != list(model.covariates)
                    ]
                )

            label = show.plain(f"Covariates for {arrow_label(*arrow)}")
            value = by_transition.get(arrow, list(model.covariates))
            controls.bound(st.multiselect, label, value, save, options=self.columns, placeholder="None")

    def _costs(self) -> None:
        model = self._model
        chosen = list(model.covariates if model.cost_covariates is None else model.cost_covariates)
        controls.bound(
            st.multiselect,
            "Covariates for costs",
            chosen,
            lambda names: self._change(cost_covariates=None if names == list(model.covariates) else names),
            options=self.columns,
            placeholder="None",
        )
        self._one(
            "Link",
            "link",
            {"log": "Log", "identity": "Identity"},
            "Log: a covariate multiplies the cost. Identity: it adds to it.",
        )
        self._one(
            "Terms in time",
            "time_terms",
            {0: "None", 1: "Linear", 2: "Quadratic"},
            "Lets each stream's cost drift with the time since the start.",
        )
        for label, key, text in (
            ("Covariates' effects change with time too", "time_interactions", "Needs terms in time."),
            ("Costs depend on when the state was entered", "entry_term", "Such as early and late relapses."),
            ("Costs depend on the length of the stay so far", "length_term", "Such as dear first months."),
            (
                "Random effect for each patient",
                "random_effects",
                "Allows for patients who are costly throughout. It assumes that a cost does not depend on "
                "what happens later.",
            ),
            (
                "Log-rate model for stays",
                "log_rate",
                "The paper's model of log cost per day. Use with care: short stays dominate it.",
            ),
        ):
            controls.bound(st.checkbox, label, getattr(model, key), partial(self._set, key), help=text)
        times.list_box(
            "Cost rates may change at",
            model.intervals,
            partial(self._set, "intervals"),
            placeholder="Such as 0.5; 1; 2",
            help="Rates are constant between these times. They are also Lin's intervals.",
        )

    def _change(self, **keys: Any) -> None:
        if "covariates" in keys:
            dropped = set(self._model.covariates) - set(keys["covariates"])
            keys["interactions"] = [name for name in self._model.interactions if name not in dropped]
        super()._change(**keys)

    def _apply(self, settings: Settings, asked: Settings) -> None:
        """Only if the models can be fitted."""
        model = settings.model.model_copy(update={"method": "regression"})
        self._analysis.records.refuse_unfit(model)
        super()._apply(settings, asked)
