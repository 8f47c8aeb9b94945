"""What did the fit to the visits find?"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from npvcore._analysis.results.intensities import Intensities
from npvcore._core.diagram import arrow_label
from npvcore._reporting.exhibits.exhibit import PANEL, Need, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._valuation.uncertainty import Estimate
from npvcore._words import describe_profile, duration, in_a_row, in_digits

_BILLS = Need(
    lambda analysis: analysis.panel and analysis.panel.costs,
    "The data hold no costs after the first visit. Add a column of costs, or a table of bills.",
)


@exhibit(PANEL, of=Intensities.of)
def intensities_table(found: Intensities) -> Table:
    labels = [arrow_label(*arrow) for arrow in found.analysis.diagram.arrows]
    note = "Transitions a year, per patient in the state. They are rates and not chances, so they can pass 1."
    return _by_period(found, "Intensities of the transitions", "Transition", labels, found.rates, note)


@exhibit(PANEL, of=Intensities.of)
def mean_stays_table(found: Intensities) -> Table:
    style, living = Style(found.analysis), found.analysis.diagram.living

    def stays(arm: int, period: int) -> Estimate:
        return found.mean_stays(arm, period).scaled(style.per_year)

    note = "From entering the state to leaving it, with no horizon"
    note += ", if the period's intensities held throughout." if found.periods[1:] else "."
    return _by_period(found, f"Mean {style.time_unit} of one stay", "State", living, stays, note)


@exhibit(PANEL, _BILLS, of=Intensities.of)
def state_costs_table(found: Intensities) -> Table:
    analysis, diagram, style = found.analysis, found.analysis.diagram, Style(found.analysis)
    stay, changes = f"A {style.time_unit[:-1]} in", sorted(set(found.route.model.intervals))
    scale = style.per_year ** -np.append(1.0 * diagram.is_living, np.ones(len(changes)))
    labels = [f"{stay if state in diagram.living else 'Entering'} {state}" for state in diagram.states]
    labels += [f"{stay} any living state before {duration(time)}, on top" for time in changes]
    columns = [
        Column(name, costs.scaled(scale), style.money)
        for arm, name in enumerate(analysis.arms)
        if (costs := found.costs(arm)) is not None
    ]
    note = (
        "Fitted to what was paid between visits, for all the arm's patients. They are not discounted, and "
        "typed prices add to them. The costs of other transitions fall into the states'."
    )
    return Table("Fitted cost of each state", [Column("Cost of", labels), *columns], note)


def _by_period(
    found: Intensities,
    title: str,
    kind: str,
    labels: list[str],
    estimate: Callable[[int, int], Estimate],
    note: str,
) -> Table:
    starts, periods = found.periods, range(len(found.periods))
    names = [f"{in_digits(a)} to {duration(b)}" for a, b in pairwise(starts)]
    names.append(f"After {duration(starts[-1])}")
    columns = [
        *[Column("Period", [name for name in names for _ in labels])] * (len(periods) > 1),
        Column(kind, labels * len(periods)),
        *(
            Column(name, Estimate.joined(*(estimate(arm, period) for period in periods)))
            for arm, name in enumerate(found.analysis.arms)
        ),
    ]
    return Table(title, columns, f"{note} {_whose(found)}".strip())


def _whose(found: Intensities) -> str:
    profile, model = found.route.profile, found.analysis.settings.model
    traits = [describe_profile(profile)] * bool(profile)
    if others := [name for name in model.of_hazards if name in found.design.covariates.keys() - profile]:
        traits.append(f"average {in_a_row(others)}")
    return f"For a patient with {', and '.join(traits)}." * bool(traits)
