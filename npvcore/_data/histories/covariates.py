"""Covariates as columns of numbers, read row by row so that they may change over time."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from npvcore import _limits
from npvcore._arrays import Floats, Ints, Mask, starts_run
from npvcore._data.files.cells import clean_name
from npvcore._data.files.labels import names_categories
from npvcore._data.histories.histories import Histories
from npvcore._errors import Finding, InputError, Remedy, counted, listing, unknown_name
from npvcore._settings.schema import Model
from npvcore._words import in_digits

_KNOTS = (0.05, 0.35, 0.65, 0.95)


@dataclass(frozen=True)
class Covariate:
    name: str
    values: Floats
    """One for each row of the table: a number, or the index of a level. NaN is blank."""
    levels: list[str] | None
    labelled: tuple[str, ...] = ()
    """The values of a measurement that have labels, and count as numbers all the same."""
    knots: tuple[float, ...] = ()
    """Of a natural cubic spline, whose first term is the measurement itself."""

    @property
    def terms(self) -> list[str]:
        """The first level is the reference."""
        if self.levels is None:
            return [self.name, *(f"{self.name}, bend {number}" for number in range(1, len(self.knots) - 1))]
        return [f"{self.name}={level}" for level in self.levels[1:]]

    def encode(self, values: Floats) -> Floats:
        if self.levels is not None:
            return 1.0 * (values[:, None] == np.arange(1, len(self.levels)))
        if not self.knots:
            return values[:, None]
        knots = np.array(self.knots)
        cubes = (values[:, None] - knots).clip(0) ** 3
        bends = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
        return np.column_stack([values, (bends[:, :-1] - bends[:, -1:]) / (knots[-1] - knots[0])])

    def value_of(self, given: bool | float | str, whose: str = "profile") -> float:
        """A profile's value on the scale of ``values``."""
        if self.levels is None:
            try:
                if np.isfinite(number := float(given)):
                    return number
            except ValueError:
                pass
            raise InputError(
                f'The {whose} gives {self.name} the value "{given}", which is not a number. Give one.'
            )
        folded = [level.casefold() for level in self.levels]
        if (text := clean_name(str(given))).casefold() not in folded:
            raise unknown_name("level", text, self.levels, f"the {whose}'s {self.name}")
        return folded.index(text.casefold())


def read_covariate(histories: Histories, name: str, categorical: Sequence[str] = ()) -> Covariate:
    """A column as numbers if it holds nothing else and is not among the ``categorical``; else as levels."""
    cells = histories.cells
    column = cells.table.find(name, "the model's covariates")
    if name not in categorical:
        values, unreadable = cells.try_numbers(column)
        labels = cells.table.value_labels.get(column, {})
        present = np.unique(values[np.isfinite(values)]).tolist() if labels or unreadable.any() else []
        if not unreadable.any() and not names_categories(labels, present):
            labelled = tuple(
                f'{in_digits(value, grouped=False)} ("{labels[value]}")'
                for value in present
                if value in labels
            )
            return Covariate(name, values, None, labelled)
        if unreadable.any() and len(present) > 8:
            cells.refuse_errors(column)
            remedy = Remedy.setting("Treat its values as levels", "model.categorical", [*categorical, name])
            advice = "Replace it with a number or a blank."
            cells.refuse(column, unreadable, "is not a number, as most of the column is", advice, remedy)
    coded = cells.names(column, _limits.LEVELS, "levels of a covariate")
    return Covariate(name, np.where(coded.codes < 0, np.nan, coded.codes), coded.levels)


def knots_of(covariate: Covariate, histories: Histories) -> tuple[float, ...]:
    """Quantiles of the patients' distinct values, which no weight changes. None if those are few."""
    values = covariate.values[histories.patients.position]
    distinct = np.unique(values[~np.isnan(values)])
    if covariate.levels is not None or len(distinct) <= len(_KNOTS):
        return ()
    return tuple(np.quantile(distinct, _KNOTS).tolist())


def _carried_on(values: Floats, histories: Histories) -> Floats:
    """A blank at a visit has the patient's last value before it."""
    pairs, result = histories.stays, values.copy()
    is_own = ~np.isnan(values[pairs.position]) | starts_run(pairs.patient)
    last = np.maximum.accumulate(np.arange(len(is_own)) * is_own)
    result[pairs.position] = values[pairs.position[last]]
    return result


