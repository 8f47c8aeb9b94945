"""Edits of a tree that must reach every setting that mentions its nodes, its arms or its numbers."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any

from npvcore._errors import InputError
from npvcore._settings.branches import address, branches_of, name_arms, row_of
from npvcore._settings.data import Data
from npvcore._settings.decision import Variation
from npvcore._settings.editing import without_orphans
from npvcore._settings.matching import Entry
from npvcore._settings.mentions import Rename, mentions, renamed
from npvcore._settings.parsing import as_dict, parse
from npvcore._settings.schema import Settings
from npvcore._settings.section import Mention
from npvcore._settings.tree import Branch, DecisionTree

Moves = Mapping[int, int]
"""The new place of each branch that stays."""


def rename_node(settings: Settings, old: str, new: str, model_arms: Sequence[str] | None = None) -> Settings:
    """An arm is the root of its name. Give ``model_arms`` where they come from patients' records."""
    new = " ".join(new.split())
    if not new:
        raise InputError("A node needs a name. Type one.")
    if settings.tree is None or new == old:
        return settings
    if new in {name for _, name in mentions(settings, Mention.NODE)}:
        raise InputError(
            f'"{new}" is already a node of the tree, here or in a scenario. Choose another name.'
        )

    def rename(name: str) -> str:
        return new if name == old else name

    raw, arms = as_dict(settings), _model_arms(settings, model_arms)
    if arms is None or (old in arms and len(arms) > 1):
        name_arms(raw, {old: old})
    after = renamed(parse(raw), Mention.NODE, rename)
    after = _with_inputs(settings, after, {at: at for at in range(len(settings.tree.branches))})
    return _with_arms(after, rename, is_priced=arms == ()) if old in settings.tree.arms else after


def with_tree(
    settings: Settings,
    tree: DecisionTree | None,
    model_arms: Sequence[str] | None = None,
    keeps_all: bool = False,
) -> Settings:
    """With another tree or none, and without all that named an arm, a branch or a number that has gone.

    ``keeps_all`` leaves that in, to be named as lost.
    """
    before, arms = settings.tree or DecisionTree(), _model_arms(settings, model_arms)
    moves = _moves(before.branches, tree.branches) if tree else {}
    raw = as_dict(settings.without("tree")) | ({"tree": as_dict(tree)} if tree else {})
    old, new = (branches_of(as_dict(one)) for one in (before, tree or DecisionTree()))
    for name, scenario in list(raw.get("scenarios", {}).items()):
        if "tree" not in scenario:
            continue
        if tree and scenario.get("replace"):
            _name_ends(branches_of(scenario["tree"]), old, new, moves)
            continue
        changes = scenario.pop("tree")
        if tree and (kept := _changes_left(changes, old, new, moves, keeps_all)):
            scenario["tree"] = kept
        elif not scenario or scenario.get("replace"):
            del raw["scenarios"][name]
    left: Collection[str] = tree.arms if tree else arms or ()
    after = _with_inputs(settings, parse(raw), moves, keeps_all)
    if keeps_all:
        return after
    is_priced = bool(settings.tree) and arms == ()
    return _with_arms(after, {arm: arm for arm in left}.get, is_priced) if tree or settings.tree else after


def _model_arms(settings: Settings, given: Sequence[str] | None) -> tuple[str, ...] | None:
    """There are none behind a tree alone. None is for those of records, if they are not given."""
    if settings.cohort:
        return settings.cohort.arms
    has_states = settings.tree and any(branch.state for branch in settings.tree.branches)
    if settings.data == Data() and not has_states:
        return ()
    return None if given is None else tuple(given)


def _with_arms(settings: Settings, rename: Rename, is_priced: bool) -> Settings:
    """Prices name the arms of a tree alone."""
    settings = renamed(settings, Mention.CHOICE, rename)
    if not is_priced:
        return settings
    arms = {name for _, name in mentions(settings, Mention.ARM)}

    def relabel(label: str) -> str | None:
        for arm in (arm for arm in arms if label.endswith(f" ({arm})") and " → " not in label):
            return (new := rename(arm)) and f"{label.removesuffix(f' ({arm})')} ({new})"
        return label

    after = renamed(settings.replaced(decision=settings.decision.with_inputs(relabel)), Mention.ARM, rename)
    return without_orphans(settings, after)


