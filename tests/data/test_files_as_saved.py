"""Files as people save them give the result of a clean one, or ask for the one setting that settles them."""

import pytest
from helpers import assert_same, mentions, refusal, result, table

from npvcore._data.files.file import File
from npvcore._data.files.reading import read_table

ROWS = [
    ["id", "arm", "from", "to", "start", "stop", "sojourn_cost"],
    ["007", "Usual", "Well", "Rückfall", "0", "1.5", "1234.5"],
    ["007", "Usual", "Rückfall", "Dead", "1.5", "3", "20000"],
    ["7", "Usual", "Well", "", "0", "5", "-250"],
    ["8", "Usual", "Well", "Dead", "0", "4.25", "1000000.25"],
]


def text(delimiter=",", ending="\n", cell=str, costs=None):
    rows = [
        ROWS[0],
        *([*row[:-1], cost] for row, cost in zip(ROWS[1:], costs or [r[-1] for r in ROWS[1:]], strict=True)),
    ]
    return "".join(delimiter.join(map(cell, row)) + ending for row in rows)


CLEAN = text()
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": text("\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "Windows code page": text(ending="\r\n").encode("cp1252"),
    "old Mac line ends": text(ending="\r"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308", 1),
    "semicolons and decimal commas": text(";").replace(".", ","),
    "Excel's sep line": "sep=;\n" + text(";"),
    "quoted decimal commas": text(cell='"{}"'.format).replace(".", ","),
    "thousands and dollars": text(costs=['"$1,234.50"', '"$20,000"', "($250)", '"$1,000,000.25"']),
    "thousands and euros": text(";", costs=["1.234,50 €", "20.000 €", "−250 €", "1.000.000,25 €"]),
    "spaces as thousands": text(";", costs=["1\u00a0234,5", "20 000", "250-", "1'000'000,25"]),
    "title": "Trial export\nMade 2020-01-01, by the unit\n\n" + CLEAN,
    "padded title": "Trial export,,,,,,\n,,,,,,\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n7,", "\n\n,,,,,,\n7,") + "\n\n",
    "stray spaces": text(cell=" {} ".format),
    "spaces before quotes": text(", ", cell='"{}"'.format),
    "trailing delimiters": text(ending=",\n"),
    "letter case": CLEAN.replace("id,arm,from", "ID,Arm,FROM")
    .replace("sojourn_cost", "Sojourn Cost")
    .replace("7,Usual,Well,,", "7,usual,WELL,,"),
    "R's NA": CLEAN.replace("Well,,", "Well,NA,"),
    "a word for censored": CLEAN.replace("Well,,", "Well,Censored,"),
    "last contact for censored": CLEAN.replace("Well,,", "Well,Last contact,"),
    "the same state for censored": CLEAN.replace("Well,,", "Well,Well,"),
}


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "stays.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("variant", VARIANTS)
def test_same_result(save, variant):
    arm = result(save(VARIANTS[variant]), horizon=5, discount_rate=0)["arms"]["Usual"]
    assert arm["patients"] == 3
    assert arm["npv"]["estimate"] == pytest.approx((1234.5 + 20000 - 250 + 1000000.25) / 3)
    assert {state: time["estimate"] for state, time in arm["time_in_state"].items()} == pytest.approx(
        {"Well": 10.75 / 3, "Rückfall": 0.5}
    )


def test_rows_are_numbered_as_a_spreadsheet_shows_them(save):
    assert refusal(save("Title\n\n" + CLEAN.replace("\n8,", "\n\n8,").replace("4.25", "x"))).rows == (8,)


def test_a_code_page_is_assumed_aloud_and_can_be_set(save):
    path = save(CLEAN.replace("Rückfall", "Рецидив").encode("cp1251"))
    assert mentions(result(path)["warnings"], "Windows-1252", "data.encoding")
    assert "Рецидив" in result(path, data={"encoding": "cp1251"})["arms"]["Usual"]["occupancy"]


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ('id,from,to,start,stop,sojourn_cost\n1,A,B,0,1,"1,234"', 1234, 1.234),
        ("id;from;to;start;stop;sojourn_cost\n1;A;B;0;1;1.234", 1.234, 1234),
    ],
)
def test_an_ambiguous_number(save, content, point, comma):
    error = refusal(save(content))
    assert mentions([str(error)], "234", "row 2", "data.decimal")
    for mark, value in ((".", point), (",", comma)):
        assert result(save(content), discount_rate=0, data={"decimal": mark})["arms"]["All"]["npv"][
            "estimate"
        ] == pytest.approx(value)


