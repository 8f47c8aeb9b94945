"""Many draws at once, of curves and of a model in continuous time, against closed forms."""

import numpy as np
import pytest
from markov_models import transition
from scipy import stats
from scipy.special import exprel

import npvcore

TIMES = np.array([0, 0.1, 1, 2.5, 7])[:, None]


def _generalised_gamma(mu, sigma, Q):
    w = (np.log(TIMES[1:]) - mu) / sigma
    q = np.where(Q == 0, 1, Q)
    gamma = stats.gamma(q**-2.0, scale=q**2)
    survival = np.where(Q > 0, gamma.sf(np.exp(q * w)), gamma.cdf(np.exp(q * w)))
    return -np.log(np.where(Q == 0, stats.norm.sf(w), survival))


def _spline(gamma0, gamma1, gamma2):
    x = np.log(TIMES[1:])
    first, inner, last = (np.maximum(x - knot, 0) ** 3 for knot in np.log([0.5, 2, 8]))
    return np.exp(gamma0 + gamma1 * x + gamma2 * (inner - first / 2 - last / 2))


CURVES = {
    "exponential": ({"rate": [0.2, 3]}, lambda rate: rate * TIMES[1:]),
    "weibull": ({"scale": [2, 5], "shape": [0.6, 2]}, lambda scale, shape: (TIMES[1:] / scale) ** shape),
    "gompertz": (
        {"rate": [0.1, 0.2, 0.3], "shape": [0.2, 0, -0.2]},
        lambda rate, shape: rate * TIMES[1:] * exprel(shape * TIMES[1:]),
    ),
    "lognormal": (
        {"meanlog": [0, 1], "sdlog": [1, 0.5]},
        lambda meanlog, sdlog: -stats.lognorm.logsf(TIMES[1:], sdlog, scale=np.exp(meanlog)),
    ),
    "gamma": (
        {"rate": [0.5, 2], "shape": [0.7, 3]},
        lambda rate, shape: -stats.gamma.logsf(TIMES[1:], shape, scale=1 / rate),
    ),
    "generalised_gamma": (
        {"mu": [1, 0, 1, 0.5, 1], "sigma": [1, 2, 1.5, 1, 1], "Q": [0.8, -0.5, 0, 0.002, 1.3]},
        _generalised_gamma,
    ),
    "spline_1": ({"gamma0": [-1, -2], "gamma1": [1.2, 0.9], "gamma2": [0.02, -0.03]}, _spline),
}


@pytest.mark.parametrize("family", CURVES)
def test_each_draw_of_a_curve_has_its_own_cumulative_hazard(family):
    parameters, by_hand = CURVES[family]
    typed = {name: values[0] for name, values in parameters.items()}
    entry = transition("Well Dead", family=family, parameters=typed, knots=[0.5, 2, 8] * ("spline" in family))
    (curve,) = npvcore.analyse(cohort={"moves": [entry]}, horizon=5)._analysis.model.specification.transitions
    drawn = {name: np.array(values, dtype=float) for name, values in parameters.items()}
    found = curve.cumulative(dict(zip(curve.numbers, drawn.values(), strict=True)), TIMES[:, 0], None)
    assert not found[0].any()
    assert found[1:] == pytest.approx(by_hand(**drawn), rel=1e-6)
