"""What must hold under any combination of settings. NPVCORE_COHORTS=2000 draws more than the usual few."""

import html
import os
from dataclasses import replace
from functools import lru_cache, partial
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from drawn import Dice, draw, draw_admissions, settings_for, with_formulas, with_numbers
from helpers import flat, mentions
from pptx import Presentation
from python_calamine import CalamineWorkbook

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.curves import cumulative_streams
from npvcore._decision import ratio
from npvcore._reporting import result_json
from npvcore._settings.parsing import parse
from npvcore._words import money

pytestmark = pytest.mark.slow
FIRST = int(os.environ.get("NPVCORE_FIRST_SEED", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("NPVCORE_COHORTS", 12)))
DRAWS_A_SEED, MOST_PASSED_OVER = 20, 10
SECTIONS = ("valuation", "model", "extrapolation", "population")
STATES = {"Well": "Zeta", "Ill": "Alpha", "Course": "Mu", "Dead": "End 2", "Gone": "Died"}
LEVELS = {"Usual": "Z", "Novel": "Placebo", "Third": "B", "early": "c", "middle": "a", "late": "b"}
UNUSED_POPULATION = ("mortality is not used", "nothing changes with the life table")


@pytest.fixture(scope="module", params=SEEDS)
def seed(request):
    return request.param


def attempt(case):
    """The results, or None for a refusal."""
    try:
        return case.run()
    except npvcore.InputError as error:
        assert ". " in str(error), "a refusal gives a cause and then a remedy"
        return None


@lru_cache(32)
def tried(number):
    return (case := draw(number)), attempt(case)


def first(seed, prepare):
    """What `prepare` makes of the first of the seed's draws that suits it. Of any other it makes None.

    So every seed tests something, whatever joins the draw.
    """
    drawn = map(tried, range(seed * DRAWS_A_SEED, (seed + 1) * DRAWS_A_SEED))
    for case, results in islice(((case, results) for case, results in drawn if results), MOST_PASSED_OVER):
        if prepared := prepare(case, results):
            return prepared
    pytest.fail("Too many draws were refused, or did not suit the test.")


@lru_cache(1)
def analysed(seed):
    return first(seed, lambda case, results: (case, results, figures(results)))


def figures(results):
    """The JSON without the checks, which would take most of the time."""
    return result_json.figures_json(results._analysis)


def said(results):
    return {*results.warnings, *results._analysis.findings.notes}


def differences(got, want, only=("estimate", "se"), rel=1e-5):
    """Errors get more room: past the data they come from finite differences."""
    got, want = flat(got), flat(want)
    found = {}
    for key, value in want.items():
        if part := next((part for part in only if part in key.split("/")), None):
            room = pytest.approx(
                value or 0,
                rel=rel if part == "estimate" else 100 * rel,
                abs=1e-5 if part == "estimate" else 1e-3,
            )
            if got.get(key, "absent") != (value if value is None else room):
                found[key] = (got.get(key, "absent"), value)
    return dict(list(found.items())[:4])


def test_few_draws_are_refused():
    refused = [number for number in range(40) if attempt(draw(number)) is None]
    assert len(refused) <= 10


def test_units_order_ids_and_names_change_nothing(seed):
    (case, results, want), dice = analysed(seed), Dice(seed, 1)
    if "inference" in case.settings:  # The ids set the order in which a bootstrap draws.
        case = case.with_keys(inference=None)
        want = figures(case.run())
    ids = dict(zip(case.stays.id.unique(), dice.random.permutation(case.stays.id.nunique()), strict=True))

    def shuffled(rows):
        rows = rows.assign(id=[f"P{ids[one]}" for one in rows.id])
        if "to" in rows:  # The order of the file settles that of stays that begin together.
            key = rows.groupby(["id", "start"]).ngroup()
            return rows.iloc[np.argsort(dice.random.permutation(key.max() + 1)[key], kind="stable")]
        return rows.iloc[dice.random.permutation(len(rows))]

    # Where a model's events cannot carry its terms, what is given up depends on which level is the first.
    is_thin = any(mentions(results.warnings, words) for words in ("left out there", "infinite coefficient"))
    names = STATES if is_thin else STATES | LEVELS
    other = case.with_tables(shuffled).in_unit(dice.pick("days", "weeks", "months")).renamed(names)
    back = {new: old for old, new in names.items()}
    got = {
        "/".join(back.get(part, part) for part in key.split("/"))[1:]: value
        for key, value in flat(figures(other.run())).items()
    }
    want = {key: value for key, value in want.items() if key != "budget"}
    assert not differences(got, want, rel=2e-3 if is_thin else 1e-4)


