"""The demo of a tree tells the story that it was invented for."""

import npvcore


def test_it_warns_of_nothing_and_each_arm_is_best_somewhere():
    result = npvcore.demo("aneurysm-screening").to_dict()
    every = [result, *result["scenarios"].values()]
    assert [one["warnings"] for one in every] == [[], [], []]
    assert [one["decision"]["best"] for one in every] == ["Handheld scan", "No screening", "Clinic scan"]
