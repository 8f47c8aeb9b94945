"""Reading an event's status, and the question to ask where the column does not say what it means."""

from dataclasses import replace
from typing import Any

import numpy as np

from npvcore._arrays import Floats
from npvcore._core.states import names_death
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.statuses import Level, Statuses
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Finding, Remedy, counted, listing, refusal
from npvcore._settings.parsing import as_dict

_MOST_ANSWERS = 6


def event_status(source: Source, cells: Cells, name: str, column: str) -> Floats:
    """1 for the event ``name`` of a wide table, 0 for none, NaN for a blank."""
    events, statuses = source.data.events, Statuses.of(cells, column)
    event, state = events[name], source.label(name)
    if event.event is not None:
        chosen = statuses.matching(event.event)
        if absent := [value for value in event.event if not statuses.matching([value])]:
            text = (
                f'No row of the column "{column}" has the value {listing(absent)}, which is given for '
                f'"{state}". Its values are: {_shown(statuses.levels)}. Check the spelling.'
            )
            is_flag_without_events = statuses.is_flag and set(map(str, absent)) <= {"0", "1"}
            if not is_flag_without_events:
                source.warn(Finding(text, setting=f"data.events.{name}.event"))
        return statuses.happened(chosen)
    readers = [
        entry for entry in events.values() if (entry.status, entry.where) == (event.status, event.where)
    ]
    found = statuses.meaning_event(names_death(state), is_alone=len(readers) == 1)
    if found is None:
        raise refusal(_which_is_the_event(source, cells, name, statuses))
    if doubt := _doubt(source, statuses, state):
        answers = [
            as_the_event(name, state, level) for level in _likeliest_first(statuses, source, cells, name)
        ]
        source.warn(Finding(doubt, tuple(answers), f"data.events.{name}.event", "question"))
    return statuses.happened(found)


def role_status(source: Source, role: str, event: str) -> Floats:
    """The same for the status of a long layout. In cost-history, ``data.labels`` may name its codes."""
    column, is_death = source.columns[role], role == "delta"
    statuses = Statuses.of(source.cells, column)
    if is_death:
        named = [
            replace(level, label=source.label(level.text))
            if source.label(level.text) != level.text and level.sense not in ("death", "alive")
            else level
            for level in statuses.levels
        ]
        statuses = replace(statuses, levels=named)
    remedies = tuple(_as_death(level, statuses) for level in statuses.levels[:_MOST_ANSWERS] if is_death)
    found = statuses.meaning_event(is_death)
    if found is None:
        raise refusal(
            replace(_unclear(source.cells, statuses, "Use 1 and 0, or yes and no."), remedies=remedies)
        )
    if doubt := _doubt(source, statuses, event):
        source.warn(Finding(doubt, remedies, "data.labels", "question" if remedies else "warning"))
    return statuses.happened(found)


def competing_causes(event: dict[str, Any], column: str, levels: list[Level]) -> dict[str, dict[str, Any]]:
    """An event for each of some values of one status column."""

    def state(level: Level) -> str:
        if level.words != level.text or not level.text.lstrip("-").isdigit():
            words = level.words.lower() if level.words.isupper() and len(level.words) > 4 else level.words
            return words[0].upper() + words[1:]
        is_death = read_name(column).topic == "death"
        return f"Dead of cause {level.text}" if is_death else f"{column[0].upper()}{column[1:]} {level.text}"

    return {state(level): event | {"event": [level.value]} for level in levels}


def _doubt(source: Source, statuses: Statuses, event: str) -> str | None:
    """Say how a column was read, if it may have been meant otherwise."""
    column = statuses.column
    if statuses.is_cdisc:
        source.note(
            f'The column "{column}" is read as CDISC defines it: 0 is the event, and any other number is '
            "censoring."
        )
    elif statuses.has_unread_labels:
        return (
            f'In the column "{column}", 1 is read as "{event}", whatever its labels say: '
            f"{_shown(statuses.levels)}. Which is right?"
        )
    elif statuses.may_be_reversed:
        other = "censoring" if read_name(f"{column} {statuses.description}").says_censoring else "survival"
        return (
            f'The column "{column}" is named for {other}, and 1 (or yes) there is read as "{event}". Some '
            f"files mean that, and others mean {other} by it. Which is right?"
        )
    return None


def _which_is_the_event(source: Source, cells: Cells, name: str, statuses: Statuses) -> Finding:
    state, levels = source.label(name), _likeliest_first(statuses, source, cells, name)
    finding = _unclear(cells, statuses, f'Which of them means "{state}"?')
    candidates = [level for level in levels if level.sense not in ("none", "alive", "free")]
    if len(levels) > 2:
        candidates = [level for level in candidates if level.sense != "no"]
    remedies = [as_the_event(name, state, level) for level in candidates[:_MOST_ANSWERS]]
    events = {key: as_dict(event) for key, event in source.data.events.items()}
    splits = []
    if 2 < len(levels) <= 2 * _MOST_ANSWERS and not finding.rows:
        quiet = [level for level in levels if level not in candidates]
        for censored in [quiet] if quiet else [[level] for level in levels[::-1][:3]]:
            causes = [level for level in statuses.levels if level not in censored]
            split: dict[str, Any] = {}
            for key, entry in events.items():
                split |= competing_causes(entry, statuses.column, causes) if key == name else {key: entry}
            shown = listing((level.shown for level in censored), 8)
            label = f"Each value but {shown} ends a history in a state of its own"
            splits.append(Remedy(label, {("data", "events"): split}))
    return replace(finding, remedies=(*splits, *remedies), setting=f"data.events.{name}.event")


def _unclear(cells: Cells, statuses: Statuses, advice: str) -> Finding:
    """A few odd cells among plain statuses are slips, and their rows are named."""
    odd = np.isin(statuses.codes, [i for i, level in enumerate(statuses.levels) if level.sense == "unknown"])
    values = f"Its values are: {_shown(statuses.levels)}. {advice}"
    if 0 < odd.mean() < 0.1:
        return cells.finding(statuses.column, odd, "is not a status", values)
    text = f'The column "{statuses.column}" of {cells.table.name} does not say what its values mean. {values}'
    return Finding(text)


def _as_death(level: Level, statuses: Statuses) -> Remedy:
    labels = {other.text: "Dead" if other == level else "censored" for other in statuses.levels}
    return Remedy(
        f"{level.shown} means death", {("data", "labels", code): name for code, name in labels.items()}
    )


def as_the_event(name: str, state: str, level: Level) -> Remedy:
    return Remedy(f'{level.shown} means "{state}"', {("data", "events", name, "event"): [level.value]})


def _likeliest_first(statuses: Statuses, source: Source, cells: Cells, name: str) -> list[Level]:
    """Words for death first, and then by time, since events tend to come before the close of a study."""
    times, _ = cells.try_numbers(cells.table.find(source.data.events[name].time, "data.events"))

    def lateness(index: int) -> tuple[bool, float]:
        of_level = times[(statuses.codes == index) & np.isfinite(times)]
        return statuses.levels[index].sense != "death", float(of_level.mean()) if len(of_level) else -index

    return [statuses.levels[index] for index in sorted(range(len(statuses.levels)), key=lateness)]


def _shown(levels: list[Level]) -> str:
    return listing((f"{level.shown} in {counted(level.count, 'row')}" for level in levels), 8)
