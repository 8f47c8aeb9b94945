"""The form that shows how a file was read, for correction."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import streamlit as st

from npvcore._dashboard.forms.data.combining_form import CombiningForm
from npvcore._dashboard.forms.data.data_words import (
    EVENT_ROLES,
    INTERVAL_ROLES,
    OPTIONS,
    ROLES,
    SCORE_ROLES,
    VISIT_ROLES,
    WIDE_ROLES,
)
from npvcore._dashboard.forms.data.events_form import EventsForm
from npvcore._dashboard.forms.data.recurring_form import RecurringForm
from npvcore._dashboard.forms.data.visits_form import VisitsForm
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._dashboard.widgets.draft_widgets import DraftWidgets, among_columns, column_named, time_in_file
from npvcore._data.files.dates import read_date
from npvcore._data.files.table import Table
from npvcore._data.layouts.roles import LAYOUTS, LEDGER, SCORES, Roles
from npvcore._data.layouts.templates import DESCRIPTIONS
from npvcore._errors import InputError, Path, listing
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._words import duration

_PER_ROW = 5


class DataForm(DraftWidgets):
    def draw(self) -> None:
        draft, data = self._draft, self._data
        sheets = []
        with suppress(InputError):  # The page shows the message above the form.
            sheets = [sheet.name for sheet in draft.study.sheets(draft.study.data)]
        cells = iter(st.columns([3, 2, 2] if len(sheets) > 1 else [3, 4]))
        with next(cells):
            self._select(
                "Layout",
                data.layout,
                lambda d, layout: d.with_table(layout=layout),
                DESCRIPTIONS,
                help="How the file is arranged. The templates show each.",
            )
        with next(cells):
            self._select(
                "Times are in",
                data.time_unit,
                lambda d, unit: d.with_data(time_unit=unit),
                list(UNITS_PER_YEAR),
                help="Check this: a wrong unit makes every result wrong. Calendar dates need none.",
            )
        if len(sheets) > 1:
            with next(cells):
                self._select("Sheet", data.sheet, lambda d, sheet: d.with_table(sheet=sheet), sheets)
        try:
            table = draft.study.table(data)
        except InputError:  # The page shows the message above the form.
            return
        roles = LAYOUTS[data.layout]
        names = ROLES | {
            "wide": WIDE_ROLES,
            "intervals": INTERVAL_ROLES,
            "events": EVENT_ROLES,
            "visits": VISIT_ROLES,
        }.get(data.layout, {})
        in_use = [role for role in roles.by_choice if data.columns.get(role)]
        usual = (
            ["id", "arm"] if data.layout == "visits" and data.visits else [*roles.required, *roles.optional]
        )
        self._roles(table, roles, [*usual, *in_use], "columns", names)
        if data.layout == "visits":
            VisitsForm(self._workspace, draft).draw(table)
        if data.enters_by_events:
            EventsForm(self._workspace, draft).draw(table)
        if data.layout in ("wide", "events"):
            with st.expander("Events that recur, such as admissions", expanded=bool(data.recurring)):
                RecurringForm(self._workspace, draft).draw(table)
        if draft.earlier.diagram.states and not draft.replaces_a_file:
            label = "Keep the present diagram, prices and models"
            text = "Otherwise the diagram is drawn from this file, with no prices."
            self._bound(st.checkbox, label, draft.keeps_earlier, _keep, help=text)
        has_scores = bool(draft.study.scores or data.scores_sheet or data.scores)
        with st.expander(
            "Bills or scores in a separate file or sheet",
            expanded=bool(draft.study.ledger or data.ledger or has_scores),
        ):
            self._ledger(sheets)
            self._scores(sheets)
        with st.expander("The first rows, and more options"):
            st.dataframe(table.frame(table.rows[:8].tolist()), hide_index=True, placeholder="")
            self._roles(
                table, roles, [role for role in roles.by_choice if role not in in_use], "columns", names
            )
            self._window()
            self._answers()
            CombiningForm(self._workspace, draft).draw(table, sheets)
            keys = [key for key in OPTIONS if key not in ("unseen", "several_rows") or data.layout == "wide"]
            keys = [key for key in keys if key != "stray_scores" or has_scores or data.layout == "visits"]
            keys = [key for key in keys if key != "unbilled" or draft.study.ledger or data.unbilled]
            keys = [key for key in keys if key not in ("overlapping_stays", "stray_events") or data.recurring]
            is_wide = data.layout == "wide"
            keys = [key for key in keys if key != "late_deaths" or is_wide]
            keys = [key for key in keys if key != "events_at_end" or (is_wide and data.recurring)]
            for key, cell in zip(keys, show.cells(len(keys), 3), strict=False):
                with cell:
                    self.option(key)
            self._bound(
                st.checkbox,
                "Bills count both their first and last day",
                data.inclusive_days,
                lambda d, on: d.with_data(inclusive_days=on),
                help="A bill for days 3 to 5 then covers three days, as in Stata's hcost.",
            )
            if data.gap_times or data.recurring or data.layout in ("events", "intervals", "sojourns"):
                self._bound(
                    st.checkbox,
                    "Each time counts from the event before",
                    bool(data.gap_times),
                    lambda d, on: d.with_data(gap_times=on),
                    help="For rows with one time each. A patient's times are then added up.",
                )
            label = "Codes in the file that mean censored"
            value = ", ".join(c for c, name in data.labels.items() if name == "censored")
            text = "Such as 0 or lost, separated by commas. A blank always does."
            self._bound(st.text_input, label, value, _censoring_codes, help=text)

    def option(self, key: str, place: str = "form") -> None:
        label, names = OPTIONS[key]
        value = getattr(self._data, key) or ""
        options = {value: value} | names if value not in names else names
        self._select(
            label, value, lambda d, new: d.with_data(**{key: new or None}), options, key=f"{place}:{key}"
        )

    def _window(self) -> None:
        closing, origin, _ = st.columns(3)
        with closing:
            self._time_box(
                "The study closed at",
                self._data.closing,
                _with_closing,
                help="The last contact of those who have none of their own: a date such as 2022-06-30, "
                "or a time.",
            )
        with origin:
            self._time_box(
                "Start the analysis at",
                self._data.origin,
                lambda d, text: d.with_data(origin=time_in_file(d, text)),
                help="If the times are ages, the age that counts as time 0. What lies before is left out.",
            )

    def _answers(self) -> None:
        """Settings that only a remedy makes, each with a way to take it back."""
        data = self._data
        made: dict[Path, str] = {
            ("data", "units", column): f'"{column}" is in {unit}' for column, unit in data.units.items()
        }
        made |= {
            ("data", "blank_codes", column): f'In "{column}", {listing(codes) or "no code"} means a blank'
            for column, codes in data.blank_codes.items()
        }
        if data.cost_multiplier:
            made["data", "cost_multiplier"] = f"Costs are multiplied by {data.cost_multiplier:,.0f}"
        if data.bills_end:
            end = (
                duration(data.bills_end)
                if isinstance(data.bills_end, float)
                else "their last, where they stop early"
            )
            made["data", "bills_end"] = f"Each patient's bills end at {end}"
        if data.claims_lag:
            made["data", "claims_lag"] = (
                f"Bills are not used for the last {duration(data.claims_lag)} before censoring"
            )
        for path, text in made.items():
            with st.container(horizontal=True, vertical_alignment="center"):
                st.text(text)
                controls.button("Undo", self._edit, Draft.changed, {path: None}, key=f"undo {path}")

    def _roles(
        self,
        table: Table,
        roles: Roles,
        shown: Sequence[str],
        setting: str,
        names: Mapping[str, tuple[str, str]],
    ) -> None:
        spelled = {role.casefold(): role for role in getattr(self._data, setting)}
        per_row = _PER_ROW if len(shown) == _PER_ROW else 3 if len(shown) in (1, 2, 3, 6) else 4
        cells = show.cells(len(shown), per_row)
        for cell, role in zip(cells, shown, strict=False):
            key = spelled.get(role.casefold(), role)
            column = getattr(self._data, setting).get(key, "" if role in roles.by_choice else role)

            def assign(draft: Draft, column: str, key: str = key) -> Draft:
                return draft.changed({("data", setting, key): column})

            with cell:
                self._select(
                    names[role][0],
                    column_named(table, column),
                    assign,
                    among_columns(
                        table,
                        "Choose a column" if role in set(roles.required) - set(roles.may_be_off) else "None",
                    ),
                    key=f"{setting}:{role}",
                    help=names[role][1],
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
                label = "Or take them from a sheet of this workbook"
                self._select(label, None, lambda d, sheet: d.with_ledger(d.study.data, sheet), others)
            return
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(ledger.name)
            controls.button("Remove the bills", self._edit, Draft.with_ledger, None)
        if len(own_sheets := [sheet.name for sheet in draft.study.sheets(ledger)]) > 1:
            self._select(
                "Sheet of bills",
                self._data.ledger_sheet,
                lambda d, sheet: d.with_ledger(ledger, sheet),
                own_sheets,
            )
        with suppress(InputError):  # The page shows the message above the form.
            if table := draft.study.ledger_table(self._data):
                names = {role: (f"Bill: {name.lower()}", text) for role, (name, text) in ROLES.items()}
                self._roles(table, LEDGER, LEDGER.every, "ledger_columns", names)

    def _scores(self, sheets: list[str]) -> None:
        study, sheet = self._draft.study, self._data.scores_sheet
        if study.scores is None and not sheet:
            controls.uploader(
                "Upload scores of quality of life",
                lambda file: self._edit(Draft.with_scores, file),
                help="One row a score: the patient, the time, and a utility such as EQ-5D's index.",
            )
            if others := [sheet for sheet in sheets if sheet != self._data.sheet]:
                label = "Or take the scores from a sheet of this workbook"
                self._select(label, None, lambda d, sheet: d.with_scores(None, sheet), others)
            return
        file = study.scores or study.data
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(file.name)
            controls.button("Remove the scores", self._edit, Draft.with_scores, None)
        with suppress(InputError):  # The page shows the message above the form.
            if len(own_sheets := [sheet.name for sheet in study.sheets(file)]) > 1:
                self._select(
                    "Sheet of scores", sheet, lambda d, sheet: d.with_scores(study.scores, sheet), own_sheets
                )
            if table := study.scores_table(self._data):
                self._roles(table, SCORES, SCORES.every, "scores_columns", SCORE_ROLES)


def _with_closing(draft: Draft, text: str) -> Draft:
    is_date = any(read_date(text.strip(), order) is not None for order in ("dmy", "mdy"))
    return draft.with_data(closing=text.strip() if is_date else time_in_file(draft, text))


def _keep(draft: Draft, keeps_earlier: bool) -> Draft:
    return replace(draft, keeps_earlier=keeps_earlier)


def _censoring_codes(draft: Draft, text: str) -> Draft:
    others = {code: name for code, name in draft.reading.data.labels.items() if name != "censored"}
    return draft.with_data(
        labels=others | {code.strip(): "censored" for code in text.split(",") if code.strip()}
    )
