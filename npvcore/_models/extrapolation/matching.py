"""The general population of an analysis: its life table, its survival, and how its utility falls with age."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._data.histories.covariates import Design
from npvcore._data.life_tables.people import (
    People,
    age_columns,
    on_age_at_entry,
    people_of,
    refuse_impossible_age,
    sex_columns,
)
from npvcore._data.life_tables.sexes import SEXES, Sex
from npvcore._data.life_tables.table import (
    BUILT_IN,
    LifeTable,
)
from npvcore._errors import counted, listing, refusal
from npvcore._estimation.regression.models import covariates_of
from npvcore._findings import Finding, Path, Remedy
from npvcore._models.projection.expected_survival import Expected, log_survival, of_both_sexes, usual_utility
from npvcore._models.records.cohort import Cohort
from npvcore._settings.schema import Model, Population
from npvcore._valuation.discounting import Discount

_AGES_OF_NORMS = np.arange(101.0)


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
    """Where age or sex is a covariate, each profile has its own. Otherwise it has all the patients'."""

    def __init__(self, cohort: Cohort, model: Model, settings: Population, table: LifeTable | None) -> None:
        self.settings, self.table, self._histories = settings, table, cohort.histories
        self._weights = cohort.weighting(model).weights
        self._needs_sex = settings.utility_by_age or (table is not None and "both" not in table.hazards)
        is_modelled, find = model.method == "regression", cohort.histories.cells.table.find
        covariates = {
            find(name, "the model's covariates"): name for name in covariates_of(model) if is_modelled
        }
        self._age, self._sex = (
            covariates.get(find(column, f"population.{key}")) if isinstance(column, str) else None
            for key, column in (("age", settings.age), ("sex", settings.sex))
        )
        """The covariate that each is, if any."""
        self.design = Design(cohort.histories, [name for name in (self._age, self._sex) if name], model)
        profile = {name: value for name, value in model.profile.items() if name in self.design.covariates}
        replaced = [column for column, name in covariates.items() if name in profile]
        self._known = self.subjects = people_of(cohort.histories, settings, self._needs_sex, replaced)
        """The second are those whom the results are for."""
        terms = self.design.at_profile(profile)[0]
        if self._age in profile:
            self.subjects = replace(self.subjects, age=self._ages(terms))
            refuse_impossible_age(self.subjects.age[0])
        if self._sex in profile:
            self.subjects = replace(self.subjects, female=self._shares_female(terms).clip(0, 1))
        self.warnings = [*table.warnings, *_on_cover(table, self.subjects)] if table else []
        self.warnings += self._on_norms() if settings.utility_by_age and settings.utility_norms else []
        self.warnings += on_age_at_entry(cohort.histories, settings, replaced)
        self.warnings += (
            _on_unmatched_profile(cohort, model, settings, self._needs_sex) if is_modelled else []
        )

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
        return people_of(self._histories, self.settings, self._needs_sex)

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
    def raised(self) -> Mapping[Sex, Floats]:
        """The table's hazards, times the mortality ratio."""
        assert self.table is not None
        return {sex: self.settings.mortality_ratio * hazards for sex, hazards in self.table.hazards.items()}

    @cached_property
    def expected_at_ratio(self) -> Expected:
        """The ratio multiplies each patient's own hazard, before their curves are averaged."""
        if self.settings.mortality_ratio == 1 and self.expected is not None:
            return self.expected
        return Expected.of(self.raised, self.subjects, self._weights)

    def hazards(self, terms: Floats, edges: Floats) -> Floats:
        """Shape (profiles, steps), at the mortality ratio, for rows of ``design``."""
        if not self.design.covariates:
            return np.broadcast_to(self.expected_at_ratio.hazards(edges), (len(terms), len(edges) - 1))
        if self._age:
            ages = self._ages(terms).clip(0)
            by_sex = [log_survival(hazards, ages, edges) for hazards in self._female_and_male]
        else:
            by_sex = [-expected.cumulative(edges)[None] for expected in self._expected_by_sex]
        share = self._shares_female(terms) if self._sex else np.full(len(terms), self.share_female)
        return np.maximum(-np.diff(of_both_sexes(by_sex[0], by_sex[1], share)) / np.diff(edges), 0)

    @property
    def _female_and_male(self) -> list[Floats]:
        """A table for one sex, or for both together, serves twice."""
        return [self.raised.get(sex, next(iter(self.raised.values()))) for sex in SEXES]

    @cached_property
    def _expected_by_sex(self) -> list[Expected]:
        return [Expected.of({"both": table}, self.subjects, self._weights) for table in self._female_and_male]

    def _on_norms(self) -> list[Finding]:
        ages = [norm.age for norm in self.settings.utility_norms]
        if len(ages) > 1 and max(ages) > self.mean_age:
            return []
        reason = (
            f"end at {max(ages):g}, and the cohort is {self.mean_age:.0f} at the start"
            if len(ages) > 1
            else "have one age"
        )
        text = f"The norms of utility {reason}, so utility does not fall with age. Give norms for older ages."
        return [Finding(text, (Remedy.setting("Use the built-in norms", "population.utility_norms", None),))]

    def _ages(self, terms: Floats) -> Floats:
        assert self._age is not None
        if self.design.covariates[self._age].levels is not None:
            return self.design.shares(self._age, terms) @ self._by_level(self._age, self._known.age)
        # The age at time 0 can differ from the covariate, which is then the age on entry.
        known = ~np.isnan(self._known.age)
        theirs, given = (
            self.design.values(self._age, rows)[:, 0] for rows in (self.design.by_patient, terms)
        )
        theirs, gap = theirs[known] - theirs[known].mean(), self._known.age[known] - theirs[known]
        slope = theirs @ gap / (theirs @ theirs) if np.ptp(theirs) else 0.0
        return (given + gap.mean() + slope * (given + gap.mean() - self._known.age[known].mean())).round(9)

    def _shares_female(self, terms: Floats) -> Floats:
        """A code that no patient has is the other sex."""
        assert self._sex is not None
        shares, female = self.design.shares(self._sex, terms), self._by_level(self._sex, self._known.female)
        return shares @ female + (1 - shares.sum(axis=1)) * (1 - female[0])

    def _by_level(self, name: str, values: Floats) -> Floats:
        shares = self.design.shares(name, self.design.by_patient).round(9) == 1
        shares &= ~np.isnan(values)[:, None]
        return divide(np.nan_to_num(values) @ shares, 1.0 * shares.sum(axis=0))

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


def _on_unmatched_profile(
    cohort: Cohort, model: Model, settings: Population, needs_sex: bool
) -> list[Finding]:
    """A profile's age or sex reaches the general population only by the column that both name."""
    found, histories = [], cohort.histories
    in_profile = [
        histories.cells.table.find(name, "the profile")
        for name in model.profile
        if name in covariates_of(model)
    ]
    for key, named in (("age", age_columns(histories)), ("sex", sex_columns(histories) * needs_sex)):
        columns, given = [column for column in named if column in in_profile], getattr(settings, key)
        if columns and not isinstance(given, str):
            text = (
                f"The general population has one {key} for all, and does not follow the profile's "
                f"{columns[0]}."
            )
            remedy = Remedy.setting(f'Match it by "{columns[0]}"', f"population.{key}", columns[0])
            found.append(Finding(text, (remedy,), f"population.{key}"))
    return found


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
