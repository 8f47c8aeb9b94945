"""Events that recur beside a patient's outcome: in numbered columns, or in a row for each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Mask, max_by
from npvcore._data.layouts.gap_times import look_like_gaps
from npvcore._data.layouts.vocabulary import (
    ENDINGS,
    is_gap,
    names_end_of_stay,
    names_recurring,
    numbered_columns,
)
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing import naming
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.parts import (
    Family,
    Options,
    is_cost,
    is_end,
    is_length,
    is_qualified,
    likeliest,
    options,
    recurring_columns,
    units_of,
)
from npvcore._guessing.plan import Plan

_KEY = ("data", "recurring")
_GAPS = ("data", "gap_times")
_NO_EVENT = r"visit|scan|assess|exam|wave|quest|sample|interview|cost|price"


@dataclass(frozen=True)
class Found:
    """The columns of one event that recurs."""

    start: Family
    parts: dict[str, Family]
    """Its stop, length, cost and status, where it has them."""
    name: str
    """What the file calls it."""
    options: Options
    values: list[Any] = field(default_factory=list)

    @property
    def keys(self) -> dict[str, Any]:
        titles = {part: _titles(family) for part, family in ({"start": self.start} | self.parts).items()}
        return titles | ({"event": self.values} if self.values else {})

    @property
    def lasts(self) -> bool:
        return "stop" in self.parts or "length" in self.parts


def find(plan: Plan, columns: Columns) -> list[Found]:
    """Their columns are set aside, so that they are not taken for a patient's entry or for other events."""
    found = [] if plan.is_given(*_KEY) else _one_of_each_name(plan, _events(columns.under(columns.id)))
    families = [family for event in found for family in (event.start, *event.parts.values())]
    plan.set_aside = frozenset(recurring_columns(plan.data).union(*map(_titles, families)))
    return found


def guess_recurring(plan: Plan, columns: Columns, found: list[Found]) -> None:
    """With a question, unless their names and the order of their times leave no doubt."""
    if not found or plan.data.layout != "wide":
        return
    rows = columns.under(columns.id)
    events = {naming.of_recurring(event.name, event.lasts, plan.states): event.keys for event in found}
    changes: dict[Path, Any] = {_KEY: events}
    for event in found:
        changes |= _zeros_for_never(event, rows) | units_of(event.parts.get("length", ()))
    titles = listing((f'"{column.title}"' for event in found for column in event.start), 3)
    is_named = all(names_recurring(event.name) for event in found)
    may_be_gaps = any(_may_be_gaps(event, rows) for event in found)
    without = Remedy("Do without them", {_KEY: {}})
    if is_named and not may_be_gaps:
        plan.change(plan.not_given(changes))
        plan.tell(f"Each time in {titles} is an event that can recur: {listing(events)}.", without)
        return
    answers = [Remedy("Yes, each is the time of one", changes), without]
    if may_be_gaps:
        answers.insert(0, Remedy("Yes, each is the time since the one before", changes | {_GAPS: True}))
    plan.ask(f"Do the times in {titles} tell of an event that can recur?", ".".join(_KEY), answers)


def options_of(plan: Plan, columns: Columns) -> dict[str, Options]:
    """What could go with each event of a wide table."""
    data = plan.data
    if data.layout != "wide" or not data.recurring:
        return {}
    found = {tuple(_titles(event.start)): event.options for event in _events(columns.under(columns.id))}
    return {name: found[event.start] for name, event in data.recurring.items() if event.start in found}


def beside(rows: Mask, event: str, columns: Columns) -> Options:
    """In a log, the columns of the end, the length and the cost of the events on these rows alone."""
    found = []
    for column in columns.others():
        if (~column.blank[rows]).mean() < 0.5 or np.nan_to_num(column.values[~rows]).any():
            continue
        if is_length(column):
            found.append(("length", [column]))
        elif column.may_be_time and (is_end(column) or column.name.stem in ("end", "stop")):
            found.append(("stop", [column]))
        elif is_cost(column):
            found.append(("cost", [column]))
    return options(found, event, columns)


