"""The unit of time: from what the file says, from its dates, or else from the size of the times."""

from itertools import permutations

import numpy as np

from npvcore._data.files.table import header_key
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Remedy
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.pairing import Candidate
from npvcore._guessing.plan import Plan
from npvcore._settings.data import UNITS_PER_YEAR, Event
from npvcore._words import in_digits

_KEY = "data.time_unit"
_MOST_YEARS = 12
_MOST_MONTHS = 600


def guess_unit(plan: Plan, columns: Columns) -> None:
    data = plan.data
    titles = [event.time for event in data.events.values()][::-1]
    titles += [data.columns.get(role, "") for role in ("stop", "Tstop", "time", "surv")]
    times = [columns[title] for title in titles if title in columns and columns[title].is_number]
    events = {name: pair for name, event in data.events.items() if (pair := _candidate(event, columns))}
    last = next(reversed(events.values()), None)
    stated = (_in_a_column(columns, last) or _by_dates(times[0], columns)) if times else None
    unit = stated[0] if stated else next((time.name.unit for time in times if time.name.unit), None)
    if not stated and last and not last.time.name.unit:  # Another event's name may tell, by way of its scale.
        for pair in events.values():
            if pair.time.name.unit:
                unit = _scaled(pair.time.name.unit, pair.scale_to(last, columns))
                break
    if data.time_unit is not None:
        if stated and stated[0] != data.time_unit:
            text = f"Times are read as {data.time_unit}, but {stated[1]} says {stated[0]}. Which is right?"
            plan.ask(text, _KEY, [_unit(stated[0]), _unit(data.time_unit)])
    elif unit or not times:
        plan.propose(unit or "days", "data", "time_unit")
    else:
        zero = times[0].known.min() if data.columns.get("date_zero") == times[0].title else 0
        _by_size(plan, np.concatenate([time.known for time in times]) - zero)
    for name, pair in events.items():
        if last and pair is not last and data.events[name].unit is None:
            _on_its_own_unit(plan, name, pair.scale_to(last, columns))


def _candidate(event: Event, columns: Columns) -> Candidate | None:
    if not all(title in columns for title in (event.time, event.status or event.time, *event.where)):
        return None
    rows = np.ones(len(columns.table), dtype=bool)
    for key, value in event.where.items():
        if statuses := columns[key].statuses:
            rows &= statuses.happened(statuses.matching([value])) == 1
    return Candidate(columns[event.time], columns.get(event.status), "other", (), rows=rows)


def _on_its_own_unit(plan: Plan, name: str, scale: float) -> None:
    common = plan.data.time_unit or "days"
    if (unit := _scaled(common, 1 / scale)) != common:
        plan.change({("data", "events", name, "unit"): unit})
        plan.tell(f'The times of "{name}" are taken as {unit}, and the others as {common}.')


def converted(time: float, unit: str, to: str) -> float:
    return round(time * UNITS_PER_YEAR[to] / UNITS_PER_YEAR[unit], 9)


def _scaled(unit: str, scale: float) -> str:
    """The unit in which the same times are ``scale`` times as large, if there is one."""
    return next(
        (name for name, count in UNITS_PER_YEAR.items() if np.isclose(count, UNITS_PER_YEAR[unit] * scale)),
        unit,
    )


def _by_size(plan: Plan, times: np.ndarray) -> None:
    longest, is_whole = float(times.max()), bool((times % 1 == 0).all())
    if longest > _MOST_MONTHS:
        unit, others = "days", []
    elif longest <= _MOST_YEARS and not (is_whole and len(times) >= 50):
        unit, others = "years", ["months", "weeks", "days"]
    else:
        likely = ["months", "days", "weeks", "years"] if longest <= 180 else ["days", "months", "weeks"]
        text = f"The file does not say what unit its times are in. The longest is {in_digits(longest, 4)}."
        plan.ask(text, _KEY, [_unit(unit) for unit in likely])
        return
    plan.propose(unit, "data", "time_unit")
    text = (
        f"The file does not name its unit of time. The longest time is {in_digits(longest, 5)}, which "
        f"is taken as {unit}."
    )
    plan.tell(text, *map(_unit, others))


def _in_a_column(columns: Columns, last: Candidate | None) -> tuple[str, str] | None:
    """As in ADaM's AVALU, or at the end of its PARAM."""
    for column in columns.others():
        if header_key(column.title) in ("avalu", "param", "unit", "units", "timeunit") and column.statuses:
            codes = np.unique(column.statuses.codes[last.rows] if last else column.statuses.codes)
            units = {read_name(column.statuses.levels[code].words).unit for code in codes if code >= 0} - {
                None
            }
            if len(units) == 1:
                return str(units.pop()), f'the column "{column.title}"'
    return None


def _by_dates(time: Column, columns: Columns) -> tuple[str, str] | None:
    """A time that is the span between two of the file's dates gives its own unit away."""
    for first, last in permutations([column for column in columns.others() if column.is_date][:8], 2):
        days = last.values - first.values
        known = (days > 60) & (time.values > 0)
        for unit, count in UNITS_PER_YEAR.items() if known.sum() >= 5 else ():
            if (np.abs(time.values[known] * 365.25 / count / days[known] - 1) < 0.1).mean() > 0.9:
                return unit, f'the span from "{first.title}" to "{last.title}"'
    return None


def _unit(unit: str) -> Remedy:
    return Remedy.setting(f"Times are in {unit}", _KEY, unit)
