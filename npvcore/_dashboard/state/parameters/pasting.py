"""Reading pasted text: lists of parameters, covariances and look-up tables, with blank rows between them."""

import csv
import io
import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby

import pyarrow as pa

from npvcore._dashboard.state.parameters import cells, lists
from npvcore._dashboard.state.parameters.lists import Pasted, Rows, name_from
from npvcore._data.files.numbers import decimal_marks
from npvcore._errors import InputError, listing
from npvcore._formulas.functions import FUNCTIONS
from npvcore._formulas.tree import TIMES
from npvcore._words import in_digits

_MOST_CELLS = 50_000
_OF_A_MATRIX = re.compile(r"covariances?\b|correlations?\b|\bvcov|cholesk", re.IGNORECASE)
_OUTSIDE_BRACKETS = r"(?![^()]*\))"
_SAME_ERROR = 0.05
"""How far a rounded standard error may be from the root of its variance."""


def read(text: str, known: Collection[str] = ()) -> Pasted:
    r"""What a text holds, beside the parameters that are ``known``.

    >>> pasted = read("Input\tMean\tSE\nprice\t£1,200\t100\n\nAge\trisk\n50-59\t1%\n60+\t2%")
    >>> pasted.parameters
    {'price': {'value': 1200.0, 'distribution': 'normal', 'se': 100.0}}
    >>> pasted.tables
    {'risk': [[50.0, 0.01], [60.0, 0.02]]}
    """
    rows = rows_in(text)
    marks = decimal_marks(pa.array([cell.rstrip("% ") for row in rows for cell in row], pa.string()))
    pasted = Pasted(marks.pop() if len(marks) == 1 else None)
    headings = None
    for title, block in _blocks(rows):
        is_used = _read_matrix(pasted, title, _trimmed(block), {*known, *pasted.parameters})
        if is_used or _read_tables(pasted, title, _trimmed(block)):
            headings = None
            continue
        if title:
            pasted.note("Taken for headings, as they have no number", title)
        if block and lists.is_headings(block[0]):
            headings, *block = block
            if not block:
                pasted.note("Taken for headings, as they have no number", listing(filter(None, headings)))
        if block:
            lists.read(pasted, headings, block)
    for matrix in (matrix for matrix in pasted.correlations if "covariance" in matrix):
        _leave_errors_to(matrix, pasted)
    if not (pasted.parameters or pasted.correlations or pasted.tables):
        raise InputError("Nothing was found to add. Paste a row for each parameter, with its name and value.")
    return pasted


def rows_in(text: str) -> Rows:
    """Rows of one length. Between cells stand tabs, or else bars, an equals sign, semicolons or commas."""
    if "\t" in text:
        try:
            rows = list(csv.reader(io.StringIO(text, newline=None), delimiter="\t", strict=True))
        except csv.Error:
            rows = [line.split("\t") for line in text.splitlines()]
    elif "|" in text:
        rows = [line.split("|") for line in text.splitlines() if not re.fullmatch(r"[ |:]*--[- |:]*", line)]
    else:
        rows = list(map(_split, text.splitlines()))
    width = max(map(len, rows), default=0)
    if width * len(rows) > _MOST_CELLS or any(len(cell) > 5000 for row in rows for cell in row):
        raise InputError(f"The block is too large. Paste up to {_MOST_CELLS:,} short cells at a time.")
    return _trimmed([[" ".join(cell.split()) for cell in row] + [""] * (width - len(row)) for row in rows])


def _split(line: str) -> list[str]:
    if found := re.fullmatch(r"\s*(\w+)\s*(?:=|<-)(.*)", line):
        return list(found.groups())
    if ";" in line:
        return re.split(f";{_OUTSIDE_BRACKETS}", line)
    if re.match(r'[^,\s]*,|[^,\d(]*,|"', line):
        return [
            cell.strip(' "') for cell in re.split(rf',{_OUTSIDE_BRACKETS}(?=(?:[^"]*"[^"]*")*[^"]*$)', line)
        ]
    words = line.split()
    if all(cells.number_in(word, ".") is not None or re.fullmatch(r"[\w,]+", word) for word in words[1:]):
        return words
    return re.split(r"\s{2,}", line.strip()) if "  " in line.strip() else line.split(maxsplit=1)


