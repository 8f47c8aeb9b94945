"""Reading a matrix that is pasted as text: its states, its cells, and what its numbers can be."""

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import pyarrow as pa

from npvcore._dashboard.state.amounts import number_or_formula
from npvcore._dashboard.state.matrix import REST, ROUNDING, Cells, is_rest, number_in
from npvcore._data.files.numbers import decimal_marks
from npvcore._errors import InputError, counted
from npvcore._formulas.formula import Worked
from npvcore._formulas.scope import Scope
from npvcore._formulas.writing import Amount
from npvcore._settings.without_records import TransitionKind
from npvcore._words import in_a_row, in_digits

Reading = Literal["probability", "percentage", "count", "rate"]
Rows = list[list[str]]

_TOTAL = re.compile(r"((row|column|grand) )?(totals?|sum|check)|all|n", re.IGNORECASE)
_WITH_NAMES = "Copy it with the states' names above and beside it."


@dataclass(frozen=True)
class Block:
    origins: tuple[str, ...]
    columns: tuple[str, ...]
    cells: Cells
    has_percent_signs: bool = False

    @property
    def states(self) -> list[str]:
        """In the order of the rows, if every state has one."""
        is_square = set(self.columns) <= set(self.origins)
        return list(dict.fromkeys(self.origins if is_square else (*self.columns, *self.origins)))

    @property
    def turned(self) -> "Block":
        cells = {(to, origin): value for (origin, to), value in self.cells.items()}
        return replace(self, origins=self.columns, columns=self.origins, cells=cells)

    @property
    def in_hundredths(self) -> "Block":
        if any(isinstance(cell, Worked) for cell in self.cells.values()):
            raise InputError(
                "The block has formulas, which may give shares or percentages. Write it all as "
                "probabilities, such as 0.05 or 5%."
            )
        cells = {ends: round(value / 100, 14) for ends, cell in self.cells.items() if (value := _value(cell))}
        return replace(self, cells=self.cells | cells)

    def adds_up_to(self, whole: float) -> bool:
        """Whether each row that has a number does."""
        totals = [total for origin in self.origins if (total := self._total(origin))]
        return bool(totals) and all(abs(total / whole - 1) <= ROUNDING for total in totals)

    def readings(self, shown: TransitionKind) -> list[Reading]:
        """What the numbers can be, given what the page's matrix holds. Several call for a question."""
        numbers = list(filter(None, map(_value, self.cells.values())))
        staying = [_value(self.cells.get((state, state))) for state in self.origins]
        are_whole = all(value.is_integer() for value in numbers)
        if min(staying) < 0 or (shown == "rate" and not any(staying)):
            return ["rate"]
        if self.has_percent_signs:
            return ["probability"]
        if max(numbers, default=0) <= 1:
            return ["count" if shown == "count" and are_whole else "probability"]
        fits = not any(staying) and all(self._total(origin) <= 100 for origin in self.origins)
        readings: list[Reading] = ["percentage"] if self.adds_up_to(100) or fits else []
        if are_whole or (shown == "count" and not readings):
            readings.append("count")
        elif fits:
            readings.append("rate")
        return readings or ["probability"]

    def _total(self, origin: str) -> float:
        return sum(_value(self.cells[origin, to]) for to in self.columns)


