"""Does one patient stand for a large part of an arm, or is an arm too small to say anything?"""

from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import (
    CheckResult,
    Sizing,
    changes_in_words,
    contrasts,
    outcomes_of,
    rounded_down,
)
from npvcore._analysis.results.appraisal import Appraisal
from npvcore._arrays import Floats, divide, running_total
from npvcore._core.clock import count_before, count_through
from npvcore._errors import InputError, Remedy, counted
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._models.records.cohort import FEW_PATIENTS, Cohort
from npvcore._words import duration

_LARGEST_SHARE = 0.1
_TIMES_OWN_SHARE = 5
_HEAVIEST_STAYS = 300
_MOST_OF_AN_ERROR = 0.5
_TIMES_THE_NEXT = 4
"""Half an error alone is met in a third of sound trials of 200 patients with skewed costs."""


@dataclass(frozen=True, order=True)
class _Thin:
    since: float
    share: float
    state: int


def check(analysis: Analysis) -> CheckResult:
    records, thin = analysis.records, []
    fits = [] if records.panel else records.aalen_johansen()
    for arm, histories in enumerate([fit.weights.histories for fit in fits] or records.cohort.of_arms):
        name = analysis.arms[arm] if len(analysis.arms) > 1 else "the study"
        if len(histories) < FEW_PATIENTS:
            return CheckResult(
                "doubt",
                f"There {'is' if len(histories) == 1 else 'are'} only {counted(len(histories), 'patient')} "
                f"in {name}, too few for the intervals to be trusted.",
            )
        if fits:
            moves = fits[arm].jumps.tick < count_through(fits[arm].flows.times, analysis.data_horizon)
        else:
            moves = histories.state_after != histories.stays.state
        if len(analysis.diagram.states) > 1 and not moves.any():
            return CheckResult(
                "doubt",
                f"Nobody in {name} changes state before the horizon, so the intervals cannot show how likely "
                "a transition is.",
            )
        sampling = records.weighting.sampling[
            records.patients[records.histories.patients.arm[records.patients] == arm]
        ]
        if not fits:
            weights = records.weighting.weights[records.cohort.members[arm]]
            shares, own = weights / weights.sum(), sampling / sampling.sum()
            if (shares > np.maximum(_LARGEST_SHARE, _TIMES_OWN_SHARE * own)).any():
                patient = int(shares.argmax())
                thin.append((_Thin(0.0, shares[patient], histories.patients.first_state[patient]), name))
        elif analysis.curves_from != 0 and (
            found := _thin(fits[arm], sampling / sampling.sum(), analysis.data_horizon)
        ):
            thin.append((found, name))
    if not thin:
        text = "No patient stands for an undue share of an arm at any time up to the horizon."
        text = text if fits else "No arm is very small, and no patient stands for an undue share of one."
        return _on_one_patients_costs(analysis) or CheckResult("ok", text)
    first, name = min(thin)
    when = f"From {duration(first.since, 3)}" if first.since else "At the start"
    text = (
        f'{when}, one patient in "{analysis.diagram.states[first.state]}" stands for up to {first.share:.0%} '
        f"of {name}. The intervals cannot show how little that rests on."
    )
    if first.since < analysis.data_horizon / 10:
        return CheckResult("doubt", text)
    horizon = rounded_down(first.since)
    if analysis.curves_from is not None:
        label = f"Let the curves take over at {duration(horizon)}"
        return CheckResult("doubt", text, Remedy.setting(label, "extrapolation.start", horizon))
    remedy = Remedy.setting(f"Use a horizon of {duration(horizon)}", "valuation.horizon", horizon)
    return CheckResult("doubt", text, remedy)


def _thin(fit: Fit, own_share: Floats, horizon: float) -> _Thin | None:
    """The first time that some patient stands for too much, and the most that they come to stand for."""
    stays, weight, times = fit.weights.histories.stays, fit.weights.of_stay, fit.flows.times
    last = int(count_before(times, horizon))
    leverage = fit.leverage[: last + 1] * (np.diff(times[: last + 1], prepend=0) > 0)[:, None]
    if not len(weight) or leverage.max() * weight.max() <= _LARGEST_SHARE:
        return None
    lo, hi = (np.clip(tick - fit.offset, 0, last) + 1 for tick in (stays.lo, stays.hi))
    suspect = running_total(1.0 * (leverage * weight.max() > _LARGEST_SHARE))
    candidates = np.flatnonzero(suspect[hi, stays.state] > suspect[lo, stays.state])
    found = []
    for stay in candidates[np.lexsort((lo[candidates], -weight[candidates]))][:_HEAVIEST_STAYS]:
        shares = weight[stay] * leverage[lo[stay] : hi[stay], stays.state[stay]]
        over = shares > max(_LARGEST_SHARE, _TIMES_OWN_SHARE * own_share[stays.patient[stay]]) * (1 + 1e-9)
        if over.any():
            found.append(
                _Thin(float(times[lo[stay] + over.argmax() - 1]), float(shares.max()), int(stays.state[stay]))
            )
    return min(found, default=None)


def _on_one_patients_costs(analysis: Analysis) -> CheckResult | None:
    """Whether leaving out one patient moves a difference in cost by over half its error."""
    cohort, arms = analysis.records.cohort.as_read, len(analysis.arms)
    if arms == 1 or not (cohort.histories.has_later_costs or len(cohort.histories.initial_costs)):
        return None
    rows, pairs = Appraisal.of(analysis).rows[:, :1], contrasts(arms)[arms:]
    influences = pairs @ analysis.records.influences(rows, analysis.rates)[:, 0]
    errors = np.sqrt(
        np.einsum("pa,ab,pb->p", pairs, analysis.sampled.projected(rows).covariance()[:, 0, :, 0], pairs)
    )
    shares = divide(np.abs(influences), errors[:, None])
    if shares.max() <= _MOST_OF_AN_ERROR:
        return None
    pair, patient = np.unravel_index(shares.argmax(), shares.shape)
    others = Cohort(cohort.histories.select(np.arange(len(cohort.histories)) != patient), cohort.account)
    sizing = Sizing("Leaving them out", lambda of: outcomes_of(of.under(of.settings, others), of))
    try:
        other = sizing.outcomes(analysis)
    except InputError:  # They alone are followed to the horizon, which is another doubt.
        return None
    if abs(pairs[pair] @ (other - outcomes_of(analysis, analysis))[:, 0]) <= _MOST_OF_AN_ERROR * errors[pair]:
        return None
    which = np.zeros((arms + len(pairs), 2), dtype=bool)
    which[arms + pair, 0] = True
    effect = f"{sizing.subject} moves {changes_in_words(analysis, other, which)}"
    whom = cohort.histories.patient_ids(np.array([patient]))[0]
    if shares.max() < _TIMES_THE_NEXT * np.partition(shares[pair], -2)[-2]:
        text = "The costs of one patient weigh heavily, as is usual where costs are skewed."
        return CheckResult("ok", text, None, other, effect, patient=whom, sizing=sizing)
    advice = "Check their record. If it is right, keep them: dear patients are part of the mean."
    text = "The costs of one patient stand far apart."
    return CheckResult("doubt", text, None, other, effect, advice, patient=whom, sizing=sizing)
