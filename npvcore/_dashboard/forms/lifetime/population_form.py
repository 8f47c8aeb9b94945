"""The life table, and how the patients are matched to it."""

from functools import partial

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.projects.project import base_name
from npvcore._dashboard.state import lifetime_edits
from npvcore._dashboard.state.covariate_edits import free_columns
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, grid, show, times
from npvcore._data.life_tables.table import COUNTRIES, built_in_name
from npvcore._models.extrapolation.matching import usual_columns
from npvcore._words import capitalised

_FEMALE = "Share who are female (0 to 1)"
_TYPED = ("typed",)
"""Among the columns, where it cannot be a column's name."""


class PopulationForm:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        self._workspace, self._analysis, self._settings = workspace, analysis, workspace.settings.population
        keys = controls.section("population")
        self._ask, self._set = keys.ask, keys.change

    def questions(self) -> None:
        left, right = st.columns(2, gap="large")
        with left:
            self.whom()
            if self._analysis.lifetime:
                self._table()
        with right:
            if self._analysis.lifetime and self._settings.life_table:
                self._mortality()
            self._utility()

    def whom(self) -> None:
        self._whom("age", "One age for all", times.YEARS, "Age", 60.0)
        if isinstance(self._settings.age, str) and (
            self._settings.age_at or self._analysis.records.histories.patients.first_seen.any()
        ):
            moments = {"time_zero": "At time 0", "entry": "When each patient's history begins"}
            self._ask(st.radio, "age_at", "When was that their age?", options=moments)
        self._whom("sex", "One share for all", controls.NUMBER, _FEMALE, 0.5)

    def of_markov_model(self) -> None:
        with st.container(horizontal=True):
            for key, box, label in (("age", times.YEARS, ""), ("sex", controls.NUMBER, _FEMALE)):
                given = getattr(self._settings, key)
                self._ask(box, key, label, value=given if isinstance(given, float) else None)
        self._table()
        self._utility()

    def _whom(self, key: str, typed: str, box: controls.Box, of_number: str, usual: float) -> None:
        """The age or the sex: a column, or one number for all."""
        given = getattr(self._settings, key)
        columns = [*free_columns(self._workspace), *([given] if isinstance(given, str) else [])]
        names = {None: "Not given", _TYPED: typed} | {column: f"In the column {column}" for column in columns}

        def choose(chosen: object) -> None:
            no_code = {"female": None} if key == "sex" else {}
            self._set(**{key: usual if chosen == _TYPED else chosen}, **no_code)

        with st.container(horizontal=True):
            label = capitalised(self._settings.title_of(key))
            value = _TYPED if isinstance(given, float) else given
            controls.bound(st.selectbox, label, value, choose, placeholder="Not given", options=names)
            if isinstance(given, float):
                self._ask(box, key, of_number)

    def _table(self) -> None:
        given = tuple(built_in_name(name) or name for name in self._settings.life_tables)
        assert self._workspace.study is not None
        at_hand = self._workspace.study.own_tables
        used = self._workspace.view.setdefault("tables used", [])
        used += [given] * (given not in used)
        names: dict[tuple[str, ...], str] = {(): "None"}
        names |= {(name,): f"{country} (built in)" for name, country in COUNTRIES.items()}
        for files in used:
            if files == given or set(files) <= set(at_hand):
                names.setdefault(files, " and ".join(map(base_name, files)))
        general = self._analysis.description.population
        with st.container(horizontal=True):
            text = (
                "With one, nobody outlives people of their age and sex."
                if self._analysis.has_records
                else "For the transitions that are a multiple of the population's mortality."
            )
            use = partial(lifetime_edits.use_table, self._workspace)
            controls.bound(st.selectbox, "Life table", given, use, options=names, help=text)
            if general and general.table and len(periods := general.table.periods) > 1:
                period = self._settings.period or periods[0]
                self._ask(st.selectbox, "period", value=period, options=periods, width=150)
        controls.uploader("Upload a life table", partial(lifetime_edits.upload_table, self._workspace))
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
        if not self._analysis.panel:
            self._ask(st.radio, "mortality", "How is it used?", options=options, help=text)
        text = "At 1.2, even the best-off patients die at 1.2 times the population's rate."
        self._ask(controls.RATIO.or_formula, "mortality_ratio", help=text)
        if len(self._analysis.trial.arms) > 1:
            text = "For arms that were not randomised, and differ in age or sex."
            self._ask(st.checkbox, "by_arm", "Match each arm by its own patients", help=text)
        if len(final := self._analysis.diagram.final) > 1:
            self._ask(st.selectbox, "death_state", "Its deaths go to", options=final)
            text = "The floor is on the transitions to these together."
            self._ask(st.multiselect, "deaths", options=final, placeholder="All of them", help=text)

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
        norms = [norm.model_dump() for norm in settings.utility_norms]
        columns = {"age": grid.number("Age"), "female": grid.number("Women"), "male": grid.number("Men")}
        with st.expander("Your own norms, in place of Ara and Brazier's", expanded=bool(norms)):
            grid.edit("norms", norms, columns, self._save_norms, num_rows="dynamic")
            show.caption("For a band of ages, type its middle.")

    def _save_norms(self, _: grid.Rows, edited: grid.Rows) -> None:
        self._set(utility_norms=list(grid.filled(edited).values()))

    def _age_utilities(self) -> None:
        """With the usual columns for any age or sex that is not yet given."""
        usual = usual_columns(cohort, self._settings) if (cohort := self._workspace.cohort) else {}
        self._workspace.switch_on("ageing", usual, {("population", "utility_by_age"): True})
