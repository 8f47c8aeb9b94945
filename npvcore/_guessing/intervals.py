"""Readings of rows that follow on in time, each with what happened at its end."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Ints, Mask, ends_run, first_of_each, starts_run, steps_within
from npvcore._core.states import names_death
from npvcore._data.layouts.codings import competing_causes
from npvcore._data.layouts.gap_times import added_up, look_like_gaps
from npvcore._data.layouts.statuses import Level
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import is_age, is_gap
from npvcore._errors import Path
from npvcore._guessing import naming
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import LIKELY, POSSIBLE, Plan, Reading, in_layout

_MOST_TIMES = 12
_GAPS = ("data", "gap_times")
Span = tuple[Column | None, Column]
"""The columns of starts, if there is one, and of stops."""


@dataclass(frozen=True)
class Clock:
    """How one column times a patient's rows: from their entry, or each from the row before."""

    column: Column
    times: Floats
    """Since entry."""
    order: Ints
    """The rows by patient and time."""
    changes: dict[Path, Any] = field(default_factory=dict)
    is_sure: bool = True

    @classmethod
    def plain(cls, column: Column, columns: Columns) -> "Clock":
        return cls(column, column.values, np.lexsort((column.values, columns.patient)))

    def is_last(self, patient: Ints) -> Mask:
        """Which of the rows in order are at the latest time of their ``patient``."""
        time = self.times[self.order]
        return np.asarray(time == time[ends_run(patient)][np.cumsum(starts_run(patient)) - 1])

    @property
    def adds_up(self) -> bool:
        return bool(self.changes.get(_GAPS))

    @property
    def shown(self) -> str:
        title = self.column.title
        return f'that comes "{title}" after the one before' if self.adds_up else f'at "{title}"'


@dataclass(frozen=True)
class _Event:
    """Some values of a column, and where in their patients' rows they stand."""

    column: Column
    levels: list[Level]
    is_last: bool
    repeats: bool
    stays_on: bool
    cuts: bool
    """Whether it explains a patient's several rows: it ends the earlier ones, or holds on the later."""

    @property
    def evidence(self) -> float:
        """That it is an event at all, from the column's name and the words in it."""
        name = self.column.name
        if (
            name.topic == "death"
            or "death" in name.stem
            or any(level.sense == "death" for level in self.levels)
        ):
            return 1.0
        return 0.6 if name.says_status or name.topic != "other" or name.stem == "state" else 0.0

    @property
    def shown(self) -> str:
        return f'"{self.column.title}" = {" or ".join(level.shown for level in self.levels)}'

    def keys(self, time: Column) -> dict[str, Any]:
        return {
            "time": time.title,
            "status": self.column.title,
            "event": [level.value for level in self.levels],
        }


def rising(columns: Columns) -> list[Column]:
    """Columns that could time a patient's rows, since they differ between them and do not just count them."""

    def is_timing(column: Column) -> bool:
        if column.blank.mean() > 0.02 or not (column.is_date or (column.is_number and column.distinct > 2)):
            return False
        steps = columns.steps(column)
        counts = column.distinct < len(column.values) / 4 and (steps == 1).all() and not column.name.says_time
        return bool(len(steps) and (steps > 0).mean() > 0.7 and not counts)

    found = [column for column in columns.others() if not is_age(column.title) and is_timing(column)]
    return sorted(found, key=lambda column: not _is_named_so(column, columns))[:_MOST_TIMES]


def chains(columns: Columns) -> list[Span]:
    """Pairs of columns in which a row starts where the patient's last one stopped, or failing that later."""
    found, times = [], rising(columns)
    named = set(named_as(columns.table, "start")), set(named_as(columns.table, "stop"))
    for stop in times:
        order = np.lexsort((stop.values, columns.patient))
        follows, before = ~starts_run(columns.patient[order]), np.roll(stop.values[order], 1)
        for start in (start for start in times if start is not stop and start.is_date == stop.is_date):
            gap = (start.values[order] - before)[follows]
            is_named = start.title in named[0] and stop.title in named[1]
            share = max(np.mean(np.abs(gap) < 1e-6), 0.5 * is_named * np.mean(gap >= 0))
            if share >= 0.49 and np.mean(start.values > stop.values) < 0.02:
                found.append((share + is_named, start, stop))
    return [(start, stop) for _, start, stop in sorted(found, key=lambda entry: -entry[0])]