def test_admissions_under_any_keys_are_the_stays_that_they_mean(seed):
    wide, plain = draw_admissions(seed)
    got, want = (figures(case.run())["arms"] for case in (wide, plain))
    assert want["Usual"]["npv"]["estimate"] > 0
    assert not differences(got, want, rel=1e-9)


def test_all_patients_are_the_mean_of_their_profiles(seed):
    names = Dice(seed, 2).pick(["stage"], ["age"], ["sex"], ["age", "sex"])

    def by_regression(case, _):
        # A chosen start is a condition on the covariates, and utility falls with the cohort's mean age.
        model = dict.fromkeys(("profile", "start_state", "interactions", "shared", "censoring_covariates"))
        case = case.with_keys(
            model=model | {"method": "regression", "covariates": names}, inference=None, budget=None
        )
        # A ratio is applied to the arm's own curve, and so to a profile's.
        case = case.with_keys(outside_arms=None).with_keys(
            population={"by_arm": None, "utility_by_age": None, "utility_norms": None, "age_at": None}
        )
        return attempt(case)

    results = first(seed, by_regression)
    analysis = results._analysis
    histories = analysis.records.histories
    patients = histories.cells.table.cells.select(names).to_pandas().iloc[histories.patients.position]
    weights = pd.Series(analysis.records.weighting.weights * (histories.patients.entry == 0), patients.index)
    shares = weights.groupby([patients[name] for name in names]).sum() / weights.sum()
    mean = 0
    for values, share in shares.items():
        profile = dict(zip(names, values if len(names) > 1 else [values], strict=True))
        its = results.revised(model={"profile": profile}, horizon=analysis.horizon)._analysis
        mean = mean + share * its.values
    # A state's mean score, and the share still on a line past the data, are those of the patients as a whole.
    layout, is_exact = analysis.layout, np.ones(analysis.layout.size, dtype=bool)
    is_exact[layout.of_windows] = [not window.stops for window in layout.windows]
    is_exact[layout.measured] = analysis.records.pricing.measured in ("curve", "model")
    assert mean[:, is_exact] == pytest.approx(analysis.values[:, is_exact], rel=1e-4, abs=1e-5)
    assert mean == pytest.approx(analysis.values, rel=0.05, abs=1e-3)


def weightless_and_absent(case, _):
    case = case.with_keys(model={"weights": "weight"})
    stays = case.stays.assign(weight=case.stays.weight * (case.stays.id % 6 > 0))
    longest = stays.id[stays.stop.nlargest(5).index]
    stays.loc[stays.id.isin(longest), "weight"] = 0
    case = replace(case, stays=stays)
    absent = case.with_tables(lambda rows: rows[rows.id.isin(stays.id[stays.weight > 0])])
    results = attempt(case)
    assert results or attempt(absent) is None
    return results and (results, absent)


def test_a_weight_of_zero_is_an_absent_patient(seed):
    results, absent = first(seed, weightless_and_absent)
    # The diagram is that of the whole file.
    diagram = results._analysis.diagram
    absent = absent.with_keys(diagram={"states": diagram.states, "transitions": diagram.arrows})
    assert not differences(figures(results), figures(absent.run()))


