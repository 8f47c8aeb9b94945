"""Readings of a table of states: stays, transitions, changes of state, and bills with a survival time."""

from collections.abc import Iterator

import numpy as np

from npvcore._arrays import min_by
from npvcore._data.files.table import header_key
from npvcore._data.layouts.roles import LAYOUTS
from npvcore._data.layouts.synonyms import guess_columns
from npvcore._guessing import intervals, pairing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import LIKELY, NAMED_LAYOUT, Reading, in_layout

_BY_NAMES = {"msdata": NAMED_LAYOUT + 1.5, "sojourns": NAMED_LAYOUT + 1, "cost-history": NAMED_LAYOUT + 0.5}
"""A layout with more columns of its own comes before one whose columns it includes."""
_LABELS = {
    "msdata": (
        'Each row is a possible transition from "{from}" to "{to}", and "{status}" says whether it was made'
    ),
    "sojourns": 'Each row is a stay in "{from}" up to "{stop}", which leads to "{to}"',
    "cost-history": 'Each row is a bill, and "{delta}" says whether the patient died at "{surv}"',
    "events": 'At each "{time}", the patient is in the state "{state}"',
}


def readings(columns: Columns) -> Iterator[Reading]:
    found = {
        layout: guess_columns(columns.table, LAYOUTS[layout]) | {"id": columns.id or ""} for layout in _LABELS
    }
    stays, transitions = found["sojourns"], found["msdata"]
    if "to" in transitions and (
        columns[transitions["to"]].blank.any() or transitions["to"] == transitions.get("status")
    ):
        transitions.pop("status", None)
    if {"from", "to"} <= set(stays) and _share_states(columns[stays["from"]], columns[stays["to"]]):
        for start, stop in intervals.spans(columns)[:1]:  # The values tell what the names do not.
            if not {"start", "stop"} <= set(stays):
                stays |= {"start": start.title if start else "", "stop": stop.title}
                transitions |= {"Tstart": start.title, "Tstop": stop.title} if start else {}
    for layout, evidence in _BY_NAMES.items():
        if columns.id and all(role in found[layout] for role in LAYOUTS[layout].required):
            reading = _reading(layout, found[layout], evidence)
            if layout != "sojourns" or stays["start"] or not columns.repeats:
                yield reading
                continue
            for clock in intervals.clocks_of(columns[stays["stop"]], columns):
                yield reading.within(
                    clock.changes, label="Times count from the row before. " if clock.adds_up else ""
                )
    if columns.repeats:
        yield from _changes_of_state(columns, found["events"])


def _reading(layout: str, roles: dict[str, str], evidence: float) -> Reading:
    required = {role: roles[role] for role in LAYOUTS[layout].required}
    return Reading(_LABELS[layout].format_map(roles), in_layout(layout, **required), evidence)


def _share_states(first: Column, second: Column) -> bool:
    """Whether two columns are named as the ends of a transition, or hold some of the same values."""
    if header_key(first.title) == "from" and header_key(second.title) == "to":
        return True
    levels = [
        {level.text for level in column.statuses.levels} if column.statuses else set()
        for column in (first, second)
    ]
    return bool(levels[0] & levels[1]) and len(levels[0] | levels[1]) > 2


def _changes_of_state(columns: Columns, named: dict[str, str]) -> Iterator[Reading]:
    """A state, unlike a status, is there from a patient's first row, at their time 0."""
    times = [columns[named["time"]]] if "time" in named else intervals.rising(columns)[:1]
    states = [columns[named["state"]]] if "state" in named else []
    states += [column for column in columns.others() if "state" in column.name.words and column not in states]
    for time in times:
        for state in (state for state in states[:2] if columns.varies(state)):
            says_state = "state" in header_key(state.title)
            if state.flag and not says_state:
                continue
            first = min_by(columns.patient, time.values, columns.patient.max() + 1)
            is_from_the_start = time.is_date or np.mean(first == 0) > 0.9
            is_named = named.get("time") == time.title and named.get("state") == state.title
            of_endpoints = any(pairing.by_rows(pair, columns) for pair in pairing.pairs(columns.others())[:1])
            is_sure = (
                is_named and not of_endpoints and (is_from_the_start or (says_state and not state.speaks))
            )
            roles = {"id": columns.id or "", "time": time.title, "state": state.title}
            doubts = (not is_from_the_start) + bool(intervals.chains(columns))
            yield _reading("events", roles, NAMED_LAYOUT if is_sure else LIKELY - doubts)
