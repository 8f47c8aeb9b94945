"""Unit costs in scenarios, the verdict, the sensitivity analyses and the findings.

Nobody dies, is censored or is discounted, so every cost is a mean count times a unit cost.
"""

import pandas as pd
import pytest

import npvcore
from npvcore._analysis.places import place_in_words
from npvcore._dashboard.state.choices import lost_between
from npvcore._parameters.naming import suggested_name, with_name
from npvcore._settings.editing import rename_parameters, without_orphans
from npvcore._settings.parsing import changed

STAYS = pd.DataFrame(
    {"id": range(8), "from": "Alive", "to": None, "start": 0, "stop": 1, "arm": ["Usual"] * 4 + ["New"] * 4}
)
USE = pd.DataFrame(
    [(who, 0.5, "GP visit", count) for who, count in enumerate([3, 5, 4, 4, 1, 3, 2, 2])]
    + [(who, 0.5, "Dose", count) for who, count in zip(range(4, 8), [9, 11, 10, 10], strict=True)]
    + [(0, 0.5, "Day off", 8), (4, 0.5, "Day off", 4), (7, 0.5, "Scan", 1)],
    columns=["id", "time", "item", "units"],
)
COSTS = [
    {"item": "GP visit", "cost": 40, "year": 2021},
    {"item": "Dose", "cost": 100, "year": 2021},
    {"item": "Day off", "cost": 150, "year": 2023},
    {"item": "Scan", "cost": 8000, "year": 2023},
]
USUAL, NEW = 4 * 50 + 2 * 150, 2 * 50 + 10 * 125 + 150 + 2000
GAMMA = {"kind": "unit_cost", "name": "day  off", "distribution": "gamma", "se": 30}


@pytest.fixture(scope="module")
def main():
    return npvcore.analyse(
        STAYS,
        ledger=USE,
        data={
            "time_unit": "years",
            "ledger_columns": {"start": "time", "category": "item", "quantity": "units"},
        },
        horizon=1,
        unit_costs=COSTS,
        price_year=2023,
        price_index={2021: 100, 2023: 125},
        utilities={"Alive": 0.7},
        arms={"New": {"utilities": {"Alive": 0.8}}},
        decision={"threshold": 31_000, "reference": "Usual"},
    )


def scenario(results, **valuation):
    return results.revised(scenarios={"S": {"valuation": valuation}}).to_dict()["scenarios"]["S"]


def costs(found):
    return [found["arms"][arm]["npv"]["estimate"] for arm in ("Usual", "New")]


@pytest.mark.parametrize(
    ("changes", "expected", "warning"),
    [
        (
            {"unit_costs": [{"item": "gp  VISIT", "cost": 80}]},
            (USUAL + 200, NEW + 100),
            "keeps its year, 2021",
        ),
        ({"unit_costs": [{"item": "GP visit", "cost": 80, "year": 2023}]}, (USUAL + 120, NEW + 60), None),
        ({"unit_costs": [{"item": "GP vist", "cost": 80}]}, (USUAL, NEW), 'GP vist (is it "GP visit"?)'),
        ({"price_index": {2023: 150}}, (USUAL + 40, NEW + 270), None),
        ({"price_index": {"2023/24": 150}}, (USUAL + 40, NEW + 270), None),
        ({"price_year": 2021}, (USUAL / 1.25, NEW / 1.25), "not converted: the threshold"),
        ({"excluded_categories": ["Day off"]}, (USUAL - 300, NEW - 150), None),
    ],
)
def test_a_scenario_changes_what_it_names(main, changes, expected, warning):
    found = scenario(main, **changes)
    assert costs(found) == pytest.approx(expected)
    own = [text for text in found["warnings"] if text not in main.to_dict()["warnings"]]
    assert [warning in text for text in own] == [True] * bool(warning)


