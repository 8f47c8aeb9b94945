"""What holds for one cycle or one span of time is not used beyond it in silence."""

import pytest
from markov_models import transition

import npvcore

DYING = transition("Ill Dead", probability=0.3)
TRANSITIONS = [transition("Well Ill", probability=0.2), transition("Well Dead", probability=0.05), DYING]


def analysed(transitions, effects=(), cohort=None, **settings):
    cohort = {"cycle": 1, "arms": ["Old", "New"], "moves": transitions, "effects": effects} | (cohort or {})
    usual = {"horizon": 10, "utilities": {"Well": 1, "Ill": 0.5}, "state_costs": {"Ill": 1000}}
    return npvcore.analyse(cohort=cohort, **usual | settings)


@pytest.mark.parametrize(("until", "warned"), [(3, 1), (None, 0)])
def test_a_count_of_those_who_stay_that_ends_early(until, warned):
    counts = [
        transition("Well Well", count=80, until=until),
        transition("Well Ill", count=15),
        transition("Well Dead", count=5),
    ]
    warnings = analysed([*counts, DYING]).warnings
    assert sum("who stay in Well from year 3" in text for text in warnings) == len(warnings) == warned


def test_the_tornado_stops_and_a_scenario_is_warned_of_where_a_table_ends():
    transitions = [TRANSITIONS[0], *(one | {"until": 12} for one in TRANSITIONS[1:])]
    scenarios = {name: {"valuation": {"horizon": years}} for name, years in (("Short", 12), ("Long", 30))}
    results = analysed(transitions, [{"arm": "New", "to": "Ill", "hazard_ratio": 0.5}], scenarios=scenarios)
    assert results.table("tornado").set_index("Parameter").High["Horizon (years)"] == 12
    assert [text.startswith('The scenario "Long" runs past 12 years') for text in results.warnings] == [True]


@pytest.mark.parametrize(("change", "warned"), [({"source": "Another"}, 1), ({"until": False}, 0)])
def test_a_scenario_is_warned_of_unless_it_carries_the_table_on(change, warned):
    scenario = {"valuation": {"horizon": 30}, "cohort": {"transitions": [transition("Ill Dead", **change)]}}
    results = analysed([*TRANSITIONS[:2], DYING | {"until": 12}], scenarios={"Long": scenario})
    assert sum("runs past 12 years" in text for text in results.warnings) == warned


def test_a_relative_risk_is_for_one_length_of_cycle():
    rates = [transition("Well Ill", rate=1), transition("Ill Dead", rate=0.1)]
    for kind, warned in (("relative_risk", 1), ("hazard_ratio", 0)):
        monthly = analysed(rates, [{"arm": "New", "to": "Ill", kind: 0.5}]).revised(cohort={"cycle": 1 / 12})
        assert sum("the relative risks" in text for text in monthly.warnings) == warned


def test_a_relative_risk_of_death_is_said_to_act_last():
    effect = {"arm": "New", "from": "Well", "to": "Dead", "relative_risk": 0.5}
    notes = analysed(TRANSITIONS, [effect], {"competing": "death_first"}).to_dict()["notes"]
    assert sum("acts last" in text for text in notes) == 1


def test_the_brief_names_a_closer_rival_than_the_comparator(tmp_path):
    effects = [
        {"arm": arm, "to": "Ill", "hazard_ratio": ratio} for arm, ratio in (("New", 0.6), ("Dear", 0.4))
    ]
    items = [
        {"name": arm, "arm": arm, "state": "Well", "cost": cost}
        for arm, cost in (("New", 3e3), ("Dear", 9e3))
    ]
    results = analysed(TRANSITIONS, effects, {"arms": ["Old", "New", "Dear"]}, schedule=items)
    arms = results.to_dict()["arms"]
    benefit = {name: 5e4 * arm["qaly"]["estimate"] - arm["npv"]["estimate"] for name, arm in arms.items()}
    assert sorted(benefit, key=benefit.get) == ["Old", "Dear", "New"]
    results.write_report(tmp_path / "brief.html", brief=True)
    text = (tmp_path / "brief.html").read_text(encoding="utf-8")
    assert "closest contest is between New and Dear" in text and "rests on New against Old" not in text
