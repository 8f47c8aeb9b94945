"""The boxes of a tree's branches: what each shows, how it is read, and the refused text that stays in it."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from npvcore._dashboard.state import matrix, tree_edits
from npvcore._dashboard.state.tree_edits import Place, shape_of
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import controls, times
from npvcore._errors import InputError, findings_of, listing
from npvcore._models.tree.shape import Shape

_REFUSED = "refused in the tree"
_READERS: dict[str, Callable[[str], Any]] = {
    "cost": controls.AMOUNT.or_formula.read,
    "qaly": controls.RATIO.or_formula.read,
    "life_years": controls.RATIO.or_formula.read,
    "time": times.YEARS.or_formula.read,
}
BOXES = ("name", "probability", *_READERS, "source", "state", "arm")


class Refusal(NamedTuple):
    typed: str
    reason: str
    held: str
    """What stays in use. The refusal lapses when that changes."""


def text_in(shape: Shape, place: Place, box: str) -> str:
    if box == "name":
        return tree_edits.node_at(shape, place)
    if isinstance(place, str):
        return ""
    branch = shape.branches[place]
    if box == "probability" and branch.rest and branch.probability is None:
        return "rest"
    text = controls.as_typed(getattr(branch, box))
    return "" if (box, text) == ("time", "0") else text


def enter(workspace: Workspace, place: Place, box: str, text: str) -> None:
    """If the text is refused, it is kept with the reason."""
    shape = shape_of(workspace)
    key, held = (_identities(shape)[place], box), text_in(shape, place, box)
    kept = {other: one for other, one in workspace.view.get(_REFUSED, {}).items() if other != key}
    workspace.view[_REFUSED] = kept
    try:
        with workspace.step(), following_names(workspace):
            if text != held:
                _save(workspace, place, box, text)
    except InputError as error:
        reason = " ".join(finding.text for finding in findings_of(error))
        kept[key] = Refusal(text, re.sub(r" in row \d+ of the branches", "", reason), held)


def refusals(workspace: Workspace) -> dict[tuple[Place, str], Refusal]:
    shape = shape_of(workspace)
    places = {identity: place for place, identity in _identities(shape).items()}
    return {
        (places[identity], box): refusal
        for (identity, box), refusal in workspace.view.get(_REFUSED, {}).items()
        if identity in places and refusal.held == text_in(shape, places[identity], box)
    }


def not_in_use(workspace: Workspace) -> str:
    """For pages of results: each refused text, and what they use in its place."""
    if workspace.settings.tree is None:
        return ""
    shape = shape_of(workspace)
    texts = [
        f'"{one.typed}" on {place if isinstance(place, str) else shape.label(place)} '
        f"({f'still {one.held}' if one.held else 'still blank'})"
        for (place, _), one in refusals(workspace).items()
    ]
    return f"These results leave out what the tree refused: {listing(texts)}." if texts else ""


@contextmanager
def following_names(workspace: Workspace) -> Iterator[None]:
    """Round an edit that may rename nodes, so that a refused text stays in its box."""
    before = _identities(shape_of(workspace))
    yield
    after = _identities(shape_of(workspace))
    staying = set(after.values())
    moved = {old: after.get(place) for place, old in before.items() if old not in staying}
    refused = workspace.view.get(_REFUSED, {})
    workspace.view[_REFUSED] = {(moved.get(old) or old, box): one for (old, box), one in refused.items()}


def _save(workspace: Workspace, place: Place, box: str, text: str) -> None:
    if box == "name":
        tree_edits.rename(workspace, place, text)
    elif isinstance(place, str):
        if (cost := _READERS["cost"](text)) is not None:
            tree_edits.charge_arm(workspace, place, cost)
    elif box == "probability":
        is_rest = matrix.is_rest(text)
        chance = None if is_rest else matrix.typed_in(text, "probability")
        tree_edits.set_keys(workspace, place, probability=chance, rest=is_rest)
    else:
        value = _READERS[box](text) if box in _READERS else text.strip() or None
        tree_edits.set_keys(workspace, place, **{box: value})


def _identities(shape: Shape) -> dict[Place, object]:
    """Unlike its index, a branch's identity outlasts the coming and going of others."""
    found: dict[Place, object] = {node: node for node in shape.leaving}
    twins = Counter[str]()
    for at in range(len(shape.branches)):
        twins[shape.label(at)] += 1
        found[at] = shape.label(at), twins[shape.label(at)]
    return found
