"""Rows that are read as one, and columns that are."""

import numpy as np

from npvcore._arrays import starts_run
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.account import LeftOut
from npvcore._data.layouts.selection import one_outcome_each
from npvcore._data.layouts.source import Source
from npvcore._errors import InputError, Remedy, counted, listing


def account_for_derived(source: Source) -> None:
    data, account = source.settings.data, source.account
    for name, titles in (data.sums | data.joined).items():
        parts = [source.table.find(title, "data") for title in titles]
        account.used_columns.update(parts if name in account.used_columns else ())
        account.notes.append(
            f'"{name}" {"is the sum of" if name in data.sums else "joins"} {listing(parts, 30)}.'
        )
        blank = np.isnan([source.cells.numbers(part) for part in parts if name in data.sums])
        for part, is_blank in zip(parts, blank & ~blank.all(axis=0), strict=False):
            if is_blank.any() and data.blank_costs != "zero":
                remedy = Remedy.setting("Count blank costs as zero", "data.blank_costs", "zero")
                raise source.cells.fault(
                    part, is_blank, f'is blank, and "{name}" adds it up', "Fill it in.", remedy
                )
            if is_blank.any():
                account.notes.append(
                    f'Counted as zero, as chosen: {counted(int(is_blank.sum()), "blank")} in "{part}".'
                )


def merge_rows(source: Source) -> None:
    """Keep each patient's first row. What the histories are read from may stand on any of their rows."""
    data, table, visit = source.settings.data, source.table, source.columns.get("visit")
    if data.several_rows != "merge" or data.layout != "wide" or "id" not in source.columns:
        return
    if any(event.where for event in data.events.values()):
        raise InputError(
            "An event is looked for in one of a patient's rows, so these cannot be merged.",
            setting="data.several_rows",
        )
    when = np.arange(len(table), dtype=float)
    if visit:
        when = (
            source.cells.dates([visit])[0] if source.cells.holds_dates(visit) else source.cells.numbers(visit)
        )
    order = np.lexsort((when, source.patient))
    is_first = np.zeros(len(table), dtype=bool)
    is_first[order[starts_run(source.patient[order])]] = True
    named = [title for event in data.events.values() for title in (event.time, event.status) if title]
    read = {*(table.find(title, "data.events") for title in named), *source.columns.values()} - {
        visit,
        source.columns["id"],
        *source.timing_columns,
    }
    merged = table.where(is_first)
    for column in sorted(read):
        rows, differs = one_outcome_each(source.cells, column, source.patient)
        if differs.any():
            cause = f'A patient\'s rows disagree in the column "{column}"'
            raise source.fault(np.flatnonzero(differs), cause, "Give them the same value, or leave it blank.")
        merged = merged.with_column_of(
            table, column, np.where(rows < 0, np.arange(len(table)), rows)[is_first]
        )
    if later := len(table) - len(merged):
        if not data.recurring:
            source.account.left_out.append(LeftOut("A patient's later rows, which add no event", later))
        order_of = f'by "{visit}"' if visit else "in the file"
        source.account.notes.append(f"Covariates are those of each patient's first row {order_of}.")
    source.table, source.cells, source.patient = (
        merged,
        Cells(merged, data, source.columns["id"]),
        source.patient[is_first],
    )
