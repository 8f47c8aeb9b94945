"""A paste or a typed cell changes the numbers that it changes, and asks before it loses anything else."""

import numpy as np
import pytest
from markov_models import transition
from markov_workspace import TRANSITIONS, answer, block, figures, opened

from npvcore import InputError
from npvcore._dashboard.state import matrix, questions
from npvcore._dashboard.state.matrix_edits import paste, type_cells
from npvcore._dashboard.state.model_edits import remark_at
from npvcore._settings.parsing import as_dict

HEAD, WELL, ILL, DEAD = "|Well|Ill|Dead", "Well|0.85|0.12|0.03", "Ill|0|0.75|0.25", "Dead|0|0|1"
SAME = {
    "named": block(HEAD, WELL, ILL, DEAD),
    "no corner": block("Well|Ill|Dead", WELL, ILL, DEAD),
    "the grid's headings": block("From|To Well|To Ill|To Dead", WELL, ILL, DEAD),
    "from and to": block("|to well|to ill|to dead", f"From {WELL}", f"From {ILL}"),
    "another order": block("|Dead|Well|Ill", "Ill|0.25|0|0.75", "Dead|1|0|0", "Well|0.03|0.85|0.12"),
    "another case": block("|WELL|ill|dead ", "well|0.85|0.12|0.03", "ILL|0|0.75|0.25"),
    "percent signs": block(HEAD, "Well|85%|12 %|3.0%", "Ill|0%|75%|25%"),
    "bare percentages": block(HEAD, "Well|85.00|12.00|3.00", "Ill|0|75.01|25"),
    "decimal commas": block(HEAD, "Well|0,850|0,120|0,030", "Ill|0,000|0,750|0,250", "Dead|0|0|1,000"),
    "totals": block(f"{HEAD}|Total", f"{WELL}|1", f"{ILL}|1", f"{DEAD}|1", "Total|0.85|0.87|1.28|3"),
    "totals with no heading": block("0.85|0.12|0.03|1", "0|0.75|0.25|1"),
    "blank diagonal": block(HEAD, "Well||0.12|0.03", "Ill|||0.25", "Dead"),
    "dashes": block(HEAD, "Well|–|0.12|0.03", "Ill|-|–|0.25"),
    "noughts on the diagonal": block("0|0.12|0.03", "0|0|0.25", "0|0|0"),
    "no headings": block("0.85|0.12|0.03", "0|0.75|0.25", "0|0|1"),
    "no headings, blank diagonal": block("|0.12|0.03", "||0.25"),
    "as the grid is copied": block("Well||0.12|0.03", "Ill|||0.25", "Dead|||"),
    "names above only": block("Ill|Well|Dead", "0.75|0|0.25", "0.12|0.85|0.03"),
    "one row": block(HEAD, ILL),
    "empty columns around": block(f"|{HEAD}|", f"|{WELL}|", f"|{ILL}|"),
    "commas": ",Well,Ill,Dead\r\nWell,0.85,0.12,0.03\r\nIll,0,0.75,0.25\r\n",
    "semicolons": ";Well;Ill;Dead\nWell;0,85;0,12;0,03\nIll;0;0,75;0,25",
    "spaces": "From  To Well  To Ill  To Dead\nWell 0,85 0,12 0,03\nIll 0 0,75 0,25",
    "Markdown": "| | Well | Ill | Dead |\n|--|--|--|--|\n| Well | .85 | .12 | .03 |\n| Ill | 0 | .75 | .25 |",
}


def transitions_of(workspace):
    return as_dict(workspace.settings.cohort)["moves"]


@pytest.mark.parametrize("arm", [None, "New"])
@pytest.mark.parametrize("way", SAME)
def test_the_same_matrix_changes_nothing(way, arm):
    workspace = opened()
    before = workspace.settings
    paste(workspace, SAME[way], arm=arm)
    assert workspace.settings == before and not questions.pending(workspace)
    assert "It has the numbers that the model had" in remark_at(workspace, "matrix")


@pytest.mark.parametrize("way", SAME)
def test_every_way_of_writing_a_block_gives_its_numbers(way):
    workspace = opened(cohort__moves=[*TRANSITIONS[:2], TRANSITIONS[2] | {"probability": 0.4}])
    paste(workspace, SAME[way])
    assert transitions_of(workspace) == TRANSITIONS


