"""The errors of a tree in front of patients' records."""

import numpy as np
import pytest
from helpers import PRICES, analyse, progressive_trial, trial

from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.curves import curve


def branch(origin, to, state, arm, **keys):
    return {"from": origin, "to": to, "state": state, "arm": arm} | keys


def figures(analysis):
    """Each arm's cost, QALYs and life-years, its chance of being Ill at 2 years, and B less A."""
    ill = curve(analysis, "Ill", np.array([2.0]), analysis.start).by_arm
    extra = Appraisal.of(analysis).joint.increment(1, 0).combine(np.eye(2))
    return type(extra).joined(*analysis.outcomes, *ill, extra)


def test_errors_from_several_states_and_arms_are_the_jackknifes():
    stays = trial(25, seed=3, start={"Well": 0.6, "Ill": 0.4})
    first, second = stays.arm.unique()
    branches = [
        branch("A", "Early", "Well", first, probability=0.5),
        branch("A", "Late", "Ill", first, probability=0.4),
        branch("A", "Dies", "Dead", first, rest=True),
        branch("B", "Early", "Well", first, probability=0.3),
        branch("B", "Treated", "Well", second, probability=0.3),
        branch("B", "Late", "Ill", second, rest=True),
    ]

    def weighted(weights):
        tree = {"arms": ["A", "B"], "branches": branches, "duration": 0.5}
        return figures(
            analyse(
                stays.assign(w=weights), model={"weights": "w"}, tree=tree, horizon=2.5, **PRICES
            )._analysis
        )

    found, step = weighted(1.0), 1e-6
    slopes = [
        (weighted(1 + step * (stays.id == one)).estimate - found.estimate) / step for one in stays.id.unique()
    ]
    assert found.se == pytest.approx(np.linalg.norm(slopes, axis=0), rel=1e-4)


@pytest.mark.parametrize("bootstrap", [0, 400])
def test_a_drawn_probability_adds_its_variance_and_moves_each_draw(bootstrap):
    stays = trial()
    first, second = stays.arm.unique()
    branches = [
        branch("A", "Usual", "Well", first),
        branch("B", "Survives", "Well", second, rest=True),
        branch("B", "Dies", "Dead", second, probability="risk"),
    ]
    keys = {"tree": {"arms": ["A", "B"], "branches": branches}, "inference": {"bootstrap": bootstrap}}
    drawn = {"risk": {"value": 0.2, "distribution": "beta", "se": 0.1}}
    analysis = analyse(stays, parameters=drawn, **keys, **PRICES)._analysis
    plain = analyse(stays, inference=keys["inference"], **PRICES)._analysis
    qalys = plain.outcomes[plain.arms.index(second)][1]
    want = np.hypot(0.8 * qalys.se, 0.1 * qalys.estimate)
    assert analysis.outcomes[1].se[1] == pytest.approx(want, rel=0.08 if bootstrap else 0.02)

    appraisal = Appraisal.of(analysis)
    (risk,) = appraisal.drawn_inputs.values()
    left = appraisal.joint.draws[:, 1, 1] - (1 - risk) * qalys.estimate
    assert left.std() == pytest.approx(0.8 * qalys.se, rel=0.03)


def test_a_parameter_that_an_external_comparator_shares_is_drawn_once():
    stays = progressive_trial()
    first = stays.arm.iloc[0]
    rival = {"name": "Rival", "like": first, "moves": [{"from": "Ill", "to": "Dead", "ratio": "ratio"}]}
    settings = PRICES | {
        "outside_arms": [rival],
        "parameters": {"ratio": {"value": 0.7, "distribution": "lognormal", "lower": 0.67, "upper": 0.73}},
    }

    def analysed(slope):
        branches = [
            branch("A", "Usual", "Well", first),
            branch("B", "New", "Well", "Rival", qaly=f"{slope} * ratio"),
        ]
        return analyse(stays, tree={"arms": ["A", "B"], "branches": branches}, **settings)._analysis

    # The variance is quadratic in the slope, and least where the branch cancels the ratio's own effect.
    below, none, above = (figures(analysed(slope)).se[-1] ** 2 for slope in (-1, 0, 1))
    inputs = analysed(0).inputs
    ends = inputs.evaluate(inputs.named.find("ratio").at(np.array([0.69, 0.71])))[:, 1, 1]
    assert (above - below) / 2 / (above + below - 2 * none) == pytest.approx(
        np.diff(ends)[0] / 0.02, rel=0.03
    )


