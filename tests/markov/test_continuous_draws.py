"""Many draws at once, of curves and of a model in continuous time, against closed forms."""

import numpy as np
import pytest
from markov_models import transition
from scipy import stats
from scipy.linalg import expm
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


ROWS = 80
"""More than a tornado has, so that they are worked out together."""
DISCOUNT = 0.03
PRICES = {"discount_rate": DISCOUNT, "compounding": "continuous", "state_costs": {"Ill": 1000}}


def in_rows(cohort, ranges, **settings):
    """Random values of named parameters, and the cost and life-years of each row of them."""
    parameters = {name: {"value": (low + high) / 2} for name, (low, high) in ranges.items()}
    analysis = npvcore.analyse(cohort=cohort, parameters=parameters, **PRICES | settings)._analysis
    random = np.random.default_rng(1)
    rows = {name: random.uniform(*ends, ROWS) for name, ends in ranges.items()}
    values = {analysis.model.named.every[name].numbers[0]: each for name, each in rows.items()}
    quantities = analysis.model.evaluate(values, analysis.rates)[:, 0]
    outcomes = quantities @ analysis.prices[0].outcomes(analysis.layout).T
    return zip(*rows.values(), strict=True), outcomes[:, [0, 2]]


@pytest.mark.parametrize("speed", [1, 30])
def test_rates_with_returns_and_a_passing_effect_are_the_matrix_exponential(speed):
    cohort = {
        "moves": [
            transition("Well Ill", rate="onset"),
            transition("Ill Well", rate="recovery"),
            transition("Well Dead", rate=0.02),
            transition("Ill Dead", rate="dying"),
        ],
        "effects": [{"to": "Ill", "hazard_ratio": "ratio", "after": 1.5, "until": 6}],
        "start": {"Well": "1 - ill", "Ill": "ill"},
    }
    ranges = {
        "onset": (0.1 * speed, 0.3 * speed),
        "recovery": (0.3 * speed, speed),
        "dying": (0.1, 0.4),
        "ratio": (0.4, 1),
        "ill": (0, 0.4),
    }

    def by_hand(onset, recovery, dying, ratio, ill):
        """The last two of the four add up the discounted years in Well and Ill."""
        shares = np.array([1 - ill, ill, 0, 0])
        for years, factor in ((1.5, 1), (4.5, ratio), (14, 1)):
            generator = np.zeros((4, 4))
            generator[0] = -onset * factor - 0.02 - DISCOUNT, onset * factor, 1, 0
            generator[1] = recovery, -recovery - dying - DISCOUNT, 0, 1
            shares = shares @ expm(generator * years)
        return 1000 * shares[3], shares[2] + shares[3]

    rows, found = in_rows(cohort, ranges, horizon=20)
    assert found == pytest.approx(np.array([by_hand(*row) for row in rows]), rel=1e-3)


def test_a_curve_on_the_studys_clock_is_its_integral():
    curve = transition("Ill Dead", family="weibull", parameters={"scale": "scale", "shape": "shape"})
    rows, found = in_rows({"moves": [curve]}, {"scale": (3, 6), "shape": (0.7, 1.8)}, horizon=12.5)
    times = np.linspace(0, 12.5, 20_001)
    wanted = [np.trapezoid(np.exp(-((times / b) ** a) - DISCOUNT * times), times) for b, a in rows]
    assert found[:, 1] == pytest.approx(wanted, rel=3e-3)


@pytest.mark.parametrize(
    ("onsets", "scales"), [((0.2, 0.4), (2, 4)), ((0.2, 0.4), (0.02, 0.04)), ((20, 40), (6, 12))]
)
def test_a_curve_and_items_on_a_states_clock_are_their_integrals(onsets, scales):
    """All are dead by the horizon, so each result is the discounted onset times an integral over the stay."""
    curve = {"family": "weibull", "parameters": {"scale": "scale", "shape": "shape"}, "clock": "state"}
    cohort = {
        "moves": [
            transition("Well Ill", rate="onset"),
            transition("Ill Dead", **curve),
            transition("Ill Dead", rate=0.1),
        ],
        "effects": [{"from": "Ill", "hazard_ratio": "ratio"}],
    }
    typical = np.mean(scales)
    item = {"state": "Ill", "clock": "state"}
    items = [
        item | {"name": "Course", "cost": 3000, "until": typical / 2},
        item | {"name": "Scan", "cost": 500 * typical, "at": typical / 4},
    ]
    times = np.linspace(0, 20 * typical, 40_001)

    def by_hand(onset, scale, shape, ratio):
        worth = np.exp(-ratio * ((times / scale) ** shape + 0.1 * times) - DISCOUNT * times)
        stay = np.trapezoid(worth, times)
        cost = 1000 * stay + 3000 * np.trapezoid(worth[:1001], times[:1001]) + 500 * typical * worth[500]
        return np.array([onset * cost, 1 + onset * stay]) / (onset + DISCOUNT)

    ranges = {"onset": onsets, "scale": scales, "shape": (0.9, 1.6), "ratio": (0.7, 1)}
    rows, found = in_rows(cohort, ranges, horizon=100, schedule=items)
    assert found == pytest.approx(np.array([by_hand(*row) for row in rows]), rel=5e-3)


def test_a_few_rows_start_from_their_own_shares_too():
    cohort = {"moves": [transition("Well Ill", rate=0), transition("Ill Dead", rate=0.2)]}
    cohort["start"] = {"Well": "1 - ill", "Ill": "ill"}
    results = npvcore.analyse(cohort=cohort, parameters={"ill": {"value": 0.5}}, horizon=10, **PRICES)
    analysis = results._analysis
    values = {analysis.model.named.every["ill"].numbers[0]: np.array([0.1, 0.9])}
    years = analysis.model.evaluate(values, analysis.rates)[:, 0, analysis.layout.life_time[1]]
    assert years == pytest.approx(np.array([0.1, 0.9]) * -np.expm1(-2.3) / 0.23, rel=1e-4)


def test_draws_do_not_depend_on_the_horizon_that_was_asked_before():
    cohort = {"moves": [transition("Well Ill", rate=0.3, se=0.05), transition("Ill Dead", rate=0.2)]}
    fresh = npvcore.analyse(cohort=cohort, horizon=25, **PRICES)._analysis.sampled.replicates
    for before in (15, 60):
        revised = npvcore.analyse(cohort=cohort, horizon=before, **PRICES)
        revised.table("outcomes")
        assert revised.revised(horizon=25)._analysis.sampled.replicates == pytest.approx(fresh, rel=1e-12)
