"""Bad input gets a message with the cause, the patients or rows, and the remedy."""

import gzip
import io
import zipfile

import pandas as pd
import pytest
from helpers import analyse, assert_same, mentions, refusal, result, table, trial

import npvcore

GOOD = """id,arm,from,to,start,stop,sojourn_cost,transition_cost
G1,A,Well,Ill,0,1,10,5
G1,A,Ill,Dead,1,5,10,5
G2,A,Well,,0,6,10,
"""
ARROWS = {"transitions": [["Well", "Ill"], ["Well", "Dead"], ["Ill", "Dead"]]}
WIDE = {"layout": "wide", "events": {"Ill": {"time": "ill"}, "Dead": {"time": "dead", "status": "died"}}}


@pytest.mark.parametrize("diagram", [{}, ARROWS])
@pytest.mark.parametrize(
    ("rows", "cause", "remedy", "faulty"),
    [
        ("X,A,Well,Ill,0,2,1,1\nX,A,Ill,,1,3,1,", "overlap", "Start each stay", (5, 6)),
        ("X,A,Well,,0,2,1,\nX,A,Well,,0,2,1,", "overlap", "remove repeated rows", (5, 6)),
        ("X,A,Well,Ill,0,1,1,1\nX,A,Ill,,2,3,1,", "gap", "add a row", (5, 6)),
        ("X,A,Well,Ill,0,1,1,1\nX,A,Well,,1,3,1,", "chain of states is broken", "missing transition", (5, 6)),
        ("X,A,Well,,2,1,1,", "stops before it starts", "swap", (5,)),
        ("X,A,Well,,0,-99,1,", "negative", "code such as -99", (5,)),
        ("X,A,Well,Dead,0,1,1,1\nX,A,Dead,,1,3,1,", "after death", "remove the row", (6,)),
        ("X,A,Well,Dead,0,1,1,1\nX,A,Ill,,1,3,1,", "after death", "remove the row", (6,)),
        ("X,A,Well,Dead,0,1,1,1\nX,A,Dead,Well,1,3,1,1", "after death", "remove the row", (6,)),
        ("X,A,Well,,0,two,1,", '"two"', "Replace it with a number", (5,)),
        ("X,A,Well,,0,2,12 pounds,", '"12 pounds"', "Replace it with a number", (5,)),
        ("X,A,Well,,0,inf,1,", '"inf"', "Replace it with a number", (5,)),
        ("X,A,Well,,0,,1,", "is blank", "Fill it in", (5,)),
        ("X,,Well,,0,2,1,", "is blank", "Fill it in", (5,)),
        ("X,A,Well,Dead,0,2,,1", "is blank", "data.blank_costs", (5,)),
        ("X,A,Well,Dead,0,2,1,", "is blank", "data.blank_costs", (5,)),
        ("X,A,Well,Ill,0,1,1,1\nX,B,Ill,,1,3,1,", "two arms", "the same arm", (5, 6)),
    ],
)
def test_a_faulty_history(tmp_path, rows, cause, remedy, faulty, diagram):
    path = tmp_path / "stays.csv"
    path.write_text(GOOD + rows)
    error = refusal(path, diagram=diagram)
    assert mentions([str(error)], cause, remedy, "patient X", f"row {faulty[0]}")
    assert (error.patients, error.rows) == (("X",), faulty)
    without = result(path, diagram=diagram, data={"exclude": ["X"]})
    assert_same(without["arms"], result(table(GOOD), diagram=diagram)["arms"])
    assert mentions(without["warnings"], "Excluded", "1 patient")


def test_every_kind_of_fault_is_named_at_once():
    error = refusal(
        table(GOOD + "X,A,Well,,2,1,1,\nY,A,Well,Ill,0,1,1,1\nY,A,Ill,Well,1,2,1,1"), diagram=ARROWS
    )
    assert mentions([str(error)], "stops before", "Ill → Well is not an arrow", "Add the arrow", "patient Y")
    assert error.patients == ("X", "Y")


def test_a_horizon_past_follow_up_names_the_longest():
    assert mentions([str(refusal(table(GOOD), horizon=6.01))], "horizon", "6 years", "Shorten")
    assert result(table(GOOD), horizon=6)["times"][-1] == 6


def test_any_horizon_will_do_once_everyone_has_died():
    dead = table(GOOD).iloc[:2]
    assert result(dead, horizon=50, discount_rate=0)["arms"]["A"]["life_years"]["estimate"] == 5


