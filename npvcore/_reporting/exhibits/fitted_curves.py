"""The fitted curves over the data, and all that is needed to rebuild an extrapolation."""

from collections.abc import Iterator
from itertools import pairwise, product

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.curves import curves_end
from npvcore._errors import listing
from npvcore._models.extrapolation.arrow_curves import ArrowCurves, Curve
from npvcore._models.extrapolation.assumptions import assumptions
from npvcore._models.extrapolation.endpoints import DeathShare
from npvcore._models.extrapolation.lifetime import Lifetime
from npvcore._models.extrapolation.one_transition import OneTransition, Shown
from npvcore._models.extrapolation.parameters import Reported
from npvcore._reporting.chart import GREY, Axis, Chart, Mark, Rule, Series
from npvcore._reporting.exhibits.exhibit import CURVES, RECORDS, TRANSITIONS, Choices, exhibit, trial
from npvcore._reporting.exhibits.lifetime import GENERAL, general_survival
from npvcore._reporting.style import STREAM_COLOURS, Style
from npvcore._reporting.table import Column, Table, count, share
from npvcore._settings.section import FAMILIES
from npvcore._words import capitalised, duration, family_label, in_digits, rounded

FAMILY_COLOURS: dict[str, str] = dict(zip(FAMILIES, STREAM_COLOURS, strict=True))
_DATA, _AVERAGE = "#4B5563", "#C2410C"
_MOST_DRAWN = 24
"""Transitions times arms."""


def _transitions_and_arms(analysis: Analysis) -> Choices:
    every = product(range(len(_lifetime(analysis).arrows)), range(len(analysis.trial.arms)))
    return list(every)[:_MOST_DRAWN]


@exhibit(RECORDS, CURVES, of=trial, each=_transitions_and_arms)
def transition_charts(analysis: Analysis, arrow: int, arm: int, to_horizon: bool = True) -> list[Chart]:
    """As survival and as hazard: the sound curves, and the chosen one whatever it is."""
    lifetime, style = _lifetime(analysis), Style(analysis)
    curves_of_transition, chosen = lifetime.arrows[arrow], lifetime.chosen[arrow][arm]
    if (group := curves_of_transition.group_of(arm)) is None:
        return []
    transition = OneTransition.of(
        lifetime, curves_of_transition, group, arm, curves_end(analysis) if to_horizon else None
    )
    lines: dict[str, tuple[Shown, str, Mark]] = {}
    for name, shown in transition.fitted.items():
        if chosen and name == chosen.name:
            lines[f"{capitalised(family_label(name))} (chosen)"] = (
                shown,
                FAMILY_COLOURS.get(name, _AVERAGE),
                "bold",
            )
        elif name in FAMILIES and not group.fitter[name].unsound:
            lines[capitalised(family_label(name))] = (shown, FAMILY_COLOURS[name], "thin")
    if transition.general:
        lines[GENERAL] = (transition.general, GREY, "dashed")
    lines["Data"] = (transition.seen, _DATA, "line")
    whose = f"{curves_of_transition.label}{f', {analysis.arms[arm]}' * (len(analysis.arms) > 1)}"
    x = (
        style.time_axis(f"Time in {curves_of_transition.ends[0]}")
        if curves_of_transition.is_reset
        else style.time_axis()
    )
    rules = [Rule("x", transition.seen.times[-1] * style.per_year, "Data end")] if to_horizon else []
    since = (
        f" from {duration(transition.seen.times[0], 2)}, when enough are at risk,"
        if transition.seen.times[0]
        else ""
    )
    top = max(1.6 * transition.seen.hazard.max(), 1e-9)

    def chart(key: str, y: Axis, note: str) -> Chart:
        series = [
            Series(name, colour, shown.times * style.per_year, getattr(shown, key), kind)
            for name, (shown, colour, kind) in lines.items()
        ]
        return Chart(f"{key.capitalize()}: {whose}", x, y, series, rules=rules, note=note)

    staying = Axis("Not yet moved", is_percent=True, range=(0, 1.02) if to_horizon else None)
    smoothed = "The data are smoothed. The curves are shown before any floor, waning or cure."
    return [
        chart("survival", staying, f"Kaplan–Meier{since} as if no other transition could happen."),
        chart("hazard", Axis("Transitions a year, per patient at risk", range=(0, top)), smoothed),
    ]


