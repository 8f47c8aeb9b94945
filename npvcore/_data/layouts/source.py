"""The histories table with its roles assigned: patients, arms, state names and times in years."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore import _limits
from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.files.cells import Cells, Coded, clean_name
from npvcore._data.files.table import Table
from npvcore._data.layouts import roles
from npvcore._data.layouts.states import check_states
from npvcore._errors import InputError, listing, unknown_name
from npvcore._settings.schema import UNITS_PER_YEAR, Settings

_NO_ID = "(no id)"
_CENSORED = re.compile(
    r"[-–]|cens|censor(ed)?|last (contact|seen|visit|follow.?up)|end of (study|follow.?up)|lost to "
    r"follow.?up",
    re.I,
)
_CONTROL = re.compile(r"(control|placebo|usual|standard|soc|obs|observation|none|no|comparator)\b", re.I)


class Source:
    """Rows of excluded patients are gone. Patients are numbered in the order of their ids."""

    def __init__(self, table: Table, settings: Settings) -> None:
        self.settings = settings
        self.columns = roles.assign(
            table, roles.LAYOUTS[settings.data.layout], settings.data.columns, "data.columns"
        )
        self.whole = Cells(table, settings.data, self.columns["id"])
        ids = self.whole.text(self.columns["id"]).fill_null(_NO_ID)
        self.is_excluded = self._excluded(ids)
        if (nameless := np.asarray(pc.equal(ids, _NO_ID)) & ~self.is_excluded).any():
            raise InputError(
                f"A row of {table.name} has no patient id (row {listing(table.rows[nameless])}). Fill it "
                f"in. If it is a total or a footnote, exclude the patient {_NO_ID}.",
                patients=[_NO_ID],
                rows=table.rows[nameless],
            )
        if self.is_excluded.any():
            table, ids = table.where(~self.is_excluded), ids.filter(pa.array(~self.is_excluded))
        self.table = table
        self.cells = Cells(table, settings.data, self.columns["id"])
        encoded = ids.dictionary_encode()
        _limits.check(len(encoded.dictionary), _limits.PATIENTS, "patients", "Analyse a sample of them.")
        order = pc.sort_indices(encoded.dictionary).to_numpy().astype(np.int64)
        number = np.empty_like(order)
        number[order] = np.arange(len(order))
        self.ids: pa.Array = encoded.dictionary.take(order)
        self.patient: Ints = number[encoded.indices.to_numpy()]
        self.states: list[str] = list(settings.diagram.states or ())
        check_states(self.states)
        self.first_day: Floats | None = None
        """Each patient's time 0 on the calendar, if the times are dates."""

    def arms(self) -> Coded:
        """The arm of each row, with an arm that is named as a control first."""
        if "arm" not in self.columns:
            return Coded(np.zeros(len(self.table), dtype=np.int64), ["All"])
        coded = self.cells.names(self.columns["arm"], _limits.ARMS, "arms")
        self.cells.require(self.columns["arm"], coded.codes < 0)
        levels = sorted(coded.levels, key=lambda name: not _CONTROL.match(name))
        return Coded(coded.mapped(levels.index), levels)

    def state_column(self, role: str, may_be_blank: bool = False) -> Ints:
        """Each row's state as an index into ``states``; -1 for a blank or a word for censoring."""
        column = self.columns[role]
        by_code = any(code.lstrip("-").isdigit() for code in self.settings.data.labels)
        coded = self.cells.names(column, _limits.STATES + 5, "states", labelled=not by_code)
        declared = {state.casefold() for state in self.settings.diagram.states or ()}
        index = []
        for position, code in enumerate(coded.levels):
            name = self.label(code)
            try:
                censors = name.casefold() not in declared and _CENSORED.fullmatch(name)
                index.append(-1 if censors else self.state(name))
            except InputError as error:
                remedy = f"{error} Otherwise add it to diagram.states, or rename it in data.labels."
                raise self.cells.fault(
                    column, coded.codes == position, "is not in the diagram", remedy
                ) from None
        states = np.array([*index, -1], dtype=np.int64)[coded.codes]
        if not may_be_blank and (states < 0).any():
            raise self.cells.fault(column, states < 0, "names no state", "Fill in the patient's state.")
        return states

    def label(self, code: str) -> str:
        labels = self.settings.data.labels.items()
        return next((name for key, name in labels if clean_name(key).casefold() == code.casefold()), code)

    def state(self, name: str) -> int:
        """A state's index, in any letter case; a new name joins the states if they are left to the data."""
        folded = [clean_name(state).casefold() for state in self.states]
        if clean_name(name).casefold() in folded:
            return folded.index(clean_name(name).casefold())
        if self.settings.diagram.states is not None:
            raise unknown_name("state", name, self.states, "the data")
        self.states.append(name)
        return len(folded)

    def years(self, columns: Sequence[str]) -> list[Floats]:
        """Time columns in years, NaN where blank. Dates count from each patient's first."""
        filled = [column for column in columns if not self.cells.is_blank(column)]
        dated = [column for column in filled if self.cells.holds_dates(column)]
        if not dated:
            return [self.cells.numbers(column) / units_per_year(self.settings) for column in columns]
        if len(dated) < len(filled):
            raise InputError(
                f"{self.table.name} mixes calendar dates ({listing(dated)}) with other times "
                f"({listing(c for c in filled if c not in dated)}). Choose columns of one kind."
            )
        days = self.cells.dates(columns)
        self.first_day = np.full(len(self.ids), np.nan)
        np.fmin.at(self.first_day, self.patient, np.fmin.reduce(days))
        return [(column - self.first_day[self.patient]) / UNITS_PER_YEAR["days"] for column in days]

    def required_years(self, *role_names: str) -> list[Floats]:
        columns = [self.columns[role] for role in role_names]
        values = self.years(columns)
        for column, times in zip(columns, values, strict=True):
            self.cells.require(column, np.isnan(times))
        return values

    def required_statuses(self, role: str) -> Mask:
        status = self.cells.statuses(self.columns[role])
        self.cells.require(self.columns[role], np.isnan(status))
        return status == 1

    def fault(self, positions: Ints, cause: str, remedy: str) -> InputError:
        """An error about some rows, given by their positions in the table."""
        positions = np.unique(positions)
        patients = pc.unique(self.ids.take(self.patient[positions])).to_pylist()
        rows = self.table.rows[positions]
        return InputError(
            f"{cause}: patient {listing(patients)} (row {listing(rows)} of {self.table.name}). {remedy}",
            patients=patients,
            rows=rows,
        )

    def _excluded(self, ids: pa.Array) -> Mask:
        wanted = pa.array(self.settings.data.exclude, pa.string())
        excluded = np.asarray(pc.is_in(ids, wanted))
        absent = wanted.filter(pc.invert(pc.is_in(wanted, ids.filter(pa.array(excluded))))).to_pylist()
        if absent:
            raise InputError(
                f"data.exclude lists patients who are not in the file: {listing(absent)}. Remove them."
            )
        if excluded.all():
            raise InputError(
                "Every patient is excluded. Shorten data.exclude, or check the layout and columns."
            )
        return excluded


def units_per_year(settings: Settings) -> float:
    if settings.data.time_unit is None:
        raise InputError(
            'The times are numbers, and their unit is not stated. Set data.time_unit to "days", "weeks", '
            '"months" or "years".',
            setting="data.time_unit",
        )
    return UNITS_PER_YEAR[settings.data.time_unit]
