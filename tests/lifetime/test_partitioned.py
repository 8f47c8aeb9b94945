"""Partitioned survival, against the fitted curves' own formulas on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, mentions, progressive_trial, refusal, remedied, trial, write_life_table

STEP = 1e-3
TIMES = np.arange(0, 30 + STEP / 2, STEP)
MIDDLES = TIMES[1:] - STEP / 2
PRICES = {
    "transition_costs": [
        {"from": "Well", "to": "Ill", "cost": 1000},
        {"from": "Well", "to": "Dead", "cost": 1000},
        {"from": "Ill", "to": "Dead", "cost": 1000},
    ],
    "schedule": [
        {"name": "Acute", "state": "Ill", "clock": "state", "cost": 1000, "until": 0.5},
        {"name": "Admission", "state": "Ill", "clock": "state", "cost": 1000, "at": 0},
    ],
}


def control(**changes):
    stays = progressive_trial(300, **changes).drop(columns=["sojourn_cost", "transition_cost"])
    return stays[stays.arm == "Control"].drop(columns="arm")


def partitioned(stays, free="exponential", alive="exponential", **settings):
    curves = {
        "structure": "partitioned",
        "start": 0,
        "endpoints": {"progression_free": free, "survival": alive},
    }
    curves |= {"cost_periods": []} | settings.pop("extrapolation", {})
    return analyse(stays, horizon=30, extrapolation=curves, **PRICES | settings)


def curve(found, endpoint, family):
    p = found["fits"]["All"]["endpoints"][endpoint][family]["parameters"]
    return np.exp(-p["rate"] * TIMES if family == "exponential" else -((TIMES / p["scale"]) ** p["shape"]))


def by_hand(free, alive, share):
    """The discounted moves, and the discounted time in the first half year of Ill."""
    well = np.minimum(free, alive)
    ill, exits, deaths = alive - well, -np.diff(well), -np.diff(alive)
    direct = np.where(ill[1:] + ill[:-1] > 0, np.minimum(share * exits, deaths), exits)
    discount, onsets = np.exp(-0.03 * MIDDLES), exits - direct
    leaving = np.cumsum(np.minimum((deaths - direct) / np.maximum((ill[1:] + ill[:-1]) / 2, 1e-12), 5))
    recent = sum(
        onsets[: len(onsets) - lag]
        * np.exp(leaving[: len(onsets) - lag] - leaving[lag:])
        @ discount[lag:]
        * weight
        for lag, weight in enumerate(np.r_[0.5, np.ones(499), 0.5] * STEP)
    )
    years = [np.trapezoid(part, TIMES) for part in (well, ill)]
    return [
        *years,
        *(1000 * transitions @ discount for transitions in (onsets, direct, deaths - direct)),
        1000 * recent,
    ]


def from_results(found):
    arm = found["arms"]["All"]
    transitions = arm["streams"]["transition"]
    parts = [
        *arm["time_in_state"].values(),
        transitions["Well"]["Ill"],
        transitions["Well"]["Dead"],
        transitions["Ill"]["Dead"],
    ]
    return [part["estimate"] for part in (*parts, arm["lines"]["Acute"]["cost"])]


@pytest.mark.parametrize(
    ("free", "alive", "dying_ill"),
    [("exponential", "exponential", 0.4), ("weibull", "weibull", 0.4), ("exponential", "weibull", 1.2)],
)
def test_states_transitions_and_state_clocks_follow_from_the_two_curves(free, alive, dying_ill):
    stays = control(dying_ill=dying_ill)
    found = partitioned(stays, free, alive, schedule=PRICES["schedule"][:1]).to_dict()
    left = stays[stays["from"] == "Well"].to.dropna()
    wanted = by_hand(
        curve(found, "progression_free", free), curve(found, "survival", alive), (left == "Dead").mean()
    )
    assert from_results(found) == pytest.approx(wanted, rel=3e-3)


def test_the_endpoints_are_events_over_time_at_risk():
    stays = control()
    fits = partitioned(stays).to_dict()["fits"]["All"]["endpoints"]
    for name, rows, events in (
        ("progression_free", stays[stays["from"] == "Well"], ["Ill", "Dead"]),
        ("survival", stays, ["Dead"]),
    ):
        rate = rows.to.isin(events).sum() / (rows.stop - rows.start).sum()
        assert fits[name]["exponential"]["parameters"]["rate"] == pytest.approx(rate)


def test_crossed_curves_are_capped_from_a_time_that_is_said():
    results = partitioned(control(dying_ill=1.2), "exponential", "weibull")
    found = results.to_dict()
    free, alive = curve(found, "progression_free", "exponential"), curve(found, "survival", "weibull")
    crossing = TIMES[1:][free[1:] > alive[1:]][0]
    (warning,) = [text for text in results.warnings if "is capped" in text]
    assert float(warning.split()[1]) == pytest.approx(crossing, abs=0.5)
    later = results.probabilities([crossing + 1]).set_index("state").estimate
    assert later["Ill"] == 0
    assert later["Well"] == pytest.approx(np.interp(crossing + 1, TIMES, alive), rel=5e-3)
    assert not mentions(partitioned(control()).warnings, "is capped")


def test_an_item_on_entry_is_the_cost_of_the_transition():
    for results in (partitioned(control()), partitioned(control(dying_ill=1.2), "exponential", "weibull")):
        arm = results.to_dict()["arms"]["All"]
        entries = arm["streams"]["transition"]["Well"]["Ill"]["estimate"]
        assert arm["lines"]["Admission"]["cost"]["estimate"] == pytest.approx(entries, rel=5e-3)


def test_each_curve_carries_on_from_the_data_under_the_floor(tmp_path):
    table = write_life_table(tmp_path / "table.csv", lambda age, sex: 0.1 if age < 65 else 0.9)
    population = {"life_table": table, "age": 60, "sex": 1}
    results = partitioned(control(), extrapolation={"start": 3}, population=population)
    fits = results.to_dict()["fits"]["All"]["endpoints"]
    free, alive = (
        fits[name]["exponential"]["parameters"]["rate"] for name in ("progression_free", "survival")
    )
    seen = analyse(control()).probabilities([3]).set_index("state").estimate
    later = results.probabilities([7]).set_index("state").estimate
    assert later["Well"] == pytest.approx(seen["Well"] * np.exp(-2 * free - 2 * 0.9))
    assert 1 - later["Dead"] == pytest.approx((1 - seen["Dead"]) * np.exp(-2 * alive - 2 * 0.9))


def test_with_no_arrow_from_the_first_state_to_death_all_deaths_pass_through_the_later():
    stays = control()
    stays = stays[~stays.id.isin(stays.id[(stays["from"] == "Well") & (stays.to == "Dead")])]
    prices = {"transition_costs": PRICES["transition_costs"][2:], "schedule": [], "discount_rate": 0}
    arm = partitioned(stays, "exponential", "weibull", output={"times": [30]}, **prices).to_dict()["arms"][
        "All"
    ]
    assert arm["npv"]["estimate"] == pytest.approx(1000 * (1 - arm["survival"]["estimate"][0]))


def test_each_structure_is_shown_beside_the_other():
    stays = progressive_trial()
    by_transitions = analyse(
        stays, horizon=30, extrapolation={"family": "weibull"}, utilities={"Well": 1, "Ill": 0.5}
    )
    by_endpoints = by_transitions.revised(extrapolation={"structure": "partitioned"})
    for one, other, label in (
        (by_transitions, by_endpoints, "Partitioned survival"),
        (by_endpoints, by_transitions, "A curve for each transition"),
    ):
        shown = one.table("families").set_index("Curves")["Extra QALYs"]
        assert shown[label] == pytest.approx(other.table("families")["Extra QALYs"][0])
        assert shown[label] != pytest.approx(shown["As chosen"], rel=1e-3)


def test_what_two_curves_cannot_tell_is_refused_or_blank():
    curves = {"structure": "partitioned"}
    assert "no way back" in str(refusal(trial(), horizon=30, extrapolation=curves))
    assert remedied(trial(), "each transition", horizon=30, extrapolation=curves).to_dict()["fits"]["New"][
        "Ill"
    ]
    assert "chosen start" in str(
        refusal(control(), horizon=30, extrapolation=curves, model={"start_state": "Ill"})
    )
    cured = curves | {"cure": {"state": "Well", "after": 5}}
    assert "a cure" in str(refusal(control(), horizon=30, extrapolation=cured))
    results = partitioned(control(), extrapolation={"start": 3})
    later = results.probabilities([2, 9], from_state="Ill", from_time=1).query("state == 'Dead'").estimate
    assert pd.isna(later).tolist() == [False, True]
    assert results.future_cost(1).estimate.isna().all() and results.future_cost(5).estimate.isna().all()
