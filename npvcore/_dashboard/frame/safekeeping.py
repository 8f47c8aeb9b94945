"""Undo, unsaved changes, and the way back after a restart."""

from functools import partial

import streamlit as st

from npvcore._analysis.projects import project
from npvcore._dashboard.state import opening, recovery, session
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._reporting.plotly_figure import file_stem


def bar(workspace: Workspace) -> None:
    """Nothing, until something has been changed. A lesson is no part of the work, and has no Undo."""
    history, work = workspace.history, workspace.work
    with st.container(
        horizontal=True, width="content", gap="small", vertical_alignment="center", key="npv-bar"
    ):
        if workspace.is_unsaved:
            text = f"Downloads the project{', with the patient data in it' * bool(workspace.cohort)}."
            save_button(workspace, "Unsaved changes: save", True, type="tertiary", help=text)
        if st.session_state.get("page") == "learn":
            return
        # Undo is last in a row that grows to the left, so it stays under the pointer for a second click.
        for label, action, works in (
            ("Redo", workspace.redo, history.undone),
            ("Undo", workspace.undo, history.done),
        ):
            if works or history.undone:
                tip = f"{label} {works[-1].change_to(work)}." if works else None
                controls.button(
                    label, action, type="tertiary", disabled=not works, help=tip, key=f"bar:{label}"
                )


def save_button(workspace: Workspace, label: str, with_data: bool, **options: object) -> None:
    st.download_button(
        label,
        # The latest work, since the click may also have committed a field that was being typed in.
        lambda: project.pack(workspace.settings_as_shown, workspace.study, with_data),
        f"{file_stem(workspace.study_name)}.{project.EXTENSION}",
        "application/zip",
        on_click=workspace.mark_saved,
        **options,  # type: ignore[arg-type]
    )


def copy_choice() -> None:
    if recovery.folder() is not None:
        label = "Keep a copy on the disk, in case of a restart"
        controls.bound(st.checkbox, label, session.copy().is_kept, session.copy().consent)
        st.caption(
            "The copy follows every change, and holds the patient data, unencrypted, on the machine that "
            f"runs npvcore. It is deleted when you untick this, or after {recovery.DAYS_KEPT} days unused."
        )


def loss_notice(workspace: Workspace) -> None:
    if count := workspace.view.get("excluded"):
        st.warning(
            f"You had excluded {count}. The browser keeps no ids, so exclude them again once the file is "
            "read."
        )
    if (loss := workspace.loss) is None:
        return
    with st.container(border=True, gap="xsmall", key="npv-loss"):
        if loss.is_recovered:
            st.markdown(f"**Your work is back, from the copy on the disk.** {show.plain(loss.cause)}")
        else:
            shown = " What you see is a demo." * bool(workspace.demo)
            st.markdown(f"**Your analysis is no longer on the server.** {show.plain(loss.cause)}{shown}")
        with st.container(horizontal=True, gap="xsmall", vertical_alignment="center"):
            if not loss.is_recovered:
                if note := session.note_in_browser():
                    text = "This tab kept your diagram, prices and settings. You will be asked for the files."
                    controls.button(
                        "Bring back my settings", _bring_back, workspace, note, type="primary", help=text
                    )
                with st.popover("Open a saved project"):
                    controls.uploader("Your saved project", partial(opening.open_project, workspace))
            controls.button("Dismiss", setattr, workspace, "loss", None)


def _bring_back(workspace: Workspace, note: str) -> None:
    recovery.from_note(workspace, note)
    if workspace.awaited:
        workspace.view["next page"] = "data"
