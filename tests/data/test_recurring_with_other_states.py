"""Events that recur beside progression, and the prices and scores that go with them."""

import numpy as np
import pandas as pd
import pytest
from helpers import mentions, table, transition_counts

import npvcore
from npvcore._analysis.study import Study
from npvcore._data.files.file import File
from npvcore._errors import findings_of
from npvcore._settings.editing import rename_state
from npvcore._settings.parsing import as_dict, parse, remedied

HORIZON = 4
DATA = {
    "layout": "wide",
    "time_unit": "years",
    "several_rows": "merge",
    "labels": {"Start": "Well"},
    "events": {"Ill": {"time": "ill"}, "Dead": {"time": "end", "status": "died"}},
    "recurring": {"Ward": {"start": "came", "stop": "left"}},
}
INSTANT = DATA | {"recurring": {"Ward": {"start": "came"}}}
SCAN = {"name": "Scan", "state": "Ill", "clock": "state"}


def simulated():
    """Nobody is censored before the horizon, so every result is a plain mean."""
    random, rows = np.random.default_rng(2), []
    for number in range(60):
        life, ill = random.exponential(6) + 0.3, random.exponential(3)
        end = min(life, HORIZON)
        times = np.cumsum(random.exponential(0.6, 40)).reshape(-1, 2)
        outcome = {"id": number, "end": end, "died": int(life == end), "ill": ill if ill < end else None}
        stays = [(came, min(left, end)) for came, left in times if came < end] or [(None, None)]
        rows += [outcome | {"came": came, "left": left} for came, left in stays]
    return pd.DataFrame(rows)


ROWS = simulated()
PATIENTS = ROWS.drop_duplicates("id")
FELL_ILL, ADMISSIONS = PATIENTS.ill.notna().mean(), ROWS.came.count() / len(PATIENTS)
IN_WARD = (ROWS.left - ROWS.came).sum() / len(PATIENTS)
IN_WARD_ILL = (ROWS.left - np.maximum(ROWS.came, ROWS.ill)).clip(lower=0).sum() / len(PATIENTS)


def settings_of(data=DATA, sections=None, **prices):
    return parse(
        {"data": data, "valuation": {"horizon": HORIZON, "discount_rate": 0} | prices} | (sections or {})
    )


def run(settings, rows=ROWS):
    return npvcore.analyse(rows, **as_dict(settings))


def result(settings, rows=ROWS):
    return run(settings, rows).to_dict()["arms"]["All"]


def cost(settings):
    return result(settings)["npv"]["estimate"]


def mended(settings, words, rows=ROWS):
    """By the first remedy of the warning with these words, which then goes."""
    study = Study(File("rows.csv", rows.to_csv(index=False).encode()))
    (warning,) = [one for one in study.analyse(settings).warnings if words in one.text]
    settings = remedied(settings, warning.remedies[0].changes)
    assert not mentions(run(settings, rows).warnings, words)
    return settings


def as_a_log():
    ends = PATIENTS.assign(time=PATIENTS.end, state=np.where(PATIENTS.died, "Dead", "censored"))
    parts = [ROWS.assign(time=ROWS[column], state=column) for column in ("came", "left")]
    log = pd.concat([*parts, PATIENTS.assign(time=PATIENTS.ill, state="Ill"), ends])
    data = {"layout": "events", "time_unit": "years", "labels": DATA["labels"]}
    recurring = {"Ward": {"event": "came", "until": "left"}}
    return log[["id", "time", "state"]].dropna(), data | {"recurring": recurring}


@pytest.mark.parametrize(("rows", "data"), [(ROWS, DATA), as_a_log()], ids=["wide", "log"])
def test_each_state_has_its_own_ward_and_a_transition_during_a_stay_is_made_then(rows, data):
    found = run(settings_of(data), rows)
    years = {name: one["estimate"] for name, one in found.to_dict()["arms"]["All"]["time_in_state"].items()}
    assert years["Well"] + years["Ward"] == pytest.approx(PATIENTS.ill.fillna(PATIENTS.end).mean())
    assert [years["Ward"], years["Ward (Ill)"]] == pytest.approx([IN_WARD - IN_WARD_ILL, IN_WARD_ILL])
    assert transition_counts(found)["Ward", "Ward (Ill)"] == ROWS.ill.between(ROWS.came, ROWS.left).sum() > 0
    assert not [
        arrow for arrow in transition_counts(found) if "Ill" in arrow[0] and arrow[1] in ("Well", "Ward")
    ]