def spans(columns: Columns) -> list[Span]:
    if not columns.repeats:
        return [(None, columns[title]) for title in named_as(columns.table, "time")[:1]]
    alone = [column for column in rising(columns) if _is_named_so(column, columns)]
    return chains(columns)[:1] or [(None, column) for column in alone[:2]]


def clocks(columns: Columns) -> list[Clock]:
    """For rows with no starts, the likeliest first."""
    return [clock for start, stop in spans(columns) if not start for clock in clocks_of(stop, columns)]


def clocks_of(column: Column, columns: Columns) -> list[Clock]:
    """Times that go up and down along a patient's rows, or that are named so, may be gaps."""
    plain = Clock.plain(column, columns)
    numbers = next((other for other in columns.others(column.title) if _numbers_rows(other, columns)), None)
    place = numbers.values if numbers else None
    is_named, is_like = is_gap(column.title), look_like_gaps(columns.patient, column.values, place)
    if column.is_date or not (is_named or is_like):
        return [plain]
    place = np.arange(len(columns.patient), dtype=float) if place is None else place
    changes: dict[Path, Any] = {_GAPS: True}
    if numbers:
        changes["data", "columns", "visit"] = numbers.title
    times, order = added_up(columns.patient, column.values, place), np.lexsort((place, columns.patient))
    gaps = Clock(column, times, order, changes, is_named and is_like)
    return [gaps] if gaps.is_sure else [gaps, replace(plain, changes={_GAPS: False}, is_sure=False)]


def _numbers_rows(column: Column, columns: Columns) -> bool:
    """Whether it counts each patient's rows."""
    if not column.is_number or column.blank.any() or column.distinct < 3 or column.name.says_status:
        return False
    firsts = column.values[first_of_each(columns.patient, column.values)]
    return bool(np.ptp(firsts) == 0 and (columns.steps(column) == 1).all())


def readings(plan: Plan, columns: Columns) -> Iterator[Reading]:
    """A value that stands only on patients' last rows can end a history. One that stands on others cannot."""
    chained = [(start, Clock.plain(stop, columns)) for start, stop in spans(columns) if start]
    for start, clock in [*chained, *((None, clock) for clock in clocks(columns))]:
        every = sorted(_events(columns, start, clock), key=lambda event: -event.evidence)
        last = [event for event in every if event.is_last]
        named = [event for event in last if event.evidence]
        endings: list[_Event | None] = [*named[:2]] or [*last[:2], None]
        earlier = [
            event
            for event in every
            if event.stays_on or (not event.is_last and (event.evidence or event.cuts))
        ]
        earlier.sort(key=lambda event: not event.cuts)
        for ending in endings:
            others = [event for event in earlier if event is not ending][:2]
            yield from _with_ending(plan, columns, start, clock, ending, others)


def _with_ending(
    plan: Plan,
    columns: Columns,
    start: Column | None,
    clock: Clock,
    ending: _Event | None,
    others: list[_Event],
) -> Iterator[Reading]:
    """With each way to read one earlier event, and with none."""
    stop = clock.column
    roles = in_layout("intervals", id=columns.id, start=start.title if start else None, stop=stop.title)
    rows = f'Rows from "{start.title}" to "{stop.title}"' if start else f'Rows that end at "{stop.title}"'
    if clock.adds_up:
        rows = f'Rows that each last for "{stop.title}"'
    evidence = (LIKELY if start else POSSIBLE) + (ending.evidence if ending else 0)
    last, death = (_ending(plan, ending, stop), [f"{ending.shown} is death"]) if ending else ({}, [])
    ways = [way for other in others for way in _ways(plan, other, start, stop, last)]
    if ending:
        ways.append(([], {}, 0.0))
    for words, event, more in ways:
        is_left_for_good = any(not keys.get("recurs") for keys in event.values())
        first = naming.start_label(plan, "Event-free" if is_left_for_good else "Alive")
        changes = roles | clock.changes | {("data", "events"): event | last} | first
        yield Reading(f"{rows}: {', and '.join([*words, *death])}", changes, evidence + more)


