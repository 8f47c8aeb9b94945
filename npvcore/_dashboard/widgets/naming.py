"""Giving a typed number a name, beside the table that it is typed in."""

from functools import partial

import streamlit as st

from npvcore._dashboard.state.model_edits import remark_at
from npvcore._dashboard.state.price_edits import name_number
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._parameters.naming import nameable, suggested_name
from npvcore._parameters.parameter import Parameter, Place
from npvcore._words import in_digits


def offer(workspace: Workspace, section: str) -> None:
    """For the numbers in one section of the settings. Nothing is worked out while it is closed."""
    if (analysis := workspace.analysis) is None:
        return
    popover = st.popover("Name a number", type="tertiary", key=f"naming:{section}", on_change="rerun")
    if not popover.open:
        return
    with popover:
        with st.container():
            if said := remark_at(workspace, "naming"):
                st.success(show.plain(said))
        every = nameable(analysis.settings, analysis.inputs.table)
        inputs = {one.place: one for one in every if one.place[0] == section}
        labels = {place: _in_words(one) for place, one in inputs.items()}
        if not labels:
            st.caption("No typed number is left to name.")
            return
        st.caption("It becomes a parameter, with its error, range and source, for any formula to use.")
        place = controls.view(
            st.selectbox, "The number", f"to name:{section}", next(iter(labels)), options=labels
        )
        name = suggested_name(workspace.settings, inputs[place])
        with controls.form(
            f"name:{place}:{name}", partial(_name, workspace, place), is_emptied=False
        ) as form:
            form.ask(st.text_input, "name", "Its name", str.strip, value=name)
            form.button("Make it a parameter", type="primary")


def _in_words(parameter: Parameter) -> str:
    return f"{parameter.label}: {in_digits(parameter.value)}{parameter.per}"


def _name(workspace: Workspace, place: Place, typed: dict[str, str]) -> None:
    name_number(workspace, place, typed["name"])
