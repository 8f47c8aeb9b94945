"""Each patient's influence on the results of the regression route.

A result depends on a patient by way of the Cox models, the cost models with their weights, the starting mix
and the population that is averaged over. Each fit turns the result's derivatives by its parameters into
derivatives by the patients' log weights, and those add up.
"""

import numpy as np

from npvcore._arrays import Floats, sum_by
from npvcore._estimation.costs.fit import CostParameters
from npvcore._estimation.regression.population import Population
from npvcore._estimation.regression.prediction import Prediction
from npvcore._models.records.influences.regression_gradient import ByParameter


def add_influences(
    rows: Floats, prediction: Prediction, population: Population, gradient: ByParameter
) -> None:
    """Add to ``rows`` (results, patients)."""
    events, fit = prediction.regression.events, prediction.fit.events
    model, first = events.intensity_model, 0
    for number, influence in enumerate(events.influences):
        by_coefficient = np.zeros((len(rows), len(influence.fit.coefficients)))
        for term in model.terms:
            if term.group == number:
                by_coefficient[:, term.index] += gradient.coefficients[:, term.arrow, term.column]
        end = first + len(influence.fit.baseline)
        influence.add_to(rows, np.ascontiguousarray(gradient.log_hazards[:, first:end]), by_coefficient)
        first = end

    by_terms = gradient.terms
    if prediction.start.state is None and fit.starting_mix.logit is not None:
        of_mix, through_mix = fit.starting_mix.influence(
            prediction.arm, prediction.profiles.terms, gradient.mix
        )
        rows += of_mix
        by_terms = by_terms + through_mix
    weights = fit.weights * (events.histories.patients.entry == 0)
    population.add_to(rows, weights, gradient.log_share, by_terms)

    for kind, of_costs in enumerate(gradient.costs):
        for result, row in enumerate(rows):
            by_cost = CostParameters(*(part[result] for part in vars(of_costs).values()))
            if by_cost.levels.any() or by_cost.shares.any():
                row += _of_costs(prediction, kind, by_cost)


def _of_costs(prediction: Prediction, kind: int, gradient: CostParameters) -> Floats:
    regression, events = prediction.regression, prediction.fit.events
    model = regression.cost_models[kind]
    patient, by_record = model.records.patient, model.influence(prediction.fit.costs[kind], gradient)
    row = sum_by(patient, by_record, len(events.weights))
    row += events.censoring.influence(patient, model.records.weight_tick, by_record)
    if events.late_entry:
        row += events.late_entry.influence(patient, regression.entry_steps(model), by_record)
    return row
