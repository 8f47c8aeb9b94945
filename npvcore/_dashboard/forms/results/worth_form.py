"""The severity weight, and the groups of inputs and the population that research is valued for."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._data.files.numbers import typed_number
from npvcore._data.life_tables.table import COUNTRIES
from npvcore._errors import InputError
from npvcore._models.extrapolation.matching import usual_columns
from npvcore._reporting.exhibits import information, severity
from npvcore._words import in_digits

_WHOM = {"age": "Age at the start (years)", "sex": "Share who are female (0 to 1)"}


def severity_weight(workspace: Workspace, analysis: Analysis) -> None:
    decision, keys = workspace.settings.decision, controls.section("decision")
    with st.expander("Severity weight (NICE)", expanded=decision.severity):
        st.caption(
            "NICE counts a QALY for more where, on current care, patients fall far short of the QALYs of "
            "others of their age and sex. The weight multiplies the willingness to pay in every result."
        )
        population = workspace.settings.population
        is_known = None not in (population.life_table, population.age, population.sex)
        if is_known or decision.severity:
            keys.ask(st.toggle, "severity", "Weight QALYs for severity", save=partial(_weigh, workspace))
        if not (is_known or workspace.is_tree_alone):  # A shortfall is over a lifetime.
            _ask_whom(workspace)

        def save(weight: float | None) -> None:
            keys.change(
                severity=weight is not None or (is_known and decision.severity), severity_weight=weight
            )

        with st.container(horizontal=True, vertical_alignment="bottom"):
            if is_known and decision.severity:
                _change_whom(workspace)
            text = "Such as 1.2 or 1.7, if a committee or another calculator has settled it."
            label, blank = "Or a weight of your own", "By the shortfall"
            if workspace.is_tree_alone:
                label, blank = "The weight", "None"
            keys.ask(
                controls.NUMBER, "severity_weight", label, save=save, placeholder=blank, help=text, width=220
            )
        show.exhibits(analysis, severity.shortfall_table, severity.weighted_ratios_table)


def _weigh(workspace: Workspace, is_on: bool) -> None:
    """A life table that served the weight alone is set aside with it."""
    workspace.change(decision={"severity": is_on, "severity_weight": None})
    settings = workspace.settings
    is_used = settings.extrapolation is not None
    if cohort := settings.cohort:
        is_used = not settings.valuation.horizon or any(one.population for one in cohort.transitions)
    if not (is_on or is_used):
        with suppress(InputError):  # A formula may need the age.
            workspace.switch_off("life table")


def _change_whom(workspace: Workspace) -> None:
    population, keys = workspace.settings.population, controls.section("population")
    if population.life_table in COUNTRIES:
        keys.ask(st.selectbox, "life_table", options=COUNTRIES)
    for key, label in _WHOM.items():
        if isinstance(getattr(population, key), float):
            keys.ask(controls.NUMBER, key, label)


def _ask_whom(workspace: Workspace) -> None:
    """Asks at once for all that the shortfall lacks, since none of it is of use alone."""
    population = workspace.settings.population
    usual = usual_columns(workspace.cohort, population) if workspace.cohort else {}
    columns = {key: column for (_, key), column in usual.items()}

    def save(typed: Mapping[str, Any]) -> None:
        workspace.change(population={**columns, **typed}, decision={"severity": True})

    with (
        controls.form("severity", save) as form,
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        if population.life_table is None:
            names = dict(sorted(COUNTRIES.items()))
            form.ask(st.selectbox, "life_table", "Life table", options=names)
        for key, label in _WHOM.items():
            if getattr(population, key) is None and key not in columns:
                form.ask(st.text_input, key, label, typed_number)
        form.button("Find the shortfall")
    for key, column in columns.items():
        show.caption(f'The {key} is read from the column "{column}".')
    if workspace.settings.extrapolation and population.life_table is None:
        st.caption("The lifetime results will use the life table too, so that nobody outlives it.")


def research(workspace: Workspace, analysis: Analysis) -> None:
    decision, keys = workspace.settings.decision, controls.section("decision")
    is_open = bool(decision.groups or decision.affected_patients)
    with st.expander("Research on groups of inputs, or for a whole population", expanded=is_open):
        _groups(workspace, analysis)
        with st.container(horizontal=True, vertical_alignment="bottom"):
            text = "All whose treatment the decision settles, and who would gain from the research."
            keys.ask(controls.AMOUNT, "affected_patients", help=text, width=260)
            keys.ask(controls.NUMBER, "affected_years", width=260)
            for patients in filter(None, workspace.settings.budget.patients[:1]):
                keys.offer(f"The budget's {in_digits(patients)} a year", affected_patients=patients)
    show.exhibits(analysis, information.group_information_table, information.population_information_table)


def _groups(workspace: Workspace, analysis: Analysis) -> None:
    groups = workspace.settings.decision.groups
    uncertain = [parameter.label for parameter in analysis.inputs.table if parameter.is_uncertain]

    def save(name: str, labels: list[str]) -> None:
        workspace.change(decision={"groups": {key: of for key, of in {**groups, name: labels}.items() if of}})

    def add(typed: Mapping[str, Any]) -> None:
        if not (name := typed["name"].strip()) or name in groups:
            raise InputError("A group needs a name that is not yet used. Type one.")
        if not typed["inputs"]:
            raise InputError("A group needs some inputs. Choose them.")
        save(name, typed["inputs"])

    for name, labels in groups.items():
        with st.container(horizontal=True, vertical_alignment="bottom"):
            options = list(dict.fromkeys([*uncertain, *labels]))
            label, key = show.plain(name), f"group:{name}"
            controls.bound(st.multiselect, label, list(labels), partial(save, name), key, options=options)
            controls.button("Remove", save, name, [], key=f"remove {key}")
    if len(uncertain) < 2:
        st.caption("A group needs inputs that have a distribution. Give them one on the Sensitivity tab.")
        return
    with (
        controls.form(f"new group {len(groups)}", add) as form,
        st.container(horizontal=True, vertical_alignment="bottom"),
    ):
        form.ask(st.text_input, "name", "Name of a new group", max_chars=60, width=260)
        form.ask(st.multiselect, "inputs", "The inputs that one study would measure", options=uncertain)
        form.button("Add the group")
