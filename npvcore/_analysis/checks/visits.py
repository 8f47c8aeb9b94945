"""For states seen at visits: do the intensities change over time, and is the future as the model says?"""

import math
from dataclasses import replace

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import CheckResult, is_significant, ratio, weighed, with_remedy
from npvcore._arrays import Floats, Mask, starts_run, sum_by
from npvcore._core.diagram import arrow_label
from npvcore._data.histories.histories import Histories
from npvcore._errors import InputError, Path, Remedy, listing
from npvcore._estimation.panel.departures import Departures
from npvcore._estimation.panel.expected import Shares, chances_of_change
from npvcore._estimation.panel.fit import PanelFit
from npvcore._words import duration

_LEAST_RATIO = 1.25
"""For a doubt that has no remedy to size it by."""
_EARLY = 0.75
"""Of the median wait for a visit, after one in that state."""
_FEWEST_CHANGES = 5
_MOST_TIMES = 12


def fit(analysis: Analysis) -> CheckResult:
    result = _over_time(analysis, of_arms=False)
    if result.status == "doubt":
        return result
    if not (early := analysis.records.cohort.memo.get(("early", _fit(analysis)), lambda: _early(analysis))):
        untested = " Whether a change of state brings a visit forward cannot be tested here."
        return replace(result, found=result.found + untested * (early is None))
    advice = (
        "If patients come because their state has changed, every intensity is biased: keep only the planned "
        "visits. States that are recorded with error give the same look."
    )
    return CheckResult("doubt", early, advice=advice)


def proportional(analysis: Analysis) -> CheckResult:
    untested = " The covariates' effects are taken to be constant, which is not tested."
    untested *= bool(_fit(analysis).model.design.terms)
    if len(analysis.arms) == 1:
        return CheckResult("not_applicable", f"There is one arm.{untested}")
    result = _over_time(analysis, of_arms=True)
    return replace(result, found=result.found + untested)


def memory(analysis: Analysis) -> CheckResult:
    """Of those in one state, do the ones who were in another at the visit before fare differently?"""
    histories, own = analysis.records.histories, _fit(analysis)

    def compute() -> tuple[Floats, Floats]:
        pairs = histories.stays
        is_first = starts_run(pairs.patient)
        is_known = is_first | (np.roll(pairs.seen, 1) >= 0)
        since = np.flatnonzero(is_known)[np.cumsum(is_known) - 1]
        has_moved = ~is_first & (pairs.state != np.roll(pairs.state, 1))
        marks = 1.0 * np.column_stack([is_first, has_moved])[since]
        return Departures(own, analysis.records.weighting, marks, [(0, 0.0), (1, 0.0)]).tested(1, [0])

    logs, errors = analysis.records.cohort.memo.get(("memory", own), compute)
    if np.isnan(logs).all():
        text = (
            "The results assume that the future depends on the present state alone. Too few patients are "
            "followed after a change of state to test that."
        )
        return CheckResult("not_applicable", text)
    fails = is_significant(logs / errors, analysis.records.weighting.freedom)
    if not (fails := fails & (np.abs(logs) > math.log(_LEAST_RATIO))).any():
        text = "The data show nothing against the future depending on the present state alone."
        return CheckResult("ok", text)
    found = (
        f"The chance of {_arrows(analysis, fails)} depends on the state at the visit before, though the "
        "results assume that only the present one matters."
    )
    advice = (
        "Time in the state may matter, patients may differ in something that the model lacks, or states may "
        "be recorded with error. Try covariates or periods, or merge states that are hard to tell apart."
    )
    return CheckResult("doubt", found, advice=advice)


def shares(analysis: Analysis) -> Shares:
    """At round times, from windows that hold about one visit of each patient."""
    own = _fit(analysis)
    histories, pairs = own.model.histories, own.model.histories.stays
    waits = own.model.gaps[_is_visit(histories)]
    first, last = histories.times[pairs.lo.min()], np.quantile(histories.times[pairs.hi], 0.99)
    wait = float(np.median(waits) if len(waits) else last)
    least = max((last - first) / _MOST_TIMES, min(0.8 * wait, last / 2))
    unit = 1.0 if last >= 1 else 365.25
    widths = (step * 10.0**power / unit for power in range(-3, 4) for step in (1, 2, 2.5, 5))
    width = next(width for width in widths if width >= least)
    return analysis.records.cohort.memo.get(
        ("shares", own), lambda: Shares.of(own, width, min(wait, width) / 2)
    )


def _fit(analysis: Analysis) -> PanelFit:
    assert analysis.panel is not None
    return analysis.panel.fit


def _arrows(analysis: Analysis, which: Mask) -> str:
    """The last of the tests is of several together."""
    arrows = [arrow_label(*analysis.diagram.arrows[arrow]) for arrow in np.flatnonzero(which[:-1])]
    return listing(arrows) if arrows else "moving on to a later state"


