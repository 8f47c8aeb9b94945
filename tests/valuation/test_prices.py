"""The schedule, stepped discounting, measured utilities and the budget, against hand calculations."""

import numpy as np
import pandas as pd
import pytest
from helpers import UTILITIES, analyse, assert_same, mentions, refusal, remedied, result, tied, trial

import npvcore
from npvcore._analysis.projects.opening import open_demo
from npvcore._dashboard.forms.prices.price_rows import CHANGE, ONCE, UTILITY, Row, rows_of, valuation_of
from npvcore._settings.editing import rename_state
from npvcore._settings.parsing import changed

COX = {"method": "regression", "covariates": ["x"]}
ROUTES = [{}, COX]
ITEMS = [
    {"name": "Drug", "arm": "New", "state": "Well", "cost": 400, "per": "month", "after": 0.3, "until": 2},
    {"name": "Acute", "state": "Ill", "cost": 20, "per": "day", "until": 0.25, "clock": "state"},
    {"name": "Scan", "cost": 900, "at": 1.5},
    {"name": "Review", "state": "Ill", "cost": 300, "at": 0.5, "clock": "state"},
    {"name": "Admission", "state": "Ill", "cost": 700, "at": 0, "clock": "state"},
    {"name": "Nausea", "arm": "New", "utility": -0.1, "until": 1},
    {"name": "Shock", "state": "Ill", "utility": -0.2, "after": 0.1, "until": 0.6, "clock": "state"},
]


def unpriced(patients=120, **keys):
    return trial(patients, hazard_effect=0.3, **keys).drop(columns=["sojourn_cost", "transition_cost"])


def scores_of(stays, seed=3):
    visits = stays.merge(pd.DataFrame({"time": np.arange(0, 5, 0.5)}), how="cross")
    visits = visits[(visits.start <= visits.time) & (visits.time < visits.stop)]
    random = np.random.default_rng(seed)
    utility = visits["from"].map({"Well": 0.7, "Ill": 0.1}) + random.uniform(-0.15, 0.15, 9999)[visits.id]
    return visits.assign(utility=utility + random.uniform(-0.1, 0.1, len(visits)))


def charged_by_hand(stays, item, rate):
    inside = stays[(stays["from"] == item["state"]) if "state" in item else stays.id > 0]
    zero = inside.start if item.get("clock") == "state" else 0 * inside.start
    amount = item.get("cost", item.get("utility")) * {"month": 12, "day": 365.25}.get(item.get("per"), 1)
    if "at" in item:
        moment = zero + item["at"]
        return (
            amount
            * np.exp(-rate * moment)[(inside.start <= moment) & (moment < inside.stop) & (moment <= 4)].sum()
        )
    start = np.maximum(inside.start, zero + item.get("after", 0))
    stop = np.maximum(np.minimum(inside.stop, zero + item["until"]).clip(0, 4), start)
    return amount * (np.exp(-rate * start) - np.exp(-rate * stop)).sum() / rate


@pytest.mark.parametrize("seed", range(3))
def test_with_no_censoring_every_item_is_the_mean_of_what_the_patients_were_charged(seed):
    stays = unpriced(seed=seed, follow_up=9)
    arm = result(stays, schedule=ITEMS, effect_discount_rate=0.01)["arms"]["New"]
    for item in ITEMS:
        key, rate = ("cost", 0.03) if "cost" in item else ("qaly", 0.01)
        expected = charged_by_hand(stays[stays.arm == "New"], item, rate) / 120
        assert arm["lines"][item["name"]][key]["estimate"] == pytest.approx(expected, rel=1e-6), item["name"]
    total = sum(item["cost"]["estimate"] for item in arm["lines"].values() if "cost" in item)
    in_streams = sum(stream["estimate"] for stream in arm["streams"]["sojourn"].values())
    assert [arm["npv"]["estimate"], in_streams] == pytest.approx([total, total])
    assert_same(arm["estimators"]["available_sample"], arm["npv"], rel=1e-6)


