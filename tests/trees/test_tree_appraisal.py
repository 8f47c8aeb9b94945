"""The price, the checks, the budget, severity and sensitivity with a tree, by hand and by identities."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import PRICES, assert_same, mentions, progressive_trial, trial
from markov_models import RATES

import npvcore
from npvcore._analysis.results.curves import cumulative_streams
from npvcore._errors import findings_of
from npvcore._parameters.draws import DRAWS

ARMS = ["Control", "New"]
COHORT = {
    "arms": ARMS,
    "cycle": 0.25,
    "moves": RATES,
    "effects": [{"arm": "New", "to": "Ill", "hazard_ratio": 0.5, "lower": 0.3, "upper": 0.8}],
    "draws": 2000,
}
DRUG = PRICES | {"arms": {"New": {"state_costs": {"Well": 3000}, "initial_cost": 500}}, "discount_rate": 0.03}
PEOPLE = {"life_table": "us-2014", "age": 50.0, "sex": 0.5}


def branch(ends, **keys):
    return dict(zip(("from", "to"), ends.split(), strict=True)) | keys


def straight(state="Well", **keys):
    """Each arm into the model's arm of its name."""
    return {"arms": ARMS, "branches": [branch(f"{arm} {arm}-on", state=state) for arm in ARMS]} | keys


def mixing(state="Well", cost=400, **keys):
    """Three arms, none named as the model's, of which the last sends 30% to New."""
    branches = [
        branch("Usual A", state=state, arm="Control"),
        branch("Watch B", state=state, arm="Control", cost=50),
        branch("Test Found", probability=0.3, cost=cost, state=state, arm="New"),
        branch("Test Clear", rest=True, cost=cost, state=state, arm="Control"),
    ]
    return {"arms": ["Usual", "Watch", "Test"], "branches": branches} | keys


def operation(fee=1000, repair=4000, **keys):
    """Wait has 0.6 QALYs and costs nothing. Operate has 0.85."""
    branches = [
        branch("Wait Same", qaly=0.6),
        branch("Operate Done", cost=fee),
        branch("Done Well", probability=0.75, qaly=1),
        branch("Done Failed", rest=True, qaly=0.4, cost=repair, **keys),
    ]
    return {"arms": ["Wait", "Operate"], "branches": branches}


def run(stays=None, **settings):
    given = {} if stays is None else {"time_unit": "years"}
    return npvcore.analyse(stays, **given | settings).to_dict()


def assert_as_the_model(stays, settings, *parts):
    """Before records the arms are drawn together, so the draws are others, of the same distribution."""
    plain, found = run(stays, **settings), run(stays, tree=straight(), **settings)
    if stays is not None:
        chance = plain["verdict"].pop("chance")
        assert abs(found["verdict"].pop("chance") - chance) < 3 * math.sqrt(2 * chance * (1 - chance) / DRAWS)
    for part in ("verdict", "checks", "budget", *parts):
        assert_same(found.get(part, {}), plain.get(part, {}))
    return found


def confounded():
    stays = trial(200, hazard_effect=0.6)
    first = stays.groupby("id").first()
    is_kept = (first["x"] > -0.3) | (first["arm"] == "Control")
    return stays[stays["id"].map(is_kept)]


def test_a_tree_of_one_branch_an_arm_is_appraised_as_the_markov_model_is():
    settings = DRUG | {
        "cohort": COHORT,
        "horizon": 10,
        "population": PEOPLE,
        "decision": {"severity": True, "reference": "Control"},
        "budget": {"patients": [100, 200, 50], "shares": {"New": [0.2, 0.5, 1]}},
    }
    found = assert_as_the_model(None, settings, "decision", "summary", "warnings")
    assert found["verdict"]["price"]["name"] == "Cost a year in Well (New)"
    assert found["decision"]["severity"]["absolute_shortfall"] > 10


def test_a_tree_of_one_branch_an_arm_is_appraised_as_the_records_are():
    budget = {"patients": [100, 200], "shares": {"New": [0.2, 0.5]}}
    found = assert_as_the_model(confounded(), DRUG | {"horizon": 4, "budget": budget}, "summary")
    assert "balance" in found["verdict"]["corrected"]


