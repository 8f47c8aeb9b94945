"""Signs that some of a file's money was missed or misread."""

from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from npvcore._arrays import sum_by
from npvcore._data.files.placeholders import among_counts, placeholder
from npvcore._data.files.table import header_key
from npvcore._data.histories.time_doubts import on_codes
from npvcore._data.layouts.roles import LAYOUTS
from npvcore._data.layouts.rows import RawBills, RawStays
from npvcore._data.layouts.source import COST_ROLES, Source
from npvcore._data.layouts.synonyms import named_as
from npvcore._data.layouts.vocabulary import is_length_of_stay, multiple_in
from npvcore._errors import Finding, Path, Remedy, counted, listing

QUANTITY = "data.ledger_columns.quantity"
_QUANTITIES = ("quantity", "qty", "units")


def about_money(source: Source, stays: RawStays, bills: list[RawBills]) -> Iterator[Finding]:
    yield from _on_costs(source)
    yield from _on_money_twice(source, stays, bills)
    data = source.data
    read = {
        "sojourn_cost": stays.sojourn_cost,
        "transition_cost": stays.transition_cost,
        "total_cost": source.totals,
    }
    places = [
        (source.cells, source.columns[role], values)
        for role, values in read.items()
        if role in source.columns
    ]
    places += [
        (some.cells, some.columns["cost"], some.amount)
        for some in bills
        if not some.is_counted
        and ("cost_stop" not in source.columns or some.columns["cost"] != source.columns["total_cost"])
    ]
    for some in bills:
        if some.is_counted and some.category and (codes := among_counts(some.amount, some.category.codes)):
            column = some.columns["cost"]
            yield from on_codes(some.cells, column, column in data.blank_codes, codes)
    for cells, column, amounts in places:
        if amounts is not None and placeholder(amounts, is_date=False) is not None:
            yield from on_codes(cells, column, column in data.blank_codes)
        if (multiple := multiple_in(column)) and data.cost_multiplier is None:
            answers = {
                f"Multiply every cost in the data by {multiple:,}": multiple,
                "They are right as they stand": 1,
            }
            text = (
                f'The header "{column}" says that its amounts are in units of {multiple:,}, and they are '
                "read as they stand."
            )
            yield Finding.choice(text, "data.cost_multiplier", answers)
    for some in bills:
        yield from _on_other_columns(
            source, some, [one for one in bills if one.cells.table.name == some.cells.table.name]
        )


def _on_money_twice(source: Source, stays: RawStays, bills: list[RawBills]) -> Iterator[Finding]:
    """A table of bills, or one category of it, comes to what most patients' own rows do."""
    own = [(source.patient[stays.position], cost) for cost in (stays.sojourn_cost, stays.transition_cost)]
    own += [(some.patient, some.money) for some in bills if not some.is_ledger]
    total = np.zeros(len(source.ids))
    for whose, cost in own:
        if cost is not None:
            total += sum_by(whose.clip(0), np.nan_to_num(cost) * (whose >= 0), len(total))
    for some in (some for some in bills if some.is_ledger and total.any()):
        whose, money = some.patient.clip(0), some.money * (some.patient >= 0)
        kinds = some.category.codes + 1 if some.category else 0 * whose
        parts, part = np.unique(kinds * len(total) + whose, return_inverse=True)
        billed = np.append(sum_by(whose, money, len(total)), sum_by(part, money, len(parts)))
        whose = np.append(np.arange(len(total)), parts % len(total))
        same = len(np.unique(whose[np.abs(billed - total[whose]) < 0.01 * total[whose]]))
        if same > max(2, (total > 0).sum() / 2):
            yield Finding(
                f"For {counted(same, 'patient')}, the costs in {source.table.name} come to the same as their "
                f"bills in {some.cells.table.name}, or as one category of those, and both are counted. If "
                "that is the same money, costs are far too high: remove the bills or the column of costs.",
                setting="data.columns",
            )


