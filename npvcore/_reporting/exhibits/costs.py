"""Where does the money go?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import breakdown, curves
from npvcore._arrays import Floats
from npvcore._reporting.chart import Axis, Chart, Rule, Series, visible
from npvcore._reporting.exhibits.cost_items import GREY, MOST_ITEMS, TYPED, Items, the_others
from npvcore._reporting.exhibits.exhibit import (
    RECORDS,
    RIVALS,
    STATES,
    TRANSITIONS,
    Need,
    every_arm,
    exhibit,
    headline_pair,
)
from npvcore._reporting.exhibits.prices import as_discounted
from npvcore._reporting.exhibits.valuing import has_counts
from npvcore._reporting.style import STREAM_COLOURS, Style
from npvcore._reporting.table import Column, Table, count
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import duration, in_a_row, in_digits, period_in_words

_BIASED = {
    "Mean of all patients": "Biased: it counts a censored patient's cost so far as their whole cost.",
    "Mean of complete cases": "Biased: patients who die early are the likeliest to be complete.",
}
CLASSIC = _BIASED | {
    "Bang–Tsiatis": "Right if censoring is independent. Needs only complete patients' totals.",
    "Zhao–Tian": "Right if censoring is independent. More precise, as it adds censored patients' costs.",
    "Strawderman": "Right if censoring is independent and costs are dated. Equals Zhao–Tian.",
    "Lin's intervals": "Right if censoring falls at the ends of intervals; otherwise somewhat low.",
}
_PER_PATIENT = "Discounted cost per patient"
SEVERAL_STATES = Need(lambda analysis: len(analysis.diagram.living) > 1)
NO_COUNTS = Need(lambda analysis: not has_counts(analysis))
_CATEGORIES = Need(
    lambda analysis: analysis.has_records and analysis.records.histories.categories,
    "Costs by category need bills with a category column. Add one to the ledger.",
)
_WITHIN_DATA = Need(lambda analysis: analysis.curves_from is None)
_NO_TREE = Need(
    lambda analysis: analysis.tree is None,
    "The classic estimators are for the patients' own arms, and not a tree's. Remove the tree.",
)


def health_columns(analysis: Analysis, qalys: Estimate, life_years: Estimate) -> list[Column]:
    """Those that there are."""
    columns = [Column("QALYs", qalys)] * analysis.shows_qalys
    return columns + [Column("Life-years", life_years)] * analysis.has_life_years


@exhibit()
def outcomes_table(analysis: Analysis) -> Table:
    npv, *health = (Estimate.joined(*(of_arm[row] for of_arm in analysis.outcomes)) for row in range(3))
    sizes = (
        [Column("Patients", [size or "External comparator" for size in analysis.patients], count)]
        if analysis.has_records and not analysis.tree
        else []
    )
    columns = [
        Column("Arm", analysis.arms),
        *sizes,
        Column("Cost (NPV)", npv, Style(analysis).money),
        *health_columns(analysis, *health),
    ]
    over = "up to the horizon" if analysis.span.has_horizon else "over all paths"
    note = f"Means {over}. {as_discounted(analysis)}"
    return Table(f"Cost{' and health' * (not analysis.compares_costs_alone)} per patient", columns, note)


@exhibit()
def streams_table(analysis: Analysis) -> Table:
    labels, items = [stream.label for stream in analysis.stream_names], Items(analysis)
    table = _breakdown_table(analysis, "Stream", labels, breakdown.streams(analysis))
    whose = [f" on {arm}" * (len(analysis.arms) > 1) for arm in analysis.arms]
    note = _on_lines(analysis, items, dict(zip(whose, items.costs, strict=True)))
    return replace(table, note=f"{table.note} {note}".strip())


@exhibit()
def streams_chart(analysis: Analysis) -> Chart:
    parts = Items(analysis).to_draw(np.array([arm.estimate for arm in breakdown.streams(analysis)]))
    return _breakdown_chart(analysis, "Cost by stream", parts)


@exhibit(_CATEGORIES)
def categories_table(analysis: Analysis) -> Table:
    return _breakdown_table(analysis, "Category", _categories(analysis), breakdown.categories(analysis) or [])


@exhibit(_CATEGORIES)
def categories_chart(analysis: Analysis) -> Chart:
    """Where there are more than colours, the smallest are drawn as one."""
    values, names = breakdown.category_means(analysis).T, _categories(analysis)
    order = np.argsort(-np.abs(values).max(axis=1), kind="stable")[: values.any(axis=1).sum()]
    drawn, others = np.split(order, [len(STREAM_COLOURS)])
    parts = [(names[at], colour, values[at]) for at, colour in zip(drawn, STREAM_COLOURS[::-1], strict=False)]
    if len(others):
        name = the_others(len(others)) if len(others) > 1 else names[others[0]]
        parts.append(("All else" if len(names) - 1 in others else name, GREY, values[others].sum(axis=0)))
    return _breakdown_chart(analysis, f"Cost by {'item' if has_counts(analysis) else 'category'}", parts)


@exhibit(STATES, each=every_arm)
def cumulative_chart(analysis: Analysis, arm: int) -> Chart:
    style = Style(analysis)
    (times, by_arm) = analysis.memo.get("cumulative", lambda: curves.cumulative_streams(analysis))
    series = [
        Series(label, colour, times * style.per_year, values, "area")
        for label, colour, values in Items(analysis).to_draw(by_arm[arm])
    ]
    every = np.array(by_arm)
    extent = float(np.minimum(every, 0).sum(axis=2).min()), float(np.maximum(every, 0).sum(axis=2).max())
    y = replace(style.money_axis("Discounted cost so far"), range=(1.03 * extent[0], 1.03 * extent[1] or 1))
    title = "Cost adding up" + (f": {analysis.arms[arm]}" if len(analysis.arms) > 1 else "")
    begins = analysis.span.begins
    rules = [replace(rule, at=rule.at + begins * style.per_year) for rule in style.end_of_data]
    note = f"Time counts from the root of the tree, and the model begins at {period_in_words(begins)}."
    note *= bool(begins)
    return Chart(title, style.time_axis(), y, series, rules=rules, note=note)


@exhibit(RIVALS, each=headline_pair)
def difference_table(analysis: Analysis, b: int, a: int) -> Table:
    used, items = _in_use([breakdown.streams(analysis)[b], breakdown.streams(analysis)[a]]), Items(analysis)
    name, differences = (
        f"{analysis.arms[b]} vs {analysis.arms[a]}",
        breakdown.stream_differences(analysis, b, a),
    )
    values = [*(analysis.stream_names[row].label for row in used), "Total"]
    columns = [Column("Stream", values), Column(name, differences[[*used, -1]], Style(analysis).money)]
    note = _on_lines(analysis, items, {"": items.costs[b] - items.costs[a]})
    return Table("Difference in cost by stream", columns, note)


@exhibit(RIVALS, each=headline_pair)
def difference_chart(analysis: Analysis, b: int, a: int) -> Chart:
    style, items, note = Style(analysis), Items(analysis), ""
    used = np.flatnonzero(items.costs[[b, a]].any(axis=0))
    sizes = np.abs(items.costs[b] - items.costs[a])[used]
    largest = np.argsort(-sizes)[: min(visible(0 * sizes, sizes).sum(), MOST_ITEMS)]
    if len(largest) < len(used):
        note = f"The {len(largest)} largest of {len(used):,} streams. The table has them all."
        used = np.sort(used[largest])
    differences = breakdown.stream_differences(analysis, b, a, items.of_streams[used])
    labels = [*(items.labels[item] for item in used), "Total"]
    series = []
    for row, colour in enumerate([*(items.colours[item] for item in used), style.arms[b]]):
        bar = differences.blanked(np.arange(len(labels)) != row)
        series.append(Series(labels[row], colour, bar.estimate, None, "bars", bar.lower, bar.upper, False))
    title = f"What makes the difference: {analysis.arms[b]} vs {analysis.arms[a]}"
    x = style.money_axis("Incremental cost per patient")
    return Chart(title, x, Axis(), series, labels, [Rule("x", 0)], note=note)


@exhibit()
def npv_by_rate_chart(analysis: Analysis) -> Chart:
    style, (rates, values) = Style(analysis), curves.npv_by_rate(analysis)
    series = [Series(arm, colour, rates, npvs) for arm, colour, npvs in style.each_arm(values)]
    rule = Rule("x", analysis.settings.valuation.discount_rate, "Chosen")
    x = Axis("Discount rate a year", is_percent=True)
    first = min((step.after for step in analysis.settings.valuation.discount_steps), default=np.inf)
    is_stepped = first < analysis.inputs.last_time
    note = f"The rates after {duration(first)} stay as they are set." if is_stepped else ""
    y = style.money_axis(_PER_PATIENT)
    return Chart("Cost against the discount rate", x, y, series, rules=[rule], note=note)


@exhibit(STATES)
def npv_by_horizon_chart(analysis: Analysis) -> Chart:
    style, (horizons, values) = Style(analysis), curves.npv_by_horizon(analysis)
    series = [
        Series(arm, colour, horizons * style.per_year, npvs) for arm, colour, npvs in style.each_arm(values)
    ]
    rule = Rule("x", analysis.horizon * style.per_year, "Chosen")
    return Chart(
        "Cost against the horizon",
        style.time_axis("Horizon"),
        style.money_axis(_PER_PATIENT),
        series,
        rules=[rule] * bool(analysis.horizon <= horizons[-1] * (1 + 1e-9)) + style.end_of_data,
    )


@exhibit(STATES)
def future_cost_table(analysis: Analysis, time: float = 0.0) -> Table:
    whose, analysis = (
        " These are the arms of the model behind the tree." * bool(analysis.tree),
        analysis.behind,
    )
    style, living = Style(analysis), analysis.diagram.living
    published = ", or that the arm is an external comparator" * bool(analysis.settings.outside_arms)
    by_state = [curves.future_cost(analysis, state, time) for state in living]
    dash = f"A dash means that nobody was observed in the state then{published}."
    if analysis.panel or not analysis.has_records:
        dash = "A dash marks an external comparator." * bool(published)
    layout = (
        "It uses only the patients who were in the state then."
        if analysis.settings.model.landmark and not analysis.panel
        else "It assumes that the future depends on the present state alone (Markov)."
    )
    return Table(
        "Expected future cost by state",
        [
            Column(f"State at {in_digits(time * style.per_year, 4)} {style.time_unit}", living),
            *(
                Column(name, Estimate.joined(*(costs[arm] for costs in by_state)), style.money)
                for arm, name in enumerate(analysis.arms)
            ),
        ],
        f"From then to the horizon, discounted to then, without costs paid at the start. {layout} "
        f"{dash}{whose}".strip(),
    )


@exhibit(RECORDS, TRANSITIONS, _NO_TREE)
def classic_table(analysis: Analysis) -> Table:
    if analysis.curves_from is not None:
        return Table("Classic estimators of the mean cost", [Column("Estimator", [])])
    columns = [
        Column(arm, costs, Style(analysis).money)
        for arm, costs in zip(analysis.arms, breakdown.classic(analysis), strict=True)
    ]
    note = "None of them uses covariates or a chosen starting state."
    if any(np.isnan(costs.estimate).any() for costs in breakdown.classic(analysis)):
        note += (
            " A dash marks an estimator that cannot serve: none allows for late entry, and most need the "
            "cost of censored stays up to censoring."
        )
    return Table(
        "Classic estimators of the mean cost",
        [Column("Estimator", list(CLASSIC)), *columns, Column("When it is right", list(CLASSIC.values()))],
        note,
    )


@exhibit(RECORDS, TRANSITIONS, _NO_TREE, _WITHIN_DATA)
def classic_chart(analysis: Analysis) -> Chart:
    style = Style(analysis)
    series = [
        Series.intervals(arm, colour, costs)
        for arm, colour, costs in style.each_arm(breakdown.classic(analysis))
    ]
    names = [name + " (biased)" * (name in _BIASED) for name in CLASSIC]
    title = "Classic estimators, with 95% intervals"
    return Chart(title, style.money_axis(_PER_PATIENT), Axis(), series, names)


def _categories(analysis: Analysis) -> list[str]:
    return [*analysis.records.histories.categories, TYPED]


def _in_use(by_arm: Sequence[Estimate]) -> list[int]:
    return np.flatnonzero(np.any([costs.estimate for costs in by_arm], axis=0)).tolist()


def _on_lines(analysis: Analysis, items: Items, columns: Mapping[str, Floats]) -> str:
    """A table has an item's part in each state, so this gives the whole. A key says whose it is."""
    if not any(stream.item for stream in items.streams):
        return ""
    sentences, amount = ['A row "While in" leaves out the named items.'], Style(analysis).money
    for item in np.flatnonzero(items.is_joined):
        if wholes := [amount(costs[item]) + whose for whose, costs in columns.items() if costs[item]]:
            sentences.append(f"In all states, {items.labels[item]} comes to {in_a_row(wholes)}.")
    return " ".join(sentences)


def _breakdown_table(
    analysis: Analysis, kind: str, labels: Sequence[str], by_arm: Sequence[Estimate]
) -> Table:
    used = _in_use(by_arm)
    columns = [
        Column(arm, Estimate.joined(costs[used], outcomes[0]), Style(analysis).money)
        for arm, costs, outcomes in zip(analysis.arms, by_arm, analysis.outcomes, strict=True)
    ]
    note = "Discounted, per patient." + " Those with no cost are not shown." * (len(used) < len(labels))
    values = [*(labels[row] for row in used), "Total"]
    return Table(f"Cost by {kind.lower()}", [Column(kind, values), *columns], note)


def _breakdown_chart(analysis: Analysis, title: str, parts: list[tuple[str, str, Floats]]) -> Chart:
    series = [Series(*part, style="bars") for part in parts]
    return Chart(title, Style(analysis).money_axis(_PER_PATIENT), Axis(), series, analysis.arms, stacked=True)
