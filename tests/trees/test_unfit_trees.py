"""Each fault of a tree gets its cause and its remedy, and numbers out of range are told of."""

import numpy as np
import pytest
from helpers import mentions
from markov_models import RATES

from npvcore import InputError
from npvcore._analysis.study import Study
from npvcore._errors import findings_of
from npvcore._settings.parsing import parse

MARKOV = {"cohort": {"moves": RATES, "arms": ["Old", "New"]}, "valuation": {"horizon": 5}}


def branch(ends, probability=None, **keys):
    given = {"rest": True} if probability == "rest" else {"probability": probability}
    return dict(zip(("from", "to"), ends.split(), strict=True)) | given | keys


def analysed(*branches, arms=("A",), draws=None, **raw):
    return Study.without_records().analyse(
        parse({"tree": {"arms": arms, "branches": branches, "draws": draws}} | raw)
    )


@pytest.mark.parametrize(
    ("branches", "raw", "words"),
    [
        (
            [branch("A B"), branch("B C"), branch("C B")],
            {},
            "(B → C → B|C → B → C) make a loop.*name of its own",
        ),
        ([branch("A A")], {}, "A → A make a loop"),
        (
            [branch("A B"), branch("b C"), branch("C D")],
            {},
            '^The node "b" cannot be reached.*Lead a branch[^\n]*$',
        ),
        ([branch("a B")], {}, 'No branch leaves the arm "A". Add one'),
        ([branch("A B", 0.5), branch("A C", 0.4)], {}, '"A" add up to 0.9, and not to 1.*rest = true'),
        ([branch("A B", 0.5)], {}, "add up to 0.5.*Add a branch"),
        ([branch("A B", 0.7), branch("A C", 0.4), branch("A D", "rest")], {}, "1.1, which leaves.*Lower one"),
        ([branch("A B", "rest"), branch("A C", "rest")], {}, 'Only one branch from "A"'),
        ([branch("A B", 0.7), branch("A C")], {}, "No probability is given for A → C. Type one"),
        ([branch("A B", 0.7, rest=True), branch("A C", 0.3)], {}, "also takes the rest. Keep one"),
        ([branch("A B", state="Well")], {}, "there is none behind the tree. Add a Markov model"),
        ([branch("A B")], MARKOV, "A → B ends in no state. Name the state"),
        ([branch("A B", state="Wel", arm="Old")], MARKOV, 'Did you mean "Well"'),
        ([branch("A B", state="Well")], MARKOV, "which arm of the model.*Name one of Old, New"),
        ([branch("A B", state="Well", arm="new")], MARKOV, 'Did you mean "New"'),
        ([branch("A B", state="Ill"), branch("B C", state="Well")], MARKOV, "on the last branches alone"),
        ([branch("A B")], {"draws": 10**9}, "draws are asked for.*Choose a number between"),
        (
            [branch(f"A B{n}", 1 / 6000) for n in range(6000)],
            {},
            "6,000 branches, and the limit is 5,000. Type",
        ),
        (
            [branch(f"A B{n}", 1 / 2000, cost="fee") for n in range(2000)],
            {"draws": 100_000, "parameters": {"fee": {"value": 1, "distribution": "gamma", "se": 1}}},
            "drawn figures.*Ask for fewer draws",
        ),
    ],
)
def test_a_fault_gets_its_cause_and_its_remedy(branches, raw, words):
    with pytest.raises(InputError, match=words):
        analysed(*branches, **raw)


def test_the_offer_of_the_rest_mends_a_wrong_sum():
    with pytest.raises(InputError) as refused:
        analysed(branch("A B", 0.5), branch("A C", 0.4, cost=10))
    ((remedy,),) = (finding.remedies for finding in findings_of(refused.value))
    assert analysed(*remedy.changes["tree", "branches"]).outcomes[0].estimate[0] == 5


def test_with_no_rest_the_other_probabilities_give_way_to_one_that_is_varied():
    inputs = analysed(branch("A B", 0.5, cost=1), branch("A C", 0.3, cost=10), branch("A D", 0.2)).inputs
    values = inputs.called("Probability of A → B", "groups").at(np.array([0.75]))
    assert inputs.evaluate(values, strict=True)[0, 0, 0] == pytest.approx(0.75 + 10 * 0.15)


def test_draws_that_are_brought_into_range_are_counted():
    wide = {"risk": {"value": 0.5, "distribution": "uniform", "low": -0.5, "high": 1.5}}
    analysis = analysed(branch("A B", "risk", cost=1), branch("A C", "rest"), parameters=wide)
    (draws,) = analysis.inputs.drawn(10_000).values()
    outside = ((draws < -1e-6) | (draws > 1 + 1e-6)).sum()
    assert mentions(map(str, analysis.warnings), f"In {outside:,} of 10,000 draws, the branches from A")
    assert (analysis.outcomes[0].lower[0], analysis.outcomes[0].upper[0]) == (0, 1)
    assert np.isnan(
        analysis.inputs.evaluate(analysis.inputs.named.find("risk").at(np.array([1.2])), True)
    ).all()
