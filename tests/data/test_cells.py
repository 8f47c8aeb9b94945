"""Cells and files that a reader could take for something else."""

import datetime
import subprocess

import pandas as pd
import pyreadstat
import pytest
import xlsxwriter
from helpers import analyse, assert_same, life_years, mentions, refusal, remedied, result, table

import npvcore

DIED = {
    "discount_rate": 0,
    "data": {"layout": "wide", "columns": {"stop": "last"}, "events": {"Dead": {"time": "died"}}},
}
STATUS = {
    "discount_rate": 0,
    "data": {"layout": "wide", "events": {"Dead": {"time": "time", "status": "status"}}},
}
STAYS = "id,from,to,start,stop,sojourn_cost\n1,Well,Dead,0,1,100\n2,Well,Dead,0,2,300\n"


def workbook(path, rows, change=lambda sheet: None):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet("Patients")
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        change(sheet)
    return path


def npv(results):
    return results.to_dict()["arms"]["All"]["npv"]["estimate"]


@pytest.mark.parametrize("kind", ["workbook", "frame", "saved frame"])
def test_numbers_keep_their_value_beside_a_cell_of_text(tmp_path, kind):
    rows = [["time", "status", "total_cost"], [1, 1, 100.125], [2, 1, 200.375], [3, 1, "1234,50"]]
    source = (
        workbook(tmp_path / "a.xlsx", rows) if kind == "workbook" else pd.DataFrame(rows[1:], columns=rows[0])
    )
    results = analyse(source, **STATUS)
    if kind == "saved frame":
        results.save(tmp_path / "a.npvcore")
        results = npvcore.run(tmp_path / "a.npvcore")
    assert npv(results) == pytest.approx(1535 / 3)


def test_one_odd_cell_does_not_settle_the_decimal_mark_of_a_text_file(tmp_path):
    path, text = tmp_path / "a.csv", 'time,status,total_cost\n1,1,100.125\n2,1,200.375\n3,1,"{}"'
    path.write_text(text.format("1234,50"))
    assert mentions([str(refusal(path, **STATUS))], "100.125", "row 4", "one style")
    path.write_text(text.format("12,5"))
    assert mentions(analyse(path, **STATUS).warnings, "100.125", "row 4", "data.decimal")


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
def test_errors_and_hidden_rows_of_a_workbook(tmp_path, libreoffice, ending):
    def change(sheet):
        sheet.write_formula(2, 1, "=1/0", None, "#DIV/0!")
        sheet.write_formula(1, 3, "=1/0", None, "#DIV/0!")
        sheet.set_row(4, None, None, {"hidden": True})

    rows = [["id", "died", "last", "unused"], [1, 1, 1], [2, None, 4], [3, None, 4], [4, 2, 2]]
    path = workbook(tmp_path / "a.xlsx", rows, change)
    path = path if ending == "xlsx" else libreoffice(path, ending)
    error = refusal(path, **DIED)
    assert (mentions([str(error)], "died", "row 3", "spreadsheet error"), error.patients) == (True, ("2",))
    settings = DIED | {"data": DIED["data"] | {"exclude": ["2"]}}
    assert mentions(analyse(path, **settings).warnings, "Hidden", "row 5")
    assert [
        life_years(remedied(path, label, **settings)) for label in ("Use the hidden", "Leave them out")
    ] == pytest.approx([7 / 3, 2.5])


@pytest.mark.parametrize("shown", ["#N/A", "#REF!", ""])
def test_any_error_or_a_formula_with_no_result_is_no_blank(tmp_path, shown):
    path = workbook(
        tmp_path / "a.xlsx",
        [["died", "last"], [1, 1], [None, 4]],
        lambda sheet: sheet.write_formula(2, 0, "=X1", None, shown),
    )
    assert mentions([str(refusal(path, **DIED))], "row 3", "spreadsheet error")


