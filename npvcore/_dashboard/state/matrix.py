"""A typed model's plain numbers as a matrix: those with no window, and no curve."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from npvcore._dashboard.state.sketch import Arrow
from npvcore._data.files.numbers import typed_number
from npvcore._errors import InputError
from npvcore._settings.without_records import MoveKind, TypedCohort, TypedMove
from npvcore._words import family_label, in_digits

PLAIN: tuple[MoveKind, ...] = ("probability", "count", "rate")
Cells = dict[Arrow, float | None]
_ROUNDING = 0.0051


def usual_kind(cohort: TypedCohort) -> MoveKind:
    kinds = Counter(move.kinds[0] for move in cohort.moves if _is_plain(move))
    return kinds.most_common(1)[0][0] if kinds else "probability" if cohort.cycle else "rate"


def cells_of(cohort: TypedCohort, kind: MoveKind, arm: str | None) -> Cells:
    """With no arm, those that all share."""
    cells: Cells = {}
    for move in cohort.moves:
        if _is_plain(move) and move.kinds == [kind] and move.arm in (None, arm):
            cells[move.origin, move.to] = (cells.get((move.origin, move.to)) or 0) + getattr(move, kind)
    return cells


def with_cells(cohort: TypedCohort, kind: MoveKind, arm: str | None, cells: Cells) -> list[TypedMove]:
    """Each replaces the plain numbers of its move. If it is for one arm, the others keep what they shared."""
    moves = list(cohort.moves)
    for ends, value in cells.items():
        old = [
            move
            for move in moves
            if _is_plain(move) and (move.origin, move.to) == ends and (arm is None or move.arm in (None, arm))
        ]
        place, moves = moves.index(old[0]) if old else len(moves), [move for move in moves if move not in old]
        others = [other for other in cohort.arms if arm not in (None, other)]
        # One name keeps them on one draw.
        name = f"{ends[0]} → {ends[1]}" if len(others) > 1 else None
        new = [
            move.model_copy(update={"arm": other, "name": move.name or name})
            for move in old
            if move.arm is None
            for other in others
        ]
        if value is not None:
            same = next(
                (move for move in old if move.kinds == [kind]),
                TypedMove.model_validate({"from": ends[0], "to": ends[1]}),
            )
            new.append(
                same.model_copy(
                    update={kind: value, "arm": arm, "name": same.name if same.arm == arm else None}
                )
            )
        moves[place:place] = new
    return moves


def off_the_diagonal(cells: Cells, whole: Cells, kind: MoveKind) -> Cells:
    """Unless it is a count, a cell of the diagonal is the remainder of its row in the ``whole`` matrix."""
    if kind == "count":
        return cells
    for state, staying in (
        (a, value) for (a, b), value in cells.items() if a == b and value and kind == "probability"
    ):
        total = staying + sum(value or 0 for (a, b), value in whole.items() if a == state != b)
        if abs(total - 1) > _ROUNDING:
            raise InputError(
                f'The row of "{state}" adds up to {in_digits(total, 4)}, and not to 1. Correct it, or leave '
                "blank the chance "
                "of staying, which is the remainder."
            )
    return {(a, b): value for (a, b), value in cells.items() if a != b}


def pasted(text: str, states: Sequence[str]) -> tuple[list[str], Cells]:
    r"""The states and the cells of a block from a spreadsheet. With no names, it is for the ``states``.

    >>> pasted("\tWell\tDead\nWell\t0.9\t10%", [])
    (['Well', 'Dead'], {('Well', 'Well'): 0.9, ('Well', 'Dead'): 0.1})
    """
    between = "\t" if "\t" in text else ";" if ";" in text else r"\s+"
    rows = [
        [cell.strip() for cell in re.split(between, line.strip(" \r"))]
        for line in text.splitlines()
        if line.strip()
    ]
    columns, origins = list(states), list(states)
    if rows and any(map(_is_name, rows[0][1:])):
        header, *rows = rows
        columns = origins = header[
            len(header) - max((len(row) - _is_name(row[0]) for row in rows), default=0) :
        ]
    if rows and all(_is_name(row[0]) for row in rows):
        origins, rows = [row[0] for row in rows], [row[1:] for row in rows]
        columns = columns or origins
    if (
        not rows
        or len(rows) > len(origins)
        or any(len(row) != len(columns) for row in rows)
        or not all(columns)
    ):
        raise InputError(
            "The block needs a row for each state that is left, and a column for every state. Copy it with "
            "the states' names above and beside it."
        )
    cells = {
        (origin, to): number_in(cell)
        for origin, row in zip(origins, rows, strict=False)
        for to, cell in zip(columns, row, strict=True)
    }
    return list(dict.fromkeys([*columns, *origins[: len(rows)]])), cells


def number_in(text: str) -> float | None:
    if text.strip() in ("-", "–"):
        return None
    number = typed_number(text.strip().removesuffix("%"))
    return number / 100 if number and text.strip().endswith("%") else number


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


def _is_name(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]", cell)) and not re.fullmatch(r"[\d.,]+[eE][-+]?\d+", cell)
