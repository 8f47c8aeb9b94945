"""Renaming, deleting and adding in a Markov model change only what they say."""

import pytest
from markov_models import transition
from markov_workspace import EFFECT, TRANSITIONS, answer, figures, opened

from npvcore import InputError
from npvcore._dashboard.state import questions
from npvcore._dashboard.state.matrix_edits import type_cells
from npvcore._dashboard.state.model_edits import name_arms, redraw, remark_at, set_cycle, set_entries
from npvcore._parameters.editing import with_variation
from npvcore._settings.parsing import as_dict

RANGES = [
    {"kind": "number", "name": "Probability of Ill → Dead", "low": 0.1, "high": 0.4},
    {"kind": "number", "name": "Hazard ratio of Well → Ill (New)", "low": 0.5, "high": 0.7},
    {"kind": "utility", "state": "Ill", "low": 0.5, "high": 0.7},
    {"kind": "line_cost", "line": "Drug", "low": 2000.0, "high": 3000.0},
]


def without(workspace, *arrow):
    return workspace.sketch.with_arrows(other for other in workspace.sketch.arrows if other != arrow)


@pytest.mark.parametrize(
    ("old", "new", "rename"),
    [
        ("Ill", "Sick", lambda workspace: workspace.rename("Ill", "Sick")),
        ("Dead", "DEAD", lambda workspace: workspace.rename("Dead", "DEAD")),
        ("New", "Novel", lambda workspace: name_arms(workspace, ["Old", "Novel"])),
    ],
)
def test_a_rename_keeps_the_figures_and_the_ranges_and_warns_of_nothing(old, new, rename):
    workspace = opened(decision__parameters=RANGES)
    before, expected = workspace.settings, figures(workspace)
    rename(workspace)
    assert repr(as_dict(workspace.settings)) == repr(as_dict(before)).replace(old, new)
    assert (workspace.analysis.warnings, workspace.notice, questions.pending(workspace)) == ([], "", None)
    assert figures(workspace) == pytest.approx(expected)


def test_a_draw_that_two_arms_share_follows_a_rename():
    workspace = opened(cohort__arms=["Old", "New", "Other"])
    type_cells(workspace, {("Ill", "Dead"): 0.1}, arm="New")
    workspace.rename("Ill", "Sick")
    assert "Ill" not in repr(as_dict(workspace.settings))


def test_a_range_follows_its_entry_to_a_new_name():
    workspace = opened(decision__parameters=RANGES)
    set_entries(workspace, "moves", [*TRANSITIONS[:2], TRANSITIONS[2] | {"name": "Fatality"}])
    assert as_dict(workspace.settings.decision.parameters[0]) == RANGES[0] | {"name": "Fatality"}


def test_a_distribution_from_the_sensitivity_tab_follows_every_edit_that_keeps_its_number():
    workspace = opened()
    (death,) = (one for one in workspace.analysis.inputs.table if one.label == "Probability of Ill → Dead")
    workspace.apply(with_variation(workspace.settings, death, {"distribution": "lognormal", "high": 0.5}))
    error = workspace.analysis.outcomes[0].se
    workspace.rename("Ill", "Sick")
    entries = as_dict(workspace.settings.cohort)["moves"]
    set_entries(workspace, "moves", [*entries[:2], entries[2] | {"name": "Fatality"}])
    (death,) = (one for one in workspace.analysis.inputs.table if one.label == "Fatality")
    assert (death.distribution.family, death.distribution.se, death.range[1]) == ("lognormal", 0.05, 0.5)
    assert workspace.analysis.outcomes[0].se == pytest.approx(error, rel=1e-9)
    assert (workspace.analysis.warnings, questions.pending(workspace)) == ([], None)


def test_an_arrow_is_deleted_only_once_its_loss_is_named():
    workspace = opened(decision__parameters=RANGES)
    before = workspace.settings
    redraw(workspace, without(workspace, "Well", "Ill"))
    questions.answer(workspace, None)
    assert workspace.settings is before and not questions.pending(workspace)
    redraw(workspace, without(workspace, "Well", "Ill"))
    assert answer(workspace, "Delete Well → Ill") == [
        'the probability of Well → Ill (0.12, standard error 0.02, source "Invented")',
        "the hazard ratio of Well → Ill for New (0.6)",
        'the tornado range of "Hazard ratio of Well → Ill (New)"',
    ]
    assert as_dict(workspace.settings.cohort)["moves"] == TRANSITIONS[1:] and not workspace.unfitting


def test_a_priced_state_still_lives_when_its_last_arrow_out_goes():
    workspace = opened()
    expected = figures(opened(cohort__moves=[*TRANSITIONS[:2], transition("Ill Dead", probability=0)]))
    redraw(workspace, without(workspace, "Ill", "Dead"))
    answer(workspace, "Delete")
    assert figures(workspace) == pytest.approx(expected)


def test_an_arrow_that_is_drawn_and_deleted_leaves_no_trace():
    workspace = opened()
    before = workspace.diagram
    redraw(workspace, workspace.sketch.with_arrows([*before.arrows, ("Dead", "Well")]))
    redraw(workspace, without(workspace, "Dead", "Well"))
    assert workspace.diagram == before and not questions.pending(workspace)


