"""The histories table with its roles assigned: patients, arms, state names and times in years."""

import re
from difflib import get_close_matches
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore import _limits
from npvcore._arrays import Floats, Ints, Mask, max_by, min_by
from npvcore._core.clock import tolerance
from npvcore._core.diagram import Diagram
from npvcore._core.states import check_states, look_alike
from npvcore._data.eq5d.value_sets import ValueSet
from npvcore._data.files.cells import Cells, Coded, clean_name
from npvcore._data.files.placeholders import with_blanks
from npvcore._data.files.table import Table
from npvcore._data.layouts import roles
from npvcore._data.layouts.account import Account
from npvcore._data.layouts.rows import RawBills, RawScores
from npvcore._data.layouts.selection import copies_left_out, rows_of_one_endpoint, rows_to_read
from npvcore._data.layouts.timing import Timing
from npvcore._errors import Finding, InputError, Path, Remedy, counted, listing, refusal, unknown_name
from npvcore._settings.schema import Settings

COST_ROLES = ("sojourn_cost", "transition_cost", "total_cost", "cost")
ONE_GROUP = Remedy.setting("Analyse all patients as one group", "data.columns.arm", "")
_NO_ID = "(no id)"
_CENSORED = re.compile(
    r"[-–]|cens|censor(ed)?|last (contact|seen|visit|follow.?up)|end of (study|follow.?up)|lost to "
    r"follow.?up",
    re.I,
)
_CONTROL = re.compile(r"(control|placebo|usual|standard|soc|obs|observation|none|no|comparator)\b", re.I)


