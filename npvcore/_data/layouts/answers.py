"""Reading EQ-5D answers, from five columns or from one of five digits."""

from collections.abc import Sequence

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.eq5d.value_sets import DIGITS, KEY, VALUE_SETS, levels_of
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, refusal
from npvcore._words import in_digits

_MISSED = 9


def read_answers(source: Source, cells: Cells, columns: Sequence[str]) -> tuple[Floats, Ints]:
    """Each row's score and profile. Until it is valued, the score of an answer is 1.

    It is NaN where any dimension is missed, and 0 where all are 0, as for the dead. Those have the profile 0.
    """
    if len(columns) == 1:
        answers = _of_profiles(source, cells, columns[0])
    else:
        answers = _of_dimensions(source, cells, columns)
    given = answers * (answers != _MISSED)
    if (value_set := source.value_set) is None:
        text = (
            "The answers to EQ-5D need a value set, published or your own table, to become utilities. Which?"
        )
        fitting = {one.label: one.name for one in VALUE_SETS.values() if one.levels >= given.max(initial=0)}
        raise refusal(Finding.choice(text, KEY, fitting, "warning"))
    for column, levels in zip(list(columns) * 5, given.T, strict=False):
        problem = f"has a level above {value_set.levels}, the highest of the value set {value_set.name}"
        remedies = (Remedy.setting(one.label, KEY, one.name) for one in VALUE_SETS.values() if one.levels > 3)
        advice = "Correct it, or choose a value set of five levels."
        cells.refuse(column, levels > value_set.levels, problem, advice, *remedies, setting=KEY)
    is_whole = given.all(axis=1)
    return np.select([is_whole, ~answers.any(axis=1)], [1.0, 0.0], np.nan), is_whole * (given @ DIGITS)


def _of_dimensions(source: Source, cells: Cells, columns: Sequence[str]) -> Ints:
    every = np.nan_to_num([cells.numbers(column) for column in columns], nan=_MISSED)
    for column, values in zip(columns, every, strict=True):
        _refuse(source, cells, column, values, ~_is_level(values) & every.any(axis=0), "is no level of EQ-5D")
    return np.asarray(every.T, dtype=np.int64)


def _of_profiles(source: Source, cells: Cells, column: str) -> Ints:
    values = np.nan_to_num(cells.numbers(column), nan=_MISSED)
    values[values == _MISSED] = _MISSED * DIGITS.sum()
    answers = levels_of(values.clip(0, 1e6).astype(np.int64))
    faulty = (answers @ DIGITS != values) | (~_is_level(answers).all(axis=1) & (values != 0))
    _refuse(source, cells, column, values, faulty, "is not five levels of EQ-5D, such as 21312")
    return answers


def _is_level(values: Floats | Ints) -> Mask:
    return np.isin(values, (1, 2, 3, 4, 5, _MISSED))


def _refuse(source: Source, cells: Cells, column: str, values: Floats, faulty: Mask, problem: str) -> None:
    """A 0 may be the first level of a scale that begins there, so it is not offered as a missed answer."""
    codes, remedies = np.unique(values[faulty]).tolist(), []
    if 0 < len(codes) <= 3 and 0 not in codes:
        shown = " and ".join(in_digits(code, grouped=False) for code in codes)
        known = source.data.blank_codes.get(column, ())
        remedies = [
            Remedy(f"Count {shown} as a missed answer", {("data", "blank_codes", column): [*known, *codes]})
        ]
    advice = (
        "Levels run from 1, for no problems, to 3 or 5, and a blank or a 9 is a missed answer. Correct it."
    )
    cells.refuse(column, faulty, problem, advice, *remedies)
