"""Reading a list of unit costs."""

import pytest

from npvcore._data.files.delimited import read_delimited
from npvcore._errors import InputError
from npvcore._guessing.unit_costs import currency_in, is_list_of_unit_costs, unit_costs_in
from npvcore._settings.data import Data


def table(text):
    return read_delimited("list.csv", text.replace("|", "\t").encode(), None)


def test_columns_are_found_by_their_headers_in_any_order():
    listed = table(
        "Source of unit cost|Category|Unit cost (£)|Price year|Resource item\n"
        "||||Hospital\nTariff|Acute|£1,200|2021/22|Ward  night\n|Primary|£39||GP visit\n"
    )
    assert is_list_of_unit_costs(listed)
    assert unit_costs_in(listed, Data()) == [
        {"item": "Ward night", "cost": 1200, "year": 2021, "source": "Tariff"},
        {"item": "GP visit", "cost": 39},
    ]


def test_a_year_in_the_header_is_that_of_every_cost():
    listed = table("item|unit_cost_eur 2020\nScan|1.200,50\n")
    assert unit_costs_in(listed, Data()) == [{"item": "Scan", "cost": 1200.5, "year": 2020}]


@pytest.mark.parametrize("text", ["Item|Cost 21/22\nScan|4\n", "Item|Cost|Price base\nScan|4|FY21/22\n"])
def test_a_financial_year_may_lack_its_century(text):
    assert unit_costs_in(table(text), Data()) == [{"item": "Scan", "cost": 4, "year": 2021}]


@pytest.mark.parametrize(("cell", "sign"), [("EUR", "€"), ("AA22C", None)])
def test_the_currency_may_have_its_own_column(cell, sign):
    assert currency_in(table(f"Item|Cost|Currency\nScan|4|{cell}\n"), "Cost") == sign


@pytest.mark.parametrize(
    "text",
    [
        "id|item|unit cost\n1|Scan|5\n2|Scan|5\n",
        "id|day|category|cost\n1|3|Scan|5\n2|4|Bed|9\n",
        "id|cost\n1|5\n",
    ],
)
def test_bills_are_no_such_list(text):
    assert not is_list_of_unit_costs(table(text))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Item|Cost\nScan|1.200\n", "could be 1.2 or 1200"),
        ("Item|Cost\nScan|40 an hour\n", r"is not a number \(row 2\)"),
        ("Item|Cost|Currency\nScan|4|GBP\nBed|5|USD\n", "mixes currencies"),
        ("Item|Cost\nScan|(40)\n", "is below zero"),
        ("Item|Cost (£000)\nScan|4\n", "Give each cost in full"),
        ("Item|Cost|Year\nScan|4|2019-2022\n", "is not a year"),
        ("Item|Cost\nScan|4\nscan|5\n", r"another unit cost above \(row 3\)"),
        ("Item|Cost 2019|Unit cost 2023\nScan|4|5\n", "which column of list.csv holds the cost"),
    ],
)
def test_what_is_in_doubt_is_refused(text, words):
    with pytest.raises(InputError, match=words):
        unit_costs_in(table(text), Data())
