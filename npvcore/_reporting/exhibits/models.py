"""What did the regressions find, and do their assumptions hold?"""

from collections.abc import Sequence

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.cox_diagnostics import Coefficient
from npvcore._analysis.results.diagnostics import Diagnostics
from npvcore._analysis.results.intensities import Intensities
from npvcore._errors import listing
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series
from npvcore._reporting.exhibits.exhibit import RECORDS, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table, count, p_value
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import rounded

_LEVEL = 0.05

_MOST_RATIOS = 60
Fitted = Diagnostics | Intensities


def fitted_to(analysis: Analysis) -> Fitted:
    return Intensities.of(analysis) if analysis.panel else Diagnostics.of(analysis)


@exhibit(RECORDS, of=fitted_to)
def hazard_chart(diagnostics: Fitted) -> Chart:
    hazards = [hazard for hazard in diagnostics.hazards if not np.isnan(hazard.value)]
    left_out, hazards = len(hazards) > _MOST_RATIOS, hazards[:_MOST_RATIOS]
    own_ratios, series = ratios(hazards), []
    for part, colour in _colours(diagnostics).items():
        if (others := np.array([hazard.part != part for hazard in hazards], dtype=bool)).sum() < len(hazards):
            shown = own_ratios.blanked(others)
            series.append(Series.intervals(part, colour, shown))
    labels = [term_in_words(diagnostics, h.term) + f" ({h.part})" * (len(series) > 1) for h in hazards]
    note = (
        "Right of 1, the transition comes sooner, and left of 1, later; for a measurement, the ratio is for "
        "each unit of it. Keep a covariate that matters clinically even if its interval crosses 1."
    )
    if left_out:
        note += f" These are the first {_MOST_RATIOS}; the table has them all."
    title = "Hazard ratios, with 95% intervals" + (f": {series[0].name}" if len(series) == 1 else "")
    x = Axis("Hazard ratio (log scale)", is_log=True)
    return Chart(title, x, Axis(), series, labels, [Rule("x", 1)], note=note + _on_periods(diagnostics))


@exhibit(RECORDS, of=fitted_to)
def hazard_table(diagnostics: Fitted) -> Table:
    hazards = diagnostics.hazards
    note = "A dash marks a term that cannot be estimated: it is constant, repeats others, or is infinite."
    return Table(
        "Hazard ratios",
        [
            Column("Transition", [hazard.part for hazard in hazards]),
            Column("Term", [term_in_words(diagnostics, hazard.term) for hazard in hazards]),
            Column("Hazard ratio", ratios(hazards), lambda value: rounded(value, 4)),
            Column("p-value", [hazard.p_value for hazard in hazards], p_value),
        ],
        (note * any(np.isnan(hazard.value) for hazard in hazards) + _on_periods(diagnostics)).strip(),
    )


def _on_periods(fitted: Fitted) -> str:
    analysis, model = fitted.analysis, fitted.analysis.settings.model
    differs = analysis.panel and model.periods and model.arm_effect == "baseline" and len(analysis.arms) > 1
    return " The arm's ratios are those of the first period." * bool(differs)


@exhibit(RECORDS, of=Diagnostics.of)
def proportionality_table(diagnostics: Diagnostics) -> Table:
    hazards = [hazard for hazard in diagnostics.cox.hazards if not np.isnan(hazard.proportionality_p)]
    failing = [
        f"{term_in_words(diagnostics, h.term)} ({h.part})" for h in hazards if h.proportionality_p < _LEVEL
    ]
    advice = (
        f"The effect of {listing(failing)} seems to change over time. The checks say whether that matters."
        if failing
        else "No effect is seen to change over time, though a small study can miss one."
    )
    columns = [
        Column("Transition", [hazard.part for hazard in hazards]),
        Column("Term", [term_in_words(diagnostics, hazard.term) for hazard in hazards]),
        Column("p-value", [hazard.proportionality_p for hazard in hazards], p_value),
    ]
    note = advice if hazards else "The models have no term to test."
    return Table("Test of proportional hazards", columns, note)


@exhibit(RECORDS, of=Diagnostics.of)
def markov_table(diagnostics: Diagnostics) -> Table:
    tests = diagnostics.cox.markov_tests
    failing = [test.part for test in tests if test.p_value < _LEVEL]
    advice = (
        f"For {listing(failing)}, when a patient entered the state seems to matter. The checks say whether "
        "the results rest on that."
        if failing
        else "When a patient entered a state is not seen to matter, though a small study can miss that."
    )
    columns = [
        Column("Transition", [test.part for test in tests]),
        Column("Hazard ratio for entering a year later", ratios(tests)),
        Column("p-value", [test.p_value for test in tests], p_value),
    ]
    note = advice if tests else "The time of entry never varies, so there is nothing to test."
    return Table("Test of the Markov assumption", columns, note)


