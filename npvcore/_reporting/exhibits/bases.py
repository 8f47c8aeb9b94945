"""Does the mean of the draws give the answer that the typed values give?"""

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.bases import NAMES, estimates_by
from npvcore._decision.frontier import Standing, frontier
from npvcore._reporting.exhibits.decision import best_title, effect_columns
from npvcore._reporting.exhibits.exhibit import exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._words import capitalised

_TITLE = "Deterministic and probabilistic (PSA) results"


@exhibit(of=Appraisal.of)
def bases_table(appraisal: Appraisal) -> Table:
    """Every arm on each basis, from the cheapest up. It has no rows where the two cannot differ."""
    analysis = appraisal.analysis
    money = Style(analysis).money
    bases, arms, costs, effects, ratios, best = [], [], [], [], [], []
    for basis, name in NAMES.items() if analysis.has_two_bases else ():
        joint = estimates_by(appraisal, basis)
        for standing in frontier(*joint.values.T):
            bases.append(capitalised(name.removeprefix("the ")))
            arms.append(analysis.arms[standing.arm])
            costs.append(float(joint.values[standing.arm, 0]))
            effects.append(float(joint.values[standing.arm, 1]))
            ratios.append(_ratio(standing))
            best.append("Yes" if standing.arm in joint.equals(appraisal.threshold) else "No")
    columns = [
        Column("By", bases),
        Column("Arm", arms),
        Column("Cost", costs, money),
        *effect_columns(appraisal, effects),
    ]
    if appraisal.rivals and analysis.has_costs:
        columns += [Column(f"Cost per {appraisal.unit} (ICER)", ratios, money)] * (not appraisal.is_of_costs)
        columns.append(Column(best_title(appraisal), best))
    note = (
        "The two differ where the results are curved in an uncertain number, or its draws are not centred "
        "on its value. Agencies ask for the mean, as "
        "the result of the probabilistic sensitivity analysis (PSA). All other figures are by "
        f"{NAMES[analysis.settings.decision.basis]}."
    )
    return Table(_TITLE, columns, note)


def _ratio(standing: Standing) -> float | str | None:
    return standing.icer if standing.status == "frontier" else standing.status.replace("_", " ")
