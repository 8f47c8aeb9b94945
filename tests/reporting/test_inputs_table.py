"""The table of inputs, and what reports and warnings say of numbers that are formulas."""

import math
import re
import zipfile
from copy import deepcopy

import pytest
from helpers import analyse, trial
from markov_models import transition
from scipy import stats

import npvcore
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.deck.kit import BODY
from npvcore._reporting.deck.tables import parts_of
from npvcore._reporting.document import Document
from npvcore._reporting.exhibits import inputs, markov
from npvcore._reporting.methods import methods_paragraph
from npvcore._simulation.markov_trial import simulated_trial

PLAIN = {
    "cohort": {
        "arms": ["Old", "New"],
        "cycle": 1,
        "moves": [transition("Well Ill", rate=0.1), transition("Ill Dead", rate=0.2)],
    },
    "valuation": {
        "horizon": 10,
        "discount_rate": 0,
        "utilities": {"Well": 0.9, "Ill": 0.5},
        "state_costs": {"Ill": 1000},
    },
}


def model(cohort=None, valuation=None, **others):
    settings = deepcopy(PLAIN)
    settings["cohort"] |= cohort or {}
    settings["valuation"] |= valuation or {}
    return npvcore.analyse(**settings, **others)


def rows_of(results, name="inputs"):
    table = results.table(name)
    return table.set_index(table.columns[0])


@pytest.mark.parametrize(
    ("entry", "words", "reference"),
    [
        ({"events": 2, "total": 100}, "Beta (α 2, β 98)", stats.beta(2, 98)),
        ({"value": 0.2, "se": 0.1}, "Beta (α 3, β 12), SE 0.1", stats.beta(3, 12)),
        ({"value": 200, "se": 50}, "Gamma (shape 16, scale 12.5), SE 50", stats.gamma(16, scale=12.5)),
        ({"shape": 177.8, "scale": 22.5}, "Gamma (shape 177.8, scale 22.5)", stats.gamma(177.8, scale=22.5)),
        ({"meanlog": 0, "sdlog": 0.25}, "Lognormal (meanlog 0, sdlog 0.25)", stats.lognorm(0.25)),
        ({"value": -3, "se": 0.5}, "Normal (mean −3, SE 0.5)", stats.norm(-3, 0.5)),
    ],
)
def test_a_distribution_is_printed_with_its_parameters_and_its_limits(entry, words, reference):
    parameter = entry | {"distribution": words.split()[0].lower()}
    row = rows_of(model(valuation={"initial_cost": "5 + x"}, parameters={"x": parameter})).loc["x"]
    assert row["Distribution"].startswith(words)
    assert [row["Low"], row["High"]] == pytest.approx(reference.interval(0.95), rel=0.005)


def test_a_parameter_has_its_meaning_its_source_and_its_uses():
    parameters = {
        "dose": {"value": 20, "low": 10, "high": 40, "label": "Dose", "unit": "mg", "source": "A trial"},
        "daily": "dose * 0.5",
        "idle": 3,
        "a": 1,
        "b": 2,
    }
    valuation = {
        "schedule": [{"name": "Drug", "arm": "New", "cost": "daily", "per": "day", "source": "A list"}],
        "transition_costs": [{"from": "Well", "to": "Ill", "cost": "dose * a * b + extra(2)"}],
    }
    results = model(
        valuation=valuation,
        parameters=parameters,
        correlations=[{"parameters": ["a", "b"], "covariance": [[0.04], [-0.03, 0.09]]}],
        tables={"extra": [[0, 5], [2, 7]], "other": [[0, 1]]},
    )
    table = rows_of(results)
    uses = "Cost of Well → Ill; Price of Drug (New)"
    assert table.loc["dose"].tolist() == ["Dose", "mg", 20, 10, 40, "Fixed", uses, "A trial"]
    assert table.loc["b", "Distribution"] == "Normal (mean 2, SE 0.3), correlated"
    assert not {"idle", "daily", "Price of Drug (New)"} & set(table.index)
    assert results.table("formulas").to_numpy().tolist() == [
        ["daily", "dose * 0.5", 10, ""],
        ["Cost of Well → Ill ($)", "dose * a * b + extra(2)", 47, ""],
        ["Price of Drug (New), $ a day", "daily", 10, "A list"],
    ]
    assert results.table("correlations").loc[0].tolist()[:4] == ["a", "b", pytest.approx(-0.5), -0.03]
    assert results.table("look_up_tables").to_numpy().tolist() == [["extra", 0, 5], ["extra", 2, 7]]


