"""The lifetime settings that npvcore recommends for a cohort, each with its reason."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npvcore._arrays import Floats, divide
from npvcore._core.states import names_death
from npvcore._data.files.table import header_key
from npvcore._data.histories.people import age_columns, sex_columns
from npvcore._data.life_tables.files import LifeTables
from npvcore._errors import Finding, InputError, Path, Remedy, findings_of, refusal
from npvcore._models.extrapolation.averaging import MOST_FALL, MOST_RISE
from npvcore._models.extrapolation.matching import MatchedPopulation
from npvcore._models.projection.expected_survival import life_expectancy
from npvcore._models.records.cohort import EXTRAPOLATE, Cohort
from npvcore._settings.parsing import as_dict, changed, remedied
from npvcore._settings.schema import Settings
from npvcore._words import in_a_row

DRIFT = TURNING = 0.4
LIFE_TABLE = ("population", "life_table")
_BEYOND_CHANCE = 0.01
_OF_WOMEN = ("menopause", "menopausal", "meno", "menostat", "menopausalstatus")


@dataclass(frozen=True)
class Choice:
    path: Path
    value: Any
    label: str
    reason: str


class Recommendation:
    """Settings that differ from their defaults stay as they are, and so do those that are ``given``."""

    def __init__(self, settings: Settings, given: Collection[Path]) -> None:
        self.settings, self._given = changed(settings, extrapolation={}), given
        self.choices: list[Choice] = []
        """Those that the settings now follow."""

    @classmethod
    def of(
        cls, cohort: Cohort, settings: Settings, life_tables: LifeTables, given: Collection[Path] = ()
    ) -> "Recommendation":
        """If the data do not tell the patients' age and sex, one refusal asks for both."""
        found, cohort = cls(settings, given), cohort.counted(settings.model)
        if not cohort.histories.is_panel:
            found._choose_curves(cohort)
        found._choose_widths(cohort.histories.is_panel)
        if cohort.diagram.final:
            found._choose_table()
        if found.settings.population.life_table:
            found._choose_people(cohort)
            found._choose_mortality(cohort, life_tables)
        return found

    def _choose(self, key: str, value: Any, label: str, reason: str) -> None:
        section, name = path = tuple(key.split("."))
        if path not in self._given and name not in as_dict(getattr(self.settings, section)):
            self.settings = remedied(self.settings, {path: value})
        if getattr(getattr(self.settings, section), name) == value:
            self.choices.append(Choice(path, value, label, reason))

    def _choose_curves(self, cohort: Cohort) -> None:
        self._choose(
            "extrapolation.family",
            "average",
            "An average of curves",
            "Curves that fit the data alike can differ widely after them. So each counts by how well it "
            f"fits, unless its risk would rise {MOST_RISE}-fold or fall {MOST_FALL}-fold past the data.",
        )
        if len(cohort.arms) > 1:
            self._choose(
                "extrapolation.arm_effect",
                "auto",
                "One shape for all arms",
                "Separate curves turn chance differences into years of life. An arm has its own shape only "
                "for a transition where the data reject a shared one.",
            )

    def _choose_widths(self, is_level: bool) -> None:
        self._choose(
            "extrapolation.drift",
            DRIFT,
            "Intervals that widen with time",
            "Risks can change in ways that no model foresees. The intervals allow for that, and no estimate "
            "moves.",
        )
        if self.settings.extrapolation and not self.settings.extrapolation.drift:
            return  # Whoever turns the drift off takes the curves as right.
        self._choose(
            "extrapolation.turning",
            TURNING,
            "Trends that may turn",
            "Early follow-up can mislead about where a risk is heading. The intervals grow with how many "
            "times the follow-up the horizon is"
            + ("." if is_level else ", and faster where a risk is still rising or falling."),
        )

    def _choose_table(self) -> None:
        is_british = usual_table(self.settings) == "uk-2019"
        self._choose(
            "population.life_table",
            usual_table(self.settings),
            f"The {'UK' if is_british else 'US'} life table",
            "A few years of data know nothing of old age. "
            + ("Costs are in pounds. " if is_british else "")
            + "If the patients live elsewhere, give that country's table.",
        )

    def _choose_people(self, cohort: Cohort) -> None:
        histories = cohort.histories
        for key, columns in (("age", age_columns(histories)), ("sex", sex_columns(histories))):
            for column in columns[:1]:
                reason = f"The general population is matched to each patient's {key}."
                self._choose(f"population.{key}", column, f'{key.capitalize()} from "{column}"', reason)
        of_women = [column for column in histories.cells.table.columns if header_key(column) in _OF_WOMEN]
        for column in of_women[:1]:
            if not sex_columns(histories) and len(histories.cells.names(column, 20, "answers").levels) == 2:
                reason = f'No column gives the sex, and there is one named "{column}".'
                self._choose("population.sex", 1.0, "All are women", reason)
        if lacking := [key for key in ("age", "sex") if getattr(self.settings.population, key) is None]:
            text = (
                f"A lifetime needs the patients' {in_a_row(lacking)}, so that nobody outlives the general "
                "population, and no column is named for that."
            )
            example = ", ".join({"age": '"age": 65', "sex": '"sex": 0.5'}[key] for key in lacking)
            of_sex = ", where sex is the share who are female" if "sex" in lacking else ""
            advice = (
                f"Give a column or one figure for all, as in population={{{example}}}{of_sex}; or do "
                'without, by population={"life_table": None}.'
            )
            raise refusal(Finding(text, setting=f"population.{lacking[0]}", in_keys=advice))

    def _choose_mortality(self, cohort: Cohort, life_tables: LifeTables) -> None:
        if cohort.histories.is_panel:
            reason = "The fitted intensities hold all deaths, so adding the table's would count some twice."
            self._choose("population.mortality", "floor", "The life table is a floor", reason)
        else:
            reason = (
                "The curves then describe the disease alone, and the life table all else that people die of."
            )
            self._choose("population.mortality", "added", "Deaths of old age are added", reason)
        deaths = list(filter(names_death, cohort.diagram.final))
        if len(cohort.diagram.final) > 1 and len(deaths) == 1:
            reason = "It is the one final state that is named for death."
            self._choose("population.death_state", deaths[0], f'They go to "{deaths[0]}"', reason)
        model, population = self.settings.model, self.settings.population
        apart = population.model_copy(update={"by_arm": True})
        general = MatchedPopulation.of(cohort, model, apart, life_tables.table(population))
        assert general is not None and general.table is not None
        if not general.is_by_arm:
            return
        alike, people = [*model.balance, *general.design.covariates], general.subjects
        if population.age in alike:
            people = replace(people, age=np.full_like(people.age, people.age.mean()))
        if population.sex in alike:
            people = replace(people, female=np.full_like(people.female, people.female.mean()))
        means, p = _by_arm(cohort, self.settings, life_expectancy(general.table.hazards, people))
        if p < _BEYOND_CHANCE:
            reason = (
                f"By age and sex alone, the arms could expect from {means.min():.1f} to {means.max():.1f} "
                "more years, which differ beyond chance."
            )
            self._choose("population.by_arm", True, "Each arm's own ages", reason)


