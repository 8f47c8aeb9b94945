"""Unit costs are typed, pasted or uploaded on the Prices page, and no result is shown until all are there."""

import io
from dataclasses import replace

import pandas as pd
import pytest
from test_nothing_is_lost import use
from test_pages import started

from npvcore._analysis.study import Study
from npvcore._dashboard.forms.prices.unit_cost_form import UnitCostForm
from npvcore._dashboard.frame.shell import PAGES
from npvcore._dashboard.state import opening, questions, unit_cost_edits
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._errors import InputError
from npvcore._settings.parsing import as_dict, parse

PATIENTS = "id,from,to,start,stop\n" + "".join(
    f"{id},Well,{'Dead' * (id > 2)},2020-01-01,{stop}\n"
    for id, stop in enumerate(["2023-01-01", "2023-01-01", "2021-07-01", "2021-08-01"], 1)
)
USE = """id,start,category,quantity,cost
1,2020-03-01,GP visit,3,
2,2020-04-01,Ward night,2,
3,2020-05-01,GP visit,5,
4,2021-06-01,Drugs,,400
"""
"""Four patients have 2 visits, half a night and 100 of drugs each."""


def counted():
    workspace = Workspace()
    data = {"file": "a.csv", "ledger": "use.csv", "ledger_columns": {"quantity": "quantity", "cost": "cost"}}
    settings = parse({"data": data, "valuation": {"horizon": 2, "discount_rate": 0}})
    opening.adopt(workspace, Study(File("a.csv", PATIENTS.encode()), File("use.csv", USE.encode())), settings)
    return workspace


def cost(workspace):
    return workspace.analysis.outcomes[0].estimate[0]


def listed(workspace):
    return as_dict(workspace.settings.valuation).get("unit_costs", [])


def test_rows_are_kept_a_cell_at_a_time_until_there_is_a_result(type_in):
    workspace = counted()

    def typed(row, **cells):
        with workspace.step():
            type_in(workspace, UnitCostForm(workspace)._items, {row: cells})

    typed(0, source="A tariff", year="2021/22")
    assert listed(workspace) == [{"item": "GP visit", "year": 2021, "source": "A tariff"}]
    workspace.change(parameters={"minute": 4})
    typed(0, cost="10 * minute")
    assert "1 item in the data: Ward night" in workspace.waiting[0].text
    typed(1, cost="£1,200")
    assert (workspace.analysis, workspace.waiting[0].setting) == (None, "valuation.price_year")
    workspace.change(valuation={"price_year": 2023})
    index = {0: {"value": "100"}, 1: {"value": "110"}}
    type_in(workspace, lambda: UnitCostForm(workspace)._index({2021}), index)
    assert cost(workspace) == pytest.approx(2 * 44 + 600 + 100)
    typed(1, left_out=True)
    assert cost(workspace) == pytest.approx(2 * 44 + 100)
    workspace.undo()
    assert cost(workspace) == pytest.approx(2 * 44 + 600 + 100)


def test_dated_bills_say_which_years_they_need():
    workspace = counted()
    unit_cost_edits.paste(workspace, "GP visit\t40\nWard night\t600")
    workspace.change(data={"inflate_bills": True}, valuation={"price_year": 2024})
    page = started(workspace).switch_page("pages/prices.py").run()
    assert "Still needed: 2021, 2024\\." in [
        one.value.replace("\\:", ":").replace("\\,", ",") for one in page.caption
    ]
    workspace.change(valuation={"price_index": {"2021": 100, "2024": 125}})
    assert cost(workspace) == pytest.approx(80 + 300 + 125)


@pytest.mark.parametrize("more", ["", ",note"], ids=["the same columns", "one more"])
def test_a_file_can_be_replaced_while_its_bills_wait_for_the_index(more):
    workspace = counted()
    unit_cost_edits.paste(workspace, "GP visit\t40\nWard night\t600")
    workspace.change(data={"inflate_bills": True}, valuation={"price_year": 2024})
    opening.upload(workspace, File("b.csv", PATIENTS.replace("\n", f"{more}\n").encode()))
    assert workspace.draft.keeps_earlier
    assert not workspace.draft.question
    use(workspace)
    assert workspace.waiting[0].setting == "valuation.price_index"
    workspace.change(valuation={"price_index": {"2021": 100, "2024": 125}})
    assert cost(workspace) == pytest.approx(80 + 300 + 125)


def test_a_list_with_no_years_says_which_is_taken():
    workspace = counted()
    workspace.change(valuation={"price_year": 2024})
    unit_cost_edits.paste(workspace, "GP visit\t40\t2024\nWard night\t600\t")
    assert "taken to be of 2024: Ward night." in workspace.notice


