"""Edits of the unit costs: typed, matched by hand, or taken from a list."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import lru_cache, partial
from typing import Any

import pyarrow as pa

from npvcore._dashboard.state import questions
from npvcore._dashboard.state.choices import lost_between
from npvcore._dashboard.state.counted_items import rename_counted
from npvcore._dashboard.state.parameters.cells import number_in
from npvcore._dashboard.state.parameters.pasting import rows_in
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.delimited import header_position
from npvcore._data.files.file import File
from npvcore._data.files.numbers import usual_sign
from npvcore._data.files.reading import read_table, sheets_of
from npvcore._data.files.table import Table, tidy
from npvcore._errors import InputError, counted, findings_of, listing
from npvcore._guessing.unit_costs import (
    candidates,
    currency_in,
    is_list_of_unit_costs,
    unit_costs_in,
)
from npvcore._parameters.editing import with_new_prices
from npvcore._settings.data import Data
from npvcore._settings.parsing import as_dict, changed
from npvcore._settings.schema import Settings
from npvcore._valuation.unit_costs import UnitCosts
from npvcore._words import in_digits, name_key, year_in

Entry = dict[str, Any]
_PASTED = "the pasted list"
_MOST_COMPARED = 300


def unit_costs(workspace: Workspace) -> UnitCosts:
    assert workspace.cohort is not None
    histories = workspace.cohort.as_read.histories
    return UnitCosts(workspace.settings.valuation, histories.categories, histories.items)


def set_items(workspace: Workspace, cells: Mapping[str, Entry]) -> None:
    """For some items, any of a new cost, year and source, and whether it is ``left_out``."""
    entries, left_out = _entries(workspace), list(workspace.settings.valuation.excluded_categories)
    for item, keys in cells.items():
        entry = entries.get(name_key(item), {"item": item}) | keys
        if (is_left_out := entry.pop("left_out", None)) is not None:
            left_out = [name for name in left_out if name_key(name) != name_key(item)] + [item] * is_left_out
        entries[name_key(item)] = {key: one for key, one in entry.items() if one is not None}
    kept = [entry for entry in entries.values() if len(entry) > 1]
    _use(
        workspace,
        changed(workspace.settings, valuation={"unit_costs": kept, "excluded_categories": left_out}),
    )


def match(workspace: Workspace, items: Mapping[str, str]) -> None:
    """Give unit costs of no item the names of those items. Their ranges and scenarios follow."""
    if twice := [item for item, count in Counter(items.values()).items() if count > 1]:
        raise InputError(f"{listing(twice)} can have only one unit cost. Choose another item for the rest.")
    entries = _entries(workspace)
    gone = [entries.pop(name_key(new), {}) for old, new in items.items() if name_key(new) != name_key(old)]
    freed = changed(workspace.settings, valuation={"unit_costs": [*entries.values()]})
    _use(workspace, rename_counted(freed, items), [_in_words(one) for one in gone if len(one) > 1])


def remove_unused(workspace: Workspace) -> None:
    entries = workspace.settings.valuation.unit_costs
    kept = [entries[at] for at in unit_costs(workspace).entries if at is not None]
    _use(workspace, changed(workspace.settings, valuation={"unit_costs": kept}))


def nearest(costs: UnitCosts) -> dict[str, str]:
    """For unit costs of no item, the item that is spelt most like each. One that waits goes first."""
    waiting = set(costs.unpriced)
    alike = {one.item: _alike(one.item, costs.names) for one in costs.unused[:_MOST_COMPARED]}
    return {name: min(some, key=lambda one: one not in waiting) for name, some in alike.items() if some}


@lru_cache(4 * _MOST_COMPARED)
def _alike(name: str, items: tuple[str, ...]) -> list[str]:
    """Whatever the order of the words."""
    key, *keys = (" ".join(sorted(re.findall(r"[^\W_]+", one.casefold()))) for one in (name, *items))
    return [items[keys.index(near)] for near in get_close_matches(key, keys)]


def paste(workspace: Workspace, text: str) -> None:
    """With no headings, the items come first, and years and sources are told by their looks."""
    rows = rows_in(text)
    above = header_position(rows) or 0
    if len(rows[0] if rows else ()) < 2:
        raise InputError("Paste a row for each item, with its name and its unit cost in two columns.")
    header, body = rows[above], rows[above + 1 :]
    figures = [year_in(cell) for cell in header[1:] if _is_number(cell)]
    if figures and not (figures[1:] and all(figures) and body):  # Several years may head their costs.
        _, *columns = zip(*rows, strict=True)
        numbers = [at for at, cells in enumerate(columns, 1) if any(map(_is_number, cells))]
        years = [at for at in range(1, len(header)) if all(map(year_in, filter(None, columns[at - 1])))]
        roles = {at: "Year" for at in years[-1:] if set(numbers) - {at}}
        costs = [at for at in numbers if at not in roles]
        roles |= {0: "Item"} | {at: f"Cost (column {at + 1})" for at in costs}
        header = [roles.get(at, "Source" if at > costs[-1] else "") for at in range(len(header))]
        body, above = rows, -1
    _take(workspace, _table(header, body, above + 2))


def upload(workspace: Workspace, file: File, sheet: str | None = None) -> None:
    sheets = [sheet] if sheet else [one.name for one in sheets_of(file)]
    if sheets[1:]:
        sheets = [name for name in sheets if _is_list(file, name)] or sheets
    if sheets[1:]:
        answers = {name: partial(upload, file=file, sheet=name) for name in sheets}
        questions.ask(workspace, f"Which sheet of {file.name} lists the unit costs?", answers)
        return
    table = read_table(file, sheets[0] if sheets else None)
    if any(map(_is_number, table.columns)) and not candidates(table)["item"]:
        raise InputError(
            f"{table.name} has no header. Put Item, Unit cost, Year and Source above its columns."
        )
    _take(workspace, table)


def _take(workspace: Workspace, table: Table, decimal: Any = None, **chosen: Any) -> None:
    """Ask whatever can be read in two ways, and then use the list."""
    again, found = partial(_take, table=table, decimal=decimal, **chosen), candidates(table)
    for role, words in (("item", "the items"), ("cost", "the unit costs")):
        if role not in chosen and len(found[role]) != 1:
            among = [one for one in found[role] or table.columns if one not in chosen.values()]
            firsts = {one: listing(table.cells[one].drop_null()[:2].to_pylist()) for one in among}
            answers = {f"{one}: {firsts[one]}": partial(again, **{role: one}) for one in among}
            questions.ask(workspace, f"Which column of {table.name} holds {words}?", answers)
            return
    try:
        listed = unit_costs_in(table, Data(decimal=decimal), chosen)
    except InputError as error:
        if error.setting != "data.decimal":
            raise
        (doubt,) = findings_of(error)
        marks = {one.label: partial(again, decimal=one.changes["data", "decimal"]) for one in doubt.remedies}
        questions.ask(workspace, doubt.text, marks)
        return
    read = {role: columns[0] for role, columns in found.items() if columns} | chosen
    unread = [one for one in table.columns if one not in read.values()]
    _add(workspace, listed, currency_in(table, read["cost"]), unread)


def _add(workspace: Workspace, listed: list[Entry], sign: str | None, unread: list[str]) -> None:
    """A new cost keeps neither the year nor the source of the old."""
    costs, entries, valuation = unit_costs(workspace), _entries(workspace), workspace.settings.valuation
    new = {name_key(one["item"]): one for one in listed if "cost" in one}
    if not new:
        raise InputError("The list has no unit cost. Give each item's as a number, beside its name.")
    items = set(map(name_key, costs.names))
    spare = [one["item"] for key, one in new.items() if key not in items]
    said = (
        f"{len(new) - len(spare):,} of the list's {counted(len(new), 'unit cost')} matched an item by name."
    )
    said += f" Of no item: {listing(spare)}." * bool(spare)
    left_out = [name for name in valuation.excluded_categories if name_key(name) in new]
    said += f" Still left out: {listing(left_out)}." * bool(left_out)
    undated = [one["item"] for key, one in new.items() if key in items and "year" not in one]
    if undated and valuation.price_year:
        said += f" With no year, and so taken to be of {valuation.price_year}: {listing(undated)}."
    said += f" Columns not read: {listing(unread)}." * bool(unread)
    keys: Entry = {"unit_costs": [*(entries | new).values()]}
    assert workspace.cohort is not None
    if sign and sign != usual_sign(valuation.currency):
        if workspace.cohort.account.currency or "currency" in as_dict(valuation):
            said += f" The list is in {sign} and the analysis in {valuation.currency}. Nothing is converted."
        else:
            keys["currency"], said = sign, f"{said} The currency is now {sign}."
    replaced = [
        _in_words(old)
        for key, old in entries.items()
        if any(new.get(key, old).get(name) != old[name] for name in old.keys() - {"item"})
    ]
    _use(workspace, changed(workspace.settings, valuation=keys), [listing(replaced)] * bool(replaced), said)


def _use(workspace: Workspace, asked: Settings, lost: list[str] | None = None, said: str = "") -> None:
    """A range goes with its unit cost, and a formula can have none."""
    typed, asked = asked.decision.parameters, with_new_prices(workspace.settings, asked)
    scaled = [
        f"the present tornado range and error of {one.name}, which would change in proportion"
        for one in asked.decision.parameters
        if one not in typed
    ]
    entries = as_dict(asked.valuation).get("unit_costs", ())
    numbers = {"", *(name_key(one["item"]) for one in entries if isinstance(one.get("cost"), int | float))}
    ranges = [one for one in as_dict(asked.decision).get("parameters", ()) if _item_of(one) in numbers]
    kept = changed(asked, decision={"parameters": ranges})

    def use(copy: Workspace) -> None:
        copy.apply(kept)
        copy.notice = f"{said} {copy.notice}".strip()

    lost = [*(lost or ()), *scaled, *lost_between(asked, kept)]
    questions.unless_lost(workspace, lost, f"{said} Make this change?".strip(), {"Make the change": use})


def _entries(workspace: Workspace) -> dict[str, Entry]:
    return {name_key(one.item): as_dict(one) for one in workspace.settings.valuation.unit_costs}


def _item_of(varied: Entry) -> str:
    return name_key(varied["name"]) if varied.get("kind") == "unit_cost" else ""


def _in_words(entry: Entry) -> str:
    typed = (in_digits(one) if isinstance(one, float) else one for key, one in entry.items() if key != "item")
    return f"the unit cost of {entry['item']} ({listing(typed)})"


def _is_number(text: str) -> bool:
    return any(number_in(text, mark) is not None for mark in ".,")


def _is_list(file: File, sheet: str) -> bool:
    try:
        return is_list_of_unit_costs(read_table(file, sheet))
    except InputError:
        return False


def _table(header: list[str], rows: list[list[str]], first_row: int) -> Table:
    columns = [pa.array([row[at] for row in rows], pa.string()) for at in range(len(header))]
    return replace(tidy(_PASTED, header, columns, first_row), decimal_mark_in_doubt=True)
