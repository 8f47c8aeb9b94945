"""On large simulated cohorts, the consistent estimators find the exact value and the naive ones do not."""

import math

import pytest
from helpers import UTILITIES, process, result

import npvcore

DISEASE = process(hazard_effect=0.4, cost_effect=0.3, start={"Well": 0.8, "Ill": 0.2})
VALUATION = {"horizon": 4, "discount_rate": 0.03}


@pytest.fixture(scope="module")
def stays():
    return npvcore.simulate(DISEASE, 20_000, follow_up=(0.2, 7))


def test_exact_values_equal_the_closed_form():
    dying = npvcore.Process(
        rates={("A", "D"): 0.2},
        state_costs={"A": 100},
        transition_costs={("A", "D"): 1000},
        utilities={"A": 0.8},
    )
    years = -math.expm1(-0.25 * 4) / 0.25
    exact = npvcore.exact(dying, horizon=4, discount_rate=0.05)
    assert exact == pytest.approx(
        {"npv": (100 + 0.2 * 1000) * years, "qaly": 0.8 * years, "life_years": years}
    )


def test_the_classic_estimators(stays):
    truth = npvcore.exact(DISEASE, **VALUATION)["npv"]
    estimators = result(stays, model={"intervals": [k / 10 for k in range(1, 40)]})["arms"]["All"][
        "estimators"
    ]
    errors = {name: abs(found["estimate"] - truth) / found["se"] for name, found in estimators.items()}
    assert max(errors[name] for name in ("bang_tsiatis", "zhao_tian", "strawderman", "lin")) < 3
    assert min(errors["available_sample"], errors["complete_case"]) > 3


@pytest.mark.parametrize("frailty", [0, 0.8])
def test_the_nonparametric_route_needs_no_markov_property(frailty):
    disease = process(frailty=frailty)
    truth = npvcore.exact(disease, **VALUATION)
    arm = result(npvcore.simulate(disease, 20_000, follow_up=(0.2, 7)), utilities=UTILITIES)["arms"]["All"]
    for name, value in truth.items():
        assert abs(arm[name]["estimate"] - value) < 3 * arm[name]["se"] < 0.04 * value


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"profile": {"x": 1}},
        {"random_effects": True},
        {"log_rate": True},
        {"intervals": [1, 2]},
        {"time_terms": 2, "time_interactions": True},
        {"censoring_covariates": ["x"], "shared": ["x"]},
    ],
)
def test_the_regression_route(stays, options):
    truth = npvcore.exact(DISEASE, x=options.get("profile", {}).get("x"), **VALUATION)
    arm = result(stays, utilities=UTILITIES, model={"method": "regression", "covariates": ["x"]} | options)[
        "arms"
    ]["All"]
    assert {name: arm[name]["estimate"] for name in truth} == pytest.approx(truth, rel=0.025)


@pytest.mark.parametrize(
    "bad", [{"rates": {}}, {"rates": {("A", "B"): -1}}, {"start": {"Well": 0.5}}, {"state_costs": {"Wel": 1}}]
)
def test_a_process_that_makes_no_sense_is_refused(bad):
    with pytest.raises(npvcore.InputError):
        process(**bad)
