"""The events of a wide table, each with every patient's time and whether it happened."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from npvcore._arrays import Floats, Ints, Mask
from npvcore._core.states import names_death
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.codings import event_status
from npvcore._data.layouts.source import Source
from npvcore._data.layouts.statuses import Statuses
from npvcore._errors import Finding, Remedy, counted, listing, refusal
from npvcore._settings.data import Event
from npvcore._settings.section import Cell


@dataclass(frozen=True)
class Endpoint:
    """Its arrays have one entry for each patient."""

    name: str
    """Its key in ``data.events``."""
    state: int
    event: Event
    position: Ints
    time: Floats
    """In years: of the event, or of the end of the watch for it. NaN is blank."""
    happened: Mask
    is_death: bool

    @property
    def when(self) -> Floats:
        """The time of the event, or NaN if it did not happen."""
        return np.where(self.happened, self.time, np.nan)


@dataclass(frozen=True)
class Endpoints:
    every: list[Endpoint]
    entry: Floats
    stop: Floats
    """Each patient's last contact, or NaN."""
    in_use: Mask
    """The rows of the table that some event reads."""

    @property
    def latest(self) -> Floats:
        """The latest time in each patient's row."""
        return np.asarray(np.fmax.reduce([self.stop, *(one.time for one in self.every)]))

    @property
    def death(self) -> Floats:
        """NaN for a survivor."""
        times = [one.when for one in self.every if one.is_death]
        return np.asarray(np.fmin.reduce([np.full(len(self.stop), np.nan), *times]))


@dataclass(frozen=True)
class _Place:
    """Where in the table an event is."""

    name: str
    state: int
    event: Event
    rows: Mask
    cells: Cells
    time: str
    status: str | None


def read_endpoints(source: Source) -> Endpoints:
    places = _places(source)
    in_use = np.logical_or.reduce([place.rows for place in places])
    source.account.leave_out("Rows of other endpoints", ~in_use)
    used, patient = source.cells.where(in_use), source.patient[in_use]
    places = [replace(place, cells=used) if (place.rows == in_use).all() else place for place in places]
    roles = [role for role in ("start", "stop") if role in source.columns]
    source.read_time_zero(among=in_use)
    years = source.timing.of_histories(
        [(place.cells, source.patient[place.rows], place.time, place.event.unit) for place in places]
        + [(used, patient, source.columns[role], None) for role in roles],
        source.columns.get("start"),
    )
    ends = {"start": np.zeros(len(source.ids)), "stop": np.full(len(source.ids), np.nan)}
    for role, values in zip(roles, years[len(places) :], strict=True):
        ends[role] = source.of_patients(values, source.columns[role], in_use)
    if source.timing.has_dates and "start" not in roles and not source.timing.is_stated:
        text = (
            "The event times are calendar dates, and no column says when each patient's follow-up "
            "began. Choose the date of entry."
        )
        raise refusal(Finding(text, setting="data.columns.start"))
    source.cells.require(source.columns.get("start", ""), np.isnan(ends["start"])[source.patient])
    every = [_endpoint(source, place, times) for place, times in zip(places, years, strict=False)]
    return Endpoints(every, ends["start"], ends["stop"], in_use)


def _places(source: Source) -> list[_Place]:
    if not source.states:
        source.state_of("Start")
    places = []
    for name, event in source.data.events.items():
        state, setting = source.state_of(name), f"data.events.{name}"
        time = source.use(event.time, setting)
        status = source.use(event.status, setting) if event.status else None
        if state == 0 and status is None and "start" not in source.columns:
            source.columns["start"] = time
            continue
        rows = _rows_where(source, name, event.where)
        places.append(_Place(name, state, event, rows, source.cells.where(rows), time, status))
    if not places:
        text = (
            "A table with one row for each patient needs its events: the columns that say when a "
            "patient entered each state. Add an event for each."
        )
        in_keys = 'Under [data.events], write State = { time = "column", status = "column" }.'
        raise refusal(Finding(text, setting="data.events", in_keys=in_keys))
    return places


