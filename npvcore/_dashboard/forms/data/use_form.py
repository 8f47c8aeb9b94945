"""In a table of visits, the columns of counts and of answers to EQ-5D."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from npvcore._dashboard.forms.data.data_words import ROLES
from npvcore._dashboard.forms.data.drafting import column_named, edit
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import grid
from npvcore._data.files.table import Table
from npvcore._data.layouts.roles import ANSWERS
from npvcore._errors import InputError
from npvcore._settings.data import DIMENSIONS, Data
from npvcore._settings.parsing import as_dict
from npvcore._words import name_key


def counts(data: Data, table: Table, sheet: int | None = None) -> None:
    """A row for each item, and a column for each visit that is listed. ``sheet`` is a table of bills."""
    uses = {f"Visit {place + 1}": visit.use for place, visit in enumerate(data.visits)} or {
        "Column": data.use
    }
    uses = uses if sheet is None else {"Column": data.uses_of_bills[sheet]}
    rows: dict[str, grid.Row] = {}
    for title, use in uses.items():
        for item, column in use.items():
            rows.setdefault(name_key(item), {"item": item})[title] = column_named(table, column) or column
    columns = {"item": grid.text("Item")} | {title: grid.choice(title, table.columns) for title in uses}
    with st.expander("Counts of items, such as visits and nights", expanded=bool(rows)):
        st.caption(
            "Add a row for each item, and double-click a cell to choose its column of counts. An item that "
            "you rename keeps its unit cost."
        )
        save = partial(edit, _with_counts, list(uses), sheet)
        grid.edit(
            "counts" if sheet is None else f"counts{sheet}",
            list(rows.values()),
            columns,
            save,
            "item",
            num_rows="dynamic",
        )


def answers(data: Data, table: Table) -> None:
    """A row for each visit that is listed."""
    rows = []
    for place, visit in enumerate(data.visits):
        given = zip(DIMENSIONS if visit.eq5d[1:] else ANSWERS, visit.eq5d, strict=False)
        rows.append(
            {"visit": str(place + 1)} | {role: column_named(table, one) or one for role, one in given}
        )
    columns = {"visit": grid.text("Visit", disabled=True)}
    columns |= {role: grid.choice(ROLES[role][0], table.columns) for role in ANSWERS}
    st.caption("Double-click a cell to choose its column: for each visit, the profile or all five answers.")
    grid.edit("answers", rows, columns, partial(edit, _with_answers))


def _with_counts(
    draft: Draft, titles: Sequence[str], sheet: int | None, before: grid.Rows, after: grid.Rows
) -> Draft:
    """An item with no name takes that of its first column."""
    rows = {place: row for place, row in after.items() if any(row[title] for title in titles)}
    names = {place: next(filter(None, row.values())).strip() for place, row in rows.items()}
    if len(set(map(name_key, names.values()))) < len(names):
        raise InputError("Two items have the same name. Give each its own, or put their columns in one row.")
    uses = [{names[place]: row[title] for place, row in rows.items() if row[title]} for title in titles]
    for use in uses:
        if len(set(use.values())) < len(use):
            raise InputError("One column is chosen for two items. Choose a different column for each.")
    draft = draft.with_items(
        {
            old: new
            for place, new in names.items()
            if (old := before.get(place, {}).get("item")) and old != new
        }
    )
    if sheet == 0:
        return draft.with_data(ledger_use=uses[0])
    if sheet:
        every = [as_dict(entry) for entry in draft.reading.data.more_bills]
        every[sheet - 1]["use"] = uses[0]
        return draft.with_data(more_bills=every, ledger_sheet=draft.reading.data.ledger_sheet)
    if not draft.reading.data.visits:
        return draft.with_data(use=uses[0])
    return _with_visits(draft, [{"use": use} for use in uses])


def _with_answers(draft: Draft, _: grid.Rows, rows: grid.Rows) -> Draft:
    changes = []
    for row in rows.values():
        chosen = {role: row[role] for role in ANSWERS if row[role]}
        if tuple(chosen) not in ((), ("eq5d",), DIMENSIONS):
            raise InputError(f"Visit {row['visit']} needs all five answers, or else the profile alone.")
        changes.append({"eq5d": list(chosen.values()), "utility": None} if chosen else {"eq5d": []})
    return _with_visits(draft, changes)


def _with_visits(draft: Draft, changes: Sequence[dict[str, Any]]) -> Draft:
    visits = zip(draft.reading.data.visits, changes, strict=True)
    return draft.with_data(visits=[as_dict(visit) | keys for visit, keys in visits])