class Terms:
    """The standardised terms of some covariates, whatever table their rows are from."""

    with_blanks: Collection[str] = ()

    def __init__(self, covariates: dict[str, Covariate], stays: Ints, patients: Ints, used: Mask) -> None:
        """The rows of the ``patients`` set each term's centre, and those of the ``stays`` its scale."""
        self.covariates, self._used = covariates, used
        self.terms = [term for covariate in self.covariates.values() for term in covariate.terms]
        self._owners = [name for name, covariate in self.covariates.items() for _ in covariate.terms]
        by_stay, by_patient = self._encoded(stays), self._encoded(patients)
        self.centre = by_patient.mean(axis=0)
        spread = by_stay.std(axis=0) if len(by_stay) else np.zeros(len(self.terms))
        self.scale = np.where(
            spread > 1e-12 * np.abs(self.centre), spread, np.maximum(np.abs(self.centre), 1)
        )
        self.by_patient = (by_patient - self.centre) / self.scale

    def of_rows(self, position: Ints) -> Floats:
        return (self._encoded(position) - self.centre) / self.scale

    def columns(self, names: Sequence[str]) -> Ints:
        return np.array([j for j, owner in enumerate(self._owners) if owner in names], dtype=np.int64)

    def values(self, name: str, terms: Floats) -> Floats:
        """One covariate's columns of some rows, in the data's own units."""
        columns = self.columns([name])
        return terms[:, columns] * self.scale[columns] + self.centre[columns]

    def levels(self, name: str) -> list[str]:
        """A number with only one or two values has those as its levels, and any other has none."""
        return self.covariates[name].levels or [
            in_digits(value, grouped=False) for value in self._few_values[name]
        ]

    def shares(self, name: str, terms: Floats) -> Floats:
        """Shape (rows, levels): 1 for each row's level. A mean of patients has shares of several."""
        values = self.values(name, terms)
        if self.covariates[name].levels is None:
            first, *second = self._few_values[name]
            if not second:
                return 1 - np.minimum(np.abs(values - first), 1)
            values = (values - first) / (second[0] - first)
        return np.column_stack([1 - values.sum(axis=1), values]).round(12)

    @cached_property
    def _few_values(self) -> dict[str, list[float]]:
        found = {}
        for name, covariate in self.covariates.items():
            seen = covariate.values[self._used]
            ends = np.unique([seen.min(), seen.max()])
            between = len(np.unique(seen[~np.isin(seen, ends)]))  # A blank has the mean.
            found[name] = ends.tolist() if between <= (name in self.with_blanks) else []
        return found

    def _encoded(self, position: Ints) -> Floats:
        parts = [covariate.encode(covariate.values[position]) for covariate in self.covariates.values()]
        return np.hstack([np.zeros((len(position), 0)), *parts])


