"""What a report holds, whatever its format. It never holds a patient's rows."""

from dataclasses import dataclass, replace

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.brief.grounds import warnings_once_corrected
from npvcore._reporting.chart import Chart
from npvcore._reporting.exhibits import (
    balance,
    bases,
    budget,
    cheapest,
    checks,
    costs,
    data,
    decision,
    fitted_curves,
    information,
    inputs,
    intensities,
    lifetime,
    markov,
    models,
    prices,
    probabilities,
    sensitivity,
    severity,
    tree,
    turning,
    use,
)
from npvcore._reporting.exhibits.exhibit import (
    CURVES,
    MARKOV,
    PANEL,
    REGRESSION,
    RIVALS,
    WEIGHTS,
    AnyExhibit,
    Need,
    shown,
    where,
)
from npvcore._reporting.methods import assumptions, context_table, methods_paragraph
from npvcore._reporting.table import Table
from npvcore._words import lowered

_RESULTS: list[AnyExhibit] = [
    costs.outcomes_table,
    *where(RIVALS, decision.incremental_table),
    decision.reference_table,
    decision.ratio_table,
    severity.shortfall_table,
    severity.weighted_ratios_table,
    bases.bases_table,
    sensitivity.variants_table,
]
_OF_VISITS = where(
    PANEL,
    intensities.intensities_table,
    intensities.mean_stays_table,
    intensities.state_costs_table,
    models.hazard_table,
)
_SECTIONS: dict[str, list[AnyExhibit]] = {
    "Results": _RESULTS,
    "Paths": [tree.paths_table],
    "Checks": [checks.pictures, checks.checks_table, checks.shares_charts, checks.shares_table],
    "Cost-effectiveness": [
        cheapest.cost_chart,
        cheapest.saving_chart,
        decision.plane_chart,
        decision.acceptability_chart,
        decision.information_chart,
        information.partial_information_chart,
        decision.benefit_by_threshold_chart,
        decision.benefit_by_horizon_chart,
        sensitivity.tornado_chart,
        turning.two_way_chart,
        decision.acceptability_table,
        information.partial_information_table,
        information.group_information_table,
        information.population_information_table,
        sensitivity.tornado_table,
        *where(Need(lambda analysis: analysis.settings.parameters), turning.turning_table),
        sensitivity.break_even_table,
        sensitivity.missing_shift_table,
    ],
    "Lifetime": [
        *where(CURVES, lifetime.survival_chart),
        lifetime.choices_chart,
        fitted_curves.transition_charts,
        lifetime.families_table,
        lifetime.survival_table,
        lifetime.choices_table,
        fitted_curves.assumptions_table,
        fitted_curves.fits_table,
        fitted_curves.chosen_table,
        fitted_curves.parameters_table,
        fitted_curves.death_shares_table,
        fitted_curves.handover_table,
        fitted_curves.carried_table,
        fitted_curves.general_table,
    ],
    "Costs": [
        costs.streams_chart,
        costs.categories_chart,
        costs.difference_chart,
        costs.cumulative_chart,
        use.use_table,
        costs.streams_table,
        *where(costs.NO_COUNTS, costs.categories_table),
        costs.difference_table,
        costs.future_cost_table,
        costs.classic_table,
    ],
    "Budget": [budget.total_chart, budget.streams_chart, budget.budget_table],
    "Probabilities": [
        probabilities.occupancy_chart,
        probabilities.probabilities_table,
        probabilities.time_in_state_table,
        probabilities.at_risk_table,
        *where(MARKOV, markov.trace_table),
    ],
    "Weights": where(
        WEIGHTS, balance.balance_chart, balance.overlap_charts, balance.balance_table, balance.precision_table
    ),
    "Intensities": [*where(PANEL, models.hazard_chart), *_OF_VISITS],
    "Models": where(
        REGRESSION,
        models.hazard_chart,
        models.hazard_table,
        models.cost_coefficients_table,
        models.fit_table,
        models.weights_table,
        models.proportionality_table,
        models.markov_table,
    ),
    "Data and inputs": [
        *where(prices.SCHEDULE, prices.charge_charts),
        data.completeness_charts,
        data.patients_table,
        data.transitions_table,
        data.account_table,
        tree.branches_table,
        inputs.inputs_table,
        inputs.formulas_table,
        inputs.correlations_table,
        inputs.look_up_table,
        prices.schedule_table,
        prices.utilities_table,
        use.problems_table,
        context_table,
    ],
}
_OF_COSTS = {"Cost-effectiveness": "Which is cheapest"}
_ONCE_CORRECTED: list[AnyExhibit] = [
    cheapest.cost_chart,
    decision.plane_chart,
    decision.acceptability_chart,
    lifetime.survival_chart,
    costs.difference_chart,
    budget.total_chart,
    costs.outcomes_table,
    decision.incremental_table,
    budget.budget_table,
]
_PRINTED: list[AnyExhibit] = [
    *_RESULTS,
    tree.paths_table,
    costs.streams_table,
    use.use_table,
    *where(costs.NO_COUNTS, costs.categories_table),
    probabilities.probabilities_table,
    probabilities.time_in_state_table,
    lifetime.families_table,
    lifetime.survival_table,
    lifetime.choices_table,
    costs.classic_table,
    budget.budget_table,
    prices.schedule_table,
    prices.utilities_table,
    *where(WEIGHTS, balance.balance_table, balance.precision_table),
    *where(REGRESSION, models.hazard_table),
    *_OF_VISITS,
]
_CHANGED_BY_CORRECTION = (
    "Results",
    "Paths",
    "Cost-effectiveness",
    "Lifetime",
    "Costs",
    "Budget",
    "Probabilities",
    "Intensities",
)


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart]
    tables: list[Table]
    lead: str = ""

    @classmethod
    def of(cls, analysis: Analysis, title: str, exhibits: list[AnyExhibit]) -> "Section":
        items = shown(analysis, *exhibits)
        charts = [item for item in items if isinstance(item, Chart)]
        tables = [item for item in items if isinstance(item, Table)]
        lead = lifetime.share_sentence(analysis) if title == "Lifetime" and items else ""
        return cls(title, charts, tables, lead)


