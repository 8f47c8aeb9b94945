"""Reading bills, from a ledger or from the cost-history layout."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore import _limits
from npvcore._arrays import Floats, Ints
from npvcore._data.clock import tolerance
from npvcore._data.files.cells import Cells
from npvcore._data.files.table import Table
from npvcore._data.layouts import roles
from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import Source, units_per_year
from npvcore._errors import InputError
from npvcore._settings.schema import UNITS_PER_YEAR

UNKNOWN, EXCLUDED = -1, -2
_DAYS = UNITS_PER_YEAR["days"]


def read_bills(source: Source, ledger: Table | None) -> list[RawBills]:
    """Every table of bills that the analysis has."""
    data = source.settings.data
    bills = []
    if data.layout == "cost-history":
        bills.append(_read(source, source.cells, source.columns, source.patient))
    elif data.layout == "events" and "cost" in source.columns:
        (time,), amount = source.required_years("time"), source.cells.numbers(source.columns["cost"])
        bills.append(
            RawBills(
                source.cells,
                source.columns | {"start": source.columns["time"]},
                source.patient,
                time,
                time,
                amount,
                None,
            )
        )
    if ledger is not None:
        columns = roles.assign(ledger, roles.LEDGER, data.ledger_columns, "data.ledger_columns")
        cells = Cells(ledger, data, columns["id"], is_ledger=True)
        ids = cells.text(columns["id"])
        cells.require(columns["id"], np.asarray(ids.is_null()))
        bills.append(_read(source, cells, columns, _patients(source, ids)))
    return bills


def _read(source: Source, cells: Cells, columns: dict[str, str], patient: Ints) -> RawBills:
    start, stop = _years(source, cells, columns, patient)
    cells.require(columns["start"], np.isnan(start))
    stop = np.where(np.isnan(stop), start, stop)
    if (backward := stop < start - tolerance(start)).any():
        raise cells.fault(
            columns["stop"], backward, "is before the bill's start", "Correct or swap the times."
        )
    if source.settings.data.inclusive_days:
        start = start - 1 / _DAYS
    category = (
        cells.names(columns["category"], _limits.CATEGORIES, "categories") if "category" in columns else None
    )
    return RawBills(cells, columns, patient, start, stop, cells.numbers(columns["cost"]), category)


def _years(source: Source, cells: Cells, columns: dict[str, str], patient: Ints) -> tuple[Floats, Floats]:
    names = [columns["start"], columns.get("stop", columns["start"])]
    if cells.holds_dates(names[0]):
        if source.first_day is None:
            raise InputError(
                f"The bills in {cells.table.name} have calendar dates and the histories do not, so the two "
                "cannot be lined up. Use dates in both, or times since each patient's start in both."
            )
        origin = source.first_day[np.maximum(patient, 0)]
        start, stop = ((days - origin) / _DAYS for days in cells.dates(names))
        return start, stop
    units = units_per_year(source.settings)
    if source.settings.data.inclusive_days and units != _DAYS:
        raise InputError('data.inclusive_days needs times in days. Switch it off, or set time_unit = "days".')
    return cells.numbers(names[0]) / units, cells.numbers(names[1]) / units


def _patients(source: Source, ids: pa.Array) -> Ints:
    """Match ids as typed, and then without the leading zeros that spreadsheets drop."""
    known = pa.concat_arrays([source.ids, pa.array(source.settings.data.exclude, pa.string()).unique()])
    patient = pc.index_in(ids, known).fill_null(UNKNOWN).to_numpy().astype(np.int64)
    if (unmatched := patient == UNKNOWN).any():
        loose = _loose(known).dictionary_encode()
        spelling = loose.indices.to_numpy()
        owner = np.full(len(loose.dictionary) + 1, UNKNOWN)
        unique = np.bincount(spelling)[spelling] == 1
        owner[spelling[unique]] = np.flatnonzero(unique)
        found = pc.index_in(_loose(ids.filter(pa.array(unmatched))), loose.dictionary)
        patient[unmatched] = owner[found.fill_null(-1).to_numpy()]
    return np.where(patient >= len(source.ids), EXCLUDED, patient)


def _loose(ids: pa.Array) -> pa.Array:
    return pc.utf8_lower(pc.replace_substring_regex(ids, r"^0*(\d+)(\.0)?$", r"\1"))
