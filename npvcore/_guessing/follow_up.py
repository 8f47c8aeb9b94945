"""When follow-up begins and ends in a wide table."""

import re

import numpy as np

from npvcore._arrays import divide
from npvcore._data.files.table import header_key
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import is_age
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.pairing import ends_with
from npvcore._guessing.plan import Plan

_START, _STOP, _ZERO = (("data", "columns", role) for role in ("start", "stop", "date_zero"))
_WITHIN_FOLLOW_UP = r"treat|trt|therapy|stay|^los|hosp|respon|qaly|cost"
_STARTS = (
    r"random|^rand|^startdt$",
    r"enrol|ent(ry|er)|onstudy|base|start|regist|accept|inclu|index|admi",
)


def guess_follow_up(plan: Plan, columns: Columns) -> None:
    data = plan.data
    events = [event for event in data.events.values() if event.time in columns]
    if not events:
        return
    times = [columns[event.time] for event in events]
    free = columns.others(
        *data.columns.values(),
        *plan.set_aside,
        *(time.title for time in times),
        *(event.status for event in events),
    )
    free = [column for column in free if column.is_date == times[-1].is_date]
    ends = [column for column in free if is_last_contact(column, columns)]
    ends = ends or ([] if events[-1].status else ends_with(times[-1], free))
    if ends and not plan.is_given(*_STOP) and (times[-1].blank.any() or not _is_death(plan)):
        text = "Which column says when each patient was last known to be alive?"
        plan.choose(text, _STOP, [end.title for end in ends[:6]])
    if plan.is_given(*_START) or plan.is_given(*_ZERO):
        return
    recurring = [title for event in (data.recurring or {}).values() for title in event.start]
    recurring = [title for title in recurring if title in columns.under(columns.id)]
    if times[-1].is_date:
        starts = starting_dates([column for column in free if column not in ends], times + ends[:1])
        _choose_entry(plan, starts)
        if recurring and not starts:
            _from_the_first(plan, recurring[0])
    elif recurring and columns.under(columns.id)[recurring[0]].is_date:
        _choose_entry(plan, starting_dates(columns.others(*plan.set_aside), []), _ZERO)
    else:
        _on_numeric_entry(plan, columns, [column for column in free if column not in ends], times[-1])


def guess_time_zero(plan: Plan, columns: Columns) -> None:
    """For dated rows that have no starts: a date that is the same on all of a patient's rows."""
    data = plan.data
    title = data.columns.get("time" if data.layout == "events" else "stop", "")
    needs_one = bool(data.recurring) if data.layout == "events" else data.columns.get("start") == ""
    if not needs_one or plan.is_given(*_ZERO) or title not in columns or not columns[title].is_date:
        return
    constant = [column for column in columns.others(title) if not columns.varies(column)]
    starts = starting_dates(constant, [columns[title]])
    _choose_entry(plan, starts, _ZERO)
    if not starts and data.layout != "events":
        _from_the_first(plan, title)


def _from_the_first(plan: Plan, title: str) -> None:
    text = f'No column says when follow-up began. Does it begin at each patient\'s first "{title}"?'
    plan.ask(text, ".".join(_ZERO), [Remedy("Yes, that is their time 0", {_ZERO: title})])


def starting_dates(free: list[Column], later: list[Column]) -> list[Column]:
    """The dates that follow-up may count from: one if that is clear, and otherwise the likeliest first."""
    found = [
        column
        for column in free
        if column.is_date
        and column.may_be_time
        and column.blank.mean() < (0.5 if re.search(_STARTS[0], header_key(column.title)) else 0.05)
        and all((column.values > other.values).mean() < 0.05 for other in later)
    ]
    for pattern in _STARTS:
        if named := [column for column in found if re.search(pattern, header_key(column.title))]:
            return named if len(named) == 1 else named + [column for column in found if column not in named]
    return sorted(found, key=lambda column: -np.nanmean(column.values))


def _is_death(plan: Plan) -> bool:
    return any(re.search("dea(d|th)", name, re.I) for name in plan.data.events)


def is_last_contact(column: Column, columns: Columns) -> bool:
    name = column.name
    if name.stem == "onstudy" and column.is_date:
        return False
    is_named = (name.topic == "follow-up" and (name.stem or name.says_censoring)) or header_key(
        column.title
    ) == "time"
    return bool(is_named or column.title in named_as(columns.table, "stop")) and column.may_be_time


def _choose_entry(plan: Plan, starts: list[Column], role: Path = _START) -> None:
    plan.choose(
        "On which date does each patient's follow-up begin?", role, [start.title for start in starts[:6]]
    )


def _is_bounded_by(column: Column, end: Column) -> bool:
    """Whether a number often comes near the time and never reaches it, as a covariate would by chance."""
    if column.name.topic not in ("other", "follow-up") or re.search(_WITHIN_FOLLOW_UP, column.name.stem):
        return False
    values, known = column.values, np.isfinite(end.values)
    if known.sum() < 20 or column.distinct < 4 or not (values[known] >= 0).all():
        return False
    is_before = (values <= end.values)[known].mean() > 0.995 and (values < end.values)[known].mean() > 0.95
    # A time in a longer unit is the same share of it in every row.
    share = divide(values, end.values)[known]
    return bool(is_before and (share > 0.5).sum() > 0.05 * (share > 0).sum() and share.std() > 0.05)


def _on_numeric_entry(plan: Plan, columns: Columns, free: list[Column], end: Column) -> None:
    """A number such as the age at entry may be on the same scale as the event times."""
    known = end.known
    starts_late = len(known) >= 20 and known.min() > 0.4 * known.max()
    named = named_as(columns.table, "start")
    entries = [
        column
        for column in free
        if (
            column.title in named
            or re.search("(?<![cvm])ent(ry|er)", column.name.stem)
            or (starts_late and column.statuses is None)
            or _is_bounded_by(column, end)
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
