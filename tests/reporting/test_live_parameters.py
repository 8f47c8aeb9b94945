"""A named parameter is changed in the live workbook, and LibreOffice must give what a rerun does."""

import html
import re
import zipfile

import numpy as np
import pytest
from helpers import analyse, progressive_trial, trial
from live_workbooks import outcomes, recalculate, rows, sheets, written
from markov_models import estimates, markov, transition

import npvcore
from npvcore._formulas.functions import FUNCTIONS, OPERATORS
from npvcore._reporting.live import cycle_trace
from npvcore._reporting.live.names import workbook_names

_MORTALITY = [[35, 0.00099], [45, 0.0026], [55, 0.0067], [65, 0.0193], [75, 0.0535], [85, 0.1548]]


def formulas_in(path):
    with zipfile.ZipFile(path) as book:
        parts = [book.read(name).decode() for name in book.namelist()]
    return [html.unescape(formula) for part in parts for formula in re.findall("<f>(.*?)</f>", part)]


def verdicts(path):
    return {row[0]: row[2] for row in sheets(path)["Checks"] if row[2] in ("Yes", "NO")}


def assert_no_figure(path, reason):
    results = rows(path, "Results")
    assert any(reason in label for label in results)
    assert not any(isinstance(cell, float) for cell in results["Cost"])


@pytest.mark.parametrize("basis", ["typed", "draws"])
def test_the_first_sheet_says_if_the_other_reports_are_by_the_draws(basis, tmp_path):
    cohort = {"cycle": 1, "moves": [transition("Well Dead", rate=0.2, se=0.1)]}
    results = npvcore.analyse(cohort=cohort, horizon=5, decision={"basis": basis})
    results.write_report(path := tmp_path / "live.xlsx", live=True)
    assert any("means of the draws" in label for label in rows(path, "Results")) == (basis == "draws")


def hip(mortality=_MORTALITY, **changes):
    """Of Briggs, Claxton and Sculpher (2006, ch. 3)."""
    parameters = {
        "start_age": 60,
        "male": 0,
        "log_shape": 0.3740968,
        "b_new": -1.344474,
        "revision_cost": 5294,
        "operative": 0.02,
        "shape": "exp(log_shape)",
        "level": "exp(-5.490935 - 0.0367022 * start_age + 0.768536 * male)",
        "hazard": "level * (cycle^shape - (cycle - 1)^shape)",
        "dies": "mortality(start_age + cycle)",
    }
    moves = [
        transition("Primary Dead", probability="operative"),
        transition("Primary Sound", rest=True),
        transition("Sound Revision", arm="Standard", probability="1 - exp(-hazard)"),
        transition("Sound Revision", arm="New", probability="1 - exp(-hazard * exp(b_new))"),
        transition("Sound Dead", probability="dies"),
        transition("Revision Dead", probability="operative + dies"),
        transition("Revision Revised", rest=True),
        transition("Revised Revision", probability=0.04),
        transition("Revised Dead", probability="dies"),
    ]
    return npvcore.analyse(
        parameters=parameters | changes,
        tables={"mortality": mortality},
        cohort={"arms": ["Standard", "New"], "cycle": 1, "counting": "end", "moves": moves},
        horizon=60,
        discount_rate=0.06,
        effect_discount_rate=0.015,
        compounding="annual",
        state_costs={"Revision": "revision_cost"},
        utilities={"Primary": 0, "Sound": 0.85, "Revision": 0.3, "Revised": 0.75},
        arms={"Standard": {"initial_cost": 394}, "New": {"initial_cost": 579}},
    )


