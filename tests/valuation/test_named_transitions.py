"""A cost with a name, on a transition or on entering a state, is paid once for each transition."""

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, trial

import npvcore
from npvcore._dashboard.forms.prices import price_rows
from npvcore._settings.editing import rename_state, restrict
from npvcore._settings.parsing import changed, parse

ON_THE_TRANSITION = {"name": "Admission", "state": "Home", "to": "Admitted", "cost": 3000}
ON_ENTERING = {"name": "Admission", "state": "Admitted", "at": 0, "clock": "state", "cost": 3000}


def admissions(length):
    """Four patients who are followed for five years, with 0 to 3 admissions of that length."""
    rows = []
    for patient in range(4):
        start = 0
        for time in 1 + patient / 10 + np.arange(patient):
            rows += [
                (patient, "Home", "Admitted", start, time),
                (patient, "Admitted", "Home", time, time + length),
            ]
            start = time + length
        rows.append((patient, "Home", None, start, 5))
    return pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop"])


@pytest.mark.parametrize("length", [0, 0.02])
@pytest.mark.parametrize("item", [ON_THE_TRANSITION, ON_THE_TRANSITION | {"state": None}, ON_ENTERING])
def test_each_admission_is_paid_for_however_short(item, length):
    results = analyse(
        admissions(length), discount_rate=0, schedule=[item], utilities={"Home": 1, "Admitted": 1}
    )
    arm = results.to_dict()["arms"]["All"]
    assert arm["lines"]["Admission"]["cost"]["estimate"] == pytest.approx(3000 * 6 / 4)
    assert not [text for text in results.warnings if "counts for nothing" in text]


@pytest.mark.parametrize(
    "more",
    [{}, {"model": {"method": "regression"}}, {"horizon": 20, "extrapolation": {"family": "weibull"}}],
)
def test_a_named_cost_of_a_transition_adds_to_the_plain_one_errors_included(more):
    stays = trial(80)
    items = [
        {"name": "Care", "to": "Dead", "cost": 700},
        {"name": "Test", "state": "Well", "to": "Ill", "cost": 50},
    ]
    plain = [{"from": "Well", "to": "Ill", "cost": 20}]
    whole = [{"from": "Well", "to": "Ill", "cost": 70}]
    whole += [{"from": state, "to": "Dead", "cost": 700} for state in ("Well", "Ill")]
    named = analyse(stays, schedule=items, transition_costs=plain, **more).to_dict()["arms"]
    unnamed = analyse(stays, transition_costs=whole, **more).to_dict()["arms"]
    assert_same([{key: arm[key] for key in unnamed["New"]} for arm in named.values()], list(unnamed.values()))


def test_it_takes_no_times():
    with pytest.raises(npvcore.InputError, match="cost of a transition"):
        analyse(admissions(0), schedule=[ON_THE_TRANSITION | {"at": 1}])


def test_it_goes_through_the_table_of_prices_and_follows_the_diagram():
    diagram = analyse(admissions(0))._analysis.diagram
    settings = parse(
        {"valuation": {"schedule": [ON_THE_TRANSITION, {"name": "Taxi", "to": "Home", "cost": 9}]}}
    )
    rows = price_rows.rows_of(settings.valuation, diagram, "year")
    assert [row.where for row in rows if row.name] == ["Home → Admitted", "Any state → Home"]
    assert changed(settings, valuation=price_rows.valuation_of(rows, diagram)) == settings
    assert rename_state(settings, "Admitted", "Ward").valuation.schedule[0].to == "Ward"
    left = restrict(settings, diagram.states, [("Admitted", "Home")])
    assert [item.name for item in left.valuation.schedule] == ["Taxi"]


def test_an_arm_with_none_of_a_priced_transition_is_warned_of():
    stays = admissions(0.02).assign(arm=lambda rows: np.where(rows.id == 0, "New", "Control"))
    for items, warned in (([ON_THE_TRANSITION], 1), ([], 0)):
        warnings = analyse(stays, schedule=items).warnings
        assert (
            sum("Nobody in New makes the transition Home → Admitted" in text for text in warnings) == warned
        )
