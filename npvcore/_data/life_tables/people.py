"""Each patient's age at time 0 and sex."""

from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.files.cells import clean_name
from npvcore._data.files.table import header_key
from npvcore._data.histories.histories import Histories
from npvcore._data.layouts.vocabulary import is_age
from npvcore._data.life_tables.sexes import sex_mentioned, sex_named
from npvcore._errors import listing, refusal, unknown_name
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Population, Profile

OLDEST = 120


@dataclass(frozen=True)
class People:
    age: Floats
    female: Floats
    """1 or 0, or the share who are."""


def age_columns(histories: Histories) -> list[str]:
    """Those that are named like an age, the plainest name first."""
    return sorted(filter(is_age, histories.cells.table.columns), key=len)


def sex_columns(histories: Histories) -> list[str]:
    names = ("sex", "gender", "female", "male", "sexe", "sexo", "geschlecht")
    return [column for column in histories.cells.table.columns if header_key(column) in names]


def people_of(histories: Histories, settings: Population, profile: Profile, needs_sex: bool = True) -> People:
    """A profile's own age or sex takes the place of the patients'."""
    sex = 0.5 if settings.sex is None and not needs_sex else settings.sex
    for key, given, columns, words in (
        ("age", settings.age, age_columns(histories), "age at the start. Choose its column, or give one age"),
        ("sex", sex, sex_columns(histories), "sex. Choose its column, or give the share who are female"),
    ):
        if given is None:
            choices: dict[str, float | str] = {f'Use "{own}"': own for own in columns[:3]}
            if key == "sex" and not columns:
                choices = {"All are female": 1.0, "All are male": 0.0, "Half are female": 0.5}
            remedies = (Remedy.setting(label, f"population.{key}", own) for label, own in choices.items())
            text = f"The general population is matched by each patient's {words}."
            raise refusal(Finding(text, tuple(remedies), f"population.{key}"))
    assert settings.age is not None and sex is not None
    own = {header_key(name): value for name, value in profile.items()}
    return People(_ages(histories, settings.age, own), _females(histories, sex, settings.female, own))


def _ages(histories: Histories, given: float | str, profile: Profile) -> Floats:
    if isinstance(given, str) and header_key(given) in profile:
        given = float(profile[header_key(given)])
    if not isinstance(given, str):
        if not 0 <= given <= OLDEST:
            text = f"An age of {given:g} is outside any life table. Give the age in years at the start."
            raise refusal(Finding(text, setting="population.age"))
        return np.full(len(histories), given)
    cells, first_rows = histories.cells, _first_rows(histories)
    column = cells.table.find(given, "population.age")
    ages = cells.where(first_rows).numbers(column)
    every = np.zeros(len(first_rows))
    every[first_rows] = ages
    for faulty, problem, advice in (
        (
            np.isnan(every),
            "is blank, and the general population is matched by it",
            "Fill it in, or give one age for all.",
        ),
        (
            (every < 0) | (every > OLDEST),
            "is outside any life table",
            "Give ages in years, or one age for all.",
        ),
    ):
        if faulty.any():
            raise cells.fault(column, faulty, problem, advice, setting="population.age")
    return every[histories.patients.position]


def _females(histories: Histories, given: float | str, code: str | None, profile: Profile) -> Floats:
    if not isinstance(given, str):
        return np.full(len(histories), given)
    cells, first_rows = histories.cells, _first_rows(histories)
    column = cells.table.find(given, "population.sex")
    coded = cells.names(column, 20, "sexes")
    if (blank := first_rows & (coded.codes < 0)).any():
        advice = "Fill it in, or give the share who are female."
        raise cells.fault(column, blank, "is blank, and the general population is matched by it", advice)
    codes = coded.codes[histories.patients.position]
    levels = [coded.levels[own] for own in np.unique(codes)]
    females = _female_levels(column, levels, coded.levels, code)
    if (own := profile.get(header_key(column))) is not None:
        return np.full(len(histories), float(clean_name(str(own)).casefold() in females))
    return np.array([float(level.casefold() in females) for level in coded.levels])[codes]


def _female_levels(column: str, levels: list[str], every: list[str], code: str | None) -> set[str]:
    if code is not None and len(levels) <= 2:
        if (chosen := clean_name(code).casefold()) not in map(str.casefold, every):
            raise unknown_name("value", code, every, f'population.female, for the column "{column}"')
        return {chosen}
    named = {level.casefold(): sex_named(level) for level in levels}
    if set(named.values()) <= {"female", "male"}:
        return {level for level, sex in named.items() if sex == "female"}
    flags = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
    if (subject := sex_mentioned(column)) in ("female", "male") and set(named) <= set(flags):
        return {level for level, is_so in flags.items() if is_so == (subject == "female")}
    text = f'The column "{column}" holds {listing(levels)}, which does not say who is female. '
    if len(levels) > 2:
        raise refusal(
            Finding(
                f"{text}Write female or male, or give the share who are female.", setting="population.sex"
            )
        )
    remedies = tuple(Remedy.setting(f"{own} is female", "population.female", own) for own in levels)
    raise refusal(Finding(f"{text}Say which value it is, or give the share.", remedies, "population.female"))


def _first_rows(histories: Histories) -> np.ndarray:
    return np.bincount(histories.patients.position, minlength=len(histories.cells.table)) > 0
