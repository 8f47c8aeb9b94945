"""The searches along many named parameters neither rebuild a model for each value nor keep every trace."""

import numpy as np
import pytest
from markov_models import transition

import npvcore
from npvcore._analysis.inputs import Inputs
from npvcore._core.memo import bytes_held
from npvcore._models.markov import model
from npvcore._parameters.parameter import one_at_a_time


def counted(name=None, **parameters):
    transitions = [
        transition("Well Dead", count="dead", arm="Usual", name=name),
        transition("Well Dead", count="dead_on_new", arm="New", name=name),
        transition("Well Well", count="100 - dead"),
    ]
    return npvcore.analyse(
        parameters={"dead": 20, "dead_on_new": 20} | parameters,
        cohort={"arms": ["Usual", "New"], "cycle": 1, "transitions": transitions},
        horizon=10,
        utilities={"Well": 0.8},
        arms={"New": {"initial_cost": "500 * dead"}},
    )


@pytest.mark.parametrize("name", [None, "Deaths"])
def test_a_row_of_a_counts_parameter_is_a_rerun(name, monkeypatch):
    inputs = counted(name)._analysis.inputs
    changes = [("dead", 35), ("dead_on_new", 0), ("dead_on_new", 7.5)]
    reruns = [counted(name, **{key: value}).to_dict()["arms"].values() for key, value in changes]
    expected = [[[arm[key]["estimate"] for key in ("npv", "qaly")] for arm in arms] for arms in reruns]
    if not name:
        monkeypatch.setattr(Inputs, "_at", None)
    rows = one_at_a_time([(inputs.named.find(key), value) for key, value in [*changes, ("dead", 101)]])
    found = inputs.evaluate(rows, strict=True)
    np.testing.assert_allclose(found[:-1], expected)
    assert np.isnan(found[-1]).all()


def test_the_traces_of_rows_do_not_pile_up(monkeypatch):
    analysis = counted()._analysis
    monkeypatch.setattr(model, "_KEPT_TOGETHER", 300_000)
    dead = analysis.inputs.named.find("dead")
    before = bytes_held(analysis)
    for least in range(20):
        analysis.inputs.evaluate(dead.at(np.linspace(least, 50, 2000)))
    assert bytes_held(analysis) - before < 2 * 8 * 300_000