@dataclass(frozen=True)
class Document:
    brief: Brief
    warnings: list[str]
    sections: list[Section]
    methods: str
    assumptions: list[str]

    @classmethod
    def of(cls, analysis: Analysis) -> "Document":
        every = (Section.of(analysis, title, exhibits) for title, exhibits in _SECTIONS.items())
        sections = [section for section in every if section.charts or section.tables]
        brief = Brief.of(analysis)
        if corrected := brief.said.verdict.once_corrected:
            sections = [_once_corrected(brief, corrected), *map(_before_correction, sections)]
        if analysis.compares_costs_alone:
            sections = [replace(one, title=_OF_COSTS.get(one.title, one.title)) for one in sections]
        warnings = [*checks.doubts_in_words(analysis), *map(str, analysis.warnings)]
        warnings += warnings_once_corrected(brief.said)
        return cls(brief, warnings, sections, methods_paragraph(analysis), assumptions(analysis))


def main_tables(analysis: Analysis) -> list[Table]:
    """What the command prints."""
    return Section.of(analysis, "", _PRINTED).tables


def _once_corrected(brief: Brief, corrected: Verdict) -> Section:
    """The main charts and tables, under the remedy of the doubt that decides."""
    section = Section.of(corrected.analysis, "Once corrected", _ONCE_CORRECTED)
    return Section(
        section.title,
        [replace(chart, title=f"Once corrected: {lowered(chart.title)}") for chart in section.charts],
        [replace(table, title=f"Once corrected: {lowered(table.title)}") for table in section.tables],
        f"These allow for {brief.said.doubt}. The other sections are before that correction.",
    )


def _before_correction(section: Section) -> Section:
    if section.title not in _CHANGED_BY_CORRECTION:
        return section
    charts = [replace(chart, title=f"{chart.title} (before correction)") for chart in section.charts]
    tables = [replace(table, note=f"Before correction. {table.note}".strip()) for table in section.tables]
    return replace(section, charts=charts, tables=tables)
