"""A change that is refused is taken back whole, and its reasons are shown with a button for each remedy."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import streamlit as st

from npvcore._dashboard.state import mending, session
from npvcore._dashboard.state.workspace import Refused
from npvcore._dashboard.widgets import show
from npvcore._errors import Finding, InputError, Remedy, findings_of
from npvcore._settings.schema import Settings

Apply = Callable[[Remedy], object]
ON_THE_PAGE = "refused boxes"
"""In the session's state: the labels of the boxes, drawn so far in this run, that hold a refused entry."""
_AGAIN = Remedy("Try it again", {})


def attempt(action: Callable[..., object], *arguments: Any) -> None:
    """Run a callback's action as one step, and turn a refusal into a message at the top of the page."""
    workspace = session.current()
    # A new click starts a new run at once, and must not overtake a change that is still being applied.
    with st.session_state.setdefault("lock", threading.RLock()):
        try:
            with workspace.step():
                action(*arguments)
        except Exception as error:
            workspace.problem = explain(error)


def explain(error: Exception) -> InputError:
    """What to tell the user; a fault of ours also goes to the server's log."""
    if isinstance(error, InputError):
        return error
    if isinstance(error, MemoryError):
        text = "That needs more memory than this machine has. Use fewer patients or model terms."
    else:
        logging.getLogger("npvcore").error("Unexpected failure", exc_info=error)
        text = (
            "Something went wrong inside npvcore. Your work is kept, and the details are in the server's log."
        )
    return InputError(text)


def reasons(found: Sequence[Finding], ending: str = "", apply: Apply | None = None, place: str = "") -> None:
    """The findings as an error, with their remedies if those can be applied."""
    with st.container(gap="xsmall"):
        show.error("\n".join(filter(None, [*(item.text for item in found), ending])))
        if apply:
            buttons([remedy for item in found for remedy in item.remedies], apply, place)


def buttons(remedies: Sequence[Remedy], apply: Apply, place: str) -> None:
    """``place`` tells the buttons of one list from those of another on the page."""
    if remedies:
        with st.container(horizontal=True, gap="xsmall", width="content"):
            for index, remedy in enumerate(remedies):
                key = f"{place}:{index}:{remedy.label}"
                st.button(show.plain(remedy.label), key=key, on_click=attempt, args=(apply, remedy))


@contextmanager
def confined(subject: str) -> Iterator[None]:
    """A refusal within this is shown where it arises, and the rest of the page is drawn."""
    try:
        yield
    except InputError as error:
        reasons(findings_of(error), f"This concerns {subject} alone.")


@dataclass(frozen=True)
class _Refusal:
    findings: tuple[Finding, ...]
    typed: Any
    held: Any
    settings: Settings


@dataclass(frozen=True)
class Entry:
    """What is typed in a box or a form. If ``save`` refuses it, it stays there above the reason."""

    name: str
    held: Any
    """The value that stays in use."""
    save: Callable[[Any], object]

    def enter(self, typed: Any) -> None:
        workspace = session.current()
        withdraw(self.name)
        try:
            with workspace.step():
                self.save(typed)
        except InputError as error:
            refusal = _Refusal(findings_of(error), typed, self.held, workspace.settings)
            workspace.view[f"refused:{self.name}"] = refusal

    @property
    def refusal(self) -> _Refusal | None:
        """It lasts until the value is changed, in the box or elsewhere."""
        refusal: _Refusal | None = session.current().view.get(f"refused:{self.name}")
        if refusal and not agree(refusal.held, self.held):
            withdraw(self.name)
            return None
        return refusal

    def show_refusal(self, has_own_button: bool = False) -> None:
        """Once other settings have changed, it offers another try."""
        workspace = session.current()
        if (refusal := self.refusal) is None:
            return

        def mend(remedy: Remedy) -> None:
            if remedy is _AGAIN:
                self.enter(refusal.typed)
                return
            try:
                self.save(refusal.typed)  # Afresh, since other settings may have changed.
            except Refused as error:
                mending.remedy(workspace, remedy, error.settings)
            withdraw(self.name)

        remedies = list({one.label: one for found in refusal.findings for one in found.remedies}.values())
        if not has_own_button and workspace.settings != refusal.settings:
            remedies.append(_AGAIN)
        with st.container(key=f"npv-refused-{self.name}", gap="xsmall"):
            show.error(" ".join([*(finding.text for finding in refusal.findings), "Nothing was changed."]))
            buttons(remedies, mend, f"refused:{self.name}")


def withdraw(name: str) -> None:
    """Empty a box, by its key or else its label, of an entry that was refused."""
    session.current().view.pop(f"refused:{name}", None)


def agree(shown: Any, held: Any) -> bool:
    both_numbers = isinstance(shown, float) and isinstance(held, float)
    return math.isclose(shown, held, rel_tol=1e-9) if both_numbers else bool(shown == held)
