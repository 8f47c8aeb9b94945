"""Time columns as years since each patient's time 0, whether the file has numbers or calendar dates."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from npvcore._arrays import Floats, Ints
from npvcore._data.files.cells import Cells
from npvcore._data.files.dates import as_date, dates_in, read_date, spelled_date
from npvcore._errors import Finding, InputError, Remedy, listing, refusal
from npvcore._settings.data import UNITS_PER_YEAR, Data
from npvcore._words import in_digits

DAYS = UNITS_PER_YEAR["days"]
MOST_ROUNDING = 16 / DAYS
"""In years, the most by which a time counts as rounded."""
Part = tuple[Cells, Ints, str, str | None]
"""Some rows, their patients, a column of times, and any unit that it has of its own."""


class Timing:
    """One clock for the histories, the bills and the closing date."""

    def __init__(self, data: Data, patients: int) -> None:
        self._data, self._patients = data, patients
        self.first_day: Floats | None = None
        """Each patient's time 0 on the calendar, in days since 1970, if it is known."""
        self.zero: Floats | None = None
        """Each patient's time 0 on the file's own scale, if a column of numbers gives it."""
        self.is_stated = False
        self.has_dates = False
        self.in_the_common_unit: list[str] = []
        """The columns that were read in ``data.time_unit``."""
        self.rounding = 0.0
        """In years, how far the histories' times may be from the day that they stand for."""

    def state_zero(self, values: Floats, is_date: bool) -> None:
        self.is_stated = True
        self.first_day, self.zero = (values, None) if is_date else (None, values)

    def of_histories(self, parts: Sequence[Part], entry: str | None = None) -> list[Floats]:
        """Columns in years. NaN is blank.

        Unless time 0 is stated, dates count from the column ``entry``, or else from each patient's first.
        """
        filled = [column for cells, _, column, _ in parts if not cells.is_blank(column)]
        is_dated = [not cells.is_blank(column) and cells.holds_dates(column) for cells, _, column, _ in parts]
        dated = [part for part, is_own in zip(parts, is_dated, strict=True) if is_own]
        names = list(dict.fromkeys(column for _, _, column, _ in dated))
        if dated and (self.zero is not None or (len(dated) < len(filled) and not self.is_stated)):
            others = [column for column in filled if column not in names] or ["time 0"]
            text = (
                f"{parts[0][0].table.name} mixes calendar dates ({listing(names)}) with other times "
                f"({listing(others)}). Choose columns of one kind, or the date that the other times "
                "count from."
            )
            raise refusal(Finding(text, setting="data.columns.date_zero"))
        days = _dates(dated)
        self.has_dates = bool(dated)
        if dated and not self.is_stated:
            self.first_day = np.full(self._patients, np.nan)
            for (_, patient, column, _), dates in zip(dated, days, strict=True):
                if entry not in names or column == entry:
                    np.fmin.at(self.first_day, patient, dates)
        years = []
        for (cells, patient, column, unit), is_own in zip(parts, is_dated, strict=True):
            if is_own:
                years.append(self.from_days(days.pop(0), patient))
            elif column in filled:
                years.append(self.of_column(cells, patient, column, unit))
                if self.first_day is not None:
                    self.rounding = max(self.rounding, rounding_of(years[-1], unit or self.unit_of(column)))
            else:
                years.append(np.full(len(patient), np.nan))
        return years

    def from_days(self, days: Floats, patient: Ints) -> Floats:
        assert self.first_day is not None
        return (days - self.first_day[patient]) / DAYS

    def of_column(self, cells: Cells, patient: Ints, column: str, unit: str | None = None) -> Floats:
        """Numbers in years. A column of durations carries its own unit."""
        if pa.types.is_duration(cells.table.cells[column].type):
            return self.from_numbers(cells.numbers(column), patient)
        if unit is None and column not in self._data.units:
            self.in_the_common_unit.append(column)
        factor = self.units_per_year / UNITS_PER_YEAR[unit or self.unit_of(column)]
        return self.from_numbers(cells.numbers(column) * factor, patient)

    def unit_of(self, column: str) -> str:
        return self._data.units.get(column) or self._data.time_unit or "days"

    def from_numbers(self, numbers: Floats, patient: Ints) -> Floats:
        return (numbers if self.zero is None else numbers - self.zero[patient]) / self.units_per_year

    def closing(self) -> Floats | None:
        """Each patient's time at ``data.closing``."""
        given, everyone = self._data.closing, np.arange(self._patients)
        if given is None:
            return None
        if not isinstance(given, str):
            return self.from_numbers(np.full(self._patients, float(given)), everyone)
        orders = [self._data.date_order] if self._data.date_order else ["dmy", "mdy"]
        days = {read_date(given, order) for order in orders} - {None}
        if len(days) != 1:
            text = f'The closing date "{given}" is not clear. Write it as 2022-06-30 is written.'
            raise InputError(text, setting="data.closing")
        if self.first_day is None:
            text = (
                "The closing date is a calendar date and the times are not. Choose the date that the "
                "times count from, or give the close as a number."
            )
            raise refusal(Finding(text, setting="data.columns.date_zero"))
        return self.from_days(np.full(self._patients, days.pop()), everyone)

    @property
    def units_per_year(self) -> float:
        if self._data.time_unit is None:
            remedies = tuple(
                Remedy.setting(unit.capitalize(), "data.time_unit", unit) for unit in list(UNITS_PER_YEAR)[:4]
            )
            text = "The times are numbers, and their unit is not stated."
            in_keys = 'Set data.time_unit to "days", "weeks", "months" or "years".'
            raise refusal(Finding(text, remedies, "data.time_unit", in_keys=in_keys))
        return UNITS_PER_YEAR[self._data.time_unit]


