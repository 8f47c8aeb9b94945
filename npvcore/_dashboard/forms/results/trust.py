"""The headline, and how far to trust it."""

from collections.abc import Iterator
from contextlib import contextmanager

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.baseline import own_covariates
from npvcore._analysis.checks.result import CheckResult
from npvcore._analysis.checks.review import KINDS, Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.bases import NAMES
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._analysis.verdict.wording import Wording
from npvcore._dashboard.frame import remedies, shell
from npvcore._dashboard.state import mending
from npvcore._dashboard.state.covariate_edits import free_columns
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.glossary import HELP
from npvcore._dashboard.widgets.usual_values import usual_in
from npvcore._errors import counted, listing
from npvcore._reporting.exhibits import checks
from npvcore._reporting.exhibits.bases import bases_table
from npvcore._reporting.exhibits.key_figures import key_figures
from npvcore._reporting.exhibits.verdict import what_if_chart
from npvcore._words import capitalised, lowered

_BUTTONS = {"decides": "primary", "matters": "secondary", "minor": "tertiary"}


@contextmanager
def headline(workspace: Workspace, analysis: Analysis) -> Iterator[Wording]:
    """One banner. The checks run once the rest of the page is drawn, so that they never hold up a slider."""
    is_tested = "review" in analysis.memo
    said = Wording(Verdict.of(analysis) if is_tested else Verdict(analysis, is_tested=False))
    with st.container(gap="xxsmall", key="npv-verdict"):
        with (sentence := st.empty()):
            show.headline(said.headline, said.detail)
        line = st.empty()
        remedies.warnings(workspace, analysis, analysis.warnings)
    if not is_tested:
        line.container(key="npv-checking").caption("Trying the assumptions…")
    yield said
    said = Wording(Verdict.of(analysis))
    with sentence:
        show.headline(said.headline, said.detail)
    with line.container(gap="xxsmall"):
        _how_sure(workspace, said)
        _default_threshold(workspace, said)
        _undo(workspace)


def what_would_change_it(analysis: Analysis) -> None:
    """It waits for the checks, so it comes after the headline."""
    if (verdict := Verdict.of(analysis)).is_decision:
        with st.expander("What would change the answer"):
            show.bullets(Wording(verdict).what_would_change_it(most=8))
            show.chart(what_if_chart(verdict), height=260)


def both_bases(appraisal: Appraisal, is_open: bool) -> None:
    """The result at the typed values beside the mean of the draws, and the choice of one."""
    if not appraisal.analysis.has_two_bases:
        return
    with st.expander("Deterministic, or probabilistic (PSA) results", expanded=is_open):
        names = {basis: capitalised(name) for basis, name in NAMES.items()}
        text = "The mean of the draws is the result of the probabilistic sensitivity analysis (PSA)."
        controls.section("decision").ask(
            st.radio, "basis", "Give every result, and decide, by", options=names, help=text
        )
        show.table(bases_table(appraisal))


def four_numbers(said: Wording) -> None:
    whom, figures = key_figures(said)
    with st.container(border=True, gap="xxsmall"):
        show.caption(whom)
        for column, figure in zip(st.columns(len(figures)), figures, strict=True):
            with column.container(gap=None):
                st.metric(figure.label, show.plain(figure.value), help=HELP[figure.term])
                show.caption(figure.interval)


def every_check(workspace: Workspace, analysis: Analysis) -> None:
    """The table, and for one check its picture and its remedy."""
    review = Review.of(analysis)
    _undo(workspace)
    show.table(checks.checks_table(analysis))
    names = [
        *Verdict.of(analysis).doubts,
        *(name for name, result in review.results.items() if result.status == "ok"),
    ]
    if analysis.panel:  # The main picture of fit comes before any check that found nothing.
        names.sort(key=lambda name: name not in (*review.doubts, "routes_agree"))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        options = {name: KINDS[name].title for name in names}
        name = None
        if names:
            name = controls.view(st.selectbox, "Look at", "check", names[0], width=320, options=options)
            _remedy(workspace, review.results[name], "primary")
        always = own_covariates(analysis)
        others = [column for column in free_columns(workspace) if column not in always]
        text = f"Always checked: {listing(always, 20)}." if always else "No column is checked yet."
        keys = controls.section("checks")
        keys.ask(
            st.multiselect,
            "covariates",
            "Also check the arms and the dropout for",
            options=list(dict.fromkeys([*others, *workspace.settings.checks.covariates])),
            placeholder="Other columns that were known at the start",
            help=show.plain(text),
        )
        if ignored := workspace.settings.checks.ignore:
            keys.ask(st.multiselect, "ignore", "Not known at the start", options=list(ignored))
    if name and review.results[name].patient:
        show.caption(review.results[name].naming_them)
    if name:
        show.charts(checks.pictures(analysis, name), height=320)
    if name in checks.OF_THE_FIT:
        show.exhibits(analysis, checks.shares_table)


def _how_sure(workspace: Workspace, said: Wording) -> None:
    """The weightiest doubt, as loud as its effect on the decision."""
    verdict, results = said.verdict, Review.of(said.verdict.analysis).results
    name, weight = next(iter(verdict.doubts.items()), ("", None))
    tested = len(Review.of(verdict.analysis).passed)
    text = (
        f"{counted(tested, 'check')} of the records found nothing against it. None can see what was not "
        "recorded." * bool(tested)
    )
    if weight:
        more = len(verdict.doubts) - 1
        text = said.caveat if weight == "minor" else results[name].naming_them
        text += f" {counted(more, 'more doubt')}." * bool(more and weight != "minor")
    label = said.sureness or "In doubt" * (weight == "matters")
    if not (label or text or results):
        return
    key = "npv-doubt" if weight in ("decides", "matters") else "npv-sure"
    with st.container(horizontal=True, vertical_alignment="center", key=key):
        st.markdown(f"**{label}.** " * bool(label) + show.plain(text), width="stretch")
        if weight:
            _remedy(workspace, results[name], _BUTTONS[weight])
            if name == "extrapolation" and not workspace.settings.population.life_table:
                remedies.life_table_upload(workspace, "doubt")
        if results and st.button("See the checks", type="tertiary"):
            workspace.view["models tab"] = "Checks"
            workspace.view.pop("check", None)
            shell.go_to("models")


def _default_threshold(workspace: Workspace, said: Wording) -> None:
    if not said.verdict.defaults.get("threshold"):
        return
    now, currency = workspace.settings.decision.threshold, workspace.settings.valuation.currency
    with st.container(horizontal=True, vertical_alignment="center", gap="xsmall", key="npv-row-default"):
        st.markdown(
            show.plain(f"{said.turning_thresholds} Choose one, here or in the sidebar."), width="stretch"
        )
        for value in sorted({now, *usual_in(currency).thresholds}):
            controls.section("decision").offer(said.amount(value, 9), threshold=value)


def _remedy(workspace: Workspace, result: CheckResult, kind: str) -> None:
    if result.remedy:
        controls.button(show.plain(result.remedy.label), mending.mend, workspace, result.remedy, type=kind)
    for answer in result.other_answers:
        controls.button(show.plain(answer.label), mending.mend, workspace, answer)


def _undo(workspace: Workspace) -> None:
    if remedy := mending.last_mended(workspace):
        with st.container(horizontal=True, vertical_alignment="center", key="npv-row-undo"):
            st.caption(show.plain(f"Remedy in use: {lowered(remedy.label)}."), width="content")
            controls.button("Undo the remedy", mending.undo_mend, workspace)
