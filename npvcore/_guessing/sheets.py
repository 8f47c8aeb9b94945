"""Which sheet holds the histories, and which the bills."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow.compute as pc

from npvcore._analysis.study import Study
from npvcore._data.files.cells import Cells
from npvcore._data.files.combining import SHEET
from npvcore._data.files.file import File
from npvcore._data.files.table import Table, header_key
from npvcore._data.layouts.roles import LEDGER, SCORES, Roles
from npvcore._data.layouts.synonyms import guess_columns, named_as
from npvcore._data.layouts.vocabulary import read_name
from npvcore._errors import Finding, InputError, Path, Remedy, listing, refusal
from npvcore._guessing import pairing
from npvcore._guessing.answers import answers_in, guess_score, whole
from npvcore._guessing.bills import columns_of_bills, guess_ledger, guess_unit_costs, holds_bills
from npvcore._guessing.columns import Columns
from npvcore._guessing.counts import of_no_visit
from npvcore._guessing.follow_up import starting_dates
from npvcore._guessing.forms import as_forms, guess_forms
from npvcore._guessing.plan import LIKELY, SURE, Plan, Reading, in_layout
from npvcore._guessing.readings import readings_of
from npvcore._guessing.totals import totals_of_cost
from npvcore._guessing.unit_costs import is_list_of_unit_costs
from npvcore._guessing.visits import guess_visit_times, label_of_visit
from npvcore._settings.data import Data
from npvcore._words import in_a_row

ALONE = "data.file"
"""The setting of the refusal of a table that comes with no histories."""


def guess_sheet(plan: Plan, study: Study) -> None:
    if len(study.sheets(study.data)) < 2 or plan.is_given("data", "sheet"):
        return
    tables = dict(_tables(plan, study, study.data))
    tables = {name: table for name, table in tables.items() if not _lists_unit_costs(table)} or tables
    if _guess_panel(plan, tables) or _guess_patients(plan, tables):
        return
    found = [name for name, table in tables.items() if _holds_histories(table)]
    # Beside other histories, a sheet of visits holds their scores.
    for roles in (SCORES, LEDGER):
        found = [name for name in found if not _holds(tables[name], roles)] or found
    together = _together({name: tables[name] for name in found}) if len(found) > 1 else []
    found = (
        found
        or sorted(tables, key=lambda name: (_holds(tables[name], LEDGER), -len(tables[name].columns)))[:1]
    )
    text = "Several sheets look like patients' histories. Which is to be read?"
    plan.choose(text, ("data", "sheet"), found[:8], *together)


def _guess_panel(plan: Plan, tables: dict[str, Table]) -> bool:
    """Of one sheet of states at visits, which any sheet of patients is joined to."""
    every = {name: Columns(table, Data()) for name, table in tables.items()}
    long = [name for name in tables if every[name].repeats]
    best = {name: readings_of(Plan({"data": {}}, (), ()), every[name])[:1] for name in long}
    panels = [name for name in long if any(one.changes["data", "layout"] == "panel" for one in best[name])]
    if len(panels) != 1 or plan.given("data", "layout") not in (None, "panel"):
        return False
    others = [name for name, table in tables.items() if not (name in panels or _holds(table, SCORES))]
    others = [name for name in others if not _holds(tables[name], LEDGER) and every[name].id]
    if others[1:] or any(name in long for name in others):
        return False
    joined: dict[Path, str] = {("data", "sheet"): panels[0]}
    for name in (
        name for name in others if _shares_patients(tables[panels[0]], tables[name], every[name].id)
    ):
        joined["data", "patients_sheet"] = name
        if _holds_histories(tables[name]):
            answers = [
                Remedy(f'The states at the visits in "{panels[0]}", with the columns of "{name}"', joined),
                Remedy(f'Only the events in "{name}"', {("data", "sheet"): name}),
            ]
            plan.ask("Which histories are to be read?", "data.sheet", answers)
            return True
    plan.change(plan.not_given(joined))
    return True


def _guess_patients(plan: Plan, tables: dict[str, Table]) -> bool:
    """Of one sheet of patients beside forms. With no follow-up of its own, it is joined to the forms."""
    every = {name: Columns(table, Data()) for name, table in tables.items()}
    forms = [name for name, table in tables.items() if as_forms(table)]
    visits = forms + [name for name, table in tables.items() if every[name].repeats and _holds(table, SCORES)]
    others = [name for name in tables if name not in visits and every[name].id]
    if (
        not visits
        or len(others) != 1
        or every[patients := others[0]].repeats
        or holds_bills(tables[patients])
    ):
        return False
    if not _shares_patients(tables[visits[0]], tables[patients], every[patients].id):
        return False
    found = readings_of(Plan({"data": {}}, (), ()), every[patients])
    alone: dict[Path, str] = {("data", "sheet"): patients, ("data", "patients_sheet"): ""}
    joined = in_layout("visits", id=every[visits[0]].id)
    joined |= {("data", "sheet"): visits[0], ("data", "patients_sheet"): patients}
    free = every[patients].others()
    lone = {pair.topic for pair in pairing.without_status(free)}
    if plan.given("data", "layout") not in (None, "visits"):
        plan.propose(patients, "data", "sheet")
    elif not found or found[0].evidence < LIKELY or plan.is_given("data", "layout"):
        plan.adopt(Reading("", joined, SURE))
        text = f'Each patient is followed to their last visit, with their columns of the sheet "{patients}".'
        plan.tell(text, Remedy(f'"{patients}" says how long they were followed', alone))
    elif lone == {"death"} and not (pairing.pairs(free) or named_as(tables[patients], "stop")):
        answers = [Remedy("To their last visit", joined), Remedy("To the close of the study", alone)]
        plan.ask("Until when are those who did not die known to be alive?", "data.sheet", answers)
    else:
        plan.propose(patients, "data", "sheet")
    return True


def sheet_of_bills(name: str, table: Table) -> dict[str, Any]:
    return {"sheet": name, "columns": columns_of_bills(table)} | (
        {} if holds_bills(table) else as_forms(table)
    )


def guess_bills(plan: Plan, study: Study, columns: Columns) -> Study:
    """The study with its bills, if they are another sheet of the same file or were uploaded beside it."""
    path = ("data", "ledger_sheet")
    if not plan.is_given(*path):
        tables, found = _second_sheets(plan, study, study.ledger, LEDGER, columns)
        found = found or (list(tables)[:1] if study.ledger else [])
        more = [sheet_of_bills(name, tables[name]) for name in found[1:]]
        every = Remedy(
            f"All of them: {listing(found)}", {path: next(iter(found), None), ("data", "more_bills"): more}
        )
        plan.choose("Several sheets look like bills. Which are to be counted?", path, found[:8], every)
    data = plan.data
    if study.ledger is None and data.ledger_sheet:
        study = study.with_ledger(study.data)
    with suppress(InputError):  # The trial of the reading reports it.
        if table := study.ledger_table(data):
            if not (is_form := guess_forms(plan, table)):
                guess_ledger(plan, table)
            _line_up(plan, table, plan.data.ledger_columns.get("start", ""), columns)
            _guess_units(
                plan, [plan.data.ledger_columns.get(role, "") for role in ("start", "stop") if is_form]
            )
    for entry in (entry for entry in data.more_bills if entry.use):
        _guess_units(plan, [entry.columns.get(role, "") for role in ("start", "stop")])
    if (data.use or any(plan.data.uses_of_bills)) and not data.visits:
        taken = [*data.columns.values(), *data.use.values()]
        if lost := [
            one.title for one in of_no_visit(columns, taken) if not columns.varies(columns[one.title])
        ]:
            plan.tell(
                f"Not counted as use, since it is given once for a patient: {listing(lost)}. If it is to "
                "have a cost, move it to the form of the time in which it was used."
            )
    read = (
        data.sheet,
        data.patients_sheet,
        *data.more_sheets,
        *(entry.sheet for entry in data.more_bills),
        data.ledger_sheet if study.ledger is study.data else None,
        None if study.scores else data.scores_sheet,
        *_guess_unit_costs(plan, study),
    )
    if len(sheets := study.sheets(study.data)) > 1 and (
        others := [sheet for sheet in sheets if sheet.name not in read]
    ):
        plan.tell(
            "Sheets not used: "
            f"{listing((sheet.name + ' (hidden)' * sheet.is_hidden for sheet in others), 12)}."
        )
    return study


def _guess_unit_costs(plan: Plan, study: Study) -> list[str]:
    """From the workbook of the bills or of the histories, where anything is counted. Returns its sheets."""
    data = plan.data
    chosen = (data.ledger_columns, *(entry.columns for entry in data.more_bills))
    if not (
        any((data.use, *data.uses_of_bills, *(one.use for one in data.visits)))
        or any(one.get("quantity") for one in chosen)
    ):
        return []
    files = [file for file in (study.data, study.ledger) if file and len(study.sheets(file)) > 1]
    tables = {name: table for file in files for name, table in _tables(plan, study, file)}
    return guess_unit_costs(plan, tables, [name for name in tables if _lists_unit_costs(tables[name])])


def _lists_unit_costs(table: Table) -> bool:
    return is_list_of_unit_costs(table.head(5000)) and not holds_bills(table)


def refuse_without_histories(plan: Plan, columns: Columns) -> None:
    """Counts, or a list of unit costs, would be offered as so many deaths."""
    table, found = columns.table, columns_of_bills(columns.table)
    if found.get("quantity") and holds_bills(table) and not _holds_histories(table):
        what = f'counts what patients used ("{found["quantity"]}" of each "{found["category"]}")'
        how = "add this table as their bills"
    elif columns.id is None and _lists_unit_costs(table):
        what, how = "lists unit costs", "give this list with the prices"
    else:
        return
    if not plan.is_given("data", "layout"):
        text = (
            f"The table {what}, and does not say how long patients were followed or who died. Open their "
            f"histories first and {how}, or put both in one workbook."
        )
        raise refusal(Finding(text, setting=ALONE))


def guess_scores(plan: Plan, study: Study, columns: Columns) -> None:
    """They are another sheet of the same file, or were uploaded beside it."""
    path = ("data", "scores_sheet")
    if not plan.is_given(*path):
        _, found = _second_sheets(plan, study, study.scores, SCORES, columns)
        plan.choose("Several sheets look like scores, and one can be read. Which?", path, found[:8])
    with suppress(InputError):  # The trial of the reading reports it.
        if table := study.scores_table(plan.data):
            roles, own = guess_columns(table, SCORES), Columns(table, Data())
            plan.propose(roles.get("id", ""), "data", "scores_columns", "id")
            plan.propose(label_of_visit(own) or roles.get("time", ""), "data", "scores_columns", "time")
            guess_score(plan, own, roles.get("utility", ""), "scores_columns")
            time = plan.data.scores_columns["time"]
            guess_visit_times(plan, own.get(time))
            _line_up(plan, table, time, columns)
            _guess_units(plan, [time])


def _guess_units(plan: Plan, titles: list[str]) -> None:
    for title in titles:
        if (unit := read_name(title).unit) and unit != plan.data.time_unit:
            plan.propose(unit, "data", "units", title)


def _second_sheets(
    plan: Plan, study: Study, own: File | None, roles: Roles, columns: Columns
) -> tuple[dict[str, Table], list[str]]:
    """The sheets of a second table's ``own`` file or else of the histories', and those with these roles."""
    file = own or study.data
    tables = dict(_tables(plan, study, file)) if len(study.sheets(file)) > 1 else {}
    found = [name for name, table in tables.items() if _holds(table, roles)]
    if own is None or (own is study.data and roles is LEDGER):
        found = [name for name in found if name != plan.data.sheet]
    if own is None:
        found = [name for name in found if _shares_patients(tables[name], study.table(plan.data), columns.id)]
    return tables, found


def _line_up(plan: Plan, table: Table, start: str, columns: Columns) -> None:
    """Dates in a second table need the date that the histories' times count from."""
    data = plan.data
    titles = [
        *(event.time for event in data.events.values()),
        *(title for role, title in data.columns.items() if role != "date_zero"),
    ]
    if any(columns[title].is_date for title in titles if title in columns) or not table.matches(start):
        return
    if Cells(table.head(200), data, None).holds_dates(table.matches(start)[0]):
        zeros = starting_dates(columns.others(), [])
        if len(zeros) == 1:
            plan.propose(zeros[0].title, "data", "columns", "date_zero")


