"""What does each thing cost and count for, and for how long?"""

from dataclasses import replace
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import curves
from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._errors import counted
from npvcore._formulas.formula import formula_of
from npvcore._parameters.extents import Extents
from npvcore._reporting.chart import Chart, Series
from npvcore._reporting.exhibits.cost_items import Items
from npvcore._reporting.exhibits.exhibit import STATES, Need, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Format, Table, count
from npvcore._settings.schema import Item, Valuation
from npvcore._words import duration, exact_money, in_a_row, in_digits, money, period_in_words, signed

SCHEDULE = Need(lambda analysis: analysis.settings.valuation.schedule)


def as_discounted(analysis: Analysis) -> str:
    if not analysis.inputs.last_time:
        return "No branch has a time, so nothing is discounted."
    return discounting(analysis.settings.valuation, analysis.compares_costs_alone)


def discounting(valuation: Valuation, costs_alone: bool = False) -> str:
    """Every rate, in the words of all reports and pages."""
    cost, effect = valuation.discount_rate, None if costs_alone else valuation.effect_discount_rate
    steps = sorted(valuation.discount_steps, key=lambda step: step.after)
    if not (cost or effect or any(step.rate for step in steps)):
        return "There is no discounting."
    first = (
        f"Costs{' and effects' * (not costs_alone)} are discounted at {in_digits(100 * cost, 4)}% a year"
        if effect is None or effect == cost
        else f"Costs are discounted at {in_digits(100 * cost, 4)}% a year and effects at "
        f"{in_digits(100 * effect, 4)}%"
    )
    later = in_a_row([f"{in_digits(100 * step.rate, 4)}% after {duration(step.after)}" for step in steps])
    then = f", then{' both' * (not costs_alone)} at {later}"
    return f"{first}{then * bool(steps)}, with {valuation.compounding} compounding."


@exhibit()
def schedule_table(analysis: Analysis) -> Table:
    items = analysis.settings.valuation.schedule
    columns = [
        Column("Item", [item.name for item in items], released="Line"),
        Column("Arm", [item.arm or "All arms" for item in items]),
        Column("State", [item.state or "Any living state" for item in items]),
        Column("Amount", [item_amount(item, analysis, with_formula=True) for item in items]),
        Column(
            "When",
            [
                when_due(item) + f', or to each patient\'s time in "{item.stops}"' * bool(item.stops)
                for item in items
            ],
        ),
        Column("Source", [item.source or "Not stated" for item in items]),
    ]
    note = "Items add to each other, and to the plain prices and utilities." * bool(items)
    return Table("Schedule of prices and utilities", columns, note)


@exhibit()
def utilities_table(analysis: Analysis) -> Table:
    """With curves, the means only describe the scores."""
    if not analysis.layout.is_measured:
        return Table("Measured utilities", [Column("State", [])])
    records = analysis.records
    (counts, means), living = records.mean_scores(), analysis.diagram.living
    whose = records.cohort.arms if len(counts) > 1 else ["All arms"]
    columns = [
        Column("State", living * len(whose)),
        Column("Arm", [arm for arm in whose for _ in living]),
        Column("Scores", counts.ravel().tolist(), count),
        Column("Mean utility", means),
    ]
    missed = records.cohort.account.missed_scores
    note = (
        f"{counted(missed, 'visit')} of patients still followed had no score "
        f"({missed / (missed + counts.sum()):.0%})."
    )
    return Table("Measured utilities", columns, f"{note} {' '.join(records.pricing.notes())}")


