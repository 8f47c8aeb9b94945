"""Counts and answers on the Data page, chosen and corrected by pointing."""

from pathlib import Path

import pytest
from streamlit.testing.v1 import AppTest

from npvcore._analysis.study import Study
from npvcore._dashboard.forms.data import use_form
from npvcore._dashboard.state import opening, session, value_set_edits
from npvcore._dashboard.state.counted_items import on_other_costs
from npvcore._dashboard.state.workspace import Workspace
from npvcore._dashboard.widgets import grid
from npvcore._data.files.file import File
from npvcore._data.layouts.templates import WORKBOOKS, as_workbook
from npvcore._errors import InputError
from npvcore._reporting.exhibits.data import account_table
from npvcore._reporting.understanding import understanding
from npvcore._settings.parsing import parse

FORMS = """\
id,a,b,c,d,e,p,x,y,z
1,1,1,1,1,1,11111,2,0,1
2,1,1,1,1,1,33333,4,1,1
3,1,1,1,1,1,11111,0,2,4
"""
VISITS = [{"time": 0, "eq5d": list("abcde")}, {"time": 1, "eq5d": "p", "use": {"GP": "x", "Night": "y"}}]
PRICED = {
    "horizon": 1,
    "discount_rate": 0,
    "value_set": "uk-3l",
    "price_year": 2023,
    "unit_costs": [{"item": "GP", "cost": 40, "year": 2023}, {"item": "Night", "cost": 600}],
}


def opened(**sections):
    data = {"layout": "visits", "time_unit": "years", "visits": VISITS}
    settings = parse({"data": data, "valuation": PRICED, **sections})
    opening.adopt(workspace := Workspace(), Study(File("forms.csv", FORMS.encode())), settings)
    return workspace


def use(workspace):
    opening.adopt(workspace, workspace.draft.study, workspace.draft.finished())


def cost(workspace):
    return workspace.analysis.outcomes[0].estimate[0]


@pytest.fixture
def point(monkeypatch):
    """Hands a form's grid the edits that a browser would send."""

    def point(workspace, form, edited, added=()):
        def edit(key, rows, columns, save, *derived, **options):
            rows = grid._as_typed(rows, columns)
            edits = {"edited_rows": edited, "added_rows": added, "deleted_rows": ()}
            save(dict(enumerate(rows)), grid._with_edits(rows, columns, edits))

        monkeypatch.setattr(grid, "edit", edit)
        monkeypatch.setattr(session, "current", lambda: workspace)
        data = workspace.draft.reading.data
        form(data, workspace.draft.study.table(data))

    return point


def uploaded(sheets, workspace=None):
    """With the first value set, if one is asked for."""
    opening.upload(workspace := workspace or Workspace(), File("trial.xlsx", as_workbook(sheets)))
    if workspace.draft.question:
        question, _ = workspace.draft.question
        assert question.setting == "valuation.value_set"
        workspace.draft = workspace.draft.answered(question, question.remedies[0])
    return workspace


def prices(settings):
    return {entry.item: entry.cost for entry in settings.valuation.unit_costs}


@pytest.mark.parametrize(("name", "counts", "value_set"), [("counts", 5, None), ("answers", 16, "uk-5l")])
def test_a_template_is_read_with_its_unit_costs(name, counts, value_set):
    use(workspace := uploaded(WORKBOOKS[name][1]))
    assert workspace.analysis.records.cohort.account.counts == counts
    assert prices(workspace.settings) == {"GP visits": 40, "Nights": 600}
    assert workspace.settings.valuation.value_set == value_set


def test_items_with_no_unit_cost_are_accepted_and_awaited():
    use(workspace := uploaded({"Visits": WORKBOOKS["answers"][1]["Visits"]}))
    assert workspace.analysis is None
    assert "GP visits, Nights" in workspace.waiting[0].text
    assert (opening.next_page(workspace), workspace.settings.valuation.horizon) == ("prices", 1)


def test_a_guessed_item_is_renamed_with_the_unit_cost_of_the_sheet(point):
    workspace = uploaded(WORKBOOKS["answers"][1])
    point(workspace, use_form.counts, {1: {"item": "Ward"}})
    use(workspace)
    assert workspace.settings.data.use == {"GP visits": "gp_visits", "Ward": "nights"}
    assert prices(workspace.settings) == {"GP visits": 40, "Ward": 600}


def test_a_corrected_sheet_of_unit_costs_is_offered():
    use(workspace := uploaded(sheets := WORKBOOKS["counts"][1]))
    workspace.change(
        valuation={"unit_costs": [{"item": "GP visits", "cost": 45}, {"item": "Nights", "cost": 600}]}
    )
    draft = uploaded(sheets | {"Unit costs": sheets["Unit costs"].replace("600", "700")}, workspace).draft
    assert prices(draft.finished()) == {"GP visits": 45, "Nights": 600}
    (warning,) = on_other_costs(draft.earlier, draft.new_costs)
    assert prices(draft.changed(warning.remedies[0].changes).finished()) == {"GP visits": 45, "Nights": 700}


