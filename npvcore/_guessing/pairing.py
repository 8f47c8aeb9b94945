"""Finding the endpoints of a table: which time goes with which status, and what event they are about."""

import re
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import Any

import numpy as np

from npvcore._arrays import Floats, Mask
from npvcore._data.files.table import header_key
from npvcore._data.layouts.statuses import Level
from npvcore._data.layouts.vocabulary import ENDINGS, Name, Topic, read_name
from npvcore._guessing.columns import Column, Columns
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._settings.section import Cell

_CLOSE = 0.15
_MOST_LOOSE = 12
_SOON_AFTER = 0.05
"""Of the range of the times."""
_A_CODE = r"(no|nr|num|id)$|^(cent(er|re)|site|stage|grade|score|count)"
_OF_THE_PATIENT = r"sex|gender|male$|^race"
_BEFORE_DEATH = ("composite", "worsening")
_ADAM = ("paramcd", "param")
_ENDPOINT_KEYS = (
    r"paramcd|param(eter)?|\w*(endpoint|outcome|event|e)(type|name|code)|endpoint|outcome|type|event"
)


@dataclass(frozen=True, eq=False)
class Candidate:
    time: Column
    status: Column | None
    topic: Topic
    names: tuple[Name, ...]
    """What its columns, or its rows' endpoint, are called."""
    score: float = 0.0
    where: dict[str, Cell] = field(default_factory=dict)
    rows: Mask | None = None

    @property
    def keys(self) -> dict[str, Any]:
        keys = {"time": self.time.title, "status": self.status and self.status.title, "where": self.where}
        return {key: value for key, value in keys.items() if value}

    @property
    def shown(self) -> str:
        if self.where:
            return " and ".join(f"{key} = {value}" for key, value in self.where.items())
        return f'"{self.time.title}"' + (f' with "{self.status.title}"' if self.status else "")

    def scale_to(self, last: "Candidate", columns: Columns) -> float:
        """What turns its times into the unit of another's.

        Where names do not say, patients who had neither event do: both their times are the last contact.
        """
        unit, other = self.time.name.unit, last.time.name.unit
        if unit and other and self.time is not last.time:
            return UNITS_PER_YEAR[other] / UNITS_PER_YEAR[unit]
        (time, happened), (end, ended) = self.by_patient(columns), last.by_patient(columns)
        neither = ~happened & ~ended & (time > 0) & (end > 0)
        for a, b in (
            permutations(UNITS_PER_YEAR.values(), 2) if neither.sum() >= 5 and not self.time.is_date else ()
        ):
            if (np.abs(end[neither] / time[neither] * b / a - 1) < 0.05).mean() > 0.7:
                return a / b
        return 1.0

    def by_patient(self, columns: Columns) -> tuple[Floats, Mask]:
        """Each patient's time, and whether the event seems to have happened."""
        happened = ~self.time.blank
        if self.status and (statuses := self.status.statuses):
            happened = (
                statuses.happened(statuses.meaning_event(self.topic == "death") or statuses.levels[-1:]) == 1
            )
        rows = slice(None) if self.rows is None else self.rows
        count, patient = int(columns.patient.max()) + 1, columns.patient[rows]
        time, event = np.full(count, np.nan), np.zeros(count, dtype=bool)
        time[patient], event[patient] = self.time.values[rows], happened[rows]
        return time, event


def pairs(free: list[Column]) -> list[Candidate]:
    """Every time and status that their names link, the likeliest first."""
    statuses = [column for column in free if column.may_be_status]
    found = []
    for time in free if statuses else ():
        for status in statuses:
            score, topic = _link(time.name, status.name)
            if score and time is not status and time.may_be_time:
                found.append(
                    Candidate(time, status, topic, (status.name, time.name), score + _merit(time, status))
                )
    return sorted(found, key=lambda pair: -pair.score)


def loose(columns: Columns, free: list[Column]) -> list[Candidate]:
    """Any time with any status, scored by what their values say and their names hint; the likeliest first."""
    ages = [
        column
        for column in free
        if column.name.stem.startswith("age") and column.is_number and not column.statuses
    ]
    times = [column for column in free if column.may_be_time or (len(ages) > 1 and column in ages)]
    times.sort(key=lambda time: -_as_a_time(time))
    statuses = [
        column for column in free if column.may_be_status and column.statuses and 1 < column.distinct <= 8
    ]
    statuses = [column for column in statuses if not re.search(_OF_THE_PATIENT, column.name.stem)]
    found = []
    for time in times[:_MOST_LOOSE]:
        apart = {status: abs(columns.place(status) - columns.place(time)) for status in statuses}
        for status in sorted(statuses, key=lambda status: (-_as_a_status(status), apart[status]))[
            :_MOST_LOOSE
        ]:
            score = (
                _as_a_time(time)
                + _as_a_status(status)
                + 0.4 / apart[status]
                + 0.5 * _association(time, status)
            )
            is_named = (
                status.name.topic == "other" and len(status.name.stem) > 3 and not status.name.says_status
            )
            topic: Topic = status.name.topic if is_named or status.name.topic in _BEFORE_DEATH else "death"
            found.append(Candidate(time, status, topic, (status.name,), score + _merit(time, status)))
        if ends_with(time, times):
            found.append(Candidate(time, None, "death", (), _as_a_time(time) + 1.5))
        elif time.name.says_time or time.name.topic != "other":
            found.append(
                Candidate(time, None, "death", (), _as_a_time(time) + 0.5 * (time.name.topic == "death"))
            )
    return sorted(found, key=lambda pair: -pair.score)