def test_another_column_settles_the_decimal_mark(save):
    path = save("id;from;to;start;stop;sojourn_cost\n1;A;B;0;1,5;1.234")
    found = result(path, discount_rate=0)
    assert found["arms"]["All"]["npv"]["estimate"] == pytest.approx(1234)
    assert mentions(found["notes"], '"1.234"', "sojourn_cost", "read as 1234")


def test_ambiguous_dates(save):
    path = save("id,from,to,start,stop\n1,A,B,03/04/2020,05/04/2020")
    assert mentions([str(refusal(path))], "03/04/2020", "data.date_order")
    for order, days in (("dmy", 2), ("mdy", 61)):
        arm = result(path, discount_rate=0, data={"date_order": order})["arms"]["All"]
        assert arm["life_years"]["estimate"] == pytest.approx(days / 365.25)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (text(costs=["1,234.5", "1", "1", "1"]), "has 8 cells"),
        (text(costs=["$5", "€5", "1", "1"]), "mixes currencies"),
        (text(";", costs=["1,5", "2.5", "1", "1"]), "not a number"),
        (CLEAN.replace("Well", "Wöll").encode() + b"9,\xe9", "row 6 holds a character in another encoding"),
        ("id,to\n".encode("utf-8-sig") + b"9,\xe9", "row 2 holds a character in another encoding"),
        (CLEAN.replace("8,Usual", '8,"Usual'), "never closed"),
        (CLEAN.replace("sojourn_cost", "stop"), '2 columns named "stop"'),
        ("id,from,to,start,stop\n1,A,B,13/04/2020,04/13/2021", "not a date"),
        ("id,from,to,start,stop\n1,A,B,0,2020-04-13", "mixes calendar dates"),
    ],
)
def test_what_cannot_be_read_is_refused(save, content, words):
    assert words in str(refusal(save(content)))


@pytest.mark.parametrize(
    ("yes", "no"), [("yes", "no"), ("Y", "N"), ("TRUE", "FALSE"), ("1.0", "0E+00"), ("Dead", "Alive")]
)
def test_statuses_in_words(save, yes, no):
    path = save(f"id,t,died\n1,1,{yes}\n2,5,{no}")
    data = {"layout": "wide", "events": {"Dead": {"time": "t", "status": "died"}}}
    assert result(path, discount_rate=0, data=data)["arms"]["All"]["life_years"]["estimate"] == 2.5


def test_a_ledger_that_lost_its_leading_zeros_still_matches(save):
    path = save("id,from,to,start,stop\n007,A,B,0,1\n010,A,B,0,1")
    outcome = result(path, ledger=table("id,start,cost\n7,0,10\n10,0,30"))
    assert outcome["arms"]["All"]["npv"]["estimate"] == 20


def test_single_precision_times_tie_with_the_horizon():
    stays = table("id,from,to,start,stop,transition_cost\n1,A,B,0,0.1,8\n2,A,,0,0.1,")
    assert_same(
        result(stays.astype({"stop": "float32"}), horizon=0.1)["arms"], result(stays, horizon=0.1)["arms"]
    )


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("sign", ["£", "é", "€"])
@pytest.mark.parametrize("number", ["1", "12"])
def test_the_one_sign_of_a_short_file_is_read(encoding, sign, number):
    read = read_table(File("a.csv", f"{sign},t\n{sign},{number}\n".encode(encoding)))
    assert read.cells.to_pylist() == [{sign: sign, "t": number}]
    assert len(read.warnings) == (encoding == "cp1252")


def test_a_byte_order_mark_overrides_a_code_page():
    read = read_table(File("a.csv", "id,arm\n1,Rückfall".encode("utf-8-sig")), encoding="cp1251")
    assert read.cells.to_pylist() == [{"id": "1", "arm": "Rückfall"}]
