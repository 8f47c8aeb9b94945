"""Pages, decisions and reports need only the interface: they work on a model of a few typed numbers."""

import io
import zipfile

import numpy as np
import pytest
from scipy.stats import norm
from test_pages import started, visit_everything

import npvcore
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.study import Study
from npvcore._core.diagram import Diagram
from npvcore._core.flows import Start
from npvcore._dashboard.state.workspace import Workspace
from npvcore._data.files.file import File
from npvcore._models.interface import DecisionModel
from npvcore._models.span import Span
from npvcore._reporting import formats
from npvcore._reporting.named_tables import TABLES
from npvcore._settings.parsing import changed
from npvcore._settings.schema import Settings
from npvcore._valuation.discounting import Rates
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy

HAZARDS, SPREAD, RATE, HORIZON = np.array([0.3, 0.2]), 0.1, 0.04, 8
SETTINGS = changed(
    Settings(),
    valuation={
        "horizon": HORIZON,
        "discount_rate": RATE,
        "compounding": "continuous",
        "state_costs": {"Alive": 1000},
        "utilities": {"Alive": 0.8},
        "arms": {"New": {"initial_cost": 5000}},
    },
    decision={"threshold": 20_000},
    budget={"patients": [100], "shares": {"New": [0.5]}},
    scenarios={"Short": {"valuation": {"horizon": 2}}},
)


class StandIn:
    """Each arm dies at one rate, whose log is normal."""

    arms, start, replicates, records = ("Usual", "New"), Start(), 0, None
    diagram = Diagram(("Alive", "Dead"), (("Alive", "Dead"),), frozenset({"Dead"}))
    layout = QuantityLayout(diagram, 0)
    drawn = HAZARDS * np.exp(SPREAD * np.random.default_rng(0).standard_normal((2000, 2)))

    def __init__(self, settings):
        self.settings, horizon = settings, settings.valuation.horizon
        self.span = Span(horizon, horizon, 50.0, horizon)

    def warnings(self):
        return []

    def notes(self):
        return []

    def prices(self, valuation):
        return [Prices.of(valuation, arm, self.diagram) for arm in self.arms]

    def rates(self, valuation):
        return Rates.of(valuation)

    def to_horizon(self, horizon):
        return StandIn(changed(self.settings, valuation={"horizon": horizon}))

    def resampled(self, wait, progress):
        return self

    def max_horizon(self, start=None):
        return np.full(2, np.inf)

    def knows(self, start):
        return np.ones(2, bool)

    def quantities(self, horizons, rates, start=None, hazards=HAZARDS):
        layout, length = self.layout, horizons - (start or self.start).time
        values = np.zeros((*hazards.shape, len(horizons), layout.size))
        values[..., layout.one] = 1
        for discount, places in layout.times_at(rates).items():
            leaving = hazards[..., None] + discount.rate
            for place in places:
                values[..., place[0]] = -np.expm1(-leaving * length) / leaving
        values[..., layout.moves[0]] = hazards[..., None] * values[..., layout.cost_time[0]]
        return values

    def occupancy(self, times, start=None, hazards=HAZARDS):
        alive = np.exp(-hazards[..., None] * np.maximum(times - (start or self.start).time, 0))
        return np.stack([alive, 1 - alive], axis=-1)

    def sampled(self, contrasts, horizons, rates, start=None):
        values, draws = (self.quantities(horizons, rates, start, each) for each in (HAZARDS, self.drawn))
        every = [Sampled(values[:, at], None, draws[:, :, at]) for at in range(len(horizons))]
        return every if contrasts is None else [each.projected(contrasts) for each in every]

    def sampled_jointly(self, contrasts, horizons, rates):
        every = self.sampled(contrasts, horizons, rates)
        return Sampled(
            np.hstack([each.value for each in every]), None, np.dstack([each.replicates for each in every])
        )

    def sampled_occupancy(self, states, times, start=None):
        values, draws = (self.occupancy(times, start, each) @ states for each in (HAZARDS, self.drawn))
        return SampledOccupancy(values, lambda arms: np.inf, replicates=draws)


class StandInStudy(Study):
    def analyse(self, settings, wait=True, progress=None):
        return Analysis.of(StandIn, settings, wait, progress)


def years(hazard, horizon=HORIZON, rate=RATE):
    return (1 - np.exp(-(hazard + rate) * horizon)) / (hazard + rate)


@pytest.fixture
def results():
    return npvcore.Results(StandInStudy(File("none.csv", b"")), SETTINGS)


def test_the_stand_in_has_the_interface_and_no_more():
    def public(names):
        return {name for name in names if name[0] != "_"}

    wanted = public([*vars(DecisionModel), *DecisionModel.__annotations__])
    assert public(dir(StandIn(SETTINGS))) - {"drawn", "settings"} == wanted


def test_results_and_decisions_are_the_closed_forms(results):
    found, gain = results.to_dict(), years(0.2) - years(0.3)
    cost = found["arms"]["Usual"]["npv"]
    assert cost["estimate"] == pytest.approx(1000 * years(0.3))
    percentiles = 1000 * years(0.3 * np.exp(SPREAD * norm.ppf([0.975, 0.025])))
    assert [cost["lower"], cost["upper"]] == pytest.approx(percentiles, rel=0.01)
    assert found["comparison"]["New"]["icer"] == pytest.approx((5000 + 1000 * gain) / (0.8 * gain))
    assert found["budget"]["total"]["estimate"] == pytest.approx(
        50 * (5000 + 1000 * (years(0.2, 1, 0) - years(0.3, 1, 0)))
    )
    assert found["scenarios"]["Short"]["arms"]["New"]["qaly"]["estimate"] == pytest.approx(
        0.8 * years(0.2, 2)
    )
    assert (found["checks"], found["arms"]["New"]["patients"]) == ({}, None)
    assert "New" in repr(results)


def test_each_table_is_given_or_says_what_it_needs(results):
    refused = {}
    for name in TABLES:
        try:
            results.table(name)
        except npvcore.InputError as error:
            refused[name] = str(error)
    assert not {"outcomes", "streams", "ratios", "acceptability", "tornado", "budget"} & set(refused)
    assert results.table("checks").empty
    for name in ("patients", "estimators", "hazard_ratios", "balance"):
        assert "needs patients' records" in refused[name]


@pytest.mark.parametrize(
    ("ending", "is_brief"),
    [(".html", False), (".html", True), (".pptx", False), (".pptx", True), (".xlsx", False)],
)
def test_reports_say_nothing_of_data(results, ending, is_brief):
    content = formats.render(results._analysis, ending, is_brief)
    if ending != ".html":
        archive = zipfile.ZipFile(io.BytesIO(content))
        content = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
    assert b"New" in content
    assert [
        word
        for word in (b"follow-up", b"censor", b"at risk", b"checks found", b"Aalen", b"were observed")
        if word in content
    ] == []


def test_every_page():
    workspace = Workspace()
    workspace.adopt(StandInStudy(File("none.csv", b"")), SETTINGS)
    visit_everything(workspace)
    app = started(workspace)
    assert app.metric[1].value.replace("\\", "") == f"{0.8 * (years(0.2) - years(0.3)):.2f}"
    assert "needs patients' records" in app.switch_page("pages/models.py").run().info[0].value
