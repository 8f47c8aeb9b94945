"""The one question before a lifetime: the patients' age and sex, where the data do not tell."""

from typing import Any

import streamlit as st

from npvcore._dashboard.state import lifetime_edits
from npvcore._dashboard.state.workspace import UNMATCHED, Workspace
from npvcore._dashboard.widgets import controls, findings
from npvcore._data.files.numbers import typed_number
from npvcore._data.histories.people import age_columns, sex_columns
from npvcore._data.life_tables.table import COUNTRIES
from npvcore._errors import InputError
from npvcore._models.extrapolation.recommended import LIFE_TABLE, usual_table
from npvcore._settings.parsing import changed, remedied

_SHARES = {0.5: "About half are women", 1.0: "All are women", 0.0: "All are men"}


def ask(workspace: Workspace) -> None:
    if (asked := workspace.view.get(UNMATCHED)) is None or (cohort := workspace.cohort) is None:
        return
    finding, settings, given, scenario = asked
    histories, population = cohort.histories, settings.population
    columns = [name for name in histories.cells.table.columns if name not in cohort.account.used_columns]
    in_columns: dict[Any, str] = {name: f"In the column {name}" for name in columns}
    sexes: dict[Any, str] = {(share, None): words for share, words in _SHARES.items()}
    sexes |= {(name, None): words for name, words in in_columns.items()}
    sex_column = (
        population.sex if isinstance(population.sex, str) else next(iter(sex_columns(histories)), None)
    )
    codes = [
        one.changes["population", "female"]
        for one in finding.remedies
        if finding.setting == "population.female"
    ]
    sexes |= {(sex_column, code): f"In the column {sex_column}, where {code} is female" for code in codes}

    def answer() -> None:
        age, (sex, female) = (st.session_state[f"match {key}"] for key in ("age", "sex"))
        if age is None:
            raise InputError("Choose the column of ages, or type the patients' mean age.")
        keys = {
            "age": age if age in columns else typed_number(age),
            "sex": sex,
            "female": female,
            "life_table": population.life_table or st.session_state["match table"],
        }
        lifetime_edits.recommend(workspace, changed(settings, population=keys), given, scenario)

    with findings.to_settle(finding):
        with st.container(horizontal=True, vertical_alignment="bottom"):
            age = next((name for name in (population.age, *age_columns(histories)) if name in columns), None)
            st.selectbox(
                "Age at the start",
                columns,
                columns.index(age) if age else None,
                key="match age",
                placeholder="Type their mean age, or choose a column",
                accept_new_options=True,
            )
            usual = (sex_column, codes[0] if codes else None)
            st.selectbox(
                "Sex",
                sexes,
                list(sexes).index(usual) if usual in sexes else 0,
                sexes.__getitem__,
                key="match sex",
            )
            if not population.life_table:
                place = list(COUNTRIES).index(usual_table(settings))
                st.selectbox(
                    "Life table", COUNTRIES, place, COUNTRIES.__getitem__, key="match table", width=220
                )
        with st.container(horizontal=True, gap="xsmall"):
            controls.button("Continue", answer, type="primary")
            unused = [LIFE_TABLE, *(("population", key) for key in ("age", "sex", "female"))]
            without = (remedied(settings, dict.fromkeys(unused)), [*given, LIFE_TABLE], scenario)
            controls.button("Do without a life table", lifetime_edits.recommend, workspace, *without)
            controls.button("Cancel", workspace.view.pop, UNMATCHED)