def test_a_scenario_brings_an_item_back_with_its_distribution(main):
    drawn = main.revised(decision={"parameters": [GAMMA]})
    narrow = drawn.revised(excluded_categories=["Day off"])
    assert '"Unit cost of Day off" counts in no result' in " ".join(narrow.to_dict()["notes"])
    for results, same, left_out in ((narrow, drawn, []), (drawn, narrow, ["Day off"])):
        found = scenario(results, excluded_categories=left_out)
        assert found["decision"]["increments"] == same.to_dict()["decision"]["increments"]
        assert found["warnings"] == same.to_dict()["warnings"]


def test_the_verdict_says_what_a_scenario_changes(main):
    wider = {"valuation": {"excluded_categories": ["Day off"]}}
    (tried,) = (
        one for one in main.revised(scenarios={"S": wider}).to_dict()["verdict"]["tried"] if "S”" in one["if"]
    )
    assert (tried["if"], tried["best"]) == ("the scenario “S” holds (without Day off)", "Usual")


@pytest.mark.parametrize("method", ["nonparametric", "regression"])
def test_an_item_of_one_arm_is_the_price_and_a_rare_one_is_not(main, method):
    results = main.revised(model={"method": method})
    price, lead = results.to_dict()["verdict"]["price"], 3100 - (NEW - USUAL)
    assert (price["arm"], price["now"], price["per"]) == ("New", 100, "per “Dose” in 2021 prices")
    assert price["break_even"] == pytest.approx(100 + lead / (10 * 1.25))
    turns = results.table("turning_values").set_index("Parameter")["Turns at"]
    assert turns["Unit cost of Scan"] == pytest.approx(8000 + lead * 4)
    assert turns["Unit cost of GP visit (in 2021 prices)"] == pytest.approx(40 - lead / (2 * 1.25))


def test_a_revision_keeps_the_other_unit_costs(main):
    found = main.revised(unit_costs=[{"item": "gp visit", "cost": 80}]).to_dict()
    assert costs(found) == pytest.approx((USUAL + 120, NEW + 60))
    assert "These unit costs have no year, and are taken to be of 2023: gp visit." in found["notes"]


def test_a_revision_warns_of_a_lost_year_and_of_a_cost_of_no_item(main):
    revised = main.revised(unit_costs=[{"item": "Dose", "cost": 100}, {"item": "Scans", "cost": 1}])
    assert 'Scans (is it "Scan"?)' in " ".join(revised.warnings)
    assert "not converted: Dose (2021)" in " ".join(revised.warnings)
    assert main.revised(unit_costs=COSTS).warnings == main.warnings


def test_the_same_cost_in_another_years_prices_has_the_same_error(main):
    drawn = main.revised(decision={"parameters": [GAMMA | {"name": "Dose", "low": 60, "high": 160}]})
    restated = [{"item": "Dose", "cost": 125, "year": 2023}]
    revised = drawn.revised(unit_costs=restated)
    usual, *others = (
        one["decision"]["increments"]["New"]["cost"]["se"]
        for one in (drawn.to_dict(), revised.to_dict(), scenario(drawn, unit_costs=restated))
    )
    assert others == pytest.approx([usual, usual], rel=0.01)
    (entry,) = revised._analysis.settings.decision.parameters
    assert (entry.low, entry.high, entry.se) == (75, 200, 37.5)


def test_a_scenario_is_warned_of_a_change_that_no_cost_uses(main):
    narrow = main.revised(
        parameters={"p": 9},
        unit_costs=[{"item": "Scan", "cost": "p"}],
        excluded_categories=["Scan"],
        scenarios={"S": {"parameters": {"p": 1}, "valuation": {"price_index": {2022: 110}}}},
    )
    warnings = " ".join(narrow.to_dict()["scenarios"]["S"]["warnings"])
    assert "uses its change to p." in warnings
    assert "uses its change to the price index." in warnings


