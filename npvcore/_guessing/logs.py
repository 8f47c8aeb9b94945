"""The reading of a log: a row for each thing that befell a patient, of which some can happen again."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from npvcore._arrays import Ints, Mask, ends_run, max_by, starts_run
from npvcore._core.states import names_death
from npvcore._data.layouts.statuses import Level
from npvcore._data.layouts.vocabulary import names_end_of_stay, names_recurring
from npvcore._errors import Path, listing
from npvcore._guessing import intervals, naming, recurring
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.follow_up import starting_dates
from npvcore._guessing.parts import Options, likeliest, units_of
from npvcore._guessing.plan import NAMED_LAYOUT, POSSIBLE, SURE, Plan, Reading, in_layout
from npvcore._words import capitalised

_OPENS = r"(?i)random|enrol|baseline|entry|start|inclu|recruit|index|regist|consent"


@dataclass(frozen=True)
class _Log:
    """A column of words, with each patient's rows in order of time."""

    words: Column
    clock: intervals.Clock
    patient: Ints
    codes: Ints
    levels: list[Level]
    is_at_entry: Mask

    def rows(self, *levels: Level) -> Mask:
        return np.isin(self.codes, [self.levels.index(level) for level in levels])

    def is_last(self, level: Level) -> bool:
        return bool(self.clock.is_last(self.patient)[self.rows(level)].mean() > 0.95)

    @cached_property
    def openings(self) -> list[Level]:
        """The values that patients start with, other than events."""
        if self.is_at_entry.sum() < 0.9 * len(np.unique(self.patient)):
            named = [level for level in self.levels if re.search(_OPENS, level.words)]
            return [level for level in named if not names_recurring(level.words)][:1]
        return [
            level
            for level in self.levels
            if (self.rows(level) & self.is_at_entry).any()
            and (level.sense == "worsening" or not names_recurring(level.words))
            and not names_end_of_stay(level.words)
            and not self.is_last(level)
            and (level.sense != "worsening" or self.rows(level)[self.is_at_entry].mean() > 0.9)
        ]

    @cached_property
    def censorings(self) -> list[Level]:
        return [level for level in self.levels if level.sense in ("none", "alive") and self.is_last(level)]

    @cached_property
    def deaths(self) -> list[Level]:
        """A fatal event is the death itself, unless that has a row of its own."""
        found = [level for level in self.levels if level.sense == "death"]
        plain = [level for level in found if "fatal" not in level.words.lower()]
        has_own_row = np.isin(self.patient, self.patient[self.rows(*plain)])
        return [level for level in found if level in plain or has_own_row[self.rows(level)].mean() < 0.5]

    def ended_by(self, ends: list[Level], levels: list[Level]) -> list[Level]:
        """The values whose rows best match the ends in number, up to each patient's last end.

        So a clinic visit, or a transfer to intensive care, begins no stay.
        """
        count, time = self.patient.max() + 1, self.clock.times[self.clock.order]
        last = max_by(self.patient[self.rows(*ends)], time[self.rows(*ends)], count)
        is_ended = time <= last[self.patient]
        rows = {
            level: np.bincount(self.patient[self.rows(level) & is_ended], minlength=count)
            for level in (*levels, *ends)
        }
        total = sum(rows[end] for end in ends)
        sets = [list(some) for size in range(len(levels), 0, -1) for some in combinations(levels, size)]
        return min(sets, key=lambda some: np.abs(sum(rows[level] for level in some) - total).sum())

    def repeats(self, level: Level) -> bool:
        """Whether it follows itself, other than on a last row that may only mark the end of follow-up."""
        rows = self.rows(level)
        again = rows & np.roll(rows, 1) & ~starts_run(self.patient)
        return bool((again & (~ends_run(self.patient) | bool(self.censorings))).any())


def readings(plan: Plan, columns: Columns) -> Iterator[Reading]:
    """Where patients go back to the state that they started in, or repeat it, the rows are states instead."""
    worded = [
        column
        for column in columns.others()
        if column.statuses
        and all(re.search(r"[^\W\d]", level.words) for level in column.statuses.levels)
        and not column.statuses.is_flag
        and columns.varies(column)
    ]
    for clock in intervals.clocks(columns)[:2] if worded and not intervals.chains(columns) else ():
        zeros = starting_dates([one for one in columns.others() if not columns.varies(one)], [clock.column])
        for words in worded:
            assert words.statuses is not None
            patient = columns.patient[clock.order]
            is_zero = not zeros if clock.column.is_date else clock.times[clock.order] == 0
            codes = words.statuses.codes[clock.order]
            log = _Log(words, clock, patient, codes, words.statuses.levels, starts_run(patient) & is_zero)
            is_of_states = any(log.rows(level)[~starts_run(patient)].mean() > 0.02 for level in log.openings)
            if not is_of_states and (events := _recurring(log)):
                yield _reading(plan, columns, log, events)


