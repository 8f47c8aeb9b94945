"""A checked life table: a hazard for each year of age and each sex."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.files.file import File
from npvcore._data.files.reading import rows_of
from npvcore._data.life_tables.entries import Entry, entries_in
from npvcore._data.life_tables.sexes import SEXES, Sex
from npvcore._errors import InputError, listing, refusal, unknown_name
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Population

BUILT_IN = {
    "us-2014": "United States, 2014 (National Center for Health Statistics, by way of R's survival package)"
}
_USUAL_AT_80 = (0.015, 0.4)


@dataclass(frozen=True, eq=False)
class LifeTable:
    source: str
    hazards: Mapping[Sex, Floats]
    """For each year of age from 0, NaN before the table begins. The last carries on."""
    periods: tuple[str, ...]
    """All that the files hold, the latest first."""
    notes: tuple[str, ...]
    warnings: tuple[Finding, ...]


def built_in_name(name: str) -> str | None:
    return {"us": "us-2014", "usa": "us-2014", **{own: own for own in BUILT_IN}}.get(name.casefold())


@cache
def built_in(name: str) -> File:
    return File(BUILT_IN[name], (Path(__file__).parent / f"{name}.csv").read_bytes())


def entries_of(file: File) -> list[Entry]:
    found = [own for sheet, rows in rows_of(file).items() for own in entries_in(rows, sheet, file.name)]
    if not any(own.measure in ("qx", "mx") for own in found):
        raise InputError(
            f"No life table is found in {file.name}. Give the file as the ONS, the CDC, the Human Mortality "
            "Database, the WHO or the UN publishes it, or one with the columns age, sex and qx.",
            setting="population.life_table",
        )
    if any(own.sex is None for own in found):
        raise InputError(
            f"{file.name} does not say which sex every figure is for. Give it a column named sex that holds "
            "female, male or both.",
            setting="population.life_table",
        )
    return found


def life_table(entries: Sequence[Entry], name: str, settings: Population) -> LifeTable:
    entries, place = _of_place(entries, name, settings.place)
    periods = tuple(sorted({own.period for own in entries}, reverse=True))
    period = periods[0] if settings.period is None else settings.period
    if period not in periods:
        raise unknown_name("period", period, [own for own in periods if own], name)
    notes = []
    if settings.period is None and len(periods) > 1:
        notes.append(f"{name} holds {len(periods)} periods, and the latest is used: {period}.")
    entries = [own for own in entries if own.period == period]
    present = {own.sex for own in entries}
    last = max(own.age for own in entries)
    hazards = {
        sex: _hazards([own for own in entries if own.sex == sex], name, settings.rates_per)
        for sex in ([sex for sex in SEXES if sex in present] or present)
        if sex
    }
    if "both" in hazards:
        notes.append(f"{name} is for both sexes together, so the patients' sex is not used for mortality.")
    source = ", ".join(filter(None, (name, place, period)))
    return LifeTable(source, hazards, periods, tuple(notes), tuple(_doubts(hazards, last, name)))


def _of_place(entries: Sequence[Entry], name: str, chosen: str | None) -> tuple[list[Entry], str]:
    places = sorted({own.place for own in entries})
    if chosen is None and len(places) > 1:
        remedies = tuple(Remedy.setting(f"Use {own}", "population.place", own) for own in places[:8])
        text = f"{name} holds tables for {listing(places)}. Choose one, or download that one alone."
        raise refusal(Finding(text, remedies, "population.place"))
    if chosen is not None and chosen not in places:
        raise unknown_name("place", chosen, [own for own in places if own], name)
    place = chosen or places[0]
    return [own for own in entries if own.place == place], place


def _hazards(entries: Sequence[Entry], name: str, per: int) -> Floats:
    """Within a band of n years the hazard is −ln(1 − qx) / n. An open last band has its death rate."""
    whose = "" if entries[0].sex == "both" else f" for {entries[0].sex}s"
    figures: dict[str, dict[int, float]] = {"qx": {}, "mx": {}, "ex": {}}
    for own in entries:
        if (value := _number(own.text)) is None:
            continue
        value /= 1 if own.measure == "ex" else per
        if figures[own.measure].setdefault(own.age, value) != value:
            raise InputError(
                f"{name} has two figures{whose} at the age of {own.age}. Keep one table for each sex.",
                setting="population.life_table",
            )
    has_chances = bool(figures["qx"])
    given = figures["qx" if has_chances else "mx"]
    ages = np.array(sorted(given))
    values, widths = np.array([given[age] for age in ages]), _widths(ages, f"{name}{whose}")
    if values.min() < 0:
        raise InputError(
            f"{name} has a negative figure{whose} at the age of {ages[values.argmin()]}. Correct it."
        )
    if (values[:-1] >= 1).any() if has_chances else values.max() > 3:
        _refuse_scale(name, ages, values)
    with np.errstate(divide="ignore", invalid="ignore"):
        hazards = -np.log1p(-values) / widths if has_chances else values
    if not np.isfinite(hazards[-1]):
        left = figures["ex"].get(ages[-1])
        hazards[-1] = figures["mx"].get(ages[-1]) or (1 / left if left else hazards[-2])
    return np.append(np.full(ages[0], np.nan), np.repeat(hazards, widths))


def _number(text: str) -> float | None:
    text = re.sub(r"^(\d+),(\d+([eE]-?\d+)?)$", r"\1.\2", text.replace(" ", ""))
    try:
        value = float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _widths(ages: np.ndarray, whose: str) -> np.ndarray:
    """Single years, or bands of five years that may begin 0, 1, 5."""
    if len(ages) < 2:
        raise InputError(f"{whose} has figures for fewer than two ages. Give the whole table.")
    step = 5 if np.median(np.diff(ages)) >= 3 else 1
    expected = np.arange(ages[0] if step == 1 else -(-ages[0] // 5) * 5, ages[-1] + 1, step)
    missing = np.setdiff1d(expected, ages)
    if len(missing):
        raise InputError(
            f"{whose} has no figure at the age of {listing(missing)}. A life table needs every year of age, "
            "or every band of five years. Fill in the gaps, or download the table again.",
            setting="population.life_table",
        )
    return np.append(np.diff(ages), step)


def _refuse_scale(name: str, ages: np.ndarray, values: Floats) -> None:
    per = next((own for own in (100, 1000, 100_000) if values.max() <= own), 1_000_000)
    text = (
        f"{name} gives {values[:-1].max():g} at the age of {ages[values[:-1].argmax()]}, and a chance of "
        f"dying is below 1. Its figures look like deaths per {per:,}. Say so, or divide them."
    )
    remedy = Remedy.setting(f"They are per {per:,}", "population.rates_per", per)
    raise refusal(Finding(text, (remedy,), "population.rates_per"))


def _doubts(hazards: Mapping[Sex, Floats], last: int, name: str) -> list[Finding]:
    found = []
    at_80 = [own[80] for own in hazards.values() if len(own) > 80 and np.isfinite(own[80])]
    if odd := [own for own in at_80 if not _USUAL_AT_80[0] < own < _USUAL_AT_80[1]]:
        found.append(
            Finding(
                f"By {name}, {-math.expm1(-odd[0]):.2%} of 80-year-olds die within a year, where 3 to 15% is "
                "usual. Check its unit, and that a figure for a band of ages is the chance over the whole "
                "band."
            )
        )
    if last < 95:
        found.append(
            Finding(
                f"{name} tells no ages apart past {last}, so that age's mortality carries on, and the oldest "
                "live too long. If many reach that age, use a table that goes to 100."
            )
        )
    return found