def test_a_state_in_which_nobody_starts_is_warned_of():
    stays = trial()
    arm = stays.arm.iloc[0]
    branches = [
        branch("A", "Early", "Well", arm, probability=0.5),
        branch("A", "Late", "Ill", arm, rest=True),
    ]
    tree = {"arms": ["A"], "branches": branches}
    own = set(analyse(stays, model={"start_state": "Ill"}).warnings) - set(analyse(stays).warnings)
    assert own
    assert own <= set(analyse(stays, tree=tree).warnings)
    with pytest.raises(ValueError, match=r"bootstrap follows.*Well, Ill.*standard errors"):
        analyse(stays, tree=tree, inference={"bootstrap": 50})


def one_each(arms, state="Well", **keys):
    return {"arms": list(arms), "branches": [branch(a, f"{a} on", state, b) for a, b in arms.items()]} | keys


def split(arm):
    ends = [branch("A", "Early", "Well", arm, probability=0.5), branch("A", "Late", "Ill", arm, rest=True)]
    return {"arms": ["A"], "branches": ends}


def test_the_summary_counts_the_duration_and_only_the_comparators_that_are_entered():
    rival = {"name": "Rival", "like": "Control", "moves": [{"from": "Ill", "to": "Dead", "ratio": 0.7}]}
    for second in ("New", "Rival"):
        tree = one_each({"A": "Control", "B": second}, duration=2)
        summary = analyse(progressive_trial(), tree=tree, outside_arms=[rival], **PRICES).summary
        assert "over 6 years" in summary
        assert ("external comparator" in summary) == (second == "Rival")


def test_an_arm_that_never_enters_its_namesake_is_warned_of():
    warnings = analyse(trial(), tree=one_each({"Control": "Control", "New": "Control"}), **PRICES).warnings
    (text,) = (text for text in warnings if "of that name" in text)
    assert '"New" leads into Control' in text


def test_a_start_that_the_tree_overrules_is_not_claimed():
    stays, model = trial(start={"Well": 0.6, "Ill": 0.4}), {"landmark": True, "start_state": "Ill"}
    scenarios = {"Well": {"model": {"start_state": "Well"}}}
    found = analyse(stays, tree=split("New"), model=model, scenarios=scenarios, **PRICES).to_dict()
    assert "starts in" not in " ".join([found["summary"], *found["notes"]])
    assert any("each of Well, Ill, from those who did" in note for note in found["notes"])
    assert any("starting state is not used" in text for text in found["scenarios"]["Well"]["warnings"])


@pytest.mark.parametrize("tree", [split("New"), one_each({"A": "New"})])
def test_a_refusal_blames_the_tree_for_a_start_that_it_chose(tree):
    stays, curves = progressive_trial(start={"Well": 0.6, "Ill": 0.4}), {"structure": "partitioned"}
    with pytest.raises(ValueError, match=r"(?s)The tree leads into.*Partitioned survival") as refused:
        analyse(stays, tree=tree, horizon=20, extrapolation=curves)
    assert "start_state" not in str(refused.value)


def test_nobody_outlives_the_life_table_from_several_states():
    settings = {
        "horizon": 40,
        "extrapolation": {"family": "exponential", "drift": 2, "start": 1},
        "population": {"life_table": "us-2014", "age": 85, "sex": 0.5},
    }
    stays = progressive_trial(start={"Well": 0.6, "Ill": 0.4})

    def upper(tree):
        return analyse(stays, tree=tree, **settings).to_dict()["arms"]["A"]["life_years"]["upper"]

    assert upper(split("New")) == pytest.approx(upper(one_each({"A": "New"})), rel=1e-3)
