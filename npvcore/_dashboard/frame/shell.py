"""What surrounds every page: the navigation, the notices, and the guard against tracebacks."""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import partial
from importlib.resources import files
from itertools import starmap
from typing import Any, Literal

import streamlit as st

from npvcore._analysis.analysis import Analysis
from npvcore._dashboard.frame import bootstrap_panel, remedies, safekeeping, whom_to_match
from npvcore._dashboard.frame.sidebar import sidebar
from npvcore._dashboard.state import mending, session
from npvcore._dashboard.state.opening import FIRST_STEP
from npvcore._dashboard.state.workspace import Refused, Workspace
from npvcore._dashboard.widgets import asking, boxes, refusals, show
from npvcore._errors import Finding, findings_of
from npvcore._estimation.compiled import compiling_later
from npvcore._reporting.exhibits.exhibit import RECORDS, STATES
from npvcore._site_folder import site_folder
from npvcore._threads import keep_algebra_on_one_thread

GROUPS = {
    "": {"overview": "Overview"},
    "Set up": {
        "data": "Data",
        "tree": "Decision tree",
        "diagram": "Diagram",
        "prices": "Prices",
        "parameters": "Parameters",
        "lifetime": "Lifetime",
    },
    "Results": {
        "probabilities": "Probabilities",
        "costs": "Costs",
        "cost_effectiveness": "Cost-effectiveness",
        "models": "Models",
    },
    "Share": {"learn": "Learn", "report": "Report"},
}
PAGES = {name: title for group in GROUPS.values() for name, title in group.items()}
_OF_STATES = ("diagram", "prices", "probabilities")
_OF_RECORDS = ("lifetime", "models")
_NEEDS = {"Lifetime": RECORDS, "Models": RECORDS, "Probabilities": STATES}


def run_app() -> None:
    keep_algebra_on_one_thread()
    st.set_page_config(layout="wide")
    page = _navigation(session.held())
    st.html(f"<style>{files(__package__).joinpath('style.css').read_text(encoding='utf-8')}</style>")
    with compiling_later() if session.is_new_to_the_server() else nullcontext():
        try:
            session.remember()
            st.session_state[refusals.ON_THE_PAGE] = []
            workspace = session.current()
            # The sidebar comes first, or the browser would send its old values back as new choices.
            sidebar(workspace, is_in_lesson=page.url_path == "learn")
            if wanted := workspace.view.pop("next page", None):
                go_to(wanted)
            st.session_state.update(inside_app=True, page=page.url_path)
            try:
                page.run()
            finally:
                session.tidy()
        except Exception as error:
            refusals.reasons(findings_of(refusals.explain(error)))


def open_page(title: str, question: str = "", offers_upload: bool = False) -> Workspace:
    """Every page's first call."""
    if not st.session_state.pop("inside_app", False):
        # On a cold server a deep link runs the page without app.py, until the navigation has been built once.
        _navigation()
        st.rerun()
    workspace = session.current()
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.title(title, anchor=False, width="content")
        if offers_upload:
            show.caption(workspace.study_name or " ")
            if workspace.demo:
                link("data", "Use your own data", "primary")
        else:
            show.caption(question or " ")
        safekeeping.bar(workspace)
    # One container whatever it holds, so that a notice does not shift and reset the widgets below it.
    with st.container(key="npv-notices"):
        safekeeping.loss_notice(workspace)
        bootstrap_panel.run_if_wanted(workspace)
        if problem := workspace.problem:
            apply = (
                partial(mending.remedy, workspace, refused=problem.settings)
                if isinstance(problem, Refused)
                else None
            )
            refusals.reasons(findings_of(problem), "Nothing was changed.", apply, "problem")
            workspace.problem = None
        whom_to_match.ask(workspace)
        asking.dialog(workspace)
        if workspace.notice:
            st.info(show.plain(workspace.notice))
        is_told = title in ("Prices", "Learn") or (
            title == "Data" and (workspace.draft or FIRST_STEP in workspace.view)
        )
        if workspace.waiting and not is_told:
            st.info(show.plain(f"There are no results yet. {workspace.waiting[0].text}"))
            link("prices", "Go to the unit costs", "primary")
    return workspace


