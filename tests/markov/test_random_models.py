"""What must hold of any Markov model. NPVCORE_COHORTS=500 draws more than the usual few."""

import copy
import html
import os
from contextlib import suppress
from functools import cache

import numpy as np
import pytest
from drawn_models import Drawing, by_loop, mortality
from helpers import assert_same, flat, write_life_table
from markov_models import estimates
from pptx import Presentation
from python_calamine import CalamineWorkbook

import npvcore
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._analysis.results.sensitivity import Sensitivity
from npvcore._reporting import result_json
from npvcore._reporting.named_tables import TABLES
from npvcore._words import money

FIRST = int(os.environ.get("NPVCORE_FIRST_SEED", 0))
SEEDS = range(FIRST, FIRST + int(os.environ.get("NPVCORE_COHORTS", 12)))
TRIES = 3
CASES = [(seed, seed % 4 > 0) for seed in SEEDS]
"""Each with whether it has cycles."""


@pytest.fixture(scope="module")
def analysed(tmp_path_factory):
    """For a case: its drawing, settings and results, and how many of its draws were refused first."""
    life_table = write_life_table(tmp_path_factory.mktemp("typed") / "t.csv", mortality)

    @cache
    def first_accepted(seed, has_cycles):
        for refused in range(TRIES):
            drawing = Drawing(seed * TRIES + refused, has_cycles)
            settings = drawing.settings(life_table)
            try:
                return drawing, settings, npvcore.analyse(**settings), refused
            except npvcore.InputError as error:
                assert "over 1" in str(error), "nothing else that is drawn is unsound"
        pytest.fail("Every draw was refused.")

    def copied(case):
        drawing, settings, results, refused = first_accepted(*case)
        return copy.deepcopy(drawing), copy.deepcopy(settings), results, refused

    return copied


def figures(results):
    return result_json.figures_json(results._analysis)


def certain(settings):
    """The same estimates, with fewer draws to wait for."""
    for entry in (*settings["cohort"]["moves"], *settings["cohort"]["effects"]):
        for key in ("se", "lower", "upper"):
            entry.pop(key, None)
    return npvcore.analyse(**settings)


def close(wanted, has_cycles):
    """In continuous time, another window brings other steps."""
    return pytest.approx(wanted, rel=1e-9 if has_cycles else 2e-4)


def test_few_are_refused(analysed):
    assert sum(analysed(case)[3] > 0 for case in CASES) <= len(CASES) / 8


@pytest.mark.parametrize("case", CASES)
def test_the_result_is_the_plain_loop(analysed, case):
    drawing, settings, results, _ = analysed(case)
    for arm, found in zip(drawing.arms, estimates(results), strict=True):
        if drawing.cycle:
            assert found == pytest.approx(by_loop(settings, arm), rel=1e-8)
        else:  # The loop's error is in proportion to its cycle.
            long, short = (by_loop(settings, arm, length) for length in (1 / 16, 1 / 32))
            assert found == pytest.approx(2 * short - long, rel=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_windows_split_in_two_and_another_order_change_nothing(analysed, case):
    drawing, settings, results, _ = analysed(case)
    for section, key in (("cohort", "moves"), ("cohort", "effects"), ("valuation", "schedule")):
        entries = []
        for entry in settings[section][key]:
            begin = entry.get("after", 0)
            cut = drawing.between(begin + 0.01, entry.get("until", begin + 3) - 0.01)
            is_split = "at" not in entry and drawing.chance(0.6)
            entries += [entry | {"until": cut}, entry | {"after": cut}] if is_split else [entry]
        settings[section][key] = [entries[place] for place in drawing.random.permutation(len(entries))]
    settings["cohort"]["arms"] = drawing.arms[::-1]
    assert estimates(certain(settings))[::-1] == close(estimates(results), drawing.cycle)


@pytest.mark.parametrize("case", CASES)
def test_a_scenario_is_the_change_made_directly(analysed, case):
    drawing, settings, _, _ = analysed(case)
    direct = copy.deepcopy(settings)
    cohort = {"start": drawing.pick({"Ill": 0.5, "Well": 0.5}, {"Well": 1})}
    if drawing.cycle:
        cohort["counting"] = drawing.pick("start", "end", "half")
        cohort["cycle"] = drawing.pick(drawing.cycle, drawing.cycle / 2)
    direct["cohort"] |= cohort
    for effect in direct["cohort"]["effects"][:1]:
        kind = "hazard_ratio" if "hazard_ratio" in effect else "relative_risk"
        change = {"name": effect["name"], kind: 0.3, "until": effect.get("after", 0) + drawing.time()}
        change |= {"lower": 0.2, "upper": 0.45} if "lower" in effect else {}
        effect |= change
        cohort["effects"] = [change]
    added = {"name": "Added", "from": "Well", "to": "Dead", "rate": 0.02} | drawing.window()
    direct["cohort"]["moves"].append(added)
    cohort["moves"] = [added]
    valuation = {"horizon": 1 + drawing.time(), "discount_rate": 0.06}
    direct["valuation"] |= valuation
    scenario = {"cohort": cohort, "valuation": valuation}
    if drawing.chance(0.3):
        scenario = direct | {"replace": True}
    main = npvcore.analyse(**settings, scenarios={"Other": scenario})
    got = result_json.variants_json(main._analysis)["scenarios"]["Other"]
    wanted = npvcore.analyse(**direct)
    assert set(wanted.warnings) <= set(got.pop("warnings"))
    leaves = flat(figures(wanted))
    assert_same(flat(got), {key: leaves[key] for key in flat(got)}, rel=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if len(Drawing(case[0] * TRIES, case[1]).arms) == 2])
