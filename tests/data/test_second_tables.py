"""Blank costs, and copies and units in the tables of bills and scores."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, mentions, remedied, result, table

STAYS = pd.DataFrame(
    {"id": range(40), "from": "Well", "to": "Dead", "start": 0, "stop": 1000 + np.arange(40)}
)
DAYS = {"time_unit": "days", "horizon": 2, "discount_rate": 0}


def test_a_blank_takes_its_own_arms_mean_and_all_arms_only_if_that_has_none():
    stays = table("id,arm,sojourn_cost\n1,A,100\n2,A,\n3,B,400\n4,B,700\n5,B,\n6,C,")
    stays = stays.assign(**{"from": "Well"}, to="Dead", start=0, stop=1)
    bills = stays[["id"]].assign(start=0.5, cost=stays.sojourn_cost)
    for rows, ledger in ((stays, None), (stays.drop(columns="sojourn_cost"), bills)):
        found = result(rows, ledger=ledger, data={"blank_costs": "mean"}, horizon=1, discount_rate=0)
        assert [arm["npv"]["estimate"] for arm in found["arms"].values()] == pytest.approx([100, 550, 400])
        assert mentions(found["warnings"], "For 1 the arm has none")


@pytest.mark.parametrize(
    ("name", "rows", "outcome", "value"),
    [
        ("scores", STAYS[["id"]].assign(time=9, utility=np.repeat([0.9, 0.3], 20)), "qaly", 1.2),
        ("ledger", STAYS[["id"]].assign(start=9, cost=100), "npv", 100),
    ],
)
def test_copies_are_warned_of_until_it_is_said_what_they_are(name, rows, outcome, value):
    settings = DAYS | {name: pd.concat([rows, rows[:20]])}
    assert mentions(analyse(STAYS, **settings).warnings, "20 exact copies")
    assert not mentions(remedied(STAYS, "They are real", **settings).warnings, "copies")
    found = remedied(STAYS, "Leave out the copies", **settings).to_dict()
    assert found["arms"]["All"][outcome]["estimate"] == pytest.approx(value)
    assert mentions(found["notes"], "exact copies", name)


@pytest.mark.parametrize("column", ["month", "visit_time"])
def test_scores_in_months_beside_histories_in_days_are_warned_of(column):
    scores = pd.DataFrame(
        [(one, month, 1 - month / 40) for one in range(40) for month in (0, 12, 30)],
        columns=["id", column, "utility"],
    )
    settings = DAYS | {
        "scores": scores,
        "measured_utilities": "curve",
        "data": {"scores_columns": {"time": column}},
    }
    found = remedied(STAYS, "as months", **settings).to_dict()
    assert found["arms"]["All"]["qaly"]["estimate"] == pytest.approx(2 * (1 - 12 / 40))
    assert not mentions(found["warnings"], column)