def test_a_remedy_is_sized_on_the_arms_of_the_tree():
    stays, settings = confounded(), DRUG | {"horizon": 4}
    control, new = np.array(list(run(stays, **settings)["verdict"]["corrected"]["balance"].values()))
    found = run(stays, tree=mixing(), **settings)
    corrected = found["verdict"]["corrected"]["balance"]
    assert corrected["Usual"] == pytest.approx(control)
    assert corrected["Test"] == pytest.approx(0.3 * new + 0.7 * control + [400, 0])
    assert "Test" in found["checks"]["balance"]["message"]
    assert all(arm["patients"] is None and "like" not in arm for arm in found["arms"].values())


def test_other_curves_and_waning_are_weighed_on_the_arms_of_the_tree():
    stays = progressive_trial(80)
    settings = DRUG | {"horizon": 20, "extrapolation": {"family": "exponential"}}

    def tried(**more):
        every = run(stays, **settings | more)["verdict"]["tried"]
        return {one["if"]: one["net_benefit"] for one in every if one["source"] in ("curve", "structure")}

    plain, found = tried(), tried(tree=mixing())
    assert found.keys() == plain.keys() and mentions(found, "effect is gone")
    for name, each in plain.items():
        assert found[name]["Test"] == pytest.approx(0.3 * each["New"] + 0.7 * each["Control"] - 400)


def test_an_effect_never_wanes_to_an_arm_of_the_tree():
    keys = {"horizon": 20, "extrapolation": {"waning": [8, 10]}, "decision": {"reference": "Control"}}
    with pytest.raises(npvcore.InputError, match="As the effect wanes") as caught:
        run(progressive_trial(60), tree=straight(), **keys)
    assert list(findings_of(caught.value)[0].remedies[0].changes) == [("extrapolation", "wanes_to")]


def test_a_state_in_which_few_or_none_start_is_warned_of():
    stays = trial(80)
    first = stays.groupby("id").head(1)
    ill = first[first["to"] == "Ill"].groupby("arm").head(3)
    later = stays["id"].map(ill.set_index("id")["stop"]).fillna(0)
    few = stays.assign(start=stays["start"] - later, stop=stays["stop"] - later).drop(ill.index)
    found = run(few, tree=straight("Ill"), horizon=2, **DRUG)
    assert mentions(found["warnings"], '"Ill"', "only 3 patients of New")
    assert found["checks"]["markov"]["status"] == "ok"

    bills = first[["id"]].assign(start=0.0, cost=800.0)
    keys = {"ledger": bills, "model": {"method": "regression"}, "tree": mixing("Ill"), "horizon": 2}
    none = run(stays.drop(columns=["sojourn_cost", "transition_cost"]), **keys, **DRUG)
    assert mentions(none["warnings"], "no patient of New at time 0", "pay none of the costs")
    assert none["checks"]["markov"]["status"] == "doubt" and none["checks"]["markov"]["remedy"] is None
    assert none["verdict"]["doubts"]["markov"] == "matters"


def test_a_risk_that_rises_with_the_time_in_an_ends_state_is_weighed_on_the_tree():
    random, rows = np.random.default_rng(2), []
    for id in range(900):
        onset = random.exponential(1.5) * bool(id % 5)
        rows += [(id, ARMS[id % 2], "Well", "Ill", 0, onset)] * bool(onset)
        rows += [(id, ARMS[id % 2], "Ill", "Dead", onset, onset + 2 * random.weibull(3))]
    stays = pd.DataFrame(rows, columns=["id", "arm", "from", "to", "start", "stop"])
    assert run(stays, horizon=3)["checks"]["markov"]["status"] == "not_applicable"
    from_the_start = stays[(stays["from"] == "Ill") & (stays["start"] == 0)]
    years = from_the_start["stop"].clip(upper=3).groupby(from_the_start["arm"]).mean()
    corrected = run(stays, tree=mixing("Ill"), horizon=3, discount_rate=0)["verdict"]["corrected"]["markov"]
    assert corrected["Test"] == pytest.approx([400, years @ np.array([0.7, 0.3])])


def test_an_external_comparator_is_priced_by_a_branch_that_leads_to_it_alone():
    rival = {
        "name": "Rival",
        "like": "Control",
        "survival": {"ratio": 0.5},
        "progression_free": {"ratio": 0.5},
    }
    for cost in (None, 0):
        tree = mixing()
        tree["branches"][1] = branch("Watch B", state="Well", arm="Rival", cost=cost)
        found = run(progressive_trial(60), tree=tree, external_comparators=[rival], horizon=3, **DRUG)
        assert ("no price is typed for Rival" in found["summary"]) == (cost is None)


