"""An origin moves time 0, and no state's clock."""

import numpy as np
import pandas as pd
import pytest
from helpers import result, table

RELAPSES = table(
    """id,from,to,start,stop
    1,Stable,Relapse,0,0.5
    1,Relapse,Dead,0.5,4
    2,Stable,Relapse,0,0.9
    2,Relapse,,0.9,0.95
    2,Relapse,Dead,0.95,4
    3,Stable,Relapse,0,1
    3,Relapse,Dead,1,4
    4,Stable,Dead,0,4"""
)


@pytest.mark.parametrize(
    ("item", "due"),
    [
        ({"state": "Relapse", "until": 0.25}, 0.15 + 0.25),
        ({"state": "Relapse", "after": 2}, 0.5 + 0.1),
        ({"state": "Relapse", "at": 0}, 1),
        ({"state": "Relapse", "at": 0.3}, 2),
        ({"state": "Stable", "until": 0.5}, 0),
        ({"state": "Stable", "until": 1.5}, 0.5),
        ({"state": "Stable", "at": 0.5}, 0),
        ({"state": "Stable", "at": 2.9}, 1),
    ],
)
def test_an_item_on_a_states_clock_by_hand(item, due):
    schedule = [{"name": "Care", "cost": 4000, "clock": "state"} | item]
    found = result(RELAPSES, data={"origin": 1}, horizon=2, discount_rate=0, schedule=schedule)
    assert found["arms"]["All"]["npv"]["estimate"] == pytest.approx(1000 * due, abs=1e-3)


def test_a_curve_on_a_states_clock_goes_on_from_the_time_already_spent():
    random = np.random.default_rng(0)
    onset, length = random.uniform(0, 2, 800), 3 * random.weibull(0.7, 800)
    well = pd.DataFrame({"id": range(800), "from": "Well", "to": "Ill", "start": 0.0, "stop": onset})
    stays = pd.concat([well, well.assign(**{"from": "Ill"}, to="Dead", start=onset, stop=onset + length)])
    curves = {"family": "weibull", "start": 0, "reset": ["Ill"]}
    settings = {"diagram": {"transitions": [["Well", "Ill"], ["Ill", "Dead"]]}, "output": {"times": [3]}}
    found = result(stays, data={"origin": 2}, horizon=30, extrapolation=curves, **settings)
    fit = found["fits"]["All"]["Ill"]["Dead"]["weibull"]["parameters"]
    assert fit == pytest.approx({"scale": 3, "shape": 0.7}, rel=0.15)
    spent = (2 - onset)[onset + length > 2]
    left = np.exp((spent / fit["scale"]) ** fit["shape"] - ((spent + 3) / fit["scale"]) ** fit["shape"])
    assert found["arms"]["All"]["survival"]["estimate"] == pytest.approx([left.mean()], rel=1e-3)


def test_a_curve_of_scores_keeps_its_line_across_the_origin():
    stays = table("id,from,to,start,stop\n1,Alive,,0,4\n2,Alive,Dead,0,4")
    scores = table("id,time,utility\n1,0,1\n1,4,0.2\n2,0,0.8")
    found = result(
        stays, scores=scores, data={"origin": 1}, horizon=3, discount_rate=0, measured_utilities="curve"
    )
    assert found["arms"]["All"]["qaly"]["estimate"] == pytest.approx((1.5 + 0.9) / 2)