def test_errors_in_a_text_file(tmp_path):
    assert "spreadsheet error" in str(refusal(table(STAYS + "3,Well,#REF!,0,1,1")))
    (tmp_path / "a.csv").write_text("died,last\n1,1\n#N/A,4")
    assert mentions(analyse(tmp_path / "a.csv", **DIED).warnings, "#N/A", "row 3")


def test_a_hidden_sheet_is_named(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        for name in ("New", "Old"):
            table(STAYS).to_excel(book, sheet_name=name, index=False)
        book.sheets["Old"].hide()
    assert mentions(remedied(tmp_path / "a.xlsx", "Old").warnings, '"Old"', "hidden")
    assert not mentions(remedied(tmp_path / "a.xlsx", "New").warnings, "hidden")


@pytest.mark.parametrize(
    ("name", "code", "options"),
    [
        (
            "a.sav",
            999,
            {"missing_ranges": {"died": [999]}, "variable_value_labels": {"died": {999: "Died, when?"}}},
        ),
        ("a.sav", 998, {"missing_ranges": {"died": [{"lo": 900, "hi": 999}]}}),
        ("a.sav", 999, {"variable_value_labels": {"died": {999: "Unknown"}}}),
        ("a.dta", "a", {"missing_user_values": {"died": ["a"]}}),
    ],
)
def test_a_declared_missing_time_is_no_censoring(tmp_path, name, code, options):
    frame = pd.DataFrame({"died": [1.0, code, None, 2.0, 3.0], "last": [1, 4, 4, 2, 3]})
    getattr(pyreadstat, f"write_{name[-3:]}")(frame, str(tmp_path / name), **options)
    label = options.get("variable_value_labels", {}).get("died", {}).get(code, "")
    assert mentions([str(refusal(tmp_path / name, **DIED))], "died", "row 3", str(code), label)
    assert life_years(remedied(tmp_path / name, "It does mean", **DIED)) == pytest.approx(14 / 5)


def test_one_label_does_not_make_age_a_category(tmp_path):
    frame = pd.DataFrame({"time": range(1, 9), "status": 1, "age": [70, 90, 55, 81, 60, 66, 52, 58]})
    pyreadstat.write_sav(frame, str(tmp_path / "a.sav"), variable_value_labels={"age": {90: "90 or older"}})
    settings = STATUS | {"model": {"method": "regression", "covariates": ["age"]}}
    labelled = result(tmp_path / "a.sav", **settings)
    assert_same(labelled["hazards"], result(frame, **settings)["hazards"])
    assert mentions(labelled["warnings"], "90 or older")


@pytest.mark.parametrize(
    ("name", "shown", "a_day"),
    [
        *(("a.dta", shown, 1) for shown in ("%td", "%tdDD/NN/CCYY", "%tdnn/dd/YY", "%dD_m_Y", "%-td")),
        ("a.dta", "%tcDDmonCCYY_HH:MM", 86_400_000),
        *(("a.xpt", shown, 1) for shown in ("DATE9.", "WORDDATE18.", "YYMMDDD10.", "E8601DA10.")),
        ("a.xpt", "DATETIME20.", 86_400),
        ("a.sav", "SDATE10", 86_400),
    ],
)
def test_dates_in_any_display_format(tmp_path, name, shown, a_day):
    first = 158_775 if name == "a.sav" else 21_000  # 30 June 2017.
    frame = (
        pd.DataFrame({"start": [0.0, 100.0], "time": [365.0, 2100.0]})
        .add(first)
        .mul(a_day)
        .assign(status=[1, 0])
    )
    write = getattr(pyreadstat, "write_xport" if name == "a.xpt" else f"write_{name[-3:]}")
    write(frame, str(tmp_path / name), variable_format={"start": shown, "time": shown})
    results = analyse(tmp_path / name, **STATUS)
    assert life_years(results) == pytest.approx((365 / 365.25 + 4) / 2)
    assert results._analysis.records.histories.cells.table.cells["start"][0].as_py() == datetime.date(
        2017, 6, 30
    )


def test_a_transport_file_in_a_windows_code_page(tmp_path):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(
        pd.DataFrame({"time": [1.0, 4.0], "status": [1, 0], "arm": "Kontrollx"}), str(path)
    )
    path.write_bytes(path.read_bytes().replace(b"Kontrollx", "Kontrollé".encode("cp1252")))
    results = analyse(path, **STATUS)
    assert life_years(results, "Kontrollé") == pytest.approx(2.5)
    assert mentions(results.warnings, "Windows-1252", "Kontrollé")


@pytest.mark.parametrize(
    ("content", "kind"),
    [(b"%PDF-1.7\n%\xe2\xe3", "PDF"), (b"\x89PNG\r\n", "picture"), (b"<html><table>", "web page")],
)
@pytest.mark.parametrize("name", ["a.xlsx", "a.csv", "a.sav"])
def test_a_file_that_is_no_table_is_called_what_it_is(tmp_path, name, content, kind):
    (tmp_path / name).write_bytes(content)
    assert kind in str(refusal(tmp_path / name))


@pytest.mark.parametrize(
    "text",
    [
        "time   status\n 1.0  1\n 4.0\t0\n",
        "time status\r\n1,0 1\r\n4,0 0\r\n",
        '"time" "status" "note"\n"a" 1 1 "two words"\n"b" 4 0 NA\n',
        "#Survival\t#Status\n#NUMBER\t#STRING\ntime\tstatus\n1\t1:DECEASED\n4\t0:LIVING\n",
    ],
)
def test_other_ways_to_write_a_text_file(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert life_years(analyse(tmp_path / "a.txt", **STATUS)) == pytest.approx(2.5)


def test_a_short_row_between_spaces_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("id time status\n1 1 1\n2 0\n3 4 0\n4 4 0\n")
    assert mentions([str(refusal(tmp_path / "a.txt", **STATUS))], "row 3", "NA for a blank")


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.rds", "saveRDS(d, f)"),
        ("a.rda", "save(d, file = f, compress = 'xz')"),
        ("a.RData", "n <- 1; save(n, d, file = f, compress = 'bzip2')"),
    ],
)
def test_what_r_saves(tmp_path, program, name, save):
    script = f"""
        d <- data.frame(start = as.Date("2020-01-01"), time = as.Date("2020-01-01") + c(100, 200, 1461),
                        arm = factor("Usual"), note = c("a", NA, "é"),
                        age = c(1L, NA, 3L), flag = c(TRUE, NA, FALSE))
        d$status <- structure(c(0, 0, 1), labels = c(Dead = 0, Alive = 1),
                              class = c("haven_labelled", "double"))
        d$y <- survival::Surv(c(100, 200, 1461), c(1, 1, 0))
        d$span <- d$time - d$start
        class(d) <- c("tbl_df", "data.frame"); f <- "{(tmp_path / name).as_posix()}"; {save}
    """
    subprocess.run([program("Rscript"), "-"], input=script.encode(), check=True)
    for event, start in (
        ({"time": "time", "status": "status"}, "start"),
        ({"time": "y.time", "status": "y.status"}, ""),
        ({"time": "span", "status": "status"}, ""),
    ):
        data = {"layout": "wide", "events": {"Dead": event}, "columns": {"start": start}}
        results = analyse(tmp_path / name, time_unit="days", discount_rate=0, data=data)
        assert life_years(results, "Usual") * 365.25 == pytest.approx(1761 / 3)


