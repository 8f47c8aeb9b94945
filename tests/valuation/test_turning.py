"""The value at which the decision turns is where a closed form, or a rerun at that value, says it is."""

import numpy as np
import pytest
from helpers import PRICES, analyse, progressive_trial
from markov_models import RATES, markov, transition

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.two_way import NO_ARM, TwoWay
from npvcore._reporting.exhibits.turning import turning_table

EFFECT = {"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.6}


def turns(results):
    return turning_table(Appraisal.of(results._analysis)).frame().set_index("Parameter")


def best(results):
    appraisal = Appraisal.of(results._analysis)
    return appraisal.arms[appraisal.joint.best(appraisal.threshold)]


def one_cycle(new, price, **settings):
    """Those who fall ill cost 10,000, so New is the better until its chance is 0.85 less price / 10,000."""
    transitions = [
        transition("Well Ill", arm="Old", probability=0.85),
        transition("Well Ill", arm="New", probability=new),
        transition("Well Dead", probability=0.1),
        transition("Ill Dead", probability=0.1),
    ]
    return npvcore.analyse(
        cohort={"arms": ["Old", "New"], "cycle": 1, "moves": transitions},
        horizon=1,
        discount_rate=0,
        transition_costs=[{"from": "Well", "to": "Ill", "cost": 10_000}],
        arms={"New": {"initial_cost": price}},
        **settings,
    )


def test_each_kind_of_input_turns_where_the_closed_form_does():
    table = turns(one_cycle(new=0.3, price=2000))
    expected = {
        "Probability of Well → Ill (New)": 0.65,
        "Probability of Well → Ill (Old)": 0.5,
        "Cost of Well → Ill": 2000 / 0.55,
        "Cost at the start (New)": 5500,
        "Horizon (years)": 2000 / 5500,
    }
    for label, value in expected.items():
        assert table.loc[label, "Turns at"] == pytest.approx(value, rel=3e-5 if "Horizon" in label else 1e-9)
        assert table.loc[label, "Best value beyond it"] == "Old"
    assert np.isnan(table.loc["Probability of Ill → Dead", "Turns at"])


@pytest.mark.parametrize(("rebate", "turn"), [(499, 0.8999), (501, np.nan)])
def test_a_turn_counts_only_while_the_chances_fit(rebate, turn):
    """Past 0.9 they add up to over 1."""
    results = one_cycle(new=0.8, price=-rebate)
    found = turns(results).loc["Probability of Well → Ill (New)", "Turns at"]
    assert found == pytest.approx(turn, rel=1e-9, nan_ok=True)
    bar = results.table("tornado").set_index("Parameter").loc["Probability of Well → Ill (New)"]
    assert (bar.High, bar["Net benefit at high"]) == (0.9, pytest.approx(rebate - 500))
    tried = [one for one in results.to_dict()["verdict"]["tried"] if "Well to Ill (New)" in one["if"]]
    assert [one["if"][-4:] for one in tried] == ["0.64", "0.90"]
    assert tried[1]["best"] == ("New" if np.isnan(turn) else "Old")


@pytest.mark.parametrize("cycle", [1, None])
def test_a_rerun_on_either_side_of_a_turn_has_the_arms_that_it_names(cycle):
    def run(ratio=0.6, rate=0.25, discount_rate=0.04):
        transitions = [*RATES[:-1], transition("Ill Dead", rate=rate)]
        effects = [EFFECT | {"hazard_ratio": ratio}, EFFECT | {"arm": "Other", "hazard_ratio": 0.8}]
        arms = {"New": {"initial_cost": 40_000}, "Other": {"initial_cost": 16_000}}
        settings = {"arms": arms, "discount_rate": discount_rate}
        return markov(transitions, settings, arms=["Old", "New", "Other"], effects=effects, cycle=cycle)

    table, usual = turns(run()), best(run())
    labels = {"ratio": "Hazard ratio of Well → Ill (New)", "rate": "Rate of Ill → Dead"}
    for key, label in (labels | {"discount_rate": "Discount rate"}).items():
        value, turn, rival = table.loc[label, ["Value", "Turns at", "Best value beyond it"]]
        step = 1e-7 * turn * np.sign(turn - value)
        assert [best(run(**{key: turn + side * step})) for side in (-1, 1)] == [usual, rival]


def test_beside_records_an_external_ratio_turns_where_a_rerun_does():
    def run(ratio):
        rival = {"name": "Rival", "like": "Control", "progression_free": {"ratio": 0.7}}
        rival["survival"] = {"ratio": ratio}
        return analyse(
            progressive_trial(80), **PRICES, outside_arms=[rival], arms={"Rival": {"initial_cost": -20_000}}
        )

    table = turns(run(0.9))
    (label,) = table.index[table.index.str.contains("Rival") & (table.Value == 0.9)]
    turn, rival = table.loc[label, ["Turns at", "Best value beyond it"]]
    step = 1e-6 * np.sign(turn - 0.9)
    assert [best(run(turn + side * step)) for side in (-1, 1)] == [best(run(0.9)), rival]


def test_a_map_has_the_closed_form_in_every_cell_and_no_arm_where_the_chances_do_not_fit():
    appraisal = Appraisal.of(one_cycle(new=0.8, price=500)._analysis)
    found = TwoWay.of(appraisal, "Probability of Well → Ill (New)", "Cost at the start (New)")
    chance, price = np.meshgrid(np.linspace(0.64, 0.96, 50), np.linspace(400, 600, 50), indexing="ij")
    expected = np.where(chance > 0.9, NO_ARM, 10_000 * (0.85 - chance) > price)
    assert (found.best == expected).all() and len(np.unique(expected)) == 3


def test_a_kept_map_is_the_same_in_the_table_and_the_json_and_no_scenario_minds_it():
    pair = ["Cost at the start (New)", "Probability of Well → Ill (New)"]
    free = {"Free": {"valuation": {"arms": {"New": {"initial_cost": 0}}}}}
    results = one_cycle(new=0.8, price=500, decision={"two_way": [pair]}, scenarios=free)
    found, table = results.to_dict(), results.table("two_way")
    (of_json,) = found["two_way"]
    assert of_json["inputs"] == pair and found["scenarios"]["Free"]["decision"]["best"] == "New"
    assert table["Best value"].tolist() == [arm for row in of_json["best"] for arm in row]
    assert table["Second value"][:50].tolist() == of_json["values"][1]
    possible = table.dropna()
    lead = 10_000 * (0.85 - possible["Second value"]) - possible["First value"]
    assert (possible["Net benefit of New"] - possible["Net benefit of Old"]).values == pytest.approx(lead)


def test_a_map_of_an_unknown_input_is_refused_with_the_nearest():
    with pytest.raises(npvcore.InputError, match='Did you mean "Discount rate"'):
        one_cycle(new=0.8, price=500, decision={"two_way": [["Discount", "Cost of Well → Ill"]]})


def test_a_map_of_one_input_against_itself_is_refused():
    with pytest.raises(npvcore.InputError, match="two different inputs"):
        one_cycle(new=0.8, price=500, decision={"two_way": [["Discount rate", "Discount rate"]]})


def test_in_continuous_time_the_border_of_a_map_is_where_a_rerun_puts_it():
    def run(ratio=0.6, price=32_000):
        effects = [EFFECT | {"hazard_ratio": ratio}]
        return markov(RATES, {"arms": {"New": {"initial_cost": price}}}, arms=["Old", "New"], effects=effects)

    found = TwoWay.of(
        Appraisal.of(run()._analysis), "Hazard ratio of Well → Ill (New)", "Cost at the start (New)"
    )
    row, column = np.argwhere(found.best[:-1] != found.best[1:])[0]
    again = Appraisal.of(run(found.values[0][row], found.values[1][column])._analysis)
    assert found.benefit[row, column] == pytest.approx(again.joint.net_benefit(again.threshold), rel=1e-9)
