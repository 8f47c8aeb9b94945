"""The same numbers as R's msm, for states that are seen only at visits."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse
from panel_trials import DIAGRAM, RATES, STATES, paths, visits

from npvcore._analysis.results.intensities import Intensities

TIGHT = "control = list(fnscale = 1000, reltol = 1e-15, maxit = 5000)"
FIT = """library(msm); d$s <- match(d$state, c('Well', 'Ill', 'Dead', ''))
    fit <- msm(s ~ time, id, d, rbind(c(0, .3, .1), c(.3, 0, .3), 0), censor = 4, censor.states = 1:2,
        center = FALSE, hessian = FALSE, {}, {})
    """


def test_the_transplant_data(r):
    cav = r(pd.DataFrame({"none": [0]}), "with(msm::cav, data.frame(id = PTNUM, time = years, state))")
    expected = r(
        cav,
        f"""library(msm); q <- rbind(c(0, .2, 0, .1), c(.2, 0, .2, .1), c(0, .2, 0, .2), 0)
        fit <- msm(state ~ time, id, d, q, deathexact = 4, {TIGHT})
        rates <- qmatrix.msm(fit); is_arrow <- t(q) > 0
        data.frame(value = c(logLik(fit), t(rates$estimates)[is_arrow], t(rates$SE)[is_arrow],
            sojourn.msm(fit)$estimates, totlos.msm(fit, tot = 10, discount = 0.03)[1:3],
            pmatrix.msm(fit, 3)[2, ]))""",
    ).value.to_numpy()
    likelihood, rates, errors, stays, years, later = np.split(expected, [1, 8, 15, 18, 21])
    results = analyse(
        cav, data={"layout": "panel", "exact_states": "4"}, horizon=10, state_costs=dict.fromkeys("123", 1)
    )
    found, intensities = results.to_dict(), Intensities.of(results._analysis)
    assert found["panel"]["log_likelihood"] == pytest.approx(likelihood[0], abs=1e-6)
    np.testing.assert_allclose(intensities.rates(0, 0).estimate, rates, rtol=1e-4)
    np.testing.assert_allclose(intensities.fit.errors(np.eye(7)) * rates, errors, rtol=1e-3)
    np.testing.assert_allclose(intensities.mean_stays(0, 0).estimate, stays, rtol=1e-4)
    streams = found["arms"]["All"]["streams"]["sojourn"]
    np.testing.assert_allclose([streams[state]["estimate"] for state in "123"], years, rtol=1e-4)
    curves = results.probabilities([5], from_state="2", from_time=2).set_index("state").estimate
    np.testing.assert_allclose(curves[list("1234")], later, rtol=1e-4)


@pytest.mark.parametrize(
    ("theirs", "data", "model"),
    [
        ("deathexact = 3, covariates = ~ arm + x", {}, {}),
        ("covariates = ~ arm + x", {"exact_states": []}, {}),
        ("deathexact = 3, covariates = ~ arm + x, constraint = list(x = rep(1, 4))", {}, {"shared": ["x"]}),
        ("deathexact = 3, covariates = ~ arm + x, pci = 2.5", {}, {"periods": [2.5]}),
    ],
)
def test_covariates_periods_and_unknown_states(r, theirs, data, model):
    """The covariate changes at each visit that finds a state."""
    rows = visits(
        paths(150, 3, RATES | {("Well", "Dead"): 0.2}, effect=0.3, years=(4, 6)), 3, gap=0.7, unknown=0.15
    )
    rows["x"] = (
        (rows.x + np.random.default_rng(0).normal(0, 0.3, len(rows))).where(rows.state.notna()).ffill()
    )
    expected = r(
        rows,
        FIT.format(theirs, TIGHT)
        + """of <- function(name) t(fit$Qmatrices[[name]])[t(fit$qmodel$imatrix) > 0]
        data.frame(likelihood = c(logLik(fit)), arm = of('armNew'), x = of('x'))""",
    )
    model = model | {"method": "regression", "covariates": ["x"]}
    found = analyse(rows, data={"layout": "panel"} | data, diagram=DIAGRAM, model=model).to_dict()
    assert found["panel"]["log_likelihood"] == pytest.approx(expected.likelihood[0], abs=1e-4)
    hazards = [terms for state in STATES[:2] for terms in found["hazards"][state].values()]
    for ours, column in (("arm=New", "arm"), ("x", "x")):
        np.testing.assert_allclose([one[ours]["coefficient"] for one in hazards], expected[column], atol=2e-3)
