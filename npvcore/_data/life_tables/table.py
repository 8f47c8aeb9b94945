"""A checked life table: a hazard for each year of age and each sex."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.files.file import File
from npvcore._data.files.reading import rows_of
from npvcore._data.life_tables.by_age import KEY, MEASURES, SPARSE, MortalityByAge, quoted
from npvcore._data.life_tables.entries import Entry, entries_in, figures_of, years_of
from npvcore._data.sexes import SEXES, Sex
from npvcore._errors import Finding, InputError, Remedy, listing, refusal, unknown_name
from npvcore._settings.lifetime import Population

BUILT_IN = {
    "us-2014": "United States, 2014 (National Center for Health Statistics, by way of R's survival package)",
    "uk-2019": "United Kingdom, 2017 to 2019 (Office for National Statistics, Open Government Licence v3.0)",
}
COUNTRIES = {"us-2014": "United States, 2014", "uk-2019": "United Kingdom, 2019"}
_USUAL_AT_80 = (0.015, 0.4)
_SCALES = (1, 100, 1000, 10_000, 100_000, 1_000_000)


@dataclass(frozen=True, eq=False)
class LifeTable:
    source: str
    hazards: Mapping[Sex, Floats]
    """For each year of age from 0, NaN before the table begins. The last carries on."""
    periods: tuple[str, ...]
    """All that the files hold: the estimates, latest first, and then the projections."""
    notes: tuple[str, ...]
    warnings: tuple[Finding, ...]


def built_in_name(name: str) -> str | None:
    return {"us": "us-2014", "usa": "us-2014", "uk": "uk-2019", **{known: known for known in BUILT_IN}}.get(
        name.casefold()
    )


@cache
def built_in(name: str) -> File:
    return File(BUILT_IN[name], (Path(__file__).parent / f"{name}.csv").read_bytes())


def entries_of(file: File) -> list[Entry]:
    found = [entry for sheet, rows in rows_of(file).items() for entry in entries_in(rows, sheet, file.name)]
    aged = [entry for entry in found if entry.age is not None]
    if all(entry.measure == "ex" for entry in aged):
        raise InputError(
            f"No life table is found in {file.name}. It needs probabilities of dying or death rates, and not "
            "counts of deaths, exposure or people. Give the file as the ONS, the CDC, the Human Mortality "
            "Database, the WHO or the UN publishes it, or one with the columns age, sex and qx.",
            setting=KEY,
        )
    unsexed = [entry for entry in aged if entry.sex is None]
    if odd := {entry.row: entry.sex_text for entry in unsexed if entry.sex_text is not None}:
        raise InputError(
            f"The column of sexes in {file.name} has {listing(map(quoted, dict.fromkeys(odd.values())))} in "
            f"row {listing(odd)}, which does not say which sex is meant. Write female, male or both.",
            setting=KEY,
        )
    if unsexed:
        raise InputError(
            f"{file.name} does not say which sex every figure is for. Give it a column named sex that holds "
            "female, male or both.",
            setting=KEY,
        )
    return [entry for entry in found if entry.sex]


def life_table(entries: Sequence[Entry], name: str, settings: Population) -> LifeTable:
    entries, place = _of_place(entries, name, settings.place)
    periods, period, notes = _period(entries, name, settings.period)
    entries = _of_main_variant([entry for entry in entries if entry.period == period])
    present = {entry.sex for entry in entries if entry.age is not None and entry.measure != "ex"}
    sexes = [sex for sex in SEXES if sex in present] or ["both"]
    entries = [entry for entry in entries if entry.sex in sexes]
    if "both" in sexes:
        notes.append(f"{name} is for both sexes together, so the patients' sex is not used for mortality.")

    by_sex = _by_sex(entries, name, settings.rates_per)
    for mortality in by_sex.values():
        if mortality.is_too_high.any() and (remedies := _other_scale(entries, name, settings.rates_per)):
            text = (
                f"{mortality.whose} has {mortality.shown(mortality.is_too_high)}, too much for one person. "
                "Its figures look like deaths among many. Say so, or divide them."
            )
            raise refusal(Finding(text, remedies, "population.rates_per"))
    hazards = {sex: mortality.by_year() for sex, mortality in by_sex.items()}
    remarks = [
        *_on_measure(next(iter(by_sex.values())), name),
        *(remark for mortality in by_sex.values() for remark in mortality.remarks()),
        *_doubts(entries, hazards, name, settings.rates_per),
    ]
    notes += [remark for remark in remarks if isinstance(remark, str)]
    warnings = tuple(remark for remark in remarks if isinstance(remark, Finding))
    return LifeTable(", ".join(filter(None, (name, place, period))), hazards, periods, tuple(notes), warnings)


def _of_place(entries: Sequence[Entry], name: str, chosen: str | None) -> tuple[list[Entry], str]:
    places = sorted({entry.place for entry in entries if entry.age is not None})
    if chosen is None and len(places) > 1:
        remedies = tuple(Remedy.setting(f"Use {place}", "population.place", place) for place in places[:8])
        text = f"{name} holds tables for {listing(places)}. Choose one, or download that one alone."
        raise refusal(Finding(text, remedies, "population.place"))
    if chosen is not None and chosen not in places:
        raise unknown_name("place", chosen, [place for place in places if place], name)
    place = chosen or places[0]
    return [entry for entry in entries if entry.place == place], place


def _period(
    entries: Sequence[Entry], name: str, chosen: str | None
) -> tuple[tuple[str, ...], str, list[str]]:
    """All the periods, the one to use, and notes. Today's date counts only if the file marks no estimate."""
    stated = {(entry.period, entry.is_projection) for entry in entries if entry.age is not None}
    ends = [years_of(period)[1] for period, is_projection in stated if is_projection is False]
    last_year = max(ends, default=date.today().year)
    estimates = sorted(
        {
            period
            for period, is_projection in stated
            if not is_projection and years_of(period)[1] <= last_year
        },
        key=lambda period: (years_of(period), period),
        reverse=True,
    )
    projections = sorted({period for period, _ in stated}.difference(estimates))
    periods = (*estimates, *projections)
    if chosen is not None and chosen not in periods:
        raise unknown_name("period", chosen, [period for period in periods if period], name)
    if chosen is None and not estimates and len(periods) > 1:
        text = (
            f"{name} holds only projections, for {periods[0]} to {periods[-1]}. Use the file of estimates, "
            "or choose a period."
        )
        remedy = Remedy.setting(f"Use the projection for {periods[0]}", "population.period", periods[0])
        raise refusal(Finding(text, (remedy,), "population.period"))

    period, notes = chosen or periods[0], []
    if period in projections:
        notes.append(f"{name} gives a projection{period and ' for '}{period}, and not observed mortality.")
    elif chosen is None and projections:
        which = "estimate" if ends else "that is not in the future"
        notes.append(
            f"{name} holds {len(periods)} periods, and the latest {which} is used: {period}. Those to "
            f"{projections[-1]} are projections."
        )
        if not ends:
            notes.append("The file does not say where they begin: choose a period to keep the result fixed.")
    elif chosen is None and len(periods) > 1:
        notes.append(f"{name} holds {len(periods)} periods, and the latest is used: {period}.")
    return periods, period, notes