def _tables(plan: Plan, study: Study, file: File) -> Iterator[tuple[str, Table]]:
    """Hidden sheets are often old copies, so they count only if no other holds anything."""
    sheets = study.sheets(file)
    for sheet in [sheet for sheet in sheets if not sheet.is_hidden] or sheets:
        with suppress(InputError):
            yield sheet.name, study.read(file, sheet.name, plan.data.encoding)


def _holds_histories(table: Table) -> bool:
    """By the names of its columns. A total cost alone does not make a history."""
    found = readings_of(Plan({"data": {}}, (), ()), columns := Columns(table, Data()))
    if not found or found[0].evidence < SURE:
        return False
    is_of_visits = found[0].changes["data", "layout"] == "visits"
    return not (is_of_visits and len(table.columns) < 4 and totals_of_cost(columns))


def _together(tables: dict[str, Table]) -> list[Remedy]:
    """Sheets with the same headers may be one table, cut up by arm or by site."""
    (first, table), *others = tables.items()
    alike = [
        name
        for name, other in others
        if set(map(header_key, other.columns)) == set(map(header_key, table.columns))
    ]
    if not alike:
        return []
    changes: dict[Path, Any] = {("data", "sheet"): first, ("data", "more_sheets"): alike}
    if column := Columns(table, Data()).id:
        ids = [
            set(Cells(part, Data(), None).text(part.matches(column)[0]).to_pylist())
            for part in map(tables.__getitem__, [first, *alike])
        ]
        if len(set.union(*ids)) < sum(map(len, ids)):  # Each sheet numbers its own patients.
            changes |= {
                ("data", "joined", "Patient code"): [SHEET, column],
                ("data", "columns", "id"): "Patient code",
            }
    sheets = in_a_row([f'"{name}"' for name in (first, *alike)])
    as_arms = Remedy(f"{sheets}, each as an arm", changes | {("data", "columns", "arm"): SHEET})
    as_one = Remedy(f"{sheets}, as one table", changes)
    return [as_one, as_arms] if named_as(table, "arm") else [as_arms, as_one]


def _holds(table: Table, roles: Roles) -> bool:
    if roles is LEDGER:
        return holds_bills(table) or bool(as_forms(table))
    found, own = guess_columns(table, roles), Columns(table, Data())
    has_score = "utility" in found or whole(answers_in(own).get(None, []))
    return has_score and "id" in found and bool("time" in found or label_of_visit(own))


def _shares_patients(bills: Table, histories: Table, id_column: str | None) -> bool:
    if id_column is None:
        return False
    theirs, known = (
        pc.utf8_ltrim(Cells(table, Data(), None).text(column), "0")
        for table, column in ((bills.head(1000), guess_columns(bills, LEDGER)["id"]), (histories, id_column))
    )
    return bool(np.mean(pc.is_in(theirs, known)) > 0.5)