def _trimmed(rows: Rows) -> Rows:
    """Without the columns that are empty."""
    columns = [column for column in zip(*rows, strict=True) if any(column)]
    return [list(row) for row in zip(*columns, strict=True)]


def _blocks(rows: Rows) -> Iterator[tuple[str, Rows]]:
    """Each run of rows, with the lone cells that stand above it as its title."""
    titles: list[str] = []
    for is_filled, run in groupby(rows, any):
        block = list(run) if is_filled else []
        while block and not any(block[0][1:]) and _key_in(block[0][0], ".") is None:
            titles.append(block.pop(0)[0])
        if block:
            yield ", ".join(titles), block
            titles = []
    if titles:
        yield ", ".join(titles), []


def _read_matrix(pasted: Pasted, title: str, rows: Rows, known: Collection[str]) -> bool:
    """Add a covariance or a correlation, and any coefficients beside it, if the rows are one."""
    if not rows or (found := _matrix_in(title, rows, known)) is None:
        return False
    headings, body, places = found
    words = " ".join([title, *headings]).casefold()
    if "cholesk" in words:
        raise InputError("A Cholesky factor would be taken for a covariance. Paste the covariance itself.")
    names = [_coefficient(row[0]) for row in body]
    square = _square(names, [[row[place] for place in places] for row in body], pasted.decimal)
    has_ones = all(row[at] == 1 for at, row in enumerate(square))
    is_correlation = "covariance" not in words and (has_ones or "correlation" in words)
    pasted.correlations.append({"parameters": names, "matrix" if is_correlation else "covariance": square})
    for name, row in zip(names, body, strict=True):
        if name != row[0]:
            pasted.note("Named so that formulas can use them", name)
    beside = [place for place in range(1, len(headings)) if place not in places]
    if beside:
        coefficients = [
            [name, *(row[place] for place in beside)] for name, row in zip(names, body, strict=True)
        ]
        lists.read(pasted, ["Name", *(headings[place] for place in beside)], coefficients)
    return True


def _matrix_in(title: str, rows: Rows, known: Collection[str]) -> tuple[list[str], Rows, list[int]] | None:
    """A matrix's headings, its rows with their names first, and the column of each row's own name."""
    first, *body = rows
    above = [name_from(cell).casefold() for cell in first]
    beside = [name_from(row[0]).casefold() for row in body]
    count = len(body)
    if count > 1 and above[:count] == beside and not any(above[count:]):  # It has no corner.
        first, above = ["", *first[:-1]], ["", *above[:-1]]
    if count > 1 and all(beside) and set(beside) <= set(above[1:]):
        return first, body, [above.index(name, 1) for name in beside]
    if count == len(first) > 1 and all(_coefficient(cell) in known for cell in first):
        named = [[name, *row] for name, row in zip(first, body, strict=True)]
        return ["", *first], named, list(range(1, count + 1))
    start = len(first) - count
    if count and start > 0 and _OF_A_MATRIX.search(first[start]) and not any(first[start + 1 :]):
        return first, body, list(range(start, len(first)))
    is_titled = bool(_OF_A_MATRIX.search(title))
    are_numbers = all(_key_in(cell, ".") is not None or not cell for row in rows for cell in row[1:])
    if (
        len(first) == len(rows) + 1 > 2
        and are_numbers
        and (is_titled or all(row[0] in known for row in rows))
    ):
        return [""] * len(first), rows, list(range(1, len(first)))
    if is_titled or _OF_A_MATRIX.fullmatch(first[0]) or len(set(beside) & set(above[1:]) - {""}) > 1:
        raise InputError(
            "A matrix needs the same names above it and beside it, with one row and one column for each. "
            "Copy it with both."
        )
    return None