def _moves(old: Sequence[Branch], new: Sequence[Branch]) -> Moves:
    """A branch is known by all that it holds; failing that by its two nodes, if no other could be meant.

    One that keeps its place and all but one of its nodes has been led elsewhere.
    """
    moves: dict[int, int] = {}
    ways: list[Callable[[Branch], object]] = [id, lambda branch: branch, attrgetter("label")]
    for known_by, is_whole in zip(ways, (True, True, False), strict=True):
        alike = defaultdict[object, tuple[list[int], list[int]]](lambda: ([], []))
        for side, (branches, taken) in enumerate(((old, set(moves)), (new, set(moves.values())))):
            for at, branch in enumerate(branches):
                if at not in taken:
                    alike[known_by(branch)][side].append(at)
        for ours, theirs in alike.values():
            if len(old) == len(new) and len(ours) != len(theirs):  # Twins, of which one has been retyped.
                ours = theirs = [at for at in ours if at in theirs]
            moves |= zip(ours, theirs, strict=False) if is_whole or len(ours) == len(theirs) else ()
    for at in set(range(len(old))) - set(moves) - set(moves.values()) if len(old) == len(new) else ():
        if any(old[at].replaced(**{key: as_dict(new[at])[key]}) == new[at] for key in ("from", "to")):
            moves[at] = at
    return moves


def _name_ends(own: list[Any], old: list[Entry], new: list[Entry], moves: Moves) -> None:
    """An end of a scenario's whole tree takes its new name too, so that its distributions still find it."""
    forks, names = {str(branch.get("from")) for branch in own}, {}
    for was, now in moves.items():
        ends = old[was]["to"], new[now]["to"]
        if ends[0] != ends[1] and forks.isdisjoint(ends):
            with suppress(InputError):  # It has no such branch.
                names[row_of(own, address(old, was))] = ends[1]
    for row, name in names.items():
        own[row]["to"] = name


def _changes_left(
    changes: Entry, old: list[Entry], new: list[Entry], moves: Moves, keeps_all: bool
) -> dict[str, Any]:
    def entries() -> Iterator[Entry]:
        nodes = {branch[key] for branch in old for key in ("from", "to")}
        gone = nodes - {branch[key] for branch in new for key in ("from", "to")}
        for change in branches_of(changes):
            if change.get("add") is True:
                if {str(change.get("from")), str(change.get("to"))} & gone and not keeps_all:
                    gone |= {str(change.get("to"))} - nodes
                else:
                    yield change
                continue
            try:
                row = row_of(old, change)
            except InputError:  # The scenario's own row says so.
                yield change
                continue
            if row in moves:
                yield {key: one for key, one in change.items() if key != "nth"} | address(new, moves[row])
            elif keeps_all:
                yield change

    if not branches_of(changes):
        return changes
    rest = {key: one for key, one in changes.items() if key != "branches"}
    return rest | ({"branches": kept} if (kept := list(entries())) else {})


def _with_inputs(before: Settings, after: Settings, moves: Moves, keeps_all: bool = False) -> Settings:
    """The ranges, groups and maps of the tree's typed numbers follow their branches."""
    old, new = (
        {place: one for place, one in (settings.tree.inputs if settings.tree else {}).items() if one.is_typed}
        for settings in (before, after)
    )
    now = {one: new.get((moves.get(at, -1), key)) for (at, key), one in old.items()}
    labels = {one.label: other and other.label for one, other in now.items()}

    def followed(entry: Variation) -> Variation | None:
        if entry.kind != "number":
            return entry
        if not entry.key:
            label = labels.get(str(entry.name), entry.name)
            return entry.replaced(name=label) if label else None
        fitting = [one for one in now if one.id == entry.id] or [
            one for one in now if all(ours in (None, its) for ours, its in zip(entry.id, one.id, strict=True))
        ]
        if len(fitting) != 1:
            return None if entry.key.startswith("branch_") and not after.tree else entry
        other = now[fitting[0]]
        return entry.replaced(**other.id._asdict()) if other else None

    decision = after.decision.with_inputs(lambda old: labels.get(old, old) or (old if keeps_all else None))
    entries = (followed(entry) or (entry if keeps_all else None) for entry in decision.parameters)
    return after.replaced(decision=decision.replaced(parameters=tuple(filter(None, entries))))
