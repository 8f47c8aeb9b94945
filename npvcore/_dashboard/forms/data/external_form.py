"""External comparators."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._core.diagram import arrow_label
from npvcore._dashboard.frame import shell
from npvcore._dashboard.state.price_edits import remove_comparator
from npvcore._dashboard.state.tree_edits import model_arms
from npvcore._dashboard.state.tree_parts import with_more_arms
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show, times
from npvcore._data.files.numbers import typed_ratio
from npvcore._errors import InputError
from npvcore._models.projection.partition import Partition
from npvcore._settings.parsing import remedied

_ENDPOINTS = {"progression_free": "Progression or death", "survival": "Death"}
_PARTS = ("ratio", "lower", "upper")
Subject = str | tuple[str, str]
"""An endpoint or a transition."""


def external_comparators(workspace: Workspace, analysis: Analysis) -> None:
    for arm, words in zip(analysis.settings.outside_arms, analysis.description.comparators(), strict=True):
        with st.container(horizontal=True, vertical_alignment="center"):
            st.markdown(show.plain(words), width="stretch")
            controls.button("Remove", remove_comparator, workspace, arm.name, key=f"comparator:{arm.name}")
        show.formulas(amount for _, amount in arm.formulas)
        if arm.name in analysis.findings.unpriced:
            with st.container(horizontal=True, vertical_alignment="center"):
                st.warning(show.plain(analysis.findings.on_no_price(arm.name)), width="stretch")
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
            st.radio, "The published ratios are for", "comparator kind", True, options=options
        )
        subjects: list[Subject] = [*endpoints] if is_of_endpoints else [*diagram.arrows]
        with controls.form("comparator", partial(_add, workspace, subjects), is_emptied=False) as form:
            name, like, until, source = st.columns(4)
            text = "The name of one that is already added replaces that one."
            form.ask(name.text_input, "name", "Its name", str.strip, help=text)
            form.ask(like.selectbox, "like", "The ratios are against", options=analysis.trial.arms)
            text = "No end, or such as 5 years"
            form.ask(until.text_input, "until", "They last for", times.typed_time, placeholder=text)
            form.ask(source.text_input, "source", "Their source")
            for subject in subjects:
                label = _ENDPOINTS[subject] if isinstance(subject, str) else show.plain(arrow_label(*subject))
                labels = {"ratio": f"{label}: hazard ratio", "lower": "Lower 95%", "upper": "Upper 95%"}
                for column, part in zip(st.columns(4), _PARTS, strict=False):
                    box = controls.RATIO.or_formula if part == "ratio" else controls.RATIO
                    form.ask(column.text_input, f"{subject}:{part}", labels[part], box.read)
            if is_of_endpoints and len(subjects) > 1:
                label = "Correlation of the two ratios' errors"
                usual = "Needed with limits" if analysis.panel else "As in the trial"
                form.ask(st.text_input, "correlation", label, typed_ratio, placeholder=usual, width=260)
            form.button("Add this arm", type="primary")


def _add(workspace: Workspace, subjects: list[Subject], arm: dict[str, Any]) -> None:
    if not (name := arm["name"]):
        raise InputError("The arm has no name. Type one.")
    for subject in subjects:
        typed = {part: arm.pop(f"{subject}:{part}") for part in _PARTS}
        ratio = {part: number for part, number in typed.items() if number is not None}
        if ratio and isinstance(subject, str):
            arm[subject] = ratio
        elif ratio:
            arm.setdefault("moves", []).append(ratio | {"from": subject[0], "to": subject[1]})
    arms = {other.name: other for other in workspace.settings.outside_arms} | {name: arm}
    old = model_arms(workspace)
    settings = with_more_arms(workspace.settings, old, {*old, name})
    workspace.apply_numbers(remedied(settings, {("outside_arms",): list(arms.values())}))
    workspace.notice = f"{name} is added."
    if settings.tree and name not in old:
        workspace.notice += " It counts only where an end of the tree has it as the model's arm."
