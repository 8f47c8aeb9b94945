"""Reading how much of an item was used."""

import re
from dataclasses import replace

import numpy as np

from npvcore import _limits
from npvcore._arrays import Floats, Ints
from npvcore._data.files.cells import Cells, Coded
from npvcore._data.files.labels import MEANS_MISSING
from npvcore._data.files.placeholders import as_blank
from npvcore._data.layouts.rows import RawBills
from npvcore._data.layouts.source import Source
from npvcore._errors import Finding, refusal


def counts_in(source: Source, cells: Cells, column: str) -> Floats:
    """NaN is blank."""
    counts = cells.numbers(column)
    if len(codes := np.unique(counts[counts < 0])):
        remedies = [as_blank(column, [*source.data.blank_codes.get(column, ()), *codes.tolist()])]
        advice = "Correct it. A refund belongs among the amounts of money."
        cells.refuse(column, counts < 0, "is a count below 0", advice, *remedies * (len(codes) <= 2))
    for code, label in cells.labels(column).items():
        if code.isdigit() and _is_a_code(int(code), label) and (rows := counts == int(code)).any():
            advice = (
                "It is read as a count all the same. If it is a code, give the numbers used in its place."
            )
            source.warn(cells.finding(column, rows, f'is labelled "{label}"', advice))
            break
    return counts


def _is_a_code(number: int, label: str) -> bool:
    """Whether a label speaks against its number as a count.

    >>> _is_a_code(1, "None"), _is_a_code(2, "3-5 times"), _is_a_code(0, "No"), _is_a_code(5, "5 or more")
    (True, True, False, False)
    """
    if least := re.match(r"\d+", label):
        return number < int(least[0])
    return number > 0 and bool(re.match(r"(?i)(no|none|never)\b", label) or MEANS_MISSING.search(label))


def counted_and_billed(source: Source, bills: RawBills) -> list[RawBills]:
    """A table with a column of quantities, as its rows of counts and any rows of money.

    A row with neither is a blank count if its item is ever counted.
    """
    cells, columns = bills.cells, bills.columns
    if "category" not in columns:
        text = f'No column of {cells.table.name} says which item "{columns["quantity"]}" counts. Choose one.'
        in_keys = "It is the category, among that sheet's columns." * bool(source.data.more_bills)
        raise refusal(Finding(text, setting="data.ledger_columns.category", in_keys=in_keys))
    item = cells.names(columns["category"], _limits.ITEMS, "items")
    counts = counts_in(source, cells, columns["quantity"])
    has_count, has_amount = ~np.isnan(counts), ~np.isnan(bills.amount)
    if "cost" in columns:
        problem = f'stands beside an amount in "{columns["cost"]}", and the row would count twice'
        advice = "Keep one of the two on each row, or leave one of the columns unused."
        cells.refuse(
            columns["quantity"], has_count & has_amount, problem, advice, setting="data.ledger_columns"
        )
    is_ever_counted = np.bincount(item.codes[has_count] + 1, minlength=len(item.levels) + 1) > 0
    is_counted = ~has_amount & (is_ever_counted[item.codes + 1] | ("cost" not in columns))
    cells.refuse(
        columns["category"], is_counted & (item.codes < 0), "is blank", "Name the item that was used."
    )
    as_counts = columns | {"cost": columns["quantity"]}
    parts = (
        (replace(bills, columns=as_counts, amount=counts, is_counted=True), is_counted),
        (bills, ~is_counted),
    )
    return [
        replace(some.where(rows), category=_those_in_use(item.codes[rows], item.levels))
        for some, rows in parts
        if rows.any()
    ]


def _those_in_use(codes: Ints, levels: list[str]) -> Coded:
    coded = Coded(codes, levels)
    used = {name for name, count in zip(levels, coded.counts, strict=True) if count}
    return coded if len(used) == len(levels) else coded.renamed(lambda name: name if name in used else None)
