"""One sex's mortality by age, with each cell of the table judged."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from npvcore._arrays import Floats, Ints, Mask
from npvcore._data.life_tables.entries import Entry
from npvcore._errors import Finding, InputError, listing

_ADULT, _OLD, _OPEN_BAND, SPARSE, _CENTENARIAN = 20, 60, 85, 95, 100
"""The ages from which a 0 is odd; it is impossible; a table may end; chance rules; nobody may be exposed."""
MEASURES = {"qx": "probabilities of dying (qx)", "mx": "death rates (mx)"}
KEY = "population.life_table"


class MortalityByAge:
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
                    setting=KEY,
                )
        self.measure = "qx" if values["qx"] or not values["mx"] else "mx"
        given, self.cells = values[self.measure], cells[self.measure]
        if len(given) < 2:
            raise InputError(
                f"{self.whose} has figures for fewer than two ages. Give the whole table, with a number in "
                "each cell, or choose another period.",
                setting=KEY,
            )
        self.ages, self.widths = self._bands(sorted(given), oldest)
        self.values = np.array([given.get(age, np.nan) for age in self.ages])
        with np.errstate(divide="ignore", invalid="ignore"):
            hazards = -np.log1p(-self.values) / self.widths if self.measure == "qx" else self.values.copy()
        self.is_too_high = self.values > (1 if self.measure == "qx" else np.where(self.ages < SPARSE, 3, 50))

        last = max(self.cells)
        if self.measure == "qx" and last in self.ages and given.get(last, 1) == 1:
            at, years_left = int(np.searchsorted(self.ages, last)), values["ex"].get(last)
            rate = values["mx"].get(last) or (1 / years_left if years_left else None)
            hazards[at] = rate or (hazards[at - 1] if last in given else np.nan)
        self.hazards = np.where(np.isfinite(hazards) & ~self.is_too_high & (hazards >= 0), hazards, np.nan)
        self._peak = self._peak_so_far()
        has_collapsed = self.hazards <= self._peak / np.where(self.ages < SPARSE, 10, 3)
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
            if age <= SPARSE and np.isfinite(earlier).any():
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
        tail_start = self.ages[is_tail].min(initial=SPARSE)
        may_end = len(sound) > 1 and (tail_start >= _OPEN_BAND or is_tail.sum() == 1)
        is_fatal = self._is_unsound & np.where(is_tail, not may_end, (self.ages < SPARSE) | (positions == 0))
        if is_fatal.any():
            advice = (
                "At no scale are they a population's mortality: they may be counts of deaths or of people. "
                "Give probabilities of dying, or death rates."
                if self.is_too_high.mean() > 0.5
                else "A life table needs every year of age, or every band of five years. Correct it, or "
                "download it again."
            )
            raise InputError(f"{self._fault(self._is_unsound)} {advice}{self._stray_labels()}", setting=KEY)
        carried = np.maximum.accumulate(np.where(self._is_unsound, 0, positions))[~is_tail]
        hazards = np.repeat(self.hazards[carried], self.widths[~is_tail])
        return np.append(np.full(self.ages[0], np.nan), hazards)

    def remarks(self) -> Iterator[str | Finding]:
        """Notes as text, and warnings."""
        if (first := self.cells[min(self.cells)]).age != self.ages[0]:
            yield (
                f"{self.whose} begins at the age of {self.ages[0]}, since it has {quoted(first.text)} (row "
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
        is_judged = ~is_unsound & (self.ages < SPARSE)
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
                ages=_runs(self.ages, here), cells=self._cells_at(here), measure=MEASURES[self.measure]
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
            text = quoted(cell.text) if cell else "no row"
            shown.setdefault(text, f"{text} (row {cell.row})" if cell else text)
        return listing(shown.values(), 3)

    def _stray_labels(self) -> str:
        labels = dict.fromkeys(f"{quoted(entry.age_text)} (row {entry.row})" for entry in self._strays)
        advice = 'Write it as "85", "85-89" or "100+", or remove the row.'
        return f" No age can be read in {listing(labels, 3)}. {advice}" if labels else ""


def quoted(cell: str | None) -> str:
    return f'"{cell[:60]}"' if cell else "a blank"


def _runs(ages: Ints, chosen: Mask) -> str:
    """
    >>> _runs(np.arange(70, 76), np.array([1, 0, 1, 1, 1, 0], bool))
    '70, 72 to 74'
    """
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)
    return listing(f"{ages[a]} to {ages[b - 1]}" if b - a > 1 else ages[a] for a, b in edges)
