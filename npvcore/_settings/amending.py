"""A scenario's changes, made to the tables and lists of the main analysis."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

from npvcore._errors import InputError, listing
from npvcore._formulas.scope import Scope
from npvcore._settings import branches
from npvcore._settings.matching import (
    AMOUNTS,
    KINDS,
    OF_ITEMS,
    PLACE,
    Entry,
    Match,
    Rows,
    agrees,
    given,
    named_by,
    overlap,
    place,
    restates,
    value,
    window,
)
from npvcore._words import in_digits, name_key, year_in

_WHOLE_LISTS = {"discount_steps": "after", "utility_norms": "age"}
"""Each is one value, a curve over time or age, with the key of its rows."""
_WITH_TRUTH_VALUES = ("profile", "profiles")
"""In these, false is a covariate's value. Elsewhere it takes a setting away."""
_IF_NEW = "If it is meant to be a new one, give it add = true."
_TO_KEEP = "List all that are to be kept."
_UNCERTAINTY = ("se", "lower", "upper")


@dataclass
class Amending:
    doubts: list[str] = field(default_factory=list)
    """On each change so far that could have meant something else."""

    def table(self, base: Mapping[str, Any], changes: Mapping[str, Any]) -> Entry:
        """With the keys that are given. False, or an empty list or table, takes a setting away."""
        result = dict(base)
        for key, new in changes.items():
            old = base.get(key)
            if new is False or (new == [] and key == "waning"):
                result.pop(key, None)
            elif new and isinstance(new, dict):
                result[key] = self._inner_table(key, old if isinstance(old, dict) else {}, new)
            elif new and isinstance(new, list) and all(isinstance(entry, dict) for entry in new):
                result[key] = self._list(key, old if isinstance(old, list) else [], new)
            else:
                result[key] = new
        return result

    def without_narrower_families(self, curves: Entry, changes: Entry) -> Entry:
        """A new family is for all that it covers: every transition, or every arm of one."""
        result = dict(curves)
        if changes.get("family", curves.get("family", "auto")) != curves.get("family", "auto"):
            for key in {"transitions", "endpoints"} - set(changes):
                result.pop(key, None)
        entries = changes.get("transitions")
        listed = [one for one in entries if isinstance(one, dict)] if isinstance(entries, list) else []
        old = result.get("transitions", [])
        for change in listed:
            if change.get("arm") or any(restates(change, entry) for entry in old):
                continue
            covered = [entry for entry in old if "arm" in entry and agrees(change, entry, ("from", "to"))]
            if lost := [entry for entry in covered if place(entry) not in map(place, listed)]:
                result["transitions"] = [entry for entry in result["transitions"] if entry not in lost]
                self._doubt(change, f"is for every arm, and replaces {_listed(lost)}. {_TO_KEEP}")
        return result

    def _inner_table(self, key: str, old: Entry, new: Entry) -> Entry:
        if key in _WITH_TRUTH_VALUES:
            return old | new
        if key == "price_index":
            new = {str(year_in(year) or year): level for year, level in new.items()}
        return self._entry(old, new) if key in ("survival", "progression_free") else self.table(old, new)

    def _list(self, key: str, old: list[Entry], changes: list[Entry]) -> list[Entry]:
        if key in _WHOLE_LISTS:
            return self._whole_list(key, old, changes)
        if key == "unit_costs":
            return self._by_item(old, changes)
        if key == "branches":
            return branches.amended(old, changes) if old else [self.table({}, one) for one in changes]
        before = dict(enumerate(old))
        after = dict(before)
        added = [change for change in changes if change.get("add") is True]
        matches = _matches([change for change in changes if change.get("add") is not True], before)
        named = {row for match in matches for row in match.rows}
        for group in _groups(matches):
            if _is_rewriting(group):
                self._rewrite(group, after)
                added += [match.change for match in group]
                continue
            for match in group:
                if match.rows:
                    self._change(match, after, named)
                else:
                    self._add(match.change, key, old)
                    added.append(match.change)
        new = [self.table({}, change | {"add": False}) for change in added]
        return [*after.values(), *new, *_counts_that_stay(before, after)]

    def _by_item(self, old: list[Entry], changes: list[Entry]) -> list[Entry]:
        """An item keeps its spelling. One that is changed twice is listed twice, and so is refused."""
        rows = {name_key(entry["item"]): row for row, entry in enumerate(old)}
        after = list(old)
        for change in changes:
            if (row := rows.pop(name_key(str(change.get("item"))), None)) is None:
                after.append(self.table({}, change | {"add": False}))
            else:
                after[row] = self.table(old[row], change | {"item": old[row]["item"]})
        return after

    def _whole_list(self, key: str, old: list[Entry], new: list[Entry]) -> list[Entry]:
        by = _WHOLE_LISTS[key]
        listed = [entry.get(by) for entry in new]
        lost = [in_digits(entry[by]) for entry in old if entry[by] not in listed]
        if lost and len(lost) + len(new) == len(old):
            what = key.replace("_", " ")
            self.doubts.append(
                f"This scenario's {what} do without those at {listing(lost)} years. {_TO_KEEP}"
            )
        return [self.table({}, entry) for entry in new]

    def _change(self, match: Match, after: Rows, named: set[int]) -> None:
        """``named`` are the rows that some entry of the scenario names."""
        change = match.change
        parts = {row: _for_phase(change, entry, match.rows) for row, entry in match.rows.items()}
        kept = {row: part for row, part in parts.items() if part is not None}
        if cut := [entry for row, entry in match.rows.items() if row not in kept]:
            self._doubt(change, f"leaves no time for {_listed(cut)}, so the scenario does without.")
        for row in after.keys() & parts.keys():
            if row in kept:
                after[row] = self._entry(after[row], kept[row])
            else:
                del after[row]
        if all(agrees(part, match.rows[row]) for row, part in kept.items()):
            return
        fitted = _listed(match.rows[row] for row in kept)
        if len(kept) > 1 and not _is_one_number(match, kept):
            self._doubt(change, f"changes {len(kept)} entries: {fitted}. If it is for one, say which.")
        elif not agrees(change, match.rows[min(kept)], PLACE):
            self._doubt(change, f"takes the place of {fitted}. {_IF_NEW}")
        elif others := [entry for row, entry in match.passed_over.items() if row not in named]:
            self._doubt(change, f"changes that entry alone. List {_listed(others)} too, changed or not.")

    def _entry(self, entry: Entry, change: Entry) -> Entry:
        """A formula, or an amount of another kind, replaces the old one. A new ratio scales its limits."""
        is_new_curve = "parameters" in change and not agrees(change, entry, ["family"])
        kinds = given(change, KINDS)
        if is_new_curve or (kinds and not kinds & set(entry)):
            if given(entry, _UNCERTAINTY) and not set(_UNCERTAINTY) & set(change):
                self._doubt(
                    change, "is a new kind of number, and so is taken as known. Give its uncertainty."
                )
            gone = (*KINDS, "parameters", "knots", *_UNCERTAINTY)
            entry = {key: old for key, old in entry.items() if key not in gone}
        result = self.table(entry, change)
        errors = given(entry, _UNCERTAINTY) - set(change)
        for key in given(change, (*KINDS, "ratio")) - {"family"} if errors else ():
            old, new = _number(entry.get(key)), _number(change[key])
            if new is None:
                self._doubt(change, "is a formula, and so has no uncertainty but that of its parameters.")
                return {kept: one for kept, one in result.items() if kept not in errors}
            if old:
                result |= {end: entry[end] * (new / old) for end in errors - {"se"}}
        return result

    def _rewrite(self, group: list[Match], after: Rows) -> None:
        old = {row: entry for match in group for row, entry in match.reach.items()}
        for row in old:
            after.pop(row, None)
        shared = set.intersection(*map(set, old.values())) - {*AMOUNTS, "after", "until", "at", "source"}
        lost = sorted(key for key in shared if any(key not in match.change for match in group))
        if lost or len(group) < len(old):
            lacking = f", but take over no {' or '.join(lost)}" if lost else ""
            text = (
                f"and those like it replace {_listed(old.values())}{lacking}. Give each in full. {_TO_KEEP}"
            )
            self._doubt(group[0].change, text)

    def _add(self, change: Entry, key: str, old: list[Entry]) -> None:
        """A price, a ratio or a choice for one transition is a key like any other, and is simply set."""
        names = [entry["name"] for entry in old if "name" in entry]
        if key == "schedule" and value(change, "name") in names:
            raise InputError(
                f'No item "{change["name"]}" is for that arm and state. Leave those out to change the item, '
                "or use a new name to add one."
            )
        if key in ("schedule", "moves", "effects", "outside_arms") and "ratio" not in change:
            whose = "" if change.get("arm") or key == "outside_arms" else " for every arm"
            alike = _nearest(value(change, "name") or "", names)
            hint = f' To change "{alike}", give its name, arm and place exactly.' if alike else ""
            self._doubt(change, f"fits none of the main analysis's, and is added{whose}.{hint} {_IF_NEW}")

    def _doubt(self, change: Entry, text: str) -> None:
        self.doubts.append(f"This scenario's entry {_described(change)} {text}")


