"""A Markov model's plain numbers as a matrix: those with no window, and no curve."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.state.sketch import Arrow
from npvcore._data.files.numbers import typed_amount, typed_number
from npvcore._errors import InputError, listing
from npvcore._settings.without_records import Effect, MarkovCohort, TransitionEntry, TransitionKind
from npvcore._words import family_label, in_digits

PLAIN: tuple[TransitionKind, ...] = ("probability", "count", "rate")
Cells = dict[Arrow, float | None]
ROUNDING = 0.0051
"""How far from 1 a row of rounded probabilities may add up."""
E = TypeVar("E", bound=TransitionEntry | Effect)


class Retyped(NamedTuple):
    transitions: list[TransitionEntry]
    replaced: list[TransitionEntry]
    """The entries that made way, unless they were only the bare number in the cell."""


def usual_kind(cohort: MarkovCohort) -> TransitionKind:
    kinds = Counter(entry.kinds[0] for entry in cohort.transitions if _is_plain(entry))
    return kinds.most_common(1)[0][0] if kinds else "probability" if cohort.cycle else "rate"


def kind_on(cohort: MarkovCohort, arrow: Arrow) -> TransitionKind | None:
    """Of the plain numbers on an arrow, if they are of one."""
    kinds = {entry.kinds[0] for entry in cohort.transitions if _is_plain(entry) and _ends(entry) == arrow}
    return kinds.pop() if len(kinds) == 1 else None


def cells_of(cohort: MarkovCohort, kind: TransitionKind, arm: str | None) -> Cells:
    """With no arm, those that all share."""
    cells: Cells = {}
    for entry in cohort.transitions:
        if _is_shown(entry, kind, arm):
            cells[_ends(entry)] = (cells.get(_ends(entry)) or 0) + getattr(entry, kind)
    return cells


def differing(cells: Cells, shown: Cells) -> Cells:
    """The cells that say something other than is shown, to the figures that a spreadsheet copies."""

    def is_same(value: float | None, old: float | None) -> bool:
        return value == old or (value is not None and old is not None and math.isclose(value, old))

    return {ends: value for ends, value in cells.items() if not is_same(value, shown.get(ends))}


def hidden_under(
    cohort: MarkovCohort, kind: TransitionKind, arm: str | None, cells: Cells
) -> list[TransitionEntry]:
    """The transitions whose cell looks blank and now gets a number: a curve, a rate, one arm's own."""
    shown = cells_of(cohort, kind, arm)
    filled = {ends for ends, value in cells.items() if value is not None and ends not in shown}
    return [entry for entry in cohort.transitions if _ends(entry) in filled and _serves(entry, arm)]


def can_be_added_to(entry: TransitionEntry, kind: TransitionKind) -> bool:
    """A probability and its count, or a number for all arms and for one, say one thing twice."""
    return not _is_plain(entry) or (entry.kinds == ["rate"]) != (kind == "rate")


def with_cells(
    cohort: MarkovCohort, kind: TransitionKind, arm: str | None, cells: Cells, adds: bool = False
) -> Retyped:
    """The transitions with some cells retyped. A cell that keeps its number keeps its entries as they are.

    A new number keeps its entry's error and source. If it is for one arm, the others keep what they shared.
    It replaces what is hidden under a blank cell, unless it ``adds`` to that.
    """
    cells = differing(cells, cells_of(cohort, kind, arm))
    hidden = [] if adds else hidden_under(cohort, kind, arm, cells)
    transitions, replaced = list(cohort.transitions), []
    for ends, value in cells.items():
        shown = [entry for entry in transitions if _ends(entry) == ends and _is_shown(entry, kind, arm)]
        old = shown + [entry for entry in hidden if _ends(entry) == ends]
        new = [] if value is None else [_retyped(shown[0] if shown else None, ends, kind, arm, value)]
        is_carried_on = bool(shown and new and new[0].se == shown[0].se)
        is_bare = bool(shown) and not (shown[0].se or shown[0].name or shown[0].source)
        replaced += old[1:] if is_carried_on or is_bare else old
        transitions = with_replaced(transitions, old, new, arm, cohort.arms)
        if arm and new:
            transitions = _shared_again(transitions, new[0], cohort.arms)
    for state in {entry.origin for entry in hidden if entry.count is not None}:
        counts = [entry for entry in transitions if entry.origin == state and _is_shown(entry, "count", arm)]
        if kind != "count" and any(entry.to != state for entry in counts):
            raise InputError(
                f'The transitions out of "{state}" are counts, and replacing one would change the shares of '
                "the others. Type a count, or paste the whole row."
            )
        if kind != "count":
            transitions = with_replaced(transitions, counts, [], arm, cohort.arms)
            replaced += counts
    return Retyped(transitions, [entry.replaced(arm=entry.arm or arm) for entry in replaced])


def with_replaced(
    entries: Sequence[E], old: Sequence[E], new: Sequence[E], arm: str | None, arms: Sequence[str]
) -> list[E]:
    """With ``new`` where ``old`` stood. If that is for one arm, the others keep what they shared."""
    others = [other for other in arms if arm not in (None, other)]
    theirs: list[E] = []
    for entry in (entry for entry in old if entry.arm is None):
        # One name keeps them on one draw.
        name = entry.name or (_joint_name(entry) if len(others) > 1 else None)
        theirs += [cast(E, entry.replaced(arm=other, name=name)) for other in others]
    place = min((entries.index(entry) for entry in old), default=len(entries))
    kept = [entry for entry in entries if entry not in old]
    return [*kept[:place], *theirs, *new, *kept[place:]]


