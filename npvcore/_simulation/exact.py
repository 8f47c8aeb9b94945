"""The exact values of a process, by matrix exponentials."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._settings.schema import Valuation
from npvcore._simulation.process import Model, Process
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import streams_of
from npvcore._valuation.quantities import QuantityLayout


@dataclass(frozen=True)
class ExactValues:
    outcomes: Floats
    """The NPV, QALYs and life-years."""
    streams: dict[str, float]


def exact_values(process: Process, valuation: Valuation, x: float | None = None) -> ExactValues:
    """At the valuation's horizon and rates; its prices and steps of discount play no part."""
    model = Model.of(process)
    layout = QuantityLayout(model.diagram, 0)
    rates = Rates.of(valuation.model_copy(update={"discount_steps": ()}))
    values = _quantities(process, valuation.horizon or 0.0, rates, x)
    labels = [stream.label for stream in streams_of(model.diagram)]
    outcomes = model.prices.outcomes(layout) @ values
    return ExactValues(outcomes, dict(zip(labels, model.prices.streams(layout) @ values, strict=True)))


def _quantities(process: Process, horizon: float, rates: Rates, x: float | None) -> Floats:
    """The quantities of equation (6), at one value of the covariate or averaged over it.

    Time and transitions carry the covariate's effect on cost, so the model's prices turn them into costs.
    """
    from scipy.linalg import expm

    model = Model.of(process)
    layout, states = QuantityLayout(model.diagram, 0), len(model.start)
    result = np.zeros(layout.size)
    for weight, speed, dearness in _kinds_of_patient(process, x):
        # The upper right block of this exponential is the integral of the discounted probabilities.
        block = np.zeros((2 * states, 2 * states))
        block[:states, states:] = np.eye(states)
        for rate, indices in layout.times_at(rates).items():
            block[:states, :states] = speed * _generator(model) - rate.rate * np.eye(states)
            years = weight * model.start @ expm(block * horizon)[:states, states:] * model.diagram.is_living
            for index in indices:
                result[index] += years * (dearness if index is layout.cost_time else 1)
            if rate == rates.cost:
                result[layout.transitions] += dearness * speed * model.rates * years[model.diagram.sources]
    return result


def exact_occupancy(process: Process, times: Floats) -> Floats:
    """The probability of each state at each time. Shape (times, states)."""
    from scipy.linalg import expm

    model = Model.of(process)
    exponents = times[:, None, None] * _generator(model)
    return np.sum(
        [w * model.start @ expm(speed * exponents) for w, speed, _ in _kinds_of_patient(process, None)],
        axis=0,
    )


def _generator(model: Model) -> Floats:
    return model.matrix - np.diag(model.matrix.sum(axis=1))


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
