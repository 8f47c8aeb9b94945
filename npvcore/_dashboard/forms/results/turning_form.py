"""The turning values and the two-way maps, which are worked out only while they are unfolded."""

import streamlit as st
from streamlit.delta_generator import DeltaGenerator

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._reporting.exhibits.sensitivity import by_weight
from npvcore._reporting.exhibits.turning import turning_table, two_way_chart

Pair = tuple[str, str]


def turning_values(workspace: Workspace, appraisal: Appraisal) -> None:
    if part := _if_unfolded(workspace, "The value of each input at which the decision turns", False):
        with part:
            show.table(turning_table(appraisal))


def two_way_maps(workspace: Workspace, appraisal: Appraisal) -> None:
    """The map of the two chosen inputs, and then the others that the analysis keeps."""
    kept = workspace.settings.decision.two_way
    if len(by_weight(appraisal)) < 2:
        return
    if not (part := _if_unfolded(workspace, f"Two inputs at once: a map of {appraisal.merit}", bool(kept))):
        return
    with part:
        with st.container(horizontal=True):
            chosen = _chosen(appraisal, kept[0] if kept else None)
        for pair in dict.fromkeys([chosen, *kept]):
            show.chart(two_way_chart(appraisal, *pair), height=460)
            _keeping(workspace, pair)


def _if_unfolded(workspace: Workspace, label: str, at_first: bool) -> DeltaGenerator | None:
    """An expander, or None while it is folded. It stays as it was left."""

    def remember() -> None:
        workspace.view[label] = st.session_state[label]

    part = st.expander(label, workspace.view.get(label, at_first), key=label, on_change=remember)
    return part if part.open else None


def _chosen(appraisal: Appraisal, usual: Pair | None) -> Pair:
    """At first the two unknowns that weigh most: a discount rate and the horizon are choices."""
    names = {
        one.label: one.in_full
        for one in sorted(by_weight(appraisal), key=lambda one: one.unit in ("percent", "years"))
    }
    likely = [*(usual or ()), *names]
    first = controls.view(st.selectbox, "Across", "two-way across", likely[0], options=names)
    others = {label: words for label, words in names.items() if label != first}
    second = next(label for label in likely if label != first)
    return first, controls.view(st.selectbox, "Up", "two-way up", second, options=others)


def _keeping(workspace: Workspace, pair: Pair) -> None:
    def save(is_kept: bool) -> None:
        others = [other for other in workspace.settings.decision.two_way if other != pair]
        workspace.change(decision={"two_way": [*others, pair] if is_kept else others})

    is_kept = pair in workspace.settings.decision.two_way
    controls.bound(
        st.checkbox, "Keep this map, and put it in the full reports", is_kept, save, f"keep:{pair}"
    )