def test_the_review_tells_counts_from_money():
    workspace = opened()
    said = " ".join(understanding(workspace.cohort, workspace.settings))
    assert "6 counts of 2 items. The mean for a patient, as recorded: GP (2.00), Night (1.00)." in said
    assert "Unit costs: GP ($40), Night ($600)." in said
    assert "6 scores, from answers to EQ-5D" in said
    assert "no costs" not in said
    lines = account_table(workspace.cohort).frame().set_index("What")
    assert lines.Rows["Counts read, of 2 items"] == lines.Rows["Sets of answers to EQ-5D used"] == 6
    assert lines.Money.isna().all()


def test_items_that_swap_their_names_keep_their_unit_costs(point):
    dearer = {"Dear": {"valuation": {"unit_costs": [{"item": "GP", "cost": 50}]}}}
    ranges = {"parameters": [{"kind": "unit_cost", "name": "GP", "low": 30, "high": 50}]}
    workspace = opened(scenarios=dearer, decision=ranges)
    opening.reread(workspace)
    for row, name in ((1, "Ward"), (0, "Night"), (1, "GP")):
        point(workspace, use_form.counts, {row: {"item": name}})
    use(workspace)
    settings = workspace.settings
    assert settings.data.visits[1].use == {"Night": "x", "GP": "y"}
    assert settings.data.visits[1].eq5d == ("p",)
    assert cost(workspace) == pytest.approx(2 * 40 + 600)
    assert settings.decision.parameters[0].name == "Night"
    assert settings.scenarios["Dear"].valuation["unit_costs"] == [{"item": "Night", "cost": 50}]
    assert workspace.notice == ""


def test_a_column_becomes_an_item_and_half_the_answers_are_refused(point):
    opening.reread(workspace := opened())
    point(workspace, use_form.counts, {}, [{"Visit 2": "z"}])
    assert workspace.draft.cohort().histories.categories == ("GP", "Night", "z")
    with pytest.raises(InputError, match="One column is chosen for two items"):
        point(workspace, use_form.counts, {0: {"Visit 2": "y"}})
    with pytest.raises(InputError, match="Visit 1 needs all five answers"):
        point(workspace, use_form.answers, {0: {"pain": None}})
    point(workspace, use_form.answers, {1: {"eq5d": None}})
    assert workspace.draft.cohort().histories.scores.value.tolist() == [1, 1, 1]


@pytest.mark.parametrize("more", ["", ",note"], ids=["the same columns", "one more"])
def test_a_corrected_copy_keeps_the_value_set_and_the_unit_costs(more):
    workspace = opened()
    before = workspace.settings.valuation
    text = FORMS.replace("33333,4", "33333,40").replace("\n", f"{more}\n")
    opening.upload(workspace, File("forms 2.csv", text.encode()))
    assert workspace.draft.keeps_earlier
    assert not workspace.draft.question
    use(workspace)
    assert workspace.settings.valuation == before
    assert cost(workspace) == pytest.approx(14 * 40 + 600)


def test_quantities_and_answers_on_other_sheets_are_chosen_by_pointing():
    sheets = {
        "Patients": "id,from,to,start,stop\n1,Alive,,0,1\n2,Alive,,0,1",
        "One": "id,start,category,cost\n1,0.5,GP,3",
        "Two": "id,start,category,cost\n2,0.5,Night,1",
        "Health": "id,time,utility,p\n1,0.5,0.5,11111\n2,0.5,0.5,33333",
    }
    file = File("trial.xlsx", as_workbook(sheets))
    data = {"time_unit": "years", "sheet": "Patients", "ledger_sheet": "One", "scores_sheet": "Health"}
    settings = parse({"data": data | {"more_bills": [{"sheet": "Two"}]}, "valuation": PRICED})
    opening.adopt(workspace := Workspace(), Study(file, file), settings)
    opening.reread(workspace)
    app = AppTest.from_file(Path(__file__).parents[2] / "app.py", default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = workspace, "test"
    app.run().switch_page("pages/data.py").run()
    choices = [("Bill: quantity", sheet, "cost") for sheet in (0, 1)] + [("Score: profile", 0, "p")]
    for label, place, column in choices:
        [box for box in app.selectbox if box.label == label][place].set_value(column).run()
    assert [shown.value for shown in (*app.exception, *app.error)] == []
    use(workspace)
    assert cost(workspace) == pytest.approx((3 * 40 + 600) / 2)
    assert workspace.cohort.histories.scores.value.tolist() == pytest.approx([1, -0.594])


def test_a_mapping_by_age_takes_a_column_of_any_name():
    forms = "id,eq5d_0m,eq5d_12m,old,town\n1,11112,11112,50,Ely\n2,11112,11112,70,Rye\n"
    opening.upload(workspace := Workspace(), File("forms.csv", forms.encode()))
    mapping = File("map.csv", b"profile,age,index\n11112,0,0.9\n11112,65,0.7\n")
    workspace.draft = value_set_edits.drafted(workspace.draft, mapping)
    app = AppTest.from_file(Path(__file__).parents[2] / "app.py", default_timeout=120)
    app.session_state["workspace"], app.session_state["token"] = workspace, "test"
    app.run().switch_page("pages/data.py").run()
    for column in ("town", "old"):
        next(box for box in app.selectbox if box.label == "The column of age").set_value(column).run()
    use(workspace)
    assert workspace.cohort.histories.scores.value.tolist() == pytest.approx([0.9, 0.9, 0.7, 0.7])
    assert understanding(workspace.cohort, workspace.settings)[-1] == "Columns not used: town."
