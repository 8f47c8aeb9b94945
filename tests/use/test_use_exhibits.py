"""The tables of use and of problems, and what the reports say of unit costs and value sets."""

import numpy as np
import pandas as pd
import pytest
from helpers import UTILITIES, analyse, progressive_trial
from pptx import Presentation

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.brief.findings import spending
from npvcore._reporting.exhibits import costs as cost_exhibits
from npvcore._reporting.exhibits.sensitivity import tornado_table
from npvcore._reporting.exhibits.use import use_table
from npvcore._reporting.methods import context_table, methods_paragraph

COUNTED = {"category": "item", "quantity": "quantity", "cost": "cost"}


def by_hand(**changes):
    """Two patients an arm, who all live for 2 years. All use is at 1 year, and discounting halves it."""
    arms = ["A", "A", "B", "B", "C", "C"]
    stays = pd.DataFrame({"id": range(6), "arm": arms, "from": "Alive", "to": "Dead", "start": 0, "stop": 2})
    use = {"Night": [1, 3, 5, 7, 0, 2], "Visit": [2, 2, 1, 0, 4, 4], "Day off": [8, 0, 1, 1, 3, 2]}
    rows = [stays[["id"]].assign(item=item, quantity=counts) for item, counts in use.items()]
    rows.append(stays[["id"]].assign(item="Drugs", cost=[20, 20, 40, 40, 0, 0]))
    settings = {
        "ledger": pd.concat(rows).assign(start=1),
        "data": {"time_unit": "years", "ledger_columns": COUNTED},
        "horizon": 2,
        "discount_rate": np.log(2),
        "unit_costs": [
            {"item": "Night", "cost": 100, "year": 2020, "source": "Tariff"},
            {"item": "Visit", "cost": 10},
        ],
        "price_year": 2024,
        "price_index": {"2020": 100, "2024": 120},
        "excluded_categories": ["Day off"],
        "arms": {"B": {"initial_cost": 7}},
    }
    return npvcore.analyse(stays, **settings | changes)


def of_many(items, **settings):
    """The first item costs least and is used in one arm only."""
    stays = progressive_trial(60)
    names = [f"Item {number}" for number in range(items)]
    rows = stays.merge(pd.DataFrame({"item": names}), how="cross")
    rows["quantity"] = np.where(rows["item"] == names[0], rows.arm == "New", 1) * (rows.stop - rows.start)
    costs = [{"item": name, "cost": 500 + number} for number, name in enumerate(names)]
    return analyse(
        stays,
        ledger=rows[["id", "start", "stop", "item", "quantity"]].query("quantity > 0"),
        data={"ledger_columns": {"category": "item", "quantity": "quantity"}},
        unit_costs=costs,
        utilities=UTILITIES,
        **settings,
    )


def test_the_table_of_use_is_the_one_worked_by_hand():
    nan = np.nan
    expected = {
        "Item": ["Night", "Visit", "Day off (left out)", "Drugs", "Typed prices", "Total"],
        "Unit cost": [120, 10, nan, nan, nan, nan],
        "Use: A": [2, 2, 4, nan, nan, nan],
        "Use: C": [1, 4, 2.5, nan, nan, nan],
        "Cost: A": [120, 10, nan, 10, 0, 140],
        "Cost: B": [360, 2.5, nan, 20, 7, 389.5],
        "B vs A": [240, -7.5, nan, 10, 7, 249.5],
        "C vs A": [-60, 10, nan, -10, 0, -60],
    }
    found = by_hand().table("use")
    pd.testing.assert_frame_equal(found[list(expected)], pd.DataFrame(expected), check_dtype=False)
    assert found["B vs A: SE"][0] == pytest.approx(60 * np.sqrt(1 / 2 + 1 / 2))


def test_a_drawn_unit_cost_widens_its_own_difference():
    drawn = {"kind": "unit_cost", "name": "Night", "distribution": "normal", "se": 30}
    known, found = (by_hand(decision={"parameters": given}).table("use") for given in ([], [drawn]))
    price, price_error, count, count_error = 120, 36, 2, 0.5
    variance = (price * count_error) ** 2 + (count * price_error) ** 2 + (price_error * count_error) ** 2
    assert found["B vs A: SE"][0] == pytest.approx(np.sqrt(variance), rel=0.02)
    assert found["B vs A: SE"][1] == known["B vs A: SE"][1]


def test_the_differences_by_stream_allow_for_a_drawn_unit_cost_as_the_verdict_does():
    drawn = {"kind": "unit_cost", "name": "Night", "distribution": "normal", "se": 30}
    results = by_hand(decision={"parameters": [drawn]})
    found = cost_exhibits.difference_table(results._analysis, 1, 0).frame().set_index("Stream")
    verdicts = results.to_dict()["decision"]["increments"]["B"]["cost"]
    assert found.loc["Total"].tolist() == pytest.approx(list(verdicts.values()))
    assert found["B vs A: SE"]["While in Alive"] == pytest.approx(verdicts["se"], rel=0.03)
    assert Brief.of(results._analysis).assumed[-1].endswith("Night, which only the comparisons allow for.")


def test_a_tree_mixes_the_use_of_the_arms_that_it_enters():
    branches = [
        {"from": "Never", "to": "Waits", "arm": "A", "state": "Alive"},
        {"from": "Test", "to": "Positive", "probability": 0.25, "cost": 80, "arm": "B", "state": "Alive"},
        {"from": "Test", "to": "Negative", "rest": True, "arm": "C", "state": "Alive"},
    ]
    results = by_hand(tree={"arms": ["Never", "Test"], "duration": 1, "branches": branches})
    found = results.table("use").set_index("Item")
    assert found["Use: Test"]["Night"] == pytest.approx(0.25 * 6 + 0.75 * 1)
    assert found["Cost: Test"]["Total"] == pytest.approx(20 + (0.25 * 389.5 + 0.75 * 80) / 2)
    parts = results.to_dict()["verdict"]["cost_parts"]
    assert sum(parts.values()) == pytest.approx(found["Test vs Never"]["Total"])
    assert parts["the branch to Positive"] == pytest.approx(20)


