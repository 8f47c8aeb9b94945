"""A tree from Python, from the command and in stored files. All figures are invented."""

import json
import math
from pathlib import Path
from typing import Any

import pytest

import npvcore
from npvcore import InputError
from npvcore._analysis.places import place_in_words
from npvcore._analysis.projects.project import pack, unpack
from npvcore._cli import main
from npvcore._data.files.file import File
from npvcore._parameters.naming import nameable, suggested_name, with_name
from npvcore._settings.mentions import uses
from npvcore._settings.parsing import as_dict, parse, to_toml
from npvcore._settings.tree_editing import rename_node


def branch(origin: str, to: str, **keys: Any) -> dict[str, Any]:
    return {"from": origin, "to": to, **keys}


TREE = {
    "arms": ["Wait", "Test"],
    "branches": [
        branch("Wait", "Cured", probability=0.5, qaly=1),
        branch("Wait", "Worse", probability=0.5, cost=500, time=3),
        branch("Test", "Cured", probability=0.8, cost=100, qaly=1, source="Invented"),
        branch("Test", "Worse", rest=True, cost=600),
    ],
}
ENDS = {
    "arms": ["Old", "New"],
    "branches": [branch(arm, f"On {arm}", state="Well") for arm in ("Old", "New")],
}


def costs(results: npvcore.Results) -> list[float]:
    return [arm["npv"]["estimate"] for arm in results.to_dict()["arms"].values()]


def test_a_dictionary_a_file_and_a_project_agree(tmp_path: Path, capsys: pytest.CaptureFixture[str]) -> None:
    results = npvcore.analyse(tree=TREE)
    assert costs(results) == pytest.approx([250, 200]) and not results.warnings
    (tmp_path / "a.toml").write_text(to_toml(parse({"tree": TREE})), encoding="utf-8")
    results.save(tmp_path / "a.npvcore")
    for name in ("a.toml", "a.npvcore"):
        assert main(["run", str(tmp_path / name), "--json"]) == 0
        assert json.loads(capsys.readouterr().out) == results.to_dict()


@pytest.mark.parametrize(
    "tree", [{}, {"arms": ["A"]}, {"branches": [branch("A", "A", cost=0, time="delay", state="S", arm="X")]}]
)
def test_an_unfinished_tree_is_stored_whole(tree: dict[str, Any]) -> None:
    content = pack(parse({"tree": tree, "parameters": {"delay": 0}}), None, True)
    assert as_dict(unpack(File("a.npvcore", content)).settings)["tree"] == tree


def test_what_a_tree_alone_cannot_use_is_named() -> None:
    results = npvcore.analyse(tree=TREE, time_unit="days", output={"times": [1]}, inference={"bootstrap": 9})
    assert "does not use them: data, output, inference.bootstrap" in results.warnings[0]
    short = npvcore.analyse(tree=TREE, horizon=2)
    assert "include Wait → Worse" in short.warnings[0] and costs(short)[0] == 250
    assert not short.revised(horizon=3).warnings
    with pytest.raises(InputError, match="cannot use the utilities, the named prices"):
        npvcore.analyse(tree=TREE, utilities={"Well": 1}, schedule=[{"name": "Drug", "cost": 1}])
    for call in (lambda: results.probabilities([1]), results.future_cost, results.extrapolated):
        with pytest.raises(InputError, match="A tree alone has no"):
            call()


def test_a_scenarios_age_and_duration_reach_formulas_of_age() -> None:
    results = npvcore.analyse(
        tree=ENDS,
        cohort={"cycle": 1, "counting": "start", "moves": [branch("Well", "Dead", probability=0.5)]},
        population={"age": 60},
        horizon=1,
        state_costs={"Well": "age"},
        scenarios={
            "Later": {"tree": {"duration": 5}},
            "Both": {"tree": {"duration": 5}, "population": {"age": 70}},
            "Mix": {"cohort": {"start": {"Well": 1}}},
        },
    )
    later, both, mix = results.to_dict()["scenarios"].values()
    assert [one["arms"]["New"]["npv"]["estimate"] - costs(results)[1] for one in (later, both)] == [5, 15]
    assert "starting mix is not used" in mix["warnings"][-1]
    assert costs(results.revised(tree={"duration": 2}))[1] == costs(results)[1] + 2


def test_a_tree_before_records_is_renamed_and_taken_away() -> None:
    disease = npvcore.Process(rates={("Well", "Dead"): 0.3})
    stays = npvcore.simulate({"Old": disease, "New": disease}, 40, follow_up=(2, 4))
    plain = npvcore.analyse(stays, time_unit="years", horizon=1, arms={"New": {"initial_cost": 90}})
    results = plain.revised(tree=ENDS)
    with pytest.raises(InputError, match="tree=None"):
        results.future_cost()
    assert results.revised(tree=None).future_cost().equals(plain.future_cost())
    renamed = as_dict(rename_node(results._analysis.settings, "New", "Test", ("New", "Old")))
    assert costs(results.revised(tree=renamed["tree"])) == pytest.approx([0, 90])
    assert renamed["valuation"]["arms"] == {"New": {"initial_cost": 90}}


def test_a_branchs_number_becomes_a_parameter_with_its_range_and_error() -> None:
    entry = {"kind": "number", "key": "branch_cost", "name": "Test → Cured", "low": 60, "high": 150}
    results = npvcore.analyse(
        tree=TREE, decision={"parameters": [entry | {"distribution": "gamma", "se": 10}]}
    )
    settings, table = results._analysis.settings, results._analysis.inputs.table
    offered = {one.label: one for one in nameable(settings, table)}
    assert "Probability of Test → Cured" in offered and "Probability of Wait → Cured" not in offered
    cost = offered["Cost of Test → Cured"]
    named = with_name(settings, table, cost.place, name := suggested_name(settings, cost))
    assert [place_in_words(named, place) for place in uses(named)[name]] == ["Cost of Test → Cured"]
    after = results._study.analyse(named)
    one = after.inputs.named.find("cost_test_cured")
    assert (one.range, one.unit, one.source) == ((60, 150), "money", "Invented")
    assert math.isclose(after.outcomes[1].se[0], 0.8 * 10, rel_tol=0.03)


def test_a_faulty_number_is_named_by_its_branch() -> None:
    with pytest.raises(InputError, match="The QALYs of A → B cannot be used"):
        npvcore.analyse(tree={"arms": ["A"], "branches": [branch("A", "B", qaly="nothing")]})


def test_a_label_that_the_tree_and_the_model_share_is_refused() -> None:
    ends = [
        branch("Well", "Dead", probability=0.2, state="Dead"),
        branch("Well", "On", rest=True, state="Well"),
    ]
    with pytest.raises(InputError, match="and also one of the model"):
        npvcore.analyse(
            tree={"arms": ["Well"], "branches": ends},
            cohort={"cycle": 1, "moves": [branch("Well", "Dead", probability=0.5)]},
            horizon=2,
            decision={"parameters": [{"kind": "number", "name": "Probability of Well → Dead", "low": 0.1}]},
        )
