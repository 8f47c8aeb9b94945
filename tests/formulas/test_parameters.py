"""Named parameters: their distributions, correlations and draws, and what scenarios do to them."""

import numpy as np
import pytest
from scipy import stats

import npvcore
from npvcore import InputError
from npvcore._parameters.named import Named
from npvcore._parameters.parameter import by_name
from npvcore._settings.parsing import as_dict, from_toml, parse, to_toml
from npvcore._settings.scenarios import on_entries, under_scenario

COUNT = 40_000
NORMAL = {"value": 10, "distribution": "normal", "se": 2}
MODEL = {"arms": ["Old", "New"], "cycle": 1, "moves": [{"from": "Well", "to": "Dead", "probability": 0.1}]}


def draws(parameters, **more):
    settings = {"parameters": parameters, "valuation": {"initial_cost": " + ".join(parameters)}} | more
    return by_name(Named(parse(settings)).drawn(COUNT))


def costing(formula, parameters, **more):
    """A model in which New costs that much more."""
    arms = {"New": {"initial_cost": formula}}
    return npvcore.analyse(cohort=MODEL, horizon=1, arms=arms, parameters=parameters, **more)


def cost(result):
    return result["arms"]["New"]["npv"]


@pytest.mark.parametrize(
    ("family", "keys", "value", "exact"),
    [
        ("normal", {"value": 5, "se": 2}, 5, stats.norm(5, 2)),
        ("normal", {"value": 5, "lower": 1.080072, "upper": 8.919928}, 5, stats.norm(5, 2)),
        ("gamma", {"value": 6, "se": 1.5}, 6, stats.gamma(16, scale=0.375)),
        ("gamma", {"value": 6, "lower": 3.4, "upper": 9.279892}, 6, stats.gamma(16, scale=0.375)),
        ("gamma", {"value": 7, "shape": 20, "scale": 0.3}, 7, stats.gamma(20, scale=0.3)),
        ("gamma", {"shape": 20, "scale": 0.3}, 6, stats.gamma(20, scale=0.3)),
        ("beta", {"value": 0.2, "se": 0.1}, 0.2, stats.beta(3, 12)),
        ("beta", {"value": 1, "alpha": 200, "beta": 3}, 1, stats.beta(200, 3)),
        ("beta", {"events": 2, "total": 100}, 0.02, stats.beta(2, 98)),
        ("lognormal", {"value": 2, "se": 2}, 2, stats.lognorm(np.log(2) ** 0.5, scale=2**0.5)),
        ("lognormal", {"value": 0.6, "lower": 0.3, "upper": 1.2}, 0.6, stats.lognorm(0.353653, scale=0.6)),
        ("lognormal", {"meanlog": 1, "sdlog": 0.5}, np.e, stats.lognorm(0.5, scale=np.e)),
        ("uniform", {"low": -2, "high": 8}, 3, stats.uniform(-2, 10)),
    ],
)
def test_distributions_as_papers_print_them(family, keys, value, exact):
    entry = {"a": {"distribution": family} | keys}
    assert stats.kstest(draws(entry)["a"], exact.cdf).pvalue > 0.001
    parameter = Named(parse({"parameters": entry})).every["a"]
    assert parameter.value == pytest.approx(value)
    assert parameter.distribution.limits == pytest.approx(exact.interval(0.95), rel=1e-5)


def test_a_covariance_or_its_lower_triangle_makes_them_normal_with_it():
    covariance = [[4, -3, 0.5], [-3, 9, 0], [0.5, 0, 1]]
    triangle = [[4], [-3, 9], [0.5, 0, 1]]
    whole, lower = (
        draws({"a": 1, "b": 2, "c": 3}, correlations=[{"parameters": ["a", "b", "c"], "covariance": matrix}])
        for matrix in (covariance, triangle)
    )
    np.testing.assert_array_equal(list(whole.values()), list(lower.values()))
    np.testing.assert_allclose(np.cov(list(whole.values())), covariance, atol=0.15)
    np.testing.assert_allclose(np.mean(list(whole.values()), axis=1), [1, 2, 3], atol=0.05)


def test_correlated_parameters_keep_their_own_distributions():
    parameters = {
        "a": {"distribution": "gamma", "shape": 2, "scale": 3},
        "b": {"distribution": "beta", "events": 2, "total": 9},
    }
    found = draws(parameters, correlations=[{"parameters": ["b", "a"], "matrix": [[1], [-0.8, 1]]}])
    assert stats.kstest(found["a"], stats.gamma(2, scale=3).cdf).pvalue > 0.001
    assert stats.kstest(found["b"], stats.beta(2, 7).cdf).pvalue > 0.001
    assert stats.spearmanr(found["a"], found["b"])[0] == pytest.approx(6 / np.pi * np.arcsin(-0.4), abs=0.01)


