"""The live workbook is changed as a reviewer would change it, and LibreOffice works it out afresh."""

import re
import zipfile
from functools import partial

import numpy as np
import pytest
from helpers import ODD_NAMES, PRICES, analyse, odd_trial, progressive_trial, trial
from live_workbooks import outcomes, recalculate, rows, sheets, written
from markov_models import HIV, RATES, estimates, markov, transition

import npvcore
from npvcore._analysis.projects.opening import DEMOS
from npvcore._cli import main

_ITEMS = [
    {"name": "Drug", "arm": "New", "cost": 900, "per": "month", "until": 1.5, "state": "Well"},
    {"name": "Rehabilitation", "cost": 5000, "state": "Ill", "clock": "state", "until": 1},
    {"name": "Scan", "cost": 2000, "at": 2.3},
    {"name": "Side effects", "arm": "New", "utility": -0.1, "until": 0.5},
    {"name": "Last days", "arm": "New", "to": "Dead", "cost": 7000},
]
_POPULATION = {"life_table": "us-2014", "age": 60, "sex": 0.5, "utility_by_age": True}
_ARMS = {
    "arms": ["Control", "New"],
    "effects": [{"arm": "New", "from": "Well", "to": "Ill", "hazard_ratio": 0.6}],
}
_CURVES = [
    transition("Well Ill", family="weibull", parameters={"shape": 1.3, "scale": 5}),
    transition("Well Dead", population=1.2),
    transition("Ill Well", probability=0.1),
    transition("Ill Dead", family="lognormal", parameters={"meanlog": 0.8, "sdlog": 0.9}, clock="state"),
]


@pytest.fixture
def recalculated(libreoffice):
    return partial(recalculate, libreoffice)


def _lifetime():
    settings = {"extrapolation": {"family": "weibull"}, "population": _POPULATION, "horizon": 30}
    steps = [{"after": 10, "rate": 0.015}]
    return analyse(progressive_trial(), **PRICES, **settings, schedule=_ITEMS, discount_steps=steps)


def _in_parts_of_cycles():
    items = [
        {"name": "Course", "cost": 9000, "after": 0.2, "until": 2.8},
        {"name": "Care", "cost": 4000, "state": "Ill", "clock": "state", "until": 1.5},
        {"name": "Scan", "cost": 800, "state": "Ill", "clock": "state", "at": 0.75},
    ]
    transitions = [*_CURVES, transition("Well Dead", rate=0.05, until=1.4)]
    effects = [{"arm": "New", "relative_risk": 0.7, "until": 1.25}, {"hazard_ratio": 0.8, "after": 0.6}]
    cohort = {"cycle": 1, "competing": "death_first", "start": {"Well": 0.8, "Ill": 0.2}, "effects": effects}
    return markov(transitions, {"schedule": items, "population": _POPULATION}, **_ARMS | cohort)


_ANALYSES = {
    "a trial": (lambda: analyse(trial(), **PRICES), 5.13, 3e-3),
    "a lifetime with a schedule": (_lifetime, 17.7, 3e-3),
    "continuous time": (lambda: markov(settings={"schedule": _ITEMS}, **_ARMS), 8.4, 3e-3),
    "cycles": (lambda: markov(cycle=0.25, **_ARMS), 15, 1e-9),
    "tunnels": (
        lambda: markov(_CURVES, {"schedule": _ITEMS, "population": _POPULATION}, cycle=0.5, **_ARMS),
        9,
        1e-9,
    ),
    "parts of cycles": (_in_parts_of_cycles, 2.6, 1e-9),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", _ANALYSES)
def test_at_another_rate_price_and_horizon_it_gives_the_products_results(name, recalculated, tmp_path):
    make, horizon, tolerance = _ANALYSES[name]
    results = make()
    path = written(results, tmp_path)
    assert outcomes(path, 2) == pytest.approx(estimates(results), rel=tolerance)
    changes = {"Discount rate": 0.08, "Discount rate for effects": 0.01, "Horizon": horizon}
    changed = recalculated(path, changes | {"Cost a year in Ill": 25_000, "Utility of Ill": 0.3})
    wanted = results.revised(
        discount_rate=0.08,
        effect_discount_rate=0.01,
        horizon=horizon,
        state_costs=results._analysis.settings.valuation.state_costs | {"Ill": 25_000},
        utilities={"Well": 0.9, "Ill": 0.3},
    )
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=tolerance)
    cost, qalys, _ = np.diff(estimates(wanted), axis=0)[0]
    ratio = rows(changed, "Results")["ICER: cost per QALY gained, or saved per QALY lost"][1]
    assert ratio == ("dominant" if cost < 0 else pytest.approx(cost / qalys, rel=tolerance))
    assert rows(changed, "Checks")["New: cost"][2] == "No: changed?"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a lifetime with a schedule", "tunnels"])