def _rows_where(source: Source, name: str, where: Mapping[str, Cell]) -> Mask:
    """Each patient's one row for an event."""
    rows = np.ones(len(source.table), dtype=bool)
    is_shared = all(event.where == where for event in source.data.events.values())
    if where and not is_shared and "id" not in source.columns:
        text = (
            f'"{name}" is in one of a patient\'s several rows, so a column must tell patients apart. '
            "Choose it."
        )
        raise refusal(Finding(text, setting="data.columns.id"))
    for key, value in where.items():
        column = source.use(key, f"data.events.{name}.where")
        values = Statuses.of(source.cells, column)
        if not (matching := values.matching([value])):
            known = listing((level.shown for level in values.levels), 20)
            text = (
                f'No row has "{value}" in the column "{column}", where "{name}" is looked for. Choose from: '
                f"{known}."
            )
            raise refusal(Finding(text, setting=f"data.events.{name}.where"))
        rows &= values.happened(matching) == 1
    count = np.bincount(source.patient[rows], minlength=len(source.ids))[source.patient]
    which = " and ".join(f"{key} = {value}" for key, value in where.items())
    if where:
        cause = f'A patient has several rows with {which}, which holds "{name}"'
        source.refuse(rows & (count > 1), cause, "Keep one, or tell them apart by another column.")
    source.refuse(
        count > 1,
        "The wide layout has one row a patient, and an id occurs more than once",
        "Remove the repeats, say which of a patient's rows holds each event, or choose another layout.",
        Remedy.setting("A patient's rows all tell of the same events", "data.several_rows", "merge"),
    )
    cause = f'A patient has no row with {which}, which holds "{name}"'
    source.refuse(count == 0, cause, "Add the row, or leave the patient out.")
    return rows


def _endpoint(source: Source, place: _Place, times: Floats) -> Endpoint:
    cells, state, blank = place.cells, source.states[place.state], np.isnan(times)
    if place.status is None:
        happened, is_unknown = ~blank, blank
    else:
        status = event_status(source, cells, place.name, place.status)
        happened, is_unknown = status == 1, blank & (status != 0)
    cells.refuse_declared_missing(place.time, is_unknown, f'that "{state}" did not happen')
    if place.status is None:
        _on_errors_as_blanks(source, cells, place.time, state)
    else:
        cells.require(place.status, np.isnan(status) & ~blank)
        cells.require(place.time, happened & blank)
        if is_unknown.any():
            text = (
                f'For "{state}", {counted(int(is_unknown.sum()), "patient")} (row '
                f"{listing(cells.table.rows[is_unknown])}) with neither a time nor a status counted as not "
                "having it. If it is not known, fill it in or leave them out."
            )
            source.warn(text)
    has_zeros = (~happened).sum() > 1 and not times[~happened].any()
    if has_zeros and not names_death(state) and len(source.data.events) > 1:
        times = np.where(happened, times, np.nan)  # A 0 for everyone without the event is a blank.
    order = np.empty(len(times), dtype=np.int64)
    order[source.patient[place.rows]] = np.arange(len(times))
    position = np.flatnonzero(place.rows)[order]
    return Endpoint(
        place.name, place.state, place.event, position, times[order], happened[order], names_death(state)
    )


def _on_errors_as_blanks(source: Source, cells: Cells, column: str, state: str) -> None:
    """A text file cannot tell a failed look-up from a blank that was written as #N/A."""
    written = cells.table.cells[column]
    if written.type == "string" and (failed := np.asarray(pc.equal(written, "#N/A").fill_null(False))).any():
        advice = (
            f'It counts as a blank, which means that "{state}" did not happen. If it is not known, '
            "fill it in."
        )
        rows = listing(cells.table.rows[failed])
        source.warn(f'The column "{column}" holds #N/A (row {rows}). {advice}')
