"""Which columns of a table of visits count what was used, and what the items are called."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from npvcore._data.layouts.vocabulary import ENDINGS
from npvcore._guessing.columns import Column, Columns
from npvcore._guessing.schedule import When, parts_of, when_in
from npvcore._words import capitalised

_OF_USE = (
    r"gps?|nurs(e|es|ing)|physio(therap\w+)?|visits|nights?|(bed|hosp\w*|icu|ward) ?days|days off|off work|"
    r"consult\w*|appointments?|appts?|contacts|attendances?|admissions|(in|out) ?patients?|a&e|ambulances?|"
    r"calls|sessions|doses|prescriptions?|scans|tests|x ?rays?|home ?(care|help)|day ?(care|cases?)|"
    r"(home|clinic|hospital|ed|ae|er|doctor|specialist) visit|(carer?|work) (hours|days)"
)
_NO_COUNT = (
    r"age|sex|vas|eq\w*|euroqol|scale|score|index|stage|grade|class|level|status|state|comorb\w*|barthel|"
    r"charlson|ecog|nyha|mmse|phq|gad|hads|sf|bmi|weight|height|[sd]bp|qalys?|util\w*|satisf\w*|rating|"
    r"time|since|until|(day|week|month)s to|any|had|prior|prev\w*|cum\w*|id|type|site|practice|code"
)
_RECALL = r"(?i)[ _]((in|over|during)[ _])?(the[ _])?(last|past|previous)[ _]?\d+[ _]?[a-z]+"
_TOTAL = {"total", "tot", "all", "overall", "sum"}
_ABBREVIATIONS = ("gp", "icu", "itu", "hdu", "ed", "er", "ae", "a&e", "ct", "mri", "ecg", "ot", "op")


@dataclass(frozen=True)
class Counted:
    title: str
    item: str
    when: When | None
    is_named: bool
    """As something that is used. Other whole numbers may as well be scores."""


def counts_in(columns: Columns, taken: Collection[str]) -> list[Counted]:
    """What could be counts. What is known only at the start, or never changes, is a covariate."""
    found = []
    for column in columns.others(*taken):
        words, when = (parts_of(column.title), None) if columns.repeats else split_title(column.title)
        stem = " ".join(words).lower()
        is_named, is_other = (bool(re.search(rf"\b({one})\b", stem)) for one in (_OF_USE, _NO_COUNT))
        if (is_other and not is_named) or re.search("cost|price", stem) or column.name.topic in ENDINGS:
            continue
        is_of_visits = _changes(column, columns) if columns.repeats else when
        if is_of_visits and _may_hold_counts(column, is_named):
            found.append(Counted(column.title, _item(words), when, is_named and not is_other))
    later = {one.item.casefold(): one.item for one in found[::-1] if not one.when or one.when[0]}
    totals = {one.item.casefold() for one in found if _is_total(one, found, columns)}
    return [
        Counted(one.title, later[key], one.when, one.is_named and key not in totals)
        for one in found
        if (key := one.item.casefold()) in later
    ]


def _is_total(one: Counted, found: list[Counted], columns: Columns) -> bool:
    """Named so, beside its parts: columns that never exceed it, and share its words or add up to it."""
    words = set(one.item.lower().split())
    if not words & _TOTAL:
        return False
    whole = columns[one.title].values
    beside = (other for other in found if other is not one and other.when == one.when)
    parts = [other for other in beside if not (columns[other.title].values > whole).any()]
    summed = sum(np.nan_to_num(columns[part.title].values) for part in parts)
    is_sum = len(parts) > 1 and not (whole > summed).any()
    return is_sum or any(words - _TOTAL <= set(part.item.lower().split()) for part in parts)


def of_no_visit(columns: Columns, taken: Collection[str]) -> list[Counted]:
    """Among columns for each visit, what is named as used and names no visit, as a treatment's sessions."""
    found = []
    for column in columns.others(*taken):
        words = parts_of(column.title)
        stem = " ".join(words).lower()
        is_named = re.search(rf"\b({_OF_USE})\b", stem) and not re.search(rf"\b({_NO_COUNT})\b|cost", stem)
        if is_named and column.is_number and not split_title(column.title)[1]:
            found.append(Counted(column.title, _item(words), None, True))
    return found


def _changes(column: Column, columns: Columns) -> bool:
    """Between a patient's rows, if only from a blank."""
    pairs = np.unique(columns.patient * (column.codes.max() + 1) + column.codes)
    return bool(len(pairs) > columns.patient.max() + 1)


def split_title(title: str) -> tuple[list[str], When | None]:
    """An item's words, and the visit after or before them. In bed_days_6, the days are the item's.

    >>> split_title("bed_days_6"), split_title("M12_gp")
    ((['bed', 'days'], (6.0, None)), (['gp'], (12.0, 'months')))
    """
    if (bare := re.sub(_RECALL, " ", title)) != title and (found := split_title(bare))[1]:
        return found
    parts = parts_of(title)
    cuts = [(parts[:at], parts[at:]) for at in range(1, len(parts))]
    for words, rest in (*cuts, *((after, before) for before, after in cuts[::-1])):
        is_of_the_item = re.fullmatch("days|weeks|visit", rest[0].lower()) and rest[0] != parts[0]
        if not is_of_the_item and (when := when_in("_".join(rest).lower())):
            return words, when
    return [], None


def _item(words: list[str]) -> str:
    words = [word.upper() if word.lower() in _ABBREVIATIONS else word.lower() for word in words]
    name = re.sub(r"^(n|no|num|number)( of)? | (n|no|num|count)$", "", " ".join(words))
    return capitalised(name)


def _may_hold_counts(column: Column, is_named: bool) -> bool:
    """Where the name is clear, a count that is below 0 or worded is for the reader to name."""
    known = column.known
    if is_named:
        return column.is_number or bool(column.blank.all())
    return column.is_number and bool((known >= 0).all() and (known % 1 == 0).all() and known.min() <= 1)
