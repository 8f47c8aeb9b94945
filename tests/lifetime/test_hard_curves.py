"""What cannot be fitted is given up narrowly; weights; stays of one length; and costs by covariate."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, life_years, lives, mentions, refusal, result, write_life_table
from scipy import optimize

EXPONENTIAL = {"family": "exponential", "start": 0}
LONG = {"horizon": 30, "discount_rate": 0}


def rate(stays):
    return stays.to.count() / stays.stop.sum()


def years_at(hazard):
    return -np.expm1(-30 * hazard) / hazard


def staged(names, means=(np.inf, 9, 3)):
    stage = np.arange(450) % 3
    return lives(
        np.random.default_rng(0).exponential(1, 450) * np.array(means)[stage], stage=np.array(names)[stage]
    )


@pytest.mark.parametrize("names", ["abc", "cab", "bca"])
def test_a_level_with_no_events_leaves_the_others_their_own(names):
    stays = staged(list(names))
    model = {
        "method": "regression",
        "covariates": ["stage"],
        "profiles": {name: {"stage": name} for name in names},
    }
    found = result(stays, extrapolation=EXPONENTIAL, model=model, **LONG)
    years = [found["profiles"][name]["arms"]["All"]["life_years"]["estimate"] for name in names]
    assert years == pytest.approx(
        [30, *(years_at(rate(stays[stays.stage == name])) for name in names[1:])], rel=1e-5
    )
    assert mentions(found["warnings"], f"With stage = {names[0]}", "fitted hazard of zero")


@pytest.mark.parametrize("names", ["abc", "cab"])
def test_a_level_that_an_arm_lacks_takes_the_others_hazard_whatever_its_name(names):
    stays = staged(list(names), (5, 9, 3)).assign(arm=lambda rows: np.where(rows.id % 2, "A", "B"))
    stays = stays[(stays.arm == "A") | (stays.stage != names[0])]
    model = {"method": "regression", "covariates": ["stage"], "profile": {"stage": names[0]}}
    results = analyse(stays, extrapolation=EXPONENTIAL, model=model, **LONG)
    others = [rows for _, rows in stays[stays.arm == "B"].groupby("stage")]
    mean = np.exp(
        np.average(np.log([rate(rows) for rows in others]), weights=[rows.to.count() for rows in others])
    )
    assert life_years(results, "B") == pytest.approx(years_at(mean), rel=1e-5)
    assert mentions(results.warnings, f"Nobody with stage = {names[0]} is at risk")


def test_only_the_covariate_that_has_no_maximum_is_left_out():
    stays = staged(list("abc"), (5, 9, 3))
    stays["dose"] = np.where(stays.to.notna(), 0, stays.id % 4)
    model = {"method": "regression", "covariates": ["dose", "stage"], "profile": {"stage": "c"}}
    results = analyse(stays, extrapolation=EXPONENTIAL, model=model, **LONG)
    assert life_years(results) == pytest.approx(years_at(rate(stays[stays.stage == "c"])), rel=1e-5)
    assert mentions(results.warnings, "too few to carry dose,")


@pytest.fixture
def added(tmp_path):
    table = write_life_table(tmp_path / "t.csv", lambda age, sex: 0.05)
    return LONG | {"population": {"life_table": table, "age": 60, "sex": 1, "mortality": "added"}}


@pytest.mark.parametrize("spared", ["A", "B"])
@pytest.mark.parametrize("family", ["exponential", "weibull", "auto"])
@pytest.mark.slow
def test_an_arm_with_no_excess_leaves_the_other_its_own(added, spared, family):
    arm = np.repeat(["A", "B"], 300)
    stays = lives(np.random.default_rng(0).exponential(np.where(arm == spared, 60, 4)), arm=arm)
    other = ({"A", "B"} - {spared}).pop()
    results = analyse(stays, extrapolation={"family": family, "start": 0, "arm_effect": "shared"}, **added)
    alone = analyse(stays[arm == other], extrapolation={"family": family, "start": 0}, **added)
    assert life_years(results, spared) == pytest.approx(years_at(0.05))
    assert_same(
        results.to_dict()["arms"][other]["life_years"], alone.to_dict()["arms"][other]["life_years"], 1e-3
    )
    assert mentions(results.warnings, f"Dead in {spared}, no more die")


def test_an_early_excess_is_found_where_a_constant_one_is_not(added):
    random = np.random.default_rng(0)
    stays = lives(np.where(np.arange(600) < 30, random.exponential(0.03, 600), random.exponential(90, 600)))
    died = stays.stop[stays.to.notna()].to_numpy()

    def deviance(logs):
        level, fall = np.exp(logs)
        return (
            level / fall * -np.expm1(-fall * stays.stop).sum()
            - np.log(0.05 + level * np.exp(-fall * died)).sum()
        )

    level, fall = np.exp(optimize.minimize(deviance, [0, 3], method="Nelder-Mead", tol=1e-10).x)
    found = result(stays, extrapolation={"family": "gompertz", "start": 0}, **added)
    assert found["fits"]["All"]["Alive"]["Dead"]["gompertz"]["parameters"] == pytest.approx(
        {"rate": level, "shape": -fall}, rel=1e-4
    )
    assert life_years(analyse(stays, extrapolation=EXPONENTIAL, **added)) == pytest.approx(years_at(0.05))


@pytest.mark.parametrize("family", ["spline_1", "spline_2"])
def test_whole_weights_give_the_knots_and_the_start_of_repeated_rows(family):
    stays = lives(4 * np.random.default_rng(3).weibull(0.8, 400))
    stays["w"] = np.where(stays.stop < 1, 1, 3)
    repeated = stays.loc[stays.index.repeat(stays.w)].assign(id=lambda rows: np.arange(len(rows)))
    got, want = (
        result(rows, extrapolation={"family": family}, model=model, **LONG)
        for rows, model in ((stays, {"weights": "w"}), (repeated, {}))
    )
    assert got["extrapolation"] == want["extrapolation"]
    assert got["arms"]["All"]["life_years"]["estimate"] == pytest.approx(
        want["arms"]["All"]["life_years"]["estimate"], rel=1e-5
    )


def test_the_penalty_of_aic_has_the_weights_design_effect():
    random = np.random.default_rng(0)
    stays = lives(random.exponential(4, 400), w=random.lognormal(0, 1.2, 400))
    fit = result(stays, extrapolation={}, model={"weights": "w"}, **LONG)["fits"]["All"]["Alive"]["Dead"][
        "weibull"
    ]
    weights = (stays.w / stays.w.mean())[stays.to.notna()]
    assert fit["aic"] + 2 * fit["log_likelihood"] == pytest.approx(4 * (weights**2).sum() / weights.sum())


def test_a_patient_of_weight_zero_does_not_lengthen_follow_up():
    stays = lives(np.random.default_rng(0).exponential(9, 200))
    stays["w"] = 1 * (stays.stop < 4)
    assert "past the last follow-up" in str(refusal(stays, horizon=5, model={"weights": "w"}))
    found = result(stays, horizon=3, model={"weights": "w"}, scenarios={"All": {"model": {"weights": False}}})
    assert [one["arms"]["All"]["patients"] for one in (found, found["scenarios"]["All"])] == [
        stays.w.sum(),
        200,
    ]


def courses(length=0.5, ends=("Off",), count=400):
    """Well, then a course that leads to each of the ends in turn; None stays on."""
    random = np.random.default_rng(0)
    first = lives(random.exponential(2, count)).replace({"from": {"Alive": "Well"}, "to": {"Dead": "Course"}})
    begun = first[first.to.notna()]
    to = np.resize(np.array(ends, dtype=object), len(begun))
    course = begun.assign(
        **{"from": "Course"}, to=to, start=begun.stop, stop=begun.stop + np.where(pd.isna(to), 2, length)
    )
    return pd.concat([first, course]), pd.Series(to).fillna("Course").value_counts(normalize=True)


@pytest.mark.parametrize("curves", [{}, {"reset": ["Course"]}, {"family": "exponential", "start": 2}])
def test_a_course_of_fixed_length_is_paid_for_in_full_and_once(curves):
    items = [
        {"name": "Drug", "state": "Course", "cost": 24000, "until": 0.5, "clock": "state"},
        {"name": "Too late", "state": "Course", "cost": 1000, "at": 0.5, "clock": "state"},
    ]
    onset = [{"from": "Well", "to": "Course", "family": "exponential"}]
    curves = {"start": 0, "transitions": onset} | curves
    found = result(courses()[0], horizon=60, discount_rate=0, schedule=items, extrapolation=curves)
    assert found["arms"]["All"]["npv"]["estimate"] == pytest.approx(
        12000, rel=1e-2 if curves["start"] else 1e-4
    )
    assert found["extrapolation"]["families"]["All"]["Course"]["Off"] == "fixed_length"


@pytest.mark.parametrize("ends", [("Off", "Surgery", "Surgery"), ("Off", None, None, "Surgery")])
def test_transitions_at_one_length_keep_their_shares_and_their_errors(ends):
    stays, shares = courses(ends=ends)
    found = result(stays, horizon=60, extrapolation=EXPONENTIAL, output={"times": [60]})["arms"]["All"][
        "occupancy"
    ]
    count = (stays["from"] == "Course").sum()
    for state, share in shares.items():
        assert found[state]["estimate"] == pytest.approx([share], rel=1e-6)
        assert found[state]["se"] == pytest.approx([np.sqrt(share * (1 - share) / count)], rel=1e-3)


def test_a_run_in_ends_on_its_day_and_six_calendar_months_are_one_length():
    days = np.resize([181, 182, 184], 60)
    run_in = pd.DataFrame(
        {"id": range(60), "from": "Run-in", "to": "Alive", "start": 0.0, "stop": days / 365.25}
    )
    later = lives(np.random.default_rng(0).exponential(4, 60)).assign(
        start=run_in.stop, stop=lambda rows: rows.stop + 1
    )
    found = result(
        pd.concat([run_in, later]), extrapolation=EXPONENTIAL, output={"times": [0.495, 0.5]}, **LONG
    )
    assert found["arms"]["All"]["occupancy"]["Run-in"]["estimate"] == pytest.approx([1, 0], abs=1e-9)


def test_a_family_that_is_named_for_such_a_transition_is_used_with_a_warning():
    named = EXPONENTIAL | {"transitions": [{"from": "Course", "to": "Off", "family": "exponential"}]}
    found = result(courses()[0], extrapolation=named, **LONG)
    assert found["extrapolation"]["families"]["All"]["Course"]["Off"] == "exponential"
    assert mentions(found["warnings"], "spreads those stays out")


@pytest.mark.parametrize("link", ["log", "identity"])
@pytest.mark.parametrize("start", [0, 2])
def test_a_profile_keeps_its_own_costs_past_the_data(link, start):
    stays = lives(np.random.default_rng(0).exponential(9, 300), dear=np.arange(300) % 3 // 2)
    stays = stays.assign(
        sojourn_cost=(100 + 400 * stays.dear) * stays.stop,
        transition_cost=(70 - 50 * stays.dear) * stays.to.notna(),
    )
    model = {"method": "regression", "covariates": ["dear"], "link": link}
    model["profiles"] = {"Cheap": {"dear": 0}, "Dear": {"dear": 1}}
    found = result(
        stays, horizon=400, discount_rate=0, extrapolation=EXPONENTIAL | {"start": start}, model=model
    )
    for name, (yearly, at_death) in {"Cheap": (100, 70), "Dear": (500, 20)}.items():
        arm = found["profiles"][name]["arms"]["All"]
        assert arm["npv"]["estimate"] == pytest.approx(
            yearly * arm["life_years"]["estimate"] + at_death, rel=1e-6
        )
