"""The question that an edit waits on, in front of the page."""

from functools import partial

import streamlit as st

from npvcore._dashboard.state import questions
from npvcore._dashboard.state.questions import Question
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.refusals import attempt
from npvcore._words import capitalised


def dialog(workspace: Workspace) -> None:
    if question := questions.pending(workspace):
        give_up = partial(attempt, questions.answer, workspace, None)
        st.dialog("Before anything changes", width="medium", on_dismiss=give_up)(_ask)(workspace, question)


def _ask(workspace: Workspace, question: Question) -> None:
    if questions.pending(workspace) is not question:
        st.rerun()  # A click in a dialog runs the dialog alone.
    st.markdown(show.plain(question.text))
    if question.lost:
        first, *others = question.answers
        choice = f' with "{first}"' if others else ""
        st.markdown(f"**{show.plain(f'What would be lost{choice}')}**")
        show.bullets([capitalised(name) for name in question.lost])
    with st.container(horizontal=True, gap="xsmall"):
        for label in question.answers:
            controls.button(show.plain(label), questions.answer, workspace, label, key=f"asked:{label}")
        controls.button("Cancel", questions.answer, workspace, None, type="tertiary", key="asked")
