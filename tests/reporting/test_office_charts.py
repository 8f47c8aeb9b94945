"""Every chart of a workbook or a deck is read back as Office would read it, from the cells that it names."""

import io
import re
import zipfile
from dataclasses import dataclass
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from helpers import PRICES, analyse, process, progressive_trial
from markov_models import HIV
from pptx import Presentation
from python_calamine import CalamineWorkbook
from xlsxwriter.utility import xl_cell_to_rowcol

import npvcore
from npvcore._reporting.brief.brief import Brief
from npvcore._reporting.chart import Axis, Chart, Series
from npvcore._reporting.deck.charts import add_chart
from npvcore._reporting.deck.kit import BODY, Deck
from npvcore._reporting.deck.short import short_deck
from npvcore._reporting.document import Document
from npvcore._reporting.formats import render
from npvcore._reporting.workbook import workbook

_C = {"": "http://schemas.openxmlformats.org/drawingml/2006/chart"}
_BUDGET = {"patients": [1000, 1500], "shares": {"New": [0.2, 0.5]}}


@cache
def analysed(kind):
    if kind == "typed":
        return npvcore.analyse(**HIV)
    if kind == "lifetime":
        curves = {"extrapolation": {"family": "weibull"}, "population": {"age": 70, "sex": 0.5}}
        return analyse(progressive_trial(), **PRICES, **curves, horizon=20)
    # Each arm is better and dearer than the last, so the best has a neighbour that is not the reference.
    onsets = {"Control": 0.6, "New": 0.25, "Newest": 0.02}
    stays = npvcore.simulate(
        {arm: process(rate) for arm, rate in onsets.items()}, 150, follow_up=(3, 8), seed=3
    )
    prices = {"New": {"initial_cost": 19_000}, "Newest": {"initial_cost": 60_000}}
    return analyse(
        stays,
        **PRICES,
        arms=prices,
        budget=_BUDGET,
        decision={"threshold": 150_000, "two_way": [["Cost at the start (Newest)", "Discount rate"]]},
        model={"method": "regression"},
    )


@cache
def document(kind):
    return Document.of(analysed(kind)._analysis)


@dataclass
class Drawn:
    xml: ElementTree.Element
    sheets: dict

    def cells(self, element, path):
        """What a part of a series stands for. Any copy that the chart keeps must be the same."""
        if (part := element.find(path, _C)) is None:
            return None
        kept = {int(point.get("idx")): point.findtext("v", "", _C) for point in part.iterfind(".//pt", _C)}
        if (formula := part.findtext(".//f", None, _C)) is None:
            return [float(value) for value in kept.values()] or [part.findtext("v", None, _C)]
        sheet, _, place = formula.rpartition("!")
        (top, left), (bottom, right) = (xl_cell_to_rowcol(place.split(":")[end]) for end in (0, -1))
        rows = self.sheets[sheet.strip("'")]
        found = [rows[row][column] for row in range(top, bottom + 1) for column in range(left, right + 1)]
        for at, text in kept.items():
            assert text == found[at] or float(text) == pytest.approx(found[at])
        return [np.nan if cell == "" else cell for cell in found]

    @property
    def series(self):
        paths = {"name": "tx", "x": "xVal", "y": "yVal", "categories": "cat", "values": "val"}
        paths |= {"plus": "errBars/plus", "minus": "errBars/minus"}
        every = self.xml.iterfind(".//ser", _C)
        return [{key: self.cells(one, path) for key, path in paths.items()} for one in every]

    def scale(self, axis, key):
        found = self.xml.findall(".//valAx", _C)[axis].find(f"scaling/{key}", _C)
        return None if found is None else float(found.get("val"))


