"""A transition or an effect that a file gives twice counts twice, and is warned of."""

import numpy as np
import pytest
from markov_models import RATES, estimates, markov, transition

from npvcore._settings.parsing import remedied

EFFECT = {"arm": "New", "to": "Ill", "hazard_ratio": 0.7}
ARMS = ["Old", "New"]


def twins(results):
    return [finding for finding in results._analysis.warnings if "given twice" in finding.text]


@pytest.mark.parametrize(
    ("transitions", "effects", "words"),
    [
        (RATES, [EFFECT, EFFECT], "for any state → Ill in New, and the two are multiplied"),
        (RATES, [EFFECT | {"name": "Drug"}, EFFECT | {"source": "Invented"}], "multiplied"),
        ([*RATES, RATES[0]], [EFFECT], "for Well → Ill, and the two are added up"),
        ([RATES[0] | {"arm": "New"}, *RATES], [EFFECT], "for Well → Ill in New"),
    ],
)
def test_a_twin_is_warned_of_and_its_remedy_leaves_one(transitions, effects, words):
    results = markov(transitions, arms=ARMS, effects=effects)
    (finding,) = twins(results)
    assert words in finding.text
    analysis = results._analysis
    mended = analysis.under(remedied(analysis.settings, finding.remedies[0].changes))
    once = estimates(markov(arms=ARMS, effects=[EFFECT]))
    assert np.array([outcomes.estimate for outcomes in mended.outcomes]) == pytest.approx(once)


@pytest.mark.parametrize(
    ("transitions", "effects"),
    [
        (RATES, [EFFECT, EFFECT | {"arm": "Old"}]),
        (RATES, [EFFECT | {"until": 2}, EFFECT | {"after": 2}]),
        ([*RATES, transition("Well Dead", rate=0.03)], []),
        ([*RATES[:3], RATES[3] | {"name": "Stroke"}, RATES[3] | {"name": "Bleed"}], []),
    ],
)
def test_entries_that_differ_are_no_twins(transitions, effects):
    assert twins(markov(transitions, arms=ARMS, effects=effects)) == []
