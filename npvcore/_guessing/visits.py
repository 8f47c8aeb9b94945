"""Whether a table holds visits, and which columns are each visit's cost, counts and score."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from npvcore._data.files.table import header_key
from npvcore._data.layouts.synonyms import named_as
from npvcore._errors import Path, Remedy, listing
from npvcore._guessing import pairing
from npvcore._guessing.answers import answers_in, guess_score, remark_on_answers, whole
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.counts import Counted, counts_in, of_no_visit
from npvcore._guessing.follow_up import starting_dates
from npvcore._guessing.plan import FAINT, LIKELY, NAMED, NAMED_LAYOUT, Plan, Reading, in_layout
from npvcore._guessing.schedule import AT_THE_START, when_in, words_of
from npvcore._guessing.totals import column_of, guess_period, totals_of_cost
from npvcore._guessing.units import converted
from npvcore._settings.data import Data
from npvcore._words import in_digits

_KINDS = {
    "utility": r"eq_?5_?d?(_?[35]l)?(_?(index|score))?|eq(?=\d)|"
    r"util(ity|ities)?|hui[23]?|sf_?6d|h?r?qol|u(?=[_\d])",
    "cost": r"([a-z]+_|tot(al)?)?costs?|tc(?=[_\d])|c(?=[_\d])",
    "qaly": r"qalys?",
}
_NAMED_VISITS = NAMED_LAYOUT + 0.2
"""Ahead of changes of state, since a visit may note a state too."""
_LABELS = r"a?visit\w*|wave|time(point)?|period|occasion|assessment|redcapeventname"


@dataclass(frozen=True)
class _Named:
    title: str
    role: str
    time: float
    unit: str | None
    item: str = ""


def readings(columns: Columns) -> Iterator[Reading]:
    """A score at two times or more, or a cost at three; a row for each visit; or a total for each patient."""
    layout, pairs = in_layout("visits", id=columns.id), pairing.pairs(columns.others())
    if columns.repeats:
        (utility, is_named), time = column_of("utility", columns), label_of_visit(columns)
        answers = answers_in(columns).get(None, [])
        counts = [one.title for one in counts_in(columns, [time]) if one.is_named]
        if time and whole(answers):
            yield Reading(f'Each row is a visit at "{time}", with answers to EQ-5D', layout, _NAMED_VISITS)
        elif utility and time:
            yield Reading(
                f'Each row is a visit at "{time}", with a score in "{utility}"',
                layout,
                _NAMED_VISITS if is_named else LIKELY - 0.2,
            )
        elif counts and time:
            label = f'Each row is a visit at "{time}", with counts in {listing(counts, 3)}'
            yield Reading(label, layout, LIKELY + 0.2)
        return
    named = _named(columns)
    times = {role: {one.time for one in named if one.role == role} for role in (*_KINDS, "eq5d", "use")}
    has_other_events = any(pair.topic in ("worsening", "composite") for pair in pairs)
    is_sure = len(times["utility"] | times["eq5d"]) >= 2 or len(times["cost"]) >= 3 or len(times["qaly"]) >= 2
    if is_sure or times["use"]:
        # Columns that are numbered from 1 may as well be of stays in hospital.
        is_sure = is_sure or not (pairs or _only_count(list(times["use"]), len(times["use"])))
        what = f"{'counts' if times['use'] else 'cost'} and {'answers' if times['eq5d'] else 'score'}"
        evidence = _NAMED_VISITS if is_sure else NAMED - 0.1
        yield Reading(
            f"The columns are each visit's {what}", layout, FAINT + 0.5 if has_other_events else evidence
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
        guess_rows(plan, columns)
    elif not plan.is_given("data", "visits"):
        named = _named(columns)
        if len(named) > 1 or not (column_of("qaly", columns)[0] or totals_of_cost(columns)):
            _guess_columns(plan, named)
        if len({visit.time for visit in named}) < 2:
            guess_period(plan, columns)
    if not columns.repeats:
        remark_on_answers(plan, list(answers_in(columns).values()))
    _ask_about_counts(plan, columns)
    _ask_about_counts_of_no_visit(plan, columns)
    free = columns.others(*_in_use(plan.data))
    deaths = [pair for pair in (*pairing.pairs(free), *pairing.without_status(free)) if pair.topic == "death"]
    if plan.data.patients_sheet and not plan.is_given("data", "columns", "date_zero"):
        zeros = starting_dates([column for column in free if not columns.varies(column)], [])
        plan.choose(
            "From which date do the visits count?",
            ("data", "columns", "date_zero"),
            [one.title for one in zeros],
        )
    if deaths:
        plan.propose({"Dead": deaths[0].keys}, "data", "events")


def _in_use(data: Data) -> list[str]:
    of_visits = ((one.cost, one.utility, one.qaly, *one.eq5d, *one.use.values()) for one in data.visits)
    return [*data.columns.values(), *data.use.values(), *filter(None, chain.from_iterable(of_visits))]


def _ask_about_counts(plan: Plan, columns: Columns) -> None:
    """Beside costs, about what is named as an item; otherwise about the whole numbers that are not."""
    data, raw = plan.data, plan.raw["data"]
    has_costs = bool(data.columns.get("cost")) or any(visit.cost for visit in data.visits)
    taken = [*_in_use(data), *chain.from_iterable(answers_in(columns).values())]
    taken += filter(may_label_visits, columns.table.columns)
    is_held_back = has_costs or (not columns.repeats and bool(totals_of_cost(columns)))
    # The columns that are counted already show what is their total.
    parts = {title for use in (data.use, *(one.use for one in data.visits)) for title in use.values()}
    found = [one for one in counts_in(columns, set(taken) - parts) if one.title not in parts]
    found = [one for one in found if (is_held_back if one.is_named else not has_costs)]
    if not found or not (columns.repeats or data.visits):
        return
    unit, named = data.time_unit or "months", _named(columns)

    def counting(some: list[Counted]) -> dict[Path, Any]:
        if columns.repeats:
            return {("data", "use"): data.use | {one.item: one.title for one in some}}
        visits = {visit["time"]: dict(visit) for visit in raw["visits"]}
        for one in some:
            time, its_unit = one.when or (0.0, None)
            beside = {other.title for other in named if (other.time, other.unit) == one.when}
            same = (visit.time for visit in data.visits if beside & set(_in_use(Data(visits=(visit,)))))
            time = next(same, converted(time, its_unit or unit, unit))
            visit = visits.setdefault(time, {"time": time})
            visit["use"] = visit.get("use", {}) | {one.item: one.title}
        return {("data", "time_unit"): unit, ("data", "visits"): [visits[time] for time in sorted(visits)]}

    items = list(dict.fromkeys(one.item for one in found))
    answers = [Remedy("No", {}), Remedy("Yes, all of them" if items[1:] else "Yes", counting(found))]
    for item in items[:6] if items[1:] else ():
        answers.append(Remedy(f'"{item}" is one', counting([one for one in found if one.item == item])))
    text = f"Are these counts of something that is to be given a unit cost: {listing(items, 12)}?"
    plan.ask(text + " The costs in the file may include them already." * is_held_back, "data.use", answers)


def _ask_about_counts_of_no_visit(plan: Plan, columns: Columns) -> None:
    visits = plan.raw["data"].get("visits", [])
    first = next((visit for visit in visits if visit["time"] > 0 and visit.get("use")), None)
    if first and (found := of_no_visit(columns, _in_use(plan.data))):
        use = {one.item: one.title for one in found} | first["use"]
        changed = [visit | {"use": use} if visit is first else visit for visit in visits]
        answers = [Remedy("No", {}), Remedy("Yes, up to the first follow-up", {("data", "visits"): changed})]
        titles = listing([one.title for one in found])
        plan.ask(
            f"No visit is named in {titles}. Is that use to be given a cost?", "data.visits.use", answers
        )


def guess_rows(plan: Plan, columns: Columns) -> None:
    plan.propose(label_of_visit(columns), "data", "columns", "time")
    plan.propose(column_of("cost", columns)[0], "data", "columns", "cost")
    guess_score(plan, columns, column_of("utility", columns)[0], "columns")
    if not plan.data.columns["cost"]:
        counts = counts_in(columns, _in_use(plan.data))
        plan.propose({one.item: one.title for one in counts if one.is_named}, "data", "use")
    if not plan.is_given("data", "visit_times"):
        guess_visit_times(plan, columns.get(plan.data.columns["time"]))
    if plan.data.layout == "panel" and any(one.is_named for one in counts_in(columns, [])):
        _ask_about_counts(plan, columns)


def guess_visit_times(plan: Plan, column: Column | None) -> None:
    """Where the visits are named or numbered. Those of another table keep their times."""
    if not (column and column.statuses) or plan.given("data", "visit_times") == {}:
        return
    title, labels, known = (
        column.title,
        [level.text for level in column.statuses.levels],
        plan.data.visit_times,
    )
    if set(labels) <= set(known):
        return
    told = [when_in(re.sub(r"_arm_\d+$", "", words_of(label))) for label in labels]
    units = [when[1] for when in told if when and when[1]]
    unit: str = plan.data.time_unit or next(iter(units), "months")

    def timed(times: list[float]) -> dict[Path, Any]:
        return {
            ("data", "time_unit"): unit,
            ("data", "visit_times"): dict(zip(labels, times, strict=True)) | known,
        }

    stated = {
        label: converted(when[0], when[1] or unit, unit)
        for label, when in zip(labels, told, strict=True)
        if when and units and (when[1] or not when[0])
    }
    if stated:  # Screening comes before any baseline.
        early = -1.0 if 0 in stated.values() else 0.0
        stated = {label: early for label in labels if re.match("(?i)screen", label)} | known | stated
    untold = [label for label in labels if label not in stated]
    if not untold:
        plan.change(timed([stated[label] for label in labels]))
    elif stated:
        plan.ask(
            f'In "{title}", no time is named by {listing(untold)}. When did that take place?',
            "data.visit_times",
            [
                Remedy(text, timed([(stated | guessed)[label] for label in labels]))
                for text, guessed in _after(max(stated.values()), untold, unit)
            ],
        )
    elif not (column.name.unit or known) and (
        not column.is_number
        or _only_count([float(label) for label in labels if label.isdigit()], len(labels))
    ):
        labels.sort(key=lambda label: not re.match(AT_THE_START, label, re.I))
        answers = _schedules(len(labels), unit, timed)
        if column.is_number:
            answers.append(Remedy("They are the times themselves", {("data", "visit_times"): {}}))
        text = f'The visits in "{title}" are {listing(labels)}. When did they take place?'
        plan.ask(text, "data.visit_times", answers)


def _after(last: float, labels: list[str], unit: str) -> Iterator[tuple[str, dict[str, float]]]:
    """The usual times of visits that follow the ``last`` whose time is known, each with its words."""
    months = [
        time for time in (3, 6, 9, 12, 18, *range(24, 121, 12)) if converted(time, "months", unit) > last
    ]
    for first in range(min(4, len(months) - len(labels) + 1)):
        chosen = dict(zip(labels, months[first:], strict=False))
        times = {label: converted(time, "months", unit) for label, time in chosen.items()}
        yield f"At {listing(chosen.values())} months", times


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
    visits: dict[float, dict[str, Any]] = {}
    for column in named:
        time = converted(column.time, column.unit or unit, unit)
        visit = visits.setdefault(time, {"time": time})
        if column.role == "use":
            visit.setdefault("use", {}).setdefault(column.item, column.title)
        elif column.role == "eq5d":
            visit.pop("utility", None)
            visit.setdefault("eq5d", []).append(column.title)
        else:
            visit.setdefault(column.role, column.title)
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


def may_label_visits(title: str) -> bool:
    return bool(re.fullmatch(_LABELS, header_key(title)))


def label_of_visit(columns: Columns) -> str:
    """The column of their times, or else of their numbers or names."""
    labels = (
        column.title for column in columns.others() if may_label_visits(column.title) and column.statuses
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
    """Such as cost_6m, eq5d_baseline, mo_6 and gp_12. Counts beside costs may be the same thing twice."""
    found, answers = [], answers_in(columns)
    taken = [title for titles in answers.values() for title in titles]
    for column in columns.others(*taken):
        words = words_of(column.title)
        for role, kind in _KINDS.items():
            rest = re.sub(rf"^({kind})_?|_({kind})$", "", words, count=1)
            if rest != words and (when := when_in(rest)) and column.is_number:
                is_scale = role == "utility" and taken and np.median(column.known) > 1
                found += [] if is_scale else [_Named(column.title, role, *when)]
    if len({one.time for one in found if one.role == "utility"}) < len(answers):
        for when, titles in answers.items():
            found += [_Named(title, "eq5d", *when) for title in titles if when and whole(titles)]
    if not (totals_of_cost(columns) or any(one.role == "cost" for one in found)):
        counts = [one for one in counts_in(columns, taken) if one.is_named]
        found += [_Named(one.title, "use", *one.when, one.item) for one in counts if one.when]
    return found
