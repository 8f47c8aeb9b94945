"""People of some ages and sexes: their survival by a life table, and how their utility falls with age."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from npvcore._arrays import Floats
from npvcore._data.histories.people import People
from npvcore._data.life_tables.table import LifeTable
from npvcore._data.sexes import SEXES, Sex
from npvcore._errors import Finding, Remedy, counted, listing, refusal
from npvcore._models.projection.expected_survival import Expected, log_survival, of_both_sexes, usual_utility
from npvcore._settings.lifetime import Population
from npvcore._valuation.discounting import Discount
from npvcore._words import in_digits

_HARDLY_ANYONE = 0.001
_AGES_OF_NORMS = np.arange(101.0)
_MONTHS = np.arange(125 * 12 + 1) / 12
_MOST_AGES = 121


class GeneralPopulation:
    def __init__(
        self, settings: Population, table: LifeTable | None, subjects: People, weights: Floats
    ) -> None:
        self.settings, self.table, self.subjects, self._weights = settings, table, subjects, weights
        self.warnings = [*table.warnings, *_on_cover(table, subjects)] if table else []
        self.warnings += self._on_norms() if settings.utility_by_age and settings.utility_norms else []

    def younger(self, years: float) -> "GeneralPopulation":
        subjects = replace(self.subjects, age=self.subjects.age - years)
        return GeneralPopulation(self.settings, self.table, subjects, self._weights) if years else self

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

    def hazards(self, ages: Floats | None, share_female: Floats, edges: Floats) -> Floats:
        """Shape (profiles, steps), at the mortality ratio. With no ``ages``, each has all the subjects'."""
        if ages is None:
            female, male = (-expected.cumulative(edges)[None] for expected in self._expected_by_sex)
        else:
            female, male = (log_survival(hazards, ages.clip(0), edges) for hazards in self.female_and_male)
        return np.maximum(-np.diff(of_both_sexes(female, male, share_female)) / np.diff(edges), 0)

    def cumulative(self, times: Floats, multiples: Floats) -> Floats:
        """Shape (times, multiples), for people of the mean age. Each multiplies both sexes' own hazards."""
        age = np.array([self.mean_age])
        female, male = (log_survival(hazards, age, times).T for hazards in self.female_and_male)
        if np.array_equal(female, male):
            return -female * multiples
        return -of_both_sexes(female * multiples, male * multiples, np.array([self.share_female]))

    @property
    def lifetime(self) -> float:
        """The years until one in a thousand is left, and 100 at most."""
        longer = self.expected_at_ratio if self.settings.mortality_ratio < 1 else self.expected
        assert longer is not None
        return min(1.0 + float((longer.survival(np.arange(1.0, 101)) > _HARDLY_ANYONE).sum()), 100.0)

    def qalys(self, discount: Discount, after: float = 0.0) -> float:
        """The mean QALYs to come of those who are alive at a time, discounted to time 0.

        They are by the life table as it stands, with no mortality ratio, and by the norms of utility.
        """
        assert self.table is not None
        hazards, people = self.table.hazards, self.subjects
        ages = np.unique(people.age)
        if len(ages) > _MOST_AGES:
            ages = np.linspace(ages[0], ages[-1], _MOST_AGES)
        edges = after + _MONTHS
        middles = (edges[:-1] + edges[1:]) / 2
        years = np.diff(discount.annuity(edges))
        total = alive = 0.0
        for sex, share in (("female", people.female), ("male", 1 - people.female)):
            of_sex = hazards.get(sex, next(iter(hazards.values())))  # type: ignore[call-overload]
            survival = np.exp(log_survival(of_sex, ages, np.append(after, middles)))
            utility = usual_utility(ages[:, None] + middles, sex == "female", self.settings.utility_norms)
            weights = self._weights * share
            total += float(weights @ np.interp(people.age, ages, (survival[:, 1:] * utility) @ years))
            alive += float(weights @ np.interp(people.age, ages, survival[:, 0]))
        return total / alive if alive else 0.0

    @property
    def female_and_male(self) -> list[Floats]:
        """A table for one sex, or for both together, serves twice."""
        return [self.raised.get(sex, next(iter(self.raised.values()))) for sex in SEXES]

    @cached_property
    def _expected_by_sex(self) -> list[Expected]:
        return [Expected.of({"both": table}, self.subjects, self._weights) for table in self.female_and_male]

    def _on_norms(self) -> list[Finding]:
        ages = [norm.age for norm in self.settings.utility_norms]
        if len(ages) > 1 and max(ages) > self.mean_age:
            return []
        reason = (
            f"end at {in_digits(max(ages))}, and the cohort is {self.mean_age:.0f} at the start"
            if len(ages) > 1
            else "have one age"
        )
        text = f"The norms of utility {reason}, so utility does not fall with age. Give norms for older ages."
        return [Finding(text, (Remedy.setting("Use the built-in norms", "population.utility_norms", None),))]

    @cached_property
    def ageing(self) -> Discount | None:
        """u(age) / u(age at time 0), which acts on QALYs as a discount factor does."""
        if not self.settings.utility_by_age:
            return None
        norms = self.settings.utility_norms
        times = np.union1d(
            _AGES_OF_NORMS, [round(norm.age - self.mean_age, 6) for norm in norms if norm.age > self.mean_age]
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
                f"{table.source} is for {listing(f'{sex}s' for sex in table.hazards)} only, and some "
                f"patients are {sex}. Give the file for {sex}s with it."
            )
            raise refusal(Finding(text, setting="population.life_table"))
        first, last = int(np.isfinite(hazards).argmax()), len(hazards) - 1
        younger, older = ages[ages < first], ages[ages >= last + 1]
        if len(outside := younger if len(younger) or last >= 89 else older):
            text = (
                f"{table.source} runs from the age of {first} to {last}, which leaves out "
                f"{counted(len(outside), 'patient')}, one aged {in_digits(outside[0])}. Use a table that "
                "covers them, and check that the ages are in years."
            )
            raise refusal(Finding(text, setting="population.life_table"))
        if len(older):
            found.append(
                Finding(
                    f"The life table ends at the age of {last}, whose mortality is given to "
                    f"{counted(len(older), f'older {sex} patient')}, up to {in_digits(older.max())}. Check "
                    "those ages."
                )
            )
    return found
