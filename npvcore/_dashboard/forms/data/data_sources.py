"""Where data come from: an upload, a demo, a saved project, a Markov model or a tree."""

from functools import partial

import streamlit as st

from npvcore._analysis.projects.opening import DEMOS
from npvcore._analysis.projects.project import base_name
from npvcore._dashboard.state import arranging, opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._data.layouts.templates import DESCRIPTIONS, TEMPLATES, WORKBOOKS, as_workbook
from npvcore._reporting.formats import MEDIA_TYPES


def choose_source(workspace: Workspace) -> None:
    if workspace.awaited:
        data = workspace.awaited.settings.data
        others = {"bills": data.ledger, "scores": data.scores}
        bills = "".join(f", and then the {kind} ({base_name(name)})" for kind, name in others.items() if name)
        st.info(
            show.plain(f"The project was saved without its data. Upload {base_name(data.file or '')}{bills}.")
        )
        controls.button("Cancel opening it", setattr, workspace, "awaited", None)
    is_folded = workspace.is_own_work and workspace.study is not None
    upload, demos = st.columns([5, 4], gap="large")
    with upload:
        st.markdown("**Start from my data**")
        text = "The file stays in the memory of the machine that runs npvcore."
        controls.uploader("Upload patient histories", partial(opening.upload, workspace), help=text)
        st.caption(
            "CSV, Excel, Parquet, Stata, SPSS, SAS or R, as you have it. You check how it was read before it "
            "is used."
        )
        with st.container(horizontal=True):
            with st.popover("Templates"):
                st.caption(
                    "Each holds four invented patients, with times in days. The unit costs are invented too."
                )
                for layout, description in (
                    DESCRIPTIONS | {"ledger": "A ledger of bills", "scores": "Scores of quality of life"}
                ).items():
                    show.download(
                        description, TEMPLATES[layout], f"template-{layout}.csv", "text/csv", width="stretch"
                    )
                for name, (description, sheets) in WORKBOOKS.items():
                    book, kind = partial(as_workbook, sheets), MEDIA_TYPES[".xlsx"]
                    show.download(description, book, f"template-{name}.xlsx", kind, width="stretch")
            with st.popover("Open a project"):
                open_project(workspace)
            if is_folded:
                with st.popover("Demos"):
                    _demos(workspace)
            if (aside := workspace.history.set_aside) and aside.study is not workspace.study:
                controls.button("Back to earlier work", workspace.go_back)
    with demos:
        controls.button("**Build a Markov cohort model**", arranging.build_markov, workspace, width="stretch")
        st.caption("No file: draw the states, and type probabilities or rates from the literature.")
        controls.button("**Draw a decision tree**", arranging.draw_tree, workspace, width="stretch")
        st.caption("No file: draw what can happen after each choice, with its chance, cost and health.")
        if not is_folded:
            _demos(workspace)


def _demos(workspace: Workspace) -> None:
    with st.container(gap="xsmall"):
        st.markdown("Or open a demo")
        for name, title in DEMOS.items():
            controls.button(
                title,
                opening.open_demo,
                workspace,
                name,
                width="stretch",
                type="primary" if workspace.demo == name else "secondary",
            )


def open_project(workspace: Workspace) -> None:
    label = "Open a project or an analysis file"
    controls.uploader(
        label, partial(opening.open_project, workspace), help="A .npvcore project or a .toml analysis file."
    )
