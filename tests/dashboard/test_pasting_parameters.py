"""What is typed or pasted for parameters is read as it was meant, or refused. The figures are invented."""

import contextlib
import random

import hip_model
import pytest
from markov_workspace import answer, block

from npvcore._dashboard.state import questions
from npvcore._dashboard.state.parameters import cells, edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._errors import InputError
from npvcore._settings.parameters import WAYS
from npvcore._settings.parsing import as_dict


def pasted(*rows, workspace=None):
    workspace = workspace or Workspace()
    edits.paste(workspace, block(*rows))
    assert questions.pending(workspace) is None
    return as_dict(workspace.settings)


@pytest.mark.parametrize(
    ("text", "value", "keys"),
    [
        ("normal(se 300)", 5000.0, {"se": 300}),
        ("Gamma (SE = £1,487)", 5294.0, {"se": 1487}),
        ("gamma(se 20%)", 500.0, {"se": 100}),
        ("beta(se 10% of the mean)", 0.5, {"se": 0.05}),
        ("normal(mean 5, sd 1.5)", None, {"value": 5, "se": 1.5}),
        ("normal(-2 to -1)", -1.5, {"lower": -2, "upper": -1}),
        ("Log-normal(95% CI 0.5–0.72)", 0.6, {"lower": 0.5, "upper": 0.72}),
        ("lognormal(μ=-0.5, σ=0.1)", None, {"meanlog": -0.5, "sdlog": 0.1}),
        ("lognormal(mean log 1.1, sd log 0.01)", None, {"meanlog": 1.1, "sdlog": 0.01}),
        ("lognormal(sdlog 0.1)", 1.0, {"meanlog": 0, "sdlog": 0.1}),
        ("beta(2/1,000)", None, {"events": 2, "total": 1000}),
        ("beta(α = 2; β = 98)", None, {"alpha": 2, "beta": 98}),
        ("gamma(shape 20, scale 1e-4)", None, {"shape": 20, "scale": 0.0001}),
        ("gamma(shape 20, rate 4)", None, {"shape": 20, "scale": 0.25}),
        ("uniform(1, 3)", None, {"low": 1, "high": 3}),
        ("uniform(1 to 3)", None, {"low": 1, "high": 3}),
        # Bare numbers, in the one way that gives the value.
        ("beta(2,98)", 0.02, {"alpha": 2, "beta": 98}),
        ("beta(2, 100)", 0.02, {"events": 2, "total": 100}),
        ("beta(5, 295)", 0.017, {"alpha": 5, "beta": 295}),
        ("gamma(20, 4)", 80.0, {"shape": 20, "scale": 4}),
        ("gamma(20, 4)", 5.0, {"shape": 20, "scale": 0.25}),
        ("gamma(20, 4)", 20.0, {"se": 4}),
        ("gamma(alpha 20, beta 4)", 5.0, {"shape": 20, "scale": 0.25}),
        ("lognormal(0.5, 0.72)", 0.6, {"lower": 0.5, "upper": 0.72}),
        ("lognormal(-0.51, 0.09)", 0.6, {"meanlog": -0.51, "sdlog": 0.09}),
    ],
)
def test_a_distribution_as_papers_print_it(text, value, keys):
    found = cells.distribution_in(text, value)
    assert found.pop("distribution") == text.partition("(")[0].strip().lower().replace("-", "")
    assert found == keys


@pytest.mark.parametrize(("family", "way"), [(family, way) for family in WAYS for way in WAYS[family]])
def test_every_way_to_give_a_distribution_reads_back(family, way):
    keys = {"distribution": family} | dict(zip(way, (1234.5, 25_000.125), strict=False))
    assert cells.distribution_in(cells.distribution_text(keys), 2000.0) == keys


@pytest.mark.parametrize(
    ("text", "value", "said"),
    [
        ("gamma(20, 4)", None, r"shape 20, scale 4\) or gamma\(shape 20, rate 4\) or gamma\(mean 20, se 4"),
        ("gamma(20, 4)", 33.0, "does not give the value 33"),
        ("gamma(alpha 20, beta 4)", None, "several ways"),
        ("beta(2, 100)", None, r"beta\(alpha 2, beta 100\) or beta\(2 of 100\)"),
        ("beta(se 5%)", 0.2, 'Type 0.05, or "5% of the value", which is 0.01'),
        ("normal(mean 5, se 1)", 6.0, "Make them agree"),
        ("normal(300)", 6.0, r"Type it as normal\(se 300\)"),
        ("normal(se 25.000)", 6.0, "Type 25000 or 25"),
        ("weibull(1, 2)", 6.0, "cannot be read as a distribution"),
    ],
)
def test_a_distribution_in_doubt_is_refused_with_the_choices(text, value, said):
    with pytest.raises(InputError, match=said):
        cells.distribution_in(text, value)