@pytest.mark.parametrize(
    "foot", ["Total,,,,,400", ",,,,,400", "GRAND TOTAL:,,,,3,400", "Total,,,,,400\nMean,,,,,200"]
)
def test_a_last_row_of_totals_is_left_out(foot):
    results = analyse(
        table(STAYS + foot), discount_rate=0, ledger=table("id,start,cost\n1,0,2\n2,0,4\nTotal,,6")
    )
    assert npv(results) == pytest.approx(203)
    assert sum("sums up" in note for note in results.to_dict()["notes"]) == 2


def test_a_saved_exclusion_of_a_total_still_opens():
    assert npv(analyse(table(STAYS + ",,,,,400"), discount_rate=0, data={"exclude": ["(no id)"]})) == 200


def test_a_patient_who_only_looks_like_a_total_is_kept():
    stays = pd.DataFrame({"surgery": ["Partial", "Partial", "Total"], "time": [1, 1, 4], "status": [1, 1, 0]})
    assert result(stays, **STATUS)["arms"]["All"]["patients"] == 3


@pytest.mark.parametrize(
    ("text", "settings"),
    [(STAYS + "2,Well,Dead,0,2,300", {}), ("id,time,status\n1,1,1\n2,2,1\n2,2,1", STATUS)],
)
def test_a_row_that_was_pasted_twice(text, settings):
    assert mentions([str(refusal(table(text), **settings))], "exact copy", "patient 2")
    assert_same(
        remedied(table(text), "Leave out the copies", **settings).to_dict()["arms"],
        result(table(text)[:2], **settings)["arms"],
    )


