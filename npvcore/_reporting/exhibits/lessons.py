"""The charts and tables of the lessons, each with the exact answer drawn in."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.alternatives import by_family, outcomes, survival
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series
from npvcore._reporting.exhibits import costs, decision
from npvcore._reporting.exhibits.fitted_curves import FAMILY_COLOURS
from npvcore._reporting.style import ARM_COLOURS
from npvcore._reporting.table import Column, Table, count, share
from npvcore._settings.section import FamilyName
from npvcore._simulation.faults import two_phase_survival
from npvcore._simulation.lessons import (
    CENSORING_ESTIMATORS,
    HORIZON,
    LONGEST_LIFE,
    LONGEST_SURVIVAL,
    MEAN_RATE,
    PEOPLE,
    VISITED,
    AlarmsLesson,
    CensoringLesson,
    FaultLesson,
    Life,
    LifetimeLesson,
    MeansLesson,
    MissedScoresLesson,
    RatioLesson,
    VisitsLesson,
)
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import capitalised, family_label, in_digits, money, rounded

_COST = Axis("Mean cost over 5 years", prefix="$")
_EXACT, _DARK = "#009E73", "#4B5563"
_DRAWS_SHOWN, _PATHS_SHOWN = 500, 7


def dollars(value: float) -> str:
    return money(value, "$", figures=15)


def life_charts(lives: Mapping[str, Life], qalys: Mapping[str, float]) -> list[Chart]:
    return [
        Chart(
            f"{name}: {in_digits(life.years)} × {in_digits(life.quality)} = {in_digits(qalys[name], 4)} "
            "QALYs",
            Axis("Years", range=(0, LONGEST_LIFE)),
            Axis("Quality", range=(0, 1.1)),
            [Series(name, colour, np.array([0, life.years]), np.full(2, life.quality), "area")],
            rules=[Rule("y", 1, "Full health")],
        )
        for (name, life), colour in zip(lives.items(), ARM_COLOURS, strict=False)
    ]


def ratio_in_words(lesson: RatioLesson) -> tuple[str, str]:
    (cost, qalys), margin = lesson.extra, round(lesson.turning_price - lesson.price, 2)
    value = "Good value" if margin > 0 else "Poor value" if margin < 0 else "Just at the threshold"
    return (
        f"{value}: {dollars(cost)} ÷ {in_digits(qalys, 4)} = {dollars(cost / qalys)} a QALY.",
        f"The answer changes at a price of {dollars(lesson.turning_price)} a year.",
    )


def ratio_chart(lesson: RatioLesson) -> Chart:
    prices = np.array([0, 1.1 * max(40_000, lesson.turning_price)])
    now, turning = np.array([lesson.price]), np.array([lesson.turning_price])
    series = [
        Series("Cost per QALY", ARM_COLOURS[0], prices, lesson.ratio_at(prices), in_legend=False),
        Series("Threshold", GREY, prices, np.full(2, lesson.threshold), "dashed"),
        Series("The answer changes", _EXACT, turning, lesson.ratio_at(turning), "points"),
        Series("This price", ARM_COLOURS[0], now, lesson.ratio_at(now), "labelled", in_legend=False),
    ]
    x, y = Axis("Drug's price a year", prefix="$"), Axis("Cost per QALY (ICER)", prefix="$", from_zero=True)
    return Chart("Below the dashed line, the drug is good value", x, y, series)


def ratio_table(lesson: RatioLesson) -> Table:
    cost, qalys = np.vstack([lesson.joint.values, lesson.extra]).T
    columns = [
        Column("Treatment", ["Usual care", "New drug", "Incremental"]),
        Column("Cost", cost, dollars),
        Column("QALYs", qalys, "{:.2f}".format),
    ]
    return Table("One invented patient", columns)


def ten_patients_table(lesson: CensoringLesson) -> Table:
    histories, sample = lesson.ten.histories, lesson.of_ten
    order = np.argsort(histories.patients.exit, kind="stable")[::-1]
    ending = np.where(
        histories.patients.absorbed, "Died", np.where(sample.complete, "Followed past 5 years", "Censored")
    )
    return Table(
        "The same ten, and their weights",
        [
            Column("Ending", ending[order].tolist()),
            Column("Years seen", histories.times[histories.patients.exit[order]], "{:.1f}".format),
            Column("Cost seen by year 5", sample.costs[order], dollars),
            Column("Weight", sample.weights[order], "{:.2f}".format),
        ],
        "A censored patient hands their weight to those who were followed for longer. The weights add up to "
        "ten.",
    )


def gain_chart(lesson: FaultLesson) -> Chart:
    gains = Estimate.joined(
        *(
            Appraisal.of(analysis).joint.increment(1, 0).combine(np.eye(2)[1:])
            for analysis in lesson.analyses.values()
        )
    )
    series = [Series.intervals("Estimate", ARM_COLOURS[0], gains)]
    rules = [Rule("x", lesson.true_gain, f"Exact: {rounded(lesson.true_gain, 2)}")]
    x = Axis("Extra years of life over 5 years")
    return Chart("The gain, with 95% intervals", x, Axis(), series, list(lesson.analyses), rules)


def crossing_chart(lesson: FaultLesson, rates: Mapping[str, tuple[float, float]]) -> Chart:
    analysis, times = next(iter(lesson.analyses.values())), np.linspace(0, HORIZON, 61)
    fitted, series = analysis.states.occupancy(times, analysis.start), []
    for (arm, phases), colour, shares in zip(rates.items(), ARM_COLOURS, fitted, strict=False):
        series.append(Series(f"{arm}, exact", colour, times, two_phase_survival(*phases, times)))
        series.append(Series(f"{arm}, with one hazard ratio", colour, times, shares[:, 0], "dashed"))
    return Chart("Survival", Axis("Years"), Axis("Alive", is_percent=True, range=(0, 1.02)), series)


def lifetime_charts(lesson: LifetimeLesson) -> list[Chart]:
    analysis, charts = lesson.analysis, []
    seen, sound = float(analysis.records.cohort.follow_up[0]), _sound(lesson)
    for title, end in (("Within the data, they agree", seen), ("Past the data, they part", analysis.horizon)):
        times = np.linspace(0, end, 81)
        series = [
            Series(
                capitalised(family_label(name)), FAMILY_COLOURS[name], times, survival(fit, times)[0], "thin"
            )
            for name, fit in sound.items()
        ]
        series.append(
            Series("Exact", _DARK, times, np.interp(times, lesson.times, lesson.true_survival), "bold")
        )
        rules = [Rule("x", seen, "Data end")] if end > seen else []
        y = Axis("Alive", is_percent=True, range=(0, 1.02))
        charts.append(Chart(title, Axis("Years"), y, series, rules=rules))
    return charts


def lifetime_table(lesson: LifetimeLesson) -> Table:
    assert lesson.analysis.lifetime is not None
    fitter, sound = lesson.analysis.lifetime.arrows[0].groups[0].fitter, _sound(lesson)
    names = sorted(sound, key=lambda name: fitter[name].aic)
    values = [None, *(fitter[name].aic - fitter[names[0]].aic for name in names)]
    columns = [
        Column("Curve", ["Exact", *(capitalised(family_label(name)) for name in names)]),
        Column("AIC above the best", values, "{:.1f}".format),
        Column(
            "Mean years of life",
            [lesson.true_years, *(outcomes(sound[name])[0, 2] for name in names)],
            "{:.1f}".format,
        ),
    ]
    note = "Over 50 years, not discounted. The data cannot tell apart curves whose AIC is within about 4."
    return Table("Fit and result", columns, note)


def _sound(lesson: LifetimeLesson) -> dict[FamilyName, Analysis]:
    return {
        family.family: family.analysis
        for family in by_family(lesson.analysis)
        if family.family and family.analysis
    }


def ten_estimates_chart(lesson: CensoringLesson) -> Chart:
    series = [Series("Estimate", ARM_COLOURS[0], lesson.of_ten.estimates, style="bars")]
    note = "With ten patients, chance hides the bias. Repeated samples show it."
    return Chart(
        "Four estimates from these ten",
        _COST,
        Axis(),
        series,
        CENSORING_ESTIMATORS,
        [_truth(lesson.truth)],
        note=note,
    )


def repeated_samples_chart(lesson: CensoringLesson) -> Chart:
    lower, upper = np.quantile(lesson.repeated, [0.025, 0.975], axis=0)
    series = [
        Series("Mean estimate", ARM_COLOURS[0], lesson.repeated.mean(axis=0), None, "points", lower, upper)
    ]
    note = (
        f"Dots are means, and bars hold 95% of the estimates. {lesson.share_censored:.0%} of the patients "
        "are censored."
    )
    title = f"The four estimates over {len(lesson.repeated)} simulated studies"
    return Chart(title, _COST, Axis(), series, CENSORING_ESTIMATORS, [_truth(lesson.truth)], note=note)


def path_chart(analysis: Analysis, exact: float) -> Chart:
    chart = costs.cumulative_chart(analysis, 0)
    rules = [Rule("y", exact, f"Exact present value: {dollars(exact)}")]
    return replace(
        chart,
        title="One invented patient's cost adding up",
        rules=rules,
        y=replace(chart.y, range=(0, 1.15 * exact)),
    )


def discounting_chart(analysis: Analysis, horizons: Floats, exact: Floats) -> Chart:
    npv, at = analysis.outcomes[0][:1], np.array([analysis.horizon])
    series = [
        Series("Exact, not discounted", GREY, horizons, exact[0], "dashed"),
        Series("Exact, discounted", _EXACT, horizons, exact[1]),
        Series(
            "95% interval", ARM_COLOURS[0], np.repeat(at, 2), np.append(npv.lower, npv.upper), in_legend=False
        ),
        Series("Estimate from 400 simulated patients", ARM_COLOURS[0], at, npv.estimate, "points"),
    ]
    title = "Cost per patient against the horizon"
    return Chart(title, Axis("Horizon (years)"), Axis("Cost per patient", prefix="$"), series)


def plane_charts(analysis: Analysis, truth: Floats) -> tuple[Chart, Chart]:
    appraisal = Appraisal.of(analysis)
    plane = decision.plane_chart(appraisal, Series("Exact answer", _EXACT, truth[1:], truth[:1], "points"))
    curves = decision.acceptability_chart(appraisal)
    truly_best = 1.0 * (appraisal.thresholds * truth[1] > truth[0])
    exact = Series("New drug, if the truth were known", _EXACT, appraisal.thresholds, truly_best, "dashed")
    return plane, replace(curves, series=[*curves.series, exact])


def missed_scores_charts(lesson: MissedScoresLesson) -> list[Chart]:
    colours = (_EXACT, ARM_COLOURS[0])
    means = [
        Series(name, colour, lesson.months, values)
        for (name, values), colour in zip(lesson.means.items(), colours, strict=True)
    ]
    qalys = Estimate.joined(*(analysis.outcomes[0][1] for analysis in lesson.analyses.values()))
    exact = Rule("x", lesson.true_qalys, f"Exact: {lesson.true_qalys:.2f}")
    found = [Series.intervals("Estimate, with its 95% interval", ARM_COLOURS[0], qalys)]
    return [
        Chart("Mean utility at each visit", Axis("Month"), Axis("Utility", range=(0.5, 0.85)), means),
        Chart("QALYs in two years", Axis("QALYs per patient"), Axis(), found, list(lesson.analyses), [exact]),
    ]


def visits_in_words(lesson: VisitsLesson) -> tuple[str, str]:
    (true, as_seen), fit = np.round(lesson.years_ill, 2), lesson.fitted
    return (
        f"Taken as exact, the visits show {as_seen / true:.0%} of the time spent ill.",
        f"Patients were truly ill for {true:.2f} years on average, and seem so for {as_seen:.2f}. From the "
        f"same visits, the panel fit gives {fit.estimate.item():.2f} (95% interval {fit.lower.item():.2f} to "
        f"{fit.upper.item():.2f}).",
    )


def paths_chart(lesson: VisitsLesson) -> Chart:
    paths, seen = (stays[stays["id"] <= _PATHS_SHOWN] for stays in (lesson.paths, lesson.as_seen))
    series, below = [], 0.3
    for state, colour in (("Well", ARM_COLOURS[0]), ("Ill", ARM_COLOURS[1])):
        true, found = (stays[stays["from"] == state] for stays in (paths, seen))
        true_x, found_x = (
            stays[["start", "stop"]].assign(gap=np.nan).to_numpy().ravel() for stays in (true, found)
        )
        row = -found["id"].to_numpy() - below
        series += [
            Series(state, colour, true_x, -true["id"].to_numpy().repeat(3), "thick"),
            Series(f"Taken as {state}", colour, found_x, row.repeat(3), "thin", in_legend=False),
            Series(f"{state} at a visit", colour, found_x[::3], row, "points", in_legend=False),
        ]
    dead = paths[paths["to"] == "Dead"]
    series.append(Series("Dead", _DARK, dead["stop"].to_numpy(), -dead["id"].to_numpy(), "points"))
    note = "Each patient has a bar, and under it their visits. The thin line carries on what a visit found."
    title = "True paths (bars), and what visits show (dots)"
    return Chart(title, Axis("Years", range=(-0.1, HORIZON + 0.1)), Axis(is_hidden=True), series, note=note)


def visit_gaps_chart(by_gap: Mapping[int, VisitsLesson], months: int) -> Chart:
    gaps, (true, as_seen) = np.array(list(by_gap)), np.transpose([one.years_ill for one in by_gap.values()])
    series = [
        Series.band("Panel fit", _EXACT, gaps, Estimate.joined(*(one.fitted for one in by_gap.values()))),
        Series("True paths", GREY, gaps, true, "dashed"),
        Series("Visits taken as exact", ARM_COLOURS[3], gaps, as_seen),
    ]
    x = Axis("Months between visits", range=(0, gaps[-1] + 2))
    y, rules = Axis("Mean years ill, out of five", from_zero=True), [Rule("x", months, "This gap")]
    note = f"The same {VISITED:,} simulated patients at each gap. The band is the fit's 95% interval."
    return Chart("The closer the visits, the less they miss", x, y, series, rules=rules, note=note)


def cycles_table(by_rule: Mapping[str, Analysis]) -> Table:
    """The last is in continuous time."""
    years = np.array([outcomes(analysis)[0, 2] for analysis in by_rule.values()])
    columns = [
        Column("Counted", list(by_rule)),
        Column("Life-years", years),
        Column("Error", years / years[-1] - 1, share),
    ]
    return Table("Years of life over 12 years", columns)


def means_chart(lesson: MeansLesson) -> Chart:
    some = slice(_DRAWS_SHOWN)
    rate = np.array([MEAN_RATE])
    mean = lesson.years.mean()
    above = f"Mean of the draws: {mean:.1f}"
    below = f"At the mean rate: {lesson.at_the_mean:.1f}"
    series = [
        Series("Draws", ARM_COLOURS[0], lesson.rates[some], lesson.years[some], "cloud"),
        Series(below, _DARK, rate, np.array([lesson.at_the_mean]), "labelled", label_below=True),
        Series(above, _EXACT, rate, np.array([mean]), "labelled"),
    ]
    x = Axis("Deaths a year, per person alive", range=(0, 0.5))
    y = Axis("Years of life", range=(0, 20))
    note = f"Each dot is one of the first {_DRAWS_SHOWN} draws. Any that are far out lie off the chart."
    series = [replace(one, in_legend=False) for one in series]
    return Chart("The mean of the draws lies above their curve", x, y, series, note=note)


def means_table(lesson: MeansLesson) -> Table:
    years = {
        "Once, at the mean rate": lesson.at_the_mean,
        f"For {len(lesson.years):,} draws, and averaged": lesson.years.mean(),
        "For endless draws (exact)": lesson.exact,
    }
    columns = [Column("The model is run", list(years)), Column("Life-years", list(years.values()))]
    return Table("Years of life", columns, f"Over {LONGEST_SURVIVAL} years, not discounted.")


def alarms_in_words(lesson: AlarmsLesson) -> tuple[str, str]:
    (found, missed), (alarms, _) = lesson.people
    return (
        f"Of {count(found + alarms)} people who test positive, {count(found)} have the disease.",
        f"Of {PEOPLE:,} people, {count(found + missed)} are ill, and the test finds {count(found)} of them. "
        f"It also alarms {count(alarms)} of the {count(PEOPLE - found - missed)} who are well. So a positive "
        f"result is right {_how_often(lesson)} of the time.",
    )


def _how_often(lesson: AlarmsLesson) -> str:
    return f"{in_digits(100 * lesson.predictive_values[0], 2)}%"


def alarms_charts(lesson: AlarmsLesson) -> list[Chart]:
    (found, _), (alarms, _) = lesson.people
    bars = [
        Series("Ill", ARM_COLOURS[0], np.array([found, np.nan]), style="bars", in_legend=False),
        Series("Well", ARM_COLOURS[1], np.array([np.nan, alarms]), style="bars", in_legend=False),
    ]
    names = [f"Ill, and found: {count(found)}", f"False alarms: {count(alarms)}"]
    x, y = lesson.prevalences, lesson.predictive_values
    curve = [
        Series("This test", ARM_COLOURS[0], x[1:], y[1:], in_legend=False),
        Series(_how_often(lesson), ARM_COLOURS[0], x[:1], y[:1], "labelled", in_legend=False),
    ]
    across = Axis("Prevalence", is_percent=True)
    up = Axis("Positives who are ill", is_percent=True, range=(0, 1.15))
    return [
        Chart("Who tests positive", Axis(f"People, of {PEOPLE:,} tested"), Axis(), bars, names),
        Chart("The same test at other prevalences", across, up, curve),
    ]


def alarms_tree(lesson: AlarmsLesson) -> Chart:
    """Those who test positive are in colour."""
    (found, missed), (alarms, cleared) = lesson.people
    nodes = [
        (f"{PEOPLE:,} tested", 0, 1.5, 0, _DARK),
        (f"{count(found + missed)} ill", 1, 2.5, 0, _DARK),
        (f"{count(alarms + cleared)} well", 1, 0.5, 0, _DARK),
        (f"{count(missed)} missed", 2, 3, 1, _DARK),
        (f"{count(found)} found", 2, 2, 1, ARM_COLOURS[0]),
        (f"{count(alarms)} false alarms", 2, 1, 2, ARM_COLOURS[1]),
        (f"{count(cleared)} cleared", 2, 0, 2, _DARK),
    ]
    lines, points = [], []
    for name, x, y, parent, colour in nodes:
        _, left, level, *_ = nodes[parent]
        lines.append(Series(name, GREY, np.array([left, x]), np.array([level, y]), "thin", in_legend=False))
        points.append(Series(name, colour, np.array([x]), np.array([y]), "labelled", in_legend=False))
    across, up = Axis(range=(-0.45, 2.55), is_hidden=True), Axis(range=(-0.2, 3.6), is_hidden=True)
    return Chart(f"{PEOPLE:,} invented people", across, up, lines + points, note="Rounded to whole people.")


def _truth(value: float) -> Rule:
    return Rule("x", value, f"Exact: {dollars(value)}")