@exhibit(RECORDS, of=Diagnostics.of)
def cost_coefficients_table(diagnostics: Diagnostics) -> Table:
    coefficients, model = diagnostics.cost_coefficients, diagnostics.analysis.settings.model
    columns = [
        Column("Model", [coefficient.part for coefficient in coefficients]),
        Column("Term", [coefficient.term for coefficient in coefficients]),
        Column("Coefficient", _estimates(coefficients), lambda value: rounded(value, 4)),
    ]
    if any(row.is_log for row in coefficients):
        own_ratios, is_level = ratios(coefficients), np.array([row.is_level for row in coefficients])
        is_money = np.array([not row.is_log for row in coefficients])
        columns += [
            Column("Cost ratio", own_ratios.blanked(is_level | is_money), lambda value: rounded(value, 3)),
            Column("Cost", own_ratios.blanked(~is_level | is_money), Style(diagnostics.analysis).money),
        ]
    meaning = "money" if model.link == "identity" else "logarithms, and a cost ratio of 1.10 is 10% more cost"
    if model.log_rate and model.link == "identity":
        meaning = "money for transitions, and logarithms for stays"
    note = (
        f"Coefficients are {meaning}; a stream's own term is its level for the average patient, and errors "
        "allow for a patient's several records. If a sign makes no clinical sense, look for a few very "
        "large bills."
    )
    return Table("Cost coefficients", columns, note)


@exhibit(RECORDS, of=Diagnostics.of)
def fit_table(diagnostics: Diagnostics) -> Table:
    fits, money = diagnostics.stream_fits, Style(diagnostics.analysis).money
    return Table(
        "Fitted and observed cost by stream",
        [
            Column("Stream", [fit.stream for fit in fits]),
            Column("Arm", [fit.arm for fit in fits]),
            Column("Complete records", [fit.records for fit in fits], count),
            Column("Observed", [fit.observed for fit in fits], money),
            Column("Fitted", [fit.fitted for fit in fits], money),
        ],
        "Per patient, weighted for censoring and not discounted. Without random effects the two agree by "
        "construction, so judge the fit by the chart.",
    )


def fit_chart(diagnostics: Diagnostics) -> Chart:
    style, colours = Style(diagnostics.analysis), _colours(diagnostics) | Style(diagnostics.analysis).states
    series = [
        Series(name, colours[name], *points, "points") for name, points in diagnostics.calibration.items()
    ]
    ends = np.array([0, max(series.x.max() for series in series)])
    series.append(Series("Perfect fit", GREY, ends, ends, "dashed"))
    note = (
        "Each dot is a fifth of a stream's records, by fitted cost (a year, for stays). If the dots bend "
        "away from the line, try the other link or add terms in time."
    )
    return Chart(
        "Observed against fitted cost",
        style.money_axis("Fitted"),
        style.money_axis("Observed"),
        series,
        note=note,
    )


def censoring_chart(diagnostics: Diagnostics) -> Chart:
    analysis, (times, curves) = diagnostics.analysis, diagnostics.censoring_curves()
    style = Style(analysis)
    series = [
        Series(arm, colour, times * style.per_year, curve, "step")
        for arm, colour, curve in style.each_arm(curves)
    ]
    y = Axis("Chance of still being observed", is_percent=True, range=(0, 1.02))
    rules = [Rule("x", analysis.data_horizon * style.per_year, "Horizon")]
    return Chart("Censoring curve", style.time_axis(), y, series, rules=rules)


@exhibit(RECORDS, of=Diagnostics.of)
def weights_table(diagnostics: Diagnostics) -> Table:
    arms = diagnostics.weights
    advice = (
        "Some patients each stand for more than ten, so shorten the horizon until the largest weight falls."
        if any(arm.largest[0] > 10 for arm in arms)
        else "No patient stands for more than ten, so nothing needs doing."
    )
    return Table(
        "Censoring weights",
        [
            Column("Arm", [arm.arm for arm in arms]),
            Column("Complete patients", [arm.records for arm in arms], count),
            Column("Largest weights", [", ".join(map(rounded, arm.largest)) for arm in arms]),
            Column("Effective sample size", [arm.effective_size for arm in arms], count),
        ],
        "A patient followed to death or to the horizon also stands for those like them who were censored. "
        f"{advice}",
    )


def _estimates(coefficients: Sequence[Coefficient]) -> Estimate:
    return Estimate.normal(np.array([c.value for c in coefficients]), np.array([c.se for c in coefficients]))


def ratios(coefficients: Sequence[Coefficient]) -> Estimate:
    logs = _estimates(coefficients)
    ratio, lower, upper = np.exp(np.clip([logs.estimate, logs.lower, logs.upper], -50, 50))
    return Estimate(ratio, ratio * logs.se, lower, upper)


def _colours(diagnostics: Fitted) -> dict[str, str]:
    analysis = diagnostics.analysis
    streams = zip(analysis.stream_names, Style(analysis).streams, strict=True)
    return {stream.label: colour for stream, colour in streams if stream.kind == "transition"}


def term_in_words(diagnostics: Fitted, term: str) -> str:
    """An indicator reads "B vs A"."""
    arms = diagnostics.analysis.arms
    names = {f"arm={arm}": f"{arm} vs {arms[0]}" for arm in arms}
    for name, covariate in diagnostics.design.covariates.items():
        if levels := covariate.levels:
            names |= {f"{name}={level}": f"{name}: {level} vs {levels[0]}" for level in levels}
    return (
        " × ".join(names.get(part, part) for part in term.split(" × ")) if term not in names else names[term]
    )
