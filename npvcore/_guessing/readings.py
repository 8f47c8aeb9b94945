"""Every reading that a table's values allow, each tried on a sample and scored; and the choice among them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._data.files.table import Table
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, InputError, Path, Remedy
from npvcore._guessing import events, intervals, logs, pairing, panel, states, visits
from npvcore._guessing.codes import guess_blank_codes
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.details import guess_details
from npvcore._guessing.plan import LIKELY, SURE, Plan, Reading, to_be_asked
from npvcore._guessing.trial import try_reading
from npvcore._settings.data import Data

_CLOSE, _FAR = 0.35, 1.7
"""A reading this close to the best is a reason to ask, and one so far behind is not offered."""
_MOST_TRIED, _MOST_ANSWERS = 14, 8
_FOR_A_CONTRADICTION, _FOR_UNREAD_DEATHS, _FOR_A_COLUMN = 4.0, 0.3, 0.02
_AS_ROWS = 1.5
"""Taken off a reading that ignores a column named as an id."""


class _Result(NamedTuple):
    """What tells two readings apart. It is free of the unit, since one time may be in a file twice."""

    patients: int
    deaths: int
    transitions: int
    mean_over_longest: float
    transitions_over_ends: float


@dataclass(frozen=True)
class _Tried:
    reading: Reading
    score: float
    result: _Result | None
    """None if no history could be read."""


class _Sample(Study):
    def __init__(self, table: Table) -> None:
        super().__init__(File(table.name, b""))
        self._table = table

    def table(self, data: Data) -> Table:
        return self._table

    def scores_table(self, data: Data) -> None:
        return None

    def ledgers(self, data: Data) -> list[tuple[Table, dict[str, str]]]:
        return []


def readings_of(plan: Plan, columns: Columns) -> list[Reading]:
    """The likeliest first."""
    found = [*states.readings(columns), *visits.readings(columns)]
    found = [  # Stays with a cost each are more than bills.
        replace(one, evidence=LIKELY)
        if one.changes["data", "layout"] == "cost-history"
        and one.changes["data", "columns", "start"] in plan.set_aside
        else one
        for one in found
    ]
    if columns.repeats:
        found += _of_several_rows(plan, columns)
        if not plan.is_given("data", "columns", "id"):
            as_rows = events.readings(plan, columns.under(None), columns.id)
            found += [reading.within({}, -_AS_ROWS, "Each row is a patient: ") for reading in as_rows[:2]]
    else:
        found += events.readings(plan, columns)
    if columns.id is None and not plan.is_given("data", "columns", "id"):
        found += _with_an_unnamed_id(plan, columns, max((reading.evidence for reading in found), default=0))
    found = panel.among(_behind_logs(found), plan, columns) if columns.repeats else _behind_logs(found)
    return sorted(found, key=lambda reading: -reading.evidence)


def _behind_logs(readings: list[Reading]) -> list[Reading]:
    """A log's repeats are lost if its values are read as states, and its ends if its rows are as periods."""
    best = max((one.evidence for one in readings if ("data", "recurring") in one.changes), default=0)
    if not best:
        return readings
    most = min(best - 0.5, LIKELY) if best >= LIKELY else LIKELY
    return [
        replace(one, evidence=min(one.evidence, most))
        if one.changes["data", "layout"] in ("events", "intervals")
        and ("data", "recurring") not in one.changes
        else one
        for one in readings
    ]


def choose_reading(plan: Plan, columns: Columns) -> None:
    """The best, with a question unless its names spell it out and no other comes close to it."""
    layout, coded = plan.given("data", "layout"), plan.fork(Reading("", {}, 0))
    guess_blank_codes(coded, columns)
    every = readings_of(plan, columns.with_codes(coded.data.blank_codes))
    every = [reading for reading in every if layout in (None, reading.changes["data", "layout"])]
    agreeing = [
        reading
        for reading in every
        if all(plan.given(*path) in (None, value) for path, value in reading.changes.items())
    ]
    answered = [reading for reading in agreeing if all(plan.is_given(*path) for path in reading.changes)]
    is_open = (
        agreeing
        and not answered
        and not plan.is_given("data", "events")
        and "data.layout" not in plan.settled
    )
    if not every:
        plan.propose("wide", "data", "layout")
    elif not is_open:
        plan.adopt((answered or agreeing or every)[0])
    elif len(ranked := _ranked(plan, columns, agreeing)) == 1 and ranked[0].evidence >= SURE:
        plan.adopt(ranked[0])
    else:
        plan.adopt(ranked[0])
        answers = tuple(Remedy(reading.label, reading.changes) for reading in ranked)
        plan.questions.append(Finding(_question(ranked, columns), answers, "data.layout", "question"))


def _question(readings: list[Reading], columns: Columns) -> str:
    if len(readings) == 1:
        return "Is this how the table is to be read?"
    differ_in_rows = columns.repeats or any(
        reading.changes["data", "layout"] != "wide" or ("data", "several_rows") in reading.changes
        for reading in readings
    )
    if differ_in_rows:
        return "Which of these says how the rows are to be read?"
    return "Which columns hold the time and the status of death, or of the event that ends a history?"


