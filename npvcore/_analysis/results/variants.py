"""Analyses to set side by side: scenarios, profiles and subgroups."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.findings.unit_costs import on_a_scenarios_costs
from npvcore._arrays import Mask
from npvcore._data.histories.checks import refuse_uncovered_arms
from npvcore._data.histories.covariates import read_covariate
from npvcore._errors import Finding, InputError, listing
from npvcore._estimation.bootstrap import Progress
from npvcore._models.extrapolation.matching import on_unmatched
from npvcore._models.records.cohort import Cohort
from npvcore._parameters.editing import followed, in_new_unit
from npvcore._settings.cycle_length import on_another_cycle
from npvcore._settings.decision import Variation
from npvcore._settings.parsing import changed
from npvcore._settings.redefining import on_parted_draws
from npvcore._settings.scenarios import on_entries, on_reset_sections, under_scenario
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.section import LIFETIME
from npvcore._words import in_digits

Kind = Literal["scenarios", "profiles", "subgroups"]
KINDS: tuple[Kind, ...] = ("scenarios", "profiles", "subgroups")
Under = Callable[[Settings, Cohort | None], Analysis]
_MOST_SUBGROUPS = 8


@dataclass(frozen=True)
class Variant:
    name: str
    outcome: Analysis | InputError


def variants(
    analysis: Analysis, kind: Kind, wait: bool = False, progress: Progress | None = None
) -> list[Variant]:
    """Each has intervals if its route has analytic ones or its bootstrap has been run; ``wait`` runs it."""
    if not getattr(analysis.settings if kind == "scenarios" else analysis.settings.model, kind):
        return []

    def under(settings: Settings, cohort: Cohort | None) -> Analysis:
        return analysis.under(settings, cohort, wait, progress, has_own_weight=kind != "scenarios")

    each = {"scenarios": _scenarios, "profiles": _profiles, "subgroups": _subgroups}
    return list(each[kind](analysis, under))


def _attempt(name: str, run: Callable[..., Analysis], *arguments: object) -> Variant:
    try:
        return Variant(name, run(*arguments))
    except InputError as error:
        return Variant(name, error)


def _scenarios(analysis: Analysis, under: Under) -> Iterator[Variant]:
    main = analysis.settings
    base = analysis.settings_as_given.bare

    def run(name: str, scenario: Scenario) -> Analysis:
        settings = scenario_settings(analysis, base, scenario)
        drawn, undrawn = _with_distributions(analysis, settings)
        varied = under(drawn, None)
        changes_curves = (
            settings.extrapolation != main.extrapolation or settings.population != main.population
        )
        if changes_curves and varied.lifetime and varied.curves_from is None:
            text = "Nothing is extrapolated, since the horizon is within the data. Give it a longer one."
            varied.warnings.append(Finding(text))
        varied.warnings += [*on_reset_sections(main, name), *on_entries(main, scenario)]
        varied.warnings += [*on_another_cycle(main, settings), *on_parted_draws(main, settings), *undrawn]
        if not scenario.replace and settings == base:
            varied.warnings.append(Finding("This scenario changes no setting of the main analysis."))
        varied.warnings += _on_another_measure(analysis, varied)
        varied.warnings += map(Finding, on_a_scenarios_costs(varied.model, main.valuation, scenario))
        idle = [*filter(varied.inputs.is_idle, scenario.parameters or ())]
        idle += (scenario.tables or {}).keys() & varied.inputs.named.unused_tables
        if idle and not scenario.replace:
            text = f"No result of this scenario uses its change to {listing(sorted(idle))}."
            varied.warnings.append(Finding(text))
        return varied

    for name, scenario in main.scenarios.items():
        yield _attempt(name, run, name, scenario)


def _on_another_measure(main: Analysis, varied: Analysis) -> Iterator[Finding]:
    """The verdict weighs every scenario by the main analysis's measure of health."""
    usual, own = (
        "costs alone" if one.compares_costs_alone else "QALYs" if one.inputs.effect_row == 1 else "life-years"
        for one in (main, varied)
    )
    if own == usual:
        return
    is_lacking = not (varied.has_qalys if usual == "QALYs" else varied.has_life_years)
    if varied.tree and varied.tree.is_alone and is_lacking and "costs alone" not in (usual, own):
        raise InputError(f"The arms are compared by {usual}, and no branch has {usual} here. Give them some.")
    yield Finding(
        f"This scenario compares the arms by {own}, and the main analysis by {usual}. So its results are not "
        "on the same scale, and the verdict does not weigh them as they are. Give both the same measure."
    )


