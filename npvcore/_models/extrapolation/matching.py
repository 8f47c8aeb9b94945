"""The general population, matched to the patients of a cohort or to a profile."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._data.histories.covariates import Design
from npvcore._data.histories.histories import Histories
from npvcore._data.histories.people import (
    People,
    age_columns,
    on_age_at_entry,
    people_of,
    refuse_impossible_age,
    sex_columns,
)
from npvcore._data.life_tables.table import BUILT_IN, LifeTable
from npvcore._errors import Finding, Path, Remedy
from npvcore._estimation.regression.models import covariates_of
from npvcore._models.projection.general_population import GeneralPopulation
from npvcore._models.records.cohort import Cohort
from npvcore._settings.lifetime import Population
from npvcore._settings.schema import Model


def usual_columns(cohort: Cohort, settings: Population) -> dict[Path, object]:
    """For the age and the sex that are not yet given, the columns that are named for them."""
    found = {"age": age_columns(cohort.histories), "sex": sex_columns(cohort.histories)}
    return {
        ("population", key): columns[0]
        for key, columns in found.items()
        if columns and getattr(settings, key) is None
    }


def with_built_in_table(cohort: Cohort, settings: Population) -> tuple[Remedy, ...]:
    """No remedy, if the patients' age is unknown."""
    columns = usual_columns(cohort, settings)
    return tuple(
        Remedy(f"Use the {name[:2].upper()} life table", {("population", "life_table"): name, **columns})
        for name in BUILT_IN
        if settings.age is not None or ("population", "age") in columns
    )


class MatchedPopulation(GeneralPopulation):
    """Where age or sex is a covariate, each profile has its own. Otherwise it has all the patients'."""

    def __init__(
        self, cohort: Cohort, model: Model, settings: Population, table: LifeTable | None, older: float = 0.0
    ) -> None:
        """They are so much ``older`` at time 0 than the records and the settings say."""
        self._histories, self._older = cohort.histories, older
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
        self._known = subjects = self._aged(people_of(cohort.histories, settings, self._needs_sex, replaced))
        terms = self.design.at_profile(profile)[0]
        if self._age in profile:
            subjects = replace(subjects, age=self._ages(terms))
            refuse_impossible_age(subjects.age[0])
        if self._sex in profile:
            subjects = replace(subjects, female=self._shares_female(terms).clip(0, 1))
        super().__init__(settings, table, subjects, cohort.weighting(model).weights)
        self.warnings += on_age_at_entry(cohort.histories, settings, replaced)
        in_profile = [column for column, name in covariates.items() if name in model.profile]
        self.warnings += on_unmatched(cohort.histories, in_profile, settings, "profile", self._needs_sex)

    @classmethod
    def of(
        cls, cohort: Cohort, model: Model, settings: Population, table: LifeTable | None, older: float = 0.0
    ) -> "MatchedPopulation | None":
        if table is None and not settings.utility_by_age:
            return None
        key = ("general", model.alone, settings, table, older)
        return cohort.as_read.memo.get(key, lambda: cls(cohort.as_read, model, settings, table, older))

    @cached_property
    def patients(self) -> People:
        """With their own ages, whatever the profile."""
        return self._aged(people_of(self._histories, self.settings, self._needs_sex))

    def _aged(self, people: People) -> People:
        return replace(people, age=people.age + self._older)

    @cached_property
    def of_patients(self) -> GeneralPopulation:
        """Whatever the profile, if their own ages and sexes are known."""
        if self.subjects is self._known or np.isnan([self._known.age, self._known.female]).any():
            return self
        return GeneralPopulation(self.settings, self.table, self._known, self._weights)

    @cached_property
    def of_arms(self) -> list[GeneralPopulation]:
        """This one for every arm, unless each has its own patients'."""
        arm, arms = self._histories.patients.arm, range(len(self._histories.arms))
        if not self.is_by_arm:
            return [self for _ in arms]
        return [
            GeneralPopulation(self.settings, self.table, self.subjects, self._weights * (arm == n))
            for n in arms
        ]

    @property
    def is_by_arm(self) -> bool:
        """A covariate is the same in every arm, since each is predicted for all the patients."""
        given = ((self.settings.age, self._age), (self.settings.sex, self._sex))
        differs = any(isinstance(column, str) and covariate is None for column, covariate in given)
        return self.settings.by_arm and len(self._histories.arms) > 1 and differs

    def hazards_of(self, arm: int, terms: Floats, edges: Floats) -> Floats:
        """Shape (profiles, steps), at the mortality ratio, for rows of ``design``."""
        people = self.of_arms[arm]
        if not self.design.covariates:
            return np.broadcast_to(people.expected_at_ratio.hazards(edges), (len(terms), len(edges) - 1))
        share = self._shares_female(terms) if self._sex else np.full(len(terms), people.share_female)
        return people.hazards(self._ages(terms) if self._age else None, share, edges)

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


def on_unmatched(
    histories: Histories, fixed: list[str], settings: Population, whose: str, needs_sex: bool
) -> list[Finding]:
    """An age or a sex among the ``fixed`` columns reaches the general population only if that names it."""
    found = []
    for key, named in (("age", age_columns(histories)), ("sex", sex_columns(histories) * needs_sex)):
        columns, given = [column for column in named if column in fixed], getattr(settings, key)
        if columns and not isinstance(given, str):
            text = (
                f"The general population has one {key} for all, and does not follow the {whose}'s "
                f"{columns[0]}."
            )
            remedy = Remedy.setting(f'Match it by "{columns[0]}"', f"population.{key}", columns[0])
            found.append(Finding(text, (remedy,), f"population.{key}"))
    return found