def options_of(plan: Plan, columns: Columns) -> dict[str, Options]:
    """What could go with each event of a log that has no rows for its ends."""
    data = plan.data
    title = data.columns.get("state", "")
    if data.layout != "events" or title not in columns or not (words := columns[title].statuses):
        return {}
    return {
        name: recurring.beside(words.happened(levels) == 1, levels[0].text, columns)
        for name, event in (data.recurring or {}).items()
        if not event.until and (levels := words.matching(event.event))
    }


def _recurring(log: _Log) -> list[tuple[list[Level], list[Level]]]:
    """The values that begin each event that recurs, and those that end it."""
    free = [level for level in log.levels if level not in (*log.openings, *log.censorings, *log.deaths)]
    ends = [level for level in free if names_end_of_stay(level.words)]
    named = [level for level in free if names_recurring(level.words)]
    owner = {end: naming.closest(end.words, [level.words for level in named]) for end in ends if named}
    owner = {end: words for end, words in owner.items() if not log.is_last(end) or naming.is_admission(words)}
    repeating = [level for level in free if level not in ends and log.repeats(level)]
    kinds = [_kind(level) for level in named]
    repeating += [level for level in named if kinds.count(_kind(level)) > 1 and level.sense != "worsening"]
    if not repeating and not owner:
        return []
    begins = [
        level
        for level in free
        if level in repeating
        or level.words in owner.values()
        or (level in named and level.sense != "worsening")
    ]
    admissions = [level for level in begins if naming.is_admission(level.words)]
    discharges = [end for end, words in owner.items() if naming.is_admission(words)]
    if discharges:
        admissions = log.ended_by(discharges, admissions)
    elif any(" " in _kind(one) for one in admissions):
        admissions = []
    others = [level for level in begins if level not in admissions]
    events = [(admissions, discharges)] if admissions else []
    for kind in dict.fromkeys(map(_kind, others)):
        group = [level for level in others if _kind(level) == kind]
        own = [end for end, words in owner.items() if any(words == level.words for level in group)]
        events.append((group, [end for end in own if end not in discharges]))
    return events


def _kind(level: Level) -> str:
    """Its words without a number that counts it, as in "Fall 2"."""
    return re.sub(r"[ _#]*\d+$", "", level.words) if names_recurring(level.words) else level.words


def _reading(
    plan: Plan, columns: Columns, log: _Log, events: list[tuple[list[Level], list[Level]]]
) -> Reading:
    entries: dict[str, Any] = {}
    units: dict[Path, Any] = {}
    for begins, ends in events:
        keys: dict[str, Any] = {"event": [level.value for level in begins]}
        rows = np.zeros(len(log.codes), dtype=bool)
        rows[log.clock.order] = log.rows(*begins)
        if ends:
            keys["until"] = [level.value for level in ends]
        else:
            found = likeliest(recurring.beside(rows, begins[0].text, columns))
            keys |= {part: [column.title] for part, (column,) in found.items()}
            units |= units_of(found.get("length", ()))
        entries[
            naming.of_recurring(_kind(begins[0]), bool({"until", "stop", "length"} & set(keys)), plan.states)
        ] = keys
    taken = [level for event in events for levels in event for level in levels]
    states = [
        level
        for level in log.levels
        if level not in (*taken, *log.censorings, *log.deaths)
        and not (log.openings == [level] or level.sense == "alive")
    ]
    first = plan.states[0] if plan.states else "Event-free" if not all(map(log.is_last, states)) else "Alive"
    labels = {"Start": first}
    for level in (level for level in log.levels if level not in taken):
        labels[level.text] = (
            first if level not in (*states, *log.censorings, *log.deaths) else _state(plan, log, level)
        )
    time = log.clock.column
    changes: dict[Path, Any] = in_layout("events", id=columns.id, time=time.title, state=log.words.title)
    changes |= log.clock.changes | {("data", "recurring"): entries}
    changes |= {
        ("data", "labels", code): plan.given("data", "labels", code) or name for code, name in labels.items()
    }
    changes |= units
    kinds = [level for begins, _ in events for level in begins]
    is_named = all(names_recurring(level.words) for level in kinds) and "state" not in log.words.name.words
    has_ends = bool(log.deaths or log.censorings) and all(map(log.is_last, log.deaths))
    evidence = (
        POSSIBLE if not has_ends else NAMED_LAYOUT + 0.3 if is_named and log.clock.is_sure else SURE - 0.05
    )
    shown = listing(f'"{level.words}"' for level in kinds)
    return Reading(f"Each row is an event {log.clock.shown}, and every {shown} counts", changes, evidence)


def _state(plan: Plan, log: _Log, level: Level) -> str:
    if level in log.censorings:
        return "censored"
    name = capitalised(level.words)
    if level in log.deaths:
        name = "Dead" if len(log.deaths) == 1 else name if names_death(name) else f"Dead ({level.words})"
    return naming.in_diagram(name, plan.states) or name
