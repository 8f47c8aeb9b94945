import numpy as np
import pytest
from helpers import UTILITIES, analyse, internal, mentions, result, trial

import npvcore
from npvcore._estimation.bootstrap import bootstrap
from npvcore._settings.parsing import changed

ARM = np.repeat([0, 1], [30, 50])
REGRESSION = {"method": "regression", "covariates": ["x"]}


def test_patients_are_drawn_within_arms():
    sizes = bootstrap(
        lambda weights: np.append(np.bincount(ARM, weights), weights[0]), ARM, 50, seed=1
    ).values
    assert (sizes[:, :2] == [30, 50]).all()
    assert len(set(sizes[:, 2])) > 1


def test_the_seed_matters_and_the_number_of_workers_does_not(monkeypatch):
    def run(workers, seed):
        monkeypatch.setattr("os.cpu_count", lambda: workers)
        monkeypatch.setattr("npvcore._estimation.bootstrap._WORTH_THREADS", 0 if workers > 1 else np.inf)
        return result(trial(60), model=REGRESSION, inference={"bootstrap": 30, "seed": seed})["arms"]

    assert run(1, seed=1) == run(4, seed=1) != run(4, seed=2)


def test_bootstrap_errors_agree_with_the_analytic_ones():
    analytic, resampled = (
        result(trial(300), utilities=UTILITIES, inference={"bootstrap": count}) for count in (0, 600)
    )
    for name in ("npv", "qaly"):
        assert resampled["arms"]["New"][name]["se"] == pytest.approx(
            analytic["arms"]["New"][name]["se"], rel=0.1
        )
    errors = [run["decision"]["increments"]["New"]["net_benefit"]["se"] for run in (analytic, resampled)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_failed_replicates_are_counted_and_reported():
    stays = trial(40)
    dying = stays.index[
        (stays.to == "Dead") & (stays.stop < 4) & (stays["from"] == "Ill") & (stays.arm == "New")
    ]
    stays.loc[dying[0], "transition_cost"] = -0.45 * stays.transition_cost[dying[1:]].sum()
    outcome = result(stays, model={"method": "regression"}, inference={"bootstrap": 60})
    assert mentions(outcome["warnings"], "of 60 bootstrap replicates failed", "log scale")


def test_too_many_failures_give_no_interval():
    with pytest.raises(npvcore.InputError, match="20 of 20 bootstrap replicates failed"):
        bootstrap(lambda weights: np.array([np.nan]), ARM, 20, seed=1)


def test_progress_can_stop_it():
    seen = []

    def progress(done, total):
        seen.append((done, total))
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        analyse(trial(40), inference={"bootstrap": 5000}, progress=progress)
    assert seen == [(1, 5000), (2, 5000), (3, 5000)]


@pytest.mark.parametrize(
    "change",
    [
        {"valuation": {"horizon": 3}},
        {"valuation": {"discount_rate": 0.05}},
        {"model": {"link": "identity"}},
        {"inference": {"seed": 2}},
    ],
)
def test_replicates_never_outlive_their_settings(change):
    done = internal(trial(60), model=REGRESSION, inference={"bootstrap": 10})
    moved = done.under(changed(done.settings, **change), wait=False)
    formula = done.under(changed(moved.settings, inference={"bootstrap": 0}))
    assert (bool(done.replicates), bool(moved.replicates)) == (True, False)
    np.testing.assert_array_equal(moved.outcomes[0].se, formula.outcomes[0].se)
    assert moved.settings.inference.bootstrap == 0


def test_a_new_price_keeps_replicates_that_are_right_for_it():
    done = internal(trial(60), model=REGRESSION, inference={"bootstrap": 10})
    settings = changed(done.settings, valuation={"state_costs": {"Ill": 50_000}})
    fresh = internal(trial(60), model=REGRESSION, inference={"bootstrap": 10}, valuation=settings.valuation)
    np.testing.assert_allclose(done.under(settings, wait=False).outcomes[0].se, fresh.outcomes[0].se)