@exhibit(RECORDS, CURVES, TRANSITIONS, of=trial)
def fits_table(analysis: Analysis, arrow: int | None = None) -> Table:
    """Of one transition, or of all."""
    lifetime, rows = _lifetime(analysis), list[tuple[str, str, float, float, str]]()
    for transition, each in zip(lifetime.arrows, lifetime.chosen, strict=True):
        if arrow not in (None, transition.arrow) or not transition.groups:
            continue
        found, average = [], lifetime.average(transition)
        for name in FAMILIES:
            fits = [group.fitter[name] for group in transition.groups]
            users = tuple(curve.arm for curve in each if curve and curve.name == name)
            remarks = [f"Chosen{lifetime.where(users)}."] if users else []
            if average and name in average.implausible:
                remarks.append(f"Left out of the average. {average.implausible[name]}")
            elif average and name in average.weights:
                remarks.append(f"{average.weights[name]:.0%} of the average.")
            reasons: dict[str, tuple[int, ...]] = {}
            for group, fit in zip(transition.groups, fits, strict=True):
                if fit.unsound:
                    reasons[fit.unsound] = reasons.get(fit.unsound, ()) + group.arms
            remarks += [f"Unsound{lifetime.where(arms)}. {reason}" for reason, arms in reasons.items()]
            aic, bic = sum(fit.aic for fit in fits), sum(fit.bic for fit in fits)
            found.append((transition.label, capitalised(family_label(name)), aic, bic, " ".join(remarks)))
        rows += sorted(found, key=lambda row: np.nan_to_num(row[2], nan=np.inf))
    transitions, names, aics, bics, said = zip(*rows, strict=True) if rows else [()] * 5
    columns = [
        Column("Family", names),
        Column("AIC", aics, "{:,.1f}".format),
        Column("BIC", bics, "{:,.1f}".format),
        Column("Remark", said),
    ]
    note = "Summed over the arms; lower is better. They judge the fit within the data, and nothing after it."
    return Table(
        "How well each family fits",
        columns if arrow is not None else [Column("Transition", transitions, released="Move"), *columns],
        note,
    )


@exhibit(RECORDS, CURVES, of=trial)
def chosen_table(analysis: Analysis) -> Table:
    lifetime = _lifetime(analysis)
    rows = [
        (
            transition.label,
            _arms(analysis, curve),
            curve.fit.events,
            capitalised(family_label(curve.fit.name))
            + f", with a weight of {in_digits(weight)}" * (weight < 1),
            f"Time in {transition.ends[0]}" if transition.is_reset else "Time since the start",
            _form(analysis, transition, curve),
        )
        for transition, curve, weight in _chosen(lifetime)
    ]
    rows += [
        (
            lifetime.arrows[arrow].label,
            analysis.arms[arm],
            round(fixed.moved.sum()),
            "Fixed length",
            f"Time in {lifetime.arrows[arrow].ends[0]}",
            f"After {in_digits(fixed.length)} years, by a share of {in_digits(fixed.chance)} of those still "
            "there",
        )
        for (arrow, arm), fixed in lifetime.fixed.items()
    ]
    columns = [
        Column(name, [row[place] for row in rows], count if name == "Events" else rounded)
        for place, name in enumerate(("Transition", "Arm", "Events", "Family", "Clock", "Form"))
    ]
    note = "t is in years. A transition that is not listed has a fitted hazard of 0."
    return Table("The chosen curves", columns, note)


def _form(analysis: Analysis, transition: ArrowCurves, curve: Curve) -> str:
    form = curve.fit.family.formula
    if knots := curve.fit.family.knots:
        form += f", with knots at {', '.join(map(in_digits, knots))} years"
    if levels := [level.label(curve.group.design, analysis.arms) for level in curve.zero_levels]:
        form += f"; 0 for {listing(levels, 50)}"
    return form + "; added to the general population's hazard" * transition.is_excess


@exhibit(RECORDS, CURVES, TRANSITIONS, of=trial)
def parameters_table(analysis: Analysis) -> Table:
    lifetime, labels, values, covariances = _lifetime(analysis), [], [], []
    for transition, curve, weight in _chosen(lifetime):
        reported = Reported.of(curve.group, curve.fit)
        whose = f" ({family_label(curve.fit.name)})" * (weight < 1)
        labels += [
            (transition.label, _arms(analysis, curve), f"{number}. {name}{whose}")
            for number, name in enumerate(reported.names, start=1)
        ]
        values += reported.values.tolist()
        covariances += reported.covariance(lifetime.cohort.weighting(lifetime.model)).tolist()
    columns = [
        Column("Transition", [label[0] for label in labels], released="Move"),
        Column("Arm", [label[1] for label in labels]),
        Column("Parameter", [label[2] for label in labels]),
        Column("Estimate", values, in_digits),
    ]
    columns += [
        Column(
            f"Covariance with {at + 1}",
            [row[at] if at < len(row) else None for row in covariances],
            in_digits,
        )
        for at in range(max(map(len, covariances), default=0))
    ]
    note = (
        "Each covariate, and any arm, adds its coefficient to the first parameter. Covariances are sandwich "
        "estimates."
    )
    return Table("Parameters of the chosen curves", columns, note)


