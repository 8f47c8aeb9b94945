"""A report gives wholes as wholes, the figures of the results, and what they rest on."""

import re

import pandas as pd
import pytest
from helpers import PRICES, analyse, trial
from pptx import Presentation

from npvcore._reporting.brief import findings
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.exhibits import budget, costs, prices
from npvcore._reporting.methods import methods_paragraph
from npvcore._words import money, rounded


def through(states, **settings):
    """Everyone spends a year in each state in turn, and New's drug costs 10,000 a year in all of them."""
    path = [*states, "Dead"]
    rows = [
        (patient, ["Control", "New"][patient % 2], state, path[year + 1], year, year + 1)
        for patient in range(20)
        for year, state in enumerate(states)
    ]
    stays = pd.DataFrame(rows, columns=["id", "arm", "from", "to", "start", "stop"])
    drug = {"name": "Drug", "arm": "New", "cost": 10_000}
    return analyse(stays, **{"horizon": len(states), "discount_rate": 0, "schedule": [drug]} | settings)


def said(results):
    brief = Brief.of(results._analysis)
    points = (brief.price, *brief.points, brief.evidence)
    words = [text for point in filter(None, points) for text in (point.title, *point.words)]
    words += [label for point in brief.points for label in point.chart.categories]
    return " ".join([*words, *brief.assumed, *(text for _, text in brief.inputs.rows())])


def test_an_item_is_joined_over_its_states_before_it_is_ranked():
    given = {
        "arms": {"New": {"initial_cost": 15_000}},
        "budget": {"patients": [2, 0], "shares": {"New": [1, 0]}},
    }
    analysis = through(["A", "B"], **given)._analysis
    point = findings.spending(analysis)
    assert point.title.endswith("mainly through spending on Drug")
    assert point.chart.categories[:2] == ["Spending on Drug: $20,000 more", "Up-front costs: $15,000 more"]
    by_stream = {series.name: series.x for series in budget.streams_chart(analysis).series}
    assert by_stream["Drug"] == pytest.approx([20_000, 20_000])
    difference = costs.difference_chart(analysis, 1, 0)
    assert difference.categories == ["At the start", "Drug", "Total"]
    assert [bar.x[row] for row, bar in enumerate(difference.series)] == pytest.approx(
        [15_000, 20_000, 35_000]
    )
    assert "Drug comes to $20,000 on New" in costs.streams_table(analysis).note
    assert "Drug comes to $20,000." in costs.difference_table(analysis, 1, 0).note


def test_an_item_in_many_states_is_not_lost_among_the_small_streams():
    states = [f"S{number}" for number in range(20)]
    results = through(states, state_costs=dict.fromkeys(states, 20_000))
    analysis = results._analysis
    assert findings.spending(analysis).chart.categories[0] == "Spending on Drug: $200,000 more"
    for chart in (
        costs.streams_chart(analysis),
        costs.cumulative_chart(analysis, 1),
        prices.charge_charts(analysis)[1],
    ):
        assert "Drug" in [series.name for series in chart.series]


def test_a_part_is_not_called_the_whole_or_most_of_it():
    dear = {"initial_cost": 19_000, "state_costs": {"A": 25_000}}
    text = said(through(["A", "B"], arms={"New": dear}))
    assert "the largest part is other costs while in A" in text and "mainly" not in text
    alone = analyse(trial(40).query("arm == 'New'"), horizon=4, **PRICES)
    assert "Most of that time is spent in Well" in said(alone)


def test_one_phase_of_a_price_is_not_given_as_the_price():
    phases = [{"cost": 30_000, "until": 1}, {"cost": 5000, "after": 1}]
    items = [{"name": "Drug", "arm": "New", "state": "Well"} | phase for phase in phases]
    assert "its other amounts in proportion" in said(analyse(trial(), **PRICES, schedule=items))


@pytest.mark.parametrize(
    ("rates", "words"),
    [
        ({"discount_rate": 0}, "There is no discounting."),
        (
            {"discount_rate": 0, "effect_discount_rate": 0.015, "compounding": "annual"},
            "Costs are discounted at 0% a year and effects at 1.5%, with annual compounding.",
        ),
        (
            {"discount_rate": 0, "discount_steps": [{"after": 3, "rate": 0.02}, {"after": 1, "rate": 0.05}]},
            "at 0% a year, then both at 5% after 1 year and 2% after 3 years, with continuous compounding.",
        ),
    ],
)
def test_every_report_states_every_rate(rates, words):
    results = analyse(trial(40), **PRICES, **rates)
    analysis = results._analysis
    for text in (said(results), methods_paragraph(analysis), costs.outcomes_table(analysis).note):
        assert words in text
    assert ("quality of life and discounting" in said(results)) == (len(rates) > 1)


def test_a_deck_of_too_many_states_to_draw_still_states_the_rate(tmp_path):
    through([f"S{number}" for number in range(16)], discount_rate=0.02).write_report(
        tmp_path / "a.pptx", brief=True
    )
    shapes = [shape for slide in Presentation(tmp_path / "a.pptx").slides for shape in slide.shapes]
    assert any(
        "at 2% a year" in cell.text
        for shape in shapes
        if shape.has_table
        for cell in shape.table.iter_cells()
    )


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"data": {"origin": 0.5}}, "Time counts from 0.5 years"),
        ({"model": {"method": "regression", "covariates": ["x"], "profile": {"x": 1}}}, "but with x = 1"),
        ({"model": {"weights": "w"}}, "sampling weights"),
        ({"model": {"balance": ["x"], "target": "New"}}, "like those who had New"),
        ({"model": {"start_state": "Ill"}}, "starting in Ill"),
        ({"population": {"utility_by_age": True, "age": 80, "sex": 1}}, "falling with age"),
        (
            {
                "horizon": 25,
                "extrapolation": {
                    "family": "exponential",
                    "waning": [6, 8],
                    "cure": {"state": "Well", "after": 9},
                },
                "population": {"life_table": "us-2014", "age": 70, "sex": 1, "mortality_ratio": 2},
                "decision": {"reference": "Control"},
            },
            "2 times those of the general population",
        ),
    ],
)
def test_the_brief_has_the_figures_of_the_results_and_says_what_they_rest_on(settings, words):
    stays = trial(start={"Well": 0.7, "Ill": 0.3}).assign(w=lambda rows: 1 + rows.id % 3)
    rates = {"effect_discount_rate": 0.01, "discount_steps": [{"after": 1, "rate": 0.2}]}
    results = analyse(
        stays, **PRICES, **rates, schedule=[{"name": "Drug", "arm": "New", "cost": 9000}], **settings
    )
    found, text = results.to_dict(), said(results)
    new, extra = found["arms"]["New"], found["decision"]["increments"]["New"]
    years = sum(time["estimate"] for time in new["time_in_state"].values())
    for expected in (
        words,
        f"On New, a patient costs {money(new['npv']['estimate'], '$')} ",
        f"On New, patients live {rounded(years)} years",
        f"New costs {money(extra['cost']['estimate'], '$')} more",
        f"the difference is {rounded(extra['effect']['estimate'], 2)} QALYs",
        f"over Control is {money(extra['net_benefit']['estimate'], '$')} a patient",
    ):
        assert expected in text
    shown = float(re.search(r"Spending on Drug: \$([\d,]+) more", text)[1].replace(",", ""))
    assert shown == pytest.approx(new["lines"]["Drug"]["cost"]["estimate"], abs=100)
