"""Two published trees, against the results that R's rdecision gives for them."""

import pytest

import npvcore


def fork(node, event, chance, otherwise, **payoffs):
    return [
        {"from": node, "to": event, "probability": chance, **payoffs},
        {"from": node, "to": otherwise, "rest": True},
    ]


def costs(result):
    return [arm["npv"]["estimate"] for arm in result["arms"].values()]


def test_sumatriptan_for_a_day_of_migraine():
    """Evans and others (1997), as in Briggs, Claxton and Sculpher (2006), box 2.3."""
    drugs = {"Caffeine and ergotamine": (1.32, 0.379, 0.703), "Sumatriptan": (16.10, 0.558, 0.594)}
    utilities = {"Well": 1, "Second dose": 0.9, "Bears it": -0.3, "Discharged": 0.1, "In hospital": -0.3}
    branches = fork("Persists", "Casualty", 0.08, "Bears it", cost=63.16)
    branches += fork("Casualty", "In hospital", 0.002, "Discharged", cost=1093)
    for drug, (price, relieves, lasts) in drugs.items():
        branches += [one | {"cost": price} for one in fork(drug, f"Relief by {drug}", relieves, "Persists")]
        branches += fork(f"Relief by {drug}", "Second dose", 1 - lasts, "Well", cost=price)
    for branch in branches:
        branch["qaly"] = utilities.get(branch["to"], 0) / 365.25
    result = npvcore.analyse(tree={"arms": list(drugs), "branches": branches}).to_dict()
    assert costs(result) == pytest.approx([4.71, 22.06], abs=0.005)
    assert round(result["comparison"]["Sumatriptan"]["icer"]) == 29_383


def test_an_antiseptic_dressing_for_catheters():
    """Jenks and others (2016): three dressings in ten days, at 1.48 infections in 1,000 days."""
    branches = []
    for arm, price, ratio in (("Standard", 1.54, 1), ("Antiseptic", 6.26, 0.402)):
        harms = [(1.48 / 100 * ratio, 9900), (0.14 / 100 * ratio, 100), (1 / 476, 6)]
        branches.append({"from": arm, "to": f"{arm} 0", "cost": 3 * price})
        for step, (chance, cost) in enumerate(harms):
            branches += fork(f"{arm} {step}", f"{arm} {step + 1}", chance, f"{arm} {step + 1}", cost=cost)
    result = npvcore.analyse(tree={"arms": ["Standard", "Antiseptic"], "branches": branches}).to_dict()
    assert costs(result) == pytest.approx([151.29, 77.75], abs=0.005)
