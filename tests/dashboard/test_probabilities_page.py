"""Each exhibit of the Probabilities page is of the patients and the times that were chosen above it."""

from pathlib import Path

import numpy as np
import pytest
from helpers import PRICES, analyse, progressive_trial, table, trial
from markov_models import markov, transition
from scipy.linalg import expm
from streamlit.testing.v1 import AppTest

from npvcore._analysis.results.curves import start_at
from npvcore._dashboard.state import opening
from npvcore._dashboard.state.workspace import Workspace
from npvcore._reporting.exhibits import probabilities

SIX = table("""
    id,from,to,start,stop
    A,Well,Ill,0,0.5
    A,Ill,Dead,0.5,2
    B,Well,Ill,0,0.5
    B,Ill,,0.5,5
    C,Well,Ill,0,1.5
    C,Ill,Dead,1.5,3
    D,Well,,0,5
    E,Well,Dead,0,2.5
    F,Well,,0,5
""")


def years(results, state, time):
    analysis = results._analysis
    return probabilities.time_in_state_table(analysis, start_at(analysis, state, time)).frame()


@pytest.mark.parametrize(
    ("landmark", "ill", "at_risk"), [(False, 1 + 2 / 3 + 1 / 3, 3), (True, 1 + 2 / 2, 2)]
)
def test_mean_years_and_numbers_at_risk_from_a_later_state_by_hand(landmark, ill, at_risk):
    """From Ill at 1: A dies at 2 among three, and C at 3 among two. The landmark has A and B alone."""
    results = analyse(SIX, model={"landmark": landmark}, output={"times": [0.5, 1.75]})
    assert years(results, "Ill", 1)["All"].tolist() == pytest.approx([0, ill])
    analysis = results._analysis
    counts = probabilities.at_risk_table(analysis, "Ill", start_at(analysis, "Ill", 1))
    assert counts.header[1:] == ["1", "1.75"] and counts.rows() == [("All", "2", str(at_risk))]


def test_mean_years_of_a_markov_model_have_their_closed_form():
    rates = np.array([[-0.32, 0.3], [0.5, -0.75]])
    exact = np.linalg.solve(rates, expm(rates * (12 - 5)) - np.eye(2))[1]
    assert years(markov(), "Ill", 5)["All"].tolist() == pytest.approx(exact, 1e-4)
    in_cycles = markov(
        [transition("Well Ill", probability=0.5), transition("Ill Dead", probability=0.2)], cycle=1
    )
    alive = 0.8 ** np.arange(4)
    assert years(in_cycles, "Ill", 9)["All"].tolist() == pytest.approx(
        [0, np.mean([alive[:-1], alive[1:]], 0).sum()]
    )


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": {"method": "regression"}},
        {"horizon": 30, "extrapolation": {"family": "weibull"}, "population": {"age": 70, "sex": 0.5}},
    ],
)
@pytest.mark.parametrize("share", [0, 0.4, 1])
def test_mean_years_are_the_areas_under_the_curves_and_no_row_is_dashes(settings, share):
    results = analyse(progressive_trial(follow_up=(4, 8)), **PRICES, **settings)
    analysis = results._analysis
    start = start_at(analysis, "Well", share * analysis.horizon)
    times = np.linspace(start.time, analysis.horizon, 4001)
    areas = analysis.states.occupancy(times, start)[:, :, :2].mean(axis=1) * np.ptp(times)
    found = years(results, "Well", start.time)
    assert pytest.approx(areas, rel=5e-3, abs=1e-9) == found[["Control", "New"]].to_numpy().T
    assert (found["New: upper 95%"] <= np.ptp(times) + 1e-9).all()
    chances = probabilities.probabilities_table(analysis, start).frame()
    assert chances["Well"].notna().all() and chances["Years"].max() == analysis.horizon


def test_a_lifetimes_table_has_the_early_years():
    analysis = markov(settings={"horizon": 58})._analysis
    found = probabilities.probabilities_table(analysis, analysis.start).frame()
    assert found["Years"].tolist() == [1, 2, 5, 10, 15, 20, 30, 40, 50, 58]


def test_a_long_tables_intervals_are_the_bootstraps():
    slow = {("Well", "Ill"): 0.05, ("Ill", "Dead"): 0.1}
    results = analyse(trial(40, follow_up=(15, 30), rates=slow), horizon=12, inference={"bootstrap": 20})
    analysis = results._analysis
    found = probabilities.probabilities_table(analysis, analysis.start).frame().set_index(["Arm", "Years"])
    assert found["Ill: SE"]["New", 12] == pytest.approx(
        results.to_dict()["arms"]["New"]["occupancy"]["Ill"]["se"][-1]
    )


def test_the_page_follows_the_start_refuses_a_time_past_the_horizon_and_takes_times_of_ones_own():
    workspace = Workspace()
    opening.open_demo(workspace, "three-arm-trial")
    app = AppTest.from_file(Path(__file__).parents[2] / "app.py", default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = workspace, "test"
    app.run().switch_page("pages/probabilities.py").run()
    app.segmented_control[0].set_value("Tables").run()
    app.main.selectbox[0].set_value("Progressed").run()

    def enter(label, text):
        next(box for box in app.text_input if box.label.startswith(label)).set_value(text).run()
        assert not app.exception
        return " ".join(shown.value for shown in (*app.error, *app.caption)).replace("\\", "")

    assert enter("At", "2").count("For those who are in Progressed at 2 years") == 2
    said = enter("At", "5.5")
    assert "must be from 0 to 5 years" in said and "at 2 years" in said and "A dash" not in said
    enter("Times in the table", "4; 2.5")
    assert workspace.settings.output.times == (2.5, 4)
    assert "The curves run from 0 to" in enter("Times in the table", "40")
    assert workspace.settings.output.times == (2.5, 4)