def _number(amount: object) -> float | None:
    """None for a formula, unless it has only numbers."""
    with suppress(InputError):
        amount = Scope({}, {}).worked(amount) if isinstance(amount, str) else amount
    return amount if isinstance(amount, int | float) else None


def _matches(changes: list[Entry], entries: Rows) -> list[Match]:
    """A change that fits several leaves out those that another repeats as they are."""
    matches = [named_by(change, entries) for change in changes]
    own = [{row for row, entry in match.rows.items() if restates(match.change, entry)} for match in matches]
    restated = set().union(*own)
    return [
        named_by(match.change, entries, restated - rows) if (restated - rows) & match.rows.keys() else match
        for match, rows in zip(matches, own, strict=True)
    ]


def _groups(matches: list[Match]) -> list[list[Match]]:
    """The changes to one item, or to the same entries. The more particular come later, and so hold."""
    groups: dict[object, list[Match]] = {}
    for position, match in enumerate(matches):
        is_item = given(match.change, OF_ITEMS)
        key = value(match.change, "name") if is_item else frozenset(match.reach) or position
        groups.setdefault(key, []).append(match)
    return sorted(groups.values(), key=lambda group: -len(group[0].rows))


def _is_rewriting(group: list[Match]) -> bool:
    """Whether whole entries fall on the same ones, and do not each stand for a phase of their own."""
    if not all(given(match.change, AMOUNTS) for match in group):
        return False
    reached = [row for match in group for row in match.reach]
    if len(set(reached)) == len(reached):
        return False
    pairs = [(match.change, entry) for match in group for entry in match.rows.values()]
    named = {row for match in group for row in match.rows}
    if len(named) == len(pairs) and all(window(change) == window(entry) for change, entry in pairs):
        return False
    return not all(restates(change, entry) for change, entry in pairs)


