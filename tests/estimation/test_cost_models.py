"""The weighted cost regressions, against the paper's formulas written out in dense matrices."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, mentions, process, refusal, result, table, trial
from scipy.optimize import root

import npvcore
from npvcore._estimation.costs.estimating_equation import Equation

REGRESSION = {"method": "regression"}


def records(seed, log_link):
    random = np.random.default_rng(seed)
    patient = np.repeat(np.arange(60), random.integers(1, 6, 60))
    x = np.column_stack([np.ones(len(patient)), random.normal(size=len(patient))])
    exposure = random.uniform(0.2, 2, len(patient)) if log_link else np.ones(len(patient))
    cost = exposure * np.exp(
        1 + 0.3 * x[:, 1] + random.normal(0, 0.5, 60)[patient] + random.normal(0, 0.3, len(patient))
    )
    return Equation(x, cost, exposure, random.uniform(1, 3, len(patient)), patient, log_link)


def dense_terms(equation, beta, correlation):
    """Each patient's score and information in (13) and (14)."""
    for patient in np.unique(equation.patient):
        rows = equation.patient == patient
        x, exposure = equation.x[rows], equation.exposure[rows]
        mean = exposure * (np.exp(x @ beta) if equation.log_link else x @ beta)
        variance = mean if equation.log_link else exposure
        matrix = np.sqrt(np.outer(variance, variance)) * (
            (1 - correlation) * np.eye(rows.sum()) + correlation
        )
        whitener = np.linalg.inv(np.linalg.cholesky(matrix))
        left = (variance[:, None] * x).T @ whitener.T @ np.diag(equation.weight[rows]) @ whitener
        yield left @ (equation.cost[rows] - mean), left @ (variance[:, None] * x)


