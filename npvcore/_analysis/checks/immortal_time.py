"""Did the patients of one arm have to stay well for a while in order to be in it?"""

from typing import Any

import numpy as np

from npvcore._analysis.analysis import Analysis
from npvcore._analysis.checks.result import LEVEL, CheckResult, rounded_down, two_figures_down, weighed
from npvcore._arrays import divide, interval_sums
from npvcore._data.histories.histories import Histories
from npvcore._errors import Path, Remedy
from npvcore._settings.data import UNITS_PER_YEAR
from npvcore._words import duration

_AFTERWARDS = 4
"""The arm's own transitions are counted up to so many times the length of the stretch."""


def check(analysis: Analysis) -> CheckResult:
    if len(analysis.arms) == 1:
        return CheckResult("not_applicable", "There is one arm.")
    cohort, data = analysis.records.cohort.as_read, analysis.settings.data
    if (exact := cohort.histories.is_exact) is not None and not exact[cohort.histories.state_after].any():
        return CheckResult("not_applicable", "No transition has an exact time, so this cannot be tested.")
    each = cohort.memo.get(
        "immortal", lambda: [_opening(cohort.histories, arm) for arm in range(len(cohort.arms))]
    )
    arm = int(np.argmin([chance for chance, *_ in each]))
    chance, expected, end, state = each[arm]
    if chance * len(each) >= LEVEL:
        return CheckResult("ok", "No arm begins with a stretch in which, against the odds, nothing happens.")
    unit: str = data.time_unit or "days"
    origin = (data.origin or 0) + two_figures_down(end * UNITS_PER_YEAR[unit])
    later = origin / UNITS_PER_YEAR[unit] - cohort.histories.origin
    changes: dict[Path, Any] = {
        ("data", "origin"): origin,
        ("data", "time_unit"): unit,
        ("model", "start_state"): analysis.diagram.states[state],
    }
    if analysis.lifetime:
        changes["extrapolation", "start"] = None
    elif 0 < (left := float(cohort.max_horizon.min()) - later) < analysis.horizon:
        changes["valuation", "horizon"] = rounded_down(left)
    happens = "changes state"
    if exact is not None:
        happens = f"reaches {' or '.join(cohort.histories.exact_states)}"
        changes["model", "periods"] = [at - later for at in analysis.settings.model.periods if at > later]
    found = (
        f"Nobody in {analysis.arms[arm]} {happens} in the first {duration(later, 2)}, when the other "
        f"patients' rates predict {expected:,.0f} transitions. If patients had to last that long to get the "
        "treatment, that time is wrongly credited to it (immortal time)."
    )
    label = (
        f'Compare those who are in "{analysis.diagram.states[state]}" at {duration(later, 2)}, from then on'
    )
    return weighed(analysis, found, Remedy(label, changes))


def _opening(histories: Histories, arm: int) -> tuple[float, float, float, int]:
    """Of the stretch before an arm's first transition: its chance, events expected, end and state.

    It must be against the odds both by the others' rates and by the arm's own transitions just afterwards,
    since a treatment may truly be safer at first.
    """
    stays, times, states = histories.stays, histories.times, len(histories.diagram.states)
    is_inside, moved = histories.patients.arm[stays.patient] == arm, stays.arrow >= 0
    if histories.is_exact is not None:  # The other transitions are found only when an arm has its visits.
        moved = (histories.state_after != stays.state) & histories.is_exact[stays.seen]
    if not len(ticks := stays.hi[is_inside & moved]) or not times[ticks.min()]:
        return 1.0, 0.0, 0.0, 0
    inside, others = (
        interval_sums(stays.lo, stays.hi, stays.state, mask.astype(float), len(times), states)
        for mask in (is_inside, ~is_inside)
    )
    theirs, first = stays.take(moved & ~is_inside), int(ticks.min())
    predicted = divide(inside[theirs.hi, theirs.state], others[theirs.hi, theirs.state])
    expected, end = float(predicted @ (times[theirs.hi] < times[first])), float(times[first])
    at_like_rates = np.exp(-expected)
    at_a_constant_ratio = (1 - expected / (predicted.sum() or 1.0)) ** len(ticks)
    by_its_own = (1 - 1 / _AFTERWARDS) ** int((times[ticks] <= _AFTERWARDS * end).sum())
    return max(at_like_rates, at_a_constant_ratio, by_its_own), expected, end, int(inside[first].argmax())