def test_one_paste_holds_a_list_a_regression_and_a_table():
    raw = pasted(hip_model.PARAMETERS)
    assert len(raw["parameters"]) == 18
    assert raw["parameters"]["revision_cost"] == {
        "value": 5294,
        "distribution": "gamma",
        "se": 1487,
        "source": "Briggs et al. 2006",
    }
    assert (raw["parameters"]["shape"], raw["parameters"]["b_new"]) == ("exp(log_shape)", -1.344474)
    covariance = raw["correlations"][0]["covariance"]
    assert covariance[0][4] == covariance[4][0] == 0.000259
    assert raw["tables"]["mortality"][::5] == [[35, 0.00099], [85, 0.1548]]


def test_a_papers_table_with_sections():
    workspace = Workspace()
    raw = pasted(
        "Table 2",
        "Model input|Mean (£)|95% CI|Distribution|Reference",
        "Costs",
        "Cost of a visit|1,200|1,000–1,400|Gamma|Tariff",
        "",
        "Effects",
        "Hazard ratio|0.6|(0.5 to 0.72)|Lognormal|-",
        "share|12.5%|10-15%|Fixed|",
        workspace=workspace,
    )
    assert raw["parameters"] == {
        "Cost_of_a_visit": {"value": 1200, "distribution": "gamma", "lower": 1000, "upper": 1400}
        | {"label": "Cost of a visit", "source": "Tariff"},
        "Hazard_ratio": {"value": 0.6, "distribution": "lognormal", "lower": 0.5, "upper": 0.72}
        | {"label": "Hazard ratio"},
        "share": {"value": 0.125, "low": 0.1, "high": 0.15},
    }
    assert "no number: Table 2, Costs, Effects." in workspace.notice


@pytest.mark.parametrize(
    "text",
    [
        "a\t1500\nb\t=min(a, 2)",
        "a = 1,500\nb = min(a, 2)",
        "a 1500\nb min(a, 2)",
        'name,value\na,"1,500"\nb,min(a, 2)',
        "| Name | Value |\n|---|--:|\n| a | €1 500 |\n| b | min(a, 2) |",
        "\ta\t1.500,00\r\n\tb\tmin(a, 2)\r\n",
    ],
)
def test_names_and_values_however_they_are_set_out(text):
    workspace = Workspace()
    edits.paste(workspace, text)
    assert as_dict(workspace.settings)["parameters"] == {"a": 1500, "b": "min(a, 2)"}


def test_errors_and_limits_in_brackets_after_the_value():
    raw = pasted(
        "Input|Mean (SE)|Distribution", "p|20% (3%)|beta", "q|7 (0)", "", "Name|Value", "r|2 (1 to 3)"
    )
    assert raw["parameters"] == {
        "p": {"value": 0.2, "distribution": "beta", "se": 0.03},
        "q": 7,
        "r": {"value": 2, "low": 1, "high": 3},
    }


def test_limits_share_their_values_per_cent_sign_if_they_need_it():
    raw = pasted("Name|Value (95% CI)", "p|12% (8–16)", "q|12% (0.08–0.16)", "r|0.3% (0 to 0.9)")
    assert [(one["low"], one["high"]) for one in raw["parameters"].values()] == [
        (0.08, 0.16),
        (0.08, 0.16),
        (0, 0.009),
    ]


def test_a_standard_deviation_is_not_taken_for_an_error_in_silence():
    workspace = Workspace()
    pasted("Name|Mean (SD)", "stay|4,500 (6,200)", workspace=workspace)
    assert "Taken for the standard error" in workspace.notice


def test_a_name_that_is_also_a_heading_and_a_label_with_no_heading():
    assert list(pasted("rate||beta(2 of 100)", "", "input|=2 * rate")["parameters"]) == ["rate", "input"]
    assert pasted("c|Cost of a visit|40")["parameters"] == {"c": {"value": 40, "label": "Cost of a visit"}}


def test_a_distributions_figures_in_columns_of_their_own():
    rows = ["p|0.2|beta|2|8", "c|80|gamma|20|4"]
    meant = {
        "p": {"value": 0.2, "distribution": "beta", "alpha": 2, "beta": 8},
        "c": {"value": 80, "distribution": "gamma", "shape": 20, "scale": 4},
    }
    for headings in ("Alpha|Beta", "Parameter 1|Parameter 2"):
        assert pasted(f"Name|Value|Distribution|{headings}", *rows)["parameters"] == meant
    assert pasted("p|0.2|beta(2, 8)", "c|80|gamma(20, 4)")["parameters"] == meant


@pytest.mark.parametrize(
    "rows",
    [
        ["|a|b", "a|4|-1", "b|-1|9"],
        ["|a|b", "a|4", "b|-1|9"],
        ["|b|a", "a|-1|4", "b|9"],
        ["a|b", "4|-1", "-1|9"],
        ["a|b", "a|4|-1", "b|-1|9"],
        ["a|4", "b|-1|9"],
        ["Term|Estimate|Std. Error|Covariance", "a|1|2.04|4", "b|2|3|-1|9"],
    ],
)
def test_a_covariance_however_it_is_set_out(rows):
    raw = pasted("a|1", "b|2", "", *rows) if "Term" not in rows[0] else pasted(*rows)
    assert raw["correlations"] == [{"parameters": ["a", "b"], "covariance": [[4, -1], [-1, 9]]}]
    assert raw["parameters"] == {"a": 1, "b": 2}


