"""The visits of a wide table, and the columns that say who died."""

from functools import partial
from typing import Any

import streamlit as st

from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.draft_widgets import DraftWidgets, among_columns, column_named, time_in_file
from npvcore._data.files.table import Table
from npvcore._settings.parsing import as_dict


class VisitsForm(DraftWidgets):
    def draw(self, table: Table) -> None:
        visits = self._data.visits
        for number, visit in enumerate(visits):
            time, *others = st.columns(4)
            with time:
                self._time_box(
                    f"Visit {number + 1}: time",
                    visit.time,
                    partial(_with_time, number),
                    help="Clear it to remove the visit.",
                )
            for cell, role in zip(others, ("cost", "utility", "qaly"), strict=True):
                with cell:
                    column = column_named(table, getattr(visit, role))
                    edit = partial(_with_column, number, role)
                    self._select(
                        f"Visit {number + 1}: {role.replace('qaly', 'QALYs')}",
                        column,
                        edit,
                        among_columns(table, "None"),
                    )
        self._times_of_labels()
        if visits or not self._data.columns.get("time"):
            later = [*map(as_dict, visits), {"time": visits[-1].time + 1 if visits else 0}]
            controls.button(
                "Add a visit", self._edit, lambda draft, visits: draft.with_data(visits=visits), later
            )
        name, death = next(iter(self._data.events.items()), ("Dead", None))
        for cell, key, label in zip(
            st.columns(2), ("time", "status"), ("Time of death", "Died"), strict=True
        ):
            with cell:
                self._select(
                    label,
                    column_named(table, getattr(death, key, None)),
                    partial(_with_death, name, key),
                    among_columns(table, "Nobody died" if key == "time" else "Everyone with a time of death"),
                    disabled=key == "status" and death is None,
                )

    def _times_of_labels(self) -> None:
        """For a row for each visit, where the visits are numbered or named."""
        given = self._data.visit_times
        for cell, (label, time) in zip(show.cells(len(given), 4), given.items(), strict=True):
            with cell:
                self._time_box(show.plain(f'Visit "{label}": time'), time, partial(_with_label, label))


def _with_label(label: str, draft: Draft, text: str) -> Draft:
    return draft.with_data(
        visit_times=draft.reading.data.visit_times | {label: time_in_file(draft, text) or 0}
    )


def _with_visit(draft: Draft, number: int, changes: dict[str, Any]) -> Draft:
    visits = [as_dict(visit) for visit in draft.reading.data.visits]
    visits[number] |= changes
    return draft.with_data(visits=[visit for visit in visits if visit["time"] is not None])


def _with_time(number: int, draft: Draft, text: str) -> Draft:
    return _with_visit(draft, number, {"time": time_in_file(draft, text)})


def _with_column(number: int, role: str, draft: Draft, column: str) -> Draft:
    return _with_visit(draft, number, {role: column or None})


def _with_death(name: str, key: str, draft: Draft, column: str) -> Draft:
    if key == "time" and not column:
        return draft.with_data(events={})
    return draft.changed({("data", "events", name, key): column or None})
