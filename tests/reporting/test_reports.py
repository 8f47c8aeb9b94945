import csv
import html
import io
import re
import subprocess
import zipfile

import pandas as pd
import plotly.graph_objects as go
import pytest
from helpers import ODD_NAMES, PRICES, analyse, odd_trial, trial
from pptx import Presentation
from python_calamine import CalamineWorkbook

import npvcore
from npvcore._core.flows import Start
from npvcore._reporting.document import Document
from npvcore._reporting.exhibits import data, probabilities
from npvcore._reporting.exhibits.costs import streams_chart
from npvcore._reporting.methods import methods_paragraph
from npvcore._reporting.plotly_figure import figure
from npvcore._reporting.table import to_csv


@pytest.fixture(scope="module")
def results():
    stays = odd_trial().assign(id=lambda rows: "secret-" + rows.id.astype(str))
    return analyse(
        stays,
        data={"exclude": ["secret-5"]},
        model={"method": "regression", "covariates": ["x"]},
        inference={"bootstrap": 20},
        report={"perspective": "The hospital", "data_note": "Simulated."},
    )


@pytest.fixture(scope="module")
def reports(results, tmp_path_factory):
    paths = {
        ending: tmp_path_factory.mktemp("reports") / f"report.{ending}" for ending in ("html", "xlsx", "pptx")
    }
    for path in paths.values():
        results.write_report(path)
    return paths


def sheets(source):
    book = CalamineWorkbook.from_object(source)
    return {name: book.get_sheet_by_name(name).to_python() for name in book.sheet_names}


def text_of(path):
    if path.suffix == ".html":
        return html.unescape(path.read_text(encoding="utf-8").partition("<script>")[0])
    if path.suffix == ".xlsx":
        return "\n".join(str(cell) for rows in sheets(path).values() for row in rows for cell in row)
    shapes = [shape for slide in Presentation(path).slides for shape in slide.shapes]
    cells = [cell for shape in shapes if shape.has_table for cell in shape.table.iter_cells()]
    return "\n".join(
        [*(shape.text for shape in shapes if shape.has_text_frame), *(cell.text for cell in cells)]
    )


@pytest.mark.parametrize("ending", ["html", "xlsx", "pptx"])
def test_a_report_holds_what_it_should_and_no_patient(results, reports, ending):
    text = text_of(reports[ending])
    wanted = [*ODD_NAMES, *results.warnings, results.summary.partition(". ")[0], "Simulated.", "The hospital"]
    wanted += ["Not stated. Which year", "20 bootstrap resamples", "independent censoring"]
    assert [words for words in wanted if words not in text] == []
    assert "secret-" not in text


def test_the_html_holds_no_markup_from_names(reports):
    assert "<b>x</b>" not in reports["html"].read_text(encoding="utf-8")


def test_the_workbook_holds_numbers_and_no_formula(results, reports):
    rows = sheets(reports["xlsx"])["Cost and health per patient"]
    assert {row[0]: row[2] for row in rows[3:5]} == pytest.approx(
        {name: arm["npv"]["estimate"] for name, arm in results.to_dict()["arms"].items()}
    )
    with zipfile.ZipFile(reports["xlsx"]) as archive:
        assert not any(b"<f>" in archive.read(name) for name in archive.namelist())


def test_the_workbook_has_an_index_and_native_charts(results, reports):
    every, document = sheets(reports["xlsx"]), Document.of(results._analysis)
    with zipfile.ZipFile(reports["xlsx"]) as archive:
        links = re.findall(r'location="\'?(.*?)\'?!A1"', archive.read("xl/worksheets/sheet2.xml").decode())
        charts = [name for name in archive.namelist() if re.fullmatch(r"xl/charts/chart\d+.xml", name)]
    assert sorted(map(html.unescape, links)) == sorted(set(every) - {"Summary", "Index"})
    assert len(charts) == sum(len(section.charts) for section in document.sections)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "ascii"])
def test_printing_on_a_windows_code_page_keeps_every_minus(encoding, monkeypatch):
    results = npvcore.demo()
    whole, console = str(results), io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", console)
    print(results, flush=True)
    text = console.buffer.getvalue().decode(encoding)
    assert len(re.findall(r"[( ]-(€|EUR)\d", text)) == whole.count("−€") > 0
    assert "Disease-free -> Recurrence" in text
    assert "?" not in text


