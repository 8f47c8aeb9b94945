"""A new kind of model needs only the members of the interface. These two are known nowhere else."""

import io
import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pytest

import npvcore
from npvcore._analysis.analysis import Analysis
from npvcore._analysis.verdict.wording import summary
from npvcore._core.diagram import NO_STATES, Diagram
from npvcore._core.flows import Start
from npvcore._models.description import Description
from npvcore._models.interface import DecisionModel
from npvcore._models.span import Span
from npvcore._parameters.distributions import Distribution
from npvcore._parameters.draws import drawn, seeded
from npvcore._parameters.parameter import Number, of_a_model
from npvcore._reporting import formats
from npvcore._reporting.named_tables import TABLES, named_table
from npvcore._reporting.result_json import result_json
from npvcore._reporting.text_report import text_report
from npvcore._settings.decision import Id
from npvcore._settings.parsing import parse
from npvcore._valuation.prices import Prices
from npvcore._valuation.quantities import QuantityLayout
from npvcore._valuation.uncertainty import Sampled, SampledOccupancy

CURE = Number(
    Id("number", name="cure", key="probability"),
    0.6,
    Distribution.checked("beta", 0.6, 0.05, "cure", ""),
    label="Chance of a cure",
    plain="Chance of a cure",
    bounds=(0, 1),
)
REPORTS = [(".html", False), (".html", True), (".pptx", False), (".pptx", True), (".xlsx", False)]
OF_RECORDS = ("follow-up", "censor", "at risk", "checks found", "Aalen", "were observed", "nan%")


@dataclass(frozen=True)
class OfAFork(Description):
    def structure(self):
        return ["One operation either cures or fails."]


class Fork:
    """Waiting cures 40%. A cure gives 10 QALYs in 12 years; a failure 6 in 9, and costs 5,000."""

    arms = ("Wait", "Operate")
    layout = QuantityLayout(NO_STATES, 0, has_payoffs=True)
    states = from_records = None

    def __init__(self, settings):
        self._settings = settings
        horizon = settings.valuation.horizon or 1.0
        self.span = Span(horizon, horizon, 10.0, horizon)
        self.parameters = seeded(of_a_model([CURE], settings.decision.parameters))

    def describe(self):
        return OfAFork(self._settings)

    def warnings(self):
        return []

    def prices(self, valuation):
        return [Prices.of(valuation, arm, self.layout.diagram) for arm in self.arms]

    def evaluate(self, values, rates):
        cured = np.stack(np.broadcast_arrays(0.4, values.get(CURE, [CURE.value])), axis=1)
        found = np.zeros((*cured.shape, self.layout.size))
        found[..., self.layout.one] = 1
        found[..., self.layout.initial_cost] = 5000 * (1 - cured)
        found[..., self.layout.payoffs] = [6, 9] + cured[..., None] * [4, 3]
        return found

    def quantities(self, horizons, rates):
        return self.evaluate({}, rates)[0][:, None].repeat(len(horizons), axis=1)

    def sampled(self, contrasts, horizons, rates):
        draws = self.evaluate(drawn(self.parameters, 2000, self._settings.inference.seed), rates)
        found = Sampled(self.evaluate({}, rates)[0], None, draws)
        return [found if contrasts is None else found.projected(contrasts)] * len(horizons)


class Curves(Fork):
    """Two exponential survival curves, with no patients behind them and nothing uncertain or discounted."""

    layout = QuantityLayout(Diagram.of(["Alive", "Dead"], [("Alive", "Dead")]), 0)
    start = Start()
    hazards = np.array([[0.5], [0.25]])

    def __init__(self, settings):
        super().__init__(settings)
        self.states, self.parameters = self, []

    def describe(self):
        return Description(self._settings)

    def evaluate(self, values, rates):
        return self.quantities(np.array([self.span.horizon]), rates).swapaxes(0, 1)

    def quantities(self, horizons, rates):
        layout, dead = self.layout, self.occupancy(horizons)[..., 1]
        found = np.zeros((*dead.shape, layout.size))
        found[..., layout.one] = 1
        found[..., layout.transitions[0]] = dead
        for time in (layout.cost_time, layout.effect_time, layout.life_time, layout.plain_time):
            found[..., time[0]] = dead / self.hazards
        return found

    def sampled(self, contrasts, horizons, rates, start=None):
        every = [Sampled(values, None, None) for values in self.quantities(horizons, rates).swapaxes(0, 1)]
        return [one if contrasts is None else one.projected(contrasts) for one in every]

    def known_until(self, start=None):
        return np.full(2, np.inf)

    def occupancy(self, times, start=None):
        alive = np.exp(-self.hazards * times)
        return np.stack([alive, 1 - alive], axis=-1)

    def sampled_occupancy(self, states, times, start=None):
        return SampledOccupancy(self.occupancy(times) @ states, lambda arms: np.inf)


