"""Measured utilities, as rows of the table of inputs."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from npvcore._arrays import Floats
from npvcore._models.interface import DecisionModel, records_of
from npvcore._parameters.parameter import Parameter
from npvcore._parameters.valuation import plain_price
from npvcore._settings.decision import Id
from npvcore._valuation.prices import Prices
from npvcore._valuation.uncertainty import Sampled, Z


def measured_utilities(
    model: DecisionModel, every: list[Prices], quantities: Floats, sampled: Callable[[], Sampled]
) -> list[Parameter]:
    """Each state's mean utility, with its 95% interval: in each arm, unless the arms share it."""
    layout, arms = model.layout, len(model.arms)
    if not layout.is_measured or (records := records_of(model)) is None:
        return []
    is_shared = records.pricing.measured == "state" or arms == 1
    groups = [(None, np.ones(arms))] if is_shared else list(zip(model.arms, np.eye(arms), strict=True))
    is_measured = np.array([prices.is_measured for prices in every])
    of_qalys = np.array([prices.outcomes(layout)[1] for prices in every])
    found = []
    for state in np.flatnonzero(is_measured.any(axis=0)).tolist():
        places = [each[state] for each in (layout.measured, layout.filled) if len(each)]
        for arm, members in groups:
            whose = members * is_measured[:, state]
            years = whose @ quantities[:, layout.effect_time[state]]
            if years <= 0:
                continue
            # The mean is a ratio of two quantities, and its error is by the delta method.
            rows = np.zeros((arms, 1, layout.size))
            rows[:, 0, places] = whose[:, None] * of_qalys[:, places] / years
            mean = float(np.sum(rows[:, 0] * quantities))
            rows[:, 0, layout.effect_time[state]] = -mean * whose / years
            half = Z * math.sqrt(max(sampled().projected(rows).covariance().sum(), 0))
            id = Id("utility", state=model.layout.diagram.states[state], arm=arm)
            number = plain_price(id, mean, ("measured", str(id.state), arm or ""))
            parameter = Parameter.of([number], (round(mean - half, 3), round(mean + half, 3)))
            found.append(replace(parameter, value=round(mean, 3), source="Measured"))
    return found