class Design(Terms):
    """Those of some histories, for each stay and for each patient at the start."""

    def __init__(self, histories: Histories, names: Sequence[str], model: Model) -> None:
        self.warnings: list[Finding] = []
        self.with_blanks: set[str] = set()
        self.carried_on: list[str] = []
        """Those with blanks at some visits, which took the patient's earlier value."""
        self._histories = histories
        self._used = histories.rows_in_use
        covariates = {
            name: self._complete(read_covariate(histories, name, model.categorical), model) for name in names
        }
        pa.default_memory_pool().release_unused()
        super().__init__(covariates, histories.stays.position, histories.patients.position, self._used)

    def of_stays(self, rows: Ints | slice = slice(None)) -> Floats:
        return self.of_rows(self._histories.stays.position[rows])

    def remarks(self) -> list[Finding]:
        """What limits these covariates as terms of a model of follow-up."""
        return [
            Finding(text) for covariate in self.covariates.values() for text in self._remarks_on(covariate)
        ]

    def at_profile(self, profile: Mapping[str, bool | float | str]) -> tuple[Floats, list[Finding]]:
        """Every patient's terms, with the profile's values in place of their own, and any warnings."""
        terms, warnings = self.by_patient.copy(), []
        for name, given in profile.items():
            if name not in self.covariates:
                raise unknown_name("covariate", name, list(self.covariates), "the profile")
            covariate, columns = self.covariates[name], self.columns([name])
            value, seen = covariate.value_of(given), covariate.values[self._used]
            if not seen.min() <= value <= seen.max():
                text = (
                    f"The profile's {name} of {in_digits(value, grouped=False)} is outside the data "
                    f"({in_digits(seen.min(), grouped=False)} to {in_digits(seen.max(), grouped=False)}), so "
                    "the result is an extrapolation. Choose a value inside that range."
                )
                warnings.append(Finding(text))
            terms[:, columns] = (covariate.encode(np.array([value])) - self.centre[columns]) / self.scale[
                columns
            ]
        return terms, warnings

    def terms_from(self, other: "Design | None", terms: Floats) -> Floats:
        """Rows of a design that has these covariates for some of the patients, as rows of this one."""
        if other is None:
            return terms
        parts = [np.zeros((len(terms), 0))]
        for name, covariate in self.covariates.items():
            theirs, levels = other.values(name, terms), other.covariates[name].levels
            if covariate.levels is not None and levels is not None:
                shares = np.column_stack([1 - theirs.sum(axis=1), theirs])
                theirs = shares @ (np.array(levels)[:, None] == np.array(covariate.levels[1:], dtype=str))
            if covariate.knots != other.covariates[name].knots:
                theirs = covariate.encode(theirs[:, 0])
            parts.append(theirs)
        return (np.hstack(parts) - self.centre) / self.scale

    def _warn(self, text: str) -> None:
        self.warnings.append(Finding(text))

    def _complete(self, covariate: Covariate, model: Model) -> Covariate:
        """The covariate without blanks, and without levels that none of these patients has."""
        values, levels = covariate.values, covariate.levels
        if self._histories.is_panel:
            values = _carried_on(values, self._histories)
            if np.isnan(values).sum() < np.isnan(covariate.values).sum():
                self.carried_on.append(covariate.name)
        blank: Mask = np.isnan(values) & self._used
        known = values[self._used & ~blank]
        if blank.any():
            if model.missing == "refuse" or not len(known):
                cells = self._histories.cells
                cells.refuse(
                    cells.table.find(covariate.name, "the model's covariates"),
                    blank,
                    f"is blank{cells.why_blank}, and the model needs it",
                    "Fill it in, drop the covariate, or exclude those patients.",
                    Remedy.setting("Use the mean or the commonest level", "model.missing", "typical"),
                    setting="model.missing",
                )
            at_start = values[self._histories.patients.position]
            usual = known if np.isnan(at_start).all() else at_start[~np.isnan(at_start)]
            typical = usual.mean() if levels is None else np.bincount(usual.astype(int)).argmax()
            values = np.where(blank, typical, values)
            self.with_blanks.add(covariate.name)
            self._warn(
                f"{covariate.name} is blank in {counted(int(blank.sum()), 'row')}, which took the typical "
                "value "
                f"({in_digits(float(typical), 4, grouped=False) if levels is None else levels[typical]}) as "
                "chosen. That weakens its effect."
            )
        if covariate.labelled:
            self._warn(
                f"{covariate.name} is used as a measurement, though some of its values have labels: "
                f"{listing(covariate.labelled)}. If those are codes, make them blank."
            )
        if levels is None:
            knots = knots_of(covariate, self._histories) if covariate.name in model.curved else ()
            return Covariate(covariate.name, values, None, knots=knots)
        present = np.unique(known)
        return Covariate(
            covariate.name, np.searchsorted(present, values).astype(float), [levels[int(i)] for i in present]
        )

    def _remarks_on(self, covariate: Covariate) -> Iterator[str]:
        histories, name = self._histories, covariate.name
        by_stay, at_start = (
            covariate.values[rows.position] for rows in (histories.stays, histories.patients)
        )
        if (by_stay != at_start[histories.stays.patient]).any():
            yield (
                f"{name} changes during follow-up. The models use its current value, but the results hold it "
                "at its starting value, so they leave out the effect of later changes."
            )
        low, high = at_start.min(), at_start.max()
        if covariate.levels is not None and len(covariate.levels) == 1:
            yield f"{name} is the same for everyone, so it is left out of the models."
        elif len(histories.arms) > 1 and (covariate.levels or np.isin(at_start, (low, high)).all()):
            for value in np.unique(at_start):
                arms = np.unique(histories.patients.arm[at_start == value])
                if len(arms) < len(histories.arms):
                    level = (
                        covariate.levels[int(value)] if covariate.levels else in_digits(value, grouped=False)
                    )
                    yield (
                        f"{name} = {level} is seen only in {listing(histories.arms[arm] for arm in arms)}. "
                        "Its effect there is assumed to hold in every arm. Merge it with another level if "
                        "you can."
                    )