@pytest.mark.parametrize("model", ROUTES)
def test_an_item_with_no_limits_is_the_plain_price(model):
    stays = tied(unpriced())
    items = [
        {"name": "A", "state": "Ill", "cost": 100, "per": "month", "clock": "state"},
        {"name": "B", "utility": -0.25},
    ]
    plain = result(stays, model=model, state_costs={"Ill": 1200}, utilities={"Well": 0.65, "Ill": 0.25})
    as_items = result(stays, model=model, schedule=items, utilities=UTILITIES)
    for key in ("npv", "qaly", "streams", "estimators"):
        assert_same(as_items["arms"]["New"][key], plain["arms"]["New"][key], rel=1e-6)
    assert_same(as_items["decision"]["increments"], plain["decision"]["increments"], rel=1e-6)


@pytest.mark.parametrize(
    ("model", "clock", "rel"),
    [({}, "study", 1e-7), ({}, "state", 1e-7), (COX, "study", 1e-7), (COX, "state", 0.01)],
)
def test_two_halves_of_an_item_are_the_whole(model, clock, rel):
    stays, item = tied(unpriced(300)), {"name": "Drug", "state": "Ill", "cost": 5000, "clock": clock}
    whole, halves = (
        result(stays, model=model, schedule=items)["arms"]["New"]["npv"]
        for items in ([item | {"until": 2}], [item | {"until": 0.7}, item | {"after": 0.7, "until": 2}])
    )
    assert_same(halves, whole, rel=rel)


def test_a_split_does_not_restart_the_clock_of_a_state():
    stays = unpriced()
    middle = (stays.start + stays.stop) / 2
    split = pd.concat([stays.assign(stop=middle, to=None), stays.assign(start=middle)])
    assert_same(
        *(result(frame, schedule=ITEMS)["arms"]["New"]["lines"] for frame in (split, stays)), rel=1e-6
    )


def test_the_routes_agree_on_every_item():
    stays = unpriced(2000)
    plain, cox = (result(stays, model=model, schedule=ITEMS)["arms"]["New"]["lines"] for model in ROUTES)
    assert plain and plain.keys() == cox.keys()
    for name, keys in plain.items():
        ((key, found),) = keys.items()
        assert abs(cox[name][key]["estimate"] - found["estimate"]) < 2 * found["se"], name


@pytest.mark.parametrize("measured", ["state", "state_by_arm", "curve"])
@pytest.mark.parametrize("model", [{"balance": ["x"]}, COX | {"profile": {"x": 0.5}}])
@pytest.mark.slow
def test_analytic_errors_agree_with_the_bootstrap(model, measured):
    stays = unpriced(150)
    formula = analyse(
        stays,
        scores=scores_of(stays),
        model=model,
        schedule=[*ITEMS[:3], ITEMS[5]],
        measured_utilities=measured,
    )
    resampled = formula.revised(inference={"bootstrap": 400})
    for name in ("outcomes", "net_benefit", "streams"):
        ours, theirs = (run.table(name).filter(like="SE").to_numpy() for run in (formula, resampled))
        np.testing.assert_allclose(ours, theirs, rtol=0.13, atol=1e-6)


@pytest.mark.parametrize("model", ROUTES)
def test_an_item_on_a_states_clock_from_a_chosen_start_is_not_charged_for_later_entrants(model):
    rates = {("Well", "Ill"): 0.4, ("Well", "Dead"): 0.05, ("Ill", "Dead"): 0.3}
    stays, item = unpriced(300, rates=rates, start={"Well": 0.7, "Ill": 0.3}), ITEMS[4]
    started = result(stays, model=model | {"start_state": "Ill"}, schedule=[item])
    assert started["arms"]["Control"]["npv"]["estimate"] == pytest.approx(700, rel=0.03 if model else 1e-6)
    later = analyse(stays, model=model, schedule=[item]).future_cost(1).query("state == 'Ill'")
    assert later.estimate.tolist() == pytest.approx([0, 0])
    assert "did start there" in str(
        refusal(unpriced(), model=model | {"start_state": "Ill"}, schedule=[item])
    )


