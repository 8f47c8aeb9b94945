"""What does each thing cost and count for, and for how long?"""

from dataclasses import replace
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import curves
from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._errors import counted
from npvcore._reporting.chart import Chart, Series
from npvcore._reporting.exhibits.cost_items import Items
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Format, Table, count
from npvcore._settings.schema import Line, Valuation
from npvcore._words import duration, exact_money, in_a_row, in_digits, money, period_in_words, signed


def discounting(valuation: Valuation) -> str:
    """Every rate, in the words of all reports and pages."""
    cost, effect = valuation.discount_rate, valuation.effect_discount_rate
    steps = sorted(valuation.discount_steps, key=lambda step: step.after)
    if not (cost or effect or any(step.rate for step in steps)):
        return "There is no discounting."
    first = (
        f"Costs and effects are discounted at {in_digits(100 * cost, 4)}% a year"
        if effect is None or effect == cost
        else f"Costs are discounted at {in_digits(100 * cost, 4)}% a year and effects at "
        f"{in_digits(100 * effect, 4)}%"
    )
    later = in_a_row([f"{in_digits(100 * step.rate, 4)}% after {duration(step.after)}" for step in steps])
    return f"{first}{f', then both at {later}' * bool(steps)}, with {valuation.compounding} compounding."


def prices_table(analysis: Analysis) -> Table:
    style, diagram = Style(analysis), analysis.diagram
    items = [
        "Cost at the start",
        *(f"Cost a {style.time_unit[:-1]} in {state}" for state in diagram.living),
        *(f"Cost of {arrow_label(*arrow)}" for arrow in diagram.arrows),
        *(f"Utility of {state}" for state in diagram.living),
    ]
    columns, living = [], diagram.is_living
    for arm, prices in zip(analysis.arms, analysis.prices, strict=True):
        utilities = np.where(prices.is_measured, np.nan, prices.utility)[living]
        amounts = [prices.per_year[living] / style.per_year, prices.per_move, utilities]
        columns.append(Column(arm, np.append(prices.initial, np.hstack(amounts)), in_digits))
    note = f"Prices are in {style.currency}, and are added to any costs observed in the data."
    if any(prices.is_measured.any() for prices in analysis.prices):
        note += " A dash marks a utility that is measured."
    return Table("Typed prices and utilities", [Column("Item", items), *columns], note)


def schedule_table(analysis: Analysis) -> Table:
    lines, currency = analysis.settings.valuation.schedule, Style(analysis).currency
    columns = [
        Column("Line", [line.name for line in lines]),
        Column("Arm", [line.arm or "All arms" for line in lines]),
        Column("State", [line.state or "Any living state" for line in lines]),
        Column("Amount", [line_amount(line, currency) for line in lines]),
        Column(
            "When",
            [
                when_due(line) + f', or to each patient\'s time in "{line.stops}"' * bool(line.stops)
                for line in lines
            ],
        ),
        Column("Source", [line.source or "Not stated" for line in lines]),
    ]
    note = "Lines add to each other, and to the plain prices and utilities." * bool(lines)
    return Table("Schedule of prices and utilities", columns, note)


def utilities_table(analysis: Analysis) -> Table:
    """With curves, the means only describe the scores."""
    if not analysis.layout.is_measured:
        return Table("Measured utilities", [Column("State", [])], "The data hold no scores.")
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
    style, layout, values, diagram = Style(analysis), analysis.layout, analysis.values, analysis.diagram
    amount, found = partial(money, currency=style.currency), {}

    def say(key: tuple[str, str], each: Floats, form: Format, ending: str) -> None:
        if len(each := each[np.isfinite(each)]) and (each.any() or key[0] == "utility"):
            found[key] = " to ".join(dict.fromkeys(map(form, (each.min(), each.max())))) + ending

    with np.errstate(all="ignore"):
        rates = values[:, layout.sojourn_cost] / values[:, layout.cost_time] / style.per_year
        lumps = values[:, layout.move_cost] / values[:, layout.moves]
    is_measured = np.array([prices.is_measured for prices in analysis.prices])
    for state in np.flatnonzero(diagram.is_living):
        name = diagram.states[state]
        say(
            ("utility", name), analysis.utilities[is_measured[:, state], state], "{:.3f}".format, ", measured"
        )
        say(("cost", name), rates[:, state], amount, ", recorded")
    for arrow, each in zip(diagram.arrows, lumps.T, strict=True):
        say(("cost", arrow_label(*arrow)), each, amount, ", recorded")
    return found


def charge_charts(analysis: Analysis) -> list[Chart]:
    style, (times, rates) = Style(analysis), curves.charges_over_time(analysis)
    period, per_year = ("month", 12.0) if style.time_unit == "years" else ("day", style.per_year)
    at_start = np.array([stream.kind == "initial" for stream in analysis.stream_names])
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
            + f" And {style.money(paid)} at the start." * bool(paid)
        )
        charts.append(Chart(title, style.time_axis(), y, series, rules=style.end_of_data, note=note))
    return charts


def line_amount(line: Line, currency: str) -> str:
    parts = []
    if line.cost is not None:
        parts.append(f"{exact_money(line.cost, currency)} {f'a {line.per}' if line.at is None else 'once'}")
    if line.utility is not None:
        parts.append(f"{signed(line.utility)} {'utility' if line.at is None else 'QALYs'}")
    return " and ".join(parts)


def when_due(line: Line) -> str:
    if line.to is not None:
        return f"At each move to {line.to}"
    zero = "entering the state" if line.clock == "state" else "the start"
    if line.at is not None:
        return (
            f"{period_in_words(line.at)} after {zero}"
            if line.at
            else f"On {zero}"
            if line.clock == "state"
            else "At the start"
        )
    if line.until is None:
        return f"From {period_in_words(line.after)} after {zero}" if line.after else "Throughout"
    span = f"From {period_in_words(line.after)} to" if line.after else "Until"
    return f"{span} {period_in_words(line.until)} after {zero}"