def read(text: str, states: Sequence[str], living: Sequence[str], scope: Scope) -> Block:
    r"""The block in a text. Names take the spelling of the ``states``, and with none it is for those.

    >>> read("From\tTo well\tTo Dead\tTotal\nWELL\t0,9\t10%\t1", ["Well"], [], Scope({}, {})).cells
    {('Well', 'Well'): 0.9, ('Well', 'Dead'): 0.1}
    """
    is_name = partial(_is_name, states=states, scope=scope)
    header, names, rows = _parts(_split(text, states, is_name), is_name)
    spelling = {state.casefold(): state for state in states}
    origins = _spelt(names, r"from\b:?\s*", spelling)
    columns = _spelt(header, r"(to\b:?|→|->)\s*", spelling)
    if origins and _TOTAL.fullmatch(origins[-1]) and origins[-1] not in states:
        origins, rows = origins[:-1], rows[:-1]
    if not rows:
        raise InputError(f"The block has no row of numbers. {_WITH_NAMES}")
    values = _amounts(rows, scope)
    columns = columns or _columns_unsaid(origins, values, states)
    has_totals = bool(columns) and columns[-1] not in states and bool(_TOTAL.fullmatch(columns[-1] or "sum"))
    of_states = columns[:-1] if has_totals else columns
    origins = origins or _origins_unsaid(of_states, len(rows), living)
    _check_shape(origins, of_states, values, len(columns))
    cells: Cells = {}
    for origin, row, texts in zip(origins, values, rows, strict=True):
        by_state = dict(zip(of_states, row, strict=False))
        plain = [text for text, cell in zip(texts, row, strict=True) if cell and _is_plain(cell)]
        bare = [text for text in plain if "%" not in text]
        if bare and any(map(_is_percentage, texts)) and not (has_totals or by_state.get(origin)):
            raise InputError(
                f'In the row of "{origin}", "{bare[0]}" has no % sign, and other cells have one. Write them '
                "all in one way."
            )
        if has_totals:
            by_state |= _staying(origin, by_state, row[-1])
        cells |= {(origin, to): value for to, value in by_state.items()}
    has_signs = any(_is_percentage(cell) for row in rows for cell in row)
    return Block(tuple(origins), tuple(of_states), cells, has_signs)


def _split(text: str, states: Sequence[str], is_name: Callable[[str], bool]) -> Rows:
    """The cells of each line, between tabs, semicolons, bars, commas or else spaces."""
    lines = [line for line in text.splitlines() if re.search(r"\w", line)]
    between = next((mark for mark in "\t;|" if mark in text), None)
    if between is None and re.search(r"[^\W\d],|,[^\W\d]|\.\d+,|\d,\d+,|,\s", text):
        between = ","
    if between:
        rows = [[" ".join(cell.strip(' "').split()) for cell in line.split(between)] for line in lines]
        are_names = [is_name(cell) for row in rows for cell in row if _has_letters(cell)]
        has_names = sum(are_names) > (0 if all(are_names) else 1)  # One among formulas is a mistyped formula.
        while has_names and all(len(row) > 1 and not row[0] for row in rows):
            rows = [row[1:] for row in rows]
        return rows
    known = sorted(map(re.escape, states), key=len, reverse=True)
    cell = rf"(?:(?:from|to) (?!to ))?(?:{'|'.join([*known, r'[^ ]+'])})(?: %)?(?= |$)"
    return [re.findall(cell, " ".join(line.split()), re.IGNORECASE) for line in lines]


def _parts(rows: Rows, is_name: Callable[[str], bool]) -> tuple[list[str], list[str], Rows]:
    """The names above, the names beside, and the cells between. Either list of names may be empty."""
    if not rows:
        return [], [], []
    first, *others = rows
    beside = [row[0] for row in others]
    is_numbered = not re.search(r"\d", first[0]) and len(beside) > 1 and first[1 : len(beside) + 1] == beside
    # A mistyped formula looks like a name, and a state may be called as a parameter is.
    are_names = [is_name(cell) or cell in beside for cell in first[1:] if _has_letters(cell)]
    is_header = any(map(is_name, first[1:])) and 2 * sum(are_names) > len(are_names)
    header = first if is_numbered or is_header else []
    rows = others if header else rows
    has_names = is_numbered or any(is_name(row[0]) for row in rows)
    names = [row[0] for row in rows] if has_names else []
    rows = [row[1:] for row in rows] if has_names else rows
    width = max(map(len, rows), default=0)
    header = header[1:] if len(header) > width else header
    rows = [row if any(row) else [""] * width for row in rows]
    while width and not any(any(row[width - 1 :]) for row in (header, *rows)) and header:
        width -= 1
    return header[:width], names, [row[:width] for row in rows]


def _spelt(names: list[str], prefix: str, spelling: dict[str, str]) -> list[str]:
    """Without a heading's "To" or "From". A new name is added to ``spelling``."""
    found = []
    for name in names:
        is_known = name.casefold() in spelling
        bare = name if is_known else re.sub(f"^{prefix}", "", name, flags=re.IGNORECASE)
        found.append(spelling.setdefault(bare.casefold(), bare))
    return found