def _for_phase(change: Entry, entry: Entry, rows: Rows) -> Entry | None:
    """The part of a change that is for one of the entries that it names, or None if that has no time left.

    New times are those of the whole course: they cut any phase short, and lengthen only the first and last.
    """
    if len(rows) == 1 or not {"after", "until"} & set(change):
        return change
    if not overlap(change, entry):
        return None
    after, until = window(change)
    begin, end = window(entry)
    phases = [window(other) for other in rows.values() if place(other) == place(entry)]
    inner = {"after", "until"} if begin == end else set()
    if after <= begin and any(other < begin for other, _ in phases):
        inner.add("after")
    if until >= end and any(other > end for _, other in phases):
        inner.add("until")
    return {key: new for key, new in change.items() if key not in inner}


def _is_one_number(match: Match, parts: Rows) -> bool:
    """Whether a name stands for entries that were alike in all that changes."""
    for key in match.change.keys() - PLACE:
        old = [value(match.rows[row], key) for row, part in parts.items() if key in part]
        if any(one != old[0] for one in old):
            return False
    return bool(match.change.get("name"))


def _counts_that_stay(before: Rows, after: Rows) -> Iterator[Entry]:
    """A count that gives way to another kind of number stays in its state's total, for the others' sake."""
    with_counts = {entry.get("from") for entry in after.values() if "count" in entry}
    for row, new in after.items():
        old = before[row]
        if "count" in old and "count" not in new and old["from"] in with_counts - {old["to"]}:
            kept = ("from", "count", "arm", "after", "until", "clock")
            yield {key: old[key] for key in kept if key in old} | {"to": old["from"]}


def _nearest(name: str, known: list[str]) -> str | None:
    folded = {one.casefold(): one for one in known}
    name = name.casefold()
    alike = get_close_matches(name, folded, 1, 0.7) or [one for one in folded if one in name or name in one]
    return folded[alike[0]] if name and alike else None


def _listed(entries: Iterable[Entry]) -> str:
    return listing(map(_described, entries))


def _described(entry: Entry) -> str:
    """An entry by all that identifies it.

    >>> _described({"name": "Drug", "arm": "New", "to": "Ill", "after": 1})
    '"Drug" (New, any state → Ill, from year 1)'
    """
    origin = value(entry, "from") or value(entry, "state")
    is_transition = given(entry, ("from", "to"))
    where = f"{origin or 'any state'} → {value(entry, 'to') or 'any state'}" if is_transition else origin
    parts = [part for part in (value(entry, "arm"), where) if part]
    for key, words in (("after", "from"), ("until", "to"), ("at", "at")):
        if isinstance(time := value(entry, key), int | float):
            parts.append(f"{words} year {in_digits(time)}")
    name = f'"{entry["name"]}"' if entry.get("name") else ""
    details = f"({', '.join(parts)})" if parts else ""
    return f"{name} {details}".strip() or "with no name"
