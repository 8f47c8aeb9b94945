"""Which column is the end, the length or the cost of an event that recurs, where several could be."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from npvcore._arrays import steps_within
from npvcore._data.layouts.vocabulary import is_length_of_stay, names_end_of_stay
from npvcore._errors import Finding, Path, Remedy, listing
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.plan import Plan
from npvcore._settings.data import Data

Family = list[Column]
"""Numbered columns in their order, or one column."""

_GROUPS = {"end": ("stop", "length"), "cost": ("cost",)}
_NOT_THE_WHOLE = (
    r"icu|itu|hdu|ccu|intensive|critical|vent\w*|excess|expect\w*|plan\w*|predict\w*|estim\w*|target|ready|"
    r"mean|average|avg|daily|nightly|weekly|hourly|diem|rate|unit|cum\w*|running|todate|ytd|prev\w*|prior"
)
_A_RATE = r"\b(per ?|a )(bed ?)?(day|night|week|month|year|hour)|\b(day|night) cost|\bto date|\bso far"


@dataclass(frozen=True)
class Part:
    key: str
    """Its setting: stop, length or cost."""
    family: Family
    is_doubtful: bool
    """It may be a forecast, a share, a rate, a running total or the patient's total."""

    @property
    def titles(self) -> list[str]:
        return [column.title for column in self.family]


Options = dict[str, list[Part | None]]
"""For an event's end and for its cost, what it could be, the likeliest first. None is to do without."""


def is_cost(column: Column) -> bool:
    return bool(re.search("cost|charge|tariff", column.name.stem)) and column.is_number and not is_end(column)


def is_length(column: Column) -> bool:
    words = set(column.name.words) | set(_words(column.title))
    is_named = bool(words & {"los", "length", "duration", "dur", "nights", "beddays"})
    is_days_in = "days" in words and ("bed" in words or is_length_of_stay(re.sub(r"\d", "", column.title)))
    return (is_named or is_days_in) and not (column.is_date or is_end(column) or is_cost(column))


def is_end(column: Column) -> bool:
    is_leaving = re.fullmatch(r"((went|sent|back|return(ed)?)?home|left(hosp\w*|ward))\d*", column.name.stem)
    return names_end_of_stay(column.title) or bool(is_leaving and (column.is_date or column.name.says_time))


def is_qualified(title: str, event: str = "") -> bool:
    """Whether a name says that it is not the whole of what happened, unless the event's own does too.

    >>> is_qualified("icu_los", "admitted"), is_qualified("icu_los", "icu_in"), is_qualified("Cost/day")
    (True, False, True)
    """
    words = _words(title.replace("/", " per "))
    own = set(words) - set(_words(event))
    return any(re.fullmatch(_NOT_THE_WHOLE, word) for word in own) or bool(
        re.search(_A_RATE, " ".join(words))
    )


def options(found: Iterable[tuple[str, Family]], event: str, rows: Columns) -> Options:
    """Beside an end that is not in doubt, a length is not needed."""
    every = [
        Part(key, family, is_qualified(family[0].title, event) or (key != "stop" and _adds_up(family, rows)))
        for key, family in found
    ]
    if any(part.key == "stop" and not part.is_doubtful for part in every):
        every = [part for part in every if part.key != "length"]
    every.sort(key=lambda part: (part.is_doubtful, not re.search("(?i)tot|actual|hosp", part.titles[0])))
    result: Options = {}
    for group, keys in _GROUPS.items():
        if own := [part for part in every if part.key in keys]:
            result[group] = [None, *own] if own[0].is_doubtful else [*own]
    return result


def likeliest(found: Options) -> dict[str, Family]:
    return {first.key: first.family for first, *_ in found.values() if first}


def units_of(lengths: Iterable[Column]) -> dict[Path, Any]:
    """The settings by which lengths of stay are in days, unless they are named otherwise."""
    return {("data", "units", column.title): column.name.unit or "days" for column in lengths}


def recurring_columns(data: Data) -> set[str]:
    return {
        title
        for one in (data.recurring or {}).values()
        for titles in one.columns.values()
        for title in titles
    }


def ask_which(plan: Plan, events: Mapping[str, Options]) -> None:
    """For each event that is still read by its likeliest columns."""
    data = plan.data
    for name, found in events.items():
        event = (data.recurring or {})[name]
        # An answer makes the event a given one, so it brings along what was guessed for its columns.
        kept: dict[Path, Any] = {
            ("data", key, title): value
            for key in ("units", "blank_codes")
            for title, value in getattr(data, key).items()
            if title in recurring_columns(data)
        }
        for group, (first, *others) in found.items():
            current = [title for key in _GROUPS[group] for title in event.columns[key]]
            if not others or current != (first.titles if first else []):
                continue
            what, doubt = ("cost", "a rate") if group == "cost" else ("end or the length", "a forecast")
            text = f'Which column holds the {what} of each "{name}"?'
            if doubtful := listing(f'"{part.titles[0]}"' for part in others if part and part.is_doubtful):
                text += f" {doubtful} may be {doubt}, a part or a sum of several, and would count as it is."
            answers = tuple(_answer(name, group, part, kept) for part in (first, *others))
            plan.questions.append(Finding(text, answers, "data.recurring", "question"))


def _answer(name: str, group: str, part: Part | None, kept: dict[Path, Any]) -> Remedy:
    changes = kept | {("data", "recurring", name, key): None for key in _GROUPS[group]}
    if part is None:
        return Remedy("None does", changes)
    changes["data", "recurring", name, part.key] = part.titles
    if part.key == "length":
        changes |= units_of(part.family)
    return Remedy(listing((f'"{title}"' for title in part.titles), 2), changes)


def _adds_up(family: Family, rows: Columns) -> bool:
    """A running total never falls from one of a patient's events to the next, and nor does their whole total.

    A flat tariff does not either, but it has few values.
    """
    values = np.column_stack([column.values for column in family]).ravel()
    patient = np.repeat(rows.patient, len(family))
    order = np.flatnonzero(values > 0)
    order = order[np.argsort(patient[order], kind="stable")]
    steps = steps_within(patient[order], values[order])
    return (
        len(steps) >= 10
        and len(np.unique(values[order])) > 8
        and bool((steps >= 0).all() or (steps <= 0).all())
    )


def _words(title: str) -> list[str]:
    return re.findall("[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower())