@pytest.mark.parametrize("random_effects", [False, True])
@pytest.mark.parametrize("log_link", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_the_fast_fit_and_sandwich_equal_the_dense_ones(seed, log_link, random_effects):
    equation = records(seed, log_link)
    solution = equation.solve(np.array([1.0, 0.0]), random_effects)
    assert (solution.correlation > 0.2) == random_effects
    beta = root(
        lambda b: sum(s for s, _ in dense_terms(equation, b, solution.correlation)), [1.0, 0.0], tol=1e-12
    ).x
    np.testing.assert_allclose(solution.coefficients, beta, rtol=1e-6)
    scores, information = map(np.array, zip(*dense_terms(equation, beta, solution.correlation), strict=True))
    bread = np.linalg.inv(information.sum(axis=0))
    rows = equation.linearised(solution).of_coefficients(60)
    np.testing.assert_allclose(rows @ rows.T, bread @ scores.T @ scores @ bread, rtol=1e-5)


def test_random_effects_equal_equation_16():
    equation = records(5, log_link=False)
    solution = equation.solve(np.zeros(2), random_effects=True)
    omega = (1 - solution.correlation) * np.eye(len(equation.cost)) + solution.correlation * (
        equation.patient[:, None] == equation.patient
    )
    transform = np.sqrt(equation.weight)[:, None] * np.linalg.inv(np.linalg.cholesky(omega))
    np.testing.assert_allclose(
        solution.coefficients, np.linalg.lstsq(transform @ equation.x, transform @ equation.cost)[0]
    )


def test_sojourn_rates_are_weighted_by_duration_and_for_censoring():
    """B's censoring at 2 gives C and D the weight 3/2; D's stay is cut at the horizon."""
    stays = table("""
        id,from,to,start,stop,sojourn_cost
        A,Alive,Dead,0,1,100
        B,Alive,,0,2,999
        C,Alive,Dead,0,3,90
        D,Alive,,0,5,200
    """)
    rate = (100 + 1.5 * 90 + 1.5 * 160) / (1 + 1.5 * 3 + 1.5 * 4)
    for link in ("log", "identity"):
        arm = result(stays, discount_rate=0, model=REGRESSION | {"link": link})["arms"]["All"]
        assert arm["npv"]["estimate"] == pytest.approx(rate * (1 + 2 * 3 / 4 + 3 / 8))


def test_rates_by_interval_times_discounted_time():
    stays = table("id,from,to,start,stop\n1,Alive,Dead,0,3\n2,Alive,,0,5")
    bills = table("id,start,stop,cost\n1,0,1,100\n2,0,1,300\n1,1,3,20\n2,1,5,40")
    npv = result(stays, ledger=bills, discount_rate=0.1, model=REGRESSION | {"intervals": [1]})["arms"][
        "All"
    ]["npv"]
    years = -np.diff(np.exp(-0.1 * np.array([0, 1, 3, 4]))) / 0.1
    assert npv["estimate"] == pytest.approx(years @ [200, 10, 10 / 2])


@pytest.mark.parametrize("link", ["log", "identity"])
def test_terms_in_time_and_their_interactions_are_recovered(link):
    stays = npvcore.simulate(npvcore.Process(rates={("Alive", "Dead"): 0.4}), 200, follow_up=6)
    predictor = 5 + 0.3 * stays.stop - 0.05 * stays.stop**2 + stays.x * (0.2 + 0.1 * stays.stop)
    stays["transition_cost"] = (np.exp(predictor) if link == "log" else predictor).where(stays.to.notna())
    model = REGRESSION | {"cost_covariates": ["x"], "link": link, "time_terms": 2, "time_interactions": True}
    results = analyse(stays, discount_rate=0, model=model | {"profile": {"x": 1}})
    t = stays.stop[stays.stop <= 4]
    at_profile = 5.2 + 0.4 * t - 0.05 * t**2
    expected = (np.exp(at_profile) if link == "log" else at_profile).sum() / 200
    assert results.table("outcomes")["Cost (NPV)"][0] == pytest.approx(expected)
    coefficients = results.table("cost_coefficients").set_index("Term").Coefficient
    assert coefficients[["x", "x × t", "Alive → Dead × t²"]].tolist() == pytest.approx([0.2, 0.1, -0.05])


def test_a_sojourn_rate_that_rises_with_time():
    stays = table("id,from,to,start,stop\n1,Alive,,0,5\n2,Alive,,0,5")
    edges = np.linspace(0, 4, 41)
    bills = pd.concat(
        pd.DataFrame({"id": i, "start": edges[:-1], "stop": edges[1:], "cost": np.diff(50 * edges**2)})
        for i in (1, 2)
    )
    model = REGRESSION | {"link": "identity", "time_terms": 1}
    npv = result(stays, ledger=bills, discount_rate=0.1, model=model)["arms"]["All"]["npv"]["estimate"]
    assert npv == pytest.approx(100 * (1 - np.exp(-0.4) * 1.4) / 0.01, rel=1e-5)


@pytest.mark.parametrize("option", [{}, {"link": "identity"}, {"log_rate": True}])
def test_fitted_and_observed_totals_agree(option):
    fits = analyse(trial(cost_effect=0.3), model=REGRESSION | {"covariates": ["x"]} | option).table(
        "cost_fit"
    )
    assert len(fits) == 8
    np.testing.assert_allclose(fits.Fitted, fits.Observed)


def test_a_stream_with_no_cost_is_zero():
    for link in ("log", "identity"):
        arm = result(
            trial(cost_effect=0.5),
            model=REGRESSION | {"covariates": ["x"], "link": link, "profile": {"x": 1}},
        )["arms"]["New"]
        assert arm["streams"]["transition"]["Ill"]["Well"]["estimate"] == 0


def test_the_exponential_form_of_section_3_6():
    stays = table("id,from,to,start,stop\n1,Alive,Dead,0,1\n2,Alive,Dead,0,2\n3,Alive,,0,5")
    arm = result(stays, model=REGRESSION | {"probabilities": "exponential"}, output={"times": [2]})["arms"][
        "All"
    ]
    assert arm["survival"]["estimate"] == pytest.approx([np.exp(-1 / 3 - 1 / 2)])


def test_costs_known_only_on_completion():
    stays = trial(3000, follow_up=(1, 14))
    stays.loc[stays.to.isna(), "sojourn_cost"] = np.nan
    assert "regression" in str(refusal(stays))
    outcome = result(stays, model=REGRESSION | {"arm_effect": "baseline"})
    truth = npvcore.exact(process(), horizon=4, discount_rate=0.03)["npv"]
    assert outcome["arms"]["Control"]["npv"]["estimate"] == pytest.approx(truth, rel=0.05)
    assert outcome["arms"]["Control"]["estimators"]["zhao_tian"]["estimate"] is None
    assert mentions(outcome["warnings"], "finished stays")


def test_representatives_are_within_half_a_percent_of_the_exact_average(monkeypatch):
    stays = trial(600, hazard_effect=0.6, cost_effect=0.4)
    random = np.random.default_rng(0)
    stays = stays.assign(
        a=random.lognormal(size=1201)[stays.id] + stays.x,
        b=random.normal(size=1201)[stays.id],
        c=stays.id % 2,
    )
    stays["sojourn_cost"] *= np.exp(0.4 * stays.b)
    model = REGRESSION | {"covariates": ["x", "a", "b", "c"]}
    approximate = result(stays, model=model)
    monkeypatch.setattr("npvcore._models.records.routes.regression.MOST_PROFILES", 10**6)
    exact = result(stays, model=model)
    assert mentions(approximate["notes"], "representatives")
    assert not mentions(exact["notes"], "representatives")
    for arm in exact["arms"]:
        for name in ("npv", "qaly"):
            assert_same(approximate["arms"][arm][name], exact["arms"][arm][name], rel=0.005)


def test_the_average_is_the_mean_over_the_patients_profiles():
    stays = trial(100, hazard_effect=0.5, cost_effect=0.3).assign(x=lambda rows: rows.x.round().clip(-1, 1))
    shares = stays.groupby("id").x.first().value_counts(normalize=True)
    model = REGRESSION | {"covariates": ["x"]}
    outcome = result(stays, model=model | {"profiles": {str(x): {"x": x} for x in shares.index}})
    mean = sum(
        share * outcome["profiles"][str(x)]["arms"]["New"]["npv"]["estimate"] for x, share in shares.items()
    )
    assert outcome["arms"]["New"]["npv"]["estimate"] == pytest.approx(mean)


def test_a_subgroup_is_the_analysis_of_its_patients():
    stays = trial().assign(sex=lambda rows: np.where(rows.id % 2, "F", "M"))
    groups = result(stays, model={"subgroups": "sex"})["subgroups"]
    alone = result(stays[stays.sex == "M"])
    assert_same(groups["sex = M"]["arms"]["New"]["npv"], alone["arms"]["New"]["npv"])
    assert_same(groups["sex = M"]["comparison"], alone["comparison"])


def test_covariates_can_differ_by_transition():
    of_transitions = [{"from": "Ill", "to": "Dead", "covariates": []}]
    hazards = result(
        trial(), model=REGRESSION | {"covariates": ["x"], "transition_covariates": of_transitions}
    )["hazards"]
    assert (list(hazards["Ill"]["Dead"]), list(hazards["Ill"]["Well"])) == (["arm=New"], ["arm=New", "x"])


def test_a_slider_fits_no_cox_model_and_reads_no_file(monkeypatch):
    results = analyse(trial(), model=REGRESSION | {"covariates": ["x"]})
    expected = result(trial(), horizon=3, discount_rate=0.05, model=REGRESSION | {"covariates": ["x"]})
    for name in (
        "_estimation.cox.intensities.fit_cox",
        "_analysis.study.read_table",
        "_analysis.study.load",
    ):
        monkeypatch.setattr(f"npvcore.{name}", lambda *_: pytest.fail("work was repeated"))
    assert_same(results.revised(horizon=3, discount_rate=0.05).to_dict(), expected)
