"""Does a hazard ratio change over time, and does the arm's effect differ by the profile's covariates?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks import visits
from npvcore._analysis.checks.baseline import adding, weights_for_regression
from npvcore._analysis.checks.result import CheckResult, is_significant, weighed, with_remedy
from npvcore._analysis.results.cox_diagnostics import Coefficient
from npvcore._analysis.results.diagnostics import Diagnostics
from npvcore._analysis.results.intensities import Intensities
from npvcore._arrays import Floats
from npvcore._core.diagram import arrow_label
from npvcore._errors import InputError, Remedy, listing
from npvcore._estimation.cox.intensities import Term

_LEAST_DRIFT = 0.1
"""In a profile's log hazard, between its earliest and its latest period."""


def proportional(analysis: Analysis) -> CheckResult:
    if analysis.panel:
        return visits.proportional(analysis)
    if (models := analysis.records.regression) is None:
        return CheckResult("not_applicable", "The nonparametric route does not assume proportional hazards.")
    intensities, design = models.events.intensity_model, models.events.design
    z = _drifts(analysis)
    if not np.isfinite(z).any():
        return CheckResult("not_applicable", "The models have no hazard ratio to test.")
    failing = is_significant(z, analysis.records.weighting.freedom)
    drifting = [term for term, fails in zip(intensities.terms, failing, strict=True) if fails]
    if not drifting:
        return CheckResult("ok", "The data show nothing against hazard ratios that stay the same over time.")

    def found(subject: str, terms: list[Term]) -> str:
        transitions = dict.fromkeys(arrow_label(*analysis.diagram.arrows[term.arrow]) for term in terms)
        return f"The effect of {subject} on {listing(transitions)} changes over time."

    results, column = [], intensities.arm_terms.column
    if of_arm := [term for term in drifting if column[term.column] < 0]:
        remedy = Remedy.setting("Give each arm its own course over time", "model.arm_effect", "baseline")
        results.append(weighed(analysis, found("the treatment", of_arm), remedy))
    others = [term for term in drifting if column[term.column] >= 0]
    if others and not (results and results[0].status == "doubt"):
        columns = [column[term.column] for term in others]
        names = [name for name in design.covariates if np.isin(design.columns([name]), columns).any()]
        results.append(_of_covariates(analysis, found(listing(names), others), names, others))
    return results[-1]


def _of_covariates(analysis: Analysis, found: str, names: list[str], terms: list[Term]) -> CheckResult:
    model, diagnostics = analysis.settings.model, Diagnostics.of(analysis)
    if not model.profile:
        changes = weights_for_regression(analysis)
        changes["model", "interactions"] = []
        return weighed(analysis, found, Remedy("Use weights in place of the regression", changes))
    # No other route gives a profile, so the measure is how far the profile's own hazard drifts.
    events = diagnostics.events
    at_profile = events.design.at_profile(model.profile)[0].mean(axis=0) * events.design.scale
    distance = np.abs(at_profile[events.intensity_model.arm_terms.column])
    drift = max(np.ptp(diagnostics.cox.effect_over_time(term)[1]) * distance[term.column] for term in terms)
    if drift < _LEAST_DRIFT:
        return CheckResult("ok", f"{found} This profile is too near the average patient for that to matter.")
    return CheckResult(
        "doubt",
        f"{found} The results for this profile rest on its not doing so. Compare subgroups of "
        f"{listing(names)} instead.",
    )


def drifting_most(analysis: Analysis) -> Term:
    assert analysis.records.regression is not None
    return analysis.records.regression.events.intensity_model.terms[int(np.nanargmax(_drifts(analysis)))]


def _drifts(analysis: Analysis) -> Floats:
    """For each term, the robust score statistic for an effect that is linear in the rank of time."""
    cox = Diagnostics.of(analysis).cox
    model = cox.events.intensity_model

    def compute() -> Floats:
        by_group = [
            cox.drift_statistics(group, cox.event_ranks(group), True) for group in range(len(model.groups))
        ]
        return np.sqrt([by_group[term.group][term.index] for term in model.terms])

    return analysis.records.cohort.memo.get(("drift", cox.events), compute)


def modification(analysis: Analysis) -> CheckResult:
    if not analysis.records.profile or len(analysis.arms) == 1:
        return CheckResult("not_applicable", "The results compare no arms for a chosen kind of patient.")
    if not (names := _untested(analysis)):
        text = "The arm's effect is allowed to differ by each covariate of the profile."
        return CheckResult("ok", text, is_tested=False)
    try:
        z = {name: np.array([test.z for test in tests]) for name, tests in interactions(analysis).items()}
    except InputError:
        if not analysis.panel:
            raise
        text = f"The visits are too few to test whether the treatment's effect differs by {listing(names)}."
        return CheckResult("not_applicable", text)
    count = sum(int(np.isfinite(z[name]).sum()) for name in names)
    differ = [
        name for name in names if is_significant(z[name], analysis.records.weighting.freedom, count).any()
    ]
    if not differ:
        return CheckResult(
            "ok",
            f"The data show nothing against one effect of the treatment whatever the {listing(names)}. Only "
            "a large study could.",
        )
    label = f"Let the effect differ by {listing(differ)}"
    remedy = Remedy(label, adding(analysis, "interactions", differ))
    return weighed(analysis, f"The treatment's effect differs by {listing(differ)}.", remedy)


def interactions(analysis: Analysis) -> dict[str, list[Coefficient]]:
    """For each covariate of the profile, its interactions with the arm in transitions and in costs."""
    names = _untested(analysis)

    def compute() -> dict[str, list[Coefficient]]:
        wider = with_remedy(analysis, Remedy("", adding(analysis, "interactions", names)))
        if wider.panel:
            every: list[Coefficient] = [*Intensities.of(wider).hazards]
        else:
            diagnostics = Diagnostics.of(wider)
            every = [*diagnostics.cox.coefficients(robust=True), *diagnostics.cost_coefficients]
        design = wider.panel.fit.model.design if wider.panel else diagnostics.events.design
        found = {}
        for name in names:
            terms = design.covariates[name].terms
            wanted = {f"arm={arm} × {term}" for arm in analysis.arms for term in terms}
            found[name] = [row for row in every if row.term in wanted]
        return found

    return analysis.records.memo.get("interactions", compute)


def _untested(analysis: Analysis) -> list[str]:
    return [name for name in analysis.records.profile if name not in analysis.settings.model.interactions]
