"""The nine families, against SciPy's distributions, lifelines and R."""

import lifelines
import numpy as np
import pandas as pd
import pytest
from helpers import analyse, lives, mentions, refusal, remedied, result, trial, write_life_table
from scipy import optimize, stats

from npvcore._estimation.parametric import gamma_tails, likelihood
from npvcore._models.extrapolation.parameters import Reported
from npvcore._settings.section import FAMILIES

RANDOM = np.random.default_rng(3)
X = RANDOM.normal(2, 1.5, 600)
STAYS = lives(3 * RANDOM.weibull(1.4, 600) * np.exp(0.2 * (X - 2)), x=X, w=1 + np.arange(600) % 3)
LATE = STAYS.assign(start=np.where(STAYS.id % 3 == 0, RANDOM.uniform(0, 2, 600), 0)).query("start < stop")
COX = {"method": "regression", "covariates": ["x"]}


def fits(stays, arm="All", **settings):
    return result(stays, **{"horizon": 30, "extrapolation": {}} | settings)["fits"][arm]["Alive"]["Dead"]


def chosen(stays, **settings):
    every = result(stays, **{"horizon": 30, "extrapolation": {}} | settings)["extrapolation"]["families"]
    return [fits["Alive"]["Dead"] for fits in every.values()]


def by_definition(name, p, knots=()):
    """The log survival function, from the parameters as they are reported."""
    if name.startswith("spline"):
        k = np.log(knots)

        def spline(x):
            cubes = [np.maximum(x - knot, 0) ** 3 for knot in k]
            parts = (k[-1] - k) / (k[-1] - k[0])
            bends = [
                cubes[j] - parts[j] * cubes[0] - (1 - parts[j]) * cubes[-1] for j in range(1, len(k) - 1)
            ]
            return sum(gamma * term for gamma, term in zip(p.values(), [1, x, *bends], strict=True))

        return lambda t: -np.exp(spline(np.log(t)))
    if name == "gompertz":
        return lambda t: -p["rate"] * np.expm1(p["shape"] * t) / p["shape"]
    if name == "generalised_gamma":
        q, sigma = p["Q"], p["sigma"]
        return stats.gengamma(q**-2, q / sigma, scale=np.exp(p["mu"]) * (q * q) ** (sigma / q)).logsf
    return {
        "exponential": lambda: stats.expon(scale=1 / p["rate"]),
        "weibull": lambda: stats.weibull_min(p["shape"], scale=p["scale"]),
        "lognormal": lambda: stats.lognorm(p["sdlog"], scale=np.exp(p["meanlog"])),
        "loglogistic": lambda: stats.fisk(p["shape"], scale=p["scale"]),
        "gamma": lambda: stats.gamma(p["shape"], scale=1 / p["rate"]),
    }[name]().logsf


@pytest.mark.parametrize("name", FAMILIES)
def test_the_reported_parameters_maximise_the_likelihood_by_definition(name):
    fit, died = fits(LATE)[name], LATE.stop[LATE.to.notna()].to_numpy()

    def value(values):
        survival = by_definition(name, dict(zip(fit["parameters"], values, strict=True)), fit.get("knots"))
        hazard = (survival(died * (1 - 1e-5)) - survival(died * (1 + 1e-5))) / (2e-5 * died)
        return (
            np.log(hazard).sum()
            + survival(LATE.stop.to_numpy()).sum()
            - survival(LATE.start[LATE.start > 0].to_numpy()).sum()
        )

    best = np.array(list(fit["parameters"].values()))
    assert fit["log_likelihood"] == pytest.approx(value(best), abs=1e-5)
    assert all(
        value(best * (1 + step)) < value(best)
        for step in np.vstack([np.eye(len(best)), -np.eye(len(best))]) * 0.01
    )
    assert fit["aic"] == pytest.approx(2 * len(best) - 2 * value(best))
    assert fit["bic"] == pytest.approx(np.log(len(died)) * len(best) - 2 * value(best))


@pytest.mark.parametrize(
    ("name", "fitter"),
    [
        ("exponential", "Exponential"),
        ("weibull", "Weibull"),
        ("lognormal", "LogNormal"),
        ("loglogistic", "LogLogistic"),
    ],
)
def test_lifelines_with_late_entry_and_weights(name, fitter):
    theirs = getattr(lifelines, f"{fitter}Fitter")().fit(
        LATE.stop, LATE.to.notna(), entry=LATE.start, weights=LATE.w
    )
    ours = fits(LATE, model={"weights": "w"})[name]
    times = np.array([1.0, 5.0, 12.0])
    assert ours["log_likelihood"] * LATE.w.mean() == pytest.approx(theirs.log_likelihood_, rel=1e-7)
    assert -by_definition(name, ours["parameters"])(times) == pytest.approx(
        theirs.cumulative_hazard_at_times(times).to_numpy(), rel=2e-3
    )