def sheets_of(content):
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def in_workbook(content):
    sheets = sheets_of(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        count = sum(bool(re.fullmatch(r"xl/charts/chart\d+.xml", name)) for name in archive.namelist())
        texts = [archive.read(f"xl/charts/chart{number + 1}.xml") for number in range(count)]
    return [Drawn(ElementTree.fromstring(text), sheets) for text in texts]


def in_deck(content):
    slides = Presentation(io.BytesIO(content)).slides
    parts = [shape.chart.part for slide in slides for shape in slide.shapes if shape.has_chart]
    return [
        Drawn(ElementTree.fromstring(part.blob), sheets_of(part.chart_workbook.xlsx_part.blob))
        for part in parts
    ]


def on_slides(charts):
    deck = Deck("Charts", "")
    for chart in charts:
        add_chart(deck.slide(chart.title), chart, BODY)
    return in_deck(deck.saved())


def same(values):
    return pytest.approx(np.asarray(values, float), nan_ok=True, rel=1e-12, abs=1e-9)


def assert_on_axis(drawn, axis, values):
    low, high = drawn.scale(axis, "min"), drawn.scale(axis, "max")
    assert low is None or low - 1e-6 <= np.nanmin(values) <= np.nanmax(values) <= high + 1e-6


def assert_bars(drawn, chart):
    for got, series in zip(drawn.series, chart.series, strict=True):
        assert [label.replace("\n", " ") for label in got["categories"]] == list(chart.categories)
        assert got["name"] == [series.name] and got["values"] == same(series.x)
        if series.lower is None or np.isnan(series.lower).all():
            assert got["plus"] is None
            continue
        known = np.isfinite(series.lower)
        assert np.add(got["values"], got["plus"])[known] == same(series.upper[known])
        assert np.subtract(got["values"], got["minus"])[known] == same(series.lower[known])
        assert_on_axis(drawn, 0, [*series.lower, *series.upper])
    if chart.base:
        assert float(drawn.xml.find(".//catAx/crossesAt", _C).get("val")) == pytest.approx(chart.base)
    assert (drawn.scale(0, "logBase") is not None) == chart.x.is_log


def assert_areas(drawn, chart):
    for got, series in zip(drawn.series, chart.series, strict=True):
        times = np.array(got["categories"], float)
        assert times[0] == series.x[0] and 0.95 * series.x[-1] <= times[-1] <= series.x[-1] + 1e-9
        latest = series.y[[np.flatnonzero(series.x <= time + 1e-9)[-1] for time in times]]
        wanted = latest if series.style == "steps" else np.interp(times, series.x, series.y)
        assert got["name"] == [series.name] and got["values"] == same(wanted)


def assert_lines(drawn, chart):
    def points(x, y):
        pairs = np.column_stack([x, y]).astype(float)
        return pairs[np.isfinite(pairs).all(axis=1)]

    every = [(one["name"][0], points(one["x"], one["y"])) for one in drawn.series if one["x"]]
    for series in chart.series:
        for ending, y in (("", series.y), (": lower 95%", series.lower), (": upper 95%", series.upper)):
            if y is None or np.isnan(y).all():
                continue
            wanted = points(series.x, y)
            if series.style == "step":  # Level up to the next time, and then straight up or down.
                corners = [
                    (x, level) for at, x in enumerate(series.x) for level in y[max(at - 1, 0) : at + 1]
                ]
                wanted = points(*zip(*corners, strict=True))
            named = [got for name, got in every if name == series.name + ending and got.shape == wanted.shape]
            assert any(np.allclose(got, wanted) for got in named), (chart.title, series.name + ending)
            assert_on_axis(drawn, 0, wanted[:, 0])
    assert (drawn.scale(1, "logBase") is not None) == chart.y.is_log


def assert_drawn(every, charts):
    assert charts
    for drawn, chart in zip(every, charts, strict=True):
        (assert_bars if chart.categories else assert_areas if chart.series[0].is_area else assert_lines)(
            drawn, chart
        )


@pytest.mark.parametrize("kind", ["three arms", "lifetime", "typed"])
def test_every_chart_of_the_workbook_and_the_decks_has_its_own_numbers(kind):
    charts = [chart for section in document(kind).sections for chart in section.charts]
    assert_drawn(in_workbook(workbook(document(kind))), charts)
    assert_drawn(on_slides(charts), charts)
    brief = document(kind).brief
    assert_drawn(in_deck(short_deck(brief)), [point.chart for point in (brief.price, *brief.points)])


def test_the_workbooks_error_bars_end_at_the_limits_in_the_json():
    impact = analysed("three arms").to_dict()["budget"]["impact"]
    every = [one for drawn in in_workbook(workbook(document("three arms"))) for one in drawn.series]
    (bars,) = [one for one in every if one["categories"] == ["Year 1", "Year 2"] and one["plus"]]
    assert np.add(bars["values"], bars["plus"]) == same(impact["upper"])
    assert np.subtract(bars["values"], bars["minus"]) == same(impact["lower"])


def test_a_slide_keeps_a_log_scale_a_step_and_a_break_in_a_line():
    line = Series("Ratio", "#000000", np.arange(5.0), np.array([1, 2, np.nan, 8, np.nan]))
    steps = Series("Steps", "#000000", np.array([0.0, 2]), np.array([4.0, 1]), "step")
    (drawn,) = on_slides([Chart("Ratios", Axis(), Axis(is_log=True), [line, steps])])
    broken, stepped = drawn.series
    assert broken["y"] == same([1, 2, np.nan, 8]) and drawn.scale(1, "logBase") == 2
    assert (stepped["x"], stepped["y"]) == ([0, 2, 2], [4, 4, 1])


def test_of_three_arms_every_plane_is_against_the_neighbour_that_the_verdict_compares_with():
    results = analysed("three arms")
    found = results.to_dict()
    pair = found["verdict"]["comparison"]
    assert (pair["arm"], pair["against"]) == ("Newest", "New")
    planes = [
        next(chart for section in document("three arms").sections for chart in section.charts),
        next(point.chart for point in Brief.of(results._analysis).points if "plane" in point.chart.title),
    ]
    assert all(plane.x.title == "Incremental QALYs vs New" for plane in planes)
    charts = {chart.title: chart for section in document("three arms").sections for chart in section.charts}
    assert charts["What matters most: Newest vs New"].base == pytest.approx(pair["net_benefit"]["estimate"])
    live = in_workbook(render(results._analysis, ".xlsx", is_live=True))[0]
    for drawn in (*on_slides(planes), live):
        places = {one["name"][0]: [*one["x"], *one["y"]] for one in drawn.series}
        assert places["New"] == [0, 0]
        assert places["Newest"] == pytest.approx([pair["effect"]["estimate"], pair["cost"]["estimate"]], 3e-3)


@pytest.mark.parametrize("kind", ["three arms", "lifetime", "typed"])
def test_the_live_workbooks_charts_have_the_streams_the_threshold_and_the_shares(kind):
    analysis, found = analysed(kind)._analysis, analysed(kind).to_dict()
    plane, streams, *shares = in_workbook(render(analysis, ".xlsx", is_live=True))
    line = plane.series[-1]
    assert line["y"] == same(np.multiply(line["x"], found["decision"]["threshold"])) and np.ptp(line["x"])
    for bars, (name, arm) in zip(streams.series, found["arms"].items(), strict=True):
        costs = dict(zip(bars["categories"], bars["values"], strict=True))
        assert bars["name"] == [name] and sum(costs.values()) == pytest.approx(arm["npv"]["estimate"], 3e-3)
    for arm, drawn in enumerate(shares):
        for place, (got, state) in enumerate(zip(drawn.series, analysis.diagram.states, strict=True)):
            times, values = np.array([got["x"], got["y"]])[:, np.array(got["x"]) <= analysis.horizon]
            assert got["name"] == [f"Share in {state}"]
            assert values == pytest.approx(analysis.states.occupancy(times)[arm, :, place], abs=1e-6)


def test_the_live_results_give_the_horizon_and_the_best_arm_above_the_arms_columns():
    rows = sheets_of(render(analysed("three arms")._analysis, ".xlsx", is_live=True))["Results"]
    labels = [row[0] for row in rows]
    assert rows[labels.index("Horizon (years)")][1] == 4 and rows[labels.index("Best value")][1] == "Newest"
    assert labels.index("Best value") < [row[1] for row in rows].index("Control")
    assert not any(cell != "" for row in rows for cell in row[4:])