@pytest.mark.slow
def test_the_hip_model_has_its_published_ratio_and_follows_its_parameters_and_table(libreoffice, tmp_path):
    path = written(hip(), tmp_path)
    assert round(rows(path, "Results")["ICER: cost per QALY gained, or saved per QALY lost"][1]) == 2198
    row = 1 + [row[0] for row in sheets(path)["Tables"]].index(75)
    changes = {"start_age": 52, "male": 1, "log_shape": 0.45, "revision_cost": 7000}
    changed = recalculate(
        libreoffice, path, changes, {("Tables", f"A{row}"): 72, ("Tables", f"B{row}"): 0.08}
    )
    wanted = hip([*_MORTALITY[:4], [72, 0.08], _MORTALITY[5]], **changes)
    assert outcomes(changed, 2) == pytest.approx(estimates(wanted), rel=1e-9)
    assert set(verdicts(changed).values()) == {"Yes"}
    unsorted = recalculate(libreoffice, path, {}, {("Tables", f"A{row}"): 50})
    assert_no_figure(unsorted, "The keys of a look-up table do not rise")


def sick_sicker(**changes):
    """Of Alarid-Escudero et al. (2023)."""
    parameters = {"r_die": 0.002, "hr1": 3, "hr2": 10, "hr_b": 0.6, "c1": 4000, "c_a": 12_000, "u_a": 0.95}
    moves = [
        transition("Healthy Sick", rate=0.15),
        transition("Sick Healthy", rate=0.5),
        transition("Sick Sicker", rate=0.105),
        transition("Healthy Dead", rate="r_die"),
        transition("Sick Dead", rate="r_die * hr1"),
        transition("Sicker Dead", rate="r_die * hr2"),
    ]
    effects = [{"arm": arm, "from": "Sick", "to": "Sicker", "hazard_ratio": "hr_b"} for arm in ("B", "AB")]
    rules = {"cycle": 1, "competing": "death_first", "counting": "darth_2023"}
    return npvcore.analyse(
        parameters=parameters | {"r": 0.03} | changes,
        cohort={"arms": ["Standard", "A", "B", "AB"], "moves": moves, "effects": effects, **rules},
        horizon=75,
        discount_rate="r",
        compounding="annual",
        state_costs={"Healthy": 2000, "Sick": "c1", "Sicker": 15_000},
        utilities={"Healthy": 1, "Sick": 0.75, "Sicker": 0.5},
        arms={arm: {"utilities": {"Sick": "u_a"}} for arm in ("A", "AB")},
        schedule=[
            {"name": f"Drug {drug}", "arm": arm, "state": state, "cost": cost}
            for drug, cost in (("A", "c_a"), ("B", 13_000))
            for arm in (drug, "AB")
            for state in ("Sick", "Sicker")
        ],
    )


@pytest.mark.slow
def test_sick_sicker_has_its_published_costs_and_follows_its_parameters(libreoffice, tmp_path):
    path = written(sick_sicker(), tmp_path)
    assert outcomes(path, 4)[:, 0].round().tolist() == [151_580, 284_805, 259_100, 378_875]
    changes = {"r_die": 0.004, "hr2": 6, "hr_b": 0.8, "c1": 5000, "c_a": 9000, "u_a": 0.85, "r": 0.05}
    changed = recalculate(libreoffice, path, changes)
    assert outcomes(changed, 4) == pytest.approx(estimates(sick_sicker(**changes)), rel=1e-9)
    impossible = recalculate(libreoffice, path, {"hr1": -1})
    assert_no_figure(impossible, "A formula gives an impossible value")
    assert verdicts(impossible)["Rate of Sick → Dead is possible"] == "NO"


