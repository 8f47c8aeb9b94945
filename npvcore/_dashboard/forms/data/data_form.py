"""The form that shows how a file was read, for correction."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import streamlit as st

from npvcore._dashboard.forms.data import events_form, states_form, use_form
from npvcore._dashboard.forms.data.combining_form import combining
from npvcore._dashboard.forms.data.data_words import BILL_ROLES, BY_LAYOUT, OPTIONS, ROLES, SCORE_ROLES
from npvcore._dashboard.forms.data.drafting import (
    among_columns,
    column_named,
    edit,
    keys_of,
    set_at,
    time_box,
)
from npvcore._dashboard.forms.data.visits_form import deaths, visit_times, visits
from npvcore._dashboard.state import session
from npvcore._dashboard.state.draft import Draft
from npvcore._dashboard.widgets import controls, show
from npvcore._data.eq5d.value_sets import VALUE_SETS
from npvcore._data.files.dates import read_date
from npvcore._data.files.file import File
from npvcore._data.files.table import Table
from npvcore._data.layouts.roles import ANSWERS, FORMS, LAYOUTS, LEDGER, SCORES, Roles
from npvcore._data.layouts.templates import DESCRIPTIONS
from npvcore._errors import InputError, Path, listing
from npvcore._settings.data import DIMENSIONS, UNITS_PER_YEAR
from npvcore._settings.parsing import as_dict
from npvcore._words import duration

_PER_ROW = 5
_SCORES = ("utility", *ANSWERS)
_OF_FORMS = {"start": ("Form: visit, or start", "With no stop, a form covers the time since the one before.")}
_UPLOADS = {
    "bills": (
        "Upload a ledger of bills",
        "One row a bill: the patient, the time or period, and an amount, an item and its quantity, or a "
        "column of counts for each item.",
    ),
    "scores": (
        "Upload scores of quality of life",
        "One row a score: the patient, the time, and a utility or the answers to EQ-5D.",
    ),
}


class DataForm:
    """Where a file cannot be read it draws less, and the page shows the reason above it."""

    def __init__(self, draft: Draft) -> None:
        self._draft = draft
        self._data = draft.reading.data
        self._keys = keys_of(self._data)
        self._has_scores = bool(draft.study.scores or self._data.scores_sheet or self._data.scores)
        self._sheets = self._sheets_of(draft.study.data)

    def draw(self) -> None:
        draft, data = self._draft, self._data
        self._arrangement()
        try:
            table = draft.study.table(data)
        except InputError:
            return
        roles = LAYOUTS[data.layout]
        names = ROLES | BY_LAYOUT.get(data.layout, {})
        by_choice = [role for role in roles.by_choice if role not in ANSWERS]
        in_use = [role for role in by_choice if data.columns.get(role)]
        has_visits = data.layout == "visits" and data.visits
        usual = ["id", "arm"] if has_visits else [*roles.required, *roles.optional]
        self._roles(table, roles, [*usual, *in_use], "columns", names)
        visit_times(data)
        if data.layout == "visits":
            visits(data, table)
        if data.layout in ("visits", "panel"):
            if others := [name for name in self._sheets if name != data.sheet]:
                text = "One row a patient, whose arm and other columns are joined to the visits by the id."
                among = {"": "None"} | {name: name for name in others}
                controls.bound(
                    st.selectbox,
                    "Sheet of patients",
                    data.patients_sheet or "",
                    set_at("patients_sheet"),
                    options=among,
                    help=text,
                )
            deaths(data, table)
        if data.layout == "panel":
            with suppress(InputError):
                states_form.states(draft, table)
            self._window()
        if data.layout in ("visits", "panel"):
            use_form.counts(data, table)
            self._eq5d(table, roles, "columns", names)
        if data.enters_by_events:
            events_form.single_events(draft, table)
        if data.layout in ("wide", "events"):
            with st.expander("Events that recur, such as admissions", expanded=bool(data.recurring)):
                events_form.recurring_events(data, table)
        if draft.earlier.diagram.states and not draft.replaces_a_file:
            label = "Keep the present diagram, prices and models"
            text = "Otherwise the diagram is drawn from this file, with no prices."
            controls.bound(st.checkbox, label, draft.keeps_earlier, partial(edit, _keeping), help=text)
        is_open = bool(draft.study.ledger or data.ledger or self._has_scores)
        with st.expander("Bills or scores in a separate file or sheet", expanded=is_open):
            self._bills_and_scores()
        with st.expander("The first rows, and more options"):
            st.dataframe(table.frame(table.rows[:8].tolist()), hide_index=True, placeholder="")
            unused = [role for role in by_choice if role not in in_use]
            self._roles(table, roles, unused, "columns", names)
            if data.layout != "panel":
                self._window()
            self._answers()
            combining(draft, table, self._sheets)
            self._options()

    def option(self, key: str, place: str = "form") -> None:
        names = OPTIONS[key]
        if (given := getattr(self._data, key)) and given not in names:
            names = {given: given} | names
        self._keys.ask(st.selectbox, key, options=names, key=f"{place}:{key}")

    def _arrangement(self) -> None:
        anew = controls.Keys(self._data, partial(edit, Draft.with_table))
        layout, unit, *more = st.columns([3, 2, 2] if len(self._sheets) > 1 else [3, 4])
        with layout:
            text = "How the file is arranged. The templates show each."
            anew.ask(st.selectbox, "layout", options=DESCRIPTIONS, help=text, save=_choose_layout)
        with unit:
            text = "Check this: a wrong unit makes every result wrong. Calendar dates need none."
            self._keys.ask(st.selectbox, "time_unit", "Times are in", options=list(UNITS_PER_YEAR), help=text)
        for cell in more:
            with cell:
                anew.ask(st.selectbox, "sheet", options=self._sheets)

    def _options(self) -> None:
        data, ask = self._data, self._keys.ask
        is_wide = data.layout == "wide"
        applies = {
            "unbilled": self._draft.study.ledger or data.unbilled,
            "after_last_form": any(data.uses_of_bills) or data.after_last_form,
            "stray_scores": self._has_scores or data.layout in ("visits", "panel"),
            "stray_events": data.recurring,
            "overlapping_stays": data.recurring,
            "several_rows": is_wide,
            "late_deaths": is_wide,
            "events_at_end": is_wide and data.recurring,
            "unseen": is_wide,
        }
        keys = [key for key in OPTIONS if applies.get(key, True)]
        for key, cell in zip(keys, show.cells(len(keys), 3), strict=True):
            with cell:
                self.option(key)
        text = "A bill for days 3 to 5 then covers three days, as in Stata's hcost."
        ask(st.checkbox, "inclusive_days", "Bills count both their first and last day", help=text)
        if data.gap_times or data.recurring or data.layout in ("events", "panel", "intervals", "sojourns"):
            label = "Each time counts from the event before"
            text = "For rows with one time each. A patient's times are then added up."
            ask(st.checkbox, "gap_times", label, value=bool(data.gap_times), help=text)
        label = "Codes in the file that mean censored"
        codes = ", ".join(code for code, name in data.labels.items() if name == "censored")
        text = "Such as 0 or lost, separated by commas. A blank always does."
        if codes or data.layout != "panel":
            controls.bound(st.text_input, label, codes, partial(edit, _with_censoring_codes), help=text)

    def _window(self) -> None:
        time = time_box(self._data)

        def read(text: str) -> str | float | None:
            is_date = any(read_date(text.strip(), order) is not None for order in ("dmy", "mdy"))
            return text.strip() if is_date else time.read(text)

        def write(closing: str | float | None) -> str:
            return closing if isinstance(closing, str) else time.write(closing)

        closing, origin, _ = st.columns(3)
        with closing:
            text = (
                "The last contact of those who have none of their own: a date such as 2022-06-30, or a time."
            )
            self._keys.ask(controls.Box(read, write, time.unit), "closing", "The study closed at", help=text)
        with origin:
            text = "If the times are ages, the age that counts as time 0. What lies before is left out."
            self._keys.ask(time, "origin", "Start the analysis at", help=text)

    def _answers(self) -> None:
        """Settings that only a remedy makes, each with a way to take it back."""
        data = self._data
        made: dict[Path, str] = {}
        for column, unit in data.units.items():
            made["units", column] = f'"{column}" is in {unit}'
        for column, codes in data.blank_codes.items():
            made["blank_codes", column] = f'In "{column}", {listing(codes) or "no code"} means a blank'
        if data.cost_multiplier:
            made[("cost_multiplier",)] = f"Costs are multiplied by {data.cost_multiplier:,.0f}"
        if end := data.bills_end:
            when = duration(end) if isinstance(end, float) else "their last, where they stop early"
            made[("bills_end",)] = f"Each patient's bills end at {when}"
        if lag := data.claims_lag:
            made[("claims_lag",)] = f"Bills are not used for the last {duration(lag)} before censoring"
        for place, text in made.items():
            with st.container(horizontal=True, vertical_alignment="center"):
                st.text(text)
                controls.button("Undo", set_at(*place), None, key=f"undo {place}")

    def _roles(
        self,
        table: Table,
        roles: Roles,
        shown: Sequence[str],
        setting: str,
        names: Mapping[str, tuple[str, str]],
        sheet: int | None = None,
    ) -> None:
        """``sheet`` is the place of a further sheet of bills."""
        given = getattr(self._data, setting) if sheet is None else self._data.more_bills[sheet].columns
        given = {role.casefold(): column for role, column in given.items()}
        with suppress(InputError):
            roles = roles.given(given)
        needed = set(roles.required) - set(roles.may_be_off)
        per_row = _PER_ROW if len(shown) == _PER_ROW else 3 if len(shown) in (1, 2, 3, 6) else 4
        for cell, role in zip(show.cells(len(shown), per_row), shown, strict=True):
            is_named = role in roles.required + roles.optional and role not in roles.by_choice
            column = column_named(table, given.get(role.casefold(), role * is_named))
            label, text = names[role]
            among = among_columns(table, "Choose a column" if role in needed else "None")
            with cell:
                save, key = partial(edit, _with_role, setting, sheet, role), f"{setting}{sheet or ''}:{role}"
                controls.bound(st.selectbox, label, column, save, key, options=among, help=text)

    def _eq5d(self, table: Table, roles: Roles, setting: str, names: Mapping[str, tuple[str, str]]) -> None:
        data = self._data
        visits = data.visits if setting == "columns" else ()
        in_use = any(map(getattr(data, setting).get, ANSWERS)) or any(visit.eq5d for visit in visits)
        with st.expander("Answers to EQ-5D, in place of a utility", expanded=in_use):
            if visits:
                use_form.answers(data, table)
            else:
                self._roles(table, roles, ANSWERS, setting, names)
            if in_use:
                chosen, sets = self._draft.value_set, {one.name: one.label for one in VALUE_SETS.values()}
                sets |= {chosen: chosen} if chosen and chosen not in sets else {}
                save = partial(edit, Draft.with_value_set)
                controls.bound(st.selectbox, "Value set", chosen, save, f"{setting}:value_set", options=sets)

    def _bills_and_scores(self) -> None:
        study, data = self._draft.study, self._data
        self._second_file("bills", study.ledger, data.ledger_sheet, Draft.with_ledger)
        with suppress(InputError):
            for place, (table, chosen) in enumerate(study.ledgers(data)):
                if place:
                    show.caption(f'The sheet "{data.more_bills[place - 1].sheet}"')
                roles = FORMS if data.uses_of_bills[place] else LEDGER
                shown = [
                    role
                    for role in roles.every
                    if roles is LEDGER or role not in roles.by_choice or chosen.get(role)
                ]
                setting, sheet = ("more_bills", place - 1) if place else ("ledger_columns", None)
                self._roles(
                    table,
                    roles,
                    shown,
                    setting,
                    BILL_ROLES | _OF_FORMS if roles is FORMS else BILL_ROLES,
                    sheet,
                )
                use_form.counts(data, table, place)
        scores = study.scores or (study.data if data.scores_sheet else None)
        self._second_file("scores", scores, data.scores_sheet, Draft.with_scores)
        with suppress(InputError):
            if scored := study.scores_table(data):
                self._roles(scored, SCORES, SCORES.required, "scores_columns", SCORE_ROLES)
                self._eq5d(scored, SCORES, "scores_columns", SCORE_ROLES)

    def _second_file(
        self, noun: str, file: File | None, sheet: str | None, take: Callable[..., Draft]
    ) -> None:
        """``take`` gives a draft with a file and a sheet of it, or with None without them."""
        if file is None:
            label, text = _UPLOADS[noun]
            controls.uploader(label, partial(edit, take), help=text)
            if others := [name for name in self._sheets if name != self._data.sheet]:
                label = f"Or take the {noun} from a sheet of this workbook"
                controls.bound(
                    st.selectbox, label, None, partial(edit, take, self._draft.study.data), options=others
                )
            return
        with st.container(horizontal=True, vertical_alignment="center"):
            st.text(file.name)
            controls.button(f"Remove the {noun}", edit, take, None)
        if len(sheets := self._sheets_of(file)) > 1:
            controls.bound(st.selectbox, f"Sheet of {noun}", sheet, partial(edit, take, file), options=sheets)

    def _sheets_of(self, file: File) -> list[str]:
        with suppress(InputError):
            return [sheet.name for sheet in self._draft.study.sheets(file)]
        return []


def _choose_layout(layout: str) -> None:
    workspace = session.current()
    if before := workspace.draft:
        workspace.draft = before.with_layout(layout)
        old, new = before.reading.data, workspace.draft.reading.data
        lost = {*old.columns.values(), *old.use.values()} - {"", *new.columns.values(), *new.use.values()}
        if "panel" in (old.layout, layout):
            arrows = "The arrows are taken from the data again. " * (
                {old.layout, layout} == {"events", "panel"}
            )
            said = arrows + f"No longer read: {listing(sorted(lost), 12)}. " * bool(lost)
            workspace.notice = said and f"{said}Undo takes the change back."


def _with_role(draft: Draft, setting: str, sheet: int | None, role: str, column: str) -> Draft:
    """Scores are given in one way, and a column is an amount or a quantity, so a choice ends the others."""
    data, changes = draft.reading.data, {role: column}
    given = getattr(data, setting) if sheet is None else data.more_bills[sheet].columns
    if role == "quantity" and column.casefold() == given.get("cost", "cost").casefold():
        changes["cost"] = ""
    if sheet is not None:
        every = [as_dict(entry) for entry in data.more_bills]
        every[sheet]["columns"] = given | changes
        return draft.with_data(more_bills=every, ledger_sheet=data.ledger_sheet)
    if role in _SCORES:
        kept = _SCORES if not column else DIMENSIONS if role in DIMENSIONS else ()
        others = [one for one in _SCORES if one in given or (column and one == "utility")]
        changes = {one: given.get(one, "") if one in kept else "" for one in others} | changes
    spelled = {key.casefold(): key for key in given}
    return draft.changed(
        {("data", setting, spelled.get(key.casefold(), key)): changes[key] for key in changes}
    )


def _keeping(draft: Draft, keeps_earlier: bool) -> Draft:
    return replace(draft, keeps_earlier=keeps_earlier)


def _with_censoring_codes(draft: Draft, text: str) -> Draft:
    others = {code: name for code, name in draft.reading.data.labels.items() if name != "censored"}
    codes = {code.strip(): "censored" for code in text.split(",") if code.strip()}
    return draft.with_data(labels=others | codes)
