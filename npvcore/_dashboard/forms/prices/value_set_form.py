"""The value set that scores the answers to EQ-5D: a published one, or the analyst's own."""

from functools import partial

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.projects.project import base_name, named_value_sets
from npvcore._dashboard.forms.lifetime.population_form import PopulationForm
from npvcore._dashboard.state import value_set_edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._data.eq5d.own import FORM
from npvcore._data.eq5d.value_sets import KEY, VALUE_SETS, levels_of


def value_set_choice(workspace: Workspace, analysis: Analysis) -> None:
    study, histories = workspace.study, analysis.records.histories
    if study is None or (in_use := histories.value_set) is None:
        return
    highest, given = levels_of(histories.all_scores.profile).max(), workspace.settings.valuation.value_set
    sets = {name: one for name, one in VALUE_SETS.items() if one.levels >= highest}
    own = value_set_edits.at_hand(workspace, study)
    names = {name: one.label for name, one in sets.items()} | {name: base_name(name) for name in own}
    controls.section("valuation").ask(
        st.radio,
        "value_set",
        "The value set that turns answers to EQ-5D into utilities",
        value=given if given in own else in_use.name,
        options={name: show.plain(label) for name, label in names.items()},
        captions=[one.source for one in sets.values()] + ["Your own table"] * len(own),
    )
    show.warnings([one.text for one in analysis.records.cohort.account.warnings if one.setting == KEY])
    is_by_person = any(one.population_keys for one in own.values())
    lacking = [base_name(one) for one in named_value_sets(workspace.settings) if one not in study.own_tables]
    with st.expander("Your own value set or mapping", expanded=bool(is_by_person or lacking)):
        controls.uploader("Upload a value set", partial(value_set_edits.upload, workspace))
        st.caption(f"A table with {FORM}.")
        show.warnings([f"A scenario needs the value set {name}. Upload it here." for name in lacking])
        if is_by_person:
            PopulationForm(workspace, analysis).whom()
            st.caption("Where none is given, the column of that name is used. Each answer has its own age.")
