"""Sheets that are read as one table, and columns that are read as one."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from npvcore._dashboard.forms.data.drafting import edit
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._data.files.table import Table
from npvcore._errors import Path
from npvcore._guessing.arms import COMBINED_ARM
from npvcore._guessing.sheets import sheet_of_bills
from npvcore._guessing.totals import ALL_COSTS
from npvcore._settings.parsing import as_dict

_COST = {"wide": "total_cost", "sojourns": "sojourn_cost", "intervals": "sojourn_cost"}


def combining(draft: Draft, table: Table, sheets: list[str]) -> None:
    data, study = draft.reading.data, draft.study
    columns = [column for column in table.columns if column not in data.sums | data.joined]
    cost = _COST.get(data.layout, None if data.visits or data.layout == "msdata" else "cost")
    sums, joined = data.sums.get(ALL_COSTS, ()), data.joined.get(COMBINED_ARM, ())
    others = [sheet for sheet in sheets if data.sheet not in (None, sheet)]
    choices: list[tuple[str, Sequence[str], list[str], Callable[..., Draft]]] = [
        ("Costs to add up", sums, columns, partial(_combined, "sums", ALL_COSTS, cost)),
        (
            "Columns that together give the arm",
            joined,
            columns,
            partial(_combined, "joined", COMBINED_ARM, "arm"),
        ),
        ("More sheets of the same table", data.more_sheets, others, _with_sheets),
    ]
    if study.ledger:
        others = [sheet.name for sheet in study.sheets(study.ledger) if sheet.name != data.ledger_sheet]
        choices.append(
            ("More sheets of bills", [entry.sheet for entry in data.more_bills], others, _with_bills)
        )
    choices = [choice for choice in choices if choice[2]]
    for cell, (label, chosen, among, change) in zip(show.cells(len(choices), 2), choices, strict=True):
        with cell:
            controls.bound(st.multiselect, label, list(chosen), partial(edit, change), options=among)


def _combined(key: str, name: str, role: str | None, draft: Draft, columns: list[str]) -> Draft:
    changes: dict[Path, Any] = {("data", key, name): columns or None}
    return draft.changed(changes | ({("data", "columns", role): name if columns else ""} if role else {}))


def _with_sheets(draft: Draft, sheets: list[str]) -> Draft:
    return draft.with_data(more_sheets=sheets, sheet=draft.reading.data.sheet)


def _with_bills(draft: Draft, sheets: list[str]) -> Draft:
    study, data = draft.study, draft.reading.data
    tables = {name: study.read(study.ledger or study.data, name, data.encoding) for name in sheets}
    known = {entry.sheet: as_dict(entry) for entry in data.more_bills}
    more = [known.get(name) or sheet_of_bills(name, table) for name, table in tables.items()]
    return draft.with_data(more_bills=more, ledger_sheet=data.ledger_sheet)