def test_the_price_is_a_cost_that_all_of_the_arm_pay():
    price = run(tree=operation(), decision={"threshold": 20_000})["verdict"]["price"]
    assert (price["arm"], price["now"], price["per"]) == ("Operate", 1000, "a patient")
    assert price["break_even"] == pytest.approx(20_000 * 0.25 - 0.25 * 4000)


def test_an_amount_that_is_typed_twice_says_which_of_the_two_moves():
    price = run(tree=operation(1000, 1000), decision={"threshold": 20_000})["verdict"]["price"]
    assert price["per"].endswith("” alone)")
    assert price["break_even"] == pytest.approx(20_000 * 0.25 - 0.25 * 1000)


def test_a_price_that_some_pay_later_is_for_each_of_them():
    keys = {"discount_rate": 0.05, "compounding": "annual", "decision": {"threshold": 20_000}}
    price = run(tree=operation(0, time=2), **keys)["verdict"]["price"]
    assert (price["now"], price["per"]) == (4000, "per “Failed”")
    gain = 20_000 * (0.75 + 0.25 * 0.4 / 1.05**2 - 0.6)
    assert price["break_even"] == pytest.approx(gain / (0.25 / 1.05**2))


@pytest.mark.parametrize(
    ("fee", "repair", "name", "break_even"),
    [("fee", "fee", "fee", 5000 / 1.25), ("fee", "2 * fee", None, 5000 - 1500)],
)
def test_a_named_price_moves_wherever_it_is_paid_or_is_no_price(fee, repair, name, break_even):
    found = run(tree=operation(fee, repair), parameters={"fee": 1000}, decision={"threshold": 20_000})
    assert found["verdict"]["price"]["name"] == name
    assert found["verdict"]["price"]["break_even"] == pytest.approx(break_even)


@pytest.mark.parametrize("cost", [400, 0])
def test_the_arms_are_level_at_the_break_even_price_in_front_of_a_model(cost):
    """With no cost of the test, the price is that of the model's arm, which 30% pay."""

    def found(cost, drug):
        valuation = DRUG | {"arms": {"New": {"initial_cost": drug}}, "horizon": 10}
        return run(cohort=COHORT, tree=mixing(cost=cost, duration=2), **valuation)

    price = found(cost, 5000)["verdict"]["price"]
    assert (price["now"], price["per"]) == ((400, "a patient") if cost else (5000, "a patient on New"))
    level = found(price["break_even"], 5000) if cost else found(0, price["break_even"])
    assert level["decision"]["increments"]["Test"]["net_benefit"]["estimate"] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("time", "impact"), [(0, [200, 0, 0]), (1, [200, 0, 0]), (2.5, [100, 0, 100]), (9, [100, 0, 0])]
)
def test_a_branchs_cost_falls_in_the_year_of_its_time(time, impact):
    budget = {"patients": [1, 0, 0], "shares": {"Operate": [0.1] * 3}}
    assert run(tree=operation(time=time), budget=budget)["budget"]["impact"]["estimate"] == pytest.approx(
        impact
    )


@pytest.mark.parametrize(
    ("duration", "years"), [(0, [1, 1, 0]), (0.5, [0.5, 1, 0.5]), (1, [0, 1, 1]), (3, [0, 0, 0])]
)
def test_the_budget_and_the_costs_over_time_count_from_the_root(duration, years):
    cohort = {"arms": ARMS, "moves": [{"from": "Well", "to": "Dead", "rate": 0}]}
    valuation = {"arms": {"New": {"initial_cost": 70, "state_costs": {"Well": 1000}}}, "horizon": 2}
    count = min(3, int(2 + duration))
    budget = {"patients": [1, 0, 0][:count], "shares": {"Test": [1] * count}}
    keys = {"cohort": cohort, "tree": mixing(duration=duration), "discount_rate": 0}
    results = npvcore.analyse(budget=budget, **keys, **valuation)
    by_hand = 0.3 * (1000 * np.array(years) + 70 * (np.arange(3) == int(duration))) + [400, 0, 0]
    assert results.to_dict()["budget"]["impact"]["estimate"] == pytest.approx(by_hand[:count])
    times, so_far = cumulative_streams(results._analysis)
    begun = (times > duration) | (duration == 0)
    assert so_far[2].sum(axis=1) == pytest.approx(400 + 0.3 * begun * (70 + 1000 * (times - duration)))
    with pytest.raises(npvcore.InputError, match="The budget runs for 6 years"):
        npvcore.analyse(budget={"patients": [1] * 6}, **keys, **valuation)