def test_every_typed_number_has_a_row():
    transitions = [
        transition("Well Ill", rate=0.11, se=0.01, until=5, name="Onset"),
        transition("Well Ill", rate=0.13, se=0.02, after=5, name="Onset"),
        transition("Ill Dead", family="weibull", parameters={"shape": 1.5, "scale": 4}, clock="state"),
    ]
    effects = [{"name": "the drug", "arm": "New", "hazard_ratio": 0.7, "lower": 0.5, "upper": 0.98}]
    phases = [{"name": "Drug", "cost": 80, "until": 1}, {"name": "Drug", "cost": 60, "after": 1}]
    results = model(
        {"moves": transitions, "effects": effects, "start": {"Well": 0.75, "Ill": 0.25}},
        {"schedule": phases, "arms": {"New": {"state_costs": {"Ill": 0}}}, "discount_rate": 0.035},
    )
    table = results.table("inputs")
    typed = [0.11, 0.13, 1.5, 4, 0.7, 80, 60, 0.75, 0.25, 0, 3.5, 10, 0.9, 0.5, 1000]
    assert sorted(table["Value"]) == pytest.approx(sorted(typed))
    by_value = table.set_index("Value")
    assert by_value.loc[0.11, "Used in"] == "Rate of Well → Ill (to year 5)"
    assert by_value.loc[0.11, "Distribution"].startswith("Gamma (shape 121,")
    assert by_value.loc[1.5, "Used in"] == "Weibull shape of Ill → Dead, by time in the state"
    assert by_value.loc[60, ["Low", "High"]].tolist() == pytest.approx([48, 72])
    assert by_value.loc[0.7, ["Low", "High"]].tolist() == [0.5, 0.98]
    assert f"meanlog −{-math.log(0.7):.4f}" in by_value.loc[0.7, "Distribution"]


def test_the_methods_say_which_prices_are_drawn_beside_records():
    def said(price):
        parameters = {"price": price}
        analysis = analyse(
            trial(), horizon=3, state_costs={"Well": 9, "Ill": "2 * price"}, parameters=parameters
        )._analysis
        return methods_paragraph(analysis), Brief.of(analysis).assumed[-1]

    methods, assumed = said(500)
    assert "Typed prices and utilities are taken as known" in methods and assumed.endswith("as exact.")
    methods, assumed = said({"value": 500, "distribution": "gamma", "se": 50})
    assert "the error of price" in methods and "Typed prices" not in methods
    assert assumed.endswith("apart from the cost a year in Ill.")


def test_the_brief_gives_a_named_ratio_its_limits_and_counts_it():
    ratio = {"value": 0.6, "distribution": "lognormal", "lower": 0.5, "upper": 0.72}
    brief = Brief.of(
        model({"effects": [{"arm": "New", "hazard_ratio": "hr"}]}, parameters={"hr": ratio})._analysis
    )
    assert "0.6 (95%: 0.5 to 0.72)" in dict(brief.inputs.rows())["Effect of treatment"]
    assert "3 numbers, and the intervals allow for the error of 1 of them" in brief.evidence.words[-1]


