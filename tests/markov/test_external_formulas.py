"""An external comparator's ratios as formulas, against the same ratios typed with their limits."""

import numpy as np
import pytest
from helpers import PRICES, analyse, mentions, progressive_trial

import npvcore
from npvcore._reporting.result_json import figures_json

STAYS = progressive_trial(150)
LIMITS = {"lower": 0.4, "upper": 0.9}
LOGNORMAL = {"value": 0.6, "distribution": "lognormal", **LIMITS}
TYPED = {"ratio": 0.6, **LIMITS}
FIELDS = ("estimate", "se", "lower", "upper")


def rival(ratio, name="Rival"):
    keys = ratio if isinstance(ratio, dict) else {"ratio": ratio}
    return {"name": name, "like": "Control", "moves": [{"from": "Well", "to": "Ill", **keys}]}


def by_endpoints(free, alive, **keys):
    return {"name": "Rival", "like": "Control", "progression_free": free, "survival": alive} | keys


def run(comparators, parameters=None, decision=None, **settings):
    own = {arm["name"]: {"initial_cost": 9000} for arm in comparators}
    usual = PRICES | {"arms": own, "decision": {"reference": "Control"} | (decision or {})}
    return analyse(STAYS, outside_arms=comparators, parameters=parameters or {}, **usual | settings)


def figures(results):
    found = figures_json(results._analysis)
    arm = found["arms"]["Rival"]
    extra = found["decision"]["increments"]["Rival"]
    alive = {field: each[-1] for field, each in arm["survival"].items()}
    every = [arm["npv"], arm["qaly"], alive, extra["effect"]]
    return np.array([[one[field] for field in FIELDS] for one in every])


@pytest.mark.parametrize("settings", [{}, {"horizon": 25, "extrapolation": {"family": "weibull"}}])
def test_a_lognormal_parameter_is_the_same_limits_typed_beside_the_ratio(settings):
    typed, named = run([rival(TYPED)], **settings), run([rival("hr")], {"hr": LOGNORMAL}, **settings)
    want, got = figures(typed), figures(named)
    assert got[:, 0] == pytest.approx(want[:, 0])
    assert np.abs((got - want) / want[:, 1:2]).max() < 0.04
    assert named.warnings == typed.warnings
    bars = [
        results.table("tornado").set_index("Parameter").select_dtypes("number").loc[label]
        for results, label in ((typed, "Hazard ratio of Well → Ill (Rival)"), (named, "hr"))
    ]
    assert list(bars[1]) == pytest.approx(list(bars[0]), nan_ok=True)


def test_a_named_ratio_has_the_partial_evpi_of_a_typed_one():
    own = {"arms": {"Rival": {"initial_cost": 9000}, "New": {"initial_cost": 90_000}}}
    extra = run([rival(0.6)], **own).to_dict()["decision"]["increments"]["Rival"]
    threshold = {"threshold": extra["cost"]["estimate"] / extra["effect"]["estimate"]}
    typed, named = (
        run([rival(ratio)], parameters, threshold, **own).to_dict()["decision"]["partial_information"]
        for ratio, parameters in ((TYPED, {}), ("hr", {"hr": LOGNORMAL}))
    )
    assert named["hr"] == pytest.approx(typed["Hazard ratio of Well → Ill (Rival)"], rel=0.05)


def test_correlated_parameters_are_the_typed_correlation_of_the_endpoints():
    alive = {"lower": 0.6, "upper": 0.8**2 / 0.6}
    typed = run([by_endpoints(TYPED, {"ratio": 0.8, **alive}, correlation=0.7)])
    named = run(
        [by_endpoints({"ratio": "free"}, {"ratio": "alive"})],
        {"free": LOGNORMAL, "alive": LOGNORMAL | {"value": 0.8} | alive},
        correlations=[{"parameters": ["free", "alive"], "matrix": [[1], [0.7, 1]]}],
    )
    assert figures(named)[:, 1] == pytest.approx(figures(typed)[:, 1], rel=0.03)
    assert mentions(named.to_dict()["notes"], "a correlation of about 0.7, which comes from their parameters")


