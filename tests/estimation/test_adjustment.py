"""Weights, groups, the starting mix and landmarks, against hand calculations and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    PRICES,
    analyse,
    assert_same,
    flat,
    mentions,
    process,
    refusal,
    remedied,
    result,
    tied,
    trial,
)
from scipy import stats

import npvcore

COX = {"method": "regression"}
ROUTES = [{}, COX | {"covariates": ["x"], "ties": "breslow"}]
DYING = npvcore.Process(rates={("Alive", "Dead"): 0.25}, hazard_effect=0.8, state_costs={"Alive": 1000})


def paid(costs, **columns):
    """Patients who each pay once, and are followed to the end."""
    rows = {"id": range(len(costs)), "from": "A", "to": "B", "start": 0, "stop": 1, "transition_cost": costs}
    return pd.DataFrame(rows | columns)


def npv(stays, arm="All", **model):
    return result(stays, discount_rate=0, model=model)["arms"][arm]["npv"]


def gain(outcome, arm="New"):
    return outcome["decision"]["increments"][arm]["effect"]


def estimates(outcome):
    return {key: value for key, value in flat(outcome["arms"]).items() if "/estimate" in key}


def null_study(patients=3000, seed=1):
    """A treatment that does nothing, and goes to the healthier patients."""
    stays = npvcore.simulate(DYING, patients, follow_up=(2, 12), seed=seed)
    chance = 1 / (1 + np.exp(stays.x))
    return stays.assign(
        arm=np.where(np.random.default_rng(seed + 100).random(len(stays)) < chance, "New", "Control")
    )


@pytest.mark.parametrize("model", [*ROUTES, {"start_mix": "common"}])
def test_integer_weights_give_the_estimates_of_repeated_rows(model):
    stays = tied(trial(60, hazard_effect=0.3, start={"Well": 0.7, "Ill": 0.3}))
    stays["survey"] = 1 + stays.id % 3
    copies = pd.concat(
        stays[stays.survey > k].assign(id=lambda rows, k=k: rows.id + 1000 * k) for k in range(3)
    )
    weighted = result(stays, model=model | {"weights": "survey"}, **PRICES)
    assert_same(estimates(weighted), estimates(result(copies, model=model, **PRICES)), rel=1e-6)


@pytest.mark.parametrize("model", ROUTES)
def test_the_size_of_the_weights_changes_nothing(model):
    stays = trial(60).assign(survey=lambda rows: 1 + rows.id % 3)
    small, large = (
        result(stays.assign(survey=stays.survey * by), model=model | {"weights": "survey"})
        for by in (1e-7, 1e7)
    )
    for part in ("arms", "hazards"):
        assert_same(small[part], large[part], rel=1e-6)


@pytest.mark.parametrize("route", [{}, COX])
def test_a_weighted_mean_of_groups_by_hand(route):
    costs, weights, groups = np.arange(1.0, 25) ** 2, 1 + np.arange(24) % 5, np.arange(24) // 4
    found = npv(paid(costs, w=weights, ward=groups), weights="w", cluster="ward", **route)
    mean = np.average(costs, weights=weights)
    by_group = np.bincount(groups, weights * (costs - mean)) / weights.sum()
    assert (found["estimate"], found["se"]) == pytest.approx((mean, np.sqrt(6 / 5 * by_group @ by_group)))


@pytest.mark.parametrize(("nested", "of_arm", "of_difference"), [(True, 5, 10), (False, 11, 11)])
def test_groups_give_students_intervals(nested, of_arm, of_difference):
    stays = trial(60).assign(site=lambda rows: (rows.id - 1) // 10 if nested else rows.id % 12)
    outcome = result(stays, model={"cluster": "site"})
    for found, freedom in ((outcome["arms"]["New"]["qaly"], of_arm), (gain(outcome), of_difference)):
        assert (found["upper"] - found["estimate"]) / found["se"] == pytest.approx(
            stats.t.ppf(0.975, freedom)
        )
    assert mentions(outcome["warnings"], "groups", "too narrow")


@pytest.mark.parametrize(
    ("target", "share"), [("all", 0.45), ("New", 0.2), ("Old", 0.7), ({"sex=M": 0.9}, 0.9)]
)
def test_balancing_one_category_is_standardising(target, share):
    men = np.repeat([1, 0, 1, 0], [2, 8, 7, 3])
    costs, arm = 100 + 50 * men + np.arange(20), np.repeat(["New", "Old"], 10)
    stays = paid(costs, arm=arm, sex=np.where(men, "M", "F"))
    for name in ("New", "Old"):
        of_men, of_women = (costs[(arm == name) & (men == sex)].mean() for sex in (1, 0))
        found = npv(stays, name, balance=["sex"], target=target)["estimate"]
        assert found == pytest.approx(share * of_men + (1 - share) * of_women)


def test_tilting_gives_every_arm_the_means():
    table = analyse(null_study(400), model={"target": {"x": 0.3}}).table("balance")
    assert table[["New, weighted", "Control, weighted"]].to_numpy()[0] == pytest.approx([0.3, 0.3])
    assert table["Difference, observed"][0] > 0.7


@pytest.mark.parametrize("model", [{"balance": ["x"]}, COX | {"balance": ["x"]}, COX | {"covariates": ["x"]}])
def test_a_treatment_that_does_nothing_is_seen_to(model):
    stays = null_study()
    assert gain(result(stays))["lower"] > 0.3
    adjusted = gain(result(stays, model=model))
    assert abs(adjusted["estimate"]) < 2 * adjusted["se"] < 0.15


def test_three_arms_are_balanced():
    stays = null_study().assign(arm=lambda rows: rows.arm.mask(rows.id % 3 == 0, "Third"))
    results = analyse(stays, model={"balance": ["x"]})
    assert results.table("balance")["Difference, weighted"][0] < 0.1
    assert (results.table("weights")["Effective sample size"] < results.table("weights")["Patients"]).all()


def test_dropout_is_weighted_for_on_the_nonparametric_route_and_by_the_classic_estimators():
    stays = npvcore.simulate(DYING, 8000, follow_up=50)
    random = np.random.default_rng(0)
    # The close of the study censors everyone alike, which hides part of the dependence on x.
    leaves = np.minimum(random.exponential(6 / np.exp(0.7 * stays.x)), random.uniform(2.5, 6, len(stays)))
    stop = np.minimum(stays.stop, leaves)
    stays = stays.assign(stop=stop, to=stays.to.where(stays.stop < leaves), sojourn_cost=1000 * stop)
    truth = npvcore.exact(DYING, horizon=4, discount_rate=0.03)["npv"]
    plain, weighted = (
        result(stays, model=model)["arms"]["All"] for model in ({}, {"censoring_covariates": ["x"]})
    )
    assert plain["npv"]["estimate"] > truth + 3 * plain["npv"]["se"]
    for found in (weighted["npv"], *(weighted["estimators"][name] for name in ("bang_tsiatis", "zhao_tian"))):
        assert abs(found["estimate"] - truth) < 2 * found["se"]
    for field in ("estimate", "se"):
        assert weighted["estimators"]["strawderman"][field] == pytest.approx(weighted["npv"][field])


def starting_by_age(patients=3000):
    """Age decides the arm and the starting state, and the arm does nothing."""
    parts = []
    for old, ill, new in ((0, 0.1, 0.8), (1, 0.7, 0.2)):
        part = npvcore.simulate(
            process(start={"Well": 1 - ill, "Ill": ill}), patients, follow_up=(3, 9), seed=old
        )
        parts.append(
            part.assign(
                old=old, id=part.id + old * patients, arm=np.where(part.id % 10 < 10 * new, "New", "Control")
            )
        )
    return pd.concat(parts)


@pytest.mark.parametrize(
    "model", [COX | {"covariates": ["old"]}, COX | {"start_mix": "common"}, {"start_mix": "common"}]
)
def test_the_starting_mix_brings_no_imbalance_back(model):
    stays = starting_by_age()
    assert gain(result(stays, **PRICES))["lower"] > 0.2
    found = gain(result(stays, model=model, **PRICES))
    assert abs(found["estimate"]) < 2 * found["se"]


def test_a_profile_has_its_own_starting_mix_and_an_arm_may_fix_it():
    stays, model = starting_by_age(), COX | {"covariates": ["old"], "profile": {"old": 1}}
    at_start = analyse(stays, model=model).probabilities([0]).set_index(["arm", "state"]).estimate
    assert at_start["New", "Ill"] == pytest.approx(0.7, abs=0.03)
    stays["arm"] = stays.groupby("id")["from"].transform("first")
    at_start = analyse(stays, model=model).probabilities([0]).set_index(["arm", "state"])
    assert at_start.loc[("Ill", "Ill")].tolist() == pytest.approx([0, 1, 0, 1, 1], abs=1e-6)


@pytest.mark.parametrize("route", [{}, COX | {"arm_effect": "baseline"}])
def test_a_landmark_is_the_plain_share_of_those_who_were_there(route):
    stays = trial(200, follow_up=9, frailty=0.8)
    results = analyse(stays, model=route | {"landmark": True}, state_costs={"Ill": 1}, discount_rate=0)
    new = stays[stays.arm == "New"]
    there = new[new.id.isin(new.id[(new["from"] == "Ill") & (new.start <= 1) & (new.stop > 1)])]
    dead = there[(there.to == "Dead") & (there.stop <= 3)].id.nunique() / there.id.nunique()
    found = (
        results.probabilities([3], from_state="Ill", from_time=1)
        .set_index(["arm", "state"])
        .loc[("New", "Dead")]
    )
    assert (found.estimate, found.se) == pytest.approx(
        (dead, np.sqrt(dead * (1 - dead) / there.id.nunique()))
    )
    unpriced = analyse(
        stays.drop(columns=["sojourn_cost", "transition_cost"]),
        model=route | {"landmark": True},
        state_costs={"Ill": 1},
        discount_rate=0,
    )
    years = (there.stop.clip(1, 4) - there.start.clip(1, 4))[
        there["from"] == "Ill"
    ].sum() / there.id.nunique()
    assert unpriced.future_cost(1).set_index(["arm", "state"]).estimate["New", "Ill"] == pytest.approx(years)
    assert results.future_cost(0).query("state == 'Ill'").estimate.isna().all()


def test_a_landmark_before_the_first_transition_leaves_out_those_never_followed():
    stays = pd.DataFrame(
        {
            "id": range(4),
            "from": "Alive",
            "to": [None, "Dead", "Dead", None],
            "start": 0,
            "stop": [0, 1, 3, 9],
        }
    )
    found = analyse(stays, model={"landmark": True}).probabilities([2], from_state="Alive", from_time=0.5)
    assert found.estimate.tolist() == pytest.approx([2 / 3, 1 / 3])


def test_an_interaction_gives_each_group_its_own_effect():
    stays = trial(300).assign(marker=lambda rows: rows.id % 2)
    stays = (
        stays[stays["from"] == "Well"]
        .groupby("id")
        .head(1)
        .assign(to=lambda rows: rows.to.where(rows.to.isna(), "Dead"))
    )
    stays.loc[(stays.marker == 1) & (stays.arm == "New"), "sojourn_cost"] *= 3
    results = analyse(stays, model=COX | {"interactions": ["marker"]})
    by_hand = analyse(
        stays.assign(both=stays.marker * (stays.arm == "New")), model=COX | {"covariates": ["marker", "both"]}
    )
    ours, theirs = (run.to_dict()["hazards"]["Well"]["Dead"] for run in (results, by_hand))
    assert_same(list(ours.values()), list(theirs.values()), rel=1e-6)
    ratios = results.table("cost_coefficients").set_index("Term")["Cost ratio"]
    assert ratios["arm=New × marker"].iloc[0] == pytest.approx(3, rel=0.25)


@pytest.mark.parametrize(
    ("columns", "model", "words", "remedy"),
    [
        ({"w": lambda rows: rows.id - 3}, {"weights": "w"}, "is negative", "without weights"),
        ({"w": lambda rows: rows.id.where(rows.id != 4)}, {"weights": "w"}, "is blank", "without weights"),
        ({"w": lambda rows: 1 + rows.start}, {"weights": "w"}, "one weight", "without weights"),
        ({"w": lambda rows: 1 * (rows.arm == "New")}, {"weights": "w"}, "0 for everyone", "without weights"),
        ({"site": lambda rows: rows.id % 3}, {"cluster": "site"}, "only 3 groups", "independent"),
        ({"site": lambda rows: rows.id.where(rows.id != 4)}, {"cluster": "site"}, "is blank", "independent"),
        ({"age": lambda rows: rows.id}, {"balance": ["x", "age"]}, "do not overlap: age", "not balance age"),
        (
            {"rare": lambda rows: rows.id < 3},
            {"balance": ["x", "rare"]},
            "2 patients (1, 2)",
            "not balance rare",
        ),
        (
            {"age": lambda rows: rows.x + 3.5 * (rows.arm == "New")},
            {"balance": ["age"]},
            "overlap",
            "not balance age",
        ),
        ({}, {"target": {"x": 9}}, "edge of the data", "all the patients"),
        ({}, {"start_state": "Ill", "landmark": True}, "no landmark group", "everyone who is ever"),
    ],
)
def test_refusals_name_the_cause_and_a_remedy_that_works(columns, model, words, remedy):
    stays = trial(60).assign(**columns)
    assert words in str(refusal(stays, model=model))
    assert remedied(stays, remedy, model=model).to_dict()["arms"]["New"]["npv"]["se"] > 0


def test_a_level_that_only_other_arms_have_is_no_bar_to_one_arm_as_the_target():
    stays, model = trial(60).assign(rare=lambda rows: rows.id < 3), {"balance": ["rare"], "target": "New"}
    assert_same(estimates(result(stays, model=model)), estimates(result(stays[~stays.rare])), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ({"interactions": ["x"]}, "interactions are not used"),
        ({"target": "New"}, "is not used"),
        ({"landmark": True}, "not to the main results"),
        ({"start_mix": "common"}, "changes nothing"),
        ({"random_effects": True, "entry_term": True}, "Only the regression route uses random effects"),
        (COX | {"censoring_covariates": ["x"]}, "only the costs are weighted"),
    ],
)
def test_no_setting_is_ignored_without_a_word(model, words):
    outcome = result(trial(60), model=model)
    assert mentions(outcome["warnings"] + outcome["notes"], words)


def test_a_column_named_weight_is_no_sampling_weight():
    stays = trial(60)
    assert_same(result(stays.assign(weight=stays.id, cluster=stays.id % 5))["arms"], result(stays)["arms"])