def test_the_brief_gives_each_phase_of_an_item_and_a_late_start():
    schedule = [
        {"name": "Care", "cost": "dose", "until": 1},
        {"name": "Care", "cost": "dose / 2", "after": 1, "until": 3},
        {"name": "Aid", "cost": 7, "after": 4, "until": 5},
    ]
    effects = [{"arm": "New", "hazard_ratio": 0.5, "after": 2, "until": 6}]
    results = model({"effects": effects}, {"schedule": schedule}, parameters={"dose": 100})
    rows = dict(Brief.of(results._analysis).inputs.rows())
    assert "until 1 year after the start, and $50 a year, from 1 year to 3 years" in rows["Costs"]
    assert "Aid $7 a year, from 4 years to 5 years" in rows["Costs"]
    assert "0.5, after 2 years, up to 6 years" in rows["Effect of treatment"]


@pytest.mark.parametrize("entry", [{"rate": 0.1}, {"population": 2}])
def test_the_methods_take_mortality_from_the_life_table_only_if_a_transition_does(entry):
    results = model(
        {"moves": [transition("Well Ill", rate=0.1), transition("Ill Dead", **entry)]},
        population={"life_table": "uk-2019", "age": 60, "sex": 0.5},
        decision={"severity": True},
    )
    assert ("mortality by this life table" in methods_paragraph(results._analysis)) == ("population" in entry)


def test_excel_shows_a_tiny_input_beside_a_large_one(tmp_path):
    """The large one with the other's decimals would not fit its column, and would show as ###."""
    results = model(
        valuation={"initial_cost": "risk * loss"}, parameters={"risk": 1.25e-7, "loss": 2_500_000}
    )
    results.write_report(tmp_path / "report.xlsx")
    with zipfile.ZipFile(tmp_path / "report.xlsx") as book:
        text = " ".join(book.read(name).decode() for name in book.namelist() if "worksheets/sheet" in name)
        styles = book.read("xl/styles.xml").decode()
    codes = dict(re.findall(r'numFmtId="(\d+)" formatCode="(.*?)"', styles))
    of_cells = re.findall(r'<xf numFmtId="(\d+)"', styles.split("<cellXfs")[1])
    for value, wanted in (("2500000", "#,##0"), ("1.25E-07", "#,##0.000000000")):
        assert {codes[of_cells[int(at)]] for at in re.findall(rf's="(\d+)"><v>{value}<', text)} == {wanted}


def test_a_long_formula_fits_its_slide():
    results = model(valuation={"initial_cost": "*".join(["weight"] * 30) + "*1e-3"}, parameters={"weight": 1})
    table = inputs.formulas_table(results._analysis)
    assert table.rows()[0][1].endswith("weight * 1e-3")
    assert all(sum(part.heights) <= BODY.height for part in parts_of(table))


def test_what_changes_with_time_is_never_shown_as_its_first_cycle():
    """Over ten cycles, with the drug paid in the first four, and the effect lasting six."""
    analysis = model(
        {"effects": [{"arm": "New", "hazard_ratio": "0.5 + 0.05 * time", "until": 6}]},
        {
            "state_costs": {"Ill": "100 * (state_cycle - 1)"},
            "utilities": {"Well": "0.9 - 0.01 * (age - 60)", "Ill": 0.5},
            "schedule": [{"name": "Drug", "arm": "New", "cost": "20 * time", "per": "month", "until": 4}],
        },
        population={"age": 60},
    )._analysis
    document = Document.of(analysis)
    brief = " ".join(map(" ".join, document.brief.inputs.rows()))
    wanted = [
        "between $0 and $900 a year in Ill over time",
        "between $0 and $60 a month over time",
        "between 0.5 and 0.75 over time",
        "Well between 0.81 and 0.90 over time; Ill 0.50 (1",
    ]
    assert [words for words in wanted if words not in brief] == []
    tables = {table.title: table for section in document.sections for table in section.tables}
    values = [row[2].removesuffix(" over time").removeprefix("between ") for row in tables["Formulas"].rows()]
    assert values == ["0.5 and 0.75", "0.81 and 0.9", "0 and 900", "0 and 60"]
    assert (
        "between $0 and $60 a month over time (20 * time)"
        in tables["Schedule of prices and utilities"].rows()[0]
    )
    assert "aged 60" in document.methods and not analysis.warnings


