"""Typed lengths of time. A number takes the unit typed after it, or else the one in its box's label."""

import re
from collections.abc import Sequence
from typing import Any

from npvcore._dashboard.state import session
from npvcore._dashboard.widgets import controls
from npvcore._dashboard.widgets.controls import Box
from npvcore._data.files.numbers import typed_amount, typed_ratio
from npvcore._errors import InputError
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._words import in_digits

_SHORT = {"yr": "years", "mth": "months", "mo": "months", "wk": "weeks", "hr": "hours"}


def typed_time(text: str | None, label_unit: str | None = None) -> float | None:
    """In the label's unit. Where the label shows none, the text must, and the result is in years.

    >>> typed_time("3 months"), typed_time("24", "days"), typed_time("2 wks", "days"), typed_time(" ")
    (0.25, 24.0, 14.0, None)
    """
    number, unit = _number_and_unit(text or "", label_unit)
    if number and not unit and not label_unit:
        raise InputError(f'"{text}" has no unit. Type {text} months or {text} years, or days or weeks.')
    if not number or unit in (None, label_unit):
        return number
    return number * UNITS_PER_YEAR[label_unit or "years"] / UNITS_PER_YEAR[str(unit)]


def typed_years(texts: Sequence[str]) -> list[float | None]:
    """Of one box whose label says years. In "6; 12; 18 months" a bare number could be either."""
    has_other_unit = any(_number_and_unit(text)[1] not in (None, "years") for text in texts)
    return [typed_time(text.strip(), None if has_other_unit else "years") for text in texts]


def in_words(years: float | None) -> str | None:
    """In the longest unit that it is a whole number of.

    >>> in_words(0.25), in_words(2.0), in_words(1.1)
    ('3 months', '2 years', '1.1 years')
    """
    if years is None:
        return None
    whole = (
        unit
        for unit in ("years", "months", "weeks", "days")
        if abs(years * UNITS_PER_YEAR[unit] - round(years * UNITS_PER_YEAR[unit])) < 1e-9
    )
    unit = next(whole, "years")
    count = in_digits(years * UNITS_PER_YEAR[unit], 12, grouped=False)
    return f"{count} {unit[:-1] if count == '1' else unit}"


def in_unit(unit: str) -> Box:
    """A box for a time, whose value is in that unit."""
    return Box(lambda text: typed_time(text, unit), unit=unit)


YEARS = in_unit("years")
LIST_OF_YEARS = Box(
    lambda text: typed_years(list(filter(str.strip, text.split(";")))),
    lambda years: "; ".join(in_digits(time, grouped=False) for time in years or ()),
    "years",
)


def view(label: str, key: str, default: float, latest: float, unit: str = "years", **options: Any) -> float:
    """A time to look at, in years whatever the label's unit."""
    choices, per_year = session.current().view, UNITS_PER_YEAR[unit]

    def save(time: float | None) -> None:
        if time is not None and not 0 <= time <= latest * per_year * (1 + 1e-5):
            raise InputError(
                f"That time must be from 0 to {in_digits(latest * per_year)} {unit}. Correct it."
            )
        choices[key] = default if time is None else min(time / per_year, latest)

    years: float = choices[key] if choices.get(key, latest + 1) <= latest else default
    controls.bound(in_unit(unit), label, years * per_year, save, key, **options)
    return years


def _number_and_unit(text: str, label_unit: str | None = None) -> tuple[float | None, str | None]:
    number, word = re.split(r"(?=[a-z])|$", text.strip().lower(), maxsplit=1)
    start = _SHORT.get(word.rstrip("s."), word.rstrip("."))
    units = [unit for unit in UNITS_PER_YEAR if unit.startswith(start)]
    if word and not (units and number):
        raise InputError(f'"{text}" is no length of time. Type one such as 3 months or 2 years.')
    unit = units[0] if word else None
    may_be_thousands = (unit or label_unit) in ("days", "hours")
    return (typed_amount if may_be_thousands else typed_ratio)(number), unit
