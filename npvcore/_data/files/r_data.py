"""R's .rda and .rds files. They are parsed as data, and nothing in one is run."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from npvcore._data.files.file import File, check_shape
from npvcore._data.files.labels import Labelled, labelled_table
from npvcore._data.files.table import Table
from npvcore._errors import InputError

_SECONDS = {"secs": 1, "mins": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}


@dataclass(frozen=True)
class Classed:
    """An R object that has a class, left as it was stored."""

    value: Any
    attributes: Mapping[str, Any]

    def is_a(self, name: str) -> bool:
        return name in self.attributes["class"]


class _EveryClass(dict[str | bytes, Callable[..., Any]]):
    """Has rdata keep each object's attributes, such as labels, whatever its class."""

    def get(self, key: object, default: object = None) -> type[Classed]:
        return Classed


def is_r_data(file: File) -> bool:
    return bool(re.match(rb"RD[ABX][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n", file.content))


def frames_in(file: File, encoding: str | None) -> dict[str, Classed]:
    """The data frames by name."""
    import rdata

    parsed = rdata.parser.parse_data(file.content, extension=".rda" if file.content[:2] == b"RD" else ".rds")
    stored = rdata.conversion.convert(parsed, _EveryClass(), default_encoding=encoding or "utf-8")
    objects = stored if isinstance(stored, Mapping) else {"data": stored}
    frames = {
        str(k): own for k, own in objects.items() if isinstance(own, Classed) and own.is_a("data.frame")
    }
    if not frames:
        raise InputError(f"{file.name} holds no data frame. In R, save one with saveRDS() or write.csv().")
    return frames


def as_table(name: str, frame: Classed) -> Table:
    columns, about = {}, {}
    for title, stored in frame.value.items():
        for column, series in _columns(str(title), stored).items():
            columns[column] = series
            about[column] = _labelled(stored.attributes) if isinstance(stored, Classed) else Labelled()
    table = pd.DataFrame(columns)
    check_shape(len(table), len(table.columns), name)
    return labelled_table(table, name, about)


def _columns(title: str, stored: Any) -> dict[str, pd.Series]:
    """One column, or one for each of a matrix, such as the time and status of a Surv object."""
    value = stored.value if isinstance(stored, Classed) else stored
    if hasattr(value, "coords") and value.ndim == 2:
        names = [str(name) for name in value[value.dims[1]].to_numpy()]
        return {f"{title}.{name}": _series(own) for name, own in zip(names, value.to_numpy().T, strict=True)}
    if isinstance(value, list | Mapping) or np.ndim(value) != 1:
        return {title: pd.Series([str(cell) for cell in value])}
    series = _series(value)
    if not isinstance(stored, Classed):
        return {title: series}
    if stored.is_a("factor"):
        series = series.map(dict(enumerate(stored.attributes["levels"].tolist(), start=1)))
    elif stored.is_a("Date") or stored.is_a("POSIXct"):
        series = pd.to_datetime(series, unit="D" if stored.is_a("Date") else "s")
    elif stored.is_a("difftime"):
        series = pd.to_timedelta(series * _SECONDS[stored.attributes["units"][0]], unit="s")
    return {title: series}


def _series(value: Any) -> pd.Series:
    if isinstance(value, np.ma.MaskedArray):
        return pd.Series(np.ma.filled(value.astype(float), np.nan))
    return pd.Series(np.asarray(value).tolist())


def _labelled(attributes: Mapping[str, Any]) -> Labelled:
    """As the haven package keeps them."""
    codes, labels = attributes.get("labels"), {}
    if codes is not None and hasattr(codes, "coords"):
        labels = dict(zip(codes.to_numpy().tolist(), codes[codes.dims[0]].to_numpy().tolist(), strict=True))
    return Labelled(
        str(next(iter(attributes.get("label", ())), "")),
        labels,
        list(attributes.get("na_values", ())),
        [tuple(attributes["na_range"])] if "na_range" in attributes else [],
    )
