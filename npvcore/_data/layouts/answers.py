"""Reading EQ-5D answers, from five columns or from one of five digits."""

import re
from collections.abc import Sequence

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.eq5d.value_sets import DIGITS, KEY, VALUE_SETS, levels_of
from npvcore._data.files.cells import Cells, clean_name
from npvcore._data.files.labels import MEANS_MISSING
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, Remedy, refusal
from npvcore._words import in_digits

_MISSED = 9
_SEVERITIES = {
    _MISSED: MEANS_MISSING.pattern,
    5: r"\b(extreme|confined|(unable|not able)(?! to (answer|complete|respond|say)))",
    4: r"\b(severe|a lot)",
    3: r"\b(moderate|some\b)",
    2: r"\b(slight|mild)",
    1: r"\b(no (problem|pain|difficult|anxiety)|not (at all|anxious))|^none$",
}
_MOST_WORDINGS = 50
_OF_THREE = {3: 2, 4: 3, 5: 3}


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
    wordings = [_wording(cells, column) for column in columns]
    said = " ".join(text for wording in wordings for text in wording.values()).lower()
    may_be_five = source.value_set and source.value_set.levels > 3 and not re.search("some|confined", said)
    scale = {} if may_be_five or re.search(_SEVERITIES[2], said) else _OF_THREE
    levels = [_levels(source, cells, *each, scale) for each in zip(columns, wordings, strict=True)]
    every = np.nan_to_num(levels, nan=_MISSED)
    for column, values in zip(columns, every, strict=True):
        _refuse(source, cells, column, values, ~_is_level(values) & every.any(axis=0), "is no level of EQ-5D")
    return np.asarray(every.T, dtype=np.int64)


def _wording(cells: Cells, column: str) -> dict[str, str]:
    """The label of each code, or else the words that cells hold."""
    words = cells.where(cells.try_numbers(column)[1]).text(column).unique().to_pylist()
    return {clean_name(text): text for text in words} | cells.labels(column)


def _levels(
    source: Source, cells: Cells, column: str, wording: dict[str, str], scale: dict[int, int]
) -> Floats:
    """By the words, unless they label codes that rise from 1 as the levels do."""
    severity = {
        code: next((level for level, words in _SEVERITIES.items() if re.search(words, text, re.I)), 0)
        for code, text in wording.items()
    }
    if not any(severity.values()):
        return cells.numbers(column)
    coded = cells.names(column, _MOST_WORDINGS, "answers", labelled=False)
    found = coded.mapped(lambda code: severity.get(code, 0), _MISSED)
    ranked = sorted((level, code) for code, level in severity.items() if 0 < level < _MISSED)
    codes = [code for _, code in ranked]
    if codes == sorted(codes) and all(
        re.fullmatch("[1-5]", code) and (code == "1") == (level == 1) for level, code in ranked
    ):
        values = np.full(len(found), np.nan)
        values[found != _MISSED] = cells.where(found != _MISSED).numbers(column)
        return values
    advice = "The others there are read by their words. Give the levels as numbers, from 1 for no problems."
    cells.refuse(column, found == 0, "does not say which level of EQ-5D it is", advice)
    source.note(
        "Answers to EQ-5D are read by their words, where those are not labels of the levels' numbers."
    )
    return np.array([scale.get(level, level) for level in range(_MISSED + 1)], dtype=float)[found]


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