def ends_with(time: Column, others: list[Column]) -> list[Column]:
    """For a time that is often blank: the full columns that otherwise equal it, as a last contact would.

    A death may be dated a little after the last contact.
    """
    known = np.isfinite(time.values)
    full = [column for column in others if column.blank.mean() < 0.02 and column.is_date == time.is_date]
    is_sparse = 0.05 < known.mean() < 0.95 and time.distinct > 4
    if not is_sparse:
        return []
    slack = _SOON_AFTER * np.ptp(time.values[known])
    lags = {column: (time.values - column.values)[known] for column in full}
    equal = [column for column, lag in lags.items() if np.mean(lag == 0) > 0.9]
    return equal or [column for column, lag in lags.items() if np.mean(np.abs(lag) <= slack) > 0.9]


def _as_a_time(column: Column) -> float:
    known = column.known
    hints = [
        (column.name.says_time or column.is_date, 0.7),
        (column.name.topic != "other", 0.4),
        (column.is_date or known.min() < 0.1 * known.max(), 0.2),  # Some events come early.
        (column.blank.any(), -0.3),
        (re.search(_A_CODE, column.name.stem), -1.0),
        (column.distinct < min(10, len(known) / 2), -0.4),
    ]
    return sum(change for applies, change in hints if applies)


def _as_a_status(column: Column) -> float:
    hints = [
        (column.name.says_status or re.search("cens|fail|cause", column.name.stem), 0.6),
        (column.name.topic != "other", 0.5),
        (column.speaks, 0.2),
    ]
    return sum(change for applies, change in hints if applies)


def _association(time: Column, status: Column) -> float:
    """From 0 to 1: how far apart the times of the status's first value and of its others are, by rank."""
    assert status.statuses is not None
    known = np.isfinite(time.values) & ~status.blank
    values, is_first = time.values[known], status.statuses.codes[known] == 0
    first, others = values[is_first], np.sort(values[~is_first])
    if not (len(first) and len(others)):
        return 0.0
    share = sum(np.searchsorted(others, first, side).mean() for side in ("left", "right")) / len(others)
    return max(abs(share - 1) - np.sqrt(len(values) / (3 * len(first) * len(others))), 0.0)


def distinct(candidates: list[Candidate]) -> list[Candidate]:
    """The best candidates, with each column in one at most."""
    chosen: list[Candidate] = []
    for pair in candidates:
        if not any(pair.time is other.time or pair.status is other.status for other in chosen):
            chosen.append(pair)
    return chosen


def rivals(best: Candidate, candidates: list[Candidate], columns: Columns) -> list[Candidate]:
    """Those about as likely as the best that would give other histories, with it first."""
    found = [best]
    for pair in candidates:
        is_close = pair.topic in ENDINGS and pair.score >= best.score - _CLOSE
        if is_close and not any(say_the_same(pair, other, columns) for other in found):
            found.append(pair)
    return found


def without_status(free: list[Column]) -> list[Candidate]:
    """Times that are blank where the event did not happen, and dates of death."""
    found = []
    for column in free:
        name = column.name
        is_timelike = name.says_time or name.topic != "other" or column.is_date
        if name.topic == "follow-up" or not is_timelike or column.blank.all() or not column.may_be_time:
            continue
        is_survival = name.topic in ("composite", "cause") or bool(
            re.search("^os$|surv|srv|alive", name.stem)
        )
        if not is_survival and (column.blank.any() or (column.is_date and name.topic != "other")):
            found.append(Candidate(column, None, name.topic, (name,)))
    return found


def by_rows(pair: Candidate, columns: Columns) -> list[Candidate]:
    """One candidate for each endpoint, if a column says which endpoint each of a patient's rows holds."""
    assert pair.status is not None
    keys = [
        column
        for column in columns.others(pair.time.title, pair.status.title)
        if re.fullmatch(_ENDPOINT_KEYS, header_key(column.title))
    ]
    for key in sorted(keys, key=lambda column: header_key(column.title) != "paramcd"):
        if key.statuses is None or (len(key.statuses.levels) == 1 and header_key(key.title) not in _ADAM):
            continue
        cells = columns.patient * (len(key.statuses.levels) + 1) + key.statuses.codes + 1
        if len(np.unique(cells)) > 0.98 * len(cells) and (pair.time.blank & pair.status.blank).mean() < 0.3:
            return [of_level(pair, key, keys, level) for level in key.statuses.levels]
    return []


