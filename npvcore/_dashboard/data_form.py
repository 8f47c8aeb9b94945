"""The form that shows how a file was read, for correction."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import streamlit as st

from npvcore._dashboard import controls, show
from npvcore._dashboard.draft import Draft
from npvcore._dashboard.workspace import Workspace
from npvcore._data.files.reading import sheet_names
from npvcore._data.files.table import Table
from npvcore._data.layouts.roles import LAYOUTS, LEDGER, Roles
from npvcore._data.layouts.templates import DESCRIPTIONS
from npvcore._errors import InputError
from npvcore._settings.parsing import as_dict
from npvcore._settings.schema import UNITS_PER_YEAR

_ROLES = {
    "id": ("Patient", "Any code that tells patients apart."),
    "arm": ("Arm", "The treatment group. Without one, all patients form one group."),
    "from": ("State", "The state that the patient is in during the stay."),
    "to": ("Next state", "Where the patient goes when the stay ends. Blank means that follow-up stopped."),
    "start": ("Start", "When the stay or the bill begins."),
    "stop": ("Stop", "When the stay or the bill ends."),
    "sojourn_cost": ("Cost of the stay", "The total for the row, up to censoring if it was censored."),
    "transition_cost": ("Cost of the move", "Paid once, when the patient moves to the next state."),
    "time": ("Time", "When the patient enters the state."),
    "state": ("State", "The state entered. A last row that repeats it marks the end of follow-up."),
    "status": ("Move happened", "1 on the row of the move that the patient made."),
    "cost": ("Amount", "The amount of the bill. A refund is negative."),
    "delta": ("Died", "1 if follow-up ended in death, and 0 if it was censored."),
    "surv": ("End of follow-up", "The time of death or of last contact."),
    "category": ("Category", "Such as drugs or inpatient care, for a second breakdown of cost."),
}
_ROLES |= {"Tstart": _ROLES["start"], "Tstop": _ROLES["stop"]}
_EVENT_ROLES = {"cost": ("Cost at that time", "Paid once, at the row's time.")}
_WIDE_ROLES = {
    "total_cost": (
        "Total cost",
        "All of the patient's cost during follow-up. It is spread evenly over that time.",
    ),
    "start": ("Entry", "When follow-up began. Needed if the times are calendar dates."),
    "stop": ("Last contact", "Needed if patients with no event have no other time in their row."),
}
_ENCODINGS = {
    "": "Detect",
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp932": "Japanese",
    "gb18030": "Simplified Chinese",
    "cp949": "Korean",
    "mac_roman": "Classic Mac",
}
OPTIONS: dict[str, tuple[str, dict[str, str]]] = {
    "decimal": ("Decimal mark", {"": "Detect", ".": "Point: 1,234.50", ",": "Comma: 1.234,50"}),
    "date_order": (
        "Order of dates",
        {"": "Detect", "dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day"},
    ),
    "encoding": ("Code page", _ENCODINGS),
    "blank_costs": (
        "Blank costs",
        {"refuse": "Stop and ask", "zero": "Count as zero", "mean": "Use the mean of their kind"},
    ),
    "stray_bills": (
        "Bills outside follow-up",
        {"refuse": "Stop and ask", "exclude": "Leave out, and say so"},
    ),
}
_PER_ROW = 4


class DataForm:
    def __init__(self, workspace: Workspace, draft: Draft) -> None:
        self._workspace, self._draft, self._data = workspace, draft, draft.reading.data

    def draw(self) -> None:
        draft, data = self._draft, self._data
        sheets = sheet_names(draft.study.data)
        cells = iter(st.columns([3, 2, 2] if len(sheets) > 1 else [3, 4]))
        with next(cells):
            self._bound(
                st.selectbox,
                "Layout",
                data.layout,
                Draft.guess,
                help="How the file is arranged. The templates show each.",
                **controls.among(DESCRIPTIONS),
            )
        with next(cells):
            self._bound(
                st.selectbox,
                "Times are in",
                data.time_unit,
                lambda d, unit: d.with_data(time_unit=unit),
                options=list(UNITS_PER_YEAR),
                help="Check this: a wrong unit makes every result wrong. Calendar dates need none.",
            )
        if len(sheets) > 1:
            with next(cells):
                self._bound(
                    st.selectbox,
                    "Sheet",
                    data.sheet,
                    lambda d, sheet: d.with_data(sheet=sheet).guess(),
                    options=sheets,
                )
        try:
            table = draft.study.table(data)
        except InputError:  # The page shows the message above the form.
            return
        self._roles(
            table,
            LAYOUTS[data.layout],
            "columns",
            _ROLES | {"wide": _WIDE_ROLES, "events": _EVENT_ROLES}.get(data.layout, {}),
        )
        if data.layout == "wide":
            self._events(table)
        if draft.earlier.diagram.states:
            self._bound(
                st.checkbox,
                "Keep the present diagram, prices and models",
                draft.keeps_earlier,
                _keep,
                help="Otherwise the diagram is drawn from this file, with no prices.",
            )
        with st.expander(
            "Bills in a separate file or sheet",
            expanded=bool(draft.study.ledger or data.ledger or sheets[1:]),
        ):
            self._ledger(sheets)
        with st.expander("The first rows, and more options"):
            st.dataframe(table.frame(table.rows[:8].tolist()), hide_index=True, placeholder="")
            cells = iter(st.columns(3) + st.columns(3))
            for key in OPTIONS:
                with next(cells):
                    self.option(key)
            self._bound(
                st.checkbox,
                "Bills count both their first and last day",
                data.inclusive_days,
                lambda d, on: d.with_data(inclusive_days=on),
                help="A bill for days 3 to 5 then covers three days, as in Stata's hcost.",
            )
            self._bound(
                st.text_input,
                "Codes in the file that mean censored",
                ", ".join(c for c, name in data.labels.items() if name == "censored"),
                _censoring_codes,
                help="Such as 0 or lost, separated by commas. A blank always does.",
            )

    def option(self, key: str, place: str = "form") -> None:
        label, names = OPTIONS[key]
        value = getattr(self._data, key) or ""
        self._bound(
            st.selectbox,
            label,
            value,
            lambda d, new: d.with_data(**{key: new or None}),
            key=f"{place}:{key}",
            **controls.among({value: value} | names if value not in names else names),
        )

    def _bound(
        self,
        widget: controls.Widget,
        label: str,
        value: Any,
        edit: Callable[[Draft, Any], Draft],
        key: str = "",
        **options: Any,
    ) -> None:
        controls.bound(
            widget, label, value, lambda new: self._edit(edit, new), f"draft:{key or label}", **options
        )

    def _edit(self, edit: Callable[[Draft, Any], Draft], value: Any) -> None:
        if self._workspace.draft:
            self._workspace.draft = edit(self._workspace.draft, value)

    def _roles(self, table: Table, roles: Roles, setting: str, names: Mapping[str, tuple[str, str]]) -> None:
        chosen = {role.casefold(): column for role, column in getattr(self._data, setting).items()}
        current = {role: _column(table, chosen.get(role.casefold(), role)) for role in roles.every}
        cells = [cell for _ in range(0, len(current), _PER_ROW) for cell in st.columns(_PER_ROW)]
        for cell, role in zip(cells, current, strict=False):

            def assign(draft: Draft, column: str, role: str = role) -> Draft:
                return draft.with_data(**{setting: current | {role: column}})

            with cell:
                choices = _columns(table, "Choose a column" if role in roles.required else "None")
                self._bound(
                    st.selectbox,
                    names[role][0],
                    current[role],
                    assign,
                    key=f"{setting}:{role}",
                    help=names[role][1],
                    **choices,
                )

    def _events(self, table: Table) -> None:
        draft = self._draft
        rows = [{"state": name, **as_dict(event)} for name, event in self._data.events.items()]
        states = list(draft.earlier.diagram.states or ()) if draft.keeps_earlier else []
        if states:
            show.caption(
                f"Everyone starts in {states[0]}. For each state that they can enter, say when they did."
            )
        else:
            self._bound(
                st.text_input,
                "Everyone starts in",
                self._data.labels.get("Start", "Start"),
                lambda d, name: d.with_data(labels=self._data.labels | {"Start": name}),
                width=300,
            )
        for index, row in enumerate(rows):

            def setter(field: str, index: int = index) -> Callable[[Draft, Any], Draft]:
                return lambda d, value: _with_events(
                    d, [*rows[:index], rows[index] | {field: value or None}, *rows[index + 1 :]]
                )

            with st.container(horizontal=True, vertical_alignment="bottom"):
                names = list(dict.fromkeys([*states[1:], row["state"]]))
                shown = {name: self._data.labels.get(name, name) for name in names}
                widget: Any = st.selectbox if states else st.text_input
                options = controls.among(shown) if states else {}
                self._bound(
                    widget,
                    f"Event {index + 1}: state entered",
                    row["state"],
                    setter("state"),
                    key=f"event:{index}:{bool(states)}",
                    **options,
                )
                self._bound(
                    st.selectbox,
                    f"Event {index + 1}: time",
                    _column(table, row["time"]) or None,
                    setter("time"),
                    options=table.columns,
                )
                self._bound(
                    st.selectbox,
                    f"Event {index + 1}: happened",
                    _column(table, row.get("status", "")),
                    setter("status"),
                    help="A column of 1 and 0, or yes and no.",
                    **_columns(table, "Whenever it has a time"),
                )
                controls.button(
                    "Remove",
                    self._edit,
                    _with_events,
                    rows[:index] + rows[index + 1 :],
                    key=f"remove event {index}",
                )
        taken = [row["state"] for row in rows]
        name = next(
            name
            for name in (*states[1:], *(f"Event {n}" for n in range(1, len(rows) + 2)))
            if name not in taken
        )
        controls.button(
            "Add an event", self._edit, _with_events, [*rows, {"state": name, "time": table.columns[-1]}]
        )

    def _ledger(self, sheets: list[str]) -> None:
        draft = self._draft
        if (ledger := draft.study.ledger) is None:
            controls.uploader(
                "Upload a ledger of bills",
                lambda file: self._edit(Draft.with_ledger, file),
                help="One row a bill: the patient, the time or period, the amount, and optionally a "
                "category.",
            )
            if others := [sheet for sheet in sheets if sheet != self._data.sheet]:
                self._bound(
                    st.selectbox,
                    "Or take them from a sheet of this workbook",
                    None,
                    lambda d, sheet: d.with_ledger(d.study.data, sheet),
                    options=others,
                )
            return
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(ledger.name)
            controls.button("Remove the bills", self._edit, Draft.with_ledger, None)
        if len(own_sheets := sheet_names(ledger)) > 1:
            self._bound(
                st.selectbox,
                "Sheet of bills",
                self._data.ledger_sheet,
                lambda d, sheet: d.with_ledger(ledger, sheet),
                options=own_sheets,
            )
        with suppress(InputError):  # The page shows the message above the form.
            if table := draft.study.ledger_table(self._data):
                self._roles(
                    table,
                    LEDGER,
                    "ledger_columns",
                    {role: (f"Bill: {name.lower()}", text) for role, (name, text) in _ROLES.items()},
                )


def _column(table: Table, name: str) -> str:
    return next(iter(table.matches(name) if name else ()), "")


def _columns(table: Table, none: str) -> dict[str, Any]:
    return controls.among({"": none} | {column: column for column in table.columns})


def _with_events(draft: Draft, rows: list[dict[str, Any]]) -> Draft:
    events = {row["state"] or "": {"time": row["time"], "status": row.get("status")} for row in rows}
    if len(events) < len(rows):
        raise InputError("Two events would enter the same state. Remove one of them first.")
    return draft.with_data(events=events)


def _keep(draft: Draft, keeps_earlier: bool) -> Draft:
    return replace(draft, keeps_earlier=keeps_earlier)


def _censoring_codes(draft: Draft, text: str) -> Draft:
    others = {code: name for code, name in draft.reading.data.labels.items() if name != "censored"}
    return draft.with_data(
        labels=others | {code.strip(): "censored" for code in text.split(",") if code.strip()}
    )
