"""The general population of an analysis: its life table, its survival, and how its utility falls with age."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain

import numpy as np

from npvcore._analysis.engine.cohort import Cohort
from npvcore._analysis.engine.memo import Memo
from npvcore._data.files.file import File
from npvcore._data.life_tables.people import People, age_columns, people_of, sex_columns
from npvcore._data.life_tables.table import (
    BUILT_IN,
    LifeTable,
    built_in,
    built_in_name,
    entries_of,
    life_table,
)
from npvcore._errors import counted, listing, refusal
from npvcore._estimation.lifetime.general_population import Expected, usual_utility
from npvcore._findings import Finding, Path, Remedy
from npvcore._settings.schema import Model, Population
from npvcore._valuation.discounting import Discount

_AGES_OF_NORMS = np.arange(101.0)


@dataclass(frozen=True, eq=False)
class LifeTables:
    """The files that an analysis may name as its life table. No name is ever opened as a path."""

    files: Mapping[str, File] = field(default_factory=dict)
    _read: Memo = field(default_factory=lambda: Memo(12))

    def table(self, settings: Population) -> LifeTable | None:
        if not (files := [self._file(name) for name in settings.life_tables]):
            return None

        def compute() -> LifeTable:
            each = [self._read.get(file, lambda: entries_of(file)) for file in files]  # noqa: B023
            return life_table(list(chain(*each)), " and ".join(file.name for file in files), settings)

        return self._read.get((*files, settings.period, settings.place, settings.rates_per), compute)

    def _file(self, name: str) -> File:
        if name in self.files:
            return self.files[name]
        if (own := built_in_name(name)) is not None:
            return built_in(own)
        text = f'The life table "{name}" is not at hand. Give its file, or use the one that is built in.'
        remedy = Remedy.setting("Use the US table", "population.life_table", next(iter(BUILT_IN)))
        raise refusal(Finding(text, (remedy,), "population.life_table"))


NO_LIFE_TABLES = LifeTables()


def usual_columns(cohort: Cohort, settings: Population) -> dict[Path, object]:
    """For the age and the sex that are not yet given, the columns that are named for them."""
    found = {"age": age_columns(cohort.histories), "sex": sex_columns(cohort.histories)}
    return {
        ("population", key): own[0] for key, own in found.items() if own and getattr(settings, key) is None
    }


def with_built_in_table(cohort: Cohort, settings: Population) -> tuple[Remedy, ...]:
    """No remedy, if the patients' age is unknown."""
    changes = {("population", "life_table"): next(iter(BUILT_IN)), **usual_columns(cohort, settings)}
    has_age = settings.age is not None or ("population", "age") in changes
    return (Remedy("Use the US life table", changes),) if has_age else ()


class General:
    def __init__(self, cohort: Cohort, model: Model, settings: Population, table: LifeTable | None) -> None:
        self.settings, self.table, self._histories = settings, table, cohort.histories
        self._weights = cohort.weighting(model).weights
        self._needs_sex = settings.utility_by_age or (table is not None and "both" not in table.hazards)
        profile = model.profile if model.method == "regression" else {}
        self.subjects = people_of(cohort.histories, settings, profile, self._needs_sex)
        """Whom the results are for."""
        self.warnings = [*table.warnings, *_on_cover(table, self.subjects)] if table else []

    @classmethod
    def of(
        cls, cohort: Cohort, model: Model, settings: Population, table: LifeTable | None
    ) -> "General | None":
        if table is None and not settings.utility_by_age:
            return None
        key = ("general", model.model_dump_json(exclude={"subgroups", "profiles"}), settings, table)
        return cohort.as_read.lifetimes.get(key, lambda: cls(cohort.as_read, model, settings, table))

    @cached_property
    def patients(self) -> People:
        """With their own ages, whatever the profile."""
        return people_of(self._histories, self.settings, {}, self._needs_sex)

    @cached_property
    def mean_age(self) -> float:
        return float(np.average(self.subjects.age, weights=self._weights))

    @cached_property
    def share_female(self) -> float:
        return float(np.average(self.subjects.female, weights=self._weights))

    @cached_property
    def expected(self) -> Expected | None:
        return Expected.of(self.table.hazards, self.subjects, self._weights) if self.table else None

    @cached_property
    def ageing(self) -> Discount | None:
        """u(age) / u(age at time 0), which acts on QALYs as a discount factor does."""
        if not self.settings.utility_by_age:
            return None
        norms = self.settings.utility_norms
        times = np.union1d(
            _AGES_OF_NORMS, [round(own.age - self.mean_age, 6) for own in norms if own.age > self.mean_age]
        )
        return Discount.through(times, usual_utility(self.mean_age + times, self.share_female, norms))


def _on_cover(table: LifeTable, people: People) -> list[Finding]:
    """Refuse a table that lacks some patients' sex or age."""
    found = []
    for sex, share in (("female", people.female), ("male", 1 - people.female)):
        ages = people.age[share > 0]
        if not len(ages):
            continue
        hazards = table.hazards.get(sex, table.hazards.get("both"))  # type: ignore[call-overload]
        if hazards is None:
            text = (
                f"{table.source} is for {listing(f'{own}s' for own in table.hazards)} only, and some "
                f"patients are {sex}. Give the file for {sex}s with it."
            )
            raise refusal(Finding(text, setting="population.life_table"))
        first, last = int(np.isfinite(hazards).argmax()), len(hazards) - 1
        younger, older = ages[ages < first], ages[ages >= last + 1]
        if len(outside := younger if len(younger) or last >= 89 else older):
            text = (
                f"{table.source} runs from the age of {first} to {last}, which leaves out "
                f"{counted(len(outside), 'patient')}, one aged {outside[0]:g}. Use a table that covers them, "
                "and check that the ages are in years."
            )
            raise refusal(Finding(text, setting="population.life_table"))
        if len(older):
            found.append(
                Finding(
                    f"The life table ends at the age of {last}, whose mortality is given to "
                    f"{counted(len(older), f'older {sex} patient')}, up to {older.max():g}. Check those ages."
                )
            )
    return found
