"""A scenario's changes to a tree, and the arms that its ends enter by their root's name.

Trees and branches are tables as the analysis file spells them, since a scenario's are not checked.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from npvcore._errors import InputError, listing, unknown_name
from npvcore._settings.matching import Entry, given

_CHANCE = ("probability", "rest")


def label_of(branch: Entry) -> str:
    return f"{branch.get('from')} → {branch.get('to')}"


def branches_of(tree: Mapping[str, Any]) -> list[Entry]:
    """Those that are tables. Any other is refused when the scenario is analysed."""
    every = tree.get("branches")
    return [one for one in every if isinstance(one, dict)] if isinstance(every, list) else []


def amended(branches: list[Entry], changes: list[Entry]) -> list[Entry]:
    """Of a node's two branches, the one that is given no new probability takes the rest."""
    after = dict(enumerate(branches))
    moved, settled = set[int](), set[int]()
    for row, change in zip(rows_of(branches, changes), changes, strict=True):
        old = after.get(row, {})
        kept = {key: one for key, one in old.items() if key not in _CHANCE or not given(change, _CHANCE)}
        keys = kept | {key: one for key, one in change.items() if key not in ("nth", "add")}
        after[row] = {key: one for key, one in keys.items() if one is not False}
        settled |= {row} if change.keys() & set(_CHANCE) else set()
        moved |= {row} if after[row].get("probability") not in (None, old.get("probability")) else set()
    for row in moved:
        others = [
            at for at, one in after.items() if str(one["from"]) == str(after[row]["from"]) and at != row
        ]
        if len(others) == 1 and others[0] not in settled:
            keys = {key: one for key, one in after[others[0]].items() if key != "probability"}
            after[others[0]] = keys | {"rest": True}
    return list(after.values())


def rows_of(branches: list[Entry], changes: list[Entry]) -> list[int]:
    """The branch that each change is for. Those that are added follow the others."""
    rows: list[int] = []
    for change in changes:
        is_new = change.get("add") is True and given(change, ("from", "to")) == {"from", "to"}
        row = max([len(branches) - 1, *rows]) + 1 if is_new else row_of(branches, change)
        if row in rows:
            raise InputError(f"The branch {label_of(change)} is changed twice. Put its changes in one entry.")
        rows.append(row)
    return rows


def row_of(branches: list[Entry], change: Entry) -> int:
    if given(change, ("from", "to")) != {"from", "to"}:
        raise InputError("A change to a branch does not say which. Give it the branch's from and to.")
    label, labels = label_of(change), list(map(label_of, branches))
    rows = [row for row, other in enumerate(labels) if other == label]
    if not rows:
        error = unknown_name("branch", label, list(dict.fromkeys(labels)), "the changes")
        raise InputError(f"{error} If it is meant to be a new one, give it add = true.")
    nth = change.get("nth", 1 if len(rows) == 1 else 0)
    if isinstance(nth, bool) or nth not in range(1, len(rows) + 1):
        has = f"{len(rows)} branches" if rows[1:] else "one branch"
        remedy = f"Say which, with nth from 1 to {len(rows)}." if rows[1:] else "Leave out nth."
        raise InputError(f"The tree has {has} {label}. {remedy}")
    return rows[int(nth) - 1]


def address(branches: list[Entry], row: int) -> Entry:
    """The keys by which a change names that branch."""
    alike = [at for at, one in enumerate(branches) if label_of(one) == label_of(branches[row])]
    keys = {key: branches[row][key] for key in ("from", "to")}
    return keys | ({"nth": alike.index(row) + 1} if alike[1:] else {})


def name_arms(raw: dict[str, Any], arms: Mapping[str, str], may_share: bool = False) -> None:
    """Have the ends of those roots name those arms of the model, where they name none; in scenarios too."""
    main = raw.get("tree", {})
    before = branches_of(main)
    named = _with_arms(main.get("arms"), before, arms, may_share)
    for scenario in raw.get("scenarios", {}).values():
        tree = scenario.get("tree") or {}
        changes, roots = branches_of(tree), tree.get("arms", main.get("arms"))
        if changes and scenario.get("replace"):
            tree["branches"] = _with_arms(roots, changes, arms, may_share)
        elif changes:
            for row, arm in _arms_to_keep(roots, before, named, changes, arms, may_share):
                if row in (rows := rows_of(before, changes)):
                    changes[rows.index(row)]["arm"] = arm
                else:
                    tree["branches"].append(address(before, row) | {"arm": arm})
    if before:
        main["branches"] = named


def _arms_to_keep(
    roots: object,
    before: list[Entry],
    named: list[Entry],
    changes: list[Entry],
    arms: Mapping[str, str],
    may_share: bool,
) -> Iterator[tuple[int, object]]:
    """Where a scenario has other ends than the main analysis."""
    with suppress(InputError):  # The scenario's own row says what is wrong.
        wanted = _with_arms(roots, amended(before, changes), arms, may_share)
        for row, (one, other) in enumerate(zip(wanted, amended(named, changes), strict=True)):
            if one.get("arm") != other.get("arm"):
                yield row, one.get("arm", False)


def _with_arms(roots: object, branches: list[Entry], arms: Mapping[str, str], may_share: bool) -> list[Entry]:
    onward = defaultdict[str, set[str]](set)
    for branch in branches:
        onward[str(branch.get("from"))].add(str(branch.get("to")))
    reach = {str(root): _reached(onward, str(root)) for root in roots} if isinstance(roots, list) else {}
    found = []
    for branch in branches:
        whose = [root for root, nodes in reach.items() if str(branch.get("from")) in nodes]
        is_by_name = not (branch.get("arm") or onward[str(branch.get("to"))])
        arm = next((arms[root] for root in whose if root in arms and is_by_name), None)
        if arm and whose[1:] and not may_share:
            raise InputError(
                f"The branch {label_of(branch)} leads the patients of {listing(whose)} each into the model's "
                "arm of the same name, which it could not do under another name. Give each of those arms "
                "last branches of its own first."
            )
        found.append(branch | {"arm": arm} if arm else branch)
    return found


def _reached(onward: Mapping[str, set[str]], root: str) -> set[str]:
    found, latest = set[str](), {root}
    while latest:
        found |= latest
        latest = {to for node in latest for to in onward[node]} - found
    return found
