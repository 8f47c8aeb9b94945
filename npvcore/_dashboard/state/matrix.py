"""A typed model's plain numbers as a matrix: those with no window, and no curve."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar, cast

from npvcore._core.diagram import arrow_label
from npvcore._dashboard.state.sketch import Arrow
from npvcore._data.files.numbers import typed_amount, typed_number
from npvcore._errors import InputError
from npvcore._settings.without_records import Effect, MoveKind, TypedCohort, TypedMove
from npvcore._words import family_label, in_digits

PLAIN: tuple[MoveKind, ...] = ("probability", "count", "rate")
Cells = dict[Arrow, float | None]
ROUNDING = 0.0051
"""How far from 1 a row of rounded probabilities may add up."""
E = TypeVar("E", bound=TypedMove | Effect)


class Retyped(NamedTuple):
    moves: list[TypedMove]
    replaced: list[TypedMove]
    """The entries that made way, unless they were only the bare number in the cell."""


def usual_kind(cohort: TypedCohort) -> MoveKind:
    kinds = Counter(move.kinds[0] for move in cohort.moves if _is_plain(move))
    return kinds.most_common(1)[0][0] if kinds else "probability" if cohort.cycle else "rate"


def kind_on(cohort: TypedCohort, arrow: Arrow) -> MoveKind | None:
    """Of the plain numbers on an arrow, if they are of one."""
    kinds = {move.kinds[0] for move in cohort.moves if _is_plain(move) and _ends(move) == arrow}
    return kinds.pop() if len(kinds) == 1 else None


def cells_of(cohort: TypedCohort, kind: MoveKind, arm: str | None) -> Cells:
    """With no arm, those that all share."""
    cells: Cells = {}
    for move in cohort.moves:
        if _is_shown(move, kind, arm):
            cells[_ends(move)] = (cells.get(_ends(move)) or 0) + getattr(move, kind)
    return cells


def differing(cells: Cells, shown: Cells) -> Cells:
    """The cells that say something other than is shown, to the figures that a spreadsheet copies."""

    def is_same(value: float | None, old: float | None) -> bool:
        return value == old or (value is not None and old is not None and math.isclose(value, old))

    return {ends: value for ends, value in cells.items() if not is_same(value, shown.get(ends))}


def hidden_under(cohort: TypedCohort, kind: MoveKind, arm: str | None, cells: Cells) -> list[TypedMove]:
    """The entries of moves whose cell looks blank and now gets a number: a curve, a rate, one arm's own."""
    shown = cells_of(cohort, kind, arm)
    filled = {ends for ends, value in cells.items() if value is not None and ends not in shown}
    return [move for move in cohort.moves if _ends(move) in filled and _serves(move, arm)]


def can_be_added_to(move: TypedMove, kind: MoveKind) -> bool:
    """A move's probability and its count, or its number for all arms and for one, say one thing twice."""
    return not _is_plain(move) or (move.kinds == ["rate"]) != (kind == "rate")


def with_cells(
    cohort: TypedCohort, kind: MoveKind, arm: str | None, cells: Cells, adds: bool = False
) -> Retyped:
    """The moves with some cells retyped. A cell that keeps its number keeps its entries as they are.

    A new number keeps its entry's error and source. If it is for one arm, the others keep what they shared.
    It replaces what is hidden under a blank cell, unless it ``adds`` to that.
    """
    cells = differing(cells, cells_of(cohort, kind, arm))
    hidden = [] if adds else hidden_under(cohort, kind, arm, cells)
    moves, replaced = list(cohort.moves), []
    for ends, value in cells.items():
        shown = [move for move in moves if _ends(move) == ends and _is_shown(move, kind, arm)]
        old = shown + [move for move in hidden if _ends(move) == ends]
        new = [] if value is None else [_retyped(shown[0] if shown else None, ends, kind, arm, value)]
        is_carried_on = bool(shown and new and new[0].se == shown[0].se)
        is_bare = bool(shown) and not (shown[0].se or shown[0].name or shown[0].source)
        replaced += old[1:] if is_carried_on or is_bare else old
        moves = with_replaced(moves, old, new, arm, cohort.arms)
        if arm and new:
            moves = _shared_again(moves, new[0], cohort.arms)
    for state in {move.origin for move in hidden if move.count is not None}:
        counts = [move for move in moves if move.origin == state and _is_shown(move, "count", arm)]
        if kind != "count" and any(move.to != state for move in counts):
            raise InputError(
                f'The moves out of "{state}" are counts, and replacing one would change the shares of the '
                "others. Type a count, or paste the whole row."
            )
        if kind != "count":
            moves = with_replaced(moves, counts, [], arm, cohort.arms)
            replaced += counts
    return Retyped(moves, [move.replaced(arm=move.arm or arm) for move in replaced])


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


def off_the_diagonal(cells: Cells, whole: Cells, kind: MoveKind) -> Cells:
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


def on_arrows(cohort: TypedCohort) -> Mapping[Arrow, str]:
    """A few characters for each."""
    every: dict[Arrow, list[TypedMove]] = {}
    for move in cohort.moves:
        every.setdefault((move.origin, move.to), []).append(move)
    return {
        ends: "varies"
        if len(moves) > 2 or any(move.arm or move.after or move.until for move in moves)
        else " + ".join(map(_short, moves))
        for ends, moves in every.items()
    }


def _short(move: TypedMove) -> str:
    if move.family or move.rest:
        return family_label(move.family) if move.family else "the rest"
    return in_digits(getattr(move, move.kinds[0]), 4) + {"rate": " a year", "population": " × usual"}.get(
        move.kinds[0], ""
    )


def _is_plain(move: TypedMove) -> bool:
    return bool(move.kinds) and move.kinds[0] in PLAIN and not (move.after or move.until)


def _ends(move: TypedMove) -> Arrow:
    return move.origin, move.to


def _is_shown(move: TypedMove, kind: MoveKind, arm: str | None) -> bool:
    return _is_plain(move) and move.kinds == [kind] and move.arm in (None, arm)


def _serves(move: TypedMove, arm: str | None) -> bool:
    return arm is None or move.arm in (None, arm)


def _joint_name(entry: TypedMove | Effect) -> str:
    return arrow_label(entry.origin or "any state", entry.to or "any state")


def _retyped(old: TypedMove | None, ends: Arrow, kind: MoveKind, arm: str | None, value: float) -> TypedMove:
    """A number that leaves those which it shared leaves their name too. Nought has no standard error."""
    move = old or TypedMove.model_validate({"from": ends[0], "to": ends[1]})
    keeps_name = move.arm == arm and (arm is None or move.name != _joint_name(move))
    is_certain = value == 0 or (kind == "probability" and value == 1)
    return move.replaced(
        **{kind: value}, arm=arm, name=move.name if keeps_name else None, se=None if is_certain else move.se
    )


def _shared_again(moves: list[TypedMove], typed: TypedMove, arms: Sequence[str]) -> list[TypedMove]:
    """With one entry for all arms, if the ``typed`` one has come to be the same as each other arm's."""
    alike = [move for move in moves if move.without("arm", "name") == typed.without("arm", "name")]
    names = {move.name for move in alike} - {None, _joint_name(typed)}
    if Counter(move.arm for move in alike) != Counter(arms) or len(names) > 1:
        return moves
    return with_replaced(moves, alike, [typed.replaced(arm=None, name=next(iter(names), None))], None, arms)
