"""Do the scores that there are stand for everyone's, and does their use hide an effect of the arm?"""

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.baseline import differ_between_arms
from npvcore._analysis.checks.result import CheckResult, is_significant, ratio, weighed
from npvcore._arrays import Floats, Ints, divide, starts_run, sum_by
from npvcore._core.clock import tolerance
from npvcore._data.histories.histories import Scores
from npvcore._errors import Remedy, listing
from npvcore._models.records.measured import StateUtilities, terms_of_scores
from npvcore._models.records.pricing import BY_MODEL
from npvcore._valuation.covariance import of_all_arms

_IN_LONG_GAPS = 0.02
_FEWEST = 10
_PERIODS = 24
_UNLIKE = "One utility serves all arms, though their scores differ in {}."


def check(analysis: Analysis) -> CheckResult:
    records, measured = analysis.records, analysis.records.pricing.measured
    if not any(prices.is_measured.any() for prices in analysis.model_prices):
        return CheckResult("not_applicable", "No utility comes from scores.")
    if measured == "model":
        text = (
            "A model fills any missed scores. No data can show that they were as it says, so see what shift "
            "in them would change the decision."
        )
        return CheckResult("ok", text, is_tested=False)
    if records.panel:
        return _at_visits(analysis)
    visits, found = records.cohort.visits_due, []
    if gap := _before_a_miss(analysis, visits):
        found.append(
            f"Patients who miss a score had scored {abs(gap):.2f} {'lower' if gap < 0 else 'higher'} the "
            "time before than those who answer."
        )
    visits = visits.take(visits.time <= analysis.data_horizon)
    is_missed = np.isnan(visits.value)
    twice = is_missed[1:] & is_missed[:-1] & ~starts_run(visits.patient)[1:]
    if measured == "curve" and twice.sum() > _IN_LONG_GAPS * len(visits):
        found.append(
            f"The curves bridge long gaps: {is_missed.mean():.0%} of the scores are missed, often in a row."
        )
    if measured == "state" and (states := _unlike_states(analysis)):
        found.append(_UNLIKE.format(listing(states)))
    if not found:
        return CheckResult(
            "ok", "The data show nothing against the scores standing for all patients, as they are used."
        )
    return weighed(analysis, " ".join(found), BY_MODEL)


def _at_visits(analysis: Analysis) -> CheckResult:
    untested = "Missed scores are taken to be like the others in their state, which is not tested."
    if analysis.records.pricing.measured != "state" or len(analysis.arms) == 1:
        return CheckResult("ok", untested, is_tested=False)
    if not (states := _unlike_states(analysis)):
        return CheckResult("ok", f"The data show nothing against one utility for all arms. {untested}")
    remedy = Remedy.setting("Give each arm its own utilities", "valuation.measured_utilities", "state_by_arm")
    return weighed(analysis, _UNLIKE.format(listing(states)), remedy)


def _before_a_miss(analysis: Analysis, visits: Scores) -> float:
    """How much higher the score before a missed one is, in the arm where that is surest; or else 0."""
    records = analysis.records
    last = visits.time[~np.isnan(visits.value)].max()
    was_asked = (visits.time <= last + tolerance(last)) | (visits.half_period > 0)
    follows = np.flatnonzero(was_asked & ~starts_run(visits.patient) & ~np.isnan(np.roll(visits.value, 1)))
    patient, before, missed = (
        visits.patient[follows],
        visits.value[follows - 1],
        1.0 * np.isnan(visits.value[follows]),
    )
    arm, weight, arms = (
        records.histories.patients.arm[patient],
        records.weighting.weights[patient],
        len(analysis.arms),
    )
    # Within periods, since both the scores and the answering may drift for reasons of their own.
    cell = (
        np.minimum(_PERIODS * visits.time[follows] / (last or 1.0) + 0.5, _PERIODS).astype(np.int64) * arms
        + arm
    )
    before, missed = (values - _means(cell, values, weight)[cell] for values in (before, missed))
    spread = sum_by(arm, weight * missed**2, arms)
    gaps = divide(sum_by(arm, weight * missed * before, arms), spread)
    terms = weight * missed * (before - gaps[arm] * missed)
    rows = np.array([sum_by(patient, terms * (arm == each), len(records.histories)) for each in range(arms)])
    z = ratio(gaps * spread, np.square(records.weighting.influences(rows)).sum(axis=1))
    missing, answering = (np.bincount(arm[side * missed > 0], minlength=arms) for side in (1, -1))
    z[np.minimum(missing, answering) < _FEWEST] = np.nan
    return float(gaps[np.nanargmax(np.abs(z))]) if is_significant(z, records.weighting.freedom).any() else 0.0


def _means(group: Ints, values: Floats, weights: Floats) -> Floats:
    groups = group.max(initial=0) + 1
    return divide(sum_by(group, weights * values, groups), sum_by(group, weights, groups))


def _unlike_states(analysis: Analysis) -> list[str]:
    """Each patient's scores count together."""
    records, arms = analysis.records, len(analysis.arms)
    terms = terms_of_scores(records.histories, analysis.settings.model)
    found = StateUtilities(records.histories, records.weighting.weights, True, terms)
    is_used = np.all([prices.is_measured for prices in analysis.model_prices], axis=0)
    states = np.flatnonzero(is_used & (found.counts >= _FEWEST).all(axis=0)).tolist()
    if arms == 1 or not states:
        return []
    rows = np.array([[found.influence(arm, state) for state in states] for arm in range(arms)])
    differs = differ_between_arms(analysis, found.means[:, states], [of_all_arms(rows)])
    return [analysis.diagram.states[state] for state in np.array(states)[differs]]