def _of_main_variant(entries: list[Entry]) -> list[Entry]:
    """Where a period is in several series, the estimates, or else the medium projection."""
    main = [entry for entry in entries if "estimate" in entry.variant.casefold()]
    main = main or [entry for entry in entries if "medium" in entry.variant.casefold()]
    covered = {entry.sex for entry in main}
    return main + [entry for entry in entries if entry.sex not in covered]


def _by_sex(entries: Sequence[Entry], name: str, per: int) -> dict[Sex, MortalityByAge]:
    """Figures of no stated measure are probabilities, unless one is over 1."""
    figures = list(zip(entries, figures_of(entries, per).tolist(), strict=True))
    aged = [(entry.age, entry.measure, value) for entry, value in figures if entry.age is not None]
    unstated = "mx" if any(value > 1 for _, measure, value in aged if not measure) else "qx"
    oldest = max(age for age, _, _ in aged)
    return {
        sex: MortalityByAge([pair for pair in figures if pair[0].sex == sex], name, unstated, oldest)
        for sex in (*SEXES, "both")
        if any(entry.sex == sex for entry in entries)
    }


def _other_scale(entries: Sequence[Entry], name: str, current: int) -> tuple[Remedy, ...]:
    """The remedy of another scale, if there is one at which a population could have these figures."""
    misfit, per = min(
        (max(mortality.misfit() for mortality in _by_sex(entries, name, per).values()), per)
        for per in _SCALES
    )
    label = f"They are per {per:,}" if per > 1 else "They are per person"
    return (Remedy.setting(label, "population.rates_per", per),) if misfit < 4 and per != current else ()


def _on_measure(mortality: MortalityByAge, name: str) -> Iterator[str | Finding]:
    """How figures were read whose headers do not name their measure."""
    cell = next(iter(mortality.cells.values()))
    read_as = f"are read as {MEASURES[mortality.measure]}"
    if cell.measure_from:
        yield f"The figures of {name} {read_as}, by its {cell.measure_from}."
    elif not cell.measure:
        reason = ", since some are over 1" if mortality.measure == "mx" else ""
        text = (
            f"{name} does not say whether its figures are probabilities or rates. They {read_as}{reason}. If "
            'that is wrong, put "qx" or "mx" in the headers.'
        )
        # Over a band of five years, the one is five times the other.
        yield Finding(text) if mortality.measure == "qx" and mortality.widths[-1] > 1 else text


def _doubts(
    entries: Sequence[Entry], hazards: Mapping[Sex, Floats], name: str, per: int
) -> Iterator[Finding]:
    at_80 = [by_age[80] for by_age in hazards.values() if len(by_age) > 80 and np.isfinite(by_age[80])]
    if odd := [hazard for hazard in at_80 if not _USUAL_AT_80[0] < hazard < _USUAL_AT_80[1]]:
        yield Finding(
            f"By {name}, {-math.expm1(-odd[0]):.2%} of 80-year-olds die within a year, where 3 to 15% is "
            "usual. Check its unit, and that a figure for a band of ages is the chance over the whole band.",
            _other_scale(entries, name, per),
        )
    if (last := max(entry.age or 0 for entry in entries)) < SPARSE:
        yield Finding(
            f"{name} tells no ages apart past {last}, so that age's mortality carries on, and the oldest "
            "live too long. If many reach that age, use a table that goes to 100."
        )
