"""A trial that is simulated from the Markov model, beside the model's exact result."""

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.study import Study
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.choices import in_a_sentence, lost_between
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, refusals, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._reporting.exhibits.markov import simulated_table
from npvcore._simulation.markov_trial import simulated_trial


def simulation(workspace: Workspace, analysis: Analysis) -> None:
    st.markdown("What would a trial find, if the model were true?")
    with st.container(horizontal=True, vertical_alignment="bottom"):
        patients = controls.view(
            st.number_input,
            "Patients in each arm",
            "trial size",
            500,
            min_value=20,
            max_value=100_000,
            step=100,
        )
        text = "Of those who would have lived that long. " + HELP["censoring"]
        lost = controls.view(
            st.slider,
            "Censored before the horizon (%)",
            "trial lost",
            40,
            min_value=0,
            max_value=70,
            step=10,
            help=text,
        )
        seed = controls.view(
            st.number_input, "Seed", "trial seed", 1, min_value=0, help="The same seed gives the same trial."
        )
    with refusals.confined("the simulated trial"):
        study, trial = analysis.memo.get(
            ("trial", patients, lost, seed), lambda: simulated_trial(analysis, patients, lost / 100, seed)
        )
        _offer(workspace, analysis, study, trial)


def _offer(workspace: Workspace, analysis: Analysis, study: Study, trial: Analysis) -> None:
    show.table(simulated_table(analysis, trial))
    replaced = in_a_sentence(lost_between(workspace.settings, trial.settings))
    show.caption(f"Analysing the trial does not keep {replaced}. Undo takes that back.")
    with st.container(horizontal=True):
        controls.button("Analyse this trial", _adopt, workspace, study, trial, type="primary")
        show.download("Download it", study.data.content, study.data.name, "text/csv")


def _adopt(workspace: Workspace, study: Study, trial: Analysis) -> None:
    opening.adopt(workspace, study, trial.settings)
    workspace.notice, workspace.view["next page"] = "", "overview"
