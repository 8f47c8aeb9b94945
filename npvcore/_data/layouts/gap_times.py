"""Times that count from a patient's row before, and not from their entry."""

import numpy as np
import pandas as pd

from npvcore._arrays import Floats, Ints, starts_run
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.vocabulary import is_gap
from npvcore._errors import Finding, InputError, Remedy

_KEY = "data.gap_times"


def added_up(patient: Ints, gaps: Floats, place: Floats | Ints) -> Floats:
    """Each patient's running total, in the order of ``place``.

    >>> added_up(np.array([0, 1, 0]), np.array([5.0, 2, 3]), np.array([2, 1, 1])).tolist()
    [8.0, 2.0, 3.0]
    """
    order, totals = np.lexsort((place, patient)), np.empty(len(gaps))
    totals[order] = pd.Series(gaps[order]).groupby(patient[order]).cumsum()
    return totals


def look_like_gaps(patient: Ints, times: Floats, place: Floats | None = None) -> bool:
    """Whether times go both up and down along patients' rows, which are numbered or stand together."""
    if place is None and starts_run(patient).sum() > len(np.unique(patient)):
        return False
    order = np.argsort(patient, kind="stable") if place is None else np.lexsort((place, patient))
    steps = np.diff(times[order])[~starts_run(patient[order])[1:]]
    return bool(min((steps < 0).sum(), (steps > 0).sum()) > max(0.2 * len(steps), 1))


def times_of_rows(source: Source, role: str) -> Floats:
    """Each row's years since time 0, in a layout with one time a row."""
    (times,), column = source.required_years(role), source.columns[role]
    choice, place = source.settings.data.gap_times, None
    is_open = choice is None and not source.timing.has_dates
    if is_open and (is_gap(column) or look_like_gaps(source.patient, times)):
        source.account.warnings.append(_doubt(column))
    if not choice:
        return times
    if source.timing.has_dates or source.timing.zero is not None:
        text = f'"{column}" holds dates or has a time 0, so it cannot be the time since the row before.'
        raise InputError(text, setting=_KEY)
    if (negative := times < 0).any():
        raise source.cells.fault(column, negative, "is negative", "Correct the time since the row before.")
    if numbers := source.columns.get("visit"):
        place = source.cells.numbers(numbers)
        source.cells.require(numbers, np.isnan(place))
    order = f'by "{numbers}"' if numbers else "as they stand in the file"
    source.account.notes.append(f'"{column}" is added up over each patient\'s rows, {order}.')
    return added_up(source.patient, times, np.arange(len(times)) if place is None else place)


def _doubt(column: str) -> Finding:
    text = (
        f'"{column}" is read as the time since entry, but it looks like the time since the patient\'s row '
        "before. Which is it?"
    )
    remedies = (
        Remedy.setting("It counts from the row before", _KEY, True),
        Remedy.setting("It counts from entry", _KEY, False),
    )
    return Finding(text, remedies, _KEY, "question")