@pytest.mark.parametrize("slip", ["Relaspe", "Relpse", "Relapze"])
def test_a_misspelt_state_is_offered_its_spelling(slip):
    text = "id,from,to,start,stop\n1,Well,Relapse,0,1\n1,Relapse,Dead,1,2\n2,Well,{},0,1\n2,Relapse,,1,4"
    assert "misspelling" in str(refusal(table(text.format(slip))))
    mended = remedied(table(text.format(slip)), f'Read "{slip}" as "Relapse"')
    assert_same(mended.to_dict()["arms"], result(table(text.format("Relapse")))["arms"])


def test_deaths_are_not_called_a_loss_of_follow_up():
    stays = pd.DataFrame({"time": [*range(1, 20), 40], "status": 1}) / [10, 1]
    assert not mentions(result(stays, **STATUS)["warnings"], "follow-up")
    assert mentions(result(stays.assign(status=[0] * 19 + [1]), **STATUS)["warnings"], "down to 1 patient")


@pytest.mark.parametrize(
    ("columns", "unit", "words"),
    [
        ({"age": 75}, "years", "would live past"),
        ({}, "days", "nobody is followed for more than"),
        ({}, "months", "named for years"),
    ],
)
def test_an_implausible_unit_of_time(columns, unit, words):
    name = "years" if unit == "months" else "time"
    stays = pd.DataFrame({name: [*range(1, 21)], "status": 1, **columns}).mul(
        [2.5 if columns else 0.5, *[1] * (1 + len(columns))]
    )
    data = {"layout": "wide", "events": {"Dead": {"time": name, "status": "status"}}}
    assert mentions(analyse(stays, time_unit=unit, data=data).warnings, words, "data.time_unit")


@pytest.mark.parametrize("code", [9_999_999, -99])
def test_a_code_among_the_costs(code):
    stays = pd.DataFrame({"time": 1, "status": 1, "total_cost": [10, 20, 30, code, code]})
    assert mentions(analyse(stays, **STATUS).warnings, "looks like a code", "row 5, 6")
    settings = STATUS | {"data": STATUS["data"] | {"blank_costs": "mean"}}
    assert npv(remedied(stays, "as a blank", **settings)) == pytest.approx(20)


@pytest.mark.parametrize(
    ("column", "words"), [({"currency": ["EUR", "SEK"]}, "currencies"), ({"Qty": [1, 3]}, "one unit")]
)
def test_a_column_of_the_bills_that_changes_what_they_mean(column, words):
    bills = table("id,start,cost\n1,0,2\n2,0,4").assign(**column)
    assert mentions(analyse(table(STAYS), ledger=bills).warnings, words)


def test_footnotes_below_an_empty_row(tmp_path):
    (tmp_path / "a.csv").write_text(STAYS + "Total,,,,,400\n\nSource: the unit\n* Costs are invented\n")
    assert npv(analyse(tmp_path / "a.csv", discount_rate=0)) == 200
