"""What the checks found, each with its picture."""

from collections.abc import Callable, Sequence
from itertools import cycle

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import accrual, agreement, balance, bills, censoring, hazards, markov, visits
from npvcore._analysis.checks.result import with_remedy
from npvcore._analysis.checks.review import KINDS, UNCHECKABLE, Review
from npvcore._analysis.results import curves
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.cox_diagnostics import Coefficient
from npvcore._analysis.results.diagnostics import CostCoefficient, Diagnostics
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._arrays import Mask
from npvcore._core.diagram import arrow_label
from npvcore._estimation.panel.expected import MOST_PATIENTS, Shares
from npvcore._models.records.cohort import FEW_PATIENTS
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series
from npvcore._reporting.exhibits import lifetime
from npvcore._reporting.exhibits.balance import differences_chart
from npvcore._reporting.exhibits.data import completeness_charts, survival_chart
from npvcore._reporting.exhibits.decision import effects_title
from npvcore._reporting.exhibits.exhibit import PANEL, RECORDS, exhibit, trial
from npvcore._reporting.exhibits.models import fitted_to, ratios, term_in_words
from npvcore._reporting.style import ARM_COLOURS, STREAM_COLOURS, Style
from npvcore._reporting.table import Column, Table, count, share
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import in_digits, lowered

STATUS = {"doubt": "In doubt", "ok": "Not in doubt", "not_applicable": "Does not apply"}
OF_THE_FIT = ("routes_agree", "proportional_hazards", "markov")
"""With states seen at visits, their picture is the observed and expected shares."""


@exhibit()
def checks_table(analysis: Analysis) -> Table:
    results = Review.of(analysis).results
    names = sorted(results, key=lambda name: list(STATUS).index(results[name].status))
    rows = [results[name] for name in names]
    values = [row.message + (f" Remedy: {lowered(row.remedy.label)}." if row.remedy else "") for row in rows]
    columns = [
        Column("Assumption", [KINDS[name].title for name in names]),
        Column("Result", [STATUS[row.status] for row in rows]),
        Column("What was found", values),
    ]
    return Table("Checks of the assumptions", columns, UNCHECKABLE)


def doubts_in_words(analysis: Analysis, with_keys: bool = False) -> list[str]:
    """The weightiest first."""
    texts = []
    for name, weight in Verdict.of(analysis).doubts.items():
        doubt, opening = (
            Review.of(analysis).results[name],
            "A minor doubt" if weight == "minor" else "In doubt",
        )
        remedy = "" if doubt.remedy is None else str(doubt.remedy) if with_keys else f"{doubt.remedy.label}."
        others = "".join(f" {answer}" for answer in doubt.other_answers if with_keys)
        texts.append(f"{opening}: {doubt.message}{f' Remedy: {lowered(remedy)}' * bool(remedy)}{others}")
    return texts


def _shares(analysis: Analysis) -> tuple[Shares, Mask]:
    """With the arms and times at which enough patients are seen."""
    found = visits.shares(analysis)
    return found, found.seen >= np.clip(found.seen.max(axis=1, keepdims=True) / 2, 1, FEW_PATIENTS)


@exhibit(PANEL, of=trial)
def shares_charts(analysis: Analysis) -> list[Chart]:
    (found, is_shown), style, charts = _shares(analysis), Style(analysis), []
    for arm, name in enumerate(analysis.arms):
        shown, series = is_shown[arm], []
        x = found.times[shown] * style.per_year
        for place, (state, colour) in enumerate(style.states.items()):
            observed, expected = (side[arm, shown, place] for side in (found.observed, found.expected))
            series.append(Series(state, colour, x, observed, "points"))
            series.append(Series(f"{state}, expected", colour, x, expected, in_legend=False))
        title = "Observed and expected shares" + f": {name}" * (len(analysis.arms) > 1)
        y = Axis("Share of patients", is_percent=True, range=(0, 1.02))
        note = "Dots are observed, and lines are what the model expects of the same patients and visits."
        charts.append(Chart(title, style.time_axis(), y, series, note=note))
    return charts


@exhibit(PANEL, of=trial)
def shares_table(analysis: Analysis) -> Table:
    (found, shown), style = _shares(analysis), Style(analysis)
    arms, times = np.nonzero(shown)
    columns = [
        *[Column("Arm", [analysis.arms[arm] for arm in arms])] * (len(analysis.arms) > 1),
        Column(f"Time ({style.time_unit})", found.times[times] * style.per_year, in_digits),
        Column("Patients seen", found.seen[shown], count),
    ]
    for place, state in enumerate(analysis.diagram.states):
        columns.append(Column(f"{state}: observed", found.observed[shown][:, place], share))
        columns.append(Column(f"{state}: expected", found.expected[shown][:, place], share))
    note = (
        "A living state's share is survival times its share of the visits near that time, one for each "
        "patient. The model follows the same patients from their own first visits."
    ) + f" They are about {MOST_PATIENTS:,}, drawn at random." * (
        len(analysis.records.histories) > MOST_PATIENTS
    )
    return Table("Observed and expected shares in each state", columns, note)