def test_a_state_takes_its_items_changes_in_scenarios_and_the_start():
    cheap = {"valuation": {"schedule": [{"name": "Drug", "cost": 100}]}}
    workspace = opened(scenarios={"Cheap": cheap}, decision__parameters=RANGES[3:])
    redraw(workspace, workspace.sketch.without_state("Well"))
    assert answer(workspace, "Delete Well")[3:] == [
        "the utility of Well",
        'the item "Drug" in Well for New',
        'the tornado range of the cost of "Drug"',
        'in the scenario "Cheap", the item "Drug"',
        "the start in Well: everyone will start in Ill",
    ]
    assert workspace.diagram.states == ("Ill", "Dead") and not workspace.settings.scenarios["Cheap"].valuation


def test_a_state_in_which_some_start_is_not_deleted():
    workspace = opened(cohort__start={"Well": 0.5, "Ill": 0.5})
    with pytest.raises(InputError, match="Where they start"):
        redraw(workspace, workspace.sketch.without_state("Ill"))


def test_an_arm_is_deleted_only_once_its_loss_is_named():
    workspace = opened()
    name_arms(workspace, ["Old"])
    assert workspace.analysis.arms == ("Old", "New")
    assert answer(workspace, "Delete New") == [
        "the hazard ratio of Well → Ill for New (0.6)",
        'the item "Drug" in Well for New',
    ]
    assert workspace.analysis.arms == ("Old",)


def test_which_new_arm_is_the_old_one_is_asked():
    workspace = opened()
    old, new = figures(workspace)
    name_arms(workspace, ["Old", "Low", "High"])
    answer(workspace, "Low is a new arm")
    answer(workspace, "Rename New to High")
    assert figures(workspace).tolist() == [list(old), list(old), list(new)]


def test_a_new_arm_is_told_of_the_numbers_that_it_lacks_and_a_new_order_of_the_reference():
    workspace = opened()
    type_cells(workspace, {("Ill", "Dead"): 0.1}, arm="New")
    name_arms(workspace, ["Other", "Old", "New"])
    said = remark_at(workspace, "basics")
    assert "Other is first" in said and "Ill → Dead. Type one for Other" in said


@pytest.mark.parametrize(
    ("second", "choice", "ratio"),
    [
        (EFFECT, "Replace", 0.6),
        (EFFECT | {"hazard_ratio": 0.5}, "Replace", 0.5),
        (EFFECT | {"hazard_ratio": 0.5}, "Keep both", 0.3),
        ({"arm": "New", "to": "Ill", "hazard_ratio": 0.5}, "Replace", 0.5),
    ],
)
def test_a_second_effect_on_one_transition_is_asked_about(second, choice, ratio):
    workspace = opened()
    set_entries(workspace, "effects", [EFFECT, second])
    assert answer(workspace, choice) == ["the hazard ratio of Well → Ill for New (0.6)"]
    once = opened(cohort__effects=[{"arm": "New", "to": "Ill", "hazard_ratio": ratio}])
    assert figures(workspace) == pytest.approx(figures(once))


@pytest.mark.parametrize("other", [{"arm": "Old"}, {"to": "Dead"}, {"after": 3}])
def test_an_effect_elsewhere_is_not(other):
    first = EFFECT | {"until": 3}
    workspace = opened(cohort__effects=[first])
    set_entries(workspace, "effects", [first, EFFECT | other])
    assert len(workspace.settings.cohort.effects) == 2


@pytest.mark.parametrize(
    ("arm", "choice", "chances"),
    [(None, "Replace", [0.1, 0.1]), ("New", "Replace", [0.03, 0.1]), ("New", "Keep both", [0.03, 0.13])],
)
def test_a_second_number_for_one_transition_is_asked_about(arm, choice, chances):
    workspace = opened()
    set_entries(workspace, "moves", [*TRANSITIONS, transition("Well Dead", probability=0.1, arm=arm)])
    answer(workspace, choice)
    own = [
        transition("Well Dead", probability=p, arm=name)
        for name, p in zip(("Old", "New"), chances, strict=True)
    ]
    assert figures(workspace) == pytest.approx(
        figures(opened(cohort__moves=[TRANSITIONS[0], *own, TRANSITIONS[2]]))
    )


def test_a_scenarios_change_to_a_deleted_entry_is_named_and_goes():
    weaker = {"cohort": {"effects": [{"name": "Trial", "hazard_ratio": 0.9}]}}
    workspace = opened(cohort__effects=[EFFECT | {"name": "Trial"}], scenarios={"Weaker": weaker})
    set_entries(workspace, "effects", [])
    assert answer(workspace, "Make") == ['in the scenario "Weaker", the hazard ratio of "Trial" (0.9)']
    assert not workspace.settings.scenarios["Weaker"].cohort


def test_a_new_cycle_says_that_nothing_was_converted():
    workspace = opened()
    set_cycle(workspace, 0.25)
    assert "not converted: each is now for 3 months" in remark_at(workspace, "basics")
    assert as_dict(workspace.settings.cohort)["moves"] == TRANSITIONS


def test_continuous_time_names_the_rules_that_go():
    workspace = opened(cohort__moves=[transition("Well Ill", rate=0.1)], cohort__counting="end")
    set_cycle(workspace, None)
    assert answer(workspace, "Make time") == ["the half-cycle correction"]