def usual_table(settings: Settings) -> str:
    return "uk-2019" if settings.valuation.currency.upper() in ("£", "GBP") else "us-2014"


def _by_arm(cohort: Cohort, settings: Settings, values: Floats) -> tuple[Floats, float]:
    """Each arm's weighted mean, and the p-value of Wald's test that they are one."""
    from scipy.special import chdtrc

    weighting, arm = cohort.weighting(settings.model), cohort.histories.patients.arm
    weights = weighting.weights * (arm == np.arange(len(cohort.arms))[:, None])
    shares = divide(weights, weights.sum(axis=1, keepdims=True))
    means = shares @ values
    rows = shares * (values - means[:, None])
    gaps, covariance = means[1:] - means[0], weighting.covariance(rows[1:] - rows[0], np.arange(len(arm)))
    # Arms that each have one age differ for certain, unless it is the same age.
    statistic = gaps @ np.linalg.solve(covariance + 1e-12 * np.eye(len(gaps)), gaps)
    return means, float(chdtrc(len(gaps), statistic))


def with_recommended_remedy(
    error: InputError, cohort: Cohort, settings: Settings, life_tables: LifeTables
) -> InputError:
    """The same refusal, with the recommended keys in any remedy of extrapolating."""
    findings = findings_of(error)
    if not any(EXTRAPOLATE in finding.remedies for finding in findings):
        return error
    unmatched = remedied(settings, {LIFE_TABLE: None})
    found = Recommendation.of(cohort, unmatched, life_tables, [LIFE_TABLE])
    with suppress(InputError):  # The results then warn that they have no life table.
        found = Recommendation.of(cohort, settings, life_tables)
    remedy = Remedy(EXTRAPOLATE.label, {choice.path: choice.value for choice in found.choices})
    remedies = (tuple(remedy if one == EXTRAPOLATE else one for one in old.remedies) for old in findings)
    return refusal(*(replace(old, remedies=new) for old, new in zip(findings, remedies, strict=True)))
