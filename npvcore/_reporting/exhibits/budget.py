"""What does it do to the budget?"""

import math

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.budget import Impact
from npvcore._reporting.chart import Axis, Chart, Rule, Series
from npvcore._reporting.exhibits.cost_items import Items
from npvcore._reporting.exhibits.exhibit import Need, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import money

BUDGET = Need(
    lambda analysis: analysis.settings.budget.patients,
    "No budget is given. Set budget.patients and budget.shares.",
)


def budget_sentence(analysis: Analysis) -> str:
    impact, currency = Impact.of(analysis), Style(analysis).currency
    first, total, years = float(impact.total.estimate[0]), impact.total[-1], len(impact.without)
    text = (
        f"The budget {'rises' if first >= 0 else 'falls'} by {money(abs(first), currency)} in the first year."
    )
    limits = " to ".join(money(float(end), currency) for end in (total.lower, total.upper))
    interval = f" (95%: {limits})" * math.isfinite(total.lower)
    return (
        f"{text} Over {years} year{'s' * (years > 1)} the change is {money(float(total.estimate), currency)}"
        f"{interval}."
    )


@exhibit(BUDGET)
def budget_table(analysis: Analysis) -> Table:
    impact, currency = Impact.of(analysis), Style(analysis).currency
    without = Estimate.alone(np.append(impact.without, impact.without.sum()))
    every = [*impact.by_stream, impact.total, without]
    labels = [analysis.stream_names[stream].label for stream in impact.streams]
    reference = analysis.arms[analysis.reference]
    are_drawn = analysis.drawn_prices and not analysis.has_records
    known = "prices with no distribution" if are_drawn else "typed prices"
    parameters = " The intervals allow for the parameters' errors." if analysis.inputs.named.uncertain else ""
    columns = [
        Column(
            name, Estimate.joined(*(values[year] for values in every)), lambda value: money(value, currency)
        )
        for year, name in enumerate([*_years(impact), "All years"])
    ]
    return Table(
        "Budget impact",
        [Column("Stream", [*labels, "Total impact", f"Budget with everyone on {reference}"]), *columns],
        f"The cost with the new shares, less that with everyone on {reference}. Patients start on the first "
        "day of each year, and a payment on the very anniversary counts in the year that it ends. Nothing "
        f"is discounted, and the numbers of patients and {known} are taken as known.{parameters}"
        + " Years count from the root of the tree, and a branch pays at its time."
        * bool(analysis.tree),
    )


@exhibit(BUDGET)
def total_chart(analysis: Analysis) -> Chart:
    total, colour = Impact.of(analysis).total[:-1], Style(analysis).arms[0]
    whole = Series("Total", colour, total.estimate, None, "bars", total.lower, total.upper, False)
    return _by_year(
        analysis, "Budget impact" + ", with 95% intervals" * math.isfinite(total.lower[0]), [whole]
    )


@exhibit(BUDGET)
def streams_chart(analysis: Analysis) -> Chart:
    impact = Impact.of(analysis)
    by_stream = np.zeros((len(impact.without), len(analysis.stream_names)))
    by_stream[:, impact.streams] = np.transpose([stream.estimate[:-1] for stream in impact.by_stream])
    parts = [Series(*part, style="bars") for part in Items(analysis).to_draw(by_stream, by_stream.shape[1])]
    return _by_year(analysis, "Budget impact by stream", parts, stacked=True)


def _by_year(analysis: Analysis, title: str, series: list[Series], stacked: bool = False) -> Chart:
    axis = Style(analysis).money_axis("Change in the year's budget")
    return Chart(title, axis, Axis(), series, _years(Impact.of(analysis)), [Rule("x", 0)], stacked)


def _years(impact: Impact) -> list[str]:
    return [f"Year {year + 1}" for year in range(len(impact.without))]
