"""Does the regression agree with the route that has no model, and random effects with independence?"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import visits
from npvcore._analysis.checks.baseline import adding, weights_for_regression
from npvcore._analysis.checks.result import (
    CheckResult,
    Sizing,
    changes_in_words,
    contrasts,
    is_significant,
    material,
    outcome_influences,
    outcomes_of,
    outcomes_with,
    ratio,
    with_remedy,
)
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats, Mask
from npvcore._errors import InputError, Remedy
from npvcore._words import lowered

_INDEPENDENCE = Remedy.setting("Do without random effects", "model.random_effects", False)


@dataclass(frozen=True)
class Rival:
    """Another estimate of the same thing."""

    name: str
    change: Remedy
    values: Floats
    differs: Mask
    """(contrasts, 2): significantly, and by enough to matter."""


def check(analysis: Analysis) -> CheckResult:
    if analysis.panel:
        return visits.fit(analysis)
    if analysis.records.regression is None:
        return CheckResult("not_applicable", "The nonparametric route has no model to compare with the data.")
    found = rivals(analysis)
    if not found:
        return CheckResult("not_applicable", "The nonparametric route cannot estimate the same thing here.")
    rival = next((rival for rival in found if rival.differs.any()), None)
    if rival is None:
        names = " or ".join(lowered(rival.name) for rival in found)
        return CheckResult("ok", f"The results do not differ from {names} by more than chance explains.")
    change = changes_in_words(analysis, rival.values, rival.differs)
    subject = "Doing without them" if rival.change is _INDEPENDENCE else "The nonparametric one"
    sizing, effect = Sizing(subject, partial(outcomes_with, remedy=rival.change)), f"{subject} moves {change}"
    if rival.change is _INDEPENDENCE:
        text = (
            "Random effects assume that a patient's costs say nothing about their transitions, and the data "
            "speak against that."
        )
        return CheckResult("doubt", text, _INDEPENDENCE, rival.values, effect, sizing=sizing)
    text = "The two routes differ by more than adjustment explains."
    advice = "Either may be at fault; see the other checks."
    return CheckResult("doubt", text, None, rival.values, effect, advice, sizing=sizing)


def rivals(analysis: Analysis) -> list[Rival]:
    def compute() -> list[Rival]:
        found, model = [], analysis.settings.model
        if model.random_effects:
            found.append(_compared("Those without random effects", analysis, _INDEPENDENCE))
        if not model.profile and (model.start_state is None or model.landmark):
            with suppress(InputError):  # The costs of censored stays are unknown, or the arms do not overlap.
                found.append(_nonparametric(analysis))
        return found

    return analysis.memo.get("rivals", compute)


def _nonparametric(analysis: Analysis) -> Rival:
    """Balanced in the regression's covariates, and if need be weighted for dropout by them too."""
    model, covariates = analysis.settings.model, analysis.records.adjusts_for
    name = "The nonparametric route's"
    changes = weights_for_regression(analysis)
    rival = _compared(name, analysis, Remedy("", changes))
    if rival.differs.any() and set(covariates) - set(model.censoring_covariates):
        changes |= adding(analysis, "censoring_covariates", covariates)
        return _compared(name, analysis, Remedy("", changes))
    return rival


def _compared(name: str, analysis: Analysis, change: Remedy) -> Rival:
    """Hausman's test, with the variance of the difference from the difference of the influences."""
    values, appraisal = outcomes_with(analysis, change), Appraisal.of(analysis)
    differs = material(analysis, values)
    if differs.any():
        other = with_remedy(analysis, change)
        values = outcomes_of(other, analysis)
        each = contrasts(len(analysis.arms))
        ours, theirs = (
            side.records.weighting.influences(np.vstack([*outcome_influences(side, analysis)]))
            for side in (analysis, other)
        )
        gap = (ours - theirs).reshape(len(analysis.arms), 2, -1)
        variance = np.einsum("ca,oab,cb->co", each, np.einsum("aop,bop->oab", gap, gap), each)
        differs &= is_significant(
            ratio(each @ (values - appraisal.joint.values), variance), analysis.records.weighting.freedom
        )
    return Rival(name, change, values, differs)
