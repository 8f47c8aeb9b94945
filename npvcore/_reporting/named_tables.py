"""The tables that the Python API hands out as data frames."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import curves
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.back_test import BackTest
from npvcore._analysis.results.diagnostics import Diagnostics
from npvcore._analysis.results.variants import Kind
from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._errors import InputError, unknown_name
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
from npvcore._reporting.table import Table

Builder = Callable[[Analysis], Table]


def _comparing(build: Callable[[Appraisal], Table]) -> Builder:
    def table(analysis: Analysis) -> Table:
        appraisal = Appraisal.of(analysis)
        if not appraisal.rivals:
            text = "This table compares arms, and there is only one. Choose the arm in data.columns."
            raise InputError(text)
        return build(appraisal)

    return table


def _of_models(build: Callable[[Diagnostics], Table]) -> Builder:
    return lambda analysis: build(Diagnostics.of(analysis))


def _side_by_side(kind: Kind) -> Builder:
    return lambda analysis: sensitivity.variants_table(analysis, kind, wait=True)


def _categories(analysis: Analysis) -> Table:
    if analysis.categories is None:
        raise InputError("Costs by category need bills with a category column. Add one to the ledger.")
    return costs.categories_table(analysis)


def _budget(analysis: Analysis) -> Table:
    if not analysis.settings.budget.patients:
        raise InputError("No budget is given. Set budget.patients and budget.shares.")
    return budget.budget_table(analysis)


def _of_trial(build: Builder) -> Builder:
    return lambda analysis: build(analysis.trial)


def _extrapolated(build: Builder) -> Builder:
    def table(analysis: Analysis) -> Table:
        if analysis.curves_from is None:
            raise InputError("Nothing is extrapolated. Call extrapolated() on the results.")
        return build(analysis)

    return table


TABLES: dict[str, Builder] = {
    "outcomes": costs.outcomes_table,
    "streams": costs.streams_table,
    "categories": _categories,
    "time_in_state": probabilities.time_in_state_table,
    "estimators": costs.classic_table,
    "incremental": lambda analysis: decision.incremental_table(Appraisal.of(analysis)),
    "probabilistic": lambda analysis: bases.bases_table(Appraisal.of(analysis)),
    "net_benefit": _comparing(decision.reference_table),
    "net_benefit_by_threshold": _comparing(decision.benefit_by_threshold_table),
    "net_benefit_by_horizon": _comparing(decision.benefit_by_horizon_table),
    "ratios": _comparing(decision.ratio_table),
    "draws": _comparing(decision.draws_table),
    "acceptability": _comparing(lambda found: decision.acceptability_table(found, found.thresholds)),
    "partial_information": _comparing(decision.partial_information_table),
    "trace": markov.trace_table,
    "tornado": _comparing(lambda found: sensitivity.tornado_table(found, *found.featured)),
    "break_even": _comparing(sensitivity.break_even_table),
    "missing_shift": _comparing(sensitivity.missing_shift_table),
    "scenarios": _side_by_side("scenarios"),
    "profiles": _side_by_side("profiles"),
    "subgroups": _side_by_side("subgroups"),
    "budget": _budget,
    "schedule": prices.schedule_table,
    "utilities": prices.utilities_table,
    "fits": _extrapolated(_of_trial(fitted_curves.fits_table)),
    "curve_parameters": _extrapolated(_of_trial(fitted_curves.parameters_table)),
    "choices": _extrapolated(lifetime.choices_table),
    "families": _extrapolated(lifetime.families_table),
    "survival_by_family": _extrapolated(lifetime.survival_table),
    "back_test": _extrapolated(lambda analysis: lifetime.back_test_table(BackTest.of(analysis))),
    "checks": checks.checks_table,
    "balance": _of_trial(balance.balance_table),
    "weights": _of_trial(balance.precision_table),
    "hazard_ratios": _of_models(models.hazard_table),
    "cost_coefficients": _of_models(models.cost_coefficients_table),
    "cost_fit": _of_models(models.fit_table),
    "censoring_weights": _of_models(models.weights_table),
    "proportional_hazards": _of_models(models.proportionality_table),
    "markov": _of_models(models.markov_table),
    "patients": lambda analysis: data.patients_table(analysis.records.cohort),
    "transitions": lambda analysis: data.transitions_table(analysis.records.cohort),
    "account": lambda analysis: data.account_table(analysis.records.cohort),
}


def named_table(analysis: Analysis, name: str) -> pd.DataFrame:
    if name not in TABLES:
        raise unknown_name("table", name, list(TABLES), "the results")
    return TABLES[name](analysis).frame()


def tidy_probabilities(analysis: Analysis, times: Floats, start: Start) -> pd.DataFrame:
    parts = [
        {"arm": [arm] * len(times), "state": [state] * len(times), "time": times, **vars(estimate)}
        for state in analysis.diagram.states
        for arm, estimate in zip(
            analysis.arms, curves.curve(analysis, state, times, start).by_arm, strict=True
        )
    ]
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def tidy_future_cost(analysis: Analysis, time: float) -> pd.DataFrame:
    return pd.DataFrame(
        {"arm": arm, "state": state, **{name: float(value) for name, value in vars(estimate).items()}}
        for state in analysis.diagram.living
        for arm, estimate in zip(analysis.arms, curves.future_cost(analysis, state, time), strict=True)
    )