@pytest.mark.parametrize(
    "restated",
    [
        [{"state": "Well", "cost": 1000}],
        [{"state": "Well", "cost": 1000}, {"state": "Ill", "cost": 9000}],
        [{"cost": 1000}, {"state": "Ill", "cost": 8000}],
        [
            {"state": "Well", "cost": 1000, "until": 1},
            {"state": "Well", "cost": 1000, "after": 1},
            {"state": "Ill", "cost": 9000},
        ],
    ],
)
def test_a_scenario_that_restates_the_items_changes_nothing(restated):
    items = [{"name": "Care", "state": "Well", "cost": 1000}, {"name": "Care", "state": "Ill", "cost": 9000}]
    scenarios = {"Same": {"valuation": {"schedule": [item | {"name": "Care"} for item in restated]}}}
    outcome = result(unpriced(), schedule=items, scenarios=scenarios)
    assert_same(outcome["scenarios"]["Same"]["arms"]["New"]["npv"], outcome["arms"]["New"]["npv"])


def test_a_scenario_cannot_change_a_shared_item_for_one_arm():
    scenarios = {"Cheap": {"valuation": {"schedule": [{"name": "Scan", "arm": "New", "cost": 5}]}}}
    assert "use a new name" in str(refusal(unpriced(), schedule=ITEMS, scenarios=scenarios))


def test_future_cost_counts_only_what_is_still_to_come():
    stays = pd.DataFrame({"id": [1, 2], "from": "Alive", "to": "Dead", "start": 0, "stop": 9})
    items = [
        {"name": "A", "cost": 100, "until": 3},
        {"name": "B", "cost": 7, "at": 2},
        {"name": "C", "cost": 5, "at": 1},
    ]
    steps = [{"after": 1.5, "rate": 0.1}]
    expected = 100 * (0.5 + -np.expm1(-0.15) / 0.1) + 7 * np.exp(-0.05)
    for model in ({}, {"landmark": True}, {"method": "regression"}):
        results = analyse(stays, schedule=items, discount_rate=0, discount_steps=steps, model=model)
        assert results.future_cost(1).estimate[0] == pytest.approx(expected)


def test_discount_steps_are_for_costs_and_effects():
    stays = pd.DataFrame(
        {"id": [1, 2], "from": "Alive", "to": "Dead", "start": 0, "stop": 3, "transition_cost": 1000}
    )
    steps = [{"after": 2, "rate": 0.01}, {"after": 1, "rate": 0.1}]
    arm = result(
        stays, discount_rate=0.05, effect_discount_rate=0, discount_steps=steps, compounding="annual"
    )["arms"]["All"]
    assert arm["npv"]["estimate"] == pytest.approx(1000 / (1.05 * 1.1 * 1.01))
    assert arm["life_years"]["estimate"] == pytest.approx(
        1 + (1 - 1 / 1.1) / np.log(1.1) + (1 - 1 / 1.01) / np.log(1.01) / 1.1
    )


def test_an_item_is_in_the_tornado_the_scenarios_and_the_break_even_price():
    scenarios = {"Cheaper": {"valuation": {"schedule": [{"name": "Drug", "cost": 320}]}}}
    results = analyse(unpriced(), schedule=ITEMS, utilities=UTILITIES, scenarios=scenarios)

    def benefit(price):
        priced = results.revised(schedule=[ITEMS[0] | {"cost": price}, *ITEMS[1:]])
        return priced.to_dict()["decision"]["increments"]["New"]["net_benefit"]["estimate"]

    name = "Price of Drug in Well (New)"
    assert results.table("tornado").set_index("Parameter")["Net benefit at low"][name] == pytest.approx(
        benefit(320)
    )
    cheaper = results.to_dict()["scenarios"]["Cheaper"]["decision"]["increments"]["New"]
    assert cheaper["net_benefit"]["estimate"] == pytest.approx(benefit(320))
    assert benefit(results.table("break_even").set_index("Price")["Break-even"][name]) == pytest.approx(
        0, abs=1e-6
    )


def test_a_new_amount_refits_nothing():
    results = analyse(unpriced(), schedule=ITEMS, model=COX)
    dearer = results.revised(schedule=[item | {"cost": 1} if "cost" in item else item for item in ITEMS])
    assert dearer._analysis.sampled.sampling is results._analysis.sampled.sampling