def test_curves_past_follow_up_are_blank():
    outcome = result(table(GOOD), output={"times": [1, 7]})
    assert outcome["arms"]["A"]["occupancy"]["Well"]["estimate"] == [0.5, None]
    assert mentions(outcome["warnings"], "left blank", "7")


@pytest.mark.parametrize("content", [b"", b"\n \n", b"\xef\xbb\xbf", b"id,from,to,start,stop\n", b",,\n,,\n"])
def test_an_empty_file(tmp_path, content):
    (tmp_path / "stays.csv").write_bytes(content)
    assert mentions([str(refusal(tmp_path / "stays.csv"))], "empty", "Choose a file")


@pytest.mark.parametrize(
    "name", ["a.csv", "a.xlsx", "a.parquet", "a.dta", "a.sav", "a.sas7bdat", "a.xpt", "a.zip"]
)
@pytest.mark.parametrize(
    "content", [bytes(range(256)) * 3, b"PK\x03\x04 torn", b"\x1f\x8b torn"], ids=["noise", "zip", "gzip"]
)
def test_a_damaged_file(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert name in str(refusal(tmp_path / name))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"discount_rat": 0.03}, 'Did you mean "discount_rate"'),
        ({"model": {"covariate": []}}, 'Did you mean "covariates"'),
        ({"arms": {"A": {"initial_costs": 1}}}, 'Did you mean "initial_cost"'),
        ({"utilities": {"Wel": 0.9}}, 'Did you mean "Well"'),
        ({"arms": {"a": {}}}, 'Did you mean "A"'),
        ({"diagram": {"states": ["Well", "Il", "Dead"]}}, 'Did you mean "Il"'),
        ({"data": {"columns": {"arm": "arms"}}}, 'Did you mean "arm"'),
        ({"data": {"columns": {"amr": "arm"}}}, 'Did you mean "arm"'),
        ({"discount_rate": 3}, "write 3% as 0.03"),
        ({"horizon": float("nan")}, "finite"),
        ({"horizon": True}, "must be a number"),
        ({"horizon": None}, "support up to 6 years"),
        ({"time_unit": None}, "data.time_unit"),
        ({"transition_costs": [{"from": "Ill", "to": "Well", "cost": 1}]}, "not in the diagram"),
        ({"data": {"columns": {"arm": "id"}}}, "both"),
    ],
)
def test_a_bad_setting(settings, words):
    assert words in str(refusal(table(GOOD), **settings))


@pytest.mark.parametrize("role", ["arm", "from", "to"])
def test_an_id_chosen_as_the_state_or_the_arm(role):
    stays = trial().assign(code=lambda rows: rows.id)
    assert mentions(
        [str(refusal(stays, data={"columns": {role: "code"}}))], '"code"', "300 different values", "id"
    )


def test_a_compressed_file_that_unpacks_too_large(tmp_path, monkeypatch):
    monkeypatch.setattr("npvcore._limits.FILE_BYTES", 100_000)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0" * 200_000))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 200_000)
    for name in ("a.zip", "a.xlsx"):
        (tmp_path / name).write_bytes(buffer.getvalue())
    for name in ("a.csv.gz", "a.zip", "a.xlsx"):
        assert mentions([str(refusal(tmp_path / name))], "unpacked", "limit is 100,000")


@pytest.mark.parametrize(
    ("limit", "what"), [("PATIENTS", "patients"), ("ROWS", "rows"), ("CELLS", "streams")]
)
def test_the_stated_limits(monkeypatch, limit, what):
    monkeypatch.setattr(f"npvcore._limits.{limit}", 1)
    assert mentions([str(refusal(table(GOOD)))], what, "the limit is 1.")


def test_thirty_states_are_within_the_limits():
    chain = npvcore.Process(rates={(f"S{k}", f"S{k + 1}"): 8 for k in range(29)})
    arm = result(npvcore.simulate(chain, 200, follow_up=6))["arms"]["All"]
    assert len(arm["occupancy"]) == 30
    assert arm["life_years"]["estimate"] == pytest.approx(
        npvcore.exact(chain, horizon=4, discount_rate=0.03)["life_years"], rel=0.03
    )


@pytest.mark.parametrize(
    ("bill", "cause"),
    [("Z,1,,70", "no history"), ("G1,5.5,,70", "after the end"), ("G2,6,7,70", "after the end")],
)
def test_a_stray_bill_is_refused_or_left_out_on_request(bill, cause):
    bills = table(f"id,start,stop,cost\nG1,1,2,30\n{bill}")
    assert mentions([str(refusal(table(GOOD), ledger=bills))], cause, "row 3", "data.stray_bills")
    results = analyse(table(GOOD), ledger=bills, data={"stray_bills": "exclude"})
    assert mentions(results.warnings, "1 bill", "70.00")
    money = results.table("account").set_index("What").Money
    assert (money["Money read"], money["Money used"]) == pytest.approx((140, 70))