def test_every_stored_value_is_what_the_spreadsheet_works_out(name, recalculated, tmp_path):
    path = written(_ANALYSES[name][0](), tmp_path)
    stored, fresh = (
        [cell for sheet in sheets(one).values() for row in sheet for cell in row if cell != ""]
        for one in (path, recalculated(path, {}))
    )
    assert fresh == [cell if isinstance(cell, str) else pytest.approx(cell, 1e-9, 1e-9) for cell in stored]
    assert "NO" not in stored and "No: changed?" not in stored


@pytest.mark.slow
def test_a_typed_number_moves_the_trace_and_an_impossible_one_fails_its_check(recalculated, tmp_path):
    path = written(npvcore.analyse(**HIV), tmp_path)
    label = next(label for label in rows(path, "Inputs") if "elative risk" in label)
    effect = {"arm": "Both", "relative_risk": 0.8, "until": 2}
    wanted = npvcore.analyse(**HIV | {"cohort": HIV["cohort"] | {"effects": [effect]}})
    assert outcomes(recalculated(path, {label: 0.8}), 2) == pytest.approx(estimates(wanted), rel=1e-9)
    impossible = recalculated(path, {label: 4})
    assert "NO" in [row[2] for row in sheets(impossible)["Checks"]]
    assert "The chances of leaving a state add up to over 1." in rows(impossible, "Results")


@pytest.mark.slow
def test_a_horizon_past_the_traces_gives_no_figure(recalculated, tmp_path):
    changed = recalculated(written(analyse(trial(), **PRICES), tmp_path), {"Horizon": 50})
    assert "The horizon is past the end of the traces." in rows(changed, "Results")
    assert not any(isinstance(cell, float) for cell in rows(changed, "Results")["Cost"][:2])


@pytest.mark.parametrize("name", DEMOS)
def test_each_demo_passes_its_own_checks(name, tmp_path):
    verdicts = {cell for row in sheets(written(npvcore.demo(name), tmp_path))["Checks"] for cell in row}
    assert "Yes" in verdicts and not verdicts & {"NO", "No: changed?"}


@pytest.mark.parametrize("seed", range(12))
def test_markov_settings_in_combination_give_the_products_results_exactly(seed, tmp_path):
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    curve = one_of(
        {"family": "gompertz", "parameters": {"shape": 0.1, "rate": 0.2}},
        {"family": "loglogistic", "parameters": {"shape": 1.4, "scale": 3}},
        {"family": "gamma", "parameters": {"shape": 1.4, "rate": 0.5}},
    )
    transitions = one_of(
        RATES, [*_CURVES[:3], transition("Ill Dead", **curve, clock=one_of("state", "study"))]
    )
    settings = {
        "schedule": _ITEMS,
        "population": _POPULATION,
        "horizon": one_of(6, 9.3),
        "compounding": one_of("annual", "continuous"),
        "discount_steps": one_of([], [{"after": 3.2, "rate": 0.01}]),
    }
    cohort = {
        "cycle": one_of(0.25, 0.5, 1),
        "counting": one_of("start", "end", "half"),
        "competing": one_of("rates", "death_first"),
    }
    results = markov(transitions, settings, **cohort, **_ARMS)
    assert outcomes(written(results, tmp_path), 2) == pytest.approx(estimates(results), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("counting", "horizon"), [("simpson", 7), ("simpson", 4.5), ("darth_2023", 7)])
