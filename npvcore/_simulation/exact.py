"""The exact values of a process, by matrix exponentials."""

from collections.abc import Iterator

import numpy as np

from npvcore._arrays import Floats
from npvcore._settings.schema import Valuation
from npvcore._simulation.process import Model, Process
from npvcore._valuation.discounting import Rates
from npvcore._valuation.quantities import QuantityLayout


def exact_values(process: Process, valuation: Valuation, x: float | None = None) -> Floats:
    """The NPV, QALYs and life-years, at one value of the covariate or averaged over it.

    This is Gardiner, Liu and Luo, eq. 6, with P(0, t) = exp(Q t). It takes the valuation's horizon and rates,
    and none of its prices or steps of discount. Time and transitions carry the covariate's effect on cost, so
    the process's own prices turn them into costs.
    """
    from scipy.linalg import expm

    model = Model.of(process)
    layout = QuantityLayout(model.diagram, 0)
    states = len(model.start)
    rates = Rates.of(valuation.replaced(discount_steps=()))
    generator = model.matrix - np.diag(model.matrix.sum(axis=1))
    found = np.zeros(layout.size)
    for weight, speed, dearness in _kinds_of_patient(process, x):
        # The upper right block of this exponential is the integral of the discounted probabilities.
        block = np.zeros((2 * states, 2 * states))
        block[:states, states:] = np.eye(states)
        for rate, indices in layout.times_at(rates).items():
            block[:states, :states] = speed * generator - rate.rate * np.eye(states)
            integral = expm(block * (valuation.horizon or 0.0))[:states, states:]
            years = weight * model.start @ integral * model.diagram.is_living
            for index in indices:
                found[index] += years * (dearness if index is layout.cost_time else 1)
            if rate == rates.cost:
                found[layout.transitions] += dearness * speed * model.rates * years[model.diagram.sources]
    return model.prices.outcomes(layout) @ found


def _kinds_of_patient(process: Process, x: float | None) -> Iterator[tuple[float, float, float]]:
    """A weight, and the multipliers of the intensities and of the costs. Gauss–Hermite averages over x."""
    values, weights = np.array([x or 0.0]), np.ones(1)
    if x is None and (process.hazard_effect or process.cost_effect):
        values, weights = np.polynomial.hermite_e.hermegauss(40)
    frailties = {1 - process.frailty, 1 + process.frailty}
    for value, weight in zip(values, weights / weights.sum(), strict=True):
        for frailty in frailties:
            speed = frailty * np.exp(process.hazard_effect * value)
            yield weight / len(frailties), speed, np.exp(process.cost_effect * value)