def _one_of_each_name(plan: Plan, events: Iterator[Found]) -> list[Found]:
    """Of the stays in hospital and those in its intensive care, the former. The reader points to the rest."""
    named: dict[str, Found] = {}
    for event in sorted(events, key=lambda event: is_qualified(event.start[0].title)):
        named.setdefault(naming.of_recurring(event.name, event.lasts, plan.states), event)
    return list(named.values())


def _events(rows: Columns) -> Iterator[Found]:
    numbered = [
        [rows[title] for title in titles] for titles in numbered_columns(_titles(rows.others())).values()
    ]
    starts = [family for family in numbered if _is_start(family)]
    found = [event for family in starts if (event := _in_numbered(family, numbered, starts, rows))]
    if found:
        yield from [event for event in found if names_recurring(event.name)] or found[:1]
        return
    singles = [[column] for column in rows.others() if column.blank.any() or rows.varies(column, 0)]
    starts = [family for family in singles if _is_start(family)]
    found = [event for family in starts for event in _in_rows(family, singles, starts, rows)]
    yield from [event for event in found if names_recurring(event.name)] or found[:1]


def _is_start(family: Family) -> bool:
    first = family[0]
    is_other = (
        is_end(first) or (is_length(first) and not _rises(family)) or re.search(_NO_EVENT, first.name.stem)
    )
    is_outcome = first.name.topic in ("death", "cause", "composite") or first.name.says_censoring
    return not (is_other or is_outcome or first.blank.all()) and first.may_be_time


def _rises(family: Family) -> bool:
    """Days to each admission do, and days in hospital do not."""
    steps = np.diff([column.values for column in family], axis=0)
    return bool((steps > 0).sum() > max(5, 0.95 * (np.abs(steps) > 0).sum()))


def _in_numbered(start: Family, numbered: list[Family], starts: list[Family], rows: Columns) -> Found | None:
    """A patient with a third event has had a second, so the columns thin out."""
    found, values = _with_parts(start, numbered, starts, rows), []
    happened = np.array([np.nan_to_num(column.values) != 0 for column in start])
    for other in rows.others(*_titles(start)):
        if other.name.topic in ENDINGS and (other.values == start[-1].values).mean() > 0.3:
            happened &= np.array([column.values != other.values for column in start])
    if status := found.parts.get("status"):
        flags = [column.statuses for column in status if column.statuses]
        yes = np.array([flag.happened(flag.saying("yes")) for flag in flags])
        is_reversed = np.nanmean(yes[0]) < np.nanmean(yes[-1]) and flags[0].may_be_reversed
        happened = yes == (0 if is_reversed else 1)
        values = [level.value for level in flags[0].saying("no")] if is_reversed else []
    skips = (happened[1:] & ~happened[:-1]).mean()
    thins_out = happened[-1].sum() < happened[0].sum() and skips < 0.02
    is_likely = len(start) > 2 and (start[0].is_date or start[0].name.says_time or is_gap(start[0].title))
    return replace(found, values=values) if thins_out and (names_recurring(found.name) or is_likely) else None


def _in_rows(start: Family, singles: list[Family], starts: list[Family], rows: Columns) -> Iterator[Found]:
    """A patient with no event has one row, with no time in it."""
    (time,) = start
    found = _with_parts(start, singles, starts, rows)
    parts = found.parts
    if not rows.varies(time, 0):
        if found.lasts and names_recurring(found.name) and time.blank.mean() > 0.05:
            yield found
        return
    is_timed = time.is_date or time.name.says_time or is_gap(time.title)
    kinds = [
        replace(found, parts=parts | {"status": [column]}, name=level.words, values=[level.value])
        for (column,) in singles
        if column.statuses and not column.statuses.is_flag
        for level in column.statuses.levels
        if names_recurring(level.words)
    ]
    is_named = names_recurring(found.name)
    is_blank_for_none = time.blank.mean() > 0.02 and rows.is_alone[time.blank].all()
    if is_named and (is_timed or "stop" in parts):
        yield found if "status" in parts else _with_flag(found, rows)
    elif is_timed and kinds:
        yield from kinds
    elif is_blank_for_none and (is_timed or (is_named and len(time.name.words) == 1 and time.distinct > 20)):
        yield found


