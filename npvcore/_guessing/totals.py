"""Which columns hold a patient's total cost and QALYs, and what period they cover."""

from collections.abc import Collection
from typing import Any

import numpy as np

from npvcore._data.files.table import header_key
from npvcore._data.layouts.synonyms import named_as
from npvcore._errors import Path, Remedy, counted, listing
from npvcore._guessing.columns import Columns
from npvcore._guessing.plan import Plan, Reading
from npvcore._guessing.units import converted

ALL_COSTS = "All costs"
_TOTAL = ("data", "columns", "total_cost")
_PERIODS = (12, 6, 24, 3, 18, 36, 60, 120, 240, 480, 1200)
"""In months, the commonest first."""


def guess_total(plan: Plan, columns: Columns) -> None:
    if plan.data.layout != "wide" or plan.is_given(*_TOTAL):
        return
    answers = totals_of_cost(columns, plan.set_aside)
    if len(answers) == 1:
        plan.propose(answers[0][1], *_TOTAL)
    elif answers:
        remedies = [Remedy(label, {**made, _TOTAL: title}) for label, title, made in answers]
        plan.ask(
            "Which is each patient's total cost?",
            ".".join(_TOTAL),
            [*remedies, Remedy("None of them", {_TOTAL: ""})],
        )


def totals_of_cost(columns: Columns, taken: Collection[str] = ()) -> list[tuple[str, str, dict[Path, Any]]]:
    """What could be the total: in words, its column, and any settings that make that column."""
    totals = [title for title in named_as(columns.table, "total_cost") if columns[title].is_number]
    totals = [title for title in totals if title not in taken]
    parts = [
        column for column in columns.others(*taken) if "cost" in column.title.lower() and column.is_number
    ]
    parts = [column for column in parts if not columns.varies(column)]
    whole = np.nansum([column.values for column in parts], axis=0)
    if sums := [
        column.title
        for column in parts
        if len(parts) > 2 and np.allclose(2 * np.nan_to_num(column.values), whole, atol=2)
    ]:
        totals = sums[:1]
    elif not any(header_key(title).startswith("tot") for title in totals) and (totals or len(parts) > 1):
        totals = list(dict.fromkeys([*totals, *(column.title for column in parts)]))
        if len(totals) > 1:
            made: dict[Path, Any] = {("data", "sums", ALL_COSTS): totals}
            added = (f"The sum of {listing(totals)}", ALL_COSTS, made)
            return [added, *((f'"{title}"', title, {}) for title in totals[:5])]
    return [(f'"{title}"', title, {}) for title in totals[:5]]


def column_of(role: str, columns: Columns) -> tuple[str, bool]:
    """And whether its name says so. Evaluations often write e for the effect and c for the cost."""
    if named := [title for title in named_as(columns.table, role) if columns[title].is_number]:
        return named[0], True
    letters = [
        title for letter in "ec" for title in columns.table.matches(letter) if columns[title].is_number
    ]
    is_pair = (
        len(letters) == 2 and columns[letters[0]].distinct > 2 and np.nanmax(columns[letters[0]].values) < 50
    )
    return letters[role == "cost"] if is_pair else "", False


def guess_period(plan: Plan, columns: Columns) -> None:
    """No patient has more QALYs than the years that the totals cover."""
    qaly, costs = column_of("qaly", columns)[0], totals_of_cost(columns)
    _, cost, made = costs[0] if costs else ("", column_of("cost", columns)[0], {})
    if not (qaly or cost):
        return
    if qaly.casefold() == "e" and "t" in columns and columns["t"].statuses:  # Beside e and c, t is the arm.
        plan.adopt(Reading("", {("data", "columns", "arm"): columns["t"].title}, 0))
    if made or len(costs) > 1:
        plan.tell(f"{costs[0][0]} is taken as each patient's cost. It can be changed under the visits.")
    unit: str = plan.data.time_unit or "months"
    most = np.nanmax(columns[qaly].values) if qaly else 0
    answers = []
    for months in [months for months in _PERIODS if months / 12 >= most / 1.01][:6]:
        visit = {"time": converted(months, "months", unit), "cost": cost, "qaly": qaly}
        changes = made | {
            ("data", "time_unit"): unit,
            ("data", "visits"): [{key: value for key, value in visit.items() if value}],
        }
        answers.append(Remedy(f"{months} months" if months % 12 else counted(months // 12, "year"), changes))
    text = (
        "What period do each patient's totals cover? They count as falling evenly over it, and are "
        "discounted."
    )
    plan.ask(text, "data.visits", answers)
