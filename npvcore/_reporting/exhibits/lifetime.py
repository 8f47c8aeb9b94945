"""What happens after follow-up, and how much hangs on that?"""

from contextlib import suppress
from itertools import compress

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import other_best, outcomes_of
from npvcore._analysis.results import alternatives, curves
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.back_test import BackTest
from npvcore._arrays import Floats
from npvcore._decision.joint import Joint
from npvcore._errors import InputError, Remedy
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series, spans, visible
from npvcore._reporting.exhibits.costs import health_columns
from npvcore._reporting.exhibits.decision import (
    at_threshold,
    best_title,
    effect_columns,
    icer_column,
    incremental_columns,
    ratio_cell,
    versus,
)
from npvcore._reporting.exhibits.exhibit import CURVES, RECORDS, STATES, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table, share
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import capitalised, duration, family_label, in_a_row, lowered, rounded

GENERAL, _LIKE = "General population", "People like those in "
_MILESTONES = np.array([5.0, 10.0, 20.0])
_ALIVE = Axis("Alive", is_percent=True, range=(0, 1.02))


def share_sentence(analysis: Analysis) -> str:
    """How much of the gain, or of one arm's effect, lies past the data."""
    (whole, later), unit = alternatives.past_the_data(analysis), Appraisal.of(analysis).unit
    measure = "cost" if analysis.compares_costs_alone else f"{unit}s"
    subject = f"the difference in {measure}" if len(analysis.arms) > 1 else f"a patient's {measure}"
    if whole and 0 <= later / whole <= 1:
        return f"{later / whole:.0%} of {subject} is extrapolated, and was not seen in the study."
    if analysis.compares_costs_alone:
        amount = Style(analysis).money
        return f"The difference is {amount(whole - later)} in the study, and {amount(later)} after it."
    return (
        f"The difference is {rounded(whole - later, 2)} {unit}s in the study, and {rounded(later, 2)} after "
        "it."
    )


@exhibit(STATES)
def survival_chart(analysis: Analysis) -> Chart:
    """Beside records, of the arms that the curves are fitted to, and not of a tree's."""
    analysis = analysis.behind if analysis.has_records else analysis
    style, start = Style(analysis), analysis.start
    curve = curves.curve(analysis, None, curves.chart_times(analysis, start), start)
    times = curve.times * style.per_year
    series = [Series.band(arm, colour, times, band) for arm, colour, band in style.each_arm(curve.by_arm)]
    for name, alive in general_survival(analysis, curve.times).items():
        colour = style.arms[analysis.arms.index(name.removeprefix(_LIKE))] if name != GENERAL else GREY
        series.append(Series(name, colour, times, alive, "dashed"))
    note = "Bands are 95% intervals."
    if (lifetime := analysis.lifetime) and style.end_of_data:
        allowed = []
        if any(average and len(average.weights) > 1 for average in map(lifetime.average, lifetime.arrows)):
            allowed.append("the choice of curve")
        if lifetime.settings.drift or lifetime.settings.turning:
            allowed.append("risks that change in ways that no model foresees")
        note += (
            f" Past the data, they allow for {' and for '.join(allowed)}."
            if allowed
            else f" Past the data, they hold only if the fitted {lifetime.fitted} are right."
        )
    return Chart("Survival", style.time_axis(), _ALIVE, series, rules=style.end_of_data, note=note)


