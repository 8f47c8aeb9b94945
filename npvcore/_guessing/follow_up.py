"""When follow-up begins and ends in a wide table."""

import re

import numpy as np

from npvcore._data.files.table import header_key
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import is_age
from npvcore._errors import Remedy, listing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.pairing import ends_with
from npvcore._guessing.plan import Plan

_START, _STOP, _ZERO = (("data", "columns", role) for role in ("start", "stop", "date_zero"))
_STARTS = (
    r"random|^rand|^startdt$",
    r"enrol|ent(ry|er)|onstudy|baseline|start|regist|accept|inclu|index|admi",
)


def guess_follow_up(plan: Plan, columns: Columns) -> None:
    data = plan.settings.data
    events = [event for event in data.events.values() if event.time in columns]
    if not events:
        return
    times = [columns[event.time] for event in events]
    free = columns.others(
        *data.columns.values(), *(time.title for time in times), *(event.status for event in events)
    )
    free = [column for column in free if column.is_date == times[-1].is_date]
    ends = [column for column in free if _is_last_contact(column, columns)]
    ends = ends or ([] if events[-1].status else ends_with(times[-1], free))
    if ends and not plan.is_given(*_STOP) and (times[-1].blank.any() or not _is_death(plan)):
        _choose_stop(plan, ends)
    if plan.is_given(*_START) or plan.is_given(*_ZERO):
        return
    if times[-1].is_date:
        _choose_entry(
            plan, starting_dates([column for column in free if column not in ends], times + ends[:1])
        )
    else:
        _on_numeric_entry(plan, columns, [column for column in free if column not in ends], times[-1])


def starting_dates(free: list[Column], later: list[Column]) -> list[Column]:
    """The dates that follow-up may count from: one if that is clear, and otherwise the likeliest first."""
    found = [
        column
        for column in free
        if column.is_date
        and column.may_be_time
        and column.blank.mean() < (0.5 if re.search(_STARTS[0], header_key(column.title)) else 0.05)
    ]
    found = [
        column for column in found if all((column.values > other.values).mean() < 0.05 for other in later)
    ]
    for pattern in _STARTS:
        if named := [column for column in found if re.search(pattern, header_key(column.title))]:
            return named if len(named) == 1 else named + [column for column in found if column not in named]
    return sorted(found, key=lambda column: -np.nanmean(column.values))


def _is_death(plan: Plan) -> bool:
    return any(re.search("dea(d|th)", name, re.I) for name in plan.settings.data.events)


def _is_last_contact(column: Column, columns: Columns) -> bool:
    name = column.name
    if name.stem == "onstudy" and column.is_date:
        return False
    is_named = (name.topic == "follow-up" and (name.stem or name.says_censoring)) or header_key(
        column.title
    ) == "time"
    return bool(is_named or column.title in named_as(columns.table, "stop")) and column.may_be_time


def _choose_stop(plan: Plan, ends: list[Column]) -> None:
    if len(ends) == 1:
        plan.propose(ends[0].title, *_STOP)
    else:
        answers = [Remedy(f'"{end.title}"', {_STOP: end.title}) for end in ends[:6]]
        text = "Which column says when each patient was last known to be alive?"
        plan.ask(text, "data.columns.stop", answers)


def _choose_entry(plan: Plan, starts: list[Column]) -> None:
    if len(starts) == 1:
        plan.propose(starts[0].title, *_START)
    elif starts:
        answers = [Remedy(f'"{start.title}"', {_START: start.title}) for start in starts[:6]]
        plan.ask("On which date does each patient's follow-up begin?", "data.columns.start", answers)


def _on_numeric_entry(plan: Plan, columns: Columns, free: list[Column], end: Column) -> None:
    """A number such as the age at entry may be on the same scale as the event times."""
    known = end.values[np.isfinite(end.values)]
    starts_late = len(known) >= 20 and known.min() > 0.4 * known.max()
    named = named_as(columns.table, "start")
    entries = [
        column
        for column in free
        if (
            column.title in named
            or re.search("(?<![cvm])ent(ry|er)", column.name.stem)
            or (starts_late and column.statuses is None)
        )
        and column.is_number
        and (column.may_be_time or is_age(column.title) or header_key(column.title) == "start")
        and (column.values > end.values).mean() < 0.02
        and np.nanmax(column.values) > (0.4 * known.max() if starts_late and column.title not in named else 0)
    ]
    if not entries:
        return
    entries.sort(key=lambda entry: (entry.title not in named, float(np.nanmean(entry.values))))
    answers = [Remedy(f'"{end.title}" already counts from entry', {_START: ""})]
    for title in (entry.title for entry in entries[:3]):
        counting = Remedy(f'Count each patient\'s time from "{title}"', {_ZERO: title, _START: ""})
        joining = Remedy(f'Patients join at "{title}", on the same clock', {_START: title})
        answers[-1:-1] = [counting, joining] if np.nanmin(columns[title].values) > 0 else [joining, counting]
    which = listing(f'"{entry.title}"' for entry in entries[:3])
    text = f'{which} could be a time of entry, on the same scale as "{end.title}". How is it meant?'
    plan.ask(text, "data.columns.start", answers)