def open_results_page(
    title: str, question: str = "", offers_upload: bool = False, has_verdict: bool = False
) -> tuple[Workspace, Analysis]:
    """For a page of results: says whose they are and what could be wrong, or stops if there are none.

    A page that has the verdict shows the warnings in its banner.
    """
    workspace = open_page(title, question, offers_upload)
    analysis = workspace.analysis
    if workspace.waiting:
        st.stop()
    if analysis is None:
        if workspace.unfinished:
            st.info(show.plain(f"The tree is not finished. {workspace.unfinished[0].text}"))
            link("tree", "Go to the tree")
        elif workspace.settings.cohort:
            st.info(
                "The model has no transitions yet. Draw some and type their numbers, and this page fills in."
            )
            link("diagram", "Go to the Diagram page")
        else:
            st.info("There are no data yet. Upload your own or open a demo, and this page fills in.")
            link("data", "Go to the Data page")
        st.stop()
    if title in _NEEDS and not _NEEDS[title].applies(analysis):
        st.info(_NEEDS[title].refusal)
        st.stop()
    about_results(workspace, analysis)
    if not has_verdict:
        warnings(workspace, analysis)
    return workspace, analysis


def stop_without_states(workspace: Workspace) -> None:
    """For a page that is out of sight beside a tree alone, and was open or linked to."""
    if workspace.is_tree_alone:
        st.info("A tree alone has no states, and its costs and QALYs are typed on its branches.")
        with st.container(horizontal=True):
            link("tree", "Go to the tree")
            link("data", "Put a model behind it")
        st.stop()


def about_results(workspace: Workspace, analysis: Analysis) -> None:
    with st.container():
        if workspace.draft or workspace.awaited:
            st.warning(
                "These results are still those of the earlier data. Finish on the Data page to use your new "
                "file."
            )
        if workspace.unfitting:
            st.warning(
                "These results use the earlier diagram, because the one on the Diagram page does not fit "
                "the data."
            )
        if refused := boxes.not_in_use(workspace):
            st.warning(show.plain(f"{refused} Correct it there, try it again or discard it."))
            link("tree", "Go to the tree")
        about = analysis.description.caption
        show.caption(" ".join(filter(None, [analysis.settings.report.data_note, about])))


def warnings(workspace: Workspace, analysis: Analysis, found: Sequence[Finding] | None = None) -> None:
    """In one banner, which keeps its place when it is empty."""
    with st.container(gap="xxsmall", key="npv-warnings"):
        remedies.warnings(workspace, analysis, analysis.warnings if found is None else found)


def link(page: str, label: str, kind: Literal["primary", "secondary"] = "secondary") -> None:
    if st.button(label, key=f"link:{label}", type=kind):
        go_to(page)


def go_to(page: str) -> None:
    st.switch_page(site_folder() / "pages" / f"{page}.py")


def out_of_sight(workspace: Workspace | None) -> set[str]:
    """The pages that have nothing to show for this kind of model."""
    if workspace is None:
        return {"tree"}
    hidden = set() if workspace.settings.tree else {"tree"}
    if workspace.is_tree_alone:
        return {*_OF_STATES, *_OF_RECORDS}
    return hidden.union(_OF_RECORDS) if workspace.settings.cohort else hidden


def _navigation(workspace: Workspace | None = None) -> Any:
    folder, hidden = site_folder() / "pages", out_of_sight(workspace)

    def page(name: str, title: str) -> Any:
        visibility: Literal["hidden", "visible"] = "hidden" if name in hidden else "visible"
        return st.Page(folder / f"{name}.py", title=title, url_path=name, visibility=visibility)

    groups = {heading: list(starmap(page, group.items())) for heading, group in GROUPS.items()}
    return st.navigation(groups, expanded=True)
