"""Stata, SPSS and SAS files."""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from npvcore._data.files.delimited import assumed_code_page
from npvcore._data.files.file import File, check_shape
from npvcore._data.files.labels import Labelled, labelled_table
from npvcore._data.files.table import Table

_BY_ENDING = {"dta": "dta", "sav": "sav", "zsav": "sav", "sas7bdat": "sas7bdat", "xpt": "xport"}
_BY_CONTENT = {b"<stata_dta>": "dta", b"$FL2": "sav", b"$FL3": "sav", b"HEADER RECORD*******LIB": "xport"}
_SAS_DATES = (
    r"DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|DOWNAME|[BE]8601DA|IS8601DA|JULDAY|JULIAN|"
    r"MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|WORDDAT[EX]|YEAR|YYMON|NLDATE\w*|MINGUO|NENGO|"
    r"EURDF(D[DEN]|DWN|MN|MY|WDX|WKX)"
)
_SAS_MOMENTS = (
    r"DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601D[NTXZ]|MDYAMPM|NLDATM\w*|EURDFDT"
)
_SAS = {rf"(?i)({_SAS_DATES})[\d.]*": "D", rf"(?i)({_SAS_MOMENTS})[\d.]*": "s"}
_DATE_FORMATS = {
    "dta": {r"%-?t?d.*": "D", r"%-?t[cC].*": "ms", r"%-?tm.*": "M", r"%-?tq.*": "3M", r"%-?th.*": "6M"},
    "sav": {r"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR)[\d.]*": "s"},
    "sas7bdat": _SAS,
    "xport": _SAS,
}
"""For each display format of a date, the unit that the stored number counts."""


def kind_of(file: File) -> str | None:
    by_content = (kind for mark, kind in _BY_CONTENT.items() if file.content.startswith(mark))
    return next(by_content, _BY_ENDING.get(file.extension))


def read_statistical(file: File, encoding: str | None) -> Table:
    import pyreadstat

    try:
        return _read(file, encoding)
    except (UnicodeDecodeError, pyreadstat.ReadstatError):
        if encoding is not None:
            raise
    table = _read(file, "WINDOWS-1252")
    words = [*table.columns, *table.descriptions.values(), *map(str, table.cells[:200].to_pylist())]
    return replace(table, warnings=(assumed_code_page(file.name, " ".join(words)),))


def _read(file: File, encoding: str | None) -> Table:
    import pyreadstat

    kind = kind_of(file)
    assert kind is not None
    read = getattr(pyreadstat, f"read_{kind}")
    _, about = read(io.BytesIO(file.content), metadataonly=True, encoding=encoding)
    check_shape(about.number_rows or 0, about.number_columns, file.name)
    options = {} if kind == "xport" else {"user_missing": True}
    frame, about = read(
        io.BytesIO(file.content), encoding=encoding, disable_datetime_conversion=True, **options
    )
    columns = {name: _labelled(about, name) for name in frame.columns}
    for name, declared in columns.items():
        if about.readstat_variable_types[name] == "float" and not declared.missing_codes:
            frame[name] = frame[name].astype("float32")
    table = labelled_table(frame, file.name, columns)
    epoch = "1582-10-14" if kind == "sav" else "1960-01"
    for name in table.columns:
        shown = about.original_variable_types.get(name) or ""
        unit = next((unit for form, unit in _DATE_FORMATS[kind].items() if re.fullmatch(form, shown)), None)
        if unit and about.readstat_variable_types[name] != "string":
            dates = _dates(table.cells[name].to_numpy().astype(float), unit, epoch)
            table = table.with_cells(name, pa.array(dates))
    return table


def _labelled(about: Any, name: str) -> Labelled:
    description = about.column_names_to_labels.get(name) or ""
    labels = about.variable_value_labels.get(name, {})
    missing_ranges = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
    return Labelled(description, labels, about.missing_user_values.get(name, ()), missing_ranges)


def _dates(counts: np.ndarray, unit: str, epoch: str) -> np.ndarray:
    steps = np.round(np.nan_to_num(counts)).astype(np.int64).astype(f"timedelta64[{unit}]")
    dates = (np.datetime64(epoch) + steps).astype("datetime64[s]")
    dates[pd.isna(counts)] = np.datetime64("NaT")
    is_whole_days = (dates == dates.astype("datetime64[D]"))[~pd.isna(counts)].all()
    return dates.astype("datetime64[D]") if is_whole_days else dates