def closings(timing: Timing, end: Floats, title: str) -> tuple[Remedy, ...]:
    """When the study may have closed: at any date in the file's title, or at the latest patient's ``end``."""
    if timing.has_dates and timing.first_day is not None:
        latest = float(np.nanmax(np.fmax(end, 0) * DAYS + timing.first_day)) + 1e-6
        days = [(day, "in the title") for day in dates_in(title) if day >= latest - 1]
        return tuple(
            Remedy.setting(
                f"They were followed to {spelled_date(day)}, {place}",
                "data.closing",
                as_date(day).isoformat(),
            )
            for day, place in [*days, (latest, "the latest in the file")]
        )
    if timing.zero is not None or np.isnan(end).all():
        return ()
    latest = float(f"{np.nanmax(end) * timing.units_per_year:.10g}")
    label = f"They were followed to {in_digits(latest, grouped=False)}, the latest time in the file"
    return (Remedy.setting(label, "data.closing", latest),)


def _dates(parts: Sequence[Part]) -> list[Floats]:
    """Columns of the same rows are read together, so that one settles the order of dates for the others."""
    days: dict[tuple[Cells, str], Floats] = {}
    for cells in dict.fromkeys(cells for cells, *_ in parts):
        columns = list(dict.fromkeys(column for source_cells, _, column, _ in parts if source_cells is cells))
        days |= {(cells, column): dates for column, dates in zip(columns, cells.dates(columns), strict=True)}
    return [days[cells, column] for cells, _, column, _ in parts]


def rounding_of(years: Floats, unit: str) -> float:
    """Half of what some times were rounded to in their unit, in years.

    >>> rounding_of(np.array([6.0, 30.0]), "years"), rounding_of(np.array([9.7, 35.0, np.nan]), "years")
    (0.5, 0.05)
    """
    some = years[:1000][~np.isnan(years[:1000])] * UNITS_PER_YEAR[unit]
    step = next((10.0**-places for places in range(4) if np.allclose(some, some.round(places), 0, 1e-6)), 0.0)
    return step / 2 / UNITS_PER_YEAR[unit]