def _on_other_columns(source: Source, bills: RawBills, of_its_table: list[RawBills]) -> Iterator[Finding]:
    table = bills.cells.table
    if table.columns == source.table.columns:
        return
    used = {column for some in of_its_table for column in some.columns.values()}
    unused = [column for column in table.columns if column not in used]
    if unused:
        source.note(f"Columns of the bills that are not used: {listing(unused, 15)}.")
    if bills is of_its_table[0]:
        yield from _on_forms(source, bills, unused)
    for column in unused:
        key, cells = header_key(column), table.cells[column]
        if key in ("currency", "ccy") and len(values := pc.unique(cells).drop_null().to_pylist()) > 1:
            yield Finding(
                f'The column "{column}" of the bills names several currencies ({listing(values)}), and the '
                "amounts are added as they stand. Convert them to one.",
                kind="question",
            )
        elif (
            key in _QUANTITIES
            and "quantity" not in bills.columns
            and set(map(str, pc.unique(cells).drop_null().to_pylist())) - {"1", "1.0"}
        ):
            yield _on_quantities(source, bills, column)


def _on_forms(source: Source, bills: RawBills, unused: list[str]) -> Iterator[Finding]:
    if bills.occasion is not None and (costly := [column for column in unused if "cost" in column.lower()]):
        text = (
            f"Not counted as money: the forms' column {listing(costly)}. If it holds costs that the counts "
            "lack, choose it as their cost. Several must first be added up in the file."
        )
        yield Finding(text, setting="data.ledger_columns")
    scored = [title for role, title in source.data.scores_columns.items() if role not in ("id", "time")]
    is_of_visits = set(scored) & set(unused) or "visit" in bills.columns["start"].lower()
    if bills.is_ledger and "stop" not in bills.columns and is_of_visits and not bills.is_counted:
        first = (bills.start <= 0) & (bills.amount > 0)
        if len(set(bills.patient[first].tolist())) > len(source.ids) / 2:
            yield Finding(
                "The bills seem to be of visits, and each counts at its instant, so those at time 0 are an "
                "initial cost. If each is for the time before its visit, remove the baseline's, and give the "
                "others a start and a stop."
            )


def _on_quantities(source: Source, bills: RawBills, column: str) -> Finding:
    text = (
        f'The column "{column}" of the bills is not used, so "{bills.columns["cost"]}" counts as the whole '
        "of each bill. If it is the price of one unit, read the quantities as counts, and give unit costs."
    )
    items = named_as(bills.cells.table, "item") + named_as(bills.cells.table, "category")
    roles = {"quantity": column, "category": next(iter(items), ""), "cost": ""}
    changes: dict[Path, str] = {("data", "ledger_columns", role): title for role, title in roles.items()}
    remedies = [Remedy(f'Read "{column}" as counts of "{item}"', changes) for item in items[:1]]
    return Finding(text, () if source.data.more_bills else tuple(remedies), QUANTITY, "question")


def _on_costs(source: Source) -> Iterator[Finding]:
    data = source.data
    role = next((role for role in LAYOUTS[data.layout].optional if role in COST_ROLES), None)
    if costly := [column for column in source.unused if "cost" in column.lower()]:
        free = costly[:3] if role and role not in source.columns and data.layout != "visits" else []
        text = (
            f"Not counted as money: the column {listing(costly)}. If it holds costs, choose it as the cost, "
            "or supply the costs as a ledger of bills."
        )
        remedies = tuple(
            Remedy.setting(f'Count "{column}" as the cost', f"data.columns.{role}", column) for column in free
        )
        yield Finding(text, remedies, "data.columns")
    if "total_cost" not in source.columns or "cost_stop" in data.columns:
        return
    if stays := [column for column in source.unused if is_length_of_stay(column)]:
        text = (
            f'The total in "{source.columns["total_cost"]}" is spread over each patient\'s whole follow-up, '
            f'and the file also has "{stays[0]}". Is it the cost of a first stay in hospital?'
        )
        answers = {f'It is for the stay in "{column}"': column for column in stays[:3]}
        yield Finding.choice(text, "data.columns.cost_stop", answers | {"It is for the whole follow-up": ""})
