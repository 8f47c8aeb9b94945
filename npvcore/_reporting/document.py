"""What a report holds, whatever its format. It never holds a patient's rows."""

from dataclasses import dataclass, field, replace
from itertools import product

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.review import Review
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.diagnostics import Diagnostics
from npvcore._analysis.results.variants import KINDS, variants
from npvcore._analysis.verdict.verdict import Verdict
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.brief.grounds import warnings_once_corrected
from npvcore._reporting.chart import Chart
from npvcore._reporting.exhibits import (
    balance,
    bases,
    budget,
    checks,
    costs,
    data,
    decision,
    fitted_curves,
    lifetime,
    markov,
    models,
    prices,
    probabilities,
    sensitivity,
)
from npvcore._reporting.methods import assumptions, context_table, methods_paragraph
from npvcore._reporting.table import Table
from npvcore._words import lowered

_MOST_TRANSITIONS_DRAWN = 24
"""Arrows times arms."""
_CHANGED_BY_CORRECTION = ("Results", "Cost-effectiveness", "Lifetime", "Costs", "Budget", "Probabilities")


@dataclass(frozen=True)
class Section:
    title: str
    charts: list[Chart] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    lead: str = ""


@dataclass(frozen=True)
class Document:
    brief: Brief
    warnings: list[str]
    sections: list[Section]
    methods: str
    assumptions: list[str]

    @classmethod
    def of(cls, analysis: Analysis) -> "Document":
        built = [build(analysis) for build in _SECTIONS if analysis.has_records or build not in _NEED_RECORDS]
        sections = [
            Section(s.title, [c for c in s.charts if c.series], [t for t in s.tables if t.rows()], s.lead)
            for s in filter(None, built)
        ]
        brief = Brief.of(analysis)
        if corrected := brief.said.verdict.once_corrected:
            sections = [_once_corrected(brief, corrected), *map(_before_correction, sections)]
        warnings = [*checks.doubts_in_words(analysis), *map(str, analysis.warnings)]
        warnings += warnings_once_corrected(brief.said)
        return cls(brief, warnings, sections, methods_paragraph(analysis), assumptions(analysis))


def main_tables(analysis: Analysis) -> list[Table]:
    """What the command prints."""
    tables = [*_results(analysis).tables, costs.streams_table(analysis)]
    tables += [costs.categories_table(analysis)] if analysis.categories else []
    tables += _probabilities(analysis, with_charts=False).tables[:2]
    if analysis.curves_from is not None:
        tables += [lifetime.families_table(analysis), lifetime.survival_table(analysis)]
        tables += [table for table in [lifetime.choices_table(analysis)] if table.rows()]
    elif analysis.has_records:
        tables.append(costs.classic_table(analysis))
    if analysis.settings.budget.patients:
        tables.append(budget.budget_table(analysis))
    tables += [
        table for table in (prices.schedule_table(analysis), prices.utilities_table(analysis)) if table.rows()
    ]
    if not analysis.has_records:
        return tables
    if weights := _weights(analysis):
        tables += [table for table in weights.tables if table.rows()]
    if analysis.records.regression and Diagnostics.of(analysis).cox.hazards:
        tables.append(models.hazard_table(Diagnostics.of(analysis)))
    return tables


def _results(analysis: Analysis) -> Section:
    appraisal, tables = Appraisal.of(analysis), [costs.outcomes_table(analysis)]
    if appraisal.rivals:
        tables += [
            decision.incremental_table(appraisal),
            decision.reference_table(appraisal),
            decision.ratio_table(appraisal),
        ]
    if analysis.has_two_bases:
        tables.append(bases.bases_table(appraisal))
    tables += [sensitivity.variants_table(analysis, kind) for kind in KINDS if variants(analysis, kind)]
    return Section("Results", tables=tables)


def _once_corrected(brief: Brief, corrected: Verdict) -> Section:
    """The main charts and tables, under the remedy of the doubt that decides."""
    analysis, appraisal = corrected.analysis, corrected.appraisal
    charts = [
        decision.plane_chart(appraisal),
        decision.acceptability_chart(appraisal),
        lifetime.survival_chart(analysis),
        costs.difference_chart(analysis, *corrected.pair),
    ]
    tables = [costs.outcomes_table(analysis), decision.incremental_table(appraisal)]
    if analysis.settings.budget.patients:
        charts.append(budget.budget_charts(analysis)[0])
        tables.append(budget.budget_table(analysis))
    return Section(
        "Once corrected",
        [replace(chart, title=f"Once corrected: {lowered(chart.title)}") for chart in charts if chart.series],
        [replace(table, title=f"Once corrected: {lowered(table.title)}") for table in tables],
        f"These allow for {brief.said.doubt}. The other sections are before that correction.",
    )


def _before_correction(section: Section) -> Section:
    if section.title not in _CHANGED_BY_CORRECTION:
        return section
    charts = [replace(chart, title=f"{chart.title} (before correction)") for chart in section.charts]
    tables = [replace(table, note=f"Before correction. {table.note}".strip()) for table in section.tables]
    return replace(section, charts=charts, tables=tables)


def _checks(analysis: Analysis) -> Section:
    charts = [chart for name in Review.of(analysis).doubts for chart in checks.pictures(analysis, name)]
    return Section("Checks", charts, [checks.checks_table(analysis)])


