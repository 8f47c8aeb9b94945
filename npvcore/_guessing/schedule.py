"""What a column's name says of its visit: cost_6m, EQ5D month 12, m3_utility."""

import re

When = tuple[float, str | None]
"""A time, and any unit."""

AT_THE_START = r"b|bl|base|baseline|pre"
_UNITS = {
    "days": "d|days?",
    "weeks": "w|wks?|weeks?",
    "months": "m|mo|mths?|months?",
    "years": "y|yrs?|years?",
}
_ANY_UNIT = "|".join(_UNITS.values())
_ASIDE = re.compile(r"\((?!(at )?(bl|base|baseline)\))[^\d)]*\)", re.I)
"""Words in brackets that name no visit."""


def words_of(text: str) -> str:
    return re.sub(r"[^a-z0-9.]+", "_", _ASIDE.sub("", text.lower())).strip("_")


def parts_of(title: str) -> list[str]:
    """Its words and numbers, in their own letter case.

    >>> parts_of("GPvisits.M6"), parts_of("A&E HomeVisits 1.5y (n)")
    (['GP', 'visits', 'M', '6'], ['A&E', 'Home', 'Visits', '1.5', 'y'])
    """
    title = _ASIDE.sub("", re.sub(r"\b(GP|ICU|ED|AE|OP)(?=[a-z]{2})", r"\1 ", title))
    title = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", title)
    return re.findall(r"\d+(?:\.\d+)?|(?:[^\W\d_]|&)+", title)


def when_in(words: str) -> When | None:
    """A period such as 0_6m ends at its visit.

    >>> when_in("month_6"), when_in("0_12wk"), when_in("baseline"), when_in("v2")
    ((6.0, 'months'), (12.0, 'weeks'), (0.0, None), (2.0, None))
    """
    words = re.sub(rf"^at_|^\d+_?({_ANY_UNIT})?_(to_)?(?=\d)|_(fu|follow_?up)$", "", words)
    when = re.fullmatch(rf"(?:({_ANY_UNIT})|t|v|visit|fu)?_?(\d+(?:\.\d+)?)_?({_ANY_UNIT})?", words)
    if when is None or float(when[2]) >= 1900:
        return (0.0, None) if re.fullmatch(AT_THE_START, words) else None
    return float(when[2]), next(
        (unit for unit, forms in _UNITS.items() if re.fullmatch(forms, when[1] or when[3] or "")), None
    )
