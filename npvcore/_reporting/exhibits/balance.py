"""Do the weights make the arms alike, and what do they cost?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._models.records.balance import MOST_DIFFERENCE, Balance, Precision, overlap, traits_of
from npvcore._reporting.chart import GREY, Axis, Chart, Rule, Series
from npvcore._reporting.exhibits.exhibit import RECORDS, exhibit, trial
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table, count, share


@exhibit(RECORDS, of=trial)
def balance_chart(analysis: Analysis) -> Chart:
    return differences_chart(analysis, _balance(analysis))


def differences_chart(analysis: Analysis, balance: Balance) -> Chart:
    before, after = balance.differences
    is_weighted = not np.allclose(before, after)
    series = [Series("As observed", GREY, before, None, "points")]
    if is_weighted:
        series.append(Series("After weighting", Style(analysis).arms[0], after, None, "points"))
    note = "The widest gap between two arms, in standard deviations. What was not measured cannot be shown."
    return Chart(
        "How far apart the arms are at the start",
        Axis(
            "Standardised difference", range=(-0.02, 1.15 * balance.differences.max(initial=MOST_DIFFERENCE))
        ),
        Axis(),
        series if len(analysis.arms) > 1 and balance.names else [],
        balance.names,
        [Rule("x", MOST_DIFFERENCE, "Usual limit")],
        note=note,
    )


@exhibit(RECORDS, of=trial)
def balance_table(analysis: Analysis) -> Table:
    balance, columns = _balance(analysis), []
    for when, means, differences in zip(
        ("observed", "weighted"), balance.means, balance.differences, strict=True
    ):
        columns += [
            Column(f"{arm}, {when}", of_arm) for arm, of_arm in zip(analysis.arms, means.T, strict=True)
        ]
        if len(analysis.arms) > 1:
            columns.append(Column(f"Difference, {when}", differences, "{:.2f}".format))
    note = "Means, or shares for levels. Differences are in standard deviations."
    return Table("Balance", [Column("At the start", balance.names), *columns], note if balance.names else "")


@exhibit(RECORDS, of=trial)
def overlap_charts(analysis: Analysis) -> list[Chart]:
    """With two arms, the chance of one says it all."""
    weighting, arms, charts = analysis.records.weighting, analysis.arms, []
    for arm in range(len(arms) == 2, len(arms)) if weighting.propensity else ():
        edges, shares = overlap(analysis.records.cohort, weighting, arm)
        series = [
            Series(name, colour, edges, np.append(share, share[-1]), "step")
            for name, colour, share in zip(arms, Style(analysis).arms, shares, strict=True)
        ]
        title = "Overlap of the arms" + (f": {arms[arm]}" if len(arms) > 2 else "")
        x = Axis(f"Chance of getting {arms[arm]}, given the covariates", is_percent=True, range=(0, 1))
        note = "Where one arm has patients and another next to none, weights cannot make them alike."
        charts.append(
            Chart(title, x, Axis("Share of the arm", is_percent=True, from_zero=True), series, note=note)
        )
    return charts


@exhibit(RECORDS, of=trial)
def precision_table(analysis: Analysis) -> Table:
    precision = Precision.of(analysis.records.cohort, analysis.records.weighting)
    columns = [
        Column("Arm", analysis.arms),
        Column("Patients", precision.patients.tolist(), count),
        Column("Effective sample size", precision.effective, count),
        Column("Share of the heaviest patient", precision.largest, share),
    ]
    note = (
        "Uneven weights cost precision: an arm is worth its effective size in equal patients. None is "
        "trimmed."
    )
    return Table("What the weights cost", columns, note)


def _balance(analysis: Analysis) -> Balance:
    histories, weighting = analysis.records.histories, analysis.records.weighting
    return Balance.of(histories, weighting, traits_of(histories, weighting.design.covariates))
