"""A list of unit costs: a table with each item's cost, and perhaps its year and source."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from npvcore._data.files.cells import Cells, clean_name, name_key
from npvcore._data.files.numbers import CURRENCY, decimal_marks, usual_sign
from npvcore._data.files.table import Table
from npvcore._errors import InputError, listing
from npvcore._settings.data import Data
from npvcore._words import YEAR, year_in

_HEADERS = {
    "item": (
        r"((cost|resource|resource use) )?items?( name| of resource use)?|resources?( use| name| type)?",
        r"(service|drug|activity|contact|procedure|treatment)s?( name| type)?|name|variable",
        r"(item )?description|label|(cost )?(category|component)|type",
    ),
    "cost": (r".*\b(unit ?(cost|price)|(cost|price) (per|each))\b.*|tariff|price", r"cost|value|amount|rate"),
    "year": (r"((?!per |a |and )\w+ ){0,2}(year|yr|fy)( of .*)?", r"(price|cost) (base|date)|jahr|année|año"),
    "source": (r"(data |cost |unit cost )?(source|reference|ref|citation)s?\b.*",),
}
"""For each role, with the surest first."""


def candidates(table: Table) -> dict[str, list[str]]:
    """For each role, the columns that are headed as it usually is."""
    found: dict[str, list[str]] = {}
    for role in ("year", "source", "item", "cost"):
        free = [one for one in table.columns if not any(one in taken for taken in found.values())]
        ranks = [[one for one in free if re.fullmatch(words, _words(one))] for words in _HEADERS[role]]
        found[role] = (
            [one for rank in ranks for one in rank] if role == "cost" else next(filter(None, ranks), [])
        )
    named = (one for one in table.columns if re.search(r"(?i)currency|ccy", one))
    # The NHS calls its codes of activity currencies too.
    return found | {"currency": [one for one in named if _signs(table, one)]}


def is_list_of_unit_costs(table: Table) -> bool:
    """Bills repeat their items, and beside a plain "cost" they have dates or other numbers."""
    found, cells = candidates(table), Cells(table, Data(), None)
    if not (found["item"] and found["cost"]):
        return False
    items = cells.text(found["item"][0]).drop_null()
    others = set(table.columns).difference(*found.values())
    texts = (text for one in others for text in cells.text(one)[:50].drop_null().to_pylist())
    is_plain = not re.fullmatch(_HEADERS["cost"][0], _words(found["cost"][0]))
    return len(items.unique()) > 0.8 * len(items) and not (
        is_plain and any(text[0].isdigit() for text in texts)
    )


def unit_costs_in(table: Table, data: Data, chosen: Mapping[str, str] | None = None) -> list[dict[str, Any]]:
    """Entries of ``valuation.unit_costs``. Columns go by their headers, unless they are ``chosen``."""
    found = candidates(table) | {role: [column] for role, column in (chosen or {}).items()}
    for role in ("item", "cost"):
        if len(found[role]) != 1:
            raise InputError(
                f"It is not clear which column of {table.name} holds the {role}: "
                f"{listing(found[role] or table.columns)}. Keep one each of Item, Unit cost, Year and Source."
            )
    (item,), (cost,) = found["item"], found["cost"]
    if re.search(rf"(?i)(?<![\d,.])000s?\b|thousand|million|{CURRENCY} ?[km]\b|\bk{CURRENCY}", cost):
        raise InputError(f'"{cost}" in {table.name} is not in whole units of money. Give each cost in full.')
    cells = Cells(table, data, None)
    if found["currency"] and len(signs := _signs(table, cost, *found["currency"])) > 1:
        raise InputError(f"{table.name} mixes currencies ({listing(signs)}). Convert its costs to one.")
    text = cells.text(cost)
    is_grouped = not (data.decimal or decimal_marks(text) or "." in "".join(text.drop_null().to_pylist()))
    if is_grouped and currency_in(table, cost) in ("£", "$"):  # Those who write £1,200 mean thousands.
        cells = Cells(table, Data(decimal="."), None)
    costs, is_worded = cells.try_numbers(cost)
    cells.refuse(cost, is_worded, "is not a number", "Type the cost alone, or leave the cell blank.")
    cells.refuse(cost, costs < 0, "is below zero", "Give what one of the item costs.")
    cells.require(item, np.asarray(cells.text(item).is_null()) & ~np.isnan(costs))
    in_header = re.search(rf"(?<!\d){YEAR}(?!\d)", _in_full(cost))
    years = [year_in(in_header[0]) if in_header else None] * len(table)
    for column in found["year"][:1]:
        texts = [one and _in_full(one) for one in cells.text(column).to_pylist()]
        is_odd = np.array([bool(one) and year_in(one) is None for one in texts])
        cells.refuse(column, is_odd, "is not a year", "Write it as 2023 or 2023/24.")
        years = [year_in(one) if one else year for one, year in zip(texts, years, strict=True)]
    sources = cells.text(found["source"][0]).to_pylist() if found["source"] else [None] * len(table)
    entries: dict[str, dict[str, Any]] = {}
    for at, name in enumerate(cells.text(item).to_pylist()):
        keys = {"cost": None if math.isnan(costs[at]) else float(costs[at]), "year": years[at]}
        if keys["cost"] is None and not (name and sources[at]):  # A heading within the list.
            continue
        if re.fullmatch(r"(?i)(grand |sub-?)?totals?:?", name):
            continue
        entry = {"item": clean_name(name), **keys, "source": sources[at]}
        first = entries.setdefault(name_key(name), entry)
        if any(first[key] != keys[key] for key in keys):
            cells.refuse(item, np.arange(len(table)) == at, "has another unit cost above", "Keep one.")
    return [{key: one for key, one in entry.items() if one is not None} for entry in entries.values()]


def currency_in(table: Table, column: str) -> str | None:
    """The one sign that a column, its header or a column of currencies has."""
    signs = _signs(table, column, *candidates(table)["currency"])
    return signs[0] if len(signs) == 1 else None


def _signs(table: Table, *columns: str) -> list[str]:
    cells = Cells(table, Data(), None)
    texts = [text for one in columns for text in (one, *cells.text(one).drop_null().unique().to_pylist())]
    return sorted(set(map(usual_sign, re.findall(rf"(?<![A-Za-z]){CURRENCY}(?![A-Za-z])", " ".join(texts)))))


def _in_full(text: str) -> str:
    """With any financial year such as 21/22 as 2021/22."""
    return re.sub(r"(?<![\d/])\d\d/\d\d(?![\d/])", r"20\g<0>", text)


def _words(header: str) -> str:
    """Without its currency, its year and what stands in brackets."""
    header = _in_full(header)
    bare = re.sub(rf"\(.*\)|\[.*\]|#\d+$|(?i:(?:\bin )?(?<![a-z]){CURRENCY}(?![a-z]))|{YEAR}", " ", header)
    return " ".join(re.findall(r"[^\W_]+", bare.casefold()))
