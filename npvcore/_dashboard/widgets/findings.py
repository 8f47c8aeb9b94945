"""Findings on a page: their words, and a button for each remedy."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import streamlit as st

from npvcore._dashboard.state import mending, session
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.refusals import Apply, buttons
from npvcore._errors import Finding
from npvcore._words import capitalised


def warnings(found: Sequence[Finding], place: str, apply: Apply | None = None) -> None:
    """``place`` tells one list's buttons from another's. By default they change the settings in hand."""
    apply = apply or partial(mending.remedy, session.current())
    for index, finding in enumerate(item for item in found if item.remedies):
        with st.container(gap="xsmall"):
            show.warnings([finding.text])
            buttons(finding.remedies, apply, f"{place}:{index}")
    show.warnings([item.text for item in found if not item.remedies])


@contextmanager
def to_settle(finding: Finding) -> Iterator[None]:
    """The frame round a question and its answers."""
    with st.container(border=True, key="npv-question"):
        st.markdown(f"**One thing to settle.** {show.plain(finding.text)}")
        yield


def question(finding: Finding, outcomes: Sequence[str], apply: Apply) -> None:
    """Each answer beside what it gives."""
    with to_settle(finding):
        for index, (remedy, outcome) in enumerate(zip(finding.remedies, outcomes, strict=True)):
            with st.container(horizontal=True, vertical_alignment="center"):
                controls.button(show.plain(remedy.label), apply, remedy, key=f"answer:{index}:{remedy.label}")
                st.markdown(show.plain(f"{capitalised(outcome)}."), width="content")