def _amounts(rows: Rows, scope: Scope) -> list[list[Amount | None]]:
    """One decimal mark serves the whole block: 1,000 beside 0,830 is 1, and 8.300 beside 200 is 8300."""
    cells = [cell.removesuffix("%").strip() for row in rows for cell in row]
    marks = decimal_marks(pa.array(cells, pa.string()))
    read = partial(number_in, decimal="," if marks == {","} else ".")
    values = [[_amount(cell, read, scope) for cell in row] for row in rows]
    totals = [sum(_value(cell) for cell in row if _is_plain(cell)) for row in values]
    if not marks and max(totals, default=0) > 100 * (1 + ROUNDING):
        return [[_amount(cell, _in_thousands, scope) for cell in row] for row in rows]
    return values


def _in_thousands(text: str) -> float | None:
    return number_in(text.replace(".", ","))


def _amount(text: str, read: Callable[[str], float | None], scope: Scope) -> Amount | None:
    """A number, a `Worked` formula, or the rest."""
    if is_rest(text):
        return REST
    amount = number_or_formula(text, read)
    return scope.worked(amount) if isinstance(amount, str) else amount


def _value(cell: Amount | None) -> float:
    return cell if isinstance(cell, float) else 0.0


def _is_plain(cell: Amount | None) -> bool:
    return not isinstance(cell, str | Worked)


def _is_percentage(text: str) -> bool:
    return bool(re.fullmatch(r"[-−]?[\d.,\s]+%", text))


def _columns_unsaid(
    origins: list[str], values: list[list[Amount | None]], states: Sequence[str]
) -> list[str]:
    """The model's states, or the rows' if they are others. A last column that adds up the rest is a total."""
    if not set(origins) <= set(states):
        columns = origins
    elif origins != [state for state in states if state in origins]:
        raise InputError(
            "The rows are not in the model's order, so the columns could be in either. Copy the block with "
            "the states' names above it too."
        )
    else:
        columns = list(states)
    are_totals = all(
        len(row) == len(columns) + 1 and math.isclose(_value(row[-1]), sum(map(_value, row[:-1])))
        for row in values
    )
    return [*columns, "Total"] if are_totals and columns else columns


def _origins_unsaid(columns: list[str], count: int, living: Sequence[str]) -> list[str]:
    left = [state for state in columns if state in living]
    if count == len(columns) or not left:
        return columns[:count]
    return left


def _check_shape(
    origins: list[str], columns: list[str], values: list[list[Amount | None]], width: int
) -> None:
    if not (columns and all(columns) and all(origins)):
        raise InputError(f"The block does not name each of its states. {_WITH_NAMES}")
    for names, where in ((origins, "rows"), (columns, "columns")):
        for name in (name for name in names if names.count(name) > 1):
            raise InputError(
                f'The block has two {where} for "{name}". Paste one matrix, with one for each state.'
            )
    if len(origins) != len(values):
        raise InputError(
            f"The block has {counted(len(values), 'row')}, and needs one for each of {in_a_row(origins)}. "
            f"{_WITH_NAMES}"
        )
    for origin, row in zip(origins, values, strict=True):
        if len(row) != width:
            raise InputError(
                f'The row of "{origin}" has {counted(len(row), "cell")}, and needs one for each of '
                f"{in_a_row(columns)}. {_WITH_NAMES}"
            )


def _staying(origin: str, row: dict[str, Amount | None], total: Amount | None) -> dict[str, float]:
    """Those who stay, where a row leaves them blank and has a total. Any other total must be its row's."""
    if not isinstance(total, float) or REST in row.values():
        return {}
    added = sum(map(_value, row.values()))
    if math.isclose(total, added, rel_tol=ROUNDING if total <= 100 else 1e-9, abs_tol=1e-9):
        return {}
    if row.get(origin, 0) is None and total > added:
        return {origin: round(total - added, 12)}
    raise InputError(
        f'The row of "{origin}" adds up to {in_digits(added)}, and its total says {in_digits(total)}. '
        "Correct one of them."
    )


def _is_name(cell: str, states: Sequence[str], scope: Scope) -> bool:
    """Whether it has letters, and is a state's name or else no formula."""
    if not _has_letters(cell) or cell.casefold() in map(str.casefold, states):
        return _has_letters(cell)
    with suppress(InputError):
        return not (is_rest(cell) or scope.formula(cell))
    return True


def _has_letters(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]", cell)) and not re.fullmatch(r"-?[\d.,]+[eE][-+]?\d+", cell)