@pytest.mark.parametrize("by", [["from"], ["from", "arm"]])
def test_a_states_utility_is_the_mean_of_its_scores_unless_one_is_typed(by):
    stays = unpriced()
    scores = scores_of(stays)
    used = scores[scores.arm == "New"] if "arm" in by else scores
    how = {"scores": scores, "measured_utilities": "state_by_arm" if "arm" in by else None}
    for typed in ({}, {"Ill": 0.4}):
        means = used.groupby("from").utility.mean().to_dict() | typed
        found, expected = (
            result(stays, **keys)["arms"]["New"]["qaly"]
            for keys in (how | {"utilities": typed}, {"utilities": means})
        )
        assert found["estimate"] == pytest.approx(expected["estimate"])
        assert found["se"] != pytest.approx(expected["se"], rel=0.001)
    assert (scores.utility < 0).any()
    assert analyse(stays, **how).table("utilities").Scores.sum() == len(scores)


def test_a_score_at_the_time_of_a_transition_is_of_the_new_state_and_missed_visits_are_counted():
    stays = pd.DataFrame(
        {
            "id": np.repeat(range(4), 2),
            "from": ["Well", "Ill"] * 4,
            "to": ["Ill", "Dead"] * 4,
            "start": [0, 1] * 4,
            "stop": [1, 3] * 4,
        }
    )
    scores = pd.DataFrame(
        {"id": np.repeat(range(4), 3), "time": [0, 1, 2] * 4, "utility": [0.9, 0.2, 0.4] * 4}
    )
    scores = pd.concat([scores.drop(index=[5, 4]), pd.DataFrame({"id": [0], "time": 3.5, "utility": 0.0})])
    results = analyse(stays, scores=scores, discount_rate=0)
    assert results.table("utilities")["Mean utility"].tolist() == pytest.approx([0.9, 0.3])
    assert results._analysis.records.cohort.account.missed_scores == 2
    curve = results.revised(measured_utilities="curve").to_dict()["arms"]["All"]["qaly"]["estimate"]
    assert curve == pytest.approx((3 * (0.55 + 0.3 + 0.2) + 0.9 * 3 / 2) / 4)


def test_arms_that_differ_in_their_first_score_are_in_doubt():
    stays = unpriced(400, follow_up=9)
    scores = scores_of(stays).query("arm == 'New' or id % 4 == 0 or utility < 0.7 or time > 0")
    kept = stays[stays.id.isin(scores.query("time == 0").id)]
    results = analyse(kept, scores=scores[scores.id.isin(kept.id)], measured_utilities="curve")
    assert results.to_dict()["checks"]["balance"]["remedy"] == {"model": {"balance": ["Score at time 0"]}}


@pytest.mark.parametrize("model", ROUTES)
def test_the_budget_adds_up_each_years_starters(model):
    stays, budget = trial(120), {"patients": [100, 200, 50], "shares": {"New": [0.1, 0.5, 1]}}
    results = analyse(
        stays, model=model, schedule=ITEMS[:3], arms={"New": {"initial_cost": 500}}, budget=budget
    )
    outcome = results.to_dict()["budget"]
    if not model:
        by_horizon = [
            results.revised(horizon=h, discount_rate=0, budget={"patients": [], "shares": {}})
            for h in (1, 2, 3)
        ]
        extra = [run.to_dict()["decision"]["increments"]["New"]["cost"] for run in by_horizon]
        yearly = np.diff([cost["estimate"] for cost in extra], prepend=0)
        assert outcome["impact"]["estimate"] == pytest.approx(np.convolve([10, 100, 50], yearly)[:3])
        assert outcome["impact"]["se"][0] == pytest.approx(10 * extra[0]["se"])
    assert np.sum([stream["estimate"] for stream in outcome["streams"].values()], axis=0) == pytest.approx(
        outcome["impact"]["estimate"]
    )
    assert outcome["total"]["estimate"] == pytest.approx(sum(outcome["impact"]["estimate"]))
    assert min(outcome["impact"]["se"]) > 0


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (
            {"schedule": [ITEMS[0] | {"state": "Wel"}]},
            'Unknown state "Wel" in the item "Drug". Did you mean "Well"?',
        ),
        ({"schedule": [ITEMS[0] | {"arm": "Old"}]}, 'Unknown arm "Old" in the item "Drug"'),
        ({"schedule": [ITEMS[0] | {"state": "Dead"}]}, "price the transitions that lead there"),
        ({"schedule": [ITEMS[0] | {"until": 0.1}]}, '"Drug" must end (until) later than it begins'),
        ({"schedule": [ITEMS[0] | {"at": 1}]}, "is paid once"),
        ({"schedule": [{"name": "Drug"}]}, "needs a cost or a utility"),
        (
            {"budget": {"patients": [1], "shares": {"New": [1.2]}}},
            "share of New in year 1 must be from 0 to 100%",
        ),
        ({"budget": {"patients": [1], "shares": {"New": [0.6], "Other": [0.6]}}}, "add up to 120%"),
        (
            {"budget": {"patients": [1, 1], "shares": {"New": [0.6]}}},
            "patients for 2 years, and shares of New for 1",
        ),
        ({"budget": {"patients": [1], "shares": {"Control": [0.6]}}}, "the reference arm"),
        (
            {"budget": {"patients": [1] * 5, "shares": {"New": [0.6] * 5}}},
            "Shorten the budget, or lengthen the horizon",
        ),
    ],
)
def test_bad_settings_are_refused_with_the_cause(settings, words):
    assert words in str(refusal(unpriced(), **settings))


