"""The verdict on a file that is being read, and the account of the data."""

import streamlit as st

from npvcore._analysis.cohort import Cohort
from npvcore._dashboard import controls, show
from npvcore._dashboard.data_form import OPTIONS, DataForm
from npvcore._dashboard.draft import Draft
from npvcore._dashboard.workspace import Workspace
from npvcore._errors import InputError, counted, listing
from npvcore._reporting.exhibits import data
from npvcore._reporting.table import to_csv
from npvcore._words import duration


def review_draft(workspace: Workspace, draft: Draft) -> None:
    st.subheader(show.plain(f"Reading {draft.study.data.name}"), anchor=False)
    form = DataForm(workspace, draft)
    with st.container():
        cohort = _verdict(workspace, draft, form)
    with st.container(border=True):
        if draft.is_guess:
            st.markdown(
                "**This is a guess.** Check the time unit and the columns, and correct what is wrong."
            )
        form.draw()
    if cohort:
        account(cohort, draft.reading.data.exclude)


def _verdict(workspace: Workspace, draft: Draft, form: DataForm) -> Cohort | None:
    try:
        cohort = draft.cohort()
        if draft.reading.data.ledger and draft.study.ledger is None and workspace.awaited:
            raise InputError(
                f"This analysis also uses the bills in {draft.reading.data.ledger}. Upload them below."
            )
        draft.study.analyse(draft.finished(), wait=False)
    except InputError as error:
        _fault(workspace, draft, form, error)
        return None
    patients, longest = counted(len(cohort.histories), "patient"), duration(cohort.follow_up.max())
    with st.container(horizontal=True, vertical_alignment="center"):
        censored = 1 - cohort.histories.patients.absorbed.mean()
        st.success(f"In order: {patients}, followed for up to {longest}, {censored:.0%} of them censored.")
        controls.button(
            "Use these data", lambda: workspace.adopt(draft.study, draft.finished()), type="primary"
        )
        _cancel(workspace, draft)
    if workspace.awaited and workspace.awaited.differs_from(draft.study):
        st.warning("These are not the files that the project was saved with, so the results may differ.")
    return cohort


def account(cohort: Cohort, excluded: tuple[str, ...]) -> None:
    show.warnings(cohort.account.warnings)
    if excluded:
        show.caption(f"Excluded patients: {listing(excluded, 50)}.")
    show.table(data.patients_table(cohort))
    left, right = st.columns(2, gap="large")
    with left:
        show.table(data.transitions_table(cohort))
        for note in cohort.account.notes:
            show.caption(note)
    with right:
        show.table(data.account_table(cohort))
    show.charts(
        cohort.memo.get("charts", lambda: [data.timelines_chart(cohort), data.survival_chart(cohort)])
    )


def _fault(workspace: Workspace, draft: Draft, form: DataForm, error: InputError) -> None:
    show.error(str(error))
    if (key := (error.setting or "").removeprefix("data.")) in OPTIONS:
        with st.container(width=320):
            form.option(key, "remedy")
    elif draft.keeps_earlier and draft.earlier.diagram.states:
        st.caption(
            "The file is checked against the present diagram and prices. Untick the box below to let it "
            "draw its own."
        )
    with st.container(horizontal=True):
        if error.rows:
            table = draft.study.table(draft.reading.data)
            st.download_button(
                "Download the faulty rows",
                lambda: to_csv(table.frame(error.rows)),
                "faulty-rows.csv",
                "text/csv",
                on_click="ignore",
            )
        if error.patients:
            controls.button(
                f"Exclude {counted(len(error.patients), 'patient')}",
                lambda: setattr(
                    workspace,
                    "draft",
                    draft.with_data(exclude=[*draft.reading.data.exclude, *error.patients]),
                ),
                help="Every result and report will say that patients were excluded.",
            )
        _cancel(workspace, draft)


def _cancel(workspace: Workspace, draft: Draft) -> None:
    if draft.reading.data.exclude:
        controls.button(
            "Bring back the excluded", lambda: setattr(workspace, "draft", draft.with_data(exclude=[]))
        )
    controls.button("Cancel", setattr, workspace, "draft", None, help="Go back to the analysis in hand.")
