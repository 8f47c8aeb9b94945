"""Rows that are read as one, and columns that are."""

import numpy as np

from npvcore._arrays import first_of_each
from npvcore._data.files.cells import Cells
from npvcore._data.layouts.selection import one_outcome_each
from npvcore._data.layouts.source import Source
from npvcore._errors import InputError, Remedy, counted, listing

AS_ZERO = Remedy.setting("Count blank costs as zero", "data.blank_costs", "zero")


def account_for_derived(source: Source) -> None:
    data, account = source.data, source.account
    for name, titles in (data.sums | data.joined).items():
        parts = [source.table.find(title, "data") for title in titles]
        account.used_columns.update(parts if name in account.used_columns else ())
        source.note(f'"{name}" {"is the sum of" if name in data.sums else "joins"} {listing(parts, 30)}.')
        blank = np.isnan([source.cells.numbers(part) for part in parts if name in data.sums])
        for part, is_blank in zip(parts, blank & ~blank.all(axis=0), strict=False):
            if data.blank_costs != "zero":
                source.cells.refuse(
                    part, is_blank, f'is blank, and "{name}" adds it up', "Fill it in.", AS_ZERO
                )
            elif is_blank.any():
                source.note(
                    f'Counted as zero, as chosen: {counted(int(is_blank.sum()), "blank")} in "{part}".'
                )


def merge_rows(source: Source) -> None:
    """Keep each patient's first row. What the histories are read from may stand on any of their rows."""
    data, table, visit = source.data, source.table, source.columns.get("visit")
    if data.several_rows != "merge" or data.layout != "wide" or "id" not in source.columns:
        return
    if any(event.where for event in data.events.values()):
        raise InputError(
            "An event is looked for in one of a patient's rows, so these cannot be merged.",
            setting="data.several_rows",
        )
    when = source.cells.dates_or_numbers(visit) if visit else np.arange(len(table))
    is_first = np.zeros(len(table), dtype=bool)
    is_first[first_of_each(source.patient, when)] = True
    named = [title for event in data.events.values() for title in (event.time, event.status) if title]
    read = {*(table.find(title, "data.events") for title in named), *source.columns.values()}
    read -= {visit, source.columns["id"], *source.timing_columns}
    merged = table.where(is_first)
    for column in sorted(read):
        rows, differs = one_outcome_each(source.cells, column, source.patient)
        cause = f'A patient\'s rows disagree in the column "{column}"'
        source.refuse(differs, cause, "Give them the same value, or leave it blank.")
        merged = merged.with_column_of(table, column, rows[is_first])
    if later := len(table) - len(merged):
        if not data.recurring:
            source.account.leave_out("A patient's later rows, which add no event", later)
        order_of = f'by "{visit}"' if visit else "in the file"
        source.note(f"Covariates are those of each patient's first row {order_of}.")
    source.table = merged
    source.cells = Cells(merged, data, source.columns["id"])
    source.patient = source.patient[is_first]
