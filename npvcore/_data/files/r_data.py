"""The data frames of R's .rda and .rds files, with each class of column as the values that R shows."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from npvcore._arrays import Floats
from npvcore._data.files.delimited import assumed_code_page
from npvcore._data.files.file import File, check_shape
from npvcore._data.files.labels import Labelled, labelled_table
from npvcore._data.files.r_objects import Reader, RObject
from npvcore._data.files.table import Table, plain
from npvcore._errors import Finding, InputError, listing

_DAY = 86_400
_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": _DAY, "weeks": 7 * _DAY}
_PERIOD_SECONDS = {"minute": 60, "hour": 3600, "day": _DAY, "month": 30.4375 * _DAY, "year": 365.25 * _DAY}
_DATES, _DURATIONS = ("Date", "POSIXct", "POSIXlt"), ("difftime", "Duration", "Interval", "Period")
_FARTHEST = 1e12
"""In seconds, some 30,000 years. A time past it, such as Inf, is a code for a missing value."""


def is_r_data(file: File) -> bool:
    return bool(re.match(rb"RD[ABX][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n", file.content))


def frames_in(file: File, encoding: str | None) -> tuple[dict[str, RObject], tuple[Finding, ...]]:
    """The data frames by name, and any warning about their text."""
    reader = Reader(file.content, encoding)
    stored = reader.read()
    objects = {"data": stored} if stored.is_a("data.frame") else stored.members()
    frames = {
        str(name): member
        for name, member in objects.items()
        if isinstance(member, RObject) and member.is_a("data.frame")
    }
    if not frames:
        raise InputError(f"{file.name} holds no data frame. In R, save one with saveRDS() or write.csv().")
    guessed = " ".join(reader.in_other_encoding)
    return frames, (assumed_code_page(file.name, guessed),) if guessed else ()


@np.errstate(invalid="ignore")  # R's NA is a signalling NaN.
def as_table(name: str, frame: RObject) -> Table:
    columns: dict[str, RObject] = {}
    for position, (title, column) in enumerate(_vectors("", frame), start=1):
        title = " ".join(title.split()) or f"column {position}"
        if column.value is None:
            raise InputError(
                f'The column "{title}" of {name} is in a form that only its R package can read. In R, drop '
                "it, or save the data with write.csv()."
            )
        columns[f"{title} #{position}" if title in columns else title] = column
    check_shape(max((len(column.value) for column in columns.values()), default=0), len(columns), name)
    values = {title: _values(column) for title, column in columns.items()}
    about = {title: _labelled(column) for title, column in columns.items()}
    times = [title for title, column in columns.items() if column.is_a(*_DATES, *_DURATIONS)]
    for title in times:
        about[title].missing_codes = values[title][values[title].abs() > _FARTHEST].unique()
    table = labelled_table(pd.DataFrame(values), name, about)

    zoneless = []
    for title in times:
        seconds = table.cells[title].to_numpy().astype(float)
        table = table.with_cells(title, _times(seconds, columns[title]))
        if columns[title].is_a("POSIXct") and not _zone(columns[title]) and (seconds % _DAY > 0).any():
            zoneless.append(f'"{title}"')
    note = (
        f"{name} names no known time zone for {listing(zoneless)}, so those times are read in UTC, and may "
        'fall on another day than R shows. To keep the local day, set their attribute "tzone" in R.'
    )
    return replace(table, notes=(note,) if zoneless else ())


def _vectors(title: str, column: RObject) -> Iterator[tuple[str, RObject]]:
    """One vector, or one for each column of a data frame or of a matrix, such as a Surv object."""
    shape = column.attribute("dim")
    if column.is_a("data.frame"):
        names = column.attribute("names") or [""] * len(column.value)
        for name, part in zip(names, column.value, strict=True):
            yield from _vectors(f"{title}.{name}" if title else name or "", part)
    elif column.is_a("POSIXlt"):
        yield title, RObject(_clock_seconds(column), column.attributes)
    elif len(shape) > 1:
        length, width = int(shape[0]), int(np.prod(shape[1:]))
        names = column.attribute("dimnames")[1].value if len(column.attribute("dimnames")) == 2 else None
        attributes = column.attributes | {"dim": RObject([])}
        for at in range(width):
            part = RObject(column.value[at * length : (at + 1) * length], attributes, column.is_list)
            suffix = f".{names[at]}" if names else f".{at + 1}" if width > 1 else ""
            yield from _vectors(title + suffix, part)
    else:
        yield title, _unlisted(column.value) if column.is_list else column


def _unlisted(cells: list[RObject | str]) -> RObject:
    """A list column's values, with words for a cell that holds no single value, so that none is misread."""
    values: list[object] = []
    for cell in cells:
        if isinstance(cell, str) or cell.is_list or cell.value is None:
            values.append("an R object")
        elif (length := len(cell.value)) != 1:
            values.append(f"a vector of {length} values" if length else None)
        elif cell.is_a(*_DATES):
            moment = _times(_values(cell).to_numpy(), cell)[0]
            values.append(moment.cast(pa.string()).as_py())
        else:
            values.append("an R object" if cell.is_a(*_DURATIONS) else _values(cell).tolist()[0])
    return RObject(values)