def typed_and_billed(dice, case, results):
    item, model = {"name": "Same", "state": "Ill", "cost": 1234.0}, case.settings["model"]
    case = replace(case, ledger=None).with_keys(
        inference=None,
        budget=None,
        data=dict.fromkeys(("accrual", "columns", "unbilled", "ledger_columns")),
        valuation=dict.fromkeys(("unit_costs", "excluded_categories")),
    )
    case = replace(case, stays=case.stays.drop(columns=["sojourn_cost", "transition_cost"], errors="ignore"))
    stays = case.stays[(case.stays["from"] == "Ill") & (case.stays.stop > case.stays.start)]
    start, stop = stays.start, stays.stop
    # A model, or a mean that is carried on, follows a level price exactly, and a window only roughly.
    if "method" not in model and "start_state" not in model and results._analysis.curves_from is None:
        item |= {"after": 0.2, "until": 0.9, "clock": dice.pick("study", "state")}
        zero = start if item["clock"] == "state" else case.settings["data"].get("origin", 0)
        start, stop = np.maximum(start, zero + 0.2), np.minimum(stop, zero + 0.9)
    bills = stays[["id"]].assign(start=start, stop=stop, cost=1234 * (stop - start)).query("cost > 1e-6")
    typed = attempt(
        case.with_keys(valuation={"schedule": [*case.settings["valuation"].get("schedule", []), item]})
    )
    billed = attempt(replace(case, ledger=bills))
    is_comparable = typed and billed and not mentions(billed.warnings, "while nobody is observed")
    return (typed, billed) if is_comparable else None


def test_an_item_is_the_same_money_as_bills(seed):
    both = first(seed, partial(typed_and_billed, Dice(seed, 3)))
    got, want = ([arm["npv"] for arm in figures(one)["arms"].values()] for one in both)
    assert not differences(got, want, ("estimate",), rel=1e-4)


def test_results_add_up_and_limits_are_possible(seed):
    _, results, found = analysed(seed)
    analysis = results._analysis
    most = float(analysis.rates.life.annuity(np.array(analysis.horizon))) * (1 + 1e-9)
    leaves = flat(found)
    estimates = {key: value for key, value in leaves.items() if "/estimate" in key and value is not None}
    assert len(estimates) > 10
    for key, value in estimates.items():
        lower, upper = (leaves[key.replace("/estimate", f"/{end}")] for end in ("lower", "upper"))
        assert lower - 1e-9 <= value <= upper + 1e-9, key
    for arm in found["arms"].values():
        streams = [value for key, value in flat(arm["streams"]).items() if key.endswith("estimate")]
        assert sum(streams) == pytest.approx(arm["npv"]["estimate"])
        shares = np.array([one["estimate"] for one in arm["occupancy"].values()], dtype=float).sum(axis=0)
        assert shares[~np.isnan(shares)] == pytest.approx(1)
        assert all(
            0 <= p <= 1
            for key, p in flat([arm["occupancy"], arm["survival"]]).items()
            if p and "/se/" not in key
        )
        assert 0 <= arm["life_years"]["lower"] <= arm["life_years"]["upper"] <= most
        assert arm["qaly"]["upper"] <= most * 1.05  # A line may add so much to a score of 1.
        assert all(
            0 <= one["lower"] <= one["upper"] <= analysis.horizon for one in arm["time_in_state"].values()
        )


def by_formulas(dice, case, _):
    case = with_formulas(case, dice).with_keys(decision={"basis": None})
    results = case.run()
    return results._analysis.inputs.named.uncertain and (case, results)


@pytest.mark.parametrize("third_seed", SEEDS[::3])
def test_a_formula_gives_what_its_value_gives_and_its_error_narrows_nothing(third_seed):
    case, results = first(third_seed, partial(by_formulas, Dice(third_seed, 6)))
    want, drawn = figures(with_numbers(case).run()), figures(results)
    known = case.with_keys(parameters={"markup": 1, "dose": 2, "wellbeing": 0.8, "effect": 1})
    assert not differences(figures(known.run()), want, ("estimate", "se", "lower", "upper"), rel=1e-9)
    assert not differences(drawn, want, ("estimate",), rel=1e-9)
    # A ratio's error is normal, and so lightens the tail that the limits of a cost allow for.
    ends = {"se": 1} if "outside_arms" in case.settings else {"se": 1, "lower": -1, "upper": 1}
    drawn = flat(drawn)
    growth = {
        key: side * (drawn[key] - value) / (1 + abs(value))
        for key, value in flat(want).items()
        for end, side in ends.items()
        if end in key.split("/") and value is not None
    }
    assert min(growth.values()) > -1e-9, min(growth, key=growth.get)
    assert max(growth.values()) > 1e-5