def test_an_external_comparators_use_is_marked_as_borrowed():
    ratio = {"ratio": 1, "lower": 0.8, "upper": 1.25}
    rival = {"name": "Rival", "like": "Control", "progression_free": ratio, "survival": ratio}
    results = of_many(2, outside_arms=[rival])
    found = results.table("use")
    np.testing.assert_allclose(found["Use: Rival (borrowed)"], found["Use: Control"], rtol=1e-6)
    np.testing.assert_allclose(found["Cost: Rival"][:-1].sum(), results.table("outcomes")["Cost (NPV)"][2])
    better = {key: {"ratio": 0.3, "lower": 0.2, "upper": 0.45} for key in ("progression_free", "survival")}
    best = of_many(2, outside_arms=[rival | better], arms={"Rival": {"initial_cost": 0}})
    assert "(borrowed from Control) on Rival" in spending(best._analysis).words[-1]


def test_the_reports_say_how_the_counts_were_priced():
    results = by_hand(report={"price_year": "2019"})
    analysis = results._analysis
    context, inputs = dict(context_table(analysis).rows()), dict(Brief.of(analysis).inputs.rows())
    assert (context["Price year"], context["Perspective"]) == ("2024", "Not stated. Left out: Day off.")
    assert inputs["Unit costs"] == "In 2024 prices: Night $120 (Tariff, from 2020); Visit $10."
    assert inputs["Costs left out"] == "Day off."
    assert "by an index: 100 in 2020, 120 in 2024" in methods_paragraph(analysis)
    row = results.table("inputs").set_index("Input").loc["Unit cost of Night"]
    assert (row["Value"], row["Unit"], row["Source"]) == (100, "$, 2020 prices", "Tariff")
    assert context["Source of prices"].startswith("Not stated")
    sourced = results.revised(unit_costs=[{"item": "Visit", "cost": 10, "source": "Survey"}])._analysis
    assert dict(context_table(sourced).rows())["Source of prices"] == "Of the unit costs: Tariff, Survey."


@pytest.mark.slow
def test_slides_have_the_largest_items_and_the_others_as_one(tmp_path):
    results = of_many(40)
    results.write_report(tmp_path / "full.pptx")
    rows = [
        [cell.text for cell in row.cells]
        for slide in Presentation(tmp_path / "full.pptx").slides
        if slide.shapes.title.text.startswith("Use and cost by item")
        for shape in slide.shapes
        if shape.has_table
        for row in list(shape.table.rows)[1:]
    ]
    costs = {row[0]: float(row[5].strip("$").replace(",", "")) for row in rows}
    assert {"Item 0", "Item 39", "The other 28 items"} <= set(costs)
    assert sum(costs.values()) == pytest.approx(2 * costs["Total"], abs=len(costs) / 2)
    assert len(results.table("use")) == 40 + 2


def test_slides_part_the_use_of_three_arms_from_their_costs_and_cut_a_long_tornado():
    use, costs = use_table(by_hand()._analysis).on_slides
    assert use.header == ["Item", "Unit cost", "Use: A", "Use: B", "Use: C"]
    assert costs.header == ["Item", "Cost: A", "Cost: B", "Cost: C", "B vs A", "C vs A"]
    whole = tornado_table(Appraisal.of(of_many(70)._analysis), 1, 0)
    assert len(whole.rows()) > 70 and whole.on_slides[0].rows() == whole.rows()[:14]


def test_the_brief_says_whose_costs_count_and_whether_bills_are_of_the_price_year():
    inputs = dict(Brief.of(by_hand(report={"perspective": "The hospital."})._analysis).inputs.rows())
    assert inputs["Perspective"] == "The hospital."
    assert "Bills are not brought to 2024 prices." in " ".join(inputs.values())


@pytest.mark.parametrize("days_off", [0, 10])
def test_the_shares_with_problems_are_those_of_each_visit(days_off):
    random = np.random.default_rng(1)
    stays = pd.DataFrame({"id": range(80), "from": "Alive", "to": "Dead", "start": 0, "stop": 2})
    stays["arm"] = ["A", "B"] * 40
    answers = stays.merge(pd.DataFrame({"visit": [0, 0.25, 0.5, 1]}), how="cross").sample(
        frac=0.9, random_state=1
    )
    late = random.integers(-days_off, days_off + 1, len(answers)) / 365.25
    columns = ["Mobility", "Self-care", "Usual activities", "Pain", "Anxiety"]
    answers[columns] = random.choice([1, 1, 2, 3], (len(answers), 5))
    results = npvcore.analyse(
        stays,
        scores=answers[["id", *columns]].assign(time=answers.visit + late * (answers.visit > 0)),
        data={"time_unit": "years", "scores_columns": {"eq5d": columns}},
        value_set="uk-3l",
        horizon=2,
    )
    found, groups = results.table("problems"), (answers[columns] > 1).groupby([answers.visit, answers.arm])
    assert found["Visit"][::2].tolist() == ["At the start", "3 months", "6 months", "1 year"]
    assert found["Answering"].tolist() == groups.size().tolist()
    np.testing.assert_allclose(found[columns], groups.mean())
    assert "Dolan 1997" in dict(context_table(results._analysis).rows())["Source of utilities"]
