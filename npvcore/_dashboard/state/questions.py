"""An edit that would lose something, or that can be meant in two ways, waits for an answer."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

from npvcore._dashboard.state.choices import in_a_sentence, lost_between
from npvcore._dashboard.state.workspace import Workspace
from npvcore._settings.schema import Settings
from npvcore._words import in_a_row

Edit = Callable[[Workspace], object]
Renames = Mapping[str, str]
"""From old names to new."""

_QUESTION, _CLOSED = "question", "questions closed"
_WORTH_REPEATING = 400
"""Characters, of a list of losses that the question has just shown."""


@dataclass(frozen=True)
class Question:
    text: str
    answers: Mapping[str, Edit]
    """By the words on their buttons. An answer may lead to another question."""
    lost: tuple[str, ...]
    """What the first answer takes with it."""
    settings: Settings
    """It lapses when these change."""


def ask(workspace: Workspace, text: str, answers: Mapping[str, Edit], lost: Sequence[str] = ()) -> None:
    workspace.view[_QUESTION] = Question(text, answers, tuple(lost), workspace.settings)


def pending(workspace: Workspace) -> Question | None:
    question: Question | None = workspace.view.get(_QUESTION)
    return question if question and question.settings is workspace.settings else None


def answer(workspace: Workspace, label: str | None) -> None:
    """Carry out one answer to the pending question; with None, give the edit up."""
    question = pending(workspace)
    workspace.view.pop(_QUESTION, None)
    workspace.view[_CLOSED] = closed(workspace) + 1
    if question is None or label is None:
        return
    question.answers[label](workspace)
    if question.lost and label == next(iter(question.answers)):
        lost = in_a_sentence(question.lost)
        workspace.notice = (
            f"Not kept: {lost}. " * (len(lost) <= _WORTH_REPEATING) + "Undo takes the change back."
        )


def closed(workspace: Workspace) -> int:
    """How many have been answered or given up. A grid that showed a waiting edit starts afresh after each."""
    return int(workspace.view.get(_CLOSED, 0))


def tried(workspace: Workspace, edit: Edit) -> Workspace:
    """A copy of the workspace, as the edit would leave it."""
    trial = replace(workspace, view=dict(workspace.view))
    edit(trial)
    return trial


def unless_lost(workspace: Workspace, lost: Sequence[str], text: str, answers: Mapping[str, Edit]) -> None:
    """Carry out the first answer at once if it loses nothing, and otherwise ask."""
    if lost:
        ask(workspace, text, answers, lost)
    else:
        next(iter(answers.values()))(workspace)


def carefully(workspace: Workspace, label: str, edit: Edit, meant: Settings) -> None:
    """Carry an edit out, but ask first if it would lose anything that the ``meant`` settings hold."""
    lost = lost_between(meant, tried(workspace, edit).settings)
    unless_lost(workspace, lost, f"{label}?", {label: edit})


def match_names(
    workspace: Workspace,
    noun: str,
    gone: Sequence[str],
    come: Sequence[str],
    then: Callable[[Workspace, Renames], object],
    known: Renames | None = None,
) -> None:
    """Ask which of the names that ``come`` stand for those that are ``gone``, and ``then`` go on."""
    known = known or {}
    if not (gone and come):
        then(workspace, known)
        return

    def going_on(renames: Renames, left: Sequence[str]) -> Edit:
        others = [name for name in gone if name not in renames]
        return partial(match_names, noun=noun, gone=others, come=left, then=then, known={**known, **renames})

    new, *later = come
    answers: dict[str, Edit] = {}
    if later and len(gone) == len(come):
        pairs = dict(zip(gone, come, strict=True))
        answers[f"Rename {in_a_row([f'{old} to {name}' for old, name in pairs.items()])}"] = going_on(
            pairs, ()
        )
    answers |= {f"Rename {old} to {new}": going_on({old: new}, later) for old in gone}
    answers[f"{new} is a new {noun}"] = going_on({}, later)
    if later:
        answers[f"{in_a_row(come)} are new {noun}s"] = going_on({}, ())
    text = (
        f'The model has no {noun} "{new}". Is that a new name for {" or ".join(gone)}? A renamed {noun} '
        "keeps its numbers, its prices and its place in the scenarios."
    )
    ask(workspace, text, answers)