@exhibit(RECORDS, CURVES)
def choices_chart(analysis: Analysis) -> Chart:
    """For each choice, how far its alternatives move the result down and up."""
    appraisal, style = Appraisal.of(analysis), Style(analysis)
    every = (*alternatives.by_family(analysis, must_fit_well=True), *alternatives.by_assumption(analysis))
    others = [(other.plain_label, other.analysis) for other in every if other.analysis]
    values = np.array([_cost_and_effect(appraisal, one) for one in (analysis, *(one for _, one in others))])
    if appraisal.rivals and analysis.has_costs:
        now, *shown = _difference(appraisal, values) @ [-1, appraisal.threshold]
        axis, rules = style.money_axis(f"{capitalised(appraisal.gain)} per patient"), [Rule("x", 0)]
        title = f"What the decision hangs on: {versus(appraisal, *appraisal.headline_pair)}"
        note = "Each bar changes one choice. A bar that crosses zero would change the decision."
    else:
        each = _difference(appraisal, values) if appraisal.rivals else values[:, 0]
        now, *shown = each[:, int(not appraisal.is_of_costs)]
        axis = Axis(f"Incremental {appraisal.unit}s" if appraisal.rivals else f"{appraisal.unit}s")
        axis = style.money_axis("Cost per patient") if appraisal.is_of_costs else axis
        rules = []
        title, note = "What the result hangs on", "Each bar changes one choice."
    labels, low, high = spans(zip((label for label, _ in others), shown, strict=True), now)
    drawn = visible(low, high)
    series = [
        Series(name, colour, ends[drawn], style="bars", in_legend=False)
        for name, colour, ends in (("Lowest", "#CC6677", low), ("Highest", "#88CCEE", high))
        if drawn.any()
    ]
    if not drawn.all():
        note += f" These hardly move it: {in_a_row([lowered(label) for label in compress(labels, ~drawn)])}."
    rules.append(Rule("x", now, "Now"))
    return Chart(title, axis, Axis(), series, list(compress(labels, drawn)), rules, base=now, note=note)


@exhibit(RECORDS, CURVES)
def choices_table(analysis: Analysis) -> Table:
    """The recommended settings that the analysis follows."""
    settings, choices = analysis.settings_as_given, []
    every_key = [
        (name, key)
        for name in ("extrapolation", "population")
        for key in type(getattr(settings, name)).model_fields
    ]
    if settings.extrapolation and (settings.extrapolation.family == "average" or analysis.panel):
        with suppress(InputError):  # A table that needs no sex may have none.
            choices = analysis.records.recommended(settings, every_key).choices
    columns = [
        Column("Choice", [choice.label for choice in choices]),
        Column("Why", [choice.reason for choice in choices]),
        Column("In the analysis file", [Remedy("", {choice.path: choice.value}).keys for choice in choices]),
    ]
    return Table("Recommended settings in use", columns, "" if choices else "none.")


@exhibit(RECORDS, CURVES)
def families_table(analysis: Analysis) -> Table:
    appraisal, style, every = Appraisal.of(analysis), Style(analysis), _every(analysis)
    values = np.array([_cost_and_effect(appraisal, other) for other in every.values()])
    columns = [Column(_heading(analysis), list(every))]
    notes = []
    if appraisal.rivals:
        joints, extra = [Joint(pairs) for pairs in values], _difference(appraisal, values)
        ratios = [ratio_cell(appraisal, joint.increment(*appraisal.headline_pair)) for joint in joints]
        columns += incremental_columns(appraisal, extra[:, 0], extra[:, 1])
        if analysis.has_costs:
            columns += [icer_column(appraisal, ratios)] * (not appraisal.is_of_costs)
            columns.append(
                Column(
                    best_title(appraisal),
                    [analysis.arms[joint.best(appraisal.threshold)] for joint in joints],
                )
            )
        at = at_threshold(appraisal)
        notes.append(f"{versus(appraisal, *appraisal.headline_pair)}{at and ','}{at}.")
    else:
        columns += [
            Column("Cost", values[:, 0, 0], style.money),
            *effect_columns(appraisal, values[:, 0, 1]),
        ]
    families = alternatives.by_family(analysis)
    if unusable := [family_label(str(one.family)) for one in families if one.analysis is None]:
        notes.append(f"Cannot be used for every transition: {', '.join(unusable)}.")
    if poor := [family_label(str(one.family)) for one in families if one.analysis and not one.fits_well]:
        notes.append(
            "These fit some transition poorly or implausibly, so the chart and the verdict try them only on "
            f"the other transitions: {', '.join(poor)}."
        )
    for other in alternatives.by_assumption(analysis):
        lifetime = other.analysis and other.analysis.lifetime
        if other.choice == "Waning" and lifetime and lifetime.reference is not None:
            notes.append(f"The effect would wane to that of {analysis.model_arms[lifetime.reference]}.")
    return Table("The result under other choices", columns, " ".join(notes))


