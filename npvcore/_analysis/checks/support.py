"""Does one patient stand for a large part of an arm, or is an arm too small to say anything?"""

import math
from dataclasses import dataclass

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.verdict import Verdict
from npvcore._arrays import Floats, running_total
from npvcore._core.clock import count_before, count_through
from npvcore._errors import Remedy, counted
from npvcore._estimation.multistate.aalen_johansen import Fit
from npvcore._models.records.cohort import FEW_PATIENTS
from npvcore._words import duration

_LARGEST_SHARE = 0.1
_TIMES_OWN_SHARE = 5
_HEAVIEST_STAYS = 300


@dataclass(frozen=True, order=True)
class _Thin:
    since: float
    share: float
    state: int


def check(analysis: Analysis) -> Verdict:
    records, thin = analysis.records, []
    for arm, fit in enumerate(records.aalen_johansen()):
        histories, name = fit.weights.histories, analysis.arms[arm] if len(analysis.arms) > 1 else "the study"
        if len(histories) < FEW_PATIENTS:
            return Verdict(
                "doubt",
                f"There {'is' if len(histories) == 1 else 'are'} only {counted(len(histories), 'patient')} "
                f"in {name}, too few for the intervals to be trusted.",
            )
        if not (fit.jumps.tick < count_through(fit.flows.times, analysis.data_horizon)).any():
            return Verdict(
                "doubt",
                f"Nobody in {name} changes state before the horizon, so the intervals cannot show how likely "
                "a move is.",
            )
        sampling = records.weighting.sampling[
            records.patients[records.histories.patients.arm[records.patients] == arm]
        ]
        if analysis.curves_from != 0 and (
            found := _thin(fit, sampling / sampling.sum(), analysis.data_horizon)
        ):
            thin.append((found, name))
    if not thin:
        return Verdict("ok", "No patient stands for an undue share of an arm at any time up to the horizon.")
    first, name = min(thin)
    when = f"From {duration(first.since, 3)}" if first.since else "At the start"
    text = (
        f'{when}, one patient in "{analysis.diagram.states[first.state]}" stands for up to {first.share:.0%} '
        f"of {name}. The intervals cannot show how little that rests on."
    )
    if first.since < analysis.data_horizon / 10:
        return Verdict("doubt", text)
    horizon = _rounded_down(first.since)
    if analysis.curves_from is not None:
        label = f"Let the curves take over at {duration(horizon)}"
        return Verdict("doubt", text, Remedy.setting(label, "extrapolation.start", horizon))
    remedy = Remedy.setting(f"Use a horizon of {duration(horizon)}", "valuation.horizon", horizon)
    return Verdict("doubt", text, remedy)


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


def _rounded_down(years: float) -> float:
    """To two figures, of days if it is under a year."""
    unit = 1.0 if years >= 1 else 365.25
    step = 10.0 ** (math.floor(math.log10(years * unit)) - 1)
    return round(math.floor(years * unit / step + 1e-9) * step, 9) / unit
