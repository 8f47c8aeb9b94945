"""NICE's severity weight, against hand calculations and against the same analysis at a higher threshold."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import analyse, assert_same, lives, mentions, progressive_trial, write_life_table
from markov_models import transition
from python_calamine import CalamineWorkbook
from scipy import integrate

import npvcore
from npvcore._analysis.severity import weight_for
from npvcore._errors import findings_of
from npvcore._settings.parsing import with_changes

RATE = 0.035
LEVEL_NORMS = [{"age": age, "female": 0.9, "male": 0.8} for age in (0, 120)]
MODEL = {
    "cohort": {
        "arms": ["Usual", "New"],
        "moves": [transition("Ill Dead", rate=0.25, se=0.03)],
        "effects": [{"arm": "New", "hazard_ratio": 0.6, "lower": 0.45, "upper": 0.8}],
    },
    "horizon": 60,
    "discount_rate": RATE,
    "utilities": {"Ill": 0.6},
    "arms": {"New": {"initial_cost": 40_000}},
    "population": {"life_table": "uk-2019", "age": 45, "sex": 0.5},
    "decision": {"reference": "Usual", "threshold": 30_000, "severity": True},
}


def model(**changes):
    return npvcore.analyse(**with_changes(MODEL, {tuple(key.split("__")): to for key, to in changes.items()}))


def severity(results):
    return results.to_dict()["decision"]["severity"]


@pytest.mark.parametrize(
    ("general", "reference", "weight"),
    [
        (30, 18.000001, 1),
        (30, 18, 1.2),
        (30, 12.000001, 1.2),
        (30, 12, 1.7),
        (16.4, 4.4, 1.2),
        (7, 1.050001, 1),
        (7, 1.05, 1.2),
        (7, 0.350001, 1.2),
        (7, 0.35, 1.7),
        (13, 0.6, 1.7),
        (7, 9, 1),
        (7, -1, 1.7),
    ],
)
def test_the_edges_of_the_bands(general, reference, weight):
    assert weight_for(general, reference) == weight


def test_constant_hazards_by_hand(tmp_path):
    table = write_life_table(tmp_path / "level.csv", lambda age, sex: 0.06 if sex == "female" else 0.09)
    population = {"life_table": table, "age": 40, "sex": 0.25, "utility_norms": LEVEL_NORMS}
    results = model(population=population | {"mortality_ratio": 2}, utilities={"Ill": 0.25})
    general = 0.25 * 0.9 / (0.06 + RATE) + 0.75 * 0.8 / (0.09 + RATE)
    usual, new = (0.25 / (hazard + RATE) for hazard in (0.25, 0.15))
    found = severity(results)
    assert found["general_qalys"] == pytest.approx(general, rel=1e-4)
    assert found["absolute_shortfall"] == pytest.approx(general - usual, rel=1e-4)
    assert found["proportional_shortfall"] == pytest.approx(1 - usual / general, rel=1e-4)
    assert found["weight"] == 1.2
    assert found["comparison"]["New"]["icer"] == pytest.approx(40_000 / (new - usual) / 1.2, rel=1e-4)
    (row,) = results.table("severity").to_dict("records")
    assert row["Cost per QALY"] == pytest.approx(1.2 * row["Cost per weighted QALY"])
    assert results.table("shortfall")["Severity weight"].tolist() == [1.2]


@pytest.mark.parametrize("count", [30, 200])
def test_records_are_matched_patient_by_patient(count, tmp_path):
    random = np.random.default_rng(0)
    ages, is_male = random.uniform(30, 85, count), random.random(count) < 0.6
    sexes = np.where(is_male, "male", "female")
    stays = lives(random.uniform(0.2, 2.5, count), age=ages, sex=sexes)
    population = {"life_table": write_life_table(tmp_path / "table.csv"), "age": "age", "sex": "sex"}
    results = analyse(
        stays,
        horizon=3,
        discount_rate=0.06,
        effect_discount_rate=RATE,
        compounding="annual",
        utilities={"Alive": 0.5},
        state_costs={"Alive": 100},
        population=population,
        decision={"severity": True},
    )
    years = np.linspace(0, 90, 9001)
    age = ages[:, None] + years
    hazard = 2e-5 * np.exp(0.1 * np.floor(age).clip(0, 110)) * (1 + is_male[:, None] / 2)
    survival = np.exp(-integrate.cumulative_trapezoid(hazard, years, initial=0))
    utility = 0.9508566 + 0.0212126 * is_male[:, None] - 0.0002587 * age - 0.0000332 * age**2
    general = integrate.trapezoid(survival * utility / (1 + RATE) ** years, years).mean()
    own = 0.5 * np.mean(1 - (1 + RATE) ** -stays["stop"]) / np.log(1 + RATE)
    found = severity(results)
    assert [found["general_qalys"], found["reference_qalys"]] == pytest.approx([general, own], rel=1e-4)
    assert found["weight"] == weight_for(general, own) > 1
    assert not results.warnings and not mentions(results.to_dict()["notes"], "life table")


def without_words(found):
    del found["summary"], found["warnings"], found["notes"]
    for part in (found, *found["scenarios"].values()):
        part["decision"].pop("severity", None)
        part.pop("warnings", None)
    return found


@pytest.mark.parametrize("basis", ["typed", "draws"])
def test_every_result_is_that_at_the_weighted_threshold(basis):
    scenarios = {"Short": {"valuation": {"horizon": 3}}, "Old": {"population": {"age": 85}}}
    keys = {"scenarios": scenarios, "decision__basis": basis}
    weighted = model(**keys).to_dict()
    plain = model(**keys, decision__severity=None, decision__threshold=36_000).to_dict()
    assert weighted["decision"]["severity"]["unweighted_best"] == "Usual" != weighted["decision"]["best"]
    assert "$36,000 per QALY ($30,000 × a severity weight of 1.2)" in weighted["summary"]
    assert "Without the severity weight, Usual is the best value." in weighted["summary"]
    assert not weighted["warnings"] and not weighted["scenarios"]["Short"]["warnings"]
    assert mentions(weighted["scenarios"]["Old"]["warnings"], "in use is 1.2", "would give 1.")
    assert_same(without_words(weighted), without_words(plain))


@pytest.mark.parametrize(("basis", "weight", "other"), [("typed", 1.2, 1), ("draws", 1, 1.2)])
def test_a_weight_that_the_other_basis_would_change_is_warned_of(basis, weight, other):
    unsure = {"cohort__moves": [transition("Ill Dead", rate=0.42, se=0.25)], "cohort__cycle": 0.5}
    results = model(**unsure, utilities={"Ill": 0.7}, population__age=60, decision__basis=basis)
    assert severity(results)["weight"] == weight
    assert mentions(results.warnings, f"weight is {weight} by", f"would be {other} by")


def test_a_short_horizon_cannot_raise_the_weight():
    mild = {"cohort__moves": [transition("Ill Dead", rate=0.05)]}
    assert severity(model(**mild))["weight"] == 1
    results = model(**mild, horizon=1)
    found = severity(results)
    assert found["proportional_shortfall"] > 0.95 and found["weight"] == 1
    older = severity(model(population__age=46, population__sex=0.5))["general_qalys"]
    assert found["uncounted_qalys"] == pytest.approx(np.exp(-0.05 - RATE) * older, rel=1e-3)
    assert mentions(
        results.warnings, "95%", "taken as 1, and not 1.7", "Use a lifetime: no valuation.horizon"
    )


def test_subgroups_have_their_own_weights_and_a_comparator_can_be_the_reference():
    stays = progressive_trial(120)
    stays["age"] = np.where(stays["id"].factorize()[0] % 2, 30, 80)
    keys = {
        "horizon": "lifetime",
        "discount_rate": RATE,
        "utilities": {"Well": 0.7, "Ill": 0.4},
        "extrapolation": {"family": "exponential"},
        "population": {"life_table": "uk-2019", "age": "age", "sex": 1},
    }
    chosen = {"severity": True, "reference": "Control"}
    results = analyse(stays, **keys, model={"subgroups": "age"}, decision=chosen)
    table = results.table("subgroups").dropna(subset="Net benefit vs Control")
    decisions = [one["decision"] for one in results.to_dict()["subgroups"].values()]
    for one in (decision["severity"] for decision in decisions):
        assert one["weight"] == weight_for(one["general_qalys"], one["reference_qalys"])
    assert [one["threshold"] for one in decisions] == [60_000, 50_000]
    benefits = [one["increments"]["New"]["net_benefit"]["estimate"] for one in decisions]
    assert table["Net benefit vs Control"].tolist()[1:] == pytest.approx(benefits)

    other = {"name": "Other", "like": "Control", "moves": [transition("Well Ill", ratio=2)]}
    found = analyse(stays, **keys, outside_arms=[other], decision=chosen | {"reference": "Other"}).to_dict()
    qalys = found["arms"]["Other"]["qaly"]["estimate"]
    assert found["decision"]["severity"]["reference_qalys"] == pytest.approx(qalys)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"population": None}, "lacks a life table, their age and their sex"),
        ({"population__life_table": None}, "lacks a life table. "),
        ({"decision__effect": "life_years"}, "compared by life-years"),
        ({"utilities": None}, "Give the states their utilities"),
    ],
)
def test_it_is_refused_where_it_has_no_meaning(changes, words):
    with pytest.raises(npvcore.InputError) as refused:
        model(**changes)
    (finding,) = findings_of(refused.value)
    assert words in finding.text and finding.remedies
    for remedy in finding.remedies:
        mended = model(**changes | {"__".join(path): to for path, to in remedy.changes.items()}).to_dict()
        assert ("severity" in mended["decision"]) != remedy.label.startswith("Do without")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"decision__reference": None}, "No reference arm is chosen"),
        ({"cohort__moves": [transition("Ill Cured", rate=0.25)]}, "who reach Cured"),
        ({"discount_rate": 0, "cohort__moves": [transition("Ill Dead", rate=0.1)]}, "At NICE's 3.5%"),
        ({"horizon": 15}, "does not change the severity weight"),
        ({"decision__severity_weight": 1.7}, "would give 1.2"),
        ({"decision__severity_weight": 1.7, "decision__severity": None}, "not weighted for severity"),
    ],
)
def test_it_is_warned_of_where_it_may_mislead(changes, words):
    assert mentions(model(**changes).warnings, words)


def test_a_typed_weight_needs_no_population():
    results = model(population=None, decision__severity_weight=1.7)
    assert results.to_dict()["decision"]["threshold"] == 51_000
    assert "general_qalys" not in severity(results) and not results.warnings


def test_the_reports_and_the_live_workbook_agree_on_the_weight(tmp_path):
    results = model(decision__affected_patients=900, decision__groups={"All": ["Rate of Ill → Dead"]})
    for name in ("brief.html", "report.html", "deck.pptx"):
        results.write_report(tmp_path / name, brief=name != "report.html")
    brief, report = ((tmp_path / name).read_text(encoding="utf-8") for name in ("brief.html", "report.html"))
    assert "within the severity-weighted threshold of $36,000" in brief
    for words in ("QALY shortfall", "Cost per weighted QALY", "on groups of inputs", "900 patients a year"):
        assert words in report
    results.write_report(tmp_path / "live.xlsx", live=True)
    book = CalamineWorkbook.from_path(str(tmp_path / "live.xlsx"))
    rows = {row[0]: row[1:] for row in book.get_sheet_by_name("Results").to_python()}
    assert rows["Willingness to pay ($ per QALY), weighted for severity"][0] == 36_000
    assert rows["Best value"][0] == results.to_dict()["decision"]["best"] == "New"


@pytest.mark.parametrize(("threshold", "is_sized"), [(18_000, False), (30_000, True)])
def test_a_remedy_that_moves_the_weight_is_not_said_to_leave_the_answer(threshold, is_sized):
    stays = pd.read_csv(Path(__file__).parents[2] / "demo_data/three-arm-trial.csv")
    results = analyse(
        stays.query("arm == 'Drug B' or (arm == 'Usual care' and (age > 62 or id % 4 == 0))"),
        horizon=4,
        discount_rate=RATE,
        utilities={"Stable": 0.8, "Progressed": 0.5},
        model={"covariates": ["age"]},
        population=MODEL["population"] | {"age": 35},
        decision={"severity": True, "reference": "Usual care", "threshold": threshold},
    )
    found = results.to_dict()
    mended = results.revised(**found["checks"]["balance"]["remedy"])
    assert (severity(results)["weight"], severity(mended)["weight"]) == (1.2, 1)
    assert (mended.to_dict()["decision"]["best"] == found["decision"]["best"]) == is_sized
    assert ("does not change the answer" in results.summary) == is_sized
    assert "severity weight would be 1, and not 1.2" in found["checks"]["balance"]["message"]


def test_subgroups_and_profiles_do_not_pass_for_the_whole_population():
    stays = progressive_trial(120)
    stays["age"] = np.where(stays["id"].factorize()[0] % 2, 30, 80)
    found = analyse(
        stays,
        horizon=4,
        utilities={"Well": 0.7, "Ill": 0.4},
        population=MODEL["population"],
        model={"subgroups": "age", "covariates": ["age"], "profiles": {"Old": {"age": 80}}},
        decision={"severity": True, "affected_patients": 100},
    ).to_dict()
    assert "population" in found["decision"]
    for part, whose in ((found["subgroups"]["age = 80"], "subgroup"), (found["profiles"]["Old"], "profile")):
        assert "population" not in part["decision"]
        assert mentions(part["warnings"], f"does not follow the {whose}'s age")