@pytest.mark.parametrize("inference", [{}, {"bootstrap": 200}])
def test_comparators_that_share_a_parameter_err_together(inference):
    def error_of_the_difference(second):
        comparators = [rival("hr"), rival(second, "Twin")]
        parameters = {"hr": LOGNORMAL, "other": LOGNORMAL}
        results = run(comparators, parameters, {"reference": "Twin"}, inference=inference)
        return figures_json(results._analysis)["decision"]["increments"]["Rival"]["effect"]["se"]

    alone = error_of_the_difference(0.6)
    assert error_of_the_difference("hr") == pytest.approx(0, abs=1e-6)
    assert error_of_the_difference("other") == pytest.approx(2**0.5 * alone, rel=0.15 if inference else 0.03)
    assert error_of_the_difference("0.36 / hr") == pytest.approx(2 * alone, rel=1e-6)


def test_a_price_that_follows_the_ratio_can_cancel_its_error():
    def cost(price, ratio=LOGNORMAL, at=0.6):
        own = {"Rival": {"initial_cost": price}}
        parameters = {"hr": ratio, "other": LOGNORMAL}
        found = figures_json(run([rival(f"hr * {at / 0.6}")], parameters, arms=own)._analysis)
        return found["arms"]["Rival"]["npv"] | {
            "extra": found["decision"]["increments"]["Rival"]["cost"]["se"]
        }

    spread = np.log(0.9 / 0.4) / (2 * 1.959964)
    dear, cheap = (cost(9000, 0.6, 0.6 * np.exp(side * spread))["estimate"] for side in (1, -1))
    slope = (dear - cheap) / (2 * spread)
    known, alone = cost(9000, 0.6), cost(9000)
    cancelled = cost(f"9000 - {slope} * ln(hr / 0.6)")
    independent = cost(f"9000 - {slope} * ln(other / 0.6)")
    assert alone["se"] > 1.1 * known["se"]
    assert cancelled == pytest.approx(known, rel=0.02)
    assert independent["se"] ** 2 == pytest.approx(2 * alone["se"] ** 2 - known["se"] ** 2, rel=0.03)


def test_by_the_draws_a_ratio_is_at_the_centre_of_its_draws():
    parameters = {"hr": {"value": 0.6, "distribution": "lognormal", "meanlog": np.log(0.8), "sdlog": 0.1}}
    typed, by_draws = (run([rival("hr")], parameters, {"basis": basis}) for basis in ("typed", "draws"))
    limits = {"lower": 0.8 / np.exp(0.196), "upper": 0.8 * np.exp(0.196)}
    assert figures(typed)[:, 0] == pytest.approx(figures(run([rival(0.6)]))[:, 0])
    assert figures(by_draws) == pytest.approx(figures(run([rival({"ratio": 0.8, **limits})])), rel=0.03)
    mean = typed.to_dict()["probabilistic"]["arms"]["Rival"]["qaly"]["estimate"]
    assert mean == figures(by_draws)[1, 0]
    assert typed.table("draws").groupby("Arm").QALYs.mean()["Rival"] == pytest.approx(mean, rel=0.005)


def test_a_revision_of_a_parameter_is_not_taken_from_the_cache():
    results = run([rival("hr")], {"hr": LOGNORMAL})
    for change in ({"value": 0.5}, {"lower": 0.5, "upper": 0.72}):
        parameters = {"hr": LOGNORMAL | change}
        assert figures(results.revised(parameters=parameters)) == pytest.approx(
            figures(run([rival("hr")], parameters))
        )


@pytest.mark.parametrize(
    ("comparator", "words"),
    [
        (rival({"ratio": "hr", **LIMITS}), "has 95% limits too"),
        (by_endpoints({"ratio": "hr"}, TYPED, correlation=0.5), "Remove its correlation"),
        (rival("abs(hr - 0.6)"), "is 0 at the typed values"),
    ],
)
def test_an_error_that_a_formula_cannot_have_is_refused(comparator, words):
    with pytest.raises(npvcore.InputError, match=words):
        run([comparator], {"hr": LOGNORMAL})


def test_a_ratio_that_is_known_or_drawn_below_nought_has_a_warning():
    assert mentions(run([rival("hr")], {"hr": 0.6}).warnings, "give its parameters distributions")
    wide = {"value": 0.6, "distribution": "normal", "se": 0.4}
    assert mentions(run([rival("hr")], {"hr": wide}).warnings, "was near 0, or below")