def test_the_deck_has_native_charts_whose_data_hold_no_formula(reports):
    charts = [
        shape.chart
        for slide in Presentation(reports["pptx"]).slides
        for shape in slide.shapes
        if shape.has_chart
    ]
    assert len(charts) > 8
    cells = set()
    for chart in charts:
        content = chart.part.chart_workbook.xlsx_part.blob
        cells |= {cell for row in sheets(io.BytesIO(content))["Sheet1"] for cell in row}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            assert b"<f>" not in archive.read("xl/worksheets/sheet1.xml")
    assert set(ODD_NAMES) <= cells


def test_a_csv_keeps_names_as_text(results):
    frame = results.table("transitions")
    rows = list(csv.reader(io.StringIO(to_csv(frame).decode("utf-8-sig"))))
    assert [row[0] for row in rows[1:]] == ["\t=1+1", "<b>x</b>"]
    assert to_csv(frame.assign(From=-1.5)).splitlines()[1].startswith(b"-1.5,")


@pytest.mark.slow
def test_libreoffice_opens_the_files_and_runs_no_formula(results, reports, program, libreoffice, tmp_path):
    (tmp_path / "table.csv").write_bytes(to_csv(results.table("transitions")))
    for path in (tmp_path / "table.csv", reports["xlsx"], reports["pptx"]):
        text = subprocess.check_output([program("pdftotext"), libreoffice(path, "pdf"), "-"])
        assert b"=1+1" in text.replace(b"To =1+1", b"")


@pytest.mark.parametrize(
    "name", ["breast-cancer", "three-arm-trial", "hospital-stay", "disability-insurance"]
)
def test_every_chart_of_a_demo_is_valid_plotly(name):
    document = Document.of(npvcore.demo(name)._analysis)
    assert "invented" in document.brief.data_note
    for chart in (chart for section in document.sections for chart in section.charts):
        assert go.Figure(figure(chart).to_dict()).data


def test_charts_do_not_grow_with_the_cohort():
    def points(patients):
        analysis = analyse(trial(patients), **PRICES)._analysis
        charts = [chart for section in Document.of(analysis).sections for chart in section.charts]
        charts += [
            probabilities.curve_chart(analysis, "Ill", Start()),
            data.survival_chart(analysis.records.cohort),
            data.timelines_chart(analysis.records.cohort),
        ]
        return sum(len(series.x) for chart in charts for series in chart.series)

    assert points(4000) < 1.02 * points(200)


def test_the_methods_paragraph_follows_the_settings(results):
    other = results.revised(
        discount_rate=0.035,
        effect_discount_rate=0.015,
        compounding="annual",
        inference={"bootstrap": 0},
        model={"ties": "breslow", "link": "identity", "profile": {"x": 1}},
    )
    before, after = (methods_paragraph(run._analysis) for run in (results, other))
    for words in (
        "3.5% a year",
        "effects at 1.5%",
        "annual",
        "Breslow",
        "identity link",
        "x = 1",
        "infinitesimal jackknife",
    ):
        assert words in after
        assert words not in before


def test_kaplan_meier_on_the_data_page_is_the_survival_curve():
    analysis = analyse(
        npvcore.simulate(npvcore.Process(rates={("A", "D"): 0.3}), 50, follow_up=(1, 8))
    )._analysis
    (ours,), (theirs,) = (
        probabilities.curve_chart(analysis, None, Start()).series,
        data.survival_chart(analysis.records.cohort).series,
    )
    assert theirs.y == pytest.approx(ours.y)


def test_a_chart_of_very_many_streams_draws_the_largest_and_keeps_the_total():
    names = [*(f"S{number}" for number in range(29)), "Dead"]
    rows = [
        (patient, names[step], names[step + 1], step / 10, (step + 1) / 10, 100.0 * (step + 1) + patient)
        for patient in range(12)
        for step in range(29)
    ]
    stays = pd.DataFrame(rows, columns=["id", "from", "to", "start", "stop", "sojourn_cost"])
    series = streams_chart(analyse(stays, horizon=3, discount_rate=0)._analysis).series
    drawn = {line.name: line.x[0] for line in series}
    assert len(drawn) == 19
    assert drawn["All else"] == pytest.approx(sum(100 * step + 5.5 for step in range(1, 12)))
    assert sum(drawn.values()) == pytest.approx(stays.sojourn_cost.sum() / 12)