def test_its_draws_depend_on_the_seed_and_on_nothing_of_the_others():
    alone = draws({"a": NORMAL})["a"]
    among = draws({"twin": NORMAL, "a": NORMAL | {"label": "Another label"}, "fixed": 3})
    np.testing.assert_array_equal(among["a"], alone)
    assert abs(np.corrcoef(among["twin"], alone)[0, 1]) < 0.02
    assert abs(np.corrcoef(draws({"a": NORMAL}, inference={"seed": 2})["a"], alone)[0, 1]) < 0.02
    forward, backward = (
        draws({"a": NORMAL, "b": NORMAL}, correlations=[{"parameters": names, "matrix": [[1], [0.5, 1]]}])
        for names in (["a", "b"], ["b", "a"])
    )
    np.testing.assert_allclose(forward["a"], backward["a"])


def block(names="ab", **keys):
    return {"correlations": [{"parameters": list(names)} | keys]}


@pytest.mark.parametrize(
    ("parameters", "more", "said"),
    [
        ({"a": {"value": 1, "se": 1}}, {}, "no distribution"),
        ({"a": {"value": 1, "distribution": "gamma", "alpha": 1, "beta": 2}}, {}, "shape and scale"),
        ({"a": NORMAL | {"lower": 1, "upper": 20}}, {}, "by nothing else"),
        ({"a": {"distribution": "normal", "se": 1}}, {}, "needs a value"),
        ({"a": {"value": 0.5, "distribution": "beta", "se": 0.6}}, {}, "No beta distribution"),
        ({"a": {"value": 3, "distribution": "gamma", "lower": 1, "upper": 2}}, {}, "hold it"),
        ({"a": {"distribution": "beta", "events": 3, "total": 2}}, {}, "events must not be above total"),
        ({"a": NORMAL | {"value": "b"}, "b": 1}, {}, "no distribution, correlation or range of its own"),
        ({"a": 1, "drug cost": 1}, {}, "letters, digits and underscores"),
        ({"a": 1, "Max": 1}, {}, "already has a meaning"),
        ({"a": 1, "age": 60}, {}, "already has a meaning"),
        ({"a": True}, {}, "not true or false"),
        ({"a": 1}, {"tables": {"a": [[0, 1]]}}, "both named"),
        ({"a": 1}, {"tables": {"t": [[5, 1], [5, 2]]}}, "keys must rise"),
        ({"a": NORMAL, "b": NORMAL}, block(matrix=[[1, 0.5], [0.4, 1]]), 'not symmetric: "a" with "b"'),
        ({"a": NORMAL, "b": NORMAL}, block(matrix=[[4], [0.4, 4]]), "as a covariance"),
        ({"a": NORMAL, "b": NORMAL}, block(matrix=[[1], [1.1, 1]]), "of a, b are impossible"),
        ({"a": NORMAL, "b": NORMAL}, block(matrix=[[1, 0.5], [1]]), "lower triangle"),
        ({"a": NORMAL, "b": 1}, block(matrix=[[1], [0.5, 1]]), '"b" is among the correlations'),
        ({"a": NORMAL, "b": 1}, block(covariance=[[1], [0.5, 1]]), "distribution of its own"),
        ({"a": NORMAL}, block("aa", matrix=[[1], [0.5, 1]]), "twice"),
        ({"a": NORMAL}, block("ac", matrix=[[1], [0.5, 1]]), 'Unknown parameter "c"'),
        ({"a": NORMAL}, {"discount_rate": "a / 1000"}, "discount rate rests on it"),
        ({"a": 1}, {"discount_rate": "a"}, '"a" gives 1, and it must be less than 1'),
        ({"a": 1}, {"initial_cost": "cycle"}, "one number for all time"),
        ({"a": 1}, {"state_costs": {"Well": "age"}}, "no age at the start"),
        (
            {"a": 1},
            {"decision": {"parameters": [{"kind": "initial_cost", "arm": "New", "low": 0}]}},
            "a formula",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused(parameters, more, said):
    with pytest.raises(InputError, match=said):
        costing("a", parameters, **more)


def test_draws_with_no_value_are_dropped_and_counted():
    results = costing("sqrt(a)", {"a": {"value": 1, "distribution": "normal", "se": 1}})
    (warning,) = (text for text in results.warnings if "had no value" in text)
    assert int(warning.split()[1]) == pytest.approx(2000 * stats.norm.cdf(-1), abs=50)
    kept = stats.truncnorm(-1, np.inf, loc=1)
    exact = np.sqrt(kept.mean() - kept.expect(np.sqrt) ** 2)
    assert cost(results.to_dict())["se"] == pytest.approx(exact, rel=0.05)


@pytest.mark.parametrize(
    ("entry", "said", "is_warning"),
    [
        ({"value": 100, "distribution": "gamma", "shape": 25, "scale": 0.25}, "1 over its rate", True),
        ({"distribution": "beta", "events": 0, "total": 50}, "no width", True),
        ({"value": 5, "low": 6, "high": 7}, "outside its range", True),
        ({"value": 1, "distribution": "beta", "alpha": 200, "beta": 3}, "not centred", False),
        ({"value": 5, "distribution": "normal", "lower": 4.5, "upper": 9}, "meets its limits", False),
        (NORMAL | {"se": 10}, "gives a cost below 0", False),
        (5, "uses the parameter spare", False),
    ],
)
def test_what_may_not_be_meant_is_said(entry, said, is_warning):
    results = costing("a", {"a": entry, "spare": 1})
    assert (said in " ".join(results.warnings)) == is_warning
    assert (said in " ".join(results._analysis.findings.notes)) != is_warning


def test_a_scenarios_number_replaces_a_parameter_with_its_distribution_and_its_correlations():
    scenarios = {
        "Fixed": {"parameters": {"a": 50}},
        "Moved": {"parameters": {"a": {"value": 50}}},
        "Other table": {"tables": {"t": [[0, 1000]]}},
        "New name": {"parameters": {"a": "2 * extra", "extra": 4}},
        "Independent": {"correlations": []},
    }
    more = block(covariance=[[9], [6, 16]]) | {"tables": {"t": [[0, 100]]}, "scenarios": scenarios}
    scenarios["Independent"]["parameters"] = {"a": NORMAL}
    results = costing("a + b + t(1)", {"a": 10, "b": 20}, **more)
    found = results.to_dict()
    every = {"Main": found} | found["scenarios"]
    expected = {"Main": (130, 37), "Fixed": (170, 16), "Moved": (170, 37), "Other table": (1030, 37)}
    for name, (estimate, variance) in (expected | {"New name": (128, 16), "Independent": (130, 4)}).items():
        assert cost(every[name])["estimate"] == pytest.approx(estimate), name
        assert cost(every[name])["se"] == pytest.approx(variance**0.5, rel=0.05), name
    for name, scenario in scenarios.items():
        assert cost(results.revised(scenarios={}, **scenario).to_dict()) == cost(every[name]), name


def test_a_scenarios_table_changes_the_keys_that_it_gives():
    scenarios = {
        "Surer": {"parameters": {"a": {"se": 1}}},
        "By limits": {"parameters": {"a": {"lower": 4.12, "upper": 15.88}}},
        "Uniform": {"parameters": {"a": {"distribution": "uniform", "low": 4, "high": 16}}},
    }
    found = costing("a", {"a": NORMAL}, scenarios=scenarios).to_dict()["scenarios"]
    assert [cost(one)["se"] for one in found.values()] == pytest.approx([1, 3, 12**0.5], rel=0.05)


def test_a_slip_in_a_scenarios_name_is_refused():
    with pytest.raises(InputError, match='Did you mean "price"'):
        costing("price", {"price": 1}, scenarios={"Cheap": {"parameters": {"prise": 0}}})
    with pytest.raises(InputError, match='Did you mean "price"'):
        costing("price", {"price": 1}).revised(parameters={"prise": 0})


def test_a_value_that_was_implied_outlasts_its_distribution():
    scenarios = {
        "Surer": {"parameters": {"a": {"se": 1}}},
        "Fixed": {"parameters": {"a": {"distribution": False}}},
    }
    entry = {"distribution": "gamma", "shape": 4, "scale": 3}
    found = costing("a", {"a": entry}, scenarios=scenarios).to_dict()["scenarios"]
    assert [cost(one)["estimate"] for one in found.values()] == pytest.approx([12, 12])
    assert cost(found["Surer"])["se"] == pytest.approx(1, rel=0.05)


def test_a_change_that_moves_no_draw_or_no_result_is_warned_of():
    moved = {"parameters": {"a": {"value": 13}}}
    scenarios = {"Value": moved, "Scale": {"parameters": {"a": {"value": 16, "scale": 4}}}}
    scenarios["Spare"] = {"parameters": {"spare": 2}}
    scenarios["Draws"] = {"parameters": {"a": {"scale": 4}}}
    entry = {"value": 12, "distribution": "gamma", "shape": 4, "scale": 3}
    results = costing("a", {"a": entry, "spare": 1}, scenarios=scenarios)
    said = {name: " ".join(one["warnings"]) for name, one in results.to_dict()["scenarios"].items()}
    assert [name for name in said if "not centred" in said[name]] == ["Value", "Draws"]
    assert [name for name in said if "uses its change to spare" in said[name]] == ["Spare"]
    assert '"a" is 13, and its draws lie around 12' in " ".join(results.revised(**moved).warnings)


@pytest.mark.parametrize(("value", "formula", "said"), [("20%", "a", "0.17,"), (20, "a / 100", "17%,")])
def test_a_share_is_not_quoted_as_so_many_per_cent(value, formula, said):
    results = costing(f"0.17 - {formula}", {"a": {"value": value, "unit": "%"}}, initial_cost=0)
    turns = [one["turns_if"] for one in results.to_dict()["verdict"]["tried"] if one["turns_if"]]
    assert [f"below about {said}" in turn for turn in turns] == [True]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("7 / 10", 0.35, {"hazard_ratio": 0.35, "lower": 0.25, "upper": 0.49}),
        (0.7, "0.7 / 2", {"hazard_ratio": 0.35, "lower": 0.25, "upper": 0.49}),
        (0.7, "a / 2", {"hazard_ratio": 0.35, "lower": None, "upper": None}),
    ],
)
def test_a_scenarios_ratio_scales_its_limits_unless_it_follows_parameters(old, new, expected):
    settings = parse(
        {
            "parameters": {"a": 0.7},
            "cohort": MODEL | {"effects": [{"arm": "New", "hazard_ratio": old, "lower": 0.5, "upper": 0.98}]},
            "scenarios": {"S": {"cohort": {"effects": [{"arm": "New", "hazard_ratio": new}]}}},
        }
    )
    (effect,) = under_scenario(settings, settings.scenarios["S"]).cohort.effects
    assert {key: getattr(effect, key) for key in expected} == pytest.approx(expected)
    assert len(on_entries(settings, settings.scenarios["S"])) == (expected["lower"] is None)


def test_the_horizons_bar_stops_where_a_formula_ends():
    results = costing("0", {}, state_costs={"Well": "sqrt(11 - time)"}).revised(horizon=10)
    bar = results.table("tornado").set_index("Parameter").loc["Horizon (years)"]
    assert bar["High"] == pytest.approx(12, abs=0.1)
    assert bar["Net benefit at high"] == 0


def test_a_saved_analysis_keeps_the_order_of_its_parameters():
    settings = parse({"parameters": {"c": 1, "b": NORMAL, "a": "2 * b"}})
    assert list(from_toml(to_toml(settings).encode()).parameters.items()) == list(settings.parameters.items())


def test_formulas_are_stored_as_typed_and_differ_from_their_values():
    raw = {
        "parameters": {"a": 1.0},
        "valuation": {"initial_cost": "=a"},
        "population": {"mortality_ratio": "a"},
    }
    settings = parse(raw)
    assert as_dict(from_toml(to_toml(settings).encode())) == raw
    assert settings.valuation.initial_cost == 1
    assert settings.valuation != parse({"valuation": {"initial_cost": 1}}).valuation
    assert settings.valuation != parse(raw | {"parameters": {"a": "b", "b": 1}}).valuation


@pytest.mark.parametrize(("se", "is_warned"), [(0.1, False), (0.5, True)])
def test_a_divisor_whose_draws_reach_zero_is_warned_of(se, is_warned):
    results = costing("1000 / a", {"a": {"value": 1, "distribution": "normal", "se": se}})
    assert any("A few extreme draws" in text for text in results.warnings) == is_warned


def test_an_error_that_passes_over_an_items_formula_is_warned_of():
    drug = {"name": "Drug", "arm": "New"}
    phases = [drug | {"cost": "a", "until": 0.5}, drug | {"cost": 1000, "after": 0.5}]
    entry = {"kind": "line_cost", "line": "Drug", "distribution": "gamma", "se": 100}
    results = costing(0, {"a": 2000}, schedule=phases, decision={"parameters": [entry]})
    assert any("begins with a formula" in text and "those of 1,000" in text for text in results.warnings)


@pytest.mark.parametrize(
    ("formula", "expected", "is_doubted"),
    [("price - 20%", 99.8, True), ("2 * taxed", 200.1, True), ("price * (1 + 5% + 3%)", 108, False)],
)
def test_a_percentage_that_reads_as_a_share_of_an_amount_is_warned_of(formula, expected, is_doubted):
    results = costing(formula, {"price": 100, "taxed": "price + 5%"})
    assert cost(results.to_dict())["estimate"] == pytest.approx(expected)
    assert any("no share of the amount" in text for text in results.warnings) == is_doubted
