"""External comparators."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state.price_edits import remove_comparator
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show, times
from npvcore._data.files.numbers import typed_ratio
from npvcore._errors import InputError
from npvcore._models.projection.partition import Partition
from npvcore._settings.parsing import remedied

_ENDPOINTS = {"progression_free": "Progression or death", "survival": "Death"}
_PARTS = {"ratio": "Hazard ratio", "lower": "Lower 95%", "upper": "Upper 95%"}
Subject = str | tuple[str, str]
"""An endpoint or a transition."""


def outside_arms(workspace: Workspace, analysis: Analysis) -> None:
    for arm, words in zip(analysis.settings.outside_arms, analysis.outside_arms, strict=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(show.plain(words), width="stretch")
            controls.button("Remove", remove_comparator, workspace, arm.name, key=f"outside:{arm.name}")
        if arm.name in analysis.unpriced:
            with st.container(horizontal=True, vertical_alignment="center"):
                st.warning(show.plain(analysis.on_no_price(arm.name)), width="stretch")
                shell.link("prices", "Go to the prices")
    with st.expander("Add an external comparator: a treatment that was not in the trial"):
        diagram = analysis.diagram
        endpoints = (
            list(_ENDPOINTS)[-len(diagram.living) :]
            if Partition.of(diagram) or len(diagram.living) == 1
            else []
        )
        options = {True: "Endpoints", False: "Single transitions"}
        is_of_endpoints = bool(endpoints) and controls.view(
            st.radio, "The published ratios are for", "outside kind", True, options=options
        )
        subjects: list[Subject] = [*endpoints] if is_of_endpoints else [*diagram.arrows]
        with controls.form("outside", partial(_add, workspace, subjects)) as submit:
            name, like, until, source = st.columns(4)
            name.text_input(
                "Its name",
                key="outside:name",
                help="The name of one that is already added replaces that one.",
            )
            like.selectbox("The ratios are against", analysis.trial.arms, key="outside:like")
            until.text_input("They last for", key="outside:until", placeholder="No end, or such as 5 years")
            source.text_input("Their source", key="outside:source")
            for subject in subjects:
                label = _ENDPOINTS[subject] if isinstance(subject, str) else show.plain(arrow_label(*subject))
                for column, (part, words) in zip(st.columns(4), _PARTS.items(), strict=False):
                    column.text_input(
                        f"{label}: {words.lower()}" if part == "ratio" else words,
                        key=f"outside:{subject}:{part}",
                    )
            if is_of_endpoints and len(subjects) > 1:
                st.text_input(
                    "Correlation of the two ratios' errors",
                    key="outside:correlation",
                    placeholder="As in the trial",
                    width=260,
                )
            submit("Add this arm", type="primary")


def _add(workspace: Workspace, subjects: list[Subject]) -> None:
    typed = st.session_state
    if not (name := typed["outside:name"].strip()):
        raise InputError("The arm has no name. Type one.")
    arm: dict[str, Any] = {
        "name": name,
        "like": typed["outside:like"],
        "source": typed["outside:source"],
        "moves": [],
    }
    arm["until"] = times.typed_time(typed["outside:until"])
    if "progression_free" in subjects:
        arm["correlation"] = typed_ratio(typed["outside:correlation"])
    for subject in subjects:
        ratio = {
            part: number
            for part in _PARTS
            if (number := typed_ratio(typed[f"outside:{subject}:{part}"])) is not None
        }
        if ratio and isinstance(subject, str):
            arm[subject] = ratio
        elif ratio:
            arm["moves"].append(ratio | {"from": subject[0], "to": subject[1]})
    arms = {other.name: other for other in workspace.settings.outside_arms} | {name: arm}
    workspace.apply_numbers(remedied(workspace.settings, {("outside_arms",): list(arms.values())}))
    workspace.notice = f"{name} is added."
