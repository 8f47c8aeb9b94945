"""Times that count from a patient's row before, and not from their entry."""

import numpy as np
import pandas as pd

from npvcore._arrays import Floats, Ints, Mask, starts_run, steps_within
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.vocabulary import is_gap
from npvcore._errors import Finding, InputError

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
    steps = steps_within(patient[order], times[order])
    return bool(min((steps < 0).sum(), (steps > 0).sum()) > max(0.2 * len(steps), 1))


def times_of_rows(source: Source, role: str) -> Floats:
    """Each row's years since time 0, in a layout with one time a row."""
    (times,), column = source.required_years(role), source.columns[role]
    choice = source.data.gap_times
    is_open = choice is None and not source.timing.has_dates
    if is_open and (is_gap(column) or look_like_gaps(source.patient, times)):
        source.warn(on_gaps(column))
    if not choice:
        return times
    if source.timing.has_dates or source.timing.zero is not None:
        text = f'"{column}" holds dates or has a time 0, so it cannot be the time since the row before.'
        raise InputError(text, setting=_KEY)
    source.cells.refuse(column, times < 0, "is negative", "Correct the time since the row before.")
    return added_up(source.patient, times, places_of_rows(source, column, ~np.isnan(times)))


def places_of_rows(source: Source, column: str, has_gap: Mask) -> Floats:
    """The order in which each patient's gaps add up: by the column that numbers them, or as in the file."""
    (cells, patient), numbers = source.every_row, source.columns.get("visit")
    order = f'by "{numbers}"' if numbers else "as they stand in the file"
    source.note(f'"{column}" is added up over each patient\'s rows, {order}.')
    if numbers:
        place = cells.dates_or_numbers(numbers)
        cells.require(numbers, np.isnan(place) & has_gap)
        return place
    for title in () if "visit" in source.data.columns else source.unused:
        if _numbers_otherwise(patient[has_gap], cells.try_numbers(title)[0][has_gap]):
            text = f'"{column}" is added up in the order of the rows, but "{title}" numbers them in another.'
            answers = {f'Order them by "{title}"': title, "Keep the order of the rows": ""}
            source.warn(Finding.choice(text, "data.columns.visit", answers, "suggestion"))
            break
    return np.arange(len(patient), dtype=float)


def _numbers_otherwise(patient: Ints, values: Floats) -> bool:
    """Whether values count each patient's rows one by one, and not in the order that these stand in."""
    patient, values = patient[np.isfinite(values)], values[np.isfinite(values)]
    order = np.lexsort((values, patient))
    counts = (steps_within(patient[order], values[order]) == 1).all()
    return bool(counts and (steps_within(patient[order], order) < 0).any())


def on_gaps(column: str) -> Finding:
    text = (
        f'"{column}" is read as the time since entry, but it looks like the time since the patient\'s row '
        "before. Which is it?"
    )
    return Finding.choice(text, _KEY, {"It counts from the row before": True, "It counts from entry": False})
