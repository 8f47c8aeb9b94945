"""Plain questions about how the data arose, whose answers are weights and groups."""

from functools import partial

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.curves import checked_times, start_at
from npvcore._core.flows import Start
from npvcore._dashboard.state.covariate_edits import change_model, free_columns
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, findings, show, times
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.extrapolation.endpoints import NO_LATER_START
from npvcore._models.records.balance import observed_means
from npvcore._reporting.exhibits.probabilities import start_warnings

_MEANS = ("means",)
"""Among the targets, where it cannot be an arm's name."""


def later_start(workspace: Workspace, analysis: Analysis, state: str, time: float) -> Start:
    start = start_at(analysis, state, time)
    landmark_choice(analysis)
    findings.warnings(start_warnings(analysis, start), "start")
    return start


def table_times(workspace: Workspace, analysis: Analysis) -> None:
    controls.bound(
        times.LIST_OF_YEARS,
        "Times in the table",
        workspace.settings.output.times,
        lambda chosen: workspace.change(output={"times": checked_times(analysis, chosen)}),
        placeholder="Round times. Or type your own: 1; 2; 5",
        width=420,
    )


def landmark_choice(analysis: Analysis) -> None:
    if analysis.lifetime and analysis.lifetime.partition and analysis.curves_from is not None:
        show.caption(NO_LATER_START)
    if analysis.description.comparators():
        st.caption(
            "Published ratios are for all patients from the start, so an external comparator is blank from a "
            "chosen state."
        )
    if not analysis.has_records or analysis.panel:
        return
    label = "Use only the patients who were in that state then"
    text = (
        "Otherwise everyone who is ever in the state counts, which is more precise, but assumes that "
        "the future depends on the present state alone (Markov)."
    )
    controls.section("model").ask(st.checkbox, "landmark", label, help=text)


class AdjustmentForm:
    def __init__(self, workspace: Workspace, analysis: Analysis) -> None:
        self._workspace, self._analysis = workspace, analysis
        self._model = workspace.settings.model
        self._columns = free_columns(workspace)
        self._change = partial(change_model, workspace)
        self._ask = controls.Keys(self._model, self._change).ask

    def questions(self) -> None:
        model = self._model
        left, right = st.columns(2, gap="large")
        with left:
            if len(self._analysis.arms) > 1:
                self._randomisation()
            else:
                st.caption("There is one arm, so there is nothing to make alike.")
        with right:
            label = "Did some kinds of patient drop out more than others? Dropout depends on"
            text = "Those who stay then also stand for those like them who left."
            if not self._analysis.panel:
                self._ask(st.multiselect, "censoring_covariates", label, options=self._columns, help=text)
            if used := list(dict.fromkeys([*covariates_of(model), *model.balance, *model.curved])):
                label = "Might any measurement have a curved effect?"
                text = "As when both the thin and the obese do worse. Every model then gives it a spline."
                self._ask(st.multiselect, "curved", label, options=used, help=text)
        in_use = bool(model.weights or model.cluster or model.start_mix == "common" or model.target != "all")
        with st.expander("How the patients were sampled, and whom the results are for", expanded=in_use):
            self._sampling()

    def _sampling(self) -> None:
        columns = {"": "No"} | {name: f"Yes, in the column {name}" for name in self._columns}
        left, right = st.columns(2, gap="large")
        with left:
            label = "Did patients come in groups, such as hospitals?"
            text = "Patients of one hospital tend to be alike, so the intervals must be wider."
            self._ask(st.selectbox, "cluster", label, options=columns, help=text)
            label = "Do patients have sampling weights, as in a survey?"
            text = "How many people each patient stands for. This is not body weight."
            self._ask(st.selectbox, "weights", label, options=columns, help=text)
        with right:
            self._target()
            has_mix = self._analysis.records.cohort.has_several_starts or self._model.start_mix == "common"
            if has_mix and len(self._analysis.arms) > 1 and not self._workspace.settings.tree:
                label = "Can the treatment affect the state in which a patient starts?"
                text = "If not, every arm is given the same mix of starting states."
                self._ask(st.radio, "start_mix", label, options={"by_arm": "Yes", "common": "No"}, help=text)

    def _randomisation(self) -> None:
        view = self._workspace.view

        def answer(is_randomised: bool) -> None:
            view["randomised"] = is_randomised
            if is_randomised and self._model.balance:
                self._balance([])
            elif not is_randomised:
                self._workspace.switch_on("balance", {})

        is_randomised = view.get("randomised", True) and not self._model.balance
        text = "If doctors or patients chose the treatment, the arms may have differed before it began."
        answers = {True: "Yes", False: "No"}
        controls.bound(
            st.radio, "Were the arms randomised?", is_randomised, answer, options=answers, help=text
        )
        if not is_randomised:
            controls.bound(
                st.multiselect,
                "What might the choice of treatment have depended on?",
                list(self._model.balance),
                self._balance,
                options=self._columns,
                placeholder="Choose what was known at the start",
                help="The arms are weighted to be alike in these. Choose nothing that the treatment could "
                "change.",
            )

    def _balance(self, names: list[str]) -> None:
        self._workspace.view["randomised"] = self._workspace.view.get("randomised", True) and not names
        keeps_target = names or isinstance(self._model.target, dict)
        self._change(balance=names, target=self._model.target if keeps_target else "all")

    def _target(self) -> None:
        model, view = self._model, self._workspace.view
        means = model.target if isinstance(model.target, dict) else {}
        names: dict[object, str] = {"all": "All the patients in the data"}
        if model.balance:
            names |= {arm: f"Patients like those on {arm}" for arm in self._analysis.arms}

        def choose(target: object) -> None:
            view["target means"] = target == _MEANS
            if target != _MEANS:
                self._change(target=target)

        chosen = _MEANS if means or view.get("target means") else model.target
        options = names | {_MEANS: "Another population, with means that I give"}
        controls.bound(st.selectbox, "Whom should the results be for?", chosen, choose, options=options)
        if chosen != _MEANS:
            return
        histories = self._analysis.records.histories
        covariates = list(self._analysis.records.weighting.tilted)

        def describe_by(wanted: list[str]) -> None:
            self._change(target=observed_means(histories, wanted, model, means) or "all")

        controls.bound(st.multiselect, "Described by", covariates, describe_by, options=self._columns)
        for key, mean in means.items():
            label = show.plain(f"{'Mean' if key in covariates else 'Share (0 to 1) with'} {key}")
            controls.bound(controls.NUMBER, label, mean, partial(self._set_mean, means, key), f"mean:{key}")

    def _set_mean(self, means: dict[str, float], key: str, value: float | None) -> None:
        kept = {name: mean for name, mean in (means | {key: value}).items() if mean is not None}
        self._change(target=kept or "all")
