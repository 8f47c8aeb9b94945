"""The checks of a fit to visits."""

import numpy as np
import pytest
from panel_trials import COSTS, DIAGRAM, RATES, generator, paths, visits
from scipy.linalg import expm

import npvcore
from benchmarks.checks import AT_VISITS, visited
from npvcore._analysis.checks.result import with_remedy
from npvcore._analysis.checks.review import Review
from npvcore._estimation.panel.departures import Departures
from npvcore._reporting.exhibits.checks import pictures

VALUATION = {"horizon": 4, "utilities": {"Well": 0.8, "Ill": 0.5}}


def analysed(rows, **settings):
    settings = {"diagram": DIAGRAM, "valuation": VALUATION} | settings
    return npvcore.analyse(rows, data={"layout": "panel"}, time_unit="years", **settings)


def test_observed_and_expected_shares_are_the_true_ones_despite_late_entry_and_missed_visits():
    rows = visits(paths(20_000, 1), 1, unknown=0.2).query("arm == 'Control'")
    rows = rows[(rows.id % 4 == 0) | (rows.time > 1.5)]
    is_seen = rows.state.isin(["Well", "Ill"]).groupby(rows.id).cummax()
    table = analysed(rows[is_seen].drop(columns="arm")).table("observed_shares").iloc[:5]
    true = np.array([[0.8, 0.2, 0] @ expm(generator(RATES) * time) for time in range(5)])
    assert table.iloc[:, 0].tolist() == [0, 1, 2, 3, 4]
    for side in ("observed", "expected"):
        assert table.filter(like=side).to_numpy() == pytest.approx(true, abs=0.02)


def test_the_score_test_is_near_the_fit_with_one_more_period():
    results = analysed(visits(paths(2000, 2), 2))
    route, richer = results._analysis.panel, results.revised(model={"periods": [2]})._analysis.panel.fit
    marks = np.ones((len(route.fit.model.x), 1))
    (log, *_), (error, *_) = Departures(route.fit, route.weighting, marks, [(0, 2.0)] * 2).tested(0, [1])
    assert np.isnan([log, error]).all(), "a departure that is allowed for cannot be tested"
    logs, errors = Departures(route.fit, route.weighting, marks, [(0, 2.0)]).tested(0)
    before, after = np.log(richer.rates(0, np.zeros((1, 0)))[0])
    assert np.abs(logs[:-1] - (after - before)).max() < 2 * errors[:-1].min()
    assert np.square(logs / errors).max() < 2 * (richer.log_likelihood - route.fit.log_likelihood)


@pytest.mark.parametrize("fault", AT_VISITS)
def test_each_fault_is_found_by_its_check_and_a_sound_trial_by_none(fault):
    analysis = visited(fault, 5000, 1)._analysis
    review, name = Review.of(analysis), AT_VISITS[fault]
    found = review.results[name].set_aside or review.doubts.get(name)
    assert (bool(found), bool(found or review.doubts)) == (fault != "None",) * 2
    assert pictures(analysis, name)
    if fault.startswith(("Intensities", "They")):
        assert len(with_remedy(analysis, found.remedy).settings.model.periods) == 1


def test_the_other_checks_run_and_offer_remedies_that_a_panel_takes():
    rows = visits(paths(600, 3, effect=0.5), 3, costs=COSTS)
    died_early = rows[(rows.state == "Dead") & (rows.time < 1.5) & (rows.arm == "New")].id
    rows = rows[~rows.id.isin(died_early) & ~((rows.x > 0.3) & (rows.id % 3 > 0) & (rows.time > 1.7))]
    score = rows.state.map({"Well": 0.7, "Ill": 0.4}) + 0.15 * (rows.arm == "New") * (rows.time > 0)
    ledger = rows.assign(start=rows.time - 0.01).query("start > 0")[["id", "start", "cost"]]
    analysis = analysed(
        rows.drop(columns="cost").assign(utility=score + np.random.default_rng(0).normal(0, 0.03, len(rows))),
        ledger=ledger,
        valuation={"horizon": 4},
        checks={"covariates": ["x"]},
    )._analysis
    results = Review.of(analysis).results
    for name, result in results.items():
        assert "could not run" not in result.message
        assert bool(pictures(analysis, name)) == (result.status != "not_applicable")
    for name in ("immortal_time", "scores", "censoring"):
        mended = with_remedy(analysis, (results[name].set_aside or results[name]).remedy)
        assert not [warning for warning in mended.warnings if "nothing changes" in warning.text]
        assert Review.of(mended).results[name].status == "ok"