@pytest.mark.parametrize(
    ("name", "signs"), [("weibull", [1, -1]), ("lognormal", [1, 1]), ("loglogistic", [1, -1])]
)
def test_survreg_with_a_covariate_and_a_shared_shape(r, name, signs):
    stays = STAYS.assign(arm=np.where(STAYS.id % 2, "B", "A"), dead=1 * STAYS.to.notna())
    theirs = r(
        stays,
        f"""f <- survreg(Surv(stop, dead) ~ arm + x, d, dist = "{name}", robust = TRUE); o <- c(1, 4, 2, 3)
        data.frame(value = c(coef(f), log(f$scale))[o], se = sqrt(diag(vcov(f)))[o], ll = f$loglik[2])""",
    )
    settings = {"extrapolation": {"family": name, "arm_effect": "shared"}, "model": COX}
    lifetime = analyse(stays, horizon=30, **settings)._analysis.lifetime
    curve = lifetime.chosen[0][0]
    ours = Reported.of(curve.group, curve.fit)
    assert ours.names[2:] == ["arm=B", "x"]
    assert ours.values == pytest.approx(theirs.value * [*signs, 1, 1], abs=1e-5)
    assert np.sqrt(ours.covariance(lifetime.cohort.weighting(lifetime.model)).diagonal()) == pytest.approx(
        theirs.se, rel=1e-4
    )
    assert curve.fit.log_likelihood == pytest.approx(theirs.ll[0])


def test_a_grid_of_times_gives_the_fits_of_the_times_themselves(monkeypatch):
    many = lives(3 * np.random.default_rng(0).weibull(0.8, 6000))
    on_grid = fits(many)
    assert "weibull" in on_grid
    monkeypatch.setattr(likelihood, "_NODES", 10**6)
    off_grid = fits(many)
    assert off_grid.keys() == on_grid.keys()
    for name, exact in off_grid.items():
        assert on_grid[name]["log_likelihood"] == pytest.approx(exact["log_likelihood"], abs=2e-3)
        assert on_grid[name]["parameters"] == pytest.approx(exact["parameters"], rel=1e-4, abs=1e-5)


@pytest.mark.parametrize("q", [-3, -0.4, -0.0031, -0.0029, 1e-9, 0.0029, 0.0031, 0.19, 0.21, 27])
def test_the_generalised_gamma_is_the_integral_of_its_density(q):
    from scipy.integrate import quad

    for low, high in ((-40, -35), (-2, 0.1), (0.1, 0.2)):
        mass = quad(lambda w: np.exp(gamma_tails.log_density(np.array([w]), q)[0]), low, high)[0]
        assert -np.diff(np.exp(gamma_tails.log_survival(np.array([low, high]), q)))[0] == pytest.approx(
            mass, abs=1e-9
        )
    far = gamma_tails.log_survival(np.linspace(-60, 20, 400), q)
    assert np.isfinite(far).all() and (np.diff(far) <= 0).all()


def test_auto_takes_the_lowest_sum_of_aic_among_families_sound_in_every_arm():
    random = np.random.default_rng(1)
    times = np.append(random.lognormal(1, 0.6, 500), 3 * random.weibull(2.5, 500))
    stays = lives(times, arm=np.repeat(["A", "B"], 500))
    each = [fits(stays, arm) for arm in "AB"]
    totals = {
        name: sum(fits[name]["aic"] for fits in each)
        for name in FAMILIES
        if not any(fits[name]["unsound"] for fits in each)
    }
    assert chosen(stays) == [min(totals, key=totals.get)] * 2
    named = {"transitions": [{"from": "Alive", "to": "Dead", "arm": "A", "family": "exponential"}]}
    assert chosen(stays, extrapolation=named) == [
        "exponential",
        min(totals, key=lambda name: each[1][name]["aic"]),
    ]
    thin = pd.concat([stays[stays.arm == "A"], stays[stays.arm == "B"].query("to.isna() or id < 504")])
    assert chosen(thin) == ["exponential"] * 2
    assert "need 5" in fits(thin, "B")["weibull"]["unsound"]
    warnings = result(thin, horizon=30, extrapolation={"family": "weibull"})["warnings"]
    assert mentions(warnings, "Weibull curve for Alive → Dead in B is unsound")


