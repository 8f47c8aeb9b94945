"""Which arm is worth it, and how sure are we?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.curves import curves_end
from npvcore._arrays import Floats
from npvcore._decision import ratio
from npvcore._decision.frontier import Standing
from npvcore._decision.joint import NOTHING_UNCERTAIN, Increment
from npvcore._errors import InputError
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series
from npvcore._reporting.exhibits.exhibit import HEALTH, RIVALS, STATES, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table, share
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import capitalised, in_digits, money

_CLOUD_POINTS = 500
_STATUS = {
    "frontier": "On the frontier",
    "dominated": "Dominated",
    "extendedly_dominated": "Extendedly dominated",
}


def versus(appraisal: Appraisal, b: int, a: int | None = None) -> str:
    return f"{appraisal.arms[b]} vs {appraisal.arms[appraisal.analysis.reference if a is None else a]}"


def ratio_cell(appraisal: Appraisal, increment: Increment) -> float | str:
    """In words where health is given up for a saving, since a high ratio is then the good one."""
    icer = increment.icer
    if isinstance(icer, float) and increment.value[1] < 0:
        return f"{Style(appraisal.analysis).money(icer)} saved per {appraisal.unit} lost"
    return icer


def effects_title(appraisal: Appraisal) -> str:
    return "QALYs" if appraisal.unit == "QALY" else "Life-years"


def effect_columns(appraisal: Appraisal, effects: Sequence[float] | Floats | Estimate) -> list[Column]:
    """One, or none where costs alone are compared."""
    return [Column(effects_title(appraisal), effects)] * (not appraisal.is_of_costs)


def best_title(appraisal: Appraisal) -> str:
    return capitalised(appraisal.merit.removeprefix("the "))


def at_threshold(appraisal: Appraisal) -> str:
    """To follow "the best value"."""
    at = f" at {Style(appraisal.analysis).money(appraisal.threshold)} per {appraisal.unit}"
    return at * (not appraisal.is_of_costs)


def incremental_columns(
    appraisal: Appraisal, cost: Floats | Estimate, effect: Floats | Estimate
) -> list[Column]:
    return [
        Column("Incremental cost", cost, Style(appraisal.analysis).money, released="Extra cost"),
        Column(f"Incremental {appraisal.unit}s", effect, released=f"Extra {appraisal.unit}s"),
    ][: 1 if appraisal.is_of_costs else 2]


def icer_column(appraisal: Appraisal, ratios: Sequence[float | str | None], against: str = "") -> Column:
    name, money = f"Cost per {appraisal.unit}", Style(appraisal.analysis).money
    return Column(f"{name} (ICER) {against}".strip(), ratios, money, released=f"{name} {against}".strip())


@exhibit(of=Appraisal.of)
def incremental_table(appraisal: Appraisal) -> Table:
    style, standings, joint = Style(appraisal.analysis), appraisal.standings, appraisal.joint
    order = [standing.arm for standing in standings]
    if appraisal.is_of_costs:
        return _from_the_cheapest(appraisal, order)

    def step(standing: Standing) -> Floats:
        return (
            np.full(2, np.nan)
            if standing.comparator is None
            else joint.increment(standing.arm, standing.comparator).value
        )

    steps = np.array([step(standing) for standing in standings])
    values = [None if s.comparator is None else versus(appraisal, s.arm, s.comparator) for s in standings]
    name = f"Cost per {appraisal.unit} (ICER)"
    return Table(
        "Fully incremental comparison",
        [
            Column("Arm", [appraisal.arms[arm] for arm in order]),
            Column("Cost", joint.values[order, 0], style.money),
            Column(effects_title(appraisal), joint.values[order, 1]),
            Column("Status", [_STATUS[standing.status] for standing in standings]),
            Column("Comparison", values),
            *incremental_columns(appraisal, steps[:, 0], steps[:, 1]),
            Column(name, [standing.icer for standing in standings], style.money),
        ],
        "From the cheapest up. Dominated: another arm costs no more and does at least as well. Extendedly "
        "dominated: a mix of two others does better for the money.",
    )


def _from_the_cheapest(appraisal: Appraisal, order: list[int]) -> Table:
    money, joint = Style(appraisal.analysis).money, appraisal.joint
    more = Estimate.joined(*(joint.increment(arm, order[0]).combine(np.eye(2)[:1]) for arm in order))
    columns = [
        Column("Arm", [appraisal.arms[arm] for arm in order]),
        Column("Cost", joint.values[order, 0], money),
        Column("More than the cheapest", more.blanked(np.arange(len(order)) == 0), money),
    ]
    if joint.draws is not None:
        chances = joint.acceptability(np.zeros(1))[0][0]
        columns.append(Column("Chance of being the cheapest", chances[order], share))
    return Table("Costs compared", columns, "Per patient, from the cheapest up.")


@exhibit(RIVALS, of=Appraisal.of)
def reference_table(appraisal: Appraisal) -> Table:
    style, increments = Style(appraisal.analysis), _increments(appraisal)
    cost, effect = (Estimate.joined(*(extra.combine(row) for extra in increments)) for row in np.eye(2))
    benefit = Estimate.joined(*(extra.net_benefit(np.array([appraisal.threshold])) for extra in increments))
    title = "Each arm against the reference"
    columns = [
        Column("Comparison", [versus(appraisal, arm) for arm in appraisal.rivals]),
        *incremental_columns(appraisal, cost, effect),
    ]
    if appraisal.is_of_costs:
        return Table(title, columns, "Below zero, the arm saves money.")
    return Table(
        title,
        [*columns, Column("Net benefit", benefit, style.money)],
        f"Net benefit (INMB) is the incremental {appraisal.unit}s at {style.money(appraisal.threshold)} "
        "each, less the incremental cost. Above zero, the arm is worth its cost.",
    )


@exhibit(RIVALS, HEALTH, of=Appraisal.of)
def ratio_table(appraisal: Appraisal) -> Table:
    style, increments = Style(appraisal.analysis), _increments(appraisal)
    columns = [
        Column("Comparison", [versus(appraisal, arm) for arm in appraisal.rivals]),
        icer_column(appraisal, [step.icer for step in increments]),
        Column("Reading", [_reading(extra, appraisal.unit) for extra in increments]),
    ]
    methods = {"Fieller": ratio.fieller} if increments[0].covariance is not None else {}
    if increments[0].draws is not None and not increments[0].is_normal:
        methods["Bootstrap" if appraisal.analysis.replicates else "Draws"] = ratio.percentile
    for name, method in methods.items():
        lower, upper = zip(*(limits(method(extra)) for extra in increments), strict=True)
        columns += [
            Column(f"{name}: lower 95%", lower, style.money),
            Column(f"{name}: upper 95%", upper, style.money),
        ]
    note = (
        "A limit is unbounded when it is possible that the effects are equal; read the net benefit instead."
    )
    return Table("Cost-effectiveness ratios", columns, note if methods else "")


def limits(interval: ratio.RatioInterval) -> tuple[float | str, float | str]:
    def shown(end: float | None) -> float | str:
        if end is None:
            return "unbounded"
        return interval.negative_means if end < 0 else end

    return shown(interval.lower), shown(interval.upper)


def on_the_contest(appraisal: Appraisal) -> str:
    """Of three arms or more: the two that are compared, and any other that comes closer to the best."""
    (b, a), names = appraisal.headline_pair, appraisal.arms
    benefit = appraisal.joint.net_benefit(appraisal.threshold)
    best, second = np.argsort(-benefit, kind="stable")[:2].tolist()
    if {best, second} == {b, a}:
        return f"The decision rests on {names[b]} against {names[a]}."
    lead = Style(appraisal.analysis).money(benefit[best] - benefit[second])
    return (
        f"The ratio is that of {names[b]} against {names[a]}, but the closest contest is between "
        f"{names[best]} and {names[second]}, whose net benefit is {lead} less."
    )


@exhibit(RIVALS, HEALTH, of=Appraisal.of)
def plane_chart(appraisal: Appraisal, *marks: Series, with_frontier: bool = True) -> Chart:
    """Every arm against the one that the verdict compares with: of three or more, a neighbour of the best."""
    style = Style(appraisal.analysis)
    origin = appraisal.headline_pair[1] if appraisal.rivals else 0
    places = appraisal.joint.values - appraisal.joint.values[origin]
    series, extent = [], [places, *(np.column_stack([np.asarray(mark.y), mark.x]) for mark in marks)]
    for arm in (arm for arm in range(len(places)) if arm != origin):
        increment = appraisal.joint.increment(arm, origin)
        name, colour = versus(appraisal, arm, origin), style.arms[arm]
        if increment.draws is not None and (outline := increment.ellipse()) is not None:
            cloud = increment.draws[:_CLOUD_POINTS]
            series.append(
                Series(f"{name}: draws", colour, cloud[:, 1], cloud[:, 0], "cloud", in_legend=False)
            )
            series.append(
                Series(f"{name}: 95% ellipse", colour, outline[:, 1], outline[:, 0], in_legend=False)
            )
            extent += [cloud, outline]
    low, high = np.vstack(extent).min(axis=0), np.vstack(extent).max(axis=0)
    margin = np.where(high > low, 0.14 * (high - low), 1.0)
    low, high = low - margin, high + margin
    line = np.array([low[1], high[1]])
    if appraisal.threshold:
        line = np.clip(line, low[0] / appraisal.threshold, high[0] / appraisal.threshold)
    label = f"{money(appraisal.threshold, style.currency, 9)} per {appraisal.unit}"
    series.append(Series(label, GREY, line, appraisal.threshold * line, "dashed"))
    if len(edge := [s.arm for s in appraisal.standings if s.status == "frontier"]) > 1 and with_frontier:
        series.append(Series("Frontier", "#6B7078", places[edge, 1], places[edge, 0]))
    series += [
        Series(name, colour, place[1:], place[:1], "labelled", in_legend=False, label_below=not place.any())
        for name, colour, place in style.each_arm(places)
    ]
    against = f"vs {appraisal.arms[origin]}"
    reading = "Below the dashed line, an arm is worth its incremental cost."
    if len(places) > 2:
        reading = f"{on_the_contest(appraisal)} The best arm lies furthest below the dashed line."
    return Chart(
        "Cost-effectiveness plane",
        Axis(f"Incremental {appraisal.unit}s {against}", range=(low[1], high[1])),
        replace(style.money_axis(f"Incremental cost {against}"), range=(low[0], high[0])),
        [*series, *marks],
        rules=[Rule("x", 0), Rule("y", 0)],
        note=reading
        + " Dots are draws of the probabilistic sensitivity analysis (PSA), and an ellipse holds about 95%."
        * (appraisal.joint.draws is not None),
    )


@exhibit(RIVALS, HEALTH, of=Appraisal.of)
def benefit_by_threshold_chart(appraisal: Appraisal) -> Chart:
    estimates = [extra.net_benefit(appraisal.thresholds) for extra in _increments(appraisal)]
    return _benefit_chart(
        appraisal,
        "willingness to pay",
        _willingness(appraisal),
        appraisal.thresholds,
        estimates,
        [_chosen(appraisal)],
    )


@exhibit(RIVALS, STATES, of=Appraisal.of)
def benefit_by_horizon_chart(appraisal: Appraisal) -> Chart:
    style, estimates = Style(appraisal.analysis), list(appraisal.net_benefit_by_horizon.values())
    horizons = appraisal.analysis.model.span.horizons
    shown = slice(max(int(np.searchsorted(horizons, curves_end(appraisal.analysis) * (1 - 1e-9))) + 1, 2))
    horizons, estimates = horizons[shown] * style.per_year, [estimate[shown] for estimate in estimates]
    return _benefit_chart(
        appraisal, "the horizon", style.time_axis("Horizon"), horizons, estimates, style.end_of_data
    )


@exhibit(RIVALS, HEALTH, of=Appraisal.of)
def acceptability_chart(appraisal: Appraisal) -> Chart:
    if appraisal.joint.draws is None:
        return Chart("Acceptability curves (CEAC)", Axis(), Axis(), [])
    style, thresholds, chances = Style(appraisal.analysis), appraisal.thresholds, appraisal.acceptability[0]
    best = np.array([appraisal.joint.best(threshold) for threshold in thresholds])
    series = [Series(name, colour, thresholds, chance) for name, colour, chance in style.each_arm(chances.T)]
    series += [
        Series(
            f"{appraisal.arms[arm]} on the frontier",
            style.arms[arm],
            thresholds,
            np.where(best == arm, chances[:, arm], np.nan),
            "thick",
            in_legend=False,
        )
        for arm in np.unique(best)
    ]
    y = Axis("Chance of being the best value", is_percent=True, range=(-0.02, 1.02))
    note = "The thick line is the frontier (CEAF): the arm with the highest expected net benefit."
    if appraisal.analysis.has_two_bases and not appraisal.analysis.is_by_draws:
        note = "The thick line is the arm with the highest net benefit at the typed values."
    return Chart(
        "Acceptability curves (CEAC)",
        _willingness(appraisal),
        y,
        series,
        rules=[_chosen(appraisal)],
        note=note,
    )


@exhibit(RIVALS, HEALTH, of=Appraisal.of)
def information_chart(appraisal: Appraisal) -> Chart:
    series = [
        Series("Value of perfect information", "#5E6FB5", appraisal.thresholds, appraisal.acceptability[1])
    ] * (appraisal.joint.draws is not None)
    y = Style(appraisal.analysis).money_axis("Per patient", from_zero=True)
    note = "The most that further research could be worth, for each patient whom the decision affects."
    title = "Expected value of perfect information (EVPI)"
    return Chart(title, _willingness(appraisal), y, series, rules=[_chosen(appraisal)], note=note)


@exhibit(RIVALS, HEALTH, of=Appraisal.of)
def benefit_by_threshold_table(appraisal: Appraisal) -> Table:
    estimates = [extra.net_benefit(appraisal.thresholds) for extra in _increments(appraisal)]
    return _benefit_table(appraisal, Column("Willingness to pay", appraisal.thresholds), estimates)


@exhibit(RIVALS, STATES, of=Appraisal.of)
def benefit_by_horizon_table(appraisal: Appraisal) -> Table:
    estimates = list(appraisal.net_benefit_by_horizon.values())
    values = appraisal.analysis.model.span.horizons
    return _benefit_table(appraisal, Column("Horizon (years)", values), estimates)


@exhibit(RIVALS, of=Appraisal.of)
def draws_table(appraisal: Appraisal) -> Table:
    if appraisal.joint.draws is None:
        raise InputError(f"There are no draws. {NOTHING_UNCERTAIN}")
    count, arms, _ = appraisal.joint.draws.shape
    cost, effect = appraisal.joint.draws.reshape(-1, 2).T
    draw = Column("Draw", np.repeat(np.arange(count) + 1, arms).tolist())
    arm = Column("Arm", appraisal.arms * count)
    return Table("Draws", [draw, arm, Column("Cost", cost), *effect_columns(appraisal, effect)])


@exhibit(RIVALS, of=Appraisal.of)
def acceptability_table(appraisal: Appraisal, thresholds: Floats | None = None) -> Table:
    style = Style(appraisal.analysis)
    if appraisal.is_of_costs:
        thresholds = np.zeros(1)
    elif thresholds is None:
        thresholds = (appraisal.threshold or appraisal.thresholds[-1] / 2) * np.linspace(0, 2, 5)
    chances, information = appraisal.joint.acceptability(thresholds)
    columns = [
        Column(f"Willingness to pay per {appraisal.unit}", thresholds, style.money),
        Column("Best arm", [appraisal.arms[appraisal.joint.best(threshold)] for threshold in thresholds]),
        *(
            Column(f"Chance: {name}", chance, share)
            for name, chance in zip(appraisal.arms, chances.T, strict=True)
        ),
        Column("EVPI per patient", information, style.money, released="Value of information per patient"),
    ]
    first = int(appraisal.is_of_costs)
    if appraisal.joint.draws is None:
        return Table("The best arm", columns[first:2], NOTHING_UNCERTAIN)
    if appraisal.is_of_costs:
        note = "The EVPI is the most that further research could save, for each patient affected."
        return Table("Chance of being the cheapest, and value of information", columns[first:], note)
    return Table("Acceptability and value of information", columns)


def _increments(appraisal: Appraisal) -> list[Increment]:
    return [appraisal.joint.increment(arm, appraisal.analysis.reference) for arm in appraisal.rivals]


def _reading(increment: Increment, unit: str) -> str:
    if isinstance(icer := increment.icer, float):
        return f"Paid per {unit} gained" if increment.value[1] > 0 else f"Saved per {unit} lost"
    return {"dominant": "No dearer and no worse", "dominated": "No cheaper and no better"}.get(
        icer, "The same"
    )


def _willingness(appraisal: Appraisal) -> Axis:
    return Style(appraisal.analysis).money_axis(f"Willingness to pay per {appraisal.unit}")


def _chosen(appraisal: Appraisal) -> Rule:
    weight = appraisal.analysis.weight
    return Rule("x", appraisal.threshold, "Chosen" if weight == 1 else f"Chosen × {in_digits(weight)}")


def _benefit_table(appraisal: Appraisal, first: Column, estimates: list[Estimate]) -> Table:
    pairs = zip(appraisal.rivals, estimates, strict=True)
    columns = [Column(versus(appraisal, arm), values) for arm, values in pairs]
    return Table(capitalised(appraisal.gain), [first, *columns])


def _benefit_chart(
    appraisal: Appraisal, against: str, axis: Axis, x: Floats, estimates: list[Estimate], rules: list[Rule]
) -> Chart:
    style = Style(appraisal.analysis)
    series = [
        Series.band(versus(appraisal, arm), style.arms[arm], x, band)
        for arm, band in zip(appraisal.rivals, estimates, strict=True)
    ]
    gain = capitalised(appraisal.gain)
    y = style.money_axis(series[0].name if len(series) == 1 else f"{gain} per patient")
    note = f"Above zero, the arm {'saves money' if appraisal.is_of_costs else 'is worth its cost'}."
    note += " Bands are 95% intervals." * (appraisal.joint.draws is not None)
    return Chart(f"{gain} against {against}", axis, y, series, rules=[Rule("y", 0), *rules], note=note)
