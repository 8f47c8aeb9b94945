"""The life table, and how the patients are matched to it."""

from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.projects.project import base_name
from npvcore._dashboard.state import life_tables
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show, times
from npvcore._dashboard.widgets.grid import grid, number_column
from npvcore._dashboard.widgets.model_widgets import ModelWidgets
from npvcore._data.files.numbers import typed_ratio
from npvcore._data.life_tables.table import COUNTRIES, built_in_name
from npvcore._models.extrapolation.matching import usual_columns
from npvcore._models.markov.model import MarkovModel

_TYPED = ("typed",)
"""Among the columns, where it cannot be a column's name."""


class PopulationForm:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        self._workspace, self._analysis, self._settings = workspace, analysis, workspace.settings.population

    def questions(self) -> None:
        left, right = st.columns(2, gap="large")
        with left:
            self._whom("Age at the start", "age", "One age for all", "Age", 60.0)
            if isinstance(self._settings.age, str) and (
                self._settings.age_at or self._analysis.records.histories.patients.first_seen.any()
            ):
                moments = {"time_zero": "At time 0", "entry": "When each patient's history begins"}
                controls.setting(
                    st.radio,
                    "When was that their age?",
                    "population.age_at",
                    horizontal=True,
                    options=moments,
                )
            self._whom("Sex", "sex", "One share for all", "Share who are female (0 to 1)", 0.5)
            if self._analysis.lifetime:
                self._table()
        with right:
            if self._analysis.lifetime and self._settings.life_table:
                self._mortality()
            self._utility()

    def of_markov_model(self) -> None:
        with st.container(horizontal=True):
            age, sex = (
                given if isinstance(given, float) else None
                for given in (self._settings.age, self._settings.sex)
            )
            times.box("Age at the start", age, lambda years: self._set(age=years))
            controls.number("Share who are female (0 to 1)", sex, lambda share: self._set(sex=share))
        self._table()
        self._utility()

    def _whom(self, label: str, key: str, typed: str, of_number: str, usual: float) -> None:
        given = getattr(self._settings, key)
        columns = [
            *ModelWidgets(self._workspace, self._analysis).columns,
            *([given] if isinstance(given, str) else []),
        ]
        names = {None: "Not given", _TYPED: typed} | {column: f"In the column {column}" for column in columns}

        def choose(chosen: object) -> None:
            self._set(
                **{key: usual if chosen == _TYPED else chosen}, **({"female": None} if key == "sex" else {})
            )

        with st.container(horizontal=True):
            value = _TYPED if isinstance(given, float) else given
            controls.bound(st.selectbox, label, value, choose, placeholder="Not given", options=names)
            if isinstance(given, float):
                box = times.box if key == "age" else controls.number
                box(of_number, given, lambda number: self._set(**{key: number}))

    def _table(self) -> None:
        given = tuple(built_in_name(name) or name for name in self._settings.life_tables)
        assert self._workspace.study is not None
        at_hand = self._workspace.study.life_tables.files
        used = self._workspace.view.setdefault("tables used", [])
        used += [given] * (given not in used)
        names: dict[tuple[str, ...], str] = {(): "None"}
        names |= {(name,): f"{country} (built in)" for name, country in COUNTRIES.items()}
        for files in used:
            if files == given or set(files) <= set(at_hand):
                names.setdefault(files, " and ".join(map(base_name, files)))
        model = self._analysis.model
        general = (
            model.specification.general if isinstance(model, MarkovModel) else self._analysis.records.general
        )
        with st.container(horizontal=True):
            text = (
                "With one, nobody outlives people of their age and sex."
                if self._analysis.has_records
                else "For the transitions that are a multiple of the population's mortality."
            )
            controls.bound(
                st.selectbox,
                "Life table",
                given,
                partial(life_tables.use, self._workspace),
                help=text,
                options=names,
            )
            if general and general.table and len(periods := general.table.periods) > 1:
                controls.bound(
                    st.selectbox,
                    "Period",
                    self._settings.period or periods[0],
                    lambda period: self._set(period=period),
                    options=periods,
                    width=150,
                )
        controls.uploader("Upload a life table", partial(life_tables.upload, self._workspace))
        st.caption(
            "As the ONS, the CDC, the Human Mortality Database, the WHO or the UN publishes it, or with the "
            "columns age, sex and qx. Where each sex has a file, upload one and then the other."
        )

    def _mortality(self) -> None:
        text = (
            "As a floor, the fitted risk of death gives way to the population's once that is higher. "
            "Added, the curves are fitted to the excess over the population's."
        )
        options = {"floor": "As a floor", "added": "Added to the disease's own risk"}
        controls.setting(
            st.radio, "How is it used?", "population.mortality", help=text, horizontal=True, options=options
        )
        controls.number(
            "Mortality relative to the general population",
            self._settings.mortality_ratio,
            lambda ratio: self._set(mortality_ratio=1 if ratio is None else ratio),
            typed_ratio,
            help="At 1.2, even the best-off patients die at 1.2 times the population's rate.",
        )
        if len(self._analysis.trial.arms) > 1:
            text = "For arms that were not randomised, and differ in age or sex."
            controls.setting(
                st.checkbox, "Match each arm by its own patients", "population.by_arm", help=text
            )
        diagram = self._analysis.diagram
        if len(final := diagram.final) > 1:
            controls.setting(st.selectbox, "Its deaths go to", "population.death_state", options=final)
            controls.setting(
                st.multiselect,
                "States that count as death",
                "population.deaths",
                options=final,
                placeholder="All of them",
                help="The floor is on the transitions to these together.",
            )

    def _utility(self) -> None:
        settings = self._settings
        controls.bound(
            st.checkbox,
            "Quality of life falls with age",
            settings.utility_by_age,
            lambda is_on: self._age_utilities() if is_on else self._workspace.switch_off("ageing"),
            help="Every utility falls in proportion to that of the general population.",
        )
        if not settings.utility_by_age:
            return
        with st.expander(
            "Your own norms, in place of Ara and Brazier's", expanded=bool(settings.utility_norms)
        ):
            frame = pd.DataFrame(
                [norm.model_dump() for norm in settings.utility_norms],
                columns=["age", "female", "male"],
                dtype=float,
            )
            columns = {
                "age": number_column("Age"),
                "female": number_column("Women"),
                "male": number_column("Men"),
            }
            grid(
                "norms",
                frame,
                self._save_norms,
                num_rows="dynamic",
                column_config=columns,
            )
            show.caption("For a band of ages, type its middle.")

    def _save_norms(self, _: pd.DataFrame, edited: pd.DataFrame) -> None:
        rows = edited.dropna(how="all").to_dict("records")
        self._set(
            utility_norms=[{key: value for key, value in row.items() if value is not None} for row in rows]
        )

    def _age_utilities(self) -> None:
        """With the usual columns for any age or sex that is not yet given."""
        usual = usual_columns(cohort, self._settings) if (cohort := self._workspace.cohort) else {}
        self._workspace.switch_on("ageing", usual, {("population", "utility_by_age"): True})

    def _set(self, **keys: Any) -> None:
        self._workspace.change(population=keys)
