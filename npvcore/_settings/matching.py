"""Which entries of a list an entry of a scenario names.

Entries are tables as the analysis file spells them. Their *place* is their name, arm, state and transition.
Entries that share a place and differ in their times are its *phases*.
"""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any

from npvcore._settings.without_records import TRANSITION_KINDS

Entry = dict[str, Any]
Rows = dict[int, Entry]
"""Some entries, by their positions in the list."""

PLACE = ("name", "arm", "state", "from", "to")
TIMES = ("after", "until", "at", "clock")
KINDS = (*TRANSITION_KINDS, "hazard_ratio", "relative_risk")
"""The amounts of which an entry has only one."""
OF_ITEMS = ("cost", "utility")
AMOUNTS = (*KINDS, *OF_ITEMS)
_DEFAULTS = {"after": 0, "clock": "study", "per": "year", "source": ""}


@dataclass(frozen=True)
class Match:
    change: Entry
    rows: Rows
    """The entries that it names."""
    reach: Rows
    """With a name, all that have its place, whatever their phase."""
    passed_over: Rows
    """Those that fit it too, but have an arm, a state or times that it does not give."""


def named_by(change: Entry, entries: Rows, restated: Collection[int] = ()) -> Match:
    """The entries that have the place that a change gives, and of those the ones that fit it best.

    ``restated`` are the positions that the scenario's other entries repeat as they are. They lose any tie.
    """
    reach = _like(change, entries, PLACE) or _misplaced(change, entries)
    reach = _preferring(reach, lambda entry: bool(given(change, OF_ITEMS) & set(entry)))
    rows = reach if change.get("name") or _is_cut(change) else _on_time(change, reach)
    rows = {row: entry for row, entry in rows.items() if row not in restated} or rows
    if _is_cut(change):
        return Match(change, rows, rows, {})
    rows = _best_phases(change, rows)
    rows = _preferring(rows, lambda entry: bool(given(change, (*KINDS, "parameters")) & set(entry)))
    exact = _where(rows, lambda entry: identity(entry) <= set(change))
    named = _like(change, exact, change) or exact or rows
    passed_over = {row: entry for row, entry in rows.items() if row not in named}
    return Match(change, named, reach if change.get("name") else named, passed_over)


def restates(change: Entry, entry: Entry) -> bool:
    """Whether it gives all that identifies the entry, and nothing that differs from it."""
    return agrees(change, entry) and identity(entry) <= set(change)


def agrees(change: Entry, entry: Entry, keys: Iterable[str] | None = None) -> bool:
    """On those of the keys that the change gives; by default, on all that it gives."""
    return all(value(change, key) == value(entry, key) for key in keys or change if key in change)


def value(entry: Entry, key: str) -> Any:
    """What a key holds, or None where it is absent, false or its default. A name is always text."""
    found = entry.get(key)
    if found is None or found is False or found == _DEFAULTS.get(key):
        return None
    if key == "at" and entry.get("to"):  # The cost of a transition is always due at once.
        return None
    return str(found) if key in PLACE else found


def given(entry: Entry, keys: Iterable[str]) -> set[str]:
    return {key for key in keys if value(entry, key) is not None}


def identity(entry: Entry) -> set[str]:
    """The keys that tell it from others."""
    return given(entry, (*PLACE, *TIMES))


def place(entry: Entry) -> tuple[str | None, ...]:
    return tuple(value(entry, key) for key in PLACE)


def window(entry: Entry) -> tuple[float, float]:
    """When it begins and ends, in years. A time that is no number is left to the schema."""
    after, until, at = (value(entry, key) for key in ("after", "until", "at"))
    if isinstance(at, int | float):
        return at, at
    begin = after if isinstance(after, int | float) else 0
    end = until if isinstance(until, int | float) else math.inf
    return begin, end


def overlap(change: Entry, entry: Entry) -> bool:
    after, until = window(change)
    begin, end = window(entry)
    return after <= begin <= until if begin == end else after < end and begin < until


def _is_cut(change: Entry) -> bool:
    """A beginning or an end, given alone, is that of the whole course and names no phase."""
    return set(change) - set(PLACE) in ({"after"}, {"until"})


def _on_time(change: Entry, rows: Rows) -> Rows:
    """With no name to go by, an entry is known by its times, or else by its amount."""
    if on_time := _like(change, rows, TIMES):
        return on_time
    return _where(_like(change, rows, (*AMOUNTS, "parameters")), lambda entry: overlap(change, entry))


def _best_phases(change: Entry, rows: Rows) -> Rows:
    """Of each place, those with most of the times that are given; where a time is new, with the amount."""
    times = [key for key in TIMES if key in change]

    def fit(entry: Entry) -> tuple[int, bool]:
        met = sum(agrees(change, entry, [key]) for key in times)
        return met, met < len(times) and agrees(change, entry, AMOUNTS)

    best: dict[object, tuple[int, bool]] = {}
    for entry in rows.values():
        best[place(entry)] = max(fit(entry), best.get(place(entry), (0, False)))
    return _where(rows, lambda entry: fit(entry) == best[place(entry)])


def _misplaced(change: Entry, entries: Rows) -> Rows:
    """The one transition or effect that the change has under another transition, if there is only one.

    It has the same name; or else the same amount, and no end that contradicts the change's.
    """
    found = _where(_like(change, entries, ("name", "arm")), lambda entry: bool(given(entry, KINDS)))
    if not change.get("name"):
        found = _where(found, lambda entry: agrees(change, entry, (*AMOUNTS, *given(entry, ("from", "to")))))
    return found if len(found) == 1 else {}


def _like(change: Entry, rows: Rows, keys: Iterable[str]) -> Rows:
    """Those that agree with it on the keys that it gives."""
    for key in filter(change.__contains__, keys):
        wanted = value(change, key)
        rows = {row: entry for row, entry in rows.items() if value(entry, key) == wanted}
    return rows


def _where(rows: Rows, test: Callable[[Entry], bool]) -> Rows:
    return {row: entry for row, entry in rows.items() if test(entry)}


def _preferring(rows: Rows, test: Callable[[Entry], bool]) -> Rows:
    return _where(rows, test) or rows