def _decision(analysis: Analysis) -> Section | None:
    appraisal = Appraisal.of(analysis)
    if not appraisal.rivals:
        return None
    b, a = appraisal.headline_pair
    charts = [
        decision.plane_chart(appraisal),
        decision.acceptability_chart(appraisal),
        decision.information_chart(appraisal),
        decision.partial_information_chart(appraisal),
        decision.benefit_by_threshold_chart(appraisal),
        decision.benefit_by_horizon_chart(appraisal),
        sensitivity.tornado_chart(appraisal, b, a),
    ]
    section = Section(
        "Cost-effectiveness",
        charts,
        [decision.acceptability_table(appraisal), decision.partial_information_table(appraisal)],
    )
    section.tables.extend(
        [sensitivity.tornado_table(appraisal, b, a), sensitivity.break_even_table(appraisal)]
    )
    section.tables.extend([sensitivity.missing_shift_table(appraisal)] * bool(appraisal.tipping_shifts))
    return section


def _lifetime(analysis: Analysis) -> Section | None:
    if analysis.curves_from is None or analysis.lifetime is None:
        return None
    charts = [lifetime.survival_chart(analysis), lifetime.choices_chart(analysis)]
    transitions = list(product(range(len(analysis.lifetime.arrows)), range(len(analysis.trial.arms))))
    charts += [
        chart
        for transition in transitions[:_MOST_TRANSITIONS_DRAWN]
        for chart in fitted_curves.transition_charts(analysis.trial, *transition)
    ]
    tables = [
        lifetime.families_table(analysis),
        lifetime.survival_table(analysis),
        lifetime.choices_table(analysis),
    ]
    builders = (
        fitted_curves.assumptions_table,
        fitted_curves.fits_table,
        fitted_curves.chosen_table,
        fitted_curves.parameters_table,
        fitted_curves.death_shares_table,
        fitted_curves.handover_table,
        fitted_curves.carried_table,
        fitted_curves.general_table,
    )
    tables += [build(analysis.trial) for build in builders]
    return Section("Lifetime", charts, tables, lifetime.share_sentence(analysis))


def _costs(analysis: Analysis) -> Section:
    section = Section("Costs", [costs.streams_chart(analysis)], [costs.streams_table(analysis)])
    if analysis.categories:
        section.charts.append(costs.categories_chart(analysis))
        section.tables.append(costs.categories_table(analysis))
    if len(analysis.arms) > 1:
        section.charts.append(costs.difference_chart(analysis, *Appraisal.of(analysis).headline_pair))
        section.tables.append(costs.difference_table(analysis, *Appraisal.of(analysis).headline_pair))
    section.charts.extend(costs.cumulative_chart(analysis, arm) for arm in range(len(analysis.arms)))
    section.tables.append(costs.future_cost_table(analysis))
    if analysis.has_records:
        section.tables.append(costs.classic_table(analysis))
    return section


def _budget(analysis: Analysis) -> Section | None:
    if not analysis.settings.budget.patients:
        return None
    return Section("Budget", budget.budget_charts(analysis), [budget.budget_table(analysis)])


def _probabilities(analysis: Analysis, with_charts: bool = True) -> Section:
    start = analysis.start
    charts = [
        probabilities.occupancy_chart(analysis, arm, start) for arm in range(len(analysis.arms) * with_charts)
    ]
    tables = [probabilities.probabilities_table(analysis, start), probabilities.time_in_state_table(analysis)]
    tables.append(
        probabilities.at_risk_table(analysis, None, start)
        if analysis.has_records
        else markov.trace_table(analysis)
    )
    return Section("Probabilities", charts, tables)


def _weights(analysis: Analysis) -> Section | None:
    analysis = analysis.trial
    if analysis.records.weighting.is_even:
        return None
    charts = [balance.balance_chart(analysis), *balance.overlap_charts(analysis)]
    return Section("Weights", charts, [balance.balance_table(analysis), balance.precision_table(analysis)])


def _models(analysis: Analysis) -> Section | None:
    if analysis.records.regression is None:
        return None
    diagnostics = Diagnostics.of(analysis)
    builders = (
        models.hazard_table,
        models.cost_coefficients_table,
        models.fit_table,
        models.weights_table,
        models.proportionality_table,
        models.markov_table,
    )
    return Section("Models", [models.hazard_chart(diagnostics)], [build(diagnostics) for build in builders])


def _inputs(analysis: Analysis) -> Section:
    of_records = (data.patients_table, data.transitions_table, data.account_table)
    tables = [build(analysis.records.cohort) for build in of_records if analysis.has_records]
    tables += [
        build(analysis) for build in (markov.transitions_table, markov.effects_table, markov.comparator_table)
    ]
    tables += [
        build(analysis)
        for build in (prices.prices_table, prices.schedule_table, prices.utilities_table, context_table)
    ]
    charts = prices.charge_charts(analysis) if analysis.settings.valuation.schedule else []
    charts += data.completeness_charts(analysis.records.cohort) if analysis.has_records else []
    return Section("Data and inputs", charts, tables)


_SECTIONS = (
    _results,
    _checks,
    _decision,
    _lifetime,
    _costs,
    _budget,
    _probabilities,
    _weights,
    _models,
    _inputs,
)
_NEED_RECORDS = _checks, _lifetime, _weights, _models