def _ranked(plan: Plan, columns: Columns, readings: list[Reading]) -> list[Reading]:
    """The best alone if it is clearly so, and otherwise those to ask about, each with a result of its own."""
    if len(readings) == 1:
        return readings
    sample, tried = _Sample(columns.sample), list[_Tried]()
    for reading, following in zip_longest(readings[:_MOST_TRIED], readings[1:_MOST_TRIED]):
        found = _tried(plan, columns, sample, reading)
        if found.result is None or all(found.result != other.result for other in tried):
            tried.append(found)
        first, *others = tried
        rivals = [
            *(other.score for other in others),
            following.evidence + 5 * _FOR_A_COLUMN if following else -np.inf,
        ]
        is_claim = ("data", "exact_states") in first.reading.changes  # Only the analyst can make that.
        if first.reading.evidence >= SURE and first.score > max(rivals) + _CLOSE and not is_claim:
            return [first.reading]
    usable = [each for each in tried if each.result or each.reading.evidence >= SURE]
    usable.sort(key=lambda each: -each.score)
    near = [each for each in usable if each.score > usable[0].score - _FAR or each.reading.evidence >= SURE]
    return [each.reading for each in near[:_MOST_ANSWERS]] or readings[:1]


def _tried(plan: Plan, columns: Columns, sample: Study, reading: Reading) -> _Tried:
    """With the first answer to whatever it leaves open, and without the patients who contradict it."""
    trial = plan.fork(reading)
    trial.change({("data", "exclude"): None})
    try:
        guess_details(trial, columns)
        for _ in range(4):
            trial.questions.clear()
            try_reading(trial, sample)
            stop = next((finding for finding in trial.questions[::-1] if finding.kind != "question"), None)
            if stop is None or not stop.remedies:
                break
            leaving = [remedy for remedy in stop.remedies if ("data", "exclude") in remedy.changes]
            is_about_all = stop.remedies[0] not in leaving and len(stop.patients) > len(columns.sample) / 20
            trial.change((stop.remedies if is_about_all else leaving or stop.remedies)[0].changes)
        cohort = sample.cohort(trial.settings)
    except InputError:
        return _Tried(reading, reading.evidence - _FOR_A_CONTRADICTION, None)
    histories, excluded = cohort.histories, len(trial.data.exclude)
    score = reading.evidence - _FOR_A_CONTRADICTION * excluded / (excluded + len(histories))
    score -= _FOR_UNREAD_DEATHS * any(finding.setting == "data.events" for finding in trial.questions)
    score += _FOR_A_COLUMN * len(cohort.account.used_columns)
    return _Tried(reading, score, _result(histories))


def changes_seen(histories: Histories) -> int:
    """From one visit of a panel to the next, among the living."""
    stays = histories.stays
    return int(
        ((stays.seen >= 0) & (stays.seen != stays.state) & histories.diagram.is_living[stays.seen]).sum()
    )


def _result(histories: Histories) -> _Result:
    ends, moved = histories.times[histories.patients.exit], histories.stays.arrow >= 0
    return _Result(
        patients=len(histories),
        deaths=int(histories.patients.absorbed.sum()),
        transitions=changes_seen(histories) if histories.is_panel else int(moved.sum()),
        mean_over_longest=round(float(ends.mean() / (ends.max() or 1)), 2),
        transitions_over_ends=round(
            float(histories.times[histories.stays.hi[moved]].sum() / (ends.sum() or 1)), 2
        ),
    )


def _of_several_rows(plan: Plan, columns: Columns) -> list[Reading]:
    """Each row is an endpoint, or a period; or the rows repeat one outcome."""
    merging: dict[Path, str] = {("data", "several_rows"): "merge"}
    merged = events.readings(plan, columns.under(columns.id, "merge"))
    return [
        *logs.readings(plan, columns),
        *events.by_rows(plan, columns),
        *intervals.readings(plan, columns),
        *(reading.within(merging, label=f'One history for each "{columns.id}": ') for reading in merged[:4]),
    ]


def _with_an_unnamed_id(plan: Plan, columns: Columns, best: float) -> Iterator[Reading]:
    """A column is an id if the rows that share its value repeat an outcome, or follow on in time."""

    def may_be_id(column: Column) -> bool:
        is_code = not column.is_number or (column.values == column.values.round()).all()
        is_plain = column.name.topic == "other" and not (
            column.name.says_time or column.is_date or column.blank.any()
        )
        return (
            is_plain
            and max(3, len(column.blank) / 100) <= column.distinct <= len(column.blank) / 1.2
            and is_code
        )

    for column in [column for column in columns.others() if may_be_id(column)][:3]:
        grouped = columns.under(column.title)
        times = [pair.time for pair in pairing.pairs(grouped.others())] or grouped.others()
        is_repeated = any(
            2 * time.distinct >= column.distinct and time.may_be_time and not grouped.varies(time)
            for time in times
        )
        if grouped.repeats and (is_repeated or intervals.chains(grouped)):
            found = [*states.readings(grouped), *_of_several_rows(plan, grouped)]
            for reading in found:
                if reading.evidence >= SURE - 1:
                    yield replace(reading, evidence=to_be_asked(reading.evidence, best))
            return