def test_correlations_leave_each_coefficient_its_own_error():
    raw = pasted("|Coef.|SE|(Intercept)|age", "(Intercept)|1|0.2|1", "age|2|0.3|-0.5|1")
    assert raw["correlations"] == [{"parameters": ["Intercept", "b_age"], "matrix": [[1, -0.5], [-0.5, 1]]}]
    assert raw["parameters"]["b_age"] == {"value": 2, "distribution": "normal", "se": 0.3}


def test_tables_by_their_headings_or_their_title():
    raw = pasted("Age|Men|Women, %", "60|0,02|1,5", "50|0,01|0,5", "", "dose", "0|5", "70|10")
    assert raw["tables"] == {
        "Men": [[50, 0.01], [60, 0.02]],
        "Women_percent": [[50, 0.5], [60, 1.5]],
        "dose": [[0, 5], [70, 10]],
    }


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (["a|1|0.2", "b|2|0.3"], "could be errors, limits"),
        (["a|2 * b|10", "b|5 * 1|5"], "could be errors, limits"),
        (["a|1", "a|2"], 'Another row is named "a"'),
        (["Name|Value (%)|Source", "a|1|x"], "No names and values"),
        (["Name|Value|SE", "a|1|x", "b|2|y"], '"a": "x" is not a number.*\n.*"b"'),
        (["a|=B2*3"], 'Unknown parameter "B2"'),
        (["a|(500)"], "Type -500 or 500"),
        (["a|0.5-0.7"], "looks like a range"),
        (["a|1.2 × 10−3"], "Type 1.2e-3"),
        (["a|1.2 × 103"], "Type 1.2e3"),
        (["Name|Value|SE", "a|45%|2.1"], "Type 2.1%, or the value as 0.45"),
        (["Name|Value|Low|High", "a|0.1|-20%|+20%"], "Give the limits themselves"),
        (["age|60"], "already has a meaning"),
        (["p|1.5|beta(se 0.1)"], "No beta distribution"),
        (["|a|b", "a|4", "b|1|9"], "no such parameters"),
        (["|Mean|a|b", "a|1|4|2", "b|1|1|9"], "not symmetric"),
        (["|Mean|SE|a|b", "a|1|4|4", "b|1|9|1|9"], "variance in the matrix gives 2"),
        (["Cholesky|Mean|a|b", "a|1|4", "b|1|1|9"], "Paste the covariance itself"),
        (["|a|b|c", "a|4", "b|1|9", "d|1|1|9"], "same names above it and beside it"),
        (["50|0.1", "60|0.2"], "needs a name"),
        (["Age|risk", "<50|0.1", "50|0.1", "60|0.2"], '"<50" is no key'),
        (["Age|risk", "50|0.1", "50|0.2"], "keys must rise"),
        ([""], "Nothing was found"),
    ],
)
def test_a_faulty_block_is_refused_and_changes_nothing(rows, said):
    workspace = Workspace()
    with pytest.raises(InputError, match=said):
        edits.paste(workspace, block(*rows))
    assert workspace.settings == Workspace().settings


def test_what_would_be_left_out_or_replaced_is_asked_about():
    workspace = Workspace()
    pasted("a|1|normal(se 2)|A trial", workspace=workspace)
    edits.paste(workspace, block("Name|Value|Distribution|SE|Year", "a|3|||2019", "p|1|Fixed|0.1"))
    assert list(workspace.settings.parameters) == ["a"]
    assert answer(workspace, "Use") == [
        'the column "Year", whose meaning is not known',
        "the se of p, whose distribution is given in another way",
        'the value of "a" (1)',
    ]
    kept = {"value": 3, "distribution": "normal", "se": 2, "source": "A trial"}
    assert as_dict(workspace.settings)["parameters"]["a"] == kept


def test_any_block_is_read_or_refused_in_words():
    random_ = random.Random(1)
    words = [
        "",
        "",
        "",
        "a",
        "b",
        "1",
        "0",
        "2.5",
        "-1",
        "5%",
        "1-2",
        "=a",
        "Name",
        "Value",
        "SE",
        "Range",
        "?",
    ]
    words += ["Distribution", "Covariance", "gamma", "beta(1, 2)", "gamma(0, 0)", "uniform", "Rate", "Shape"]
    read = 0
    for _ in range(1500):
        width = random_.randint(1, 4)
        rows = [
            random_.choices(words, k=random_.randint(width - 1, width)) for _ in range(random_.randint(1, 4))
        ]
        with contextlib.suppress(InputError):
            edits.paste(Workspace(), "\n".join(map(random_.choice("\t\t\t ,;").join, rows)))
            read += 1
    assert read > 20