def _with_flag(found: Found, rows: Columns) -> Found:
    """A flag says whether it happened if one of its values marks last rows whose time only fills a gap."""
    (time,) = found.start
    latest = max_by(rows.patient, time.values, rows.patient.max() + 1)
    is_filler = time.values == 0
    for other in rows.others(time.title):
        if other.name.topic in ENDINGS and other.may_be_time:
            is_filler |= time.values == other.values
    is_filler &= time.values == latest[rows.patient]
    for column in rows.others():
        is_named = names_recurring(column.title) or (column.name.says_status and not column.name.stem)
        if not (is_named and (flag := column.flag)):
            continue
        for sense, opposite in (("no", "yes"), ("yes", "no")):
            values = [level.value for level in flag.saying(opposite)]
            marked = (flag.happened(flag.saying(sense)) == 1) & ~time.blank
            if values and marked.any() and is_filler[marked].mean() > 0.9:
                return replace(found, parts=found.parts | {"status": [column]}, values=values)
    return found


def _with_parts(start: Family, families: list[Family], starts: list[Family], rows: Columns) -> Found:
    """The columns that go with some starts. Of several events, each goes with the one it is named for."""
    parts: dict[str, Family] = {}
    found = []
    rivals = [other for other in starts if other is not start and names_recurring(other[0].title)]
    rivals = [other for other in rivals if len(other) > 1 or other[0].is_date or other[0].name.says_time]
    for family in families:
        first = family[0]
        if family is start or len(family) != len(start):
            continue
        if naming.closest(first.title, [other[0].title for other in (start, *rivals)]) != start[0].title:
            continue
        is_filled_alike = (start[0].blank & ~first.blank).mean() < 0.02
        ends_it = is_end(first) or _is_its_end(first.title, start[0].title)
        if ends_it and is_filled_alike and first.is_date == start[0].is_date and first.may_be_time:
            found.append(("stop", family))
        elif is_length(first) and first.is_number:
            found.append(("length", family))
        elif is_cost(first):
            found.append(("cost", family))
        elif first.flag and _says_whether(first, start):
            parts.setdefault("status", family)
    choices = options(found, start[0].title, rows)
    parts = likeliest(choices) | parts
    return Found(start, parts, _name(start, parts), choices)


def _is_its_end(title: str, start: str) -> bool:
    """As "date_out" is of "date_in"."""
    pairs = (("start", "end"), ("start", "stop"), ("begin", "end"), ("in", "out"), ("from", "to"))
    return any(re.sub(rf"(?<![a-z]){a}(?![a-z])", b, start.lower()) == title.lower() for a, b in pairs)


def _says_whether(flag: Column, start: Family) -> bool:
    """Not every flag does: "emergency" beside an admission says what kind it was."""
    is_of_it = flag.name.stem[:3] == start[0].name.stem[:3] or not names_recurring(start[0].title)
    if len(start) > 1:
        return names_recurring(start[0].title) and (is_of_it or flag.name.says_status)
    return names_recurring(flag.title) and not names_recurring(start[0].title) and not start[0].blank.any()


def _name(start: Family, parts: dict[str, Family]) -> str:
    named = [
        family[0] for family in (start, parts.get("status")) if family and names_recurring(family[0].title)
    ]
    if not named and "stop" in parts and names_end_of_stay(parts["stop"][0].title):
        return "admission"
    words = (named or start)[0].name.words
    return " ".join(word for word in words if not re.fullmatch(r"\d+|st|start|onset|gap", word))


def _zeros_for_never(event: Found, rows: Columns) -> dict[Path, Any]:
    """Where no time is blank, a 0 in a later column, or on a patient's only row, stands for no event."""
    last = event.start[-1]
    is_zero = last.values == 0
    if last.blank.any() or "status" in event.parts or not is_zero.any() or not rows.is_alone[is_zero].all():
        return {}
    return {
        ("data", "blank_codes", column.title): [0] for column in (*event.start, *event.parts.get("stop", ()))
    }


def _may_be_gaps(event: Found, rows: Columns) -> bool:
    if event.lasts or event.start[0].is_date or (event.values and len(event.start) == 1):
        return False
    times: Floats = np.column_stack([column.values for column in event.start]).ravel()
    patient, known = np.repeat(rows.patient, len(event.start)), times > 0
    return is_gap(event.start[0].title) or look_like_gaps(patient[known], times[known])


def _titles(family: Family) -> list[str]:
    return [column.title for column in family]