def timed(counting="half", horizon=6, **changes):
    """With a formula of time in every kind of place that takes one."""
    parameters = {"fade": 0.3, "price": 900, "ill": 0, "early": 2, "seen": 30}
    parameters |= {"fresh": "exp(-fade * state_cycle)", "both": "fresh * (1 + time / 10)"}
    moves = [
        transition("First Well", probability="0.3 + 0.2 * fresh"),
        transition("Well Ill", rate="0.2 + both / 5"),
        transition("Well Dead", probability="risk(age)"),
        transition("Ill Well", count="seen"),
        transition("Ill Ill", count=70),
        transition("Ill Dead", rate="ifelse(state_cycle <= early, 0.4, 0.1)"),
        transition("Ill Dead", rate="sqrt(1.1 - state_cycle / 2) / 9", clock="state", until=1),
    ]
    effects = [{"arm": "New", "from": "Well", "hazard_ratio": "1 - exp(-fade * cycle) / 2", "until": 3.2}]
    start = {"First": 0.3, "Well": "0.7 - ill", "Ill": "ill"}
    in_ill = {"state": "Ill", "clock": "state"}
    settings = {
        "parameters": parameters | changes,
        "tables": {"risk": [[60, 0.01], [62.5, 0.03]]},
        "population": {"age": 60, "sex": 0.5, "utility_by_age": True},
        "horizon": horizon,
        "state_costs": {"First": "price * state_cycle", "Well": "price * 1.05^time", "Ill": "5000 * both"},
        "utilities": {"First": 0.8, "Well": "0.9 - 0.002 * (age - 60)", "Ill": "0.7 - fresh / 4"},
        "arms": {"New": {"state_costs": {"Well": "price / 2", "First": "price * cycle"}}},
        "transition_costs": [
            {"from": "Well", "to": "Ill", "cost": "3 * price + 10 * cycle"},
            {"from": "Ill", "to": "Dead", "cost": "9 * price * fresh"},
        ],
        "schedule": [
            {"name": "Drug", "arm": "New", "cost": "price * fresh", "per": "month", "until": 2.2},
            {"name": "Drug", "arm": "New", "cost": 400, "per": "month", "after": 2.2},
            {"name": "Patent", "cost": "price * sqrt(8 - time)", "state": "Well", "after": 0.7},
            {"name": "Care", "cost": "price + 50 * cycle", "until": 1.25, **in_ill},
            {"name": "Visits", "cost": "price * both", "utility": "fresh / 20", "after": 0.5, **in_ill},
            {"name": "Scan", "cost": "price * cycle", "at": 0.75, **in_ill},
            {"name": "Review", "cost": "price * both", "at": 1, **in_ill},
            {"name": "Screen", "cost": "price * both", "utility": "-time / 100", "at": 2.3},
            {"name": "Last", "cost": "price * cycle", "at": 6},
            {"name": "Funeral", "cost": "price * (1 + time)", "to": "Dead"},
        ],
    }
    cohort = {"cycle": 0.5, "counting": counting, "start": start, "effects": effects}
    return markov(moves, settings, arms=["Control", "New"], **cohort)


@pytest.mark.slow
@pytest.mark.parametrize("counting", ["start", "half", "end", "simpson", "darth_2023", [0.4, *[1] * 14, 0.6]])
def test_formulas_of_time_follow_a_change_under_each_half_cycle_rule(counting, libreoffice, tmp_path):
    results = timed(counting)
    path = written(results, tmp_path)
    assert outcomes(path, 2) == pytest.approx(estimates(results), rel=1e-9)
    changes = {"fade": 0.5, "price": 700, "ill": 0.25, "early": 3, "seen": 12}
    changed = recalculate(libreoffice, path, changes | {"Horizon": 7.3})
    assert outcomes(changed, 2) == pytest.approx(estimates(timed(counting, 7.3, **changes)), rel=1e-9)
    assert set(verdicts(changed).values()) == {"Yes"}


def ageing(slope):
    moves = [transition("Well Ill", probability="0.3 + slope * cycle"), transition("Ill Dead", rate=0.2)]
    effects = [{"arm": "New", "hazard_ratio": 0.7}]
    settings = {"parameters": {"slope": slope}, "horizon": 10}
    return markov(moves, settings, cycle=1, arms=["Control", "New"], effects=effects)


@pytest.mark.slow
def test_a_formula_of_time_may_be_impossible_only_past_the_horizon(libreoffice, tmp_path):
    steep = written(ageing(0.06), tmp_path)
    assert rows(steep, "Inputs")["Horizon (years)"][5] == "The traces end at 10 years."
    path = written(ageing(0.01), tmp_path)
    changed = recalculate(libreoffice, path, {"slope": 0.06})
    assert outcomes(changed, 2) == pytest.approx(estimates(ageing(0.06)), rel=1e-9)
    assert_no_figure(recalculate(libreoffice, path, {"slope": -0.04}), "A formula gives an impossible value")