def test_the_value_set_can_be_chosen_while_unit_costs_wait():
    opening.open_demo(workspace := Workspace(), "hospital-stay")
    unit_cost_edits.set_items(workspace, {"CT scan": {"cost": None}})
    app = started(workspace).switch_page("pages/prices.py").run()
    next(radio for radio in app.radio if "value set" in radio.label).set_value("us-5l").run()
    assert workspace.waiting
    assert workspace.settings.valuation.value_set == "us-5l"


def test_every_page_leads_to_the_unit_costs_and_none_shows_a_stand_in():
    app = started(counted())
    for page in PAGES.keys() - {"learn", "prices"}:
        app.switch_page(f"pages/{page}.py").run()
        assert not (app.exception or app.error), page
        assert "Go to the unit costs" in [button.label for button in app.button], page
    app.switch_page("pages/prices.py").run()
    assert not (app.exception or app.error or app.get("plotly_chart"))
    assert "2 items" in app.warning[0].value
    assert not any(app.dataframe[1].value["measured"].fillna(""))


def test_the_first_step_is_answered_before_the_unit_costs_and_leads_to_them():
    workspace = counted()
    workspace.view[opening.FIRST_STEP] = {}
    app = started(workspace).switch_page("pages/data.py").run()
    next(button for button in app.button if button.label == "Next: the unit costs").click().run()
    assert app.title[0].value == "Prices"
    with pytest.raises(InputError, match="horizon"):
        workspace.change(valuation={"horizon": 40})


def test_the_price_year_is_asked_for_once():
    workspace = counted()
    unit_cost_edits.paste(workspace, "Ward night\t2000\nGP visit\t40")
    for year, times in ((None, 1), (2024, 0)):
        workspace.change(valuation={"price_year": year})
        page = started(workspace).switch_page("pages/report.py").run()
        assert [box.label for box in page.text_input].count("Price year") == times


def test_a_list_is_asked_about_and_matched_by_name_or_by_hand(type_in):
    workspace = counted()
    unit_cost_edits.paste(workspace, "Service;Code;Price\ngp  VISIT;1;1.200\nNight on ward;2;2.400")
    questions.answer(workspace, "It is 1200")
    assert (
        "1 of the list's 2 unit costs matched an item by name. Of no item: Night on ward." in workspace.notice
    )
    workspace.change(
        scenarios={"Dear": {"valuation": {"unit_costs": [{"item": "Night on ward", "cost": 9}]}}},
        decision={"parameters": [{"kind": "unit_cost", "name": "Night on ward", "low": 1, "high": 3000}]},
    )
    type_in(workspace, UnitCostForm(workspace)._unused, {0: {"is_it": True}})
    assert cost(workspace) == pytest.approx(2400 + 1200 + 100)
    assert "Night on ward" not in str(as_dict(workspace.settings))
    assert workspace.settings.decision.parameters[0].name == "Ward night"


def test_a_list_with_no_headings_asks_for_its_costs_and_before_it_replaces_one():
    workspace = counted()
    unit_cost_edits.set_items(workspace, {"GP visit": {"cost": 30, "source": "Old"}})
    unit_cost_edits.paste(workspace, "GP visit\t35\t£40\t2021/22\tNew\nWard night\t500\t£600\t\t")
    questions.answer(workspace, "Cost (column 3): £40, £600")
    assert questions.pending(workspace).lost == ("the unit cost of GP visit (30, Old)",)
    questions.answer(workspace, "Make the change")
    assert listed(workspace) == [
        {"item": "GP visit", "cost": 40, "year": 2021, "source": "New"},
        {"item": "Ward night", "cost": 600},
    ]
    assert workspace.settings.valuation.currency == "£"


def test_the_sheet_of_unit_costs_is_found_in_a_workbook():
    workspace, content = counted(), io.BytesIO()
    with pd.ExcelWriter(content) as book:
        pd.read_csv(io.StringIO(USE)).to_excel(book, sheet_name="Use", index=False)
        tariff = pd.DataFrame({"Item": ["GP visit", "Ward night"], "Unit cost": [1.125, 600]})
        tariff.to_excel(book, sheet_name="Tariff", index=False)
    unit_cost_edits.upload(workspace, File("trial.xlsx", content.getvalue()))
    assert cost(workspace) == pytest.approx(2.25 + 300 + 100)


def test_a_file_of_other_items_keeps_the_unit_costs_or_names_their_loss():
    workspace = counted()
    unit_cost_edits.paste(workspace, "GP visit\t40\nWard night\t600")
    before = listed(workspace)
    opening.reread(workspace)
    other = File("use.csv", USE.replace("GP visit", "Doctor").encode())
    workspace.draft = replace(workspace.draft, study=workspace.study.with_ledger(other))
    use(workspace)
    assert listed(workspace) == before and "Doctor" in workspace.waiting[0].text
    opening.open_demo(workspace, "kidney-model")
    assert "the unit costs" in workspace.notice