def test_one_arms_paste_parts_only_the_cell_that_differs_and_its_reverse_joins_it():
    workspace = opened()
    before = workspace.settings
    paste(workspace, block(HEAD, WELL, "Ill|0|0.8|0.2"), arm="New")
    own = [TRANSITIONS[2] | {"arm": "Old"}, TRANSITIONS[2] | {"arm": "New", "probability": 0.2}]
    assert transitions_of(workspace) == [*TRANSITIONS[:2], *own]
    assert "New no longer shares Ill → Dead" in remark_at(workspace, "matrix")
    paste(workspace, SAME["named"], arm="New")
    assert workspace.settings == before


@pytest.mark.parametrize("ends", [("Well", "Ill"), ("Ill", "Dead")])
def test_a_cell_for_one_arm_leaves_the_others_on_one_draw(ends):
    workspace = opened(cohort__arms=["Old", "New", "Other"])
    before = workspace.settings
    type_cells(workspace, {ends: 0.1}, arm="New")
    draws = workspace.analysis.sampled.replicates
    assert (draws[:, 0] == draws[:, 2]).all()
    type_cells(workspace, {ends: matrix.cells_of(before.cohort, "probability", None)[ends]}, arm="New")
    assert workspace.settings == before


def test_a_new_name_is_asked_about_and_a_renamed_state_keeps_all():
    workspace = opened()
    before, expected = workspace.settings, figures(workspace)
    paste(workspace, SAME["named"].replace("Ill", "Sick"))
    assert workspace.settings is before
    assert list(questions.pending(workspace).answers) == ["Rename Ill to Sick", "Sick is a new state"]
    answer(workspace, "Rename")
    assert repr(as_dict(workspace.settings)) == repr(as_dict(before)).replace("Ill", "Sick")
    assert figures(workspace) == pytest.approx(expected)


def test_several_new_names_are_settled_at_once_or_one_by_one():
    text = block("|B|A|Dead", "B|0.75|0|0.25", "A|0.12|0.85|0.03")
    workspace = opened()
    expected = figures(workspace)
    paste(workspace, text)
    assert "Rename Well to B and Ill to A" in questions.pending(workspace).answers
    answer(workspace, "Rename Ill to B")
    answer(workspace, "Rename Well to A")
    assert workspace.diagram.states == ("A", "B", "Dead") and figures(workspace) == pytest.approx(expected)


def test_what_goes_with_a_state_is_named_before_it_goes():
    workspace = opened()
    before = workspace.settings
    paste(workspace, SAME["named"].replace("Ill", "Sick"))
    answer(workspace, "Sick is a new")
    answer(workspace, "Delete Ill")
    assert workspace.settings is before
    assert answer(workspace, "Use the block") == [
        'the probability of Well → Ill (0.12, standard error 0.02, source "Invented")',
        "the probability of Ill → Dead (0.25, standard error 0.05)",
        "the hazard ratio of Well → Ill for New (0.6)",
        "the utility of Ill",
        "the cost of Ill",
        'in the scenario "Dear", the cost of Ill',
    ]
    assert workspace.diagram.states == ("Well", "Sick", "Dead")
    assert workspace.settings.valuation.utilities == {"Well": 0.85}


def test_part_of_the_matrix_can_be_pasted():
    workspace = opened()
    paste(workspace, block("|Well|Ill", "Well|0.77|0.2"))
    answer(workspace, "Keep Dead")
    assert transitions_of(workspace) == [TRANSITIONS[0] | {"probability": 0.2}, *TRANSITIONS[1:]]


@pytest.mark.parametrize(
    "text",
    [
        block(HEAD, "Well|8500|1200|300", "Ill|0|1125|375", "Dead|0|0|90"),
        block(HEAD, "Well|8,500|1,200|300", "Ill|0|1,125|375"),
        block(HEAD, "Well|8.500|1.200|300", "Ill|0|1.125|375"),
        block(f"{HEAD}|N", "Well||1200|300|10000", "Ill|0||375|1500"),
    ],
)
def test_counts_name_the_errors_that_they_replace_and_probabilities_the_counts(text):
    workspace = opened(cohort__effects=None)
    expected = figures(workspace)
    paste(workspace, text)
    assert [name[:29] for name in answer(workspace, "Use the block")] == [
        "the probability of Well → Ill",
        "the probability of Well → Dea",
        "the probability of Ill → Dead",
    ]
    assert sorted(one["count"] for one in transitions_of(workspace)) == [300, 375, 1125, 1200, 8500]
    assert figures(workspace) == pytest.approx(expected)
    with pytest.raises(InputError, match="would change the shares of the others"):
        type_cells(workspace, {("Well", "Dead"): 0.03}, "probability")
    paste(workspace, SAME["named"])
    assert "the count of Well → Well (8,500)" in answer(workspace, "Use the block")
    assert [one["probability"] for one in transitions_of(workspace)] == [0.12, 0.03, 0.25]