def test_a_fit_with_no_maximum_is_marked_and_refused():
    stays = lives(np.where(np.arange(60) < 30, 2.0, 9.0), follow_up=1.9).assign(
        stop=2.0, to=["Dead", None] * 30
    )
    assert fits(stays)["weibull"]["unsound"] == "The likelihood has no maximum."
    settings = {"horizon": 30, "extrapolation": {"family": "weibull"}}
    assert "no maximum" in str(refusal(stays, **settings))
    assert (
        remedied(stays, "best sound", **settings).to_dict()["extrapolation"]["families"]["All"]["Alive"][
            "Dead"
        ]
        == "exponential"
    )


def test_a_spline_whose_hazard_goes_below_zero_is_unsound():
    random = np.random.default_rng(0)
    times = np.concatenate([random.uniform(0.05, 0.1, 100), random.uniform(2.6, 2.9, 100), np.full(50, 99)])
    assert "below 0" in fits(lives(times))["spline_2"]["unsound"]
    found = result(
        lives(times),
        horizon=30,
        extrapolation={"family": "spline_2", "start": 0},
        output={"times": list(range(8))},
    )
    assert (np.diff(found["arms"]["All"]["survival"]["estimate"]) <= 0).all()
    assert mentions(found["warnings"], "taken as 0 there")


def test_an_arrow_with_no_events_is_warned_of():
    stays = trial(80).query("not (arm == 'New' and `from` == 'Well' and to == 'Dead')")
    stays = stays[stays.id.isin(stays.id[stays.start == 0])]
    found = result(stays, horizon=20, extrapolation={"family": "exponential"})
    assert mentions(found["warnings"], "Nobody in New made the transition Well → Dead", "taken as zero")
    assert found["fits"]["New"]["Well"]["Dead"]["weibull"]["unsound"] == "Nobody made this transition."


@pytest.mark.parametrize(("shape", "is_said"), [(1.4, False), (0.8, True)])
def test_a_shared_shape_is_tested(shape, is_said):
    random = np.random.default_rng(2)
    stays = lives(
        np.append(3 * random.weibull(1.4, 400), 5 * random.weibull(shape, 400)),
        arm=np.repeat(["A", "B"], 400),
    )
    found = result(stays, horizon=30, extrapolation={"family": "weibull", "arm_effect": "shared"})
    assert mentions(found["warnings"], "against one Weibull shape") == is_said


def test_the_usual_start_is_where_a_tenth_of_every_arm_is_left():
    stays = pd.concat(
        [
            lives(np.arange(1, 201) / 10, 99, arm="A"),
            lives(np.arange(1, 31), 99, arm="B").eval("id = id + 500"),
        ]
    )

    def start(rows):
        return result(rows, horizon=40, extrapolation={"family": "exponential"})["extrapolation"]["start"]

    assert start(stays) == pytest.approx(18.1)
    assert start(stays[stays.arm == "B"]) == 21
    assert start(stays.head(9)) == 0


def test_added_mortality_is_inside_the_likelihood(tmp_path):
    table = write_life_table(tmp_path / "t.csv", lambda age, sex: 0.002 * age)
    random = np.random.default_rng(4)
    age = random.integers(30, 90, 800) + 0.5
    stays = lives(random.exponential(1 / (0.003 * age + 0.1)), age=age)
    population = {"life_table": table, "age": "age", "sex": 0.5, "mortality": "added", "mortality_ratio": 1.5}
    known = 1.5 * 0.002 * np.floor(stays.age + stays.stop)[stays.to.notna()]
    rate = optimize.brentq(lambda excess: (1 / (known + excess)).sum() - stays.stop.sum(), 1e-6, 5)
    settings = {
        "population": population,
        "extrapolation": {"family": "exponential", "start": 0},
        "output": {"times": [10]},
    }
    assert fits(stays, **settings)["exponential"]["parameters"]["rate"] == pytest.approx(rate, rel=1e-6)
    lived = 0.002 * (np.floor(age)[:, None] + np.arange(11)) @ np.array([0.5, *[1] * 9, 0.5])
    survival = result(stays, horizon=30, **settings)["arms"]["All"]["survival"]["estimate"]
    assert survival == pytest.approx([np.exp(-1.5 * lived).mean() * np.exp(-10 * rate)], rel=1e-5)
    healthy = result(stays, horizon=30, **settings | {"population": population | {"mortality_ratio": 9}})
    assert mentions(healthy["warnings"], "excess is taken as zero")
