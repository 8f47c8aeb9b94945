"""The unit of time: from what the file says, from its dates, or else from the size of the times."""

from itertools import permutations

import numpy as np

from npvcore._data.files.table import header_key
from npvcore._data.layouts.vocabulary import read_name
from npvcore._findings import Remedy
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import Plan
from npvcore._settings.schema import UNITS_PER_YEAR

_KEY = "data.time_unit"
_MOST_YEARS = 20
_MOST_MONTHS = 600


def guess_unit(plan: Plan, columns: Columns) -> None:
    data = plan.settings.data
    titles = [own.time for own in data.events.values()][::-1]
    titles += [data.columns.get(role, "") for role in ("stop", "Tstop", "time", "surv")]
    times = [columns[title] for title in titles if title in columns and columns[title].is_number]
    stated = (_in_a_column(columns) or _by_dates(times[0], columns)) if times else None
    if data.time_unit is not None:
        if stated and stated[0] != data.time_unit:
            text = f"Times are read as {data.time_unit}, but {stated[1]} says {stated[0]}. Which is right?"
            plan.ask(text, _KEY, [_unit(stated[0]), _unit(data.time_unit)])
        return
    unit = stated[0] if stated else next((own.name.unit for own in times if own.name.unit), None)
    if unit or not times:
        plan.propose(unit or "days", "data", "time_unit")
    else:
        _by_size(plan, np.concatenate([own.values[np.isfinite(own.values)] for own in times]))


def _by_size(plan: Plan, times: np.ndarray) -> None:
    longest, is_whole = float(times.max()), bool((times % 1 == 0).all())
    if longest > _MOST_MONTHS:
        unit, others = "days", []
    elif longest <= _MOST_YEARS and not (is_whole and len(times) >= 50):
        unit, others = "years", ["months", "weeks", "days"]
    else:
        likely = ["months", "days", "weeks", "years"] if longest <= 180 else ["days", "months", "weeks"]
        text = f"The file does not say what unit its times are in. The longest is {longest:,.4g}."
        plan.ask(text, _KEY, [_unit(unit) for unit in likely])
        return
    plan.propose(unit, "data", "time_unit")
    text = (
        f"The file does not name its unit of time. The longest time is {longest:,.5g}, which is taken "
        f"as {unit}."
    )
    plan.tell(text, *map(_unit, others))


def _in_a_column(columns: Columns) -> tuple[str, str] | None:
    """As in ADaM's AVALU, or at the end of its PARAM."""
    for own in columns.others():
        if header_key(own.title) in ("avalu", "param", "unit", "units", "timeunit") and own.statuses:
            units = {read_name(level.words).unit for level in own.statuses.levels} - {None}
            if len(units) == 1:
                return str(units.pop()), f'the column "{own.title}"'
    return None


def _by_dates(time: Column, columns: Columns) -> tuple[str, str] | None:
    """A time that is the span between two of the file's dates gives its own unit away."""
    for first, last in permutations([own for own in columns.others() if own.is_date][:8], 2):
        days = last.values - first.values
        known = (days > 60) & (time.values > 0)
        for unit, count in UNITS_PER_YEAR.items() if known.sum() >= 5 else ():
            if (np.abs(time.values[known] * 365.25 / count / days[known] - 1) < 0.1).mean() > 0.9:
                return unit, f'the span from "{first.title}" to "{last.title}"'
    return None


def _unit(unit: str) -> Remedy:
    return Remedy.setting(f"Times are in {unit}", _KEY, unit)
