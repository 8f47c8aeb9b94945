"""Reading measured utilities, from a table of their own or from visits."""

import numpy as np

from npvcore._arrays import Floats, Ints
from npvcore._data.eq5d.value_sets import LOWEST
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table
from npvcore._data.layouts import roles
from npvcore._data.layouts.answers import read_answers
from npvcore._data.layouts.bills import rows_by_patient, times_of_visits
from npvcore._data.layouts.rows import RawScores
from npvcore._data.layouts.source import Source
from npvcore._errors import InputError, Remedy
from npvcore._words import in_digits


def read_scores(source: Source, table: Table | None) -> list[RawScores]:
    scores = list(source.scores)
    if table is not None:
        chosen = source.data.scores_columns
        cells, columns, patient = rows_by_patient(source, table, roles.SCORES, chosen, "data.scores_columns")
        time = times_of_visits(source, cells, columns["time"], patient)
        if "eq5d" in columns and cells.is_blank(columns["eq5d"]):
            text = f'The column "{columns["eq5d"]}" of {table.name} is empty. Fill it in, or choose another.'
            raise InputError(text, setting="data.scores_columns")
        value, profile = scores_in(source, cells, columns)
        cells.require(columns["time"], np.isnan(time) & ~np.isnan(value))
        scores.append(RawScores(cells, columns, patient, time, value, profile=profile))
    return scores


def scores_in(source: Source, cells: Cells, columns: dict[str, str]) -> tuple[Floats, Ints | None]:
    """The utilities, and the profiles of any answers that they come from."""
    if answers := [columns[role] for role in roles.ANSWERS if role in columns]:
        return read_answers(source, cells, answers)
    return _utilities_in(source, cells, columns["utility"]), None


def _utilities_in(source: Source, cells: Cells, column: str) -> Floats:
    values = cells.numbers(column)
    if (faulty := (values > 1) | (values < LOWEST)).any():
        problem = "is above 1, which is full health" if values[faulty][0] > 1 else "is far below any utility"
        codes, remedies = np.unique(values[faulty]).tolist(), []
        if len(codes) <= 3:
            known = source.data.blank_codes.get(column, ())
            label = (
                f"Count {' and '.join(in_digits(code, grouped=False) for code in codes)} as a missed score"
            )
            remedies.append(Remedy(label, {("data", "blank_codes", column): [*known, *codes]}))
        advice = (
            "Correct it. The column must hold the index value, and not a scale out of 100. If it holds "
            "profiles of five digits, choose it as the answers to EQ-5D."
        )
        cells.refuse(column, faulty, problem, advice if len(codes) > 3 else "Correct it.", *remedies)
    return values
