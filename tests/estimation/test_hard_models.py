"""Models that cannot be fitted as asked give a message or a stated fallback, never NaN."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, mentions, refusal, result, table, trial


@pytest.fixture(scope="module")
def stays():
    return trial(hazard_effect=0.3, cost_effect=0.2)


def fitted(stays, covariates, model=(), **settings):
    outcome = result(
        stays, model={"method": "regression", "covariates": covariates, **dict(model)}, **settings
    )
    json.dumps(outcome, allow_nan=False)
    assert all(arm["npv"]["estimate"] > 0 for arm in outcome["arms"].values())
    return outcome


def test_a_transition_with_no_events(stays):
    arrows = [
        *stays.dropna(subset="to")[["from", "to"]].drop_duplicates().to_numpy().tolist(),
        ["Well", "Cured"],
    ]
    outcome = fitted(stays, ["x"], diagram={"transitions": arrows})
    assert mentions(outcome["warnings"], "Nobody made the transition Well → Cured", "zero")
    assert outcome["hazards"]["Well"]["Cured"]["x"] == {"coefficient": None, "se": None}
    assert_same(outcome["arms"]["New"]["npv"], fitted(stays, ["x"])["arms"]["New"]["npv"])


@pytest.mark.parametrize(
    "extra", [lambda rows: 7.3, lambda rows: 2 * rows.x + 1, lambda rows: 1 * (rows.arm == "New")]
)
def test_a_constant_or_collinear_covariate_is_left_out(stays, extra):
    outcome = fitted(stays.assign(extra=extra), ["x", "extra"])
    assert mentions(outcome["warnings"], "Well → Ill", "extra", "left out")
    assert mentions(outcome["warnings"], "sojourn costs", "extra", "left out")
    assert_same(outcome["arms"], fitted(stays, ["x"])["arms"])


def test_an_infinite_coefficient_is_taken_to_its_limit(stays):
    spared = ~stays.id.isin(stays.id[(stays["from"] == "Well") & (stays.to == "Dead")]) & (stays.id % 2 == 0)
    outcome = fitted(
        stays.assign(spared=1 * spared),
        ["spared"],
        {"profile": {"spared": 1}},
        transition_costs=[{"from": "Well", "to": "Dead", "cost": 1000}],
    )
    assert mentions(outcome["warnings"], "Well → Dead", "spared", "infinite")
    assert outcome["hazards"]["Well"]["Dead"]["spared"]["coefficient"] is None
    assert outcome["arms"]["New"]["streams"]["transition"]["Well"]["Dead"]["estimate"] == pytest.approx(
        0, abs=1e-3
    )


def test_a_covariate_that_orders_the_events_perfectly_is_dropped(stays):
    single = stays[stays.start == 0].assign(to="Dead", transition_cost=5.0)
    outcome = fitted(single.assign(leak=single.stop), ["leak"])
    assert mentions(outcome["warnings"], "leak", "infinite")


def test_missing_values_are_refused_or_filled_on_request(stays):
    holed = stays.assign(x=stays.x.where(stays.id != 17))
    error = refusal(holed, model={"method": "regression", "covariates": ["x"]})
    assert error.patients == ("17",)
    assert "model.missing" in str(error)
    assert mentions(fitted(holed, ["x"], {"missing": "typical"})["warnings"], "x is blank", "typical")


def test_text_in_a_numeric_covariate_is_not_taken_for_a_category(stays):
    typo = stays.assign(age=np.where(stays.id == 3, "5O", (50 + stays.id % 20).astype(str)))
    assert '"5O"' in str(refusal(typo, model={"method": "regression", "covariates": ["age"]}))


def test_a_level_seen_in_one_arm_only(stays):
    site = np.where((stays.arm == "New") & (stays.id % 2 == 0), "rare", "usual")
    assert mentions(fitted(stays.assign(site=site), ["site"])["warnings"], "site = rare", "only in New")


def test_a_profile_outside_the_data(stays):
    warnings = fitted(stays, ["x"], {"profile": {"x": 25}})["warnings"]
    assert mentions(warnings, "x of 25", "outside the data")
    assert mentions(warnings, "scaled down to 1")


@pytest.mark.parametrize(
    ("profile", "words"),
    [
        ({"sight": "a"}, 'Did you mean "site"'),
        ({"site": "c"}, "Unknown level"),
        ({"x": "old"}, "not a number"),
    ],
)
def test_a_profile_that_names_nothing_in_the_data(stays, profile, words):
    model = {"method": "regression", "covariates": ["x", "site"], "profile": profile}
    assert words in str(refusal(stays.assign(site=np.where(stays.id % 2, "a", "b")), model=model))


def test_a_covariate_that_changes_is_flagged(stays):
    assert mentions(
        fitted(stays.assign(late=stays.start), ["late"])["warnings"], "late changes during follow-up"
    )


def test_net_refunds_need_the_identity_link(stays):
    refunded = stays.assign(transition_cost=-stays.transition_cost / 100)
    assert "identity" in str(refusal(refunded, model={"method": "regression"}))
    assert (
        fitted(refunded, [], {"link": "identity"})["arms"]["New"]["streams"]["transition"]["Well"]["Ill"][
            "estimate"
        ]
        < 0
    )


def copies(text, times=30):
    rows = table(text)
    return pd.concat(rows.assign(id=rows.id + 10 * (k + 1)) for k in range(times))


def test_a_cost_model_that_extrapolates_is_flagged():
    others = pd.DataFrame(
        {
            "id": range(40),
            "from": "A",
            "to": "Dead",
            "start": 0,
            "stop": 3,
            "x": range(40, 80),
            "transition_cost": 0,
        }
    )
    pair = table("id,from,to,start,stop,x,transition_cost\n50,A,B,0,1,60,100\n51,A,B,0,2,61,9000")
    warnings = fitted(pd.concat([others, pair]), ["x"])["warnings"]
    assert mentions(warnings, "nonparametric route at", "extrapolate")
    assert mentions(warnings, "only 2 complete records")


def test_a_constant_rate_for_bills_that_come_early_is_flagged():
    stays, bills = copies("id,from,to,start,stop\n1,A,Dead,0,10"), copies("id,start,cost\n1,0.1,1000")
    outcome = fitted(stays, [], ledger=bills, horizon=10, discount_rate=0.05)
    assert mentions(outcome["warnings"], "at 787 per patient", "at 995")
    assert mentions(outcome["notes"], "one cost a year")


def test_late_entrants_keep_their_weight_after_everyone_before_them_was_censored():
    header = "id,from,to,start,stop,transition_cost\n"
    stays = pd.concat([table(header + "0,A,,0,1,"), copies(header + "2,A,Dead,1,3,100\n3,A,,1,5,")])
    outcome = fitted(stays, [], discount_rate=0)
    assert outcome["arms"]["All"]["npv"]["estimate"] == pytest.approx(50)
    assert mentions(outcome["warnings"], "one patient stands for 100%")