def beside_records(**changes):
    parameters = {"kg": 75, "mg_price": 6, "monthly": "2 * ceiling(kg / 10) * mg_price", "u": 0.5, "hr": 0.8}
    return analyse(
        progressive_trial(),
        parameters=parameters | changes,
        schedule=[{"name": "Drug", "arm": "New", "state": "Well", "cost": "monthly", "per": "month"}],
        utilities={"Well": "min(1, u + 0.3)", "Ill": "u"},
        outside_arms=[{"name": "Rival", "like": "Control", "moves": [transition("Well Ill", ratio="hr")]}],
        state_costs={"Ill": "9000 * hr"},
    )


@pytest.mark.slow
def test_beside_records_a_price_follows_and_a_comparators_ratio_is_fixed(libreoffice, tmp_path):
    path = written(beside_records(), tmp_path)
    changes = {"kg": 92, "mg_price": 80, "u": 0.4}
    changed = recalculate(libreoffice, path, changes)
    assert outcomes(changed, 3) == pytest.approx(estimates(beside_records(**changes)), rel=3e-3)
    assert_no_figure(recalculate(libreoffice, path, {"hr": 0.7}), "A fixed parameter or table was changed")


def with_fixed(moves, settings=None, **cohort):
    keys = {"parameters": {"a": 0.5, "b": "a * size(1)", "c": 100}, "tables": {"size": [[0, 3]]}}
    keys["state_costs"] = {"Well": "c * a", "Ill": 6000}
    return markov([*moves, transition("Ill Dead", rate=0.2)], keys | (settings or {}), **cohort)


_LIFE = {"life_table": "us-2014", "age": 60, "sex": 0.5}
_FIXED = {
    "continuous time": lambda: with_fixed([transition("Well Ill", rate="b / 5")]),
    "a start in continuous time": lambda: with_fixed(
        [transition("Well Ill", rate=0.3)], start={"Well": "b / 2", "Ill": "1 - b / 2"}
    ),
    "a gamma curve": lambda: with_fixed(
        [transition("Well Ill", family="gamma", parameters={"shape": "b", "rate": 0.5})],
        cycle=1,
    ),
    "the mortality ratio": lambda: with_fixed(
        [transition("Well Ill", rate=0.3), transition("Well Dead", population=1)],
        {"population": _LIFE | {"mortality_ratio": "b"}},
        cycle=1,
    ),
}


@pytest.mark.parametrize("name", _FIXED)
def test_all_that_reaches_a_fixed_value_is_shown_as_fixed_and_is_watched(name, tmp_path):
    results = _FIXED[name]()
    path = written(results, tmp_path)
    inputs = rows(path, "Inputs")
    assert [name for name in "abc" if "Fixed, since" in inputs[name][5]] == ["a", "b"]
    assert {f"{name} is as it was exported" for name in ("a", "b", "size")} <= set(verdicts(path))
    assert outcomes(path, 1) == pytest.approx(estimates(results), rel=3e-3)


@pytest.mark.slow
def test_a_change_of_a_fixed_table_gives_no_figure(libreoffice, tmp_path):
    settings = {"parameters": {"c": 100}, "tables": {"size": [[0, 0.3]]}, "state_costs": {"Ill": "c"}}
    results = markov([transition("Well Ill", rate="size(1)"), transition("Ill Dead", rate=0.2)], settings)
    path = written(results, tmp_path)
    row = 1 + [row[1] for row in sheets(path)["Tables"]].index(0.3)
    changed = recalculate(libreoffice, path, {}, {("Tables", f"B{row}"): 0.4})
    assert_no_figure(changed, "A fixed parameter or table was changed")


