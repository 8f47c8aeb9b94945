"""A methods paragraph and a list of assumptions, written from the settings that were used."""

import re

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.information import Information
from npvcore._decision.joint import NOTHING_UNCERTAIN
from npvcore._errors import counted, listing
from npvcore._parameters.draws import DRAWS
from npvcore._parameters.extents import changes_with_time
from npvcore._parameters.parameter import Parameter
from npvcore._reporting.exhibits.exhibit import exhibit
from npvcore._reporting.exhibits.information import affected
from npvcore._reporting.exhibits.prices import as_discounted
from npvcore._reporting.exhibits.severity import general_population
from npvcore._reporting.exhibits.valuing import (
    how_counted,
    how_valued,
    left_out,
    sources_of_unit_costs,
    value_set,
)
from npvcore._reporting.table import Column, Table
from npvcore._words import duration, in_a_row, in_digits, money

_MOST_NAMED = 12
CHEERS = {
    "perspective": ("Perspective", "Whose costs count: the hospital's, the health service's or society's?"),
    "price_year": ("Price year", "Which year's prices are the costs in?"),
    "price_source": ("Source of prices", "Where do the prices and unit costs come from?"),
    "utility_source": ("Source of utilities", "Which instrument, and whose preferences?"),
    "population": ("Population and setting", "Who are the patients, and where were they treated?"),
    "funding": ("Funding and interests", "Who paid for the study, and are there conflicts of interest?"),
}
"""What the CHEERS 2022 checklist asks for and the data cannot tell."""


@exhibit()
def context_table(analysis: Analysis) -> Table:
    stated = {key: getattr(analysis.settings.report, key) for key in CHEERS}
    note = "The data cannot tell these. Complete them before the report goes out."
    if (year := analysis.settings.valuation.price_year) and {str(year)} != set(
        re.findall(r"\d{4}", stated["price_year"])
    ):
        note += " The price year is that of the prices, and not the one typed for the report." * bool(
            stated["price_year"]
        )
        stated["price_year"] = str(year)
    if names := left_out(analysis):
        stated["perspective"] = (
            f"{stated['perspective'].removesuffix('.') or 'Not stated'}. Left out: {names}."
        )
    if sources := sources_of_unit_costs(analysis):
        stated["price_source"] = stated["price_source"] or f"Of the unit costs: {sources}."
    if scored := value_set(analysis):
        stated["utility_source"] = stated["utility_source"] or f"{scored}."
    answers = [stated[key] or f"Not stated. {question}" for key, (_, question) in CHEERS.items()]
    columns = [Column("Item", [name for name, _ in CHEERS.values()]), Column("Statement", answers)]
    return Table("Context (CHEERS 2022)", columns, note)


def methods_paragraph(analysis: Analysis) -> str:
    description, valuation = analysis.description, analysis.settings.valuation
    sentences = [*description.structure(), *how_counted(analysis), *how_valued(analysis)]
    sentences += [f"The horizon is {duration(analysis.horizon)}."] * analysis.span.has_horizon
    sentences.append(as_discounted(analysis))
    if valuation.given_discount_rate is None and analysis.inputs.last_time:
        sentences.append("No discount rate was chosen, so that is the default.")
    sentences += [*description.estimation(), *_formulas(analysis)]
    if analysis.sampled.is_certain:
        return " ".join([*sentences, NOTHING_UNCERTAIN, *_comparison(analysis)])
    if analysis.has_two_bases or not description.is_of_data:
        estimates = "the means of the draws" if analysis.is_by_draws else "the model at the typed values"
        sentences.append(f"Estimates are {estimates}.")
    return " ".join([*sentences, *description.uncertainty(), *_named_draws(analysis), *_comparison(analysis)])


def assumptions(analysis: Analysis) -> list[str]:
    first, *others = analysis.description.assumptions()
    ends = "Nothing after the horizon counts, and nothing accrues in an absorbing state."
    ends = ends if analysis.diagram.states else "Nothing after the horizon counts."
    return [first, *[ends] * analysis.span.has_horizon, *others, *analysis.findings.notes]