def test_the_budget_before_records_is_theirs_a_year_later_with_its_errors():
    stays, settings = trial(60), DRUG | {"horizon": 3}
    plain = run(stays, budget={"patients": [30, 0], "shares": {"New": [1, 1]}}, **settings)["budget"][
        "impact"
    ]
    budget = {"patients": [100, 0, 0], "shares": {"Test": [1] * 3}}
    found = run(stays, tree=mixing(duration=1), budget=budget, **settings)["budget"]["impact"]
    assert found["estimate"] == pytest.approx([40_000, *plain["estimate"]])
    assert found["se"] == pytest.approx([0, *plain["se"]], abs=1e-6)


def test_the_shortfall_is_of_the_trees_reference_arm_at_the_age_at_the_root():
    decision = {"severity": True, "reference": "Test"}
    settings = DRUG | {"cohort": COHORT, "horizon": 80, "population": PEOPLE}
    plain = run(decision={"severity": True}, **settings)["decision"]["severity"]
    found = run(tree=mixing(duration=3), decision=decision, **settings)
    severity = found["decision"]["severity"]
    assert severity["general_qalys"] == pytest.approx(plain["general_qalys"])
    assert severity["reference_qalys"] == pytest.approx(found["arms"]["Test"]["qaly"]["estimate"])
    assert severity["uncounted_qalys"] == pytest.approx(0.86 * -math.expm1(-0.09) / 0.03, rel=0.02)
    assert mentions(found["warnings"], "no QALYs for its 3 years")


def test_a_tree_alone_needs_its_severity_weight_typed():
    with pytest.raises(npvcore.InputError, match="Type the severity weight"):
        run(tree=operation(), population=PEOPLE, decision={"severity": True})
    found = run(tree=operation(), population=PEOPLE, decision={"severity": True, "severity_weight": 1.2})
    assert found["decision"]["threshold"] == 60_000 and "general_qalys" not in found["decision"]["severity"]


def test_what_a_tree_leaves_out_or_has_no_use_for_is_said():
    tree = operation()
    tree["branches"] += [
        branch("Same Later", life_years=2),
        branch("Done Other", probability=0.1, life_years=3),
    ]
    found = run(tree=tree, discount_rate=0.05)
    assert mentions(found["warnings"], "life-years of Done → Other add nothing")
    assert mentions(found["notes"], "no branch has a time", "discount rate")
    steps = {"discount_rate": 0.03, "discount_steps": [{"after": 12, "rate": 0.01}], "horizon": 10}
    for duration in (1, 5):
        found = run(cohort=COHORT, tree=mixing(duration=duration), **PRICES | steps)
        assert mentions(found["notes"], "set to change") == (duration == 1)


def test_a_branchs_typed_number_takes_a_distribution_a_map_and_a_turning_value():
    """The net benefit of Operate is 4000 less a quarter of the repair, which is normal."""
    label = "Cost of Done → Failed"
    entry = {"kind": "number", "name": label, "distribution": "normal", "se": 8000}
    decision = {"threshold": 20_000, "parameters": [entry], "two_way": [[label, "Cost of Operate → Done"]]}
    found = run(tree=operation(repair=15_000), decision=decision)
    z = 250 / 2000
    loss = 2000 * math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - 250 * math.erfc(z / math.sqrt(2)) / 2
    assert found["decision"]["partial_information"] == {label: pytest.approx(loss, rel=0.05)}
    (repairs, fees), best = (found["two_way"][0][key] for key in ("values", "best"))
    assert ((np.add.outer(np.array(repairs) / 4, fees) < 5000) == (np.array(best) == "Operate")).all()
    turns = [one["turns_if"] or "" for one in found["verdict"]["tried"]]
    assert mentions(turns, "Done → Failed", "$16,000")


def test_the_json_has_each_nodes_values_and_each_ends_chance():
    found = run(tree=operation())["tree"]["Operate"]
    assert found["ends"] == {"Well": 0.75, "Failed": 0.25}
    assert found["nodes"]["Done"] == pytest.approx({"chance": 1, "npv": 1000, "qaly": 0.85, "life_years": 0})
    assert found["nodes"]["Operate"]["npv"] == 2000
