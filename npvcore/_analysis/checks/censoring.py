"""Does censoring before the horizon depend on a covariate that also predicts the outcome?"""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.baseline import adding, baseline, filling
from npvcore._analysis.checks.result import CheckResult, is_significant, outcome_influences, ratio, weighed
from npvcore._arrays import Floats
from npvcore._core.clock import count_before, count_through
from npvcore._data.histories.covariates import Design
from npvcore._errors import Remedy, listing
from npvcore._estimation.cox.influence import null_scores
from npvcore._estimation.weights.censoring import KaplanMeierCensoring, censoring_sets
from npvcore._words import duration, in_digits

_UNMEASURED = "Dropout for reasons that were not recorded cannot be checked."
_LEVEL_OF_PREDICTION = 0.05


def check(analysis: Analysis) -> CheckResult:
    model, records, design = analysis.settings.model, analysis.records, baseline(analysis)[0]
    if analysis.records.histories.completeness(analysis.data_horizon)[0].all():
        end = "the horizon" if analysis.data_horizon >= analysis.horizon else duration(analysis.data_horizon)
        return CheckResult("ok", f"Nobody is censored before {end}.", is_tested=False)
    if not design.terms:
        return CheckResult(
            "not_applicable", f"No covariate is named that dropout could depend on. {_UNMEASURED}"
        )
    allowed = records.adjusts_for if records.regression or records.panel else model.censoring_covariates
    z = _statistics(analysis, design).copy()
    z[:, :, design.columns(allowed)] = np.nan
    linked = is_significant(z, records.weighting.freedom).max(axis=1)
    suspects = [name for name in design.covariates if linked[:, design.columns([name])].any()]
    if not suspects:
        others = [name for name in design.covariates if name not in allowed]
        seen = f"The data show no link between dropout and {listing(others)}. " if others else ""
        held = f"The analysis allows for dropout that depends on {listing(allowed)}. " if allowed else ""
        return CheckResult("ok", f"{seen}{held}{_UNMEASURED}", is_tested=bool(others))
    if not (names := _predicting(analysis, design, suspects)):
        text = f"Dropout depends on {listing(suspects)}, which is not seen to predict cost or effect."
        return CheckResult("ok", text)
    arms = [
        arm for arm, links in zip(analysis.arms, linked[:, design.columns(names)], strict=True) if links.any()
    ]
    where = f" in {listing(arms)}" if len(analysis.arms) > 1 else ""
    changes = adding(analysis, "censoring_covariates", names)
    if records.panel:
        changes = {("model", "method"): "regression"}
    if records.regression or records.panel:
        changes |= adding(analysis, "covariates", names)
    remedy = Remedy(f"Allow for dropout that depends on {listing(names)}", changes | filling(analysis, names))
    return weighed(
        analysis, f"Dropout{where} depends on {listing(names)}, which also predicts the outcome.", remedy
    )


@dataclass(frozen=True)
class Followed:
    """The chance of still being observed, for the two halves of the term that it depends on most."""

    halves: tuple[str, str]
    times: Floats
    curves: Floats
    """(halves, arms, times)."""


def picture(analysis: Analysis) -> Followed | None:
    histories, design = analysis.records.histories, baseline(analysis)[0]
    strength = np.nan_to_num(np.abs(_statistics(analysis, design))).max(axis=(0, 1))
    if not strength.any():
        return None
    term = int(strength.argmax())
    values = design.by_patient[:, term]
    middle = min(float(np.median(values)), np.unique(values)[-2])
    name, cut = design.terms[term], round(middle * design.scale[term] + design.centre[term], 9)
    shown = in_digits(cut, 3, grouped=False)
    halves = (
        (f"{name} ≤ {shown}", f"{name} > {shown}") if name in design.covariates else (f"not {name}", name)
    )
    times = np.linspace(0, analysis.data_horizon, 61)
    ticks, weights = count_through(histories.times, times) - 1, analysis.records.weighting.weights
    curves = [
        KaplanMeierCensoring(histories, weights * half).curves[:, ticks]
        for half in (values <= middle, values > middle)
    ]
    return Followed(halves, times, np.array(curves))


def _statistics(analysis: Analysis, design: Design) -> Floats:
    """Robust log-rank scores (arms, 2, terms): of all censorings before the horizon, and of their first half.

    The close of a study censors everyone alike, and would hide an early dependence in the first.
    """
    cohort, weighting = analysis.records.cohort, analysis.records.weighting

    def compute() -> Floats:
        z = np.full((len(cohort.arms), 2, len(design.terms)), np.nan)
        for arm, (of_arm, members) in enumerate(zip(cohort.of_arms, cohort.members, strict=True)):
            reached = int(count_before(of_arm.times, analysis.data_horizon))
            sets, _ = censoring_sets(of_arm, design.by_patient[members], 0, reached)
            order = np.arange(len(sets.ticks))
            for part, by_time in enumerate((np.ones(len(order)), (order < len(order) / 2).astype(float))):
                rows = null_scores(sets, weighting.weights[members], by_time).T
                variance = weighting.covariance(rows, members).diagonal()
                z[arm, part] = ratio(rows.sum(axis=1), variance * (variance > 1e-12))
        return z

    return cohort.memo.get(("censoring", design, weighting, analysis.data_horizon), compute)


def _predicting(analysis: Analysis, design: Design, names: list[str]) -> list[str]:
    """Those that go with a patient's influence on some arm's cost or effect."""
    records, found = analysis.records, []
    influences = outcome_influences(analysis, analysis)
    every = np.arange(influences.shape[2])
    for name in names:
        x = design.by_patient[:, design.columns([name])]
        for members in analysis.records.cohort.members:
            x[members] -= x[members].mean(axis=0)
        own_arm = influences * (
            analysis.records.histories.patients.arm == np.arange(len(influences))[:, None, None]
        )
        rows = (np.vstack([*own_arm, own_arm.sum(axis=0)])[:, None] * x.T).reshape(-1, len(every))
        z = ratio(rows.sum(axis=1), np.square(records.weighting.grouped(rows)).sum(axis=1))
        if is_significant(z, records.weighting.freedom, x.shape[1], _LEVEL_OF_PREDICTION).any():
            found.append(name)
    return found
