"""Small cases whose answers are worked out on paper."""

import math

import pytest
from helpers import analyse, mentions, result, table

FIVE = table("""
    id,from,to,start,stop,sojourn_cost,transition_cost
    A,Well,Ill,0,1,10,100
    A,Ill,Dead,1,3,400,50
    B,Well,,0,1,30,
    C,Well,Ill,0,2,40,200
    C,Ill,Dead,2,2,0,70
    D,Well,Dead,0,2,60,90
    E,Well,,0,5,100,
""")


def test_five_patients():
    """At 1, A falls ill among five (B is censored then, and at risk): Well 4/5, Ill 1/5.

    An instant before 2, C falls ill among three: Well 8/15, Ill 7/15. At 2, D dies among two in Well and
    C among two in Ill: Well 4/15, Ill 7/30. At 3, A dies alone in Ill.
    """
    arm = result(FIVE, discount_rate=0, output={"times": [1, 2, 3]})["arms"]["All"]
    assert arm["occupancy"]["Well"]["estimate"] == pytest.approx([4 / 5, 4 / 15, 4 / 15])
    assert arm["occupancy"]["Ill"]["estimate"] == pytest.approx([1 / 5, 7 / 30, 0])
    assert arm["occupancy"]["Ill"]["se"][0] == pytest.approx(math.sqrt(0.2 * 0.8 / 5))
    assert arm["survival"]["estimate"] == pytest.approx([1, 1 / 2, 4 / 15])
    assert arm["time_in_state"]["Well"]["estimate"] == pytest.approx(1 + 4 / 5 + 2 * 4 / 15)
    sojourn, transitions = arm["streams"]["sojourn"], arm["streams"]["transition"]
    assert sojourn["Well"]["estimate"] == pytest.approx(110 / 5 + 4 / 5 * 70 / 3 + 2 * 4 / 15 * 20)
    assert sojourn["Ill"]["estimate"] == pytest.approx(200 * (1 / 5 + 7 / 30))
    assert transitions["Well"]["Ill"]["estimate"] == pytest.approx(100 / 5 + 4 / 15 * 200)
    assert transitions["Well"]["Dead"]["estimate"] == pytest.approx(4 / 15 * 90)
    assert transitions["Ill"]["Dead"]["estimate"] == pytest.approx(7 / 30 * 70 + 7 / 30 * 50)


def test_probabilities_from_a_later_state_and_time():
    frame = (
        analyse(FIVE).probabilities([1, 2, 3], from_state="Ill", from_time=1.5).set_index(["state", "time"])
    )
    assert frame.loc["Ill", "estimate"].tolist() == pytest.approx([math.nan, 1 / 2, 0], nan_ok=True)


def test_future_cost_is_discounted_to_its_own_time():
    """From Ill at 2.5, only A is left: 200 a year for half a year, and then 50."""
    future = analyse(FIVE, discount_rate=0.1).future_cost(2.5).set_index("state")
    assert future.loc["Ill", "estimate"] == pytest.approx(
        200 * -math.expm1(-0.05) / 0.1 + 50 * math.exp(-0.05)
    )


def test_annual_compounding_and_a_separate_rate_for_effects():
    one = table("id,from,to,start,stop,transition_cost\n1,Alive,Dead,0,2,121")
    arm = result(one, discount_rate=0.1, effect_discount_rate=0, compounding="annual")["arms"]["All"]
    assert (arm["npv"]["estimate"], arm["life_years"]["estimate"]) == pytest.approx((100, 2))


def test_a_transition_at_time_zero_sets_the_start_and_is_an_initial_cost():
    stays = table("""
        id,from,to,start,stop,transition_cost
        1,Well,Ill,0,0,100
        1,Ill,Dead,0,1,0
        2,Well,Dead,0,1,0
    """)
    arm = result(stays, transition_costs=[{"from": "Well", "to": "Ill", "cost": 20}], output={"times": [0]})[
        "arms"
    ]["All"]
    assert arm["occupancy"]["Ill"]["estimate"] == [0.5]
    assert arm["streams"]["initial"]["estimate"] == pytest.approx(60)
    assert arm["streams"]["initial"]["se"] == pytest.approx(60 / math.sqrt(2))
    assert arm["streams"]["transition"]["Well"]["Ill"]["estimate"] == 0


