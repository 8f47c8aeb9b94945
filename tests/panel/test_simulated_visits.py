"""The visits to simulated stays."""

import numpy as np
import pandas as pd
from pytest import approx

from npvcore import Process, simulate
from npvcore._simulation.visits import at_visits


def test_visits_to_two_patients_are_those_worked_by_hand():
    stays = pd.DataFrame(
        [
            (1, "Well", "Ill", 0, 1.5, 150, 1000),
            (1, "Ill", "Dead", 1.5, 2.5, 400, 5000),
            (2, "Well", None, 0, 1.25, 250, np.nan),
        ],
        columns=["id", "from", "to", "start", "stop", "sojourn_cost", "transition_cost"],
    ).assign(arm="All", x=0)
    rows = at_visits(stays, 1, jitter=0, utilities={"Well": 0.9, "Ill": 0.5}, score_sd=0)
    assert rows["time"].tolist() == [0, 1, 2, 2.5, 0, 1, 1.25]
    assert rows["state"].fillna("").tolist() == ["Well", "Well", "Ill", "Dead", "Well", "Well", ""]
    assert rows["cost"].tolist() == approx([0, 100, 50 + 1000 + 200, 200 + 5000, 0, 200, 50])
    assert rows["utility"].fillna(-1).tolist() == [0.9, 0.9, 0.5, -1, 0.9, 0.9, -1]


def test_a_missed_visit_loses_no_cost():
    process = Process(rates={("Well", "Ill"): 0.5, ("Ill", "Dead"): 0.3}, state_costs={"Well": 1, "Ill": 9})
    stays = simulate(process, 500, follow_up=(2, 6))
    every, some = (at_visits(stays, 0.5, missed=missed) for missed in (0, 0.25))
    assert (len(some) - 1000) / (len(every) - 1000) == approx(0.75, abs=0.02)
    assert some.groupby("id")["cost"].sum().tolist() == approx(
        stays.groupby("id").sojourn_cost.sum().tolist()
    )