def from_the_data(analysis: Analysis) -> dict[tuple[str, str], str]:
    """The measured utilities and mean recorded costs that are in use, by "utility" or "cost" and their place.

    Where the arms differ, each runs from the lowest to the highest.
    """
    analysis = analysis.behind
    style, layout, values, diagram = Style(analysis), analysis.layout, analysis.values, analysis.diagram
    amount, found = partial(money, currency=style.currency), {}

    def say(key: tuple[str, str], each: Floats, form: Format, ending: str) -> None:
        if len(each := each[np.isfinite(each)]) and (each.any() or key[0] == "utility"):
            found[key] = " to ".join(dict.fromkeys(map(form, (each.min(), each.max())))) + ending

    with np.errstate(all="ignore"):
        rates = values[:, layout.sojourn_cost] / values[:, layout.cost_time] / style.per_year
        lumps = values[:, layout.transition_cost] / values[:, layout.transitions]
    is_measured = np.array([prices.is_measured for prices in analysis.model_prices])
    how = ", fitted" if analysis.panel else ", recorded"
    has_steps = bool(analysis.panel and analysis.panel.costs and len(analysis.panel.costs.changes))
    for state in np.flatnonzero(diagram.is_living):
        name = diagram.states[state]
        say(
            ("utility", name), analysis.utilities[is_measured[:, state], state], "{:.3f}".format, ", measured"
        )
        say(("cost", name), rates[:, state], amount, how + " mean over time" * has_steps)
    for arrow, each in zip(diagram.arrows, lumps.T, strict=True):
        say(("cost", arrow_label(*arrow)), each, amount, how)
    return found


@exhibit(STATES)
def charge_charts(analysis: Analysis) -> list[Chart]:
    style, (times, rates) = Style(analysis), curves.charges_over_time(analysis)
    period, per_year = ("month", 12.0) if style.time_unit == "years" else ("day", style.per_year)
    at_start = np.array([stream.kind in ("initial", "tree") for stream in analysis.stream_names])
    amounts = np.where(np.abs(rates) > 1e-9 * np.abs(rates).max(), rates, 0) * ~at_start / per_year
    extent = float(np.minimum(amounts, 0).sum(axis=2).min()), float(np.maximum(amounts, 0).sum(axis=2).max())
    y = replace(style.money_axis(f"Mean cost a {period}"), range=(1.03 * extent[0], 1.03 * extent[1] or 1))
    charts = []
    for arm, of_arm, paid in zip(analysis.arms, amounts, rates[:, 0] @ at_start * times[1], strict=True):
        series = [
            Series(label, colour, np.repeat(times, 2)[1:-1] * style.per_year, np.repeat(values, 2), "area")
            for label, colour, values in Items(analysis).to_draw(of_arm)
        ]
        title = "What a patient is charged" + (f": {arm}" if len(analysis.arms) > 1 else "")
        note = (
            "For each patient who started, not discounted."
            + f" And {style.money(paid)} {'in the tree and ' * bool(analysis.tree)}at the start." * bool(paid)
        )
        charts.append(Chart(title, style.time_axis(), y, series, rules=style.end_of_data, note=note))
    return charts


def item_amount(item: Item, analysis: Analysis, with_formula: bool = False) -> str:
    extents = Extents.of(analysis.settings, analysis.horizon)
    price = partial(exact_money, currency=analysis.settings.valuation.currency)
    is_once = item.at is not None
    parts = []
    for amount, form, unit in (
        (item.cost, price, " once" if is_once else f" a {item.per}"),
        (item.utility, signed, " QALYs" if is_once else " utility"),
    ):
        if amount is not None:
            text = extents.in_words(amount, form, item, unit)
            formula = formula_of(amount)
            parts.append(f"{text} ({formula.text})" if formula and with_formula else text)
    return " and ".join(parts)


def when_due(item: Item) -> str:
    if item.to is not None:
        return f"At each transition to {item.to}"
    zero = "entering the state" if item.clock == "state" else "the start"
    if item.at is not None:
        return (
            f"{period_in_words(item.at)} after {zero}"
            if item.at
            else f"On {zero}"
            if item.clock == "state"
            else "At the start"
        )
    if item.until is None:
        return f"From {period_in_words(item.after)} after {zero}" if item.after else "Throughout"
    span = f"From {period_in_words(item.after)} to" if item.after else "Until"
    return f"{span} {period_in_words(item.until)} after {zero}"
