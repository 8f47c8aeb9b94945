"""Whose mortality the floor is: each patient's own, at the ratio, for every way to die."""

import numpy as np
import pytest
from helpers import analyse, life_years, lives, mentions, refusal, remedied, result, write_life_table

CURED = {"family": "exponential", "start": 0, "cure": {"state": "Alive", "after": 0}}
"""The population's mortality is then all that is left."""
AGES, WOMEN = np.tile([40, 80], 60), np.tile([1, 1, 1, 0], 30)
STAYS = lives(np.random.default_rng(0).exponential(12, 120), age=AGES, female=WOMEN)


def hazard(age, sex):
    return (0.01 if age < 80 else 0.2) * (2 if sex == "male" else 1)


def expected(age, female, ratio=1):
    """Alive at ten years; nobody passes 80 by then."""
    return np.exp(-10 * ratio * np.where(np.asarray(age) < 80, 0.01, 0.2) * (2 - np.asarray(female)))


@pytest.fixture
def settings(tmp_path):
    population = {"life_table": write_life_table(tmp_path / "t.csv", hazard), "age": "age", "sex": "female"}
    return {"horizon": 30, "extrapolation": CURED, "population": population, "output": {"times": [10]}}


def alive(stays, settings, population=(), **others):
    found = result(stays, **settings | {"population": settings["population"] | dict(population)} | others)
    return found["arms"]["All"]["survival"]["estimate"][0]


@pytest.mark.parametrize("mortality", ["floor", "added"])
@pytest.mark.parametrize("covariates", [None, ["age", "female"]])
def test_the_ratio_multiplies_each_patients_own_hazard(settings, mortality, covariates):
    model = {"method": "regression", "covariates": covariates} if covariates else {}
    found = alive(STAYS, settings, {"mortality_ratio": 3, "mortality": mortality}, model=model)
    assert found == pytest.approx(expected(AGES, WOMEN, 3).mean(), rel=1e-6)


@pytest.mark.parametrize("categorical", [[], ["age"]])
def test_with_age_as_a_covariate_each_has_the_floor_of_their_own_age(settings, categorical):
    """The young die faster than their population and the old more slowly, so only the old meet a floor."""
    model = {"method": "regression", "covariates": ["age"], "categorical": categorical}
    young = STAYS[STAYS.age == 40]
    rate = young.to.count() / young.stop.sum()
    found = alive(
        STAYS, settings, {"sex": 1}, model=model, extrapolation={"family": "exponential", "start": 0}
    )
    assert found == pytest.approx((np.exp(-10 * rate) + np.exp(-2)) / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("codes", "code", "profile"), [((0, 1), None, 0.9), ((1, 2), "2", 1.9), ((2, 1), "1", 1.1)]
)
def test_a_profile_that_is_partly_female_has_both_tables(settings, codes, code, profile):
    stays = STAYS.assign(female=np.array(codes)[WOMEN])
    model = {"method": "regression", "covariates": ["female"], "profile": {"female": profile}}
    found = alive(stays, settings, {"age": 50, "female": code}, model=model)
    assert found == pytest.approx(0.9 * expected(50, 1) + 0.1 * expected(50, 0), rel=1e-6)


def test_a_profile_has_its_own_sex_though_some_are_filled_in(settings):
    stays = STAYS.assign(female=STAYS.female.where(STAYS.id > 5))
    model = {"method": "regression", "covariates": ["female"], "profile": {"female": 1}, "missing": "typical"}
    assert alive(stays, settings, {"age": 50}, model=model) == pytest.approx(expected(50, 1), rel=1e-6)


def test_one_odd_cell_among_the_sexes_is_named(settings):
    stays = STAYS.assign(female=np.where(STAYS.id == 7, "Femal", np.where(WOMEN, "F", "M")))
    error = refusal(stays, **settings)
    assert (error.patients, '"Femal"' in str(error)) == (("7",), True)


def test_a_profile_needs_no_age_of_the_patients_and_is_warned_of_where_it_cannot_reach(settings):
    model = {"method": "regression", "covariates": ["age"], "profile": {"age": 50}, "missing": "typical"}
    blanks = STAYS.assign(age=STAYS.age.mask(STAYS.id < 5))
    assert alive(blanks, settings, {"sex": 1}, model=model) == pytest.approx(expected(50, 1))
    one_age = settings | {"population": settings["population"] | {"age": 80}, "model": model}
    assert mentions(result(STAYS, **one_age)["warnings"], "does not follow the profile's age")


@pytest.mark.parametrize("name", ["Stroke", "Other death", "Aaa"])
def test_every_absorbing_state_counts_towards_the_floor_unless_fewer_are_listed(settings, name):
    stays = STAYS.assign(to=STAYS.to.mask(STAYS.to.notna() & (STAYS.id % 3 > 0), name))
    settings |= {"extrapolation": {"family": "exponential", "start": 0}}
    population, other = (
        {"age": 80, "sex": 1, "death_state": "Dead"},
        (stays.to == name).sum() / stays.stop.sum(),
    )
    assert alive(stays, settings, population) == pytest.approx(np.exp(-2))
    assert alive(stays, settings, population | {"deaths": ["Dead"]}) == pytest.approx(np.exp(-2 - 10 * other))
    settings["population"] |= population
    assert mentions(result(stays, **settings)["warnings"], "count as deaths") == (name != "Other death")
    settings["population"]["deaths"] = [name]
    assert "not among the states of death" in str(refusal(stays, **settings))


def test_under_an_origin_the_age_on_entry_is_not_the_age_at_time_zero(settings):
    stays = STAYS.assign(age=78, female=1, stop=STAYS.stop + 2)
    later = settings | {"data": {"origin": 2}}
    assert mentions(result(stays, **later)["warnings"], "begin 2 years before", "population.age_at")
    assert alive(stays, later) == pytest.approx(np.exp(-0.02 - 1.6))
    found = remedied(stays, "age on entry", **later).to_dict()
    assert found["arms"]["All"]["survival"]["estimate"] == pytest.approx([np.exp(-2)])
    assert not mentions(found["warnings"], "age_at")


def test_where_age_is_the_time_scale_everyone_has_the_origins(settings):
    entry = np.linspace(47, 58, len(STAYS))
    stays = STAYS.assign(age=entry, female=1, start=entry, stop=entry + STAYS.stop + 3)
    later = settings | {"data": {"origin": 50}}
    found = analyse(stays, **later)
    assert mentions(found.warnings, "everyone is 50")
    at_50 = later | {"population": settings["population"] | {"age": 50}}
    assert life_years(found) == pytest.approx(life_years(analyse(stays, **at_50)))


def test_many_profiles_keep_their_own_ages(tmp_path):
    """Past 500 profiles, representatives stand for the patients."""
    random = np.random.default_rng(1)
    stays = lives(
        random.exponential(12, 900), age=random.uniform(35, 90, 900), sex=random.choice(["F", "M"], 900)
    )
    population = {"life_table": write_life_table(tmp_path / "t.csv"), "age": "age", "sex": "sex"}
    years = [
        life_years(analyse(stays, horizon=60, extrapolation=CURED, population=population, model=model))
        for model in ({}, {"method": "regression", "covariates": ["age", "sex"]})
    ]
    assert years[1] == pytest.approx(years[0], rel=2e-3)
