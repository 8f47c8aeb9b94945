"""Reading the analyst's own value set or mapping: an index for each profile, by any age and sex."""

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.eq5d.value_sets import KEY, LOWEST, ValueSet, levels_of
from npvcore._data.files.cells import Cells
from npvcore._data.files.file import File
from npvcore._data.files.reading import read_table
from npvcore._data.sexes import SEXES, sex_named
from npvcore._errors import InputError, findings_of, listing
from npvcore._settings.data import Data

_TITLES = {
    "profile": ("profile", "state"),
    "index": ("index", "utility", "value"),
    "age": ("age",),
    "sex": ("sex", "gender"),
}
FORM = "the columns profile and index, with age (where a band begins) and sex if it goes by those"


def own_value_set(file: File) -> ValueSet:
    try:
        return _read(file)
    except InputError as error:  # Its rows are no patients', and no setting of the data mends it.
        raise InputError(findings_of(error)[0].text, setting=KEY) from None


def _read(file: File) -> ValueSet:
    table = read_table(file)
    found = {role: [title for title in titles if table.matches(title)] for role, titles in _TITLES.items()}
    columns = {role: table.find(titles[0], KEY) for role, titles in found.items() if titles}
    if lacking := [role for role in ("profile", "index") if role not in columns]:
        raise InputError(
            f'{table.name} is no value set, since it has no column "{lacking[0]}" (it has '
            f"{listing(table.columns)}). Give a table with {FORM}."
        )
    cells, same = Cells(table, Data(), None), np.zeros(len(table), dtype=np.int64)
    levels = _levels(cells, columns["profile"])
    index = _index(cells, columns["index"], (levels == 1).all(axis=1))
    ages, band = _bands(cells, columns["age"]) if "age" in columns else ((), same)
    sex = _sexes(cells, columns["sex"]) if "sex" in columns else same
    shape = (1 + ("sex" in columns), len(ages) or 1, *[3 if levels.max() <= 3 else 5] * 5)
    values, place = np.full(shape, np.nan), np.ravel_multi_index((sex, band, *levels.T - 1), shape)
    values.flat[place] = index
    if len(torn := place[values.flat[place] != index]):
        advice = f"Keep one of them. A value set has {FORM}."
        cells.refuse(columns["profile"], place == torn[0], "is listed with different values", advice)
    return ValueSet(file.name, file.name, "the analyst's own table", values, ages)


def _numbers(cells: Cells, column: str, advice: str) -> Floats:
    values, unreadable = cells.try_numbers(column)
    cells.refuse(column, unreadable, "is not a number", advice)
    cells.require(column, np.isnan(values))
    return values


def _levels(cells: Cells, column: str) -> Ints:
    advice = "Write five digits, each from 1 to 5, such as 21312."
    profiles = _numbers(cells, column, advice)
    levels = levels_of(profiles.clip(0, 1e6).astype(np.int64))
    faulty = (profiles % 1 > 0) | (profiles > 55555) | ((levels < 1) | (levels > 5)).any(axis=1)
    cells.refuse(column, faulty, "is no profile of EQ-5D", advice)
    return levels


def _index(cells: Cells, column: str, is_full_health: Mask) -> Floats:
    index = _numbers(cells, column, "Write the profile's utility, such as 0.73.")
    if np.mean(np.abs(index) > 2) > 0.5:
        advice = "Give the index on a scale where full health is 1: divide one out of 100 by 100."
        cells.refuse(column, np.abs(index) > 2, "is not on the scale of utilities", advice)
    cells.refuse(column, index > 1, "is above 1, which is full health", "Correct it.")
    cells.refuse(column, index < LOWEST, "is far below any utility", "Correct it.")
    advice = "Give the index itself, and not what is taken from 1."
    cells.refuse(column, is_full_health & (index < index.mean() - 0.1), "is too low for 11111", advice)
    return index


def _bands(cells: Cells, column: str) -> tuple[tuple[int, ...], Ints]:
    advice = "Give the age in years at which each band begins, such as 35 for 35 to 44."
    ages = _numbers(cells, column, advice)
    cells.refuse(column, ~np.isin(ages, range(121)), "is no age in whole years", advice)
    starts, band = np.unique(ages.astype(np.int64), return_inverse=True)
    if starts[0] < starts[-1] <= min(len(starts), 20):
        cells.refuse(column, ages == ages[0], "seems to be the number of a band", advice)
    return tuple(starts.tolist()), band


def _sexes(cells: Cells, column: str) -> Ints:
    sex = cells.names(column, 20, "sexes").mapped(
        lambda word: SEXES.index(named) if (named := sex_named(word)) in SEXES else -1
    )
    cells.refuse(column, sex < 0, "names neither sex", "Write female or male.")
    return sex
