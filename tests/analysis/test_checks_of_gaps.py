"""The checks of records with gaps: each finds its fault, mends it, and leaves a sound trial alone."""

import numpy as np
import pytest
from helpers import UTILITIES, analyse, trial

from npvcore._analysis.checks.result import with_remedy
from npvcore._analysis.checks.review import Review
from npvcore._reporting.exhibits.checks import pictures
from npvcore._reporting.methods import methods_paragraph


@pytest.fixture(scope="module")
def stays():
    return trial(500, follow_up=(2, 6)).drop(
        columns=["sojourn_cost", "transition_cost", "x"], errors="ignore"
    )


def by_patient(stays, values):
    return np.asarray(values(stays.id.max() + 1))[stays.id]


def monthly_bills(stays):
    rows = stays.loc[stays.index.repeat(np.random.default_rng(1).poisson(12 * (stays.stop - stays.start)))]
    return rows[["id"]].assign(start=np.random.default_rng(2).uniform(rows.start, rows.stop), cost=100.0)


def scores_of(stays, effect=0.0, strength=0.0):
    random, visits = np.random.default_rng(3), np.arange(0, 6, 0.5)
    stay, visit = np.nonzero(
        (stays.start.to_numpy()[:, None] <= visits) & (stays.stop.to_numpy()[:, None] > visits)
    )
    own = random.normal(0, 0.08, (stays.id.max() + 1, 1)) + random.normal(
        0, 0.04, (stays.id.max() + 1, len(visits))
    )
    stops, rows = random.random(own.shape) < strength * (own < -0.03), stays.iloc[stay]
    utility = 0.55 + own[rows.id, visit] + effect * (rows.arm == "New") * (visit > 0)
    return rows[["id"]].assign(time=visits[visit], utility=utility)[
        ~(np.cumsum(stops, axis=1) > stops)[rows.id, visit]
    ]


def check_of(name, stays, **settings):
    analysis = analyse(stays, **{"data": {"unbilled": "zero"}} | settings)._analysis
    assert pictures(analysis, name)
    return analysis, Review.of(analysis).results[name]


def test_a_sound_trial_is_in_no_doubt(stays):
    others = {
        name: by_patient(stays, np.random.default_rng(len(name)).standard_normal) for name in ("bmi", "ecog")
    }
    review = Review.of(
        check_of("bills", stays.assign(**others), ledger=monthly_bills(stays), scores=scores_of(stays))[0]
    )
    assert {
        review.results[name].status for name in ("bills", "scores", "balance", "immortal_time", "support")
    } == {"ok"}


@pytest.mark.parametrize("key", ["last_bill", "all", "claims_lag"])
def test_bills_that_stop_are_found_and_mended(stays, key):
    bills, last = monthly_bills(stays), stays.groupby("id").last()
    ends = {
        "last_bill": np.random.default_rng(4).exponential(6, stays.id.max() + 1)[bills.id],
        "all": 3,
        "claims_lag": (last.stop - 0.25)
        .where(stays.groupby("id").tail(1).set_index("id").to.isna(), 99)[bills.id]
        .to_numpy(),
    }
    analysis, check = check_of("bills", stays, ledger=bills[bills.start < ends[key]], horizon=5)
    assert check.status == "doubt" and {"all": "bills_end"}.get(key, key) in check.remedy.keys
    mended = with_remedy(analysis, check.remedy)
    truth = 1200 * analysis.outcomes[0].estimate[2]
    before, after = (abs(each.outcomes[0].estimate[0] / truth - 1) for each in (analysis, mended))
    assert after < min(0.03, before) and Review.of(mended).results["bills"].status == "ok"
    assert "No bills cover" in methods_paragraph(mended)


@pytest.mark.parametrize(
    ("fault", "words"), [({"strength": 0.6}, "lower the time before"), ({"effect": 0.08}, "One utility")]
)
def test_scores_that_mislead_are_found_and_mended(stays, fault, words):
    analysis, check = check_of("scores", stays, scores=scores_of(stays, **fault))
    assert check.status == "doubt" and words in check.message
    whole = analyse(
        stays, scores=scores_of(stays, fault.get("effect", 0)), valuation={"measured_utilities": "curve"}
    )
    mended = with_remedy(analysis, check.remedy)
    assert mended.outcomes[1].estimate[1] == pytest.approx(whole._analysis.outcomes[1].estimate[1], rel=0.01)
    assert "due from living patients" in methods_paragraph(mended)


def test_immortal_time_is_found_and_mended(stays):
    control = stays[stays.arm == "Control"]
    first_transition = control.groupby("id").stop.transform("min")
    analysis, check = check_of(
        "immortal_time",
        control.assign(arm=np.where((first_transition > 1) & (control.id % 2 == 0), "New", "Control")),
        valuation={"utilities": UTILITIES},
    )
    assert check.status == "doubt" and check.remedy.changes["data", "origin"] == 1
    gains = [
        each.sampled.difference(
            1, each.prices[1].outcomes(each.layout), 0, each.prices[0].outcomes(each.layout)
        )[1]
        for each in (analysis, with_remedy(analysis, check.remedy))
    ]
    assert gains[0].lower > 0 and gains[1].lower < 0 < gains[1].upper


@pytest.mark.parametrize("shape", [lambda x: x, np.square])
def test_an_unused_column_that_differs_is_a_question(shape):
    stays = trial(2000, follow_up=(4, 6)).query("arm == 'Control'")
    frailty = -np.log(stays.groupby("id").stop.transform("max"))
    random = np.random.default_rng(5)
    risk = frailty - frailty.mean() + by_patient(stays, random.standard_normal)
    bmi = (
        risk
        if shape is not np.square
        else (risk + 6).clip(0) * by_patient(stays, lambda count: random.choice([-1, 1], count))
    )
    stays = stays.assign(
        bmi=bmi, arm=np.where(risk / 2 + by_patient(stays, random.standard_normal) > 0, "Control", "New")
    )
    stays = stays.assign(
        row=stays.groupby("arm").id.transform("rank", "dense") + 9999 * (stays.arm == "New"),
        given=stays.arm + "!",
        visit=stays.start,
    )
    analysis, check = check_of("balance", stays)
    assert check.status == "doubt" and "Was bmi known before treatment?" in check.message
    assert ("curved" in check.remedy.keys) or shape is not np.square
    assert Review.of(with_remedy(analysis, check.other_answers[0])).results["balance"].status != "doubt"


def test_one_dear_patient_is_named(stays):
    bills = monthly_bills(stays).reset_index(drop=True)
    bills.loc[(bills.id == 7).idxmax(), "cost"] = 1e6
    check = check_of("support", stays, ledger=bills)[1]
    assert check.status == "doubt" and check.patient == "7" and check.remedy is None
