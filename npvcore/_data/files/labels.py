"""Value labels, and the codes that a statistical package declares to mean a missing value."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
import pyarrow as pa

from npvcore._data.files.table import Table, from_frame
from npvcore._words import in_digits

MEANS_MISSING = re.compile(
    r"\b(unknown|missing|not (known|recorded|available|applicable|stated|done|answered)|n/a|refused|"
    r"no answer)\b",
    re.I,
)


@dataclass
class Labelled:
    """What the package says about one column."""

    description: str = ""
    labels: Mapping[Any, str] = field(default_factory=dict)
    missing_codes: Collection[object] = ()
    missing_ranges: Sequence[tuple[Any, Any]] = ()


def names_categories(labels: Collection[object], present: Collection[object]) -> bool:
    """Whether labels make a column categorical. A label on one value of a measurement does not.

    >>> names_categories([1, 2], [1, 2, 3]), names_categories([90], [55, 61, 90])
    (True, False)
    """
    labelled = sum(value in labels for value in present)
    return labelled > 0 and (2 * labelled > len(present) or len(present) <= 2)


def labelled_table(frame: pd.DataFrame, name: str, about: Mapping[str, Labelled]) -> Table:
    """A table in which declared-missing codes are blank, and are remembered with their labels."""
    declared = {}
    for column, labels in about.items():
        series = frame[column]
        if (missing := _is_missing(series, labels)).any():
            codes = series[missing]
            words = codes.map({code: _described(code, labels.labels) for code in codes.unique()})
            declared[column] = pa.array(words.reindex(frame.index), pa.string(), from_pandas=True)
            frame[column] = series.mask(missing).infer_objects()
    table = from_frame(frame, name)
    kept = pa.array(table.rows - 2)
    return replace(
        table,
        descriptions={column: facts.description for column, facts in about.items() if facts.description},
        value_labels={column: dict(facts.labels) for column, facts in about.items() if facts.labels},
        declared_missing={column: cells.take(kept) for column, cells in declared.items()},
    )


def _is_missing(series: pd.Series, about: Labelled) -> pd.Series:
    codes = list(about.missing_codes)
    unknown = [code for code, label in about.labels.items() if MEANS_MISSING.search(label)]
    if unknown and not names_categories(about.labels, series.dropna().unique().tolist()):
        codes += unknown  # Such as an age of 999 that is labelled "Unknown" and not declared.
    missing = series.isin(codes) if codes else pd.Series(False, series.index)
    for low, high in about.missing_ranges:
        missing |= series.between(low, high).fillna(False)
    return missing


def _described(code: object, labels: Mapping[Any, str]) -> str:
    shown = in_digits(code, grouped=False) if isinstance(code, float) else str(code)
    return f'{shown}, "{labels[code]}"' if code in labels else shown
