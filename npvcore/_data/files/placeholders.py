"""Values such as 9999, 2099-12-31 or "--", which people write where they have no value."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, max_by
from npvcore._data.files.dates import as_date
from npvcore._data.files.table import Table
from npvcore._errors import Remedy
from npvcore._settings.section import Cell

_FIRST_DAY, _LAST_DAY = -25_566, 43_829
"""1 January 1900, and 31 December 2089."""


def with_blanks(table: Table, codes: Mapping[str, Sequence[Cell]]) -> Table:
    """The table with these values of its columns made blank."""
    for name, values in codes.items():
        written = pa.array([re.sub(r"\.0$", "", str(value)) for value in values], pa.string())
        for column in table.matches(name):
            cells = table.cells[column]
            text = pc.replace_substring_regex(cells.cast(pa.string()), r"([.,]0+| 00:00:00[.0]*)$", "")
            table = table.with_cells(
                column, pc.if_else(pc.is_in(text, written), pa.scalar(None, cells.type), cells)
            )
    return table


def placeholder(values: Floats, is_date: bool) -> float | None:
    """The largest or the smallest value, if it looks like a code and stands far from the rest."""
    highest, lowest = np.fmax.reduce(values, initial=-np.inf), np.fmin.reduce(values, initial=np.inf)
    if is_date:
        return float(highest) if highest > _LAST_DAY else float(lowest) if lowest <= _FIRST_DAY else None
    if re.fullmatch(r"99+[789]|888+", f"{highest:.12g}"):
        others = values[values < highest]
        if len(others) > 2 and highest > 1.5 * others.max():
            return float(highest)
    if re.fullmatch(r"-(1|9+)", f"{lowest:.12g}") and (values == lowest).sum() == (values < 0).sum() > 1:
        return float(lowest)
    return None


def among_counts(counts: Floats, item: Ints) -> list[float]:
    """The codes such as 99 that stand far above the other counts of their item."""
    if not (is_code := np.isin(counts, (88, 99, 888, 997, 998, 999, 8888, 9999, 99999))).any():
        return []
    most = max_by(item[~is_code], counts[~is_code], item.max() + 1)
    return list(np.unique(counts[is_code & (counts > 1.5 * most[item])]).tolist())


def as_written(table: Table, column: str, values: Floats, code: float) -> Cell:
    cell = table.cells[column][int(np.argmax(values == code))].as_py()
    if isinstance(cell, str | int | float):
        text = re.sub(r"[.,]0+$", "", str(cell))
        return int(text) if re.fullmatch(r"0|-?[1-9]\d*", text) else text
    return as_date(code).isoformat()


def as_blank(column: str, codes: Sequence[Cell]) -> Remedy:
    shown = " and ".join(f'"{str(code).removesuffix(".0")}"' for code in codes)
    return Remedy(f"Count {shown} as a blank", {("data", "blank_codes", column): list(codes)})