def _in_doubt(analysis: Analysis) -> list[tuple[str]]:
    """A report on visits shows the observed and expected shares in any case."""
    return [(name,) for name in Review.of(analysis).doubts if not (analysis.panel and name in OF_THE_FIT)]


@exhibit(RECORDS, each=_in_doubt)
def pictures(analysis: Analysis, name: str) -> list[Chart]:
    """None for a check that does not apply."""
    if Review.of(analysis).results[name].status == "not_applicable":
        return []
    if analysis.panel and name in OF_THE_FIT:
        return shares_charts(analysis.trial)
    return [
        chart
        for chart in _PICTURES[name](analysis if name == "extrapolation" else analysis.trial)
        if chart.series
    ]


def _followed(analysis: Analysis) -> list[Chart]:
    if (found := censoring.picture(analysis)) is None:
        return []
    style, series = Style(analysis), []
    for arm, colour in enumerate(style.arms):
        for half, name in enumerate(found.halves):
            label = f"{analysis.arms[arm]}, {name}" if len(analysis.arms) > 1 else name
            series.append(
                Series(
                    label,
                    colour,
                    found.times * style.per_year,
                    found.curves[half, arm],
                    "dashed" if half else "line",
                )
            )
    y = Axis("Chance of still being observed", is_percent=True, range=(0, 1.02))
    note = "If dropout is unrelated to this covariate, an arm's two curves run together."
    return [Chart("Who stays in the study", style.time_axis(), y, series, note=note)]


def _last_bills(analysis: Analysis) -> list[Chart]:
    chances = np.sort(bills.last_bills(analysis.records.histories.while_covered)[1])
    grid = np.linspace(0, 1, 101)
    series = [
        Series(
            "These patients",
            ARM_COLOURS[0],
            100 * grid,
            np.searchsorted(chances, grid) / max(len(chances), 1),
        ),
        Series("Bills at random, to the end", GREY, 100 * grid, grid, "dashed"),
    ]
    x, y = Axis("Chance of a last bill so early (%)"), Axis("Patients with a lower chance", is_percent=True)
    note = (
        "A jump at the left edge is patients whose bills stopped. Regular bills keep the curve below the "
        "line."
    )
    return [Chart("How early each patient's bills end", x, y, series, note=note)]


def _paid_and_fitted(analysis: Analysis) -> list[Chart]:
    assert analysis.panel and analysis.panel.costs
    style, series = Style(analysis), []
    for arm, (name, colour) in enumerate(zip(analysis.arms, cycle(ARM_COLOURS), strict=False)):
        times, paid, fitted = analysis.panel.costs.over_time(arm, 8)
        times, paid, fitted = times * style.per_year, paid / style.per_year, fitted / style.per_year
        series.append(Series(f"{name}: paid", colour, times, paid, "points"))
        series.append(Series(f"{name}: fitted", colour, times, fitted, "dashed"))
    y = style.money_axis(f"Cost a {style.time_unit[:-1]} alive", from_zero=True)
    note = "Observed costs between rows, at the middle of each gap. The dots should keep to their line."
    return [Chart("Paid and fitted costs", style.time_axis(), y, series, note=note)]


def _cost_by_length(analysis: Analysis) -> list[Chart]:
    style, series = Style(analysis), []
    for group, colour in zip(accrual.picture(analysis), cycle(STREAM_COLOURS), strict=False):
        ends = np.array([0, group.length.max()])
        series.append(Series(group.name, colour, group.length * style.per_year, group.cost, "points"))
        series.append(
            Series(
                f"{group.name}, if even",
                colour,
                ends * style.per_year,
                ends * group.rate,
                "dashed",
                in_legend=False,
            )
        )
    note = (
        "Each dot is a tenth of the totals, by length. Money that falls evenly puts them on the dashed line; "
        "a lump lifts the short ones above it."
    )
    x = style.time_axis(
        "Length of follow-up"
        if analysis.records.cohort.as_read.histories.totals == "patient"
        else "Length of stay"
    )
    y = style.money_axis("Mean total", from_zero=True)
    return [Chart("Cost against length", x, y, series, note=note)]


