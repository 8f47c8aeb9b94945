"""Where cost decides: which arm is the cheapest, and how much might it save?"""

import numpy as np

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._reporting.chart import Axis, Chart, Rule, Series
from npvcore._reporting.exhibits.exhibit import RIVALS, Need, exhibit
from npvcore._reporting.style import Style

COST_DECIDES = Need(lambda analysis: Appraisal.of(analysis).cost_decides)
_CHANCES = np.linspace(0.995, 0.005, 199)


@exhibit(RIVALS, COST_DECIDES, of=Appraisal.of)
def cost_chart(appraisal: Appraisal) -> Chart:
    style, costs = Style(appraisal.analysis), appraisal.joint.values[:, 0]
    order = np.argsort(costs, kind="stable")
    series = [
        Series(name, colour, cost * (order == arm), style="bars", in_legend=False)
        for arm, (name, colour, cost) in enumerate(style.each_arm(costs))
    ]
    labels = [f"{appraisal.arms[arm]}: {style.money(costs[arm])}" for arm in order]
    x = style.money_axis("Cost per patient")
    return Chart(
        "What a patient costs", x, Axis(), series, labels, stacked=True, note="From the cheapest up."
    )


@exhibit(RIVALS, COST_DECIDES, of=Appraisal.of)
def saving_chart(appraisal: Appraisal) -> Chart:
    """Of the cheapest arm against each other whose difference is uncertain."""
    style, best = Style(appraisal.analysis), appraisal.joint.best(0)
    series = []
    for arm, name in enumerate(appraisal.arms):
        if (draws := appraisal.joint.increment(arm, best).draws) is not None and np.ptp(draws[:, 0]):
            amounts = np.quantile(draws[:, 0], 1 - _CHANCES)
            series.append(Series(f"Against {name}", style.arms[arm], amounts, _CHANCES))
    return Chart(
        f"How much {appraisal.arms[best]} might save",
        style.money_axis("Saving per patient"),
        Axis("Chance of saving at least this", is_percent=True, range=(0, 1.02)),
        series,
        rules=[Rule("x", 0)],
        note="From the draws of the probabilistic sensitivity analysis (PSA). Left of zero, it costs more.",
    )