@pytest.mark.parametrize(
    ("row", "words", "remedy"),
    [
        ({"id": 1, "time": 0, "utility": 9}, "is above 1", "Count 9 as a missed score"),
        ({"id": 999, "time": 0, "utility": 0.5}, "is a patient with no history", "Leave such scores out"),
        ({"id": 0, "time": 2, "utility": 0.5}, "after the patient's death", "Leave such scores out"),
        ({"id": 1, "time": 40, "utility": 0.5}, "Correct it", "Leave such scores out"),
    ],
)
def test_bad_scores_are_refused_with_a_remedy_that_works(row, words, remedy):
    stays = pd.concat(
        [
            unpriced(),
            pd.DataFrame([{"id": 0, "arm": "New", "from": "Well", "to": "Dead", "start": 0, "stop": 1}]),
        ]
    )
    good = scores_of(stays)[["id", "time", "utility"]]
    scores = pd.concat([good, pd.DataFrame([row])])
    assert words in str(refusal(stays, scores=scores))
    assert_same(remedied(stays, remedy, scores=scores).to_dict()["arms"], result(stays, scores=good)["arms"])


def test_a_project_keeps_its_scores(tmp_path):
    results = npvcore.demo("drug-appraisal")
    results.save(tmp_path / "a.npvcore")
    assert npvcore.run(tmp_path / "a.npvcore").to_dict() == results.to_dict()
    assert mentions([str(results)], "Invented list price", "Budget impact", "Measured utilities")


def test_a_renamed_state_keeps_its_items():
    study, settings = open_demo("drug-appraisal")
    renamed = study.analyse(rename_state(settings, "Progressed", "Worse"))
    assert renamed.outcomes[1].estimate == pytest.approx(study.analyse(settings).outcomes[1].estimate)


@pytest.mark.parametrize("period", ["year", "day"])
def test_the_table_of_prices_holds_every_setting(period):
    arms = {"New": {"initial_cost": 5, "state_costs": {"Ill": 730.5}, "utilities": {"Ill": 0.6}}}
    transitions = [{"from": "Well", "to": "Ill", "cost": 40}]
    analysis = analyse(
        unpriced(), schedule=ITEMS, arms=arms, utilities=UTILITIES, transition_costs=transitions
    )._analysis
    rows = rows_of(analysis.settings.valuation, analysis.diagram, period)
    assert changed(analysis.settings, valuation=valuation_of(rows, analysis.diagram)) == analysis.settings


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (Row("A", "Cost a year", 1.0, "Ill", ends="soon"), "no length of time"),
        (Row("A", None, 1.0), "Choose what"),
        (Row(None, UTILITY, 0.5, "Ill", ends="1"), CHANGE),
        (Row("A", ONCE, 1.0, "Well → Ill", ends="2 years"), "with no times"),
        (Row(None, "Cost a month", 1.0, "Ill"), "has this twice"),
    ],
)
def test_a_row_that_cannot_be_used_is_named(row, words):
    with pytest.raises(npvcore.InputError, match=f"Row 2: .*{words}"):
        valuation_of([Row(None, "Cost a year", 5.0, "Ill"), row], analyse(unpriced())._analysis.diagram)