def test_late_entry_joins_the_risk_set_only_after_entry():
    stays = table("""
        id,from,to,start,stop
        1,Alive,Dead,0,1
        2,Alive,Dead,0,3
        3,Alive,,1,5
    """)
    arm = result(stays, output={"times": [1, 3]})["arms"]["All"]
    assert arm["survival"]["estimate"] == pytest.approx([1 / 2, 1 / 4])
    assert arm["estimators"]["bang_tsiatis"]["estimate"] is None


def test_bills_fall_into_streams_and_categories():
    stays = table("id,from,to,start,stop\n1,Well,Ill,0,1\n1,Ill,Dead,1,5")
    bills = table("""
        id,start,stop,cost,category
        1,0,,7,Drugs
        1,0.5,1.5,100,Ward
        1,1,,30,Ward
        1,2,,-4,Drugs
        1,3,5,50,
    """)
    arm = result(stays, ledger=bills, discount_rate=0)["arms"]["All"]
    streams = arm["streams"]
    assert streams["initial"]["estimate"] == 7
    assert streams["sojourn"]["Well"]["estimate"] == pytest.approx(50)
    assert streams["transition"]["Well"]["Ill"]["estimate"] == 30
    assert streams["sojourn"]["Ill"]["estimate"] == pytest.approx(50 - 4 + 25)
    by_category = {name: value["estimate"] for name, value in arm["categories"].items()}
    assert by_category == pytest.approx({"Drugs": 3, "Ward": 130, "No category": 25})


def test_inclusive_days_put_day_zero_before_the_start():
    bills = table("id,start,stop,cost,delta,surv\n1,0,3,40,1,10\n1,10,10,5,1,10")
    data = {"layout": "cost-history", "inclusive_days": True}
    streams = result(bills, data=data, time_unit="days", discount_rate=0)["arms"]["All"]["streams"]
    assert (streams["initial"]["estimate"], streams["sojourn"]["Alive"]["estimate"]) == pytest.approx(
        (10, 35)
    )


def test_an_event_at_the_horizon_counts_despite_rounding():
    stays = table("id,from,to,start,stop,transition_cost\n1,Alive,Dead,0,3.6,10\n2,Alive,,0,3.6,")
    for horizon in (0.3, 0.1 + 0.2, 0.3 * (1 - 1e-15)):
        assert (
            result(stays, time_unit="months", horizon=horizon, discount_rate=0)["arms"]["All"]["npv"][
                "estimate"
            ]
            == 5
        )


def test_a_state_with_probability_and_nobody_in_it_is_flagged_and_priced():
    stays = table("""
        id,from,to,start,stop
        1,Well,Ill,0,1
        1,Ill,,1,2
        2,Well,,0,5
    """)
    outcome = result(stays, discount_rate=0, state_costs={"Ill": 10})
    assert outcome["arms"]["All"]["npv"]["estimate"] == pytest.approx(0.5 * 3 * 10)
    assert mentions(outcome["warnings"], '"Ill"', "nobody is observed", "2 years")


def test_classic_estimators_on_four_patients():
    """B is censored at 2 among three, so G falls to 2/3. Costs run at 10, 20, 30 and 40 a year."""
    stays = table("""
        id,from,to,start,stop,sojourn_cost
        A,Alive,Dead,0,1,10
        B,Alive,,0,2,40
        C,Alive,Dead,0,3,90
        D,Alive,,0,5,200
    """)
    outcome = result(stays, discount_rate=0, model={"intervals": [3]})["arms"]["All"]["estimators"]
    bang_tsiatis = (10 + 1.5 * 90 + 1.5 * 160) / 4
    assert {name: value["estimate"] for name, value in outcome.items()} == pytest.approx(
        {
            "available_sample": 300 / 4,
            "complete_case": 260 / 3,
            "bang_tsiatis": bang_tsiatis,
            "zhao_tian": bang_tsiatis + 1.5 * (40 - 60) / 4,
            "strawderman": 100 / 4 + 3 / 4 * 90 / 3 + 3 / 4 * 70 / 2 + 3 / 8 * 40,
            "lin": 260 / 4 + 3 / 8 * 40,
        }
    )
