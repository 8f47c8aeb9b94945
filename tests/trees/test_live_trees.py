"""A tree's live workbook is changed as a reviewer would change it, and LibreOffice works it out afresh."""

import numpy as np
import pytest
from helpers import ODD_NAMES, PRICES, analyse, trial
from live_workbooks import outcomes, recalculate, rows, sheets, written
from markov_models import RATES, estimates, markov, transition

import npvcore

_STEPS = [{"after": 1, "rate": 0.06}, {"after": 4, "rate": 0.01}]
_ITEMS = [
    {"name": "Drug", "arm": "New", "cost": 900, "until": 1.5, "state": "Well"},
    {"name": "Scan", "cost": 2000, "at": 2.3},
    {"name": "Care", "cost": 5000, "state": "Ill", "clock": "state", "until": 1},
    {"name": "Side effects", "arm": "New", "utility": -0.1, "until": 0.5},
]
_AGEING = {"life_table": "us-2014", "age": 70, "sex": 0.5, "utility_by_age": True}


def _branch(origin, to, **keys):
    return {"from": origin, "to": to, **keys}


def _alone(cure=0.6, harm=0.1, fee=800, time=2, rate=0.03, of_effects=0.03, at_start=50):
    """Both arms share "Ill", which one of them reaches in two ways."""
    branches = [
        _branch("Ill", "Dies", probability=harm, cost=9000, life_years=0.5, qaly=0.2, time=time),
        _branch("Ill", "Lives", rest=True, qaly=6, life_years=9, time="2 * cure"),
        _branch("Operate", "Operated", cost=fee),
        _branch("Operated", "Cured", probability="cure", qaly=8, life_years=10),
        _branch("Operated", "Ill", probability="(1 - cure) / 4", cost="500 / cure"),
        _branch("Operated", "Ill", rest=True),
        _branch("Wait", "Ill", probability=0.7),
        _branch("Wait", "Mends", probability=0.3, qaly=8.5, life_years=10),
    ]
    return npvcore.analyse(
        tree={"arms": ["Wait", "Operate"], "branches": branches},
        parameters={"cure": cure},
        discount_rate=rate,
        effect_discount_rate=of_effects,
        discount_steps=_STEPS,
        valuation={"arms": {"Operate": {"initial_cost": at_start}}},
    )


def _in_front(found=0.3, duration=1.5, ill="Ill"):
    """Its arms have the names of the model's in the other order, and one sends patients to both of those."""
    branches = [
        _branch("New", "Found", probability=found, cost=400, time=0.5, state="Well", arm="New"),
        _branch("New", "Harmed", probability=0.02, qaly=-0.1, state="Dead", arm="New"),
        _branch("New", "Missed", probability=0.2, state="Well", arm="Control"),
        _branch("New", "Usual", rest=True),
        _branch("Control", "Usual"),
        _branch("Usual", "Sick", probability=0.25, state=ill),
        _branch("Usual", "Fit", rest=True, state="Well"),
    ]
    return {"arms": ["New", "Control"], "duration": duration, "branches": branches}


def _before(model, tree, price=7000, rate=0.03, of_effects=0.03, horizon=4, **more):
    settings = {
        "tree": tree,
        "valuation": {"arms": {"New": {"initial_cost": price, "state_costs": {"Ill": 100}}}},
        "discount_rate": rate,
        "effect_discount_rate": of_effects,
        "discount_steps": _STEPS,
        "schedule": _ITEMS,
        "horizon": horizon,
    } | more
    if model == "records":
        return analyse(trial(start={"Well": 0.6, "Ill": 0.4}), **PRICES, **settings)
    cohort = {"arms": ["Control", "New"], "effects": [{"arm": "New", "to": "Ill", "hazard_ratio": 0.6}]}
    if model == "ageing":
        moves = [*RATES, transition("Well Dead", population=1), transition("Ill Dead", rate="age / 900")]
        return markov(moves, settings | {"population": _AGEING}, cycle=0.5, **cohort)
    return markov(RATES, settings, **cohort, **({"cycle": 0.5} if model == "cycles" else {}))


def _assert_same_cells(path, other):
    stored, fresh = (
        [cell for sheet in sheets(one).values() for row in sheet for cell in row if cell != ""]
        for one in (path, other)
    )
    assert fresh == [cell if isinstance(cell, str) else pytest.approx(cell, 1e-9, 1e-9) for cell in stored]
    assert "Yes" in stored and "NO" not in stored and "No: changed?" not in stored


