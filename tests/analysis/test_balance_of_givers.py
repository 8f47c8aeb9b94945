"""Balance among those who give an estimate. The trials are simulated, and the treatment does nothing."""

import numpy as np
import pandas as pd
import pytest

import npvcore
from npvcore._analysis.checks import balance
from npvcore._analysis.checks.result import with_remedy

TOTALS = {"layout": "visits", "visits": [{"time": 1, "cost": "spent", "qaly": "gained"}]}
SCORES = {
    "layout": "visits",
    "visits": [{"time": 0, "utility": "fitness"}, {"time": 1, "cost": "spent", "utility": "gained"}],
}
BY_MODEL = {"valuation": {"measured_utilities": "model"}}


def patients(count=1000, selection=2.0, seed=0):
    """The arms are alike in all. Of New, the fit answer more often, by as much as ``selection``."""
    random = np.random.default_rng(seed)
    fit, is_new = np.tile(random.standard_normal(count // 2), 2), np.arange(count) >= count // 2
    rows = pd.DataFrame(
        {
            "id": np.arange(count),
            "arm": np.where(is_new, "New", "Control"),
            "fitness": 0.6 + 0.08 * fit,
            "height": random.normal(170, 9, count),
            "gained": 0.6 + 0.06 * fit + random.normal(0, 0.03, count),
            "spent": 5000 - 900 * fit + random.normal(0, 400, count),
        }
    )
    return rows, random.standard_normal(count) + selection * fit * is_new > 0


def analysis_of(rows, data, **settings):
    return npvcore.analyse(rows, data=data, time_unit="years", horizon=1, **settings)._analysis


def as_stays(rows):
    return rows.drop(columns=["gained", "spent"]).assign(start=0.0, stop=1.0, to=None, **{"from": "Alive"})


def assert_mended(analysis, outcome, bias):
    """The false difference is found, and the remedy takes most of it away, and the doubt with it."""
    result = balance.check(analysis)
    assert result.status == "doubt" and "fitness" in result.found and "height" not in result.found
    before = np.diff([each.estimate[outcome] for each in analysis.outcomes])[0]
    assert before / bias > 1 and abs(np.diff(result.outcomes[:, outcome])[0]) < abs(bias) / 2
    assert balance.picture(analysis).differences[1].max() > 0.4
    assert balance.check(with_remedy(analysis, result.remedy)).status == "ok"


@pytest.mark.parametrize(("data", "settings"), [({}, {}), ({"blank_costs": "model"}, BY_MODEL)])
def test_totals_that_only_the_fit_give(data, settings):
    rows, answers = patients()
    rows.loc[~answers, ["gained", "spent"]] = np.nan
    assert_mended(analysis_of(rows, TOTALS | data, **settings), 1, 0.025)


def test_later_scores_that_only_the_fit_give():
    rows, answers = patients()
    rows.loc[~answers, ["gained", "spent"]] = np.nan
    assert_mended(analysis_of(rows, SCORES), 1, 0.025)


@pytest.mark.parametrize("choice", ["mean", "model"])
@pytest.mark.parametrize("model", [{}, {"balance": ["height"]}])
def test_blank_costs_of_the_unfit(choice, model):
    rows, answers = patients()
    stays = as_stays(rows).assign(sojourn_cost=rows.spent.where(answers))
    assert_mended(analysis_of(stays, {"blank_costs": choice}, model=model), 0, -350)


def test_the_unfit_have_no_bills():
    rows, answers = patients()
    bills = rows.loc[answers, ["id"]].assign(start=0.0, stop=1.0, cost=rows.spent)
    assert_mended(analysis_of(as_stays(rows), {"unbilled": "unknown"}, ledger=bills), 0, -350)


def test_among_few_a_wide_gap_counts_only_in_what_predicts_the_outcome():
    rows, _ = patients(80)
    answers = np.arange(80) % 2 == 0
    for name in ("fitness", "height"):
        standard = rows[answers].groupby("arm")[name].transform(lambda x: (x - x.mean()) / x.std())
        rows.loc[answers, name] = rows[name].mean() + rows[name].std() * (
            standard + 0.55 * (rows.arm == "New")
        )
    rows["gained"] = (rows.fitness + np.random.default_rng(1).normal(0, 0.03, 80)).where(answers)
    rows["spent"] = rows.spent.where(answers)
    result = balance.check(analysis_of(rows, TOTALS))
    assert result.status == "doubt" and "in fitness, by" in result.found
    assert result.advice == "Was fitness known before treatment?"
    assert balance.check(analysis_of(rows, TOTALS, checks={"ignore": ["fitness"]})).status == "ok"


def test_answers_missed_at_random_are_no_doubt():
    rows, answers = patients(selection=0)
    rows.loc[~answers, ["gained", "spent"]] = np.nan
    assert balance.check(analysis_of(rows, TOTALS)).status == "ok"