@exhibit(RECORDS, CURVES, of=trial)
def assumptions_table(analysis: Analysis) -> Table:
    items = assumptions(_lifetime(analysis))
    columns = [Column("Item", list(items)), Column("Assumption", list(items.values()))]
    return Table("Assumptions past the data", columns)


@exhibit(RECORDS, CURVES, of=trial)
def handover_table(analysis: Analysis) -> Table:
    lifetime = _lifetime(analysis)
    shares = analysis.states.occupancy(np.array([lifetime.start]), analysis.start)
    columns = [
        Column(arm, of_arm[0], "{:.4%}".format) for arm, of_arm in zip(analysis.arms, shares, strict=True)
    ]
    title = f"Where the patients are when extrapolation begins, at {duration(lifetime.start)}"
    return Table(title, [Column("State", analysis.diagram.states), *columns])


@exhibit(RECORDS, CURVES, of=trial)
def general_table(analysis: Analysis) -> Table:
    times = np.arange(0, analysis.horizon + 5 if _lifetime(analysis).expected else 0, 5.0)
    columns = [Column("Years", times, count)]
    columns += [Column(name, alive, share) for name, alive in general_survival(analysis, times).items()]
    return Table("Survival of the general population", columns, "Matched to the patients by age and sex.")


@exhibit(RECORDS, CURVES, of=trial)
def death_shares_table(analysis: Analysis) -> Table:
    lifetime = _lifetime(analysis)
    each = {
        analysis.arms[arm]: transition.shares
        for (_, arm), transition in lifetime.transitions.items()
        if isinstance(transition, DeathShare)
    }
    columns = [
        Column("Years", _periods(lifetime) * bool(each)),
        *(Column(arm, shares, share) for arm, shares in each.items()),
    ]
    return Table("The share of exits from the first state that are deaths", columns)


def _periods(lifetime: Lifetime) -> list[str]:
    edges = [0, *lifetime.cost_periods]
    return [f"{in_digits(low, 4)} to {in_digits(high, 4)}" for low, high in pairwise(edges)] + [
        f"From {in_digits(edges[-1], 4)}"
    ]


@exhibit(RECORDS, CURVES, TRANSITIONS, of=trial)
def carried_table(analysis: Analysis) -> Table:
    carried = analysis.records.carried_costs
    assert carried is not None
    means, periods = carried.means[..., 0], _periods(_lifetime(analysis))
    rows = [
        (stream, period)
        for stream in np.flatnonzero(means.any(axis=(0, 2))).tolist()
        for period in range(len(periods))
    ]
    columns = [
        Column("Cost of", [capitalised(carried.stream_names[stream]) for stream, _ in rows]),
        Column("Years", [periods[period] for _, period in rows]),
        *(
            Column(arm, [of_arm[row] for row in rows], Style(analysis).money)
            for arm, of_arm in zip(analysis.arms, means, strict=True)
        ),
    ]
    note = "Years are on the clock of the state's curves."
    if effects := carried.levels.effects:
        terms, design = effects.model.terms, effects.model.design
        at = ", ".join(
            f"{term} {in_digits(mean)}" for term, mean in zip(design.terms, design.centre, strict=True)
        )
        note += f" The costs are for the mean patient ({at})."
        for subject, coefficients in zip(("a year", "a transition"), effects.coefficients, strict=True):
            if coefficients.any():
                each = zip(terms.names, coefficients / terms.scale, strict=True)
                note += (
                    f" One unit more adds to the {'log ' * effects.model.log_link}cost of {subject}: "
                    f"{', '.join(f'{name} {in_digits(value)}' for name, value in each)}."
                )
    return Table("Observed costs that go on past the data", columns, note)


def _lifetime(analysis: Analysis) -> Lifetime:
    assert analysis.lifetime is not None
    return analysis.lifetime


def _chosen(lifetime: Lifetime) -> Iterator[tuple[ArrowCurves, Curve, float]]:
    """Once for each fit, with its weight in any average."""
    for transition, each in zip(lifetime.arrows, lifetime.chosen, strict=True):
        for curve in {curve.group: curve for curve in each if curve}.values():
            yield from ((transition, part, weight) for part, weight in curve.parts)


def _arms(analysis: Analysis, curve: Curve) -> str:
    return listing((analysis.arms[arm] for arm in curve.group.arms), 20)