def off_the_diagonal(cells: Cells, whole: Cells, kind: TransitionKind) -> Cells:
    """Unless it is a count, a cell of the diagonal is the remainder of its row in the ``whole`` matrix."""
    if kind == "count":
        return cells
    staying = {a: value for (a, b), value in cells.items() if a == b and value is not None}
    leaving = {
        state: sum(value or 0 for (a, b), value in whole.items() if a == state != b) for state in staying
    }
    # Noughts all down the diagonal stand for blanks.
    is_filled = any(staying[state] and leaving[state] for state in staying)
    for state, value in staying.items():
        total = value + leaving[state]
        if kind == "rate" and value and abs(total) > ROUNDING:
            raise InputError(f'Those who stay in "{state}" have no rate. Leave that cell blank.')
        if kind != "rate" and (value or (is_filled and total)) and abs(total - 1) > ROUNDING:
            raise InputError(
                f'The row of "{state}" adds up to {in_digits(total, 4)}, and not to 1. Correct it, or leave '
                "blank the chance of staying, which is the remainder."
            )
    return {(a, b): value for (a, b), value in cells.items() if a != b}


def number_in(text: str, decimal: str = ".") -> float | None:
    """A cell's number, which may be a percentage. A dash is a blank.

    >>> number_in("83%"), number_in("1,000"), number_in("1,000", ","), number_in("–")
    (0.83, 1000.0, 1.0, None)
    """
    text = text.strip()
    if text in ("-", "–", "—", "#", "*"):
        return None
    digits = text.removesuffix("%")
    if decimal == "," or digits != text:
        digits = digits.replace(".", "").replace(",", ".") if "," in digits else digits
    number = typed_number(digits)
    return round(number / 100, 14) if number and text.endswith("%") else number


def typed_in(text: str, kind: str) -> float | None:
    """The number that is typed in one cell, or on an arrow. Only a count can have thousands."""
    return typed_amount(text) if kind == "count" else number_in(text, ",")


def arrows_in_words(transitions: Iterable[TransitionEntry]) -> str:
    return listing(dict.fromkeys(arrow_label(*_ends(entry)) for entry in transitions))


def on_arrows(cohort: MarkovCohort) -> Mapping[Arrow, str]:
    """A few characters for each."""
    every: dict[Arrow, list[TransitionEntry]] = {}
    for entry in cohort.transitions:
        every.setdefault(_ends(entry), []).append(entry)
    return {
        ends: "varies"
        if len(transitions) > 2 or any(entry.arm or entry.after or entry.until for entry in transitions)
        else " + ".join(map(_short, transitions))
        for ends, transitions in every.items()
    }


def _short(entry: TransitionEntry) -> str:
    if entry.family or entry.rest:
        return family_label(entry.family) if entry.family else "the rest"
    return in_digits(getattr(entry, entry.kinds[0]), 4) + {
        "rate": " a year",
        "population": " × usual",
    }.get(entry.kinds[0], "")


def _is_plain(entry: TransitionEntry) -> bool:
    return bool(entry.kinds) and entry.kinds[0] in PLAIN and not (entry.after or entry.until)


def _ends(entry: TransitionEntry) -> Arrow:
    return entry.origin, entry.to


def _is_shown(entry: TransitionEntry, kind: TransitionKind, arm: str | None) -> bool:
    return _is_plain(entry) and entry.kinds == [kind] and entry.arm in (None, arm)


def _serves(entry: TransitionEntry, arm: str | None) -> bool:
    return arm is None or entry.arm in (None, arm)


def _joint_name(entry: TransitionEntry | Effect) -> str:
    return arrow_label(entry.origin or "any state", entry.to or "any state")


def _retyped(
    old: TransitionEntry | None, ends: Arrow, kind: TransitionKind, arm: str | None, value: float
) -> TransitionEntry:
    """A number that leaves those which it shared leaves their name too. Nought has no standard error."""
    entry = old or TransitionEntry.model_validate({"from": ends[0], "to": ends[1]})
    keeps_name = entry.arm == arm and (arm is None or entry.name != _joint_name(entry))
    is_certain = value == 0 or (kind == "probability" and value == 1)
    return entry.replaced(
        **{kind: value},
        arm=arm,
        name=entry.name if keeps_name else None,
        se=None if is_certain else entry.se,
    )


def _shared_again(
    transitions: list[TransitionEntry], typed: TransitionEntry, arms: Sequence[str]
) -> list[TransitionEntry]:
    """With one entry for all arms, if the ``typed`` one has come to be the same as each other arm's."""
    alike = [entry for entry in transitions if entry.without("arm", "name") == typed.without("arm", "name")]
    names = {entry.name for entry in alike} - {None, _joint_name(typed)}
    if Counter(entry.arm for entry in alike) != Counter(arms) or len(names) > 1:
        return transitions
    return with_replaced(
        transitions, alike, [typed.replaced(arm=None, name=next(iter(names), None))], None, arms
    )