def test_a_trace_of_values_has_the_prices_that_depend_on_time_and_fixes_their_parameters(
    monkeypatch, tmp_path
):
    monkeypatch.setattr(cycle_trace, "_MOST_CELLS", 0)
    prices = {"state_costs": {"Ill": "c * state_cycle", "Well": "d"}, "utilities": {"Well": "1 - time / 50"}}
    items = [{"name": "Drug", "cost": "c * sqrt(12.5 - time)", "per": "month"}]
    results = markov(settings={"parameters": {"c": 100, "d": 50}, "schedule": items, **prices}, cycle=0.1)
    path = written(results, tmp_path)
    assert outcomes(path, 1) == pytest.approx(estimates(results), rel=3e-3)
    assert [label for label in verdicts(path) if "exported" in label] == ["c is as it was exported"]


@pytest.mark.slow
def test_a_change_that_makes_another_model_gives_no_figure(libreoffice, tmp_path):
    moves = [transition("Well Ill", rate=0.3), transition("Ill Dead", population="smr")]
    settings = {"parameters": {"smr": 1, "ill": 0.2, "well": 0.8}, "population": _LIFE}
    cohort = {"cycle": 1, "start": {"Well": "well", "Ill": "ill"}, "effects": [{"hazard_ratio": 0.5}]}
    path = written(markov(moves, settings, **cohort), tmp_path)
    assert set(verdicts(path).values()) == {"Yes"}
    changed = recalculate(libreoffice, path, {"smr": 3, "ill": 0.3})
    assert_no_figure(changed, "See Checks")
    assert [label for label, verdict in verdicts(changed).items() if verdict == "NO"] == [
        "The starting shares add up to 1",
        "Mortality ratio of Ill → Dead is on the same side of 1",
    ]


_AWKWARD = [
    *("c1", "r", "C", "rc", "hr2", "tax2020", "R1C1", "r2_d2", "e5", "TRUE", "false", "_x", "Print_Area"),
    *(
        "dose",
        "Dose",
        "DOSE",
        "par_Dose",
        "par_c1",
        "größe",
        "β",
        "体重",
        "long" * 19 + "a",
        "long" * 19 + "b",
    ),
    *("horizon", "Threshold", "discount_rate", "cost_1", "continuous_costs", "severity_weight"),
    *("rate", "sum", "index", "pi"),
]


def test_names_are_ones_that_excel_takes_and_are_kept_where_they_can_be():
    names = workbook_names(_AWKWARD)
    assert len({name.lower() for name in names.values()}) == len(_AWKWARD)
    kept = {name for name in names if names[name] == name}
    assert kept == {"dose", "par_Dose", "par_c1", "rate", "sum", "index", "pi"}
    assert all(re.fullmatch(r"par_\w+", names[name], re.ASCII) for name in names.keys() - kept)


@pytest.mark.slow
def test_awkward_names_each_have_a_cell_and_labels_stay_text(libreoffice, tmp_path):
    def model(values):
        texts = {"label": "=1+1", "unit": "=2+2", "source": "=3+3"}
        parameters = {name: {"value": value, **texts} for name, value in zip(_AWKWARD, values, strict=True)}
        items = [{"name": name, "cost": f"{name} * {n} * t1(0)"} for n, name in enumerate(_AWKWARD, 1)]
        return analyse(trial(40), parameters=parameters, tables={"t1": [[0, 1000]]}, schedule=items)

    values = np.arange(1.0, len(_AWKWARD) + 1)
    path = written(model(values), tmp_path)
    changes = {f"{name}: =1+1 (=2+2)": value for name, value in zip(_AWKWARD, values[::-1], strict=True)}
    changed = recalculate(libreoffice, path, changes)
    assert outcomes(changed, 2) == pytest.approx(estimates(model(values[::-1])), rel=3e-3)
    assert rows(changed, "Inputs")["c1: =1+1 (=2+2)"][5].strip() == "Named par_c1_2 here · =3+3"
    assert not any(text in formula for formula in formulas_in(path) for text in ("1+1", "2+2", "3+3"))


