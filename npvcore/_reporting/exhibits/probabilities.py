"""Where are the patients over time?"""

from dataclasses import replace
from typing import Literal

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import markov
from npvcore._analysis.results import curves
from npvcore._core.flows import Start
from npvcore._errors import Finding
from npvcore._models.records.cohort import FEW_PATIENTS
from npvcore._reporting.chart import Axis, Chart, Rule, Series
from npvcore._reporting.exhibits.exhibit import RECORDS, RIVALS, STATES, every_arm, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table, count, share
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import duration, in_digits

ANY_LIVING = "Any living state"


@exhibit(STATES, each=every_arm)
def occupancy_chart(analysis: Analysis, arm: int, start: Start | None = None) -> Chart:
    start = start or analysis.start
    style, times = Style(analysis), curves.chart_times(analysis, start)
    shares = analysis.states.occupancy(times, start)[arm]
    known = ~np.isnan(shares[:, 0])
    kind: Literal["area", "steps"] = "steps" if _line(analysis) == "step" else "area"
    series = [
        Series(state, colour, times[known] * style.per_year, shares[known, index], kind)
        for index, (state, colour) in enumerate(style.states.items())
    ]
    title = "Where patients are" + (f": {analysis.arms[arm]}" if len(analysis.arms) > 1 else "")
    y = Axis("Share of patients", is_percent=True, range=(0, 1))
    return Chart(title, style.time_axis(), y, series, rules=_ends(analysis), note=_followed(analysis, start))


@exhibit(STATES)
def curve_chart(analysis: Analysis, state: str | None = None, start: Start | None = None) -> Chart:
    start = start or analysis.start
    style, curve = Style(analysis), curves.curve(analysis, state, curves.chart_times(analysis, start), start)
    series = [
        Series.band(arm, colour, curve.times * style.per_year, band, _line(analysis))
        for arm, colour, band in style.each_arm(curve.by_arm)
    ]
    y = Axis("Probability", is_percent=True, from_zero=True)
    title = f"Chance of being in {state}" if state else "Chance of being in a living state"
    return Chart(title, style.time_axis(), y, series, rules=_ends(analysis), note=_bands(analysis, start))


@exhibit(STATES, RIVALS)
def difference_chart(analysis: Analysis, state: str | None, start: Start) -> Chart:
    style, curve = Style(analysis), curves.curve(analysis, state, curves.chart_times(analysis, start), start)
    series = []
    for arm, name in enumerate(analysis.arms):
        if arm != analysis.reference:
            band = curve.difference(arm, analysis.reference)
            label = f"{name} vs {analysis.arms[analysis.reference]}"
            series.append(
                Series.band(label, style.arms[arm], curve.times * style.per_year, band, _line(analysis))
            )
    title = f"Difference in {state or 'living states'}" + (f": {series[0].name}" if len(series) == 1 else "")
    y = Axis("Difference in probability", is_percent=True)
    return Chart(
        title,
        style.time_axis(),
        y,
        series,
        rules=[Rule("y", 0), *_ends(analysis)],
        note=_bands(analysis, start),
    )


@exhibit(RECORDS)
def at_risk_table(analysis: Analysis, state: str | None = None, start: Start | None = None) -> Table:
    start = start or analysis.start
    style, span = Style(analysis), replace(analysis.model.span, horizon=analysis.data_horizon)
    chosen = analysis.settings.output.times if analysis.curves_from is None else None
    times = np.union1d(start.time, span.table_times(chosen, start.time) if start.time < span.horizon else [])
    counts = np.array(curves.at_risk(analysis, None if analysis.panel else state, times, start))
    title = "Numbers at risk in " + (str(state) if state in analysis.diagram.living else "a living state")
    columns = [
        Column(in_digits(time * style.per_year, 4), counted, count)
        for time, counted in zip(times, counts.T, strict=True)
    ]
    note = "Patients still under observation. Where they are few, the curves are uncertain."
    if analysis.panel:
        title = "Patients still followed"
        note = "In any living state, since visits do not show who is in which between them."
    elif start != analysis.start and not analysis.settings.model.landmark:
        note += " The curves learn from all of them, wherever they were before."
    if analysis.tree:
        note += " These are the arms of the records behind the tree."
    return Table(title, [Column(style.time_unit.capitalize(), analysis.trial.arms), *columns], note)