class Source:
    """Rows that are left out are gone, and counted. Patients are numbered in the order of their ids."""

    def __init__(self, table: Table, settings: Settings, value_set: ValueSet | None = None) -> None:
        self.settings, self.value_set = settings, value_set
        self.data = data = settings.data
        table = with_blanks(table, data.blank_codes)
        self.account = Account(rows=len(table) + table.empty_rows)
        self.columns = roles.assign(table, roles.LAYOUTS[data.layout], data.columns, "data.columns")
        self.account.used_columns.update(self.columns.values())
        self.cells, ids = self._rows_in_use(Cells(table, data, self.columns.get("id")))
        self.table = self.cells.table
        self.ids, self.patient = _numbered(ids, is_in_order="id" not in self.columns)
        self.every_row = self.cells, self.patient
        """The cells and their patients, also once a patient's rows are merged."""
        self.states: list[str] = list(settings.diagram.states or ())
        check_states(self.states)
        self.timing = Timing(data, len(self.ids))
        self.totals: Floats | None = None
        """Each patient's total cost, once a wide table that has one is read."""
        self.bills: list[RawBills] = []
        self.scores: list[RawScores] = []
        """Those of visits and of recurring events, once the layout is read."""
        self.interruptions: dict[int, tuple[int, int | None]] = {}
        """For each state of a recurring event: the event's first state, and the state that it interrupts."""
        self.row_times: Floats | None = None
        """Each row's time, once a table of changes of state is read."""
        self.diagram: Diagram | None = None
        self.is_exact: Mask | None = None
        """These two, once a panel is read."""
        self.total_periods: list[tuple[float, float]] = []
        """From when to when each column of QALY totals runs."""
        self.asked_until = np.full(len(self.ids), np.inf)
        """For a survivor who is followed past their last visit with a cost to give, its time."""
        self.baseline: Cells | None = None
        """The cells for covariates, where those of later visits must not stand for time 0."""

    def note(self, text: str) -> None:
        self.account.notes.append(text)

    def warn(self, finding: Finding | str) -> None:
        self.account.warnings.append(Finding(finding) if isinstance(finding, str) else finding)

    def use(self, title: str, setting: str) -> str:
        """The column that a setting names, which from now on counts as used."""
        column = self.table.find(title, setting)
        self.account.used_columns.add(column)
        return column

    @property
    def origin(self) -> float:
        """In years."""
        return 0.0 if self.data.origin is None else self.data.origin / self.timing.units_per_year

    @property
    def unused(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.account.used_columns]

    def arms(self) -> Coded:
        """The arm of each row, with an arm that is named as a control first."""
        if "arm" not in self.columns:
            return Coded(np.zeros(len(self.table), dtype=np.int64), ["All"])
        coded = self.cells.names(self.columns["arm"], _limits.ARMS, "arms")
        if self.data.layout in ("visits", "panel"):  # The arm may be on the row of the first visit alone.
            stated = max_by(self.patient, coded.codes.astype(float), len(self.ids), -1).astype(np.int64)
            coded = Coded(np.where(coded.codes < 0, stated[self.patient], coded.codes), coded.levels)
        self.cells.refuse(
            self.columns["arm"], coded.codes < 0, "is blank", "Fill it in, or remove the row.", ONE_GROUP
        )
        spellings = coded.levels
        coded = coded.renamed(lambda name: self._arm_meant(name, spellings))
        levels = sorted(coded.levels, key=lambda name: not _CONTROL.match(name))
        return Coded(coded.mapped(levels.index), levels)

    def _arm_meant(self, name: str, arms: list[str]) -> str:
        """Labels are for states, and so apply to an arm only to mend a slip for another."""
        label = self.label(name)
        return label if label in arms and look_alike(name, label) else name

    def state_column(self, role: str, may_be_blank: bool = False, among: Mask | None = None) -> Ints:
        """Each row's state as an index into ``states``; -1 for a blank or a word for censoring.

        Values that stand only outside ``among`` name no state.
        """
        column = self.columns[role]
        by_code = any(code.lstrip("-").isdigit() for code in self.data.labels)
        coded = self.cells.names(column, _limits.STATES + 5, "states", labelled=not by_code)
        declared = {state.casefold() for state in self.settings.diagram.states or ()}
        codes = self.data.unknown_states if self.data.layout == "panel" else ()
        unknown = {clean_name(name).casefold() for name in codes}
        found = {name.casefold() for code in coded.levels for name in (code, self.label(code))}
        if absent := [name for name in codes if clean_name(name).casefold() not in found]:
            text = f'Said to mean an unknown state, but on no row of "{column}": {listing(absent)}.'
            rest = [name for name in codes if name not in absent]
            self.warn(Finding.choice(text, "data.unknown_states", {"Remove that": rest}, "warning"))
        index = []
        for position, code in enumerate(coded.levels):
            name = self.label(code)
            try:
                censors = bool({code.casefold(), name.casefold()} & unknown)
                censors |= name.casefold() not in declared and bool(_CENSORED.fullmatch(name))
                is_read = among is None or among[coded.codes == position].any()
                index.append(-1 if censors or not is_read else self.state(name))
            except InputError as error:
                label = f'"{code}" marks the end of follow-up'
                censored = Remedy(label, {("data", "labels", code): "censored"})
                if self.data.layout == "panel":
                    label = f'"{code}" means alive, in an unknown state'
                    censored = Remedy.setting(label, "data.unknown_states", [*self.data.unknown_states, code])
                added = Remedy.setting(f'Add "{name}" to the diagram', "diagram.states", [*self.states, name])
                spellings = [
                    Remedy(f'Read it as "{state}"', {("data", "labels", code): state})
                    for state in get_close_matches(name, self.states, 1)
                ]
                remedies = [*spellings, added, censored] if may_be_blank else [*spellings, added]
                self.cells.refuse(
                    column, coded.codes == position, "is not in the diagram", str(error), *remedies
                )
        states = np.array([*index, -1], dtype=np.int64)[coded.codes]
        if may_be_blank:
            self.cells.refuse_declared_missing(column, coded.codes < 0, "the end of follow-up")
        else:
            self.cells.refuse(column, states < 0, "names no state", "Fill in the patient's state.")
        return states

    def label(self, code: str) -> str:
        labels = self.data.labels.items()
        return next((name for key, name in labels if clean_name(key).casefold() == code.casefold()), code)

    def relabelling(self, old: str, new: str) -> dict[Path, Any]:
        """The changes of settings by which all that is now read as ``old`` is read as ``new``."""
        codes = [code for code, name in self.data.labels.items() if name == old] or [old]
        return {("data", "labels", code): new for code in codes}

    def state(self, name: str) -> int:
        """A state's index, in any letter case; a new name joins the states if they are left to the data."""
        folded = [clean_name(state).casefold() for state in self.states]
        if clean_name(name).casefold() in folded:
            return folded.index(clean_name(name).casefold())
        if self.settings.diagram.states is not None:
            raise unknown_name("state", name, self.states, "the data")
        self.states.append(name)
        return len(folded)

    def state_of(self, code: str) -> int:
        """The index of the state that a code or a key of the settings is labelled as."""
        return self.state(self.label(code))

    def require(self, **values: Floats) -> None:
        """Refuse a blank among the values that were read for each role."""
        for role, of_role in values.items():
            self.cells.require(self.columns.get(role, ""), np.isnan(of_role))

    def required_years(self, *role_names: str) -> list[Floats]:
        values = self.years(*role_names)
        self.require(**dict(zip(role_names, values, strict=True)))
        return values

    def years(self, *role_names: str) -> list[Floats]:
        """The time columns of a long layout in years, NaN where blank."""
        self.read_time_zero()
        return self.timing.of_histories(
            [(self.cells, self.patient, self.columns[role], None) for role in role_names]
        )

    @property
    def timing_columns(self) -> list[str]:
        """Those in which a patient has a time on each of several rows."""
        data = self.data
        if data.layout != "wide":
            return [self.columns[role] for role in ("time", "stop") if role in self.columns]
        starts = [title for event in (data.recurring or {}).values() for title in event.start]
        return [self.table.find(title, "data.recurring") for title in starts]

    def read_time_zero(self, among: Mask | None = None) -> None:
        """Count each patient's times from their value in the column ``date_zero``, if there is one.

        Of a column that times their rows, it is the earliest.
        """
        if (column := self.columns.get("date_zero")) is None or self.timing.is_stated:
            return
        is_earliest = column in self.timing_columns
        cells = self.every_row[0] if is_earliest else self.cells if among is None else self.cells.where(among)
        if is_date := cells.holds_dates(column):
            # The file's other dates may settle the order of day and month.
            others = [
                title for title in self.account.used_columns if title != column and cells.holds_dates(title)
            ]
            values = cells.dates([column, *others])[0]
        else:
            values = cells.numbers(column)
        if is_earliest:
            zero = min_by(self.every_row[1], values, len(self.ids))
        else:
            zero = self.of_patients(values, column, among)
        self.cells.require(column, np.isnan(zero)[self.patient])
        self.timing.state_zero(zero, is_date)

    def of_patients(self, values: Floats, column: str, among: Mask | None = None) -> Floats:
        """Each patient's one value in a column, which some of their rows may leave blank."""
        position = np.arange(len(self.table)) if among is None else np.flatnonzero(among)
        patient, by_patient = self.patient[position], np.full(len(self.ids), np.nan)
        known = ~np.isnan(values)
        by_patient[patient[known]] = values[known]
        torn = patient[np.abs(values - by_patient[patient]) > tolerance(values)]
        cause = f'A patient\'s rows disagree in the column "{column}"'
        self.refuse(position[np.isin(patient, torn)], cause, "Give every row of a patient the same value.")
        return by_patient

    def refuse(self, faulty: Ints | Mask, cause: str, advice: str, *remedies: Remedy) -> None:
        """Refuse the file if any row is ``faulty``."""
        if faulty.any() if faulty.dtype == bool else len(faulty):
            raise refusal(self.finding(faulty, cause, advice, *remedies))

    def finding(self, faulty: Ints | Mask, cause: str, advice: str, *remedies: Remedy) -> Finding:
        """About some rows of the table, which are marked or given by their positions."""
        positions = np.unique(np.arange(len(self.patient))[faulty])
        patients = pc.unique(self.ids.take(self.patient[positions])).to_pylist()
        rows = self.table.rows[positions].tolist()
        where = f"row {listing(rows)} of {self.table.name}"
        if "id" in self.columns:
            where = f"patient {listing(patients)} ({where})"
        return Finding(f"{cause}: {where}. {advice}", remedies, patients=tuple(patients), rows=tuple(rows))

    def _rows_in_use(self, whole: Cells) -> tuple[Cells, pa.Array]:
        """The rows, and the id of each. With no column of ids, a row's number is its patient's id."""
        table, data, column = whole.table, self.data, self.columns.get("id")
        ids = whole.text(column) if column else pa.array(table.rows).cast(pa.string())
        is_nameless, ids = np.asarray(ids.is_null()), ids.fill_null(_NO_ID)
        keep = rows_to_read(table, data, self.account)
        if not column and data.layout == "wide":
            keep &= rows_of_one_endpoint(whole, data, keep, self.account)
        if data.exclude:
            keep &= ~self._excluded(whole, ids, keep)
        if column and data.repeated_rows == "exclude":
            keep &= ~copies_left_out(table, column, keep, self.account)
        if (nameless := is_nameless & keep).any():
            text = (
                f"A row of {table.name} has no patient id (row {listing(table.rows[nameless])}). Fill it "
                f"in. If it is a footnote, exclude the patient {_NO_ID}."
            )
            raise InputError(text, patients=[_NO_ID], rows=table.rows[nameless])
        cells, ids = whole.where(keep), ids if keep.all() else ids.filter(pa.array(keep))
        if column and pc.any(pc.starts_with(ids, "#")).as_py():
            cells.refuse_errors(column)
        return cells, ids

    def _excluded(self, whole: Cells, ids: pa.Array, keep: Mask) -> Mask:
        wanted = pa.array(self.data.exclude, pa.string())
        excluded = np.asarray(pc.is_in(ids, wanted))
        present = pc.is_in(wanted, ids.filter(pa.array(excluded)))
        if absent := wanted.filter(pc.invert(present)).to_pylist():
            text = f"Some excluded patients are not in the file: {listing(absent)}."
            answers = {"Take them off the list": wanted.filter(present).to_pylist()}
            raise refusal(Finding.choice(text, "data.exclude", answers, "warning"))
        excluded = excluded & keep
        if (excluded == keep).all():
            text = "Every patient is excluded. Exclude fewer, or check the layout and columns."
            raise refusal(Finding(text, setting="data.exclude"))
        if excluded.any():
            columns = [self.columns[role] for role in COST_ROLES if role in self.columns]
            money = sum(float(np.nansum(whole.try_numbers(column)[0][excluded])) for column in columns)
            money *= self.data.cost_multiplier or 1
            patients = counted(len(pc.unique(ids.filter(pa.array(excluded)))), "patient")
            self.account.set_aside("Rows of excluded patients", excluded, money)
            self.warn(f"Excluded by the analyst: {patients}. The results describe the others.")
        return excluded


def _numbered(ids: pa.Array, is_in_order: bool) -> tuple[pa.Array, Ints]:
    """The distinct ids in order, and each row's patient as an index into them."""
    encoded = ids.dictionary_encode()
    _limits.check(len(encoded.dictionary), _limits.PATIENTS, "patients", "Analyse a sample of them.")
    if is_in_order:
        return ids, np.arange(len(ids))
    order = pc.sort_indices(encoded.dictionary).to_numpy().astype(np.int64)
    number = np.empty_like(order)
    number[order] = np.arange(len(order))
    return encoded.dictionary.take(order), number[encoded.indices.to_numpy()]
