"""Where a table holds events that recur: in a patient's rows, in numbered columns, or in a log."""

from dataclasses import replace
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, ends_run, min_by
from npvcore._core.clock import tolerance
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.bills import years_of
from npvcore._data.layouts.episodes import Episodes, leave_out
from npvcore._data.layouts.gap_times import added_up, places_of_rows
from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.statuses import Statuses
from npvcore._data.layouts.vocabulary import numbered_columns
from npvcore._errors import Finding, InputError, Path, Remedy, listing, refusal
from npvcore._settings.data import UNITS_PER_YEAR, Recurring
from npvcore._settings.section import Cell


def in_columns(source: Source) -> Episodes:
    """Those of a wide table, from all of a patient's rows."""
    cells, patient = source.every_row
    found = []
    for name, event in _with_titles(source).items():
        if not event.start:
            raise InputError(f'"{name}" needs the columns that say when it began.', setting="data.recurring")
        if event.until or (event.event and not event.status):
            text = f'"{name}" lists values that no column of this layout holds. Choose its columns alone.'
            raise InputError(text, setting="data.recurring")
        starts = _years(source, cells, event.start, patient)
        if source.data.gap_times:
            starts = _since_entry(source, name, event, starts)
        happened = [~np.isnan(start) for start in starts]
        for place, column in enumerate(event.status):
            status = _status(source, cells, name, column, event.event)
            cells.require(column, np.isnan(status) & happened[place])
            cells.require(event.start[place], (status == 1) & ~happened[place])
            happened[place] = status == 1
        found += _episodes(source, name, event, starts, happened)
    return Episodes.joined(*found)


def in_log(source: Source, time: Floats) -> tuple[Episodes, Mask]:
    """Those of a table with a row for each event, and the rows that they take."""
    column, found, taken = source.columns["state"], [], np.zeros(len(time), dtype=bool)
    for name, event in _with_titles(source).items():
        if event.start or event.status:
            text = (
                f'In this layout, "{name}" is timed by its rows. Give the values that mean it, and no start.'
            )
            raise InputError(text, setting="data.recurring")
        begins = _status(source, source.cells, name, column, event.event or (name,)) == 1
        (episodes,) = _episodes(source, name, event, [time], [begins])
        if event.until:
            ends = _status(source, source.cells, name, column, event.until) == 1
            episodes = _paired(source, episodes, _at_rows(source, name, time, time, ends, lasts=True))
            taken |= ends
        found.append(episodes)
        taken |= begins
    return Episodes.joined(*found), taken


def as_recurring(source: Source, name: str, starts: list[str]) -> Remedy:
    """The remedy that reads an event of a wide table each time that it happens."""
    event = source.data.events[name]
    keys: dict[str, Any] = {"start": starts}
    if event.status:
        numbered = numbered_columns(source.table.columns).values()
        keys["status"] = next((titles for titles in numbered if event.status in titles), [event.status])
        keys["event"] = event.event or ()
    changes: dict[Path, Any] = {("data", "events", name): None, ("data", "recurring", name): keys}
    return Remedy(f'Count every "{source.label(name)}"', changes)


def _with_titles(source: Source) -> dict[str, Recurring]:
    """The settings, with their columns spelt as the table spells them."""
    found = {}
    for name, event in (source.data.recurring or {}).items():
        titles = {
            part: tuple(source.use(title, f"data.recurring.{name}") for title in columns)
            for part, columns in event.columns.items()
        }
        count = max(len(event.start), 1)
        for part, columns in titles.items():
            if len(columns) not in (0, count):
                text = (
                    f'"{name}" has {count} of its columns for when it began, and {len(columns)} for its '
                    f"{part}. Choose one of the latter for each of the former, in the same order."
                )
                raise InputError(text, setting="data.recurring")
        if sum(map(bool, (event.stop, event.length, event.until))) > 1:
            raise InputError(f'"{name}" is given its end in two ways. Keep one.', setting="data.recurring")
        found[name] = event.model_copy(update=titles)
    return found


def _status(source: Source, cells: Cells, name: str, column: str, values: tuple[Cell, ...]) -> Floats:
    """1 on the rows with one of these values or, given none, with a value that says the event happened."""
    statuses = Statuses.of(cells, column)
    levels = statuses.matching(values) if values else statuses.meaning_event(is_death=False)
    known = f'The column "{column}" holds: {listing((level.shown for level in statuses.levels), 12)}.'
    if levels is None:
        raise refusal(Finding(f'{known} Say which of them mean "{name}".', setting="data.recurring"))
    if not statuses.is_flag and (absent := [value for value in values if not statuses.matching([value])]):
        text = f'No row has {listing(absent)}, which is given for "{name}". {known} Check the spelling.'
        source.warn(Finding(text, setting="data.recurring"))
    return statuses.happened(levels)


