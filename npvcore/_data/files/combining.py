"""One table from several sheets, and one column from several."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npvcore._data.files.cells import Cells
from npvcore._data.files.placeholders import with_blanks
from npvcore._data.files.table import Table, header_key
from npvcore._data.files.totals import rows_of_totals
from npvcore._errors import Finding, InputError, counted, listing
from npvcore._settings.data import Data

SHEET = "Sheet"
"""The column that names each row's sheet."""


def stacked(sheets: Mapping[str, Table]) -> Table:
    """One below the other, each without its totals. Rows are numbered on from one sheet to the next."""
    (first_name, first), *_ = sheets.items()
    parts, rows, hidden, places, offset = [], [], list[int](), [], 0
    for name, table in sheets.items():
        if odd := set(map(header_key, table.columns)) ^ set(map(header_key, first.columns)):
            titles = [title for title in (*first.columns, *table.columns) if header_key(title) in odd]
            text = f'The sheets "{first_name}" and "{name}" differ in their columns: {listing(titles)}.'
            raise InputError(f"{text} Give them the same headers.", setting="data.more_sheets")
        parts.append(table.head(len(table) - (totals := rows_of_totals(table))))
        rows.append(parts[-1].rows + offset)
        hidden += [row + offset for row in table.hidden_rows]
        places.append(
            f'"{name}" is rows {rows[-1][0]} to {rows[-1][-1]}' + ", without its totals" * bool(totals)
        )
        offset += int(table.rows[-1])
    columns, numeric = {}, {}
    for title in first.columns:
        titles = [part.matches(title)[0] for part in parts]
        cells = [part.cells[column].combine_chunks() for part, column in zip(parts, titles, strict=True)]
        if len({each.type for each in cells}) > 1 or cells[0].type == pa.string():
            numeric[title] = np.concatenate(
                [
                    part.numeric.get(column, np.full(len(part), each.type != pa.string()))
                    for part, column, each in zip(parts, titles, cells, strict=True)
                ]
            )
            cells = [each.cast(pa.string()) for each in cells]
        columns[title] = pa.concat_arrays(cells)
    columns.setdefault(SHEET, pa.array(np.repeat(list(sheets), list(map(len, parts))).tolist()))
    return replace(
        first,
        cells=pa.table(columns),
        rows=np.concatenate(rows),
        empty_rows=sum(part.empty_rows for part in parts),
        notes=(*first.notes, f"The sheets are read as one table: {'; '.join(places)}."),
        warnings=tuple(warning for part in parts for warning in part.warnings),
        numeric={title: is_number for title, is_number in numeric.items() if is_number.any()},
        declared_missing={},
        hidden_rows=tuple(hidden),
    )


def with_patients(table: Table, patients: Table, sheet: str) -> Table:
    """Each row with its patient's columns, by the first shared column that tells the patients apart."""
    patients, setting = patients.head(len(patients) - rows_of_totals(patients)), "data.patients_sheet"
    shared = {
        title: Cells(patients, Data(), None).text(title) for title in patients.columns if table.matches(title)
    }
    key = next((title for title, ids in shared.items() if pc.count_distinct(ids).as_py() == len(ids)), None)
    if key is None:
        text = f'The sheet "{sheet}" needs a row for each patient, with its ids headed as the visits\' are.'
        for title, ids in [*shared.items()][:1]:
            if twice := [id_ for id_, times in Counter(ids.to_pylist()).items() if id_ and times > 1]:
                text += f' In "{title}", more than one row has {listing(twice)}.'
        raise InputError(text, setting=setting)
    cells, column = Cells(table, Data(), None), table.matches(key)[0]
    rows = pc.index_in(cells.text(column), shared[key]).fill_null(-1).to_numpy().astype(np.int64)
    cells.refuse(column, rows < 0, f'is no patient of the sheet "{sheet}"', "Correct it.", setting=setting)
    added = [title for title in patients.columns if title not in shared]
    for title in added:
        table = table.with_column_of(patients, title, rows)
    warnings = (*table.warnings, *patients.warnings)
    for title, theirs in shared.items():
        stated, own = pc.utf8_lower(theirs.take(rows)), pc.utf8_lower(cells.text(table.matches(title)[0]))
        differs = np.asarray(pc.not_equal(stated, own).fill_null(False))
        if differs.any():
            problem = f'is not what the sheet "{sheet}" says of its patient, and is read as it stands'
            warnings += (cells.finding(table.matches(title)[0], differs, problem, "Correct or rename one."),)
    if absent := shared[key].take(np.setdiff1d(np.arange(len(patients)), rows)).to_pylist():
        text = f"Left out, with no visit: {counted(len(absent), 'patient')} ({listing(absent)})."
        warnings += (Finding(f"{text} To count them, give each a row."),)
    return replace(
        table,
        notes=(*table.notes, f'From the sheet "{sheet}", by "{key}": {listing(added, 15)}.'),
        warnings=warnings,
        value_labels=patients.value_labels | table.value_labels,
    )


def with_derived(table: Table, data: Data) -> Table:
    """With the columns of ``sums`` and ``joined``. A sum's parts are checked once its rows are chosen."""
    cells, derived = Cells(with_blanks(table, data.blank_codes), data, None), {}
    for name, titles in data.sums.items():
        parts = np.array([cells.try_numbers(table.find(title, "data.sums"))[0] for title in titles])
        derived[name] = pa.array(np.nansum(parts, axis=0), mask=np.isnan(parts).all(axis=0))
    for name, titles in data.joined.items():
        texts = [cells.text(table.find(title, "data.joined")) for title in titles]
        for place, title in enumerate(titles):  # A code says nothing without its column.
            if pc.all(pc.match_substring_regex(texts[place], r"(?i)^([\d.]+|yes|no|true|false)$")).as_py():
                texts[place] = pc.binary_join_element_wise(title, texts[place], " ")
        derived[name] = pc.binary_join_element_wise(*texts, ", ")
    for name, column in derived.items():
        if table.matches(name):
            raise InputError(f'{table.name} already has a column "{name}". Give the new one another name.')
        table = table.with_cells(name, column)
    return table