def _formulas(analysis: Analysis) -> list[str]:
    sentences = []
    if named := analysis.inputs.named.inputs:
        sentences.append(f"Formulas carry {counted(len(named), 'named parameter')} into the results.")
    if changes_with_time(analysis.settings):
        sentences.append("A formula that depends on time is worked out anew for each cycle.")
    return sentences


def _named_draws(analysis: Analysis) -> list[str]:
    named = analysis.inputs.named
    if not named.uncertain:
        return []
    names = [parameter.label for parameter in named.uncertain]
    sentences = [
        f"Of the named parameters, the intervals allow for the error of {_some(names)}.",
        "A named parameter has one value in each draw, which all its formulas follow.",
    ]
    for block in named.blocks:
        if len(joined := [name for name in block.names if name in names]) > 1:
            sentences.append(f"The draws of {_some(joined)} are correlated, by a Gaussian copula.")
    return sentences


def _some(names: list[str]) -> str:
    return in_a_row(names) if len(names) <= _MOST_NAMED else listing(names, _MOST_NAMED)


def following_drawn(analysis: Analysis) -> list[Parameter]:
    """The prices and utilities whose formulas reach a parameter that is drawn."""
    names = {parameter.label for parameter in analysis.inputs.named.uncertain}
    return [
        price
        for price in analysis.inputs.typed_prices
        if any(number.formula and number.formula.names & names for number in price.numbers)
    ]


def _comparison(analysis: Analysis) -> list[str]:
    appraisal, inference, sentences = Appraisal.of(analysis), analysis.settings.inference, []
    if len(analysis.arms) > 1:
        threshold = money(analysis.settings.decision.threshold, analysis.settings.valuation.currency, 9)
        threshold = (
            f"the default of {threshold}" if analysis.settings.decision.given_threshold is None else threshold
        )
        by = (
            "by cost alone (cost minimisation)"
            if appraisal.is_of_costs
            else f"at {threshold} per {appraisal.unit}"
        )
        sentences.append(
            f"Arms are compared {by}, with {analysis.arms[analysis.reference]} as the reference."
        )
        sentences += _severity(analysis)
        if analysis.sampled.replicates is None and not analysis.sampled.is_certain:
            what = "the arms' costs" if appraisal.is_of_costs else "cost and effect"
            sentences.append(
                f"The probabilistic sensitivity analysis (PSA) has {DRAWS:,} joint draws of {what} "
                f"(seed {inference.seed})."
            )
        drawn = [
            f"{one.label}, {one.distribution.family} with standard error {in_digits(one.distribution.se)}"
            for one in analysis.inputs.table
            if one.distribution and one.has_given_distribution
        ]
        if drawn:
            sentences.append(f"The comparisons also draw these inputs: {'; '.join(drawn)}.")
        elif analysis.tree and analysis.inputs.named.drawn_with("tree"):
            sentences.append("Prices and payoffs that follow no drawn parameter are taken as known.")
        elif following_drawn(analysis):
            sentences.append("Prices and utilities that follow no drawn parameter are taken as known.")
        else:
            sentences.append("Typed prices and utilities are taken as known.")
        sentences += _research(analysis)
    return sentences


def _severity(analysis: Analysis) -> list[str]:
    if (severity := analysis.severity) is None:
        return []
    is_typed = analysis.settings.decision.severity_weight
    source = "is typed" if is_typed else "follows by NICE's bands from the reference arm's QALY shortfall"
    sentences = [f"QALYs have a severity weight of {in_digits(severity.weight)}, which {source}."]
    if severity.shortfall and not is_typed:
        sentences.append(general_population(severity.shortfall))
    if severity.weight != 1:
        threshold = money(Appraisal.of(analysis).threshold, analysis.settings.valuation.currency, 9)
        sentences.append(
            f"The weight is applied as a threshold of {threshold}, and is the same in every draw, scenario "
            "and sensitivity analysis."
        )
    return sentences


def _research(analysis: Analysis) -> list[str]:
    information, sentences = Information.of(analysis), []
    if information.of_groups:
        sentences.append(
            "The partial EVPI of a group of inputs is by a stepwise regression of "
            f"{Appraisal.of(analysis).gain} on their draws and on products of those."
        )
    if information.patients and information.has_draws:
        sentences.append(f"The population EVPI is for {affected(analysis)}, discounted as costs are.")
    return sentences
