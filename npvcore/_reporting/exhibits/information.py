"""What would further research be worth, and on which inputs?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.information import Information
from npvcore._errors import counted, listing
from npvcore._reporting.chart import Axis, Chart, Series
from npvcore._reporting.exhibits.exhibit import RIVALS, Need, exhibit
from npvcore._reporting.style import Style
from npvcore._reporting.table import Column, Table
from npvcore._words import in_digits, money

_MOST_BARS = 12
_DRAWS = Need(
    lambda analysis: Information.of(analysis).has_draws,
    "Nothing is uncertain, so research has no value. Give some inputs a distribution.",
)
_GROUPS = Need(
    lambda analysis: Information.of(analysis).of_groups,
    "There is no group of inputs. Name one in decision.groups.",
)
_POPULATION = Need(
    lambda analysis: analysis.settings.decision.affected_patients,
    "The size of the population is not known. Give decision.affected_patients.",
)


def affected(analysis: Analysis) -> str:
    """As in "5,000 patients a year over 10 years"."""
    decision = analysis.settings.decision
    patients = in_digits(decision.affected_patients or 0, 11)
    return f"{patients} patients a year over {counted(decision.affected_years, 'year')}"


@exhibit(RIVALS, of=Information.of)
def partial_information_chart(information: Information) -> Chart:
    parts = [(label, value) for label, value in _parts(information)[:_MOST_BARS] if value > 0]
    values = np.array([value for _, value in parts])
    series = [Series("Value of knowing it", "#5E6FB5", values, style="bars", in_legend=False)]
    x = Style(information.analysis).money_axis("Per patient", from_zero=True)
    subject = "input or group" if information.of_groups else "input"
    note = (
        f"The expected value of partial perfect information: the most that a study of that {subject} alone "
        "could be worth."
    )
    labels = [information.in_words(label) for label, _ in parts]
    return Chart("What to study next (EVPPI)", x, Axis(), series if parts else [], labels, note=note)


@exhibit(RIVALS, of=Information.of)
def partial_information_table(information: Information) -> Table:
    worth = information.of_inputs
    amount = Style(information.analysis).money
    columns = [
        Column("Number", list(worth)),
        Column(
            "EVPPI per patient", list(worth.values()), amount, released="Value of knowing it, per patient"
        ),
    ]
    note = f"{_at(information)}, by regression on the draws. The parts do not add up to the whole."
    return Table(
        "Partial value of perfect information (EVPPI)",
        columns,
        note if worth else "no typed number has a distribution.",
    )


@exhibit(RIVALS, _DRAWS, _GROUPS, of=Information.of)
def group_information_table(information: Information) -> Table:
    groups = information.of_groups
    amount = Style(information.analysis).money
    columns = [
        Column("Group", [group.name for group in groups]),
        Column("Inputs", [listing(group.labels, 8) for group in groups]),
        Column("EVPPI per patient", [group.value for group in groups], amount),
    ]
    note = (
        f"{_at(information)}: the most that a study of all of a group's inputs could be worth. The whole "
        f"EVPI is {amount(information.whole)}."
    )
    return Table("Value of information on groups of inputs (EVPPI)", columns, note)


@exhibit(RIVALS, _DRAWS, _POPULATION, of=Information.of)
def population_information_table(information: Information) -> Table:
    assert information.patients is not None
    labels, values = zip(("Everything (EVPI)", information.whole), *_parts(information), strict=True)
    style = Style(information.analysis)
    totals = information.patients * np.array(values)
    columns = [
        Column("Research on", labels),
        Column("Per patient", values, style.money),
        Column("For the population", totals, lambda total: money(total, style.currency)),
    ]
    note = (
        f"{_at(information)}, for {affected(information.analysis)}. Discounted as costs are, they count as "
        f"{information.patients:,.0f} today. A study is not worth doing if it costs more than its row."
    )
    return Table("Value of information for the population", columns, note)


def _parts(information: Information) -> list[tuple[str, float]]:
    """The groups and the single inputs, from the most valuable down."""
    groups = [(f"Group: {group.name}", group.value) for group in information.of_groups]
    return sorted([*groups, *information.of_inputs.items()], key=lambda part: -part[1])


def _at(information: Information) -> str:
    appraisal = information.appraisal
    if appraisal.is_of_costs:
        return "In money saved"
    return f"At {Style(information.analysis).money(appraisal.threshold)} per {appraisal.unit}"