def analysed(kind, **valuation):
    settings = {
        "valuation": {"arms": {"Operate": {"initial_cost": 9000}}} | valuation,
        "decision": {"threshold": 20_000},
        "budget": {"patients": [100], "shares": {"Operate": [0.5]}},
        "scenarios": {"Dearer": {"valuation": {"arms": {"Operate": {"initial_cost": 12_000}}}}},
    }
    return Analysis.of(kind, parse(settings))


def tables_of(analysis):
    found = {}
    for name in TABLES:
        with suppress(npvcore.InputError):
            found[name] = named_table(analysis, name)
    return {name: table for name, table in found.items() if len(table)}


def texts_of(analysis):
    yield " ".join(text_report(analysis).split())
    for ending, is_brief in REPORTS:
        content = formats.render(analysis, ending, is_brief)
        if ending != ".html":
            archive = zipfile.ZipFile(io.BytesIO(content))
            content = b"".join(archive.read(name) for name in archive.namelist() if name.endswith(".xml"))
        yield content.decode().partition("<script>")[0]


def test_the_interface_has_a_dozen_members():
    members = {*DecisionModel.__annotations__, *(name for name in vars(DecisionModel) if name[0] != "_")}
    fork = Fork(parse({}))
    assert members == {name for name in dir(fork) if name[0] != "_"}
    assert len(members) == 12


def test_a_model_with_neither_states_nor_records_gets_a_verdict():
    """Operating costs 9,000 − 0.2 × 5,000 more, for 0.2 × 4 QALYs: 10,000 a QALY, or 8,000 net."""
    analysis = analysed(Fork)
    found = json.loads(json.dumps(result_json(analysis)))
    assert found["warnings"] == [] and found["checks"] == {}
    assert found["arms"]["Wait"]["life_years"]["estimate"] == pytest.approx(10.2)
    assert "occupancy" not in found["arms"]["Wait"]
    comparison = found["verdict"]["comparison"]
    assert comparison["icer"] == pytest.approx(10_000)
    assert comparison["net_benefit"]["estimate"] == pytest.approx(8000)
    assert comparison["net_benefit"]["se"] == pytest.approx(0.05 * (4 * 20_000 + 5000), rel=0.05)
    assert found["verdict"]["price"]["break_even"] == pytest.approx(17_000)
    assert found["budget"]["total"]["estimate"] == pytest.approx(50 * 8000)
    assert found["scenarios"]["Dearer"]["comparison"]["Operate"]["icer"] == pytest.approx(11_000 / 0.8)
    assert list(found["decision"]["partial_information"]) == ["Chance of a cure"]
    assert "good value at $9,000 a patient. It stays so up to $17,000." in summary(analysis)


def test_it_has_the_tables_that_apply_and_refuses_the_others():
    analysis = analysed(Fork)
    tables = tables_of(analysis)
    assert set(tables) == {
        *("outcomes", "streams", "incremental", "probabilistic", "net_benefit", "net_benefit_by_threshold"),
        *("ratios", "draws", "acceptability", "partial_information", "tornado", "break_even", "budget"),
        *("scenarios", "profiles", "subgroups", "inputs", "turning_values"),
    }
    bar = tables["tornado"].set_index("Parameter").loc["Chance of a cure"]
    assert bar["Net benefit at low"] == pytest.approx(8000 + (bar.Low - 0.6) * 85_000)
    for name, cause in (("trace", "needs states"), ("patients", "needs patients' records")):
        with pytest.raises(npvcore.InputError, match=cause):
            named_table(analysis, name)
    with pytest.raises(npvcore.InputError, match="needs states"):
        formats.render(analysis, ".xlsx", is_live=True)


@pytest.mark.slow
def test_every_report_of_it_speaks_of_no_states_and_no_records():
    texts = list(texts_of(analysed(Fork)))
    assert sum("One operation either cures or fails." in text for text in texts) == 4  # Not the two briefs.
    for text in texts:
        assert "It stays so up to $17,000." in text
        assert [
            word for word in (*OF_RECORDS, "Markov", "States and", "absorbing", "alive") if word in text
        ] == []


@pytest.mark.slow
def test_curves_with_no_histories_have_all_that_needs_states():
    analysis = analysed(Curves, horizon=4, discount_rate=0, utilities={"Alive": 0.8})
    gain = 0.8 * ((1 - np.exp(-1)) / 0.25 - (1 - np.exp(-2)) / 0.5)
    found = result_json(analysis)
    assert found["verdict"]["comparison"]["icer"] == pytest.approx(9000 / gain)
    assert found["arms"]["Wait"]["survival"]["estimate"][-1] == pytest.approx(np.exp(-2))
    assert {"time_in_state", "trace", "net_benefit_by_horizon"} <= set(tables_of(analysis))
    for text in texts_of(analysis):
        assert "Operate is good value" in text
        assert [word for word in OF_RECORDS if word in text] == []
