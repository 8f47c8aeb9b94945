"""An external comparator's lines and prices, against identities and closed forms."""

import numpy as np
import pandas as pd
import pytest
from helpers import UTILITIES, analyse, mentions, progressive_trial
from scipy import integrate

from npvcore._analysis.results import breakdown

STAYS = progressive_trial(100)
IN_ILL = {"state": "Ill", "clock": "state"}
ITEMS = [
    IN_ILL | {"name": "Acute", "cost": 8000, "until": 0.5},
    IN_ILL | {"name": "Chronic", "cost": 3000, "after": 0.7},
    IN_ILL | {"name": "Admission", "cost": 900, "at": 0},
    IN_ILL | {"name": "Review", "cost": 400, "at": 0.3},
    IN_ILL | {"name": "Shock", "utility": -0.2, "until": 0.4},
]
REGRESSION = {"model": {"method": "regression", "covariates": ["x"]}}
EXTRAPOLATED = {"horizon": 20, "extrapolation": {"family": "weibull", "reset": ["Ill"]}}


def with_onset(ratio, stays=STAYS, **settings):
    rival = {"name": "Rival", "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": ratio}]}
    return analyse(stays, outside_arms=[rival], schedule=ITEMS, utilities=UTILITIES, **settings)._analysis


def items(analysis, arm):
    found = breakdown.items(analysis, analysis.arms.index(arm))
    return {name: float(part.estimate) for name, parts in found.items() for part in parts.values()}


@pytest.mark.parametrize(
    "settings", [{"horizon": 0.83}, {"horizon": 2, "effect_discount_rate": 0.1}, REGRESSION, EXTRAPOLATED]
)
def test_where_nobody_falls_ill_no_item_of_illness_counts(settings):
    analysis = with_onset(0, **settings)
    assert all(items(analysis, "Control").values())
    assert items(analysis, "Rival") == {item["name"]: 0 for item in ITEMS}


def test_where_nobody_falls_ill_no_bill_of_illness_counts():
    ill = STAYS[STAYS["from"] == "Ill"]
    bills = pd.DataFrame(
        {"id": ill["id"], "start": (ill.start + ill.stop) / 2, "cost": 5000, "category": "Bed"}
    )
    stays = STAYS.drop(columns=["sojourn_cost", "transition_cost"])
    analysis = with_onset(0, stays, ledger=bills, horizon=1.37)
    assert breakdown.categories(analysis)[0].estimate[0] > 500
    assert breakdown.categories(analysis)[2].estimate[0] == analysis.outcomes[2].estimate[0] == 0


@pytest.mark.parametrize("horizon", [0.83, 4])
@pytest.mark.parametrize("ratio", [0.05, 1.8])
def test_uncensored_an_item_due_on_entry_is_the_price_of_the_transition(ratio, horizon):
    price = [{"from": "Well", "to": "Ill", "cost": 900}]
    stays = progressive_trial(100, follow_up=(5, 8)).drop(columns=["sojourn_cost", "transition_cost"])
    analysis = with_onset(ratio, stays, horizon=horizon, transition_costs=price)
    place = [stream.label for stream in analysis.stream_names].index("Well → Ill")
    assert items(analysis, "Rival")["Admission"] == pytest.approx(
        breakdown.streams(analysis)[2].estimate[place]
    )


@pytest.mark.parametrize("horizon", [1.5, 4])
def test_the_items_are_those_of_the_process_with_that_rate(horizon):
    onset, dying_well, dying_ill = 0.35 * 0.3, 0.08, 0.4

    def paid_at(stay):
        """Discounted, for 1 due to all who have been ill so long."""
        fall = onset + dying_well + np.log(1.03)
        entering = onset * -np.expm1(-fall * max(horizon - stay, 0)) / fall
        return entering * np.exp(-dying_ill * stay) / 1.03**stay

    def paid_over(after, until):
        return integrate.quad(paid_at, after, until)[0]

    expected = {
        "Acute": 8000 * paid_over(0, 0.5),
        "Chronic": 3000 * paid_over(0.7, horizon),
        "Admission": 900 * paid_at(0),
        "Review": 400 * paid_at(0.3),
        "Shock": -0.2 * paid_over(0, 0.4),
    }
    analysis = with_onset(0.3, progressive_trial(8000), horizon=horizon)
    assert items(analysis, "Rival") == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(
    "price",
    [
        {"arms": {"Rival": {"initial_cost": 0}}},
        {"arms": {"Rival": {"state_costs": {"Well": 50}}}},
        {"schedule": [{"name": "Drug", "arm": "Rival", "cost": 10}]},
    ],
)
def test_an_external_comparator_is_not_recommended_until_it_has_a_price(price):
    rival = {"name": "Rival", "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": 0.1}]}
    free = analyse(STAYS, outside_arms=[rival], utilities=UTILITIES)
    verdict = free.to_dict()["verdict"]
    assert mentions(free.warnings, "Rival has no price of its own")
    assert "no price is typed for Rival" in verdict["headline"]
    assert verdict["recommendation"] == "Give Rival a price before anything is decided."
    priced = free.revised(**price)
    assert not mentions(priced.warnings, "no price") and "no price" not in priced.summary
