"""The published value sets, and the analyst's own."""

import io
import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest

import npvcore
from npvcore._data.eq5d.value_sets import VALUE_SETS
from tests.helpers import assert_same, mentions, table

PATIENTS = table("""
    id,from,to,start,stop,age,sex
    1,Alive,,0,4,58,F
    2,Alive,Dead,0,3,70,M
""")
SCORES = table("""
    id,time,profile
    1,0,11111
    1,1,21111
    1,2,21111
    2,1,21111
""")
MAPPING = """profile,age,sex,index
11111,18,female,0.98
21111,18,female,0.8
21111,60,female,0.7
21111,18,male,0.6
21111,60,male,0.5
"""


def analysed(value_set, scores=SCORES, patients=PATIENTS, **settings):
    columns = {"eq5d": "profile"} if "profile" in scores else {}
    data = {"time_unit": "years", "scores_columns": columns}
    return npvcore.analyse(patients, scores=scores, data=data, horizon=2, value_set=value_set, **settings)


def utility(results):
    """Nobody dies before the horizon, and nothing is discounted."""
    return results.to_dict()["arms"]["All"]["qaly"]["estimate"] / 2


def written(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def index_of(name, profile):
    return VALUE_SETS[name].values[(0, 0, *(int(digit) - 1 for digit in profile))]


def as_a_table(name):
    profiles = map("".join, itertools.product("12345"[: VALUE_SETS[name].levels], repeat=5))
    return "profile,index\n" + "".join(f"{one},{index_of(name, one)}\n" for one in profiles)


def trial():
    """A row a patient, with three visits; the dead have the profile 0."""
    random, count = np.random.default_rng(3), 60
    frame = pd.DataFrame({"id": range(count), "arm": ["A", "B"] * (count // 2)})
    frame["site"] = random.choice(["North", "South"], count)
    frame["death"] = np.where(np.arange(count) < 8, random.uniform(1, 11, count), np.nan)
    for month in (0, 6, 12):
        profile = random.integers(1, 6, (count, 5)) @ 10 ** np.arange(5)
        profile[random.random(count) < month / 100] = 99999
        frame[f"eq_{month}"] = np.where(frame["death"] < month, 0, profile)
    return frame


def of_visits(frame, role="eq5d", **settings):
    visits = [{"time": month, role: f"eq_{month}"} for month in (0, 6, 12)]
    data = {
        "layout": "visits",
        "time_unit": "months",
        "visits": visits,
        "events": {"Dead": {"time": "death"}},
    }
    return npvcore.analyse(frame, data=data, horizon=1, **settings)


def test_each_set_gives_its_published_worst_state_and_1_for_full_health():
    worst = {"uk-3l": -0.594, "us-3l": -0.109, "uk-5l": -0.567, "england-5l": -0.285, "us-5l": -0.573}
    worst |= {"germany-5l": -0.661, "netherlands-5l": -0.446}
    assert {name: round(index_of(name, name[-2] * 5), 3) for name in VALUE_SETS} == worst
    assert {index_of(name, "11111") for name in VALUE_SETS} == {1}


@pytest.mark.parametrize(
    ("name", "profile", "lost"),
    [
        ("uk-3l", "11211", 0.081 + 0.036),
        ("uk-3l", "11223", 0.081 + 0.036 + 0.123 + 0.236 + 0.269),
        ("uk-3l", "31311", 0.081 + 0.314 + 0.094 + 0.269),
        ("us-3l", "11131", 0.5371011),
        ("us-3l", "22211", 0.146016 + 0.1753425 + 0.1397295 - 2 * 0.1395949 + 4 * 0.0106868),
        ("us-3l", "33321", 1.403134 + 0.1728907 - 3 * 0.1395949 - 2 * 0.1215579 - 4 * 0.0147963),
    ],
)
def test_the_interactions_of_three_levels_by_hand(name, profile, lost):
    assert utility(analysed(name, SCORES.assign(profile=profile))) == pytest.approx(1 - lost)


@pytest.mark.parametrize("measured", ["state", "state_by_arm", "curve", "model"])
def test_a_scenario_with_an_own_table_gives_what_its_scores_give(tmp_path, measured):
    frame, path = trial(), written(tmp_path / "own.csv", as_a_table("us-5l"))
    model = {"method": "regression", "covariates": ["Score at time 0"], "subgroups": "site"}
    settings = {"measured_utilities": measured, "model": model}
    scored = frame.copy()
    for column in ("eq_0", "eq_6", "eq_12"):
        scored[column] = [
            np.nan if one == 99999 else one and index_of("us-5l", str(one)) for one in frame[column]
        ]
    wanted = of_visits(scored, "utility", **settings | {"model": model | {"covariates": ["eq_0"]}}).to_dict()

    british = of_visits(
        frame, value_set="uk-5l", scenarios={"US": {"valuation": {"value_set": path}}}, **settings
    )
    for arm, found in british.to_dict()["scenarios"]["US"]["arms"].items():
        assert_same(found["qaly"], wanted["arms"][arm]["qaly"])
    for value_set in ("us-5l", path):
        found = british.revised(value_set=value_set).to_dict()
        assert_same(found["arms"], wanted["arms"])
        for name, group in wanted["subgroups"].items():
            assert_same(found["subgroups"][name]["arms"], group["arms"])


def test_a_mapping_goes_by_the_sex_and_the_age_at_the_answer(tmp_path):
    results = analysed(written(tmp_path / "map.csv", MAPPING))
    assert utility(results) == pytest.approx((0.98 + 0.8 + 0.7 + 0.5) / 4)
    younger = results.revised(population={"age": 30})
    assert utility(younger) == pytest.approx((0.98 + 0.8 + 0.8 + 0.6) / 4)
    assert not mentions(younger.warnings, "not used")
    mixed = analysed(tmp_path / "map.csv", SCORES[1:], population={"sex": 0.25})
    assert utility(mixed) == pytest.approx((0.65 + 0.55 + 0.55) / 3)


@pytest.mark.parametrize(
    ("text", "patients", "words"),
    [
        (
            "profile,index\n11111,1\n",
            PATIENTS,
            r"profile 21111, which the value set own.csv lacks \(row 3, 4, 5",
        ),
        (
            MAPPING.replace("21111,60,male", "31111,60,male"),
            PATIENTS,
            "for a male patient from the age of 60",
        ),
        (MAPPING, PATIENTS.assign(age=[58, 12]), r"at the age of 13, .*\(row 5; patient 2\). Add it"),
        (MAPPING.split("21111,18,male")[0], PATIENTS, "answer of a male patient"),
        (MAPPING, PATIENTS.drop(columns="age"), "The value set is matched by each patient's age"),
        (MAPPING, PATIENTS.assign(sex=["F", None]), "is blank, and the value set is matched by it"),
        (MAPPING.replace(",18,", ",1,").replace(",60,", ",2,"), PATIENTS, "the number of a band"),
        (MAPPING.replace(",18,", ",18-59,"), PATIENTS, "at which each band begins"),
        (MAPPING.replace("female", "0"), PATIENTS, "Write female or male"),
        (MAPPING.replace("age", "band"), PATIENTS, r"with different values \(row 3, 4\). Keep one"),
        ("profile,index\n11111,1.2\n21111,0.8\n", PATIENTS, r"is above 1, .*\(row 2\)"),
        ("profile,index\n11111,100\n21111,80\n", PATIENTS, "divide one out of 100"),
        ("profile,index\n11111,0\n21111,0.3\n", PATIENTS, "not what is taken from 1"),
        ("profile,index\n11111,1\n21116,0.8\n", PATIENTS, r"no profile of EQ-5D \(row 3\)"),
        ("age,qx\n0,0.01\n", PATIENTS, 'own.csv is no value set, since it has no column "profile"'),
    ],
)
def test_a_table_that_cannot_score_the_answers_is_refused(tmp_path, text, patients, words):
    with pytest.raises(npvcore.InputError, match=words):
        analysed(written(tmp_path / "own.csv", text), patients=patients)


def test_the_levels_of_an_own_table_follow_from_its_profiles(tmp_path):
    three, five = (written(tmp_path / f"{name}.csv", as_a_table(name)) for name in ("uk-3l", "uk-5l"))
    with pytest.raises(npvcore.InputError, match="has a level above 3"):
        analysed(three, SCORES.assign(profile=11411))
    many = pd.DataFrame({"id": 1, "time": np.linspace(0, 2, 50), "profile": 12311})
    assert mentions(analysed(five, many).warnings, "has a level above 3")
    assert not mentions(analysed(five, many[1:]).warnings + analysed(three, many).warnings, "level above 3")


@pytest.mark.parametrize("profile", ["0", "00000", "99999", None])
def test_answers_that_stand_for_the_dead_are_passed_over(profile):
    later = pd.DataFrame({"id": [2], "time": [3.5], "profile": [profile]})
    scores = pd.concat([SCORES.astype({"profile": str}), later])
    assert utility(analysed("uk-3l", scores)) == pytest.approx((1 + 3 * 0.85) / 4)


@pytest.mark.parametrize(("time", "profile", "words"), [(2, 0, "who is alive"), (3.5, 11111, "after the")])
def test_no_patient_is_both_dead_and_answering(time, profile, words):
    scores = pd.concat([SCORES, pd.DataFrame({"id": [2], "time": [time], "profile": [profile]})])
    with pytest.raises(npvcore.InputError, match=rf"{words}.*\(row 6"):
        analysed("uk-3l", scores)


def test_a_value_set_with_no_answers_is_said_to_be_unused():
    results = analysed("uk-5l", SCORES.drop(columns="profile").assign(utility=0.5))
    assert "nothing changes with the value set" in " ".join(repr(results).split())


def test_a_project_keeps_two_tables_of_one_name_apart(tmp_path):
    first, second = (
        written(tmp_path / folder / "own.csv", f"profile,index\n11111,{index}\n21111,{index}\n")
        for folder, index in (("a", 0.9), ("b", 0.4))
    )
    results = analysed(first, scenarios={"Other": {"valuation": {"value_set": second}}})
    results.save(tmp_path / "kept.npvcore")
    first.write_text("profile,index\n11111,0.7\n21111,0.7\n")
    assert utility(results.revised(value_set=first)) == pytest.approx(0.7)
    second.unlink()
    opened = npvcore.run(tmp_path / "kept.npvcore").revised(discount_rate=0)
    assert utility(opened) == pytest.approx(0.9)
    assert opened.to_dict()["scenarios"]["Other"]["arms"]["All"]["qaly"]["estimate"] == pytest.approx(0.8)


def test_an_analysis_file_finds_the_table_beside_it_and_a_project_opens_no_path(tmp_path):
    analysed(written(tmp_path / "map.csv", MAPPING)).save(tmp_path / "kept.npvcore")
    with (
        zipfile.ZipFile(tmp_path / "kept.npvcore") as whole,
        zipfile.ZipFile(bare := io.BytesIO(), "w") as part,
    ):
        text = whole.read("analysis.toml").decode()
        for name in whole.namelist():
            part.writestr(name, whole.read(name).replace(b'"life_tables"', b'"other"'))
    (tmp_path / "bare.npvcore").write_bytes(bare.getvalue())
    with pytest.raises(npvcore.InputError, match="is not at hand"):
        npvcore.run(tmp_path / "bare.npvcore")

    PATIENTS.to_parquet(tmp_path / "histories.parquet")
    SCORES.to_parquet(tmp_path / "scores.parquet")
    path = written(tmp_path / "analysis.toml", text.replace(str(tmp_path / "map.csv"), "map.csv"))
    assert utility(npvcore.run(path)) == pytest.approx(0.745)