@exhibit(STATES)
def probabilities_table(analysis: Analysis, start: Start | None = None) -> Table:
    start = start or analysis.start
    style, states = Style(analysis), [*analysis.diagram.states, None]
    times = analysis.model.span.table_times(analysis.settings.output.times, start.time)
    by_state = [Estimate.joined(*curves.curve(analysis, state, times, start).by_arm) for state in states]
    columns = [
        Column("Arm", [arm for arm in analysis.arms for _ in times]),
        Column(style.time_unit.capitalize(), np.tile(times * style.per_year, len(analysis.arms)), in_digits),
        *(Column(state or ANY_LIVING, shares, share) for state, shares in zip(states, by_state, strict=True)),
    ]
    return Table("Probability of each state", columns, _with_dashes(_followed(analysis, start), by_state))


@exhibit(STATES)
def time_in_state_table(analysis: Analysis, start: Start | None = None) -> Table:
    style, start = Style(analysis), start or analysis.start
    by_arm = curves.time_in_state(analysis, start)
    columns = [
        Column("State", analysis.diagram.living),
        *(
            Column(arm, years.scaled(style.per_year))
            for arm, years in zip(analysis.arms, by_arm, strict=True)
        ),
    ]
    note = f"{_followed(analysis, start)} Up to the horizon of {duration(analysis.horizon)}, not discounted."
    return Table(f"Mean {style.time_unit} in each state", columns, _with_dashes(note, by_arm))


def _followed(analysis: Analysis, start: Start) -> str:
    """Whom an exhibit is of, if not everyone from the analysis's own start."""
    if start == analysis.start or start.state is None:
        return ""
    when = duration(start.time) if start.time else "the start"
    return f"For those who are in {analysis.diagram.states[start.state]} at {when}, from then on."


def start_warnings(analysis: Analysis, start: Start) -> list[Finding]:
    """Curves from a state rest on those who are observed in it then, and on the Markov property."""
    state = analysis.diagram.states[start.state or 0]
    if analysis.panel:
        text = "That is past the data, where the last period's intensities are taken to carry on."
        return [Finding(text)] if start.time > analysis.records.cohort.follow_up.max() else []
    if analysis.curves_from is not None and start.time > analysis.curves_from:
        return [
            Finding(
                "That is past the data, so these are the fitted curves for a patient who has just entered "
                f"{state}."
            )
        ]
    if not analysis.has_records:
        return []
    analysis = analysis.trial
    counts = curves.at_risk(analysis, state, np.array([start.time]), Start())
    few = [
        f"{arm}: {there[0]:.0f}"
        for arm, there in zip(analysis.arms, counts, strict=True)
        if there[0] < FEW_PATIENTS
    ]
    text = (
        f"Few patients are observed in {state} at that time ({'; '.join(few)}), so the first steps rest on "
        "very little."
    )
    found = [Finding(text)] if few else []
    if not analysis.settings.model.landmark and (dependence := markov.dependence(analysis)):
        can_mend = not markov.arms_without(analysis, start)
        remedies = (markov.LANDMARK,) if can_mend else ()
        found.append(Finding(f"{dependence} These results assume that it does not.", remedies))
    return found


def _bands(analysis: Analysis, start: Start) -> str:
    return f"{_followed(analysis, start)} Shaded bands are 95% intervals at each time.".strip()


def _with_dashes(note: str, estimates: list[Estimate]) -> str:
    if any(np.isnan(each.estimate).any() for each in estimates):
        note += " A dash marks what the patients' follow-up cannot show."
    return note.strip()


def _ends(analysis: Analysis) -> list[Rule]:
    style = Style(analysis)
    return (
        style.end_of_data or [Rule("x", analysis.horizon * style.per_year, "Horizon")] * analysis.is_observed
    )


def _line(analysis: Analysis) -> Literal["step", "line"]:
    return "step" if analysis.is_observed else "line"
