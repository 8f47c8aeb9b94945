"""What was used, and what did it cost? How did the patients answer?"""

from dataclasses import replace
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import breakdown
from npvcore._analysis.results.problems import Problems
from npvcore._arrays import Floats
from npvcore._reporting.exhibits.cost_items import TYPED, the_others
from npvcore._reporting.exhibits.exhibit import Need, exhibit, trial
from npvcore._reporting.exhibits.valuing import has_answers, has_counts, unit_cost, unit_costs
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table, count, share
from npvcore._settings.data import DIMENSION_NAMES
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import period_in_words

COUNTS = Need(has_counts, "The use of items needs counts of them. Choose those in data.ledger_columns.")
ANSWERS = Need(has_answers, "Problems need answers to EQ-5D. Choose those in data.scores_columns.")
_MOST_ON_SLIDES = 12


@exhibit(COUNTS)
def use_table(analysis: Analysis) -> Table:
    return analysis.memo.get("table of use", lambda: _use_table(analysis))


def _use_table(analysis: Analysis) -> Table:
    """The items from the costliest down, then any bills in money and typed prices."""
    found, costs = analysis.records.pricing.unit_costs, breakdown.category_means(analysis)
    order = np.argsort(-np.abs(costs[:, :-1]).max(axis=0), kind="stable").tolist()
    items, bills = (
        [[one] for one in order if one < found.items],
        [[one] for one in order if one >= found.items],
    )
    last = bills + [[len(order)]] * bool(costs[:, -1].any())
    table = Table("Use and cost by item", _columns(analysis, items + last), _on_use(analysis, bool(bills)))
    columns = table.columns
    if len(items) > _MOST_ON_SLIDES + 1:
        # An item that costs little may still make the difference.
        spread = np.ptp(costs[:, :-1], axis=0)
        kept = sorted(items, key=lambda row: -spread[row[0]])[: _MOST_ON_SLIDES // 3 * (len(costs) > 1)]
        kept += [row for row in items if row not in kept][: _MOST_ON_SLIDES - len(kept)]
        rows = [*(row for row in items if row in kept), [row[0] for row in items if row not in kept], *last]
        columns = _columns(analysis, rows)
    if len(costs) < 3:
        return replace(table, on_slides=[replace(table, columns=columns)])
    parts = {"Use": columns[: 2 + len(costs)], "Cost": [columns[0], *columns[2 + len(costs) :]]}
    return replace(table, on_slides=[Table(f"{what} by item", parts[what], table.note) for what in parts])


@exhibit(ANSWERS, of=trial)
def problems_table(analysis: Analysis) -> Table:
    histories = analysis.records.histories
    found = Problems.of(histories)
    columns = [
        Column("Visit", [period_in_words(time) if time else "At the start" for time in found.time.tolist()]),
        Column("Arm", [histories.arms[arm] for arm in found.arm]),
        Column("Answering", found.answering.tolist(), count),
        *(Column(name, shares, share) for name, shares in zip(DIMENSION_NAMES, found.shares, strict=True)),
    ]
    note = (
        "A problem is any level above 1. The shares are of the living patients who answered all five "
        "questions, with no weights and nothing filled in."
    )
    if found.period:
        note += (
            f" The answers keep to no schedule, so each is put at the nearest multiple of "
            f"{period_in_words(found.period)}, where a patient's nearest one counts."
        )
    return Table("Share with problems in EQ-5D", columns, note)


def _columns(analysis: Analysis, rows: list[list[int]]) -> list[Column]:
    """Each row joins some categories, after which come the typed prices. The total is added."""
    found, money, arms = analysis.records.pricing.unit_costs, Style(analysis).money, analysis.arms
    names = [
        name + " (left out)" * out for name, out in zip(found.categories, found.is_excluded, strict=True)
    ]
    labels = [[*names, TYPED][row[0]] if len(row) == 1 else the_others(len(row)) for row in rows]
    joining = np.array([np.isin(np.arange(len(names) + 1), row) for row in rows], dtype=float)
    is_left_out = np.append(~(joining @ np.logical_not([*found.is_excluded, False])).astype(bool), False)
    item = np.array([*(row[0] if len(row) == 1 else found.items for row in rows), found.items])

    def of_items(values: Floats) -> Floats:
        return np.asarray(np.append(values, np.nan)[np.minimum(item, found.items)])

    borrowed = {arm.name for arm in analysis.settings.outside_arms if not analysis.tree}
    each = np.where(is_left_out, np.nan, of_items(unit_costs(analysis)))
    columns = [
        Column("Item", [*labels, "Total"]),
        Column("Unit cost", each, partial(unit_cost, analysis)),
        *(
            Column(f"Use: {arm}{' (borrowed)' * (arm in borrowed)}", of_items(use.estimate))
            for arm, use in zip(arms, breakdown.use(analysis) or [], strict=True)
        ),
    ]
    if len(arms) == 1:
        costs = Estimate.joined(breakdown.joined_categories(analysis, 0, joining), analysis.outcomes[0][0])
        return [*columns, Column(f"Cost: {arms[0]}", costs.blanked(is_left_out), money)]
    for arm, means in zip(arms, breakdown.category_means(analysis), strict=True):
        means = np.append(joining @ means, means.sum())
        columns.append(Column(f"Cost: {arm}", np.where(is_left_out, np.nan, means), money))
    a = analysis.reference
    for b in (arm for arm in range(len(arms)) if arm != a):
        differences = breakdown.category_differences(analysis, b, a, joining)
        columns.append(Column(f"{arms[b]} vs {arms[a]}", differences.blanked(is_left_out), money))
    return columns


def _on_use(analysis: Analysis, has_bills: bool) -> str:
    year = analysis.settings.valuation.price_year
    notes = ["Means per patient. Use is not discounted, and cost is."]
    notes += [f"Unit costs are in {year} prices."] * bool(year)
    notes += ["Bills and typed prices are in money, and have no count."] * has_bills
    notes += ["Each item is a share of the modelled cost, so its use is approximate."] * (
        analysis.settings.model.method == "regression"
    )
    notes += ["Use after follow-up is extrapolated."] * (analysis.curves_from is not None)
    notes += [
        f"{arm.name} was not observed: its use is borrowed from {arm.like}, in proportion."
        for arm in analysis.settings.outside_arms
    ]
    notes += ["Use is in the model behind the tree, whose branches are typed prices."] * bool(analysis.tree)
    return " ".join(notes)