def test_the_tornado_is_the_model_at_each_end(analysed, case):
    drawing, settings, results, _ = analysed(case)
    appraisal = Appraisal.of(results._analysis)
    table, ends = appraisal.analysis.inputs.table, Sensitivity.of(appraisal).tornado
    bars = {one.id.name or one.id.kind: (one.ends[0], at[0]) for one, at in zip(table, ends, strict=True)}

    def benefit(changed):
        return estimates(certain(changed))[:, :2] @ [-1, appraisal.threshold]

    shorter = copy.deepcopy(settings)
    shorter["valuation"]["horizon"], at_low = bars["horizon"]
    assert at_low == close(benefit(shorter), drawing.cycle)
    for effect in settings["cohort"]["effects"][:1]:
        low, at_low = bars[effect["name"]]
        assert low == effect.get("lower", low)
        effect["hazard_ratio" if "hazard_ratio" in effect else "relative_risk"] = low
        assert at_low == close(benefit(settings), drawing.cycle)


@pytest.mark.parametrize("case", CASES)
def test_results_add_up_and_the_live_workbook_has_them(analysed, case, tmp_path):
    drawing, settings, results, _ = analysed(case)
    found = figures(results)
    for arm in found["arms"].values():
        streams = [value for key, value in flat(arm["streams"]).items() if key.endswith("estimate")]
        assert sum(streams) == pytest.approx(arm["npv"]["estimate"])
        assert np.sum([one["estimate"] for one in arm["occupancy"].values()], axis=0) == pytest.approx(1)
        assert 0 < arm["life_years"]["estimate"] <= settings["valuation"]["horizon"] * (1 + 1e-9)
    later = results.future_cost(0).set_index(["arm", "state"]).estimate
    mixed = [
        sum(share * later[arm, state] for state, share in settings["cohort"]["start"].items())
        for arm in drawing.arms
    ]
    assert mixed == close(estimates(results)[:, 0], drawing.cycle)
    results.write_report(tmp_path / "a.xlsx", live=True)
    checks = CalamineWorkbook.from_path(tmp_path / "a.xlsx").get_sheet_by_name("Checks").to_python()
    rows = {row[0]: row[1] for row in checks}
    live = [[rows[f"{arm}: {what}"] for what in ("cost", "QALYs", "life-years")] for arm in drawing.arms]
    assert np.array(live) == pytest.approx(estimates(results), rel=1e-9 if drawing.cycle else 3e-3)


@pytest.mark.parametrize("case", CASES[::3])
def test_a_saved_project_gives_the_same(analysed, case, tmp_path):
    drawing, _, results, _ = analysed(case)
    results = results.revised(decision={"basis": drawing.pick("typed", "draws")})
    results.save(tmp_path / "a.npvcore")
    reopened = npvcore.run(tmp_path / "a.npvcore")
    assert_same(figures(reopened), figures(results), rel=1e-12)
    assert reopened.warnings == results.warnings


@pytest.mark.parametrize("case", CASES[:2])
def test_every_report_gives_the_same(analysed, case, tmp_path):
    results = analysed(case)[2]
    wanted = estimates(results)
    arms = results.to_dict()["arms"].values()
    assert [
        [arm[key]["estimate"] for key in ("npv", "qaly", "life_years")] for arm in arms
    ] == wanted.tolist()
    for ending in ("xlsx", "html", "pptx"):
        results.write_report(tmp_path / f"a.{ending}")
    book = CalamineWorkbook.from_path(tmp_path / "a.xlsx")
    rows = [row for name in book.sheet_names for row in book.get_sheet_by_name(name).to_python()]
    numbers = [cell for row in rows for cell in row if isinstance(cell, float)]
    assert all(np.isclose(numbers, value, rtol=1e-9).any() for value in wanted.ravel())
    slides = " ".join("".join(slide.element.itertext()) for slide in Presentation(tmp_path / "a.pptx").slides)
    for text in (repr(results), html.unescape((tmp_path / "a.html").read_text(encoding="utf-8")), slides):
        assert all(money(cost, "$", 15) in text for cost in wanted[:, 0])
    tables = {}
    for name in TABLES:
        with suppress(npvcore.InputError):  # Those of patients' records are refused.
            tables[name] = results.table(name)
    outcomes = tables["outcomes"].select_dtypes("number").to_numpy()
    assert all(np.isclose(outcomes, value, rtol=1e-9).any() for value in wanted.ravel())
    trace = tables["trace"][list(results._analysis.diagram.states)]
    assert trace.sum(axis=1).to_numpy() == pytest.approx(1)
