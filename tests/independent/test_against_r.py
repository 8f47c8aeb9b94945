"""The same numbers as R's survival package, and as lifelines."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, internal, process, result, trial

import npvcore


@pytest.fixture(scope="module")
def stays():
    """Whole-number times with many ties, a category, and a covariate that changes from row to row."""
    frame = trial(200, hazard_effect=0.4)
    length = np.ceil((frame.stop - frame.start) * 12)
    frame["stop"] = length.groupby(frame.id).cumsum()
    frame["start"] = frame.stop - length
    frame["site"] = np.array(["north", "south", "west"])[frame.id % 3]
    frame["marker"] = np.random.default_rng(0).normal(size=len(frame))
    return frame


def test_curves_and_errors_equal_survfit(r):
    frame = npvcore.simulate(process(), 150, follow_up=(1, 8))
    expected = r(
        frame,
        """d$event <- factor(d$to, c('', 'Well', 'Ill', 'Dead'))
        fit <- summary(survfit(Surv(start, stop, event) ~ 1, d, id = id, istate = from), times = 1:4)
        data.frame(state = rep(fit$states, each = 4), time = 1:4, p = c(fit$pstate), se = c(fit$std.err))""",
    )
    both = (
        analyse(frame).probabilities([1, 2, 3, 4]).astype({"time": int}).merge(expected, on=["state", "time"])
    )
    assert len(both) == 12
    np.testing.assert_allclose(both[["estimate", "se_x"]], both[["p", "se_y"]], rtol=1e-8)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize(("arm_effect", "arm_term"), [("covariate", "arm"), ("baseline", "strata(arm)")])
def test_coefficients_and_the_test_of_proportionality_equal_coxph(r, stays, ties, arm_effect, arm_term):
    expected = r(
        stays,
        f"""fit <- coxph(Surv(start, stop, to == 'Dead') ~ {arm_term} + x + site + marker,
            d[d$from == 'Ill', ], ties = '{ties}')
        zph <- cox.zph(fit, 'identity', terms = FALSE, global = FALSE)
        data.frame(b = coef(fit), se = sqrt(diag(vcov(fit))), p = zph$table[, 'p'])""",
    )
    model = {
        "method": "regression",
        "covariates": ["x", "site", "marker"],
        "ties": ties,
        "arm_effect": arm_effect,
    }
    results = analyse(stays, time_unit="months", model=model)
    terms = pd.DataFrame(results.to_dict()["hazards"]["Ill"]["Dead"]).T
    np.testing.assert_allclose(terms[["coefficient", "se"]], expected[["b", "se"]], rtol=1e-6)
    tests = results.table("proportional_hazards")
    np.testing.assert_allclose(tests["p-value"][tests.Transition == "Ill → Dead"], expected.p, rtol=1e-5)


def test_case_weights_equal_coxph(r, stays):
    model = {"method": "regression", "covariates": ["x"]}
    analysis = internal(stays, data={"time_unit": "months"}, model=model)
    ids = np.array(analysis.records.histories.patient_ids(np.arange(400)), dtype=int)
    expected = r(
        stays,
        "data.frame(b = coef(coxph(Surv(start, stop, to == 'Ill') ~ arm + x, d[d$from == 'Well', ], weights "
        "= 0.5 + id %% 4)))",
    )
    intensities = analysis.records.regression.events.intensity_model
    fitted = (
        intensities.fit(0.5 + ids % 4).coefficients[analysis.diagram.arrow("Well", "Ill", "")]
        / intensities.scale
    )
    np.testing.assert_allclose(fitted, expected.b, rtol=1e-6)


def test_a_shared_coefficient_equals_a_stacked_coxph(r, stays):
    stacked = pd.concat(
        stays[stays["from"] == source].assign(
            move=f"{source}{target}", status=lambda rows, to=target: 1 * (rows.to == to)
        )
        for source, target in process().rates
    )
    expected = r(
        stacked,
        "fit <- coxph(Surv(start, stop, status) ~ x + strata(move, arm), d); data.frame(b = coef(fit), se = "
        "sqrt(vcov(fit)[1]))",
    )
    model = {"method": "regression", "covariates": ["x"], "shared": ["x"], "arm_effect": "baseline"}
    hazards = result(stays, time_unit="months", model=model)["hazards"]
    for term in (hazards["Well"]["Ill"]["x"], hazards["Ill"]["Dead"]["x"]):
        assert (term["coefficient"], term["se"]) == pytest.approx((expected.b[0], expected.se[0]), rel=1e-6)


def test_the_markov_test_is_coxph_with_the_time_of_entry(r, stays):
    expected = r(
        stays,
        "summary(coxph(Surv(start, stop, to == 'Dead') ~ arm + I(start / 12), d[d$from == 'Ill', "
        "]))$coefficients",
    )
    row = analyse(stays, time_unit="months").table("markov").set_index("Transition").loc["Ill → Dead"]
    assert (row.iloc[0], row["p-value"]) == pytest.approx(
        (expected.iloc[1, 1], expected.iloc[1, 4]), rel=1e-6
    )


def test_cox_censoring_weights_equal_survfit_of_coxph(r):
    frame = npvcore.simulate(
        npvcore.Process(rates={("Alive", "Dead"): 0.3}, hazard_effect=0.3), 150, follow_up=(0.5, 8)
    )
    expected = r(
        frame,
        """fit <- coxph(Surv(stop, to == '') ~ x, d); complete <- d[d$to != '' | d$stop >= 4, ]
        w <- exp(predict(fit, transform(complete, stop = pmin(stop, 4) - 1e-9), type = 'expected'))
        data.frame(size = sum(w)^2 / sum(w^2))""",
    )
    weights = analyse(frame, model={"method": "regression", "censoring_covariates": ["x"]}).table(
        "censoring_weights"
    )
    assert weights["Effective sample size"][0] == pytest.approx(expected["size"][0], rel=1e-6)


def test_coefficients_equal_lifelines(stays):
    from lifelines import CoxPHFitter

    ill = stays[stays["from"] == "Ill"]
    frame = ill[["start", "stop", "x", "marker"]].assign(new=1 * (ill.arm == "New"), died=ill.to == "Dead")
    fit = CoxPHFitter().fit(frame, "stop", "died", entry_col="start")
    ours = result(stays, time_unit="months", model={"method": "regression", "covariates": ["x", "marker"]})[
        "hazards"
    ]["Ill"]["Dead"]
    assert [ours[term]["coefficient"] for term in ("x", "marker", "arm=New")] == pytest.approx(
        fit.params_.tolist(), rel=1e-4
    )