def _coefficient(text: str) -> str:
    """Its name. That of a covariate such as age has a meaning already."""
    name = name_from(text)
    return f"b_{name}" if name in TIMES or name.lower() in FUNCTIONS else name


def _square(names: Sequence[str], rows: Rows, decimal: str | None) -> list[list[float]]:
    """A blank cell is as its mirror image. A diagonal that is all blank is that of correlations."""
    has_diagonal = not all(cells.is_blank(row[at]) for at, row in enumerate(rows))

    def entry(at: int, to: int) -> float:
        text = rows[to][at] if cells.is_blank(rows[at][to]) else rows[at][to]
        if not cells.is_blank(text):
            return cells.required_number(text, decimal or ".")
        if at == to and not has_diagonal:
            return 1.0
        raise InputError(f"The matrix has no number for {names[at]} with {names[to]}. Type one, or 0.")

    return [[entry(at, to) for to in range(len(rows))] for at in range(len(rows))]


def _read_tables(pasted: Pasted, title: str, rows: Rows) -> bool:
    """Add a look-up table for each column after the first, if that holds keys."""
    has_headings = bool(rows) and _key_in(rows[0][0], pasted.decimal) is None
    body = rows[1:] if has_headings else rows
    keys = [key for row in body if (key := _key_in(row[0], pasted.decimal)) is not None]
    if (
        2 * len(keys) <= len(body)
        or len(rows[0]) < 2
        or (has_headings and lists.role_of(rows[0][1]) == "name")
    ):
        return False
    for row in (row for row in body if _key_in(row[0], pasted.decimal) is None):
        raise InputError(f'In the look-up table, "{row[0]}" is no key. Type the lowest number of its band.')
    headings = rows[0][1:] if has_headings else [""] * (len(rows[0]) - 1)
    if title and len(headings) == 1 and lists.role_of(headings[0] or "value") == "value":
        headings = [title]
    for place, heading in enumerate(headings, 1):
        name = name_from(heading)
        if not name or name in pasted.tables:
            raise InputError(
                "Each look-up table needs a name of its own, as the heading of its values. A matrix needs "
                "its parameters' names above it and beside it. Copy the block with those."
            )
        if blank := [row[0] for row in body if not row[place]]:
            raise InputError(f'The table "{name}" has no value for {listing(blank)}. Type one in each row.')
        values = [cells.required_number(row[place], pasted.decimal) for row in body]
        pasted.tables[name] = sorted(map(list, zip(keys, values, strict=True)))
    return True


def _key_in(text: str, decimal: str | None) -> float | None:
    """A number, or the start of a band such as 35-44 or 85+."""
    band = re.fullmatch(
        r"(?:≥|>=)? ?(.*?\d) ?(?:\+|(?:to|[-–]) ?[\d.,]+|(?:and|or) (?:over|older|more))?", text
    )
    return cells.number_in(band[1] if band else text, decimal or ".")


def _leave_errors_to(block: cells.Keys, pasted: Pasted) -> None:
    """A covariance gives its parameters' errors. Those that are pasted with it must agree, and then go."""
    for at, name in enumerate(block["parameters"]):
        keys = pasted.parameters.get(name, {})
        if keys.get("distribution") != "normal":
            continue
        root = math.sqrt(max(block["covariance"][at][at], 0))
        if not math.isclose(keys.get("se", root), root, rel_tol=_SAME_ERROR):
            raise InputError(
                f"{name} has the standard error {in_digits(keys['se'])}, and its variance in the matrix "
                f"gives {in_digits(root, 3)}. Check that the matrix is a covariance, or leave the errors out."
            )
        if "lower" not in keys:
            pasted.parameters[name] = {key: keys[key] for key in keys if key not in ("distribution", "se")}