def test_whole_numbers_that_add_up_to_100_are_asked_about():
    workspace = opened(cohort__moves=[one | {"probability": 0.1} for one in TRANSITIONS])
    paste(workspace, block(HEAD, "Well|85|12|3", "Ill|0|75|25"))
    assert len(questions.pending(workspace).answers) == 2
    answer(workspace, "They are percentages")
    assert transitions_of(workspace) == TRANSITIONS


def test_a_matrix_by_columns_is_turned_round_on_request():
    workspace = opened(cohort__moves=[one | {"probability": 0.1} for one in TRANSITIONS])
    paste(workspace, block(HEAD, "Well|0.85|0|0", "Ill|0.12|0.75|0", "Dead|0.03|0.25|1"))
    answer(workspace, "Yes")
    assert transitions_of(workspace) == TRANSITIONS


def test_probabilities_are_not_taken_for_rates_nor_rates_for_probabilities():
    workspace = opened()
    paste(workspace, SAME["named"], "rate")
    assert transitions_of(workspace) == TRANSITIONS and not questions.pending(workspace)
    paste(workspace, block(HEAD, "Well|-0.3|0.2|0.1", "Ill|0|-0.4|0.4"))
    answer(workspace, "Use the block")
    assert [one["rate"] for one in transitions_of(workspace)] == [0.2, 0.1, 0.4]


@pytest.mark.parametrize(("choice", "death"), [("Replace", 0.05), ("Add to", 0.05 + 1 - np.exp(-0.1))])
def test_a_number_over_a_curve_replaces_it_or_adds_to_it_as_is_chosen(choice, death):
    curve = transition("Well Dead", family="weibull", parameters={"shape": 1, "scale": 10})
    workspace = opened(cohort__moves=[TRANSITIONS[0], curve, TRANSITIONS[2]])
    type_cells(workspace, {("Well", "Dead"): 0.05})
    assert answer(workspace, choice) == ["the Weibull curve of Well → Dead"]
    assert workspace.analysis.states.occupancy(np.array([1.0]))[0, 0, 2] == pytest.approx(death)


def test_a_number_for_all_arms_names_the_arms_own():
    workspace = opened()
    type_cells(workspace, {("Well", "Dead"): 0.01}, arm="New")
    type_cells(workspace, {("Well", "Dead"): 0.03})
    assert answer(workspace, "Replace") == [
        "the probability of Well → Dead for Old (0.03)",
        "the probability of Well → Dead for New (0.01)",
    ]
    assert transitions_of(workspace) == TRANSITIONS


@pytest.mark.parametrize("value", [None, 0.0])
def test_an_emptied_cell_asks_only_if_more_than_its_number_goes(value):
    workspace = opened()
    type_cells(workspace, {("Well", "Dead"): value})
    assert not questions.pending(workspace)
    type_cells(workspace, {("Ill", "Dead"): value})
    assert answer(workspace, "Replace") == ["the probability of Ill → Dead (0.25, standard error 0.05)"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (block(HEAD, "Well|0.8|0.12|0.03", ILL), r'"Well" adds up to 0\.95'),
        (block(HEAD, "Well|0|0.12|0.03", ILL), r'"Well" adds up to 0\.15'),
        (block(HEAD, WELL, "Ill|0.75|0.25"), '"Ill" has 2 cells'),
        (block(HEAD, WELL, WELL), 'two rows for "Well"'),
        (block(f"{HEAD}|Total", "Well|850|120|30|1001"), "its total says 1,001"),
        (block(ILL, WELL), "not in the model's order"),
        (block("0.85|0.12|0.03"), "needs one for each of Well and Ill"),
        (block(HEAD, "Well|0.85|#REF!|0.03"), "#REF!"),
        (HEAD, "no row of numbers"),
        (" ", "no row of numbers"),
    ],
)
def test_a_faulty_block_is_refused_and_changes_nothing(text, words):
    workspace = opened()
    before = workspace.settings
    with pytest.raises(InputError, match=words):
        paste(workspace, text)
    assert workspace.settings is before