def of_level(pair: Candidate, key: Column, keys: list[Column], level: Level) -> Candidate:
    """Other columns, such as ADaM's PARAM beside PARAMCD, may spell the endpoint out."""
    assert key.statuses is not None
    rows, texts = key.statuses.happened([level]) == 1, [level.words]
    for other in keys:
        if other is not key and other.statuses and len(codes := np.unique(other.statuses.codes[rows])) == 1:
            texts.insert(0, other.statuses.levels[codes[0]].words)
    names = tuple(read_name(text) for text in texts if not text.isdigit())
    topic: Topic = next((name.topic for name in names if name.topic not in ("other", "follow-up")), "other")
    where = {key.title: level.value} if len(key.statuses.levels) > 1 else {}
    return replace(pair, topic=topic, names=names, where=where, rows=rows)


def _link(time: Name, status: Name) -> tuple[float, Topic]:
    """How strongly two names say that they belong together, and what about."""
    is_any_time = (
        time.topic == "follow-up"
        and (time.says_time or time.stem not in ("", "obs", "study", "cause"))
        and not time.says_censoring
    )
    is_any_status = status.topic == "follow-up" and (
        status.says_status or status.stem.startswith(("fail", "cause"))
    )
    if time.tag and status.tag:
        return (2.9 * (time.tag == status.tag and time.says_time), "other")
    short, long = sorted((time.stem, status.stem), key=len)
    rules: list[tuple[bool, float, Topic]] = [
        (time.topic == status.topic == "death", 3.0, "death"),
        (is_any_time and is_any_status, 2.5, "follow-up"),
        (bool(short) and short == long and time.topic != "follow-up", 3.0, time.topic),
        (
            time.says_time
            and bool(time.stem)
            and status.stem.startswith(time.stem)
            and status.topic != "other",
            2.8,
            status.topic,
        ),
        (is_any_time and status.topic == "death", 2.7, "death"),
        (time.topic == "death" and is_any_status, 2.6, "death"),
        (time.topic == "composite" and status.topic == "worsening", 2.4, "composite"),
        (time.says_time and len(short) > 2 and long.startswith(short), 2.3, time.topic),
        (time.topic == status.topic == "worsening", 2.2, "worsening"),
        (status.stem == f"d{time.stem}" and time.says_time, 2.1, "other" if time.stem else "follow-up"),
        (len(time.stem) == 2 and time.stem[0] == "t" and status.stem == f"d{time.stem[1]}", 2.0, "other"),
        (time.topic in (*_BEFORE_DEATH, "cause") and is_any_status, 1.8, time.topic),
        (is_any_time and status.topic in (*_BEFORE_DEATH, "cause"), 1.6, status.topic),
    ]
    return next(((score, topic) for applies, score, topic in rules if applies), (0.0, "other"))


def _merit(time: Column, status: Column) -> float:
    """What the values add to the names."""
    statuses = status.statuses
    merits = [
        (not status.speaks, -0.1),
        (bool(statuses and statuses.may_be_reversed), -0.2),
        ((status.blank & ~time.blank).mean() > 0.2, -1.0),
        (time.is_date, -0.12),
        (bool((time.blank & status.blank).mean() > 0.05), -0.3),
        (header_key(time.title) in ("year", "yr", "month", "date"), -0.3),  # Often of the calendar.
        (not time.name.says_time and time.name.topic == "follow-up", -0.1),
    ]
    return sum(change for applies, change in merits if applies)


def _is_recoded(first: Column | None, second: Column | None) -> bool:
    if not (first and second and first.statuses and second.statuses):
        return False
    combinations = np.unique(np.column_stack([first.statuses.codes, second.statuses.codes]), axis=0)
    return len(combinations) == len(first.statuses.levels) == len(second.statuses.levels)


def say_the_same(first: Candidate, second: Candidate, columns: Columns) -> bool:
    """The same patients have the event, at the same times in another unit or as dates."""
    (a, in_a), (b, in_b) = first.by_patient(columns), second.by_patient(columns)
    if not ((in_a == in_b).all() or (in_a != in_b).all() or _is_recoded(first.status, second.status)):
        return False
    if first.time is second.time or first.time.is_date != second.time.is_date:
        return True
    both = np.isfinite(a) & np.isfinite(b)
    if first.time.is_date:  # Dates have no unit to differ in.
        return bool(both.any() and np.abs(a - b)[both].max() <= 1)
    return bool(
        both.any() and np.abs(a[both] / (a[both].max() or 1) - b[both] / (b[both].max() or 1)).max() < 0.02
    )