_BY_HAND = {
    "-x^2": -9,
    "(-x)^2": 9,
    "2^-x": 0.125,
    "x - (y - 1)": 3.9,
    "x / (y * 5)": 6,
    "zero^zero + 0^zero + zero^0 + zero^x": 3,
    "ifelse(zero, 1 / zero, 7) + ifelse(x > y, 1, ln(-x))": 8,
    "(x > y) + (x < y) + 2 * (x * y == 0.3) + (x * y > 0.3) + (x != 3) + min(x >= 3, 5)": 4,
    "ceiling(1.1 * 100 / 10) + floor(0.3 / y) + floor(-y) + ceiling(-1.5)": 12,
    "steps(0.3 / y) + steps(x - y) + steps(1000)": 50,
    "rescale_prob(1, x, zero) + rescale_prob(1, 1, x) + prob_to_rate(zero)": 1,
    "exp(-1000 * x) + 1": 1,
}
_STEPS = [[-2, 0.5], [0.2, 10], [3, 20]]


def _random_formula(rng, depth):
    if not depth or rng.random() < 0.1:
        return str(rng.choice(["x", "y", "zero", "y", "2", "0.25", "1"]))
    name = str(rng.choice([*FUNCTIONS, *OPERATORS, "steps"]))
    _, fewest, most = (FUNCTIONS | OPERATORS).get(name, (None, 1, 1))
    parts = [_random_formula(rng, depth - 1) for _ in range(rng.integers(fewest, min(most, 4) + 1))]
    if name in OPERATORS:
        return f"(-{parts[0]})" if name == "neg" else f"({parts[0]} {name} {parts[1]})"
    return f"{name}({', '.join(parts)})"


def _calculator(formulas, **values):
    """Each formula is a parameter."""
    parameters = values | {f"f_{n}": text for n, text in enumerate(formulas)}
    return markov(settings={"parameters": parameters, "tables": {"steps": _STEPS}}, cycle=4)


def _values(path, count):
    found = rows(path, "Inputs")
    cells = [found[f"f_{n}"][0] for n in range(count)]
    return [cell if isinstance(cell, float) else np.nan for cell in cells]


@pytest.mark.slow
def test_formulas_that_a_spreadsheet_would_read_otherwise_give_what_they_do_by_hand(libreoffice, tmp_path):
    path = written(_calculator(_BY_HAND, x=5, y=0.2, zero=0), tmp_path)
    changed = recalculate(libreoffice, path, {"x": 3, "y": 0.1})
    assert _values(changed, len(_BY_HAND)) == pytest.approx(list(_BY_HAND.values()), rel=1e-12)


@pytest.mark.slow
def test_random_and_very_long_formulas_give_npvcores_numbers_and_are_undefined_alike(libreoffice, tmp_path):
    rng = np.random.default_rng(5)
    typed = {"x": 3, "y": 0.1, "zero": 0}
    scope = _calculator([], **typed)._analysis.settings.scope
    drawn = (_random_formula(rng, rng.integers(1, 5)) for _ in range(900))
    formulas = [text for text in drawn if not np.isnan(scope.formula(text).at({}))]
    formulas += [
        "apply_odds_ratio(" * 50 + "y" + ", 1.05)" * 50,
        "rescale_prob(y, 2, " * 40 + "x" + ")" * 40,
        "max(" + ", ".join(f"apply_odds_ratio(rescale_prob(y, x, {n}), x)" for n in range(30)) + ")",
    ]
    assert all(any(f"{name}(" in text for text in formulas) for name in FUNCTIONS)
    path = written(_calculator(formulas, **typed), tmp_path)
    for formula in formulas_in(path):
        depths = np.cumsum([(letter == "(") - (letter == ")") for letter in formula])
        assert len(formula) < 8192 and depths.max() <= 64
    for values in (typed, {"x": -1.7, "y": 0.8, "zero": 0}):
        given = {name: np.asarray(float(value)) for name, value in values.items()}
        wanted = [float(scope.formula(text).at(given)) for text in formulas]
        found = _values(recalculate(libreoffice, path, values), len(formulas))
        assert dict(zip(formulas, found, strict=True)) == pytest.approx(
            dict(zip(formulas, wanted, strict=True)), rel=1e-9, abs=1e-12, nan_ok=True
        )
