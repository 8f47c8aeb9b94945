"""A panel past its data and inside other models, against matrix exponentials in fine steps."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from live_workbooks import outcomes, recalculate, written
from panel_trials import COSTS, DIAGRAM, RATES, STATES, generator, paths, visits
from scipy.linalg import expm

import npvcore
from npvcore._analysis.results.alternatives import by_assumption
from npvcore._analysis.results.variants import variants

ARMS, STEP, RATE = ("Control", "New"), 0.02, 0.03
TABLE = pd.read_csv(Path(npvcore.__file__).parent / "_data/life_tables/us-2014.csv")
OF_WOMEN = -np.log1p(-TABLE[TABLE.sex == "female"].qx.to_numpy())
WOMEN = {"life_table": "us-2014", "age": 75, "sex": 1.0}
MILD = {arrow: rate / 3 for arrow, rate in RATES.items()}
ROWS = visits(paths(400, 1, MILD, effect=0.3), 1, costs=COSTS)
ROWS = ROWS.assign(age=np.where(ROWS.x > 0, 80, 60), sex="female")
UTILITIES = np.array([0.9, 0.5, 0])


def analysed(rows=ROWS, **keys):
    usual = {"data": {"layout": "panel"}, "diagram": DIAGRAM, "horizon": 25, "extrapolation": {"start": 4}}
    usual |= {"population": WOMEN, "discount_rate": RATE, "utilities": {"Well": 0.9, "Ill": 0.5}}
    keys = {key: value for key, value in (usual | keys).items() if value is not None}
    return npvcore.analyse(rows, time_unit="years", **keys)


def figures(results, arm, part="estimate"):
    found = results.to_dict()["arms"][arm]
    return np.array([found[name][part] for name in ("npv", "qaly", "life_years")])


def stepped(results, arm, age=75, start=None, since=0.0, factor=lambda time: 1, ratio=1, terms=None):
    """Cost, QALYs and life-years, from the fitted intensities and costs and nothing else."""
    analysis, arm = results._analysis.trial, ARMS.index(arm)
    route, given, arrows = analysis.panel, analysis.settings.extrapolation, analysis.diagram.arrows
    rates = [route.fit.rates(one, route.terms[:1] if terms is None else terms)[0] for one in (0, 1)]
    first = ROWS[ROWS.arm == ARMS[arm]].groupby("id").state.first()
    shares = np.array([state == start if start else (first == state).mean() for state in STATES], float)
    costs, total = route.costs.values[arm, :, 0], np.zeros(3)
    for time in np.arange(since + STEP / 2, analysis.horizon, STEP):
        period, is_past = np.searchsorted(route.fit.model.periods, time), given and time > given.start
        waned = np.interp(time, given.waning, [0, 1]) if is_past and given.waning else 0
        now = ((1 - waned) * rates[arm][period] + waned * rates[0][period]) * factor(time)
        now = dict(zip(arrows, now, strict=True))
        if is_past and given.cure and time > given.cure.after:
            now = {ends: rate * (ends[0] != given.cure.state) for ends, rate in now.items()}
        for state in STATES[:2] if is_past and age else ():
            now[state, "Dead"] = max(now.get((state, "Dead"), 0), ratio * OF_WOMEN[int(age + time)])
        half = expm(generator(now) * STEP / 2)
        alive, after = shares @ half * [1, 1, 0], shares @ half @ half
        cost = alive @ costs * STEP + (after - shares)[2] * costs[2]
        total += np.array([cost, alive @ UTILITIES * STEP, alive.sum() * STEP]) * np.exp(
            RATE * (since - time)
        )
        shares = after
    return total


@cache
def usual():
    return analysed()


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"extrapolation": {"start": 0}, "model": {"periods": [2]}},
        {"extrapolation": {"start": 4, "waning": [3, 9], "wanes_to": "Control"}, "model": {"periods": [2]}},
        {"extrapolation": {"start": 4, "cure": {"state": "Well", "after": 2}}},
        {"extrapolation": {"start": 1, "cure": {"state": "Ill", "after": 6}}, "model": {"periods": [3]}},
        {"diagram": {"states": STATES, "transitions": [one for one in RATES if one != ("Well", "Dead")]}},
    ],
)
def test_a_lifetime_is_that_of_fine_steps(keys):
    results = analysed(**keys)
    for arm in ARMS:
        assert figures(results, arm) == pytest.approx(stepped(results, arm), rel=1e-3)


def test_each_patient_has_the_floor_of_their_own_age_where_it_is_a_covariate():
    model = {"method": "regression", "covariates": ["age"]}
    results = analysed(model=model, population=WOMEN | {"age": "age"})
    ages, terms = ROWS.groupby("id").age.first().to_numpy(), results._analysis.panel.terms
    each = {age: stepped(results, "New", age, terms=terms[ages == age][:1]) for age in (60, 80)}
    assert figures(results, "New") == pytest.approx(np.mean([each[age] for age in ages], 0), rel=1e-3)
    old = results.revised(model=model | {"profile": {"age": 80}})
    assert figures(old, "New") == pytest.approx(each[80], rel=1e-3)


@pytest.mark.parametrize("time", [2.0, 10.0])
def test_the_cost_to_come_from_a_later_start(time):
    found = usual().future_cost(time).set_index(["arm", "state"]).estimate
    assert found["New", "Ill"] == pytest.approx(stepped(usual(), "New", 75, "Ill", time)[0], rel=1e-3)


def test_drift_and_turning_add_their_variances_and_move_no_estimate():
    def added(**keys):
        results = analysed(extrapolation={"start": 4, **keys})
        assert figures(results, "New") == pytest.approx(figures(usual(), "New"))
        return figures(results, "New", "se") ** 2 - figures(usual(), "New", "se") ** 2

    def slope(shift=lambda time: 0, ratio=0):
        moved = stepped(usual(), "New", factor=lambda time: 1 + 1e-5 * shift(time), ratio=1 + 1e-5 * ratio)
        return (moved - still) / 1e-5

    still, edges = stepped(usual(), "New"), np.geomspace(4, 25, 13)
    turned = slope(lambda time: np.log(max(time / 4, 1)))
    assert added(turning=0.4) == pytest.approx(0.4**2 * (1.25 * turned**2 + slope(ratio=0.5) ** 2), rel=0.03)
    shifted = np.array([slope(since.__lt__) for since in np.sqrt(edges[1:] * edges[:-1]).tolist()])
    assert added(drift=0.4) == pytest.approx(0.4**2 * np.diff(np.log(edges)) @ shifted**2, rel=0.03)


def test_errors_for_a_lifetime_are_the_slopes_by_a_patients_weight_and_the_bootstraps():
    keys = {"extrapolation": {"start": 4, "waning": [3, 9], "wanes_to": "Control"}}
    few = ROWS[ROWS.id < 60]

    def weighted(weights):
        return analysed(few.assign(w=weights), model={"weights": "w"}, **keys)._analysis.outcomes[1]

    found = weighted(1.0)
    slopes = [(weighted(1 + 1e-3 * (few.id == one)).estimate - found.estimate) / 1e-3 for one in range(60)]
    assert found.se == pytest.approx(np.linalg.norm(slopes, axis=0), rel=0.01)
    resampled = analysed(**keys, inference={"bootstrap": 200})
    assert figures(resampled, "New", "se") == pytest.approx(figures(analysed(**keys), "New", "se"), rel=0.15)


SPANS = [{"horizon": 4, "extrapolation": None, "population": None}, {"population": None}]


@pytest.mark.parametrize("span", SPANS)
def test_a_tree_mixes_the_results_from_each_state(span):
    ends = [("A", "Well", "Control", 0.7), ("A", "Ill", "New", 0.3), ("B", "Ill", "New", 1.0)]
    branches = [
        {"from": root, "to": root + state, "state": state, "arm": arm, "probability": chance}
        for root, state, arm, chance in ends
    ]
    results = analysed(tree={"arms": ["A", "B"], "branches": branches}, **span)
    plain = analysed(**span, model={"start_state": "Ill"})
    want = sum(chance * stepped(plain, arm, None, state) for _, state, arm, chance in ends[:2])
    assert figures(results, "A") == pytest.approx(want, rel=1e-3)
    assert figures(results, "B", "se") == pytest.approx(figures(plain, "New", "se"))


@pytest.mark.parametrize("span", SPANS)
def test_an_external_comparator_multiplies_an_intensity(span):
    rivals = [
        {"name": name, "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": ratio}]}
        for name, ratio in (("Same", 1), ("Half", 0.5))
    ]
    results = analysed(outside_arms=rivals, **span)
    assert figures(results, "Same", "se") == pytest.approx(figures(results, "Control", "se"), rel=1e-3)
    want = stepped(results, "Control", None, factor=lambda time: np.array([0.5, 1, 1, 1]))
    assert figures(results, "Half") == pytest.approx(want, rel=1e-3)


def test_an_external_comparator_has_each_items_use_in_its_own_states():
    """Beds are used in proportion to the cost, and scans alike in both living states."""
    rows = ROWS.assign(beds=ROWS.cost / 500, scans=ROWS.groupby("id").time.diff().fillna(0)).drop(
        columns="cost"
    )
    half = {"name": "Half", "like": "Control", "moves": [{"from": "Well", "to": "Ill", "ratio": 0.5}]}
    keys = {"outside_arms": [half], "population": None}
    counted = analysed(
        rows,
        data={"layout": "panel", "use": {"Bed": "beds", "Scan": "scans"}},
        unit_costs=[{"item": "Bed", "cost": "bed"}, {"item": "Scan", "cost": 0}],
        parameters={"bed": {"value": 500}},
        **keys,
    )
    assert figures(counted, "Half") == pytest.approx(figures(analysed(**keys), "Half"))
    dearer = counted.revised(unit_costs=[{"item": "Scan", "cost": 100}])
    cost, _, years = figures(dearer, "Half") - figures(counted, "Half") * [1, 0, 0]
    assert cost == pytest.approx(100 * years, rel=1e-3)
    for results in (counted, dearer):
        analysis = results._analysis
        assert (analysis.prices[2].use(analysis.layout) @ analysis.values[2])[1] == pytest.approx(
            years, rel=1e-3
        )


def test_ratios_of_endpoints_are_powers_and_need_their_correlation():
    forward = {arrow: rate for arrow, rate in MILD.items() if arrow != ("Ill", "Well")}
    ratio = {"ratio": 0.7, "lower": 0.5, "upper": 0.98}
    rival = {"name": "Rival", "like": "Control", "progression_free": ratio, "survival": ratio}
    rows, diagram = (
        visits(paths(300, 2, forward, ill_at_start=0), 2),
        DIAGRAM | {"transitions": list(forward)},
    )
    with pytest.raises(npvcore.InputError, match="need the correlation"):
        analysed(rows, diagram=diagram, outside_arms=[rival])
    results = analysed(rows, diagram=diagram, outside_arms=[rival | {"correlation": 0.5}], population=None)
    found = results.probabilities([2, 15]).set_index(["arm", "state"]).estimate.sort_index()
    assert found["Rival", "Well"].values == pytest.approx(found["Control", "Well"].values ** 0.7, rel=1e-3)


def test_scenarios_subgroups_and_the_budget_are_the_analyses_that_they_stand_for():
    results = analysed(
        ROWS.assign(sex=np.where(ROWS.id % 4 < 2, "female", "male")),
        scenarios={"Two": {"model": {"periods": [2]}}},
        model={"subgroups": "sex"},
        budget={"patients": [10], "shares": {"New": [1]}},
        decision={"reference": "Control", "severity": True},
    )
    for kind, same in (
        ("scenarios", analysed(model={"periods": [2]})),
        ("subgroups", analysed(ROWS[ROWS.id % 4 < 2])),
    ):
        assert variants(results._analysis, kind)[0].outcome.values == pytest.approx(same._analysis.values)
    first_year = analysed(horizon=1, discount_rate=0)
    impact = figures(first_year, "New")[0] - figures(first_year, "Control")[0]
    assert results.table("budget").set_index("Stream").loc["Total impact"].iloc[0] == pytest.approx(
        10 * impact
    )
    left = results.table("shortfall")["Reference arm's QALYs"][0]
    assert left == pytest.approx(figures(results, "Control")[1])


def test_the_recommended_lifetime_and_its_what_ifs_speak_of_no_curve(tmp_path):
    results = analysed(horizon=4, extrapolation=None, population=None).extrapolated()
    assert "The life table is a floor" in results.table("choices").to_string()
    tried = {one.choice: one.analysis for one in by_assumption(results._analysis)}
    assert list(tried) == ["Periods", "Life table", "Waning"]
    assert tried["Life table"].values == pytest.approx(
        results.revised(population={"mortality_ratio": 2})._analysis.values
    )
    assert len(tried["Periods"].panel.fit.model.periods) == 1
    for name in ("fits", "curve_parameters", "back_test"):
        with pytest.raises(npvcore.InputError, match="visits"):
            results.table(name)
    results.write_report(tmp_path / "brief.html", brief=True)
    said = re.sub("(?s)<script.*?</script>", "", (tmp_path / "brief.html").read_text()) + repr(results)
    assert "can overstate" in said and not re.search("fitted curves|families", said)


@pytest.mark.parametrize("span", [SPANS[0], {"extrapolation": {"waning": [3, 9], "wanes_to": "Control"}}])
def test_the_live_workbook_follows_a_new_rate(span, libreoffice, tmp_path):
    results = analysed(**span, state_costs={"Ill": 2000})
    path = recalculate(libreoffice, written(results, tmp_path), {"Discount rate": 0.06})
    want = [figures(results.revised(discount_rate=0.06), arm) for arm in ARMS]
    assert outcomes(path, 2) == pytest.approx(np.array(want), rel=1e-3)