def test_the_part_of_a_bill_past_follow_up_is_reported():
    results = analyse(table(GOOD), ledger=table("id,start,stop,cost\nG2,5,9,400"))
    assert mentions(results.warnings, "outside", "300.00")


@pytest.mark.parametrize(
    "diagram", [{"states": ["Well", "Ill", "Dead"]}, ARROWS | {"states": ["Well", "Ill", "Dead"]}]
)
def test_an_event_after_death_in_the_wide_layout(diagram):
    error = refusal(table("id,ill,dead,died\n1,3,2,1\n2,1,5,0"), data=WIDE, diagram=diagram)
    assert mentions([str(error)], "after death", "patient 1")


def test_wide_dates_need_a_date_of_entry():
    dated = table("id,ill,dead,died\n1,2020-03-01,2021-01-01,1")
    assert "date of entry" in str(refusal(dated, data=WIDE))


@pytest.mark.parametrize(("choice", "cost"), [("zero", 0), ("mean", 20 / 7 * 2)])
def test_the_analyst_chooses_what_a_blank_cost_is(choice, cost):
    outcome = result(
        table(GOOD + "X,A,Well,Dead,0,2,,0"), horizon=6, discount_rate=0, data={"blank_costs": choice}
    )
    assert outcome["arms"]["A"]["npv"]["estimate"] == pytest.approx((40 + cost) / 3)
    assert mentions(outcome["warnings"], "1 blank cost")


@pytest.mark.parametrize(
    ("stays", "settings", "words"),
    [
        (table(GOOD).assign(drug_cost=1), {}, "Not counted as money"),
        (table(GOOD), {"utilities": {"Well": 0.9}}, "No utility is given for Ill"),
        (table(GOOD), {"utilities": {"Well": 1.5, "Ill": 0.5}}, "above 1"),
        (table(GOOD), {"state_costs": {"Dead": 5}}, "Nothing accrues"),
        (table(GOOD).fillna({"to": "0", "transition_cost": 0}), {}, "only marks the end of follow-up"),
        (table(GOOD).fillna({"transition_cost": 3}), {}, "row with no transition"),
        (table(GOOD), {"model": {"profile": {"x": 1}}}, "profile is not used"),
        (table(GOOD), {}, "down to 2 patients"),
        (table(GOOD), {"ledger": table("id,start,end,cost\nG1,0,4,9")}, '"end" of the ledger is not used'),
        (table(GOOD), {"ledger": table("id,start,cost\nG1,-99,9")}, "Dated before"),
        (
            table(GOOD).fillna({"to": "Dead", "transition_cost": 0}).assign(status=[1, 1, 0]),
            {},
            "every row counts",
        ),
        (table(GOOD).fillna({"to": "Closed", "transition_cost": 0}), {}, "only marks the end of follow-up"),
        (table(GOOD).assign(sojourn_cost="€10"), {}, "costs are in €, but results are labelled $"),
        (table(GOOD), {"decision": {"parameters": [{"kind": "horizon", "high": 3}]}}, "does not include"),
        (table(GOOD + "X,A.,Well,,0,6,1,"), {}, '"A" and "A." count as different arms'),
        (table(GOOD + "X,A,Well,Deaad,0,6,1,1"), {}, "count as different states"),
        (table(GOOD + "X,A,Well,,0,1826,1,"), {}, "1,826 years, which is longer than a life"),
        (table(GOOD).fillna({"to": "Withdrew", "transition_cost": 0}), {}, '{ "Withdrew" = "censored" }'),
    ],
)
def test_what_could_make_a_figure_wrong_is_a_warning(stays, settings, words):
    assert mentions(result(stays, **settings)["warnings"], words)


def test_a_row_with_no_id_can_be_excluded():
    stays = table(GOOD + ",Source: the unit,,,,,,")
    error = refusal(stays)
    assert error.rows == (5,)
    assert_same(result(stays, data={"exclude": error.patients})["arms"], result(table(GOOD))["arms"])


def test_something_that_is_not_a_table():
    assert "DataFrame" in str(refusal([1, 2]))
    assert "empty" in str(refusal(pd.DataFrame()))
