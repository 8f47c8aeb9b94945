"""An effect, a count or a line is not counted twice, or lost from a total, in silence."""

import pytest
from markov_models import transition
from markov_workspace import TRANSITIONS, answer, block, figures, opened

import npvcore
from npvcore._dashboard.state import matrix_edits

OWN = block("|Well|Ill|Dead", "Well|0.9|0.07|0.03", "Ill|0|0.75|0.25")


@pytest.mark.parametrize(("reply", "ratio"), [("Yes", 1), ("No", 0.6)])
def test_an_arms_own_matrix_may_hold_its_effect_already(reply, ratio):
    workspace = opened()
    matrix_edits.paste(workspace, OWN, arm="New")
    answer(workspace, reply)
    chance = 1 - (1 - 0.07) ** ratio
    transitions = [
        transition("Well Ill", probability=0.12, arm="Old"),
        transition("Well Ill", probability=chance, arm="New"),
    ]
    assert figures(workspace) == pytest.approx(
        figures(opened(cohort__moves=transitions + TRANSITIONS[1:], cohort__effects=[]))
    )


def test_a_bare_number_among_percentages_is_refused_where_no_sum_can_tell():
    with pytest.raises(npvcore.InputError, match="no % sign"):
        matrix_edits.paste(opened(), block("|Well|Ill|Dead", "Well||20%|0.5", "Ill|||25%"))


def test_a_scenarios_probability_in_place_of_a_count_leaves_the_other_shares():
    counts = [
        transition("Well Well", count=75),
        transition("Well Ill", count=20),
        transition("Well Dead", count=5),
    ]
    fast = {"cohort": {"moves": [transition("Well Ill", probability=0.4)]}}
    cohort = {"cycle": 1, "counting": "end", "moves": [*counts, transition("Ill Dead", probability=0.3)]}
    results = npvcore.analyse(cohort=cohort, horizon=1, state_costs={"Ill": 1}, scenarios={"Fast": fast})
    arm = results.to_dict()["scenarios"]["Fast"]["arms"]["All"]
    assert (arm["npv"]["estimate"], arm["life_years"]["estimate"]) == pytest.approx((0.4, 0.95))


def test_an_item_that_is_given_twice_is_warned_of():
    item = {"name": "Admission", "to": "Ill", "cost": 100}
    warnings = opened(valuation__schedule=[item, item]).analysis.warnings
    assert ["Admission" in one.text for one in warnings if "given twice" in one.text] == [True]
