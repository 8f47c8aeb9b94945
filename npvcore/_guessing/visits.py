"""Whether a table holds visits, and which columns are each visit's cost and score."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from npvcore._data.files.table import header_key
from npvcore._data.layouts.synonyms import named_as
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing import pairing
from npvcore._guessing.columns import Columns
from npvcore._guessing.plan import FAINT, LIKELY, NAMED, NAMED_LAYOUT, Plan, Reading, in_layout
from npvcore._guessing.totals import column_of, guess_period, totals_of_cost
from npvcore._guessing.units import converted
from npvcore._words import in_digits

_KINDS = {
    "utility": r"eq_?5_?d?(_?[35]l)?(_?(index|score))?|eq(?=\d)|"
    r"util(ity|ities)?|hui[23]?|sf_?6d|h?r?qol|u(?=[_\d])",
    "cost": r"([a-z]+_|tot(al)?)?costs?|tc(?=[_\d])|c(?=[_\d])",
    "qaly": r"qalys?",
}
_UNITS = {
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "m|mo|mths?|months?",
    "years": "y|yrs?|years?",
}
_NAMED_VISITS = NAMED_LAYOUT + 0.2
"""Ahead of changes of state, since a visit may note a state too."""
_AT_THE_START = r"b|bl|base|baseline|pre"
_LABELS = r"a?visit\w*|wave|time(point)?|period|occasion|assessment|redcapeventname"


@dataclass(frozen=True)
class _Named:
    title: str
    role: str
    time: float
    unit: str | None


def readings(columns: Columns) -> Iterator[Reading]:
    """A score at two times or more, or a cost at three; a row for each visit; or a total for each patient."""
    layout, pairs = in_layout("visits", id=columns.id), pairing.pairs(columns.others())
    if columns.repeats:
        (utility, is_named), time = column_of("utility", columns), _label_of_visit(columns)
        if utility and time:
            yield Reading(
                f'Each row is a visit at "{time}", with a score in "{utility}"',
                layout,
                _NAMED_VISITS if is_named else LIKELY - 0.2,
            )
        return
    times = {role: {visit.time for visit in _named(columns) if visit.role == role} for role in _KINDS}
    if len(times["utility"]) >= 2 or len(times["cost"]) >= 3 or len(times["qaly"]) >= 2:
        has_other_events = any(pair.topic in ("worsening", "composite") for pair in pairs)
        yield Reading(
            "The columns are each visit's cost and score",
            layout,
            FAINT + 0.5 if has_other_events else _NAMED_VISITS,
        )
    elif (qaly := column_of("qaly", columns))[0] or totals_of_cost(columns):
        is_timed = any(
            column.may_be_time and (column.name.says_time or column.is_date) for column in columns.others()
        )
        title, is_named = qaly
        # Beside a survival time, QALYs make it a close rival, and a cost alone does not.
        if pairs or is_timed:
            evidence = NAMED - 0.1 if is_named else FAINT
        else:
            evidence = LIKELY if title and not is_named else NAMED
        yield Reading("Each patient has totals for one period", layout, evidence)


def guess_visits(plan: Plan, columns: Columns) -> None:
    if columns.repeats:
        _guess_rows(plan, columns)
    elif not plan.is_given("data", "visits"):
        named = _named(columns)
        if len(named) > 1 or not (column_of("qaly", columns)[0] or totals_of_cost(columns)):
            _guess_columns(plan, named)
        if len({visit.time for visit in named}) < 2:
            guess_period(plan, columns)
    data = plan.data
    taken = [
        *data.columns.values(),
        *(title for visit in data.visits for title in (visit.cost, visit.utility, visit.qaly)),
    ]
    free = columns.others(*taken)
    deaths = [pair for pair in (*pairing.pairs(free), *pairing.without_status(free)) if pair.topic == "death"]
    if deaths:
        plan.propose({"Dead": deaths[0].keys}, "data", "events")


def _guess_rows(plan: Plan, columns: Columns) -> None:
    plan.propose(_label_of_visit(columns), "data", "columns", "time")
    for role in ("utility", "cost"):
        plan.propose(column_of(role, columns)[0], "data", "columns", role)
    title = plan.data.columns["time"]
    column = columns.get(title)
    if not (column and column.statuses) or plan.is_given("data", "visit_times"):
        return
    labels = [level.text for level in column.statuses.levels]
    told = [_when(re.sub(r"_arm_\d+$", "", _words(label))) for label in labels]
    units = [when[1] for when in told if when and when[1]]
    unit: str = plan.data.time_unit or next(iter(units), "months")

    def timed(times: list[float]) -> dict[Path, Any]:
        return {("data", "time_unit"): unit, ("data", "visit_times"): dict(zip(labels, times, strict=True))}

    if units and all(when and (when[1] or not when[0]) for when in told):
        plan.change(timed([converted(when[0], when[1] or unit, unit) for when in told if when]))
    elif not column.name.unit and (
        not column.is_number
        or _only_count([float(label) for label in labels if label.isdigit()], len(labels))
    ):
        labels.sort(key=lambda label: not re.match(_AT_THE_START, label, re.I))
        answers = _schedules(len(labels), unit, timed)
        if column.is_number:
            answers.append(Remedy("They are the times themselves", {("data", "visit_times"): {}}))
        text = f'The visits in "{title}" are {listing(labels)}. When did they take place?'
        plan.ask(text, "data.visit_times", answers)


def _only_count(numbers: list[float], count: int) -> bool:
    return count > 1 and sorted(numbers) in (list(range(count)), list(range(1, count + 1)))


def _schedules(count: int, unit: str, timed: Callable[[list[float]], dict[Path, Any]]) -> list[Remedy]:
    """The usual schedules of so many visits, as answers. ``timed`` gives the settings for some times."""
    answers = []
    for first, step in ((0, 6), (0, 3), (0, 12), (0, 1), (1, 6), (1, 3), (1, 12)):
        months = [step * (first + number) for number in range(count)]
        times = [converted(time, "months", unit) for time in months]
        answers.append(Remedy(f"At {listing(months, 4)} months", timed(times)))
    return answers


def _guess_columns(plan: Plan, named: list[_Named]) -> None:
    if not named:
        return
    units = [visit.unit for visit in named if visit.unit]
    unit: str = plan.data.time_unit or max(units, key=units.count, default="months")
    visits: dict[float, dict[str, object]] = {}
    for column in named:
        time = converted(column.time, column.unit or unit, unit)
        visits.setdefault(time, {"time": time}).setdefault(column.role, column.title)
    listed = [visits[time] for time in sorted(visits)]
    plan.propose(listed, "data", "visits")
    if units:
        plan.propose(unit, "data", "time_unit")
        if unclear := [f'"{visit.title}"' for visit in named if visit.time and not visit.unit]:
            text = (
                f"The numbers in {listing(unclear)} have no unit. If they only count the visits, correct the "
                "visits below."
            )
            plan.ask(text, "data.visits", [Remedy(f"They are {unit}", {})])
        return
    choices = [unit] if plan.is_given("data", "time_unit") else ["months", "weeks", "years", "days"]
    answers = [
        Remedy(f"They are {name}", {("data", "time_unit"): name, ("data", "visits"): listed})
        for name in choices
    ]

    def timed(times: list[float]) -> dict[Path, Any]:
        retimed = [visit | {"time": time} for visit, time in zip(listed, times, strict=True)]
        return {("data", "time_unit"): unit, ("data", "visits"): retimed}

    if _only_count(list(visits), len(visits)):
        answers[:0] = _schedules(len(listed), unit, timed)
    if len(answers) > 1:
        times = ", ".join(in_digits(time, grouped=False) for time in sorted(visits))
        plan.ask(
            f"The visits are named {times}, with no unit. When did they take place?", "data.visits", answers
        )


def _label_of_visit(columns: Columns) -> str:
    """The column of their times, or else of their numbers or names."""
    labels = (
        column.title
        for column in columns.others()
        if re.fullmatch(_LABELS, header_key(column.title)) and column.statuses
    )
    return time_of_visit(columns) or next(labels, "")


def time_of_visit(columns: Columns) -> str:
    titles = named_as(columns.table, "time", of_ledger=True)
    # "Visit" may only count them.
    titles.sort(key=lambda title: not (columns[title].name.unit or columns[title].is_date))
    return next(
        (title for title in titles if columns[title].may_be_time and columns[title].name.topic != "death"), ""
    )


def _named(columns: Columns) -> list[_Named]:
    """Such as cost_6m, EQ5D month 12, eq5d_baseline and m3_utility."""
    found, units = [], "|".join(_UNITS.values())
    for column in columns.others():
        words = _words(column.title)
        for role, kind in _KINDS.items():
            rest = re.sub(rf"^({kind})_?(at_)?|_({kind})$", "", words, count=1)
            # A period such as 0_6m ends at its visit.
            when = rest != words and _when(
                re.sub(rf"^\d+({units})?_(to_)?(?=\d)|_(fu|follow_?up)$", "", rest)
            )
            if when and column.is_number:
                found.append(_Named(column.title, role, *when))
    return found


def _words(text: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "_", re.sub(r"\([^\d)]*\)", "", text.lower())).strip("_")


def _when(words: str) -> tuple[float, str | None] | None:
    """A time, and any unit.

    >>> _when("month_6"), _when("12wk"), _when("baseline"), _when("v2")
    ((6.0, 'months'), (12.0, 'weeks'), (0.0, None), (2.0, None))
    """
    units = "|".join(_UNITS.values())
    when = re.fullmatch(rf"(?:({units})|t|v|visit)?_?(\d+(?:\.\d+)?)_?({units})?", words)
    if when is None or float(when[2]) >= 1900:
        return (0.0, None) if re.fullmatch(_AT_THE_START, words) else None
    return float(when[2]), next(
        (unit for unit, forms in _UNITS.items() if re.fullmatch(forms, when[1] or when[3] or "")), None
    )