def increments_with_ratios(_, results):
    appraisal, reference = Appraisal.of(results._analysis), results._analysis.reference
    every = (appraisal.joint.increment(arm, reference) for arm in appraisal.rivals)
    return [increment for increment in every if isinstance(increment.icer, float)]


def test_a_ratio_lies_within_its_limits(seed):
    for increment in first(seed, increments_with_ratios):
        for interval in (ratio.fieller(increment), ratio.percentile(increment)):
            lower, upper = interval.lower or -np.inf, interval.upper or np.inf
            assert lower <= increment.icer * (1 + 1e-9) <= upper * (1 + 2e-9)


def weighted_for_severity(typed, case, _):
    people = {"life_table": "uk-2019", "age": 25, "sex": 0.5} | case.settings.get("population", {})
    case = case.with_keys(population=people, inference=None, decision={"effect": None})
    weighted = attempt(case.with_keys(decision={"severity": True, **typed}))
    return weighted and (case, weighted._analysis)


def test_a_severity_weight_is_that_multiple_of_the_threshold(seed):
    case, weighted = first(
        seed, partial(weighted_for_severity, Dice(seed, 28).some(0.5, severity_weight=1.7))
    )
    plain = case.with_keys(decision={"threshold": 50_000 * weighted.weight}).run()._analysis
    got, want = (result_json._decision(Appraisal.of(analysis)) for analysis in (weighted, plain))
    severity = got.pop("severity")
    assert severity["reference_qalys"] == pytest.approx(plain.outcomes[plain.reference][1].estimate)
    assert 0 <= severity["uncounted_qalys"] < severity["general_qalys"]
    assert got == want


def as_a_scenario_and_directly(dice, case, _):
    case = case.with_keys(budget=None)
    main, other = case.settings, settings_for(case, dice)
    if dice.chance(0.4):
        scenario = {name: other.get(name, name != "extrapolation" and {}) for name in SECTIONS} | {
            "replace": True
        }
        direct = replace(
            case,
            settings={k: v for k, v in main.items() if k not in (*SECTIONS, "outside_arms")}
            | {k: v for k, v in other.items() if k in SECTIONS},
        )
    else:
        # Tables, and lists of them, are merged entry by entry, which test_scenarios.py holds.
        merged = {"family", "transitions", "schedule", "profile", "target"}
        scenario = {
            name: {
                key: other.get(name, {}).get(key)
                for key in [*main[name], *other.get(name, {})]
                if dice.chance(0.5) and key not in merged
            }
            for name in SECTIONS
            if name in main
        }
        direct = case.with_keys(**scenario)
    found, wanted = attempt(case.with_keys(scenarios={"Other": scenario})), attempt(direct)
    assert (found is None) == (wanted is None)
    return found and (found, wanted)


def test_a_scenario_is_the_same_settings_run_directly(seed):
    found, wanted = first(seed, partial(as_a_scenario_and_directly, Dice(seed, 4)))
    got = result_json.variants_json(found._analysis)["scenarios"]["Other"]
    assert not differences(figures(wanted), got, ("estimate", "se", "lower", "upper"), rel=1e-9)
    assert set(wanted.warnings) <= set(got["warnings"])


def test_a_saved_project_gives_the_same(seed, tmp_path):
    _, results, want = analysed(seed)
    results.save(tmp_path / "a.npvcore")
    assert not differences(
        figures(npvcore.run(tmp_path / "a.npvcore")), want, ("estimate", "se", "upper"), rel=1e-9
    )


