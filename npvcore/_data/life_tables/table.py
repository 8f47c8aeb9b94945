"""A checked life table: a hazard for each year of age and each sex."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.files.file import File
from npvcore._data.files.reading import rows_of
from npvcore._data.life_tables.entries import Entry, entries_in, figures_of, years_of
from npvcore._data.life_tables.sexes import SEXES, Sex
from npvcore._errors import InputError, listing, refusal, unknown_name
from npvcore._findings import Finding, Remedy
from npvcore._settings.schema import Population

BUILT_IN = {
    "us-2014": "United States, 2014 (National Center for Health Statistics, by way of R's survival package)"
}
_USUAL_AT_80 = (0.015, 0.4)
_SCALES = (1, 100, 1000, 10_000, 100_000, 1_000_000)
_ADULT, _OLD, _OPEN_BAND, _SPARSE, _CENTENARIAN = 20, 60, 85, 95, 100
"""The ages from which a 0 is odd; it is impossible; a table may end; chance rules; nobody may be exposed."""
_MEASURES = {"qx": "probabilities of dying (qx)", "mx": "death rates (mx)"}
_KEY = "population.life_table"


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
    return {"us": "us-2014", "usa": "us-2014", **{own: own for own in BUILT_IN}}.get(name.casefold())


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
            setting=_KEY,
        )
    unsexed = [entry for entry in aged if entry.sex is None]
    if odd := {entry.row: entry.sex_text for entry in unsexed if entry.sex_text is not None}:
        raise InputError(
            f"The column of sexes in {file.name} has {listing(map(_quoted, dict.fromkeys(odd.values())))} in "
            f"row {listing(odd)}, which does not say which sex is meant. Write female, male or both.",
            setting=_KEY,
        )
    if unsexed:
        raise InputError(
            f"{file.name} does not say which sex every figure is for. Give it a column named sex that holds "
            "female, male or both.",
            setting=_KEY,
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

    schedules = _schedules(entries, name, settings.rates_per)
    for schedule in schedules.values():
        if schedule.is_too_high.any() and (remedies := _other_scale(entries, name, settings.rates_per)):
            text = (
                f"{schedule.whose} has {schedule.shown(schedule.is_too_high)}, too much for one person. Its "
                "figures look like deaths among many. Say so, or divide them."
            )
            raise refusal(Finding(text, remedies, "population.rates_per"))
    hazards = {sex: schedule.by_year() for sex, schedule in schedules.items()}
    remarks = [
        *_on_measure(next(iter(schedules.values())), name),
        *(remark for schedule in schedules.values() for remark in schedule.remarks()),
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


class _Schedule:
    """One sex's mortality, at each age that the table should have.

    Within a band of n years the hazard is −ln(1 − qx) / n. An open last band has its death rate.
    """

    def __init__(self, figures: Sequence[tuple[Entry, float]], name: str, unstated: str, oldest: int) -> None:
        """``unstated`` is the measure of figures that have none, and ``oldest`` the last age of any sex."""
        sex = figures[0][0].sex
        self.whose = name if sex == "both" else f"{name} for {sex}s"
        self._strays = [entry for entry, _ in figures if entry.age is None]
        values: dict[str, dict[int, float]] = {"qx": {}, "mx": {}, "ex": {}}
        cells: dict[str, dict[int, Entry]] = {"qx": {}, "mx": {}, "ex": {}}
        for entry, value in figures:
            if entry.age is None:
                continue
            measure = entry.measure or unstated
            if math.isnan(value):
                cells[measure].setdefault(entry.age, entry)
            elif values[measure].setdefault(entry.age, value) == value:
                cells[measure][entry.age] = entry
            else:
                raise InputError(
                    f"{self.whose} has two figures at the age of {entry.age}, in rows "
                    f"{cells[measure][entry.age].row} and {entry.row}. Keep one table for each sex.",
                    setting=_KEY,
                )
        self.measure = "qx" if values["qx"] or not values["mx"] else "mx"
        given, self.cells = values[self.measure], cells[self.measure]
        if len(given) < 2:
            raise InputError(
                f"{self.whose} has figures for fewer than two ages. Give the whole table, with a number in "
                "each cell, or choose another period.",
                setting=_KEY,
            )
        self.ages, self.widths = self._bands(sorted(given), oldest)
        self.values = np.array([given.get(age, np.nan) for age in self.ages])
        with np.errstate(divide="ignore", invalid="ignore"):
            hazards = -np.log1p(-self.values) / self.widths if self.measure == "qx" else self.values.copy()
        self.is_too_high = self.values > (1 if self.measure == "qx" else np.where(self.ages < _SPARSE, 3, 50))

        last = max(self.cells)
        if self.measure == "qx" and last in self.ages and given.get(last, 1) == 1:
            at, years_left = int(np.searchsorted(self.ages, last)), values["ex"].get(last)
            rate = values["mx"].get(last) or (1 / years_left if years_left else None)
            hazards[at] = rate or (hazards[at - 1] if last in given else np.nan)
        self.hazards = np.where(np.isfinite(hazards) & ~self.is_too_high & (hazards >= 0), hazards, np.nan)
        self._peak = self._peak_so_far()
        has_collapsed = self.hazards <= self._peak / np.where(self.ages < _SPARSE, 10, 3)
        self._is_unsound = np.isnan(self.hazards) | (has_collapsed & (self.ages >= _OLD))

    def _bands(self, given: Sequence[int], oldest: int) -> tuple[Ints, Ints]:
        """The ages and widths of single years, or of bands of five years that may begin 0, 1, 5."""
        step = 5 if np.median(np.diff(given)) >= 3 else 1
        ages = np.union1d(given, np.arange(-(-given[0] // step) * step, oldest + 1, step))
        if (
            given[0] == 0
            and 1 in self.cells
            and self.cells[1].row < max(self.cells[age].row for age in given)
        ):
            ages = np.union1d(ages, [1])
        return ages, np.append(np.diff(ages), step)

    def _peak_so_far(self) -> Floats:
        """At each age, the highest median hazard of five earlier years, from 40 until chance rules."""
        medians = np.zeros(len(self.ages))
        for at, age in enumerate(self.ages):
            earlier = self.hazards[(self.ages >= max(age - 5, 40)) & (self.ages < age)]
            if age <= _SPARSE and np.isfinite(earlier).any():
                medians[at] = np.nanmedian(earlier)
        return np.maximum.accumulate(medians)

    def misfit(self) -> float:
        """The factor by which its level differs from a usual population's; infinite if its shape does."""
        is_used = (self.ages >= 40) & (self.ages < 90) & (self.hazards > 0)
        if self.is_too_high.any() or not is_used.any():
            return math.inf
        usual = 0.07 * np.exp(0.085 * (self.ages[is_used] - 80))
        low, middle, high = np.percentile(self.hazards[is_used] / usual, [10, 50, 90])
        oldest = self.hazards[self.hazards > 0][-max(10 // self.widths[-1], 1) :]
        is_like_mortality = high < 7 * low and np.median(oldest) > self._peak[-1] / 2
        return float(max(middle, 1 / middle)) if is_like_mortality else math.inf

    def by_year(self) -> Floats:
        """Each unsound age has the last sound age's hazard, where the table is usable at all."""
        sound = np.flatnonzero(~self._is_unsound)
        positions = np.arange(len(self.ages))
        is_tail = positions > sound.max(initial=-1)
        tail_start = self.ages[is_tail].min(initial=_SPARSE)
        may_end = len(sound) > 1 and (tail_start >= _OPEN_BAND or is_tail.sum() == 1)
        is_fatal = self._is_unsound & np.where(is_tail, not may_end, (self.ages < _SPARSE) | (positions == 0))
        if is_fatal.any():
            advice = (
                "At no scale are they a population's mortality: they may be counts of deaths or of people. "
                "Give probabilities of dying, or death rates."
                if self.is_too_high.mean() > 0.5
                else "A life table needs every year of age, or every band of five years. Correct it, or "
                "download it again."
            )
            raise InputError(f"{self._fault(self._is_unsound)} {advice}{self._stray_labels()}", setting=_KEY)
        carried = np.maximum.accumulate(np.where(self._is_unsound, 0, positions))[~is_tail]
        hazards = np.repeat(self.hazards[carried], self.widths[~is_tail])
        return np.append(np.full(self.ages[0], np.nan), hazards)

    def remarks(self) -> Iterator[str | Finding]:
        """Notes as text, and warnings."""
        if (first := self.cells[min(self.cells)]).age != self.ages[0]:
            yield (
                f"{self.whose} begins at the age of {self.ages[0]}, since it has {_quoted(first.text)} (row "
                f"{first.row}) at {first.age}."
            )
        if (is_unsound := self._is_unsound).any():
            text = f"{self._fault(is_unsound)} There, the mortality of the last sound age carries on."
            is_garbled = any(
                re.search("[1-9]", self.cells[age].text)
                for age in self.ages[np.isnan(self.hazards) & (self.values != 1)]
                if age in self.cells
            )
            is_usual = self.ages[is_unsound][0] >= _CENTENARIAN and not is_garbled
            advice = "If many reach that age, correct the table or use another."
            yield text if is_usual else Finding(f"{text} {advice}")
        is_judged = ~is_unsound & (self.ages < _SPARSE)
        is_old = is_judged & (self.ages >= _OLD) & (self._peak > 0)
        is_closed = self.ages < self.ages[-1]
        for is_odd, doubt in (
            (is_judged & (self.ages >= _ADULT) & (self.hazards == 0), "so that nobody dies"),
            (is_old & (self.hazards < self._peak / 2), "under half the mortality of younger people"),
            (is_old & is_closed & (self.hazards > 5 * self._peak), "over five times that of the ages before"),
        ):
            if is_odd.any():
                yield Finding(
                    f"{self.whose} has {self.shown(is_odd)}, {doubt}. It is used as it stands. Correct it "
                    "or, if the population is small, use a table of several years together."
                )
        if self._strays:
            yield Finding(f"{self.whose} has figures that are left out.{self._stray_labels()}")

    def _fault(self, is_faulty: Mask) -> str:
        kinds = (
            (np.isnan(self.values), "no figure at the age of {ages}, where it has {cells}"),
            (
                np.isnan(self.hazards) & ~np.isnan(self.values),
                "{cells} at the age of {ages}, which cannot be right for {measure}",
            ),
            (~np.isnan(self.hazards), "{cells} at the age of {ages}, far too little mortality for that age"),
        )
        parts = [
            text.format(
                ages=_runs(self.ages, here), cells=self._cells_at(here), measure=_MEASURES[self.measure]
            )
            for is_kind, text in kinds
            if (here := is_faulty & is_kind).any()
        ]
        return f"{self.whose} has {'; and '.join(parts)}."

    def shown(self, chosen: Mask) -> str:
        return f"{self._cells_at(chosen)} at the age of {_runs(self.ages, chosen)}"

    def _cells_at(self, chosen: Mask) -> str:
        shown: dict[str, str] = {}
        for cell in map(self.cells.get, self.ages[chosen]):
            text = _quoted(cell.text) if cell else "no row"
            shown.setdefault(text, f"{text} (row {cell.row})" if cell else text)
        return listing(shown.values(), 3)

    def _stray_labels(self) -> str:
        labels = dict.fromkeys(f"{_quoted(entry.age_text)} (row {entry.row})" for entry in self._strays)
        advice = 'Write it as "85", "85-89" or "100+", or remove the row.'
        return f" No age can be read in {listing(labels, 3)}. {advice}" if labels else ""


def _schedules(entries: Sequence[Entry], name: str, per: int) -> dict[Sex, _Schedule]:
    """Figures of no stated measure are probabilities, unless one is over 1."""
    figures = list(zip(entries, figures_of(entries, per).tolist(), strict=True))
    aged = [(entry.age, entry.measure, value) for entry, value in figures if entry.age is not None]
    unstated = "mx" if any(value > 1 for _, measure, value in aged if not measure) else "qx"
    oldest = max(age for age, _, _ in aged)
    return {
        sex: _Schedule([pair for pair in figures if pair[0].sex == sex], name, unstated, oldest)
        for sex in (*SEXES, "both")
        if any(entry.sex == sex for entry in entries)
    }


def _other_scale(entries: Sequence[Entry], name: str, current: int) -> tuple[Remedy, ...]:
    """The remedy of another scale, if there is one at which a population could have these figures."""
    misfit, per = min(
        (max(schedule.misfit() for schedule in _schedules(entries, name, per).values()), per)
        for per in _SCALES
    )
    label = f"They are per {per:,}" if per > 1 else "They are per person"
    return (Remedy.setting(label, "population.rates_per", per),) if misfit < 4 and per != current else ()


def _on_measure(schedule: _Schedule, name: str) -> Iterator[str | Finding]:
    """How figures were read whose headers do not name their measure."""
    cell = next(iter(schedule.cells.values()))
    read_as = f"are read as {_MEASURES[schedule.measure]}"
    if cell.measure_from:
        yield f"The figures of {name} {read_as}, by its {cell.measure_from}."
    elif not cell.measure:
        reason = ", since some are over 1" if schedule.measure == "mx" else ""
        text = (
            f"{name} does not say whether its figures are probabilities or rates. They {read_as}{reason}. If "
            'that is wrong, put "qx" or "mx" in the headers.'
        )
        # Over a band of five years, the one is five times the other.
        yield Finding(text) if schedule.measure == "qx" and schedule.widths[-1] > 1 else text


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
    if (last := max(entry.age or 0 for entry in entries)) < _SPARSE:
        yield Finding(
            f"{name} tells no ages apart past {last}, so that age's mortality carries on, and the oldest "
            "live too long. If many reach that age, use a table that goes to 100."
        )


def _quoted(cell: str | None) -> str:
    return f'"{cell[:60]}"' if cell else "a blank"


def _runs(ages: Ints, chosen: Mask) -> str:
    """
    >>> _runs(np.arange(70, 76), np.array([1, 0, 1, 1, 1, 0], bool))
    '70, 72 to 74'
    """
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return listing(f"{ages[a]} to {ages[b - 1]}" if b - a > 1 else ages[a] for a, b in edges)
