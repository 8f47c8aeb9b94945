"""Calendar dates in the usual spellings, as days since 1970."""

import re
from datetime import date

_MONTHS = {
    name: number
    for number, name in enumerate(re.findall("...", "janfebmaraprmayjunjulaugsepoctnovdec"), start=1)
}
_CLOCK = re.compile(
    r"[T ,:]\s*(?P<hour>\d{1,2}):(?P<minute>\d\d)(:(?P<second>\d\d(\.\d+)?))?\s*(?P<half>[ap]m)?"
    r"\s*(Z|UTC|[+-]\d\d:?(\d\d)?)?$",
    re.IGNORECASE,
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})\.?")
_COMPACT = re.compile(r"((?:19|20)\d\d)(\d\d)(\d\d)")
_DAY_FIRST = re.compile(r"(\d{1,2})(?:st|nd|rd|th)?[-/. ]*([a-z]{3})[a-z]*[-/., ]*(\d{4}|\d\d)")
_MONTH_FIRST = re.compile(r"([a-z]{3})[a-z]*[-/. ]*(\d{1,2})(?:st|nd|rd|th)?[-/, ]+(\d{4}|\d\d)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/ ]([a-z]{3})[a-z]*[-/ ](\d{1,2})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[,. ]+")
_EPOCH = date(1970, 1, 1).toordinal()


def read_date(text: str, order: str) -> float | None:
    """Days since 1970, or None if the text is no date with its parts in that order.

    The order matters only where the text leaves it open. A time is by the local clock, whatever its zone.

    >>> read_date("03/01/1970", "dmy"), read_date("Jan 3, 1970 12:00", "dmy"), read_date("31/1/70", "mdy")
    (2.0, 2.5, None)
    """
    fraction = 0.0
    if clock := _CLOCK.search(text):
        text, fraction = text[: clock.start()], _day_fraction(clock)
    parts = _parts(_WEEKDAY.sub("", text.strip(" ,").lower()), order)
    if parts is None or len(parts[0]) not in (2, 4):
        return None
    year = int(parts[0])
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        month = int(parts[1]) if parts[1].isdigit() else _MONTHS[parts[1]]
        return date(year, month, int(parts[2])).toordinal() - _EPOCH + fraction
    except (ValueError, KeyError):
        return None


def dates_in(text: str) -> list[float]:
    """The dates in a sentence that can be read in one way only.

    >>> dates_in("Cut-off 2 January 1970, export 1970-01-05, version 01/02/1970")
    [1.0, 4.0]
    """
    spellings = (
        r"\d{1,2}(?:st|nd|rd|th)?[- ]?[A-Za-z]{3,9}[- ]?\d{4}|[A-Za-z]{3,9} \d{1,2},? \d{4}|"
        r"\d+[-/.]\d+[-/.]\d+"
    )
    readings = [
        {read_date(spelling, order) for order in ("dmy", "mdy")} - {None}
        for spelling in re.findall(spellings, text)
    ]
    return [day for days in readings if len(days) == 1 for day in days if day is not None]


def as_date(days: float) -> date:
    return date.fromordinal(int(days // 1) + _EPOCH)


def spelled_date(days: float) -> str:
    """A date that can be read in one way only.

    >>> spelled_date(33)
    '3 February 1970'
    """
    return f"{as_date(days).day} {as_date(days):%B %Y}"


def _parts(text: str, order: str) -> tuple[str, str, str] | None:
    """Year, month and day."""
    if match := _NUMERIC.fullmatch(text):
        first, _, second, third = match.groups()
        if len(first) == 4 or order == "ymd":
            return (first, second, third) if len(third) <= 2 else None
        return (third, second, first) if order == "dmy" else (third, first, second)
    if match := _COMPACT.fullmatch(text) or _YEAR_FIRST.fullmatch(text):
        return match[1], match[2], match[3]
    if match := _DAY_FIRST.fullmatch(text):
        return match[3], match[2], match[1]
    if match := _MONTH_FIRST.fullmatch(text):
        return match[3], match[1], match[2]
    return None


def _day_fraction(clock: re.Match[str]) -> float:
    hours = int(clock["hour"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"].lower() == "pm")
    minutes = 60 * hours + int(clock["minute"]) + float(clock["second"] or 0) / 60
    return minutes / 1440