def test_years_may_be_financial_or_from_a_data_frame(main):
    listed = pd.DataFrame([COSTS[0] | {"year": "2021/22"}, {"item": "Scan", "cost": 8000}])
    index = {"2021/22": 100, pd.Series([2023])[0]: 125}
    revised = main.revised(unit_costs=listed.to_dict("records"), price_year="2023/24", price_index=index)
    assert costs(revised.to_dict()) == pytest.approx((USUAL, NEW))
    with pytest.raises(npvcore.InputError, match="two levels for 2021"):
        main.revised(price_index=index | {2021: 98})


def test_a_unit_cost_becomes_a_parameter_and_loses_its_range_when_it_goes(main):
    analysis = main.revised(decision={"parameters": [GAMMA]})._analysis
    settings, (given,) = analysis.settings, analysis.inputs.given
    name = suggested_name(settings, given)
    named = rename_parameters(with_name(settings, analysis.inputs.table, given.place, name), {name: "day"})
    ((place, amount),) = named.formulas
    assert (place_in_words(named, place), amount.formula.text, amount) == ("Unit cost of Day off", "day", 150)
    assert (named.parameters["day"].se, named.decision.parameters) == (30, ())
    fewer = without_orphans(settings, changed(settings, valuation={"unit_costs": COSTS[:2] + COSTS[3:]}))
    assert lost_between(settings, fewer) == [
        "the unit cost of Day off",
        "the distribution of the unit cost of day  off",
    ]


@pytest.mark.parametrize(
    ("changes", "kind", "text"),
    [
        ({"unit_costs": [{"item": "Doses", "cost": 1}]}, "notes", 'Doses (is it "Dose"?)'),
        ({"unit_costs": [{"item": "Scan", "cost": -1}]}, "warnings", "income or a saving: Scan"),
        ({"schedule": [{"name": "dose", "cost": 5}]}, "warnings", "may count twice"),
        (
            {"schedule": [{"name": "Dose", "cost": 5}], "excluded_categories": "Dose"},
            "warnings",
            "still counts",
        ),
        ({"unit_costs": [{"item": "Taxi", "cost": "p"}], "parameters": {"p": 9}}, "notes", "p is only in"),
        ({"price_index": {2021: 2.6, 2022: 7.1, 2023: 4.3}}, "warnings", "and not yearly rises"),
        ({"excluded_categories": ["Scan"]}, "notes", "left out of the costs: Scan"),
        ({"excluded_categories": ["GP visit", "Dose"]}, "notes", "nothing changes with the price index"),
        (
            {"excluded_categories": [one["item"] for one in COSTS]},
            "warnings",
            "all that the data hold is left",
        ),
    ],
)
def test_findings(main, changes, kind, text):
    assert text in " ".join(main.revised(**changes).to_dict()[kind])
    assert text not in " ".join(main.to_dict()[kind])


def test_a_markov_model_has_nothing_to_price_or_leave_out():
    cohort = {"transitions": [{"from": "Alive", "to": "Dead", "rate": 0.1}]}
    results = npvcore.analyse(cohort=cohort, horizon=1, unit_costs=COSTS, excluded_categories=["Dose"])
    warnings = " ".join(results.to_dict()["warnings"])
    assert "no unit cost is used" in warnings
    assert "Only costs in patients' records can be left out" in warnings


@pytest.mark.parametrize(
    ("uses", "text"),
    [
        ([{"GP": "gp_1", "Nurse": "GP_1"}], 'more than one item or visit: "gp_1"'),
        ([{"GP": "gp_1"}, {"GP": "gp_1"}], 'more than one item or visit: "gp_1"'),
        ([{"GP": "gp_1", "gp": "gp_2"}], 'two columns of counts at one visit: "GP", "gp"'),
    ],
)
def test_counts_that_would_count_twice_are_refused(uses, text):
    visits = [{"time": time, "use": use} for time, use in enumerate(uses, 1)]
    table = pd.DataFrame({"id": [1, 2], "gp_1": [1, 2], "gp_2": [3, 4]})
    with pytest.raises(npvcore.InputError, match=text):
        npvcore.analyse(table, data={"layout": "visits", "time_unit": "years", "visits": visits}, horizon=1)