def _values(column: RObject) -> pd.Series:
    """Dates and durations are in seconds."""
    if column.is_a("integer64"):
        integers = column.value.view(np.int64)
        return pd.Series(integers, dtype="Int64").mask(integers == np.iinfo(np.int64).min)
    series = pd.Series(column.value)
    if column.is_a("factor"):
        return series.map(dict(enumerate(column.attribute("levels"), start=1)))
    if column.is_a("Date"):
        return series.astype(float) * _DAY
    if column.is_a("difftime"):
        return series.astype(float) * _SECONDS[column.attribute("units")[0]]
    if column.is_a("Period"):
        return series + sum(np.asarray(column.attribute(unit)) * n for unit, n in _PERIOD_SECONDS.items())
    return series.astype(float) if column.is_a(*_DATES) else series


def _clock_seconds(column: RObject) -> Floats:
    """A POSIXlt's calendar date and time of day, as seconds since 1970."""
    second, minute, hour, day, month, year = (np.asarray(part.value, float) for part in column.value[:6])
    months = 12 * (year - 70) + month
    firsts = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    seconds = (firsts.astype(float) + day - 1) * _DAY + 3600 * hour + 60 * minute + second
    return np.where(np.isinf(second), second, np.where(np.isnan(months), np.nan, seconds))


def _times(seconds: Floats, column: RObject) -> pa.Array:
    is_blank = ~(np.abs(seconds) <= _FARTHEST)
    microseconds = np.round(np.where(is_blank, 0, seconds) * 1e6).astype(np.int64)
    kind = pa.duration("us") if column.is_a(*_DURATIONS) else pa.timestamp("us", _zone(column))
    return plain(pa.array(microseconds, kind, mask=is_blank))


def _zone(column: RObject) -> str | None:
    """Of a POSIXct, if it names one that is known."""
    if column.is_a("POSIXct") and (zone := next(iter(column.attribute("tzone")), None)):
        with suppress(pa.ArrowInvalid):
            plain(pa.array([0], pa.timestamp("s", zone)))
            return str(zone)
    return None


def _labelled(column: RObject) -> Labelled:
    """As the haven package keeps them."""
    labels = {}
    if (codes := column.attributes.get("labels")) and not column.is_a("factor") and not codes.is_list:
        labels = dict(zip(_values(codes).tolist(), codes.attribute("names"), strict=False))
    description = next((text for text in column.attribute("label") if isinstance(text, str)), "")
    missing_ranges = [tuple(column.attribute("na_range"))] if "na_range" in column.attributes else []
    return Labelled(description, labels, list(column.attribute("na_values")), missing_ranges)