def _is_visit(histories: Histories) -> Mask:
    """The pairs whose later row finds a state, and does not give the time of entering it."""
    assert histories.is_exact is not None
    pairs = histories.stays
    return np.asarray((pairs.seen >= 0) & ((pairs.seen == pairs.state) | ~histories.is_exact[pairs.seen]))


def _round_times(own: PanelFit) -> list[float]:
    """At which one more period could begin: they part the rows about evenly."""
    times, pairs, periods = own.model.histories.times, own.model.histories.stays, own.model.periods
    first, ends = times[pairs.lo.min()], times[pairs.hi]
    last = np.quantile(ends, 0.95)
    unit = 1.0 if last >= 1 else 365.25
    digits = -math.floor(math.log10((last - first) * unit / 3))
    even = np.quantile(ends, np.linspace(0, 1, len(periods) + 5)[1:-1])
    found = sorted({round(float(time) * unit, digits) / unit for time in even})
    return [time for time in found if first < time < last and not np.isclose(periods, time, 1e-3).any()]


def _over_time(analysis: Analysis, of_arms: bool) -> CheckResult:
    """Is any intensity, or any arm's effect on one, different after some round time?"""
    own, weighting, arms = _fit(analysis), analysis.records.weighting, len(analysis.arms)

    def compute() -> tuple[list[float], Floats]:
        times, marks = _round_times(own), (own.model.arm[:, None] == np.arange(arms)) | (np.arange(arms) == 0)
        tests = Departures(own, weighting, 1.0 * marks, [(arm, at) for at in times for arm in range(arms)])
        z = np.zeros((len(times), arms, own.model.shape[1] + 1))
        for time, arm in np.ndindex(z.shape[:2]):
            z[time, arm] = np.divide(*tests.tested(time * arms + arm, [time * arms] * (arm > 0)))
        return times, z

    times, z = analysis.records.cohort.memo.get(("over time", own), compute)
    z, subject = (z[:, 1:], "hazard ratios") if of_arms else (z[:, :1], "intensities")
    within = "in each period" if len(own.model.periods) else "over time"
    if np.isnan(z).all():
        text = f"The {subject} are taken to stay the same {within}. The data are too few to test that."
        return CheckResult("ok", text, is_tested=False)
    fails = is_significant(z, weighting.freedom).max(axis=1)
    if not fails.any():
        if of_arms and analysis.settings.model.arm_effect != "baseline":
            within = "over time"
        return CheckResult("ok", f"The data show nothing against {subject} that stay the same {within}.")
    texts = []
    for place in sorted(np.flatnonzero(fails.any(axis=1)), key=lambda place: -np.nansum(z[place] ** 2)):
        when, arrows = duration(times[place]), _arrows(analysis, fails[place])
        changes: dict[Path, object] = {
            ("model", "periods"): sorted([*own.model.periods.tolist(), times[place]])
        }
        if of_arms:
            changes["model", "arm_effect"] = "baseline"
            texts.append(f"The effect of the treatment on {arrows} is not the same after {when} as before.")
        else:
            texts.append(f"The intensity of {arrows} is not the same after {when} as before.")
        remedy = Remedy(f"Let the {subject} change at {when}", changes)
        try:
            with_remedy(analysis, remedy)
        except InputError:
            continue
        return weighed(analysis, texts[-1], remedy)
    advice = "The visits are too few to fit one more period. Merge states, or use fewer arrows or covariates."
    return CheckResult("doubt", texts[0], advice=advice)


def _early(analysis: Analysis) -> str | None:
    """In words, if early visits find more changes than so short a wait explains. None if there is no test."""
    own, histories, weighting = _fit(analysis), analysis.records.histories, analysis.records.weighting
    assert histories.is_exact is not None
    if (histories.is_exact & analysis.diagram.is_living).any():
        return None
    pairs, waits, is_early = histories.stays, own.model.gaps, _is_visit(histories)
    for state in np.unique(pairs.state[is_early]):
        is_from = is_early & (pairs.state == state)
        is_early[is_from] = waits[is_from] < _EARLY * np.median(waits[is_from])
    if is_early.sum() < _FEWEST_CHANGES:
        return ""
    chance, patient = chances_of_change(own)[is_early], pairs.patient[is_early]
    weight, has_changed = own.weights[patient], (pairs.seen != pairs.state)[is_early]
    rows = sum_by(patient, weight * (has_changed - chance), len(histories))[None]
    variance = np.maximum(np.square(weighting.influences(rows)).sum(), weight**2 @ (chance * (1 - chance)))
    seen, expected = weight @ has_changed, weight @ chance
    if seen < _LEAST_RATIO * expected or not is_significant(ratio(rows.sum(1), variance), weighting.freedom):
        return ""
    return (
        f"Of the visits that come early, {seen / weight.sum():.0%} find a change of state, where the model "
        f"expects {expected / weight.sum():.0%}."
    )