def _effect_over_time(analysis: Analysis) -> list[Chart]:
    style, diagnostics, term = Style(analysis), Diagnostics.of(analysis), hazards.drifting_most(analysis)
    times, values, errors = diagnostics.cox.effect_over_time(term)
    model = diagnostics.events.intensity_model
    constant = np.exp(
        diagnostics.fit.events.intensities.coefficients[term.arrow, term.column] / model.scale[term.column]
    )
    local = np.exp(np.clip(values, -20, 20))
    local_ratios = Estimate.normal(local, local * np.minimum(errors, 2), "log")
    series = [
        Series.band("Period by period", ARM_COLOURS[0], times * style.per_year, local_ratios),
        Series("As the model has it", GREY, times[[0, -1]] * style.per_year, np.full(2, constant), "dashed"),
    ]
    title = (
        f"Hazard ratio over time: {term_in_words(diagnostics, term.name)} "
        f"({arrow_label(*analysis.diagram.arrows[term.arrow])})"
    )
    note = (
        "From the Schoenfeld residuals, with 95% bands, for the effect that drifts most. The model takes it "
        "as flat."
    )
    return [Chart(title, style.time_axis(), Axis("Hazard ratio (log scale)", is_log=True), series, note=note)]


def _ratio_chart(
    title: str, labels: Sequence[str], coefficients: Sequence[Coefficient], note: str
) -> list[Chart]:
    found = ratios(coefficients)
    series = [Series.intervals("Ratio", ARM_COLOURS[0], found)] if labels else []
    x = Axis("Ratio (log scale)", is_log=True)
    return [Chart(title, x, Axis(), series, labels, [Rule("x", 1)], note=note)]


def _interactions(analysis: Analysis) -> list[Chart]:
    every = [
        row for some in hazards.interactions(analysis).values() for row in some if np.isfinite(row.value)
    ]
    shown = [row for row in every if not isinstance(row, CostCoefficient) or row.is_log]
    labels = [f"{term_in_words(fitted_to(analysis), row.term)} ({row.part})" for row in shown]
    return _ratio_chart(
        "How the treatment's effect differs", labels, shown, "At 1, it is the same for all patients."
    )


def _entry_effects(analysis: Analysis) -> list[Chart]:
    tests = markov.entry_effects(analysis)
    note = "At 1, the time already spent in the state makes no difference."
    return _ratio_chart(
        "Hazard ratio for entering the state a year later", [test.part for test in tests], tests, note
    )


def _at_risk(analysis: Analysis) -> list[Chart]:
    style, times = Style(analysis), np.linspace(0, analysis.data_horizon, 121)
    if analysis.panel:
        found = visits.shares(analysis)
        x, y = found.times * style.per_year, Axis("Patients", from_zero=True)
        series = [Series(name, colour, x, seen) for name, colour, seen in style.each_arm(found.seen)]
        return [Chart("Patients with a visit near each time", style.time_axis(), y, series)]
    counts = {
        state: curves.at_risk(analysis, state, times, analysis.start) for state in analysis.diagram.living
    }
    return [
        Chart(
            "Patients under observation" + (f": {name}" if len(analysis.arms) > 1 else ""),
            style.time_axis(),
            Axis("Patients", from_zero=True),
            [
                Series(state, style.states[state], times * style.per_year, by_arm[arm], "step")
                for state, by_arm in counts.items()
            ],
            rules=[Rule("y", FEW_PATIENTS, "Ten patients")],
        )
        for arm, name in enumerate(analysis.arms)
    ]


def _rivals(analysis: Analysis) -> list[Chart]:
    appraisal, style, charts = Appraisal.of(analysis), Style(analysis), []
    every = {"As analysed": analysis} | {
        rival.name: with_remedy(analysis, rival.change) for rival in agreement.rivals(analysis)
    }
    for row, axis in ((0, style.money_axis("Cost")), (appraisal.effect_row, Axis(effects_title(appraisal)))):
        series = []
        for (name, side), colour in zip(every.items(), ARM_COLOURS, strict=False):
            found = Estimate.joined(*(outcomes[row] for outcomes in side.outcomes))
            series.append(Series.intervals(name, colour, found))
        charts.append(Chart(f"{axis.title} by each method", axis, Axis(), series, analysis.arms))
    return charts[: 1 if appraisal.is_of_costs else 2]


_PICTURES: dict[str, Callable[[Analysis], list[Chart]]] = {
    "balance": lambda analysis: [differences_chart(analysis, balance.picture(analysis))],
    "immortal_time": lambda analysis: [survival_chart(analysis.records.cohort)],
    "bills": _last_bills,
    "scores": lambda analysis: completeness_charts(analysis.records.cohort),
    "censoring": _followed,
    "accrual": lambda analysis: (_paid_and_fitted if analysis.panel else _cost_by_length)(analysis),
    "proportional_hazards": _effect_over_time,
    "effect_modification": _interactions,
    "markov": _entry_effects,
    "support": _at_risk,
    "routes_agree": _rivals,
    "extrapolation": lambda analysis: [lifetime.survival_chart(analysis), lifetime.choices_chart(analysis)],
}
