"""The tables that the Python API hands out as data frames."""

from dataclasses import replace

import numpy as np
import pandas as pd

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.results import curves
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.variants import Kind
from npvcore._arrays import Floats
from npvcore._core.flows import Start
from npvcore._errors import unknown_name
from npvcore._reporting.exhibits import (
    balance,
    bases,
    budget,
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
from npvcore._reporting.exhibits.exhibit import AnyExhibit, Exhibit
from npvcore._reporting.table import Table


def _side_by_side(kind: Kind) -> AnyExhibit:
    return Exhibit(lambda analysis: sensitivity.variants_table(analysis, kind, wait=True))


TABLES: dict[str, AnyExhibit] = {
    "outcomes": costs.outcomes_table,
    "streams": costs.streams_table,
    "categories": costs.categories_table,
    "use": use.use_table,
    "time_in_state": probabilities.time_in_state_table,
    "estimators": costs.classic_table,
    "incremental": decision.incremental_table,
    "probabilistic": bases.bases_table,
    "net_benefit": decision.reference_table,
    "net_benefit_by_threshold": decision.benefit_by_threshold_table,
    "net_benefit_by_horizon": decision.benefit_by_horizon_table,
    "ratios": decision.ratio_table,
    "draws": decision.draws_table,
    "acceptability": replace(
        decision.acceptability_table, choices=lambda analysis: [(Appraisal.of(analysis).thresholds,)]
    ),
    "partial_information": information.partial_information_table,
    "group_information": information.group_information_table,
    "population_information": information.population_information_table,
    "shortfall": severity.shortfall_table,
    "severity": severity.weighted_ratios_table,
    "paths": replace(tree.paths_table, choices=lambda analysis: [(True,)]),
    "branches": tree.branches_table,
    "trace": markov.trace_table,
    "tornado": replace(sensitivity.tornado_table, choices=lambda analysis: [Appraisal.of(analysis).featured]),
    "turning_values": turning.turning_table,
    "two_way": turning.two_way_table,
    "break_even": sensitivity.break_even_table,
    "missing_shift": sensitivity.missing_shift_table,
    "scenarios": _side_by_side("scenarios"),
    "profiles": _side_by_side("profiles"),
    "subgroups": _side_by_side("subgroups"),
    "budget": budget.budget_table,
    "inputs": replace(inputs.inputs_table, choices=lambda analysis: [(True,)]),
    "formulas": replace(inputs.formulas_table, choices=lambda analysis: [(True,)]),
    "correlations": inputs.correlations_table,
    "look_up_tables": inputs.look_up_table,
    "schedule": prices.schedule_table,
    "utilities": prices.utilities_table,
    "problems": use.problems_table,
    "fits": fitted_curves.fits_table,
    "curve_parameters": fitted_curves.parameters_table,
    "choices": lifetime.choices_table,
    "families": lifetime.families_table,
    "survival_by_family": lifetime.survival_table,
    "back_test": lifetime.back_test_table,
    "checks": checks.checks_table,
    "observed_shares": checks.shares_table,
    "balance": balance.balance_table,
    "weights": balance.precision_table,
    "intensities": intensities.intensities_table,
    "mean_stays": intensities.mean_stays_table,
    "state_costs": intensities.state_costs_table,
    "hazard_ratios": models.hazard_table,
    "cost_coefficients": models.cost_coefficients_table,
    "cost_fit": models.fit_table,
    "censoring_weights": models.weights_table,
    "proportional_hazards": models.proportionality_table,
    "markov": models.markov_table,
    "patients": data.patients_table,
    "transitions": data.transitions_table,
    "account": data.account_table,
}


def named_table(analysis: Analysis, name: str) -> pd.DataFrame:
    if name not in TABLES:
        raise unknown_name("table", name, list(TABLES), "the results")
    (table,) = TABLES[name].of(analysis)
    assert isinstance(table, Table)
    columns = [replace(column, name=column.released or column.name) for column in table.columns]
    return replace(table, columns=columns).frame()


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
