"""Sheets that are read as one table, and columns that are read as one."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import show
from npvcore._dashboard.widgets.draft_widgets import DraftWidgets, Edit
from npvcore._data.files.table import Table
from npvcore._data.layouts.roles import LEDGER
from npvcore._data.layouts.synonyms import guess_columns
from npvcore._errors import Path
from npvcore._guessing.arms import COMBINED_ARM
from npvcore._guessing.totals import ALL_COSTS

_COST = {"wide": "total_cost", "sojourns": "sojourn_cost", "intervals": "sojourn_cost"}


class CombiningForm(DraftWidgets):
    def draw(self, table: Table, sheets: list[str]) -> None:
        data, study = self._data, self._draft.study
        columns = [column for column in table.columns if column not in data.sums | data.joined]
        cost = _COST.get(data.layout, None if data.visits or data.layout == "msdata" else "cost")
        choices: list[tuple[str, tuple[str, ...], Edit, list[str]]] = [
            (
                "Costs to add up",
                data.sums.get(ALL_COSTS, ()),
                partial(_combined, "sums", ALL_COSTS, cost),
                columns,
            ),
            (
                "Columns that together give the arm",
                data.joined.get(COMBINED_ARM, ()),
                partial(_combined, "joined", COMBINED_ARM, "arm"),
                columns,
            ),
            (
                "More sheets of the same table",
                data.more_sheets,
                _with_sheets,
                [sheet for sheet in sheets if data.sheet not in (None, sheet)],
            ),
        ]
        if study.ledger:
            others = [sheet.name for sheet in study.sheets(study.ledger) if sheet.name != data.ledger_sheet]
            choices.append(
                ("More sheets of bills", tuple(entry.sheet for entry in data.more_bills), _with_bills, others)
            )
        choices = [choice for choice in choices if choice[-1]]
        for cell, (label, chosen, edit, options) in zip(show.cells(len(choices), 2), choices, strict=True):
            with cell:
                self._bound(st.multiselect, label, list(chosen), edit, options=options, placeholder="None")


def _combined(key: str, name: str, role: str | None, draft: Draft, columns: list[str]) -> Draft:
    changes: dict[Path, Any] = {("data", key, name): columns or None}
    return draft.changed(changes | ({("data", "columns", role): name if columns else ""} if role else {}))


def _with_sheets(draft: Draft, sheets: list[str]) -> Draft:
    return draft.with_data(more_sheets=sheets, sheet=draft.reading.data.sheet)


def _with_bills(draft: Draft, sheets: list[str]) -> Draft:
    study, data = draft.study, draft.reading.data
    tables = {name: study.read(study.ledger or study.data, name, data.encoding) for name in sheets}
    more = [{"sheet": name, "columns": guess_columns(table, LEDGER)} for name, table in tables.items()]
    return draft.with_data(more_bills=more, ledger_sheet=data.ledger_sheet)
