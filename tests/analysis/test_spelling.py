"""The keys that have two names."""

import pytest
import tomli_w
from helpers import analyse, assert_same, refusal, trial

import npvcore
from npvcore._settings.parsing import to_toml

NAMES = ("moves", "transitions")
DYING = {"from": "Ill", "to": "Dead"}


def life_years(found):
    return found["arms"]["All"]["life_years"]["estimate"]


@pytest.mark.parametrize("other", NAMES)
@pytest.mark.parametrize("main", NAMES)
def test_a_file_its_scenario_and_a_revision_may_each_use_either(main, other, tmp_path):
    faster = {other: [DYING | {"rate": 1}]}
    settings = {"cohort": {main: [DYING | {"rate": 0.5}]}, "scenarios": {"S": {"cohort": faster}}}
    (tmp_path / "a.toml").write_text(tomli_w.dumps(settings | {"valuation": {"horizon": 60}}))
    for results in (npvcore.run(tmp_path / "a.toml"), npvcore.analyse(horizon=60, **settings)):
        found = results.to_dict()
        every = (found, found["scenarios"]["S"], results.revised(cohort=faster).to_dict())
        assert list(map(life_years, every)) == pytest.approx([2, 1, 1], rel=1e-3)
        saved = to_toml(results._analysis.settings)
        assert (saved.count("moves"), saved.count("transitions")) == (2, 0)


def test_so_may_external_comparators():
    def rival(key, ratio):
        return [{"name": "Rival", "like": "New", key: [DYING | {"ratio": ratio}]}]

    scenarios = {"S": {"external_comparators": rival("transitions", 0.5)}}
    stored = analyse(trial(40), outside_arms=rival("moves", 0.8), scenarios=scenarios)
    typed = stored.revised(external_comparators=rival("transitions", 0.5))
    assert_same(stored.to_dict()["scenarios"]["S"]["comparison"], typed.to_dict()["comparison"])
    assert typed.to_dict()["comparison"] != stored.to_dict()["comparison"]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"cohort": {"moves": [], "transitions": []}}, "Both transitions and moves"),
        ({"outside_arms": [{"moves": [], "transitions": []}]}, "entries under transitions"),
        ({"outside_arms": [], "external_comparators": []}, "entries under external_comparators"),
        ({"scenarios": {"S": {"cohort": {"moves": [], "transitions": []}}}}, 'model of the scenario "S"'),
        ({"cohort": {"transitons": []}}, 'Did you mean "transitions"'),
        ({"external_comparator": []}, 'Did you mean "external_comparators"'),
        ({"cohort": {"transitions": [DYING | {"rate": "x"}]}}, "moves is another name for transitions"),
    ],
)
def test_a_refusal_makes_sense_whichever_was_typed(settings, words):
    assert words in str(refusal(None, **settings))
