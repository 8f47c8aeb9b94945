"""Analyses to set side by side: scenarios, profiles and subgroups."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._arrays import Mask
from npvcore._data.histories.checks import refuse_uncovered_arms
from npvcore._data.histories.covariates import read_covariate
from npvcore._errors import Finding, InputError
from npvcore._estimation.bootstrap import Progress
from npvcore._models.records.cohort import Cohort
from npvcore._parameters.editing import following
from npvcore._settings.cycle_length import on_another_cycle
from npvcore._settings.parsing import changed, remedied
from npvcore._settings.scenarios import on_entries, on_reset_sections, under_scenario
from npvcore._settings.schema import Scenario, Settings
from npvcore._settings.section import LIFETIME
from npvcore._words import in_digits

Kind = Literal["scenarios", "profiles", "subgroups"]
KINDS: tuple[Kind, ...] = ("scenarios", "profiles", "subgroups")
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
    main, unchanged = analysis.settings, _base(analysis, kind).model_copy(update={"scenarios": {}})

    def attempt(name: str, cohort: Cohort | InputError | None, settings: Settings) -> Variant:
        if isinstance(cohort, InputError):
            return Variant(name, cohort)
        try:
            drawn, undrawn = (
                _with_distributions(analysis, settings) if kind == "scenarios" else (settings, [])
            )
            varied = analysis.under(drawn, cohort, wait, progress)
        except InputError as error:
            return Variant(name, error)
        changes_curves = (settings.extrapolation, settings.population) != (
            main.extrapolation,
            main.population,
        )
        if changes_curves and varied.lifetime and varied.curves_from is None:
            text = "Nothing is extrapolated, since the horizon is within the data. Give it a longer one."
            varied.warnings.append(Finding(text))
        if kind == "scenarios":
            varied.warnings += [*on_reset_sections(main, name), *on_entries(main, main.scenarios[name])]
            varied.warnings += [*on_another_cycle(main.cohort, settings.cohort), *undrawn]
            if not main.scenarios[name].replace and settings == unchanged:
                varied.warnings.append(Finding("This scenario changes no setting of the main analysis."))
        return Variant(name, varied)

    return [attempt(*plan) for plan in _plans(analysis, kind)]


def _with_distributions(main: Analysis, settings: Settings) -> tuple[Settings, list[Finding]]:
    """A scenario's settings with the main analysis's distributions, and a warning of each that does not fit.

    It has no tornado, and so takes no ranges. One that lists distributions of its own has those alone.
    """
    drawn = [one for one in (*main.model.parameters, *main.inputs.given) if one.has_given_distribution]
    if settings.decision.parameters or not drawn:
        return settings, []
    bare = main.varied(settings)
    entries = [one.given.without("low", "high") for one in drawn if one.given]
    asked = following(
        changed(settings, decision={"parameters": entries}), main.model.parameters, bare.model.parameters
    )
    kept, warnings = [], []
    for parameter, entry in zip(drawn, asked.decision.parameters, strict=True):
        if bare.inputs.fits(entry):
            kept.append(entry)
        else:
            text = (
                f'The distribution of "{parameter.label}" does not fit this scenario, which does without it.'
            )
            warnings.append(Finding(text))
    return changed(settings, decision={"parameters": kept}), warnings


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


def _base(analysis: Analysis, kind: Kind) -> Settings:
    settings = remedied(analysis.settings_as_given, {("budget",): None})
    return changed(settings, decision={"parameters": []}) if kind == "scenarios" else settings


def _plans(analysis: Analysis, kind: Kind) -> Iterator[tuple[str, Cohort | InputError | None, Settings]]:
    settings = _base(analysis, kind)
    model = settings.model
    if kind == "scenarios":
        for name, scenario in settings.scenarios.items():
            try:
                yield name, None, scenario_settings(analysis, settings, scenario)
            except InputError as error:
                yield name, error, settings
    elif kind == "profiles":
        for name, profile in model.profiles.items():
            yield (
                name,
                analysis.records.cohort.as_read,
                changed(settings, model={"profile": profile, "method": "regression"}),
            )
    elif (column := model.subgroups) is not None:
        cohort = analysis.records.cohort.as_read
        groups = cohort.memo.get(
            ("subgroups", column, model.categorical), lambda: _subgroups(cohort, column, model.categorical)
        )
        # Within a subgroup its own column needs no fixed value, and if constant it drops out of the models.
        within = changed(settings, model={"profile": {k: v for k, v in model.profile.items() if k != column}})
        yield from ((name, group, within) for name, group in groups.items())


def _subgroups(cohort: Cohort, column: str, categorical: tuple[str, ...]) -> dict[str, Cohort | InputError]:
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
