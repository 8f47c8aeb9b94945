"""What each column of a table looks like, judged on a sample of its patients."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, Mask, first_of_each, steps_within
from npvcore._data.files.cells import Cells
from npvcore._data.files.placeholders import with_blanks
from npvcore._data.files.table import Table, header_key
from npvcore._data.files.totals import rows_of_totals
from npvcore._data.layouts.selection import ROW_NUMBERS, one_outcome_each, one_value_each, repeated_rows
from npvcore._data.layouts.statuses import Statuses
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import Name, is_age, is_birth, read_name
from npvcore._errors import InputError
from npvcore._settings.data import Data

_SAMPLE = 5000
_MOST_LEVELS = 12


class Column:
    def __init__(self, title: str, table: Table, data: Data) -> None:
        self.title, self._table, self._data = title, table, data
        self._cells = Cells(table, data, None)

    @cached_property
    def name(self) -> Name:
        """The column's label speaks where its name says nothing."""
        by_title = read_name(self.title)
        label = read_name(self._table.descriptions.get(self.title, self.title))
        if by_title.topic == "other" and label.topic not in ("other", "follow-up"):
            return replace(
                label,
                says_time=by_title.says_time or label.says_time,
                says_censoring=by_title.says_censoring or label.says_censoring,
            )
        return replace(by_title, unit=by_title.unit or label.unit)

    @cached_property
    def is_date(self) -> bool:
        return self._cells.holds_dates(self.title)

    @cached_property
    def text(self) -> pa.Array:
        return self._cells.text(self.title)

    @cached_property
    def blank(self) -> np.ndarray:
        return np.asarray(self.text.is_null())

    @cached_property
    def distinct(self) -> int:
        return int(pc.count_distinct(self.text).as_py())

    @cached_property
    def values(self) -> Floats:
        """Numbers, or days for dates. A cell that can be read in two ways is read in one, for now."""
        for keys in ({}, {"decimal": ".", "date_order": "dmy"}, {"date_order": "mdy"}):
            cells = Cells(self._table, self._data.model_copy(update=keys), None)
            with suppress(InputError):
                return cells.dates([self.title])[0] if self.is_date else cells.try_numbers(self.title)[0]
        return np.full(len(self._table), np.nan)

    @cached_property
    def is_number(self) -> bool:
        return not self.is_date and bool(len(self.known) > 0.7 * (~self.blank).sum())

    @cached_property
    def statuses(self) -> Statuses | None:
        """Its values, if they are few."""
        if self.distinct > 2 * _MOST_LEVELS or self.is_date:
            return None
        with suppress(InputError):
            statuses = Statuses.of(self._cells, self.title)
            return statuses if 0 < len(statuses.levels) <= _MOST_LEVELS else None
        return None

    @property
    def flag(self) -> Statuses | None:
        """Its values, if they are only 1 and 0, or yes and no."""
        return self.statuses if self.statuses and self.statuses.is_flag else None

    @cached_property
    def codes(self) -> Ints:
        """A number for each different value, and one for a blank."""
        return _numbered(self.text)

    @cached_property
    def known(self) -> Floats:
        return self.values[np.isfinite(self.values)]

    def refines(self, other: "Column") -> bool:
        """Whether each of its values goes with only one of another column's."""
        return len(np.unique(self.codes * (other.codes.max() + 1) + other.codes)) == self.codes.max() + 1

    @cached_property
    def speaks(self) -> bool:
        """Whether its values say which of them is the event."""
        statuses = self.statuses
        return statuses is not None and any(
            statuses.meaning_event(is_death) is not None for is_death in (True, False)
        )

    @cached_property
    def may_be_status(self) -> bool:
        if (self.name.says_time and not (self.name.says_status and self.name.tag == "t")) or self.is_date:
            return False
        if self.statuses is None:  # A slip or an error in one cell is for the reader to name.
            return self.name.says_status and self.distinct <= 4
        levels = self.statuses.levels
        if not self.is_number or self.name.says_status:
            return True
        return all(level.text in ("0", "1", "2", "3", "9") for level in levels) and (
            len(levels) <= 2 or len(self.blank) > 10
        )

    @cached_property
    def may_be_time(self) -> bool:
        if is_birth(self.title) or is_age(self.title) or header_key(self.title) in ROW_NUMBERS:
            return False
        if self.is_date:
            return True
        if self.may_be_status or not self.is_number:
            return False
        known = self.known
        is_calendar_year = (
            known.min() >= 1900 and known.max() <= 2100 and len(known) > 5 and not (known % 1).any()
        )
        numbers_rows = len(known) > 20 and (np.sort(known) == np.arange(len(known)) + 1).all()
        is_flag = len(known) >= 20 and len(np.unique(known)) <= 2
        return not (is_calendar_year or numbers_rows or is_flag) and (known < 0).mean() < 0.2


