"""An analysis's warnings, each with its remedy beside it: a button, a box, an upload or a link."""

from collections.abc import Sequence
from functools import partial

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._dashboard.state import lifetime_edits, mending
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, refusals, show
from npvcore._errors import Finding
from npvcore._settings.parameters import Definitions
from npvcore._valuation.prices import without_utility

_PLACES = {
    "data": ("Change how the data are read", "data", {}),
    "valuation": ("Go to the prices", "prices", {}),
    "parameters": ("Go to the parameters", "parameters", {}),
    "model": ("Go to the models", "models", {}),
    "extrapolation": ("Go to the extrapolation", "lifetime", {"lifetime tab": "Curves"}),
    "population": ("Go to the life table", "lifetime", {"lifetime tab": "General population"}),
    "diagram": ("Go to the diagram", "diagram", {}),
    "tree": ("Go to the tree", "tree", {}),
    "cohort": ("Go to the model's numbers", "diagram", {}),
    "outside_arms": ("Go to the external comparators", "data", {}),
    "decision": ("Go to the ranges", "cost_effectiveness", {"decision tab": "Sensitivity"}),
    "scenarios": ("Go to the scenarios", "cost_effectiveness", {"decision tab": "Scenarios"}),
    "budget": ("Go to the budget", "costs", {"costs tab": "Budget"}),
}
"""Where each section of the settings is changed: the words for going there, the page and its tab."""
_MOST_BOXES = 6


def warnings(workspace: Workspace, analysis: Analysis, found: Sequence[Finding]) -> None:
    """A missing input that the results make no use of is an offer, and no alarm."""
    for index, finding in enumerate(found):
        is_offer = finding.setting == "valuation.state_costs" or (
            finding.setting == "valuation.utilities" and Appraisal.of(analysis).unit != "QALY"
        )
        with st.container(horizontal=True, vertical_alignment="center", key=f"npv-row-{index}"):
            if is_offer:
                st.markdown(show.plain(finding.text), width="stretch")
            else:
                st.warning(show.plain(finding.text), width="stretch")
            _remedy(workspace, analysis, finding, f"warning:{index}")


def life_table_upload(workspace: Workspace, key: str) -> None:
    with st.popover("Upload a life table", key=f"{key}:table"):
        controls.uploader("Your life table", partial(lifetime_edits.upload_table, workspace), key)


def section_of(finding: Finding) -> str:
    """Of the settings, where it is mended. Tables and correlations are with the parameters."""
    section = (finding.setting or "").partition(".")[0]
    if section in Definitions.spelt():
        return "parameters"
    return section if section in _PLACES else finding.section


def _remedy(workspace: Workspace, analysis: Analysis, finding: Finding, key: str) -> None:
    refusals.buttons(finding.remedies, partial(mending.remedy, workspace), key)
    lacking = without_utility(analysis.settings.valuation, analysis.model_arms, analysis.findings.unscored)
    section = section_of(finding)
    if finding.setting == "valuation.utilities" and len(lacking) <= _MOST_BOXES:
        with st.container(horizontal=True, width="content"):
            for state in lacking:
                label, save = show.plain(f"Utility of {state}"), partial(_set_utility, workspace, state)
                controls.bound(controls.RATIO.or_formula, label, None, save, placeholder="0 to 1", width=170)
    elif finding.setting == "population.life_table":
        life_table_upload(workspace, key)
    elif not finding.remedies and section in _PLACES:
        is_of_markov = section == "population" and not analysis.has_records
        label, page, tab = _PLACES["cohort" if is_of_markov else section]
        if tab or page != st.session_state.get("page"):
            controls.button(label, workspace.view.update, {"next page": page} | tab, key=f"{key}:page")


def _set_utility(workspace: Workspace, state: str, utility: float | str | None) -> None:
    if utility is not None:
        workspace.change(valuation={"utilities": workspace.settings.valuation.utilities | {state: utility}})
