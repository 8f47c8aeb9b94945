"""Formulas in the boxes, cells and pasted blocks of prices and transitions. No edit makes one a number."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import progressive_trial
from markov_models import transition
from markov_workspace import TRANSITIONS, answer, block, figures, opened
from test_nothing_is_lost import use
from test_replacing_the_file import csv

from npvcore import InputError
from npvcore._dashboard.forms.markov.entries_form import EntriesForm
from npvcore._dashboard.forms.prices import price_rows
from npvcore._dashboard.forms.prices.price_form import PriceForm
from npvcore._dashboard.forms.results.budget_form import budget_form
from npvcore._dashboard.forms.results.decision_form import _refer_to
from npvcore._dashboard.state import matrix, model_edits, opening, price_edits, questions
from npvcore._dashboard.state.matrix_edits import paste, type_cells
from npvcore._dashboard.widgets import controls
from npvcore._settings.parsing import as_dict
from npvcore._simulation.markov_trial import simulated_trial

PARAMETERS = {"onset": 0.12, "dies": 0.03, "care": 7000, "none": 0}
HEAD = "|Well|Ill|Dead"
BARE = [transition("Well Ill", probability=0.1), transition("Well Dead", probability=0.1), TRANSITIONS[2]]


def with_parameters(**changes):
    return opened(parameters=PARAMETERS, **changes)


def transitions_of(workspace):
    return as_dict(workspace.settings.cohort)["moves"]


def cells_of(workspace):
    return [one.get("probability", "rest") for one in transitions_of(workspace)]


@pytest.mark.parametrize(
    ("box", "text", "value"),
    [
        (controls.AMOUNT, "€25.000", 25_000),
        (controls.AMOUNT, "(500)", -500),
        (controls.AMOUNT, "1e3", 1000),
        (controls.AMOUNT, " 1200 / 12 ", "1200 / 12"),
        (controls.AMOUNT, "1.035 * care", "1.035 * care"),
        (controls.RATIO, "1,250", 1.25),
        (controls.RATIO, "85%", "85%"),
        (controls.PERCENT, "3,5 %", 0.035),
        (controls.PERCENT, "rate", "rate"),
    ],
)
def test_a_box_reads_a_number_as_it_did_and_anything_else_as_a_formula(box, text, value):
    assert box.or_formula.read(text) == value


@pytest.mark.parametrize(
    ("box", "text", "words"),
    [
        (controls.AMOUNT, "-12.500", "two ways"),
        (controls.AMOUNT, "2 * 25.000", "Type 25000 or 25"),
        (controls.PERCENT, "0.035", "two ways"),
        (controls.AMOUNT, "500 a month", "not a number"),
    ],
)
def test_what_can_be_read_in_two_ways_is_still_asked_about(box, text, words):
    with pytest.raises(InputError, match=words):
        box.or_formula.read(text)


@pytest.mark.parametrize(
    "text",
    [
        block(HEAD, "Well||onset|min(dies, 5%)", "Ill|||0.25"),
        block(HEAD, "Well|rest|onset|min(dies, 5%)", "Ill|0|75%|25%"),
        block(HEAD, "Well|1 - onset - dies|onset|min(dies, 5%)", "Ill|0|0,75|0,25"),
        block(f"{HEAD}|Total", "Well||onset|min(dies, 5%)|1", "Ill|||0.25|1"),
        block("Well||onset|min(dies, 5%)", "Ill|||0.25"),
        block("|onset|min(dies, 5%)", "||0.25"),
    ],
)
def test_a_block_of_formulas_gives_what_their_values_give(text):
    workspace = with_parameters(cohort__moves=BARE)
    paste(workspace, text)
    assert cells_of(workspace) == ["onset", "min(dies, 5%)", 0.25]
    assert figures(workspace) == pytest.approx(figures(opened()))


def test_the_rest_draws_its_arrow_and_leaves_nobody_behind():
    workspace = with_parameters(cohort__moves=BARE, cohort__effects=None)
    paste(workspace, block(HEAD, "Well||onset|dies", "Ill|Rest||0.25"))
    after_two = workspace.analysis.states.occupancy(np.array([2.0]))[0, 0]
    assert after_two[:2] == pytest.approx([0.85**2 + 0.12 * 0.75, 0.85 * 0.12])
    assert matrix.cells_of(workspace.settings.cohort, "probability", None)["Ill", "Well"] == matrix.REST
    type_cells(workspace, {("Ill", "Well"): 0.5})
    assert cells_of(workspace) == ["onset", "dies", 0.25, 0.5]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (block(HEAD, "Well||onsett|dies"), "onsett"),
        (block("|onset|diess", "||0.25"), "diess"),
        (block(HEAD, "Well|0.5|onset|dies", "Ill|||0.25"), "adds up to 0.65"),
        (block(HEAD, "Well|onset|rest|dies", "Ill|||0.25"), "nobody stays"),
    ],
)
def test_a_block_with_a_faulty_formula_changes_nothing(text, words):
    workspace = with_parameters()
    before = workspace.settings
    with pytest.raises(InputError, match=words):
        paste(workspace, text)
    assert workspace.settings is before


def test_a_faulty_formula_in_a_cell_is_refused_by_its_transition():
    with pytest.raises(InputError, match=r'Well → Dead cannot be used.*Did you mean "dies"'):
        type_cells(with_parameters(), {("Well", "Dead"): "2 * diess"})


def test_bare_percentages_are_not_mixed_with_formulas():
    workspace = with_parameters()
    paste(workspace, block(HEAD, "Well||onset|3", "Ill|||25"))
    with pytest.raises(InputError, match="shares or percentages"):
        answer(workspace, "They are percentages")


def test_a_block_of_the_formulas_own_values_asks_before_it_replaces_them():
    workspace = with_parameters(cohort__moves=[BARE[0] | {"probability": "onset"}, *TRANSITIONS[1:]])
    before = workspace.settings
    paste(workspace, block(HEAD, "Well||=onset|0.03", "Ill|||0.25"))
    assert workspace.settings is before and not questions.pending(workspace)
    paste(workspace, block(HEAD, "Well||0.12|0.03", "Ill|||0.25"))
    assert workspace.settings is before
    (lost,) = answer(workspace, "Use the block")
    assert "Well → Ill" in lost and cells_of(workspace) == [0.12, 0.03, 0.25]


def test_a_formula_over_a_number_names_the_error_that_goes():
    workspace = with_parameters()
    type_cells(workspace, {("Well", "Ill"): "onset"})
    assert "standard error 0.02" in answer(workspace, "Replace")[0]
    assert transitions_of(workspace)[0] == transition(
        "Well Ill", probability="onset", source="Invented", name="Onset"
    )


def test_an_arms_own_formula_leaves_the_others_theirs_and_joins_them_again():
    moves = [*TRANSITIONS[:2], transition("Ill Dead", probability="8 * dies")]
    workspace = with_parameters(cohort__moves=moves)
    type_cells(workspace, {("Ill", "Dead"): "2 * onset"}, arm="New")
    assert cells_of(workspace)[2:] == ["8 * dies", "2 * onset"]
    type_cells(workspace, {("Ill", "Dead"): "8 * dies"}, arm="New")
    assert transitions_of(workspace) == moves


def test_a_formula_that_starts_at_nought_draws_its_arrow():
    workspace = with_parameters()
    paste(workspace, block(HEAD, "Ill|(cycle - 1) / 100||0.25"))
    assert ("Ill", "Well") in workspace.diagram.arrows


def test_another_cycle_names_the_formulas_that_count_cycles():
    workspace = with_parameters(valuation__state_costs={"Ill": "care / cycle", "Well": "10 * time"})
    model_edits.set_cycle(workspace, 0.5)
    said = model_edits.remark_at(workspace, "basics")
    assert '"care / cycle"' in said and "10 * time" not in said


def test_the_other_cells_of_a_row_change_and_its_formulas_stay(type_in):
    curve = transition("Well Dead", family="weibull", parameters={"shape": "1 + (none == 0)", "scale": 30})
    moves = [BARE[0] | {"probability": "onset"}, curve, TRANSITIONS[2]]
    effect = {"arm": "New", "hazard_ratio": "5 * onset"}
    workspace = with_parameters(cohort__moves=moves, cohort__effects=[effect])
    edits = {0: {"kind": "Rate a year"}, 1: {"source": "Invented"}}
    type_in(workspace, EntriesForm(workspace).every_transition, edits)
    type_in(workspace, EntriesForm(workspace).effects, {0: {"until": "2"}})
    assert transitions_of(workspace)[:2] == [
        transition("Well Ill", rate="onset"),
        curve | {"source": "Invented"},
    ]
    assert as_dict(workspace.settings.cohort)["effects"] == [effect | {"until": 2}]
    type_in(workspace, EntriesForm(workspace).effects, {0: {"ratio": "0.6"}})
    assert as_dict(workspace.settings.cohort)["effects"] == [effect | {"until": 2, "hazard_ratio": 0.6}]


def test_the_starting_mix_takes_formulas():
    workspace = with_parameters()
    EntriesForm(workspace)._set_start("Well = 1 - onset; Ill = onset * (none = 0)")
    assert workspace.analysis.states.occupancy(np.array([0.0]))[0, 0] == pytest.approx([0.88, 0.12, 0])


@pytest.mark.parametrize(("period", "count"), [("year", 1), ("month", 12), ("week", 365.25 / 7)])
@pytest.mark.parametrize("text", ["care", "care + 10", "(care) + (10)", "care * 12"])
def test_a_price_for_any_period_comes_back_as_it_was_typed(text, period, count):
    workspace = with_parameters()

    def rows():
        return price_rows.rows_of(workspace.settings.valuation, workspace.diagram, period)

    def save(rows):
        price_edits.set_prices(workspace, price_rows.valuation_of(rows, workspace.diagram), {})

    save([replace(rows()[0], amount=text), *rows()[1:]])
    cost = workspace.settings.valuation.state_costs["Well"]
    assert cost == pytest.approx(count * eval(text, dict(PARAMETERS)))
    assert (rows()[0].kind, rows()[0].amount.formula.text) == (f"Cost a {period}", text)
    save(rows())
    assert workspace.settings.valuation.state_costs["Well"].formula == cost.formula


@pytest.mark.parametrize("text", ["care", "(care) + (10) * 12", "10 + care * 12"])
def test_a_formula_for_a_year_is_shown_for_a_year(text):
    workspace = with_parameters(valuation__state_costs={"Well": text})
    row = price_rows.rows_of(workspace.settings.valuation, workspace.diagram, "month")[0]
    assert (row.kind, row.amount.formula.text) == ("Cost a year", text)


def test_a_formula_over_a_price_names_the_range_that_goes(type_in):
    ranges = [{"kind": "state_cost", "state": "Ill", "low": 5000}]
    workspace = with_parameters(decision={"parameters": ranges})
    type_in(workspace, PriceForm(workspace).table, {1: {"amount": "care"}})
    assert answer(workspace, "Make the change") == ["the tornado range of the cost of Ill"]
    assert as_dict(workspace.settings.valuation)["state_costs"] == {"Ill": "care"}


@pytest.mark.parametrize(("phase", "is_kept"), [(0, False), (1, True)])
def test_an_items_range_does_not_pass_to_another_phase_when_its_own_becomes_a_formula(phase, is_kept):
    items = [{"name": "Drug", "cost": 7000, "until": 1}, {"name": "Drug", "cost": 100, "after": 1}]
    ranges = [{"kind": "line_cost", "line": "Drug", "distribution": "gamma", "se": 900}]
    workspace = with_parameters(valuation__schedule=items, decision={"parameters": ranges})
    items[phase] |= {"cost": "care"}
    price_edits.set_prices(workspace, {"schedule": items}, {})
    assert (questions.pending(workspace) is None) == is_kept


def test_records_can_follow_a_model_whose_prices_change_with_time_and_keep_the_others():
    items = [{"name": name, "cost": cost} for name, cost in (("A", "time"), ("B", "care"), ("C", "cycle"))]
    costs = {"Ill": "care / cycle", "Well": "care"}
    workspace = with_parameters(valuation__state_costs=costs, valuation__schedule=items)
    with pytest.raises(InputError, match="records have no cycles"):
        simulated_trial(workspace.analysis, 20, 0.1, 1)
    opening.upload(workspace, csv(progressive_trial(40)))
    kept = as_dict(workspace.draft.earlier.valuation)
    assert (kept["state_costs"], kept["schedule"]) == ({"Well": "care"}, [items[1]])
    workspace.draft = replace(workspace.draft, keeps_earlier=True)
    use(workspace)
    assert all(words in workspace.notice for words in ("the cost of Ill", '"A"', '"C"'))


def test_a_budgets_formulas_outlast_another_cell_and_another_reference(type_in):
    workspace = with_parameters(budget={"patients": [10, 20], "shares": {"New": ["onset", 0.5]}})
    type_in(workspace, lambda: budget_form(workspace, workspace.analysis), {0: {"patients": "15"}})
    assert as_dict(workspace.settings.budget) == {"patients": [15, 20], "shares": {"New": ["onset", 0.5]}}
    _refer_to(workspace, workspace.analysis, "New")
    workspace.change(parameters={"onset": 0.3})
    assert workspace.settings.budget.shares == {"Old": pytest.approx((0.7, 0.5))}