def _ending(plan: Plan, ending: _Event, stop: Column) -> dict[str, dict[str, Any]]:
    if len(ending.levels) > 1 and not plan.states:
        return competing_causes(ending.keys(stop), ending.column.title, ending.levels)
    return {naming.in_diagram("Dead", plan.states) or "Dead": ending.keys(stop)}


def _ways(
    plan: Plan, event: _Event, start: Column | None, stop: Column, taken: dict[str, Any]
) -> Iterator[tuple[list[str], dict[str, Any], float]]:
    """To read an event before the end: its words, its entry in the settings, and what it adds in evidence."""
    name = naming.of_a_status(event.column, event.levels[0])
    name = naming.in_diagram(name, plan.states) or name
    weight = 0.2 * event.cuts + (0.05 if event.evidence else -0.15)
    if name in taken or names_death(name):
        return
    is_a_state = not event.evidence or (event.cuts and not event.column.name.says_status)
    if event.stays_on and start and is_a_state:
        yield [f'rows with {event.shown} are spent in "{name}"'], {name: event.keys(start)}, weight
    elif not event.is_last:
        keys = event.keys(stop)
        if event.repeats:
            yield [f"{event.shown} is an event that can recur"], {name: keys | {"recurs": True}}, weight
        yield [f'the first {event.shown} leads to "{name}"'], {name: keys}, weight - 0.02 * event.repeats


def _events(columns: Columns, start: Column | None, clock: Clock) -> Iterator[_Event]:
    stop, order = clock.column, clock.order
    patient = columns.patient[order]
    is_last = clock.is_last(patient)

    def event(column: Column, levels: list[Level], rows: Mask) -> _Event:
        stays_on = not (rows[:-1] & ~rows[1:] & (patient[1:] == patient[:-1])).any()
        repeats = bool(np.bincount(patient[rows]).max() > 1)
        cuts = max(rows[~ends_run(patient)].mean(), stays_on * rows[~starts_run(patient)].mean()) > 0.9
        cuts |= rows.sum() > 5 and not rows[ends_run(patient)].any()
        return _Event(column, levels, bool(is_last[rows].mean() > 0.99), repeats, stays_on, bool(cuts))

    for column in columns.others(stop.title, start.title if start else None):
        statuses = column.statuses
        if not (statuses and column.may_be_status and not column.blank.any() and columns.varies(column)):
            continue
        if not (statuses.is_flag or column.name.says_status or column.name.topic != "other" or column.speaks):
            continue
        if len(statuses.levels) > 2 and (steps_within(patient, column.values[order]) == 1).all():
            continue  # It numbers the rows.
        rows = {level: statuses.codes[order] == place for place, level in enumerate(statuses.levels)}
        quiet = statuses.saying("no", "none", "alive", "free")
        if statuses.is_cdisc:
            quiet = [level for level in rows if level not in quiet]
        found = [
            event(column, [level], rows[level])
            for level in rows
            if level not in (quiet or statuses.levels[:1])
        ]
        if last := [each.levels[0] for each in found if each.is_last]:
            yield event(column, last, np.logical_or.reduce([rows[level] for level in last]))
        yield from (each for each in found if not each.is_last)


def _is_named_so(column: Column, columns: Columns) -> bool:
    return (
        column.is_date
        or column.name.says_time
        or is_gap(column.title)
        or any(column.title in named_as(columns.table, role) for role in ("start", "stop"))
    )
