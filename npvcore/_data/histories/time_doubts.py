"""Signs that times were read in the wrong unit, or that some are codes."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.files.cells import Cells
from npvcore._data.files.placeholders import as_blank, as_written, placeholder
from npvcore._data.layouts.rows import FollowUp, RawBills, RawScores
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.timing import DAYS
from npvcore._data.layouts.vocabulary import is_age, read_name
from npvcore._errors import Finding, InputError, Remedy, counted
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._words import in_digits

_LONGEST_LIFE = 120
_OLDEST_LIKELY = 112
_SHORTEST_STUDY = 15 / DAYS
_FEWEST_ROWS = 20
_TIME_ROLES = ("start", "stop", "time", "Tstart", "Tstop", "surv")


def about_times(source: Source, follow_up: FollowUp) -> Iterator[Finding]:
    data = source.data
    timed = [source.columns[role] for role in _TIME_ROLES if role in source.columns]
    events = data.events.values() if data.layout in ("wide", "panel") else ()
    of_events = [source.table.find(event.time, "data.events") for event in events]
    timed += of_events * (data.layout == "wide")
    for column in dict.fromkeys(timed + of_events) if _may_end_in_a_code(follow_up.end) else ():
        yield from on_codes(source.cells, column, column in data.blank_codes)
    common = list(dict.fromkeys(source.timing.in_the_common_unit))
    named = {column: unit for column in common if (unit := read_name(column).unit)}
    of_histories = {unit for column, unit in named.items() if column in timed}
    if len(of_histories) == 1 and data.time_unit not in of_histories:
        column = next(column for column in timed if column in named)
        yield _on_the_unit(
            f'The column "{column}" is named for {named[column]}, and is read as {data.time_unit}.',
            [named[column]],
        )
        return
    for column, unit in named.items():
        if unit != data.time_unit:
            remedies = _as_either(column, unit, data.time_unit)
            text = f'The column "{column}" is named for {unit}, and the other times are in {data.time_unit}.'
            yield Finding(text, remedies, f"data.units.{column}", "suggestion")
    yield from _on_plausibility(source, follow_up, is_numeric=bool(set(common) & set(timed)))


def about_other_tables(
    source: Source, ends: Floats, bills: list[RawBills], scores: list[RawScores]
) -> Iterator[Finding]:
    """Bills or scores that crowd at the start, and that fill each patient's follow-up in a longer unit."""
    unit = source.data.time_unit
    tables: list[tuple[RawBills | RawScores, str, Floats]] = [
        *((some, some.columns["start"], some.start if some.is_ledger else some.stop) for some in bills),
        *((some, some.columns["time"], some.time * (np.abs(some.value) > 0)) for some in scores),
    ]
    for some, column, time in tables:
        if unit is None or column not in source.timing.in_the_common_unit or read_name(column).unit:
            continue
        later = (some.patient >= 0) & (time > 0)
        end = ends[some.patient[later]]
        if not some.cells.is_ledger or len(end) < _FEWEST_ROWS or not end.all():
            continue
        reached = float((time[later] / end).max())
        for longer, per_year in UNITS_PER_YEAR.items():
            if per_year < UNITS_PER_YEAR[unit] and 0.7 < reached * UNITS_PER_YEAR[unit] / per_year < 1.05:
                text = (
                    f'Read as {unit}, every time in the column "{column}" of {some.cells.table.name} is '
                    "within "
                    f"the first {max(reached, 0.01):.0%} of its patient's follow-up. As {longer}, they would "
                    "fill it."
                )
                if column in source.account.used_columns:  # A unit is given by the column's name.
                    yield Finding(f"{text} If so, give the column another name, and then its unit.")
                else:
                    yield Finding(text, _as_either(column, longer, unit), f"data.units.{column}", "question")


def _as_either(column: str, *units: str | None) -> tuple[Remedy, ...]:
    return tuple(Remedy(f'Read "{column}" as {unit}', {("data", "units", column): unit}) for unit in units)


def on_codes(cells: Cells, column: str, is_settled: bool, codes: Sequence[float] = ()) -> Iterator[Finding]:
    with suppress(InputError):
        is_date = cells.holds_dates(column)
        values = cells.dates([column])[0] if is_date else cells.try_numbers(column)[0]
        codes = codes or [code for code in [placeholder(values, is_date)] if code is not None]
        if codes and not is_settled:
            written = [as_written(cells.table, column, values, code) for code in codes]
            finding = cells.finding(
                column, np.isin(values, codes), "looks like a code for no value", "It is read as it stands."
            )
            is_real = Remedy("It is a real value", {("data", "blank_codes", column): []})
            remedies = (as_blank(column, written), is_real)
            yield Finding(finding.text, remedies, f"data.blank_codes.{column}", "question")


def _may_end_in_a_code(ends: Floats) -> bool:
    """Whether the longest follow-up stands apart, so that the columns are worth a second look."""
    longest = ends.max()
    return bool(longest > 1.5 * ends[ends < longest * (1 - 1e-9)].max(initial=0) or longest > 50)


def _on_plausibility(source: Source, follow_up: FollowUp, is_numeric: bool) -> Iterator[Finding]:
    unit, longest = source.data.time_unit or "days", float(follow_up.end.max())
    shorter = [
        other
        for other in ("months", "weeks", "days", "hours")
        if UNITS_PER_YEAR[other] > UNITS_PER_YEAR[unit]
    ][:3]
    if longest > _LONGEST_LIFE:
        text = (
            f"Follow-up runs to {longest:,.0f} years, which is longer than a life. Check the unit of time, "
            "and look for a mistyped time or date, or a code such as 9999."
        )
        yield _on_the_unit(text, shorter if is_numeric else [])
    elif is_numeric and follow_up.entry.min() == 0 and (too_old := _too_old(source, follow_up)):
        yield _on_the_unit(f"With times in {unit}, {too_old} Check the unit of time.", shorter)
    elif is_numeric and unit != "hours" and 0 < longest < _SHORTEST_STUDY and len(follow_up.end) >= 20:
        text = (
            f"With times in {unit}, nobody is followed for more than {in_digits(longest * DAYS, 3)} days. "
            "Check the unit of time."
        )
        yield _on_the_unit(text, ["years", "months"])


def _on_the_unit(text: str, units: list[str]) -> Finding:
    return Finding.choice(text, "data.time_unit", {f"Times are in {unit}": unit for unit in units})


def _too_old(source: Source, follow_up: FollowUp) -> str:
    for column in filter(is_age, source.unused):
        with suppress(InputError):
            age: Floats = source.cells.try_numbers(column)[0][follow_up.position]
            # Larger values are ages in months or days, or codes.
            reached = np.where((age < 105) & (np.nanmedian(np.append(age, 0)) < 100), age + follow_up.end, 0)
            count = int((reached > _OLDEST_LIKELY).sum())
            if count > max(1, 0.002 * len(age)):
                return (
                    f"{counted(count, 'patient')} would live past {_OLDEST_LIKELY}, and one to "
                    f'{reached.max():.0f}, going by "{column}".'
                )
    return ""