@pytest.mark.parametrize(
    ("valuation", "words"),
    [
        ({"state_costs": {"Ill": "-10 * time"}}, "These prices are negative"),
        ({"schedule": [{"name": "Drug", "cost": "-10 * time"}]}, "These prices are negative"),
        ({"state_costs": {"Ill": 5, "Dead": "10 * time"}}, "Nothing accrues in an absorbing state"),
        ({"utilities": {"Well": "0.9 + 0.02 * time", "Ill": 0.5}}, "The utility of Well is above 1"),
        ({"utilities": {"Well": 0.9, "Ill": "-0.2 * time"}}, "-1.8, far below death"),
        ({"schedule": [{"name": "Aid", "state": "Well", "utility": "0.02 * time"}]}, "may reach 1.08"),
    ],
)
def test_a_warning_sees_past_the_first_cycle(valuation, words):
    warnings = model(valuation=valuation).warnings
    assert any(words in text for text in warnings), warnings


def test_a_formula_is_judged_only_while_it_counts():
    assert (
        model(valuation={"schedule": [{"name": "Drug", "cost": "40 - 10 * time", "until": 5}]}).warnings == []
    )


def test_an_effect_that_grows_is_seen_to_outdo_the_population():
    cohort = {
        "moves": [transition("Well Ill", rate=0.1), transition("Ill Dead", population=1.5)],
        "effects": [{"arm": "New", "to": "Dead", "hazard_ratio": "1 - 0.05 * time"}],
    }
    population = {"life_table": "uk-2019", "age": 60, "sex": 0.5}
    (warning,) = model(cohort, population=population).warnings
    assert "below the general population's" in warning
    assert model(cohort, {"horizon": 5}, population=population).warnings == []


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        ({"rate": "0.01 * (cycle - 1)"}, 'the count of cycles in "0.01 * (cycle - 1)"'),
        ({"probability": "0.01 * time"}, "the probabilities out of Well"),
    ],
)
def test_another_cycle_is_warned_of(entry, words):
    cohort = {"moves": [transition("Well Ill", **entry), transition("Ill Dead", rate=0.2)]}
    halved = {"cohort": {"cycle": 0.5}}
    for results in (model(cohort).revised(**halved), model(cohort, scenarios={"Short": halved})):
        assert any(words in text for text in results.warnings)


def test_a_formula_that_follows_the_cycles_length_is_not():
    entry = transition("Well Ill", probability="rate_to_prob(0.01 * cycle * step, step)")
    results = model({"moves": [entry, transition("Ill Dead", rate=0.2)]}, parameters={"step": 1})
    assert results.revised(cohort={"cycle": 0.5}, parameters={"step": 0.5}).warnings == []
    (warning,) = results.revised(cohort={"cycle": 0.5}, parameters={"step": 0.9}).warnings
    assert "the count of cycles" in warning


def test_a_simulated_trial_follows_formulas_of_time():
    transitions = [
        transition("Well Ill", probability="0.05 * (cycle - 1)"),
        transition("Ill Dead", probability="min(0.15 * (state_cycle - 1), 1)"),
    ]
    exact = model({"moves": transitions, "arms": ["Old"]})._analysis
    found = simulated_trial(exact, 4000, 0, 1)[1].outcomes[0]
    assert (abs(found.estimate - exact.outcomes[0].estimate) < 3 * found.se).all()
    assert markov.first_cycle_table(exact, 0).frame()["Remainder: stays"].tolist() == [1, 1]


def test_an_item_that_nobody_pays_is_warned_of_though_it_begins_at_nothing():
    item = {"name": "Aid", "state": "Ill", "cost": "10 * time"}
    transitions = [transition("Well Ill", rate=0), transition("Ill Dead", rate=0.2)]
    assert any(
        "Aid counts for nothing" in text
        for text in model({"moves": transitions}, {"schedule": [item]}).warnings
    )