@pytest.mark.parametrize("data", [DATA, INSTANT], ids=["stays", "instants"])
def test_a_return_is_no_new_entry(data):
    settings = settings_of(data, schedule=[{"name": "Scan", "to": "Ill", "cost": 1}])
    assert cost(settings) == pytest.approx(FELL_ILL)
    assert not mentions(run(settings).warnings, "recurring")


@pytest.mark.parametrize(
    ("prices", "mean"),
    [
        ({"state_costs": {"Ward": 1}}, IN_WARD),
        ({"arms": {"All": {"state_costs": {"Ward (Ill)": 1}}}}, IN_WARD),
        ({"schedule": [{"name": "Bed", "state": "Ward", "cost": 1}]}, IN_WARD),
        ({"schedule": [{"name": "Tariff", "to": "Ward", "cost": 1}]}, ADMISSIONS),
        ({"transition_costs": [{"from": "Well", "to": "Ward", "cost": 1}]}, ADMISSIONS),
        ({"transition_costs": [{"from": "Well", "to": "Ill", "cost": 1}]}, FELL_ILL),
    ],
)
def test_a_price_on_only_some_is_warned_of_and_can_be_spread(prices, mean):
    assert cost(mended(settings_of(**prices), "only some of those")) == pytest.approx(mean)


def test_a_price_of_0_says_that_nothing_is_due():
    assert not mentions(run(settings_of(state_costs={"Ward": 1, "Ward (Ill)": 0})).warnings, "only some")


def test_an_external_comparators_ratio_can_be_spread():
    arm = {"name": "X", "like": "All", "moves": [{"from": "Well", "to": "Ill", "ratio": 0.5}]}
    settings = mended(settings_of(sections={"outside_arms": [arm]}), "no ratio is given")
    assert [(transition.to, transition.ratio) for transition in settings.outside_arms[0].transitions][1] == (
        "Ward (Ill)",
        0.5,
    )


@pytest.mark.parametrize("when", [{"at": 0, "cost": 1}, {"until": 0.25, "cost": 4}])
@pytest.mark.parametrize("data", [DATA, INSTANT], ids=["stays", "instants"])
def test_a_clock_that_restarts_at_each_return_is_warned_of(when, data):
    settings = settings_of(data, schedule=[SCAN | when])
    assert cost(mended(settings, "begins anew")) == pytest.approx(FELL_ILL)


@pytest.mark.parametrize(
    ("prices", "words", "mean"),
    [
        ({"state_costs": {"Ward": "fee"}}, "only some", IN_WARD),
        ({"transition_costs": [{"from": "Well", "to": "Ward", "cost": "fee"}]}, "only some", ADMISSIONS),
        ({"schedule": [SCAN | {"at": 0, "cost": "fee"}]}, "begins anew", FELL_ILL),
        ({"schedule": [SCAN | {"until": 0.25, "cost": "fee + 3 * fee"}]}, "begins anew", FELL_ILL),
    ],
)
def test_a_remedy_keeps_a_price_following_its_parameter(prices, words, mean):
    settings = mended(settings_of(sections={"parameters": {"fee": 1}}, **prices), words)
    assert cost(remedied(settings, {("parameters", "fee"): 7})) == pytest.approx(7 * mean)


def test_a_diagram_with_one_ward_is_warned_of_and_can_be_completed():
    settings = settings_of(sections={"diagram": {"states": ["Well", "Ill", "Ward", "Dead"]}})
    years = result(mended(settings, "share one state"))["time_in_state"]
    assert years["Ward (Ill)"]["estimate"] == pytest.approx(IN_WARD_ILL)


@pytest.mark.parametrize("names", [["Ill"], ["Ward", "Ill"], ["Ward (Ill)", "Ward", "Ill", "Well"]])
def test_renaming_keeps_the_wards_apart(names):
    diagram = {"states": ["Well", "Ill", "Ward", "Ward (Ill)", "Dead"]}
    settings = settings_of(sections={"diagram": diagram}, state_costs={"Ward (Ill)": 1})
    for number, name in enumerate(names):
        settings = rename_state(settings, name, f"State {number}")
    assert cost(settings) == pytest.approx(IN_WARD_ILL)


def test_rows_of_start_and_stop_keep_their_one_state_with_a_warning():
    rows = table("id,start,stop,what\n1,0,1,fall\n1,1,2,ill\n1,2,3,fall\n1,3,4,none\n2,0,4,none")
    events = {
        "Ill": {"time": "stop", "status": "what", "event": "ill"},
        "Fall": {"time": "stop", "status": "what", "event": "fall", "recurs": True},
    }
    data = {"layout": "intervals", "time_unit": "years", "events": events}
    settings = settings_of(data, schedule=[{"name": "Scan", "to": "Ill", "cost": 1}])
    assert mentions(run(settings, rows).warnings, "share one state")
    assert result(settings, rows)["npv"]["estimate"] == pytest.approx(1)
    assert result(mended(settings, "begins anew", rows), rows)["npv"]["estimate"] == pytest.approx(0.5)