@exhibit(RECORDS, CURVES)
def survival_table(analysis: Analysis) -> Table:
    every = {name: other.behind for name, other in _every(analysis).items()}
    note = "Ask a clinician which of these are plausible."
    note += " These are the arms of the model behind the tree." * bool(analysis.tree)
    analysis = analysis.behind
    style = Style(analysis)
    times = (
        _MILESTONES[analysis.horizon >= _MILESTONES]
        if analysis.horizon >= _MILESTONES[1]
        else np.array([analysis.horizon])
    )
    names, values = list(every), [alternatives.survival(other, times) for other in every.values()]
    if general := list(general_survival(analysis, times).values()):
        names.append(GENERAL)
        values.append(np.array([general[like % len(general)] for like in analysis.like]))
    columns = [
        Column(
            f"{f'{arm}, ' * (len(style.arms) > 1)}{duration(time)}",
            [alive[number, at] for alive in values],
            share,
        )
        for number, arm in enumerate(analysis.arms)
        for at, time in enumerate(times)
    ]
    title = "Survival under other choices"
    return Table(title, [Column(_heading(analysis), names), *columns], note)


def back_test_chart(test: BackTest) -> Chart:
    style, times, series = Style(test.seen), np.linspace(0, test.seen.horizon, 61), []
    predicted = curves.curve(test.predicted, None, times, test.predicted.start).by_arm
    seen = alternatives.survival(test.seen, times)
    for arm, colour, band, real in zip(test.seen.arms, style.arms, predicted, seen, strict=True):
        whose, later = f"{arm}, " * (len(seen) > 1), band.blanked(times < test.cut - times[1])
        series.append(Series(capitalised(f"{whose}as seen"), colour, times * style.per_year, real))
        series.append(
            Series.band(capitalised(f"{whose}extrapolated"), colour, times * style.per_year, later, "dashed")
        )
    note = "The dashed curves know nothing of what happened after the cut. Bands are their 95% intervals."
    rules = [Rule("x", test.cut * style.per_year, "Cut")]
    return Chart("Back-test of survival", style.time_axis(), _ALIVE, series, rules=rules, note=note)


@exhibit(RECORDS, CURVES, of=BackTest.of)
def back_test_table(test: BackTest) -> Table:
    arms, end = test.seen.arms, np.array([test.seen.horizon])

    def results(analysis: Analysis) -> list[Estimate]:
        alive = curves.curve(analysis, None, end, analysis.start).by_arm
        return [
            Estimate.joined(share, outcomes) for share, outcomes in zip(alive, analysis.outcomes, strict=True)
        ]

    every = [row for pair in zip(results(test.predicted), results(test.seen), strict=True) for row in pair]
    alive, cost, qalys, years = (Estimate.joined(*(found[row] for found in every)) for row in range(4))
    columns = [
        Column("Arm", [arm for arm in arms for _ in range(2)]),
        Column("Source", ["Extrapolated", "Seen"] * len(arms)),
        Column("Alive at the end", alive, share),
        Column("Cost", cost, Style(test.seen).money),
        *health_columns(test.seen, qalys, years),
    ]
    note = (
        f"From the first {duration(test.cut, 3)} to {duration(test.seen.horizon, 3)}. A good result says "
        "little about decades later; a bad one is a warning."
    )
    return Table("Back-test", columns, note)


def general_survival(analysis: Analysis, times: Floats) -> dict[str, Floats]:
    """The general population's survival, or that for each arm, by its name."""
    if not (analysis.has_records and (general := analysis.records.general)):
        return {}
    names = [_LIKE + arm for arm in analysis.trial.arms] if general.is_by_arm else [GENERAL]
    pairs = zip(names, general.of_arms, strict=False)
    return {name: people.expected.survival(times) for name, people in pairs if people.expected}


def _heading(analysis: Analysis) -> str:
    return "Choice" if analysis.panel else "Curves"


def _every(analysis: Analysis) -> dict[str, Analysis]:
    """A family on some transitions alone has a row only where it makes another arm the best value."""
    deciding = (
        family
        for family in alternatives.by_family(analysis, must_fit_well=True)
        if family.analysis and other_best(analysis, outcomes_of(family.analysis, analysis))
    )
    others = (*alternatives.by_family(analysis), *deciding, *alternatives.by_assumption(analysis))
    return {"As chosen": analysis} | {other.label: other.analysis for other in others if other.analysis}


def _cost_and_effect(appraisal: Appraisal, analysis: Analysis) -> Floats:
    return appraisal.analysis.inputs.compared(alternatives.outcomes(analysis))


def _difference(appraisal: Appraisal, values: Floats) -> Floats:
    b, a = appraisal.headline_pair
    return np.asarray(values[:, b] - values[:, a])