class Columns:
    """The columns of a table, and the one that tells its patients apart."""

    def __init__(self, table: Table, data: Data) -> None:
        table = with_blanks(table.head(len(table) - rows_of_totals(table)), data.blank_codes)
        chosen = {role.casefold(): title for role, title in data.columns.items()}
        self.id = next(iter(table.matches(chosen["id"])), None) if "id" in chosen else _id_column(table)
        self.data, self.sample = data, _sample(table, self.id)
        self.table = (
            _merged(self.sample, self.id) if self.id and data.several_rows == "merge" else self.sample
        )
        self.repeats = self.id is not None and _has_repeats(self.table, self.id)
        """Whether patients have several rows, other than by a slip."""
        self._columns = {title: Column(title, self.table, data) for title in self.table.columns}
        self._others: dict[tuple[str, str], Columns] = {(self.id or "", data.several_rows): self}

    def under(self, id_column: str | None, several_rows: str = "refuse") -> "Columns":
        """The same sample, with other patients or with their rows merged."""
        if (key := (id_column or "", several_rows)) not in self._others:
            keys = {"columns": {"id": key[0]}, "several_rows": several_rows}
            self._others[key] = Columns(self.sample, self.data.model_copy(update=keys))
        return self._others[key]

    def with_codes(self, codes: Mapping[str, Any]) -> "Columns":
        """With these values made blank."""
        keys = {"blank_codes": codes, "columns": {"id": self.id or ""}}
        return (
            self
            if codes == self.data.blank_codes
            else Columns(self.sample, self.data.model_copy(update=keys))
        )

    def varies(self, column: Column, share: float = 0.02) -> bool:
        """Whether more than a few patients have two values in it."""
        return bool(one_value_each(column.text, self.patient)[1].mean() > share)

    @cached_property
    def is_alone(self) -> Mask:
        """The rows that are their patient's only one."""
        return np.bincount(self.patient)[self.patient] == 1

    def steps(self, column: Column) -> Floats:
        """The differences between a patient's values, in rising order."""
        order = np.lexsort((column.values, self.patient))
        return steps_within(self.patient[order], column.values[order])

    def place(self, column: Column) -> int:
        return self.table.columns.index(column.title)

    def __getitem__(self, title: str) -> Column:
        return self._columns[next(iter(self.table.matches(title)), title)]

    def __contains__(self, title: str) -> bool:
        return bool(title and self.table.matches(title))

    def get(self, title: str | None) -> Column | None:
        return self[title] if title and title in self else None

    def others(self, *taken: str | None) -> list[Column]:
        return [column for title, column in self._columns.items() if title != self.id and title not in taken]

    @cached_property
    def patient(self) -> np.ndarray:
        if self.id is None:
            return np.arange(len(self.table))
        return _numbered(self.table.cells[self.id].combine_chunks())


def _numbered(cells: pa.Array) -> Ints:
    return np.asarray(cells.dictionary_encode("encode").indices, dtype=np.int64)


def _id_column(table: Table) -> str | None:
    """A column named as an id; of several, the one that is named best, with enough different values."""
    head = table.head(_SAMPLE)

    def rank(title: str) -> tuple[bool, ...]:
        key = header_key(title)
        return (
            key not in ("id", "usubjid"),
            key.startswith(("study", "trial")),
            key.startswith(("case", "record")),
        )

    def is_varied(title: str) -> bool:
        count = pc.count_distinct(head.cells[title]).as_py()
        is_plain = header_key(title).endswith("id") and not header_key(title).startswith(("study", "trial"))
        return (
            count >= 0.9 * len(head)
            or (count > 1 and is_plain)
            or count > max(_MOST_LEVELS, len(head) / 200)
            or header_key(title) == "id"
            or (count > 1 and len(head) < 30)
        )

    return min(filter(is_varied, named_as(table, "id")), key=rank, default=None)


def _sample(table: Table, id_column: str | None) -> Table:
    """The first patients with all their rows, wherever those stand."""
    if len(table) <= _SAMPLE or id_column is None:
        return table.head(_SAMPLE)
    ids = table.cells[id_column]
    return table.where(np.asarray(pc.is_in(ids, pc.unique(ids[:_SAMPLE]))))


def _merged(table: Table, id_column: str) -> Table:
    """A row for each patient, with the columns in which no patient has two values."""
    patient, cells = _numbered(table.cells[id_column].combine_chunks()), Cells(table, Data(), None)
    is_first = np.isin(np.arange(len(table)), first_of_each(patient))
    merged, arms = table.where(is_first), named_as(table, "arm")
    for title in table.columns:
        rows, differs = one_outcome_each(cells, title, patient)
        merged = merged.with_column_of(table, title, rows[is_first])
        if differs.mean() > (0.3 if title in arms else 0.02):  # A slip in the arm is for the reader to name.
            merged = replace(merged, cells=merged.cells.drop_columns(title))
    return merged


def _has_repeats(table: Table, id_column: str) -> bool:
    ids = table.cells[id_column].filter(~repeated_rows(table, id_column)).drop_null()
    return bool(len(ids) - pc.count_distinct(ids).as_py() > 0.02 * len(ids))