@pytest.mark.parametrize("sixth_seed", SEEDS[::6])  # The reports take longer than all the rest.
def test_every_report_gives_the_same(sixth_seed, tmp_path):
    results = first(sixth_seed, lambda _, results: results if results._analysis.has_costs else None)
    want = figures(results)
    assert not differences(results.to_dict(), want, rel=1e-12)
    costs = [arm["npv"]["estimate"] for arm in want["arms"].values()]
    results.write_report(tmp_path / "a.xlsx")
    book = CalamineWorkbook.from_path(tmp_path / "a.xlsx")
    cells = [
        cell for name in book.sheet_names for row in book.get_sheet_by_name(name).to_python() for cell in row
    ]
    numbers = np.array([cell for cell in cells if isinstance(cell, float)])
    shown = ("npv",) if results._analysis.compares_costs_alone else ("npv", "life_years")
    for arm in want["arms"].values():
        assert all(np.isclose(numbers, arm[name]["estimate"], rtol=1e-9).any() for name in shown)
    texts = [repr(results)]
    for brief in (False, True):
        results.write_report(tmp_path / "a.html", brief=brief)
        results.write_report(tmp_path / "a.pptx", brief=brief)
        slides = Presentation(tmp_path / "a.pptx").slides
        texts.append(html.unescape((tmp_path / "a.html").read_text(encoding="utf-8")))
        texts.append(" ".join("".join(slide.element.itertext()) for slide in slides))
    for text in texts[:3]:
        assert all(money(cost, "$", 15) in text for cost in costs)
    appraisal = Appraisal.of(results._analysis)
    headline = appraisal.joint.increment(*appraisal.headline_pair).value[0] if appraisal.rivals else costs[0]
    for text in texts[3:]:
        assert any(money(abs(headline), "$", digits) in text for digits in (2, 3, 15))


def is_in_force(key, analysis):
    """Whether a setting acts, and happens to give the figures of its default."""
    lifetime = analysis.lifetime
    if key in ("discount_rate", "shares"):
        so_far = np.sum(cumulative_streams(analysis)[1], axis=2)
        return np.allclose(so_far, so_far[:, :1])
    if key == "ties":  # The only ties may be of a transition that everyone makes.
        return "Course" in analysis.diagram.states
    if analysis.curves_from is None:
        return False
    curves = [
        (transition, curve)
        for transition, each in zip(lifetime.arrows, lifetime.chosen, strict=True)
        for curve in each
        if curve
    ]
    if key in ("family", "transitions"):
        return all(
            lifetime.asked_for(transition, curve.arm) in ("auto", curve.fit.name)
            for transition, curve in curves
        )
    if key == "reset":
        return all(curve.fit.name == "exponential" for transition, curve in curves if transition.is_reset)
    return key == "deaths"  # The floor may be met only in states with one way to die.


def without_some_keys(dice, case, results):
    """Up to four of the given keys that can be done without, each with the results and the figures then."""
    given = [
        (name, key)
        for name in ("data", "budget", *SECTIONS)
        for key, value in case.settings.get(name, {}).items()
        if value not in (None, {}) and key not in ("time_unit", "method", "horizon")
        # An interaction brings its covariate with it.
        if key != "covariates" or value != case.settings[name].get("interactions")
    ]

    def without(name, key):
        try:
            other = npvcore.Results(results._study, parse(case.with_keys(**{name: {key: None}}).settings))
            return name, key, other, figures(other)
        except npvcore.InputError:
            return None

    others = (without(*given[place]) for place in dice.random.permutation(len(given)))
    chosen = list(islice(filter(None, others), 4))
    return chosen and (results, chosen)


def test_a_setting_changes_something_or_is_said_not_to(seed):
    results, others = first(seed, partial(without_some_keys, Dice(seed, 5)))
    want = figures(results)
    is_population_unused = any(mentions(said(results), words) for words in UNUSED_POPULATION)
    silent = [
        (name, key)
        for name, key, without, got in others
        if not (differences(got, want, rel=1e-9) or said(results) - said(without))
        if not (name == "population" and is_population_unused)
        if not is_in_force(key, results._analysis)
    ]
    assert not silent