@pytest.mark.parametrize("sections", [{}, {"extrapolation": {"family": "exponential", "start": 1}}], ids=str)
def test_prices_for_the_time_in_an_instant_are_warned_of(sections):
    bed = {"name": "Bed", "state": "Ward", "per": "day", "cost": 5}
    settings = settings_of(
        INSTANT, sections, schedule=[bed], utilities={"Ward": 0.3}, state_costs={"Ward": 9}
    )
    (text,) = [text for text in run(settings).warnings if "for nothing" in text]
    assert "Bed, the price a year of Ward, the utility of Ward" in text


def test_regression_offers_to_pay_for_an_instant_at_the_transition():
    item = {"name": "Tariff", "state": "Ward", "at": 0, "clock": "state", "cost": 1}
    data = INSTANT | {"events": {"Dead": DATA["events"]["Dead"]}}
    settings = settings_of(data, {"model": {"method": "regression"}}, schedule=[item])
    with pytest.raises(npvcore.InputError) as refused:
        run(settings)
    assert cost(remedied(settings, findings_of(refused.value)[0].remedies[0].changes)) == pytest.approx(
        ADMISSIONS
    )


@pytest.mark.parametrize(("data", "count"), [(INSTANT, 1), (DATA, 0)])
def test_scores_on_the_day_of_an_instant_are_warned_of(data, count):
    scores = pd.concat([PATIENTS.assign(time=0, utility=0.8), ROWS.assign(time=ROWS.came, utility=0.3)])
    scores = scores[["id", "time", "utility"]].dropna()
    found = npvcore.analyse(ROWS, scores=scores, **as_dict(settings_of(data)))
    assert sum(f"{ROWS.came.count()} were taken on the day" in text for text in found.warnings) == count


ALIVE = DATA | {"events": {"Dead": DATA["events"]["Dead"]}}


@pytest.mark.parametrize(("stay", "count"), [("1.2,1.5", 1), ("2,2.5", 0)])
def test_a_stay_inside_one_of_another_kind_is_warned_of(stay, count):
    rows = table(f"id,end,died,came,left,in,out\n1,4,0,1,2,{stay}")
    data = ALIVE | {"recurring": DATA["recurring"] | {"ICU": {"start": "in", "stop": "out"}}}
    assert sum("another kind" in text for text in run(settings_of(data), rows).warnings) == count


def test_transfers_are_counted_and_can_be_joined():
    rows = table("id,end,died,came,left\n1,4,0,1,2\n1,4,0,2,2.5\n1,4,0,3,3.5")
    settings = settings_of(ALIVE, state_costs={"Ward": 1})
    assert transition_counts(run(settings, rows))["Well", "Ward"] == 3
    found = run(mended(settings, "in 1 of 3 cases", rows), rows)
    assert (transition_counts(found)["Well", "Ward"], found.to_dict()["arms"]["All"]["npv"]["estimate"]) == (
        2,
        2,
    )


def test_gaps_in_shuffled_rows_add_up_by_their_numbers():
    rows = ROWS.assign(
        no=ROWS.groupby("id").cumcount() + 1, came=ROWS.groupby("id").came.diff().fillna(ROWS.came)
    )
    rows = rows.sample(frac=1, random_state=1)
    data = ALIVE | {"recurring": INSTANT["recurring"], "gap_times": True}
    settings = settings_of(data, horizon=1, schedule=[{"name": "Tariff", "to": "Ward", "cost": 1}])
    paid = result(mended(settings, "numbers them in another", rows), rows)["npv"]["estimate"]
    assert paid == pytest.approx((ROWS.came <= 1).sum() / len(PATIENTS))


def test_the_cost_of_a_stay_wants_no_column_for_its_end():
    rows = ROWS.assign(cost=ROWS.came * 0 + 1).rename(columns={"left": "stop_time"})
    data = DATA | {"recurring": {"Ward": {"start": "came", "stop": "stop_time", "cost": "cost"}}}
    found = run(settings_of(data | {"columns": {"stop": ""}}), rows)
    assert found.to_dict()["arms"]["All"]["npv"]["estimate"] == pytest.approx(ADMISSIONS)
    assert not mentions(found.warnings, "each bill falls")
