"""A table of results, as numbers for spreadsheets and as text for reading."""

import csv
import io
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from npvcore._arrays import Floats
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import rounded

Format = Callable[[float], str]


def count(value: float) -> str:
    return f"{value:,.0f}"


def share(value: float) -> str:
    return f"{value:.1%}".replace("-", "−")


def p_value(value: float) -> str:
    return "under 0.001" if value < 0.001 else f"{value:.3f}"


@dataclass(frozen=True)
class Column:
    """Cells are text, numbers or None. An estimate reads as one column, and is stored as four."""

    name: str
    values: Sequence[Any] | Floats | Estimate
    format: Format = rounded
    released: str = ""
    """Its name in `Results.table`, where that differs from its heading. It never changes."""

    @property
    def is_text(self) -> bool:
        return not isinstance(self.values, Estimate) and all(isinstance(v, str | None) for v in self.values)

    def text(self) -> list[str]:
        if not isinstance(values := self.values, Estimate):
            return [self._cell(value) for value in values]
        return [
            self._cell(value) + (f" ({self._cell(low)} to {self._cell(high)})" if high > low else "")
            for value, low, high in zip(values.estimate, values.lower, values.upper, strict=True)
        ]

    def numbers(self) -> list[tuple[str, list[Any]]]:
        if not isinstance(values := self.values, Estimate):
            return [(self.name, list(values))]
        parts = {
            "": values.estimate,
            ": SE": values.se,
            ": lower 95%": values.lower,
            ": upper 95%": values.upper,
        }
        return [(self.name + suffix, part.tolist()) for suffix, part in parts.items()]

    def _cell(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        return "–" if value is None or math.isnan(value) else self._format(value)

    @cached_property
    def _format(self) -> Format:
        """By default, with up to five figures where all would read the same, as in screening the QALYs do.

        >>> Column("QALYs", [10.3301, 10.3423, 10.3444]).text(), Column("QALYs", [2.0, 2.0]).text()
        (['10.330', '10.342', '10.344'], ['2.00', '2.00'])
        """
        values = self.values.estimate if isinstance(self.values, Estimate) else self.values
        numbers = [one for one in values if isinstance(one, float) and math.isfinite(one)]
        if self.format is not rounded or not numbers or rounded(min(numbers)) != rounded(max(numbers)):
            return self.format
        figures = max((3, 4, 5), key=lambda figures: len({rounded(one, figures) for one in numbers}))
        return partial(rounded, figures=figures)


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[Column]
    note: str = ""
    on_slides: Sequence["Table"] = ()
    """In its place, with fewer rows or columns."""

    @property
    def header(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def is_empty(self) -> bool:
        return not self.columns[0].text()

    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.text() for column in self.columns), strict=True))

    def frame(self) -> pd.DataFrame:
        parts = [part for column in self.columns for part in column.numbers()]
        frame = pd.DataFrame({position: values for position, (_, values) in enumerate(parts)})
        return frame.set_axis([name for name, _ in parts], axis=1)

    @property
    def footnote(self) -> str:
        estimates = [column.values for column in self.columns if isinstance(column.values, Estimate)]
        has_intervals = any(np.any(estimate.upper > estimate.lower) for estimate in estimates)
        return f"{'95% intervals are in brackets. ' * has_intervals}{self.note}".strip()


def to_csv(frame: pd.DataFrame) -> bytes:
    """UTF-8 with a byte-order mark, for Excel. A tab before text that looks like a formula keeps it text."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return f"\t{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
        return "" if pd.isna(value) else value

    buffer = io.StringIO()
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerow(map(cell, frame.columns))
    writer.writerows(map(cell, row) for row in frame.itertuples(index=False))
    return buffer.getvalue().encode("utf-8-sig")
