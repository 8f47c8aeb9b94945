"""How severe is the condition, and what does NICE's weight do to the ratios?"""

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.severity import BANDS, Shortfall, weight_for
from npvcore._reporting.exhibits.decision import icer_column, ratio_cell, versus
from npvcore._reporting.exhibits.exhibit import RIVALS, Need, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._words import exact_money, in_digits

SEVERITY = Need(
    lambda analysis: analysis.severity, "QALYs are not weighted for severity. Set decision.severity = true."
)
_SHORTFALL = Need(
    lambda analysis: analysis.severity and analysis.severity.shortfall,
    "The QALY shortfall needs a model with states, population.life_table, population.age and "
    "population.sex. Give them.",
)


@exhibit(SEVERITY, _SHORTFALL)
def shortfall_table(analysis: Analysis) -> Table:
    shortfall = analysis.severity.shortfall if analysis.severity else None
    assert shortfall is not None
    columns = [
        Column("Reference arm", [analysis.arms[analysis.reference]]),
        Column("General population's QALYs", [shortfall.general], "{:.2f}".format),
        Column("Reference arm's QALYs", [shortfall.reference], "{:.2f}".format),
        Column("Absolute shortfall", [shortfall.absolute], lambda qalys: f"{_in_its_band(qalys, 2):.2f}"),
        Column("Proportional shortfall", [shortfall.proportional], lambda of: f"{_in_its_band(of, 3):.1%}"),
        Column("Severity weight", [analysis.weight], in_digits),
    ]
    bands = ", and ".join(f"{weight} from {qalys} or {share:.0%}" for weight, qalys, share in BANDS[::-1])
    notes = [general_population(shortfall), f"By the shortfall, a QALY weighs {bands}."]
    qalys = analysis.outcomes[analysis.reference][1]
    highest, lowest = (
        weight_for(shortfall.general, float(end) + shortfall.uncounted) for end in (qalys.lower, qalys.upper)
    )
    if analysis.settings.decision.severity_weight:
        notes.append("Here the weight is typed.")
    elif shortfall.weight < shortfall.highest_weight:
        whose = "that are not counted" if shortfall.in_the_tree else "of those who outlive the horizon"
        notes.append(f"Here the weight is lower, as it allows for the QALYs {whose}.")
    if qalys.lower < qalys.upper and lowest < highest:
        notes.append(
            f"Within the 95% interval of the reference arm's QALYs, it could be from {in_digits(lowest)} to "
            f"{in_digits(highest)}."
        )
    return Table("QALY shortfall and severity weight", columns, " ".join(notes))


@exhibit(SEVERITY, RIVALS, of=Appraisal.of)
def weighted_ratios_table(appraisal: Appraisal) -> Table:
    analysis, money = appraisal.analysis, Style(appraisal.analysis).money
    plain = [appraisal.joint.increment(arm, analysis.reference) for arm in appraisal.rivals]
    weighted = [appraisal.weighted.increment(arm, analysis.reference) for arm in appraisal.rivals]
    columns = [
        Column("Comparison", [versus(appraisal, arm) for arm in appraisal.rivals]),
        Column("Incremental cost", [one.value[0] for one in plain], money),
        Column("Incremental QALYs", [one.value[1] for one in plain]),
        icer_column(appraisal, [ratio_cell(appraisal, one) for one in plain]),
        Column("Incremental QALYs, weighted", [one.value[1] for one in weighted]),
        Column("Cost per weighted QALY", [ratio_cell(appraisal, one) for one in weighted], money),
    ]
    currency = analysis.settings.valuation.currency
    chosen = exact_money(analysis.settings.decision.threshold, currency)
    note = (
        f"With a weight of {in_digits(analysis.weight)}, setting the cost per weighted QALY against {chosen} "
        f"is the same as setting the ICER against {exact_money(appraisal.threshold, currency)}. All other "
        "results do the second: their QALYs and ratios are not weighted, and their threshold is."
    )
    if analysis.weight == 1:
        note = "The weight is 1, and so changes no result."
    return Table("Ratios with and without the severity weight", columns, note)


def general_population(shortfall: Shortfall) -> str:
    """A sentence on whose QALYs the reference arm's are set against."""
    people = shortfall.people
    assert people.table is not None
    norms = "the typed norms of utility" if people.settings.utility_norms else "Ara and Brazier's utilities"
    return (
        f"The general population is aged {people.mean_age:.0f} on average and {people.share_female:.0%} "
        f"female, with {norms} and the life table of {people.table.source}, and its QALYs are discounted as "
        "the patients' are."
    )


def _in_its_band(shortfall: float, decimals: int) -> float:
    """Rounded, but never up to the edge of a band that it does not reach.

    >>> _in_its_band(11.998, 2), _in_its_band(12.998, 2)
    (11.99, 13.0)
    """
    shown = round(shortfall, decimals)
    is_short = round(shortfall, 9) < shown and any(shown in edges for _, *edges in BANDS)
    return round(shown - 10**-decimals, decimals) if is_short else shown