@pytest.mark.slow
def test_a_tree_alone_follows_every_kind_of_input(libreoffice, tmp_path):
    path = written(_alone(), tmp_path)
    assert list(sheets(path))[:4] == ["Results", "Inputs", "Tree", "Checks"]
    assert not any(str(label).startswith("Horizon") for sheet in sheets(path).values() for label, *_ in sheet)
    _assert_same_cells(path, recalculate(libreoffice, path, {}))
    changes = {
        "cure": 0.8,
        "Probability of Ill → Dies": 0.35,
        "Cost of Operate → Operated": 1500,
        "Time of Ill → Dies": 6,
        "Discount rate": 0.08,
        "Discount rate for effects": 0.01,
        "Cost at the start (Operate)": 300,
    }
    changed = recalculate(libreoffice, path, changes)
    assert outcomes(changed, 2) == pytest.approx(estimates(_alone(0.8, 0.35, 1500, 6, 0.08, 0.01, 300)))
    death = 0.35 * 9000 * np.exp(-(0.08 + 3 * 0.06 + 2 * 0.01))
    assert outcomes(changed, 2)[:, 0] == pytest.approx([0.7 * death, 1800 + 0.05 * 625 + 0.2 * death])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"Probability of Wait → Ill": 0.6}, "The probabilities at a node"),
        ({"Probability of Ill → Dies": 1.2}, "The probabilities at a node"),
        ({"Time of Ill → Dies": -1}, "A time in the tree"),
    ],
)
def test_an_impossible_tree_gives_no_figure(change, reason, libreoffice, tmp_path):
    changed = recalculate(libreoffice, written(_alone(), tmp_path), change)
    for sheet in ("Results", "Tree"):
        assert any(str(label).startswith(reason) for label in rows(changed, sheet))
    assert not any(isinstance(cell, float) for cell in rows(changed, "Results")["Cost"])
    assert [row[2:4].count("NO") for row in sheets(changed)["Checks"]].count(1) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "tolerance"), [("cycles", 1e-9), ("ageing", 1e-9), ("continuous", 3e-3), ("records", 3e-3)]
)
def test_in_front_of_a_model_it_gives_the_products_results(model, tolerance, libreoffice, tmp_path):
    results = _before(model, _in_front())
    path = written(results, tmp_path)
    assert outcomes(path, 2) == pytest.approx(estimates(results), rel=tolerance)
    changes = {
        "Probability of New → Found": 0.55,
        "Cost at the start (New)": 12_000,
        "Discount rate": 0.09,
        "Discount rate for effects": 0.01,
        "Horizon": 3.2,
    }
    later = {} if model == "ageing" else {"Time until the model begins": 0.4}
    changed = recalculate(libreoffice, path, changes | later)
    wanted = _before(model, _in_front(0.55, 0.4 if later else 1.5), 12_000, 0.09, 0.01, 3.2)
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=tolerance)
    lines = sheets(changed)["Results"]
    first = [line[0] for line in lines].index("Cost by stream") + 2
    assert np.sum([line[1:3] for line in lines[first:]], axis=0) == pytest.approx(outcomes(changed, 2)[:, 0])


@pytest.mark.slow
def test_where_age_matters_another_duration_gives_no_figure(libreoffice, tmp_path):
    path = written(_before("ageing", _in_front()), tmp_path)
    _assert_same_cells(path, recalculate(libreoffice, path, {}))
    found = rows(recalculate(libreoffice, path, {"Time until the model begins": 3}), "Results")
    assert any("the patients' age cannot follow" in str(label) for label in found)
    assert not any(isinstance(cell, float) for cell in found["Cost"])


def test_rows_grow_with_branches_and_costs_alone_have_no_ratio(tmp_path):
    """Forty diamonds make 2^40 paths, and the last node has more branches than a formula can hold."""
    branches = [_branch(name, "0", cost=n) for n, name in enumerate(ODD_NAMES[:2], 1)]
    for step in range(40):
        branches.append(_branch(str(step), str(step + 1), probability=0.25, cost=100))
        branches.append(_branch(str(step), str(step + 1), rest=True))
    branches += [_branch("40", f"End {n}", probability=1 / 500, cost=n) for n in range(500)]
    path = written(npvcore.analyse(tree={"arms": ODD_NAMES[:2], "branches": branches}), tmp_path)
    found = sheets(path)
    assert rows(path, "Results")["Cost"][:2] == pytest.approx([1250.5, 1251.5])
    assert rows(path, "Results")["Cheapest"][0] == ODD_NAMES[0]
    assert len(found["Tree"]) < 2 * len(branches) + 20
    found["Checks"] = found["Checks"][: [row[0] for row in found["Checks"]].index("As exported")]
    words = " ".join(str(cell) for sheet in found.values() for row in sheet for cell in row)
    assert not [word for word in ("QALY", "ife-year", "ICER", "Willingness", "benefit") if word in words]