def _with_distributions(main: Analysis, settings: Settings) -> tuple[Settings, list[Finding]]:
    """A scenario's settings with the main analysis's distributions, and warnings of any that do not fit."""
    drawn = [one for one in (*main.model.parameters, *main.inputs.given) if one.has_given_distribution]
    if not drawn:
        return settings, []
    bare = main.varied(settings)
    kept, warnings = [], []
    for parameter in drawn:
        assert parameter.given is not None
        # A scenario has no tornado, so a range stays only where it tells which phase the error is of.
        is_telling = len(parameter.numbers) > 1 and not parameter.given.key
        given = parameter.given if is_telling else parameter.given.without("low", "high")
        entry = followed(given, main.model.parameters, bare.model.parameters)
        if entry:
            entry = in_new_unit(entry, main.settings.valuation, settings.valuation, main.diagram)
        if entry and bare.inputs.fits(entry) and _formulas_in(bare, entry) <= _formulas_in(main, given):
            kept.append(entry)
        else:
            text = (
                f'The distribution of "{parameter.label}" does not fit this scenario, which does without it.'
            )
            warnings.append(Finding(text))
    return changed(settings, decision={"parameters": kept}), warnings


def _formulas_in(analysis: Analysis, entry: Variation) -> int:
    """The phases of an item that have no error of their own, and would pass theirs to another."""
    return sum(bool(one.formula) for one in analysis.inputs.find(entry.id).numbers) if entry.line else 0


def scenario_settings(analysis: Analysis, main: Settings, scenario: Scenario) -> Settings:
    """One that asks for a lifetime, where nothing is extrapolated yet, takes the recommended settings."""
    settings = under_scenario(main, scenario)
    is_unextrapolated = main.extrapolation is None or scenario.replace
    if (scenario.valuation or {}).get("horizon") == LIFETIME and is_unextrapolated and analysis.has_records:
        given = [
            (name, key) for name in ("extrapolation", "population") for key in getattr(scenario, name) or {}
        ]
        return analysis.records.recommended(settings, given).settings
    return settings


def _for_other_patients(analysis: Analysis) -> Settings:
    """Without the numbers of patients, which are those of the whole population."""
    settings = analysis.settings_as_given.without("budget")
    return settings.replaced(decision=settings.decision.without("affected_patients", "affected_years"))


def _profiles(analysis: Analysis, under: Under) -> Iterator[Variant]:
    base = _for_other_patients(analysis)
    for name, profile in base.model.profiles.items():
        settings = changed(base, model={"profile": profile, "method": "regression"})
        yield _attempt(name, under, settings, analysis.records.cohort.as_read)


def _subgroups(analysis: Analysis, under: Under) -> Iterator[Variant]:
    base = _for_other_patients(analysis)
    cohort = analysis.records.cohort.as_read
    column, categorical = str(base.model.subgroups), base.model.categorical
    groups = cohort.memo.get(("subgroups", column, categorical), lambda: _split(cohort, column, categorical))
    # Within a subgroup its own column needs no fixed value, and if constant it drops out of the models.
    profile = {name: value for name, value in base.model.profile.items() if name != column}
    within = changed(base, model={"profile": profile})

    def run(group: Cohort) -> Analysis:
        found, population = under(within, group), base.population
        if population.life_table and (found.severity or found.curves_from is not None):
            split_by = [cohort.histories.cells.table.find(column, "model.subgroups")]
            has_sex = population.sex is not None
            found.warnings += on_unmatched(cohort.histories, split_by, population, "subgroup", has_sex)
        return found

    for name, group in groups.items():
        yield Variant(name, group) if isinstance(group, InputError) else _attempt(name, run, group)


def _split(cohort: Cohort, column: str, categorical: tuple[str, ...]) -> dict[str, Cohort | InputError]:
    """By the column's value at the start; a measurement is split at its median."""
    histories = cohort.histories
    covariate = read_covariate(histories, column, categorical)
    values = covariate.values[histories.patients.position]
    distinct = np.unique(values[~np.isnan(values)])
    masks: dict[str, Mask]
    if covariate.levels is not None or len(distinct) <= _MOST_SUBGROUPS:
        levels = covariate.levels
        names = [levels[int(value)] if levels else in_digits(value, grouped=False) for value in distinct]
        masks = {f"{column} = {name}": values == value for name, value in zip(names, distinct, strict=True)}
    else:
        median = min(np.nanmedian(values), distinct[-2])
        cut = in_digits(median, grouped=False)
        masks = {f"{column} ≤ {cut}": values <= median, f"{column} > {cut}": values > median}
    if np.isnan(values).any():
        masks[f"{column} blank"] = np.isnan(values)

    def group(keep: Mask) -> Cohort | InputError:
        try:
            some = histories.select(keep)
            refuse_uncovered_arms(some.times, some.patients, some.covered, some.arms)
            return cohort.derived(some)
        except InputError as error:
            return error

    return {name: group(keep) for name, keep in masks.items()}