def test_weights_by_name_follow_the_horizon(counting, horizon, recalculated, tmp_path):
    first, wanted = (
        markov(RATES, {"schedule": _ITEMS, "horizon": years}, cycle=1, counting=counting, **_ARMS)
        for years in (6, horizon)
    )
    changed = recalculated(written(first, tmp_path), {"Horizon": horizon})
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=1e-9)


def _with_shared_inputs(price=900, ratio=0.6, own=3000, usual=4000):
    items = [
        {"name": "Drug", "arm": "New", "cost": price, "until": 1, "source": "List price"},
        {"name": "Drug", "arm": "New", "cost": price / 3, "after": 1},
    ]
    effect = {"name": "Trial", "arm": "New", "hazard_ratio": ratio, "lower": 0.3, "upper": 0.9}
    effects = [effect | {"from": "Well", "to": "Ill"}, effect | {"from": "Ill", "to": "Dead"}]
    arms = {"New": {"state_costs": {"Ill": own, "Well": 0}}}
    settings = {"schedule": items, "state_costs": {"Well": usual, "Ill": 9000}, "arms": arms}
    return markov(settings=settings, cycle=1, arms=["Control", "New"], effects=effects)


@pytest.mark.slow
def test_one_cell_moves_every_number_of_its_input(recalculated, tmp_path):
    path = written(_with_shared_inputs(), tmp_path)
    inputs = rows(path, "Inputs")
    assert inputs["Price of Drug (New) a year"][:6] == [900, 720, 1080, "", "", "List price"]
    assert inputs["Hazard ratio of Trial"][:4] == [0.6, 0.3, 0.9, "Lognormal"]
    changes = {"Price of Drug": 1500, "Hazard ratio of Trial": 0.8, "Cost a year in Ill (New)": 7000}
    changed = recalculated(path, changes | {"Cost a year in Well": 100})
    wanted = _with_shared_inputs(price=1500, ratio=0.8, own=7000, usual=100)
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=1e-9)


def test_its_streams_are_the_products(tmp_path):
    results = analyse(trial(), **PRICES)
    found, arms = rows(written(results, tmp_path), "Results"), results.to_dict()["arms"]
    for place, arm in enumerate(arms.values()):
        assert found["While in Ill"][place] == pytest.approx(
            arm["streams"]["sojourn"]["Ill"]["estimate"], 1e-4
        )


def test_it_has_its_names_no_macro_no_patient_and_no_formula_of_the_users(tmp_path):
    stays = odd_trial().assign(id=lambda frame: "patient-" + frame["id"].astype(str))
    items = [{"name": "=2+2", "cost": 10}]
    with zipfile.ZipFile(written(analyse(stays, schedule=items), tmp_path)) as book:
        parts = {name: book.read(name).decode() for name in book.namelist()}
    names = set(re.findall(r'<definedName name="(\w+)"', parts["xl/workbook.xml"]))
    assert names >= {
        "discount_rate",
        "effect_discount_rate",
        "threshold",
        "cost_1",
        "qaly_1",
        "cost_2",
        "qaly_2",
    }
    assert not any("vba" in name.lower() or "patient-" in text for name, text in parts.items())
    assert sum("charts/chart" in name for name in parts) == 4
    formulas = " ".join(formula for text in parts.values() for formula in re.findall("<f>(.*?)</f>", text))
    assert "SUMPRODUCT" in formulas and not any(text in formulas for text in ("1+1", "2+2", *ODD_NAMES[2:]))
    assert "=2+2" in rows(tmp_path / "live.xlsx", "Inputs")


def test_only_a_workbook_can_be_live(tmp_path, capsys):
    analyse(trial(40)).save(tmp_path / "trial.npvcore")
    assert main(["run", str(tmp_path / "trial.npvcore"), "--report", str(tmp_path / "a.pdf"), "--live"])
    assert ".xlsx" in capsys.readouterr().err
    assert not main(["run", str(tmp_path / "trial.npvcore"), "--report", str(tmp_path / "a.xlsx"), "--live"])
    assert "Inputs" in sheets(tmp_path / "a.xlsx")
