"""Each patient's age at time 0 and sex."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.files.cells import clean_name
from npvcore._data.files.table import header_key
from npvcore._data.histories.histories import Histories
from npvcore._data.layouts.vocabulary import is_age
from npvcore._data.sexes import sex_mentioned, sex_named
from npvcore._errors import Finding, Remedy, listing, refusal, unknown_name
from npvcore._settings.lifetime import Population
from npvcore._words import duration, in_digits

OLDEST = 120
_GENERAL = "the general population"
_NOTICEABLE = 0.05
"""Years of age."""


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


def people_of(
    histories: Histories,
    settings: Population,
    needs_sex: bool = True,
    replaced: Collection[str] = (),
    matched: str = _GENERAL,
) -> People:
    """A blank is refused, except in the columns that a profile has ``replaced``, where it is NaN."""
    sex = 0.5 if settings.sex is None and not needs_sex else settings.sex
    for key, given, columns, words in (
        ("age", settings.age, age_columns(histories), "age at the start. Choose its column, or give one age"),
        ("sex", sex, sex_columns(histories), "sex. Choose its column, or give the share who are female"),
    ):
        if given is None:
            choices: dict[str, float | str] = {f'Use "{column}"': column for column in columns[:3]}
            if key == "sex" and not columns:
                choices = {"All are female": 1.0, "All are male": 0.0, "Half are female": 0.5}
            text = f"{matched.capitalize()} is matched by each patient's {words}."
            raise refusal(Finding.choice(text, f"population.{key}", choices, "warning"))
    assert settings.age is not None and sex is not None
    people = People(
        _ages(histories, settings.age, replaced, matched),
        _females(histories, sex, settings.female, replaced, matched),
    )
    if settings.age_at == "entry" or (settings.age_at is None and is_the_time_scale(histories, people.age)):
        return People(np.maximum(people.age - histories.patients.first_seen, 0), people.female)
    return people


def is_the_time_scale(histories: Histories, ages: Floats) -> bool:
    """Whether the file's times are these ages: each history begins at its patient's, to within a year."""
    entry = histories.patients.first_seen + histories.origin
    return bool(np.ptp(entry) > 2 and np.mean(np.abs(ages - entry) <= 1) > 0.95)


def on_age_at_entry(
    histories: Histories, settings: Population, replaced: Collection[str], matched: str = _GENERAL
) -> list[Finding]:
    """Where histories begin before or after time 0, a column of ages can be read in two ways."""
    years = -histories.patients.first_seen
    if not isinstance(settings.age, str) or settings.age_at or np.abs(years).mean() < _NOTICEABLE:
        return []
    if is_the_time_scale(histories, _ages(histories, settings.age, replaced, matched)):
        reading = (
            "is the time at which each history begins, and so is read as the age on entry. At time 0, "
            f"everyone is {in_digits(histories.origin, 3)}."
        )
    else:
        reading = (
            f"is read as the age at time 0, but the histories begin {duration(abs(years.mean()), 2)} "
            f"{'before' if years.mean() > 0 else 'after'} it on average. If it is the age on entry, "
            f"{matched} has the wrong age."
        )
    answers = {"It is the age on entry": "entry", "It is the age at time 0": "time_zero"}
    return [Finding.choice(f'The column "{settings.age}" {reading}', "population.age_at", answers, "warning")]


def refuse_impossible_age(age: float) -> None:
    if not 0 <= age <= OLDEST:
        text = f"An age of {in_digits(age)} is outside any life table. Give the age in years at the start."
        raise refusal(Finding(text, setting="population.age"))


def _ages(histories: Histories, given: float | str, replaced: Collection[str], matched: str) -> Floats:
    if not isinstance(given, str):
        refuse_impossible_age(given)
        return np.full(len(histories), given)
    cells, first_rows = histories.cells, _first_rows(histories)
    column = cells.table.find(given, "population.age")
    ages = cells.where(first_rows).numbers(column)
    every = np.zeros(len(first_rows))
    every[first_rows] = ages
    blank = np.isnan(every) & (column not in replaced)
    advice = "Fill it in, or give one age for all."
    cells.refuse(column, blank, f"is blank, and {matched} is matched by it", advice, setting="population.age")
    faulty, advice = (every < 0) | (every > OLDEST), "Give ages in years, or one age for all."
    cells.refuse(column, faulty, "is outside any life table", advice, setting="population.age")
    return every[histories.patients.position]


def _females(
    histories: Histories, given: float | str, code: str | None, replaced: Collection[str], matched: str
) -> Floats:
    if not isinstance(given, str):
        return np.full(len(histories), given)
    cells, first_rows = histories.cells, _first_rows(histories)
    column = cells.table.find(given, "population.sex")
    coded = cells.names(column, 20, "sexes")
    blank = first_rows & (coded.codes < 0) & (column not in replaced)
    advice = "Fill it in, or give the share who are female."
    cells.refuse(column, blank, f"is blank, and {matched} is matched by it", advice, setting="population.sex")
    codes = coded.codes[histories.patients.position]
    levels = [coded.levels[code] for code in np.unique(codes[codes >= 0])]
    odd = [place for place, level in enumerate(coded.levels) if level in levels and not sex_named(level)]
    if odd and len(levels) - len(odd) >= 2:
        is_odd = first_rows & np.isin(coded.codes, odd)
        cells.refuse(column, is_odd, "names no sex", "Write female or male.", setting="population.sex")
    females = _female_levels(column, levels, coded.levels, code)
    return np.array([float(level.casefold() in females) for level in coded.levels] + [np.nan])[codes]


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
        finding = Finding(
            f"{text}Write female or male, or give the share who are female.", setting="population.sex"
        )
        raise refusal(finding)
    remedies = tuple(Remedy.setting(f"{level} is female", "population.female", level) for level in levels)
    raise refusal(Finding(f"{text}Say which value it is, or give the share.", remedies, "population.female"))


def _first_rows(histories: Histories) -> np.ndarray:
    return np.bincount(histories.patients.position, minlength=len(histories.cells.table)) > 0