def _years(source: Source, cells: Cells, columns: tuple[str, ...], patient: Ints) -> list[Floats]:
    """Columns in years. The file's other dates help to settle the order of day and month."""
    filled = [column for column in columns if not cells.is_blank(column)]
    others = [column for column in sorted(source.account.used_columns) if cells.holds_dates(column)]
    read = filled + others if set(filled) & set(others) else filled
    years = dict(zip(read, years_of(source, cells, read, patient), strict=True)) if filled else {}
    return [years.get(column, np.full(len(patient), np.nan)) for column in columns]


def _since_entry(source: Source, name: str, event: Recurring, gaps: list[Floats]) -> list[Floats]:
    """Times since the event before, added up along the columns and down a patient's rows."""
    if event.stop or event.length:
        text = f'"{name}" has ends, so its times must count from entry, and not from the event before.'
        raise InputError(text, setting="data.gap_times")
    flat = np.column_stack(gaps).ravel()
    has_gap = np.asarray(np.isfinite(gaps).any(axis=0))
    patient, place = source.every_row[1], places_of_rows(source, event.start[0], has_gap)
    totals = added_up(np.repeat(patient, len(gaps)), np.nan_to_num(flat), np.repeat(place, len(gaps)))
    return list(np.where(np.isnan(flat), np.nan, totals).reshape(-1, len(gaps)).T)


def _episodes(
    source: Source, name: str, event: Recurring, starts: list[Floats], happened: list[Mask]
) -> list[Episodes]:
    """For each column of starts. Their costs join the bills."""
    cells, patient = source.every_row
    titles = event.start or (source.columns["time"],)
    stops = _years(source, cells, event.stop, patient) or starts
    if event.length:
        stops = [
            start + _length(source, cells, column) for start, column in zip(starts, event.length, strict=True)
        ]
    for title, start, stop in zip(titles, starts, stops, strict=True):
        cells.require(title, np.isnan(start) & ~np.isnan(stop))
    for title, column, start, rows in zip(titles, event.cost, starts, happened, strict=False):
        amount = cells.amounts(column)
        cells.require(title, np.isnan(start) & (np.nan_to_num(amount) != 0))
        if rows.any():
            columns = {"start": title, "cost": column}
            source.bills.append(
                RawBills(
                    cells.where(rows), columns, patient[rows], start[rows], start[rows], amount[rows], None
                )
            )
    lasts = bool(event.stop or event.length)
    return [_at_rows(source, name, *parts, lasts) for parts in zip(starts, stops, happened, strict=True)]


def _length(source: Source, cells: Cells, column: str) -> Floats:
    if column not in source.data.units:
        source.timing.in_the_common_unit.append(column)
    return cells.numbers(column) / UNITS_PER_YEAR[source.timing.unit_of(column)]


def _at_rows(source: Source, name: str, start: Floats, stop: Floats, rows: Mask, lasts: bool) -> Episodes:
    cells, patient = source.every_row
    state = np.full(len(rows), source.state_of(name))
    return Episodes(patient, cells.table.rows, state, start, stop, np.full(len(rows), lasts)).take(rows)


def _paired(source: Source, begun: Episodes, ended: Episodes) -> Episodes:
    """A patient's first end belongs to their first start, and so on, which settles rows on one day too."""
    begun, ended = (some.take(np.lexsort((some.start, some.patient))) for some in (begun, ended))
    count = len(source.ids)
    first = min_by(begun.patient, begun.start, count, np.inf)
    is_early = ended.start < first[ended.patient] - tolerance(ended.start)
    # Follow-up often starts with a discharge.
    leave_out(source, ended.take(is_early & (ended.start != 0)), "ends before it has begun")
    ended = ended.take(~is_early)
    place = np.arange(len(ended)) - np.searchsorted(ended.patient, ended.patient)
    is_spare = place >= np.bincount(begun.patient, minlength=count)[ended.patient]
    leave_out(source, ended.take(is_spare), "ends more often than it begins")
    stop = np.full(len(begun), np.nan)
    stop[(np.searchsorted(begun.patient, ended.patient) + place)[~is_spare]] = ended.start[~is_spare]
    # Where an end is missing, the stay that runs into the next one is the one that lacks it.
    lacks_one = np.isin(begun.patient, begun.patient[np.isnan(stop)])
    runs_on = ~ends_run(begun.patient) & (stop > np.roll(begun.start, -1) + tolerance(stop))
    stop[lacks_one & runs_on] = np.nan
    return replace(begun, stop=stop, lasts=np.ones(len(begun), dtype=bool))
