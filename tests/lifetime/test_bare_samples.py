"""Curves that are fitted to arrays of times alone, with no histories, against closed forms and R."""

import numpy as np
import pandas as pd
import pytest

import npvcore
from npvcore._data.histories.covariates import Covariate, Terms
from npvcore._models.extrapolation.arrow_curves import ArrowCurves
from npvcore._models.extrapolation.averaging import Average, Prospect, chosen_curves
from npvcore._models.extrapolation.sample import Outcome, Sample
from npvcore._settings.section import FAMILIES

RANDOM = np.random.default_rng(5)
ARM = np.arange(400) % 2
X = RANDOM.normal(60, 8, 400)
DEATH = 3 * RANDOM.weibull(1.2, 400) * np.exp(0.4 * ARM - 0.03 * (X - 60))
CENSORING = RANDOM.uniform(3, 7, 400)
ROWS = pd.DataFrame(
    {
        "entry": 0.0,
        "exit": np.minimum(DEATH, CENSORING),
        "ended": DEATH < CENSORING,
        "w": 1.0,
        "arm": ARM,
        "x": X,
    }
)
LATE = ROWS.assign(entry=RANDOM.uniform(-2, 1, 400).clip(0)).query("entry < exit")
TIMES = np.array([0.5, 3.0, 20.0])


def fitted(rows, covariates=(), is_shared=False):
    every = np.arange(len(rows))
    columns = {name: Covariate(name, rows[name].to_numpy(), None) for name in covariates}
    design = Terms(columns, every, every, every >= 0)
    sample = Sample.of(
        *(rows[name].to_numpy() for name in ("entry", "exit", "ended", "w", "arm")), design.by_patient
    )
    outcome = Outcome(0, ("Alive", "Dead"), "Death", (0,), (0,))
    return ArrowCurves(outcome, sample, ["A", "B"], design, covariates, is_shared=is_shared), design


def cumulative(curve, times):
    return curve.cumulative(times, np.zeros((1, 0)))[0]


def test_a_constant_hazard_is_the_weighted_events_over_the_weighted_years():
    rows = LATE.assign(w=1.0 + np.arange(len(LATE)) % 3)
    curves = chosen_curves(fitted(rows)[0], ["exponential"] * 2, None)
    for curve, (_, own) in zip(curves, rows.groupby("arm"), strict=True):
        rate = (own.w @ own.ended) / (own.w @ (own.exit - own.entry))
        assert cumulative(curve, TIMES) == pytest.approx(rate * TIMES, rel=1e-6)


@pytest.mark.parametrize("name", ["exponential", "weibull", "lognormal", "loglogistic"])
def test_a_shared_shape_with_a_covariate_and_weights_is_that_of_survreg(r, name):
    rows = ROWS.assign(w=1.0 + np.arange(400) % 3)
    theirs = r(
        rows.assign(ended=1 * rows.ended),
        f"""f <- survreg(Surv(exit, ended) ~ arm + x, d, weights = w, dist = "{name}")
        data.frame(p = psurvreg(c(0.5, 3, 20), predict(f, d[2, ], type = "lp"), f$scale, "{name}"))""",
    )
    curves, design = fitted(rows, ["x"], is_shared=True)
    curve = chosen_curves(curves, [name] * 2, None)[1]
    assert -np.expm1(-curve.cumulative(TIMES, design.by_patient[[1]])[0]) == pytest.approx(theirs.p, rel=1e-5)


def test_an_average_weights_the_hazards_by_the_aic_that_their_definition_gives():
    curves = fitted(LATE)[0]
    parameters = {"exponential": 1, "generalised_gamma": 3, "spline_1": 3, "spline_2": 4}
    aic, hazards = {}, {}
    for name in FAMILIES:
        each = chosen_curves(curves, [name] * 2, None)
        hazards[name] = cumulative(each[0], TIMES)
        aic[name] = 2 * 2 * parameters.get(name, 2)
        for curve, (_, own) in zip(each, LATE.groupby("arm"), strict=True):
            died = own.exit[own.ended].to_numpy()
            rise = cumulative(curve, died * (1 + 1e-5)) - cumulative(curve, died * (1 - 1e-5))
            at_risk = cumulative(curve, own.exit.to_numpy()) - cumulative(curve, own.entry.to_numpy())
            aic[name] -= 2 * (np.log(rise / (2e-5 * died)).sum() - at_risk.sum())
    average = Average.of(curves.groups, Prospect(end=40))
    weights = np.exp(-(pd.Series(aic) - min(aic.values())) / 2).drop(list(average.implausible))
    weights = weights[weights >= 0.01 * weights.sum()]
    weights /= weights.sum()
    assert len(weights) > 2
    assert average.weights == pytest.approx(weights.to_dict(), rel=1e-4)
    wanted = sum(weight * hazards[name] for name, weight in weights.items())
    assert cumulative(chosen_curves(curves, ["average"] * 2, average)[0], TIMES) == pytest.approx(
        wanted, rel=1e-4
    )
    assert chosen_curves(curves, ["auto"] * 2, None)[0].name == min(aic, key=aic.get)


def test_a_family_with_no_maximum_is_refused():
    with pytest.raises(npvcore.InputError, match="Weibull curve cannot be fitted to Death"):
        chosen_curves(fitted(ROWS.assign(exit=2.0))[0], ["weibull"] * 2, None)
