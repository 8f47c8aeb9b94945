"""The mean of the draws beside the result at the typed values, against integrals over the one ratio."""

import numpy as np
import pytest
from markov_models import RATES, markov, transition
from python_calamine import CalamineWorkbook
from scipy import stats

import npvcore

RATE, RATIO, THRESHOLD, YEARS = 0.25, 0.6, 40_000, 40
RATIOS = RATIO * 2 ** (stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000) / stats.norm.ppf(0.975))
CYCLES = {"cycle": 1}


def life_years(ratios, timing=CYCLES):
    rates = RATE * np.atleast_1d(ratios)
    if timing:
        return np.trapezoid(np.exp(-np.outer(rates, np.arange(YEARS + 1))), axis=1).mean()
    return (-np.expm1(-rates * YEARS) / rates).mean()


def model(price=111_000, timing=CYCLES, decision=None, **settings):
    """At 111,000 the typed values favour Usual, and the mean of the draws New."""
    effect = {"arm": "New", "hazard_ratio": RATIO, "lower": RATIO / 2, "upper": RATIO * 2}
    cohort = {"arms": ["Usual", "New"], "moves": [transition("Well Dead", rate=RATE)], "effects": [effect]}
    return npvcore.analyse(
        cohort=cohort | timing | {"draws": 10_000},
        horizon=YEARS,
        utilities={"Well": 1},
        arms={"New": {"initial_cost": price}},
        decision={"reference": "Usual", "threshold": THRESHOLD} | (decision or {}),
        **settings,
    )


@pytest.mark.parametrize("timing", [CYCLES, {}])
def test_the_means_stand_beside_the_typed_result_and_the_verdict_says_that_they_differ(timing):
    results = model(timing=timing)
    found = results.to_dict()
    means = found["probabilistic"]
    assert found["arms"]["New"]["qaly"]["estimate"] == pytest.approx(life_years(RATIO, timing), rel=1e-4)
    assert means["arms"]["New"]["qaly"]["estimate"] == pytest.approx(life_years(RATIOS, timing), rel=0.01)
    drawn = results.table("draws").groupby("Arm").QALYs.mean()
    assert means["comparison"]["New"]["icer"] == pytest.approx(111_000 / (drawn["New"] - drawn["Usual"]))
    assert (found["decision"]["best"], means["best"]) == ("Usual", "New")
    assert "But by the mean of the draws, New is the best value." in found["verdict"]["headline"]
    assert "mean of the draws" in found["verdict"]["recommendation"]
    assert "At the typed values, Usual is worth $" in results.summary
    assert "which agencies ask for, New is worth $" in results.summary
    assert "deterministic" not in found
    assert results.table("probabilistic")["Best value"].tolist() == ["Yes", "No", "No", "Yes"]


@pytest.mark.parametrize("price", [20_000, 300_000])
def test_nothing_is_said_where_they_agree(price):
    assert "draws" not in model(price).summary


def test_by_the_draws_every_result_is_a_mean():
    budget = {"patients": [10], "shares": {"New": [1]}}
    settings = {"state_costs": {"Well": 100}, "scenarios": {"Same": {"valuation": {"discount_rate": 0}}}}
    results = model(decision={"basis": "draws"}, budget=budget, output={"times": [5]}, **settings)
    found, at_typed = results.to_dict(), model(**settings).to_dict()
    new, gain = found["arms"]["New"], found["decision"]["increments"]["New"]
    assert found["decision"]["best"] == found["verdict"]["best"] == "New"
    assert found["probabilistic"] == at_typed["probabilistic"]
    assert found["deterministic"]["arms"]["New"]["qaly"] == at_typed["arms"]["New"]["qaly"]
    assert "But by the typed values, Usual is the best value." in results.summary
    assert new["qaly"] == found["probabilistic"]["arms"]["New"]["qaly"]
    assert new["qaly"]["estimate"] == pytest.approx(new["time_in_state"]["Well"]["estimate"])
    assert new["streams"]["sojourn"]["Well"]["estimate"] == pytest.approx(100 * new["qaly"]["estimate"])
    assert new["survival"]["estimate"][0] == pytest.approx(np.exp(-5 * RATE * RATIOS).mean(), rel=0.01)
    assert results.table("trace").query("Arm == 'New'").Well.iloc[5] == pytest.approx(
        new["survival"]["estimate"][0]
    )
    assert sum(found["verdict"]["cost_parts"].values()) == pytest.approx(gain["cost"]["estimate"])
    assert found["scenarios"]["Same"]["decision"]["increments"] == found["decision"]["increments"]
    benefit = gain["net_benefit"]["estimate"]
    assert results.table("net_benefit_by_horizon")["New vs Usual"].iloc[-1] == pytest.approx(benefit)
    assert found["verdict"]["price"]["break_even"] == pytest.approx(111_000 + benefit)


def test_by_the_draws_each_bar_of_the_tornado_is_about_the_mean():
    results = model(decision={"basis": "draws"})
    benefit = results.to_dict()["decision"]["increments"]["New"]["net_benefit"]["estimate"]
    bars = results.table("tornado").set_index("Parameter")
    ends = bars[["Net benefit at low", "Net benefit at high"]]
    assert (ends.min(axis=1) <= benefit + 1e-6).all() and (ends.max(axis=1) >= benefit - 1e-6).all()
    discounted = model(decision={"basis": "draws"}, discount_rate=0.06).to_dict()["decision"]
    assert ends.loc["Discount rate"].iloc[1] == pytest.approx(
        discounted["increments"]["New"]["net_benefit"]["estimate"]
    )


def test_a_drawn_price_counts_at_its_mean_and_so_causes_no_disagreement():
    drawn = [{"kind": "initial_cost", "arm": "New", "distribution": "gamma", "se": 400}]
    settings = {"arms": {"New": {"initial_cost": 500}}, "decision": {"parameters": drawn, "basis": "draws"}}
    found = markov(RATES, settings, arms=["Old", "New"], cycle=1).to_dict()
    assert found["decision"]["increments"]["New"]["cost"]["estimate"] == pytest.approx(500)
    assert found["probabilistic"] == found["deterministic"]
    assert any("nothing changes with the choice of the typed values" in note for note in found["notes"])


def test_a_tie_that_only_the_error_of_the_draws_breaks_is_still_a_tie():
    transitions = [transition("Well Dead", rate=0.2, se=0.02, arm=arm) for arm in ("A", "B")]
    results = npvcore.analyse(
        cohort={"arms": ["A", "B"], "cycle": 1, "moves": transitions}, horizon=10, state_costs={"Well": 100}
    )
    assert "equally good value" in results.summary and "mean of the draws" not in results.summary


def test_the_live_workbook_stays_at_the_typed_values_and_says_so(tmp_path):
    model(decision={"basis": "draws"}).write_report(tmp_path / "live.xlsx", live=True)
    rows = CalamineWorkbook.from_path(tmp_path / "live.xlsx").get_sheet_by_name("Checks").to_python()
    (row,) = (row for row in rows if row[0] == "New: QALYs")
    assert row[1:4] == [pytest.approx(life_years(RATIO)), pytest.approx(life_years(RATIO)), "Yes"]
    assert any("not the means of the draws" in str(row[0]) for row in rows)
